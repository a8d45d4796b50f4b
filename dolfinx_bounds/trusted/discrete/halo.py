"""Exchanges between neighbouring ranks."""

from __future__ import annotations

from typing import NamedTuple

import dolfinx
import numpy as np
from mpi4py import MPI

from ..aliases import Comm

#: An array for each of some ranks.
Lists = dict[int, np.ndarray]
#: The tag of our messages. Any number will do.
TAG = 417


def by_rank(ranks: np.ndarray, items: np.ndarray) -> Lists:
    """Split the items by their ranks, keeping their order."""
    return {int(rank): items[ranks == rank] for rank in np.unique(ranks)}


def exchange(comm: Comm, values: np.ndarray, send: Lists, receive: Lists) -> Lists:
    """Send rows of ``values`` to other ranks, and return as many rows from each as ``receive`` lists."""
    inbox = {rank: np.empty((len(rows), *values.shape[1:]), values.dtype) for rank, rows in receive.items()}
    outbox = {rank: np.ascontiguousarray(values[rows]) for rank, rows in send.items()}
    requests = [comm.Irecv(data, source=rank, tag=TAG) for rank, data in inbox.items()]
    requests += [comm.Isend(data, dest=rank, tag=TAG) for rank, data in outbox.items()]
    MPI.Request.Waitall(requests)
    return inbox


class Layout(NamedTuple):
    """What a ``Halo`` reads of an index map, for entries that DOLFINx does not number."""

    size_local: int
    num_ghosts: int
    local_range: tuple[int, int]
    ghosts: np.ndarray
    owners: np.ndarray


class Halo:
    """The owned and ghost entries of a DOLFINx index map. Arrays have a row for each, owned first."""

    def __init__(self, comm: Comm, index_map: dolfinx.common.IndexMap | Layout) -> None:
        self.comm = comm
        self.owned = index_map.size_local
        self.size = self.owned + index_map.num_ghosts
        self.offset = index_map.local_range[0]
        self.ghosts = np.array(index_map.ghosts, dtype=np.int64)
        #: The rows of our ghosts, by their owner.
        self.theirs = by_rank(np.asarray(index_map.owners), np.arange(self.owned, self.size))
        wanted = [self.ghosts[self.theirs[r] - self.owned] if r in self.theirs else None for r in range(comm.size)]
        #: The owned rows that other ranks have as ghosts, by those ranks and in their order.
        self.mine = {r: rows - self.offset for r, rows in enumerate(comm.alltoall(wanted)) if rows is not None}

    @property
    def numbers(self) -> np.ndarray:
        """The global number of each entry."""
        return np.concatenate([np.arange(self.owned) + self.offset, self.ghosts])

    def forward(self, values: np.ndarray) -> np.ndarray:
        """Overwrite the ghosts with their owners' values."""
        for rank, data in exchange(self.comm, values, self.mine, self.theirs).items():
            values[self.theirs[rank]] = data
        return values

    def gather(self, values: np.ndarray, combine: np.ufunc = np.add) -> np.ndarray:
        """Combine the ghosts into their owners' values."""
        for rank, data in exchange(self.comm, values, self.theirs, self.mine).items():
            values[self.mine[rank]] = combine(values[self.mine[rank]], data)
        return values

    def reduce(
        self, index: np.ndarray, values: np.ndarray | float, combine: np.ufunc = np.add, initial: float = 0.0
    ) -> np.ndarray:
        """Return, for every entry, the combination over all ranks of the values that point to it."""
        values = np.broadcast_to(values, index.shape).ravel()
        result = np.full(self.size, initial, dtype=values.dtype)
        combine.at(result, index.ravel(), values)
        return self.forward(self.gather(result, combine))
