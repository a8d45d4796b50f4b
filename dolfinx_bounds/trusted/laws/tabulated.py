"""Laws given by values: constant between temperatures, or linear between them."""

from __future__ import annotations

import os
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from pathlib import Path

from ...errors import InputError
from ..aliases import Expr, FilePath
from . import symbolic
from .base import EVERYWHERE, Array, Law, freeze, numbers, proportion
from .panels import SMALLEST, Kind, Panels, Piece, panels_from, rows_of
from .tables import read_table


def _conductivities(values: Array, name: str) -> tuple[float, ...]:
    result = numbers(values, name)
    if result and not min(result) > SMALLEST:
        raise InputError(f"{name} are conductivities and must be positive, but one is {min(result):g}.")
    return result


def _require_ascending(temperatures: tuple[float, ...], rule: str) -> None:
    for a, b in pairwise(temperatures):
        if not a < b:
            raise InputError(f"{rule}, each given once. Check {a:g} and {b:g}.")


@dataclass(frozen=True, init=False)
class Steps(Law):
    """Piecewise constant conductivity, as in Gama (2018), equation (3).

    Args:
        values: k below the first temperature, between each two, and above the last.
        at: The ascending temperatures where k jumps, one fewer than ``values``.
    """

    values: tuple[float, ...]
    at: tuple[float, ...]

    def __init__(self, values: Array, at: Array) -> None:
        k = _conductivities(values, "The values of the steps")
        at = numbers(at, 'The temperatures "at"')
        if len(k) != len(at) + 1:
            raise InputError(
                f'The steps have {len(k)} values and {len(at)} temperatures in "at". '
                "Give one temperature between each two values."
            )
        _require_ascending(at, 'The temperatures "at" must ascend')
        rows = rows_of([Piece(a, b, [Fraction(v)]) for (a, b), v in zip(pairwise(at), k[1:-1], strict=True)])
        jumps = [t for t, (below, above) in zip(at, pairwise(k), strict=True) if below != above]
        lo, hi = (at[0], at[-1]) if at else (0.0, 0.0)
        panels = Panels(rows, ((lo, k[0]), (hi, k[-1])), jumps)
        freeze(self, values=k, at=at, range=EVERYWHERE, range_is_stated=True, _panels=panels)

    @property
    def description(self) -> str:
        """The law in words, for a certificate."""
        return f"k(T) in {len(self.values)} steps between {min(self.values):g} and {max(self.values):g} W/(m K)"

    def to_dict(self) -> dict[str, object]:
        """Return the law as plain JSON data."""
        return {"kind": "steps", "values": list(self.values), "at": list(self.at)}

    def ratio(self, other: Law) -> float | None:
        """Return c if ``other`` has the same steps, lower by the factor c, or else ``None``."""
        if isinstance(other, Steps) and self.at == other.at:
            return proportion(self.values, other.values)
        return None

    def _ufl(self, kind: Kind, x: Expr) -> Expr:
        return symbolic.linear(self._panels, self.at, kind, x)


@dataclass(frozen=True, init=False)
class Table(Law):
    """Conductivity that is linear between the rows of a table, whose ends are its range.

    Args:
        temperatures: At least two, ascending or descending.
        values: k at each.
    """

    temperatures: tuple[float, ...]
    values: tuple[float, ...]

    def __init__(self, temperatures: Array, values: Array) -> None:
        t = numbers(temperatures, "The temperatures of the table")
        k = _conductivities(values, "The values of the table")
        if len(t) != len(k) or len(t) < 2:
            raise InputError(
                f"The table has {len(t)} temperatures and {len(k)} values. "
                "Give a value for each temperature, and at least two rows."
            )
        if t[0] > t[-1]:
            t, k = t[::-1], k[::-1]
        _require_ascending(t, "The temperatures of a table must be in order")
        pieces = []
        for (a, b), (ka, kb) in zip(pairwise(map(Fraction, t)), pairwise(map(Fraction, k)), strict=True):
            slope = (kb - ka) / (b - a)
            pieces.append(Piece(float(a), float(b), [ka - slope * a, slope]))
        panels = panels_from(pieces)
        freeze(self, temperatures=t, values=k, range=(t[0], t[-1]), range_is_stated=True, _panels=panels)

    @classmethod
    def from_csv(cls, path: FilePath) -> Table:
        """Read a table whose two columns are temperature and conductivity.

        If its header names a unit of temperature, a problem that states the other unit refuses it.
        """
        temperatures, values = read_table(Path(path))
        try:
            table = cls(temperatures, values)
        except InputError as error:
            raise InputError(f"{os.fspath(path)}: {error}") from None
        refusals = {}
        for unit in ("K", "C"):
            try:
                read_table(Path(path), unit)
            except InputError as error:
                refusals[unit] = str(error)
        freeze(table, _refusals=refusals)
        return table

    @property
    def description(self) -> str:
        """The law in words, for a certificate."""
        return f"k(T) linear between {len(self.values)} rows from T = {self.range[0]:g} to {self.range[1]:g}"

    def to_dict(self) -> dict[str, object]:
        """Return the law as plain JSON data."""
        return {"kind": "table", "temperatures": list(self.temperatures), "values": list(self.values)}

    def ratio(self, other: Law) -> float | None:
        """Return c if ``other`` has the same rows, lower by the factor c, or else ``None``."""
        if isinstance(other, Table) and self.temperatures == other.temperatures:
            return proportion(self.values, other.values)
        return None

    def _continued(self, below: float, above: float) -> Table:
        t, k = list(self.temperatures), list(self.values)
        if above:
            k.append(k[-1] + above * (k[-1] - k[-2]) / (t[-1] - t[-2]))
            t.append(t[-1] + above)
        if below:
            k.insert(0, k[0] - below * (k[1] - k[0]) / (t[1] - t[0]))
            t.insert(0, t[0] - below)
        return Table(t, k)

    def _ufl(self, kind: Kind, x: Expr) -> Expr:
        return symbolic.linear(self._panels, self.temperatures, kind, x)


def require_unit(law: Law, unit: str) -> None:
    """Refuse a table for a unit of temperature that the header of its file contradicts."""
    if refusal := getattr(law, "_refusals", {}).get(unit):
        raise InputError(refusal)
