"""Interval arithmetic, rounded outward, with a Lipschitz constant carried along. Theory, lemma 2a.

Callers silence NumPy's warnings: an infinite bound is an ordinary value.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.special

#: One number, or an array of them.
Numbers = np.ndarray | float

#: The ε of the theory. One operation errs by at most half of this, relatively. Theory, R1.
EPS = float(np.finfo(float).eps)
#: No underflow errs by more. Theory, R1.
TINY = 1e-300
HUGE = float(np.finfo(float).max)
#: The relative error of an elementary function of NumPy or SciPy. Theory, R1.
FUNCTION_ROUNDING = 8 * EPS
#: Covers one operation, and the product that moves its result outward. Theory, lemma 2a.
OUTWARD = 2 * EPS
#: Covers the rounding of a Lipschitz constant. Theory, lemma 2a.
SLOPE_ROUNDING = 1 + 32 * EPS
#: Above the largest slope of erf, which is 2/√π. Theory, lemma 2a.
ERF_SLOPE = 1.13
#: A product above this size has lost nothing to underflow. Theory, R1.
NO_UNDERFLOW = TINY / EPS
#: A factor that is a power of two counts as exact if its exponent is smaller than this. It only steers.
MODERATE_EXPONENT = 8


def arctan2(y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return the angle in (−π, π]. Adding zero clears the sign of a zero, which a real number does not have."""
    return np.arctan2(y + 0.0, x + 0.0)


NUMPY: dict[str, Callable[..., np.ndarray]] = {
    **{name: getattr(np, name) for name in "exp log sqrt abs sin cos tan sinh cosh tanh".split()},
    **{name: getattr(np, "arc" + name[1:]) for name in ("asin", "acos", "atan")},
    "atan2": arctan2,
    "erf": scipy.special.erf,
    "min": np.minimum,
    "max": np.maximum,
    "add": np.add,
    "mul": np.multiply,
    "div": np.divide,
    "pow": np.power,
    "select": lambda test, positive, otherwise: np.where(test > 0, positive, np.where(test <= 0, otherwise, np.nan)),
}


class Range(NamedTuple):
    """Bounds on a function over each of many sets.

    Attributes:
        lo: No value is smaller.
        hi: No value is larger.
        slope: A Lipschitz constant, infinite where the function may jump.
    """

    lo: np.ndarray
    hi: np.ndarray
    slope: Numbers = 0.0

    @classmethod
    def about(cls, value: Numbers, error: Numbers = 0.0) -> Range:
        """Return the numbers within an error of a value."""
        return cls(np.asarray(value), np.asarray(value)).widened(error)

    @property
    def size(self) -> np.ndarray:
        """The largest magnitude."""
        return np.maximum(-self.lo, self.hi)

    @property
    def least(self) -> np.ndarray:
        """The smallest magnitude."""
        return np.maximum(np.maximum(self.lo, -self.hi), 0.0)

    @property
    def width(self) -> np.ndarray:
        """The distance between the bounds."""
        return self.hi - self.lo

    def widened(self, error: Numbers) -> Range:
        """Return this range with an error added on each side. An error of zero leaves it as it is."""
        if not isinstance(error, np.ndarray) and error == 0:
            return self
        rounding = np.where(error != 0, OUTWARD, 0.0) if isinstance(error, np.ndarray) else OUTWARD
        moved = _outward(self.lo - error, self.hi + error, 0.0, rounding)
        return Range(moved.lo, moved.hi, self.slope)

    def with_slope(self, slope: Numbers) -> Range:
        """Return the same bounds with another Lipschitz constant."""
        return Range(self.lo, self.hi, slope)

    def within(self, other: Range) -> Range:
        """Return the part that lies in another range of the same function."""
        return Range(np.fmax(self.lo, other.lo), np.fmin(self.hi, other.hi), self.slope)


def _any_nan(values: np.ndarray) -> bool:
    return math.isnan(np.maximum.reduce(values, axis=None, initial=0.0))


