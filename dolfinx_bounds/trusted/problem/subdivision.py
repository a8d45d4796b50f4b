"""The same problem on a refined mesh. Theory, lemma 17."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from functools import cache
from typing import TypeAlias, TypeVar

import basix
import numpy as np

from ...errors import InputError, SolverError
from ..discrete.bernstein import allowance, bernstein
from ..discrete.body import Body
from ..discrete.children import Children, Cuts, children_of, halved
from ..discrete.elements import TABLE_ZERO, lagrange
from ..discrete.halo import Halo
from ..discrete.model import UNTAGGED
from ..discrete.shapes import Shape
from ..discrete.transfer import build
from ..fields.field import Field, Piecewise, piecewise
from ..fields.intervals import EPS
from ..parallel import anywhere
from .faces import NO_FACE, Face
from .heat_problem import HeatProblem, medium_of, problem_of, statement_of
from .true_shape import motion, placed_on_faces
from .valid_cells import require_valid_cells

#: Up to this degree, the table of a child has multiples of GRAIN, and so is rounded to be exact. Theory, lemma 17 (3).
EXACT_DEGREE = 2
GRAIN = 2.0**-15

Name = TypeVar("Name", bound=Hashable)
#: Arrays with a row for each cell.
ByCell: TypeAlias = dict[Hashable, np.ndarray]


def _table(shape: Shape, degree: int, corners: np.ndarray) -> np.ndarray:
    """Return the Lagrange functions of a parent at the nodes of a child, by the child's node and the parent's."""
    element = lagrange(shape, degree)
    if np.array_equal(corners, shape.vertices):
        return np.eye(len(element.nodes))
    table = element.values(shape.hats(element.nodes) @ corners)
    return np.round(table / GRAIN) * GRAIN if degree <= EXACT_DEGREE else table


def _restricted(table: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return nodal values on children from those on their parents. The nodes are the last axis."""
    # Counting from the first value keeps a constant exact.
    first = values[..., :1]
    return first + (values - first) @ table.T


@cache
def _lattice(shape: Shape, degree: int) -> np.ndarray:
    """Return the evenly spaced points that stand for the Lagrange nodes, times the degree."""
    element = basix.create_element(basix.ElementFamily.P, shape.cell, degree, basix.LagrangeVariant.equispaced)
    return np.round(degree * element.points)


def _names(shape: Shape, order: int, corners: np.ndarray) -> np.ndarray:
    """Name each node of a child by the node of twice the order where it would be if all cuts were in the middle."""
    points = 2 * order * shape.hats(_lattice(shape, order) / order) @ halved(corners)  # (nodes, dim)
    return np.abs(points[:, None] - _lattice(shape, 2 * order)).sum(axis=2).argmin(axis=1)


