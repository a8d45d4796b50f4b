"""Conditions, contacts and loads. A value is a number, a Constant, a Function, a UFL expression or a function of x."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import NoReturn

from ...errors import InputError
from ..aliases import Expr, Scalar
from .groups import Sides

#: The Stefan-Boltzmann constant in W/(m² K⁴). The double counts as exact (docs/guarantee.md).
STEFAN_BOLTZMANN = 5.670374419e-8


@dataclass(frozen=True)
class Temperature:
    """A prescribed temperature."""

    value: Scalar

    def __add__(self, other: object) -> NoReturn:
        raise InputError("A prescribed temperature cannot be combined with another condition on one boundary.")

    __radd__ = __add__


class Exchange:
    """A condition on the heat that crosses a boundary. Such conditions add with ``+``."""

    @property
    def terms(self) -> tuple[Exchange, ...]:
        """The single conditions that this one is the sum of."""
        return (self,)

    def __add__(self, other: Exchange) -> Exchange:
        return Sum(self.terms + other.terms) if isinstance(other, Exchange) else NotImplemented


@dataclass(frozen=True)
class Sum(Exchange):
    """Several conditions on one boundary."""

    parts: tuple[Exchange, ...]

    @property
    def terms(self) -> tuple[Exchange, ...]:
        """The single conditions that this one is the sum of."""
        return self.parts


@dataclass(frozen=True)
class HeatFlux(Exchange):
    """A prescribed flux in W/m², positive into the body."""

    value: Scalar


@dataclass(frozen=True)
class Power(Exchange):
    """So many watts in all (W/m if planar), spread evenly: as a source over a material, or over a boundary."""

    watts: float


@dataclass(frozen=True)
class Convection(Exchange):
    """A loss h·(T − ambient), with h ≥ 0 in W/(m² K).

    A ``resistance`` in m² K/W may take the place of h. With an exponent n > 0, the film coefficient is
    h·abs(T − ambient)ⁿ, as in natural convection.
    """

    h: Scalar | None = None
    ambient: Scalar | None = None
    exponent: float = 0.0
    resistance: Scalar | None = None

    def __post_init__(self) -> None:
        if (self.h is None) == (self.resistance is None) or self.ambient is None:
            raise InputError("Convection needs an ambient, and either h or a resistance.")
        if isinstance(self.resistance, Real) and not float(self.resistance) > 0:
            raise InputError(f"A surface resistance must be positive, not {self.resistance!r}.")


@dataclass(frozen=True)
class Radiation(Exchange):
    """A loss εσ(T⁴ − ambient⁴), with 0 < ε ≤ 1. The ambient is in the problem's temperature unit."""

    emissivity: Scalar
    ambient: Scalar


@dataclass(frozen=True)
class HeatLoss(Exchange):
    """A loss F(T, x) in W/m², positive *out of* the body, which must increase with T above absolute zero.

    ``law`` gets the temperature and the position as UFL expressions, and returns one.
    """

    law: Callable[[Expr, Expr], Scalar]


@dataclass(frozen=True)
class Contact:
    """A joint across which the temperature falls by the heat flux times a resistance.

    Attributes:
        resistance: In m² K/W: a positive number or formula, or 0 to tie two parts.
        conductance: Its reciprocal, in its place.
        between: The materials on its two sides, if its key is a name and not those or a group of inner facets.
    """

    resistance: Scalar | None = None
    conductance: Scalar | None = None
    between: Sides | None = None

    def __post_init__(self) -> None:
        if (self.resistance is None) == (self.conductance is None):
            raise InputError("A contact needs either a resistance or a conductance.")
        if not isinstance(self.between, tuple | list | None):
            raise InputError(f"between must be two materials, or two lists of them, not {self.between!r:.80}.")
