"""Cell types, their node order, and the facets that join cells."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import basix
import numpy as np
from dolfinx.io.utils import cell_perm_vtk
from dolfinx.mesh import to_type

from ..trusted.discrete.rows import number_rows

_FAMILIES = {"vertex": 0, "line": 1, "triangle": 2, "quad": 2, "tetra": 3, "hexahedron": 3}
_FAMILIES |= {"wedge": 3, "pyramid": 3}
CORNERS = {"line": 2, "triangle": 3, "quad": 4}
FACE_KINDS = {count: kind for kind, count in CORNERS.items()}


def family(kind: str) -> str:
    """Return the first-order type of one of meshio's element types."""
    return kind.rstrip("0123456789")


def dimension(kind: str) -> int:
    """Return the dimension of one of meshio's element types."""
    return _FAMILIES[family(kind)]


@dataclass(frozen=True)
class Shape:
    """A Lagrange cell, by its name in DOLFINx and its order."""

    name: str
    order: int

    @cached_property
    def element(self) -> basix.finite_element.FiniteElement:
        """The scalar Basix element of the map from the reference cell."""
        variant = basix.LagrangeVariant.gll_warped
        return basix.create_element(basix.ElementFamily.P, basix.CellType[self.name], self.order, variant)

    @cached_property
    def topology(self) -> list[list[list[int]]]:
        """The corners of each sub-entity, by dimension."""
        return basix.topology(basix.CellType[self.name])

    @property
    def dim(self) -> int:
        """The topological dimension."""
        return len(self.topology) - 1

    @property
    def simplex(self) -> bool:
        """Whether this is a triangle or a tetrahedron."""
        return len(self.topology[0]) == self.dim + 1

    @property
    def facet_corners(self) -> np.ndarray:
        """The corners of each facet."""
        return np.array(self.topology[-2])

    @property
    def facet_nodes(self) -> np.ndarray:
        """All nodes of each facet."""
        return np.array(self.element.entity_closure_dofs[-2])

    def jacobians(self, nodes: np.ndarray, reference: np.ndarray) -> np.ndarray:
        """Return the Jacobian at each reference point, of cells given by their nodes' coordinates."""
        return np.einsum("jqn,cni->cqij", self.element.tabulate(1, reference)[1:, :, :, 0], nodes, optimize=True)


SHAPES = {
    "triangle": Shape("triangle", 1),
    "triangle6": Shape("triangle", 2),
    "quad": Shape("quadrilateral", 1),
    "quad8": Shape("quadrilateral", 2),
    "quad9": Shape("quadrilateral", 2),
    "tetra": Shape("tetrahedron", 1),
    "tetra10": Shape("tetrahedron", 2),
    "hexahedron": Shape("hexahedron", 1),
    "hexahedron20": Shape("hexahedron", 2),
    "hexahedron27": Shape("hexahedron", 2),
}


def to_lagrange(points: np.ndarray, nodes: np.ndarray, shape: Shape) -> tuple[np.ndarray, np.ndarray]:
    """Return points and cells in DOLFINx's order, from cells in VTK's.

    A serendipity map lies in Q2, so adding its own values at the centres leaves the geometry as it is.
    """
    full = shape.element.dim
    cells = nodes[:, cell_perm_vtk(to_type(shape.name), full)[: nodes.shape[1]]]
    if nodes.shape[1] == full:
        return points, cells
    columns = [cells]
    for dim in range(2, shape.dim + 1):
        corners = 2**dim
        closure = np.array(shape.element.entity_closure_dofs[dim])
        rows = cells[:, closure[:, : corners + dim * corners // 2]].reshape(-1, corners + dim * corners // 2)
        numbers, first = number_rows(rows)
        x = points[rows[first]]
        centres = x[:, corners:].sum(axis=1) / 2 ** (dim - 1) - x[:, :corners].sum(axis=1) / 4
        columns.append(len(points) + numbers.reshape(len(cells), -1))
        points = np.vstack([points, centres])
    return points, np.hstack(columns)
