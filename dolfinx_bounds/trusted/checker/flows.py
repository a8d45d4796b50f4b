"""Heat flow and conductance. Theory, corollary 2a and theorem 2."""

from __future__ import annotations

import math

import numpy as np

from ...errors import InputError
from ..discrete.elements import raviart_thomas
from ..discrete.fluxes import sides_of
from ..discrete.model import Load, Operator
from ..fields.field import ONE, ZERO
from ..fields.intervals import EPS
from ..parallel import anywhere, total
from ..problem.contacts import contact_name, find_contact
from ..problem.groups import frozen_key
from ..problem.heat_problem import HeatProblem, kept, statement_of
from ..problem.quantities import Conductance, HeatFlow, key_of
from ..problem.validate import touching
from .bracket import SUM_ROUNDING, Bracket
from .contact_flow import across_contact
from .interval import Interval
from .question import Functional, Question, Witnesses, integral_unit, require_linear
from .system import System, film_sides, own_system
from .witness import Witness

#: The relative rounding of the last few operations on the lower and on the upper side of theorem 2. Theory, R1.
LOWER_ROUNDING = 64 * EPS
UPPER_ROUNDING = 4 * EPS


def outflow(operator: Operator, flux: Witness, tags: tuple[int, ...]) -> tuple[float, float]:
    """Return the heat that a flux carries out through these boundaries, and its rounding (theory, R3). Collective."""
    body = operator.body
    traces = sides_of(raviart_thomas(body.shape, flux.degree), flux.values)  # (cells, facets, moments)
    chosen = traces[body.exterior & np.isin(operator.medium.label, tags)]
    return total(body.comm, chosen), SUM_ROUNDING * total(body.comm, np.abs(chosen))


def _unit_load(operator: Operator, tags: tuple[int, ...]) -> Load:
    """Return the load with these boundaries at 1 and all others at 0."""
    fixed = {tag: ONE if tag in tags else ZERO for tag in operator.fixed}
    ambient = {tag: ONE for tag in tags if tag not in fixed}
    return Load(ambient=ambient, fixed=fixed)


def _signed_outflow(operator: Operator, tags: tuple[int, ...], sign: float) -> Functional:
    """Return the functional for ±1 times the outflow through these boundaries. Theory, corollary 2a. Collective."""
    adjoint = _unit_load(operator, tags)
    clash = touching(operator.medium, adjoint.fixed)

    def conclude(found: Bracket | None, witnesses: Witnesses) -> Interval:
        assert found is not None
        return Interval.about(sign * found.centre, found.radius, found.shares)

    if clash is None:
        return Functional(adjoint, conclude)
    _, place = clash
    reason = (
        f"This boundary touches another prescribed temperature at {place}, so its share of their heat flow has "
        "no adjoint of finite energy. Put both in one group, or separate them."
    )

    def estimate(found: Bracket | None, witnesses: Witnesses) -> Interval:
        if witnesses.flux is None:
            return Interval.unproved(math.nan, reason)
        carried, _ = outflow(operator, witnesses.flux, tags)
        return Interval.unproved(sign * carried, reason)

    return Functional(None, estimate)


def heat_flow(problem: HeatProblem, quantity: HeatFlow) -> Question:
    """Return the question of the heat that enters through a boundary, or crosses a contact."""
    system, statement = own_system(problem), statement_of(problem)
    on = frozen_key(quantity.on)
    contact = find_contact(statement.contacts, on)
    if contact is not None:
        joint, sign = contact
        functional = across_contact(system, joint).then(lambda flow: flow.mapped(lambda x: sign * x))
    elif isinstance(on, tuple):
        raise InputError(f"The problem has no {contact_name(on)}.")
    else:
        functional = _signed_outflow(system.operator, statement.boundaries.tags(on), -1.0)
    system.require_fixed()
    return Question(system, integral_unit(problem, "W", "W/m"), lambda linearised: functional)


def _two_environments(operator: Operator, warm_tags: tuple[int, ...]) -> Functional:
    """Return the functional for the conductance of a body with two environments only. Theory, theorem 2.

    With minus the primal load for the adjoint, B is the conductance and the base of its bracket is E[v].
    """

    def conclude(found: Bracket | None, witnesses: Witnesses) -> Interval:
        assert found is not None
        lower = max(found.centre - found.radius, 0.0)
        # D(σ, σ) has been integrated only where h is bounded away from zero.
        incomplete = anywhere(operator.body.comm, film_sides(operator) & ~operator.convective)
        if not incomplete and found.flux_energy > 0:
            carried, rounding = outflow(operator, found.pair.flux, warm_tags)
            least_carried = max(abs(carried) - rounding - found.leak, 0.0)
            lower = max(lower, least_carried**2 / found.flux_energy * (1 - LOWER_ROUNDING))
        upper = (found.base + found.base_error) * (1 + UPPER_ROUNDING)
        return Interval(lower, upper, (lower + upper) / 2, found.shares)

    return Functional(-1.0, conclude)


def conductance(problem: HeatProblem, quantity: Conductance) -> Question:
    """Return the question of the conductance between two environments."""
    require_linear(problem, "The conductance")
    a, b = key_of(quantity.a), key_of(quantity.b)
    groups = statement_of(problem).boundaries
    operator = own_system(problem).operator
    warm_tags = groups.tags(a)
    cold_tags = groups.tags(b)
    environments = operator.fixed | set(operator.ambient_tags)
    for key, tags in ((a, warm_tags), (b, cold_tags)):
        if not environments.issuperset(tags):
            raise InputError(f"A conductance needs a Temperature or Convection with h > 0 on the {groups.name(key)}.")
    if set(warm_tags) & set(cold_tags):
        raise InputError(f"A conductance needs two separate boundaries, but {a!r} and {b!r} overlap.")

    system = kept(problem, ("unit", warm_tags), lambda: System(operator, _unit_load(operator, warm_tags)))
    clash = touching(operator.medium, system.load.fixed)
    if clash is not None:
        _, place = clash
        raise InputError(
            f"The {groups.name(a)} touches another prescribed temperature at {place}. With one at 1 and "
            "the other at 0 the heat flow is infinite. Separate them, or give one a surface resistance."
        )
    system.require_fixed()

    if environments == {*warm_tags, *cold_tags}:
        functional = _two_environments(operator, warm_tags)
    else:
        functional = _signed_outflow(operator, cold_tags, 1.0)
    return Question(system, integral_unit(problem, "W/K", "W/(m K)"), lambda linearised: functional)
