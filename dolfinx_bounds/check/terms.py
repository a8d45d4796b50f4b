"""The integrals of a bound, cell by cell and side by side, each with its error.

A bound has two problems, the primal and the adjoint, each a load with a pair of witnesses (v, σ). With
d = σ + K∇v in the cells and d = s − h(v − T∞) + g on the boundary, η² is the integral of d·K⁻¹d and d²/h.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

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

Loaded = tuple[Load, Pair]


def rounding(problems: Sequence[Loaded]) -> float:
    """Return the relative allowance for the rounding of a value built from a witness's coefficients."""
    degree = max(max(pair.temperature.degree, pair.flux.degree) for _, pair in problems)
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


def add_cells(terms: Terms, operator: Operator, problems: Sequence[Loaded], sign: float | None = None) -> None:
    """Add the integrals over the cells. With a sign, the adjoint is that times the primal, which saves work."""
    body, medium, allowance = operator.body, operator.medium, rounding(problems)
    pairs = [pair for _, pair in problems[: 2 if sign is None else 1]]

    @cache
    def tables(points: bytes) -> list[tuple[np.ndarray, np.ndarray]]:
        x, shape = np.frombuffer(points).reshape(-1, body.dim), body.shape
        return [
            (lagrange(shape, p.temperature.degree).gradients(x), raviart_thomas(shape, p.flux.degree).values(x))
            for p in pairs
        ]

    def integrand(batch: Batch, at: Sample, weights: np.ndarray) -> dict[str, Any]:
        k, off = medium.conductivity[batch.tag].datum(batch, at)
        # In these frames the squares of g and f are the energy densities of the temperature and the flux.
        root = np.sqrt(at.measure)[..., None, None]
        to_g, to_f = scaled_inverse(at, k) * root, scaled_piola(at, k) / root
        trace, inverse_trace = (np.einsum("cpij,cpij->cp", m, m) for m in (to_g, to_f))
        g, f = [], []
        for pair, (gradients, fluxes) in zip(pairs, tables(at.points.tobytes()), strict=True):
            v = pair.temperature.values[batch.cells]
            # Differences first, so that rounding is relative to how much v varies within the cell.
            g.append(transform(expand(v - v[:, :1], gradients), to_g))
            f.append(transform(expand(pair.flux.values[batch.cells], fluxes), to_f))
        d = [a + b for a, b in zip(f, g, strict=True)]

        def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
            return (a * b).reshape(len(a), -1) @ np.repeat(weights, body.dim)

        def squares(vectors: list[np.ndarray]) -> np.ndarray:
            return np.array([dot(a, a) for a in vectors])[[0, -1]]

        found = {"gap": squares(d), "gradient": squares(g), "flux": squares(f)}
        # Where K is known only to within a factor, so is each of the two energies.
        found["unsure"] = np.zeros((2, len(batch.cells)))
        for vectors in (f, g) if off.size > 1 else ():
            found["unsure"] += squares([np.sqrt(off - 1)[..., None] * a for a in vectors])
        return found | {
            "cross": dot(*d) if sign is None else sign * found["gap"][0],
            "energy": dot(*g) if sign is None else sign * found["gradient"][0],
            "stiffness": np.broadcast_to(trace * off, at.shape) @ weights,
            "condition": np.sqrt(trace * inverse_trace).max(axis=1),
        }

    lower = body.shape.simplex - body.axisymmetric
    degree = 2 * max(max(pair.flux.degree, pair.temperature.degree - lower) for pair in pairs)
    for batch in medium.batches:
        for part in integrate(batch, integrand, degree, medium.conductivity[batch.tag].cellwise, over_radius=True):
            cells, noise = part.batch.cells, allowance * part.values["condition"]
            gap, gradient, flux, unsure = map(part.high, ("gap", "gradient", "flux", "unsure"))
            eta = np.sqrt(gap * (1 + part.doubt) + unsure) + noise * (np.sqrt(gradient) + np.sqrt(flux))
            terms.gap[:, cells] += eta**2
            terms.cross[cells] += part.values["cross"]
            # By Schwarz's inequality, what pads the two norms pads their inner product.
            terms.cross_error[cells] += part.errors["cross"] + eta.prod(axis=0) - np.sqrt(gap).prod(axis=0)
            terms.base[cells] -= part.values["energy"]
            terms.error[cells] += (
                part.errors["energy"] + np.sqrt(unsure).prod(axis=0) + noise * np.sqrt(gradient).prod(axis=0)
            )
            terms.flux_energy[cells] += flux[0] * (1 + part.doubt + noise) + unsure[0]
            terms.stiffness[cells] = part.high("stiffness")
            terms.exact &= part.exact


class _Surface(NamedTuple):
    """One problem at points of the boundary. A name in ``_off`` bounds the error that rough data leave."""

    v: np.ndarray
    outflow: np.ndarray
    excess: np.ndarray  # v − T∞
    excess_off: np.ndarray
    g: np.ndarray
    g_off: np.ndarray
    loss: np.ndarray  # h(v − T∞) − g
    loss_off: np.ndarray
    noise: np.ndarray  # the rounding of the loss and the outflow

    @property
    def d(self) -> np.ndarray:
        return self.outflow - self.loss


