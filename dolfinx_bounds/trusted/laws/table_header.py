"""The text around the numbers of a table: which lines are its header, and which column comes first."""

from __future__ import annotations

import re
from dataclasses import dataclass

from ...errors import InputError
from ..text import excerpt
from .table_units import (
    Column,
    column_of,
    is_plain_name,
    is_unit,
    other_unit_in_note,
    plain,
    scales_in_note,
    scales_of,
    states_si,
)

#: A line with one of these words is a sentence, and the order of its words is not that of the columns.
_SENTENCE = re.compile(r"\b(?:vs|versus|against|function|depend\w*|over|with)\b", re.IGNORECASE)
_BRACKETS = re.compile(r"\([^()]*(?:\([^()]*\)[^()]*)*\)|\[[^\[\]]*\]")
#: A header of more words than this is not looked for between single spaces.
_MOST_WORDS = 24

Pair = tuple[str, str]


@dataclass(frozen=True)
class TextLine:
    """A line above the numbers.

    Attributes:
        text: The line, without the mark of a comment.
        cells: Its parts between the table's delimiters, or none if those are spaces.
        comment: Whether it is a comment.
    """

    text: str
    cells: list[str]
    comment: bool


@dataclass(frozen=True)
class _Head:
    """A line that has a cell for each column, and perhaps more."""

    line: TextLine
    pair: Pair
    rest: list[str]

    @property
    def columns(self) -> tuple[Column | None, Column | None]:
        return _columns(self.pair)

    @property
    def units_only(self) -> bool:
        return all(is_unit(cell) or not re.search(r"\w", cell) for cell in self.pair)


def conductivity_first(above: list[TextLine], beside: list[str], below: list[str], unit: str | None) -> bool:
    """Return whether the first column is the conductivity, and refuse any unit but ``unit`` and W/(m·K).

    Args:
        above: The lines above the numbers.
        beside: The cells that follow a pair of numbers.
        below: The lines below the numbers, and the comments among them.
        unit: ``"K"`` or ``"C"``; or ``None``, which allows both.
    """
    heads = _header([head for line in above if (head := _head(line))])
    swapped = _swapped(heads)
    scales: set[str] = set()
    si = False
    for i, head in enumerate(heads):
        temperature, conductivity = head.pair[::-1] if swapped else head.pair
        # Whatever stands below the names is a unit.
        units_only = i > 0
        scales |= scales_of(temperature, units_only)
        si |= states_si(conductivity, units_only)
    _check_scales(scales, unit, "the header")
    titles = [line.text for line in above if not any(line is head.line for head in heads)]
    notes = [*titles, *below, *(cell for head in heads for cell in head.rest)]
    # A unit in the header goes before what a title says, but not before a unit beside a number.
    for note in map(plain, dict.fromkeys(beside + ([] if si else notes))):
        if other_unit_in_note(note):
            raise InputError(
                f'"{excerpt(note)}" gives conductivity in another unit than W/(m·K). Convert the values, or, '
                "if they are in W/(m·K), say so in a header and remove any other unit beside them."
            )
    for note in map(plain, [] if scales else dict.fromkeys(beside + notes)):
        _check_scales(scales_in_note(note), unit, f'"{excerpt(note)}"')
    return swapped


def _columns(pair: Pair) -> tuple[Column | None, Column | None]:
    first, second = map(column_of, pair)
    if first is second is Column.CONDUCTIVITY and pair.count("K") == 1:
        # Beside a conductivity, K is kelvin.
        return (Column.TEMPERATURE, second) if pair[0] == "K" else (first, Column.TEMPERATURE)
    return first, second


def _both(pair: Pair) -> bool:
    return set(_columns(pair)) == set(Column)


