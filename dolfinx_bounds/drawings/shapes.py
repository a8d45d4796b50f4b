"""The shapes that a body is put together from."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Real

from ..errors import InputError
from ..trusted.text import excerpt, group_name, place_text

#: Coordinates and radii are refused beyond this, so that their powers stay finite.
LARGEST = 1e50


@dataclass(frozen=True)
class Shape:
    """What all shapes have.

    Attributes:
        material: The name of its material, or ``None`` for a hole.
        hole: Whether it is cut out of the shapes before it.
        surface: A name for the outer faces of the body that lie on its skin.
    """

    material: str | None
    _: KW_ONLY
    hole: bool = False
    surface: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.hole, bool) or self.hole == (self.material is not None):
            raise InputError("a shape has a material or is a hole. Give one of the two.")
        for key in ("material", "surface"):
            name = getattr(self, key)
            if name is None:
                continue
            if not isinstance(name, str) or not group_name(name):
                raise InputError(f"the {key} of a shape must be a name, not {excerpt(repr(name))}.")
            _keep(self, key, group_name(name))
        if self.surface is not None and self.surface.isdecimal():
            raise InputError(f'the surface "{self.surface}" would hide the face of that number. Use a word.')


@dataclass(frozen=True)
class Box(Shape):
    """A rectangle or a box along the axes, between two opposite corners."""

    corner: Sequence[float]
    opposite: Sequence[float]

    def __post_init__(self) -> None:
        super().__post_init__()
        _keep(self, "corner", _point(self.corner, "a corner of a box", 2, 3))
        _keep(self, "opposite", _point(self.opposite, "the opposite corner", len(self.corner)))
        for axis, one, other in zip("xyz", self.corner, self.opposite, strict=False):
            if one == other:
                raise InputError(f"the box at {place_text(self.corner)} is flat in {axis}. Give opposite corners.")


@dataclass(frozen=True)
class Polygon(Shape):
    """A polygon in 2D, by its corners in order."""

    corners: Sequence[Sequence[float]]

    def __post_init__(self) -> None:
        super().__post_init__()
        given = self.corners if isinstance(self.corners, Iterable) else ()
        _keep(self, "corners", tuple(_point(corner, "a corner of a polygon", 2) for corner in given))
        if len(set(self.corners)) < 3:
            raise InputError("a polygon needs three different corners or more.")


@dataclass(frozen=True)
class Circle(Shape):
    """A disc in 2D."""

    centre: Sequence[float]
    radius: float

    def __post_init__(self) -> None:
        super().__post_init__()
        _keep(self, "centre", _point(self.centre, "the centre of a circle", 2))
        _keep(self, "radius", _radius(self.radius))


@dataclass(frozen=True)
class Sphere(Shape):
    """A ball in 3D."""

    centre: Sequence[float]
    radius: float

    def __post_init__(self) -> None:
        super().__post_init__()
        _keep(self, "centre", _point(self.centre, "the centre of a sphere", 3))
        _keep(self, "radius", _radius(self.radius))


@dataclass(frozen=True)
class Cylinder(Shape):
    """A round cylinder in 3D, between the centres of its two ends."""

    start: Sequence[float]
    end: Sequence[float]
    radius: float

    def __post_init__(self) -> None:
        super().__post_init__()
        _keep(self, "start", _point(self.start, "an end of a cylinder", 3))
        _keep(self, "end", _point(self.end, "an end of a cylinder", 3))
        _keep(self, "radius", _radius(self.radius))
        if self.start == self.end:
            raise InputError(f"both ends of the cylinder are at {place_text(self.start)}. Give it a length.")


def _keep(shape: Shape, key: str, value: object) -> None:
    object.__setattr__(shape, key, value)


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.fabs(value) < LARGEST


def _point(given: Sequence[float], what: str, *lengths: int) -> tuple[float, ...]:
    values = list(given) if isinstance(given, Iterable) else []
    if len(values) not in lengths or not all(map(_is_number, values)):
        raise InputError(f"{what} must be {' or '.join(map(str, lengths))} finite numbers, not {excerpt(given)}.")
    return tuple(map(float, values))


def _radius(given: float) -> float:
    if not _is_number(given) or given <= 0:
        raise InputError(f"a radius must be a positive number, not {excerpt(given)}.")
    return float(given)
