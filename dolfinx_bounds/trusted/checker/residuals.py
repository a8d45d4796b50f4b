"""How large the residuals of a pair of witnesses are at any point, and not only in the mean. Theory, lemma 20.

Everything is counted per unit of the reference volume or area.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..discrete.batches import Batch, cell_batches, side_batches
from ..discrete.bernstein import Polynomials, allowance, bernstein
from ..discrete.body import Body
from ..discrete.coefficient import Coefficient, MatrixBounds, bracket, matrices
from ..discrete.elements import lagrange, raviart_thomas
from ..discrete.leaves import Window, local, measure, radius_over_hats, volume_degree, with_normals
from ..discrete.medium import Medium
from ..discrete.model import Load, Operator
from ..discrete.sample import Sample, expand, transform
from ..fields.field import ZERO, Field
from ..fields.intervals import EPS, Range, times
from ..problem.valid_cells import least_determinants
from . import energies
from .cells import add_cells
from .levelling import levelled
from .sides import excess_and_loss, facing, outflow
from .terms import Terms
from .witness import Pair, Witness

#: The relative rounding of a bound that is made of sums, products and roots of positive numbers. Theory, section 10.
SIZE_ROUNDING = 1 + 1e-9
#: How far the root and the reciprocal of a scalar K move K̂ from 1. That of a matrix is in its ratio. Theory, R1.
FACTOR_DISTANCE = 4 * EPS
#: By dimension, the degree of the polynomials that stand in for a conductivity which is none. It only steers.
STAND_IN_DEGREE = {2: 5, 3: 3}
#: The part of a residual up to this degree is levelled. It only steers.
LEVELLED_DEGREE = 4
#: Data are interpolated at so many degrees above the witness, to see what cancels. It only steers.
ADDED_DEGREES = 2
#: Enclosing a field costs about as much as sampling it at so many points. It only steers.
ENCLOSURE_COST = 16


@dataclass(frozen=True)
class Sizes:
    """Bounds on the density d·K⁻¹d of the gap in the cells. Each array is (cells,).

    Attributes:
        peak: The density is at most this times χ.
        mean: Its mean is at most this.
        level: The l of theory, lemma 20a. The peak will do for it, with no sway.
        sway: Its ς, a temperature squared.
        contact: The sum over the cell's sides on the cut of a bound on the density of d²/h over χ: corollary 6c's E.
    """

    peak: np.ndarray
    mean: np.ndarray
    level: np.ndarray
    sway: np.ndarray
    contact: np.ndarray

    def __add__(self, other: Sizes) -> Sizes:
        """Return the bounds for the sum or the difference of two residuals, by the triangle inequality."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Sizes(*((np.sqrt(own) + np.sqrt(theirs)) ** 2 * SIZE_ROUNDING for own, theirs in pairs))

    @classmethod
    def in_cells(cls, peak: np.ndarray) -> Sizes:
        """Return the bounds for a residual in the cells of which only the peak is known."""
        return cls(peak, peak, peak, *np.zeros((2, len(peak))))


class Drift(NamedTuple):
    """The term βψ∇v that linearising k(T) about v adds to the gradient of a temperature ψ.

    Attributes:
        rates: (cells,). β.
        temperature: v.
    """

    rates: np.ndarray
    temperature: Witness


def _largest_norm(vectors: Polynomials) -> np.ndarray:
    """Bound the length of vector polynomials on each piece, by the coefficients of its halves. Theory, lemma 3 (1)."""
    halves = vectors.halved()
    norms = np.sqrt(np.einsum("cin,cin->cn", halves.coefficients, halves.coefficients).max(axis=1))
    return (norms + halves.errors.sum(axis=1)).reshape(len(vectors.errors), -1).max(axis=1)


