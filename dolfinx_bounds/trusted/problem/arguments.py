"""From the conductivities, sources and conditions that a user gives to fields by tag."""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Real
from typing import NamedTuple, TypeAlias

import numpy as np
import ufl

from ...errors import InputError
from ..aliases import Scalar, Tensor
from ..discrete.batches import Batch, cell_batches, side_batches
from ..discrete.integrals import integral
from ..fields.field import TEMPERATURE, ZERO, Field, apply, constant
from ..fields.intervals import TINY
from ..laws.base import Law, ScaledLaw
from ..laws.panels import LARGEST
from ..parallel import refuse_where
from . import validate
from .conditions import STEFAN_BOLTZMANN, Convection, Exchange, HeatFlux, HeatLoss, Power, Radiation, Temperature
from .groups import Groups, Key, by_tag
from .statement import Kind, Requirement, Surface, absolute_zero
from .symbolic import Translator

#: A greater exponent of natural convection is refused.
MOST_EXPONENT = 4
#: The conductivity of one material.
Conductivity: TypeAlias = Tensor | Law | ScaledLaw
#: Its source.
Source: TypeAlias = Scalar | Power


class Conductivities(NamedTuple):
    """K = κ(x)·k(T) in every material. Theory, section 7.

    Attributes:
        entries: κ by cell tag: one entry, or a matrix row by row.
        law: The k(T) that all materials share, if there is one.
        proportional: The tags whose own law is a multiple of that only up to the rounding of its numbers.
        laws: If there is none, the k(T) of each tag that has one.
        given: Each law as the user gave it.
    """

    entries: dict[int, tuple[Field, ...]]
    law: Law | None
    proportional: list[int]
    laws: dict[int, Law]
    given: list[Law]


def _per_material(materials: Groups, given: object) -> list[tuple[str, tuple[int, ...], object]]:
    """Return the name, the tags and the value of each material, or of the whole body if there is one value."""
    if isinstance(given, Mapping):
        return list(by_tag(materials, given, "two values on a cell"))
    return [("the body", materials.present, given)]


def _factor_and_law(value: object) -> tuple[object, Law | None]:
    if isinstance(value, Law):
        return 1.0, value
    if isinstance(value, ScaledLaw):
        return value.factor, value.law
    return value, None


def _matrix(translator: Translator, value: object, what: str) -> list[list[Field]]:
    """Return a conductivity as a square matrix, of one row if it is a scalar."""
    fields = translator.fields(value, what)
    dim = translator.body.dim
    if fields.shape == (dim,):
        return [[entry if i == j else ZERO for j in range(dim)] for i, entry in enumerate(fields)]
    if fields.shape not in ((), (dim, dim)):
        raise InputError(
            f"{what} must be a scalar or a {dim}×{dim} matrix or its diagonal, not of shape {fields.shape}."
        )
    return np.atleast_2d(fields).tolist()


def _common_law(laws: Mapping[str, Law | None], unit: str) -> tuple[Law | None, dict[str, float]]:
    """Return the one law that all materials share, and the factor by which each differs from it; if there is one."""
    known = {name: law.in_unit(unit) for name, law in laws.items() if law is not None}
    if not known:
        return None, dict.fromkeys(laws, 1.0)
    leader, common = next(iter(known.items()))
    factors = {}
    for name in laws:
        if laws[name] is laws[leader]:
            factors[name] = 1.0
            continue
        factor = known[name].ratio(common) if name in known else None
        if factor is None:
            return None, dict.fromkeys(laws, 1.0)
        factors[name] = factor
    return common, factors


def read_conductivities(
    translator: Translator,
    material: np.ndarray,
    materials: Groups,
    given: Conductivity | Mapping[Key, Conductivity],
    unit: str,
    apart: bool,
) -> Conductivities:
    """Return the conductivities, given the tag of each cell, and refuse a cell that has none. Collective.

    With ``apart``, each material keeps its own law although they could share one.
    """
    body = translator.body
    regions = [(name, tags, value) for name, tags, value in _per_material(materials, given) if tags]
    matrices: dict[str, list[list[Field]]] = {}
    laws: dict[str, Law | None] = {}
    for name, _, value in regions:
        factor, laws[name] = _factor_and_law(value)
        matrices[name] = _matrix(translator, factor, f"The conductivity of {name}")
    law, ratios = (None, dict.fromkeys(laws, 1.0)) if apart else _common_law(laws, unit)

    entries: dict[int, tuple[Field, ...]] = {}
    for name, tags, _ in regions:
        matrix = validate.symmetric(body, np.isin(material, tags), matrices[name], name)
        entries |= dict.fromkeys(tags, tuple(entry * ratios[name] for entry in matrix))
    for tag in set(materials.present) - set(entries):
        message = f"The {materials.name_of_tag(tag)} has no conductivity; its cells lie near {{where}}."
        refuse_where(body.comm, material == tag, body.centres, message)

    every = [own for own in laws.values() if own is not None]
    if law is None:
        own_laws = {tag: own.in_unit(unit) for name, tags, _ in regions if (own := laws[name]) for tag in tags}
        return Conductivities(entries, None, [], own_laws, every)
    leader = next((own for own in laws.values() if own is not None), None)
    proportional = [tag for name, tags, _ in regions if laws[name] != leader for tag in tags]
    return Conductivities(entries, law, proportional, {}, every)


