"""From a list of shapes to a model, in which the later shape wins."""

from __future__ import annotations

import math
from collections.abc import Sequence

import gmsh
import numpy as np

from ..errors import InputError
from ..meshes.raw import Label
from ..trusted.problem.faces import Face
from ..trusted.text import excerpt
from . import outlines
from .model import Entity, Model, add_region, fragment, zoom_for
from .shapes import Box, Circle, Cylinder, Polygon, Shape, Sphere

#: A shape is refused if it is thinner than this part of the whole, since the kernel could lose it.
THINNEST = 1e-8


def assemble(shapes: Sequence[Shape]) -> Model:
    """Fill the current model with some shapes."""
    if not shapes:
        raise InputError("there are no shapes. Give at least one.")
    extents = [_extent(shape) for shape in shapes]
    dim = extents[0].shape[1]
    for number, extent in enumerate(extents, start=1):
        if extent.shape[1] != dim:
            raise InputError(f"shape {number} is {extent.shape[1]}D, but shape 1 is {dim}D. Use one dimension.")
    everything = np.vstack(extents)  # (points, dim)
    for number, (shape, extent) in enumerate(zip(shapes, extents, strict=True), start=1):
        if _thickness(shape, extent) < THINNEST * np.ptp(everything, axis=0).max():
            raise InputError(f"shape {number} is thinner than {THINNEST:g} of the whole. Use a contact in its place.")
    model = Model(dim, zoom_for(everything))
    added = [_add(shape, f"shape {number}", model.zoom) for number, shape in enumerate(shapes, start=1)]
    parts = fragment([entity for entity, _ in added])
    winners = {piece: shape for shape, pieces in zip(shapes, parts, strict=True) for piece in pieces}
    model.materials = {piece: Label(name=shape.material) for piece, shape in winners.items() if not shape.hole}
    model.voids = set(winners) - set(model.materials)
    model.holes = model.voids
    if not model.materials:
        raise InputError("the holes leave nothing of the body. The later shape wins, so put a hole after its material.")
    outer = model.skin(model.materials)
    for number, (shape, pieces, (_, surfaces)) in enumerate(zip(shapes, parts, added, strict=True), start=1):
        skin = model.skin(pieces)
        for face in skin:
            model.stated.setdefault(face, []).extend(surfaces)
        if not shape.hole and Label(name=shape.material) not in model.materials.values():
            raise InputError(
                f'later shapes cover all of the material "{excerpt(shape.material)}" of shape {number}. '
                "The later shape wins, so put it after them."
            )
        if shape.surface is not None:
            model.named.setdefault(shape.surface, set()).update(skin & outer)
    for name, faces in model.named.items():
        if not faces:
            raise InputError(f'no outer face of the body lies on the surface "{excerpt(name)}". Check its shape.')
    return model


def _extent(shape: Shape) -> np.ndarray:
    """Return some points whose bounding box holds a shape."""
    if isinstance(shape, Box):
        return np.array([shape.corner, shape.opposite])
    if isinstance(shape, Polygon):
        return np.array(shape.corners)
    if isinstance(shape, Circle | Sphere | Cylinder):
        centres = np.array([shape.start, shape.end] if isinstance(shape, Cylinder) else [shape.centre])
        return np.vstack([centres - shape.radius, centres + shape.radius])
    raise InputError(f"{excerpt(repr(shape))} is not a Box, Polygon, Circle, Sphere or Cylinder.")


def _thickness(shape: Shape, extent: np.ndarray) -> float:
    if isinstance(shape, Cylinder):
        return min(shape.radius, math.dist(shape.start, shape.end))
    return float(np.ptp(extent, axis=0).min())


def _add(shape: Shape, subject: str, zoom: float) -> tuple[Entity, list[Face]]:
    """Add a shape. Returns its entity, and the surfaces of its skin in its own numbers."""
    occ = gmsh.model.occ
    if isinstance(shape, Sphere):
        ball = occ.addSphere(*np.multiply(shape.centre, zoom), shape.radius * zoom)
        return (3, ball), [Face("sphere", tuple(shape.centre), radius=shape.radius)]
    if isinstance(shape, Cylinder):
        along = np.subtract(shape.end, shape.start)
        axis = tuple(along / np.linalg.norm(along))
        rod = occ.addCylinder(*np.multiply(shape.start, zoom), *along * zoom, shape.radius * zoom)
        ends = [Face("plane", tuple(end), axis) for end in (shape.start, shape.end)]
        return (3, rod), [Face("cylinder", tuple(shape.start), axis, shape.radius), *ends]
    extent = _extent(shape)
    low, high = extent.min(axis=0), extent.max(axis=0)
    if len(low) == 3:
        planes = [Face("plane", tuple(corner), tuple(axis)) for corner in (low, high) for axis in np.eye(3)]
        return (3, occ.addBox(*low * zoom, *(high - low) * zoom)), planes
    if isinstance(shape, Circle):
        outline = outlines.circle(shape.centre, shape.radius)
    elif isinstance(shape, Polygon):
        outline = outlines.polygon(shape.corners)
        outlines.require_simple(outline, f"the polygon of {subject}")
    else:
        outline = outlines.polygon([(low[0], low[1]), (high[0], low[1]), (high[0], high[1]), (low[0], high[1])])
    return add_region(outline, zoom), [segment.face() for segment in outline]