def _over_chi(body: Body, cells: np.ndarray, degree: int, values: np.ndarray, errors: np.ndarray) -> Range:
    """Bound the length over χ of vector polynomials that vanish where χ does. Theory, lemma 20 (2).

    Args:
        body: A body of revolution.
        cells: Some cells.
        degree: That of the polynomials.
        values: (cells, components, points). Their values on the lattice.
        errors: (cells,). A bound on the length of the error of each.

    Returns:
        The bounds. The lower one holds only for a scalar whose coefficients are not negative.
    """
    basis = bernstein(body.shape, degree)
    gain = np.abs(basis.from_values).sum(axis=0)  # (functions,)
    sizes = np.linalg.norm(values @ basis.from_values, axis=1)  # (cells, functions)
    blur = (errors + allowance(degree) * np.linalg.norm(values, axis=1).max(axis=1))[:, None] * gain
    chi = (body.corners[cells, :, 0] > 0) @ body.shape.hats(basis.points).T  # (cells, functions)
    # A coefficient of χ is zero or at least 1/degree².
    off_axis = chi > 0.5 / degree**2
    chi = np.where(off_axis, chi, 1.0)
    lo = np.where(off_axis, (sizes - blur) / chi, np.inf).min(axis=1)
    hi = np.where(off_axis, (sizes + blur) / chi, 0.0).max(axis=1)
    return Range(lo, hi)


