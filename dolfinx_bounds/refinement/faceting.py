"""The note on a mesh whose flat facets look like a curved surface, with an estimate of how far that moves a value.

No bound uses any of this. The estimate is the shape derivative of the B of theory, theorem 1. If each side of a cell
moves outward by δ, and its area grows by the share γ, then to first order B changes by

    Σ ∫ δ (q z + q* u − K∇u·∇z − s ∂ₙz − s* ∂ₙu) dA + Σ ∫ γ (g* u + s (T∞* − z)) dA,

with the temperature u, the adjoint z, and their outflows s and s*. The first sum is over the outside and over both
sides of each interface. The second is over the sides whose temperature is not prescribed, and those of contacts.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..meshes.faceting import Facets, bulges
from ..trusted.checker.flows import outflow
from ..trusted.checker.linearisation import Linearisation
from ..trusted.checker.proof import Proof
from ..trusted.checker.question import Functional
from ..trusted.checker.region import Region
from ..trusted.checker.witness import Pair
from ..trusted.discrete.batches import cell_batches, side_batches
from ..trusted.discrete.elements import lagrange, raviart_thomas
from ..trusted.discrete.integrals import integral
from ..trusted.discrete.model import Load
from ..trusted.discrete.sample import Sample, expand, transform
from ..trusted.discrete.shapes import rule
from ..trusted.fields.field import ONE, ZERO
from ..trusted.parallel import anywhere, on_root, total
from ..trusted.problem import quantities
from ..trusted.problem.contacts import find_contact
from ..trusted.problem.groups import frozen_key
from ..trusted.problem.heat_problem import HeatProblem, medium_of, statement_of
from ..trusted.problem.kirchhoff import Kirchhoff

#: The degree of the rule on a facet. It only steers.
RULE_DEGREE = 4


@dataclass(frozen=True)
class Faceting:
    """The facets of a mesh that seem to stand for a curved surface.

    Attributes:
        count: Their number on all ranks.
        sagitta: (cells, facets). The mean distance by which that surface lies outside each side.
        growth: (cells, facets). How much larger than the side it is, as a share.
    """

    count: int
    sagitta: np.ndarray
    growth: np.ndarray


def find_faceting(problem: HeatProblem) -> Faceting | None:
    """Return the facets of a problem's mesh that look curved, if there are any. Collective."""
    medium = medium_of(problem)
    body = medium.body
    if body.order > 1 or statement_of(problem).faces:
        return None
    own = np.repeat(medium.material[:, None], body.facets.shape[1], axis=1)  # (cells, facets)
    other = body.across(own)
    cells, sides = np.nonzero((body.exterior & ~body.on_axis) | (own < other))
    corners = (cells[:, None], body.shape.facets[sides])
    sheet = np.where(body.exterior[cells, sides, None], 0, np.column_stack([own[cells, sides], other[cells, sides]]))
    mine = Facets(body.vertex_halo.numbers[body.vertices[corners]], body.nodes[corners], body.centres(cells), sheet)
    parts = body.comm.gather(mine) or []
    found = on_root(body.comm, lambda: bulges(Facets(*map(np.concatenate, zip(*parts, strict=True)))))
    if not found.curved.any():
        return None
    start = sum(body.comm.allgather(len(cells))[: body.comm.rank])
    sagitta, growth = np.zeros((2, *own.shape))
    sagitta[cells, sides] = found.sagitta[start : start + len(cells)]
    growth[cells, sides] = found.growth[start : start + len(cells)]
    sagitta = np.where(own > other, -body.across(sagitta), sagitta)
    growth = np.where(own > other, body.across(growth), growth)
    return Faceting(int(found.curved.sum()), sagitta, growth)


class _Trace(NamedTuple):
    """A solution on some sides, by cell and point."""

    value: np.ndarray
    gradient: np.ndarray
    flux: np.ndarray
    outflow: np.ndarray


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return (a * b).sum(axis=-1)


