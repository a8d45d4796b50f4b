"""A problem as the checker and the solvers see it: an operator and a load for the unknown ω."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..discrete.body import EPS
from ..discrete.coefficient import Coefficient
from ..discrete.model import Load, Medium, Operator
from ..discrete.quadrature import Batch, cell_batches, side_batches
from ..parallel import anywhere, largest, refuse_where, smallest
from ..problem.field import ONE, Field, derivative, piecewise
from ..problem.heat_problem import HeatProblem
from ..problem.kirchhoff import Kirchhoff
from ..problem.statement import Statement, absolute_zero
from .witness import Witness


@dataclass(frozen=True, eq=False)
class System:
    """A boundary value problem for ω.

    Attributes:
        operator: The operator. If the problem is nonlinear, it only says where heat can leave.
        load: The load, without the nonlinear laws.
        transform: How ω and the temperature are related.
        losses: The nonlinear boundary laws F(T, x), by tag.
        statement: The problem's own data, if these are what the system solves.
        ceiling: A proved upper bound on the temperature.
    """

    operator: Operator
    load: Load
    transform: Kirchhoff = Kirchhoff(None, 0.0)
    losses: dict[int, Field] | None = None
    statement: Statement | None = None
    ceiling: float = math.inf

    @property
    def noise(self) -> float:
        """How far rounding may have moved the given temperatures, in units of ω."""
        if self.statement is None:
            return 0.0
        law, ends = self.transform.law, np.array(self.statement.span)
        size = float(np.abs(ends).max()) + (273.15 if self.losses and self.statement.unit == "C" else 0.0)
        if law is None:
            return 4 * EPS * size
        return float(8 * EPS * size * law.enclose(*ends)[1] + 4 * law.error * np.abs(law.transform(ends)).max())

    def require_fixed(self) -> None:
        """Refuse a piece of the body whose temperature nothing determines."""
        body = self.operator.body
        message = (
            "Nothing fixes the temperature of the piece of the body at {where}. Give it a boundary with a "
            "prescribed temperature, radiation, or convection with h > 0, or check that it shares facets with the rest."
        )
        refuse_where(body.comm, self.operator.paths.floating, body.centres, message)

    @cached_property
    def slopes(self) -> dict[int, Field]:
        """The derivative of each nonlinear law."""
        return {tag: derivative(loss) for tag, loss in (self.losses or {}).items()}

    def linearised(self, witness: Witness) -> tuple[Operator, Load]:
        """Return the problem in which each law is replaced by its tangent at the witness."""
        if not self.losses:
            return self.operator, self.load
        v = piecewise(witness.degree, witness.values)
        temperature = self.transform.temperature(v)
        k = self.transform.conductivity(temperature)
        film = {tag: Coefficient((slope.at_temperature(temperature) / k,), False) for tag, slope in self.slopes.items()}
        flux = {
            **self.load.flux,
            **{tag: -loss.at_temperature(temperature) for tag, loss in self.losses.items()},
        }
        load = replace(self.load, flux=flux, ambient=dict.fromkeys(film, v))
        return replace(self.operator, film=film), load

    @cached_property
    def limits(self) -> tuple[float, float]:
        """Bounds on the temperature by the maximum principle; infinite where it gives none. Collective.

        A constant is an upper bound if there is no heating at all at that temperature.
        """
        assert self.statement is not None
        statement, medium = self.statement, self.operator.medium
        body, comm = medium.body, medium.body.comm

        def extremes(batches: list[Batch], fields: dict[int, Field]) -> tuple[float, float]:
            found = [part.enclose(fields[part.tag]) for batch in batches for part in batch.split(4)]
            return smallest(comm, [r.lo.min() for r in found]), largest(comm, [r.hi.max() for r in found])

        heating = extremes(cell_batches(body, medium.material, statement.source), dict(statement.source))
        given = extremes(side_batches(body, medium.label, statement.fixed), dict(statement.fixed))
        sides = side_batches(body, medium.label, statement.surfaces)
        lo, hi = min(given[0], statement.span[0]), max(given[1], statement.span[1])
        step = max(hi - lo, 1e-3 * max(abs(lo), abs(hi)), 1e-3)
        result = []
        for sign, start, heat in ((-1, lo, -heating[0]), (1, hi, heating[1])):
            found = sign * np.inf
            candidates = start + sign * step * np.array([0.0, 1e-9, 0.02, 0.2, 1, 4, 16])
            if sign < 0:
                candidates = np.unique([*candidates, min(absolute_zero(statement.unit), lo)])[::-1]
            for candidate in candidates if heat <= 0 else ():
                losses = {tag: s.loss.at_temperature(candidate) * sign for tag, s in statement.surfaces.items()}
                if np.isfinite(candidate) and extremes(sides, losses)[0] >= 0:
                    found = candidate
                    break
            result.append(float(found))
        return result[0], min(result[1], self.ceiling)


def _operator(medium: Medium, statement: Statement, films: dict[int, Field]) -> Operator:
    film = {tag: Coefficient((h,), medium.body.axisymmetric) for tag, h in films.items()}
    return Operator(medium, statement.boundaries.present, film, frozenset(statement.fixed))


def own_system(problem: HeatProblem) -> System:
    """Return the problem as it was given. Temperatures count from the middle of the given ones."""
    if "system" not in problem._memo:
        statement = problem._statement
        transform = Kirchhoff(statement.law, sum(statement.span) / 2)
        surfaces, losses = statement.surfaces, {}
        films = {tag: surface.h for tag, surface in surfaces.items() if surface.h.value != 0}
        ambient = {tag: surfaces[tag].ambient - transform.reference for tag in films}
        if not statement.linear:
            losses = {tag: surface.loss for tag, surface in surfaces.items() if surface.loss.uses("T")}
            films, ambient = (
                {tag: surfaces[tag].h if surfaces[tag].extra.value == 0 else ONE for tag in losses},
                {},
            )
        flux = {tag: -surface.loss if tag not in films else surface.flux for tag, surface in surfaces.items()}
        fixed = {tag: transform.omega(item) for tag, item in statement.fixed.items()}
        load = Load(dict(statement.source), flux, ambient, fixed)
        problem._memo["system"] = System(
            _operator(problem._medium, statement, films), load, transform, losses, statement
        )
    return problem._memo["system"]


def law_notes(system: System, witness: Witness) -> tuple[list[str], str | None]:
    """Return what a certificate must say about the laws, and a refusal if the solution has left them."""
    statement, law = system.statement, system.transform.law
    if statement is None or statement.linear:
        return [], None
    comm, unit, zero = system.operator.body.comm, statement.unit, absolute_zero(statement.unit)
    lo, hi = system.transform.temperature(np.array([smallest(comm, witness.values), largest(comm, witness.values)]))
    # Overshoots of the witness beyond proved limits are its own error.
    lo, hi = max(lo, system.limits[0]), min(hi, system.limits[1])
    notes, refusal, margin = list(statement.assumptions), None, 1e-9 * (abs(lo) + abs(hi))
    radiates = anywhere(comm, [surface.extra.value != 0 for surface in statement.surfaces.values()])
    if radiates and lo < zero - margin:
        refusal = f"The temperature falls to {lo:.6g} {unit}, below absolute zero: more heat is drawn than can arrive."
    if law is not None:
        notes.append(f"The bounds are for the conductivity law as given: {law.description}")
        ends = f"{law.range[0]:.6g} to {law.range[1]:.6g} {unit}"
        if lo < law.range[0] - margin or hi > law.range[1] + margin:
            notes.append(
                f"The solution runs from about {lo:.6g} to {hi:.6g} {unit} and so leaves the law's range, {ends}. "
                "Beyond it, k was continued by its end values."
            )
            if not law.range_is_stated:
                refusal = (
                    f"The conductivity law is positive only from about {ends}, but the temperatures reached run "
                    f"from {lo:.6g} to {hi:.6g} {unit}. Give a law that holds there."
                )
        elif law.range_is_stated and (system.limits[0] < law.range[0] or system.limits[1] > law.range[1]):
            notes.append(f"The computed solution stays within {ends}; beyond, k is continued by its end values.")
        elif not law.range_is_stated and system.limits[1] > law.range[1] and law(law.range[1]) < law(hi):
            notes.append(f"Above {law.range[1]:.6g} {unit}, where it nears zero, k is continued by a constant.")
    return notes, refusal
