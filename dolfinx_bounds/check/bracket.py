"""The one theorem behind every bound.

Let u solve the primal problem, with outflow s, and take any adjoint load (q*, g*, T∞*, z_D). Then

    B = ∫q*u dV + ∫(g*u + s·T∞*) dA + ∫s·z_D dA  =  base + a(u − v, z − z_h),

where ``base`` needs only the two temperature witnesses. The two errors are the projections of d and d* on
gradients, up to parts of norm at most o and o* that come from data which the fluxes do not match. So

    |B − base − ½⟨d, d*⟩| ≤ ½ηη* + ηo* + η*o + oo*.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..discrete.body import EPS
from ..discrete.elements import lagrange, raviart_thomas
from ..discrete.fluxes import sides_of
from ..discrete.model import Load, Operator
from ..discrete.sources import source_of
from ..errors import InadmissibleError, InputError
from ..parallel import anywhere, largest, refuse_where, total
from ..problem.enclosure import times
from .lifting import add_lifting, largest_value
from .terms import Side, Terms, add_cells, add_sides, rounding
from .witness import TOLERANCE, Pair, Witness, admit_flux, admit_temperature


class Remainder(Protocol):
    """What a linearised boundary law adds; see ``nonlinear``."""

    def steepest(self, reach: float) -> np.ndarray:
        """Return a bound on the law's slope on each side, for errors up to ``reach``."""

    def adjoint_misfit(
        self, load: Load, temperature: Witness, area: np.ndarray, error: float
    ) -> tuple[float, np.ndarray]:
        """Return what is added to o*, and the share of each cell in its square."""


@dataclass(frozen=True)
class Bracket:
    """An interval for B, and the parts of it that some quantities can use to do better.

    Attributes:
        centre: base + ½⟨d, d*⟩.
        radius: B is no further from the centre.
        base: The value from the two temperatures.
        base_error: Its error.
        error: A bound on the energy norm of u − v.
        errors: The share of each cell in its square.
        mismatch: A bound on |u − v| where the temperature is prescribed.
        flux_energy: No less than D(σ, σ).
        leak: No less than the integral of |div σ − q|, and of the like on the boundary.
        shares: The part of each cell in the width.
        exact: Whether no error was estimated.
        pair: The primal witnesses as they were measured.
    """

    centre: float
    radius: float
    base: float
    base_error: float
    error: float
    errors: np.ndarray
    mismatch: float
    flux_energy: float
    leak: float
    shares: np.ndarray
    exact: bool
    pair: Pair


def poincare(operator: Operator) -> tuple[np.ndarray, np.ndarray]:
    """Return by cell the constants of ‖e − ē‖ ≤ C‖∇̂e‖ on the reference cell and on one of its facets.

    Away from the axis the first is Payne and Weinberger's diameter/π, and the second follows from it by
    the divergence theorem. Next to the axis both hold with the weight χ; docs/theory.md derives them.
    """
    near = operator.body.pattern > 0
    return np.where(near, 1.38, np.sqrt(2) / np.pi), np.sqrt(np.where(near, 19.0, 2.0))


