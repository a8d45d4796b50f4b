"""The energies on cells where the geometry or the conductivity varies. Theory, section 5.

Each energy is a square of polynomials with the weight A or A⁻¹. This module makes pieces of the cells, applies a rule
on each, and has those cut on which it errs too much. ``rule_error`` bounds that error.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..discrete.batches import Batch
from ..discrete.bernstein import Polynomials, allowance, bernstein
from ..discrete.body import Body
from ..discrete.coefficient import Coefficient
from ..discrete.elements import lagrange, raviart_thomas
from ..discrete.enclosure import Enclosure
from ..discrete.integrals import CUT_FLOOR, RULE_FLOOR, by_rule, leaves_of, relative, windows
from ..discrete.leaves import Window, geometry_leaves
from ..discrete.medium import Medium
from ..discrete.pieces import Pieces, Wish, adapt
from ..discrete.sample import Sample, expand
from ..discrete.shapes import Shape, shape
from ..fields.discs import Discs
from ..fields.intervals import TINY, times
from . import energies
from .energies import ADJOINT, JACOBIAN_ROUNDING, PRIMAL, Bounds, Energies
from .rule_error import StandIn, frame_of, gauss_degree, gauss_error, on_ellipses, stand_in, weight_bounds
from .witness import Pair

#: These only steer. By dimension, the most degrees that are added to a rule. A piece that would need HOPELESS times as
#: many gets only WHEN_HOPELESS, since it will be cut anyway.
MOST_ADDED = {2: 22, 3: 11}
HOPELESS = 2
WHEN_HOPELESS = 2
#: No rule is made more accurate than this part of the uncertainty of K. It only steers, but it is also by how much a
#: stored interval may move when it is checked again with its vertices in another order.
USEFUL_PART = 1 / 64
#: The cost of a point, against one of a source. It only steers.
POINT_COST = 4
#: The relative error from which a sliver is cut out. It only steers.
WORTH_CUTTING = 1e-4

#: The keys of leaves; those of the witnesses are ("gradient", problem) and ("flux", problem). None is text, so that
#: ``adapt`` drops them when it is done. On a body of revolution r is RADIUS, times DEPTH where a piece has that leaf.
RADIUS = ("radius", 0)
#: In a cell that meets the axis: t, or 1 in a part that stays off the axis; and the Jacobian of the map from a square.
DEPTH = ("depth", 0)
DENSITY = ("density", 0)
#: The bit of ``Body.pattern`` for facet 0. The lower ones are for the vertices.
FACET_BIT = 4


class _Kind(NamedTuple):
    """What pieces have in common: the conductivity, and the degree of the polynomials that its weights multiply."""

    conductivity: Coefficient
    degree: int


def varying_cells(
    medium: Medium,
    batches: list[Batch],
    pairs: Mapping[str, Pair],
    sign: float | None,
    aim: float,
    typical: tuple[float, float],
) -> Iterator[tuple[np.ndarray, Bounds]]:
    """Yield the cell of each of some pieces, and the integrals over them, until they fill the batches. Collective.

    Args:
        medium: The body and its conductivity.
        batches: The cells.
        pairs: The witnesses, by problem.
        sign: If only the primal is given, the adjoint is this times it.
        aim: The relative error of the energies to aim for. It only steers.
        typical: About the energy of the primal problem and that of the adjoint. They only steer.
    """
    body = medium.body

    def work(pieces: Pieces) -> tuple[np.ndarray, Wish]:
        bounds, wish = _on_pieces(body, pieces, sign, aim, typical)
        return np.column_stack(bounds), wish

    roots = (pieces for batch in batches for pieces in _roots(medium, batch, pairs))
    only_geometry = all(k.cellwise for k in medium.conductivity.values())
    for pieces, columns in adapt(body.comm, roots, body.dim, work, smooth=only_geometry):
        yield pieces.owners, Bounds(*columns.T)


def _roots(medium: Medium, batch: Batch, pairs: Mapping[str, Pair]) -> Iterator[Pieces]:
    """Yield the pieces to start from: whole cells, or for a cell that meets the axis the triangles of its fan."""
    body = medium.body
    k = medium.conductivity[batch.tag]
    gradient_degree = energies.gradient_degree(body.shape, max(pair.temperature.degree for pair in pairs.values()))
    of_squares = 2 * max(gradient_degree, *(pair.flux.degree for pair in pairs.values()))

    def leaves_on(window: Window) -> dict[Hashable, Polynomials]:
        leaves = geometry_leaves(window) | _witness_leaves(window, pairs) | leaves_of(window, k.reduced)
        if body.axisymmetric:
            leaves[RADIUS] = window.leaf(("x", 0))
        return leaves

    patterns = body.pattern[batch.cells]
    for window in windows(replace(batch.window, cells=batch.cells[patterns == 0])):
        yield Pieces(body.shape, _Kind(k, of_squares), window.owners, leaves_on(window))

    # In a fan, the polynomials include DENSITY, and DEPTH once for each factor r of A.
    of_factors = 3 if k.radial else 2
    for pattern in np.unique(patterns[patterns > 0]):
        whole = replace(batch.window, cells=batch.cells[patterns == pattern])
        for window, density, at_axis in _fan(whole, pattern):
            leaves = leaves_on(window)
            basis = bernstein(window.form, 1)
            depth = np.ones(len(basis.points))
            if at_axis:
                # r is t times a positive polynomial, and the flux has the factor t too.
                depth = basis.points[:, 0]
                leaves[RADIUS] = leaves[RADIUS].over_first()
            for key, values in ((DEPTH, depth), (DENSITY, window.form.hats(basis.points) @ density)):
                leaves[key] = basis.fit(np.tile(values, (len(window.cells), 1)))
            yield Pieces(window.form, _Kind(k, window.stretch * of_squares + of_factors), window.owners, leaves)


def _fan(window: Window, pattern: int) -> Iterator[tuple[Window, list[float], bool]]:
    """Yield the triangles between the centre of a cell and its half edges, each as an image of the unit square.

    With each come the Jacobian of that map at the corners, and whether the square's edge t = 0 lies on the axis.
    """
    cell = window.body.shape
    (centre,) = cell.centre
    twice_area = cell.volume / len(cell.facets)
    # The map is bilinear, so it doubles a degree that is counted in each coordinate.
    stretch = 1 if cell.simplex else 2
    for facet, ends in enumerate(cell.facets):
        facet_on_axis = bool(pattern >> (FACET_BIT + facet) & 1)
        middle = cell.vertices[ends].mean(axis=0)
        for end in ends:
            vertex_on_axis = bool(pattern >> end & 1)
            vertex = cell.vertices[end]
            if facet_on_axis:
                # The edge t = 0 goes to the half edge, and the edge t = 1 to the centre.
                corners = [vertex, centre, middle, centre]
                density = [twice_area, 0, twice_area, 0]
            else:
                # The edge t = 0 goes to the vertex.
                corners = [vertex, middle, vertex, centre]
                density = [0, twice_area, 0, twice_area]
            part = replace(window, form=shape("quadrilateral"), corners=np.array(corners), stretch=stretch)
            yield part, density, vertex_on_axis


def _witness_leaves(window: Window, pairs: Mapping[str, Pair]) -> dict[Hashable, Polynomials]:
    """Return ∇̂v and the reference flux of each problem."""
    cell = window.body.shape
    leaves: dict[Hashable, Polynomials] = {}
    for name, pair in pairs.items():
        v = pair.temperature.values[window.cells]
        gradients = lagrange(cell, pair.temperature.degree).gradients
        degree = energies.gradient_degree(cell, pair.temperature.degree)
        # Differences first, so that rounding is relative to how much v varies within the cell. Theory, R2.
        leaves["gradient", name] = _vector_leaf(window, v - v[:, :1], gradients, degree)
        fluxes = raviart_thomas(cell, pair.flux.degree).values
        leaves["flux", name] = _vector_leaf(window, pair.flux.values[window.cells], fluxes, pair.flux.degree)
    return leaves


def _vector_leaf(
    window: Window, coefficients: np.ndarray, table: Callable[[np.ndarray], np.ndarray], degree: int
) -> Polynomials:
    """Return the vector polynomials of a degree that coefficients, (cells, functions), give with a basis."""

    def sampled(at: Sample) -> tuple[np.ndarray, np.ndarray]:
        values = expand(coefficients, table(at.points)).swapaxes(1, 2)  # (cells, dim, points)
        size = np.abs(values).reshape(len(values), -1).max(axis=1, keepdims=True)
        return values, allowance(degree) * size  # Theory, R2.

    return window.fit(degree, sampled)


def _on_pieces(
    body: Body, pieces: Pieces, sign: float | None, aim: float, typical: tuple[float, float]
) -> tuple[Bounds, Wish]:
    """Return the integrals over some pieces, and the wish to cut them. Arrays are (pieces,)."""
    kind = pieces.group
    assert isinstance(kind, _Kind)
    leaves = pieces.leaves
    radius = leaves.get(RADIUS)
    names = (PRIMAL, ADJOINT) if sign is None else (PRIMAL,)
    k = stand_in(kind.conductivity, Enclosure(pieces))
    slip, determinant = _geometry(body, pieces)

    # The weights: on discs by lemma 8a, and for a box on ellipses by lemma 9a.
    frame = frame_of(leaves["jacobian"], k)
    discs, alpha = weight_bounds(k, frame, determinant, radius)
    ellipses = None
    if frame is not None and not pieces.form.simplex and DEPTH not in leaves:
        gradients = [leaves["gradient", name] for name in names]
        fluxes = [leaves["flux", name] for name in names]
        ellipses = on_ellipses(k, frame, determinant, radius, gradients, fluxes)

    useful = np.maximum(max(aim, RULE_FLOOR), (k.ratio - 1) * USEFUL_PART)
    degrees = _degrees(pieces.form, kind.degree, discs, alpha, ellipses, useful)
    sums, point_counts = _sums(pieces, k, degrees, names, sign)

    # The relative error of the rule: by lemma 8 (1), or by lemma 9 if that gives less.
    tail = np.fmin(2 * discs.tail(degrees - kind.degree) * alpha, alpha**2 - 1)
    if ellipses is not None:
        measured = (sums.primal, sums.adjoint) if sign is None else (sums.primal,)
        found = [*(own.gradient for own in measured), *(own.flux for own in measured), sums.stiffness]
        tail = np.fmin(tail, gauss_error(ellipses, np.array(found) / pieces.share, degrees))
    # What the slivers add to it, by lemma 8 (4).
    spill = times(k.spill, (kind.degree + body.dim) ** 2 * alpha**2)

    ratio = k.ratio
    if radius is not None:
        # Lemma 8c (2).
        ratio = ratio / np.maximum(1 - 2 * _error_of(radius) / np.maximum(radius.hull.lo, 0.0), 0.0)
    # The errors of the witnesses' polynomials are the blur, so no table's degree counts in the rounding.
    rounding = energies.relative_rounding(body, pieces.owners, 0, slip, determinant.range.lo, k.centre) * k.growth[0]
    primal_blur = _blur(pieces, PRIMAL, sums)
    adjoint_blur = _blur(pieces, ADJOINT, sums) if sign is None else primal_blur
    bounds = energies.bounded(
        sums, rounding, ratio, rule_error=tail + spill, primal_blur=primal_blur, adjoint_blur=adjoint_blur
    )
    return bounds, Wish(_wish(pieces, k, sums, tail, spill, aim, typical), POINT_COST * point_counts)


def _geometry(body: Body, pieces: Pieces) -> tuple[np.ndarray, Polynomials]:
    """Return γ, the error of J relative to the lengths of its rows; and |det J|. Theory, section 10."""
    jacobian = pieces.leaves["jacobian"]
    determinant = pieces.leaves["determinant"]
    lengths = body.spans[pieces.owners]  # (pieces, dim)
    slip = ((jacobian.errors + jacobian.rounding).max(axis=2) / lengths).max(axis=1)
    # The rule is applied to the polynomial J as it is held, whose determinant is near to the true one.
    errors = determinant.errors + JACOBIAN_ROUNDING * slip * lengths.prod(axis=1)
    return slip, replace(determinant, errors=errors)


def _error_of(leaf: Polynomials) -> np.ndarray:
    """Bound the error of any component of a leaf's computed values, (pieces,)."""
    return (leaf.errors + leaf.rounding).reshape(len(leaf.errors), -1).max(axis=1)


