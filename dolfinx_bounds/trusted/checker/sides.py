"""The integrals of a bound over the boundary where the temperature is free. Theory, section 5 and lemma 5.

Where h is bounded away from zero, d = s − h(v − T∞) + g is part of the gap. Elsewhere it is a leak, like a source that
the flux misses. On a body of revolution the outflow and the measure both have the factor χ, which is taken out of them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ..discrete.batches import Batch, degree_of, side_batches
from ..discrete.bernstein import Polynomials, allowance
from ..discrete.elements import lagrange, raviart_thomas
from ..discrete.fluxes import sides_of
from ..discrete.integrals import SHARE, Integrals, Part, integrals
from ..discrete.leaves import Window, hats, local, measure, on_sides, radius_over_hats
from ..discrete.model import Load, Operator
from ..discrete.sample import Sample
from ..fields.field import ZERO, Field
from ..fields.intervals import TINY
from ..parallel import largest
from .terms import ProblemTerms, Terms
from .witness import Pair, Witness

#: Up to this degree, a solver's rule for a load is exact. It only decides between paying and refusing.
EXACT_LOAD_DEGREE = 4
#: Enclosing a field on a side costs about as much as sampling it at so many points. It only steers.
ENCLOSURE_COST = 8

T = TypeVar("T")


class _Each(NamedTuple, Generic[T]):
    """One thing for each integral over the free sides: its integrand, its aim, its values or their errors.

    Attributes:
        base: For ∫g*v − (h(v − T∞) − g)(z − T∞*), the boundary's part of B₀.
        gap: For ∫d²/h. This and the next three are zero on the sides that leak.
        adjoint_gap: For ∫d*²/h.
        cross: For ∫dd*/h.
        flux_energy: For ∫s²/h.
        leak: For ∫d. This and the next three are zero on the other sides.
        adjoint_leak: For ∫d*.
        leak_square: For the square of the reference norm of d, as lemma 11a has it.
        adjoint_leak_square: For the same of d*.
    """

    base: T
    gap: T
    adjoint_gap: T
    cross: T
    flux_energy: T
    leak: T
    adjoint_leak: T
    leak_square: T
    adjoint_leak_square: T


def film_areas(operator: Operator) -> np.ndarray:
    """Bound the area of each side that has a film, times r where h has that factor, (cells, facets). Collective."""
    return operator.film_areas.hi * operator.body.shape.facet.volume


def outflow(operator: Operator, flux: Witness, over_hats: bool = False) -> Field:
    """Return the outflow of a flux per unit of reference area, or that over χ."""
    element = raviart_thomas(operator.body.shape, flux.degree)

    def make(window: Window) -> Polynomials:
        moments = sides_of(element, flux.values[window.cells])[:, window.facet]  # (sides, functions of a facet)

        def sampled(at: Sample) -> tuple[np.ndarray, np.ndarray]:
            values = moments @ element.outflow(at.local).T  # (sides, points)
            rounding = allowance(flux.degree) * np.abs(values).max(axis=1)  # Theory, R2.
            return values, rounding

        whole = window.fit(flux.degree - 1, sampled)
        return window.over_hats(whole) if over_hats and window.body.axisymmetric else whole

    return local(flux.degree - 1, make)


def facing(operator: Operator, load: Load, temperature: Witness) -> Load:
    """Return a load whose ambient on the cut has the mean of a temperature's two sides added. Lemma 23. Collective."""
    body, degree = operator.body, temperature.degree
    if not operator.contacts:
        return load
    space = body.temperatures(degree)
    by_unknown = space.halo.reduce(space.dofs, temperature.values, np.maximum, -np.inf)
    on_facets = lagrange(body.shape, degree).on_facets

    def make(window: Window) -> Polynomials:
        nodal = temperature.values[window.cells]  # (sides, nodes), a copy
        nodal[:, on_facets[window.facet]] = by_unknown[body.twins(degree, window.cells, window.facet)]
        return window.fit(degree, lambda at: at.interpolate(degree, nodal))

    mean = (temperature.field + local(degree, make)) * 0.5
    on_cut = {tag: mean + load.ambient.get(tag, ZERO) for tag in operator.contacts}
    return replace(load, ambient={**load.ambient, **on_cut})


