"""Where a bar must be cut along z so that its sections see every layer and inclusion of k(r, z)."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import pairwise, product
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from .arguments import values_of
from .ranges import Range, Undecided, follow
from .scan import BEND, Scanner, resolution

Field = Callable[[Any, Any], Any]

LINES = 9
MOST_BOXES = 4000


def at_height(k: Field, z: float, r: Any) -> Any:
    """Return k(r, z), with the arguments in the order that ``partial`` needs for a section."""
    return k(r, z)


def _cells(edges: np.ndarray) -> list[tuple[float, float]]:
    """Return the cells between ``edges``, without the short ones that hold the branches."""
    short = 4 * resolution(edges[0], edges[-1])
    return [(a, b) for a, b in pairwise(edges.tolist()) if b - a > short]


def _search(k: Field, radial: np.ndarray, edges: np.ndarray) -> tuple[list[float], np.ndarray]:
    """Quarter the boxes of the grid until k is nearly straight along z in each, or they grow too many.

    Returns:
        The cuts that bends ask for, and the boxes left over, as rows of r₀, r₁, z₀, z₁.
    """
    boxes = []
    for (r0, r1), (z0, z1) in product(_cells(radial), _cells(edges)):
        usual = values_of(partial(k, (r0 + r1) / 2), np.array([(z0 + z1) / 2]))[0]
        boxes.append((r0, r1, z0, z1, float(np.nan_to_num(usual))))
    cuts: list[float] = []
    for _ in range(45):
        active, bends = [], []
        for box in boxes:
            r0, r1, z0, z1, usual = box
            try:
                seen = follow(partial(k, Range((r0, r1), (0.0, 0.0))), z0, z1)
                if seen is not None:
                    if (seen.slope[1] - seen.slope[0]) * (z1 - z0) <= BEND * max(seen.value[1], usual) < np.inf:
                        continue
                    bends.append((z0 + z1) / 2)
            except Undecided:
                pass
            active.append(box)
        if not active or 4 * len(active) > MOST_BOXES:
            break
        cuts += bends
        boxes = [
            (*r, *z, usual)
            for r0, r1, z0, z1, usual in active
            for r in pairwise([r0, (r0 + r1) / 2, r1])
            for z in pairwise([z0, (z0 + z1) / 2, z1])
        ]
    return cuts, np.array(active).reshape(-1, 5)[:, :4]


def _through_islands(boxes: np.ndarray) -> list[float]:
    """Return a radius through the middle of each group of boxes that touch."""
    boxes = boxes[:MOST_BOXES]
    r0, r1, z0, z1 = boxes.T
    reaches = (r0[:, None] <= r1) & (z0[:, None] <= z1)
    count, group = connected_components(coo_array(reaches & reaches.T), directed=False)
    return [float(r0[group == n].min() + r1[group == n].max()) / 2 for n in range(count)]


def thinned(edges: np.ndarray) -> np.ndarray:
    """Join cells for as long as the quadrature would still put a node in each, since sections are dear."""
    kept, least = [edges[0]], np.inf
    for a, b in pairwise(edges.tolist()):
        least = min(least, b - a)
        if b - kept[-1] > 10 * least:
            kept.append(a)
            least = b - a
    return np.append(kept, edges[-1])


def cut_layers(
    k: Field, edges: np.ndarray, radial: np.ndarray, along: Scanner, across: Scanner
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Add to the ``edges`` along the bar, and say how small an inclusion could still be missed.

    Lines along and across the bar find the interfaces at constant z and r. What is then left
    unexplained in the boxes between them depends on r and z together.
    """
    lines = (radial[-1] * np.linspace(1e-6, 1 - 1e-6, LINES)).tolist()
    branches = edges[[0, -1]]
    for r in lines:
        branches = along.cut(partial(k, r), branches, bends=False)
    for a, b in _cells(branches)[:64]:
        radial = across.cut(partial(at_height, k, (a + b) / 2), radial, bends=False)
    edges = np.union1d(edges, branches)
    for r in lines + [(a + b) / 2 for a, b in _cells(radial)]:
        edges = along.cut(partial(k, r), edges)

    text = "k is taken to have no undeclared inclusion smaller than {:.2g} in r and {:.2g} in z{}."
    if along.sampled or across.sampled:
        return edges, (text.format(lines[1], np.diff(edges).max() / 10, ""),)
    with np.errstate(all="ignore"):
        cuts, left = _search(k, radial, edges)
    edges = np.union1d(edges, cuts)
    if not len(left):
        return edges, ()
    for r in _through_islands(left):
        edges = along.cut(partial(k, r), edges)
    size = 4 * (left[:, 1::2] - left[:, ::2]).max(axis=0)
    return edges, (text.format(*size, ", or that close to a curved interface"),)
