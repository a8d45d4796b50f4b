"""Find where a function jumps, kinks or turns sharply, so that quadrature cannot step over it."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..errors import InputError
from ..laws.panels import EPS
from .arguments import values_of
from .ranges import Undecided, follow

Function = Callable[[Any], Any]

BEND = 2e-3
"""The most by which a function may leave a straight line within a cell, relative to its size."""
BUDGET = 200_000
SAMPLES = 2**15


def resolution(lo: float, hi: float) -> float:
    """Return the length below which a cell of this interval is not cut again."""
    return 4 * EPS * max(abs(lo), abs(hi))


def declared(lo: float, hi: float, breaks: Iterable[float]) -> np.ndarray:
    """Return the edges of an interval with a shortest cell on each side of each break."""
    gap = resolution(lo, hi) / 2
    return np.unique(np.clip([lo, hi, *(t + side for t in breaks for side in (-gap, 0, gap))], lo, hi))


class Scanner:
    """Cuts intervals for one function of the user's, and remembers whether it had to sample it.

    The function is first called with intervals, which shows every branch and every sharp turn,
    however narrow. One that takes only numbers is sampled, and what lies between samples is missed.

    Args:
        name: The function, for messages.
        samples: Into how many parts an interval is cut, where sampling is needed.
    """

    def __init__(self, name: str, samples: int = SAMPLES) -> None:
        self.name, self.samples = name, samples
        self.sampled = False

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What the result rests on, if the function had to be sampled."""
        text = (
            f"{self.name} could only be sampled, so it is taken to have no undeclared feature narrower than "
            f"1/{self.samples} of its interval. Write it with NumPy's functions to avoid this."
        )
        return (text,) if self.sampled else ()

    def _bisect(self, function: Function, edges: np.ndarray, bends: bool) -> tuple[list[float], bool]:
        """Return new edges about each branch, or for ``bends`` too, and whether all could be followed."""
        shortest = resolution(edges[0], edges[-1])
        cells, followed = list(pairwise(edges.tolist())), True
        found: list[float] = []
        for _ in range(BUDGET):
            if not cells:
                return found, followed
            a, b = cells.pop()
            if b - a <= shortest:
                continue
            try:
                seen = follow(function, a, b)
                followed = followed and seen is not None
                if seen is None or not bends:
                    continue
                size = max(map(abs, seen.value))
                if (seen.slope[1] - seen.slope[0]) * (b - a) <= BEND * size < np.inf:
                    continue
            except Undecided:
                pass
            middle = (a + b) / 2
            cells += [(a, middle), (middle, b)]
            if bends or min(middle - a, b - middle) <= shortest:
                found += [a, middle, b]
        raise InputError(f"{self.name} branches or turns too often to be followed. Simplify it, or use a mesh.")

    def _sample(self, function: Function, edges: np.ndarray, bends: bool) -> list[float]:
        """Return new edges about each jump that samples show, or for ``bends`` too."""
        x = np.linspace(edges[0], edges[-1], self.samples + 1)
        f = values_of(function, x)
        f[~np.isfinite(f)] = np.nan
        rise = np.diff(f)
        trend = np.median(sliding_window_view(np.pad(rise, 2, mode="edge"), 5), axis=1)
        suspects = np.flatnonzero(np.abs(rise - trend) > 1e-9 * np.abs(f[1:]) + 1e-2 * np.abs(trend))
        a, b, fa, fb = x[suspects], x[suspects + 1], f[suspects], f[suspects + 1]
        slope = trend[suspects] / (x[1] - x[0])
        while np.any(b - a > resolution(x[0], x[-1])):
            middle = (a + b) / 2
            fm = values_of(function, middle)
            left = np.abs(fm - fa - slope * (middle - a)) > np.abs(fb - fm - slope * (b - middle))
            a, fa, b, fb = np.where(left, [a, fa, middle, fm], [middle, fm, b, fb])
        found, cells = [*a, *b], [(0, self.samples)] if bends else []
        while cells:
            i, j = cells.pop()
            if j - i > 1 and np.ptp(trend[i:j]) * (j - i) > BEND * np.max(np.abs(f[i:j])):
                found.append(x[(i + j) // 2])
                cells += [(i, (i + j) // 2), ((i + j) // 2, j)]
        return found

    def cut(self, function: Function, edges: np.ndarray, bends: bool = True) -> np.ndarray:
        """Add edges that put each branch in a shortest cell and, with ``bends``, straighten the rest."""
        with np.errstate(all="ignore"):
            # Branches come first, so that the search for them leaves no trail of needless cells.
            for stage in (False, True) if bends else (False,):
                found, followed = self._bisect(function, edges, stage)
                edges = np.union1d(edges, found)
            if not followed:
                self.sampled = True
                edges = np.union1d(edges, self._sample(function, edges, bends))
        return edges
