"""The tracks that some goals need, and what the derived ones ask of the others. Every constant here only steers."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from ..trusted.checker.certificate import Certificate, HistoryStep
from ..trusted.checker.derived import DerivedProof, image
from ..trusted.checker.proof import Bounded
from ..trusted.fields.intervals import TINY
from ..trusted.problem.quantities import Derived, Goal, Quantity
from .steps import find_envelope
from .tracking import Track

#: The outputs of a derived quantity aim for this part of its tolerance together.
AIM = 0.8
#: Where that says nothing, as for a limit or an open side, they aim for this part of their width.
BLINDLY = 0.25
STUCK = "Refinement cannot narrow the outputs that this is derived from."


@dataclass(eq=False)
class DerivedTrack:
    """A derived goal with its name and its history, and the tracks of its outputs."""

    goal: Goal
    name: str
    parts: dict[str, Track | DerivedTrack]
    history: list[HistoryStep] = field(default_factory=list)
    needed: float = math.inf

    @property
    def best(self) -> DerivedProof:
        """What the best proofs of its outputs give."""
        proofs: dict[str, Bounded] = {name: proof for name, part in self.parts.items() if (proof := part.best)}
        return DerivedProof.of(self.goal, proofs)

    def ask_of_parts(self) -> None:
        """Tell each output how narrow it must become."""
        assert isinstance(self.goal.quantity, Derived)
        proof = self.best
        if proof.converged() and proof.width <= self.needed:
            return
        target = min(proof.target(), self.needed)
        if not 0 < target < proof.width:
            target = BLINDLY * proof.width
        intervals = {name: part.best.interval for name, part in self.parts.items() if part.best}
        points = {name: replace(own, lower=own.estimate, upper=own.estimate) for name, own in intervals.items()}
        allowed = AIM * target / len(intervals)
        for name, own in intervals.items():
            alone = image(self.goal.quantity, points | {name: own})
            width, effect = own.upper - own.lower, alone.upper - alone.lower
            if not math.isfinite(effect):
                wanted = BLINDLY * width if width < math.inf else TINY
            elif effect > allowed:
                wanted = width * allowed / effect
            else:
                # Interval arithmetic may lose more than the outputs do one by one.
                wanted = math.inf if proof.width < math.inf else BLINDLY * width
            self.parts[name].needed = min(self.parts[name].needed, max(wanted, TINY))


class Plan:
    """The tracks for some goals, by name. An output of a derived quantity shares the track of an equal goal.

    Attributes:
        tracks: Those that need solves.
        derived: The others, each after its outputs.
    """

    def __init__(self, goals: Iterable[tuple[str, Goal]]) -> None:
        self._goals = list(goals)
        self.tracks: list[Track] = []
        self.derived: list[DerivedTrack] = []
        self._own: dict[int, Track | DerivedTrack] = {}
        self._asked = [self._of_goal(i) for i in range(len(self._goals))]

    def _of_goal(self, i: int) -> Track | DerivedTrack:
        if i not in self._own:
            self._own[i] = self._new(*self._goals[i])
        return self._own[i]

    def _of_part(self, name: str, quantity: Quantity) -> Track | DerivedTrack:
        equal = [i for i, (_, goal) in enumerate(self._goals) if goal.quantity == quantity]
        if not equal:
            return self._new(name, Goal(quantity))
        return self._of_goal(next((i for i in equal if self._goals[i][0] == name), equal[0]))

    def _new(self, name: str, goal: Goal) -> Track | DerivedTrack:
        if not isinstance(goal.quantity, Derived):
            self.tracks.append(Track(goal, name))
            return self.tracks[-1]
        parts = {key: self._of_part(key, quantity) for key, quantity in goal.quantity.outputs.items()}
        for part in parts.values():
            # The first step is to give both sides, whatever the tolerance of the part itself.
            part.needed = TINY
        self.derived.append(DerivedTrack(goal, name, parts))
        return self.derived[-1]

    def advance(self, step: HistoryStep) -> list[DerivedTrack]:
        """Ask anew of the outputs after a step, and return the derived tracks that it has changed."""
        every: list[Track | DerivedTrack] = [*self.tracks, *self.derived]
        for track in every:
            track.needed = math.inf
        changed = []
        for derived in reversed(self.derived):
            derived.ask_of_parts()
            interval = derived.best.interval
            ends = [(known["lower"], known["upper"]) for known in derived.history[-1:]]
            if ends != [(interval.lower, interval.upper)]:
                derived.history.append({**step, "lower": interval.lower, "upper": interval.upper})
                changed.append(derived)
        return changed[::-1]

    def certificates(self, reason: str) -> list[Certificate]:
        """Return the certificate of each goal, with the reason why the run ended if it is open. Collective."""
        made: dict[Track | DerivedTrack, Certificate] = {t: t.certificate(reason, find_envelope) for t in self.tracks}
        for track in self.derived:
            proof, parts = track.best, {name: made[part] for name, part in track.parts.items()}
            made[track] = proof.certificate(parts, track.history, () if proof.converged() else (reason or STUCK,))
        return [made[track] for track in self._asked]