def _head(line: TextLine) -> _Head | None:
    """Return a line as the heads of the columns, however they are parted, or ``None`` if it cannot be that."""
    if not re.search(r"[^\W_]", line.text):
        return None
    text = plain(line.text)
    delimited = _mended([plain(cell) for cell in line.cells])
    parted = [_mended(_outside_brackets(text, mark)) for mark in (r"\t", ";", r"\|", r"\s{2,}", ",")]
    words = _outside_brackets(text, r"\s+")
    # The latest cut keeps "T K" together in "T K k".
    cuts = range(len(words) - 1, 0, -1) if len(words) <= _MOST_WORDS else range(0)
    spaced = [[" ".join(words[:cut]), " ".join(words[cut:])] for cut in cuts]
    spaced.sort(key=lambda cells: is_unit(cells[1]))
    # A cut into two loses no unit to a third cell.
    ways = [delimited, *sorted(parted + spaced, key=lambda cells: len(cells) > 2)]
    named = [cells for cells in ways if len(cells) >= 2 and _both((cells[0], cells[1]))]
    own = [delimited] if line.cells else [*parted, *([words] if len(words) == 2 else [])]
    columns = [cells for cells in own if len(cells) >= 2]
    if not columns and (not named or (_SENTENCE.search(text) and column_of(named[0][0]) is Column.CONDUCTIVITY)):
        return None
    cells = (named + columns)[0]
    return _Head(line, (cells[0], cells[1]), cells[2:])


def _outside_brackets(text: str, mark: str) -> list[str]:
    """Return the parts of a text between those marks that are not within brackets."""
    masked = _BRACKETS.sub(lambda found: "_" * len(found[0]), text)
    edges = [0, *(edge for found in re.finditer(mark, masked) for edge in found.span()), len(text)]
    parts = [text[start:stop].strip(' \t"') for start, stop in zip(edges[::2], edges[1::2], strict=True)]
    return [part for part in parts if part]


def _mended(cells: list[str]) -> list[str]:
    """Join each unit to its name where a delimiter parts them, as in "T, K, k, W/(m K)"."""
    if len(cells) > 2 and is_unit(cells[1]) and not is_unit(cells[0]) and _both((cells[0], cells[2])):
        cells = [f"{cells[0]}, {cells[1]}", *cells[2:]]
    if len(cells) > 2 and is_unit(cells[2]):
        cells = [cells[0], f"{cells[1]}, {cells[2]}", *cells[3:]]
    return cells


def _header(heads: list[_Head]) -> list[_Head]:
    """Return the lines that are the header: the last one that names the columns, and those of units below it."""
    written = [head for head in heads if not head.line.comment]
    named = [head for head in heads if not head.units_only]
    choices = (
        [head for head in named if _both(head.pair) and not head.line.comment],
        [head for head in named if _both(head.pair)],
        [head for head in named if any(head.columns) and not head.line.comment],
        written[-1:],
        [head for head in heads if any(head.columns) and all(map(is_plain_name, head.pair))],
    )
    names = next((found[-1] for found in choices if found), None)
    if names is None:
        return []
    start = next(i for i, head in enumerate(heads) if head is names)
    lower = [head for head in heads[start + 1 :] if not head.line.comment or head.units_only]
    return [names, *lower, *(head for head in heads[:start] if head.units_only)]


def _swapped(heads: list[_Head]) -> bool:
    """Return whether the header puts the conductivity first. It must say so of both columns, and in plain words."""
    backwards = [
        head for head in heads if head.columns[0] is Column.CONDUCTIVITY or head.columns[1] is Column.TEMPERATURE
    ]
    if not backwards:
        return False
    first, second = ({head.columns[i] for head in heads} - {None} for i in (0, 1))
    clear = first == {Column.CONDUCTIVITY} and second == {Column.TEMPERATURE}
    if not clear or not any(all(map(is_plain_name, head.pair)) or _with_units(head) for head in backwards):
        raise InputError(
            f'"{excerpt(backwards[0].line.text)}" leaves in doubt which column is the temperature. '
            "Write the header T, k or k, T directly above the numbers."
        )
    return True


def _with_units(head: _Head) -> bool:
    """Return whether a line that begins with the conductivity gives each column a unit, as a title would not."""
    return states_si(head.pair[0], False) and bool(scales_of(head.pair[1], False))


def _check_scales(scales: set[str], unit: str | None, source: str) -> None:
    for scale in sorted(scales):
        if scale not in ("K", "C"):
            raise InputError(f"{source} gives temperatures in {scale}. Convert them to K or °C.")
        if unit not in (None, scale):
            raise InputError(
                f"{source} gives temperatures in {scale}, but temperature_unit is {unit}. Use one unit for both."
            )
