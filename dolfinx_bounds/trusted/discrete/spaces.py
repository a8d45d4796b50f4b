"""Lagrange spaces, and their opening along contacts, across which a temperature may jump."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import dolfinx
import numpy as np

from ..parallel import anywhere
from .halo import Halo, Layout

#: No cell has a greater number.
NO_CELL = np.iinfo(np.int64).max


@dataclass(frozen=True)
class Space:
    """A Lagrange space.

    Attributes:
        function_space: DOLFINx's continuous space of that degree.
        dofs: (cells, nodes). The unknowns of each owned cell.
        halo: Theirs.
        twins: (sides on contacts, nodes of a facet). The unknowns that face those of each such side, if there are any.
    """

    function_space: dolfinx.fem.FunctionSpace
    dofs: np.ndarray
    halo: Halo
    twins: np.ndarray | None = None


def _copies(space: Space, wedges: np.ndarray, doubled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the wedges at each unknown from zero. Return that by cell and node, and the counts. Collective."""
    halo, dofs = space.halo, space.dofs
    copy = np.zeros(dofs.shape, dtype=np.int32)
    counts = np.zeros(halo.size, dtype=np.int32)
    left = doubled.copy()
    while anywhere(halo.comm, left):
        least = halo.reduce(dofs[left], wedges[left], np.minimum, NO_CELL)  # (unknowns,)
        now = left & (wedges == least[dofs])
        copy[now] = counts[dofs[now]]
        counts += least < NO_CELL
        left &= ~now
    return copy, np.maximum(counts, 1)


def _halo_of_copies(halo: Halo, counts: np.ndarray, starts: np.ndarray) -> Halo:
    """Return the halo in which each entry is repeated so many times. Collective."""
    owned = int(counts[: halo.owned].sum())
    offset = halo.comm.exscan(owned) or 0
    shifts = halo.forward(offset + starts) - starts  # (unknowns,): a copy's global number less its local one
    owners = np.zeros(halo.size, dtype=np.int32)
    for rank, rows in halo.theirs.items():
        owners[rows] = rank
    ghosts = (np.repeat(shifts, counts) + np.arange(counts.sum()))[owned:]
    layout = Layout(owned, len(ghosts), (offset, offset + owned), ghosts, np.repeat(owners, counts)[owned:])
    return Halo(halo.comm, layout)


def opened(space: Space, on_facets: np.ndarray, cut: np.ndarray, across: Callable[[np.ndarray], np.ndarray]) -> Space:
    """Return the space that is continuous across all facets but some. Collective.

    The cells at a node fall into *wedges*, which are connected through facets that are not cut. Each wedge gets a copy
    of the unknown. A rank that has one copy has all, so it can join the two sides of its contacts.

    Args:
        space: The continuous space.
        on_facets: (facets, nodes of a facet). The nodes on each facet of a cell.
        cut: (cells, facets). The sides across which the space is to be open.
        across: ``Body.across``.
    """
    halo, dofs = space.halo, space.dofs
    cells = np.arange(len(dofs))[:, None, None]
    by_side = dofs[:, on_facets]  # (cells, facets, nodes of a facet)
    doubled = (halo.reduce(by_side[cut], 1.0) > 0)[dofs]  # (cells, nodes)
    # Both sides of a facet list its nodes in the order of their global numbers.
    order = np.argsort(halo.numbers[by_side], axis=2)
    nodes = np.take_along_axis(np.broadcast_to(on_facets, by_side.shape), order, axis=2)

    # A wedge goes by the least number of its cells.
    first = halo.comm.exscan(len(dofs)) or 0
    wedges = np.where(doubled, first + cells[:, 0], 0).astype(np.int64)  # (cells, nodes)
    while True:
        own = wedges[cells, nodes]
        offered = across(own)
        better = (offered < own) & ~cut[..., None]
        if not anywhere(halo.comm, better):
            break
        np.minimum.at(wedges, (np.nonzero(better)[0], nodes[better]), offered[better])

    copy, counts = _copies(space, wedges, doubled)
    starts = np.cumsum(counts, dtype=np.int64) - counts  # (unknowns,)
    facing = np.take_along_axis(across(copy[cells, nodes])[cut], np.argsort(order[cut], axis=1), axis=1)
    twins = (starts[by_side[cut]] + facing).astype(dofs.dtype)
    own_dofs = (starts[dofs] + copy).astype(dofs.dtype)
    return Space(space.function_space, own_dofs, _halo_of_copies(halo, counts, starts), twins)
