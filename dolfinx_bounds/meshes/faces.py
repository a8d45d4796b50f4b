"""The faces of a file's cells, as they are before any node is merged or any cell is split."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..trusted.discrete.rows import NO_NODE, number_rows, stack_rows
from .cells import FACE_KINDS
from .parents import KINDS, complete
from .raw import Block, Label

#: The nodes of each cell, by meshio's name of its kind. Cells are numbered kind after kind.
Cells = dict[str, np.ndarray]

#: The step of a central difference in the reference cell. It only steers.
STEP = 1e-4


def renamed(nodes: np.ndarray, names: np.ndarray) -> np.ndarray:
    """Return a table with each node replaced by its entry in ``names``."""
    return np.where(nodes == NO_NODE, NO_NODE, names[nodes])


@dataclass(frozen=True)
class Faces:
    """Each face as each of its cells sees it. Short rows are filled with ``NO_NODE``."""

    corners: np.ndarray  # (sides, corners)
    middles: np.ndarray  # (sides, other nodes that the file gives)
    cells: np.ndarray  # (sides,)

    def numbers(self, names: np.ndarray) -> np.ndarray:
        """Return a number for each side, which those share whose corners and other nodes have the same names."""
        middles = renamed(self.middles, names + len(names))
        return number_rows(np.hstack([renamed(self.corners, names), middles]))[0]


def faces_of(cells: Cells) -> Faces:
    """Return the sides of the cells, kind after kind and face after face."""
    corners, middles, owners = [], [], []
    start = 0
    for name, nodes in cells.items():
        kind = KINDS[name]
        for face in kind.faces:
            given = [node for node in kind.face_nodes(face)[len(face) :] if node < nodes.shape[1]]
            corners.append(nodes[:, face])
            middles.append(nodes[:, given])
            owners.append(start + np.arange(len(nodes)))
        start += len(nodes)
    return Faces(stack_rows(corners), stack_rows(middles), np.concatenate(owners))


def inward_normals(points: np.ndarray, cells: Cells) -> np.ndarray:
    """Return the normal into the cell at the middle of each side of ``faces_of``, by side and axis.

    Its length is the *depth* of the cell: how far its centre lies behind that face, to first order.
    """
    points, parents = complete(points, cells)
    normals = []
    for one in parents:
        kind = one.kind
        x = points[one.nodes] - points[one.nodes[:, :1]]  # (cells, nodes, 3)
        for face in kind.faces:
            corners = kind.corners[face]
            middle = corners.mean(axis=0)
            # The last direction leads into the cell, and the others along the face.
            steps = STEP * np.vstack([corners[1 : kind.dim] - corners[0], kind.corners.mean(axis=0) - middle])
            slopes = (kind.values(middle + steps) - kind.values(middle - steps)) / (2 * STEP)  # (dim, nodes)
            frame, lengths = np.linalg.qr((slopes @ x).swapaxes(1, 2))  # (cells, 3, dim), (cells, dim, dim)
            normals.append(frame[:, :, -1] * lengths[:, -1, -1:])
    return np.concatenate(normals)


def edges_of(cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    """Return the two ends and the mid-side node of each edge of each second-order cell, and its cell."""
    edges, owners = [np.empty((0, 3), dtype=np.int64)], [np.empty(0, dtype=np.int64)]
    start = 0
    for name, nodes in cells.items():
        for middle, ends in enumerate(KINDS[name].supports):
            if len(ends) == 2:
                edges.append(nodes[:, [*ends, middle]])
                owners.append(start + np.arange(len(nodes)))
        start += len(nodes)
    return np.concatenate(edges), np.concatenate(owners)


def as_group(label: Label, corners: np.ndarray) -> list[Block]:
    """Return blocks that put the faces with these corners into a group."""
    counts = (corners != NO_NODE).sum(axis=1)
    tables = [corners[counts == count, :count] for count in np.unique(counts)]
    return [Block(FACE_KINDS[table.shape[1]], table, {label: np.arange(len(table))}) for table in tables]
