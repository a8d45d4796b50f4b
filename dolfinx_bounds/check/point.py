"""The temperature at a point, by the mean-value property.

If the body looks from the point like a cone, with flat faces and interfaces through it and a constant
conductivity in each part, then a radial weight has no flux across any of them. Green's formula gives

    (∫kφ)·ω(point) = ∫kφω dV + ∫qΓ dV − ∫sΓ dA.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..discrete.elements import lagrange
from ..discrete.model import Load
from ..discrete.nearby import distances, isotropic_frame, locate, plane_normals, side_hulls, tolerance
from ..discrete.quadrature import Batch, cell_batches, resolve, side_batches
from ..discrete.sample import Sample
from ..discrete.sources import integral, source_of
from ..errors import InputError
from ..parallel import anywhere, first, largest, smallest, total
from ..problem.enclosure import times
from ..problem.field import ZERO, Field, coordinate, piecewise
from ..problem.heat_problem import HeatProblem
from ..problem.quantities import PointTemperature
from .bracket import Bracket
from .kernel import Kernel, ratio
from .means import divided, temperature_unit
from .question import Evidence, Functional, Outcome, Question, Tangent
from .system import System, own_system
from .witness import Pair


@dataclass(frozen=True)
class Ball:
    """The largest ball about a point in which the body is a cone.

    Attributes:
        point: The centre.
        cells: The owned cells that hold it.
        size: The largest extent of any such cell.
        frame: The map to coordinates in which the material is isotropic and the ball is round.
        conductivity: Of each cell, in those coordinates.
        radius: The radius; zero if there is no such ball.
        faces: The tags of the faces through the centre.
        distinct: Whether no two of those tags share a plane.
    """

    point: np.ndarray
    cells: np.ndarray
    size: float
    frame: np.ndarray
    conductivity: np.ndarray
    radius: float
    faces: tuple[int, ...]
    distinct: bool


def _same_source(system: System) -> list[list[int]]:
    """Return the materials' tags, grouped by their source."""
    groups: dict[object, list[int]] = {}
    for tag in system.operator.medium.conductivity:
        source = system.load.source.get(tag, ZERO)
        groups.setdefault(source if source.value is None else source.value, []).append(tag)
    return list(groups.values())


def find_ball(system: System, point: np.ndarray, cells: np.ndarray, on: np.ndarray) -> Ball:
    """Return the ball about a point, given the cells that hold it and the sides it lies on."""
    medium = system.operator.medium
    body, comm = medium.body, medium.body.comm
    frame, k = isotropic_frame(medium, cells)
    state = np.column_stack([np.nan_to_num(k, nan=-1.0), np.zeros(body.count)])
    for number, tags in enumerate(_same_source(system)):
        state[np.isin(medium.material, tags), 1] = number
    state = np.repeat(state[:, None], body.facets.shape[1], axis=1)
    walls = (body.exterior | (body.across(state) != state).any(axis=2)) & ~body.on_axis
    wall_cells, wall_facets = np.nonzero(walls)
    hulls = (side_hulls(body, wall_cells, wall_facets) - point) @ frame.T
    normals, near = plane_normals(hulls), tolerance(body) * np.linalg.norm(frame, 2)
    flat = np.abs(np.einsum("cnd,cd->cn", hulls, normals)).max(axis=1) <= near
    if body.axisymmetric and point[0] > 0:
        flat &= np.abs(hulls[..., 1]).max(axis=1) <= near
    flat &= ~system.operator.held[walls]
    # A face is part of the cone if it carries on, with the same condition, one that meets the point.
    touches = np.zeros(walls.shape, dtype=bool)
    touches[cells] = on
    labels = np.where(body.exterior[walls], medium.label[walls], np.inf)
    meeting = np.concatenate(comm.allgather(np.column_stack([labels, normals])[flat & touches[walls]]))
    same_plane = np.abs(np.abs(normals @ meeting[:, 1:].T) - 1) < 1e-9
    regular = flat & (same_plane & (labels[:, None] == meeting[:, 0])).any(axis=1)
    radius = min(smallest(comm, distances(hulls[~regular])), body.extent)
    if anywhere(comm, np.isnan(k[cells])) or radius <= 10 * near:
        radius = 0.0
    outer = meeting[np.isfinite(meeting[:, 0])]
    shared = (np.abs(np.abs(outer[:, 1:] @ outer[:, 1:].T) - 1) < 1e-9) & (outer[:, :1] != outer[:, 0])
    size = largest(comm, np.ptp(body.nodes[cells] @ frame.T, axis=1))
    faces = tuple(int(tag) for tag in np.unique(outer[:, 0]))
    return Ball(point, cells, size, frame, k, radius * (1 - 1e-9), faces, not shared.any())


