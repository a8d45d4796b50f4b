"""Measures of a curved mesh. They choose among meshes; the checker proves for itself that no cell is tangled."""

from __future__ import annotations

import basix
import gmsh
import numpy as np

from .curving import Cells

#: A cell is poor if det J falls below this part of the straight cell's somewhere.
POOR = 0.1
#: A corner is a cusp if det J there is within this part of the straight cell's from zero.
CUSP = 1e-3
#: The divisions of a cell's edge in the lattice on which det J is sampled.
DIVISIONS = 8
#: The cells that are handled at once.
CHUNK = 2000
#: The degree of the rule at whose points a facet is compared with its face.
SAMPLED_DEGREE = 6


def _determinants(cells: Cells, reference: np.ndarray) -> np.ndarray:
    """Return det J by cell and point, with the sign that makes it positive on the straight cell."""
    found = []
    for nodes in np.array_split(cells.nodes, 1 + len(cells.nodes) // CHUNK):
        found.append(np.linalg.det(cells.shape.jacobians(cells.points[nodes], reference)))
    return np.vstack(found) * np.sign(_straight(cells))[:, None]


def _straight(cells: Cells) -> np.ndarray:
    corners = cells.points[cells.nodes[:, : cells.shape.dim + 1]]
    return np.linalg.det(corners[:, 1:] - corners[:, :1])


def poor_cells(cells: Cells) -> np.ndarray:
    """Return the cells that are flat or tangled, or nearly so."""
    divisions = DIVISIONS if cells.shape.order > 1 else 1
    lattice = basix.create_lattice(basix.CellType[cells.shape.name], divisions, basix.LatticeType.equispaced, True)
    return np.flatnonzero(~(_determinants(cells, lattice).min(axis=1) > POOR * np.abs(_straight(cells))))


def cusps(cells: Cells) -> set[tuple[float, ...]]:
    """Return the vertices at which a cell is flat. Where faces touch at a tangent, every mesh has one."""
    count = cells.shape.dim + 1
    flat = np.abs(_determinants(cells, cells.shape.element.points[:count])) < CUSP * np.abs(_straight(cells))[:, None]
    return set(map(tuple, cells.points[cells.nodes[:, :count][flat]].round(3).tolist()))


def volumes(cells: Cells) -> np.ndarray:
    """Return the area or the volume of each cell."""
    shape = cells.shape
    points, weights = basix.make_quadrature(basix.CellType[shape.name], max(1, shape.dim * (shape.order - 1)))
    return _determinants(cells, points) @ weights


def deviation(cells: Cells, face: int) -> float:
    """Return the largest angle that samples show between a face in 3D and its facets."""
    shape = cells.shape
    owners, sides = cells.sides(face)
    samples = basix.make_quadrature(basix.CellType.triangle, SAMPLED_DEGREE)[0]
    largest = 0.0
    for side in np.unique(sides):
        corners = shape.element.points[shape.facet_corners[side]]
        directions = corners[1:] - corners[0]
        reference = corners[0] + samples @ directions
        nodes = cells.points[cells.nodes[owners[sides == side]]]  # (facets, nodes, 3)
        points = shape.element.tabulate(0, reference)[0, :, :, 0] @ nodes  # (facets, samples, 3)
        tangents = shape.jacobians(nodes, reference) @ directions.T  # (facets, samples, 3, 2)
        normals = np.cross(tangents[..., 0], tangents[..., 1]).reshape(-1, 3)
        parameters = gmsh.model.getClosestPoint(2, face, points.ravel())[1]
        true = gmsh.model.getNormal(face, parameters).reshape(-1, 3)
        angles = np.arctan2(np.linalg.norm(np.cross(normals, true), axis=1), np.abs((normals * true).sum(axis=1)))
        largest = max(largest, float(angles.max()))
    return largest
