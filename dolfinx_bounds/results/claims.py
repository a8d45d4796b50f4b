"""What a stored output claims, and whether its witnesses bear that out."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from ..trusted.checker.certificate import Certificate, verdict
from ..trusted.checker.derived import DerivedProof
from ..trusted.checker.proof import Proof
from ..trusted.text import with_unit
from .assumptions import missing_assumptions
from .wording import quoted

# The next three decide only whether a folder is accepted. No interval that is printed or returned depends on them.
#: The part of its width by which a stored interval may be narrower than the one that the checker proves.
OF_WIDTH = 0.01
#: The same as a part of its value, which serves an interval that is open or as narrow as rounding.
OF_VALUE = 1e-9
#: How far rounding may move the width that a tolerance allows, as a part of it.
OF_TARGET = 1e-9

#: The release that estimated some errors where the checker bounds them, and wrote fewer kinds of notes.
FIRST_RELEASE = "0.1.0"
#: The grade that claims least, and so is always acceptable.
LOWEST_GRADE = "quadrature"
#: The most characters of an assumption that a reason quotes.
NOTE_LENGTH = 400


def _number(output: Mapping[str, object], key: str) -> float | None:
    value = output[key]
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise TypeError(f"{key} is not a number")
    return float(value)


@dataclass(frozen=True)
class Claim:
    """An output as ``certificate.json`` states it. The fields are those of a ``Certificate``.

    Attributes:
        first_release: Whether the folder says that ``FIRST_RELEASE`` wrote it.
    """

    lower: float
    upper: float
    estimate: float | None
    unit: object
    grade: object
    verdict: object
    converged: bool
    assumptions: tuple[str, ...]
    first_release: bool

    @classmethod
    def read(cls, output: Mapping[str, object], release: object) -> Claim:
        """Return the claim of an entry under ``outputs``, which this release wrote.

        Raises:
            KeyError: A key is missing.
            TypeError: A value is of the wrong kind.
        """
        lower = _number(output, "lower")
        upper = _number(output, "upper")
        converged = output["converged"]
        assumptions = output["assumptions"]
        if not isinstance(converged, bool):
            raise TypeError("converged is neither true nor false")
        if not isinstance(assumptions, list) or not all(isinstance(note, str) for note in assumptions):
            raise TypeError("assumptions is not a list of texts")
        return cls(
            lower=-math.inf if lower is None else lower,
            upper=math.inf if upper is None else upper,
            estimate=_number(output, "estimate"),
            unit=output["unit"],
            grade=output["grade"],
            verdict=output["verdict"],
            converged=converged,
            assumptions=tuple(assumptions),
            first_release=release == FIRST_RELEASE,
        )

    @property
    def width(self) -> float:
        """upper − lower."""
        return self.upper - self.lower

    @property
    def rounding(self) -> float:
        """The overshoot that is acceptable whatever the width."""
        return OF_VALUE * max((abs(end) for end in (self.lower, self.upper) if math.isfinite(end)), default=0.0)

    def overshoot(self, lower: float, upper: float) -> float:
        """Return by how much both ends together lie inside a proved interval; infinite if one closes an open side."""
        if math.isnan(lower) or math.isnan(upper):
            return math.inf
        # Comparing first keeps two open sides from giving ∞ − ∞.
        below = self.lower - lower if self.lower > lower else 0.0
        above = upper - self.upper if self.upper < upper else 0.0
        return below + above

    def faults(self, proof: Proof | DerivedProof, found: Certificate) -> list[str]:
        """Return the reasons to reject this claim, given a proof and its certificate. Collective."""
        # This is false for NaN, for crossed ends, and for an end that is infinite on the wrong side.
        if not (self.width >= 0 and self.lower < math.inf and self.upper > -math.inf):
            return [f"the stored ends {self.lower!r} and {self.upper!r} make no interval"]
        return [*self._interval_faults(found), *self._label_faults(proof, found), *self._note_faults(proof)]

    def _unproved(self, fault: str) -> str:
        """Return a fault that an honest folder of the first release can have, with the remedy for that."""
        remedy = f". Release {FIRST_RELEASE}, which wrote this folder, estimated some errors. Run the case again"
        return fault + remedy if self.first_release else fault

    def _interval_faults(self, found: Certificate) -> Iterator[str]:
        stored = f"the stored interval [{self.lower!r}, {self.upper!r}]"
        overshoot = self.overshoot(found.lower, found.upper)
        allowed = max(self.rounding, OF_WIDTH * self.width if math.isfinite(self.width) else 0.0)
        if overshoot > allowed:
            cause = f"by {with_unit(f'{overshoot:.3g}', found.unit)}, where {allowed:.3g} is allowed"
            if math.isinf(overshoot):
                cause = "for it closes a side that they leave open"
            proved = f"[{found.lower!r}, {found.upper!r}]"
            yield self._unproved(f"{stored} is narrower than the one that its witnesses prove, {proved}, {cause}")
        if self.estimate is not None and not self.lower <= self.estimate <= self.upper:
            yield f"the estimate {self.estimate!r} lies outside {stored}"

    def _label_faults(self, proof: Proof | DerivedProof, found: Certificate) -> Iterator[str]:
        if self.unit != found.unit:
            yield f"its unit should be {found.unit}, not {quoted(self.unit)}"
        if self.grade not in (found.grade, LOWEST_GRADE):
            yield f"its grade should be {found.grade}, not {quoted(self.grade)}"
        own_verdict = verdict(found.goal, self.lower, self.upper)
        if self.verdict != own_verdict:
            stated = "null" if self.verdict is None else quoted(self.verdict)
            yield f"the verdict {stated} does not follow from the stored interval"
        elif own_verdict in ("proved", "broken") and own_verdict != found.verdict:
            yield self._unproved(
                f"the verdict {quoted(self.verdict)} does not follow from the interval that its witnesses prove, "
                f"[{found.lower!r}, {found.upper!r}]"
            )
        # A relative tolerance refers to the stored ends, as it did when they were written.
        target = replace(proof, interval=replace(proof.interval, lower=self.lower, upper=self.upper)).target()
        decided = own_verdict != "open"
        if self.converged and not (decided and self.width <= target * (1 + OF_TARGET)):
            yield "it is marked as converged, but its tolerance or limit is still open"
        if not self.converged and decided and self.width <= target * (1 - OF_TARGET):
            yield "it is marked as not converged, but no tolerance or limit is open"

    def _note_faults(self, proof: Proof | DerivedProof) -> Iterator[str]:
        # An interval with both sides open rests on nothing, and may carry only the reason why it is open.
        if math.isfinite(self.lower) or math.isfinite(self.upper):
            for note in missing_assumptions(proof, self.assumptions, self.first_release):
                yield f"its assumptions lack {quoted(note, NOTE_LENGTH)}"
