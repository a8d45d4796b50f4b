"""Conductivity as a polynomial in the temperature."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from numbers import Integral

import numpy as np
import ufl
from numpy.typing import ArrayLike

from ...errors import InputError
from ..aliases import Expr
from ..fields.intervals import EPS, Numbers
from . import symbolic
from .base import EVERYWHERE, Array, Law, freeze, interval, numbers, panels_of, proportion
from .horner import horner, mean_value
from .panels import Kind, Piece, march, panels_from

#: A higher degree is refused.
MAX_DEGREE = 12
#: How far beyond the given temperatures a polynomial with no root is followed. This and the next choose the range of
#: the law that a certificate is for, and no proof depends on them.
FAR = 1e5
#: The fraction of its least value at the given temperatures down to which a polynomial is followed to a root.
FLOOR = 1e-3


def _followed_to(coefficients: list[Fraction], start: float, stop: float, floor: float) -> float:
    """Return ``stop`` if a polynomial is positive all the way, and else where it last falls to a floor before that."""
    # The anchor of the last panel, or of the first of the last ones that are all at or below the floor.
    end = start
    was_low = False
    try:
        for near, _, (k, *_) in march(coefficients, start, stop):
            low = not k > floor
            if not (low and was_low):
                end = near
            was_low = low
    except InputError:
        return end
    return stop if horner(coefficients, Fraction(stop)) > 0 else end


@dataclass(frozen=True, init=False)
class Polynomial(Law):
    """k = c₀ + c₁T + c₂T² + ….

    With no range, k, ``transform`` and ``integral`` are those of the bare polynomial, whatever its
    sign, and ``inverse`` and ``enclose`` work on its first positive stretch from T = 0 upward. A problem
    uses ``around`` to give it the range where it is positive about that problem's temperatures.

    Args:
        coefficients: In ascending powers, up to degree 12.
        range: The two temperatures between which the polynomial holds. It must be positive there.
    """

    coefficients: tuple[float, ...]
    range: tuple[float, float]
    range_is_stated: bool

    def __init__(self, coefficients: Array, range: tuple[float, float] | None = None) -> None:
        c = numbers(coefficients, "The coefficients of the polynomial", most=MAX_DEGREE + 1)
        while c and c[-1] == 0:
            c = c[:-1]
        if not c or (len(c) == 1 and c[0] < 0):
            raise InputError("The polynomial is nowhere positive. Give a positive conductivity.")
        freeze(self, coefficients=c, range=EVERYWHERE, range_is_stated=range is not None)
        if range is not None:
            lo, hi = interval(range, "The range of the polynomial")
            freeze(self, range=(lo, hi), _panels=panels_from([Piece(lo, hi, self._exact)]))

    @classmethod
    def fit(cls, temperatures: Array, values: Array, degree: int = 2) -> Polynomial:
        """Return the least-squares polynomial through a table, with the table's range."""
        t = numbers(temperatures, "The temperatures to fit")
        k = numbers(values, "The values to fit")
        if not isinstance(degree, Integral) or not 0 <= degree <= MAX_DEGREE:
            raise InputError(f"The degree of a fit must be an integer from 0 to {MAX_DEGREE}, not {degree!r}.")
        if len(t) != len(k) or len(set(t)) < max(2, degree + 1):
            raise InputError(
                f"A fit of degree {degree} needs a value at each of at least {max(2, degree + 1)} different "
                f"temperatures, but has {len(k)} values and {len(set(t))} different temperatures."
            )
        return cls(np.polynomial.Polynomial.fit(t, k, degree).convert().coef, (min(t), max(t)))

    @property
    def _exact(self) -> list[Fraction]:
        return [Fraction(c) for c in self.coefficients]

    @property
    def _bare(self) -> bool:
        return self.range == EVERYWHERE

    def around(self, t_lo: float, t_hi: float, coldest: float = -np.inf) -> Polynomial:
        """Return the polynomial on the widest range about ``t_lo`` to ``t_hi`` where it is positive.

        The range ends just before a root, where k has fallen to a thousandth of its least value between the
        two, or else 1e5 degrees beyond them, but not below ``coldest``. A polynomial with a stated range is returned
        as it is.

        Raises:
            InputError: If k is not positive between the two temperatures.
        """
        if self.range_is_stated:
            return self
        lo, hi = sorted(numbers([t_lo, t_hi], "The temperatures of the problem"))
        exact = self._exact
        floor = FLOOR * min(k for _, _, (k, *_) in march(exact, lo, hi))
        try:
            start = _followed_to(exact, lo, min(lo, max(lo - FAR, coldest)), floor)
            end = _followed_to(exact, hi, hi + FAR, floor)
            return with_chosen_range(self.coefficients, (start, end))
        except OverflowError:
            raise InputError("The polynomial overflows. Check its coefficients, or state a range.") from None

    def _continued(self, below: float, above: float) -> Polynomial:
        return Polynomial(self.coefficients, (self.range[0] - below, self.range[1] + above))

    @cached_property
    def _branch(self) -> tuple[Polynomial, float]:
        """The first positive stretch from zero upward, and by how much its ω exceeds the bare one."""
        roots = np.polynomial.polynomial.polyroots(self.coefficients).real
        beyond_roots = 2 * np.max(np.abs(roots), initial=1.0)
        marks = np.unique([0.0, *roots[roots > 0], beyond_roots])
        between_roots = (marks[1:] + marks[:-1]) / 2
        for t in [0.0, *between_roots, -beyond_roots]:
            if self(t) > 0:
                law = self.around(t, t)
                return law, float(law.transform(t) - self.transform(t))
        raise InputError("The polynomial is not positive above T = 0. Check it, or state its range.")

    def _require_on_branch(self, *temperatures: ArrayLike) -> None:
        law, _ = self._branch
        lo, hi = law.range
        if any(np.any((np.asarray(t) < lo) | (np.asarray(t) > hi)) for t in temperatures):
            raise InputError(
                f"The polynomial has no range, and is followed only from T = {lo:.6g} to {hi:.6g}, where it "
                "is positive. State its range, or take law.around(t_lo, t_hi)."
            )

    def _primitive(self, t: np.ndarray | Expr) -> np.ndarray | Expr:
        return t * horner([c / (j + 1) for j, c in enumerate(self.coefficients)], t)

    def _values(self, kind: Kind, x: ArrayLike) -> Numbers:
        if not self._bare:
            return super()._values(kind, x)
        x = np.asarray(x, dtype=float)
        if kind == "value":
            return horner(self.coefficients, x) * np.ones_like(x)
        if kind == "transform":
            return self._primitive(x)
        law, offset = self._branch
        temperature = law.inverse(x + offset)
        self._require_on_branch(temperature)
        return temperature

    def _bare_ufl(self, kind: Kind, x: Expr) -> Expr:
        if kind == "value":
            return ufl.as_ufl(horner(self.coefficients, x))
        if kind == "transform":
            return self._primitive(x)
        law, offset = self._branch
        return law.inverse(x + offset)

    def _ufl(self, kind: Kind, x: Expr) -> Expr:
        if self._bare:
            return self._bare_ufl(kind, x)
        if len(self.coefficients) <= 2:
            return symbolic.linear(self._panels, self.range, kind, x)
        if kind == "inverse":
            return symbolic.smooth(self._panels, self.range, kind, x)
        lo, hi = self.range
        t = ufl.conditional(ufl.le(x, lo), lo, ufl.conditional(ufl.le(x, hi), x, hi))
        if kind == "value":
            return horner(self.coefficients, t)
        origin = min(max(0.0, lo), hi)
        inside = (t - origin) * mean_value(self.coefficients, origin, t)
        outside = (x - t) * ufl.conditional(ufl.le(x, lo), float(self(lo)), float(self(hi)))
        return float(self.transform(origin)) + inside + outside

    def _integral(self, t0: ArrayLike, t1: ArrayLike) -> Numbers:
        if not self._bare:
            return super()._integral(t0, t1)
        t0, t1 = np.asarray(t0, dtype=float), np.asarray(t1, dtype=float)
        return (t1 - t0) * mean_value(self.coefficients, t0, t1)

    def _enclose(self, lo: ArrayLike, hi: ArrayLike) -> tuple[Numbers, Numbers, Numbers]:
        if not self._bare:
            return super()._enclose(lo, hi)
        self._require_on_branch(lo, hi)
        law, _ = self._branch
        return panels_of(law).enclose(lo, hi)

    @property
    def error(self) -> float:
        """A bound on the relative error of k and its integral; with no range, relative to Σ|cⱼTʲ|."""
        if self._bare:
            return (8 + 2 * len(self.coefficients)) * EPS  # Theory, lemma 12a (1).
        return super().error

    @property
    def _sensitivity(self) -> float:
        """The largest Σ|cⱼTʲ|/k on the range. Theory, lemma 12a (6)."""
        left, right = self._panels.left[1:-1], self._panels.right[1:-1]  # (bounded panels,)
        farthest = np.maximum(np.abs(left), np.abs(right))
        least, _, _ = self.enclose(left, right)
        lo, hi = self.range
        inside = (left >= lo) & (right <= hi)
        return float((horner(np.abs(self.coefficients), farthest) / least)[inside].max())

    @property
    def description(self) -> str:
        """The law in words, for a certificate."""
        text = f"k(T) = {self.coefficients[0]:.12g}"
        for j, c in enumerate(self.coefficients[1:], start=1):
            if c:
                text += f" {'-' if c < 0 else '+'} {abs(c):.12g} T" + (f"^{j}" if j > 1 else "")
        return text + (f" from T = {self.range[0]:g} to {self.range[1]:g}" if self.range_is_stated else "")

    def to_dict(self) -> dict[str, object]:
        """Return the law as plain JSON data."""
        return {
            "kind": "polynomial",
            "coefficients": list(self.coefficients),
            "range": None if self._bare else list(self.range),
            "range_is_stated": self.range_is_stated,
        }

    def ratio(self, other: Law) -> float | None:
        """Return c if this is c times ``other``, with the same stated range or none, or else ``None``."""
        if not isinstance(other, Polynomial) or self.range_is_stated != other.range_is_stated:
            return None
        if self.range_is_stated and self.range != other.range:
            return None
        return proportion(self.coefficients, other.coefficients)


def with_chosen_range(coefficients: Array, ends: tuple[float, float]) -> Polynomial:
    """Return a polynomial on a range that the user did not state."""
    law = Polynomial(coefficients, ends)
    freeze(law, range_is_stated=False)
    return law
