"""Refuse narrow gaps between pieces. A gap stops all heat, and one too narrow to see is seldom meant."""

from __future__ import annotations

import gmsh
import numpy as np

from ..errors import InputError
from ..trusted.text import excerpt
from .model import Model, below, bounds

#: A gap is refused if it is narrower than this part of the smaller of the two pieces.
NARROW = 5e-4
#: The kernel's own tolerance: faces closer than this touch.
TOUCHING = 1e-7
#: A layer explains a gap if it is no thicker than so many times the gap's width.
AS_THIN = 1.05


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
    corners = [set(gmsh.model.getBoundary([(dim - 1, face)], False, False, True)) for face in faces]
    for i, face in enumerate(faces):
        limits = np.minimum(widths, widths[i])
        apart = np.maximum(boxes[:, 0] - boxes[i, 1], boxes[i, 0] - boxes[:, 1]).max(axis=1)
        for j in np.flatnonzero((apart < limits) & (pieces > pieces[i])):
            if corners[i] & corners[j]:
                continue
            width, *ends = gmsh.model.occ.getDistance(dim - 1, face, dim - 1, faces[j])
            if not TOUCHING < width < limits[j]:
                continue
            middle = np.reshape(ends, (2, 3)).mean(axis=0)
            pair = int(pieces[i]), int(pieces[j])
            if not _filled(model, middle) and not _held_apart(model, sides, pair, width):
                first, second = (excerpt(model.materials[piece]) for piece in pair)
                raise InputError(
                    f'there is a gap of {width / model.zoom:.3g} between "{first}" and "{second}" at '
                    f"{model.place(middle)}, which no heat would cross. Close it; or if it is meant, "
                    "fill it with a material, or among shapes with a hole."
                )


def _filled(model: Model, point: np.ndarray) -> bool:
    """Return whether a point lies in a piece or on its skin."""
    occ = gmsh.model.occ
    probe = occ.addPoint(*point)
    boxes = {piece: bounds(model.dim, piece) for piece in [*model.materials, *model.holes]}
    near = [piece for piece, (low, high) in boxes.items() if ((low <= point) & (point <= high)).all()]
    found = any(0 <= occ.getDistance(0, probe, model.dim, piece)[0] <= TOUCHING for piece in near)
    occ.remove([(0, probe)])
    return found


def _held_apart(model: Model, sides: dict[int, list[int]], pair: tuple[int, int], width: float) -> bool:
    """Return whether a layer as thin as the gap lies between two pieces, as solder does under a part."""
    dim, mass = model.dim, gmsh.model.occ.getMass
    first, second = ({other for face in below(dim, piece) for other in sides[face]} for piece in pair)
    for layer in (first & second) - set(pair):
        thickness = 2 * mass(dim, layer) / sum(mass(dim - 1, face) for face in below(dim, layer))
        if thickness <= AS_THIN * width:
            return True
    return False
