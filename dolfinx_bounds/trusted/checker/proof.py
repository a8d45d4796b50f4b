"""From a problem, a quantity and witnesses to a certificate."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ..parallel import numerics
from ..problem import quantities
from ..problem.heat_problem import HeatProblem, body_of, remarks_of, statement_of
from ..problem.quantities import Goal, Quantity
from ..problem.symbolic import broken_function
from .certificate import Certificate, HistoryStep, verdict
from .comparison import capped
from .envelope import Envelope, envelope_of
from .error_bars import error_bars
from .export import temperature_function
from .flows import conductance, heat_flow
from .interval import Interval
from .junctions import temperature_factor, transmittance
from .level import levelled
from .linearisation import Linearisation
from .means import mean_temperature
from .peak import extreme_temperature
from .point import point_temperature
from .question import Question, Witnesses, decide, narrowed
from .thermal_energy import effective_conductivity, thermal_energy


def ask(problem: HeatProblem, quantity: Quantity) -> Question:
    """Return the question that a quantity poses, or refuse it. Collective."""
    if not isinstance(problem, HeatProblem):
        raise InputError(f"The first argument must be a HeatProblem, not {problem!r:.80}.")
    question, level = _plain_question(problem, quantity), statement_of(problem).level
    if level is None or not question.is_temperature:
        return question
    return levelled(question, _plain_question(problem, level.of), float(level.temperature))


def _plain_question(problem: HeatProblem, quantity: Quantity) -> Question:
    match quantity:
        case quantities.HeatFlow():
            return heat_flow(problem, quantity)
        case quantities.Conductance():
            return conductance(problem, quantity)
        case quantities.ThermalEnergy():
            return thermal_energy(problem)
        case quantities.EffectiveConductivity():
            return effective_conductivity(problem, quantity)
        case quantities.MeanTemperature():
            return mean_temperature(problem, quantity)
        case quantities.PointTemperature():
            return point_temperature(problem, quantity)
        case quantities.MaxTemperature() | quantities.MinTemperature():
            return extreme_temperature(problem, quantity)
        case quantities.LinearTransmittance() | quantities.PointTransmittance():
            return transmittance(problem, quantity)
        case quantities.TemperatureFactor():
            return temperature_factor(problem, quantity)
        case quantities.Derived():
            raise InputError("A derived quantity has no witnesses of its own. Give it to certify.")
    raise InputError(f"{quantity!r} is not a quantity, such as HeatFlow(3) or MaxTemperature().")


class Bounded:
    """A goal with its interval."""

    problem: HeatProblem
    goal: Goal
    interval: Interval

    @property
    def width(self) -> float:
        """upper − lower."""
        return self.interval.upper - self.interval.lower

    @property
    def is_temperature(self) -> bool:
        """Whether ``rtol`` refers to the spread of temperature."""
        return False

    def _scale(self) -> float:
        """Return what ``rtol`` refers to: here the least size of the value."""
        return max(self.interval.lower, -self.interval.upper, 0.0)

    def target(self) -> float:
        """Return the width that the tolerance allows: infinite without one, the looser of two. Collective."""
        scale = self._scale()
        widths = []
        if self.goal.rtol:
            widths.append(self.goal.rtol * scale)
        if self.goal.atol:
            widths.append(self.goal.atol)
        return max(widths, default=math.inf)

    def converged(self) -> bool:
        """Return whether the tolerance is met and the limits are decided. Collective."""
        narrow = self.width <= self.target()
        return narrow and verdict(self.goal, self.interval.lower, self.interval.upper) != "open"


@dataclass(frozen=True)
class Proof(Bounded):
    """An interval with all that it came from."""

    problem: HeatProblem
    goal: Goal
    question: Question
    witnesses: Witnesses
    interval: Interval
    envelope: Envelope | None = None
    at: tuple[float, ...] | None = None

    @property
    def is_temperature(self) -> bool:
        """Whether ``rtol`` refers to the spread of temperature."""
        return self.question.is_temperature

    def _scale(self) -> float:
        """Return what ``rtol`` refers to: the spread of temperature, or the least size of the value. Collective."""
        if self.is_temperature:
            return float(np.ptp(self.question.system.temperature_span(self.witnesses.temperature)))
        return super()._scale()

    def step(self) -> HistoryStep:
        """Return this proof as a step of a history."""
        return HistoryStep(
            cells=body_of(self.problem).total,
            degree=self.witnesses.temperature.degree,
            lower=self.interval.lower,
            upper=self.interval.upper,
        )

    def certificate(
        self,
        history: list[HistoryStep] | None = None,
        notes: tuple[str, ...] = (),
        find_envelope: Callable[[Proof], Envelope | None] | None = None,
    ) -> Certificate:
        """Return the certificate. If it has no envelope and is asked for one, it uses the function. Collective."""

        @numerics()
        def bars() -> np.ndarray | None:
            envelope = self.envelope or (find_envelope and find_envelope(self))
            if not envelope:
                return None
            return error_bars(capped(self.question.system, self.witnesses.supersolution), envelope)

        body = body_of(self.problem)
        interval = self.interval
        omega = self.witnesses.temperature
        temperatures = self.question.system.transform.temperature(omega.values)  # (cells, nodes)
        shares = np.zeros(body.count) if interval.shares is None else interval.shares
        return Certificate(
            lower=interval.lower,
            upper=interval.upper,
            estimate=interval.estimate,
            unit=self.question.unit,
            grade="exact",
            converged=self.converged(),
            assumptions=[*interval.notes, *interval.assumptions, *remarks_of(self.problem), *notes],
            history=history or [self.step()],
            goal=self.goal,
            problem=self.problem,
            temperature=temperature_function(body, omega.degree, temperatures),
            gap=broken_function(body, 0, shares[:, None], "gap"),
            at=self.at,
            _witnesses=self.witnesses,
            _find_bars=bars if self.question.is_temperature else None,
        )


@numerics()
def recheck(problem: HeatProblem, goal: Goal, witnesses: Witnesses) -> Proof:
    """Return what stored witnesses prove. Collective."""
    question = ask(problem, goal.quantity)
    linearised = Linearisation(question.system, witnesses.temperature, witnesses.supersolution)
    functional = question.functional(linearised)
    pointwise, envelope = functional.pointwise, None
    interval = decide(linearised, functional, witnesses)
    if pointwise and witnesses.envelope and witnesses.flux:
        envelope = envelope_of(linearised, witnesses.flux, witnesses.envelope, witnesses.gauge)
        interval = narrowed(interval, pointwise, envelope, np.zeros(body_of(problem).count))
    return Proof(problem, goal, question, witnesses, interval, envelope, functional.at)