def _blur(pieces: Pieces, name: str, sums: Energies) -> tuple[np.ndarray, np.ndarray]:
    """Bound what the errors of a problem's leaves do to g and to f, in the norm of the rule. Theory, lemma 8b (5)."""
    dim = pieces.form.dim
    of_g = _error_of(pieces.leaves["gradient", name]) * np.sqrt(dim * sums.stiffness)
    of_f = _error_of(pieces.leaves["flux", name]) * np.sqrt(dim * sums.compliance)
    return of_g, of_f


def _sums(
    pieces: Pieces, k: StandIn, degrees: np.ndarray, names: tuple[str, ...], sign: float | None
) -> tuple[Energies, np.ndarray]:
    """Return what the rules of these degrees give, and their numbers of points, (pieces,)."""
    leaves = pieces.leaves
    sums = Energies.empty(len(pieces))
    point_counts = np.empty(len(pieces))

    def by_one_rule(rows: np.ndarray | slice, points: np.ndarray, weights: np.ndarray) -> Energies:
        def at(key: Hashable) -> np.ndarray:
            return np.moveaxis(leaves[key].values(points, rows), -1, 1)  # (pieces, points, any components)

        conductivity = k.values(points, rows)
        radial = np.ones((1, 1))
        if RADIUS in leaves:
            radius = at(RADIUS) * at(DEPTH) if DEPTH in leaves else at(RADIUS)
            radial = 2 * np.pi * radius
            if k.coefficient.radial:
                conductivity = conductivity * radius[..., None, None]
        full = (len(point_counts[rows]), len(weights), pieces.form.dim)
        vectors = {name: (np.broadcast_to(at(("gradient", name)), full), at(("flux", name))) for name in names}
        weights = weights * pieces.share
        if DENSITY in leaves:
            weights = weights * at(DENSITY)
        return energies.sampled(at("jacobian"), radial, conductivity, vectors, weights, sign)

    for rows, points, weights in by_rule(pieces.form, degrees):
        point_counts[rows] = len(weights)
        for whole, part in zip(sums.arrays(), by_one_rule(rows, points, weights).arrays(), strict=True):
            whole[rows] = part
    return sums, point_counts


