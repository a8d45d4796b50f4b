"""What a certificate must say about the range of a law. No bound depends on it."""

from __future__ import annotations

import numpy as np

from ..laws.base import Law
from ..laws.polynomial import FLOOR
from ..problem.statement import Statement, absolute_zero
from .system import System
from .witness import Witness

#: A witness counts as within a range if it leaves it by at most this part of its temperatures.
OVERSHOOT = 1e-9


def law_notes(system: System, witness: Witness) -> tuple[list[str], str | None]:
    """Return the notes about the laws, and a refusal if the solution has left them. Collective."""
    statement = system.statement
    if statement is None or statement.linear:
        return [], None
    unit = statement.unit
    lo, hi = _reached(system, witness, slice(None))
    notes = list(statement.assumptions)
    refusal = None
    if statement.radiates and lo < absolute_zero(unit) - OVERSHOOT * (abs(lo) + abs(hi)):
        refusal = f"The temperature falls to {lo:.6g} {unit}, below absolute zero: more heat is drawn than can arrive."
    for law in statement.every_law:
        tags = [tag for tag, own in statement.laws.items() if own == law]
        reached = _reached(system, witness, np.isin(system.operator.medium.material, tags)) if tags else (lo, hi)
        own_notes, own_refusal = _of_law(system, law, *reached)
        notes += own_notes
        refusal = own_refusal or refusal
    return notes, refusal


def _reached(system: System, witness: Witness, cells: np.ndarray | slice) -> tuple[float, float]:
    """Return about the lowest and the highest temperature of some cells. Collective."""
    lo, hi = system.temperature_span(Witness(witness.degree, witness.values[cells]))
    # Overshoots of the witness beyond proved limits are its own error.
    lowest, highest = system.limits
    return max(lo, lowest), min(hi, highest)


def _of_law(system: System, law: Law, lo: float, hi: float) -> tuple[list[str], str | None]:
    """Return the notes about a law whose materials reach these temperatures, and any refusal. Collective."""
    assert system.statement is not None
    unit = system.statement.unit
    lowest, highest = system.limits
    margin = OVERSHOOT * (abs(lo) + abs(hi))
    notes = [f"The bounds are for the conductivity law as given: {law.description}"]
    refusal = None
    start, end = law.range
    ends = f"{start:.6g} to {end:.6g} {unit}"
    if lo < start - margin or hi > end + margin:
        notes.append(
            f"The solution runs from about {lo:.6g} to {hi:.6g} {unit} and so leaves the law's range, {ends}. "
            "Beyond it, k was continued by its end values."
        )
        if not law.range_is_stated:
            refusal = (
                f"{unfollowed(system.statement, law, hi > end)}, but the temperatures reached run from "
                f"{lo:.6g} to {hi:.6g} {unit}. Give a law that holds there, with its range."
            )
    elif law.range_is_stated and (lowest < start or highest > end):
        notes.append(f"The computed solution stays within {ends}; beyond, k is continued by its end values.")
    else:
        notes += range_notes(system, law)
    return notes, refusal


def unfollowed(statement: Statement, law: Law, above: bool) -> str:
    """Return why a polynomial without a range is not followed beyond its upper or its lower end."""
    start, end = law.range
    ends = f"{start:.6g} to {end:.6g} {statement.unit}"
    k_at_end = law(end if above else start)
    # The range ends where k has fallen to about FLOOR of its values at the given temperatures, if it does.
    if k_at_end < 2 * FLOOR * np.min(law(np.array(statement.span))):
        return f"The conductivity law is positive only from about {ends}"
    return f"The conductivity law has no range, and is followed only from {ends}"


def range_notes(system: System, law: Law) -> list[str]:
    """Return that k was replaced by constants, unless the solution is proved to stay where it was not. Collective."""
    assert system.statement is not None
    unit = system.statement.unit
    start, end = law.range
    lowest, highest = system.limits
    places = []
    if lowest < start:
        places.append(f"below {start:.6g} {unit}")
    if highest > end:
        places.append(f"above {end:.6g} {unit}")
    if not places:
        return []
    return [
        f"k is taken as constant {' and '.join(places)}, and it is not proved that the solution stays out of there."
    ]
