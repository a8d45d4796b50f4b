"""The loop: solve, check, and refine where the gap lies; and keep the best intervals whatever ends it."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

from ..errors import InputError, OptionError, SolverError
from ..solvers.effort import Effort
from ..solvers.memory import free_memory
from ..trusted.aliases import Options
from ..trusted.checker.certificate import Certificate
from ..trusted.parallel import numerics
from ..trusted.problem.heat_problem import body_of, statement_of
from .budget import Budget, bytes_per_cell
from .interrupt import Interrupt
from .plan import Plan
from .progress import OutOfTime, Progress, Reporter
from .ranges import with_near_ranges
from .steps import Step

INTERRUPTED = "Refinement was interrupted."
OUT_OF_MEMORY = "Refinement ran out of memory."
#: A step is risky if it may take this part of the cells that fit in memory. It only steers.
RISKY = 0.5


@dataclass(frozen=True)
class Run:
    """How to run the loop. The arguments are those of ``certify``, and:

    Attributes:
        before_risk: Gets the certificates so far before a step that may exhaust the memory. The system may then end
            the process without a word, and so may one rank of several that runs out.
    """

    max_cells: int | None = None
    max_time: float | None = None
    progress: Progress = False
    petsc_options: Options | None = None
    before_risk: Callable[[list[Certificate]], object] | None = None

    def certificates(self, first: Step, plan: Plan) -> list[Certificate]:
        """Take steps until no goal is open, or there is a reason to stop. Collective."""
        comm = body_of(first.problem).comm
        reporter = Reporter(comm, self.progress, self.max_time)
        with Interrupt(comm) as interrupt, numerics():
            try:
                reason = self._steps(first, plan, reporter, interrupt)
            except OutOfTime:
                reason = f"Refinement stopped at the time limit of {self.max_time:g} s."
            except SolverError as error:
                if not reporter.may_abandon or isinstance(error, OptionError):
                    raise
                reason = f"Refinement stopped because a solver failed. {error}"
            except (KeyboardInterrupt, MemoryError) as error:
                # Several ranks would be torn out of different exchanges, and cannot go on together.
                if comm.size > 1 or not reporter.may_abandon:
                    raise
                reason = OUT_OF_MEMORY if isinstance(error, MemoryError) else INTERRUPTED
            finally:
                reporter.clear()
        return plan.certificates(reason)

    def _steps(self, step: Step, plan: Plan, reporter: Reporter, interrupt: Interrupt) -> str:
        """Take the steps, and return why the goals that are still open were given up."""
        tracks = plan.tracks
        effort = Effort(options=self.petsc_options or {}, observer=reporter)
        budget = Budget(self.max_cells, free_memory(reporter.comm), len(tracks))
        laws = statement_of(step.problem).laws
        step = replace(step, problem=with_near_ranges(step.problem, laws, step.degree, effort))
        step = step.with_supersolution(tracks)
        while active := [track for track in tracks if track.open]:
            try:
                proofs = step.run(active, effort, reporter)
            except InputError:
                # A finer mesh may show temperatures beyond the ranges that were chosen. Then all starts again from it.
                wider = with_near_ranges(step.problem, laws, step.degree, effort)
                if statement_of(wider).laws == statement_of(step.problem).laws:
                    raise
                step, reporter.may_abandon = replace(step, problem=wider), False
                for track in tracks:
                    track.restart()
                continue
            if not reporter.may_abandon:
                _warn_of_unread(effort.options, effort.used)
                # Libraries have now taken what they keep. What the step itself holds will serve the next.
                body = body_of(step.problem)
                held = body.total * bytes_per_cell(body, step.degree, len(tracks))
                budget = replace(budget, memory=min(budget.memory, free_memory(reporter.comm) + held))
            reporter.may_abandon = True
            reporter.step([*active, *plan.advance(active[0].history[-1])])
            proofs = {track: replace(proof, goal=track.aim) for track, proof in proofs.items() if track.open}
            if not proofs and any(track.open for track in tracks):
                continue
            if not proofs:
                break
            if interrupt.requested():
                return INTERRUPTED
            reporter.begin("refining")
            following = step.following(proofs, budget)
            if isinstance(following, str):
                return following
            step = following
            body = body_of(step.problem)
            if self.before_risk and body.total > RISKY * budget.affordable(body, step.degree):
                self.before_risk(plan.certificates("Refinement had not ended."))
        return ""


def _warn_of_unread(options: Options, used: set[str]) -> None:
    """Warn of options that no solver has read. Those of Newton's method mean nothing to a linear problem."""
    has_newton = any(key.startswith("snes_") for key in used)
    for key in options if used else ():
        if key not in used and (has_newton or not key.startswith("snes_")):
            message = f'PETSc did not use the option "{key}". It is misspelt, or belongs to another kind of solver.'
            warnings.warn(message, stacklevel=5)