def times(a: Numbers, b: Numbers) -> np.ndarray:
    """Return a·b, with 0·∞ = 0."""
    with np.errstate(invalid="ignore", over="ignore"):
        product = np.multiply(a, b)
    return np.where((a == 0) | (b == 0), 0.0, product) if _any_nan(product) else product


def _outward(lo: np.ndarray, hi: np.ndarray, slope: Numbers, rounding: Numbers = OUTWARD) -> Range:
    """Return ends that have a relative error, moved away from each other. A zero stays a zero."""
    # An end that overflowed toward the other one is only known to be huge.
    lo = np.minimum(lo, HUGE)
    hi = np.maximum(hi, -HUGE)
    return Range(lo * (1 - np.copysign(rounding, lo)), hi * (1 + np.copysign(rounding, hi)), slope * SLOPE_ROUNDING)


def _underflowed(a: Range, may_be_negative: np.ndarray | bool, may_be_positive: np.ndarray | bool) -> Range:
    """Return a range widened by what may have underflowed, without giving it a sign that it cannot have."""
    lo = np.where(may_be_negative, a.lo - TINY, np.maximum(a.lo - TINY, 0.0))
    hi = np.where(may_be_positive, a.hi + TINY, np.minimum(a.hi + TINY, 0.0))
    return Range(lo, hi, a.slope)


def _sloped(a: Range) -> bool:
    return a.slope != 0 if isinstance(a.slope, float) else bool(a.slope.any())


def scales_exactly(a: Range) -> bool:
    """Return whether this is one power of two, of moderate size, by which a product is not rounded."""
    if a.lo.ndim or a.lo != a.hi:
        return False
    mantissa, exponent = math.frexp(a.lo)
    return abs(mantissa) == 0.5 and abs(exponent) < MODERATE_EXPONENT


def _product(a: Range, b: Range) -> Range:
    corners = np.array([a.lo * b.lo, a.lo * b.hi, a.hi * b.lo, a.hi * b.hi])  # (4, sets)
    # No end is NaN, so this is 0·∞.
    corners[np.isnan(corners)] = 0.0
    lo, hi = corners.min(axis=0), corners.max(axis=0)
    slope = times(a.size, b.slope) + times(b.size, a.slope) if _sloped(a) or _sloped(b) else 0.0
    rounding = 0.0 if scales_exactly(a) or scales_exactly(b) else OUTWARD
    result = _outward(lo, hi, slope, rounding)
    if np.abs(corners).min(initial=np.inf) > NO_UNDERFLOW:
        return result
    may_be_negative = ((a.lo < 0) & (b.hi > 0)) | ((a.hi > 0) & (b.lo < 0))
    may_be_positive = ((a.hi > 0) & (b.hi > 0)) | ((a.lo < 0) & (b.lo < 0))
    return _underflowed(result, may_be_negative, may_be_positive)


def _power(a: Range, n: float) -> Range:
    """Bound a constant power. An odd one is monotone on each side of zero, and any other is monotone in |a|."""
    if not n.is_integer():
        # Such a power is defined for a ≥ 0 only, so a negative lower bound is an overestimate.
        a = Range(np.maximum(a.lo, 0.0), np.where(a.hi < 0, np.nan, a.hi), a.slope)
    odd = n % 2 == 1
    start, end = (a.lo, a.hi) if odd else (a.least, a.size)
    at_start, at_end = np.power(start, n), np.power(end, n)
    lo, hi = np.minimum(at_start, at_end), np.maximum(at_start, at_end)
    if n < 0 and odd:
        # A zero at an end is approached from inside the range, whatever its sign bit says.
        lo = np.where((a.lo == 0) & (a.hi > 0), at_end, lo)
        hi = np.where((a.hi == 0) & (a.lo < 0), at_start, hi)
        lo = np.where((a.lo < 0) & (a.hi >= 0), -np.inf, lo)
        hi = np.where((a.lo <= 0) & (a.hi > 0), np.inf, hi)
    slope: Numbers = 0.0
    if _sloped(a):
        steepest_at = a.size if n >= 1 else a.least
        slope = times(abs(n) * np.power(steepest_at, n - 1), a.slope)
    result = _outward(lo, hi, slope, FUNCTION_ROUNDING)
    if odd:
        return _underflowed(result, may_be_negative=a.lo < 0, may_be_positive=a.hi > 0)
    return _underflowed(result, may_be_negative=False, may_be_positive=(a.size > 0) | (n <= 0))


