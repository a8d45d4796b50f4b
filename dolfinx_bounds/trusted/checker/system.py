"""A problem as the checker and the solvers see it: an operator and a load for the unknown ω. Theory, section 7."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ...errors import InputError
from ..aliases import Comm
from ..discrete.batches import Batch, cell_batches, side_batches
from ..discrete.coefficient import Coefficient
from ..discrete.model import Load, Operator
from ..discrete.paths import shortest_paths
from ..discrete.prescribed import settle
from ..fields.field import ONE, Field, blurred, derivative
from ..fields.intervals import EPS, Range
from ..laws.base import continued
from ..parallel import anywhere, largest, refuse_where, smallest, total
from ..problem.heat_problem import HeatProblem, body_of, kept, medium_of, statement_on_mesh
from ..problem.kirchhoff import Kirchhoff
from ..problem.statement import Statement, absolute_zero
from .witness import Witness

#: A given temperature is known to this part of its size, as if it had been read from a decimal. Theory, section 10.
GIVEN_ROUNDING = 4 * EPS
#: The maximum principle is tried for constants that lie so many steps beyond the given temperatures. A step is their
#: spread, but at least LEAST_STEP of their size and of a kelvin. These only steer.
TRIAL_STEPS = np.array([0.0, 1e-9, 0.02, 0.2, 1, 4, 16])
LEAST_STEP = 1e-3
#: The relative width of the interval on which a law is shown to rise strictly. Any width will do, so it only steers.
NEIGHBOURHOOD = 1e-9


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
        laws: If the materials share no law, that of each tag which has one. Then ω is the temperature itself.
    """

    operator: Operator
    load: Load
    transform: Kirchhoff = Kirchhoff(None, 0.0)
    losses: dict[int, Field] | None = None
    statement: Statement | None = None
    ceiling: float = math.inf
    laws: Mapping[int, Kirchhoff] = field(default_factory=dict)

    @property
    def noise(self) -> float:
        """How far rounding may have moved the given temperatures, in units of ω."""
        return 0.0 if self.statement is None else _noise(self.statement, self.transform)

    @cached_property
    def slopes(self) -> dict[int, Field]:
        """F′ of each nonlinear law."""
        return {tag: derivative(loss) for tag, loss in (self.losses or {}).items()}

    def near(self, witness: Witness) -> Field:
        """Return a field that stands for the witness, moved by as much as a given temperature may be."""
        errors = [held.error for held in self.load.fixed.values()]
        return blurred(witness.field, max([self.noise, *errors]))

    def temperature_span(self, witness: Witness) -> np.ndarray:
        """Return the lowest and the highest temperature at the nodes of a witness. They are no bounds. Collective."""
        comm = self.operator.body.comm
        omega = np.array([smallest(comm, witness.values), largest(comm, witness.values)])
        return self.transform.temperature(omega)

    def linearised(self, witness: Witness) -> tuple[Operator, Load]:
        """Return the problem with each material's own law frozen at a witness, and ``with_tangents``."""
        operator, load = self.with_tangents(witness)
        if not self.laws:
            return operator, load
        temperature = self.transform.temperature(witness.field)
        factors = {tag: law.conductivity(temperature) for tag, law in self.laws.items()}
        return replace(operator, medium=operator.medium.times(factors)), load

    def with_tangents(self, witness: Witness) -> tuple[Operator, Load]:
        """Return the problem in which each law G(ω) is replaced by its tangent G(v) + H·(ω − v) at the witness."""
        if not self.losses:
            return self.operator, self.load
        temperature = self.transform.temperature(self.near(witness))
        k = self.transform.conductivity(temperature)
        film = {tag: Coefficient((slope.at_temperature(temperature) / k,), False) for tag, slope in self.slopes.items()}
        inflow = {tag: -loss.at_temperature(temperature) for tag, loss in self.losses.items()}
        load = replace(self.load, flux={**self.load.flux, **inflow}, ambient=dict.fromkeys(film, witness.field))
        return replace(self.operator, film=film | self.operator.contact_films), load

    def require_fixed(self) -> None:
        """Refuse a piece of the body whose temperature nothing determines. Collective."""
        operator = self.operator
        body = operator.body
        floating = operator.paths.floating  # (cells,)
        if self.statement is not None and self.statement.level is not None:
            if total(body.comm, operator.paths.exit < 0) > 1:
                raise InputError("The body has several pieces that share no facet, and one level cannot fix them all.")
            return
        if operator.film and anywhere(body.comm, floating):
            _, greatest_h = operator.film_limits  # (cells, facets)
            maybe_cooled = (film_sides(operator) & (greatest_h > 0)).any(axis=1)
            message = (
                "The piece of the body at {where} is cooled only by a film whose h is not proved positive on any whole "
                "facet, so its temperature cannot be bounded. Make the mesh finer where h > 0."
            )
            refuse_where(body.comm, floating & maybe_cooled, body.centres, message)
        message = (
            "Nothing fixes the temperature of the piece of the body at {where}. Give it a boundary with a "
            "prescribed temperature, radiation, or convection with h > 0, or check that it shares facets with the "
            "rest. A body under fluxes alone takes a level."
        )
        refuse_where(body.comm, floating, body.centres, message)

    def anchored(self, strict: np.ndarray) -> bool:
        """Return whether each piece of the body has a held side or a ``strict`` one. Collective.

        That is the last hypothesis of the comparison principle (theory, theorem 5), and a law may be flat.
        ``require_fixed`` must have passed.

        Args:
            strict: (cells, facets). The sides on which the condition holds strictly beyond the supersolution.
        """
        operator = self.operator
        body = operator.body
        # In these two cases every side that ``require_fixed`` has relied on is held or strict.
        if not self.losses:
            return True
        if not anywhere(body.comm, operator.convective & ~strict):
            return True
        outlet = np.where(operator.held | strict, 0.0, np.inf)
        paths = shortest_paths(body, np.ones(body.count), outlet)
        return not anywhere(body.comm, paths.floating)

    @cached_property
    def limits(self) -> tuple[float, float]:
        """The lowest and the highest temperature that the solution can have; infinite if none is proved. Collective.

        Theory, corollary 5a. The highest is at most ``ceiling``.
        """
        statement = self.statement
        assert statement is not None
        if statement.level is not None:
            return -math.inf, math.inf
        medium = self.operator.medium
        body = medium.body
        heated = cell_batches(body, medium.material, statement.source)
        least_source, greatest_source = extremes_of(body.comm, heated, statement.source)
        lowest = -math.inf
        if least_source >= 0:
            lo, _, step = self._given
            coldest = min(absolute_zero(statement.unit), lo)
            descending = np.unique([*(lo - step * TRIAL_STEPS), coldest])[::-1]
            lowest = self._first_constant_bound(descending, -1)
        highest = self.surroundings if greatest_source <= 0 else math.inf
        return lowest, min(highest, self.ceiling)

    @cached_property
    def surroundings(self) -> float:
        """A temperature that would be the highest if there were no source; infinite if none is proved. Collective."""
        _, hi, step = self._given
        return self._first_constant_bound(hi + step * TRIAL_STEPS, 1)

    @cached_property
    def _given(self) -> tuple[float, float, float]:
        """Bounds on the given temperatures, and the step in which others are tried. Collective."""
        assert self.statement is not None
        medium = self.operator.medium
        held = side_batches(medium.body, medium.label, self.statement.fixed)
        least_held, greatest_held = extremes_of(medium.body.comm, held, self.statement.fixed)
        least_given, greatest_given = self.statement.span
        lo = min(least_held, least_given)
        hi = max(greatest_held, greatest_given)
        return lo, hi, max(hi - lo, LEAST_STEP * max(abs(lo), abs(hi)), LEAST_STEP)

    def _first_constant_bound(self, candidates: np.ndarray, sign: int) -> float:
        """Return the first candidate that meets corollary 5a on the free sides, or else infinity. Collective.

        ``sign`` is 1 for an upper bound and −1 for a lower one.
        """
        assert self.statement is not None
        surfaces = self.statement.surfaces
        body = self.operator.body
        sides = side_batches(body, self.operator.medium.label, surfaces)
        for candidate in candidates:
            if not np.isfinite(candidate):
                continue
            losses = {tag: surface.loss.at_temperature(candidate) * sign for tag, surface in surfaces.items()}
            least_loss, _ = extremes_of(body.comm, sides, losses)
            if least_loss >= 0 and self.anchored(self._strict_beyond(sides, candidate, sign)):
                return float(candidate)
        return sign * math.inf

    def _strict_beyond(self, sides: list[Batch], temperature: float, sign: int) -> np.ndarray:
        """Return the sides on which sign·F is positive beyond a temperature, given that it is not negative there."""
        strict = np.zeros(self.operator.body.facets.shape, dtype=bool)  # (cells, facets)
        for batch in sides:
            if self.losses and batch.tag in self.losses:
                here = Range.about(np.full((len(batch.cells), 1), temperature))
                nearby = here.widened(NEIGHBOURHOOD * (abs(temperature) + 1))
                loss = batch.enclose(self.losses[batch.tag] * sign, here)  # (sides, 1)
                slope = batch.enclose(self.slopes[batch.tag], nearby)
                strict[batch.cells, batch.facet] = ((loss.lo > 0) | (slope.lo > 0))[:, 0]
        return strict


