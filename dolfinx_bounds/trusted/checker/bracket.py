"""The one theorem behind every bound. Theory, theorem 1.

Let u solve the primal problem, with outflow s, and take any adjoint load (q*, g*, T∞*, z_D). The quantity is

    B = ∫q*u dV + ∫(g*u + s·T∞*) dA + ∫s·z_D dA.

The witnesses of the two problems give a value B₀, and the gaps η² and η*². What they miss of the data is a leak ℓ and
a lifting L for each problem, whose norms add up to the misfits o and o*. Then ‖u − v‖ ≤ η + o, and

    |B − B₀ − ½⟨d, d*⟩| ≤ ½ηη* + ηo* + η*o + oo* + |ℓ(L*)| + |ℓ*(L)|.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..aliases import Comm
from ..discrete.integrals import SUM_ROUNDING
from ..discrete.model import Load, Operator
from ..fields.intervals import EPS, TINY, times
from ..parallel import largest, total
from .cells import add_cells
from .leaks import bound_leak
from .lifting import add_lifting, lifting_norm
from .sides import add_sides, film_areas
from .source import add_source
from .terms import Problem, Terms
from .witness import Pair, Witness, admit_flux, admit_temperature

#: The relative rounding of the radius, which is made of products and sums of positive numbers. Theory, section 10.
POSITIVE_ROUNDING = 1e-9
#: The rounding of the centre, relative to B₀. Theory, section 10.
CENTRE_ROUNDING = 2 * EPS


class Remainder(Protocol):
    """What a linearised boundary law adds. Theory, theorem 3."""

    def steepest(self, reach: float) -> np.ndarray:
        """Return a bound on the law's secant slope S, (cells, facets), for errors up to ``reach``."""

    def adjoint_misfit(
        self, load: Load, temperature: Witness, area: np.ndarray, error: float
    ) -> tuple[float, np.ndarray]:
        """Return what is added to the radius, and the share of each cell in it."""


class Perturbation(NamedTuple):
    """What freezing each material's own law leaves out. Theory, theorem 8.

    Attributes:
        error: A bound on the energy norm of u − v.
        true_error: The same in the norm of the true conductivity.
        flux: A bound on the norm of F.
        converges: Whether these fall with the gap. It only steers.
    """

    error: float
    true_error: float
    flux: float
    converges: bool


@dataclass(frozen=True)
class Bracket:
    """An interval for B, and the parts of it that some quantities can use to do better.

    Attributes:
        centre: B₀ + ½⟨d, d*⟩.
        radius: B is no further from the centre.
        base: B₀.
        base_error: A bound on its error, plus |ℓ(L*)| + |ℓ*(L)|.
        error: A bound on the energy norm of u − v.
        errors: The share of each cell in its square. It only steers.
        mismatch: A bound on |L|, for the primal problem.
        lifted: A bound on the energy norm of L.
        flux_energy: No less than D(σ, σ).
        leak: No less than the integral of the size of the primal leak, m of theorem 2.
        shares: The part of each cell in the width. It only steers.
        reasons: Why the radius is infinite, if it is.
        assumptions: What could not be proved of the data.
        pair: The primal witnesses as they were measured.
        perturbation: That of frozen laws, if there are any.
    """

    centre: float
    radius: float
    base: float
    base_error: float
    error: float
    errors: np.ndarray
    mismatch: float
    lifted: float
    flux_energy: float
    leak: float
    shares: np.ndarray
    reasons: tuple[str, ...]
    assumptions: tuple[str, ...]
    pair: Pair
    perturbation: Perturbation | None = None


@dataclass(frozen=True)
class _Errors:
    """Bounds on how far the witnesses of one problem are from solving it.

    Attributes:
        eta: On η.
        misfit: On o.
        leak: On the integral of the size of the leak.
        mismatch: On |L|.
        lifted: On ‖L‖.
        shares: About the part of each cell in (η + o)², (cells,). It only steers.
    """

    eta: float
    misfit: float
    leak: float
    mismatch: float
    lifted: float
    shares: np.ndarray