def _stand_in(
    k: Coefficient, batch: Batch, degree: int, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return polynomials for K at some points, (cells, points, rows, rows).

    Also return, as (cells, rows, rows), how far each entry is from K, and the rounding of its values.
    """
    enclosure = batch.enclosure
    values, distances, roundings = [], [], []
    for entry in k.entries:
        hull, whole = enclosure.hull(entry, degree), enclosure.range(entry)
        half_width = whole.width / 2 + EPS * whole.size
        distance = hull.errors
        # The interpolant says nothing of a sliver, so the middle of the range serves there.
        better = (distance < half_width) & (enclosure.model(entry).sliver == 0)
        interpolant = np.broadcast_to(hull.values(points), (len(batch.cells), len(points)))
        values.append(np.where(better[:, None], interpolant, (whole.lo / 2 + whole.hi / 2)[:, None]))
        distances.append(np.where(better, distance, half_width))
        # The second term is for the products that take K to the frame of L₀. Theory, R1.
        roundings.append(np.where(better, hull.rounding, 0.0) + allowance(0) * (whole.size + distances[-1]))
    return matrices(values), matrices(distances), matrices(roundings)


def _degrees(body: Body, k: Coefficient, pair: Pair, drift: Drift | None) -> tuple[int, int]:
    """Return the degree of the stand-in for K, and that of the residual N of theory, lemma 20."""
    own = [entry.degree(of_x=body.order, of_normal=None) for entry in k.entries]
    of_k = min(STAND_IN_DEGREE[body.dim] if None in own else max(filter(None, own), default=0), STAND_IN_DEGREE[2])
    of_jacobian = 0 if body.affine else body.order - body.shape.simplex
    of_gradient = energies.gradient_degree(body.shape, pair.temperature.degree)
    if drift is not None:
        of_gradient = pair.temperature.degree + energies.gradient_degree(body.shape, drift.temperature.degree)
    of_radius = body.order * body.axisymmetric
    return of_k, max(of_jacobian + pair.flux.degree, of_radius + of_k + (body.dim - 1) * of_jacobian + of_gradient)


def _gradient(temperature: Witness, at: Sample) -> np.ndarray:
    """Return ∇̂v as (cells, points, dim). Differences come first, as in ``cells``."""
    v = temperature.values[at.cells]
    return expand(v - v[:, :1], lagrange(at.body.shape, temperature.degree).gradients(at.points))


def _levelled(batch: Batch, residual: Polynomials, frame: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Level the square of a part of N. Theory, lemma 20a.

    Returns:
        The level; a bound on |L₀⁻¹Jg|, given L₀⁻¹ as the frame; and one on the length of the rest of N.
    """
    whole = residual.basis
    basis = bernstein(whole.form, min(whole.degree, LEVELLED_DEGREE))
    part, rest = residual, residual.errors.sum(axis=1)
    if basis is not whole:
        part = basis.fit(residual.values(basis.points))
        errors = residual.errors + residual.rounding + part.rounding + EPS * (residual.hull.size + part.hull.size)
        rest = _largest_norm(whole.fit(residual.values(whole.points) - part.values(whole.points), errors))
    level, flow = levelled(part)

    jacobian = batch.window.jacobian()
    maps = frame[:, None] @ np.moveaxis(jacobian.coefficients, -1, 1)  # (cells, functions, dim, dim)
    mean = maps.mean(axis=1)
    # The second term covers the rounding of both products. Theory, R1.
    blur = jacobian.errors + allowance(0) * jacobian.hull.size
    warp = np.linalg.norm(maps - mean[:, None], axis=(2, 3)).max(axis=1) + np.linalg.norm(
        np.abs(frame) @ blur, axis=(1, 2)
    )
    mapped = Polynomials(flow.basis, mean @ flow.coefficients, (np.abs(mean) @ flow.errors[..., None])[..., 0])
    return level, _largest_norm(mapped) + warp * np.linalg.norm(flow.range.size, axis=1), rest


def _bounds(
    batch: Batch, k: Coefficient, pair: Pair, drift: Drift | None, determinant: np.ndarray, with_level: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the peak, the level and the sway on some cells, given the least |det J| of each. Theory, lemma 20."""
    body, cells = batch.body, batch.cells
    of_k, degree = _degrees(body, k, pair, drift)
    basis = bernstein(body.shape, degree)
    at = Sample(body, cells, basis.points)
    bounds: MatrixBounds = k.bracket(batch.enclosure)
    if k.radial:
        bounds = bracket([batch.enclosure.range(entry) for entry in k.entries])
    factor = np.linalg.cholesky(bounds.middle)  # L₀, (cells or 1, rows, rows)
    inverse = np.linalg.inv(factor)
    unit = np.eye(body.dim) if k.size == 1 else 1.0

    # F = L₀⁻¹Jσ̂ and G = L₀ᵀ·cof J·∇̂v, as rows.
    flux = expand(pair.flux.values[cells], raviart_thomas(body.shape, pair.flux.degree).values(basis.points))
    signed = at.cofactors * np.sign(at.determinant)[..., None, None]
    f = transform(flux, ((inverse * unit)[:, None] @ at.jacobian).swapaxes(2, 3))  # (cells, points, dim)
    to_g = signed.swapaxes(2, 3) @ (factor * unit)[:, None]
    g = transform(_gradient(pair.temperature, at), to_g)
    size_of_g = np.linalg.norm(g, axis=2).max(axis=1)
    table_degree = max(pair.temperature.degree, pair.flux.degree)
    if drift is not None:
        values = pair.temperature.values[cells] @ lagrange(body.shape, pair.temperature.degree).values(basis.points).T
        along = drift.rates[cells, None, None] * transform(_gradient(drift.temperature, at), to_g)
        g = g + values[..., None] * along
        # Both factors are rounded, and a value relative to twice its size.
        size_of_g = size_of_g + 3 * np.abs(values).max(axis=1) * np.linalg.norm(along, axis=2).max(axis=1)
        table_degree = max(table_degree, drift.temperature.degree)

    # K̂ = L₀⁻¹KL₀⁻ᵀ is within a distance of its stand-in.
    distance = bounds.ratio - 1 + FACTOR_DISTANCE
    blur = 0.0
    conducted = g
    if not k.cellwise:
        values, *by_entry = _stand_in(k, batch, of_k, basis.points)
        distance, blur = np.linalg.norm(np.abs(inverse) @ by_entry @ np.abs(inverse).swapaxes(1, 2), axis=(2, 3))
        conducted = transform(g, (inverse[:, None] @ values @ inverse.swapaxes(1, 2)[:, None]) * unit)
    residual = (f + at.weight[..., None] * conducted).swapaxes(1, 2)  # N, (cells, dim, points)

    # Rounding is relative to the largest size in the cell, which the lattice shows to within Lebesgue's constant.
    rounding = energies.relative_rounding(body, cells, table_degree, body.slip[cells], determinant, bounds.middle)
    size_of_f = basis.lebesgue * np.linalg.norm(f, axis=2).max(axis=1)
    size_of_g = basis.lebesgue * size_of_g
    size_of_conducted = times(bounds.ratio + distance, size_of_g)
    weight = Range(np.ones(len(cells)), np.ones(len(cells)))  # 2πr/χ, or 1
    errors = np.zeros(len(cells))
    if body.axisymmetric:
        radius = batch.window.leaf(("x", 0))
        radius_error = radius.errors + radius.rounding
        own = bernstein(body.shape, body.order).points
        lo, hi, _ = _over_chi(body, cells, body.order, radius.values(own)[:, None], radius_error)
        # Lemma 20 (2) needs coefficients of one sign.
        lo = np.where(radius.hull.lo >= -radius_error, np.maximum(lo, 0.0), 0.0)
        weight = Range(2 * np.pi * lo, 2 * np.pi * hi)
        errors = times(2 * np.pi * radius_error, size_of_conducted)
    errors = errors + times(rounding + blur, size_of_f + times(weight.hi, size_of_conducted))

    fitted = basis.fit(residual, errors[:, None])
    length = _largest_norm(fitted)
    at_axis = body.pattern[cells] > 0
    if at_axis.any():
        length[at_axis] = _over_chi(body, cells[at_axis], degree, residual[at_axis], errors[at_axis]).hi
    if not k.cellwise:
        size_of_g = _largest_norm(basis.fit(g.swapaxes(1, 2), times(rounding, size_of_g)[:, None]))
    by_stand_in = times(distance * weight.hi, size_of_g * (1 + rounding))
    to_density = bounds.ratio / (weight.lo * determinant) * SIZE_ROUNDING
    peak = times((length + by_stand_in) ** 2, to_density)
    if not (with_level and body.shape.simplex) or k.radial:
        return peak, peak, np.zeros(len(cells))

    level, flow, rest = _levelled(batch, fitted, inverse * unit)
    # The rest of N is known only by its peak, and is added as ``Sizes`` are.
    whole_level = times((np.sqrt(level) + rest + by_stand_in) ** 2, to_density)
    sway = times(flow**2, to_density**2 / level)
    better = (whole_level < peak) & ~at_axis
    return peak, np.where(better, whole_level, peak), np.where(better, sway, 0.0)


def _in_cells(medium: Medium, pair: Pair, drift: Drift | None, with_level: bool) -> Sizes:
    """Bound the density of the gap in each cell, with the level for its mean. Collective."""
    body = medium.body
    # The determinant is interpolated, which carries its error between the points. Theory, lemma 3a (1).
    volume_errors = bernstein(body.shape, volume_degree(body)).lebesgue * body.volume_error
    determinants = np.maximum(least_determinants(body) - volume_errors, 0.0)
    found = np.empty((3, body.count))
    for batch in cell_batches(body, medium.material, medium.conductivity):
        k = medium.conductivity[batch.tag]
        own_drift = drift if drift is not None and drift.rates[batch.cells].any() else None
        _, degree = _degrees(body, k, pair, own_drift)
        for part in batch.split(len(bernstein(body.shape, degree).points) * body.dim):
            found[:, part.cells] = _bounds(part, k, pair, own_drift, determinants[part.cells], with_level)
    peak, level, sway = np.where(np.isnan(found), np.inf, found)
    return Sizes(peak, level, level, sway, np.zeros(body.count))


def gradient_peaks(medium: Medium, temperature: Witness) -> np.ndarray:
    """Bound the density of ∇v·K∇v over χ in each cell. Collective."""
    body = medium.body
    no_flux = Witness(1, np.zeros((body.count, raviart_thomas(body.shape, 1).element.dim)))
    return _in_cells(medium, Pair(temperature, no_flux), None, with_level=False).peak


def sizes_of(medium: Medium, pair: Pair, drift: Drift | None = None) -> Sizes:
    """Bound the density of the gap of admitted witnesses in each cell, and leave the cut out. Collective."""
    body = medium.body
    sizes = _in_cells(medium, pair, drift, with_level=True)
    if drift is not None:
        return sizes
    terms = Terms.zeros(body.count)
    add_cells(terms, medium, [pair], 1.0)
    return replace(sizes, mean=np.fmin(terms.primal.gap / body.shape.volume * SIZE_ROUNDING, sizes.mean))


def bounds_on(batches: list[Batch], fields: dict[int, Field], degree: int, shape: tuple[int, ...]) -> Range:
    """Bound a field, given by tag, on each cell or side; by zero elsewhere. It may cancel up to a degree."""
    lo, hi = np.zeros((2, *shape))
    for whole in batches:
        item = with_normals(whole.body, fields[whole.tag])
        halved = Batch(whole.body, whole.tag, whole.cells, whole.facet, level=1)
        for part in halved.split(ENCLOSURE_COST):
            found = part.enclosure.range(item, degree + ADDED_DEGREES)
            where = part.cells if part.facet is None else (part.cells, part.facet)
            lo[where] = found.lo.reshape(len(part.cells), -1).min(axis=1)
            hi[where] = found.hi.reshape(len(part.cells), -1).max(axis=1)
    return Range(np.where(np.isnan(lo), -np.inf, lo), np.where(np.isnan(hi), np.inf, hi))


def _divergence(body: Body, flux: Witness) -> Field:
    """Return the divergence of a flux on the reference cell."""
    degree = flux.degree - 1
    to_moments = raviart_thomas(body.shape, flux.degree).divergence(degree)  # (functions, moments)

    def make(window: Window) -> Polynomials:
        own = flux.values[window.cells]

        def sampled(at: Sample) -> tuple[np.ndarray, np.ndarray]:
            table = to_moments @ body.shape.legendre(degree, at.points).T  # (functions, points)
            return own @ table, allowance(flux.degree) * np.abs(own) @ np.abs(table).max(axis=1)  # Theory, R2.

        return window.fit(degree, sampled)

    return local(degree, make)


def surplus_in_cells(medium: Medium, load: Load, flux: Witness) -> Range:
    """Bound div σ − q in each cell."""
    body = medium.body
    divergence = _divergence(body, flux)
    fields = {tag: divergence - load.source.get(tag, ZERO) * measure(body, False) for tag in medium.conductivity}
    return bounds_on(cell_batches(body, medium.material, fields), fields, flux.degree, (body.count,))


def surplus_on_sides(operator: Operator, load: Load, pair: Pair, active: np.ndarray) -> Range:
    """Bound h(v − T∞) − g − s, over χ, on those of the free sides that are ``active``. Collective."""
    body = operator.body
    load = facing(operator, load, pair.temperature)
    area = measure(body, True, radius_over_hats(body))
    sent = outflow(operator, pair.flux, over_hats=True)
    fields = {tag: excess_and_loss(operator, load, pair, tag)[1] * area - sent for tag in operator.free_tags}
    batches = side_batches(body, operator.medium.label, fields, active)
    return bounds_on(batches, fields, pair.temperature.degree + 1, body.facets.shape)


def mismatch_on_sides(operator: Operator, load: Load, temperature: Witness) -> np.ndarray:
    """Bound |u_D − v| on each held side."""
    body = operator.body
    fields = {tag: load.fixed.get(tag, ZERO) - temperature.field for tag in operator.fixed}
    batches = side_batches(body, operator.medium.label, fields)
    return bounds_on(batches, fields, temperature.degree, body.facets.shape).size
