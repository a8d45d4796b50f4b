"""Following one goal through the steps of refinement, and knowing when to give up."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from ..trusted.checker.certificate import Certificate, HistoryStep
from ..trusted.checker.envelope import Envelope
from ..trusted.checker.proof import Proof
from ..trusted.problem.quantities import Goal

#: Refinement stops when PATIENCE steps together have not brought the width down to PROGRESS of it. They only steer.
PATIENCE, PROGRESS = 6, 0.9
#: Fewer steps will do if they have made the mesh so many times as large. It only steers.
GROWTH = 6

NO_LONGER_NARROWS = (
    "Refinement stopped because the interval no longer narrows: as near rounding, which is coarser far from the "
    "origin, or when petsc_options keep the solvers from converging."
)
MAY_BE_ZERO = (
    "rtol is relative to the value, or for a temperature to the spread of temperature, and that may be zero here. "
    "Give an absolute tolerance, atol."
)


@dataclass(eq=False)
class Track:
    """A goal with its name, its history, its narrowest proof, and the reason why it was given up, if it was."""

    goal: Goal
    name: str
    history: list[HistoryStep] = field(default_factory=list)
    best: Proof | None = None
    notes: tuple[str, ...] = ()
    shape_notes: tuple[str, ...] = ()
    stopped: str | None = None
    done: bool = False
    #: The width that derived goals need of it.
    needed: float = math.inf
    #: What refinement can still gain, step by step.
    _slack: list[float] = field(default_factory=list)

    @property
    def open(self) -> bool:
        """Whether another step is wanted."""
        too_wide = self.best is None or self.best.width > self.needed
        return not self.stopped and (too_wide or not self.done)

    @property
    def aim(self) -> Goal:
        """The goal that steers refinement: its own, unless a derived one needs more. Collective."""
        if self.needed == math.inf or self.best is not None and self.best.target() <= self.needed:
            return self.goal
        return replace(self.goal, rtol=None, atol=self.needed)

    def restart(self) -> None:
        """Forget all steps, since the problem has changed."""
        self.history, self._slack = [], []
        self.best, self.stopped, self.done = None, None, False

    @property
    def advanced(self) -> bool:
        """Whether the last step, if it was not the first, narrowed the interval by a good part."""
        return len(self._slack) < 2 or self._slack[-1] <= PROGRESS * self._slack[-2]

    def add(self, proof: Proof, notes: tuple[str, ...]) -> None:
        """Record a step. Collective."""
        proof, interval = replace(proof, goal=self.goal), proof.interval
        self.history.append(proof.step())
        converged = proof.converged()
        if self.best is None or (converged, -proof.width) >= (self.done, -self.best.width):
            self.best, self.notes, self.done = proof, notes, converged
        self._slack.append(interval.full_width)
        if interval.shares is None:
            self.stopped = "Refinement cannot narrow this interval."
        elif self._has_stalled():
            self.stopped = NO_LONGER_NARROWS

    def _has_stalled(self) -> bool:
        """Return whether many steps, or a few that have multiplied the cells, have brought no progress."""
        slack, cells = self._slack, [step["cells"] for step in self.history]
        for steps in range(2, min(PATIENCE, len(slack) - 1) + 1):
            costly = cells[-1] >= GROWTH * cells[-steps - 1] and slack[-1] < math.inf
            if (steps == PATIENCE or costly) and not min(slack[-steps:]) < PROGRESS * min(slack[:-steps]):
                return True
        return False

    def certificate(self, reason: str, find_envelope: Callable[[Proof], Envelope | None]) -> Certificate:
        """Return the certificate of the best proof, with the reason why the run ended if it is open. Collective."""
        assert self.best is not None
        notes = (*self.shape_notes, *self.notes, *filter(None, [None if self.done else self.stopped or reason]))
        if self._is_relative_to_zero(self.best):
            notes += (MAY_BE_ZERO,)
        return self.best.certificate(self.history, notes, find_envelope)

    def _is_relative_to_zero(self, proof: Proof) -> bool:
        """Return whether the only tolerance is a part of something that may be zero. Collective."""
        relative = bool(self.goal.rtol) and not self.goal.atol
        return relative and not self.done and proof.width < math.inf and proof.target() == 0
