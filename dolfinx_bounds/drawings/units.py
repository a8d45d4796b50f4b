"""The unit of a drawing's lengths, from the file and from the user."""

from __future__ import annotations

import math

from ..errors import InputError
from ..trusted.text import LENGTH_UNITS, metres_per


class NoUnitError(InputError):
    """Neither the file nor the user gives a unit."""


def unit_of_length(metres: float) -> str:
    """Return the name of the unit that is so long."""
    for name, length in LENGTH_UNITS.items():
        if math.isclose(length, metres, rel_tol=1e-12):
            return name
    raise InputError(f"the file's unit of length, {metres:.12g} m, is unknown. Export it in millimetres.")


def agreed(stated: str | None, given: str | None) -> str:
    """Return the unit that the file states or the user gives. If both do, they must agree."""
    if given is None:
        if stated is None:
            raise NoUnitError('the file states no unit of length. Give one, such as length_unit = "mm".')
        return stated
    if stated is not None and metres_per(given) != metres_per(stated):
        raise InputError(
            f'the file states that its lengths are in {stated}, but length_unit is "{given}". '
            f'Write length_unit = "{stated}", or correct the units of the drawing.'
        )
    return given
