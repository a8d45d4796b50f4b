"""Both witnesses of a linear problem, each iterated only until the mesh's own error hides the rest."""

from __future__ import annotations

from functools import cache, cached_property
from typing import Protocol

import numpy as np

from ..trusted.checker.witness import Pair, Witness
from ..trusted.discrete.model import Load, Operator, mirror
from .cutting import cut_sides
from .effort import Effort
from .flux import FluxSolver
from .temperature import Stiffness, TemperatureSolver

# All these constants only steer.
#: The share of the gap that each of the unfinished iterations may add. Repairing a flux may cost so many shares.
SHARE = 0.01
REPAIR_SHARES = 6
#: A rough solve leaves this part of the squared error.
ROUGH = 1e-4
#: The most times that an iteration is taken up again.
ROUNDS = 10
#: A round has stalled if it leaves more than this part of what the repair cost. The next aims so much lower, and
#: if that stalls too, a stronger method takes over.
STALLED = 0.7
LOWER_AIM = 0.01
#: A stalled repair that costs no more than this part of the gap is not worth further rounds.
BEARABLE = 0.25
#: A repair that costs less than this part of the flux's energy is rounding.
ROUNDING = 1e-16


class Solves(Protocol):
    """What solves any number of loads with one operator."""

    effort: Effort

    def rough_temperature(self, load: Load) -> np.ndarray:
        """Return the nodal values of a temperature that is good to a few per cent."""

    def solve(self, load: Load) -> Pair:
        """Return both witnesses for a load."""


class PairSolver:
    """Solves any number of loads with one operator. It serves until the effort's stack is closed."""

    def __init__(self, operator: Operator, stiffness: Stiffness, degree: int, effort: Effort) -> None:
        self.operator, self.stiffness, self.degree, self.effort = operator, stiffness, degree, effort
        stack = effort.stack
        self._solved: list[tuple[Load, Pair]] = []
        self._sides, self._roots = (
            cut_sides(operator, operator.film, lambda tag: []),
            np.flatnonzero(operator.paths.exit < 0),
        )
        self._coarse = cache(lambda: stiffness.coarse(operator, self._sides, self._roots, stack))
        # The solvers refer back to this object, and that cycle would keep their matrices.
        stack.callback(vars(self).clear)

    @cached_property
    def temperature(self) -> TemperatureSolver:
        """The solver of the temperature."""
        matrix = self.stiffness.matrix(self.operator, self._sides, self.degree, self._roots)
        return TemperatureSolver(self.operator, matrix, self.degree, self._coarse, self.stiffness.stretch, self.effort)

    @cached_property
    def flux(self) -> FluxSolver:
        """The solver of the flux. On a body of revolution the unknown is rσ, which takes one degree more."""
        degree = self.degree + self.operator.body.axisymmetric
        stretch = self.stiffness.stretch
        return FluxSolver(self.operator, degree, self._coarse, lambda: self.temperature, stretch, self.effort)

    def pair(self, load: Load, guess: np.ndarray | None = None) -> Pair:
        """Return both witnesses for a load, from an earlier load's where they follow from those."""
        for known, pair in self._solved:
            if known is load:
                return pair
            if (relation := mirror(self.operator, known, load)) is not None:
                return Pair(pair.temperature.scaled(*relation), pair.flux.scaled(relation[0]))
        self._solved.append((load, self.solve(load, guess)))
        return self._solved[-1][1]

    def rough_temperature(self, load: Load) -> np.ndarray:
        """Return the nodal values of a temperature that is good to a few per cent."""
        solver = self.temperature
        x = solver.start(load, None)
        x += solver.krylov.solve(solver.matrix.residual(solver.load(load), x), reduction=ROUGH)
        return x[solver.dofs]

    def solve(self, load: Load, guess: np.ndarray | None = None) -> Pair:
        """Return both witnesses for a load."""
        self.effort.observer.begin("temperature")
        solver = self.temperature
        krylov, vector, x = solver.krylov, solver.load(load), solver.start(load, guess)
        x += krylov.solve(solver.matrix.residual(vector, x), reduction=1e-5 if guess is None else 1e-2)
        for _ in range(ROUNDS):
            if krylov.direct or krylov.steered or self.effort.observer.hurried():
                break
            flux = self.flux
            # What the facet system makes of this temperature's trace shows how large the gap will be.
            v = Witness(self.degree, x[solver.dofs])
            gap = 2 * flux.krylov.estimate(flux.matrix.residual(flux.load(load, v).vector, flux.start(v)))
            if krylov.after <= SHARE * gap:
                break
            settled = gap > 10 * krylov.after
            x += krylov.solve(
                solver.matrix.residual(vector, x),
                target=0.7 * SHARE * gap if settled else 1e-4 * krylov.after,
            )
            if settled:
                break
        v = Witness(self.degree, x[solver.dofs])
        return Pair(v, self.flux_for(load, v))

    def flux_for(self, load: Load, temperature: Witness, carried: np.ndarray | None = None) -> Witness:
        """Return a flux for a load, starting from the trace of a temperature. See ``FluxLoad`` for what is carried."""
        self.effort.observer.begin("flux")
        solver = self.flux
        krylov, data, trace = solver.krylov, solver.load(load, temperature, carried), solver.start(temperature)
        trace += krylov.solve(solver.matrix.residual(data.vector, trace), reduction=2 * SHARE)
        gap, (flux, change) = krylov.gain, solver.repair(data, trace)
        stalled = False
        for _ in range(ROUNDS):
            if change <= REPAIR_SHARES * SHARE * gap or krylov.steered or self.effort.observer.hurried():
                break
            # The change falls with the squared residual, though not strictly.
            target = krylov.after * 2.5 * SHARE * max(gap, 0.0) / change * (LOWER_AIM if stalled else 1.0)
            trace += krylov.solve(solver.matrix.residual(data.vector, trace), target=target)
            before, gap, (flux, change) = change, gap + krylov.gain, solver.repair(data, trace)
            stalled_before, stalled = stalled, change > STALLED * before
            if stalled and change <= BEARABLE * gap:
                break
            if stalled and change <= ROUNDING * solver.energy(flux.values[:, : solver.element.traces]):
                break
            if stalled and (stalled_before or krylov.direct) and not krylov.strengthen():
                break
        return flux
