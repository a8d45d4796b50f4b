"""The integrals of a bound, cell by cell and side by side, each with its error.

There are one or two *sides* to a bound, the primal and the adjoint, each a load with a pair (v, σ). With
d = σ + K∇v in the cells and d = s − h(v − T∞) + g on the boundary, η² is the integral of d·K⁻¹d and d²/h.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ..discrete.body import EPS
from ..discrete.coefficient import scaled_inverse, scaled_piola
from ..discrete.elements import lagrange, raviart_thomas
from ..discrete.fluxes import sides_of
from ..discrete.model import Load, Operator
from ..discrete.quadrature import Batch, degree_of, integrate
from ..discrete.sample import Sample, expand, transform
from ..problem.enclosure import times
from ..problem.field import ZERO, Field
from .witness import Pair

Side = tuple[Load, Pair]


def rounding(sides: Sequence[Side]) -> float:
    """Return the relative allowance for the rounding of a value built from a witness's coefficients."""
    degree = max(max(pair.temperature.degree, pair.flux.degree) for _, pair in sides)
    return 16 * (degree + 1) ** 2 * EPS


@dataclass
class Terms:
    """Contributions by cell. The first index, where there is one, is 0 for the primal and 1 for the adjoint.

    Attributes:
        base: The value that the two temperatures give.
        error: A bound or estimate of the error of ``base``.
        gap: No less than η².
        cross: ⟨d, d*⟩.
        cross_error: The error of ``cross``.
        flux_energy: No less than D(σ, σ) of the primal flux.
        stiffness: No less than the integral of the trace of the conductivity in reference coordinates.
        leak: The net heat that the flux and the data disagree on.
        leak_error: The error of ``leak``.
        leak_norm: The sum of the reference L² norms of that disagreement on the cell's sides.
        area: The area of each side on the boundary where the temperature is free.
        exact: Whether no error was estimated.
    """

    base: np.ndarray
    error: np.ndarray
    cross: np.ndarray
    cross_error: np.ndarray
    flux_energy: np.ndarray
    stiffness: np.ndarray
    gap: np.ndarray
    leak: np.ndarray
    leak_error: np.ndarray
    leak_norm: np.ndarray
    area: np.ndarray
    exact: bool = True

    @classmethod
    def zeros(cls, count: int, facets: int) -> Terms:
        """Return terms with nothing added yet."""
        return cls(*np.zeros((6, count)), *np.zeros((4, 2, count)), np.zeros((count, facets)))  # type: ignore[call-arg]


def add_cells(terms: Terms, operator: Operator, sides: Sequence[Side], sign: float) -> None:
    """Add the integrals over the cells. With one side, the adjoint is ``sign`` times the primal."""
    body, medium, allowance = operator.body, operator.medium, rounding(sides)
    tables: dict[tuple[int, int], list[tuple[np.ndarray, np.ndarray]]] = {}
    kept = []

    def integrand(batch: Batch, at: Sample, weights: np.ndarray) -> list[Any]:
        key = (id(at.points), len(weights))
        if key not in tables:
            kept.append(at.points)
            tables[key] = [
                (
                    lagrange(body.shape, pair.temperature.degree).gradients(at.points),
                    raviart_thomas(body.shape, pair.flux.degree).values(at.points),
                )
                for _, pair in sides
            ]
        k, off = medium.conductivity[batch.tag].datum(batch, at)
        # In these frames the squares of g and f are the energy densities of the temperature and the flux.
        root = np.sqrt(at.measure)[..., None, None]
        to_g, to_f = scaled_inverse(at, k) * root, scaled_piola(at, k) / root
        trace, inverse_trace = (np.einsum("cpij,cpij->cp", m, m) for m in (to_g, to_f))
        spread = np.repeat(weights, body.dim)

        def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
            return (a * b).reshape(len(a), -1) @ spread

        rows, g, d = [], [], []
        for (_, pair), (gradients, fluxes) in zip(sides, tables[key], strict=True):
            v = pair.temperature.values[batch.cells]
            # Differences first, so that rounding is relative to how much v varies within the cell.
            g.append(transform(expand(v - v[:, :1], gradients), to_g))
            f = transform(expand(pair.flux.values[batch.cells], fluxes), to_f)
            d.append(f + g[-1])
            unsure = ((off - 1) * (f * f + g[-1] * g[-1]).sum(axis=2)) @ weights if off.size > 1 else 0.0
            rows.append([dot(d[-1], d[-1]), dot(g[-1], g[-1]), dot(f, f), unsure])
        mixed = [dot(d[0], d[1]), dot(g[0], g[1])] if len(sides) > 1 else [sign * row for row in rows[0][:2]]
        stiffness = np.broadcast_to(trace * off, at.shape) @ weights
        condition = np.sqrt(trace * inverse_trace).max(axis=1)
        return np.broadcast_arrays(*rows[0], *rows[-1], *mixed, stiffness, condition)  # type: ignore[return-value]

    lower = body.shape.simplex - body.axisymmetric
    degree = 2 * max(max(pair.flux.degree, pair.temperature.degree - lower) for _, pair in sides)
    for batch in medium.batches:
        exact = medium.conductivity[batch.tag].cellwise
        for part in integrate(batch, integrand, degree, exact, over_radius=True):
            cells, value, error = part.batch.cells, part.values, part.errors
            high, noise = value + error, allowance * value[11]
            gap, gradient, flux, unsure = (high[[i, i + 4]] for i in range(4))
            eta = np.sqrt(gap * (1 + part.doubt) + unsure) + noise * (np.sqrt(gradient) + np.sqrt(flux))
            terms.gap[:, cells] += eta**2
            terms.cross[cells] += value[8]
            terms.cross_error[cells] += error[8] + eta.prod(axis=0) - np.sqrt(gap).prod(axis=0)
            terms.base[cells] -= value[9]
            terms.error[cells] += error[9] + np.sqrt(unsure).prod(axis=0) + noise * np.sqrt(gradient).prod(axis=0)
            terms.flux_energy[cells] += flux[0] * (1 + part.doubt + noise) + unsure[0]
            terms.stiffness[cells] = high[10]
            terms.exact &= part.exact