class _Formula:
    """The mean-value formula on one ball. Its methods are collective.

    Γ is cut off in a core that quadrature can still resolve, and what the core holds is bounded apart.
    """

    def __init__(self, tangent: Tangent, ball: Ball) -> None:
        self.tangent, self.ball, self.medium = tangent, ball, tangent.operator.medium
        self.body = body = self.medium.body
        self.dim = 3 if body.axisymmetric else body.dim
        moved = [coordinate(i) - float(ball.point[i]) for i in range(body.dim)]
        self.offsets = tuple(sum((x * float(w) for x, w in zip(moved, row, strict=True)), ZERO) for row in ball.frame)
        #: The radius of the core in the cells, and on the faces.
        self.cores = [min(ball.size / n, ball.radius / 2) for n in ((32, 256) if body.dim == 2 else (4, 8))]
        self.bump = self.kernel(None)
        self.cooled = [tag for tag in ball.faces if tag in tangent.operator.film]
        weight = piecewise(0, np.nan_to_num(ball.conductivity)[:, None]) * self.bump
        self.adjoint = Load(
            source=dict.fromkeys(self.medium.conductivity, weight),
            ambient=dict.fromkeys(self.cooled, -self.kernel(self.cores[1])),
        )

    def kernel(self, core: float | None) -> Field:
        ring = float(self.ball.point[0]) if self.body.axisymmetric else 0.0
        return Field("special", self.offsets, Kernel(self.dim, self.ball.radius, core, ring))

    def within(self, tags: Sequence[int], on_face: bool, reach: float) -> list[Batch]:
        """Return the cells or sides with these tags that may come within reach of the point."""
        find, tagged = (side_batches, self.medium.label) if on_face else (cell_batches, self.medium.material)
        found = []
        for batch in find(self.body, tagged, tags):
            squares = [sum(part.enclose(x).least[:, 0] ** 2 for x in self.offsets) for part in batch.split(4)]
            if (near := np.concatenate(squares) <= reach**2).any():
                found.append(replace(batch, cells=batch.cells[near]))
        return found

    def over(self, tags: Sequence[int], on_face: bool, item: Field) -> tuple[float, float]:
        """Return the integral of a field that vanishes outside the ball, and its error."""
        batches = self.within(tags, on_face, self.ball.radius)
        batches = resolve(self.body, batches, lambda batch: batch.rough([item]), self.body.dim - on_face)
        return integral(self.body, batches, dict.fromkeys(tags, item))[:2]

    def heating(self, tags: Sequence[int], on_face: bool, item: Field) -> np.ndarray:
        """Return what a source or a face adds beyond B: a value, its error, and the core's reach down and up.

        The tags must make up a cone, over which the integral of Γ is a known multiple of that of φ.
        """
        system, ball, comm = self.tangent.system, self.ball, self.body.comm
        assert system.statement is not None
        core, factor = self.cores[on_face], ratio(self.dim, on_face)
        is_cone, cooled = ball.distinct or not on_face, on_face and tags[0] in self.cooled
        ends = [item, item]
        if cooled:
            loss = system.statement.surfaces[tags[0]].loss
            ends = [-(loss.at_temperature(t) if math.isfinite(t) else ZERO + t) for t in system.limits[::-1]]
        inner = self.within(tags, on_face, core)
        lo = smallest(comm, [batch.enclose(ends[0]).lo.min() for batch in inner])
        hi = largest(comm, [batch.enclose(ends[1]).hi.max() for batch in inner])
        size, size_error = self.over(tags if is_cone else ball.faces, on_face, self.bump)
        middle = (lo + hi) / 2 if is_cone and not cooled and math.isfinite(hi - lo) else 0.0
        value, error = factor * ball.radius**2 * np.array([middle * size, abs(middle) * size_error])
        if not cooled and item.value != middle:
            value, error = np.add((value, error), self.over(tags, on_face, (item - middle) * self.kernel(core)))
        held = factor * core * (ball.radius if on_face else core) * (size + size_error)
        return np.array([value, error, *times(held, np.maximum([middle - lo, hi - middle], 0.0))])

    def outcome(self, found: Bracket, adjoint: Pair) -> Outcome:
        """Return the interval for ω(point) less the bracket's level."""
        load, comm = self.tangent.load, self.body.comm
        weight = source_of(self.medium, self.adjoint, max(adjoint.flux.degree - 1, self.tangent.temperature.degree))
        assert weight is not None
        mass = total(comm, weight.moments[:, 0]) * math.sqrt(self.body.shape.volume)
        mass_error = total(comm, weight.slack) + 1e-14 * mass
        added = np.zeros(4)
        for tags in _same_source(self.tangent.system):
            if (source := load.source.get(tags[0], ZERO)).value != 0:
                added += self.heating(tags, False, source)
        for tag in self.ball.faces:
            if tag in self.cooled or load.flux.get(tag, ZERO).value != 0:
                added += self.heating([tag], True, load.flux.get(tag, ZERO))
        centre, radius = found.centre + added[0], found.radius + added[1]
        outcome = Outcome(centre - radius - added[2], centre + radius + added[3], centre, False)
        if np.isinf(added[2:]).any():
            reason = (
                "The point lies on a face that exchanges heat, and no a priori bound was found for the "
                "temperature of that face."
            )
            return divided(replace(outcome, notes=(reason,)), mass, mass_error)
        shares = found.shares.copy()
        shares[self.ball.cells] += (added[1:] @ [2, 1, 1]) / total(comm, len(self.ball.cells))
        return divided(replace(outcome, shares=shares), mass, mass_error)


