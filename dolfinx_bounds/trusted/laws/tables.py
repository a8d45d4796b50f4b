"""Tables of conductivity against temperature, as spreadsheets and people save them."""

from __future__ import annotations

import csv
import re
from pathlib import Path

import numpy as np

from ...errors import InputError
from ..aliases import FilePath
from ..text import MEGABYTE, excerpt, read_text
from .table_header import TextLine, conductivity_first

#: A larger file is refused, and so is a longer line.
MAX_BYTES = 4 * MEGABYTE
MAX_LINE = 2000

Row = tuple[int, list[str]]
"""A line number and the line's cells."""

_DELIMITERS = ("\t", ";", "|", ",", " ")
_NUMERIC = re.compile(r"[+-]?[.,]?[0-9][0-9.,' ]*([eE][+-]?[0-9]+)?")
_NUMBER = {
    mark: re.compile(rf"[+-]?([1-9][0-9]{{0,2}}([{group}' ][0-9]{{3}})+|[0-9]*)([{mark}][0-9]*)?([eE][+-]?[0-9]+)?")
    for mark, group in (".,", ",.")
}
_SPELLING = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'", "\xa0": " ", "\u202f": " "})
_SPELLING |= {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # Full-width forms.


def read_table(path: FilePath, temperature_unit: str | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Read a table of two columns: temperature, and conductivity in W/(m·K).

    Args:
        path: A text file with commas, semicolons, tabs or spaces between the columns.
        temperature_unit: ``"K"`` or ``"C"``. If given, a header that names another unit is refused.

    Returns:
        The temperatures, ascending, and their conductivities.

    Raises:
        InputError: If the file is no such table, can be read in two ways, or has a unit that is not understood.
    """
    text = read_text(Path(path), MAX_BYTES)
    try:
        return parse_table(text, temperature_unit)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def parse_table(text: str, temperature_unit: str | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Return the temperatures, ascending, and the conductivities in the text of a table."""
    lines = list(enumerate(text.translate(_SPELLING).split("\n"), start=1))
    for number, line in lines:
        if len(line) > MAX_LINE:
            raise InputError(f"line {number} is longer than {MAX_LINE} characters. Keep one pair to a line.")
    lines = [(number, line) for number, line in lines if line.strip()]
    delimiter = _delimiter([line for _, line in lines if not _is_comment(line)])
    rows = _data_rows(lines, delimiter)
    _check_columns(lines, rows, delimiter)
    table = _numbers(rows, delimiter)
    numbered = {number for number, _ in rows}
    others = [(number, _text_line(line, delimiter)) for number, line in lines if number not in numbered]
    above = [line for number, line in others if number < rows[0][0]]
    below = [line.text for number, line in others if number > rows[0][0]]
    beside = [" ".join(cells[2:]) for _, cells in rows] if delimiter == " " else [c for _, r in rows for c in r[2:]]
    if conductivity_first(above, beside, below, temperature_unit):
        table = table[:, ::-1]
    return _ascending(table, rows)


def _is_comment(line: str) -> bool:
    # A spreadsheet's #N/A or #VALUE! is lost data, and no comment.
    return bool(re.match(r"\s*(#(?!N/A|NV\b|[A-Z/0]+[!?]|#+\s*[,;\t])|%|//)", line))


def _text_line(line: str, delimiter: str) -> TextLine:
    comment = _is_comment(line)
    text = line.lstrip("#%/ \t") if comment else line.strip()
    return TextLine(text, [] if delimiter == " " else _cells(text, delimiter), comment)


def _cells(line: str, delimiter: str) -> list[str]:
    return [cell for cell in _places(line, delimiter) if cell]


def _places(line: str, delimiter: str) -> list[str]:
    """Return the cells of a line, with the empty ones."""
    if delimiter == " ":
        return line.split()
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def _is_data(cells: list[str]) -> bool:
    return len(cells) >= 2 and all(_NUMERIC.fullmatch(cell) for cell in cells[:2])


def _delimiter(lines: list[str]) -> str:
    """Return the delimiter that makes most lines pairs of numbers."""

    def score(delimiter: str) -> tuple[int, int]:
        rows = [cells for line in lines[-200:] if _is_data(cells := _cells(line, delimiter))]
        # "20,5 54,3" splits at commas too, but only spaces make it a pair.
        return len(rows), sum(len(cells) == 2 for cells in rows)

    return max(_DELIMITERS, key=score)


def _data_rows(lines: list[tuple[int, str]], delimiter: str) -> list[Row]:
    """Return the data. No line that may be mistyped data is passed over."""
    rows = [(number, cells) for number, line in lines if not _is_comment(line) and (cells := _cells(line, delimiter))]
    found = [i for i, (_, cells) in enumerate(rows) if _is_data(cells)]
    if len(found) < 2:
        raise InputError(
            "fewer than two lines hold a temperature and a conductivity. "
            "Write one pair of plain numbers on each line, as in 20, 54.3"
        )
    start, stop = found[0], found[-1] + 1
    for i, (number, cells) in enumerate(rows):
        shown = excerpt(delimiter.join(cells))
        if _is_data(cells):
            if any(_NUMERIC.fullmatch(cell) for cell in cells[2:]):
                raise InputError(
                    f'line {number} ("{shown}") has more than two numbers. Keep only temperature and '
                    "conductivity; with decimal commas, put semicolons between them."
                )
            continue
        numeric = any(_NUMERIC.fullmatch(cell) for cell in cells[: 1 if delimiter == " " else 2])
        wordless = not re.search(r"[^\W\d_]{3}", " ".join(cells)) and bool(re.match(r"\W*\d", cells[0]))
        if start < i < stop or (i >= start - 1 and (numeric or wordless)):
            raise InputError(
                f'line {number} ("{shown}") is not a temperature and a conductivity. '
                "Write two plain numbers, or start the line with # to leave it out."
            )
    return rows[start:stop]


def _check_columns(lines: list[tuple[int, str]], rows: list[Row], delimiter: str) -> None:
    """Refuse numbers that move between columns, as those of two materials with gaps do. Tabs may only align."""
    if delimiter.isspace():
        return
    texts = dict(lines)
    filled = [[i for i, cell in enumerate(_places(texts[number], delimiter)) if cell][:2] for number, _ in rows]
    for (number, _), columns in zip(rows, filled, strict=True):
        if columns != filled[0]:
            raise InputError(
                f"line {number} has its numbers in other columns than line {rows[0][0]}. "
                "Keep one column of temperatures and one of conductivities."
            )


def _value(cell: str, mark: str) -> float | None:
    if not _NUMBER[mark].fullmatch(cell):
        return None
    return float(re.sub(rf"[^0-9eE+\-{mark}]", "", cell).replace(mark, "."))


def _numbers(rows: list[Row], delimiter: str) -> np.ndarray:
    """Return the numbers, with one decimal mark for the whole table."""
    cells = [(number, cell) for number, row in rows for cell in row[:2]]
    point, comma = ([_value(cell, mark) for _, cell in cells] for mark in ".,")
    if None in point and None in comma:
        number, cell = cells[max(point.index(None), comma.index(None))]
        raise InputError(
            f'line {number}: "{excerpt(cell)}" is not a number, or its decimal mark differs from earlier '
            "lines. Use one decimal mark throughout, and no thousands separator."
        )
    values = comma if None in point else point
    if None not in point and None not in comma and point != comma:
        differs = np.array([a != b for a, b in zip(point, comma, strict=True)]).reshape(-1, 2)
        marks = {mark for _, cell in cells for mark in ".," if mark in cell}
        fixed_decimals = bool(np.all(differs.all(axis=0) == differs.any(axis=0)))
        if marks == {","} and delimiter == ";":
            values = comma
        elif marks != {"."} or not (delimiter == "," or fixed_decimals):
            number, cell = cells[int(np.argmax(differs))]
            raise InputError(
                f'line {number}: the mark in "{cell}" may be a decimal mark or a thousands separator. '
                "Remove thousands separators, or add a zero after the decimals."
            )
    table = np.array(values, dtype=float).reshape(-1, 2)
    if not np.isfinite(table).all():
        number, cell = cells[int(np.argmin(np.isfinite(table)))]
        raise InputError(f'line {number}: "{excerpt(cell)}" is too large. Check its exponent.')
    return table


def _ascending(table: np.ndarray, rows: list[Row]) -> tuple[np.ndarray, np.ndarray]:
    fresh = np.r_[True, (table[1:] != table[:-1]).any(axis=1)]
    table, numbers = table[fresh], np.array([number for number, _ in rows])[fresh]
    if len(table) < 2:
        raise InputError("all lines are the same. Give the conductivity at two temperatures or more.")
    rising, same = table[1:, 0] > table[:-1, 0], table[1:, 0] == table[:-1, 0]
    wrong = same | (rising != rising[0])
    if wrong.any():
        i = int(np.argmax(wrong))
        cause = "repeats with another conductivity" if same[i] else "is out of order"
        raise InputError(
            f"line {numbers[i + 1]}: the temperature {table[i + 1, 0]:g} {cause}. "
            "List each temperature once, in rising or falling order."
        )
    table = table if rising[0] else table[::-1]
    return table[:, 0].copy(), table[:, 1].copy()