def excess_and_loss(operator: Operator, load: Load, pair: Pair, tag: int) -> tuple[Field, Field]:
    """Return v − T∞, and the outflow h(v − T∞) − g that the data ask for, on the sides with a tag."""
    h = operator.film[tag].entries[0] if tag in operator.film else ZERO
    excess = pair.temperature.field - load.ambient.get(tag, ZERO)
    return excess, h * excess - load.flux.get(tag, ZERO)


class _Integrands:
    """The integrands on the sides with each tag, with respect to the reference measure."""

    def __init__(
        self, operator: Operator, primal: tuple[Load, Pair], adjoint: tuple[Load, Pair], from_witness: bool
    ) -> None:
        body = operator.body
        self.operator = operator
        self.load, self.pair = primal
        self.adjoint_load, self.adjoint_pair = adjoint
        self.from_witness = from_witness
        self.chi = hats(body)
        #: r, the measure, and the outflows per unit of reference area, each over χ.
        self.radius = radius_over_hats(body)
        self.area = measure(body, True, self.radius)
        self.outflow = outflow(operator, self.pair.flux, over_hats=True)
        self.adjoint_outflow = outflow(operator, self.adjoint_pair.flux, over_hats=True)

    def _weight(self, tag: int) -> Field:
        """Return χ/(h·area), which turns the square of a heat over χ into its energy."""
        if self.operator.secant is not None:
            # The least secant slope m takes the place of h. Theory, theorem 3.
            least, _ = self.operator.secant
            return self.chi / (on_sides(least) * self.area)
        h = self.operator.film[tag]
        if h.radial:
            # h has the factor r, which cancels χ.
            return 1 / (h.reduced[0] * self.radius * self.area)
        return self.chi / (h.entries[0] * self.area)

    def of(self, tag: int, convective: bool) -> _Each[Field]:
        """Return the integrands for a tag, on the sides where h is bounded away from zero or on those that leak."""
        _, loss = excess_and_loss(self.operator, self.load, self.pair, tag)
        adjoint_excess, adjoint_loss = excess_and_loss(self.operator, self.adjoint_load, self.adjoint_pair, tag)
        received = ZERO
        if not self.from_witness:
            received = self.adjoint_load.flux.get(tag, ZERO) * self.pair.temperature.field
        base = (received - loss * adjoint_excess) * self.area * self.chi
        # d and d* per unit of reference area, over χ.
        d = self.outflow - loss * self.area
        adjoint_d = self.adjoint_outflow - adjoint_loss * self.area

        nothing = _Each(*[ZERO] * len(_Each._fields))
        if not convective:
            return nothing._replace(
                base=base,
                leak=d * self.chi,
                adjoint_leak=adjoint_d * self.chi,
                leak_square=d * d * self.chi,
                adjoint_leak_square=adjoint_d * adjoint_d * self.chi,
            )
        weight = self._weight(tag)
        return nothing._replace(
            base=base,
            gap=d * d * weight,
            adjoint_gap=adjoint_d * adjoint_d * weight,
            cross=d * adjoint_d * weight,
            flux_energy=self.outflow * self.outflow * weight,
        )


def add_sides(
    terms: Terms, operator: Operator, problems: Sequence[tuple[Load, Pair]], from_witness: bool = False
) -> None:
    """Add the integrals over the free boundary and the cut, after those over the cells. Collective.

    Args:
        terms: The sums.
        operator: The operator.
        problems: The load and the witnesses of the primal problem, and those of the adjoint.
        from_witness: Whether B is to have ∫g*(u − v) in the place of ∫g*u.
    """
    body = operator.body
    primal, adjoint = ((facing(operator, load, pair.temperature), pair) for load, pair in problems)
    integrands = _Integrands(operator, primal, adjoint, from_witness)
    active = active_sides(operator, problems)
    convective = side_batches(body, operator.medium.label, operator.free_tags, active & operator.convective)
    leaking = side_batches(body, operator.medium.label, operator.free_tags, active & ~operator.convective)

    parts: list[Part] = []
    for batches, is_convective in ((convective, True), (leaking, False)):
        tags = dict.fromkeys(batch.tag for batch in batches)
        fields = {tag: integrands.of(tag, is_convective) for tag in tags}
        parts += [(batch, fields[batch.tag]) for batch in batches]
    for batch in leaking:
        _add_spread(terms.primal, operator, *primal, batch)
        _add_spread(terms.adjoint, operator, *adjoint, batch)

    aims = _aims(terms, operator, integrands.pair.temperature, integrands.adjoint_pair.temperature)
    _add_integrals(terms, operator, integrals(body, parts, True, aims))


