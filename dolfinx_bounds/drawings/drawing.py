"""A drawing as it was read and meshed, on one rank."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from ..meshes.body import CheckedMesh
from ..meshes.raw import Label
from ..trusted.problem.faces import Face


class NumberedFace(NamedTuple):
    """A face of a drawing, or in 2D an edge, in the drawing's lengths.

    Attributes:
        surface: What it lies in.
        size: Its area or length.
        centre: Its centre of mass.
        materials: The material of an outer face, or the two that it lies between.
    """

    surface: Face
    size: float
    centre: tuple[float, ...]
    materials: tuple[Label, ...]


@dataclass(frozen=True)
class Drawing:
    """A meshed drawing in its own lengths.

    Attributes:
        body: The mesh, with a facet group for each face and for each named boundary.
        sizes: The volume or the area of each material.
        faces: The faces by their numbers.
        unit: The unit of the lengths.
        notes: What was left out of the file.
    """

    body: CheckedMesh
    sizes: dict[Label, float]
    faces: dict[int, NumberedFace]
    unit: str
    notes: list[str]