def _wave(op: str, a: Range) -> Range:
    """Bound the sine or the cosine. Phases count in turns, so the sine has its crest at ¼ and its trough at −¼."""
    shift = 0.0 if op == "sin" else 0.25
    # The rounding of a phase. Theory, lemma 2a.
    blur = 8 * EPS * (a.size + 1)

    def reaches(phase: float) -> np.ndarray:
        start = a.lo / math.tau + shift - phase - blur
        end = a.hi / math.tau + shift - phase + blur
        return ~(np.floor(end) < np.ceil(start))

    at_start, at_end = NUMPY[op](a.lo), NUMPY[op](a.hi)
    ends = _outward(np.minimum(at_start, at_end), np.maximum(at_start, at_end), a.slope, FUNCTION_ROUNDING)
    lo = np.where(reaches(-0.25), -1.0, np.maximum(ends.lo, -1.0))
    hi = np.where(reaches(0.25), 1.0, np.minimum(ends.hi, 1.0))
    return Range(lo, hi, a.slope)


def may_have_pole(op: str, *args: Range) -> np.ndarray:
    """Return where an operation may pass through infinity or a branch cut, and so jump by itself."""
    a, b = args[0], args[-1]
    if op == "atan2":
        return np.isinf(_angle(a.with_slope(1.0), b).slope)
    if op == "pow":
        return (a.least == 0) & (b.lo < 0)
    if op == "div":
        return b.least == 0
    if op == "tan":
        return _wave("cos", a).least == 0
    return np.asarray(False)


def choose(mask: np.ndarray, a: Range, b: Range) -> Range:
    """Return ``a`` where the mask is set, and else ``b``."""
    return Range(np.where(mask, a.lo, b.lo), np.where(mask, a.hi, b.hi), np.where(mask, a.slope, b.slope))


def _select(test: Range, a: Range, b: Range) -> Range:
    # A test that does not vary cannot switch.
    jump = np.where(test.slope == 0, 0.0, np.inf)
    slope = np.maximum(jump, np.maximum(a.slope, b.slope))
    either = Range(np.minimum(a.lo, b.lo), np.maximum(a.hi, b.hi), slope)
    return choose(test.lo > 0, a, choose(test.hi <= 0, b, either))


def _negative(a: Range) -> Range:
    return Range(-a.hi, -a.lo, a.slope)


def _larger(a: Range, b: Range) -> Range:
    either = Range(np.maximum(a.lo, b.lo), np.maximum(a.hi, b.hi), np.maximum(a.slope, b.slope))
    return choose(a.lo >= b.hi, a, choose(b.lo >= a.hi, b, either))


def _function(op: str, a: Range) -> Range:
    if op in ("sin", "cos"):
        return _wave(op, a)
    if op == "sqrt":
        return _power(a, 0.5)
    if op == "abs":
        return Range(a.least, a.size, a.slope)
    if op == "tan":
        return _product(defined(_wave("sin", a)), defined(_power(_wave("cos", a), -1.0)))
    return _monotone(op, a)


