"""Find faces that touch without sharing nodes. They would act as a perfectly insulating crack."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np
from scipy.spatial import cKDTree

from ..trusted.text import excerpt
from .cells import Shape
from .raw import Members, by_value

GAP = 1e-5
"""A gap thinner than this part of a cell counts as contact."""
_BATCH = 200_000

MATCH_THE_FACES = (
    "Mesh the parts so that their faces match (Gmsh: BooleanFragments; Abaqus: the same seeds and partitions "
    "on both faces), and then give the joint its resistance under [contacts]."
)


def parts_text(groups: Members, first: int, second: int) -> str:
    """Return how a message refers to the parts that hold two cells."""
    only = [
        [label for label, cells in groups.items() if one in cells and other not in cells]
        for one, other in ((first, second), (second, first))
    ]
    if all(only):
        return f'the parts "{excerpt(only[0][0])}" and "{excerpt(only[1][0])}"'
    both = [label for label, cells in groups.items() if first in cells and second in cells]
    return f'two parts of "{excerpt(min(both, key=lambda label: len(groups[label])))}"' if both else "two parts"


def find_contact(
    points: np.ndarray, cells: np.ndarray, shape: Shape, owners: np.ndarray, sides: np.ndarray
) -> tuple[int, int, np.ndarray] | None:
    """Return two cells that touch or overlap across a boundary facet, and the place.

    Points just outside each boundary facet are looked for in the other cells, so the nodes of the two
    sides need not coincide.

    Args:
        points: The nodes' coordinates.
        cells: The cells, in DOLFINx's order.
        shape: Their type.
        owners: The cell of each boundary facet.
        sides: Its number within that cell.
    """
    origin = points.mean(axis=0)
    points = points - origin
    probes, sources = _probes(points, cells, shape, owners, sides)
    low, high = points[cells[:, 0]], points[cells[:, 0]]
    for column in cells.T:
        low, high = np.minimum(low, points[column]), np.maximum(high, points[column])
    # A curved cell can bulge out of the box of its nodes.
    half = (high - low) * (0.5 if shape.order == 1 else 0.7)
    for cell, probe in _in_boxes((low + high) / 2, half, probes):
        other = sources[probe] != cell
        cell, probe = cell[other], probe[other]
        if len(cell) and (hits := _contains(points[cells[cell]], probes[probe], shape)).any():
            i = np.argmax(hits)
            return int(sources[probe[i]]), int(cell[i]), probes[probe[i]] + origin
    return None


def _in_boxes(middle: np.ndarray, half: np.ndarray, probes: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield batches of pairs of a box and a probe in it."""
    # The tree searches cubes. So boxes of like proportions get a tree in axes that make them cubes.
    logs = np.log(half + 1e-300)
    levels = np.minimum((logs.max(axis=1, keepdims=True) - logs) // np.log(6), 5).astype(int)
    for boxes in by_value(levels @ 6 ** np.arange(half.shape[1])).values():
        stretch = 6.0 ** levels[boxes[0]]
        tree = cKDTree(probes * stretch, balanced_tree=False)
        centres, radii = middle[boxes] * stretch, (half[boxes] * stretch).max(axis=1)
        counts = tree.query_ball_point(centres, radii, p=np.inf, return_length=True)
        near = np.flatnonzero(counts)
        for batch in np.split(near, np.flatnonzero(np.diff(np.cumsum(counts[near]) // _BATCH)) + 1):
            found = tree.query_ball_point(centres[batch], radii[batch], p=np.inf, return_sorted=False)
            probe = np.fromiter(itertools.chain.from_iterable(found), dtype=np.int64)
            box = np.repeat(boxes[batch], counts[batch])
            inside = (np.abs(probes[probe] - middle[box]) <= half[box]).all(axis=1)
            yield box[inside], probe[inside]


def _probes(
    points: np.ndarray, cells: np.ndarray, shape: Shape, owners: np.ndarray, sides: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return points just outside the middle and the corners of each facet, and the cell of each."""
    reference = shape.element.points
    probes, sources = [], []
    for side, corners in enumerate(shape.facet_corners):
        middle = reference[corners].mean(axis=0)
        on = np.vstack([middle, 0.2 * middle + 0.8 * reference[corners]])
        values = shape.element.tabulate(0, on + GAP * (middle - reference.mean(axis=0)))[0, :, :, 0]
        own = owners[sides == side]
        probes.append((values @ points[cells[own]]).reshape(-1, shape.dim))
        sources.append(np.repeat(own, len(on)))
    return np.concatenate(probes), np.concatenate(sources)


def _contains(nodes: np.ndarray, targets: np.ndarray, shape: Shape) -> np.ndarray:
    """Return whether each cell holds its target, by Newton's method on the cell's own map."""
    size = np.ptp(nodes, axis=1).max(axis=1) + 1e-300
    nodes = (nodes - targets[:, None]) / size[:, None, None]
    xi = np.tile(shape.element.points.mean(axis=0), (len(nodes), 1))
    inside = np.zeros(len(nodes), dtype=bool)
    active = np.arange(len(nodes))
    affine = shape.simplex and shape.order == 1
    for _ in range(8):
        table = shape.element.tabulate(1, xi)[..., 0]
        values = np.einsum("dcn,cni->cid", table, nodes[active])
        regular = np.abs(np.linalg.det(values[:, :, 1:])) > 1e-14
        values, xi, active = values[regular], xi[regular], active[regular]
        step = np.linalg.solve(values[:, :, 1:], values[:, :, :1])[..., 0]
        xi = xi - step
        outside = np.maximum(-xi.min(axis=1), (xi.sum(axis=1) if shape.simplex else xi.max(axis=1)) - 1)
        settled = affine | (np.abs(step).max(axis=1) < 1e-9)
        inside[active[settled & (outside < 1e-9)]] = True
        go_on = ~settled & (outside < 1)
        xi, active = xi[go_on], active[go_on]
        if not len(active):
            break
    return inside
