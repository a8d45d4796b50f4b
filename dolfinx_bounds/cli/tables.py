"""Text in columns, and the table of results."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import dolfinx_bounds as db

from ..trusted.text import place_text


def columns(rows: Sequence[Sequence[str]]) -> list[str]:
    """Return a line for each row, with the entries aligned."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def table(certificates: Mapping[str, db.Certificate], goals: Mapping[str, db.Goal] | None = None) -> str:
    """Return certificates as a table, rounded outward, with their assumptions below."""
    rows = [("output", "guaranteed interval", "estimate", "unit", "width", "grade", "status")]
    notes: dict[str, list[str]] = {}
    for name, result in certificates.items():
        width = result.upper - result.lower
        status = _status(result, goals[name]) if goals else f"limit {result.verdict}" if result.verdict else ""
        shown = f"{width:.1e}" if math.isfinite(width) else "open"
        rows.append((name, result.interval_text(), result.estimate_text(), result.unit, shown, result.grade, status))
        places = [] if result.at is None else [f"The computed extreme lies at {place_text(result.at)} m."]
        for note in [*places, *result.assumptions]:
            notes.setdefault(note, []).append(name)
    sizes = dict.fromkeys(f"{one.cells:,} cells, degree {one.degree}" for one in certificates.values())
    lines = columns(rows if any(row[-1] for row in rows[1:]) else [row[:-1] for row in rows])
    return "\n".join([*lines, "", "; ".join(sizes), *(f"{', '.join(who)}: {note}" for note, who in notes.items())])


def _status(result: db.Certificate, goal: db.Goal) -> str:
    parts = []
    if goal.rtol is not None or goal.atol is not None:
        parts.append("converged" if result.converged else "NOT converged")
    limits = [(words, x) for words, x in (("at least", goal.at_least), ("at most", goal.at_most)) if x is not None]
    if limits:
        verdict = {"broken": "BROKEN", "open": "still OPEN"}.get(str(result.verdict), result.verdict)
        parts.append(" and ".join(f"{words} {x:.15g}" for words, x in limits) + f": {verdict}")
    return "; ".join(parts)
