"""The linearised problem where each material has its own law. It is not symmetric. Every constant here only steers.

Its matrix is applied by samples, and PETSc's flexible GMRES solves with it. The preconditioner is the symmetric
problem in which each cell has one conductivity.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.linalg
from petsc4py import PETSc

from ..errors import SolverError
from ..trusted.checker.frozen import Frozen
from ..trusted.checker.system import System
from ..trusted.checker.witness import Pair, Witness
from ..trusted.discrete.batches import Batch, cell_batches
from ..trusted.discrete.coefficient import scaled_inverse
from ..trusted.discrete.elements import SINGULAR_ZERO, lagrange, raviart_thomas
from ..trusted.discrete.model import Load, Operator
from ..trusted.discrete.sample import expand, transform
from ..trusted.discrete.shapes import rule
from ..trusted.fields.field import piecewise
from ..trusted.parallel import anywhere
from ..trusted.problem.kirchhoff import Kirchhoff
from . import assembly
from .blocks import Matrix
from .cutting import cut_sides
from .effort import Effort
from .options import configured
from .pairs import PairSolver
from .temperature import Stiffness, TemperatureSolver

#: By dimension, the degrees that a rule has beyond the product of two functions.
ADDED_DEGREES = {2: 5, 3: 2}
#: The preconditioner leaves this part of its squared error.
INNER = 1e-3
#: The parts of the residual that a fine solve leaves, with a factorisation and without; and that a rough one leaves.
FINE_IF_DIRECT, FINE, ROUGH = 1e-11, 1e-7, 1e-2
MOST_ITERATIONS = 120

#: Gives what stands for k′, from a law, some of its cells, and the temperature at their points.
Slopes: TypeAlias = Callable[[Kirchhoff, np.ndarray, np.ndarray], np.ndarray]


def slopes_of(law: Kirchhoff, cells: np.ndarray, temperature: np.ndarray) -> np.ndarray:
    """Return k′ itself."""
    return np.asarray(law.slope(temperature))


class _Part(NamedTuple):
    """Some cells at the points of a rule.

    Attributes:
        cells: Which.
        metric: (cells, points or 1, dim, dim). J⁻¹κJ⁻ᵀ.
        conduction: (cells, points). k times the measure.
        drift: (cells, points, dim). The reference flux k′κ∇v for a unit temperature, if the material has a law.
    """

    cells: np.ndarray
    metric: np.ndarray
    conduction: np.ndarray
    drift: np.ndarray | None


class Conduction:
    """∫∇w·κ(k(v)∇θ + k′θ∇v) over the owned cells, for θ and w of a degree."""

    def __init__(self, system: System, v: Witness, degree: int, slopes: Slopes | None) -> None:
        body = system.operator.body
        self.system, self.v, self.slopes = system, v, slopes
        self.dofs = body.temperatures(degree).dofs
        self.points, self.weights = rule(body.shape, 2 * max(degree, v.degree) + ADDED_DEGREES[body.dim])
        element = lagrange(body.shape, degree)
        self.values, self.gradients = element.values(self.points), element.gradients(self.points)

    def _part(self, batch: Batch) -> _Part:
        system, at = self.system, batch.sample(self.points)
        frame = scaled_inverse(at, system.operator.medium.conductivity[batch.tag].values(at))
        metric = frame @ frame.swapaxes(2, 3)
        measure = np.broadcast_to(at.measure, at.shape)
        if batch.tag not in system.laws:
            return _Part(batch.cells, metric, measure, None)
        law, element, v = system.laws[batch.tag], lagrange(batch.form, self.v.degree), self.v.values[batch.cells]
        temperature = system.transform.temperature(v @ element.values(self.points).T)
        drift = None
        if self.slopes is not None:
            drift = transform(expand(v - v[:, :1], element.gradients(self.points)), metric)
            drift *= (self.slopes(law, batch.cells, temperature) * measure)[..., None]
        return _Part(batch.cells, metric, law.conductivity(temperature) * measure, drift)

    @cached_property
    def parts(self) -> list[_Part]:
        """The samples."""
        medium = self.system.operator.medium
        batches = cell_batches(medium.body, medium.material, medium.conductivity)
        return [self._part(part) for batch in batches for part in batch.split(len(self.weights))]

    def product(self, x: np.ndarray, transposed: bool = False) -> np.ndarray:
        """Return what this rank adds to the product with x."""
        tests = (self.gradients * self.weights[:, None]).reshape(len(self.gradients), -1).T  # (points·dim, functions)
        by_cell = np.empty(self.dofs.shape)
        for part in self.parts:
            own = x[self.dofs[part.cells]]
            gradient = expand(own - own[:, :1], self.gradients)
            flux = transform(gradient, part.metric) * part.conduction[..., None]
            if part.drift is not None and not transposed:
                flux += (own @ self.values.T)[..., None] * part.drift
            by_cell[part.cells] = flux.reshape(len(own), -1) @ tests
            if part.drift is not None and transposed:
                by_cell[part.cells] += (np.einsum("cpi,cpi->cp", gradient, part.drift) * self.weights) @ self.values
        return np.bincount(self.dofs.ravel(), by_cell.ravel(), len(x)).astype(float, copy=False)

    def carried(self, x: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield cells that have a law, and the reference flux −k′θκ∇v at their points."""
        for part in self.parts:
            if part.drift is not None:
                yield part.cells, -(x[self.dofs[part.cells]] @ self.values.T)[..., None] * part.drift