def _times(conductivity: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    if conductivity.shape[-1] == 1:
        return conductivity[..., 0] * vectors
    return _dot(conductivity, vectors[..., None, :])


def _trace(at: Sample, pair: Pair, conductivity: np.ndarray) -> _Trace:
    """Return a pair on some sides. The slope across them comes from the flux, which is better on a coarse mesh."""
    element = lagrange(at.body.shape, pair.temperature.degree)
    nodal = pair.temperature.values[at.cells]
    gradient = transform(expand(nodal, element.gradients(at.points)), at.inverse)  # (cells, points, dim)
    table = raviart_thomas(at.body.shape, pair.flux.degree).values(at.points)
    leaving = expand(pair.flux.values[at.cells], table) @ at.body.shape.normals[at.facet] / at.measure
    conormal = _times(conductivity, at.normal)
    missing = (leaving + _dot(conormal, gradient)) / _dot(conormal, at.normal)
    gradient = gradient - missing[..., None] * at.normal
    return _Trace(nodal @ element.values(at.points).T, gradient, -_times(conductivity, gradient), leaving)


def _rise(kirchhoff: Kirchhoff, omega: np.ndarray, level: float) -> np.ndarray:
    """Return the temperature above a level, times any k(T), since the adjoint load of a mean is divided by that."""
    temperature = kirchhoff.temperature(omega)
    return (temperature - level) * kirchhoff.conductivity(temperature)


def _change_of_b(
    faceting: Faceting, linearised: Linearisation, primal: Pair, load: Load, adjoint: Pair, level: float | None
) -> float:
    """Return the change of B for an adjoint load, with the temperature counted from any level. Collective."""
    operator = linearised.operator
    medium, body = operator.medium, operator.body
    points, weights = rule(body.shape.facet, RULE_DEGREE)
    on_facets = lagrange(body.shape, adjoint.temperature.degree).on_facets
    means = adjoint.temperature.values[:, on_facets].mean(axis=2)  # (cells, facets)
    half_jumps = (body.across(means) - means) / 2
    change = 0.0
    cells, facets = np.nonzero(faceting.sagitta)
    kinds = np.column_stack([facets, medium.material[cells], medium.label[cells, facets], body.exterior[cells, facets]])
    for kind in np.unique(kinds, axis=0):
        facet, material, label, is_outer = kind.tolist()
        chosen = cells[(kinds == kind).all(axis=1)]
        at = Sample(body, chosen, points, facet)
        k = medium.conductivity[material].values(at)  # (cells, points, n, n), where n is one or the dimension
        u = _trace(at, primal, k)
        z = _trace(at, adjoint, k)
        rise = u.value if level is None else _rise(linearised.system.transform, u.value, level)
        by_volume = _dot(u.flux, z.gradient)
        by_volume -= u.outflow * _dot(z.gradient, at.normal) + z.outflow * _dot(u.gradient, at.normal)
        by_volume += at(linearised.load.source.get(material, ZERO)) * z.value
        by_volume += at(load.source.get(material, ZERO)) * rise
        by_area = np.zeros(at.shape)
        if is_outer and label not in operator.fixed:
            by_area += at(load.flux.get(label, ZERO)) * rise
            by_area += u.outflow * (at(load.ambient.get(label, ZERO)) - z.value)
        elif label in operator.contacts:
            by_area += u.outflow * (at(load.ambient.get(label, ZERO)) + half_jumps[chosen, facet, None])
        moved = faceting.sagitta[chosen, facet, None]
        grown = faceting.growth[chosen, facet, None]
        if body.axisymmetric:
            grown = grown + moved * at.normal[..., 0] / at.x[..., 0]
        change += float(((moved * by_volume + grown * by_area) * at.measure).sum(axis=0) @ weights)
    return total(body.comm, change)


def _per_unit_of_b(faceting: Faceting, proof: Proof, linearised: Linearisation, load: Load) -> float:
    """Return the change of the quantity for a unit change of B, or NaN if that does not tell it. Collective."""
    operator, quantity, value = linearised.operator, proof.goal.quantity, proof.interval.estimate
    medium, body = operator.medium, operator.body
    statement = statement_of(proof.problem)
    match quantity:
        case quantities.Conductance() | quantities.LinearTransmittance() | quantities.PointTransmittance():
            return 1.0
        case quantities.HeatFlow():
            if (contact := find_contact(statement.contacts, frozen_key(quantity.on))) is None:
                return -1.0
            joint, sign = contact
            return math.nan if joint.conductance is None else sign
        case quantities.ThermalEnergy():
            return math.nan if operator.ambient_tags else 0.5
        case quantities.EffectiveConductivity() if not anywhere(body.comm, faceting.sagitta[body.exterior]):
            ones = dict.fromkeys(medium.conductivity, ONE)
            volume, _ = integral(body, cell_batches(body, medium.material, ones), False, ones)
            return (1.0 if quantity.loading == "gradient" else -(value**2)) / volume
        case quantities.MeanTemperature() if statement.level is None:
            region = Region.of(linearised.system, quantity.on, quantity.kind)
            size, _ = region.integral(dict.fromkeys(region.tags, statement.weights.get(str(quantity.weight), ONE)))
            return 1 / size
        case _ if proof.question.is_temperature and statement.level is None and proof.witnesses.adjoint is not None:
            # B is a weighted mean of ω near the point, times the heat that the adjoint load puts in.
            heat, _ = outflow(operator, proof.witnesses.adjoint.flux, operator.tags)
            if not load.source:
                heat, _ = integral(body, side_batches(body, medium.label, load.flux), True, load.flux)
            return float(np.divide(1, heat * linearised.system.transform.conductivity(value)))
    return math.nan


def _change(faceting: Faceting, proof: Proof, linearised: Linearisation, functional: Functional) -> float:
    """Return about how far the curved surface would move a quantity, or NaN if there is no telling. Collective."""
    load, value = functional.adjoint, proof.interval.estimate
    if load is None or proof.witnesses.flux is None or not math.isfinite(value):
        return math.nan
    primal = Pair(linearised.temperature, proof.witnesses.flux)
    if not isinstance(load, Load):
        adjoint = Pair(primal.temperature.scaled(load), primal.flux.scaled(load))
        load = linearised.load.scaled(load)
    elif proof.witnesses.adjoint is not None:
        adjoint = proof.witnesses.adjoint
    else:
        return math.nan
    # The region of a mean grows too, so only the difference from that mean counts.
    level = value if proof.question.is_temperature else None
    factor = _per_unit_of_b(faceting, proof, linearised, load)
    return factor * _change_of_b(faceting, linearised, primal, load, adjoint, level)


def shape_note(faceting: Faceting, proof: Proof, linearised: Linearisation, functional: Functional) -> str:
    """Return the note for a proof on the mesh that the faceting was found on. Collective."""
    note = f"{faceting.count:,} flat facets look like a curved surface. The interval is for the body as meshed"
    change = _change(faceting, proof, linearised, functional)
    if not math.isfinite(change):
        return f"{note}; the value for the curved one may lie outside it."
    value, is_temperature = proof.interval.estimate, proof.question.is_temperature
    amount = f"{float(f'{abs(change):.2g}'):g} {'K' if is_temperature else proof.question.unit}"
    if not is_temperature and abs(change) < abs(value):
        amount += f" ({float(f'{100 * abs(change / value):.2g}'):g} %)"
    amount += " higher" if change > 0 else " lower"
    statement = statement_of(proof.problem)
    heats = [*statement.source.values(), *(surface.flux for surface in statement.surfaces.values())]
    if any(heat.value != 0 for heat in heats):
        amount += ", at the same heat per volume and area"
    return f"{note}. For the curved one the value would be about {amount}; that is an estimate, and no bound."
