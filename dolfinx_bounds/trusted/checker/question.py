"""How a quantity becomes an adjoint load, and a bracket becomes its interval.

There are three steps, since a solver works between them. A ``Question`` says which system the temperature witness
belongs to. Given that witness, a ``Functional`` says which adjoint load the others belong to. Given all the
``Witnesses``, ``decide`` applies the bracket.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ...errors import InadmissibleError, InputError
from ..discrete.model import Load
from ..problem.heat_problem import HeatProblem, body_of, statement_of
from .bracket import Bracket, bracket
from .envelope import Envelope, envelope_of
from .interval import Interval
from .linearisation import Linearisation
from .network import grounding
from .several_laws import SeveralLaws
from .system import System
from .witness import Pair, Witness

#: An interval with this relative width needs no reason for being no narrower. It only steers.
NEGLIGIBLE = 1e-11


@dataclass(frozen=True)
class Witnesses:
    """All the witnesses of one bound.

    Attributes:
        temperature: ω for the question's system.
        flux: The flux for it.
        adjoint: A pair for the adjoint load, where the primal pair does not serve.
        barrier: (cells,). The y of theory, lemma 11.
        supersolution: (monomials,). The coefficients of the Ψ of theory, theorem 5.
        envelope: The pair (ψ, τ) of theory, theorem 6.
        gauge: The pair (Y, τ) of theory, theorem 8.
    """

    temperature: Witness
    flux: Witness | None = None
    adjoint: Pair | None = None
    barrier: np.ndarray | None = None
    supersolution: np.ndarray | None = None
    envelope: Pair | None = None
    gauge: Pair | None = None


@dataclass(frozen=True)
class Pointwise:
    """What the envelope does for a quantity that is the temperature somewhere.

    It is wanted if the interval without it has an infinite ``full_width``.

    Attributes:
        depths: (cells,). By how much an error in each cell would have to exceed others to matter. It only steers.
        narrowed: Gives the interval with the envelope, from that without it, and from the part that each cell has in
            the envelope. Those parts only steer.
        at: Where the extreme of the witness lies, if the quantity is an extreme.
    """

    depths: np.ndarray
    narrowed: Callable[[Interval, Envelope, np.ndarray], Interval]
    at: tuple[float, ...] | None = None


@dataclass(frozen=True)
class Functional:
    """A quantity in terms of the B of theory, theorem 1.

    Attributes:
        adjoint: The adjoint load; ±1 if that is the primal load with this sign; ``None`` if none is needed.
        conclude: Gives the interval from the bracket for B, which is ``None`` exactly if the adjoint is.
        weights: (cells,). The weights μ of lemma 13b that a barrier is wanted for, if one is.
        level: See ``bracket``.
        pointwise: How the envelope helps, if it does.
    """

    adjoint: Load | float | None
    conclude: Callable[[Bracket | None, Witnesses], Interval] = field(repr=False)
    weights: np.ndarray | None = None
    level: float | None = 0.0
    pointwise: Pointwise | None = None

    @property
    def at(self) -> tuple[float, ...] | None:
        """Where the extreme of the witness lies, if the quantity is an extreme."""
        return None if self.pointwise is None else self.pointwise.at

    @classmethod
    def settled(cls, interval: Interval) -> Functional:
        """Return a functional whose answer is known already."""
        return cls(None, lambda found, witnesses: interval)

    def then(self, change: Callable[[Interval], Interval]) -> Functional:
        """Return this functional with a further step applied to its interval."""
        return replace(self, conclude=lambda found, witnesses: change(self.conclude(found, witnesses)))


@dataclass(frozen=True)
class Question:
    """A quantity of one problem.

    Attributes:
        system: The problem that the primal witnesses belong to.
        unit: The unit of the quantity.
        functional: Gives the rest once the temperature is known.
        is_temperature: Whether a relative tolerance refers to the spread of temperature.
        psi_degree: The degree of a Ψ that would help, or 0.
    """

    system: System
    unit: str
    functional: Callable[[Linearisation], Functional]
    is_temperature: bool = False
    psi_degree: int = 0


def temperature_unit(problem: HeatProblem) -> str:
    """Return the unit of a temperature."""
    return "°C" if problem.temperature_unit == "C" else "K"


def integral_unit(problem: HeatProblem, whole: str, per_depth: str) -> str:
    """Return the unit of an integral over the body or its boundary, which for a planar body is per depth."""
    return whole if problem.axisymmetric or body_of(problem).dim == 3 else per_depth


def require_linear(problem: HeatProblem, what: str) -> None:
    """Refuse a quantity that a nonlinear problem does not have."""
    if not statement_of(problem).linear:
        raise InputError(f"{what} is defined for linear problems only, without k(T) or radiation. Ask for a heat flow.")


def decide(linearised: Linearisation, functional: Functional, witnesses: Witnesses) -> Interval:
    """Return the interval that the witnesses prove, or refuse them. Collective."""
    assumptions = tuple(linearised.notes)
    found = None
    reasons: tuple[str, ...] = ()
    if functional.adjoint is not None:
        if not linearised.sound:
            reason = (
                "No temperature is prescribed, and every boundary law may be flat somewhere on each facet, so nothing "
                "is proved to fix the level of the temperature."
            )
            return replace(Interval.unproved(math.nan, reason), assumptions=assumptions)
        found = _bracket(linearised, functional.adjoint, functional.level, witnesses)
        assumptions += found.assumptions
        reasons = found.reasons
    interval = functional.conclude(found, witnesses)
    return replace(_final(interval, reasons), assumptions=assumptions)


def narrowed(interval: Interval, pointwise: Pointwise, envelope: Envelope, parts: np.ndarray) -> Interval:
    """Return the interval that ``decide`` gave, narrowed by the envelope. Collective."""
    found = pointwise.narrowed(interval, envelope, parts)
    if found.upper - found.lower <= NEGLIGIBLE * abs(found.estimate):
        # The limits alone have settled it, so a missing envelope is not worth a word.
        found = replace(found, notes=())
    return replace(_final(found, ()), assumptions=interval.assumptions)


def several_laws(linearised: Linearisation, witnesses: Witnesses) -> SeveralLaws:
    """Return what gives the bracket for frozen laws. An envelope narrows the range of k in that. Collective."""
    frozen, key = linearised.frozen, (witnesses.flux, witnesses.envelope, witnesses.gauge)
    assert frozen is not None and witnesses.flux is not None
    if key not in linearised.laws:
        if witnesses.envelope is not None:
            envelope = envelope_of(linearised, witnesses.flux, witnesses.envelope, witnesses.gauge)
            frozen = frozen.knowing(envelope.reach(linearised.system), linearised.system.limits)
        linearised.laws[key] = SeveralLaws(frozen, linearised.operator, linearised.gauge(witnesses.gauge))
    return linearised.laws[key]


def _bracket(linearised: Linearisation, load: Load | float, level: float | None, witnesses: Witnesses) -> Bracket:
    """Return the bracket for an adjoint load, or for a sign that stands for one. Collective."""
    missing = "This quantity needs a flux, and a temperature and a flux for its adjoint problem."
    if witnesses.flux is None:
        raise InadmissibleError(missing)
    primal = (linearised.load, Pair(linearised.temperature, witnesses.flux))
    adjoint: tuple[Load, Pair] | float
    if not isinstance(load, Load):
        adjoint = load
    elif witnesses.adjoint is not None:
        adjoint = (load, witnesses.adjoint)
    else:
        raise InadmissibleError(missing)
    if linearised.frozen is not None:
        assert isinstance(adjoint, tuple)
        laws = several_laws(linearised, witnesses)
        return laws.bracket(primal, adjoint, linearised.secants, level, witnesses.barrier)
    ground = grounding(linearised.operator, witnesses.barrier)
    return bracket(linearised.operator, primal, adjoint, linearised.secants, level, ground)


def _final(interval: Interval, reasons: tuple[str, ...]) -> Interval:
    """Return an interval in which a lost end is open, an open side has a reason, and the estimate lies inside."""
    lower = -math.inf if math.isnan(interval.lower) else interval.lower
    upper = math.inf if math.isnan(interval.upper) else interval.upper
    if lower > upper:
        raise InadmissibleError(f"The bounds cross ({lower!r} > {upper!r}), so the problem has no solution.")
    # A reason stays although the maximum principle has closed the sides, since it explains their distance.
    notes = interval.notes or reasons
    if math.isinf(upper - lower) and not notes:
        notes = ("The numbers of this bound overflow, or a datum could not be bounded.",)
    estimate = interval.estimate
    if not math.isnan(estimate):
        estimate = min(max(estimate, lower), upper)
    return replace(interval, lower=float(lower), upper=float(upper), estimate=float(estimate), notes=notes)
