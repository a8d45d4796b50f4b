"""Newton's method for the temperature itself, where the materials share no Kirchhoff transform.

There is no energy to lower, so a step is halved until it lowers the residual, as the preconditioner measures that.
Every constant here only steers.
"""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from ..errors import InputError, SolverError
from ..trusted.checker.system import System
from ..trusted.checker.witness import Witness
from ..trusted.discrete.elements import lagrange
from ..trusted.parallel import anywhere, largest, smallest, total
from .effort import Effort
from .newton import Newton
from .tangent import Conduction, Tangent, film_matrix, preconditioner, slopes_of
from .temperature import Stiffness, TemperatureSolver

MOST_STEPS = 60
MOST_HALVINGS = 8
#: The part of its residual that the linear solve of a step leaves.
FORCING = 1e-4
#: The iteration has converged after a step of this part of the spread of temperature.
CONVERGED = 1e-7
#: That spread counts as at least so many times the rounding of the given temperatures.
NOISE = 1e10
#: The preconditioner is made anew after a step of this part.
STALE = 0.05
#: The residual is measured to this part of its square.
ROUGHLY = 1e-2


class NewtonInTemperature:
    """The nonlinear problem on one mesh. Of PETSc's options for SNES it takes ``snes_max_it``."""

    def __init__(self, system: System, degree: int, effort: Effort) -> None:
        self.system, self.degree = system, degree
        self.stack = effort.stack.enter_context(ExitStack())
        self.effort = replace(effort, stack=self.stack)
        self.body = system.operator.body
        self.dofs = self.body.temperatures(degree).dofs
        most = effort.options.get("snes_max_it", MOST_STEPS)
        if not str(most).isdigit():
            raise InputError(f"snes_max_it must be a whole number, not {most!r}.")
        self.most_steps = int(str(most))
        effort.used.add("snes_max_it")

    def _start(self) -> np.ndarray:
        """Return the uniform temperature at which the body as a whole is in balance, if a heat loss alone fixes it."""
        system, level = self.system, 0.0
        if system.losses and not system.operator.fixed:
            level = Newton(system, Stiffness(system.operator.medium), 1, self.effort).level()
        return np.full((self.body.count, len(lagrange(self.body.shape, self.degree).nodes)), level)

    def _residual(self, solver: TemperatureSolver, x: np.ndarray) -> np.ndarray:
        """Return the owned entries of the load less the nonlinear operator at x."""
        v = Witness(self.degree, x[self.dofs])
        operator, load = self.system.with_tangents(v)
        lost = Conduction(self.system, v, self.degree, None).product(x) + film_matrix(operator, solver).local_product(x)
        return solver.matrix.gather(solver.load(load, operator) - lost)[: solver.matrix.owned]

    def _size(self, solver: TemperatureSolver, residual: np.ndarray) -> float:
        if anywhere(self.body.comm, ~np.isfinite(residual)):
            return np.inf
        return total(self.body.comm, residual @ solver.krylov.solve(residual, reduction=ROUGHLY)[: len(residual)])

    def _searched(
        self, solver: TemperatureSolver, x: np.ndarray, residual: np.ndarray, step: np.ndarray
    ) -> np.ndarray | None:
        """Return a part of a step that lowers the residual, if there is one."""
        size = self._size(solver, residual)
        for halvings in range(MOST_HALVINGS):
            part = step / 2**halvings
            if self._size(solver, self._residual(solver, x + part)) < size:
                return part
        return None

    def solve(self, guess: np.ndarray | None) -> tuple[Witness, tuple[str, ...]]:
        """Return the solution, and a note if the iteration ended before it had converged. Collective."""
        system, comm, observer = self.system, self.body.comm, self.effort.observer
        observer.begin("temperature by Newton's method")
        values = self._start() if guess is None else guess
        solver, steps, converged = None, 0, False
        while steps < max(self.most_steps, 1) and not converged:
            v = Witness(self.degree, values)
            operator, load = system.with_tangents(v)
            if solver is None:
                self.stack.close()
                solver = preconditioner(system, operator, v, self.degree, self.effort)
            x = solver.start(system.load, values)
            # The first step is for the laws frozen at the uniform start, since that does not meet the held boundary.
            first = guess is None and steps == 0
            tangent = Tangent(system, operator, v, self.degree, None if first else slopes_of, self.effort, solver)
            residual = tangent.residual(load, x) if first else self._residual(solver, x)
            step = tangent.correction(residual, FORCING)
            spread = largest(comm, x + step) - smallest(comm, x + step) + NOISE * system.noise
            converged = not first and largest(comm, np.abs(step)) <= CONVERGED * spread
            if not (first or converged):
                part = self._searched(solver, x, residual, step)
                if part is None:
                    break
                step = part
            values, steps = (x + step)[self.dofs], steps + 1
            if largest(comm, np.abs(step)) > STALE * spread:
                solver = None
            if observer.hurried():
                break
        self.stack.close()
        if anywhere(comm, ~np.isfinite(values)):
            raise SolverError("Newton's method failed. The problem may have no steady state.")
        notes = () if converged else (f"Newton's method was stopped after {steps} steps; the bounds allow for that.",)
        return Witness(self.degree, values), notes