def _spread(translator: Translator, power: Power, batches: list[Batch], tags: tuple[int, ...], on_sides: bool) -> Field:
    """Return a power over the measure of some cells or sides. Collective."""
    if isinstance(power.watts, bool) or not isinstance(power.watts, Real) or not abs(power.watts) < LARGEST:
        raise InputError(f"A power must be a finite number of watts, not {power.watts!r:.80}.")
    size, error = integral(translator.body, batches, on_sides, dict.fromkeys(tags, translator.measure))
    density = float(power.watts) / size
    # The quotient has one rounding. Theory, R1.
    return constant(density, abs(density) * error / max(size - error, TINY) + math.ulp(density)) if density else ZERO


def read_sources(
    translator: Translator, material: np.ndarray, materials: Groups, given: Source | Mapping[Key, Source]
) -> dict[int, Field]:
    """Return the source by cell tag, given the tag of each cell. Collective."""
    sources: dict[int, Field] = {}
    for name, tags, value in _per_material(materials, given):
        if isinstance(value, Power):
            if not tags:
                raise InputError(f"The power of {name} has no cells, since others override them all.")
            value = _spread(translator, value, cell_batches(translator.body, material, tags), tags, False)
        sources |= dict.fromkeys(tags, translator.field(value, f"The source of {name}"))
    return sources


def _emission(zero: float) -> Field:
    """Return σT⁴, continued below absolute zero by its mirror image. Theory, section 7."""
    above = apply("max", TEMPERATURE - zero, 0)
    below = apply("min", TEMPERATURE - zero, 0)
    return STEFAN_BOLTZMANN * (above**4 - below**4)


def _mirrored(law: Field, zero: float) -> Field:
    """Return a boundary law, continued below absolute zero by its mirror image. Theory, section 7."""
    above = apply("max", TEMPERATURE, zero)
    reflected = apply("max", 2 * zero - TEMPERATURE, zero)
    return law.at_temperature(above) - law.at_temperature(reflected) + law.at_temperature(zero)


def _read_surface(
    translator: Translator, label: np.ndarray, condition: Exchange, tags: tuple[int, ...], name: str, unit: str
) -> tuple[Surface, list[Requirement]]:
    """Return the sum of the conditions on one boundary, and what must be checked about their values."""
    h, ambient, flux, extra = Surface()
    zero = absolute_zero(unit)
    requirements = []

    def read(value: object, noun: str, kind: Kind) -> Field:
        what = f"The {noun} of {name}"
        item = translator.field(value, what)
        requirements.append(Requirement(kind, item, tags, what))
        return item

    def film(term: Convection) -> Field:
        if term.h is not None:
            return read(term.h, "film coefficient h", "film")
        return read(1 / translator.field(term.resistance, f"The resistance of {name}"), "film coefficient h", "film")

    for term in condition.terms:
        if isinstance(term, HeatFlux):
            flux += read(term.value, "heat flux", "finite")
        elif isinstance(term, Power):
            flux += _spread(translator, term, side_batches(translator.body, label, tags), tags, True)
        elif isinstance(term, Convection) and not (isinstance(term.exponent, Real) and term.exponent == 0):
            if not isinstance(term.exponent, Real) or not 0 < term.exponent <= MOST_EXPONENT:
                raise InputError(f"The exponent of {name} must lie from 0 to {MOST_EXPONENT}, not {term.exponent!r}.")
            own_h = film(term)
            excess = TEMPERATURE - read(term.ambient, "ambient temperature", "temperature")
            above, below = (apply("max", sign * excess, 0) ** (1 + float(term.exponent)) for sign in (1, -1))
            extra += own_h * (above - below)
        elif isinstance(term, Convection):
            own_h = film(term)
            own_ambient = read(term.ambient, "ambient temperature", "temperature")
            # All films count from the ambient of the first, and the flux takes up the difference.
            if h.value == 0:
                ambient = own_ambient
            flux += ZERO if ambient is own_ambient else own_h * (own_ambient - ambient)
            h += own_h
        elif isinstance(term, Radiation):
            emissivity = read(term.emissivity, "emissivity", "emissivity")
            surroundings = read(term.ambient, "ambient temperature", "temperature")
            extra += emissivity * (_emission(zero) - STEFAN_BOLTZMANN * (surroundings - zero) ** 4)
        elif isinstance(term, HeatLoss):
            place = ufl.SpatialCoordinate(translator.body.mesh)
            law = read(term.law(translator.temperature, place), "heat loss", "increasing")
            extra += _mirrored(law, zero)
    return Surface(h, ambient, flux, extra), requirements


def read_conditions(
    translator: Translator,
    label: np.ndarray,
    boundaries: Groups,
    given: Mapping[Key, Temperature | Exchange],
    unit: str,
) -> tuple[dict[int, Field], dict[int, Surface], list[Requirement]]:
    """Return the prescribed temperatures and the other conditions by facet tag, and what to check. Collective."""
    fixed: dict[int, Field] = {}
    surfaces: dict[int, Surface] = {}
    requirements = []
    for name, tags, condition in by_tag(boundaries, given, "a facet under two conditions"):
        if isinstance(condition, Temperature):
            what = f"The temperature of {name}"
            temperature = translator.field(condition.value, what)
            fixed |= dict.fromkeys(tags, temperature)
            requirements.append(Requirement("temperature", temperature, tags, what))
        elif isinstance(condition, Exchange):
            surface, found = _read_surface(translator, label, condition, tags, name, unit)
            surfaces |= dict.fromkeys(tags, surface)
            requirements += found
        else:
            raise InputError(
                f"The condition on {name} must be a Temperature, HeatFlux, Power, Convection, Radiation or "
                f"HeatLoss, not {condition!r:.80}."
            )
    return fixed, surfaces, requirements
