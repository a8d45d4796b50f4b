"""All the witnesses that some quantities need on one mesh, sharing what can be shared."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

import numpy as np

from ..check.peak import Comparison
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
        self._primal: dict[System, tuple[Tangent, Witness | None]] = {}

    def _cells(self, medium: Medium) -> Stiffness:
        return self._stiffness.setdefault(medium, Stiffness(medium))

    def _solver(self, operator: Operator) -> PairSolver:
        if operator not in self.solvers:
            self.solvers[operator] = PairSolver(
                operator, self._cells(operator.medium), self.degree, self.options, self.stack
            )
        return self.solvers[operator]

    def primal(
        self, system: System, given: Witness | None, guess: np.ndarray | None
    ) -> tuple[Tangent, Witness | None]:
        """Return the temperature, which is the given one if there is one, and a flux for it."""
        if system not in self._primal:
            if given is None and not system.losses:
                pair = self._solver(system.operator).pair(system.load, guess)
                self._primal[system] = Tangent(system, pair.temperature), pair.flux
            else:
                if given is None:
                    newton = Newton(
                        system, self._cells(system.operator.medium), self.degree, self.options, self.stack
                    )
                    given, self.notes = newton.solve(guess)
                tangent = Tangent(system, given)
                flux = (
                    self._solver(tangent.operator).flux_for(tangent.load, tangent.temperature)
                    if tangent.sound
                    else None
                )
                self._primal[system] = tangent, flux
        return self._primal[system]

    def evidence(self, tangent: Tangent, functional: Functional, psi: np.ndarray | None) -> Evidence:
        """Return the evidence for a functional, after ``primal``."""
        adjoint, weights = functional.adjoint, functional.weights
        if not tangent.sound:
            return Evidence(tangent.temperature)
        pair = self._solver(tangent.operator).pair(adjoint) if isinstance(adjoint, Load) else None
        y = None if weights is None else barrier(tangent.operator, weights)
        return Evidence(tangent.temperature, self._primal[tangent.system][1], pair, y, psi)


def propose_supersolution(system: System, degree: int = 8) -> np.ndarray | None:
    """Return Ψ, unless the maximum principle already gives a prescribed temperature as the peak."""
    assert system.statement is not None
    levels = [item.value for item in system.statement.fixed.values()]
    return None if system.limits[1] in levels else supersolution(Comparison(system), degree)
