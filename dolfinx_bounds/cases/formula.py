"""The variables of the formulas in a case file."""

from __future__ import annotations

from ..trusted.fields.field import Field, coordinate


def coordinates(dim: int, axisymmetric: bool = False, scale: float = 1.0) -> dict[str, Field]:
    """Return the coordinates by name, in a unit that is ``scale`` metres long."""
    axes = {"r": 0, "z": 1, "x": 0, "y": 1} if axisymmetric else dict(zip("xyz"[:dim], range(3), strict=False))
    return {name: coordinate(axis) / scale for name, axis in axes.items()}
