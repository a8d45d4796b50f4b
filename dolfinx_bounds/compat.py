"""Every difference between the DOLFINx versions that we run on (0.9 and 0.11)."""

from __future__ import annotations

from typing import Any

import dolfinx
import numpy as np


def geometry_dofmap(msh: Any) -> np.ndarray:
    """Return the geometry nodes of each cell."""
    geometry = msh.geometry
    return geometry.dofmaps[0] if hasattr(geometry, "cmaps") else geometry.dofmap


def create_mesh(comm: Any, cells: np.ndarray, points: np.ndarray, domain: Any) -> Any:
    """Return a partitioned mesh without ghost cells."""
    return dolfinx.mesh.create_mesh(comm, cells, x=points, e=domain)


def refine_in_place(msh: Any, edges: np.ndarray) -> tuple[Any, np.ndarray]:
    """Split edges, leaving each new cell on its parent's rank. Return the mesh and the parents."""
    option = dolfinx.mesh.RefinementOption.parent_cell
    fine, parents, _ = dolfinx.mesh.refine(msh, edges, partitioner=None, option=option)
    # The parents are listed for the cells as they were made, before the new mesh reordered them.
    cells = fine.topology.index_map(fine.topology.dim)
    made = np.asarray(fine.topology.original_cell_index)[: cells.size_local] - cells.local_range[0]
    return fine, np.asarray(parents)[made]
