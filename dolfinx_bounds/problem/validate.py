"""What a problem must satisfy to have a solution. Every refusal is raised on all ranks."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from itertools import permutations

import numpy as np

from ..discrete.body import Body
from ..discrete.elements import lagrange
from ..discrete.model import Medium, facet_sample
from ..discrete.quadrature import Batch, cell_batches, resolve, side_batches
from ..discrete.sample import Sample
from ..discrete.shapes import Shape, bernstein, rule
from ..errors import InputError
from ..parallel import anywhere, first, largest, refuse_where, smallest
from .field import Field
from .statement import Requirement, Statement, absolute_zero


def cells(body: Body) -> None:
    """Refuse cells that are flat, turned inside out in part, or folded over a neighbour."""
    shape, everything = body.shape, np.arange(body.count)
    degree = 0 if body.affine else body.dim * (body.order - 1) if shape.simplex else body.dim * body.order - 1
    points, matrix, _ = bernstein(shape, degree)
    sign = np.sign(Sample(body, everything, bernstein(shape, 0)[0]).determinant[:, 0])
    # Rounding in the coordinates alone could give a flat cell this much volume.
    noise = 1e-14 * np.linalg.norm(body.jacobians, axis=1).prod(axis=1)
    least, left = np.zeros(body.count), everything
    for level in range(1 if body.affine else 4):
        for part in Batch(body, 0, left, level=level).split(len(points)):
            hull = part.sample(points).determinant.reshape(len(part.cells), -1, len(points)) @ matrix.T
            least[part.cells] = (hull * sign[part.cells, None, None]).min(axis=(1, 2))
        left = np.flatnonzero(least <= noise)[:1000]
    message = "The cell at {where} is tangled: it is turned inside out in part. Mend the mesh."
    refuse_where(body.comm, least < -noise, body.centres, message)
    message = "The cell at {where} is degenerate: it has no volume, or none at a corner. Mend the mesh."
    refuse_where(body.comm, least <= noise, body.centres, message)
    turn = (_turns(shape)[np.arange(len(shape.facets)), body.orientation] * sign[:, None]).astype(np.int8)
    message = "The mesh is tangled: two cells lie on the same side of their facet at {where}. Mend the mesh."
    refuse_where(body.comm, (body.across(turn) == turn) & ~body.exterior, body.side_centres, message)


def _turns(shape: Shape) -> np.ndarray:
    """Return, by facet and ranks of its vertices, whether the order of those ranks gives the outward normal."""
    count = len(shape.facet.vertices)
    table = np.zeros((len(shape.facets), 4**count))
    for ranks in permutations(range(count)):
        start = ranks.index(0)
        others = [i for i in np.argsort(ranks)[1:] if count < 4 or i + start != 3]
        corners = shape.vertices[shape.facets]
        frame = np.concatenate([shape.normals[:, None], corners[:, others] - corners[:, start, None]], axis=1)
        table[:, sum(rank * 4**i for i, rank in enumerate(ranks))] = np.sign(np.linalg.det(frame))
    return table


def symmetric(body: Body, where: np.ndarray, matrix: list[list[Field]], name: str) -> list[Field]:
    """Return a conductivity row by row, refusing a matrix that is not symmetric."""
    entries = [entry for row in matrix for entry in row]
    _coordinates(body, entries, f"The conductivity of {name}")
    if len(matrix) == 1:
        return entries
    bad = np.zeros(body.count, dtype=bool)
    for part in Batch(body, 0, np.flatnonzero(where)).split(8):
        at = part.sample(rule(body.shape, 2)[0])
        values = np.array([[at(entry) for entry in row] for row in matrix])
        with np.errstate(invalid="ignore"):
            skew = np.abs(values - values.swapaxes(0, 1)).max(axis=(0, 1))
        bad[part.cells] = (skew > 1e-13 * np.abs(values).max(axis=(0, 1))).any(axis=1)
    refuse_where(body.comm, bad, body.centres, f"The conductivity of {name} is not symmetric near {{where}}.")
    return [matrix[min(i, j)][max(i, j)] for i in range(body.dim) for j in range(body.dim)]


def _coordinates(body: Body, fields: Iterable[Field], what: str, on_boundary: bool = False) -> None:
    for node in (node for item in fields for node in item.nodes):
        if node.op == "x" and node.data >= body.dim:
            raise InputError(f"{what} uses a third coordinate, but the mesh has two.")
        if node.op == "normal" and not on_boundary:
            raise InputError(f"{what} uses the facet normal, which exists only on a boundary.")


def _sampled(batches: list[Batch], item: Field) -> tuple[np.ndarray, np.ndarray]:
    """Return the values of a field at points inside every piece, and those points."""
    values, points = [np.zeros(0)], [np.zeros((0, batches[0].body.dim if batches else 2))]
    for batch in batches:
        at = batch.sample(rule(batch.form, 0 if item.value is not None else 5)[0])
        values.append(at(item).ravel())
        points.append(at.x.reshape(-1, batch.body.dim))
    return np.concatenate(values), np.concatenate(points)


def data(
    medium: Medium, statement: Statement, requirements: list[Requirement], unit_stated: bool
) -> tuple[tuple[float, float], float, tuple[str, ...]]:
    """Refuse unusable data. Return the span of the given temperatures, a floor under any, and assumptions."""
    body, comm = medium.body, medium.body.comm
    _materials(medium, statement)
    zero, lowest, highest, assumptions = absolute_zero(statement.unit), np.inf, -np.inf, []
    radiates = any(surface.extra.value != 0 for surface in statement.surfaces.values())
    named = statement.law is not None and statement.law.in_unit("C") is not statement.law.in_unit("K")
    absolute = radiates or named or unit_stated and (statement.unit == "C" or statement.law is not None)
    for kind, item, tags, what in requirements:
        _coordinates(body, [item], what, on_boundary=True)
        batches = side_batches(body, medium.label, tags)
        if kind == "increasing":
            _increasing(body, batches, item, zero, what)
            assumptions.append(f"{what} increases with T, as it does at the points tested.")
            continue
        if item.value is None:
            batches = resolve(body, batches, lambda part, item=item: part.rough([item]), body.dim - 1, 4)  # type: ignore[misc]
        values, points = _sampled(batches, item)
        refuse_where(comm, ~np.isfinite(values), points, f"{what} is not finite at {{where}}.")
        if kind == "film":
            refuse_where(comm, values < 0, points, f"{what} is negative at {{where}}; it must be 0 or more.")
        if kind == "emissivity":
            refuse_where(comm, (values <= 0) | (values > 1), points, f"{what} is outside (0, 1] at {{where}}.")
        if kind == "temperature":
            message = f"{what} is below absolute zero ({zero:g} {statement.unit}) at {{where}}."
            refuse_where(comm, absolute & (values < zero), points, message)
            lowest, highest = min(lowest, smallest(comm, values)), max(highest, largest(comm, values))
    span = (lowest, highest) if lowest <= highest else (zero + 293.15,) * 2 if absolute else (0.0, 0.0)
    tolerance = 1e-9 * (span[1] - span[0]) + 1e-14 * max(map(abs, span))
    clash, sudden = touching(medium, statement.fixed, tolerance), np.zeros(body.facets.shape, dtype=bool)
    for batch in side_batches(body, medium.label, statement.fixed):
        sudden[batch.cells, batch.facet] = batch.steps(statement.fixed[batch.tag])[:, 0] > 1e3 * tolerance
    message = "The prescribed temperature jumps near {where}. The heat flow across a jump is infinite; smooth it."
    refuse_where(comm, sudden, body.side_centres, message)
    if clash is not None:
        names = " and ".join(dict.fromkeys(statement.boundaries.name_of_tag(tag) for tag in clash[0]))
        raise InputError(
            f"Two different prescribed temperatures touch at {clash[1]}, on {names}. The heat flow across such a "
            "jump is infinite. Separate them by an insulated gap, or give one a surface resistance."
        )
    return span, min(zero if absolute else absolute_zero("C"), span[0]), tuple(assumptions)


def _materials(medium: Medium, statement: Statement) -> None:
    body, comm = medium.body, medium.body.comm
    failed = ~(medium.least > 0)
    if anywhere(comm, failed):
        for tag, k in medium.conductivity.items():
            what = f"The conductivity of {statement.materials.name_of_tag(tag)}".replace(
                "untagged material", "the body"
            )
            batches = cell_batches(body, np.where(failed, medium.material, tag + 1), [tag])
            samples = [_sampled(batches, entry) for entry in k.entries]
            values, points = np.array([s[0] for s in samples]).T, samples[0][1]
            refuse_where(comm, ~np.isfinite(values).all(axis=1), points, f"{what} is not finite at {{where}}.")
            least = np.linalg.eigvalsh(values.reshape(-1, k.size, k.size))[:, 0]
            refuse_where(comm, least <= 0, points, f"{what} is not positive definite at {{where}}.")
            message = f"{what} cannot be proved finite and positive definite on the whole cell at {{where}}."
            refuse_where(comm, failed & (medium.material == tag), body.centres, message)
    for tag, item in statement.source.items():
        what = f"The source of {statement.materials.name_of_tag(tag)}".replace("untagged material", "the body")
        _coordinates(body, [item], what)
        bad = np.zeros(body.count, dtype=bool)
        if item.value is None or not np.isfinite(item.value):
            for part in Batch(body, tag, np.flatnonzero(medium.material == tag)).split(8):
                bad[part.cells] = ~np.isfinite(part.sample(rule(body.shape, 2)[0])(item)).all(axis=1)
            refuse_where(comm, bad, body.centres, f"{what} is not finite near {{where}}.")


def _increasing(body: Body, batches: list[Batch], law: Field, zero: float, what: str) -> None:
    temperatures = zero + np.append(0.0, np.geomspace(0.1, 5000.0, 160))
    samples = [batch.sample(rule(batch.form, 1)[0]) for batch in batches]
    laws = [law.at_temperature(temperature) for temperature in temperatures]
    values = np.array([np.concatenate([np.zeros(0), *(at(item).ravel() for at in samples)]) for item in laws])
    bad = smallest(body.comm, temperatures[~np.isfinite(values).all(axis=1)])
    if np.isfinite(bad):
        raise InputError(f"{what} is not finite at T = {bad:g}. It must be defined from absolute zero up.")
    bad = smallest(body.comm, temperatures[1:][(np.diff(values, axis=0) < -1e-12 * np.abs(values[1:])).any(axis=1)])
    if np.isfinite(bad):
        raise InputError(f"{what} must increase with T, but falls near T = {bad:g}.")


def touching(medium: Medium, fixed: Mapping[int, Field], tolerance: float) -> tuple[list[int], str] | None:
    """Return the tags and the place where two prescribed temperatures differ at one point, if any do."""
    body = medium.body
    degree = 1 if all(item.value is not None for item in fixed.values()) else 3
    dofs, halo = (body.vertices, body.vertex_halo) if degree == 1 else (body.space(3).dofs, body.space(3).halo)
    element, found = lagrange(body.shape, degree), [np.zeros((0, 3 + body.dim))]
    for batch in side_batches(body, medium.label, fixed):
        nodes = element.on_facets[batch.facet]
        at = facet_sample(batch, element.nodes[nodes])
        columns = [dofs[batch.cells[:, None], nodes], at(fixed[batch.tag]), np.full(at.shape, batch.tag)]
        found.append(np.concatenate([np.stack(columns, axis=2), at.x], axis=2).reshape(-1, 3 + body.dim))
    table = np.concatenate(found)
    index, values, tags, points = table[:, 0].astype(int), table[:, 1], table[:, 2], table[:, 3:]
    refuse_where(body.comm, ~np.isfinite(values), points, "The prescribed temperature is not finite at {where}.")
    excess = halo.reduce(index, values, np.maximum, -np.inf)[index] - values
    involved = [halo.reduce(index, tags, *how)[index] for how in ((np.minimum, np.inf), (np.maximum, -np.inf))]
    clash = None
    for i in np.flatnonzero(excess > tolerance)[:1]:
        clash = [int(tag[i]) for tag in involved], "(" + ", ".join(f"{c:.6g}" for c in points[i]) + ")"
    return first(body.comm, clash)
