"""Mean temperatures."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

from ..discrete.model import Load
from ..discrete.quadrature import Batch, cell_batches, degree_of, resolve, side_batches
from ..discrete.sources import integral
from ..errors import InputError, suggest
from ..parallel import total
from ..problem.enclosure import times
from ..problem.field import ONE, Field, piecewise
from ..problem.heat_problem import HeatProblem
from ..problem.quantities import MeanTemperature
from .bracket import Bracket
from .nonlinear import curvature, friedrichs
from .question import Evidence, Functional, Outcome, Question, Tangent
from .system import own_system


def temperature_unit(problem: HeatProblem) -> str:
    """Return the unit of a temperature."""
    return "°C" if problem.temperature_unit == "C" else "K"


def divided(outcome: Outcome, size: float, error: float) -> Outcome:
    """Return an interval divided by a positive number that is known to within an error."""
    if not error < size:
        return replace(outcome, lower=-math.inf, upper=math.inf, estimate=outcome.estimate / size if size > 0 else 0.0)
    lower = min(outcome.lower / (size - error), outcome.lower / (size + error))
    upper = max(outcome.upper / (size - error), outcome.upper / (size + error))
    shares = None if outcome.shares is None else outcome.shares / size
    return replace(outcome, lower=lower, upper=upper, estimate=outcome.estimate / size, shares=shares)


def _is_boundary(problem: HeatProblem, quantity: MeanTemperature) -> bool:
    statement, key = problem._statement, quantity.on
    if quantity.kind is not None:
        return quantity.kind == "boundary"
    boundary, material = statement.boundaries.find(key), statement.materials.find(key)
    if boundary is None and material is None:
        known = [*statement.boundaries.members, *statement.materials.members]
        raise InputError(f"{key!r} matches no boundary and no material. {suggest(key, dict.fromkeys(known))}")
    if boundary is not None and material is not None:
        raise InputError(
            f'{key!r} names both a boundary and a material. Say which with kind = "boundary" or "material".'
        )
    return boundary is not None


def mean_temperature(problem: HeatProblem, quantity: MeanTemperature) -> Question:
    """Return the question of the mean over a boundary or a material."""
    statement, system, boundary = problem._statement, own_system(problem), _is_boundary(problem, quantity)
    tags = (statement.boundaries if boundary else statement.materials).tags(quantity.on)
    system.require_fixed()
    medium, transform = system.operator.medium, system.transform
    body = medium.body
    free = [tag for tag in tags if not (boundary and tag in statement.fixed)]

    def region(fields: Mapping[int, Field]) -> list[Batch]:
        return side_batches(body, medium.label, fields) if boundary else cell_batches(body, medium.material, fields)

    def over(fields: Mapping[int, Field]) -> tuple[float, float, bool]:
        batches = region(fields)
        if degree_of(body, fields.values()) is None:
            batches = resolve(body, batches, lambda batch: batch.rough([fields[batch.tag]]), body.dim - boundary)
        return integral(body, batches, fields)

    size, size_error, _ = over(dict.fromkeys(tags, ONE))

    def functional(tangent: Tangent) -> Functional:
        known = {tag: statement.fixed[tag] - transform.reference for tag in tags if tag not in free}
        slope, bent = ONE, None
        if transform.law is not None and free:
            # T(ω) is its tangent at the witness, and a remainder.
            v = piecewise(tangent.temperature.degree, tangent.temperature.values)
            slope = 1 / transform.conductivity(transform.temperature(v))
            known |= dict.fromkeys(free, transform.temperature(v) - transform.reference - slope * v)
            bent = curvature(tangent.system, tangent.temperature, region(dict.fromkeys(free, ONE)))
        weight = dict.fromkeys(free, slope)

        def conclude(found: Bracket | None, evidence: Evidence) -> Outcome:
            value, error, exact = over(known)
            outcome = Outcome(value - error, value + error, value, exact)
            if found is not None:
                shares = found.shares
                if bent is not None:
                    constant = friedrichs(tangent.operator, bent.weights, evidence.barrier) + bent.local
                    # The part of e that a mismatch on the boundary causes is no larger than that mismatch.
                    norm = float(times(math.sqrt(constant), found.error)) * (2 if found.mismatch else 1)
                    norm += found.mismatch * math.sqrt(total(body.comm, bent.weights))
                    offsets = math.sqrt(total(body.comm, bent.offsets))
                    error += norm**2 + float(times(norm, offsets))
                    shares = shares + times(found.errors, norm**2 / max(found.error**2, 1e-300))
                    shares = shares + times(bent.offsets, norm / max(offsets, 1e-300))
                outcome = replace(
                    Outcome.about(found.centre + value, found.radius + error, found, exact), shares=shares
                )
            noise = system.noise / float(transform.enclose(*statement.span)[0])
            return divided(outcome, size, size_error).mapped(lambda x: x + transform.reference, noise)

        adjoint = None if not free else Load(flux=weight) if boundary else Load(source=weight)
        return Functional(adjoint, conclude, None if bent is None else bent.weights)

    return Question(system, temperature_unit(problem), functional, True, ceiling=4 if transform.law else 0)
