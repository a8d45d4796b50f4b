"""Find the nodes that lie at one place."""

from __future__ import annotations

import numpy as np

#: Nodes coincide if they lie within this part of the body's size of each other. See docs/guarantee.md.
SAME_PLACE = 1e-9
#: They must also lie within this part of the depth of each cell there. It is below ``contact.GAP``, so faces whose
#: nodes just miss it still count as touching, and are refused. See docs/guarantee.md.
SAME_PLACE_IN_CELL = 1e-6
#: A unit vector along which few nodes of a regular grid are level. It only steers.
SKEW = np.sqrt(np.array([2.0, 3.0, 5.0]) / 10)


def close_nodes(points: np.ndarray, nodes: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """Return those of the nodes that may have another within reach, and a number that such neighbours share.

    The first sort leaves almost none of a mesh that has no such nodes.
    """
    clusters = np.zeros(len(nodes), dtype=np.int64)
    for direction in (SKEW, *np.eye(3)):
        heights = points[nodes] @ direction
        order = np.lexsort((heights, clusters))
        fresh = np.ones(len(nodes), dtype=bool)
        fresh[1:] = (np.diff(heights[order]) > reach) | (np.diff(clusters[order]) != 0)
        clusters = np.cumsum(fresh)
        several = np.bincount(clusters)[clusters] > 1
        nodes = nodes[order][several]
        clusters = clusters[several]
    return nodes, clusters


def places(points: np.ndarray, nodes: np.ndarray, clusters: np.ndarray, reaches: np.ndarray) -> np.ndarray:
    """Return, for every point, the lowest number of a node at its place.

    Args:
        points: The coordinates.
        nodes: The nodes that ``close_nodes`` found.
        clusters: Their clusters, in rising order. One counts only if it fits within the reach of each of its nodes.
        reaches: The reach of each of those nodes.
    """
    _, starts, own = np.unique(clusters, return_index=True, return_inverse=True)
    boxes = np.maximum.reduceat(points[nodes], starts) - np.minimum.reduceat(points[nodes], starts)  # (clusters, 3)
    tight = np.linalg.norm(boxes, axis=1) <= np.minimum.reduceat(reaches, starts)  # (clusters,)
    result = np.arange(len(points))
    result[nodes] = np.where(tight[own], np.minimum.reduceat(nodes, starts)[own], nodes)
    return result
