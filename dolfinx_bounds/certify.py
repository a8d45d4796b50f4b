"""The loop: solve, check, refine where the gap lies."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import Any, overload

import numpy as np

from .check.certificate import Certificate, interval_text, verdict
from .check.checker import Finding, ask
from .check.convert import temperature_values
from .check.means import temperature_unit
from .check.peak import upper_side
from .check.question import Question, decide
from .check.system import own_system
from .check.witness import Witness, conforming
from .discrete.model import mirror
from .errors import InputError
from .interrupt import Interrupt
from .parallel import largest, refuse_where, smallest, total
from .problem.field import Piecewise
from .problem.heat_problem import HeatProblem
from .problem.quantities import Goal, MaxTemperature, Quantity
from .solve.krylov import require_real_double
from .solve.refinement import can_refine, mark, refine
from .solve.witnesses import Proposer, propose_supersolution

MAX_DEGREE = 4
#: Refinement stops after this many steps in a row that do not narrow the interval by a tenth between them.
PATIENCE = 6


@dataclass
class _Track:
    """One goal through the steps: its history, its narrowest finding, and why it was given up."""

    goal: Goal
    history: list[dict[str, Any]] = field(default_factory=list)
    best: Finding | None = None
    notes: tuple[str, ...] = ()
    psi: np.ndarray | None = None
    stopped: str | None = None
    done: bool = False

    def add(self, finding: Finding, notes: tuple[str, ...]) -> None:
        self.history.append(finding.step())
        self.done = finding.converged()
        if self.done or self.best is None or finding.width <= self.best.width:
            self.best, self.notes = finding, notes
        widths = [step["upper"] - step["lower"] for step in self.history]
        outcome, target = finding.outcome, finding.target()
        if self.done:
            return
        # With one side open, the other may still decide a limit, as long as it moves.
        if math.isinf(finding.width) and math.isfinite(outcome.lower):
            widths = [abs(outcome.estimate - step["lower"]) for step in self.history]
        reachable = (
            outcome.fixed_width < target or verdict(self.goal, outcome.estimate, outcome.estimate) == "broken"
        )
        if math.isinf(target) and self.goal.at_most is not None and outcome.fixed_width:
            reachable = outcome.estimate > self.goal.at_most
        if outcome.shares is None:
            self.stopped = "Refinement cannot narrow this interval."
        elif not reachable and widths[-1] <= 1.1 * outcome.fixed_width:
            self.stopped = "The a priori bound limits this interval, and refinement cannot lower it."
        elif len(widths) > PATIENCE and not min(widths[-PATIENCE:]) < 0.9 * min(widths[:-PATIENCE]):
            self.stopped = "Refinement stopped because the interval no longer narrows, as happens at the level of rounding."


def _given(problem: HeatProblem, question: Question, given: Witness) -> Witness:
    """Return the user's solution as an admissible witness for a question, changing it as little as possible."""
    own, system = own_system(problem), question.system
    comm, values = own.operator.body.comm, own.transform.omega(given.values)
    if system is not own:
        relation = mirror(own.operator, own.load, system.load) if system.operator is own.operator else None
        # A solution of the unit problem is welcome too.
        middle = (smallest(comm, given.values) + largest(comm, given.values)) / 2
        mapped = None if relation is None else relation[0] * values + relation[1]
        if (
            mapped is None
            or abs(middle - 0.5)
            < abs(relation[0] * (middle - own.transform.reference) + relation[1] - 0.5) - 1e-9
        ):  # type: ignore[index]
            mapped = given.values
        values = mapped
    return Witness(given.degree, conforming(system.operator, system.load, Witness(given.degree, values))[1])


def _step(
    problem: HeatProblem,
    tracks: list[_Track],
    degree: int,
    given: Witness | None,
    guesses: Mapping[_Track, np.ndarray],
    options: Mapping[str, Any],
) -> list[Finding]:
    """Solve and check every open goal on one mesh."""
    questions, findings = [ask(problem, track.goal.quantity) for track in tracks], []
    with ExitStack() as stack:
        proposer = Proposer(degree, options, stack)
        for track, question in zip(tracks, questions, strict=True):
            mine = given and _given(problem, question, given)
            tangent, _ = proposer.primal(question.system, mine, guesses.get(id(track)))  # type: ignore[call-overload]
            if tangent.refusal and not proposer.notes and given is None:
                raise InputError(tangent.refusal)
            if isinstance(track.goal.quantity, MaxTemperature) and not track.history:
                track.psi = propose_supersolution(question.system)
            functional = question.functional(tangent)
            evidence = proposer.evidence(tangent, functional, track.psi)
            findings.append(
                Finding(problem, track.goal, question, evidence, decide(tangent, functional, evidence))
            )
            track.add(findings[-1], proposer.notes)
    return findings