def _degrees(
    form: Shape, least: int, discs: Discs, alpha: np.ndarray, ellipses: np.ndarray | None, useful: np.ndarray
) -> np.ndarray:
    """Return for each piece the degree of a rule whose error is about the useful one.

    It only steers, but no degree may be below ``least``, which the polynomials need.
    """
    most = MOST_ADDED[form.dim]
    added = discs.degree_for(useful / (2 * alpha))
    if ellipses is not None:
        added = np.minimum(added, np.maximum(gauss_degree(ellipses, useful) - least, 0))
    degrees = least + np.where(added > HOPELESS * most, WHEN_HOPELESS, np.minimum(added, most)).astype(int)
    # A Gauss rule has the next odd degree for free.
    odd = degrees | 1
    return np.where(added > 0, odd, degrees) if form.simplex else odd


def _wish(
    pieces: Pieces,
    k: StandIn,
    sums: Energies,
    tail: np.ndarray,
    spill: np.ndarray,
    aim: float,
    typical: tuple[float, float],
) -> np.ndarray:
    """Return the error that cutting each piece would lessen, as a part of the aim. It only steers."""
    # Cutting only helps a sliver once it is a good part of its piece.
    reducible = k.reducible + np.where(spill > WORTH_CUTTING, spill, 0.0)
    allowed = max(aim, CUT_FLOOR)
    poor_rule = ~(tail <= np.maximum(allowed, k.ratio - 1))
    # A switch is a surface, which meets a part 2^-level of the pieces.
    poor_stand_in = reducible * 0.5**pieces.level > allowed

    primal_energy, adjoint_energy = typical
    part_of_primal = (sums.primal.gradient + sums.primal.flux) / (2 * primal_energy + TINY)
    part_of_adjoint = (sums.adjoint.gradient + sums.adjoint.flux) / (2 * adjoint_energy + TINY)
    error = tail + reducible
    weighted = np.where(np.isinf(error), np.inf, error * np.maximum(part_of_primal, part_of_adjoint))
    return np.where(poor_rule | poor_stand_in, relative(weighted, aim), 0.0)
