"""What lies at a point and how far the rest is from it."""

from __future__ import annotations

import itertools

import numpy as np

from ...errors import InputError
from ..fields.intervals import EPS, TINY, Numbers
from ..parallel import anywhere
from .batches import Batch, cell_batches
from .bernstein import bernstein
from .body import Body
from .coefficient import Coefficient, matrices
from .elements import TABLE_ZERO
from .medium import Medium
from .shapes import Shape
from .shapes import shape as shape_of

# The first three are tolerances by which an input counts as exact. See docs/guarantee.md.

#: A conductivity counts as isotropic, and as one number on a cell, if it is this near to that.
ISOTROPY = 1e-13
#: A point counts as lying on a cell or a plane if it is this near, relative to the body's size,
NEAR = 1e-11
#: plus this part of the coordinates.
NEAR_BY_COORDINATES = 1e-15
#: The steps of Newton's method that find a point in a cell, and how far outside the reference cell they may lead.
#: They only steer, since the distance that is left is checked.
AFFINE_STEPS = 2
CURVED_STEPS = 30
OVERSHOOT = 0.5
#: A cell's conductivity takes about as much memory as so many points. It only steers.
POINTS_PER_MATRIX = 4


def tolerance(body: Body) -> float:
    """Return the distance within which a point counts as lying on a cell or a plane."""
    return NEAR * body.extent + NEAR_BY_COORDINATES * float(np.abs([body.low, body.high]).max())


def side_planes(body: Body) -> tuple[np.ndarray, np.ndarray]:
    """Return a corner of each side and the outward normal of its corners' plane, both as (cells, facets, dim)."""
    corners = body.corners[:, body.shape.facets]  # (cells, facets, vertices of a facet, dim)
    along = corners[:, :, 1] - corners[:, :, 0]
    normals = along[..., ::-1] * [1, -1] if body.dim == 2 else np.cross(along, corners[:, :, 2] - corners[:, :, 0])
    outward = np.einsum("cfi,cfi->cf", normals, corners[:, :, 0] - body.corners.mean(axis=1)[:, None])
    return corners[:, :, 0], normals * (np.sign(outward) / np.linalg.norm(normals, axis=2))[..., None]


def flat_sides(body: Body) -> np.ndarray:
    """Return which sides count as lying in that plane."""
    corners, normals = side_planes(body)
    bulges = np.einsum("cfni,cfi->cfn", body.nodes[:, body.geometry.on_facets] - corners[:, :, None], normals)
    return (np.abs(bulges) <= tolerance(body)).all(axis=2)