def active_sides(operator: Operator, problems: Sequence[tuple[Load, Pair]]) -> np.ndarray:
    """Return the sides, (cells, facets), with a film, a heat flux or an outflow. On the others all integrands are 0."""
    body = operator.body
    heated = [tag for load, _ in problems for tag, g in load.flux.items() if not g.equals(0)]
    active = np.isin(operator.medium.label, [*operator.film, *heated])
    for _, pair in problems:
        traces = sides_of(raviart_thomas(body.shape, pair.flux.degree), pair.flux.values)
        active[body.exterior] |= traces[body.exterior].any(axis=1)
    return active


def _add_spread(own: ProblemTerms, operator: Operator, load: Load, pair: Pair, batch: Batch) -> None:
    """Add by how much the heat that the data pass through some sides depends on the rule."""
    _, loss = excess_and_loss(operator, load, pair, batch.tag)
    density = loss * measure(batch.body, True)
    degree = degree_of(batch.body, [density])
    if degree is not None and degree <= EXACT_LOAD_DEGREE:
        return
    for part in batch.split(ENCLOSURE_COST):
        own.side_leak_spread[part.cells] += part.enclose(density).width[:, 0] * batch.form.volume


def _aims(terms: Terms, operator: Operator, v: Witness, z: Witness) -> _Each[float]:
    """Return the errors of the integrals that would add little to the width. It only steers. Collective."""
    comm = operator.body.comm
    eta = terms.primal.eta(comm)
    adjoint_eta = terms.adjoint.eta(comm)
    size_of_v = largest(comm, np.abs(v.values), TINY)
    size_of_z = largest(comm, np.abs(z.values), TINY)
    resistivity = largest(comm, operator.medium.resistivity, TINY)
    width = SHARE * eta * adjoint_eta
    gap = SHARE * eta**2
    adjoint_gap = SHARE * adjoint_eta**2
    return _Each(
        base=width,
        gap=gap,
        adjoint_gap=adjoint_gap,
        cross=width,
        flux_energy=gap,
        leak=width / size_of_z,
        adjoint_leak=width / size_of_v,
        leak_square=SHARE * gap / resistivity,
        adjoint_leak_square=SHARE * adjoint_gap / resistivity,
    )


def _add_integrals(terms: Terms, operator: Operator, found: Integrals) -> None:
    """Add the integrals over pieces of sides to the sums of their cells, each on its safe side. Collective."""
    body = operator.body
    sides, side_of_piece = np.unique(found.owners, return_inverse=True)
    cells = sides // len(body.shape.facets)

    def by_side(by_piece: np.ndarray) -> np.ndarray:
        return np.bincount(side_of_piece, by_piece, len(sides))

    def add(by_cell: np.ndarray, by_piece: np.ndarray) -> None:
        np.add.at(by_cell, cells, by_side(by_piece))

    # Each array of these three is (pieces,).
    values = _Each(*found.values)
    errors = _Each(*found.errors)
    upper = _Each(*np.maximum(found.values + found.errors, 0.0))

    cross = values.cross
    cross_error = errors.cross
    if operator.secant is not None:
        # The true weight lies between 0 and 1/m (theorem 3). Take the middle, and Schwarz's inequality for the rest.
        schwarz = np.nan_to_num(np.sqrt(upper.gap * upper.adjoint_gap), nan=np.inf, posinf=np.inf)
        cross = cross / 2
        cross_error = (cross_error + schwarz) / 2
    add(terms.base, values.base)
    add(terms.base_error, errors.base)
    add(terms.cross, cross)
    add(terms.cross_error, cross_error)
    add(terms.flux_energy, upper.flux_energy)

    add(terms.primal.gap, upper.gap)
    add(terms.primal.side_leak, values.leak)
    add(terms.primal.side_leak_error, errors.leak)
    np.add.at(terms.primal.side_leak_norm, cells, np.sqrt(by_side(upper.leak_square)))

    add(terms.adjoint.gap, upper.adjoint_gap)
    add(terms.adjoint.side_leak, values.adjoint_leak)
    add(terms.adjoint.side_leak_error, errors.adjoint_leak)
    np.add.at(terms.adjoint.side_leak_norm, cells, np.sqrt(by_side(upper.adjoint_leak_square)))

    all_errors = np.zeros(body.count)
    add(all_errors, found.errors.sum(axis=0))
    reason = "A heat flux, film coefficient, ambient or heat loss near {where} could not be bounded."
    terms.blame(body, all_errors, reason)
