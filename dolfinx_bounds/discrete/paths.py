"""Paths of least resistance from each cell to a boundary that can take heat."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import dijkstra

from ..parallel import anywhere, smallest
from .body import Body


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


def shortest_paths(body: Body, crossing: np.ndarray, outlet: np.ndarray) -> Paths:
    """Find the paths, by Dijkstra's method on each rank and exchanges until nothing shortens.

    Args:
        body: The body.
        crossing: The positive, finite resistance of each cell.
        outlet: The resistance of each side to its surroundings; infinite where no heat may leave.
    """
    count, width = outlet.shape
    cells = np.arange(count)
    neighbours = (body.mate // width).reshape(count, width)
    remote = (neighbours == cells[:, None]) & ~body.exterior
    steps = crossing[neighbours]
    columns = np.concatenate([neighbours.ravel(), cells]).astype(np.int32)
    rows = np.append(np.arange(count + 1) * width, len(columns)).astype(np.int32)
    beyond, stale = outlet, True
    roots, floating = np.zeros(count, dtype=bool), None
    while True:
        if stale:
            start = np.where(roots, 0.0, beyond.min(axis=1)) + crossing
            # The extra node is the surroundings, linked to every cell by its best way off this rank.
            graph = scipy.sparse.csr_matrix((np.append(steps, start), columns, rows), (count + 1,) * 2)
            length, parents = (part[:count] for part in dijkstra(graph, indices=count, return_predecessors=True))
        if body.comm.size > 1:
            offered = body.across(np.repeat(length[:, None], width, axis=1))
            better = remote & (offered + crossing[:, None] < length[:, None] * (1 - 1e-13))
            beyond, stale = np.where(better, offered, beyond), bool(better.any())
            if anywhere(body.comm, stale):
                continue
        lost = np.isinf(length)
        floating = lost if floating is None else floating
        root = smallest(body.comm, body.first + cells[lost])
        if np.isinf(root):
            break
        roots, stale = roots | (body.first + cells == root), True
    exits = np.where(parents == count, beyond.argmin(axis=1), (neighbours == parents[:, None]).argmax(axis=1))
    return Paths(length, np.where(roots, -1, exits), floating)
