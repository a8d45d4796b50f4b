"""What ``inspect`` says of a mesh whose flat facets look like a curved surface."""

from __future__ import annotations

import basix
import numpy as np

from ..meshes.body import CheckedMesh
from ..meshes.faceting import Facets, area_vectors, bulges

#: A cell of a higher order counts as straight if its nodes lie this near to that, relative to its size.
STRAIGHT = 1e-9


def _is_straight(body: CheckedMesh, corners: np.ndarray) -> bool:
    if body.shape.order == 1:
        return True
    linear = basix.create_element(basix.ElementFamily.P, basix.CellType[body.shape.name], 1)
    hats = linear.tabulate(0, body.shape.element.points)[0, :, :, 0]  # (nodes, corners)
    bulge = np.abs(hats @ corners - body.points[body.cells]).max(axis=(1, 2))
    return bool((bulge <= STRAIGHT * np.ptp(corners, axis=1).max(axis=1)).all())


def _facets(body: CheckedMesh, corners: np.ndarray) -> Facets:
    """Return the facets on the outside, and those between cells that are in different groups."""
    material = np.zeros(len(body.cells), dtype=np.int64)
    for members in body.cell_groups.values():
        _, fresh = np.unique(material[members], return_inverse=True)
        material[members] = material.max() + 1 + fresh
    own = np.broadcast_to(material[:, None], body.facets.shape)  # (cells, facets of a cell)
    is_outer = np.bincount(body.facets.ravel())[body.facets] == 1
    other = np.bincount(body.facets.ravel(), own.ravel()).astype(np.int64)[body.facets] - own
    cells, sides = np.nonzero(is_outer | (own < other))
    vertices = body.cells[cells[:, None], body.shape.facet_corners[sides]]
    sheet = np.where(is_outer[cells, sides, None], 0, np.column_stack([own[cells, sides], other[cells, sides]]))
    return Facets(vertices, body.points[vertices], corners[cells].mean(axis=1), sheet)


def curved_facet_lines(body: CheckedMesh) -> list[str]:
    """Return some lines on the facets that look curved; none if there are none."""
    corners = body.points[body.cells[:, : len(body.shape.topology[0])]]  # (cells, corners, dim)
    if not _is_straight(body, corners):
        return []
    facets = _facets(body, corners)
    found = bulges(facets)
    if not found.curved.any():
        return []
    sizes = np.linalg.norm(area_vectors(facets), axis=1)
    between = np.abs(found.sagitta) @ sizes
    distance = between / sizes[found.curved].sum()
    measure = "an area" if body.shape.dim == 2 else "a volume"
    return [
        "",
        f"{found.curved.sum():,} flat facets look like a curved surface.",
        f"That would lie about {distance:.2g} from them, with {measure} of about {between:.2g} in between.",
        "Bounds hold for the body as meshed, and a run estimates how far that moves each value.",
        "Cells of the second order follow a curve much better.",
    ]
