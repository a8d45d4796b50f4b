"""A drawing in Gmsh's kernel, cut into pieces that share their faces."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import gmsh
import numpy as np

from ..meshes.raw import Label
from ..trusted.problem.faces import Face
from ..trusted.text import place_text
from .outlines import Outline, Point, Segment, is_circle

#: Drawings are brought to about this size, since the kernel joins what lies within 1e-7, whatever the unit.
WORKING_SIZE = 512

#: Gmsh's dimension and tag of an entity.
Entity = tuple[int, int]


@dataclass
class Model:
    """What the entities of the current model stand for. A *piece* has the body's dimension, and a *face* one less.

    Attributes:
        dim: The dimension of the body.
        zoom: The kernel's lengths over the drawing's.
        materials: The material of each piece of the body.
        voids: The pieces that are left out.
        holes: Those of them that are meant however narrow they are.
        named: The faces of each named boundary.
        stated: For each face, the surfaces in the drawing's own numbers that it may lie in.
        notes: What ``inspect`` should say about the reading.
    """

    dim: int
    zoom: float
    materials: dict[int, Label] = field(default_factory=dict)
    voids: set[int] = field(default_factory=set)
    holes: set[int] = field(default_factory=set)
    named: dict[str, set[int]] = field(default_factory=dict)
    stated: dict[int, list[Face]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def pieces(self) -> dict[Label, list[int]]:
        """Return the pieces of each material."""
        found: dict[Label, list[int]] = {}
        for piece, material in self.materials.items():
            found.setdefault(material, []).append(piece)
        return found

    def skin(self, pieces: Iterable[int]) -> set[int]:
        """Return the faces that belong to just one of these pieces."""
        faces: set[int] = set()
        for piece in pieces:
            faces ^= below(self.dim, piece)
        return faces

    def sides(self) -> dict[int, list[int]]:
        """Return the pieces of the body on each face."""
        found: dict[int, list[int]] = {}
        for piece in self.materials:
            for face in below(self.dim, piece):
                found.setdefault(face, []).append(piece)
        return found

    def faces(self) -> dict[int, list[int]]:
        """Return the same for those faces only that are outer ones, or lie between two materials."""
        sides = self.sides().items()
        return {face: pieces for face, pieces in sides if len({self.materials[p] for p in pieces}) == len(pieces)}

    def place(self, point: Sequence[float] | np.ndarray) -> str:
        """Return a point of the kernel in the drawing's coordinates, without the kernel's noise."""
        return place_text(np.round(point[: self.dim], 7) / self.zoom + 0.0)

    def place_of(self, dim: int, tag: int) -> str:
        """Return the same for the centre of an entity."""
        return self.place(gmsh.model.occ.getCenterOfMass(dim, tag))


def zoom_for(points: np.ndarray) -> float:
    """Return a factor that brings some points to the working size. It is a power of two, which changes no digit."""
    return math.ldexp(WORKING_SIZE, -math.frexp(np.ptp(points, axis=0).max())[1])


def below(dim: int, tag: int) -> set[int]:
    """Return the entities of the next lower dimension that bound this one."""
    return set(gmsh.model.getAdjacencies(dim, tag)[1].tolist())


def bounds(dim: int, tag: int) -> np.ndarray:
    """Return the lowest and the highest corner of a box around an entity."""
    return np.reshape(gmsh.model.getBoundingBox(dim, tag), (2, 3))


def fragment(entities: Sequence[Entity]) -> list[set[int]]:
    """Cut entities along each other, so that they share what they have in common. Returns the parts of each."""
    parts = gmsh.model.occ.fragment(entities, [])[1] if len(entities) > 1 else [entities]
    gmsh.model.occ.synchronize()
    return [{tag for _, tag in own} for own in parts]


def add_curves(segments: Sequence[Segment], zoom: float) -> list[int]:
    """Add lines and arcs that share their ends."""
    occ = gmsh.model.occ

    def add_point(point: Point) -> int:
        return occ.addPoint(point[0] * zoom, point[1] * zoom, 0)

    ends = {point: add_point(point) for point in dict.fromkeys(p for one in segments for p in (one.start, one.end))}
    curves = []
    for segment in segments:
        if segment.bulge:
            middle = add_point(segment.at(0.5))
            curves.append(occ.addCircleArc(ends[segment.start], middle, ends[segment.end], center=False))
            occ.remove([(0, middle)])
        else:
            curves.append(occ.addLine(ends[segment.start], ends[segment.end]))
    return curves


def add_region(outline: Outline, zoom: float) -> Entity:
    """Add the inside of an outline."""
    occ = gmsh.model.occ
    if is_circle(outline):
        face = outline[0].face()
        curves = [occ.addCircle(face.point[0] * zoom, face.point[1] * zoom, 0, face.radius * zoom)]
    else:
        curves = add_curves(outline, zoom)
    return 2, occ.addPlaneSurface([occ.addCurveLoop(curves)])