def preconditioner(system: System, films: Operator, v: Witness, degree: int, effort: Effort) -> TemperatureSolver:
    """Return the solver for some films in which each cell has the mean of k at its nodes."""
    temperature = system.transform.temperature(v.values)
    factors = {}
    for tag, law in system.laws.items():
        factors[tag] = piecewise(0, np.asarray(law.conductivity(temperature)).mean(axis=1, keepdims=True))
    operator = replace(films, medium=system.operator.medium.times(factors))
    return PairSolver(operator, Stiffness(operator.medium), degree, effort).temperature


def film_matrix(operator: Operator, solver: TemperatureSolver) -> Matrix:
    """Return the matrix of the films and the contacts alone, on the unknowns of a solver."""
    basis = assembly.lagrange_traces(operator.medium, solver.degree, solver.dofs)
    blocks = assembly.films(operator, cut_sides(operator, operator.film, lambda tag: []), basis, solver.degree)
    return Matrix(solver.matrix.halo, 1, blocks, np.zeros(0, dtype=bool))


class _Shell:
    """A function of owned entries, as PETSc calls a matrix or a preconditioner."""

    def __init__(self, function: Callable[[np.ndarray], np.ndarray]) -> None:
        self.function = function
        #: What went wrong within PETSc's call, to be raised once that has returned.
        self.failure: Exception | None = None

    def apply(self, owner: PETSc.PC | PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        try:
            y.array_w[:] = self.function(np.array(x.array_r))
        except (SolverError, MemoryError) as error:
            self.failure = error
            y.array_w[:] = np.nan

    mult = apply


class Tangent:
    """The linearised problem about v, with the films of an operator.

    Args:
        system: The system.
        operator: Has the films.
        v: The temperature.
        degree: That of the unknown.
        slopes: What stands for k′; without it the laws are frozen.
        effort: How to solve.
        solver: A preconditioner, if one for another v will do.
    """

    def __init__(
        self,
        system: System,
        operator: Operator,
        v: Witness,
        degree: int,
        slopes: Slopes | None,
        effort: Effort,
        solver: TemperatureSolver | None = None,
    ) -> None:
        self.solver = solver or preconditioner(system, operator, v, degree, effort)
        self.conduction = Conduction(system, v, degree, slopes)
        self.films = film_matrix(operator, self.solver)
        self.observer = effort.observer

    def _product(self, x: np.ndarray, transposed: bool) -> np.ndarray:
        """Return the owned entries of the product with a vector that has ghosts."""
        matrix = self.solver.matrix
        return matrix.gather(self.conduction.product(x, transposed) + self.films.local_product(x))[: matrix.owned]

    def residual(self, load: Load, x: np.ndarray, transposed: bool = False) -> np.ndarray:
        """Return the owned entries of a load less the product with a vector that has ghosts. Collective."""
        matrix = self.solver.matrix
        return matrix.gather(self.solver.load(load))[: matrix.owned] - self._product(x, transposed)

    def correction(self, residual: np.ndarray, reduction: float, transposed: bool = False) -> np.ndarray:
        """Return the solution, with ghosts, for the owned entries of a load; to a part of that. Collective."""
        matrix, krylov = self.solver.matrix, self.solver.krylov
        product = _Shell(lambda x: self._product(matrix.ghosted(x), transposed))
        inverse = _Shell(lambda r: krylov.solve(r, reduction=INNER)[: matrix.owned])
        with ExitStack() as stack:
            shell = PETSc.Mat().createPython(((matrix.owned, matrix.total),) * 2, product, comm=matrix.comm)
            shell.setUp()
            ksp, (x, b) = PETSc.KSP().create(matrix.comm), shell.createVecs()
            for item in (shell, ksp, x, b):
                stack.callback(item.destroy)
            ksp.setOperators(shell)
            ksp.getPC().setType("python")
            ksp.getPC().setPythonContext(inverse)
            b.array_w[:] = residual
            most = 1 if self.observer.hurried() else MOST_ITERATIONS
            with configured(ksp, {"ksp_type": "fgmres", "ksp_rtol": reduction, "ksp_atol": 0, "ksp_max_it": most}):
                ksp.solve(b, x)
            if failure := inverse.failure or product.failure:
                raise failure
            if anywhere(matrix.comm, ~np.isfinite(x.array_r)):
                raise SolverError(f"The linear solver broke down (PETSc's reason {ksp.getConvergedReason()}).")
            return matrix.ghosted(x.array_r)

    def temperature(
        self, load: Load, guess: np.ndarray | None = None, reduction: float | None = None, transposed: bool = False
    ) -> Witness:
        """Return the solution for a load, or that of the adjoint problem. Collective."""
        solver = self.solver
        x = solver.start(load, guess)
        fine = FINE_IF_DIRECT if solver.krylov.direct else FINE
        x += self.correction(self.residual(load, x, transposed), reduction or fine, transposed)
        return Witness(solver.degree, x[solver.dofs])


class DriftSolver:
    """Solves for pairs (ψ, τ) with τ near −κk(v)(∇ψ + βψ∇v), given the solver of the frozen problem."""

    def __init__(self, frozen: Frozen, pairs: PairSolver) -> None:
        self.frozen, self.pairs, self.effort = frozen, pairs, pairs.effort

        def slopes(law: Kirchhoff, cells: np.ndarray, temperature: np.ndarray) -> np.ndarray:
            return frozen.drift.rates[cells, None] * law.conductivity(temperature)

        self.tangent = Tangent(frozen.system, pairs.operator, frozen.temperature, pairs.degree, slopes, pairs.effort)

    def rough_temperature(self, load: Load) -> np.ndarray:
        """Return the nodal values of a temperature that is good to a few per cent."""
        return self.tangent.temperature(load, reduction=ROUGH).values

    def _carried(self, psi: Witness) -> np.ndarray:
        """Return the flux that the drift carries, projected in each cell on those which vanish on the axis."""
        body, conduction, solver = self.pairs.operator.body, self.tangent.conduction, self.tangent.solver
        element, roots = raviart_thomas(body.shape, self.pairs.flux.element.degree), np.sqrt(conduction.weights)
        table = (element.values(conduction.points) * roots[:, None]).reshape(element.element.dim, -1)
        projections = {}
        for pattern in np.unique(body.pattern):
            rows = element.on_axis(int(pattern))
            allowed = scipy.linalg.null_space(rows, SINGULAR_ZERO) if len(rows) else np.eye(len(table))
            projections[pattern] = np.linalg.pinv(allowed.T @ table) @ allowed.T  # (points·dim, coefficients)
        result = np.zeros((body.count, len(table)))
        x = solver.matrix.halo.reduce(solver.dofs, psi.values, np.maximum, -np.inf)
        for cells, flux in conduction.carried(x):
            samples = (flux * roots[:, None]).reshape(len(cells), -1)
            for pattern, projection in projections.items():
                alike = body.pattern[cells] == pattern
                result[cells[alike]] = samples[alike] @ projection
        return result

    def solve(self, load: Load) -> Pair:
        """Return both witnesses for a load that has a source."""
        self.effort.observer.begin("temperature")
        psi = self.tangent.temperature(load)
        return Pair(psi, self.pairs.flux_for(load, psi, self._carried(psi)))
