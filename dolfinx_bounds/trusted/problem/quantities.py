"""What can be certified. Boundaries and materials go by group number or name."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import ClassVar

import numpy as np

from ...errors import InputError
from .groups import ContactKey, Key, frozen_key


def _numbers(values: Iterable[float], what: str) -> tuple[float, ...]:
    try:
        numbers = () if isinstance(values, str) else tuple(float(value) for value in values)
    except (TypeError, ValueError):
        numbers = ()
    if len(numbers) not in (2, 3) or not all(map(math.isfinite, numbers)):
        raise InputError(f"{what} must be two or three finite numbers, not {values!r}.")
    return numbers


def _require_kind(kind: str | None) -> None:
    if kind not in (None, "boundary", "material"):
        raise InputError(f'kind must be "boundary" or "material", not {kind!r}.')


@dataclass(frozen=True)
class Quantity:
    """A number that depends on the temperature field."""

    name: ClassVar[str]


@dataclass(frozen=True)
class Conductance(Quantity):
    """The heat that leaves through ``b`` with the temperature or ambient of ``a`` at 1 and all others at 0.

    Sources and prescribed fluxes play no part.
    """

    a: Key
    b: Key
    name = "conductance"


@dataclass(frozen=True)
class HeatFlow(Quantity):
    """The heat that enters the body through a boundary, or that crosses a contact from its first side to its second."""

    on: ContactKey
    name = "heat_flow"

    def __post_init__(self) -> None:
        object.__setattr__(self, "on", frozen_key(self.on))


@dataclass(frozen=True)
class MeanTemperature(Quantity):
    """The mean over a boundary or a material. If ``on`` names one of each, ``kind`` says which is meant."""

    on: Key
    kind: str | None = None
    name = "mean_temperature"

    def __post_init__(self) -> None:
        _require_kind(self.kind)


@dataclass(frozen=True)
class PointTemperature(Quantity):
    """The temperature at a point, given in metres."""

    at: Sequence[float] | np.ndarray
    name = "point_temperature"

    def __post_init__(self) -> None:
        object.__setattr__(self, "at", _numbers(self.at, "The point"))


@dataclass(frozen=True)
class MaxTemperature(Quantity):
    """The highest temperature of a boundary or a material, or else of the body. ``kind`` is as for a mean."""

    on: Key | None = None
    kind: str | None = None
    name = "max_temperature"

    def __post_init__(self) -> None:
        _require_kind(self.kind)


@dataclass(frozen=True)
class MinTemperature(Quantity):
    """The lowest temperature of a boundary or a material, or else of the body. ``kind`` is as for a mean."""

    on: Key | None = None
    kind: str | None = None
    name = "min_temperature"

    def __post_init__(self) -> None:
        _require_kind(self.kind)


@dataclass(frozen=True)
class ThermalEnergy(Quantity):
    """½∫∇T·K∇T, and ½∫[T]²/R over any contacts.

    A body under prescribed fluxes alone is allowed, if they balance its sources.
    """

    name = "thermal_energy"


@dataclass(frozen=True)
class EffectiveConductivity(Quantity):
    """The conductivity of the body as a sample, along a unit vector e. Its own conditions play no part.

    With ``loading="gradient"`` the whole boundary is held at T = −e·x, and the result is e·K_eff·e.
    With ``"flux"`` the outflow is e·n all round, and the result is 1/(e·K_eff⁻¹·e).
    ``direction`` is a vector, the number of an axis, or "x", "y" or "z".
    """

    direction: Sequence[float] | np.ndarray | str | int
    loading: str = "gradient"
    name = "effective_conductivity"

    def __post_init__(self) -> None:
        if self.loading not in ("gradient", "flux"):
            raise InputError(f'loading must be "gradient" or "flux", not {self.loading!r}.')
        if not isinstance(self.direction, str | int):
            object.__setattr__(self, "direction", _numbers(self.direction, "The direction"))


@dataclass(frozen=True)
class Goal:
    """A quantity with a tolerance or limits of its own; ``certify`` explains them."""

    quantity: Quantity
    rtol: float | None = None
    atol: float | None = None
    at_most: float | None = None
    at_least: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.quantity, Quantity):
            raise InputError(f"{self.quantity!r} is not a quantity, such as HeatFlow(3) or MaxTemperature().")
        for name in ("rtol", "atol", "at_most", "at_least"):
            value = getattr(self, name)
            if value is None:
                continue
            if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
                raise InputError(f"{name} must be a finite number, not {value!r}.")
            if name.endswith("tol") and value <= 0:
                raise InputError(f"{name} must be positive, not {value!r}.")
            object.__setattr__(self, name, float(value))
        if self.at_least is not None and self.at_most is not None and self.at_least > self.at_most:
            raise InputError(f"at_least = {self.at_least:g} is above at_most = {self.at_most:g}.")
