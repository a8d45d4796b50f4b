"""The temperature at a point, by the mean-value property.

If the body looks from the point like a cone, with flat faces and interfaces through it and a constant
conductivity in each part, then a radial weight has no flux across any of them. Green's formula gives

    (∫kφ)·ω(point) = ∫kφω dV + ∫qΓ dV − ∫sΓ dA.
"""

from __future__ import annotations

import math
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


def find_ball(system: System, point: np.ndarray, cells: np.ndarray, on: np.ndarray) -> Ball:
    """Return the ball about a point, given the cells that hold it and the sides it lies on."""
    medium, sources = system.operator.medium, system.load.source
    body, comm = medium.body, medium.body.comm
    frame, k = isotropic_frame(medium, cells)
    kinds = [sources.get(tag, ZERO) for tag in medium.conductivity]
    kinds = [item if item.value is None else item.value for item in kinds]  # type: ignore[misc]
    numbers = dict(zip(medium.conductivity, map(kinds.index, kinds), strict=True))
    tags, index = np.unique(medium.material, return_inverse=True)
    state = np.column_stack(
        [np.nan_to_num(k, nan=-1.0), np.array([numbers[tag] for tag in tags], dtype=float)[index]]
    )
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


def _cone_functional(tangent: Tangent, ball: Ball, level: float) -> Functional:
    """Return the functional for ω(point) − level."""
    system, operator, load = tangent.system, tangent.operator, tangent.load
    medium, body, comm = operator.medium, operator.body, operator.body.comm
    dim, radius = 3 if body.axisymmetric else body.dim, ball.radius
    offsets = [coordinate(i) - float(ball.point[i]) for i in range(body.dim)]
    offsets = [sum((x * float(w) for x, w in zip(offsets, row, strict=True)), ZERO) for row in ball.frame]
    ring = float(ball.point[0]) if body.axisymmetric else 0.0

    def kernel(core: float | None) -> Field:
        return Field("special", tuple(offsets), Kernel(dim, radius, core, ring))

    # Γ is cut off in a core that the quadrature can still resolve; what the core holds is bounded apart.
    cores = [min(ball.size / part, radius / 2) for part in ((32, 256) if body.dim == 2 else (4, 8))]
    bump, k = kernel(None), piecewise(0, np.nan_to_num(ball.conductivity)[:, None])
    cooled = [tag for tag in ball.faces if tag in operator.film]
    adjoint = Load(
        source=dict.fromkeys(medium.conductivity, k * bump), ambient=dict.fromkeys(cooled, -kernel(cores[1]))
    )

    def near(batches: list[Batch], core: float) -> list[Batch]:
        found = []
        for batch in batches:
            gap = np.concatenate(
                [np.sqrt(sum(part.enclose(x).least[:, 0] ** 2 for x in offsets)) for part in batch.split(4)]
            )
            found += [replace(batch, cells=batch.cells[gap <= core])] * bool((gap <= core).any())
        return found

    def extremes(batches: list[Batch], item: Field, *temperature: float) -> tuple[float, float]:
        fields = [item.at_temperature(t) if math.isfinite(t) else ZERO + t for t in temperature] or [item]
        lo = smallest(comm, [batch.enclose(fields[0]).lo.min() for batch in batches])
        return lo, largest(comm, [batch.enclose(fields[-1]).hi.max() for batch in batches])

    def over(tag: int, item: Field, on_face: bool) -> tuple[float, float]:
        batches = (
            side_batches(body, medium.label, [tag]) if on_face else cell_batches(body, medium.material, [tag])
        )
        batches = resolve(body, near(batches, radius), lambda batch: batch.rough([item]), body.dim - on_face)
        return integral(body, batches, {tag: item})[:2]

    def conclude(found: Bracket, evidence: Evidence) -> Outcome:
        assert system.statement is not None and evidence.adjoint is not None
        degree = max(evidence.adjoint.flux.degree - 1, tangent.temperature.degree)
        weight = source_of(medium, adjoint, degree)
        assert weight is not None
        mass, mass_error = (
            total(comm, weight.moments[:, 0]) * math.sqrt(body.shape.volume),
            total(comm, weight.slack),
        )
        # B holds ∫kφv with the same moments, so their error is paid there for v and here for the level.
        centre, radius_ = (
            found.centre - level * mass,
            found.radius + abs(level) * mass_error + 1e-14 * abs(level * mass),
        )
        below = above = 0.0
        parts = [(tag, item, False) for tag, item in load.source.items() if item.value != 0]
        parts += [
            (tag, load.flux.get(tag, ZERO), True)
            for tag in ball.faces
            if tag in cooled or load.flux.get(tag, ZERO).value != 0
        ]
        for tag, item, on_face in parts:
            core, factor = cores[on_face], ratio(dim, on_face)
            inner = near(
                side_batches(body, medium.label, [tag])
                if on_face
                else cell_batches(body, medium.material, [tag]),
                core,
            )
            volume, volume_error = over(tag, bump, on_face)
            if on_face and tag in cooled:
                lo, hi = (
                    -end for end in extremes(inner, system.statement.surfaces[tag].loss, *system.limits)[::-1]
                )
            else:
                lo, hi = extremes(inner, item)
                middle = (lo + hi) / 2 if math.isfinite(hi - lo) and (ball.distinct or not on_face) else 0.0
                if item.value != middle:
                    value, error = over(tag, (item - middle) * kernel(core), on_face)
                    centre, radius_ = centre + value, radius_ + error
                centre += factor * radius**2 * middle * volume
                radius_ += factor * radius**2 * abs(middle) * volume_error
                lo, hi = lo - middle, hi - middle
            if lo <= hi:
                held = factor * core * (radius if on_face else core) * (volume + volume_error)
                # Where tags share a plane, the core's share of each is unknown.
                held = (
                    held
                    if ball.distinct or not on_face
                    else held / (volume + volume_error) * sum(sum(over(t, bump, True)) for t in ball.faces)
                )
                below, above = (
                    below + float(times(held, max(-lo, 0.0))),
                    above + float(times(held, max(hi, 0.0))),
                )
        shares = found.shares + weight.slack * abs(level)
        rest = radius_ - found.radius + sum(x for x in (below, above) if math.isfinite(x))
        shares[ball.cells] += rest / total(comm, len(ball.cells))
        notes = ()
        if math.isinf(below + above):
            notes = (
                "The point lies on a face that exchanges heat, and no bound is known for the temperature all over that face.",
            )  # type: ignore[assignment]
        outcome = Outcome(
            centre - radius_ - below,
            centre + radius_ + above,
            centre,
            False,
            None if notes else shares,
            notes,
        )
        return divided(outcome, mass, mass_error)

    return Functional(adjoint, conclude)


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
        level = float(
            np.einsum("cn,cn->c", lagrange(body.shape, v.degree).values(local), v.values[cells]).max()
        )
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
    cone = _cone_functional(tangent, ball, level)

    def conclude(found: Bracket, evidence: Evidence) -> Outcome:
        outcome = cone.conclude(found, evidence).mapped(lambda x: x + level, system.noise + 1e-10 * spread)
        return outcome.mapped(transform.temperature)

    return replace(cone, conclude=conclude)


def point_temperature(problem: HeatProblem, quantity: PointTemperature) -> Question:
    """Return the question of the temperature at a point."""
    system, point = own_system(problem), np.array(quantity.at)
    body = system.operator.body
    if len(point) == 3 and body.dim == 2 and point[2] == 0:
        point = point[:2]
    if len(point) != body.dim:
        raise InputError(f"The point {quantity.at} needs {body.dim} coordinates on this mesh.")
    locate(body, point)
    if body.axisymmetric and point[0] <= tolerance(body):
        point[0] = 0.0
    system.require_fixed()
    return Question(system, temperature_unit(problem), lambda tangent: point_functional(tangent, point), True)
