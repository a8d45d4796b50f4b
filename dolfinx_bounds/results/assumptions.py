"""Which assumptions a stored certificate must carry, and whether it does."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

from ..trusted.checker.leaks import TAKEN_TO_BALANCE
from ..trusted.checker.proof import Bounded, Proof
from ..trusted.problem.heat_problem import statement_of
from .formula_text import folded

_NUMBER = r"(-?(?:inf|[0-9]+(?:\.[0-9]+)?(?:e[+-]?[0-9]+)?))"
#: A note gives the numbers that it takes from a witness as "about A" or "about A to B". All others are exact.
APPROXIMATE = re.compile(rf"\babout {_NUMBER}(?: to {_NUMBER})?")
#: How far those may differ, relative to the largest of them: two units in the last of their six digits.
LAST_DIGITS = 2e-5

LAW_AS_GIVEN = "The bounds are for the conductivity law as given"
LEAVES_RANGE = "and so leaves the law's range"


def _approximate_numbers(note: str) -> list[float]:
    return [float(number) for pair in APPROXIMATE.findall(note) for number in pair if number]


def _same_words(note: str, stored: str) -> bool:
    """Return whether two notes differ at most in the numbers that come from a witness."""
    return APPROXIMATE.sub("about", note) == APPROXIMATE.sub("about", stored)


def _same_note(note: str, stored: str) -> bool:
    ours = _approximate_numbers(note)
    theirs = _approximate_numbers(stored)
    if not _same_words(note, stored) or len(ours) != len(theirs):
        return False
    allowed = LAST_DIGITS * max((abs(number) for number in ours if math.isfinite(number)), default=0.0)
    return all(a == b or abs(a - b) <= allowed for a, b in zip(ours, theirs, strict=True))


def _surely_leaves_range(note: str, proof: Proof) -> bool:
    """Return whether the witness leaves the law's range whichever a priori limits a checker derives.

    A checker cuts the witness off at those limits before it compares it with the range. But no limit cuts off a
    prescribed temperature, and a body with a source has an upper limit only through a supersolution.
    """
    statement = statement_of(proof.problem)
    if statement.law is None:
        return False
    reached = _approximate_numbers(note)
    held = [folded(statement.fixed[tag]).value for tag in statement.boundaries.present if tag in statement.fixed]
    sources = [folded(statement.source[tag]).value for tag in statement.materials.present if tag in statement.source]
    low, high = statement.law.range
    margin = LAST_DIGITS * max(map(abs, reached), default=0.0)
    if any(value is not None and not low - margin <= value <= high + margin for value in held):
        return True
    heated = any(value is not None and value > 0 for value in sources)
    return heated and proof.witnesses.supersolution is None and max(reached, default=high) > high + margin


def missing_assumptions(proof: Bounded, stored: Sequence[str], first_release: bool) -> list[str]:
    """Return the assumptions of a proof that a stored output should have, and lacks.

    Args:
        proof: What the checker makes of the output's witnesses.
        stored: The output's ``assumptions``.
        first_release: Whether 0.1.0 wrote them. It knew fewer kinds of notes, and its a priori limits may differ,
            so it is held only to those notes that it cannot have gone without.
    """
    missing = []
    for note in proof.interval.assumptions:
        if note.startswith(TAKEN_TO_BALANCE):
            # Its number depends on the partition.
            satisfied = first_release or any(_same_words(note, other) for other in stored)
        elif not first_release or note.startswith(LAW_AS_GIVEN):
            satisfied = any(_same_note(note, other) for other in stored)
        elif LEAVES_RANGE in note and isinstance(proof, Proof) and _surely_leaves_range(note, proof):
            satisfied = any(_same_words(note, other) for other in stored)
        else:
            satisfied = True
        if not satisfied:
            missing.append(note)
    return missing