def add_sides(terms: Terms, operator: Operator, sides: Sequence[Side], adjoint: Load, sign: float) -> None:
    """Add the integrals over the boundary where the temperature is free. Collective."""
    body, allowance = operator.body, rounding(sides)
    loads = [sides[0][0], adjoint]

    @cache
    def data(tag: int) -> list[Field]:
        h = operator.film[tag].entries[0] if tag in operator.film else ZERO
        return [h, *(part.get(tag, ZERO) for load in loads for part in (load.ambient, load.flux))]

    def integrand(batch: Batch, at: Sample, weights: np.ndarray) -> list[Any]:
        (h, h_off), *rest = (batch.datum(item, at) for item in data(batch.tag))
        cells, area = batch.cells, at.measure * weights
        strong = operator.convective[cells, batch.facet][:, None]
        nominal, floor = np.zeros((1, 1)), np.ones((1, 1))
        if operator.secant is not None:
            floor = operator.secant[0][cells, batch.facet][:, None]
        elif batch.tag in operator.film:
            film, off = operator.film[batch.tag].datum(batch, at)
            nominal, floor = 1 / film[..., 0, 0], film[..., 0, 0] / off
            floor = np.where(floor > 0, floor, 0.0)
        ceiling, nominal = np.where(strong, 1 / floor, 0.0), np.where(strong, nominal, 0.0)
        chi = (body.corners[cells, :, 0] > 0) @ body.shape.hats(at.points).T if body.axisymmetric else 1.0
        rows, found = [], []
        for i in range(2):
            pair, factor = sides[i % len(sides)][1], sign if i >= len(sides) else 1.0
            (ambient, ambient_off), (g, g_off) = rest[2 * i : 2 * i + 2]
            element = raviart_thomas(body.shape, pair.flux.degree)
            v = (
                factor
                * pair.temperature.values[cells]
                @ lagrange(body.shape, pair.temperature.degree).values(at.points).T
            )
            moments = sides_of(element, pair.flux.values[cells])[:, batch.facet]
            s = factor * moments @ element.outflow(at.local).T / at.measure
            excess, excess_off = v - ambient, ambient_off + allowance * (np.abs(v) + np.abs(ambient))
            loss = h * excess - g
            loss_off = times(h_off, np.abs(excess) + ambient_off) + times(np.abs(h), ambient_off) + g_off
            noise = allowance * (np.abs(h) * (np.abs(v) + np.abs(ambient)) + np.abs(g) + np.abs(s))
            d = s - loss
            size, leak = np.abs(d) + loss_off + noise, np.where(strong, 0.0, 1.0)
            found.append((v, excess, excess_off, loss, loss_off + noise, g, g_off, d, size, s))
            rows += [
                times(size**2, ceiling),
                d * leak,
                times(loss_off, leak),
                times(np.abs(d) + loss_off, leak) ** 2 * at.measure / chi,
            ]
        (
            (v, _, _, loss, loss_off, _, _, d, size, s),
            (_, weight, weight_off, _, _, g, g_off, dual, dual_size, _),
        ) = found
        error = times(loss_off, np.abs(weight) + weight_off) + times(np.abs(loss), weight_off)
        rows += [
            g * v - loss * weight,
            error + times(np.abs(v), g_off + allowance * np.abs(g)),
            d * dual * nominal,
        ]
        rows += [
            times(times(size, dual_size), ceiling) - np.abs(d * dual) * nominal,
            times(s * s, ceiling),
            1.0,
        ]
        return [np.broadcast_to(row * area, at.shape).sum(axis=1) for row in rows]

    top = max(max(pair.temperature.degree, pair.flux.degree - 1) for _, pair in sides)
    for batch in operator.sides(operator.free_tags, data):
        degrees = [degree_of(body, [item]) for item in data(batch.tag)]
        exact = None not in degrees and degrees[0] == 0
        reach = max(top, *(d or 0 for d in degrees[1:])) + (degrees[0] or 0) + body.axisymmetric
        for part in integrate(batch, integrand, 2 * reach, exact, over_radius=batch.tag in operator.film):
            cells, value, error = part.batch.cells, part.values, np.nan_to_num(part.errors, posinf=np.inf)
            high, first = value + error, np.array([0, 4])
            terms.gap[:, cells] += high[first] * (1 + part.doubt)
            terms.leak[:, cells] += value[first + 1]
            terms.leak_error[:, cells] += error[first + 1] + high[first + 2]
            terms.leak_norm[:, cells] += np.sqrt(high[first + 3])
            terms.base[cells] += value[8]
            terms.error[cells] += error[8] + high[9]
            terms.cross[cells] += value[10]
            terms.cross_error[cells] += error[10] + high[11] + times(part.doubt, np.sqrt(high[first]).prod(axis=0))
            terms.flux_energy[cells] += high[12] * (1 + part.doubt + allowance)
            terms.area[cells, batch.facet] = high[13]
            terms.exact &= part.exact
