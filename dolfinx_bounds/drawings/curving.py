"""Raise the order of a mesh, with the nodes of its faces on those faces.

The new nodes are projected in space, so the poles and seams of a face's parameters play no part. Each edge and then
each facet passes its displacement on to its cells by a polynomial that vanishes on their other edges or facets.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import basix
import gmsh
import numpy as np

from ..meshes.cells import Shape
from ..trusted.discrete.rows import number_rows
from ..trusted.problem.faces import Face
from .straight import Simplices, by_faces
from .surfaces import project


@dataclass(frozen=True)
class Cells:
    """A mesh of any order in the kernel's lengths.

    Attributes:
        shape: The type of the cells.
        points: The nodes, of which the first are the vertices.
        nodes: The nodes of each cell, in DOLFINx's order.
        facets: For each cell, the numbers of its facets.
        on_face: For each face, the numbers of its facets.
    """

    shape: Shape
    points: np.ndarray
    nodes: np.ndarray
    facets: np.ndarray
    on_face: dict[int, np.ndarray]

    def sides(self, face: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the cells on a face, and which of its facets each has there."""
        cells, sides = np.nonzero(np.isin(self.facets, self.on_face[face]))
        return cells, sides


def raised(mesh: Simplices, surfaces: Mapping[int, Face], order: int) -> Cells:
    """Return the mesh at some order. Cells with no edge on a curved face stay straight."""
    dim = mesh.points.shape[1]
    shape = Shape("triangle" if dim == 2 else "tetrahedron", order)
    facets, on_face = _numbered(mesh.cells[:, shape.facet_corners], mesh.facets)
    if order == 1:
        return Cells(shape, mesh.points, mesh.cells, facets, on_face)
    nodes = _nodes(mesh, shape)
    corners = mesh.points[mesh.cells]  # (cells, vertices, dim)
    points = np.empty((nodes.max() + 1, dim))
    # From the first corner, so that a coordinate that all corners share is kept to the last digit.
    points[nodes] = corners[:, :1] + shape.element.points @ (corners[:, 1:] - corners[:, :1])
    points[: len(mesh.points)] = mesh.points
    cells = Cells(shape, points, nodes, facets, on_face)
    members = {}
    for face in on_face:
        owners, sides = cells.sides(face)
        members[face] = nodes[owners[:, None], shape.facet_nodes[sides]]
    groups = list(by_faces(members))
    curves = _curves(mesh, cells)
    for entity_dim in range(1, dim):
        inner = np.array(shape.element.entity_dofs[entity_dim])  # (entities of a cell, nodes inside one)
        due = np.zeros(len(points), dtype=bool)
        due[nodes[:, inner]] = True
        shifts = np.zeros_like(points)
        for faces, on_them in groups:
            chosen = on_them[due[on_them]]
            if len(chosen) and any(surfaces[face].kind != "plane" for face in faces):
                own = {face: surfaces[face] for face in faces}
                shifts[chosen] = _placed(points[chosen], own, curves[chosen]) - points[chosen]
        blended = np.zeros_like(points)
        blended[nodes] = _blending(shape, entity_dim) @ shifts[nodes[:, inner.ravel()]]
        points += blended
    for faces, on_them in groups:
        chosen = on_them[on_them >= len(mesh.points)]
        points[chosen] = project([surfaces[face] for face in faces], points[chosen])
    return cells


def _numbered(own: np.ndarray, listed: Mapping[int, np.ndarray]) -> tuple[np.ndarray, dict[int, np.ndarray]]:
    """Number the cells' facets or edges, which are given by their vertices, and those in some lists alike."""
    rows = [own.reshape(-1, own.shape[2]), *listed.values()]
    numbers = number_rows(np.sort(np.vstack(rows), axis=1))[0]
    first, *rest = np.split(numbers, np.cumsum([len(part) for part in rows])[:-1])
    return first.reshape(own.shape[:2]), dict(zip(listed, rest, strict=True))


def _nodes(mesh: Simplices, shape: Shape) -> np.ndarray:
    """Number the nodes. One is known by its cell's vertices, each as often as its weight on the even lattice says."""
    even = basix.create_element(
        basix.ElementFamily.P, basix.CellType[shape.name], shape.order, basix.LagrangeVariant.equispaced
    )
    weights = np.rint(shape.order * _barycentric(even.points)).astype(int)  # (nodes, vertices)
    count = shape.dim + 1
    repeated = np.array([np.repeat(np.arange(count), row) for row in weights[count:]])  # (new nodes, order)
    keys = np.sort(mesh.cells[:, repeated], axis=2).reshape(-1, shape.order)
    new = np.unique(keys, axis=0, return_inverse=True)[1].reshape(len(mesh.cells), -1)
    return np.hstack([mesh.cells, len(mesh.points) + new])


def _barycentric(points: np.ndarray) -> np.ndarray:
    weights = np.column_stack([1 - points.sum(axis=1), points])
    return np.where(np.abs(weights) < 1e-12, 0.0, weights)


@cache
def _blending(shape: Shape, entity_dim: int) -> np.ndarray:
    """Return the matrix from shifts of the nodes inside a cell's edges, or its facets, to shifts of all its nodes."""
    weights = _barycentric(shape.element.points)  # (nodes, vertices)
    degree = shape.order - entity_dim - 1
    powers = [one for one in itertools.product(range(degree + 1), repeat=entity_dim) if sum(one) <= degree]
    blocks = []
    for vertices, inner in zip(shape.topology[entity_dim], shape.element.entity_dofs[entity_dim], strict=True):
        own = weights[:, vertices]
        bubble, differences = own.prod(axis=1), own[:, 1:] - own[:, :1]
        basis = np.column_stack([bubble * (differences**power).prod(axis=1) for power in powers])
        blocks.append(basis @ np.linalg.inv(basis[inner]))
    return np.hstack(blocks)


def _curves(mesh: Simplices, cells: Cells) -> np.ndarray:
    """Return for each node inside an edge the curve of the model that it lies on, and 0 for all others."""
    edges, on_curve = _numbered(mesh.cells[:, cells.shape.topology[1]], mesh.edges)
    of_edge = np.zeros(edges.size + sum(map(len, on_curve.values())), dtype=int)
    for curve, numbers in on_curve.items():
        of_edge[numbers] = curve
    curves = np.zeros(len(cells.points), dtype=int)
    curves[cells.nodes[:, cells.shape.element.entity_dofs[1]]] = of_edge[edges][:, :, None]
    return curves


def _placed(points: np.ndarray, surfaces: Mapping[int, Face], curves: np.ndarray) -> np.ndarray:
    """Return where some nodes belong. Faces that are tangent do not fix their common curve, so the kernel is asked."""
    points = points.copy()
    others = [face for face, surface in surfaces.items() if surface.kind == "other"]
    for curve in np.unique(curves):
        rows = curves == curve
        if curve and len(surfaces) > 1:
            points[rows] = gmsh.model.getClosestPoint(1, curve, points[rows].ravel())[0].reshape(-1, 3)
        elif others:
            points[rows] = gmsh.model.getClosestPoint(2, others[0], points[rows].ravel())[0].reshape(-1, 3)
    return project(list(surfaces.values()), points)
