"""The problem of the true body, written on its mesh; and putting new nodes on the faces. Theory, section 13."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from weakref import WeakKeyDictionary

import numpy as np

from ..discrete.body import Body
from ..discrete.halo import Halo
from ..discrete.nearby import tolerance
from ..fields.field import ONE, ZERO, Field, piecewise
from .faces import NO_FACE, ROUND, Face, checked, distance_and_normal, same_surface
from .motion import Motion, motion_of
from .statement import Statement, Surface

#: The steps that put a node on its faces, and the singular value below which two faces are one. They only steer.
STEPS = 4
TANGENT = 1e-2

ESTIMATED = (
    "Some faces of the drawing are no planes, cylinders or spheres, or touch at a slight angle. The distance of the "
    "mesh from those is in the interval as an estimate, and is not proved."
)

_motions: WeakKeyDictionary[Body, Motion] = WeakKeyDictionary()


def numbered_faces(body: Body, label: np.ndarray, given: Mapping[int, Face]) -> tuple[Face, ...]:
    """Return the distinct surfaces of some faces by tag, and tell the body which one each side lies in."""
    faces: list[Face] = []
    for tag, face in given.items():
        face = checked(face, body.dim)
        known = (i for i, other in enumerate(faces) if same_surface(other, face, tolerance(body) / 4, body.extent))
        number = next(known, len(faces))
        faces[number : number + 1] = faces[number : number + 1] or [face]
        body.on_face[label == tag] = number
    return tuple(faces)


def motion(body: Body, faces: Sequence[Face]) -> Motion:
    """Return the motion of a body, which has only ever one set of faces. Collective."""
    if body not in _motions:
        _motions[body] = motion_of(body, faces)
    return _motions[body]


def _about(value: float, errors: np.ndarray, slopes: np.ndarray | None = None) -> Field:
    """Return a field that stands for any function within an error of a number, on each cell; and of some slopes."""
    slope = None if slopes is None else _about(0.0, slopes)
    return piecewise(0, np.full((len(errors), 1), value), errors, slope)


def measure_factor(body: Body, faces: Sequence[Face]) -> Field:
    """Return a true volume or area over that of the mesh. Theory, theorem 11. Collective."""
    return _about(1.0, motion(body, faces).stretch) if faces else ONE


def pulled_back(body: Body, statement: Statement) -> Statement:
    """Return data on the mesh that stand for those of the true body. Theory, theorem 11. Collective."""
    if not statement.faces:
        return statement
    found = motion(body, statement.faces)
    factor, shift = _about(1.0, found.stretch), _about(0.0, found.distance, found.slope)
    # Nothing bounds how fast the normal turns as it moves.
    part = _about(0.0, found.tensor_stretch, np.where(found.tensor_stretch > 0, np.inf, 0.0))
    moved_leaves = {"x": shift, "normal": part}

    @cache
    def moved(item: Field) -> Field:
        if not item.uses(*moved_leaves):
            return item
        return item.replace(lambda leaf: leaf + moved_leaves[leaf.op] if leaf.op in moved_leaves else leaf)

    @cache
    def density(item: Field) -> Field:
        return moved(item) * factor

    def conductivity(tag: int, entries: tuple[Field, ...]) -> tuple[Field, ...]:
        if len(entries) == 1:
            if tag not in statement.laws:
                return (density(entries[0]),)
            # Theorem 9 forms ∇v·K∇z from the entries, so there a scalar cannot stand for a matrix.
            entries = tuple(entries[0] if i == j else ZERO for i, j in np.ndindex(body.dim, body.dim))
        change = part * sum(map(moved, entries[:: body.dim + 1]), ZERO)
        changed = {entry: moved(entry) + change for entry in entries}
        return tuple(changed[entry] for entry in entries)

    return replace(
        statement,
        conductivity={tag: conductivity(tag, k) for tag, k in statement.conductivity.items()},
        source={tag: density(q) for tag, q in statement.source.items()},
        fixed={tag: moved(held) for tag, held in statement.fixed.items()},
        surfaces={
            tag: Surface(density(s.h), moved(s.ambient), density(s.flux), density(s.extra))
            for tag, s in statement.surfaces.items()
        },
        contacts=tuple(j._replace(conductance=j.conductance and density(j.conductance)) for j in statement.contacts),
        weights={name: moved(weight) for name, weight in statement.weights.items()},
    )


def shape_notes(body: Body, statement: Statement) -> tuple[str, ...]:
    """Return what is not proved of the true shape. Collective."""
    return (ESTIMATED,) if statement.faces and motion(body, statement.faces).estimated else ()


def placed_on_faces(
    faces: Sequence[Face], halo: Halo, points: np.ndarray, nodes: np.ndarray, on_face: np.ndarray
) -> np.ndarray:
    """Return points with those on round faces put there. The checker measures the result anew. Collective.

    Args:
        faces: The faces.
        halo: That of the points.
        points: (points, dim).
        nodes: (cells, facets, nodes of a facet). The points on each side.
        on_face: (cells, facets). The face of each side.
    """
    faced = on_face != NO_FACE
    numbers = on_face[faced][:, None]
    is_round = np.array([face.kind in ROUND for face in faces])
    first = halo.reduce(nodes[faced], numbers, np.minimum, len(faces))
    last = halo.reduce(nodes[faced], numbers, np.maximum, NO_FACE)
    rows = np.flatnonzero(last != NO_FACE)
    rows = rows[is_round[first[rows]] | is_round[last[rows]]]
    moved = points[rows]
    for _ in range(STEPS):
        distances, normals = np.zeros((len(rows), 2, 1)), np.zeros((len(rows), 2, points.shape[1]))
        for i, own in enumerate((first[rows], last[rows])):
            for number in np.unique(own):
                distances[own == number, i, 0], normals[own == number, i] = distance_and_normal(
                    faces[number], moved[own == number]
                )
        moved = moved - (np.linalg.pinv(normals, TANGENT) @ distances)[..., 0]
    result = points.copy()
    # A coordinate that is exactly zero, as on the axis, stays so.
    result[rows] = np.where(points[rows] == 0, 0.0, moved)
    return halo.forward(result)
