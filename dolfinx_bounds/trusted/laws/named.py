"""Materials by name, each a published fit with its source."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from fractions import Fraction
from itertools import pairwise

from ...errors import InputError, suggest
from ..aliases import Expr
from . import fits, symbolic
from .base import Law, freeze, numbers
from .panels import Kind
from .published import CURVES

#: The zero of each unit, in kelvin.
ZERO = {"K": 0.0, "C": 273.15}
#: A material with more is refused. ``fits.SHIFT_ROUNDING`` rests on the first (theory, lemma 12b).
MAX_COEFFICIENTS = 13
MAX_BREAKS = 100
FORMS = ("log10", "sqrt", "lines", "polynomial")


@dataclass(frozen=True)
class Material(Law):
    """A published curve, which ``material`` returns.

    Attributes:
        name: The material.
        source: Where the curve was published.
        fit_error: The source's relative error of the curve against its data, or ``None`` if it has none.
            Bounds are for the curve, and do not include this.
        form: "log10" or "sqrt" for log₁₀k = P(x)/Q(x) with x that function of T in kelvin; "lines"
            for straight lines in T in °C, or "polynomial" for one polynomial in that.
        coefficients: P and Q, each line, or the polynomial, in ascending powers.
        breaks: The ends of the range, with the ends of the lines between them, in the unit of the form.
        unit: The unit of the temperatures that the law takes, "K" or "C".
    """

    name: str
    source: str
    fit_error: float | None
    form: str
    coefficients: tuple[tuple[float, ...], ...]
    breaks: tuple[float, ...]
    unit: str

    def __post_init__(self) -> None:
        super().in_unit(self.unit)
        if not isinstance(self.name, str) or not isinstance(self.source, str):
            raise InputError("The name and the source of a material must be text.")
        if self.fit_error is not None:
            numbers([self.fit_error], "The fit error")
        if self.form not in FORMS or not isinstance(self.coefficients, list | tuple):
            raise InputError(f"A material needs one of the forms {', '.join(FORMS)}, and lists of coefficients.")
        lines = self.form == "lines"
        rows = tuple(
            numbers(row, "The coefficients", most=2 if lines else MAX_COEFFICIENTS) for row in self.coefficients
        )
        breaks = numbers(self.breaks, "The breaks", most=MAX_BREAKS)
        logarithmic = self.form in ("log10", "sqrt")
        fitting = len(rows) == len(breaks) - 1 if lines else len(breaks) == 2 and len(rows) == (2 if logarithmic else 1)
        if not (fitting and rows and all(rows) and all(a < b for a, b in pairwise(breaks))):
            raise InputError(f'The coefficients and breaks of "{self.name}" do not fit its form.')

        zero = ZERO[self.unit] - ZERO["K" if logarithmic else "C"]
        ends = tuple(float(Fraction(repr(t)) - Fraction(repr(zero))) for t in breaks)
        if logarithmic:
            numerator, denominator = rows
            panels = fits.logarithmic(self.form, numerator, denominator, ends, zero)
        else:
            panels = fits.polynomials(rows, ends, zero)
        freeze(self, coefficients=rows, breaks=breaks, range=(ends[0], ends[-1]), range_is_stated=True, _panels=panels)

    def __repr__(self) -> str:
        return f"material({self.name!r}).in_unit({self.unit!r})"

    def in_unit(self, unit: str) -> Material:
        """Return the same curve for temperatures in "K" or "C"."""
        return self if unit == self.unit else replace(self, unit=unit)

    def _continued(self, below: float, above: float) -> Material:
        return replace(self, breaks=(self.breaks[0] - below, *self.breaks[1:-1], self.breaks[-1] + above))

    @property
    def description(self) -> str:
        """The material with its source, range and fit error."""
        unit = "K" if self.unit == "K" else "°C"
        fit = "no stated fit error" if self.fit_error is None else f"fit error {100 * self.fit_error:g} %"
        return f"{self.name} ({self.source}; {self.range[0]:g} to {self.range[1]:g} {unit}; {fit})"

    def to_dict(self) -> dict[str, object]:
        """Return the curve itself, and not just its name, as plain JSON data."""
        lists = {"coefficients": [list(row) for row in self.coefficients], "breaks": list(self.breaks)}
        return {"kind": "material", **asdict(self), **lists}

    def ratio(self, other: Law) -> float | None:
        """Return 1 if ``other`` is the same curve in the same unit, or else ``None``."""
        keys = ("form", "coefficients", "breaks", "unit")
        same = isinstance(other, Material) and all(getattr(self, key) == getattr(other, key) for key in keys)
        return 1.0 if same else None

    def _ufl(self, kind: Kind, x: Expr) -> Expr:
        if self.form != "lines":
            return symbolic.smooth(self._panels, self.range, kind, x)
        return symbolic.linear(self._panels, self._panels.edges.tolist(), kind, x)


def materials() -> list[str]:
    """Return the names that ``material`` knows."""
    return list(CURVES)


def material(name: str) -> Material:
    """Return the conductivity of a named material, for temperatures in the unit of its source.

    That is °C for the Eurocodes' curves and kelvin for NIST's; ``in_unit`` converts.
    """
    key = str(name).strip().casefold()
    if key not in CURVES:
        family = [known for known in CURVES if key and key in known]
        remedy = f"Choose from: {', '.join(family)}." if len(family) > 1 else suggest(name, family or CURVES)
        raise InputError(f'There is no material "{name}". {remedy}')
    return Material(key, *CURVES[key])
