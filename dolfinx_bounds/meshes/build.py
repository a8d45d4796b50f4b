"""Build a distributed DOLFINx mesh, with its groups, from arrays that rank 0 holds."""

from __future__ import annotations

import basix.ufl
import dolfinx
import numpy as np
import ufl

from ..trusted import compat
from ..trusted.aliases import Comm
from ..trusted.discrete.model import UNTAGGED
from ..trusted.parallel import together
from ..trusted.problem.groups import Key, NamedMesh
from .body import CheckedMesh, Members


def from_arrays(
    comm: Comm,
    points: np.ndarray | None,
    cells: np.ndarray | None,
    cell_type: str | None,
    order: int = 1,
    cell_values: np.ndarray | None = None,
    facet_values: np.ndarray | None = None,
) -> NamedMesh:
    """Distribute a mesh without ghost cells. Only the arguments of rank 0 count, and none is checked.

    Args:
        comm: The communicator.
        points: The nodes' coordinates. Cells must use every node.
        cells: The nodes of each cell, in DOLFINx's order.
        cell_type: DOLFINx's name of the cells, such as ``"tetrahedron"``.
        order: The order of their geometry.
        cell_values: The tag of each cell, or ``UNTAGGED``.
        facet_values: The same for each facet of each cell, in Basix's order.
    """
    widths = None if points is None or cells is None else (points.shape[1], cells.shape[1])
    cell_type, order, (gdim, width) = comm.bcast((cell_type, order, widths), root=0)
    if comm.rank != 0:
        points, cells = np.empty((0, gdim)), np.empty((0, width))
    domain = ufl.Mesh(basix.ufl.element("Lagrange", str(cell_type), order, shape=(gdim,), dtype=np.float64))
    msh = compat.create_mesh(
        comm,
        np.ascontiguousarray(cells, dtype=np.int64),
        np.ascontiguousarray(points, dtype=np.float64),
        domain,
    )
    tdim = msh.topology.dim
    msh.topology.create_entities(tdim - 1)
    msh.topology.create_connectivity(tdim, tdim - 1)
    msh.topology.create_connectivity(tdim - 1, tdim)
    original = np.asarray(msh.topology.original_cell_index, dtype=np.int64)
    wanted = comm.gather(original, root=0) or []

    def tags(dim: int, entities: np.ndarray, values: np.ndarray | None) -> dolfinx.mesh.MeshTags | None:
        if not comm.bcast(values is not None, root=0):
            return None
        shares = [values[rows].ravel() for rows in wanted] if comm.rank == 0 and values is not None else None
        local = comm.scatter(shares, root=0)
        entities, first = np.unique(entities, return_index=True)
        tagged = local[first] != UNTAGGED
        return dolfinx.mesh.meshtags(msh, dim, entities[tagged].astype(np.int32), local[first][tagged].astype(np.int32))

    cell_tags = tags(tdim, np.arange(len(original)), cell_values)
    return NamedMesh(msh, cell_tags, tags(tdim - 1, msh.topology.connectivity(tdim, tdim - 1).array, facet_values))


def from_body(comm: Comm, body: CheckedMesh | None, scale: float = 1.0) -> NamedMesh:
    """Distribute the body of rank 0, with its coordinates multiplied by ``scale``."""
    points = cells = cell_type = cell_values = side_values = groups = None
    order = 1
    with together(comm):
        if comm.rank == 0 and body is not None:
            points, cells = body.points * scale, body.cells
            cell_type, order = body.shape.name, body.shape.order
            by_cell, cell_groups = _tag(body.cell_groups, len(body.cells))
            by_facet, facet_groups = _tag(body.facet_groups, int(body.facets.max()) + 1)
            cell_values = by_cell if cell_groups else None
            side_values = by_facet[body.facets] if facet_groups else None
            groups = cell_groups, facet_groups
    built = from_arrays(comm, points, cells, cell_type, order, cell_values, side_values)
    cell_groups, facet_groups = comm.bcast(groups, root=0)
    axisymmetric = comm.bcast(body is not None and body.axisymmetric, root=0)
    return NamedMesh(built.mesh, built.cell_tags, built.facet_tags, cell_groups, facet_groups, axisymmetric)


def _tag(groups: Members, count: int) -> tuple[np.ndarray, dict[Key, tuple[int, ...]]]:
    """Return a tag value for each entity, one for each combination of groups, and each group's values."""
    combination = np.zeros(count, dtype=np.int64)
    meaning: list[tuple[int | None, ...]] = [()]
    for label, members in groups.items():
        old, new = np.unique(combination[members], return_inverse=True)
        combination[members] = len(meaning) + new
        meaning += [(*meaning[i], label.number) for i in old]
    taken = {label.number for label in groups}
    spare = (value for value in range(1, 2**31) if value not in taken)
    table = np.full(len(meaning), UNTAGGED, dtype=np.int32)
    for i in np.setdiff1d(combination, [0]):
        number = meaning[i][0]
        table[i] = number if len(meaning[i]) == 1 and number is not None else next(spare)
    values = table[combination]
    keys: dict[Key, tuple[int, ...]] = {}
    for label, members in groups.items():
        for key in (label.name, label.number):
            if key is not None:
                keys[key] = tuple(sorted({*keys.get(key, ()), *np.unique(values[members]).tolist()}))
    return values, keys
