"""All the witnesses that some quantities need on one mesh, sharing what can be shared."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..trusted.checker.comparison import Comparison
from ..trusted.checker.envelope import Residuals
from ..trusted.checker.linearisation import Linearisation
from ..trusted.checker.margins import with_least_film
from ..trusted.checker.point import moved_by, value_at
from ..trusted.checker.question import Functional, Witnesses, several_laws
from ..trusted.checker.region import Region
from ..trusted.checker.system import System
from ..trusted.checker.witness import Pair, Witness
from ..trusted.discrete.medium import Medium
from ..trusted.discrete.model import Load, Operator
from ..trusted.discrete.nearby import locate
from ..trusted.fields.field import ONE
from ..trusted.parallel import largest
from ..trusted.problem.quantities import PointTemperature
from .barrier import barrier
from .effort import Effort
from .enveloping import Enveloped, envelop
from .gauge import find_gauge
from .newton import Newton
from .newton_in_temperature import NewtonInTemperature
from .pairs import PairSolver
from .supersolution import supersolution
from .tangent import DriftSolver, Tangent, slopes_of
from .temperature import Stiffness

#: The degrees that are tried for a gauge, which need not be accurate. They only steer.
GAUGE_DEGREES = (2, 3)
#: If k could fall and rise by factors whose product is larger, an envelope is found to confine it. It only steers.
WIDE_RANGE = 100


def _at_its_level(system: System, v: Witness) -> Witness:
    """Return a temperature moved to the level that its problem gives, if that gives one. Collective."""
    level = None if system.statement is None else system.statement.level
    if level is None:
        return v
    body = system.operator.body
    if isinstance(level.of, PointTemperature):
        cells, local, _ = locate(body, np.array(level.of.at[: body.dim]), moved_by(system))
        reached = value_at(body, v, cells, local)
    else:
        region = Region.of(system, level.of.on, level.of.kind)
        weight = ONE if system.statement is None else system.statement.weights.get(str(level.of.weight), ONE)
        whole, size = (region.integral(dict.fromkeys(region.tags, weight * item))[0] for item in (v.field, ONE))
        reached = whole / size
    return v.scaled(1.0, system.transform.omega(level.temperature) - reached)


class Proposer:
    """Finds witnesses of one degree."""

    def __init__(self, degree: int, effort: Effort) -> None:
        self.degree, self.effort = degree, effort
        self.solvers: dict[Operator, PairSolver] = {}
        self.notes: tuple[str, ...] = ()
        self._stiffness: dict[Medium, Stiffness] = {}
        self._tangents: dict[System, Linearisation] = {}
        self._fluxes: dict[Linearisation, Witness] = {}
        self._gauges: dict[Linearisation, Pair | None] = {}
        self._envelopes: dict[Linearisation, Enveloped | None] = {}
        self._adjoints: dict[Linearisation, Tangent] = {}

    def _cells(self, medium: Medium) -> Stiffness:
        if medium not in self._stiffness:
            self._stiffness[medium] = Stiffness(medium)
        return self._stiffness[medium]

    def _solver(self, operator: Operator) -> PairSolver:
        if operator not in self.solvers:
            self.solvers[operator] = PairSolver(operator, self._cells(operator.medium), self.degree, self.effort)
        return self.solvers[operator]

    def linearised(
        self, system: System, given: Witness | None, guess: np.ndarray | None, psi: np.ndarray | None
    ) -> Linearisation:
        """Return the system at its temperature witness, which is the given one if there is one."""
        if system not in self._tangents:
            if given is None and not (system.losses or system.laws):
                pair = self._solver(system.operator).pair(system.load, guess)
                linearised = Linearisation(system, _at_its_level(system, pair.temperature), psi)
                self._fluxes[linearised] = pair.flux
            else:
                if given is None and system.laws:
                    given, self.notes = NewtonInTemperature(system, self.degree, self.effort).solve(guess)
                elif given is None:
                    cells = self._cells(system.operator.medium)
                    given, self.notes = Newton(system, cells, self.degree, self.effort).solve(guess)
                linearised = Linearisation(system, given, psi)
            self._tangents[system] = linearised
        return self._tangents[system]

    def witnesses(
        self, linearised: Linearisation, functional: Functional, guess: np.ndarray | None, psi: np.ndarray | None
    ) -> Witnesses:
        """Return the witnesses for a functional. The guess is at its adjoint temperature."""
        adjoint, weights = functional.adjoint, functional.weights
        if not linearised.sound:
            return Witnesses(linearised.temperature, supersolution=psi)
        solver = self._solver(linearised.operator)
        if linearised not in self._fluxes:
            self._fluxes[linearised] = solver.flux_for(linearised.load, linearised.temperature)
        if linearised.frozen is not None and isinstance(adjoint, Load):
            return self._with_laws(linearised, adjoint, guess)
        pair = solver.pair(adjoint, guess) if isinstance(adjoint, Load) else None
        y = None if weights is None else barrier(linearised.operator, weights)
        return Witnesses(linearised.temperature, self._fluxes[linearised], pair, y, psi)

    def _drift_solver(self, linearised: Linearisation, operator: Operator, degree: int) -> DriftSolver:
        assert linearised.frozen is not None
        pairs = PairSolver(operator, self._cells(operator.medium), degree, self.effort)
        return DriftSolver(linearised.frozen, self._solver(operator) if degree == self.degree else pairs)

    def gauge(self, linearised: Linearisation) -> Pair | None:
        """Return a gauge, if laws are frozen and one is found."""
        if linearised.frozen is not None and linearised not in self._gauges:
            least = with_least_film(linearised.operator)
            self._gauges[linearised] = find_gauge(self._drift_solver(linearised, least, p) for p in GAUGE_DEGREES)
        return self._gauges.get(linearised)

    def _with_laws(self, linearised: Linearisation, adjoint: Load, guess: np.ndarray | None) -> Witnesses:
        """Return the witnesses for an adjoint load, where each material has its own law."""
        assert linearised.frozen is not None
        operator, system, v = linearised.operator, linearised.system, linearised.temperature
        flux, far, comm = self._fluxes[linearised], linearised.frozen.anyhow, operator.body.comm
        found = Witnesses(v, flux, gauge=self.gauge(linearised))
        if found.gauge and largest(comm, far.fall, 1.0) * largest(comm, far.rise, 1.0) > WIDE_RANGE:
            if linearised not in self._envelopes:
                self._envelopes[linearised] = self._envelop(linearised, flux, np.zeros(operator.body.count), True)
            if narrow := self._envelopes[linearised]:
                found = replace(found, envelope=narrow.witness)
        if linearised not in self._adjoints:
            self._adjoints[linearised] = Tangent(system, operator, v, self.degree, slopes_of, self.effort)
        self.effort.observer.begin("adjoint temperature")
        laws = several_laws(linearised, found)
        z = self._adjoints[linearised].temperature(adjoint, guess, transposed=True)
        pair = Pair(z, self._solver(operator).flux_for(laws.adjoint_load(adjoint, z), z))
        return replace(found, adjoint=pair, barrier=barrier(operator, laws.weights(z)))

    def _envelop(
        self, linearised: Linearisation, flux: Witness, depths: np.ndarray, only_narrow: bool
    ) -> Enveloped | None:
        gauge = self.gauge(linearised)
        self.effort.observer.begin("envelope")
        residuals = Residuals(linearised, flux, gauge)
        if linearised.frozen is None:
            return envelop(residuals, self._solver(residuals.operator), depths)
        return envelop(residuals, self._drift_solver(linearised, residuals.operator, self.degree), depths, only_narrow)

    def envelope(self, linearised: Linearisation, flux: Witness, depths: np.ndarray) -> Enveloped:
        """Return the envelope about a temperature, narrowest in the cells of least depth; or that of its brackets."""
        found = self._envelopes.get(linearised) or self._envelop(linearised, flux, depths, False)
        assert found is not None
        return found


def propose_supersolution(system: System, degree: int, sharp: bool) -> np.ndarray | None:
    """Return Ψ, unless the maximum principle gives the peak itself, or any bound where that will do."""
    assert system.statement is not None
    levels = [item.value for item in system.statement.fixed.values()]
    return (
        None
        if system.limits[1] in levels or not sharp and system.limits[1] < np.inf
        else supersolution(Comparison(system), degree)
    )