def _marks(problem: HeatProblem, findings: list[Finding], degree: int, room: int) -> np.ndarray:
    """Return the cells to refine: those that hold most of the gap, or just enough of it to meet the tolerance."""
    body = problem._medium.body
    marked = np.zeros(body.count, dtype=bool)
    for finding in findings:
        assert finding.outcome.shares is not None
        target, fraction = finding.target(), 0.8 if body.dim == 2 else 0.65
        if math.isfinite(target) and target < finding.width < math.inf:
            fraction = min(fraction, max(0.3, 1.7 * (1 - 0.85 * target / finding.width)))
        marked |= mark(body, finding.outcome.shares, fraction, room // len(findings))
    return marked


def _report(progress: Any, tracks: list[_Track], problem: HeatProblem, seconds: float) -> None:
    if callable(progress):
        progress([track.history[-1] for track in tracks])
    elif progress and problem.mesh.comm.rank == 0:
        for track in tracks:
            step, name = track.history[-1], track.goal.quantity.name
            interval = interval_text(step["lower"], step["upper"])
            print(
                f"{step['cells']:>9,} cells  degree {step['degree']}  {name} in {interval}  {seconds:.1f} s",
                file=sys.stderr,
                flush=True,
            )


def _whole(value: Any, name: str, most: float) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, int | float | np.integer)
        or not 1 <= value <= most
        or value != int(value)
    ):
        raise InputError(f"{name} must be a whole number from 1 to {most:g}, not {value!r}.")
    return int(value)


@overload
def certify(problem: HeatProblem, quantity: Quantity | Goal, **options: Any) -> Certificate: ...


@overload
def certify(
    problem: HeatProblem, quantity: Sequence[Quantity | Goal], **options: Any
) -> list[Certificate]: ...