def _surface(batch: Batch, at: Sample, film: Field, problem: Loaded, allowance: float) -> _Surface:
    (load, pair), shape = problem, batch.body.shape
    data = (film, load.ambient.get(batch.tag, ZERO), load.flux.get(batch.tag, ZERO))
    (h, h_off), (ambient, ambient_off), (g, g_off) = (batch.datum(item, at) for item in data)
    element = raviart_thomas(shape, pair.flux.degree)
    v = pair.temperature.values[batch.cells] @ lagrange(shape, pair.temperature.degree).values(at.points).T
    s = sides_of(element, pair.flux.values[batch.cells])[:, batch.facet] @ element.outflow(at.local).T / at.measure
    excess, blur = v - ambient, allowance * (np.abs(v) + np.abs(ambient))
    loss_off = times(h_off, np.abs(excess) + ambient_off) + times(np.abs(h), ambient_off) + g_off
    noise = np.abs(h) * blur + allowance * (np.abs(g) + np.abs(s))
    return _Surface(v, s, excess, ambient_off + blur, g, g_off + allowance * np.abs(g), h * excess - g, loss_off, noise)


def _resistances(operator: Operator, batch: Batch, at: Sample) -> tuple[np.ndarray, np.ndarray]:
    """Return a value for 1/h, and a bound on it that is no further from the true one; zero where h may vanish."""
    strong, at_sides = operator.convective[batch.cells, batch.facet, None], (batch.cells, batch.facet, None)
    nominal, floor = np.zeros((1, 1)), np.ones((1, 1))
    if operator.secant is not None:
        floor = operator.secant[0][at_sides]
    elif batch.tag in operator.film:
        film, off = operator.film[batch.tag].datum(batch, at)
        nominal, floor = 1 / film[..., 0, 0], film[..., 0, 0] / off
    return np.where(strong, nominal, 0.0), np.where(strong, 1 / floor, 0.0)


def add_sides(terms: Terms, operator: Operator, problems: Sequence[Loaded]) -> None:
    """Add the integrals over the boundary where the temperature is free. Collective.

    Where h is bounded away from zero, d is part of the gap. Elsewhere it is a leak, like a source that the flux misses.
    """
    body, allowance = operator.body, rounding(problems)

    def data(tag: int) -> list[Field]:
        h = operator.film[tag].entries[0] if tag in operator.film else ZERO
        return [h, *(part.get(tag, ZERO) for load, _ in problems for part in (load.ambient, load.flux))]

    def integrand(batch: Batch, at: Sample, weights: np.ndarray) -> dict[str, Any]:
        both = primal, adjoint = [_surface(batch, at, data(batch.tag)[0], p, allowance) for p in problems]
        nominal, ceiling = _resistances(operator, batch, at)
        weak = np.where(operator.convective[batch.cells, batch.facet, None], 0.0, 1.0)
        chi = (body.corners[batch.cells, :, 0] > 0) @ body.shape.hats(at.points).T if body.axisymmetric else 1.0
        d, off = np.array([p.d for p in both]), np.array([p.loss_off for p in both])
        size = np.abs(d) + off + [p.noise for p in both]
        densities = {
            "base": adjoint.g * primal.v - primal.loss * adjoint.excess,
            "base_off": times(primal.loss_off + primal.noise, np.abs(adjoint.excess) + adjoint.excess_off)
            + times(np.abs(primal.loss), adjoint.excess_off)
            + times(np.abs(primal.v), adjoint.g_off),
            "gap": times(size**2, ceiling),
            "cross": d[0] * d[1] * nominal,
            "cross_off": times(times(*size), ceiling) - np.abs(d[0] * d[1]) * nominal,
            "flux": times(primal.outflow**2, ceiling),
            "leak": d * weak,
            "leak_off": times(off, weak),
            "leak²": times(np.abs(d) + off, weak) ** 2 * at.measure / chi,
            "area": np.ones(at.shape),
        }
        return {name: (density * at.measure) @ weights for name, density in densities.items()}

    top = max(max(pair.temperature.degree, pair.flux.degree - 1) for _, pair in problems)
    for batch in operator.sides(operator.free_tags, data):
        degrees = [degree_of(body, [item]) for item in data(batch.tag)]
        exact = None not in degrees and degrees[0] == 0
        reach = max(top, *(d or 0 for d in degrees[1:])) + (degrees[0] or 0) + body.axisymmetric
        for part in integrate(batch, integrand, 2 * reach, exact, over_radius=batch.tag in operator.film):
            cells, gap = part.batch.cells, part.high("gap")
            terms.base[cells] += part.values["base"]
            terms.error[cells] += part.errors["base"] + part.high("base_off")
            terms.gap[:, cells] += gap * (1 + part.doubt)
            terms.cross[cells] += part.values["cross"]
            terms.cross_error[cells] += (
                part.errors["cross"] + part.high("cross_off") + times(part.doubt, np.sqrt(gap).prod(axis=0))
            )
            terms.flux_energy[cells] += part.high("flux") * (1 + part.doubt + allowance)
            terms.leak[:, cells] += part.values["leak"]
            terms.leak_error[:, cells] += part.errors["leak"] + part.high("leak_off")
            terms.leak_norm[:, cells] += np.sqrt(part.high("leak²"))
            terms.area[cells, batch.facet] = part.high("area")
            terms.exact &= part.exact