def bracket(
    operator: Operator,
    primal: tuple[Load, Pair],
    adjoint: tuple[Load, Pair] | float,
    remainder: Remainder | None = None,
    level: float | None = 0.0,
    grounding: np.ndarray | None = None,
    perturb: Callable[[float, float, float], Perturbation] | None = None,
) -> Bracket:
    """Return an interval that holds B, or refuse a witness. Collective.

    Args:
        operator: The operator of both problems.
        primal: The load and its witnesses; the temperature has been admitted.
        adjoint: The same for the adjoint, or ±1 if that is the primal with this sign.
        remainder: The nonlinear part of the boundary law, if there is one.
        level: B is to have ∫q*(u − level), which is less sensitive to the integration of q*. With ``None`` it has
            u − v in the place of u in the terms with q* and g*.
        grounding: Positive numbers, (cells,), with Σ grounding·ē² ≤ ‖e‖², if any are known. Theory, lemma 11 (2).
        perturb: For frozen laws, gives what they leave out from η + o, ‖L‖ and |L|. Then ∫F·∇z is added to B.
    """
    body = operator.body
    comm = body.comm

    # The hypotheses: continuous temperatures, and fluxes with continuous normal components.
    primal_problem = _admit_primal(operator, *primal)
    if isinstance(adjoint, tuple):
        sign = None
        adjoint_problem = _admit_adjoint(operator, *adjoint)
    else:
        sign = adjoint
        adjoint_problem = _multiple(primal_problem, sign)
    problems = (primal_problem, adjoint_problem)
    v = primal_problem.pair.temperature
    z = adjoint_problem.pair.temperature

    # B₀, ⟨d, d*⟩, and the gap and the misfit of each problem.
    terms = Terms.zeros(body.count)
    add_cells(terms, operator.medium, [problem.pair for problem in problems], sign)
    add_sides(terms, operator, [(problem.load, problem.pair) for problem in problems], from_witness=level is None)
    steepest = None if remainder is None else remainder.steepest
    if remainder is not None and perturb is not None:
        # Lemma 10b needs theorem 1's own bound on the error. A bound on S for every error does without it.
        steepest = lambda reach: remainder.steepest(np.inf)  # noqa: E731
    of_primal = _add_data(terms, operator, primal_problem, adjoint_problem, z, steepest, grounding)
    of_adjoint = _add_data(terms, operator, adjoint_problem, primal_problem, _above(v, level), steepest, grounding)

    # ‖u − v‖ ≤ η + o, by theorem 1; and from that, what theorem 3 adds.
    error = float(of_primal.eta + of_primal.misfit) * (1 + POSITIVE_ROUNDING)
    perturbation = None if perturb is None else perturb(error, of_primal.lifted, of_primal.mismatch)
    if perturbation is not None:
        error = perturbation.error
    nonlinear, nonlinear_shares = _nonlinear_term(terms, operator, adjoint_problem, remainder, error)

    base = total(comm, terms.base)
    cross = total(comm, terms.cross)
    base_error = total(comm, terms.base_error + SUM_ROUNDING * np.abs(terms.base))
    # |ℓ(L*)| + |ℓ*(L)|, by lemma 11b.
    base_error += float(times(of_primal.leak, of_adjoint.mismatch) + times(of_adjoint.leak, of_primal.mismatch))

    # The rest of the right-hand side of theorem 1.
    cross_error = total(comm, terms.cross_error)
    gap_by_gap = float(times(of_primal.eta, of_adjoint.eta))
    gap_by_misfit = times(of_primal.eta, of_adjoint.misfit) + times(of_adjoint.eta, of_primal.misfit)
    misfit_by_misfit = times(of_primal.misfit, of_adjoint.misfit)
    radius = base_error + (cross_error + gap_by_gap) / 2 + nonlinear
    radius += float(gap_by_misfit + misfit_by_misfit)
    if perturbation is not None:
        # Theory, theorem 9.
        radius += float(times(perturbation.flux, of_adjoint.eta + of_adjoint.misfit))
    radius = radius * (1 + POSITIVE_ROUNDING) + CENTRE_ROUNDING * abs(base)
    if not np.isfinite(base + cross) or np.isnan(radius):
        base = cross = 0.0
        base_error = radius = np.inf

    shares = _shares(comm, terms, of_primal.shares, of_adjoint.shares, nonlinear, nonlinear_shares)
    return Bracket(
        centre=base + cross / 2,
        radius=radius,
        base=base,
        base_error=base_error,
        error=error,
        errors=of_primal.shares,
        mismatch=of_primal.mismatch,
        lifted=of_primal.lifted,
        flux_energy=total(comm, terms.flux_energy) * (1 + SUM_ROUNDING),
        leak=of_primal.leak,
        shares=shares,
        reasons=tuple(terms.reasons[:1]),
        assumptions=tuple(terms.assumptions),
        pair=primal_problem.pair,
        perturbation=perturbation,
    )


