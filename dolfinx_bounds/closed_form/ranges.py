"""Interval arithmetic with slopes, to see what a user's function does between its samples.

It only says where to cut an interval of integration. No bound is read from it, so it does not
round outward.
"""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable
from typing import Any

import numpy as np

Pair = tuple[float, float]


class Undecided(Exception):
    """The function may take either branch within the interval."""


def _times(a: Pair, b: Pair) -> Pair:
    products = [x * y if x and y else 0.0 for x in a for y in b]
    return min(products), max(products)


def _range(x: Any) -> Range:
    if isinstance(x, np.ndarray):
        x = x.item()
    return x if isinstance(x, Range) else Range((float(x), float(x)), (0.0, 0.0))


def _power(x: Pair, n: float) -> Pair:
    if n != int(n):
        if x[1] < 0:
            raise ValueError("a fractional power of a negative number")
        x = max(x[0], 0.0), x[1]
    if n < 0 and x[0] <= 0 <= x[1]:
        return -math.inf, math.inf
    ends = [x[0] ** n, x[1] ** n, *([0.0] if n > 0 and x[0] < 0 < x[1] else [])]
    return min(ends), max(ends)


def _sine(x: Pair) -> Pair:
    ends = [math.sin(x[0]), math.sin(x[1])]
    ends += [peak for peak in (-1.0, 1.0) if (peak * math.pi / 2 - x[0]) % math.tau <= x[1] - x[0]]
    return min(ends), max(ends)


class Range:
    """The values and the slopes of an expression over an interval. NumPy calls its methods by name."""

    __slots__ = ("slope", "value")

    def __init__(self, value: Pair, slope: Pair) -> None:
        self.value, self.slope = value, slope

    def _chain(self, value: Pair, derivative: Pair) -> Range:
        return Range(value, _times(derivative, self.slope))

    def __add__(self, other: Any) -> Range:
        b = _range(other)
        value = self.value[0] + b.value[0], self.value[1] + b.value[1]
        return Range(value, (self.slope[0] + b.slope[0], self.slope[1] + b.slope[1]))

    def __mul__(self, other: Any) -> Range:
        b = _range(other)
        left, right = _times(self.slope, b.value), _times(self.value, b.slope)
        return Range(_times(self.value, b.value), (left[0] + right[0], left[1] + right[1]))

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Range:
        return Range((-self.value[1], -self.value[0]), (-self.slope[1], -self.slope[0]))

    def __pos__(self) -> Range:
        return self

    def __sub__(self, other: Any) -> Range:
        return self + -_range(other)

    def __rsub__(self, other: Any) -> Range:
        return -self + other

    def __truediv__(self, other: Any) -> Range:
        return self * _range(other) ** -1

    def __rtruediv__(self, other: Any) -> Range:
        return self**-1 * other

    def __pow__(self, n: Any) -> Range:
        if isinstance(n, Range):
            return (self.log() * n).exp()
        n = float(n)
        return self._chain(_power(self.value, n), _times((n, n), _power(self.value, n - 1)))

    def __rpow__(self, base: Any) -> Range:
        return (self * math.log(base)).exp()

    def _compare(self, other: Any, holds: Callable[[float], bool]) -> np.bool_:
        lo, hi = (self - other).value
        if lo < 0 < hi or holds(lo) != holds(hi):
            raise Undecided
        return np.bool_(holds(lo))

    def __lt__(self, other: Any) -> np.bool_:
        return self._compare(other, lambda d: d < 0)

    def __le__(self, other: Any) -> np.bool_:
        return self._compare(other, lambda d: d <= 0)

    def __eq__(self, other: Any) -> Any:
        return self._compare(other, lambda d: d == 0)

    def __gt__(self, other: Any) -> np.bool_:
        return ~(self <= other)

    def __ge__(self, other: Any) -> np.bool_:
        return ~(self < other)

    def __bool__(self) -> bool:
        return not self == 0

    def __abs__(self) -> Range:
        return -self if self < 0 else self

    def __floor__(self) -> int:
        if math.floor(self.value[0]) != math.floor(self.value[1]):
            raise Undecided
        return math.floor(self.value[0])

    def __ceil__(self) -> int:
        return -math.floor(-self)

    def __int__(self) -> int:
        return math.ceil(self) if self < 0 else math.floor(self)

    def __floordiv__(self, other: Any) -> int:
        return math.floor(self / other)

    def __mod__(self, other: Any) -> Range:
        return self - (self // other) * other

    def sqrt(self) -> Range:
        return self**0.5

    def exp(self) -> Range:
        value = math.exp(min(self.value[0], 700)), math.exp(min(self.value[1], 700))
        return self._chain(value, value)

    def log(self) -> Range:
        lo, hi = self.value
        return self._chain((math.log(lo) if lo > 0 else -math.inf, math.log(hi)), _power(self.value, -1))

    def sin(self) -> Range:
        return self._chain(_sine(self.value), _sine((self + math.pi / 2).value))

    def cos(self) -> Range:
        return (self + math.pi / 2).sin()

    def tanh(self) -> Range:
        value = math.tanh(self.value[0]), math.tanh(self.value[1])
        least, most = _power(value, 2)
        return self._chain(value, (1 - most, 1 - least))

    def cosh(self) -> Range:
        return (self.exp() + (-self).exp()) / 2

    def sinh(self) -> Range:
        return (self.exp() - (-self).exp()) / 2

    def arctan(self) -> Range:
        value = math.atan(self.value[0]), math.atan(self.value[1])
        return self._chain(value, ((1 + self**2) ** -1).value)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function is not np.interp:
            return function(*(np.array(a, object) if isinstance(a, Range) else a for a in args), **kwargs)
        if kwargs or len(args) != 3:
            return NotImplemented
        x, knots, values = args
        i = bisect.bisect_right(knots, x)
        if i in (0, len(knots)):
            return values[max(i - 1, 0)]
        return (x - knots[i - 1]) * ((values[i] - values[i - 1]) / (knots[i] - knots[i - 1])) + values[i - 1]


def follow(function: Callable[[Any], Any], lo: float, hi: float) -> Range | None:
    """Return the range of ``function`` on an interval, or ``None`` if it takes only plain numbers.

    Raises:
        Undecided: If it may branch there.
    """
    try:
        return _range(function(Range((lo, hi), (1.0, 1.0))))
    except Undecided:
        raise
    except Exception:
        # Whatever is wrong with the function itself shows again when it is called with numbers.
        return None
