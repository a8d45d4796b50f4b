"""The temperature at a point: prescribed there, or by the mean-value property, or by the envelope.

Theory, section 8 and corollary 6a.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ...errors import InputError
from ..discrete.batches import Batch
from ..discrete.bernstein import MARKOV
from ..discrete.body import Body
from ..discrete.elements import lagrange
from ..discrete.leaves import with_normals
from ..discrete.model import facet_sample
from ..discrete.nearby import locate, tolerance
from ..discrete.shapes import Shape
from ..fields.field import Field
from ..parallel import anywhere, largest, smallest
from ..problem.heat_problem import HeatProblem
from ..problem.motion import reference_reach
from ..problem.quantities import PointTemperature
from ..problem.true_shape import motion
from .bracket import Bracket
from .cone import connected_parts, find_ball
from .envelope import Envelope
from .green import GreensFormula
from .interval import Interval
from .linearisation import Linearisation
from .question import Functional, Pointwise, Question, Witnesses, temperature_unit
from .region import within_limits
from .system import System, own_system
from .witness import Witness

#: A point within ``tolerance`` of a face counts as lying on it. This part of the temperature is added for that
#: tolerance; it is no proved bound on the difference.
PLACE_ALLOWANCE = 1e-10
#: The degree of the Ψ that limits the temperature of a face which exchanges heat. It only steers.
PSI_DEGREE = 4

AT_A_CURVED_FACE = "The mean-value formula does not reach this point: it lies in a cell at a curved face."
ON_A_SLIT = (
    "The point lies on a slit or a contact, or where parts touch without sharing a facet, so it has a temperature in "
    "each. Move it into one of them."
)


def _prescribed(system: System, cells: np.ndarray, local: np.ndarray, held: np.ndarray) -> tuple[float, float]:
    """Bound the prescribed temperatures within ``tolerance`` of a point. Collective.

    Args:
        system: The system.
        cells: The owned cells that hold the point.
        local: (cells, dim). Its reference coordinates there.
        held: (cells, facets). The held sides that it lies on.
    """
    assert system.statement is not None
    medium = system.operator.medium
    body = medium.body
    ranges = []
    for i, facet in np.argwhere(held):
        side = Batch(body, medium.label[cells[i], facet], cells[i : i + 1], int(facet))
        place = _inside(side.form, facet_sample(side, local[i : i + 1]).local[0])
        cell_size = np.ptp(body.corners[cells[i]], axis=0).max()
        neighbourhood = min(1.0, tolerance(body) / cell_size)
        with np.errstate(all="ignore"):
            temperature = with_normals(body, system.statement.fixed[side.tag])
            ranges.append(side.at_point(place, neighbourhood).range(temperature))
    lo = smallest(body.comm, [bounds.lo for bounds in ranges])
    hi = largest(body.comm, [bounds.hi for bounds in ranges])
    return lo, hi


def value_at(body: Body, v: Witness, cells: np.ndarray, local: np.ndarray) -> float:
    """Return a witness at a point, given the owned cells that hold it and its coordinates there. Collective."""
    value = -math.inf
    if len(cells):
        table = lagrange(body.shape, v.degree).values(local)  # (cells, nodes)
        value = float(np.einsum("cn,cn->c", table, v.values[cells]).max())
    return largest(body.comm, value)


def at_point(linearised: Linearisation, point: np.ndarray, least_radius: float = 0.0) -> Functional | Interval:
    """Return the functional for the temperature at a point, or its interval if that needs no adjoint. Collective.

    It needs none if the temperature is prescribed there, or if both sides are open. They are if no ball fits whose
    radius is more than ``least_radius`` times the size of the cells.
    """
    system = linearised.system
    transform = system.transform
    body = linearised.operator.body
    cells, local, on = locate(body, point)
    # Theorem 4 is applied to ω − level. Any level will do, and this one makes the error of ∫kφ matter least.
    level = value_at(body, linearised.temperature, cells, local)
    estimate = float(transform.temperature(level))
    omega_size = largest(body.comm, np.abs(linearised.temperature.values))

    count, part_of_cell = connected_parts(body, cells, on)
    held = on & linearised.operator.held[cells]  # (cells at the point, facets)
    held_parts = body.distinct(part_of_cell[held.any(axis=1)])
    if len(held_parts) == count:
        lo, hi = _prescribed(system, cells, local, held)
        spread = float(np.ptp(transform.temperature(np.array([-omega_size, omega_size]))))
        return Interval(lo, hi, (lo + hi) / 2).widened(PLACE_ALLOWANCE * spread)
    if count > 1:
        return Interval.unproved(estimate, ON_A_SLIT)

    ball = find_ball(replace(system, operator=linearised.operator), point, cells, on)
    if ball.radius <= least_radius * ball.size:
        return Interval.unproved(estimate, f"The mean-value formula does not reach this point: {ball.obstacle}.")
    formula = GreensFormula(linearised, ball)

    def conclude(found: Bracket | None, witnesses: Witnesses) -> Interval:
        assert found is not None
        allowance = system.noise + PLACE_ALLOWANCE * omega_size
        omega = formula.interval(found).mapped(lambda x: x + level, allowance)
        return omega.as_temperature(transform)

    return Functional(formula.adjoint, conclude, level=level)


def moved_by(system: System) -> np.ndarray:
    """Return how far each cell may be from its place in the true body. Collective."""
    body = system.operator.body
    assert system.statement is not None
    return motion(body, system.statement.faces).distance if system.statement.faces else np.zeros(body.count)


def _highest_near(
    body: Body, cell: np.ndarray, local: np.ndarray, item: Field, point: np.ndarray, reach: float
) -> float:
    """Bound a polynomial on one cell, within a reach of a point that lies near ``local``. Theory, theorem 11."""
    place = _inside(body.shape, local)
    there = Batch(body, 0, cell).at_point(place).range(item).hi[0]
    if reach == 0:
        return there
    whole, degree = Batch(body, 0, cell).enclosure.range(item), item.degree(of_x=body.order) or 0
    missed = np.linalg.norm(body.geometry.values(place[None])[0] @ body.nodes[cell[0]] - point) + tolerance(body)
    way = math.sqrt(body.dim) * (missed + reach) * reference_reach(body, cell)[0]
    return float(np.fmin(whole.hi[0], there + MARKOV * degree**2 * whole.width[0] / 2 * way))


def _by_envelope(linearised: Linearisation, point: np.ndarray) -> Pointwise:
    """Return what the envelope does for the temperature at a point. Theory, corollary 6a. Collective."""
    system = linearised.system
    body = system.operator.body
    reach = moved_by(system)
    cells, local, _ = locate(body, point, reach)
    depths = np.full(body.count, np.inf)
    depths[cells] = 0.0

    def highest(envelope: Envelope, sign: int) -> float:
        """Bound sign·ω at the point from above, in all the cells that hold it."""
        found = [
            _highest_near(body, cells[i : i + 1], local[i], envelope.edge(sign), point, reach[cells[i]])
            for i in range(len(cells))
        ]
        return largest(body.comm, found) + envelope.shift

    def narrowed(interval: Interval, envelope: Envelope, parts: np.ndarray) -> Interval:
        if math.isinf(envelope.shift):
            return replace(interval, notes=(*interval.notes, envelope.reason))
        omega_size = largest(body.comm, np.abs(linearised.temperature.values))
        omega = Interval(-highest(envelope, -1), highest(envelope, 1), 0.0)
        own = omega.widened(system.noise + PLACE_ALLOWANCE * omega_size).as_temperature(system.transform)
        lower, upper = max(interval.lower, own.lower), min(interval.upper, own.upper)
        notes = tuple(note for note in interval.notes if note == ON_A_SLIT)
        # What the motion adds falls only if the cells at the point are cut.
        by_motion = max(own.full_width - 2 * envelope.shift, 0.0) * np.isfinite(depths) * (reach > 0)
        return Interval(
            lower,
            upper,
            interval.estimate,
            parts * own.full_width + by_motion / max(len(cells), 1),
            notes,
            own.full_width,
        )

    return Pointwise(depths, narrowed)


def _inside(form: Shape, local: np.ndarray) -> np.ndarray:
    """Return a point of a reference shape, for one that may lie just outside it."""
    place = np.clip(local, 0, 1)
    return place / max(place.sum(), 1.0) if form.simplex else place


def point_temperature(problem: HeatProblem, quantity: PointTemperature) -> Question:
    """Return the question of the temperature at a point."""
    system = own_system(problem)
    operator = system.operator
    body = operator.body
    point = np.array(quantity.at)
    if len(point) == 3 and body.dim == 2 and point[2] == 0:
        point = point[:2]
    if len(point) != body.dim:
        raise InputError(f"The point {quantity.at} needs {body.dim} coordinates on this mesh.")
    reach = moved_by(system)
    cells, local, on = locate(body, point, reach)
    moves = anywhere(body.comm, reach[cells])
    on_film = anywhere(body.comm, np.isin(operator.medium.label[cells][on], operator.ambient_tags))
    if body.axisymmetric and point[0] <= tolerance(body):
        point[0] = 0.0
    system.require_fixed()

    def functional(linearised: Linearisation) -> Functional:
        if moves:
            estimate = system.transform.temperature(value_at(body, linearised.temperature, cells, local))
            result: Functional | Interval = Interval.unproved(float(estimate), AT_A_CURVED_FACE)
        else:
            result = at_point(linearised, point)
        found = Functional.settled(result) if isinstance(result, Interval) else result
        cut = found.then(partial(within_limits, linearised.system))
        return replace(cut, pointwise=_by_envelope(linearised, point))

    degree = PSI_DEGREE if on_film else 0
    return Question(system, temperature_unit(problem), functional, is_temperature=True, psi_degree=degree)