def _admit_primal(operator: Operator, load: Load, pair: Pair) -> Problem:
    """Return the primal problem, or refuse its flux. Its temperature has been admitted. Collective."""
    flux, scale = admit_flux(operator, pair, "flux")
    return Problem(load, Pair(pair.temperature, flux), scale, is_adjoint=False)


def _admit_adjoint(operator: Operator, load: Load, pair: Pair) -> Problem:
    """Return the adjoint problem, or refuse a witness. Collective."""
    z = admit_temperature(operator, load, pair.temperature, 0.0, "adjoint temperature")
    flux, scale = admit_flux(operator, Pair(z, pair.flux), "adjoint flux")
    return Problem(load, Pair(z, flux), scale, is_adjoint=True)


def _multiple(primal: Problem, sign: float) -> Problem:
    """Return the adjoint problem that is ±1 times the primal."""
    load = primal.load if sign > 0 else primal.load.scaled(-1.0)
    pair = Pair(primal.pair.temperature.scaled(sign), primal.pair.flux.scaled(sign))
    return Problem(load, pair, primal.flux_scale, is_adjoint=True)


def _above(v: Witness, level: float | None) -> Witness | None:
    """Return what q* multiplies in B₀: v − level, or nothing if B counts from v itself."""
    if level is None:
        return None
    return v.scaled(1.0, -level) if level else v


def _add_data(
    terms: Terms,
    operator: Operator,
    problem: Problem,
    other: Problem,
    test: Witness | None,
    steepest: Callable[[float], np.ndarray] | None,
    grounding: np.ndarray | None,
) -> _Errors:
    """Add a problem's ∫q·test and ∫s*δ to B₀, and bound what its witnesses miss. Collective.

    The gaps must be complete. ``other`` is the other one of the two problems, whose outflow is s*.
    """
    comm = operator.body.comm
    own = terms.of(problem)
    eta = own.eta(comm)

    # The projection of q is compared with div σ, and integrated against the other temperature.
    degree = max(problem.pair.flux.degree - 1, other.pair.temperature.degree)
    source = add_source(terms, operator, problem, test, degree, grounding)
    leak = bound_leak(terms, operator, problem, source, degree, grounding)

    lifting = add_lifting(terms, operator, problem, other.pair.flux)
    lifted, lifting_shares = lifting_norm(terms, operator, problem, lifting, eta + leak.norm, steepest)
    return _Errors(
        eta=eta,
        misfit=leak.norm + lifted,
        leak=leak.size,
        mismatch=largest(comm, lifting.of_constants + lifting.of_formulas, 0.0),
        lifted=lifted,
        shares=own.gap + (leak.shares + lifting_shares),
    )


def _nonlinear_term(
    terms: Terms, operator: Operator, adjoint: Problem, remainder: Remainder | None, error: float
) -> tuple[float, np.ndarray]:
    """Bound the term |∫(H − S)e(z − T∞*)| of theorem 3, given ‖e‖ ≤ error; and give each cell's share. Collective."""
    body = operator.body
    if remainder is None:
        return 0.0, np.zeros(body.count)
    term, shares = remainder.adjoint_misfit(adjoint.load, adjoint.pair.temperature, film_areas(operator), error)
    if error < np.inf:
        reason = "The heat loss near {where} could not be bounded for every temperature that may occur."
        terms.blame(body, shares, reason)
    return term, shares


def _shares(
    comm: Comm, terms: Terms, primal: np.ndarray, adjoint: np.ndarray, nonlinear: float, nonlinear_shares: np.ndarray
) -> np.ndarray:
    """Return about the part of each cell in the width, from its parts in (η + o)² and (η* + o*)². Collective.

    It only steers.
    """
    primal_norm = np.sqrt(total(comm, primal))
    adjoint_norm = np.sqrt(total(comm, adjoint))
    widths = np.zeros(len(primal))
    if primal_norm > 0 and adjoint_norm > 0:
        # With this ratio, the parts add up to the product of the two norms.
        ratio = adjoint_norm / primal_norm if max(primal_norm, adjoint_norm) < np.inf else 1.0
        widths = (ratio * primal + adjoint / ratio) / 2
    if 0 < nonlinear < np.inf:
        # That term falls with the error as much as with its own factors.
        by_error = 2 * nonlinear - total(comm, nonlinear_shares)
        nonlinear_shares = nonlinear_shares + primal * by_error / max(primal_norm**2, TINY)
    return np.nan_to_num(widths + 2 * terms.base_error + nonlinear_shares, nan=np.inf, posinf=np.inf)