def film_sides(operator: Operator) -> np.ndarray:
    """Return the sides, by cell and facet, whose tag has a film coefficient. It may still be zero there."""
    body = operator.body
    return np.isin(operator.medium.label, list(operator.film)) & body.exterior & ~body.on_axis


def extremes_of(comm: Comm, batches: list[Batch], fields: Mapping[int, Field]) -> tuple[float, float]:
    """Bound a field, given by tag, from below and from above on these cells or sides. Collective."""
    ranges = [part.enclose(fields[part.tag]) for batch in batches for part in batch.split(points=4)]
    lo = smallest(comm, [bounds.lo.min() for bounds in ranges])
    hi = largest(comm, [bounds.hi.max() for bounds in ranges])
    return lo, hi


def _noise(statement: Statement, transform: Kirchhoff) -> float:
    """Bound the rounding of ω at a given temperature. Theory, section 10."""
    ends = np.array(statement.span)
    size = float(np.abs(ends).max())
    if not statement.linear:
        # A law may add absolute zero to the temperature, and rounds the sum.
        size += abs(absolute_zero(statement.unit))
    law = transform.law
    if law is None:
        return GIVEN_ROUNDING * size
    # ω is the difference of two values of ∫k dT. Each has a rounded argument, and twice the error of the law.
    _, greatest_k, _ = law.enclose(*ends)
    of_arguments = 2 * GIVEN_ROUNDING * size * greatest_k
    of_law = 4 * law.error * np.abs(law.transform(ends)).max()
    return float(of_arguments + of_law)


