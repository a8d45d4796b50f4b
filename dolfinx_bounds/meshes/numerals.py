"""Long runs of numbers in text, read strictly and in memory that follows the length of the text."""

from __future__ import annotations

import re

import numpy as np

from ..trusted.text import MEGABYTE

#: A double holds every whole number below this.
EXACT = 2**53

_SPACE = re.compile(rb"\s")


def parse_numbers(text: bytes) -> np.ndarray:
    """Return the numbers between white space. Raises ValueError at anything else."""
    if b"_" in text:
        # Python would read 1_0 as ten.
        raise ValueError("a number has an underscore")
    parts = [np.empty(0)]
    start = 0
    while start < len(text):
        space = _SPACE.search(text, start + MEGABYTE)
        stop = space.end() if space else len(text)
        parts.append(np.fromiter(map(float, text[start:stop].split()), dtype=float))
        start = stop
    return np.concatenate(parts)


def words_per_line(text: bytes) -> np.ndarray:
    """Return how many words each line has that is not blank."""
    characters = np.frombuffer(b"\n" + text + b"\n", np.uint8)
    filled = characters > ord(" ")
    word_starts = np.flatnonzero(filled[1:] & ~filled[:-1])
    counts = np.diff(np.searchsorted(word_starts, np.flatnonzero(characters == ord("\n"))))
    return counts[counts > 0]


def whole(values: np.ndarray) -> np.ndarray:
    """Return numbers as integers. Raises ValueError if one is not whole, or too large to be exact."""
    values = values.astype(float, copy=False)
    fits = (np.abs(values) < EXACT) & (values == np.rint(values))
    if not fits.all():
        raise ValueError(f"{values[~fits][0]:g} stands where a whole number of up to 15 digits is needed")
    return values.astype(np.int64)
