"""The unit of length that a file states."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ...errors import InputError
from ...trusted.text import LENGTH_UNITS
from ..raw import RawMesh

#: Files give the factors of feet and inches to as few as six digits.
_DIGITS = 1e-5


@dataclass
class MeshWithUnit(RawMesh):
    """A mesh from a format that can state its unit, which is a key of ``LENGTH_UNITS``."""

    unit: str | None = None


def unit_of(metres: float) -> str:
    """Return the unit that is so many metres long."""
    for unit, length in LENGTH_UNITS.items():
        if math.isclose(metres, length, rel_tol=_DIGITS):
            return unit
    raise InputError(f"its unit of length is {metres:.6g} m. Export it in one of: {', '.join(LENGTH_UNITS)}.")


def check_unit(stated: str | None, scale: float) -> None:
    """Refuse a scale that contradicts the file. Metres bind nobody, since Salome writes them for any mesh."""
    if stated not in (None, "m") and LENGTH_UNITS[str(stated)] != scale:
        raise InputError(f'the file says that its lengths are in {stated}. Set length_unit = "{stated}".')