def _in_cells(body: Body, cells: np.ndarray, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Find a point in each of some cells by Newton's method.

    Returns:
        Its reference coordinates, by cell and axis; the distance by which the last step but one missed it; and how
        far it lies beyond each side, by cell and side.
    """
    shape = body.shape
    local = np.tile(shape.centre, (len(cells), 1))
    if not len(cells):
        return local, np.zeros(0), np.zeros((0, len(shape.facets)))
    nodes = body.nodes[cells] - point  # (cells, nodes, dim)
    for _ in range(AFFINE_STEPS if body.affine else CURVED_STEPS):
        miss = np.einsum("cn,cnd->cd", body.geometry.values(local), nodes)
        jacobian = np.einsum("nci,cnd->cdi", body.geometry.gradients(local), nodes - nodes[:, :1])
        inverse = np.linalg.pinv(jacobian)
        local = np.clip(local - np.einsum("cid,cd->ci", inverse, miss), -OVERSHOOT, 1 + OVERSHOOT)
    beyond = np.einsum("cfi,fi->cf", local[:, None] - shape.vertices[shape.facets[:, 0]], shape.normals)
    beyond /= np.linalg.norm(shape.normals @ inverse, axis=2)
    return local, np.linalg.norm(miss, axis=1), beyond


def locate(body: Body, point: np.ndarray, reach: Numbers = 0.0) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the owned cells that hold a point, its reference coordinates there, and the sides it lies on.

    With a reach for each cell, those count too that it misses by no more.
    """
    near = np.broadcast_to(tolerance(body) + reach, body.count)[:, None]
    hull = body.nodes if body.order == 1 else body.geometry.to_bernstein.T @ body.nodes  # (cells, points, dim)
    in_box = (hull.min(axis=1) <= point + near) & (hull.max(axis=1) >= point - near)  # (cells, dim)
    cells = np.flatnonzero(in_box.all(axis=1))
    local, miss, beyond = _in_cells(body, cells, point)
    inside = (beyond <= near[cells]).all(axis=1) & (miss <= near[cells, 0])
    on = beyond >= -near[cells]
    if not anywhere(body.comm, inside):
        place = ", ".join(f"{c:.9g}" for c in point)
        box = " × ".join(f"[{lo:.6g}, {hi:.6g}]" for lo, hi in zip(body.low, body.high, strict=True))
        raise InputError(f"The point ({place}) lies outside the body, which spans {box} m.")
    return cells[inside], local[inside], on[inside]


def _hulls(body: Body, form: Shape, vertices: np.ndarray, cells: np.ndarray, local: np.ndarray) -> np.ndarray:
    """Return the Bernstein coefficients of x on one facet or edge of each cell, by cell, function and axis.

    Their convex hull holds it. Theory, lemma 3.

    Args:
        body: The body.
        form: The shape of the facets or edges.
        vertices: The vertices of each in the reference cell.
        cells: Owned cells.
        local: Which one is meant in each.
    """
    basis = bernstein(form, body.order)
    places = form.hats(basis.points) @ body.shape.vertices[vertices]  # (facets or edges, points, dim)
    tables = np.array([basis.from_values.T @ body.geometry.values(points) for points in places])
    tables = np.where(np.abs(tables) < TABLE_ZERO, 0.0, tables)  # (facets or edges, functions, nodes)
    return tables[local] @ body.nodes[cells]


def side_hulls(body: Body, cells: np.ndarray, facets: np.ndarray) -> np.ndarray:
    """Return, for each of these sides, points whose convex hull holds it."""
    return _hulls(body, body.shape.facet, body.shape.facets, cells, facets)


def edge_hulls(body: Body, cells: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return, for one edge of each of these cells, points whose convex hull holds it."""
    return _hulls(body, shape_of("interval"), body.shape.edges, cells, edges)


def plane_normals(hulls: np.ndarray) -> np.ndarray:
    """Return the unit normal of the plane that fits each set of points best."""
    _, _, axes = np.linalg.svd(hulls - hulls.mean(axis=1, keepdims=True))  # (hulls, axes by falling spread, dim)
    return axes[:, -1]


def distances(hulls: np.ndarray) -> np.ndarray:
    """Return a lower bound on the distance of each convex hull from the origin, exact for a flat side.

    ``hulls`` is by hull, point and axis. Any direction gives a bound (theory, lemma 14d). The best is the normal, or
    points to the nearest point of an edge.
    """
    normals = plane_normals(hulls)
    directions = [normals, -normals]  # each (hulls, dim)
    for i, j in itertools.combinations(range(hulls.shape[1]), 2):
        start = hulls[:, i]
        along = hulls[:, j] - start
        part = np.clip(-(start * along).sum(axis=1) / np.maximum((along * along).sum(axis=1), TINY), 0, 1)
        directions.append(start + part[:, None] * along)
    best = np.zeros(len(hulls))
    for direction in directions:
        length = np.maximum(np.linalg.norm(direction, axis=1), TINY)
        best = np.maximum(best, np.einsum("cnd,cd->cn", hulls, direction).min(axis=1) / length)
    return best


def _scalars(part: Batch, k: Coefficient, frame: np.ndarray) -> np.ndarray:
    """Return, by cell, the scalar that a conductivity counts as in a frame; NaN if there is none."""
    identity = np.eye(len(frame))
    with np.errstate(all="ignore"):
        ranges = [part.enclosure.range(entry) for entry in k.entries]
    given = matrices([entry.lo for entry in ranges])  # (cells, rows, columns)
    widths = matrices([entry.width for entry in ranges])
    if k.size == 1:
        given = given * identity
        widths = widths * identity
    values = frame @ given @ frame.T
    # With the rounding of those two products. Theory, R1.
    errors = np.abs(frame) @ (widths + 4 * EPS * np.abs(given)) @ np.abs(frame).T
    scalar = values[:, 0, 0]
    misfit = (np.abs(values - scalar[:, None, None] * identity) + errors).max(axis=(1, 2))
    return np.where(misfit <= ISOTROPY * scalar, scalar, np.nan)


def isotropic_frame(medium: Medium, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a matrix W of determinant 1, and the conductivity of each cell in the coordinates Wx.

    W makes the material of the given cells isotropic, if it can. The conductivity is NaN in a cell
    where it is then not one constant scalar. Collective.
    """
    body = medium.body
    tags = body.distinct(medium.material[cells])
    matrix = medium.conductivity[tags[0]].constant
    frame = np.eye(body.dim)
    if matrix is not None and len(matrix) > 1 and not body.axisymmetric:
        frame = np.linalg.inv(np.linalg.cholesky(matrix))
        frame /= np.linalg.det(frame) ** (1 / body.dim)
    result = np.full(body.count, np.nan)
    for batch in cell_batches(body, medium.material, medium.conductivity):
        k = medium.conductivity[batch.tag]
        if k.cellwise:
            for part in batch.split(POINTS_PER_MATRIX):
                result[part.cells] = _scalars(part, k, frame)
    return frame, result
