"""What every conductivity law offers."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeAlias, cast, overload

import numpy as np
import ufl
from numpy.typing import ArrayLike

from ...errors import InputError
from ..aliases import Expr, Tensor
from ..fields.intervals import EPS, Numbers
from .panels import LARGEST, Kind, Panels

#: Several numbers, as a user gives them.
Array: TypeAlias = np.ndarray | Sequence[float]

#: Two laws count as multiples of each other if their numbers are this near to proportion. It only steers.
PROPORTION_TOLERANCE = 3 * EPS
#: By how much they may then be out of proportion, with the rounding of that test. Theory, lemma 12a.
PROPORTION_ROUNDING = 6 * EPS
#: A longer list of numbers is refused.
MAX_NUMBERS = 100_000
#: The part of its range by which a law is continued. It only steers.
CONTINUATION = 0.02
EVERYWHERE = (-math.inf, math.inf)


def numbers(values: object, name: str, most: int = MAX_NUMBERS) -> tuple[float, ...]:
    """Return a flat sequence of finite numbers, or refuse it under ``name``."""
    try:
        array = np.asarray(values)
        plain = array.ndim == 1 and array.dtype.kind in "iuf"
    except (TypeError, ValueError):
        plain = False
    if not plain or any(isinstance(value, bool) for value in cast(Iterable[object], values)):
        raise InputError(f"{name} must be a flat list of numbers, not {values!r:.60}.")
    if len(array) > most:
        raise InputError(f"{name} hold {len(array)} numbers. Give at most {most}.")
    if not np.all(np.abs(array.astype(float)) < LARGEST):
        raise InputError(f"{name} must be finite numbers, below 1e100 in size.")
    return tuple(float(value) for value in array)


def interval(values: object, name: str) -> tuple[float, float]:
    """Return two ascending finite temperatures, or refuse them under ``name``."""
    ends = numbers(values, name)
    if len(ends) != 2 or not ends[0] < ends[1]:
        raise InputError(f"{name} must be two temperatures, the lower first, not {list(ends)}.")
    return ends[0], ends[1]


def proportion(these: tuple[float, ...], those: tuple[float, ...]) -> float | None:
    """Return c > 0 if ``these`` are c times ``those``, up to the rounding of writing them down."""
    if len(these) != len(those):
        return None
    a, b = np.array(these), np.array(those)
    largest = np.argmax(np.abs(b))
    factor = float(a[largest] / b[largest])
    if factor > 0 and np.all(np.abs(a - factor * b) <= PROPORTION_TOLERANCE * np.abs(a)):
        return factor
    return None


class Law(ABC):
    """A conductivity k(T) > 0 in W/(m K), with its Kirchhoff transform ω(T) = ∫₀ᵀ k.

    Outside its range k is continued by its end values, so that ω is a bijection of the reals. At a
    jump, k has its value from below. ``law * kappa`` is the conductivity κ(x)·k(T). Laws are immutable.

    The law, ``transform`` and ``inverse`` take numbers and arrays, and are then right to a few
    roundings. They also take a scalar UFL expression, and then return one that can be differentiated.
    For steps, tables, straight lines and carbon steel that is a closed form, as are k and ω of any
    ``Polynomial``. The rest are piecewise interpolants of degree 12, within about 1e-13 of the largest value
    on each piece, or twice ``error`` if that is more. Give such forms a ``quadrature_degree``, as UFL's own
    estimate is needlessly high.

    Attributes:
        range: The temperatures between which the law is given.
        range_is_stated: Whether the range came with the law, or was chosen by ``around``.
    """

    range: tuple[float, float]
    range_is_stated: bool
    _panels: Panels
    # Makes ``array * law`` call __rmul__ once, and not for each entry.
    __array_ufunc__ = None

    @property
    @abstractmethod
    def description(self) -> str:
        """The law in words, for a certificate."""

    @abstractmethod
    def to_dict(self) -> dict[str, object]:
        """Return all that defines the law as plain JSON data, which ``from_dict`` reads."""

    @abstractmethod
    def ratio(self, other: Law) -> float | None:
        """Return c if this law is c times ``other``, up to the rounding of their data, or else ``None``."""

    @abstractmethod
    def _ufl(self, kind: Kind, x: Expr) -> Expr:
        """Return k, ω or its inverse in UFL."""

    def _values(self, kind: Kind, x: ArrayLike) -> Numbers:
        return self._panels.function(kind)(x)

    def _integral(self, t0: ArrayLike, t1: ArrayLike) -> Numbers:
        return self._panels.integral(t0, t1)

    def _enclose(self, lo: ArrayLike, hi: ArrayLike) -> tuple[Numbers, Numbers, Numbers]:
        return self._panels.enclose(lo, hi)

    def _evaluate(self, kind: Kind, x: float | Array | Expr) -> Numbers | Expr:
        if not isinstance(x, ufl.core.expr.Expr):
            return self._values(kind, x)
        expression: Expr = x
        if expression.ufl_shape:
            raise InputError(f"A conductivity law takes a scalar, not an expression of shape {expression.ufl_shape}.")
        return self._ufl(kind, expression)

    @overload
    def __call__(self, temperature: float) -> float: ...
    @overload
    def __call__(self, temperature: Array) -> np.ndarray: ...
    @overload
    def __call__(self, temperature: Expr) -> Expr: ...
    def __call__(self, temperature: float | Array | Expr) -> Numbers | Expr:
        """Return k at ``temperature``."""
        return self._evaluate("value", temperature)

    @overload
    def transform(self, temperature: float) -> float: ...
    @overload
    def transform(self, temperature: Array) -> np.ndarray: ...
    @overload
    def transform(self, temperature: Expr) -> Expr: ...
    def transform(self, temperature: float | Array | Expr) -> Numbers | Expr:
        """Return ω, the integral of k from 0 to ``temperature``."""
        return self._evaluate("transform", temperature)

    @overload
    def inverse(self, omega: float) -> float: ...
    @overload
    def inverse(self, omega: Array) -> np.ndarray: ...
    @overload
    def inverse(self, omega: Expr) -> Expr: ...
    def inverse(self, omega: float | Array | Expr) -> Numbers | Expr:
        """Return the temperature whose transform is ``omega``."""
        return self._evaluate("inverse", omega)

    @overload
    def integral(self, t0: float, t1: float) -> float: ...
    @overload
    def integral(self, t0: Array, t1: float | Array) -> np.ndarray: ...
    @overload
    def integral(self, t0: float, t1: Array) -> np.ndarray: ...
    def integral(self, t0: float | Array, t1: float | Array) -> Numbers:
        """Return the integral of k from ``t0`` to ``t1``, within the relative ``error`` however close."""
        return self._integral(t0, t1)

    @overload
    def enclose(self, lo: float, hi: float) -> tuple[float, float, float]: ...
    @overload
    def enclose(self, lo: Array, hi: float | Array) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...
    @overload
    def enclose(self, lo: float, hi: Array) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...
    def enclose(self, lo: float | Array, hi: float | Array) -> tuple[Numbers, Numbers, Numbers]:
        """Bound k and its slope over each closed interval from ``lo`` to ``hi``, which may be infinite.

        Returns:
            A lower and an upper bound on k, and an upper bound on the size of dk/dT. That is infinite
            where k jumps inside the interval, or on leaving its lower end.
        """
        return self._enclose(lo, hi)

    @property
    def error(self) -> float:
        """A bound on the relative error of k, ``transform`` and ``integral`` against the law as given."""
        return self._panels.error

    @property
    def _sensitivity(self) -> float:
        """A bound on the relative change of k over that of the numbers that define it."""
        return 1.0

    def around(self, t_lo: float, t_hi: float, coldest: float = -math.inf) -> Law:
        """Return the law to use for a problem whose given temperatures span ``t_lo`` to ``t_hi``.

        Only a polynomial with no stated range differs from the law itself. Its range goes no lower than
        ``coldest``.
        """
        return self

    def _continued(self, below: float, above: float) -> Law:
        """Return a law that equals this one on its range, and has no kink for so many degrees beyond; if it can."""
        return self

    def in_unit(self, unit: str) -> Law:
        """Return the law for temperatures in "K" or "C". Only named materials have a unit to convert."""
        if unit not in ("K", "C"):
            raise InputError(f'The temperature unit must be "K" or "C", not {unit!r}.')
        return self

    def __mul__(self, factor: Tensor) -> ScaledLaw:
        if isinstance(factor, Law | ScaledLaw):
            return NotImplemented
        return ScaledLaw(self, factor)

    __rmul__ = __mul__


def freeze(law: Law, **attributes: object) -> None:
    """Set attributes of a law that is being made."""
    for name, value in attributes.items():
        object.__setattr__(law, name, value)


# These three serve the checker. As attributes they would be part of what a law offers to users.
def panels_of(law: Law) -> Panels:
    """Return the panels of a law that has a range."""
    return law._panels  # noqa: SLF001


def continued(law: Law, lowest: float, highest: float) -> Law:
    """Return a law that equals another between two temperatures, without a kink at an end of its range beyond them."""
    start, end = law.range
    if not math.isfinite(end - start):
        return law
    below = min(CONTINUATION * (end - start), abs(start) / 2 or math.inf) if start <= lowest else 0.0
    above = CONTINUATION * (end - start) if highest <= end else 0.0
    for ends in ((below, above), (0.0, above), (below, 0.0)):
        with suppress(InputError):
            return law._continued(*ends) if any(ends) else law  # noqa: SLF001
    return law


def sensitivity_of(law: Law) -> float:
    """Return a bound on the relative change of k over that of the numbers that define it. Theory, lemma 12a."""
    return law._sensitivity  # noqa: SLF001


def _multipliable(factor: Tensor) -> Numbers | Expr:
    return np.asarray(factor) if isinstance(factor, list | tuple) else factor


@dataclass(frozen=True, eq=False)
class ScaledLaw:
    """The conductivity κ(x)·k(T), which ``kappa * law`` makes.

    Attributes:
        law: k(T).
        factor: κ, as it was given: a number, a matrix, a Function or a UFL expression.
    """

    law: Law
    factor: Tensor
    __array_ufunc__ = None

    def __mul__(self, factor: Tensor) -> ScaledLaw:
        if isinstance(factor, Law | ScaledLaw):
            return NotImplemented
        return ScaledLaw(self.law, _multipliable(self.factor) * _multipliable(factor))

    __rmul__ = __mul__
