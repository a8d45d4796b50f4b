"""The result of a check."""

from __future__ import annotations

import html
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from functools import cached_property
from typing import Literal, TypeAlias, TypedDict

import dolfinx
import numpy as np

from ..aliases import Expr
from ..parallel import largest
from ..problem.heat_problem import HeatProblem, body_of
from ..problem.quantities import Goal, Quantity
from ..problem.symbolic import broken_function
from ..text import place_text, with_unit
from .export import flux_function
from .question import Witnesses

Verdict: TypeAlias = Literal["proved", "broken", "open"]

#: The significant digits of a printed end: at least, at most, and if a side is open. Since ends are rounded outward,
#: these only steer.
FEWEST_DIGITS = 4
MOST_DIGITS = 16
OPEN_DIGITS = 8
#: The digits of the width that the ends show.
WIDTH_DIGITS = 2
#: The powers of ten that are printed without an exponent.
PLAIN_EXPONENTS = range(-4, 9)


class HistoryStep(TypedDict):
    """One step of refinement: the number of cells, the degree of the temperature, and the bounds proved there."""

    cells: int
    degree: int
    lower: float
    upper: float


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _exponent(size: float) -> int:
    return math.floor(math.log10(size)) if size else 0


def _digits(lower: float, upper: float, exponent: int) -> int:
    """Return how many digits show the width of an interval whose larger end has this power of ten."""
    if lower == upper:
        return MOST_DIGITS
    if not 0 < upper - lower < math.inf:
        return OPEN_DIGITS
    needed = exponent - _exponent(upper - lower) + WIDTH_DIGITS
    return min(max(needed, FEWEST_DIGITS), MOST_DIGITS)


def interval_text(lower: float, upper: float) -> str:
    """Return an interval rounded outward, with the digits that it takes to show its width."""
    exponent = _exponent(max((abs(end) for end in (lower, upper) if math.isfinite(end)), default=0.0))
    last_place = Decimal(1).scaleb(exponent - _digits(lower, upper, exponent) + 1)
    notation = "f" if exponent in PLAIN_EXPONENTS else "e"

    def text(end: float, rounding: str) -> str:
        if not math.isfinite(end):
            return "-inf" if end < 0 else "inf"
        # The context has room for all the digits, whatever precision the user's own has.
        rounded = Decimal(end).quantize(last_place, rounding, Context(prec=2 * MOST_DIGITS))
        if rounded.is_zero():
            return format(abs(rounded), "f") if notation == "f" else "0"
        return format(rounded, notation)

    return f"[{text(lower, ROUND_FLOOR)}, {text(upper, ROUND_CEILING)}]"


def verdict(goal: Goal, lower: float, upper: float) -> Verdict | None:
    """Return whether an interval proves a goal's limits, breaks one, or leaves them open; ``None`` without limits."""
    if goal.at_most is None and goal.at_least is None:
        return None
    most = math.inf if goal.at_most is None else goal.at_most
    least = -math.inf if goal.at_least is None else goal.at_least
    if lower > most or upper < least:
        return "broken"
    if least <= lower and upper <= most:
        return "proved"
    return "open"


