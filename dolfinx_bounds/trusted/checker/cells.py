"""The integrals of a bound over the cells. Theory, section 5.

A cell is *plain* if it is affine and has one conductivity. There the integrands are polynomials, over r on a body of
revolution. All other cells go to ``varying``.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..discrete.batches import Batch, cell_batches
from ..discrete.bernstein import bernstein
from ..discrete.body import Body
from ..discrete.elements import lagrange, raviart_thomas
from ..discrete.integrals import SHARE, coarse
from ..discrete.medium import Medium
from ..discrete.sample import Sample, expand
from ..discrete.shapes import rule
from ..fields.intervals import Numbers
from ..parallel import anywhere, total
from . import energies
from .energies import ADJOINT, PRIMAL, Bounds, Energies
from .terms import Terms
from .varying import varying_cells
from .witness import Pair

#: The factor 2 in the error of a rule for the weight 1/r, with room for the rounding of ϵ. Theory, lemma 8 (2).
RADIAL_ERROR = 2.001
#: If the radius of each node moves by a part of itself, r moves by this times that part. Theory, lemma 8c (1).
RADIAL_DRIFT = 4
#: The same for nodes of a higher degree p, in units of p² and of the Lebesgue constant. Theory, lemma 8c (3).
RADIAL_MARKOV = 4
#: The degrees that may be added for 1/r, and the error from which the next is taken. They only steer.
RADIAL_DEGREES = (0, 4, 10, 22)
RADIAL_AIM = 1e-11

#: The values of ``Body.pattern`` for a cell that has one vertex on the axis and nothing else, by that vertex.
ONE_VERTEX_ON_AXIS = (1, 2, 4, 8)
NO_APEX = -1


def add_cells(terms: Terms, medium: Medium, pairs: Sequence[Pair], sign: float | None = None) -> None:
    """Add the integrals over the cells. Collective.

    Args:
        terms: The sums.
        medium: The body and its conductivity.
        pairs: The witnesses of the primal problem, and those of the adjoint.
        sign: If the adjoint is ±1 times the primal, that factor. Then its witnesses are not needed.
    """
    body = medium.body
    names = (PRIMAL, ADJOINT) if sign is None else (PRIMAL,)
    by_problem = dict(zip(names, pairs[: len(names)], strict=True))
    is_plain = _is_plain(medium)
    batches = cell_batches(body, medium.material, medium.conductivity)

    for batch in _selected(batches, is_plain):
        for cells, bounds in _plain_cells(medium, batch, by_problem, sign):
            _add(terms, cells, bounds, distinct=True)

    others = _selected(batches, ~is_plain)
    if anywhere(body.comm, bool(others)):
        aim, typical = _aims(terms, medium, others, by_problem, sign)
        for cells, bounds in varying_cells(medium, others, by_problem, sign, aim, typical):
            _add(terms, cells, bounds, distinct=False)

    reason = "The cell at {where} is too distorted, or its conductivity too rough or anisotropic, to bound its energy."
    if body.drawn and not body.affine:
        reason += " The mesh may still be too far from a curved face there; with a tolerance it is refined."
    terms.blame(body, terms.primal.gap + terms.adjoint.gap, reason)


def _is_plain(medium: Medium) -> np.ndarray:
    """Return which cells are plain, (cells,)."""
    body = medium.body
    tags = [tag for tag, k in medium.conductivity.items() if k.cellwise and body.affine]
    is_plain = np.isin(medium.material, tags)
    if body.axisymmetric and not body.shape.simplex:
        # A quadrilateral that touches the axis at one corner has no collapsed rule.
        is_plain &= ~np.isin(body.pattern, ONE_VERTEX_ON_AXIS)
    return is_plain


def _selected(batches: list[Batch], wanted: np.ndarray) -> list[Batch]:
    """Return what is left of some batches when only the wanted cells are kept."""
    return [replace(batch, cells=batch.cells[wanted[batch.cells]]) for batch in batches if wanted[batch.cells].any()]


def _add(terms: Terms, cells: np.ndarray, bounds: Bounds, distinct: bool) -> None:
    """Add the integrals over some pieces to the sums of their cells. ``distinct`` says that no cell comes twice."""
    lost = ~np.isfinite(sum(bounds))
    if lost.any():
        # Nothing is known of such a piece: its two values are zero, and all its bounds are infinite.
        infinite = Bounds(*(np.where(lost, np.inf, part) for part in bounds))
        bounds = infinite._replace(cross=np.where(lost, 0.0, bounds.cross), energy=np.where(lost, 0.0, bounds.energy))

    def add(by_cell: np.ndarray, by_piece: np.ndarray) -> None:
        if distinct:
            by_cell[cells] += by_piece
        else:
            np.add.at(by_cell, cells, by_piece)

    add(terms.primal.gap, bounds.gap)
    add(terms.adjoint.gap, bounds.adjoint_gap)
    add(terms.cross, bounds.cross)
    add(terms.cross_error, bounds.cross_error)
    add(terms.base, -bounds.energy)
    add(terms.base_error, bounds.energy_error)
    add(terms.flux_energy, bounds.flux_energy)
    add(terms.stiffness, bounds.stiffness)


def _plain_cells(
    medium: Medium, batch: Batch, pairs: Mapping[str, Pair], sign: float | None
) -> Iterator[tuple[np.ndarray, Bounds]]:
    """Yield plain cells, some at a time, with their integrals."""
    body = medium.body
    k = medium.conductivity[batch.tag]
    degree = max(max(pair.temperature.degree, pair.flux.degree) for pair in pairs.values())
    for alike, added, apex, radial_error in _rules(batch):
        start = 0
        for part, sums in _sums(medium, alike, pairs, sign, added, apex):
            cells = part.cells
            end = start + len(cells)
            conductivity = k.bracket(part.enclosure)
            determinant = np.abs(body.determinants[cells]) - body.volume_error[cells]
            slip = body.slip[cells]
            rounding = energies.relative_rounding(body, cells, degree, slip, determinant, conductivity.middle)
            ratio = conductivity.ratio * _radial_ratio(body, cells)
            yield cells, energies.bounded(sums, rounding, ratio, radial_error=radial_error[start:end])
            start = end


def _rules(batch: Batch) -> Iterator[tuple[Batch, int, int | None, np.ndarray]]:
    """Split plain cells by the rule that the weight 1/r needs. Theory, lemma 8 (2).

    Yields:
        Cells that share a rule; the degrees m that it adds; the vertex that it is collapsed to, if any; and its
        relative error on each of them.
    """
    body = batch.body
    count = len(batch.cells)
    if not body.axisymmetric:
        yield batch, 0, None, np.zeros(count)
        return
    # In a cell at the axis, r is t times a function that lies between the radii of the other vertices.
    radii = body.corners[batch.cells, :, 0]  # (cells, vertices)
    lo = np.where(radii > 0, radii, np.inf).min(axis=1)
    hi = radii.max(axis=1)
    orders = np.array(RADIAL_DEGREES)[:, None] + 1
    epsilons = 1 / np.cosh(orders * np.arccosh((hi + lo) / (hi - lo)))  # (rules, cells)
    choice = np.minimum((epsilons > RADIAL_AIM).sum(axis=0), len(RADIAL_DEGREES) - 1)
    epsilon = epsilons[choice, np.arange(count)]
    error = np.minimum(RADIAL_ERROR * epsilon / np.maximum(1 - epsilon, 0.0), 1 + hi / lo)

    apex = np.full(count, NO_APEX)
    if body.shape.simplex:
        for vertex in range(len(body.shape.vertices)):
            apex[body.pattern[batch.cells] == ONE_VERTEX_ON_AXIS[vertex]] = vertex
    for chosen, vertex in sorted(set(zip(choice.tolist(), apex.tolist(), strict=True))):
        alike = (choice == chosen) & (apex == vertex)
        collapsed_to = None if vertex == NO_APEX else vertex
        yield replace(batch, cells=batch.cells[alike]), RADIAL_DEGREES[chosen], collapsed_to, error[alike]


def _radial_ratio(body: Body, cells: np.ndarray) -> Numbers:
    """Return the factor by which the rounding of the nodes may have changed r. Theory, lemma 8c (1)."""
    if not body.axisymmetric or body.drift is None:
        return 1.0
    radii = body.nodes[cells, :, 0]  # (cells, nodes)
    moved = (body.drift[cells, :, 0] / np.where(radii > 0, radii, np.inf)).max(axis=1)
    if body.geometry.degree <= 2:
        return 1 / np.maximum(1 - RADIAL_DRIFT * moved, 0.0)
    # Theory, lemma 8c (3).
    degree = body.geometry.degree
    lebesgue = bernstein(body.shape, degree).lebesgue
    off_axis = np.where(body.corners[cells, :, 0] > 0, body.corners[cells, :, 0], np.inf)  # (cells, vertices)
    taper = radii.max(axis=1) / off_axis.min(axis=1)
    return 1 / np.maximum(1 - RADIAL_MARKOV * degree**2 * lebesgue * taper * moved, 0.0)


def _sums(
    medium: Medium, batch: Batch, pairs: Mapping[str, Pair], sign: float | None, added: int = 0, apex: int | None = None
) -> Iterator[tuple[Batch, Energies]]:
    """Yield, some cells at a time, what the rule for |σ̂ + A∇̂v|² on a plain cell gives with some degrees added."""
    body = medium.body
    shape = body.shape
    k = medium.conductivity[batch.tag]
    degree = energies.gradient_degree(shape, max(pair.temperature.degree for pair in pairs.values()))
    if body.axisymmetric:
        degree += 1  # A has the factor r.
    degree = max(degree, *(pair.flux.degree for pair in pairs.values()))
    points, weights = rule(shape, 2 * degree + added, 0, apex)
    # By problem, tables of (functions, points, dim).
    gradients = {name: lagrange(shape, pair.temperature.degree).gradients(points) for name, pair in pairs.items()}
    fluxes = {name: raviart_thomas(shape, pair.flux.degree).values(points) for name, pair in pairs.items()}
    for part in batch.split(len(weights)):
        vectors = {}
        for name, pair in pairs.items():
            v = pair.temperature.values[part.cells]
            # Differences first, so that rounding is relative to how much v varies within the cell. Theory, R2.
            gradient = expand(v - v[:, :1], gradients[name])
            flux = expand(pair.flux.values[part.cells], fluxes[name])
            vectors[name] = gradient, flux
        at = Sample(body, part.cells, points)
        conductivity = k.bracket(part.enclosure).middle[:, None] if k.cellwise else k.values(at)
        yield part, energies.sampled(at.jacobian, at.weight, conductivity, vectors, weights, sign)


def _aims(
    terms: Terms, medium: Medium, batches: list[Batch], pairs: Mapping[str, Pair], sign: float | None
) -> tuple[float, tuple[float, float]]:
    """Return a relative error that would widen the interval little, and the primal and the adjoint energy. Collective.

    All come from samples on these batches, and only steer.
    """
    comm = medium.body.comm
    gaps = np.array([terms.primal.gap.sum(), terms.adjoint.gap.sum()])  # (problems,)
    sizes = np.zeros_like(gaps)
    for batch in batches:
        k = medium.conductivity[batch.tag]
        for part, sums in _sums(medium, batch, pairs, sign):
            both = (sums.primal, sums.adjoint)
            own_sizes = [np.nan_to_num(own.gradient + own.flux, posinf=0.0) / 2 for own in both]
            # What is not known of K widens the interval as the gap does.
            blur = np.minimum(k.bracket(part.enclosure).ratio - 1, 1.0) if k.cellwise else 0.0
            gaps += [np.nan_to_num(own.gap, posinf=0.0).sum() for own in both]
            gaps += [np.sum(blur * size) for size in own_sizes]
            sizes += [size.sum() for size in own_sizes]
    gaps = np.array([total(comm, gap) for gap in gaps])
    sizes = np.array([total(comm, size) for size in sizes])
    relative_gaps = np.divide(gaps, sizes, out=np.ones_like(gaps), where=gaps < sizes)
    primal_size, adjoint_size = sizes
    return coarse(SHARE * relative_gaps.min()), (coarse(primal_size), coarse(adjoint_size))
