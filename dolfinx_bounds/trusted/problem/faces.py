"""The faces of a drawing, which the facets of its mesh stand for."""

from __future__ import annotations

from typing import Literal, NamedTuple


class Face(NamedTuple):
    """The surface that a face of a drawing lies in; or in 2D, the curve of an edge. Lengths are in metres.

    Attributes:
        kind: In 2D a line is a "plane" and a circle a "sphere".
        point: A point of a plane, the centre of a sphere, or a point on the axis of a cylinder.
        direction: The normal of a plane, or the axis of a cylinder.
        radius: That of a sphere or a cylinder.
        deviation: For an "other" surface, an estimate of the largest angle between it and its facets.
    """

    kind: Literal["plane", "sphere", "cylinder", "other"]
    point: tuple[float, ...] = ()
    direction: tuple[float, ...] = ()
    radius: float = 0.0
    deviation: float = 0.0
