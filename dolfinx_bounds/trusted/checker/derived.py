"""Formulas in other quantities, in interval arithmetic."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..fields.intervals import Range
from ..fields.tracing import over
from ..problem.heat_problem import HeatProblem, remarks_of
from ..problem.quantities import Derived, Goal, formula_of
from .certificate import Certificate, HistoryStep
from .interval import Interval
from .proof import Bounded

OPEN = "The formula is not bounded, or not defined, on the whole intervals of its outputs."


def image(quantity: Derived, parts: Mapping[str, Interval]) -> Interval:
    """Return the interval of a derived quantity, given that of each of its outputs. Theory, lemma 2a."""
    formula, own = formula_of(quantity), [parts[name] for name in quantity.outputs]
    with np.errstate(all="ignore"):
        bounds = over(formula, [Range(np.asarray(part.lower), np.asarray(part.upper)) for part in own])
        guess = over(formula, [Range.about(np.asarray(part.estimate)) for part in own])
        estimate = float((guess.lo + guess.hi) / 2)
    lower, upper = float(np.fmax(bounds.lo, -np.inf)), float(np.fmin(bounds.hi, np.inf))
    estimate = min(max(estimate, lower), upper) if math.isfinite(estimate) else math.nan
    assumptions = tuple(dict.fromkeys(note for part in own for note in part.assumptions))
    return Interval(lower, upper, estimate, notes=(OPEN,) * math.isinf(upper - lower), assumptions=assumptions)


@dataclass(frozen=True)
class DerivedProof(Bounded):
    """The interval of a derived quantity, with the problem of its first output."""

    problem: HeatProblem
    goal: Goal
    interval: Interval

    @classmethod
    def of(cls, goal: Goal, parts: Mapping[str, Bounded]) -> DerivedProof:
        """Return what the proofs of its outputs give."""
        assert isinstance(goal.quantity, Derived)
        interval = image(goal.quantity, {name: part.interval for name, part in parts.items()})
        return cls(next(iter(parts.values())).problem, goal, interval)

    def certificate(
        self, parts: Mapping[str, Certificate], history: list[HistoryStep], notes: tuple[str, ...] = ()
    ) -> Certificate:
        """Return the certificate, given those of its outputs."""
        assert isinstance(self.goal.quantity, Derived)
        interval, first = self.interval, next(iter(parts.values()))
        step = HistoryStep(cells=first.cells, degree=first.degree, lower=interval.lower, upper=interval.upper)
        return Certificate(
            lower=interval.lower,
            upper=interval.upper,
            estimate=interval.estimate,
            unit=self.goal.quantity.unit,
            grade="exact",
            converged=self.converged(),
            assumptions=[*interval.notes, *interval.assumptions, *remarks_of(self.problem), *notes],
            history=history or [step],
            goal=self.goal,
            problem=self.problem,
            temperature=None,
            gap=None,
            parts=dict(parts),
        )
