"""What a mesh file holds, whatever its format, before anything is checked."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..trusted.text import MEGABYTE

MAX_BYTES = 4096 * MEGABYTE
MAX_CELLS = 50_000_000


class Label(NamedTuple):
    """A group's number and name. A format may lack either."""

    number: int | None = None
    name: str | None = None

    def __str__(self) -> str:
        return str(self.number) if self.name is None else self.name


#: The cells or the facets of each group.
Members = dict[Label, np.ndarray]


@dataclass
class Block:
    """Elements of one type.

    Attributes:
        kind: meshio's name of the type, such as ``"tetra10"``.
        nodes: For each element, its rows of the points in VTK's order.
        groups: For each group, the rows of ``nodes`` in it.
        outer_only: Whether facets count only where they lie on the boundary.
    """

    kind: str
    nodes: np.ndarray
    groups: dict[Label, np.ndarray] = field(default_factory=dict)
    outer_only: bool = False


@dataclass
class RawMesh:
    """Points and elements of all dimensions.

    Attributes:
        points: Coordinates, with two or three columns.
        blocks: The elements.
        node_sets: Groups of points. Each stands for the boundary facets that have all their nodes in it.
        files: Every file that was read.
        axisymmetric: Whether the file says that its cells are the section of a body of revolution.
        from_entities: Whether the groups are the mesher's own entities, since nobody defined any.
        notes: Sentences on what the file has and the mesh lacks, such as a group that was left out.
    """

    points: np.ndarray
    blocks: list[Block]
    node_sets: dict[Label, np.ndarray] = field(default_factory=dict)
    files: list[Path] = field(default_factory=list)
    axisymmetric: bool = False
    from_entities: bool = False
    notes: tuple[str, ...] = ()


def cut_off(detail: str) -> InputError:
    """Return the error for a file that ends early or is damaged."""
    return InputError(f"the file is cut off or damaged: {detail}. Export or copy it again.")


def by_value(values: np.ndarray) -> dict[int, np.ndarray]:
    """Return the positions of each value."""
    order = np.argsort(values, kind="stable")
    distinct, starts = np.unique(values[order], return_index=True)
    return {int(value): rows for value, rows in zip(distinct, np.split(order, starts[1:]), strict=False)}


def positions(known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return where each wanted number stands among the known ones, which ascend, or -1."""
    if not len(known):
        return np.full(wanted.shape, -1, dtype=np.int64)
    at = np.minimum(np.searchsorted(known, wanted), len(known) - 1)
    return np.where(known[at] == wanted, at, -1)


def in_space(points: np.ndarray) -> np.ndarray:
    """Return points with three coordinates."""
    if points.ndim != 2 or not 1 <= points.shape[1] <= 3:
        raise cut_off("its nodes do not have two or three coordinates")
    return np.pad(points.astype(float), ((0, 0), (0, 3 - points.shape[1])))