@dataclass(frozen=True, eq=False, repr=False)
class Certificate:
    """An interval that holds the true value of a quantity. Every rank has the same numbers.

    Attributes:
        lower: The true value is no smaller; ``-inf`` if that side is open.
        upper: The true value is no larger; ``inf`` if that side is open.
        estimate: The best guess, which is no bound.
        unit: Their unit.
        grade: Always "exact": every error is bounded by a proof, and none is estimated.
        converged: Whether the tolerance was met and the limits were decided.
        assumptions: What the bounds rest on beyond the problem, and why a side is open or refinement stopped.
        history: ``cells``, ``degree``, ``lower`` and ``upper`` of each step.
        goal: The quantity with its tolerance and limits.
        problem: The problem on the mesh that the witnesses belong to.
        temperature: The temperature witness as a Function. For a conductance it runs from 0 to 1.
            An a priori bound has ``None``.
        gap: A Function with the share of each cell in the width. An a priori bound has ``None``.
        at: For a highest or a lowest temperature, where the computed one lies, in metres. It is no bound.
        parts: For a derived quantity, the certificates of its outputs, by name. It has no fields of its own.
    """

    lower: float
    upper: float
    estimate: float
    unit: str
    grade: str
    converged: bool
    assumptions: list[str]
    history: list[HistoryStep]
    goal: Goal
    problem: HeatProblem
    temperature: dolfinx.fem.Function | None
    gap: dolfinx.fem.Function | None
    _witnesses: Witnesses | None = None
    at: tuple[float, ...] | None = None
    _find_bars: Callable[[], np.ndarray | None] | None = None
    parts: dict[str, Certificate] = field(default_factory=dict)

    @property
    def quantity(self) -> Quantity:
        """What is bounded."""
        return self.goal.quantity

    @property
    def width(self) -> float:
        """upper − lower."""
        return self.upper - self.lower

    @property
    def verdict(self) -> Verdict | None:
        """One of "proved", "broken" and "open", or ``None`` where no limit was set."""
        return verdict(self.goal, self.lower, self.upper)

    @property
    def cells(self) -> int:
        """The number of cells in the mesh."""
        return body_of(self.problem).total

    @property
    def degree(self) -> int:
        """The degree of the temperature witness, or 0 if there is none."""
        if self.parts:
            return next(iter(self.parts.values())).degree
        return self._witnesses.temperature.degree if self._witnesses else 0

    @cached_property
    def flux(self) -> dolfinx.fem.Function | Expr | None:
        """The flux witness, near −K∇T: a Function, or on a body of revolution a Function over r.

        It is built on first use, which all ranks must do together. It is ``None`` if the bound needed no flux.
        """
        if self._witnesses is None or self._witnesses.flux is None:
            return None
        return flux_function(body_of(self.problem), self._witnesses.flux)

    @cached_property
    def _bars(self) -> np.ndarray | None:
        return None if self._find_bars is None else self._find_bars()

    @cached_property
    def envelope(self) -> float | None:
        """For a temperature: the true field is nowhere farther than this from ``temperature``.

        It is found on first use, which all ranks must do together, and may take a few solves. It is ``None`` for other
        quantities, and where ``check`` or ``verify`` had no witness for it.
        """
        return None if self._bars is None else largest(body_of(self.problem).comm, self._bars, 0.0)

    @cached_property
    def error_bars(self) -> dolfinx.fem.Function | None:
        """The same as ``envelope`` for each cell alone, as a Function."""
        return None if self._bars is None else broken_function(body_of(self.problem), 0, self._bars[:, None], "error")

    def __contains__(self, value: float) -> bool:
        return self.lower <= value <= self.upper

    def interval_text(self) -> str:
        """Return the interval, rounded outward."""
        return interval_text(self.lower, self.upper)

    def to_dict(self) -> dict[str, object]:
        """Return the certificate's entry in ``certificate.json``. An open side is ``None``."""
        history = [{**step, "lower": _finite(step["lower"]), "upper": _finite(step["upper"])} for step in self.history]
        return {
            "quantity": self.quantity.name,
            "lower": _finite(self.lower),
            "upper": _finite(self.upper),
            "estimate": _finite(self.estimate),
            "unit": self.unit,
            "grade": self.grade,
            "converged": self.converged,
            "verdict": self.verdict,
            "assumptions": list(self.assumptions),
            "history": history,
            **({} if self.at is None else {"at": list(self.at)}),
        }

    def _rows(self) -> list[tuple[str, str]]:
        """Return the name and the text of each row of the printed table."""
        rows = [(self.quantity.name.replace("_", " "), with_unit(self.interval_text(), self.unit))]
        if math.isfinite(self.estimate):
            rows.append(("estimate", with_unit(f"{self.estimate:.9g}", self.unit)))
        if self.at is not None:
            rows.append(("near", f"{place_text(self.at)} m"))
        rows.append(("grade", self.grade if self.converged else f"{self.grade}, not converged"))
        cells = f"{self.cells:,} cells"
        rows.append(("mesh", f"{cells}, degree {self.degree}" if self.degree else cells))
        limits = []
        if self.goal.at_least is not None:
            limits.append(f"at least {self.goal.at_least:g}")
        if self.goal.at_most is not None:
            limits.append(f"at most {self.goal.at_most:g}")
        if limits:
            rows.append(("limit", f"{with_unit(' and '.join(limits), self.unit)}: {self.verdict}"))
        return rows + [("note", note) for note in self.assumptions]

    def estimate_text(self) -> str:
        """Return the estimate with one digit more than the ends of the interval have, or nothing if there is none."""
        if not math.isfinite(self.estimate):
            return ""
        digits = _digits(self.lower, self.upper, _exponent(abs(self.estimate)))
        return f"{self.estimate + 0.0:.{min(digits + 1, MOST_DIGITS)}g}"

    def __str__(self) -> str:
        rows = self._rows()
        column = max(len(name) for name, _ in rows)
        return "\n".join(f"{name:<{column}}  {text}" for name, text in rows)

    def __repr__(self) -> str:
        return f"<Certificate: {self.quantity.name} in {with_unit(self.interval_text(), self.unit)}, {self.grade}>"

    def _repr_html_(self) -> str:
        left = 'style="text-align:left"'
        rows = [f"<tr><th {left}>{name}</th><td {left}>{html.escape(text)}</td></tr>" for name, text in self._rows()]
        return f"<table>{''.join(rows)}</table>"


def witnesses_of(certificate: Certificate) -> Witnesses | None:
    """Return the witnesses that a certificate rests on. An a priori bound has none."""
    return certificate._witnesses  # noqa: SLF001
