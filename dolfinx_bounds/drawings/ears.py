"""Split the cells that would be flat at a corner or an edge once they are curved.

An *ear* has two facets on one smooth surface, or in 3D a facet with two edges on one smooth curve.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..trusted.problem.faces import Face
from .straight import Simplices

Edge = tuple[int, int]


def without_ears(mesh: Simplices, surfaces: Mapping[int, Face], suspects: np.ndarray) -> Simplices | None:
    """Halve the straight edges of some cells that join two vertices of curved faces. ``None`` if there are none."""
    bent = [facets for face, facets in mesh.facets.items() if surfaces[face].kind != "plane"]
    on_curved = set(np.vstack(bent).ravel().tolist())
    fixed = {edge for simplices in [*bent, *mesh.edges.values()] for edge in _edges(simplices)}
    chords = sorted(edge for edge in _edges(mesh.cells[suspects]) - fixed if on_curved.issuperset(edge))
    if not chords:
        return None
    cells, pieces, facets = mesh.cells, mesh.pieces, dict(mesh.facets)
    for middle, edge in enumerate(chords, start=len(mesh.points)):
        cells, parents = _halved(cells, edge, middle)
        pieces = pieces[parents]
        facets = {face: _halved(own, edge, middle)[0] for face, own in facets.items()}
    points = np.vstack([mesh.points, mesh.points[np.array(chords)].mean(axis=1)])
    return replace(mesh, points=points, cells=cells, pieces=pieces, facets=facets)


def _edges(simplices: np.ndarray) -> set[Edge]:
    return {edge for row in np.sort(simplices, axis=1).tolist() for edge in itertools.combinations(row, 2)}


def _halved(simplices: np.ndarray, edge: Edge, middle: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the simplices after an edge is halved, and the one that each came from."""
    rows = np.flatnonzero((simplices == edge[0]).any(axis=1) & (simplices == edge[1]).any(axis=1))
    parents = np.concatenate([np.arange(len(simplices)), rows])
    halves = simplices[parents]
    halves[rows] = np.where(simplices[rows] == edge[0], middle, simplices[rows])
    halves[len(simplices) :] = np.where(simplices[rows] == edge[1], middle, simplices[rows])
    return halves, parents
