"""Planes, spheres and cylinders: how far points are from them, and the nearest points on several at once."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..trusted.problem.faces import Face

#: Newton's steps towards the faces. From the middle of a chord, five reach rounding.
STEPS = 8
#: Faces that meet at a smaller angle than this count as tangent, and fix only one direction between them.
TANGENT = 1e-6


def scaled(face: Face, factor: float) -> Face:
    """Return a face with its lengths multiplied, in Python's own numbers."""
    point = tuple(float(c * factor) + 0.0 for c in face.point)
    direction = tuple(float(c) + 0.0 for c in face.direction)
    return Face(face.kind, point, direction, float(face.radius * factor), float(face.deviation))


def offsets(face: Face, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the signed distance of each point from a plane, a sphere or a cylinder, and its gradient."""
    arms = points - face.point  # (points, dim)
    direction = np.array(face.direction)
    if face.kind == "plane":
        return arms @ direction, np.broadcast_to(direction, points.shape)
    if face.kind == "cylinder":
        arms = arms - np.outer(arms @ direction, direction)
    lengths = np.linalg.norm(arms, axis=1)  # (points,)
    return lengths - face.radius, arms / np.where(lengths > 0, lengths, 1)[:, None]


def miss(face: Face, points: np.ndarray) -> float:
    """Return the largest distance of some points from a face."""
    return float(np.abs(offsets(face, points)[0]).max())


def project(faces: Sequence[Face], points: np.ndarray) -> np.ndarray:
    """Return points nearby that lie on all these faces. Those of the kind "other" are passed over."""
    known = [face for face in faces if face.kind != "other"]
    points = points.copy()
    if not known:
        return points
    for _ in range(1 if all(face.kind == "plane" for face in known) else STEPS):
        found = [offsets(face, points) for face in known]
        distances = np.stack([distance for distance, _ in found], axis=1)  # (points, faces)
        normals = np.stack([normal for _, normal in found], axis=1)  # (points, faces, dim)
        points -= np.einsum("pif,pf->pi", np.linalg.pinv(normals, TANGENT), distances)
    for face in known:
        if face.kind == "plane" and np.count_nonzero(face.direction) == 1:
            axis = np.flatnonzero(face.direction)[0]
            points[:, axis] = face.point[axis]
    return points
