"""Interval bounds on a field over whole pieces of cells.

Quadrature sees only its own points, and two rules can both miss a narrow spike. So besides its range, an
enclosure says whether each function in the expression is smooth at the scale of the piece. Only then is the
difference of two rules trusted as an estimate of their error.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .field import NUMPY, Field


class Range(NamedTuple):
    """Bounds on a field over each of many pieces.

    Attributes:
        lo: No value is smaller.
        hi: No value is larger.
        slope: A Lipschitz constant, infinite where the field may jump.
        rough: Whether quadrature cannot be trusted there.
    """

    lo: Any
    hi: Any
    slope: Any = 0.0
    rough: Any = False

    @property
    def size(self) -> Any:
        """The largest magnitude."""
        return np.maximum(np.abs(self.lo), np.abs(self.hi))

    @property
    def least(self) -> Any:
        """The smallest magnitude."""
        return np.maximum(np.maximum(self.lo, -self.hi), 0.0)

    @property
    def width(self) -> Any:
        """The distance between the bounds."""
        return self.hi - self.lo


def times(a: Any, b: Any) -> Any:
    """Return a·b, with 0·∞ = 0."""
    with np.errstate(invalid="ignore", over="ignore"):
        return np.where((a == 0) | (b == 0), 0.0, np.multiply(a, b))


def _product(a: Range, b: Range) -> Range:
    corners = np.broadcast_arrays(*(times(s, t) for s in a[:2] for t in b[:2]))
    slope = times(a.size, b.slope) + times(b.size, a.slope)
    return Range(np.min(corners, axis=0), np.max(corners, axis=0), slope)


def _power(a: Range, n: float) -> Range:
    whole = n.is_integer()
    if not whole:
        # Data are defined on the body, so a negative lower bound is only an overestimate.
        a = a._replace(lo=np.maximum(a.lo, 0.0), hi=np.where(a.hi < 0, np.nan, a.hi))
    ends = (a.least, a.size) if n % 2 == 0 else (a.lo, a.hi)
    first, last = np.power(ends[0], n), np.power(ends[1], n)
    lo, hi = np.minimum(first, last), np.maximum(first, last)
    if n < 0 and n % 2 == 1:
        lo = np.where((a.lo < 0) & (a.hi >= 0), -np.inf, lo)
        hi = np.where((a.lo <= 0) & (a.hi > 0), np.inf, np.where(a.hi == 0, first, hi))
    slope = times(abs(n) * np.power(a.size if n >= 1 else a.least, n - 1), a.slope)
    if whole and n >= 0:
        return Range(lo, hi, slope, (n > 6) & (n * a.width > 6 * a.size))
    return Range(lo, hi, slope, max(abs(n), 1) * a.width > a.least)


def _sine(a: Range, shift: float) -> Range:
    def reaches(phase: float) -> Any:
        return np.floor((a.hi + shift - phase) / (2 * np.pi)) >= np.ceil((a.lo + shift - phase) / (2 * np.pi))

    first, last = np.sin(a.lo + shift), np.sin(a.hi + shift)
    lo = np.where(reaches(-np.pi / 2), -1.0, np.minimum(first, last))
    return Range(lo, np.where(reaches(np.pi / 2), 1.0, np.maximum(first, last)), a.slope, a.width > 2)


def _select(test: Range, a: Range, b: Range) -> Range:
    # An interface that runs along the cell's boundary, up to rounding, does not cut the cell.
    noise = np.where(np.isfinite(test.width), 1e-13 * test.width, 0.0)
    only_a, only_b = (test.lo >= -noise) & (test.hi > 0), test.hi <= noise
    either = Range(np.minimum(a.lo, b.lo), np.maximum(a.hi, b.hi), np.inf, True)
    return Range(*(np.where(only_a, s, np.where(only_b, t, u)) for s, t, u in zip(a, b, either, strict=True)))


def _negative(a: Range) -> Range:
    return Range(-a.hi, -a.lo, a.slope, a.rough)


def _larger(a: Range, b: Range) -> Range:
    pick = _select(Range(a.lo - b.hi, a.hi - b.lo), a, b)
    return Range(np.maximum(a.lo, b.lo), np.maximum(a.hi, b.hi), np.maximum(a.slope, b.slope), pick.rough)


def _function(op: str, a: Range) -> Range:
    if op in ("sin", "cos"):
        return _sine(a, 0.0 if op == "sin" else np.pi / 2)
    if op == "sqrt":
        return _power(a, 0.5)
    if op == "abs":
        return Range(a.least, a.size, a.slope, _select(a, a, a).rough)
    if op == "tan":
        secant = _power(_sine(a, np.pi / 2), -1.0)
        return _product(_sine(a, 0.0), secant)._replace(rough=secant.rough)
    if op in ("asin", "acos"):
        a = a._replace(lo=np.maximum(a.lo, -1.0), hi=np.minimum(a.hi, 1.0))
    ends = (a.least, a.size) if op == "cosh" else (a.hi, a.lo) if op == "acos" else (a.lo, a.hi)
    lo, hi = NUMPY[op](ends[0]), NUMPY[op](ends[1])
    if op == "exp":
        slope, rough = hi, (a.width > 2 + np.clip(-a.hi / 2, 0, 6)) & (a.hi > -700)
    elif op == "log":
        slope, rough = 1 / a.least, a.width > a.least
    elif op in ("asin", "acos"):
        slope, rough = 1 / np.sqrt(1 - a.size**2), a.width > 1 - a.size
    elif op in ("sinh", "cosh"):
        slope, rough = np.cosh(a.size), a.width > 2
    else:
        slope, rough = 1.13 / (1 + a.least**2), (a.width > 1 + a.least / 2) & (lo != hi)
    return Range(lo, hi, times(slope, a.slope), rough)


def _angle(y: Range, x: Range) -> Range:
    corners = np.broadcast_arrays(*(np.arctan2(s + 0.0, t) for s in y[:2] for t in x[:2]))
    distance = np.hypot(x.least, y.least)
    cut = (x.lo < 0) & (y.lo < 0) & (y.hi >= 0) | (distance == 0)
    lo, hi = np.where(cut, -np.pi, np.min(corners, axis=0)), np.where(cut, np.pi, np.max(corners, axis=0))
    slope = np.where(cut, np.inf, (x.slope + y.slope) / distance)
    return Range(lo, hi, slope, cut | (np.hypot(x.width, y.width) > distance))


def _operation(node: Field, args: list[Range]) -> Range:
    a, b = args[0], args[-1]
    if node.op == "special":
        return node.data.enclose(*args)
    if node.op == "add":
        return Range(a.lo + b.lo, a.hi + b.hi, a.slope + b.slope)
    if node.op == "mul":
        return _power(a, 2.0) if node.args[0] is node.args[1] else _product(a, b)
    if node.op == "div":
        inverse = _power(b, -1.0)
        return _product(a, inverse)._replace(rough=inverse.rough)
    if node.op == "pow":
        if node.args[1].value is not None:
            return _power(a, node.args[1].value)
        logarithm = _function("log", a)
        result = _function("exp", _product(logarithm, b))
        return result._replace(rough=result.rough | logarithm.rough)
    if node.op == "max":
        return _larger(a, b)
    if node.op == "min":
        return _negative(_larger(_negative(a), _negative(b)))
    return _angle(a, b) if node.op == "atan2" else _function(node.op, a)


def enclose(field: Field, known: Callable[[Field], Range | None]) -> Range:
    """Bound a field by interval arithmetic.

    Args:
        field: The expression.
        known: Gives bounds for every leaf, and for any larger part that it can bound more sharply.
    """
    done: dict[Field, Range] = {}
    stack = [(field, False)]
    with np.errstate(all="ignore"):
        while stack:
            node, ready = stack.pop()
            if node in done:
                continue
            if ready:
                args = [done[arg] for arg in node.args]
                if node.op == "select":
                    result = _select(*args)
                else:
                    result = _operation(node, args)
                    for arg in args:
                        result = result._replace(rough=result.rough | arg.rough)
                # An undefined bound, as of the root of a negative number, says nothing.
                lost = np.isnan(result.lo) | np.isnan(result.hi)
                lo, hi = np.where(lost, -np.inf, result.lo), np.where(lost, np.inf, result.hi)
                slope = np.where(lost | np.isnan(result.slope), np.inf, result.slope)
                done[node] = Range(lo, hi, slope, result.rough | lost)
            elif node.op == "const":
                done[node] = Range(np.float64(node.data), np.float64(node.data))
            elif (bounds := known(node)) is not None:
                done[node] = bounds
            else:
                stack += [(node, True), *((arg, False) for arg in node.args)]
    return done[field]
