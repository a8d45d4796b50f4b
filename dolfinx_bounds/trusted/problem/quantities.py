"""What can be certified. Boundaries and materials go by group number or name, or by a marker or a selection."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import ClassVar, cast

import numpy as np

from ...errors import InputError
from ..aliases import Scalar
from ..fields.field import Field, coordinate
from ..fields.parsing import parse_formula
from ..laws.panels import LARGEST
from .groups import Choice, Key, Sides, frozen_key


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
    #: The arguments that choose cells or facets.
    chooses: ClassVar[tuple[str, ...]] = ()


def key_of(choice: object) -> Key:
    """Return the choice of a quantity as the key that ``with_choices`` has made of it."""
    return cast(Key, choice)


@dataclass(frozen=True)
class Conductance(Quantity):
    """The heat that leaves through ``b`` with the temperature or ambient of ``a`` at 1 and all others at 0.

    Sources and prescribed fluxes play no part.
    """

    a: Choice
    b: Choice
    name = "conductance"
    chooses = ("a", "b")


@dataclass(frozen=True)
class HeatFlow(Quantity):
    """The heat that enters the body through a boundary, or that crosses a contact from its first side to its second."""

    on: Choice | Sides
    name = "heat_flow"
    chooses = ("on",)

    def __post_init__(self) -> None:
        object.__setattr__(self, "on", frozen_key(self.on))


@dataclass(frozen=True)
class MeanTemperature(Quantity):
    """The mean over a boundary or a material, or else over the body.

    If ``on`` names one of each, ``kind`` says which is meant. With a weight w, which is a value or a formula in metres,
    it is ∫wT / ∫w.
    """

    on: Choice | None = None
    kind: str | None = None
    weight: Scalar | str | None = None
    name = "mean_temperature"
    chooses = ("on",)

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

    on: Choice | None = None
    kind: str | None = None
    name = "max_temperature"
    chooses = ("on",)

    def __post_init__(self) -> None:
        _require_kind(self.kind)


@dataclass(frozen=True)
class MinTemperature(Quantity):
    """The lowest temperature of a boundary or a material, or else of the body. ``kind`` is as for a mean."""

    on: Choice | None = None
    kind: str | None = None
    name = "min_temperature"
    chooses = ("on",)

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


def _finite(value: object, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not -LARGEST < cast(float, value) < LARGEST:
        raise InputError(f"{name} must be a finite number, not {value!r:.80}.")
    return float(value)


@dataclass(frozen=True)
class Flanking:
    """A plain element beside a junction: ``u`` or ``at`` with a length in 2D or an area; or ``psi`` with a length.

    Attributes:
        u: Its transmittance in W/(m² K).
        at: In its place, a point of a cut-off face. U is then that of the layers there, with both surface resistances.
        psi: The transmittance of a linear bridge, in W/(m K).
        length: In metres.
        area: In m².
    """

    u: float | None = None
    at: Sequence[float] | None = None
    psi: float | None = None
    length: float | None = None
    area: float | None = None

    def __post_init__(self) -> None:
        if [self.u, self.at is not None or None, self.psi].count(None) != 2 or (self.length is None) == (
            self.area is None
        ):
            raise InputError("A flanking element needs one of u, at and psi, and either a length or an area.")
        if self.at is not None:
            object.__setattr__(self, "at", _numbers(self.at, "The point"))
        for name in ("u", "psi", "length", "area"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, _finite(value, name))
                if name != "psi" and not value > 0:
                    raise InputError(f"The {name} of a flanking element must be positive, not {value!r}.")


def _flanking(given: object, linear: bool) -> tuple[Flanking, ...]:
    """Return flanking elements, which may be given as dictionaries, or refuse those of the wrong unit."""
    try:
        items = tuple(
            item if isinstance(item, Flanking) else Flanking(**item) for item in cast(Iterable[Flanking], given)
        )
    except TypeError:
        raise InputError(
            f"flanking must be a list such as [Flanking(u=0.25, length=1.1)], not {given!r:.80}."
        ) from None
    for item in items:
        if linear and (item.psi is not None or item.length is None):
            raise InputError("Each flanking element of a linear transmittance has u or at, and a length.")
        if not linear and (item.psi is None) != (item.length is None):
            raise InputError(
                "Each flanking element of a point transmittance has u or at with an area, or psi with a length."
            )
    return items


@dataclass(frozen=True)
class LinearTransmittance(Quantity):
    """ψ of ISO 10211, in 2D: ``Conductance(a, b)`` less Σ U·length over the flanking elements."""

    a: Choice
    b: Choice
    flanking: Sequence[Flanking]
    name = "linear_transmittance"
    chooses = ("a", "b")

    def __post_init__(self) -> None:
        object.__setattr__(self, "flanking", _flanking(self.flanking, linear=True))


@dataclass(frozen=True)
class PointTransmittance(Quantity):
    """χ of ISO 10211, in 3D: ``Conductance(a, b)`` less Σ U·area and Σ ψ·length over the flanking elements."""

    a: Choice
    b: Choice
    flanking: Sequence[Flanking]
    name = "point_transmittance"
    chooses = ("a", "b")

    def __post_init__(self) -> None:
        object.__setattr__(self, "flanking", _flanking(self.flanking, linear=False))


@dataclass(frozen=True)
class TemperatureFactor(Quantity):
    """f_Rsi of ISO 10211: the lowest temperature on ``inside`` less the outside ambient, over the ambients' difference.

    A ``resistance`` in m² K/W replaces that of ``inside``, for this quantity alone.
    """

    inside: Choice
    outside: Choice
    resistance: float | None = None
    name = "temperature_factor"
    chooses = ("inside", "outside")

    def __post_init__(self) -> None:
        if self.resistance is not None:
            object.__setattr__(self, "resistance", _finite(self.resistance, "The resistance"))
            if not self.resistance > 1 / LARGEST:
                raise InputError(f"The resistance must be positive, not {self.resistance!r}.")


@dataclass(frozen=True)
class Derived(Quantity):
    """A formula in other quantities, such as ``Derived("(Tj - 25) / 15", {"Tj": MaxTemperature()}, "K/W")``.

    The text is parsed, and never run as Python. Its tolerance or limit drives the refinement of its outputs.
    """

    formula: str
    outputs: Mapping[str, Quantity]
    unit: str = ""
    name = "derived"

    def __post_init__(self) -> None:
        if not isinstance(self.formula, str) or not isinstance(self.unit, str) or not self.unit.isprintable():
            raise InputError("The formula and the unit of a derived quantity must be text, on one line.")
        if not isinstance(self.outputs, Mapping) or not all(isinstance(q, Quantity) for q in self.outputs.values()):
            raise InputError('The outputs of a derived quantity must be a dictionary such as {"Tj": MaxTemperature()}.')
        object.__setattr__(self, "outputs", {str(name): part for name, part in self.outputs.items()})
        if not formula_of(self).uses("x"):
            raise InputError("The formula of a derived quantity uses no output.")

    def __hash__(self) -> int:
        return hash((self.formula, self.unit))


def formula_of(quantity: Derived) -> Field:
    """Return the formula of a derived quantity, in which coordinate i stands for its output i."""
    return parse_formula(quantity.formula, {name: coordinate(i) for i, name in enumerate(quantity.outputs)})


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
