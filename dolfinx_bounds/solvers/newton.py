"""Newton's method for the Kirchhoff residual, with PETSc's SNES.

The residual is the gradient of a convex energy, so a search for its zero along the Newton direction always
lowers that energy. This makes the method converge from any start, also where k jumps.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.optimize
from petsc4py import PETSc

from ..errors import OptionError, SolverError
from ..trusted.checker.system import System
from ..trusted.checker.witness import Witness
from ..trusted.discrete.elements import lagrange
from ..trusted.discrete.model import Operator
from ..trusted.discrete.shapes import rule
from ..trusted.fields.field import piecewise
from ..trusted.parallel import anywhere, largest, total
from .blocks import Matrix
from .cutting import cut_sides
from .effort import Effort
from .options import configured
from .temperature import Stiffness, TemperatureSolver

#: SNES's reasons for ending, whose names differ between PETSc's releases.
CONVERGED, NOT_FINITE, TOO_MANY_STEPS = 4, -4, -5
NO_ROOTS = np.zeros(0, dtype=int)


class Newton:
    """The nonlinear problem on one mesh, as SNES calls it."""

    def __init__(self, system: System, stiffness: Stiffness, degree: int, effort: Effort) -> None:
        assert system.losses
        self.system, self.stiffness, self.degree, self.effort = system, stiffness, degree, effort
        self.step_stack = effort.stack.enter_context(ExitStack())
        #: What went wrong within PETSc's call of ``apply``, to be raised once that has returned.
        self.failure: Exception | None = None
        operator, self.losses = system.operator, system.losses
        self.body, self.dofs = operator.body, operator.body.temperatures(degree).dofs
        self.sides = cut_sides(
            operator, self.losses, lambda tag: [self.losses[tag].at_temperature(system.transform.reference + 1)]
        )
        self.on_cut = cut_sides(operator, operator.contacts, lambda tag: [])
        conduction = replace(operator, film=operator.contact_films)
        self.matrix = stiffness.matrix(conduction, self.on_cut, degree, NO_ROOTS)
        linear = self._solver(conduction, self.matrix)
        flux = {tag: item for tag, item in system.load.flux.items() if tag not in self.losses}
        self.vector, self.start = linear.load(replace(system.load, flux=flux)), linear.start
        self.samples = []
        for batch in self.sides:
            points, weights = rule(batch.form, 2 * degree + 4)
            at, element = batch.sample(points), lagrange(self.body.shape, degree)
            nodes = element.on_facets[batch.facet]
            area = at.measure * np.tile(weights, batch.pieces) / batch.pieces
            self.samples.append(
                (
                    batch.tag,
                    at,
                    area,
                    element.values(at.points)[:, nodes],
                    self.dofs[batch.cells[:, None], nodes],
                )
            )
        self.moved, self.size = np.inf, 0.0

    def loss(self, x: np.ndarray) -> np.ndarray:
        """Return this rank's part of ∫F(T(ω))ψ."""
        result, v = np.zeros(self.matrix.size), piecewise(self.degree, x[self.dofs])
        temperature = self.system.transform.temperature(v)
        for tag, at, area, table, dofs in self.samples:
            np.add.at(result, dofs, (at(self.losses[tag].at_temperature(temperature)) * area) @ table)
        return result

    def level(self) -> float:
        """Return the uniform ω at which the body as a whole is in balance, if nothing is held."""
        comm, heat = self.body.comm, total(self.body.comm, self.vector)
        if self.system.operator.fixed:
            return 0.0

        def excess(value: float) -> float:
            return total(comm, self.loss(np.full(self.matrix.size, value))) - heat

        return _root(excess, 0.0, -1.0 if excess(0.0) > 0 else 1.0)

    def residual(self, snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        """Evaluate the residual for SNES."""
        values = self.matrix.ghosted(x.array_r)
        f.array_w[:] = -self.matrix.residual(self.vector - self.loss(values), values)

    def jacobian(self, snes: PETSc.SNES, x: PETSc.Vec, matrix: PETSc.Mat, preconditioner: PETSc.Mat) -> None:
        """Set up the linear solver at the new iterate."""
        self.step_stack.close()
        operator = self.system.linearised(Witness(self.degree, self.matrix.ghosted(x.array_r)[self.dofs]))[0]
        fine = self.stiffness.matrix(operator, self.sides + self.on_cut, self.degree, NO_ROOTS)
        self.krylov = self._solver(operator, fine).krylov

    def _solver(self, operator: Operator, matrix: Matrix) -> TemperatureSolver:
        coarse = partial(self.stiffness.coarse, operator, self.sides + self.on_cut, NO_ROOTS, self.step_stack)
        effort = replace(self.effort, stack=self.step_stack)
        return TemperatureSolver(operator, matrix, self.degree, coarse, self.stiffness.stretch, effort)

    def apply(self, pc: PETSc.PC, f: PETSc.Vec, step: PETSc.Vec) -> None:
        """Solve for the Newton direction."""
        try:
            step.array_w[:] = self.krylov.solve(np.array(f.array_r), reduction=1e-6)[: self.matrix.owned]
        except (SolverError, MemoryError) as error:
            self.failure = error
            step.array_w[:] = np.nan

    def search(self, x: PETSc.Vec, step: PETSc.Vec) -> bool:
        """Scale the step, which SNES subtracts, to where the energy is least along it."""
        comm, matrix = self.body.comm, self.matrix
        here, direction = matrix.ghosted(x.array_r), -matrix.ghosted(step.array_r)
        pushed = matrix.local_product(direction)
        offset, rate = total(comm, pushed @ here - self.vector @ direction), total(comm, pushed @ direction)

        def slope(length: float) -> float:
            return offset + length * rate + total(comm, self.loss(here + length * direction) @ direction)

        descent, length = -slope(0.0), 1.0
        if descent > 0 and not abs(slope(1.0)) <= 0.05 * descent:
            length = _root(slope, 0.0, 1.0, 1e-3)
        step.scale(length)
        self.moved = largest(comm, np.abs(direction)) * max(length, 1.0)
        self.size = largest(comm, np.abs(here + length * direction))
        return True

    def solve(self, guess: np.ndarray | None) -> tuple[Witness, tuple[str, ...]]:
        """Return the solution, and a note if the user's options stopped the iteration early."""
        comm, owned, observer = self.body.comm, self.matrix.owned, self.effort.observer
        observer.begin("temperature by Newton's method")
        guess = np.full(self.dofs.shape, self.level()) if guess is None else guess
        shell = PETSc.Mat().createPython(((owned, self.matrix.total),) * 2, self.matrix, comm=comm)
        shell.setUp()
        snes, (x, f) = PETSc.SNES().create(comm), shell.createVecs()
        for item in (shell, snes, x, f):
            self.effort.stack.callback(item.destroy)
        x.array_w[:] = self.start(self.system.load, guess)[:owned]
        snes.setFunction(self.residual, f)
        snes.setJacobian(self.jacobian, shell)
        snes.getKSP().getPC().setType("python")
        snes.getKSP().getPC().setPythonContext(_Direction(self))
        theirs = {key: value for key, value in self.effort.options.items() if key.startswith("snes_")}
        ours = {
            "snes_type": "newtonls",
            "snes_linesearch_type": "basic",
            "ksp_type": "preonly",
            "snes_max_it": 100,
        }

        def test(snes: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
            if not np.isfinite(norms[2]):
                return NOT_FINITE
            noise = 1e3 * self.system.noise
            done = norms[2] == 0 or iteration > 0 and self.moved <= 1e-7 * self.size + noise
            if done:
                return CONVERGED
            return TOO_MANY_STEPS if iteration >= snes.getTolerances()[3] or observer.hurried() else 0

        with configured(snes, ours, theirs, self.effort.used):
            snes.setLineSearchPreCheck(self.search)
            if not {"snes_rtol", "snes_atol", "snes_stol"} & set(theirs):
                snes.setConvergenceTest(test)
            snes.solve(None, x)
        self.step_stack.close()
        if isinstance(self.failure, OptionError | MemoryError):
            raise self.failure
        reason, steps = snes.getConvergedReason(), snes.getIterationNumber()
        notes: tuple[str, ...] = ()
        if reason == TOO_MANY_STEPS and (
            {"snes_max_it", "ksp_max_it"} & set(self.effort.options) or observer.hurried()
        ):
            notes = (f"Newton's method was stopped after {steps} steps; the bounds allow for that.",)
        elif reason <= 0 or anywhere(comm, ~np.isfinite(x.array_r)):
            raise SolverError(
                f"Newton's method failed after {steps} steps (PETSc's reason {reason}). The problem may have no "
                "steady state, or a boundary law may not increase."
            )
        return Witness(self.degree, self.matrix.ghosted(x.array_r)[self.dofs]), notes


class _Direction:
    """Shows PETSc nothing of ``Newton`` but ``apply``."""

    def __init__(self, newton: Newton) -> None:
        self.apply = newton.apply


def _root(function: Callable[[float], float], near: float, far: float, tolerance: float = 1e-6) -> float:
    """Return the zero of a monotone function that lies from ``near`` toward ``far``, or ``near`` if there is none."""
    start, sign = near, np.sign(function(near))
    for _ in range(100 if sign else 0):
        value = function(far)
        if not np.isfinite(value):
            far = (near + far) / 2
        elif np.sign(value) == sign:
            near, far = far, 4 * far
        else:
            # SciPy keeps its first argument in a cycle, so the function, which holds the matrices, goes in args.
            root = scipy.optimize.brentq(
                lambda x, f: f(x), near, far, args=(function,), xtol=1e-300, rtol=tolerance, maxiter=300, disp=False
            )
            return float(root)
    return start
