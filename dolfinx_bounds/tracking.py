"""Following one goal through the steps of refinement, and knowing when to give up."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

from .check.certificate import Certificate
from .check.checker import Finding
from .problem.quantities import Goal

#: Refinement stops when this many steps together have not narrowed the interval by a tenth.
PATIENCE = 6


@dataclass(eq=False)
class Track:
    """A goal with its history, its narrowest finding, and the reason why it was given up, if it was."""

    goal: Goal
    history: list[dict[str, Any]] = field(default_factory=list)
    best: Finding | None = None
    notes: tuple[str, ...] = ()
    stopped: str | None = None
    done: bool = False
    #: What refinement can still gain, step by step.
    _slack: list[float] = field(default_factory=list)

    @property
    def open(self) -> bool:
        """Whether another step is wanted."""
        return not (self.done or self.stopped)

    def add(self, finding: Finding, notes: tuple[str, ...]) -> None:
        """Record a step. Collective."""
        outcome, target = finding.outcome, finding.target()
        self.history.append(finding.step())
        self.done = finding.converged()
        if self.done or self.best is None or finding.width <= self.best.width:
            self.best, self.notes = finding, notes
        if self.done:
            return
        # An a priori upper side does not move, but the lower side may still meet the goal or break a limit.
        fixed, limits = outcome.fixed_width, (self.goal.at_most, self.goal.at_least)
        self._slack.append(outcome.estimate - outcome.lower if math.isinf(fixed) else finding.width - fixed)
        slack = self._slack
        hopeful = fixed < target < math.inf or any(
            limit is not None and outcome.lower <= limit < outcome.estimate for limit in limits
        )
        if outcome.shares is None:
            self.stopped = "Refinement cannot narrow this interval."
        elif fixed and not hopeful and slack[-1] <= 0.1 * fixed:
            self.stopped = "The a priori bound limits this interval, and refinement cannot lower it."
        elif len(slack) > PATIENCE and not min(slack[-PATIENCE:]) < 0.9 * min(slack[:-PATIENCE]):
            self.stopped = "Refinement stopped because the interval no longer narrows, as near rounding."

    def certificate(self) -> Certificate:
        """Return the certificate of the best finding. Collective."""
        assert self.best is not None
        return self.best.certificate(self.history, (*self.notes, *filter(None, [self.stopped])))
