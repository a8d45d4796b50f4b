"""Conductivity as a formula in the temperature."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

from ...errors import InputError
from ..aliases import Expr
from ..fields.field import TEMPERATURE
from ..fields.parsing import parse_formula
from ..text import excerpt
from . import symbolic
from .analytic import analytic_panels
from .base import Law, freeze, interval
from .panels import Kind, Panels


@lru_cache(maxsize=32)
def _panels(text: str, lo: float, hi: float) -> Panels:
    try:
        k = parse_formula(text, {"T": TEMPERATURE})
    except InputError as error:
        raise InputError(f"The{str(error).removeprefix('the')}") from None
    subject = f'The formula "{excerpt(text)}" for the conductivity'
    if k.uses("min", "max", "abs"):
        raise InputError(f"{subject} uses min, max or abs, and so may have a kink. Give such a law as a table.")
    if k.uses("atan2"):
        raise InputError(f"{subject} uses atan2, and so may jump. Write it with atan.")
    try:
        return analytic_panels(k, lo, hi)
    except InputError as error:
        raise InputError(f"{subject} {error}") from None


@dataclass(frozen=True, init=False)
class Formula(Law):
    """k as a formula in T, such as ``Formula("100/(7.5 + 0.0177*T)", range=(300, 2500))``.

    The text is parsed, and never run as Python. Its numbers count as the doubles that they round to.

    Args:
        text: A formula as in a case file, without min, max, abs and atan2. T is in the unit of the problem.
        range: The two temperatures between which the formula holds.

    Raises:
        InputError: If the formula is not proved positive, finite and smooth on its range, the ends included.
    """

    text: str
    range: tuple[float, float]

    def __init__(self, text: str, range: tuple[float, float]) -> None:
        if not isinstance(text, str):
            raise InputError(f'A formula for the conductivity must be text such as "0.5*T^1.3", not {text!r:.60}.')
        lo, hi = interval(range, "The range of the formula")
        one_line = " ".join(text.split())
        freeze(self, text=one_line, range=(lo, hi), range_is_stated=True, _panels=_panels(one_line, lo, hi))

    @property
    def description(self) -> str:
        """The law in words, for a certificate."""
        return f"k(T) = {self.text} from T = {self.range[0]:g} to {self.range[1]:g}"

    def to_dict(self) -> dict[str, object]:
        """Return the law as plain JSON data."""
        return {"kind": "formula", "text": self.text, "range": list(self.range)}

    def ratio(self, other: Law) -> float | None:
        """Return 1 if ``other`` has the same text and range, or else ``None``."""
        return 1.0 if self == other else None

    def _continued(self, below: float, above: float) -> Formula:
        return Formula(self.text, (self.range[0] - below, self.range[1] + above))

    def _ufl(self, kind: Kind, x: Expr) -> Expr:
        return symbolic.smooth(self._panels, self.range, kind, x)
