"""Mean temperatures. Theory, corollary 2b; with k(T), lemma 13."""

from __future__ import annotations

from functools import partial

from ...errors import InputError
from ..discrete.integrals import SHARE
from ..fields.field import ONE, Field
from ..fields.intervals import times
from ..problem.heat_problem import HeatProblem, statement_on_mesh
from ..problem.quantities import MeanTemperature
from ..problem.true_shape import measure_factor
from .bracket import Bracket
from .curvature import curvature
from .interval import Interval
from .linearisation import Linearisation
from .question import Functional, Question, Witnesses, temperature_unit
from .region import Region, within_limits
from .system import extremes_of, own_system

#: The degree of the Ψ that limits the temperatures at which k(T) has to be bounded. It only steers.
PSI_DEGREE = 4


def _temperature_integral(linearised: Linearisation, region: Region, weight: Field, greatest: float) -> Functional:
    """Return the functional for the integral of T less the reference, times a weight of at most some size. Collective.

    It is the integral of a known field, plus B, plus with k(T) a remainder.
    """
    system = linearised.system
    assert system.statement is not None
    tags = region.tags
    transform = system.transform
    held = system.statement.fixed if region.on_boundary else {}
    known = {tag: weight * (held[tag] - transform.reference) for tag in tags if tag in held}
    free = [tag for tag in tags if tag not in held]
    weights = dict.fromkeys(free, weight)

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
        return Functional(region.load(weights), linear)

    # T(ω) = T(v) + (ω − v)/k(T(v)) + a remainder. With ``level=None``, B is the integral of the second term.
    temperature = transform.temperature(linearised.temperature.field)
    slope = weight / transform.conductivity(temperature)
    known |= dict.fromkeys(free, weight * (temperature - transform.reference))
    bounds = curvature(system, linearised.temperature, region.batches(weights))

    def nonlinear(found: Bracket | None, witnesses: Witnesses) -> Interval:
        assert found is not None
        remainder, shares = bounds.remainder(linearised.operator, found, witnesses.barrier)
        radius = found.radius + float(times(remainder, greatest))
        value, error = region.integral(known, SHARE * radius)
        return Interval.about(found.centre + value, radius + error, shares)

    return Functional(region.load(dict.fromkeys(free, slope)), nonlinear, bounds.weights, level=None)


def mean_temperature(problem: HeatProblem, quantity: MeanTemperature) -> Question:
    """Return the question of the mean over a boundary or a material."""
    statement = statement_on_mesh(problem)
    system = own_system(problem)
    transform = system.transform
    region = Region.of(system, quantity.on, quantity.kind)
    system.require_fixed()
    measure = measure_factor(region.medium.body, statement.faces)
    weight = measure if quantity.weight is None else measure * statement.weights[str(quantity.weight)]
    weights = dict.fromkeys(region.tags, weight)
    size, size_error = region.integral(weights)
    least, greatest = (1.0, 1.0)
    if weight is not ONE:
        least, greatest = extremes_of(region.medium.body.comm, region.batches(), weights)
        if quantity.weight is None:
            least = 0.0
        elif not size > size_error:
            raise InputError("The weight of a mean must have a positive integral.")
    greatest = max(greatest, -least)

    def mean(whole: Interval) -> Interval:
        # The rounding of the given temperatures is known in units of ω.
        least_k, _, _ = transform.enclose(*statement.span)
        noise = system.noise / float(least_k)
        if least < 0:
            noise *= greatest * sum(region.integral(dict.fromkeys(region.tags, ONE))) / (size - size_error)
        return whole.divided(size, size_error).mapped(lambda x: x + transform.reference, noise)

    def functional(linearised: Linearisation) -> Functional:
        found = _temperature_integral(linearised, region, weight, greatest).then(mean)
        # With a weight that may be negative, the mean need not lie between the extremes.
        return found.then(partial(within_limits, linearised.system)) if least >= 0 else found

    degree = 0 if transform.law is None else PSI_DEGREE
    return Question(system, temperature_unit(problem), functional, is_temperature=True, psi_degree=degree)
