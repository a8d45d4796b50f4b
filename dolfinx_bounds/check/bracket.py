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
from ..discrete.elements import raviart_thomas
from ..discrete.fluxes import sides_of
from ..discrete.model import Load, Operator
from ..parallel import anywhere, largest, total
from ..problem.enclosure import times
from .leaks import add_sources
from .lifting import add_lifting
from .terms import Loaded, Terms, add_cells, add_sides
from .witness import Pair, Witness, admit_flux, admit_temperature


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


def _lifting_norm(
    terms: Terms, operator: Operator, lifting: np.ndarray, rest: float, remainder: Remainder | None
) -> tuple[float, np.ndarray]:
    """Return a bound on the energy norm of L and each cell's share in its square. ``rest`` bounds the other errors."""
    body, weight = operator.body, operator.body.dim * terms.stiffness
    # In 2D, L vanishes on the rest of the boundary.
    reaches = body.dim == 3 and anywhere(body.comm, times(lifting, terms.area.sum(axis=1)))
    if reaches:
        film = operator.film_limits[1] if remainder is None else remainder.steepest(100 * largest(body.comm, lifting))
        weight = weight + times(film, terms.area).sum(axis=1)
    shares = times(lifting**2, weight)
    norm = float(np.sqrt(total(body.comm, shares)))
    # Where the error is beyond the reach of that bound on the slope, L is below a hundredth of it.
    return norm + ((rest + norm) / 99 if reaches and remainder is not None else 0.0), shares


def bracket(
    operator: Operator,
    primal: Loaded,
    adjoint: Loaded | float,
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
    pair = Pair(primal[1].temperature, flux)
    if isinstance(adjoint, tuple):
        sign, load = None, adjoint[0]
        flux, dual_scale = admit_flux(operator, adjoint[1].flux, "adjoint flux")
        dual = Pair(admit_temperature(operator, load, adjoint[1].temperature, 0.0, "adjoint temperature"), flux)
    else:
        sign, load, dual_scale = adjoint, primal[0] if adjoint > 0 else primal[0].scaled(-1.0), scale
        dual = Pair(pair.temperature.scaled(sign), flux.scaled(sign))
    problems, terms = [(primal[0], pair), (load, dual)], Terms.zeros(*body.facets.shape)
    add_cells(terms, operator, problems, sign)
    add_sides(terms, operator, problems)

    eta, shares = np.sqrt([total(comm, part) for part in terms.gap]), terms.gap.copy()
    misfit, leaks, mismatches = np.zeros((3, 2))
    for i, other, size, name in ((0, dual, scale, "flux"), (1, pair, dual_scale, "adjoint flux")):
        test = other.temperature.scaled(1.0, -level) if i and level else other.temperature
        misfit[i], share, leaks[i] = add_sources(terms, operator, i, problems[i], test, size, name)
        shares[i] += share
        if (lifting := add_lifting(terms, operator, problems[i], other.flux)) is not None:
            norm, share = _lifting_norm(terms, operator, lifting, eta[i] + misfit[i], remainder)
            misfit[i], shares[i], mismatches[i] = misfit[i] + norm, shares[i] + share, largest(comm, lifting, 0.0)
    error = float(eta[0] + misfit[0])
    if remainder is not None:
        extra, share = remainder.adjoint_misfit(load, dual.temperature, terms.area, error)
        misfit[1], shares[1] = misfit[1] + extra, shares[1] + share

    outflow = np.abs(sides_of(raviart_thomas(body.shape, dual.flux.degree), dual.flux.values)[body.exterior])
    base, cross = total(comm, terms.base), total(comm, terms.cross)
    base_error = total(comm, terms.error + 32 * EPS * np.abs(terms.base)) + noise * total(comm, outflow)
    # The paths of the leaks end on the boundary, where the error is not zero but the mismatch.
    base_error += float(times(leaks, mismatches[::-1]).sum())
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
        pair,
    )
