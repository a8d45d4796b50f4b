"""A first-order mesh of the model, whose vertices lie on their faces."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import gmsh
import numpy as np

from ..errors import InputError
from ..trusted.problem.faces import Face
from .model import Model, below, bounds
from .outlines import line_through
from .surfaces import miss, project

#: The least number of cells across the body, by dimension. It only steers.
ACROSS = {2: 10, 3: 5}
#: A vertex may be moved onto its faces by this part of the body's size.
MOST_MOVED = 1e-5
#: Distances below this part of the largest coordinate are rounding.
ROUNDING = 4e-15
#: In 2D, an x below this part of the body's size is the rounding of a zero.
ON_AXIS = 1e-12
#: A curve shorter than this in the kernel's lengths is a pole or a tip.
NO_LENGTH = 1e-6
#: Gmsh's numbers for lines, triangles and tetrahedra, by dimension.
_TYPES = {1: 1, 2: 2, 3: 4}


@dataclass(frozen=True)
class Simplices:
    """A first-order mesh in the kernel's lengths.

    Attributes:
        points: The vertices.
        cells: The vertices of each cell.
        pieces: The piece of each cell.
        facets: For each face, the vertices of its facets.
        edges: In 3D, for each curve around a face, the vertices of its edges.
    """

    points: np.ndarray
    cells: np.ndarray
    pieces: np.ndarray
    facets: dict[int, np.ndarray]
    edges: dict[int, np.ndarray]


def generate(model: Model, faces: Sequence[int], per_turn: int) -> Simplices:
    """Mesh the model, with so many edges to a full turn of a curved face."""
    dim = model.dim
    corners = np.vstack([bounds(dim, piece) for piece in model.materials])
    gmsh.option.setNumber("Mesh.MeshSizeMax", np.ptp(corners, axis=0).max() / ACROSS[dim])
    gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", per_turn)
    curves = {curve for face in faces for curve in below(2, face)} if dim == 3 else set()
    # The curvature of a cone grows without bound towards its tip.
    lengths = [gmsh.model.occ.getMass(1, curve) for curve in curves]
    gmsh.option.setNumber(
        "Mesh.MeshSizeMin", min((one for one in lengths if one > NO_LENGTH), default=0) / (2 * per_turn)
    )
    gmsh.model.mesh.clear()
    gmsh.model.mesh.generate(dim)

    def elements(dim: int, tag: int) -> np.ndarray:
        return gmsh.model.mesh.getElementsByType(_TYPES[dim], tag)[1].astype(np.int64).reshape(-1, dim + 1)

    by_piece = {piece: elements(dim, piece) for piece in model.materials}
    for piece, cells in by_piece.items():
        if not len(cells):
            raise InputError(f"Gmsh made no cells in the part at {model.place_of(dim, piece)}. Simplify it.")
    cells = np.vstack(list(by_piece.values()))
    used = np.unique(cells)
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    rows = np.full(int(tags.max()) + 1, -1)
    rows[used] = np.arange(len(used))
    points = np.empty((len(rows), 3))
    points[tags] = coordinates.reshape(-1, 3)
    pieces = np.repeat(list(by_piece), list(map(len, by_piece.values())))
    facets = {face: rows[elements(dim - 1, face)] for face in faces}
    edges = {curve: rows[elements(1, curve)] for curve in sorted(curves)}
    return Simplices(points[used, :dim], rows[cells], pieces, facets, edges)


def by_faces(members: Mapping[int, np.ndarray]) -> Iterator[tuple[tuple[int, ...], np.ndarray]]:
    """Yield each set of faces, with the nodes that lie on just those. ``members`` has the nodes of each face."""
    faces_of: dict[int, list[int]] = {}
    for face, nodes in members.items():
        for node in np.unique(nodes).tolist():
            faces_of.setdefault(node, []).append(face)
    nodes_of: dict[tuple[int, ...], list[int]] = {}
    for node, faces in faces_of.items():
        nodes_of.setdefault(tuple(faces), []).append(node)
    for key, found in nodes_of.items():
        yield key, np.array(found)


def snap(model: Model, mesh: Simplices, surfaces: Mapping[int, Face]) -> tuple[Simplices, dict[int, Face]]:
    """Move each vertex onto all its faces. Returns the surfaces too, since in 2D they follow ends that were joined."""
    surfaces = dict(surfaces)
    points = mesh.points.copy()
    groups = list(by_faces(mesh.facets))
    for faces, nodes in groups:
        points[nodes] = project([surfaces[face] for face in faces], points[nodes])
    size = np.ptp(points, axis=0).max()
    if model.dim == 2:
        points[np.abs(points[:, 0]) < ON_AXIS * size, 0] = 0.0
        for face, facets in mesh.facets.items():
            ends = points[np.flatnonzero(np.bincount(facets.ravel()) == 1)]
            surfaces[face] = _through(surfaces[face], ends)
        for faces, nodes in groups:
            if len(faces) == 1:
                points[nodes] = project([surfaces[faces[0]]], points[nodes])
        points[np.abs(points[:, 0]) < ON_AXIS * size, 0] = 0.0
    moved = np.linalg.norm(points - mesh.points, axis=1)  # (points,)
    if not moved.max() <= MOST_MOVED * size:
        raise InputError(
            f"the faces at {model.place(mesh.points[np.argmax(moved)])} do not meet where the drawing says they do. "
            "Repair it, or export it with more digits."
        )
    return replace(mesh, points=points), surfaces


def _through(face: Face, ends: np.ndarray) -> Face:
    """Return a line or a circle as it is if it meets both ends of its edge, and else the nearest one that does."""
    if len(ends) != 2:
        return face
    if face.kind == "plane" and not ends[:, 0].any():
        return Face("plane", (0.0, ends[0, 1]), (1.0, 0.0))
    if miss(face, ends) <= ROUNDING * max(np.abs(ends).max(), np.abs(face.point).max()):
        return face
    if face.kind == "plane":
        return line_through(*ends)
    along = (ends[1] - ends[0]) / np.linalg.norm(ends[1] - ends[0])
    centre = face.point + along * (along @ (ends.mean(axis=0) - face.point))
    return Face("sphere", tuple(centre), radius=float(np.linalg.norm(ends[0] - centre)))
