"""Numbers in a file: reading them strictly, and finding what they refer to."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ...errors import InputError
from ...trusted.text import excerpt
from ..raw import cut_off

#: Doubles hold every whole number below this.
_EXACT = 2**53
_FOREIGN = re.compile(r"[^0-9eE+\-.\s]")


@contextmanager
def or_damaged(what: str) -> Iterator[None]:
    """Report any failure of a library as damage to the file. Libraries raise errors of every kind."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise cut_off(f"{what} cannot be read ({excerpt(str(error) or type(error).__name__)})") from None


def reals(text: str, where: str) -> np.ndarray:
    """Return the numbers that white space separates."""
    if foreign := _FOREIGN.search(text):
        before = text[max(0, foreign.start() - 30) : foreign.end()].split()[-1]
        after = re.split(r"\s", text[foreign.end() : foreign.end() + 30])[0]
        raise cut_off(f"'{excerpt(before + after)}' in {where} is not a number")
    with or_damaged(where):
        return np.array(text.split(), dtype=float)


def are_whole(values: np.ndarray) -> bool:
    """Return whether all values are whole numbers that a double holds exactly."""
    if values.dtype.kind not in "iuf":
        return False
    with np.errstate(invalid="ignore"):
        values = values.astype(float)
        return bool(((np.abs(values) < _EXACT) & (values == np.rint(values))).all())


def whole(values: np.ndarray, where: str) -> np.ndarray:
    """Return values as integers, and refuse any that is not one."""
    if not are_whole(values):
        raise cut_off(f"{where} has a number that should be whole and is not, or is too large")
    return values.astype(np.int64)


def integers(text: str, where: str) -> np.ndarray:
    """Return the whole numbers that white space separates."""
    return whole(reals(text, where), where)


def in_rows(values: np.ndarray, width: int, where: str) -> np.ndarray:
    """Return a flat array in rows of one width."""
    if width < 1 or values.size % width:
        raise cut_off(f"{where} does not have {width} numbers for each entry")
    return values.reshape(-1, width)


def from_one(values: np.ndarray, count: int, where: str) -> np.ndarray:
    """Return positions among ``count`` things, which the file counts from 1."""
    values = whole(values, where)
    if ((values < 1) | (values > count)).any():
        raise cut_off(f"{where} has a number outside 1 to {count}")
    return values - 1


class Numbering:
    """The numbers that a file gives to its nodes or its elements, which may have any gaps."""

    def __init__(self, numbers: np.ndarray, noun: str) -> None:
        self.noun = noun
        self.order = np.argsort(numbers)
        self.sorted = numbers[self.order]
        if (twice := self.sorted[1:][np.diff(self.sorted) == 0]).size:
            raise InputError(f"{noun} {twice[0]} is defined twice. Renumber the mesh and export it again.")

    def rows(self, numbers: np.ndarray, user: str) -> np.ndarray:
        """Return the position of each number in the file. ``user`` is what refers to them."""
        places = np.searchsorted(self.sorted, numbers)
        known = places < len(self.sorted)
        known[known] = self.sorted[places[known]] == numbers[known]
        if not known.all():
            raise cut_off(f"{user} uses {self.noun} {numbers[~known][0]}, which the file does not define")
        return self.order[places]