def _monotone(op: str, a: Range) -> Range:
    """Bound a function that is monotone in its argument, or for cosh in the size of that."""
    # These are defined on part of the line only, so what lies beyond is an overestimate.
    if op in ("asin", "acos"):
        a = Range(np.maximum(a.lo, -1.0), np.minimum(a.hi, 1.0), a.slope)
    if op == "log":
        a = Range(np.maximum(a.lo, 0.0), a.hi, a.slope)
    if op == "cosh":
        lowest_at, highest_at = a.least, a.size
    elif op == "acos":
        lowest_at, highest_at = a.hi, a.lo
    else:
        lowest_at, highest_at = a.lo, a.hi
    lo, hi = NUMPY[op](lowest_at), NUMPY[op](highest_at)
    if op == "exp":
        result = _outward(lo, hi, times(hi + TINY, a.slope), FUNCTION_ROUNDING)
        return _underflowed(result, may_be_negative=False, may_be_positive=True)
    if op == "log":
        steepest = 1 / a.least
    elif op in ("asin", "acos"):
        steepest = 1 / np.sqrt((1 - a.size) * (1 + a.size))
    elif op in ("sinh", "cosh"):
        steepest = np.cosh(a.size)
    else:
        # This holds for atan, tanh and erf alike. Theory, lemma 2a.
        steepest = ERF_SLOPE / (1 + a.least**2)
    return _outward(lo, hi, times(steepest, a.slope), FUNCTION_ROUNDING)


def _angle(y: Range, x: Range) -> Range:
    """Bound atan2. Off its branch cut, it is least and greatest at corners of the rectangle."""
    corners = np.broadcast_arrays(*(arctan2(s, t) for s in (y.lo, y.hi) for t in (x.lo, x.hi)))  # (4, sets)
    distance = np.hypot(x.least, y.least)
    on_cut = ((x.lo < 0) & (y.lo < 0) & (y.hi >= 0)) | (distance == 0)
    lo = np.where(on_cut, -np.pi, np.min(corners, axis=0))
    hi = np.where(on_cut, np.pi, np.max(corners, axis=0))
    slope = np.where(on_cut, np.inf, (x.slope + y.slope) / distance)
    result = _outward(lo, hi, slope, FUNCTION_ROUNDING)
    return _underflowed(result, may_be_negative=y.lo < 0, may_be_positive=(y.hi > 0) | (x.lo < 0))


def _varying_power(base: Range, exponent: Range) -> Range:
    """Bound a power as exp(exponent·log|base|)."""
    logarithm = defined(_function("log", _function("abs", base)))
    size = _function("exp", _product(logarithm, exponent))
    # A negative base with a whole exponent is defined too, but only its size is bounded here.
    may_be_whole = np.floor(exponent.hi) >= exponent.lo
    size = choose((base.hi < 0) & ~may_be_whole, Range(size.lo - np.inf, size.hi + np.inf, np.inf), size)
    return choose((base.lo < 0) & may_be_whole, Range(-size.hi, size.hi, np.inf), size)


def _operation(op: str, args: tuple[Range, ...]) -> Range:
    a, b = args[0], args[-1]
    if op == "add":
        return _outward(a.lo + b.lo, a.hi + b.hi, a.slope + b.slope)
    if op == "mul":
        return _power(a, 2.0) if a is b else _product(a, b)
    if op == "div":
        return _product(a, defined(_power(b, -1.0)))
    if op == "pow":
        if np.ndim(b.lo) == 0 and b.lo == b.hi and not _sloped(b):
            return _power(a, float(b.lo))
        return _varying_power(a, b)
    if op == "select":
        return _select(*args)
    if op == "max":
        return _larger(a, b)
    if op == "min":
        return _negative(_larger(_negative(a), _negative(b)))
    return _angle(a, b) if op == "atan2" else _function(op, a)


def defined(a: Range) -> Range:
    """Return a range that says nothing where a bound is not a number, as for the root of a negative number."""
    if _any_nan(a.lo) or _any_nan(a.hi):
        a = choose(np.isnan(a.lo) | np.isnan(a.hi), Range(np.asarray(-np.inf), np.asarray(np.inf), np.inf), a)
    if _sloped(a) and np.isnan(a.slope).any():
        a = a.with_slope(np.where(np.isnan(a.slope), np.inf, a.slope))
    if a.lo.shape != a.hi.shape:
        lo, hi = np.broadcast_arrays(a.lo, a.hi)
        a = Range(lo, hi, a.slope)
    return a


def operate(op: str, *args: Range) -> Range:
    """Return bounds on an operation of ``NUMPY``."""
    return defined(_operation(op, args))
