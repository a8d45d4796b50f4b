"""All the witnesses that some quantities need on one mesh, sharing what can be shared."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

import numpy as np

from ..check.comparison import Comparison
from ..check.question import Evidence, Functional, Tangent
from ..check.system import System
from ..check.witness import Witness
from ..discrete.model import Load, Medium, Operator
from .barrier import barrier
from .newton import Newton
from .pairs import PairSolver
from .supersolution import supersolution
from .temperature import Stiffness


class Proposer:
    """Finds witnesses of one degree. The stack destroys its PETSc objects."""

    def __init__(self, degree: int, options: Mapping[str, Any], stack: ExitStack) -> None:
        self.degree, self.options, self.stack = degree, options, stack
        self.solvers: dict[Operator, PairSolver] = {}
        self.notes: tuple[str, ...] = ()
        self._stiffness: dict[Medium, Stiffness] = {}
        self._tangents: dict[System, Tangent] = {}
        self._fluxes: dict[Tangent, Witness] = {}

    def _cells(self, medium: Medium) -> Stiffness:
        if medium not in self._stiffness:
            self._stiffness[medium] = Stiffness(medium)
        return self._stiffness[medium]

    def _solver(self, operator: Operator) -> PairSolver:
        if operator not in self.solvers:
            self.solvers[operator] = PairSolver(
                operator, self._cells(operator.medium), self.degree, self.options, self.stack
            )
        return self.solvers[operator]

    def tangent(
        self, system: System, given: Witness | None, guess: np.ndarray | None, psi: np.ndarray | None
    ) -> Tangent:
        """Return the system at its temperature witness, which is the given one if there is one."""
        if system not in self._tangents:
            if given is None and not system.losses:
                pair = self._solver(system.operator).pair(system.load, guess)
                tangent = Tangent(system, pair.temperature, psi)
                self._fluxes[tangent] = pair.flux
            else:
                if given is None:
                    cells = self._cells(system.operator.medium)
                    given, self.notes = Newton(system, cells, self.degree, self.options, self.stack).solve(guess)
                tangent = Tangent(system, given, psi)
            self._tangents[system] = tangent
        return self._tangents[system]

    def evidence(self, tangent: Tangent, functional: Functional, psi: np.ndarray | None) -> Evidence:
        """Return the evidence for a functional."""
        adjoint, weights = functional.adjoint, functional.weights
        if not tangent.sound:
            return Evidence(tangent.temperature, supersolution=psi)
        solver = self._solver(tangent.operator)
        if tangent not in self._fluxes:
            self._fluxes[tangent] = solver.flux_for(tangent.load, tangent.temperature)
        pair = solver.pair(adjoint) if isinstance(adjoint, Load) else None
        y = None if weights is None else barrier(tangent.operator, weights)
        return Evidence(tangent.temperature, self._fluxes[tangent], pair, y, psi)


def propose_supersolution(system: System, degree: int, sharp: bool) -> np.ndarray | None:
    """Return Ψ, unless the maximum principle gives the peak itself, or any bound where that will do."""
    assert system.statement is not None
    levels = [item.value for item in system.statement.fixed.values()]
    return (
        None
        if system.limits[1] in levels or not sharp and system.limits[1] < np.inf
        else supersolution(Comparison(system), degree)
    )
