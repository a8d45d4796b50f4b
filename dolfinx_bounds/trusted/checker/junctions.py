"""The quantities of ISO 10211: the transmittances ψ and χ, and the temperature factor."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ..fields.field import ZERO, Field, constant, enclose
from ..fields.intervals import EPS
from ..problem.groups import Key
from ..problem.heat_problem import HeatProblem, body_of, kept, medium_of, problem_of, statement_of
from ..problem.quantities import (
    Conductance,
    Flanking,
    LinearTransmittance,
    MinTemperature,
    PointTransmittance,
    TemperatureFactor,
    key_of,
)
from ..problem.statement import Statement
from .envelope import Envelope
from .flows import conductance
from .interval import Interval
from .layers import transmittance_at
from .linearisation import Linearisation
from .peak import extreme_temperature
from .question import Functional, Question


def _number(item: Field) -> tuple[float, float]:
    """Return the value of a field that is made of constants, and its error."""
    bounds = enclose(item, lambda node: None)
    lo, hi = float(bounds.lo), float(bounds.hi)
    return (lo + hi) / 2, (hi - lo) / 2 + 2 * EPS * max(abs(lo), abs(hi))


def _changed(question: Question, change: Callable[[Functional], Functional], unit: str) -> Question:
    def functional(linearised: Linearisation) -> Functional:
        return change(question.functional(linearised))

    return replace(question, functional=functional, unit=unit, is_temperature=False)


def _of_flanking(problem: HeatProblem, element: Flanking, a: Key, b: Key) -> Field:
    """Return the conductance of a flanking element. Collective."""
    size = element.area if element.length is None else element.length
    assert size is not None
    if element.at is not None:
        return transmittance_at(problem, np.array(element.at), a, b) * size
    given = element.psi if element.u is None else element.u
    assert given is not None
    return constant(given) * size


def transmittance(problem: HeatProblem, quantity: LinearTransmittance | PointTransmittance) -> Question:
    """Return the question of a conductance less that of the flanking elements."""
    body, linear = body_of(problem), isinstance(quantity, LinearTransmittance)
    if linear != (body.dim == 2 and not body.axisymmetric):
        raise InputError("A linear transmittance is for a planar body, and a point transmittance for any other.")
    a, b = key_of(quantity.a), key_of(quantity.b)
    question = conductance(problem, Conductance(a, b))
    flanking, error = _number(sum((_of_flanking(problem, item, a, b) for item in quantity.flanking), ZERO))

    def less_flanking(interval: Interval) -> Interval:
        return interval.mapped(lambda x: x - flanking, error)

    return _changed(question, lambda functional: functional.then(less_flanking), question.unit)


def _ambient(statement: Statement, key: Key) -> Field:
    """Return the one temperature of an environment, or refuse it."""
    groups, found = statement.boundaries, []
    for tag in groups.tags(key):
        surface = statement.surfaces.get(tag)
        plain = surface is not None and surface.flux.equals(0) and surface.extra.equals(0) and surface.h.value != 0
        found.append(surface.ambient if plain and surface else statement.fixed.get(tag))
    if any(item is None or item.value is None for item in found) or len({item.value for item in found if item}) > 1:
        raise InputError(
            f"A temperature factor needs one ambient or one temperature, as a number, on the {groups.name(key)}."
        )
    return max((item for item in found if item), key=lambda item: item.error)


def _with_resistance(problem: HeatProblem, key: Key, resistance: float) -> HeatProblem:
    """Return a problem with another surface resistance on one boundary."""
    statement, medium = statement_of(problem), medium_of(problem)
    tags = statement.boundaries.tags(key)
    if not set(tags) <= set(statement.surfaces):
        raise InputError(
            f"A resistance can replace that of the {statement.boundaries.name(key)} only if it has convection."
        )
    surfaces = {tag: statement.surfaces[tag]._replace(h=1 / constant(resistance)) for tag in tags}
    changed = replace(statement, surfaces={**statement.surfaces, **surfaces})
    return problem_of(medium.body, medium.material, medium.label, changed)


def temperature_factor(problem: HeatProblem, quantity: TemperatureFactor) -> Question:
    """Return the question of the lowest temperature inside, from 0 at the outer ambient to 1 at the inner one."""
    inside, statement, resistance = key_of(quantity.inside), statement_of(problem), quantity.resistance
    warm, cold = _ambient(statement, inside), _ambient(statement, key_of(quantity.outside))
    (level, level_error), (span, span_error) = _number(cold), _number(warm - cold)
    if not span > span_error:
        raise InputError("A temperature factor needs a warmer ambient on its first boundary than on its second.")
    if resistance is not None:
        own = problem
        problem = kept(own, ("resistance", inside, resistance), lambda: _with_resistance(own, inside, resistance))

    def as_factor(interval: Interval) -> Interval:
        factor = interval.mapped(lambda t: t - level, level_error).divided(span, span_error)
        return replace(factor, uncut=interval.uncut and interval.uncut / span)

    def as_temperature(factor: Interval) -> Interval:
        reach = max((abs(end) for end in (factor.lower, factor.upper) if np.isfinite(end)), default=0.0)
        return factor.mapped(lambda f: f * span, reach * span_error).mapped(lambda t: t + level, level_error)

    def change(functional: Functional) -> Functional:
        pointwise = functional.pointwise
        assert pointwise is not None

        def narrowed(factor: Interval, envelope: Envelope, parts: np.ndarray) -> Interval:
            return as_factor(pointwise.narrowed(as_temperature(factor), envelope, parts))

        return replace(functional.then(as_factor), pointwise=replace(pointwise, narrowed=narrowed))

    return _changed(extreme_temperature(problem, MinTemperature(inside, "boundary")), change, "")
