"""Join the strokes of a section end to end, into closed outlines and open lines."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..errors import InputError
from ..trusted.text import excerpt, place_text
from .outlines import Point, Segment

#: Ends closer than this part of the drawing's size are one point, since files round their coordinates.
JOIN = 1e-7
#: An open line whose ends are closer than this part of its length is taken for an outline with a gap.
NEARLY_CLOSED = 1e-2
#: Two segments between the same ends are the same if their bulges agree to so many decimals.
DECIMALS = 6


class Stroke(NamedTuple):
    """What one entity draws; or after joining, a whole outline or a whole line.

    Attributes:
        layer: The name of its layer.
        segments: Its lines and arcs.
        closed: Whether it is an outline by itself.
        hatch: A number that the outlines of one hatch share.
    """

    layer: str
    segments: list[Segment]
    closed: bool
    hatch: int | None = None


def joined(strokes: Sequence[Stroke], size: float) -> list[Stroke]:
    """Return the outlines and the open lines, each with its segments in order."""
    found = []
    loose: dict[str, list[Segment]] = {}
    for stroke in _welded(strokes, JOIN * size):
        if stroke.hatch is None and (stroke.closed or stroke.segments[0].start == stroke.segments[-1].end):
            found.append(stroke._replace(closed=True))
        elif stroke.hatch is None:
            loose.setdefault(stroke.layer, []).extend(stroke.segments)
        else:
            for chain in _chains(stroke.layer, stroke.segments):
                if not chain.closed:
                    raise open_outline(chain)
                found.append(chain._replace(hatch=stroke.hatch))
    for layer, segments in loose.items():
        found += _chains(layer, segments)
    outlined = {stroke.layer for stroke in found if stroke.closed}
    for line in found:
        if not line.closed and (line.layer in outlined or _nearly_closed(line)):
            raise open_outline(line)
    return found


def open_outline(line: Stroke) -> InputError:
    """Return the error for a line that should have been closed."""
    start, end = line.segments[0].start, line.segments[-1].end
    return InputError(
        f'the outline on layer "{excerpt(line.layer)}" is open: its ends at {place_text(start)} and {place_text(end)} '
        f"are {math.dist(start, end):.3g} apart. Close it, or move it to a layer that is off."
    )


def _nearly_closed(line: Stroke) -> bool:
    length = sum(math.dist(one.start, one.at(0.5)) + math.dist(one.at(0.5), one.end) for one in line.segments)
    return math.dist(line.segments[0].start, line.segments[-1].end) < NEARLY_CLOSED * length


def _welded(strokes: Sequence[Stroke], tolerance: float) -> Iterator[Stroke]:
    """Yield the strokes with one point for all ends that coincide, and without what then has no length."""
    # The ends of lines come first, since those of arcs are computed.
    segments = sorted((one for stroke in strokes for one in stroke.segments), key=lambda one: one.circle is not None)
    points = list(dict.fromkeys(point for one in segments for point in (one.start, one.end)))
    chosen: dict[Point, Point] = {}
    for point, near in zip(points, cKDTree(points).query_ball_point(np.array(points), tolerance), strict=True):
        if point not in chosen:
            for row in near:
                chosen.setdefault(points[row], point)
    for stroke in strokes:
        moved = [one._replace(start=chosen[one.start], end=chosen[one.end]) for one in stroke.segments]
        for one in moved:
            if one.start == one.end and abs(one.bulge) > 1:
                raise InputError(f"the arc at {place_text(one.start)} ends where it begins. Draw it as a circle.")
        if kept := [one for one in moved if one.start != one.end]:
            yield stroke._replace(segments=kept)


def _chains(layer: str, segments: Sequence[Segment]) -> Iterator[Stroke]:
    """Yield the chains that some segments make. A segment that is drawn twice counts once."""
    forwards = [one if one.start < one.end else one.backwards() for one in segments]
    distinct = {(one.start, one.end, round(one.bulge, DECIMALS)): one for one in forwards}
    leaving: dict[Point, list[Segment]] = {}
    for one in distinct.values():
        leaving.setdefault(one.start, []).append(one)
        leaving.setdefault(one.end, []).append(one.backwards())
    for point, branches in leaving.items():
        if len(branches) > 2:
            raise InputError(
                f'{len(branches)} lines of layer "{excerpt(layer)}" meet at {place_text(point)}, so it is not clear '
                "what they enclose. Draw each outline as a closed polyline."
            )
    ends = [point for point, branches in leaving.items() if len(branches) == 1]
    for start in itertools.chain(ends, leaving):
        chain, point = [], start
        while leaving[point]:
            chain.append(leaving[point].pop())
            point = chain[-1].end
            leaving[point].remove(chain[-1].backwards())
        if chain:
            yield Stroke(layer, chain, point == start)
