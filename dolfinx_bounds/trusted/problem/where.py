"""Conditions on the coordinates as users write them, such as ``x == 0 or (x > 2 and y <= 1)``. They are never run."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from functools import reduce
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from ...errors import InputError
from ..fields.field import Field
from ..fields.intervals import EPS, Range
from ..fields.parsing import MAX_LENGTH, MAX_NESTING, parse_formula
from ..fields.tracing import over
from ..text import excerpt

#: From points, (dim, points), and the distance by which they may be off, to where a condition holds.
Test: TypeAlias = Callable[[np.ndarray, float], np.ndarray]

_COMPARISON = r"[<>=!]=|[<>≤≥=]"
#: By comparison, whether it holds where the left side is less, where the two are equal, and where it is greater.
_OUTCOMES = {
    "<": (True, False, False),
    "<=": (True, True, False),
    "≤": (True, True, False),
    "==": (False, True, False),
    "=": (False, True, False),
    "!=": (True, False, True),
    ">=": (False, True, True),
    "≥": (False, True, True),
    ">": (False, False, True),
}


def _split(text: str, pattern: str) -> tuple[list[str], list[str]]:
    """Return the parts of a text between the matches of a pattern outside all brackets, and those matches."""
    parts, marks, start = [], [], 0
    for match in re.finditer(pattern, text):
        if text.count("(", 0, match.start()) == text.count(")", 0, match.start()):
            parts.append(text[start : match.start()])
            marks.append(match[0])
            start = match.end()
    return [*parts, text[start:]], marks


def _comparison(difference: Field, mark: str, text: str) -> Test:
    def holds(x: np.ndarray, distance: float) -> np.ndarray:
        with np.errstate(all="ignore"):
            bounds = over(difference, [Range.about(axis, distance + EPS * np.abs(axis)) for axis in x])
        lo, hi = (np.broadcast_to(end, x.shape[1]) for end in (bounds.lo, bounds.hi))
        if not np.isfinite(hi - lo).all():
            raise InputError(f'the condition "{excerpt(text.strip())}" is not defined at every vertex.')
        return np.array(_OUTCOMES[mark])[1 + (lo > 0).astype(int) - (hi < 0)]

    return holds


def _parse(text: str, variables: Mapping[str, Field], depth: int) -> Test:
    if depth > MAX_NESTING:
        raise InputError(f"the condition is nested deeper than the limit of {MAX_NESTING} levels. Simplify it.")

    def joined(tests: list[Test], join: np.ufunc) -> Test:
        return lambda x, distance: reduce(join, (test(x, distance) for test in tests))

    for word, join in (("or", np.logical_or), ("and", np.logical_and)):
        parts, marks = _split(text, rf"(?i)\b{word}\b")
        if marks:
            return joined([_parse(part, variables, depth + 1) for part in parts], join)
    text = text.strip()
    if denial := re.match(r"(?i)not\b", text):
        denied = _parse(text[denial.end() :], variables, depth + 1)
        return lambda x, distance: ~denied(x, distance)
    parts, marks = _split(text, _COMPARISON)
    if marks:
        sides = pairwise(parse_formula(part, variables) for part in parts)
        return joined(
            [_comparison(a - b, mark, text) for (a, b), mark in zip(sides, marks, strict=True)], np.logical_and
        )
    if text.startswith("(") and text.endswith(")"):
        return _parse(text[1:-1], variables, depth + 1)
    raise InputError(f'"{excerpt(text)}" compares nothing. Write a condition such as "x == 0 or (x > 2 and y <= 1)".')


class Where:
    """A condition in some variables. Two sides count as equal if a point a little off could make them so."""

    def __init__(self, text: str, variables: Mapping[str, Field]) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(f"the condition is longer than the limit of {MAX_LENGTH} characters. Shorten it.")
        self.text = text
        self.holds = _parse(text, variables, 0)