def certify(  # type: ignore[misc]
    problem: HeatProblem,
    quantity: Any,
    *,
    degree: int | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    at_most: float | None = None,
    at_least: float | None = None,
    max_cells: int = 1_000_000,
    temperature: Any = None,
    progress: bool | Callable[[list[dict[str, Any]]], None] = False,
    petsc_options: Mapping[str, Any] | None = None,
    form_compiler_options: dict[str, Any] | None = None,
    jit_options: dict[str, Any] | None = None,
) -> Any:
    """Return an interval that is guaranteed to hold a quantity. Collective.

    Without a tolerance or a limit, the mesh is used as it is. Otherwise a copy of it is refined, or the
    degree raised where cells cannot be split, until every tolerance is met and every limit decided. If
    ``max_cells``, rounding or Ctrl-C ends that early, the narrowest interval so far is returned with
    ``converged`` false.

    Args:
        problem: The problem.
        quantity: A quantity, or a list of them that share their solves and give a list of certificates.
            A ``Goal`` carries its own tolerances and limits.
        degree: Of the temperature, from 1 to 4. The default is 2, or the degree of ``temperature``.
        rtol: The width allowed, relative to the value; for a temperature, to the spread of temperature.
        atol: The width allowed. If both are given, meeting one is enough.
        at_most: A limit to prove or disprove.
        at_least: A limit to prove or disprove.
        max_cells: No refined mesh will have more cells.
        temperature: A solution that you already have, however poor. It is made continuous and given the
            prescribed values, and then serves as the temperature witness on this mesh.
        progress: Whether to print each step on standard error, or a function that all ranks call with the
            newest entry of each open history.
        petsc_options: As in DOLFINx, for the linear solvers and, with ``snes_``, for Newton's method.
            They can widen an interval, but never make it false.
        form_compiler_options: As in DOLFINx, used if ``temperature`` is an expression. Nothing else is compiled.
        jit_options: Likewise.

    Raises:
        InputError: The quantity does not fit the problem, or the problem has no unique solution.
        SolverError: A solver broke down.
    """
    require_real_double()
    several = isinstance(quantity, list | tuple)
    common = {"rtol": rtol, "atol": atol, "at_most": at_most, "at_least": at_least}
    goals = [item if isinstance(item, Goal) else Goal(item) for item in (quantity if several else [quantity])]
    tracks = [
        _Track(replace(goal, **{k: v for k, v in common.items() if getattr(goal, k) is None}))
        for goal in goals
    ]  # type: ignore[arg-type]
    if not isinstance(problem, HeatProblem):
        raise InputError(f"The first argument must be a HeatProblem, not {problem!r:.80}.")
    body, given, started = problem._medium.body, None, time.perf_counter()
    if temperature is not None:
        given = temperature_values(
            body, temperature, {"form_compiler_options": form_compiler_options, "jit_options": jit_options}
        )
        refuse_where(
            body.comm,
            ~np.isfinite(given.values).all(axis=1),
            body.centres,
            "The temperature is not finite near {where}.",
        )
    order = _whole(
        min(given.degree, MAX_DEGREE) if degree is None and given else 2 if degree is None else degree,
        "degree",
        MAX_DEGREE,
    )
    max_cells = _whole(max_cells, "max_cells", 1e15)

    guesses: dict[Any, np.ndarray] = {}
    with Interrupt(body.comm) as interrupt:
        while active := [track for track in tracks if not (track.done or track.stopped)]:
            findings = _step(problem, active, order, given, guesses, petsc_options or {})
            _report(progress, active, problem, time.perf_counter() - started)
            pending = [(t, f) for t, f in zip(active, findings, strict=True) if not (t.done or t.stopped)]
            body, given, guesses, reason = problem._medium.body, None, {}, None
            if not pending:
                break
            if interrupt.requested():
                reason = "Refinement was interrupted."
            elif not can_refine(body):
                order += 1
                if order > MAX_DEGREE:
                    reason = (
                        f"Quadrilaterals, hexahedra and curved cells cannot be refined, and degree {MAX_DEGREE} is not "
                        "enough. Make a finer mesh."
                    )
            else:
                extras = {
                    id(t): Piecewise(order, f.evidence.temperature.values)
                    for t, f in pending
                    if f.evidence.temperature.degree == order
                }
                room, reason = (
                    (max_cells - body.total) // 2**body.dim,
                    f"Refinement stopped at max_cells = {max_cells:,}.",
                )
                for _ in range(3 if room > body.total / 200 else 0):
                    marked = _marks(problem, [f for _, f in pending], order, room)
                    count = int(total(body.comm, marked))
                    if not count:
                        reason = "Refinement stopped because the cells are as small as rounding allows."
                        break
                    fine, moved = refine(problem, marked, extras)
                    if (cells := fine._medium.body.total) <= max_cells:
                        problem, guesses, reason = fine, moved, None
                        break
                    room = int(0.6 * count * (max_cells - body.total) / (cells - body.total))
            for track, _ in pending:
                track.stopped = reason
    results = [
        t.best.certificate(t.history, (*t.notes, *([t.stopped] if t.stopped else [])))
        for t in tracks
        if t.best
    ]
    return results if several else results[0]


def a_priori_bound(problem: HeatProblem, *, degree: int = 8) -> Certificate:
    """Return Gama's upper bound on the highest temperature, for which no PDE is solved. Collective.

    The lower side is open, and the certificate has no fields.

    Args:
        problem: The problem.
        degree: The degree of the polynomial Ψ, from 2 to 10.
    """
    question = ask(problem, MaxTemperature())
    if _whole(degree, "degree", 10) < 2:
        raise InputError("degree must be at least 2.")
    outcome, statement = (
        upper_side(question.system, propose_supersolution(question.system, degree)),
        problem._statement,
    )
    notes = ["An a priori bound has no lower side.", *outcome.notes, *statement.assumptions]
    if statement.law is not None:
        notes.append(
            f"The bound is for the conductivity law as given, continued by its end values: {statement.law.description}"
        )
        if outcome.upper > statement.law.range[1]:
            notes.append(
                f"The bound lies above the law's range, which ends at {statement.law.range[1]:.6g} {statement.unit}."
            )
    grade, goal = "exact" if outcome.exact else "quadrature", Goal(MaxTemperature())
    return Certificate(
        -math.inf,
        outcome.upper,
        math.nan,
        temperature_unit(problem),
        grade,
        True,
        notes,
        [],
        goal,
        problem,
        None,
        None,
    )
