"""Nastran's coordinate systems, in which grid points may be given."""

from __future__ import annotations

import numpy as np
from scipy.special import cosdg, sindg

from ...errors import InputError
from .nastran_cards import Card

BASIC = 0
#: How many systems may be defined one in another. It also ends a circle of them.
_MAX_DEPTH = 32
#: The sine below which the three points of a system count as in line.
_IN_LINE = 1e-8


def to_basic(points: np.ndarray, number: int, systems: dict[int, Card], depth: int = 0) -> np.ndarray:
    """Return points in the basic system, from their coordinates in the system of this number."""
    if number == BASIC:
        return points
    if number not in systems or depth > _MAX_DEPTH:
        raise InputError(
            f"coordinate system {number} is not defined from the basic one by CORD2R, CORD2C or CORD2S cards. "
            "Export the grid points in the basic system."
        )
    card = systems[number]
    given = np.array([card.real(index) for index in range(2, 11)]).reshape(3, 3)  # (points, coordinates)
    origin, on_z, in_xz = to_basic(given, card.integer(1, BASIC), systems, depth + 1)
    z = on_z - origin
    y = np.cross(z, in_xz - origin)
    if not np.linalg.norm(y) > _IN_LINE * np.linalg.norm(z) * np.linalg.norm(in_xz - origin):
        raise InputError(f"the three points of {card} lie in a line. Define the system again.")
    z = z / np.linalg.norm(z)
    y = y / np.linalg.norm(y)
    return origin + _cartesian(points, card.name) @ np.array([np.cross(y, z), y, z])


def _cartesian(points: np.ndarray, system: str) -> np.ndarray:
    """Return rectangular coordinates. Angles are in degrees."""
    if system == "CORD2C":
        radius, azimuth, height = points.T
    elif system == "CORD2S":
        distance, polar, azimuth = points.T
        radius = distance * sindg(polar)
        height = distance * cosdg(polar)
    else:
        return points
    return np.column_stack([radius * cosdg(azimuth), radius * sindg(azimuth), height])