def own_system(problem: HeatProblem) -> System:
    """Return the problem as it was given. Temperatures count from the middle of the given ones."""
    return kept(problem, "system", lambda: _own_system(problem))


def _own_system(problem: HeatProblem) -> System:
    statement = statement_on_mesh(problem)
    medium = medium_of(problem)
    surfaces = statement.surfaces
    transform = Kirchhoff(statement.law, sum(statement.span) / 2)
    noise = _noise(statement, transform)

    if statement.law is None and not statement.radiates:
        losses = {}
        films = {tag: surface.h for tag, surface in surfaces.items() if surface.h.value != 0}
        ambient = {tag: blurred(surfaces[tag].ambient - transform.reference, noise) for tag in films}
    else:
        losses = {tag: surface.loss for tag, surface in surfaces.items() if surface.loss.uses("T")}
        # These films only mark where heat can leave. ``System.linearised`` puts the tangents in their place.
        films = {tag: surfaces[tag].h if surfaces[tag].extra.value == 0 else ONE for tag in losses}
        ambient = {}
    flux = {tag: surface.flux if tag in films else -surface.loss for tag, surface in surfaces.items()}
    fixed = {tag: blurred(transform.omega(held), noise) for tag, held in statement.fixed.items()}
    given = settle(body_of(problem), medium.label, statement.fixed)
    load = Load(dict(statement.source), flux, ambient, fixed, given)

    coefficients = {tag: Coefficient((h,), medium.body.axisymmetric) for tag, h in films.items()}
    contacts = {tag: Coefficient((h,), False) for tag, h in statement.contact_films.items()}
    tags = (*statement.boundaries.present, *contacts)
    operator = Operator(medium, tags, coefficients | contacts, frozenset(statement.fixed), None, frozenset(contacts))
    system = System(operator, load, transform, losses, statement)
    if not statement.laws:
        return system
    # The solution does not see what a law is beyond the limits, but a witness may. Theory, section 12.
    laws = {law: Kirchhoff(continued(law, *system.limits), transform.reference) for law in statement.every_law}
    return replace(system, laws={tag: laws[law] for tag, law in statement.laws.items()})
