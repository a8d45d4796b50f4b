"""A conductivity law in words, with the numbers that define it."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ..trusted.laws.base import Law
from ..trusted.laws.formula import Formula
from ..trusted.laws.named import Material, material, materials
from ..trusted.laws.polynomial import Polynomial
from ..trusted.laws.tabulated import Steps, Table
from .wording import CUT, degrees, number_text, quoted, vector_text

#: The most rows or steps that are listed.
MOST_ROWS = 12


def _listed(items: Sequence[str]) -> str:
    if len(items) > MOST_ROWS:
        items = [*items[: MOST_ROWS // 2], CUT, *items[-MOST_ROWS // 2 :]]
    return ", ".join(items)


def is_unconfirmed(law: Law, unit: str) -> bool:
    """Return whether a law has a name, a source and a fit error that nothing but the stored folder vouches for."""
    if not isinstance(law, Material):
        return False
    return law.name not in materials() or law != material(law.name).in_unit(unit)


def _curve(law: Material) -> str:
    """Return a fit by its coefficients, since its name says nothing."""
    rows = [vector_text(row) for row in law.coefficients]
    if law.form == "lines":
        form = f"straight lines in T/°C with the coefficients {_listed(rows)} and the ends {vector_text(law.breaks)}"
    elif law.form == "polynomial":
        form = f"a polynomial in T/°C with the coefficients {rows[0]} and the ends {vector_text(law.breaks)}"
    else:
        form = f"log10 k = P/Q in powers of {law.form}(T/K), with P = {rows[0]} and Q = {rows[1]}"
    return f"NOT a material of this release, though stored as {quoted(law.name)}: {form}, for T in {degrees(law.unit)}"


def _definition(law: Law, unit: str) -> str:
    symbol = degrees(unit)
    if isinstance(law, Table):
        pairs = zip(law.values, law.temperatures, strict=True)
        rows = [f"{number_text(k)} at {number_text(t)} {symbol}" for k, t in pairs]
        return f"linear between {len(rows):,} rows, in W/(m K): {_listed(rows)}"
    if isinstance(law, Steps):
        steps = [f"{number_text(k)} up to {number_text(t)} {symbol}" for k, t in zip(law.values, law.at, strict=False)]
        steps.append(f"{number_text(law.values[-1])} {'above' if law.at else 'throughout'}")
        return f"in steps, in W/(m K): {_listed(steps)}"
    if isinstance(law, Polynomial):
        return f"({Polynomial(law.coefficients).description.removeprefix('k(T) = ')}) W/(m K)"
    if isinstance(law, Formula):
        return f"({law.text}) W/(m K), with T in {symbol}"
    if isinstance(law, Material) and is_unconfirmed(law, unit):
        return _curve(law)
    return law.description


def law_text(law: Law, unit: str) -> str:
    """Return what k(T) is, for a problem in "K" or "C"."""
    text = _definition(law, unit)
    low, high = law.range
    if math.isfinite(high - low):
        text += f"; constant below {low:.6g} and above {high:.6g} {degrees(unit)}"
    return text
