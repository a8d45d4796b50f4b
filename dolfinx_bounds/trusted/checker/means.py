"""Mean temperatures. Theory, corollary 2b; with k(T), lemma 13."""

from __future__ import annotations

from functools import partial

from ..discrete.integrals import SHARE
from ..fields.field import ONE
from ..problem.heat_problem import HeatProblem, statement_of
from ..problem.quantities import MeanTemperature
from .bracket import Bracket
from .curvature import curvature
from .interval import Interval
from .linearisation import Linearisation
from .question import Functional, Question, Witnesses, temperature_unit
from .region import Region, within_limits
from .system import own_system

#: The degree of the Ψ that limits the temperatures at which k(T) has to be bounded. It only steers.
PSI_DEGREE = 4


def _temperature_integral(linearised: Linearisation, region: Region) -> Functional:
    """Return the functional for the integral of T less the reference temperature over a region. Collective.

    It is the integral of a known field, plus B, plus with k(T) a remainder.
    """
    system = linearised.system
    assert system.statement is not None
    tags = region.tags
    transform = system.transform
    held = system.statement.fixed if region.on_boundary else {}
    known = {tag: held[tag] - transform.reference for tag in tags if tag in held}
    free = [tag for tag in tags if tag not in held]
    weight = dict.fromkeys(free, ONE)

    def all_held(found: Bracket | None, witnesses: Witnesses) -> Interval:
        value, error = region.integral(known, 0.0)
        return Interval(value - error, value + error, value)

    def linear(found: Bracket | None, witnesses: Witnesses) -> Interval:
        assert found is not None
        value, error = region.integral(known, SHARE * found.radius)
        return Interval.about(found.centre + value, found.radius + error, found.shares)

    if not free:
        return Functional(None, all_held)
    if transform.law is None:
        return Functional(region.load(weight), linear)

    # T(ω) = T(v) + (ω − v)/k(T(v)) + a remainder. With ``level=None``, B is the integral of the second term.
    temperature = transform.temperature(linearised.temperature.field)
    slope = 1 / transform.conductivity(temperature)
    known |= dict.fromkeys(free, temperature - transform.reference)
    bounds = curvature(system, linearised.temperature, region.batches(weight))

    def nonlinear(found: Bracket | None, witnesses: Witnesses) -> Interval:
        assert found is not None
        remainder, shares = bounds.remainder(linearised.operator, found, witnesses.barrier)
        radius = found.radius + remainder
        value, error = region.integral(known, SHARE * radius)
        return Interval.about(found.centre + value, radius + error, shares)

    return Functional(region.load(dict.fromkeys(free, slope)), nonlinear, bounds.weights, level=None)


def mean_temperature(problem: HeatProblem, quantity: MeanTemperature) -> Question:
    """Return the question of the mean over a boundary or a material."""
    statement = statement_of(problem)
    system = own_system(problem)
    transform = system.transform
    region = Region.of(system, quantity.on, quantity.kind)
    system.require_fixed()
    size, size_error = region.integral(dict.fromkeys(region.tags, ONE))

    def mean(whole: Interval) -> Interval:
        # The rounding of the given temperatures is known in units of ω.
        least_k, _, _ = transform.enclose(*statement.span)
        noise = system.noise / float(least_k)
        return whole.divided(size, size_error).mapped(lambda x: x + transform.reference, noise)

    def functional(linearised: Linearisation) -> Functional:
        return _temperature_integral(linearised, region).then(mean).then(partial(within_limits, linearised.system))

    degree = 0 if transform.law is None else PSI_DEGREE
    return Question(system, temperature_unit(problem), functional, is_temperature=True, psi_degree=degree)
