"""Labels on a body, placed where they can be seen and cover no other."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pyvista as pv
from scipy.spatial import KDTree

from .canvas import LETTERS, MARGIN, MARK, Canvas, text_width

# All lengths are shares of the picture's width.
#: The size of the letters on an isotherm.
SMALL = 0.014
#: A label is as good as alone if all others are this far away.
ROOM = 0.03
#: The label of an isotherm is left out if it would come nearer than this to another.
AIR = 0.008
#: A point is hidden if a surface lies this much in front of it.
BEHIND = 4e-3
#: A line of sight is moved by this step, so that it does not slip between two cells.
NUDGE = np.array([3.1e-5, 1.7e-5, 0.0])
#: A label is tried at so many places at most, and about so many of them are tested for being hidden.
CANDIDATES, TRIES = 2000, 40
#: No label covers the body this near to a marked point.
KEPT_CLEAR = 0.025
#: A label stands beside a line that is not so many times as long as it is wide.
LONG_ENOUGH = 2.0
#: Where a label may stand beside its point: in these directions, to the right and upward, and at these distances.
BESIDE = np.array([(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1)])
DISTANCES = np.array([0.014, 0.03, 0.05])


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def _some(points: np.ndarray) -> np.ndarray:
    return np.asarray(points)[:: 1 + len(points) // CANDIDATES]


def _half_size(words: str, size: float) -> np.ndarray:
    return np.array([text_width(words), 1.3 * LETTERS]) * size / LETTERS / 2


class Labels:
    """The labels of one canvas. ``screens`` are the surfaces that it shows."""

    def __init__(self, canvas: Canvas, screens: Sequence[pv.PolyData]) -> None:
        self._canvas = canvas
        triangles = [screen.triangulate() for screen in screens]
        corners = [canvas.projected(np.asarray(own.points))[own.regular_faces] for own in triangles]
        self._triangles = np.concatenate([np.zeros((0, 3, 3)), *corners])  # (triangles, corners, 3)
        self._low = self._triangles[..., :2].min(axis=1)
        self._high = self._triangles[..., :2].max(axis=1)
        #: The middle and half the size of each label so far.
        self._boxes = np.zeros((0, 2, 2))

    def _nearness(self, place: np.ndarray) -> np.ndarray:
        """Return how far in front of a projected point each surface on its line of sight lies."""
        place = place + NUDGE
        near = ((self._low <= place[:2]) & (place[:2] <= self._high)).all(axis=1)
        corners = self._triangles[near] - place  # (triangles, corners, 3)
        areas = _cross(np.roll(corners, 1, axis=1), np.roll(corners, 2, axis=1))  # (triangles, corners)
        covers = (areas > 0).all(axis=1) | (areas < 0).all(axis=1)
        return (areas * corners[..., 2])[covers].sum(axis=1) / areas[covers].sum(axis=1)

    def is_seen(self, point: np.ndarray) -> bool:
        """Return whether no surface lies in front of a point."""
        return not (self._nearness(self._canvas.projected(point)) > BEHIND).any()

    def _clearance(self, places: np.ndarray, half: np.ndarray) -> np.ndarray:
        """Return how far a label at each place would be from all others; negative if it overlaps or sticks out."""
        bottom, top = self._canvas.band
        inside = ((places - half > [MARGIN / 4, bottom]) & (places + half < [1 - MARGIN / 4, top])).all(axis=1)
        apart = np.abs(places[:, None] - self._boxes[:, 0]) - half - self._boxes[:, 1]  # (places, labels, 2)
        return np.where(inside, apart.max(axis=2).min(axis=1, initial=ROOM), -1.0)

    def _take(self, place: np.ndarray, half: np.ndarray) -> None:
        self._boxes = np.concatenate([self._boxes, [[place, half]]])

    def _best(self, points: np.ndarray, merit: np.ndarray, half: np.ndarray | None) -> int | None:
        """Return the best of some points that is seen; with the size of a label, the best that has room for it."""
        clearance = self._clearance(self._canvas.projected(points)[:, :2], np.zeros(2) if half is None else half)
        order = np.argsort(-(clearance + merit), kind="stable")
        free = order if half is None else order[clearance[order] > 0]
        # The best places lie together, so if the first is hidden, the next tries are spread over all.
        return next((int(i) for i in free[:: 1 + len(free) // TRIES] if self.is_seen(points[i])), None)

    def _on(self, words: str, point: np.ndarray, size: float, box: str | None) -> None:
        self._canvas.label(words, point, size, box)
        self._take(self._canvas.projected(point)[:2], _half_size(words, size))

    def _beside(self, words: str, point: np.ndarray, size: float, box: str | None, off_body: bool) -> bool:
        """Write near a point, with a line to it, and return whether there was room.

        A place off the body is preferred, and with ``off_body`` no other will do.
        """
        canvas, half = self._canvas, _half_size(words, size)
        gaps = DISTANCES[:, None, None] * BESIDE  # (distances, directions, 2)
        steps = (gaps + half * BESIDE).reshape(-1, 2)
        places = canvas.projected(point)[:2] + steps
        free = np.flatnonzero(self._clearance(places, half) > 0)
        best = next((i for i in free if not self._nearness(np.append(places[i], 0.0)).size), None)
        if best is None and (off_body or not free.size):
            return False
        best = free[0] if best is None else best
        canvas.leader(point, gaps.reshape(-1, 2)[best])
        self._on(words, point + canvas.span * steps[best] @ canvas.axes[:2], size, box)
        return True

    def points(self, named: Sequence[tuple[str, np.ndarray]]) -> None:
        """Mark some points, and write the name of each beside it."""
        places = [self._canvas.projected(point)[:2] for _, point in named]
        for place in places:
            self._take(place, np.full(2, MARK))
        for words, point in named:
            if not self._beside(words, point, LETTERS, None, off_body=False):
                self._on(words, point + self._canvas.span * LETTERS * self._canvas.axes[1], LETTERS, None)
        for (_, point), place in zip(named, places, strict=True):
            self._canvas.mark(point)
            self._take(place, np.full(2, KEPT_CLEAR))

    def along(self, words: str, line: np.ndarray) -> bool:
        """Write on a line, given by its points, or beside it if it is short. Return whether there was room."""
        points = _some(line)
        if not len(points):
            return False
        places = self._canvas.projected(points)[:, :2]
        merit = -ROOM * np.linalg.norm(places - (places.min(axis=0) + places.max(axis=0)) / 2, axis=1)
        half = _half_size(words, SMALL)
        if np.ptp(places, axis=0).max() < LONG_ENOUGH * 2 * half[0]:
            best = self._best(points, places[:, 0], None)
            return best is not None and self._beside(words, points[best], SMALL, None, off_body=True)
        if (best := self._best(points, merit, half + AIR)) is not None:
            self._on(words, points[best], SMALL, None)
        return best is not None

    def pointing(self, words: str, line: np.ndarray, box: str) -> None:
        """Write beside the middle of a line, given by its points."""
        points = _some(line)
        best = self._best(points, -ROOM * np.linalg.norm(points - points.mean(axis=0), axis=1), None)
        if best is not None:
            self._beside(words, points[best], SMALL, box, off_body=False)

    def within(self, words: str, region: np.ndarray, borders: KDTree, box: str) -> bool:
        """Write in a region, given by points of it, or beside it if it is thin. Return whether there was room."""
        points = _some(region)
        if not len(points):
            return False
        depths = borders.query(points)[0] / self._canvas.span
        half = _half_size(words, SMALL)
        best = self._best(points, depths, half)
        if best is not None and depths[best] > half[0]:
            self._on(words, points[best], SMALL, box)
            return True
        best = self._best(points, depths, None)
        return best is not None and self._beside(words, points[best], SMALL, box, off_body=False)