def _placed(table: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Return the nodes of children, by child, node and axis, from those of their parents.

    A node on a facet is counted from a node of that facet, so that a coordinate which is constant there stays exact.
    """
    table = np.where(np.abs(table) < TABLE_ZERO, 0.0, table)
    nearest = nodes[:, table.argmax(axis=1)]  # (children, nodes, dim)
    result = np.zeros(nearest.shape)
    for node in range(nodes.shape[1]):
        result += table[:, node, None] * (nodes[:, None, node] - nearest)
    return nearest + result


def _drift(body: Body) -> np.ndarray:
    """Bound how far the nodes of degree ``body.order`` are from those of the user's body, by cell, node and axis."""
    count = len(lagrange(body.shape, body.order).nodes)
    if body.drift is None:
        return np.zeros((body.count, count, body.dim))
    drift = body.drift[:, :count]
    if body.order < body.geometry.degree:
        # The other nodes are dropped, so the vertices answer for them. Theory, lemma 3 (2).
        return drift + bernstein(body.shape, body.geometry.degree).lebesgue * body.drift.max(axis=1, keepdims=True)
    return drift


def _numbered(halo: Halo, names: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the named nodes without gaps, and return those numbers and the owned points. Collective."""
    used = (halo.reduce(names, 1.0) > 0)[: halo.owned]
    numbers = np.empty(halo.size, dtype=np.int64)
    numbers[: halo.owned] = (halo.comm.exscan(int(used.sum())) or 0) + np.cumsum(used) - 1
    return halo.forward(numbers)[names], points[: halo.owned][used]


def _geometry(
    body: Body, children: Children, groups: list[np.ndarray], faces: Sequence[Face]
) -> tuple[np.ndarray, np.ndarray, ByCell]:
    """Return the cells and points of the refined mesh; and by child, its nodes and their errors. Collective."""
    shape, order = body.shape, body.order
    space = body.space(2 * order)
    count = len(lagrange(shape, order).nodes)
    parent_nodes = body.nodes[:, :count]
    tables = [_table(shape, order, children.corners[group[0]]) for group in groups]

    names = np.empty((len(children.parents), count), dtype=space.dofs.dtype)  # (children, nodes)
    points = np.full((space.halo.size, body.dim), -np.inf)
    for group, table in zip(groups, tables, strict=True):
        parents = children.parents[group]
        names[group] = space.dofs[parents[:, None], _names(shape, order, children.corners[group[0]])]
        np.maximum.at(points, names[group], _placed(table, parent_nodes[parents]))
    points = space.halo.forward(space.halo.gather(points, np.maximum))
    nodes = points[names]  # (children, nodes, dim)

    # The true children have exact nodes, which rounding has moved. Theory, lemma 17 (3).
    parent_drift = _drift(body)
    inherited, own = np.empty((2, *nodes.shape))
    for group, table in zip(groups, tables, strict=True):
        parents = children.parents[group]
        inherited[group] = np.abs(table) @ parent_drift[parents]
        own[group] = body.displacement(table, parent_nodes[parents], nodes[group])
        if order > EXACT_DEGREE and not np.array_equal(table, np.eye(count)):
            both = np.concatenate([parent_nodes[parents], nodes[group]], axis=1)
            variation = np.ptp(both, axis=1) + 2 * parent_drift[parents].max(axis=1)  # (children, dim)
            own[group] += allowance(order) * variation[:, None]
    arrays: ByCell = {"nodes": nodes, "drift": inherited + own}
    if order > 1:
        arrays["tilt"] = _tilt(body, children, own)
    if faces:
        arrays["on_face"] = _sides(shape, children, groups, body.on_face, NO_FACE)
        on_sides = names[:, lagrange(shape, order).on_facets]
        points = placed_on_faces(faces, space.halo, points, on_sides, arrays["on_face"])
        arrays["nodes"] = points[names]
    return *_numbered(space.halo, names, points), arrays


def _tilt(body: Body, children: Children, own: np.ndarray) -> np.ndarray:
    """Bound the slope of the drift along any edge of curved children, given what they add to it. Lemma 17 (4)."""
    shape = body.shape
    # An edge of a simplex may be the difference of two axes.
    along_edges = 2 * body.nodal_slope
    tilt = along_edges * _drift(body).max(axis=1) if body.tilt is None else body.tilt  # (cells, dim)
    starts, ends = shape.edges.T
    steps = children.corners[:, ends] - children.corners[:, starts]  # (children, edges, dim)
    lengths = np.abs(steps).sum(axis=2)
    if shape.simplex:
        lengths = (lengths + np.abs(steps.sum(axis=2))) / 2
    return lengths.max(axis=1)[:, None] * tilt[children.parents] + along_edges * own.max(axis=1)


def _sides(shape: Shape, children: Children, groups: list[np.ndarray], values: np.ndarray, inner: int) -> np.ndarray:
    """Return by child and side the value of the parent's side that it lies in, or ``inner`` if there is none."""
    result = np.full((len(children.parents), len(shape.facets)), inner, dtype=np.int32)
    for group in groups:
        hats = shape.hats(children.corners[group[0]])  # (vertices of the child, vertices of the parent)
        on_facets = hats[:, shape.facets].sum(axis=2) == 1  # (vertices of the child, facets of the parent)
        for facet, parent_facet in np.argwhere(on_facets[shape.facets].all(axis=1)):
            result[group, facet] = values[children.parents[group], parent_facet]
    return result


def _require_same_body(fine: Body, arrays: ByCell) -> None:
    """Refuse children that are not joined as their parents were, or were moved. Theory, lemma 17 (2). Collective."""
    if anywhere(fine.comm, (fine.exterior != (arrays["outer"] > 0)).any() or (fine.nodes != arrays["nodes"]).any()):
        raise SolverError("Refinement made cells that do not fit together.")


def _errors(shape: Shape, leaf: Piecewise) -> np.ndarray:
    """Return the errors of a polynomial on each cell once ``_restricted`` has taken it to that cell's children."""
    rise = np.ptp(leaf.values, axis=1)  # (cells,)
    # Theory, R2.
    of_table = allowance(leaf.degree) * rise
    # Adding the first value back rounds once, unless there is nothing to add it to. Theory, R1.
    of_sum = EPS * np.abs(leaf.values[:, 0])
    # Theory, lemma 3 (2).
    between_nodes = bernstein(shape, max(leaf.degree, 1)).lebesgue
    rounding = between_nodes * (of_table + np.where(rise > 0, of_sum, 0.0))
    return rounding if leaf.errors is None else rounding + leaf.errors


def refine(
    problem: HeatProblem, cuts: Cuts, extras: Mapping[Name, Piecewise]
) -> tuple[HeatProblem, dict[Name, np.ndarray]]:
    """Return the problem on a refined mesh, partitioned anew, and the extra polynomials on it. Collective."""
    medium = medium_of(problem)
    statement = statement_of(problem)
    body = medium.body
    shape = body.shape
    leaves = list(
        dict.fromkeys(node.piecewise for item in statement.fields() for node in item.nodes if node.op == "cell")
    )

    children = children_of(body, cuts)
    groups = children.alike(shape)
    cells, points, arrays = _geometry(body, children, groups, statement.faces)
    arrays["material"] = medium.material[children.parents]
    arrays["label"] = _sides(shape, children, groups, medium.label, UNTAGGED)
    arrays["outer"] = _sides(shape, children, groups, body.exterior, 0)
    for leaf in (*leaves, *extras.values()):
        arrays[leaf] = leaf.values[children.parents]
        for group in groups:
            table = _table(shape, leaf.degree, children.corners[group[0]])
            arrays[leaf][group] = _restricted(table, arrays[leaf][group])
    for i, leaf in enumerate(leaves):
        arrays["errors", i] = _errors(shape, leaf)[children.parents]

    fine_body, arrays = build(body.comm, shape, body.order, cells, points, arrays, body.axisymmetric)
    _require_same_body(fine_body, arrays)
    fine_body.drift = arrays["drift"] if fine_body.drift is None else arrays["drift"] + fine_body.drift
    # A mesh that has become straight has a drift of its own, which the tilt does not hold.
    fine_body.tilt = None if fine_body.affine else arrays.get("tilt")
    fine_body.drawn = body.drawn
    if statement.faces:
        fine_body.on_face = arrays["on_face"]
        try:
            require_valid_cells(fine_body)
            motion(fine_body, statement.faces)
        except InputError as error:
            raise SolverError(f"The new nodes could not be put on the faces of the drawing. {error}") from None
    restricted = {leaf: piecewise(leaf.degree, arrays[leaf], arrays["errors", i]) for i, leaf in enumerate(leaves)}

    # A field that several tags share stays one field.
    @cache
    def on_children(item: Field) -> Field:
        if not item.uses("cell"):
            return item
        return item.replace(lambda node: restricted[node.piecewise] if node.op == "cell" else node)

    fine = problem_of(fine_body, arrays["material"], arrays["label"], statement.with_fields(on_children))
    return fine, {key: arrays[leaf] for key, leaf in extras.items()}
