"""``certify`` and ``a_priori_bound``: their arguments, and what is done with them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import cast, overload

import numpy as np

from ..errors import InputError
from ..solvers.witnesses import propose_supersolution
from ..trusted.aliases import Options, Scalar
from ..trusted.checker.certificate import Certificate
from ..trusted.checker.comparison import capped
from ..trusted.checker.convert import temperature_values
from ..trusted.checker.interval import Interval
from ..trusted.checker.law_notes import range_notes, unfollowed
from ..trusted.checker.peak import upper_side
from ..trusted.checker.proof import ask
from ..trusted.parallel import numerics, refuse_where
from ..trusted.problem.heat_problem import HeatProblem, body_of, statement_of, with_choices
from ..trusted.problem.quantities import Goal, MaxTemperature, Quantity
from .plan import Plan
from .progress import Progress
from .run import Run
from .steps import MAX_DEGREE, Step

#: A larger ``max_cells``, and a degree of Ψ outside these limits, are refused. No bound depends on them.
MOST_CELLS = 1e15
PSI_DEGREES = (2, 10)


def _whole(value: object, name: str, least: int, most: float) -> int:
    if isinstance(value, int | float | np.integer) and not isinstance(value, bool):
        if least <= value <= most and value == int(value):
            return int(value)
    raise InputError(f"{name} must be a whole number from {least} to {most:g}, not {value!r}.")


def _goal(
    item: Quantity | Goal, rtol: float | None, atol: float | None, at_most: float | None, at_least: float | None
) -> Goal:
    """Return a goal that has these tolerances and limits where it has none of its own."""
    goal = item if isinstance(item, Goal) else Goal(item)
    return replace(
        goal,
        rtol=rtol if goal.rtol is None else goal.rtol,
        atol=atol if goal.atol is None else goal.atol,
        at_most=at_most if goal.at_most is None else goal.at_most,
        at_least=at_least if goal.at_least is None else goal.at_least,
    )


@overload
def certify(
    problem: HeatProblem,
    quantity: Quantity | Goal,
    *,
    degree: int | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    at_most: float | None = None,
    at_least: float | None = None,
    max_cells: int | None = None,
    max_time: float | None = None,
    temperature: Scalar | None = None,
    progress: Progress = False,
    petsc_options: Options | None = None,
    form_compiler_options: Options | None = None,
    jit_options: Options | None = None,
) -> Certificate: ...
@overload
def certify(
    problem: HeatProblem,
    quantity: Sequence[Quantity | Goal],
    *,
    degree: int | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    at_most: float | None = None,
    at_least: float | None = None,
    max_cells: int | None = None,
    max_time: float | None = None,
    temperature: Scalar | None = None,
    progress: Progress = False,
    petsc_options: Options | None = None,
    form_compiler_options: Options | None = None,
    jit_options: Options | None = None,
) -> list[Certificate]: ...
def certify(
    problem: HeatProblem,
    quantity: Quantity | Goal | Sequence[Quantity | Goal],
    *,
    degree: int | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    at_most: float | None = None,
    at_least: float | None = None,
    max_cells: int | None = None,
    max_time: float | None = None,
    temperature: Scalar | None = None,
    progress: Progress = False,
    petsc_options: Options | None = None,
    form_compiler_options: Options | None = None,
    jit_options: Options | None = None,
) -> Certificate | list[Certificate]:
    """Return an interval that is guaranteed to hold a quantity. Collective.

    Without a tolerance or a limit, the mesh is used as it is. Otherwise a copy of it is refined until
    every tolerance is met and every limit decided. If ``max_cells``, ``max_time``, memory, rounding or
    Ctrl-C ends that early, the narrowest interval so far is returned with ``converged`` false.

    Args:
        problem: The problem.
        quantity: A quantity, or a list of them that share their solves and give a list of certificates.
            A ``Goal`` carries its own tolerances and limits.
        degree: Of the temperature, from 1 to 4. By default it starts at 2, or at the degree of
            ``temperature``, and rises during refinement where that pays.
        rtol: The width allowed, relative to the value; for a temperature, to the spread of temperature.
        atol: The width allowed. If both are given, meeting one is enough.
        at_most: A limit to prove or disprove.
        at_least: A limit to prove or disprove.
        max_cells: No refined mesh will have more cells. The default is what the free memory holds at the
            degree in use, and at most a million.
        max_time: The seconds after which to give up. The first step is hurried to its end, and a later one
            is abandoned.
        temperature: A solution that you already have, however poor. It is made continuous and given the
            prescribed values, and then serves as the temperature witness on this mesh.
        progress: Whether to print each step on standard error, or a function that all ranks call with the
            newest entry of each open history.
        petsc_options: As in DOLFINx, for the linear solvers and, with ``snes_``, for Newton's method.
            They can widen an interval, but never make it false.
        form_compiler_options: As in DOLFINx, used if ``temperature`` is an expression. Nothing else is compiled.
        jit_options: Likewise.

    Raises:
        InputError: The quantity does not fit the problem, the problem has no unique solution, or PETSc
            cannot use an option.
        SolverError: A solver broke down in the first step.
    """
    if not isinstance(problem, HeatProblem):
        raise InputError(f"The first argument must be a HeatProblem, not {problem!r:.80}.")
    several = isinstance(quantity, list | tuple)
    # Any other sequence is refused as not being a quantity.
    items = cast(Sequence[Quantity | Goal], quantity if several else [quantity])
    goals = [_goal(item, rtol, atol, at_most, at_least) for item in items]
    problem, named = with_choices(problem, [goal.quantity for goal in goals])
    goals = [replace(goal, quantity=own) for goal, own in zip(goals, named, strict=True)]
    body = body_of(problem)
    given = None
    if temperature is not None:
        options = {"form_compiler_options": form_compiler_options, "jit_options": jit_options}
        given = temperature_values(body, temperature, options)
        bad = ~np.isfinite(given.values).all(axis=1)
        refuse_where(body.comm, bad, body.centres, "The temperature is not finite near {where}.")
    if degree is not None:
        degree = _whole(degree, "degree", 1, MAX_DEGREE)
    if max_cells is not None:
        max_cells = _whole(max_cells, "max_cells", 1, MOST_CELLS)
    if max_time is not None and (isinstance(max_time, bool) or not isinstance(max_time, Real) or not max_time > 0):
        raise InputError(f"max_time must be a positive number of seconds, not {max_time!r}.")
    if not isinstance(petsc_options or {}, Mapping) or not all(isinstance(key, str) for key in petsc_options or {}):
        raise InputError(f"petsc_options must be a dictionary by the options' names, not {petsc_options!r:.80}.")

    run = Run(max_cells, max_time, progress, petsc_options)
    plan = Plan((goal.quantity.name, goal) for goal in goals)
    certificates = run.certificates(Step.first(problem, degree, given), plan)
    return certificates if several else certificates[0]


@numerics()
def a_priori_bound(problem: HeatProblem, *, degree: int = 8) -> Certificate:
    """Return Gama's upper bound on the highest temperature, for which no PDE is solved. Collective.

    The lower side is open, and the certificate has no fields.

    Args:
        problem: The problem.
        degree: The degree of the polynomial Ψ, from 2 to 10.
    """
    goal = Goal(MaxTemperature())
    question = ask(problem, goal.quantity)
    psi = propose_supersolution(question.system, _whole(degree, "degree", *PSI_DEGREES), sharp=True)
    system, statement = capped(question.system, psi), statement_of(problem)
    interval, law = upper_side(system), statement.law
    if law is not None and not law.range_is_stated and law.range[1] < interval.upper < math.inf:
        interval = Interval.unproved(
            math.nan, f"{unfollowed(statement, law, True)}, and the bound would lie above that."
        )
    notes = ["An a priori bound has no lower side.", *interval.notes, *statement.assumptions]
    for law in statement.every_law:
        notes += [f"The bound is for the conductivity law as given: {law.description}", *range_notes(system, law)]
    return Certificate(
        -math.inf, interval.upper, math.nan, question.unit, "exact", True, notes, [], goal, problem, None, None
    )