def point_functional(tangent: Tangent, point: np.ndarray, least_radius: float = 0.0) -> Functional:
    """Return the functional for the temperature at a point.

    It has no adjoint if the temperature is prescribed there, or if no ball fits whose radius is at least
    ``least_radius`` times the size of the cells.
    """
    system, operator = tangent.system, tangent.operator
    body, transform = operator.body, system.transform
    assert system.statement is not None
    cells, local, on = locate(body, point)
    v, level, given = tangent.temperature, -math.inf, None
    if len(cells):
        level = float(np.einsum("cn,cn->c", lagrange(body.shape, v.degree).values(local), v.values[cells]).max())
    level = largest(body.comm, level)
    for i, facet in np.argwhere(on & operator.held[cells])[:1]:
        at = Sample(body, cells[i : i + 1], np.clip(local[i : i + 1], 0, 1))
        item = system.statement.fixed[operator.medium.label[cells[i], facet]]
        given = None if item.uses("normal") else float(at(item)[0, 0])
    given, spread = first(body.comm, given), largest(body.comm, np.abs(v.values))
    if given is not None:
        # The point may be off the face by the tolerance of ``locate``.
        pad = 1e-10 * float(np.ptp(transform.temperature(np.array([-spread, spread]))))
        return Functional.settled(Outcome(given, given, given).mapped(lambda x: x, pad))
    ball = find_ball(system, point, cells, on)
    if ball.radius <= least_radius * ball.size:
        reason = (
            "The mean-value formula does not reach this point: the conductivity varies there or is anisotropic in "
            "unlike ways, or the point lies on a face or an interface that is not flat."
        )
        return Functional.settled(Outcome.unproved(float(transform.temperature(level)), reason))
    formula = _Formula(tangent, ball)

    def conclude(found: Bracket, evidence: Evidence) -> Outcome:
        assert evidence.adjoint is not None
        outcome = formula.outcome(found, evidence.adjoint)
        return outcome.mapped(lambda x: x + level, system.noise + 1e-10 * spread).mapped(transform.temperature)

    return Functional(formula.adjoint, conclude, level=level)


def point_temperature(problem: HeatProblem, quantity: PointTemperature) -> Question:
    """Return the question of the temperature at a point."""
    system, point = own_system(problem), np.array(quantity.at)
    body = system.operator.body
    if len(point) == 3 and body.dim == 2 and point[2] == 0:
        point = point[:2]
    if len(point) != body.dim:
        raise InputError(f"The point {quantity.at} needs {body.dim} coordinates on this mesh.")
    cells, _, on = locate(body, point)
    cooled = anywhere(body.comm, np.isin(system.operator.medium.label[cells][on], list(system.operator.film)))
    if body.axisymmetric and point[0] <= tolerance(body):
        point[0] = 0.0
    system.require_fixed()
    return Question(
        system, temperature_unit(problem), lambda tangent: point_functional(tangent, point), True, 4 * cooled
    )
