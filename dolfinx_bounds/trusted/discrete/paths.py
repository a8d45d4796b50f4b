"""Paths of least resistance from each cell to a boundary that can take heat."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import dijkstra

from ..parallel import anywhere, smallest
from .body import Body

#: A path through another rank is taken if it is shorter by this part, so that rounding cannot keep the exchanges
#: going. It only steers: lemma 11 holds for any path.
IMPROVEMENT = 1e-13


@dataclass(frozen=True)
class Paths:
    """A forest that spans the cells of all ranks.

    Attributes:
        length: The resistance of each cell's path.
        exit: The side through which the path leaves the cell, or −1 at the root of a floating piece.
        floating: The cells from which no path reaches the boundary. Theirs ends at a root instead.
    """

    length: np.ndarray
    exit: np.ndarray
    floating: np.ndarray


def shortest_paths(body: Body, crossing: np.ndarray, outlet: np.ndarray, toll: np.ndarray | float = 0.0) -> Paths:
    """Find the paths, by Dijkstra's method on each rank and exchanges until nothing shortens.

    Args:
        body: The body.
        crossing: The positive, finite resistance of each cell.
        outlet: The resistance of each side to its surroundings; infinite where no heat may leave.
        toll: The finite resistance of each inner facet, the same on both its sides.
    """
    count, width = outlet.shape
    cells = np.arange(count)
    neighbours = (body.mate // width).reshape(count, width)  # (cells, sides); the cell itself if it has none here
    remote = (neighbours == cells[:, None]) & ~body.exterior
    # The graph has one more node, the surroundings. That is linked to every cell by its best way off this rank.
    surroundings = count
    steps = crossing[neighbours] + toll
    columns = np.concatenate([neighbours.ravel(), cells]).astype(np.int32)
    rows = np.append(np.arange(count + 1) * width, len(columns)).astype(np.int32)

    beyond = outlet  # (cells, sides): the least resistance that is known from each side on, off this rank
    roots = np.zeros(count, dtype=bool)
    floating = None
    stale = True
    while True:
        if stale:
            start = np.where(roots, 0.0, beyond.min(axis=1)) + crossing
            graph = scipy.sparse.csr_matrix((np.append(steps, start), columns, rows), (count + 1,) * 2)
            length, parents = dijkstra(graph, indices=surroundings, return_predecessors=True)
            length = length[:count]
            parents = parents[:count]
        if body.comm.size > 1:
            offered = body.across(np.repeat(length[:, None], width, axis=1)) + toll
            better = remote & (offered + crossing[:, None] < length[:, None] * (1 - IMPROVEMENT))
            beyond = np.where(better, offered, beyond)
            stale = bool(better.any())
            if anywhere(body.comm, stale):
                continue
        # Nothing shortens any more. The first cell that is not reached becomes the root of its piece.
        lost = np.isinf(length)
        if floating is None:
            floating = lost
        root = smallest(body.comm, body.first + cells[lost])
        if np.isinf(root):
            break
        roots = roots | (body.first + cells == root)
        stale = True

    to_parent = (neighbours == parents[:, None]).argmax(axis=1)
    exits = np.where(parents == surroundings, beyond.argmin(axis=1), to_parent)
    return Paths(length, np.where(roots, -1, exits), floating)
