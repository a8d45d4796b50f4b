"""Closed outlines of lines and arcs in the plane."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..trusted.problem.faces import Face
from ..trusted.text import place_text

#: The chords that stand for an arc while crossings are looked for. It only steers.
CHORDS = 32

Point = tuple[float, float]


class Segment(NamedTuple):
    """A line, or an arc of less than a full turn.

    Attributes:
        start: Where it begins.
        end: Where it ends.
        bulge: The tangent of a quarter of its angle, which is positive if it runs anticlockwise. A line has 0.
        circle: The circle of an arc, if the drawing states it.
    """

    start: Point
    end: Point
    bulge: float = 0.0
    circle: Face | None = None

    def backwards(self) -> Segment:
        """Return the same curve from its other end."""
        return Segment(self.end, self.start, -self.bulge, self.circle)

    def at(self, share: float) -> Point:
        """Return the point after this share of its length."""
        start, chord = complex(*self.start), complex(*self.end) - complex(*self.start)
        half = 2 * math.atan(self.bulge)
        reach = math.sin(share * half) / math.sin(half) if half else share
        point = start + chord * reach * complex(math.cos((share - 1) * half), math.sin((share - 1) * half))
        return point.real, point.imag

    def face(self) -> Face:
        """Return the line or the circle that it lies in."""
        if not self.bulge:
            return line_through(self.start, self.end)
        if self.circle is not None:
            return self.circle
        start, end = complex(*self.start), complex(*self.end)
        centre = (start + end) / 2 + 1j * (end - start) * (1 / self.bulge - self.bulge) / 4
        radius = abs(end - start) * abs(1 / self.bulge + self.bulge) / 4
        return Face("sphere", (centre.real, centre.imag), radius=radius)


Outline = Sequence[Segment]


def line_through(start: Sequence[float], end: Sequence[float]) -> Face:
    """Return the line through two points."""
    length = math.dist(start, end)
    return Face("plane", tuple(start), ((end[1] - start[1]) / length, (start[0] - end[0]) / length))


def polygon(corners: Sequence[Sequence[float]]) -> list[Segment]:
    """Return the outline through some corners. A corner may be given twice in a row."""
    points = [(x, y) for x, y in corners]
    return [Segment(start, end) for start, end in zip(points, [*points[1:], points[0]], strict=True) if start != end]


def circle(centre: Sequence[float], radius: float) -> list[Segment]:
    """Return a circle as its two halves."""
    x, y = centre
    half = Segment((x + radius, y), (x - radius, y), 1.0, Face("sphere", (x, y), radius=radius))
    return [half, half._replace(start=half.end, end=half.start)]


def is_circle(outline: Outline) -> bool:
    """Return whether an outline goes once round a stated circle."""
    circles = {segment.circle for segment in outline}
    return len(circles) == 1 and None not in circles and len({segment.bulge > 0 for segment in outline}) == 1


def flattened(segments: Sequence[Segment]) -> np.ndarray:
    """Return points along some segments, without the end of each."""
    counts = [CHORDS if segment.bulge else 1 for segment in segments]
    return np.array([one.at(i / count) for one, count in zip(segments, counts, strict=True) for i in range(count)])


def require_simple(outline: Outline, subject: str) -> None:
    """Refuse an outline that crosses or touches itself, since it would not say what is inside."""
    starts = flattened(outline)  # (chords, 2)
    ends = np.roll(starts, -1, axis=0)
    if not _side(starts[0], starts, ends).any():
        raise InputError(f"{subject} at {place_text(starts[0])} has no area. Remove it, or move a corner.")
    low, high = np.minimum(starts, ends), np.maximum(starts, ends)
    for i, (start, end) in enumerate(zip(starts, ends, strict=True)):
        later = np.arange(i + 2, len(starts) - (i == 0))
        near = later[((low[later] <= high[i]) & (high[later] >= low[i])).all(axis=1)]
        before, after = _side(starts[near], ends[near], start), _side(starts[near], ends[near], end)
        straddled = _side(start, end, starts[near]) * _side(start, end, ends[near]) <= 0
        for j in np.flatnonzero(straddled & (before * after <= 0)):
            share = before[j] / (before[j] - after[j]) if before[j] != after[j] else 0.0
            raise InputError(
                f"{subject} crosses or touches itself near {place_text(start + share * (end - start))}. "
                "Put its corners in order, or draw it as two."
            )


def _side(start: np.ndarray, end: np.ndarray, point: np.ndarray) -> np.ndarray:
    """Return twice the area of triangles, which is positive if the point lies to the left."""
    along, across = end - start, point - start
    return along[..., 0] * across[..., 1] - along[..., 1] * across[..., 0]
