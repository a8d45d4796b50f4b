"""The cards of a Nastran deck, in small, large or free fields."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

from ...errors import InputError
from ...trusted.text import excerpt
from ..raw import cut_off

_BEGIN_BULK = re.compile(r"^[ \t]*BEGIN[ \t]+BULK[ \t]*(\$.*)?$", re.M)
_INTEGER = re.compile(r"[+-]?[0-9]{1,15}")
#: The letter of an exponent may be left out: 1.5-3 is 0.0015.
_REAL = re.compile(r"([+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+))(?:[ED]([+-]?[0-9]+)|([+-][0-9]+))?")
_NUMBERED_MARK = re.compile(r"\+[0-9]+")
#: The columns where the data of a line in fixed fields start and end, and where its continuation mark ends.
_DATA_START, _DATA_END, _LINE_END = 8, 72, 80


@dataclass
class Card:
    """A card with its continuations. ``fields`` starts after the name."""

    name: str
    line: int
    fields: list[str]

    def __str__(self) -> str:
        return f"{excerpt(self.name)} on line {self.line}"

    def text(self, index: int) -> str:
        """Return a field, which is empty beyond the card's end."""
        return self.fields[index] if index < len(self.fields) else ""

    def integer(self, index: int, default: int | None = None) -> int:
        """Return a field that holds a whole number, or the default if it is blank."""
        text = self.text(index)
        if not text and default is not None:
            return default
        if not _INTEGER.fullmatch(text):
            raise self._unreadable(text, "a whole number")
        return int(text)

    def real(self, index: int) -> float:
        """Return a field that holds a real number. Blank is zero."""
        text = self.text(index) or "0"
        found = _REAL.fullmatch(text)
        if found is None:
            raise self._unreadable(text, "a number")
        return float(f"{found[1]}e{found[2] or found[3] or 0}")

    def _unreadable(self, text: str, wanted: str) -> InputError:
        return InputError(
            f"{self} has '{excerpt(text)}' where {wanted} belongs. Check its columns, and write every field out."
        )


def cards(text: str) -> Iterator[Card]:
    """Yield the cards of the bulk data, up to ENDDATA."""
    text = text.upper()
    begin = _BEGIN_BULK.search(text)
    skipped = text.count("\n", 0, begin.end()) + 1 if begin else 0
    card = None
    mark: str | None = ""
    for number, line in enumerate(text.split("\n")[skipped:], skipped + 1):
        line = line.partition("$")[0].expandtabs().rstrip()
        if not line:
            continue
        first, fields, next_mark = _fields(line)
        if first[:1] in ("", "+", "*"):
            # Nastran also finds a continuation elsewhere in the deck by its mark.
            if card is None or mark is None or first[1:].strip() not in ("", mark):
                raise InputError(f"line {number} does not continue the card above it. Put it after its own card.")
            if len(fields) > 4 and len(card.fields) % 8:
                raise InputError(f"line {number} continues half a line of large fields. Write {card} in one format.")
            card.fields += fields
        else:
            if card is not None:
                yield card
            if first.startswith("ENDDATA"):
                return
            card = Card(first.rstrip("* "), number, fields)
        mark = next_mark
    raise cut_off("it has no ENDDATA line. If it is whole, add that line")


def _fields(line: str) -> tuple[str, list[str], str | None]:
    """Return a line's first field, its data, and its continuation mark, which is None if nothing can follow."""
    free = "," in line[:_LINE_END]
    first = (line.partition(",")[0] if free else line[:_DATA_START]).strip()
    large = first.startswith("*") or (first.endswith("*") and not first.startswith("+"))
    count = 4 if large else 8
    if not free:
        width = (_DATA_END - _DATA_START) // count
        data = [line[start : start + width].strip() for start in range(_DATA_START, _DATA_END, width)]
        return first, data, _mark(line[_DATA_END:_LINE_END])
    data = [word.strip() for word in line.split(",")[1:]]
    beyond = data[count:]
    if any(beyond[1:]) or (beyond and _REAL.fullmatch(beyond[0]) and not _NUMBERED_MARK.fullmatch(beyond[0])):
        # Some writers put a whole card on one line.
        return first, data, None
    return first, (data + [""] * count)[:count], _mark("".join(beyond))


def _mark(field: str) -> str:
    return field.strip().lstrip("+*").strip()
