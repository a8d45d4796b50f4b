"""The faces of a drawing, which the facets of its mesh stand for."""

from __future__ import annotations

import math
from typing import Literal, NamedTuple

import numpy as np

from ...errors import InputError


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


#: The number of the face of a side that has none.
NO_FACE = -1
ROUND = ("sphere", "cylinder")


def checked(face: Face, dim: int) -> Face:
    """Return a face with plain numbers and a unit direction, or refuse it."""
    try:
        point, direction = (np.array(vector, dtype=float) for vector in (face.point, face.direction))
        radius, deviation = float(face.radius), float(face.deviation)
        length = float(np.linalg.norm(direction))
        needs = {
            "plane": point.shape == direction.shape == (dim,) and length > 0,
            "sphere": point.shape == (dim,) and radius > 0,
            "cylinder": point.shape == direction.shape == (3,) and dim == 3 and length > 0 and radius > 0,
            "other": deviation >= 0,
        }
        fits = needs[face.kind] and math.isfinite(np.abs(point).sum() + length + radius + deviation)
    except (AttributeError, KeyError, TypeError, ValueError):
        fits = False
    if not fits:
        raise InputError(f"{face!r:.200} is no face of a body in {dim}D.")
    return Face(face.kind, tuple(point.tolist()), tuple((direction / (length or 1)).tolist()), radius, deviation)


def radial(face: Face, points: np.ndarray) -> np.ndarray:
    """Return the vectors to points, whose axis is last, from the centre of a sphere or the axis of a cylinder."""
    offsets = points - face.point
    if face.kind == "sphere":
        return offsets
    return offsets - (offsets @ face.direction)[..., None] * np.array(face.direction)


def distance_and_normal(face: Face, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the signed distance of points from a face, and its gradient. An "other" face gives zeros."""
    if face.kind == "other":
        return np.zeros(points.shape[:-1]), np.zeros(points.shape)
    if face.kind == "plane":
        return (points - face.point) @ face.direction, np.broadcast_to(face.direction, points.shape)
    offsets = radial(face, points)
    lengths = np.linalg.norm(offsets, axis=-1)
    return lengths - face.radius, offsets / lengths[..., None]


def same_surface(a: Face, b: Face, near: float, size: float) -> bool:
    """Return whether two faces lie in one surface, to within a distance over a body of some size."""
    if a.kind != b.kind or a.kind == "other" or abs(a.radius - b.radius) > near:
        return False
    if a.kind != "sphere":
        turned = min(np.linalg.norm(np.add(a.direction, sign * np.array(b.direction))) for sign in (1, -1))
        if turned * size > near:
            return False
    point = np.array(b.point)
    apart = distance_and_normal(a, point)[0] if a.kind == "plane" else np.linalg.norm(radial(a, point))
    return bool(abs(apart) <= near)