def _misfit(
    terms: Terms, operator: Operator, index: int, side: Side, test: Witness, scale: float, name: str
) -> tuple[float, np.ndarray, float]:
    """Add ∫q·test to the terms. Return o, the share of each cell in its square, and the total leak."""
    body, medium, (load, pair) = operator.body, operator.medium, side
    comm, root = body.comm, np.sqrt(body.shape.volume)
    element = raviart_thomas(body.shape, pair.flux.degree)
    degree = max(element.degree - 1, test.degree)
    source = source_of(medium, load, degree)
    residual = -pair.flux.values @ element.divergence(degree if source else element.degree - 1)
    rest, slack, rippled = np.zeros((3, body.count))
    if source is not None:
        residual += source.moments
        rest, slack, rippled = source.rest, source.slack, np.linalg.norm(source.moments[:, 1:], axis=1)
        moments = test.values @ lagrange(body.shape, test.degree).moments(degree)
        terms.base += np.einsum("ci,ci->c", source.moments, moments)
        size = slack + rounding([side]) * np.abs(source.moments).sum(axis=1)
        terms.error += times(size, largest_value(operator, test))
        terms.exact &= source.exact
        scale = max(scale, largest(comm, np.abs(source.moments[:, 0]), 0.0))
    net, unsure = residual[:, 0] * root + terms.leak[index], slack + terms.leak_error[index]
    inside, outside = np.linalg.norm(residual[:, 1:], axis=1) + rest, terms.leak_norm[index]
    _refuse_leaks(operator, side, residual[:, 0] * root, net, unsure, inside - 2 * (rippled + rest), scale, name)
    leak = total(comm, np.abs(net) + unsure + inside + outside + np.abs(terms.leak[index]))

    # What is no larger than the rounding of the coefficients goes to the allowance for rounding.
    noise = 4 * rounding([side]) * scale
    net = np.abs(net) + unsure
    terms.error += sum(np.minimum(part, noise) for part in (net, inside, outside)) * np.abs(test.values).max(axis=1)
    net, inside, outside = (np.where(part <= noise, 0.0, part) for part in (net, inside, outside))
    if not anywhere(comm, net + inside + outside):
        return 0.0, np.zeros(body.count), leak
    in_cell, on_facet = poincare(operator)
    shares = times(medium.resistivity, (in_cell * inside + on_facet * outside) ** 2)
    length = operator.paths.length * (np.inf if anywhere(comm, np.isinf(medium.link)) else 1.0)
    carried = times(net, np.sqrt(length))
    carried_total = total(comm, carried)
    return np.sqrt(total(comm, shares)) + carried_total, shares + times(carried, carried_total), leak


def _refuse_leaks(
    operator: Operator,
    side: Side,
    inner: np.ndarray,
    net: np.ndarray,
    unsure: np.ndarray,
    ripple: np.ndarray,
    scale: float,
    name: str,
) -> None:
    """Refuse a flux that is out of balance by more than the data's own uncertainty explains."""
    body, (load, pair) = operator.body, side
    comm, tolerance = body.comm, 10 * TOLERANCE * scale + 4 * unsure
    roots = operator.paths.exit < 0
    if anywhere(comm, roots):
        allowed = 1e-10 * total(comm, np.abs(pair.flux.values)) + total(comm, unsure)
        message = (
            "The prescribed fluxes and sources of the piece at {where} do not balance, and nothing else can "
            "carry heat away, so there is no steady state."
        )
        refuse_where(comm, roots & (np.abs(net) > allowed), body.centres, message, InputError)
        tolerance = np.where(roots, np.inf, tolerance)
    start = f"The {name} is inadmissible: "
    message = start + "its divergence is not the source in the cell at {where}."
    refuse_where(comm, np.maximum(np.abs(inner), ripple) > tolerance, body.centres, message, InadmissibleError)
    message = start + "its normal component is not the prescribed heat flux on the boundary near {where}."
    refuse_where(comm, np.abs(net - inner) > tolerance, body.centres, message, InadmissibleError)
    label = operator.medium.label
    active = [*operator.fixed, *operator.film, *(tag for tag, item in load.flux.items() if item.value != 0)]
    insulated = np.flatnonzero(body.exterior & ~np.isin(label, active))
    traces = sides_of(raviart_thomas(body.shape, pair.flux.degree), pair.flux.values)
    bad = np.abs(traces[np.divmod(insulated, label.shape[1])]).max(axis=1) > 10 * TOLERANCE * scale
    message = start + "its normal component is not zero on the insulated boundary at {where}."
    refuse_where(comm, bad, lambda i: body.side_centres(insulated[i]), message, InadmissibleError)


