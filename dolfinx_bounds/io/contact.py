"""Find faces that touch without sharing nodes. They would act as a perfectly insulating crack."""

from __future__ import annotations

import itertools

import numpy as np
from scipy.spatial import cKDTree

from .cells import Shape

GAP = 1e-5
"""A gap thinner than this part of a cell counts as contact."""
_BATCH = 100_000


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
    tree = cKDTree(probes)
    for start in range(0, len(cells), _BATCH):
        x = points[cells[start : start + _BATCH]]
        low, high = x.min(axis=1), x.max(axis=1)
        # A curved cell can bulge out of the box of its nodes.
        middle, half = (low + high) / 2, (high - low) * (0.5 if shape.order == 1 else 0.7)
        radius = half.max(axis=1)
        counts = tree.query_ball_point(middle, radius, p=np.inf, return_length=True)
        near = np.flatnonzero(counts)
        batches = np.cumsum(counts[near]) // (5 * _BATCH)
        for batch in np.split(near, np.flatnonzero(np.diff(batches)) + 1):
            found = tree.query_ball_point(middle[batch], radius[batch], p=np.inf, return_sorted=False)
            probe = np.fromiter(itertools.chain.from_iterable(found), dtype=np.int64)
            cell = np.repeat(batch, counts[batch])
            keep = (np.abs(probes[probe] - middle[cell]) <= half[cell]).all(axis=1)
            keep &= sources[probe] != start + cell
            probe, cell = probe[keep], cell[keep]
            hits = np.flatnonzero(_contains(x[cell], probes[probe], shape)) if len(cell) else cell
            if len(hits):
                i = hits[0]
                return int(sources[probe[i]]), start + int(cell[i]), probes[probe[i]] + origin
    return None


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
    size = np.ptp(nodes, axis=1).max(axis=1)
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
