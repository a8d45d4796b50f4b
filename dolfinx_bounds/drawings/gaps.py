"""Refuse narrow gaps between pieces. A gap stops all heat, and one too narrow to see is seldom meant."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import gmsh
import numpy as np
from scipy.linalg import null_space

from ..errors import InputError
from ..trusted.text import excerpt
from .model import Entity, Model, below, bounds

#: A gap is refused if it is narrower than this part of the smaller of the two pieces.
NARROW = 5e-4
#: The kernel's own tolerance: faces closer than this touch.
TOUCHING = 1e-7
#: A layer explains a gap if its thickness, taken as twice its volume over its skin, is between these times the width.
THINNEST, THICKEST = 0.5, 1.05
#: A point lies between two faces if it is within this part of their distance from both.
BETWEEN = 0.75
#: The directions in which a gap is probed in 3D.
DIRECTIONS = 8


def require_no_gaps(model: Model) -> None:
    """Raise InputError with the place of a narrow gap that no hole and no thin layer accounts for."""
    dim = model.dim
    sides = model.sides()
    faces = sorted(model.skin([*model.materials, *model.holes]) & set(sides))
    if not faces:
        return
    pieces = np.array([sides[face][0] for face in faces])  # (faces,)
    sizes = {piece: np.ptp(bounds(dim, piece), axis=0).max() for piece in model.materials}
    widths = NARROW * np.array([sizes[piece] for piece in pieces])  # (faces,)
    boxes = np.array([bounds(dim - 1, face) for face in faces])  # (faces, 2, 3)
    for i, face in enumerate(faces):
        limits = np.minimum(widths, widths[i])
        apart = np.maximum(boxes[:, 0] - boxes[i, 1], boxes[i, 0] - boxes[:, 1]).max(axis=1)
        for j in np.flatnonzero((apart < limits) & (pieces > pieces[i])):
            facing = (dim - 1, face), (dim - 1, faces[j])
            pair = int(pieces[i]), int(pieces[j])
            for width, *ends in _approaches(*facing):
                if not TOUCHING < width < limits[j] or _held_apart(model, sides, pair, width):
                    continue
                start, end = np.reshape(ends, (2, 3))
                if any(_in_gap(model, probe, facing, width) for probe in _probes(start, end, dim)):
                    first, second = (excerpt(model.materials[piece]) for piece in pair)
                    raise InputError(
                        f'there is a gap of {width / model.zoom:.3g} between "{first}" and "{second}" at '
                        f"{model.place((start + end) / 2)}, which no heat would cross. Close it; or if it is meant, "
                        "fill it with a material, or among shapes with a hole."
                    )


@contextmanager
def _point(place: np.ndarray) -> Iterator[Entity]:
    entity = 0, gmsh.model.occ.addPoint(*place)
    try:
        yield entity
    finally:
        gmsh.model.occ.remove([entity])


def _approaches(first: Entity, second: Entity) -> list[tuple[float, ...]]:
    """Return distances between two faces, each with its two ends. Faces that meet may still enclose a thin wedge."""
    distance = gmsh.model.occ.getDistance
    nearest = distance(*first, *second)
    if nearest[0] > TOUCHING:
        return [nearest]
    found = []
    for own, other in ((first, second), (second, first)):
        found += [distance(*corner, *other) for corner in gmsh.model.getBoundary([own], False, False, True)]
        middle = np.mean(gmsh.model.getParametrizationBounds(*own), axis=0)
        with _point(gmsh.model.getValue(*own, middle)) as point:
            found.append(distance(*point, *other))
    return found


def _probes(start: np.ndarray, end: np.ndarray, dim: int) -> np.ndarray:
    """Return the middle of a line across a gap, and points beside that, since the line may run along the gap's rim."""
    across = null_space((end - start)[None, :dim]).T  # (dim − 1, dim)
    angles = np.linspace(0, 2 * np.pi, DIRECTIONS if dim == 3 else 2, endpoint=False)
    directions = np.column_stack([np.cos(angles), np.sin(angles)])[:, : dim - 1] @ across
    steps = np.pad(directions, ((1, 0), (0, 3 - dim)))
    return (start + end) / 2 + np.linalg.norm(end - start) * steps


def _in_gap(model: Model, place: np.ndarray, facing: tuple[Entity, Entity], width: float) -> bool:
    """Return whether a point lies between two faces, and neither in a piece nor on its skin."""
    distance = gmsh.model.occ.getDistance
    boxes = {piece: bounds(model.dim, piece) for piece in [*model.materials, *model.holes]}
    near = [piece for piece, (low, high) in boxes.items() if ((low <= place) & (place <= high)).all()]
    with _point(place) as point:
        if any(distance(*point, *face)[0] > BETWEEN * width for face in facing):
            return False
        return not any(0 <= distance(*point, model.dim, piece)[0] <= TOUCHING for piece in near)


def _held_apart(model: Model, sides: dict[int, list[int]], pair: tuple[int, int], width: float) -> bool:
    """Return whether a layer as thin as the gap lies between two pieces, as solder does under a part."""
    dim, mass = model.dim, gmsh.model.occ.getMass
    first, second = ({other for face in below(dim, piece) for other in sides[face]} for piece in pair)
    for layer in (first & second) - set(pair):
        thickness = 2 * mass(dim, layer) / sum(mass(dim - 1, face) for face in below(dim, layer))
        if THINNEST * width <= thickness <= THICKEST * width:
            return True
    return False