def bracket(
    operator: Operator,
    primal: Side,
    adjoint: Side | float,
    noise: float = 0.0,
    remainder: Remainder | None = None,
    level: float = 0.0,
) -> Bracket:
    """Return an interval that holds B, or refuse a witness. Collective.

    Args:
        operator: The operator of both problems.
        primal: The load and its witnesses; the temperature has been admitted.
        adjoint: The same for the adjoint, or ±1 if that is the primal with this sign.
        noise: How far rounding may have moved the given temperatures.
        remainder: The nonlinear part of the boundary law, if there is one.
        level: B is to have ∫q*(u − level), which is less sensitive to the integration of q*.
    """
    body, comm = operator.body, operator.body.comm
    flux, scale = admit_flux(operator, primal[1].flux, "flux")
    sides, scales = [(primal[0], Pair(primal[1].temperature, flux))], [scale]
    if isinstance(adjoint, tuple):
        sign, (load, pair) = 1.0, adjoint
        flux, scale = admit_flux(operator, pair.flux, "adjoint flux")
        sides.append(
            (
                load,
                Pair(admit_temperature(operator, load, pair.temperature, 0.0, "adjoint temperature"), flux),
            )
        )
        scales.append(scale)
    else:
        sign, load = adjoint, primal[0].scaled(adjoint)
    terms = Terms.zeros(*body.facets.shape)
    add_cells(terms, operator, sides, sign)
    add_sides(terms, operator, sides, load, sign)

    eta = np.sqrt([total(comm, part) for part in terms.gap])
    misfit, shares, leaks, mismatches = np.zeros(2), terms.gap.copy(), [], []
    for i, side in enumerate(sides):
        # Where the adjoint mirrors the primal, it adds the same to ``base`` once more.
        other = sides[-1 - i][1]
        test = other.temperature.scaled(1.0, -level) if i and level else other.temperature
        before = terms.base.copy(), terms.error.copy()
        misfit[i], share, leak = _misfit(terms, operator, i, side, test, scales[i], ("flux", "adjoint flux")[i])
        lifting = add_lifting(terms, operator, side, other.flux)
        if len(sides) == 1:
            terms.base = before[0] + 2 * sign * (terms.base - before[0])
            terms.error = 2 * terms.error - np.where(np.isfinite(before[1]), before[1], 0.0)
        shares[i] += share
        leaks.append(leak)
        mismatches.append(0.0 if lifting is None else largest(comm, lifting, 0.0))
        if lifting is not None:
            weight = body.dim * terms.stiffness
            if body.dim == 3:
                film = operator.film_limits[1] if remainder is None else remainder.steepest(100 * mismatches[i])
                weight = weight + times(film, terms.area).sum(axis=1)
            share = times(lifting**2, weight)
            shares[i] += share
            misfit[i] += np.sqrt(total(comm, share))
            if body.dim == 3 and remainder is not None and anywhere(comm, times(lifting, terms.area.sum(axis=1))):
                # Where the error exceeds the reach, L is below a hundredth of it.
                misfit[i] += (eta[i] + misfit[i]) / 99
    if len(sides) == 1:
        misfit[1], shares[1] = misfit[0], shares[0]
    error = float(eta[0] + misfit[0])
    if remainder is not None:
        extra, share = remainder.adjoint_misfit(load, sides[-1][1].temperature, terms.area, error)
        misfit[1] += extra
        shares[1] += share

    last = sides[-1][1].flux
    outflow = np.abs(sides_of(raviart_thomas(body.shape, last.degree), last.values)[body.exterior])
    base, cross = total(comm, terms.base), total(comm, terms.cross)
    base_error = total(comm, terms.error + 32 * EPS * np.abs(terms.base)) + noise * total(comm, outflow)
    base_error += float(times(leaks[0], mismatches[-1]) + times(leaks[-1], mismatches[0]))
    radius = base_error + (total(comm, terms.cross_error) + float(times(*eta))) / 2
    radius += float(times(eta, misfit[::-1]).sum() + times(*misfit))
    radius *= 1 + 64 * EPS
    if not np.isfinite(base + cross) or np.isnan(radius):
        base, cross, base_error, radius = 0.0, 0.0, np.inf, np.inf

    norms = np.sqrt([total(comm, part) for part in shares])
    ratio = norms[1] / norms[0] if 0 < norms.min() and norms.max() < np.inf else float(norms.min() > 0)
    widths = (ratio * shares[0] + shares[1] / ratio) / 2 if ratio else np.zeros(body.count)
    return Bracket(
        base + cross / 2,
        radius,
        base,
        base_error,
        error,
        shares[0],
        mismatches[0],
        total(comm, terms.flux_energy),
        leaks[0],
        np.nan_to_num(widths + 2 * terms.error, nan=np.inf, posinf=np.inf),
        not anywhere(comm, not terms.exact),
        sides[0][1],
    )
