"""Groups from the tags and the sets of a file."""

from __future__ import annotations

import numpy as np

from ..cells import dimension, family
from ..raw import Block, Label, Members, by_value

#: DOLFINx's tags have 32 bits.
_TAG_LIMIT = 2**31
_CORNERS = {"vertex": 1, "line": 2, "triangle": 3, "quad": 4, "tetra": 4, "pyramid": 5, "wedge": 6, "hexahedron": 8}


def label(number: int, name: str = "") -> Label:
    """Return a group's label. A number that cannot be a tag serves as a name."""
    if 0 <= number < _TAG_LIMIT:
        return Label(number, name or None)
    return Label(name=name or str(number))


def by_tag(tags: np.ndarray) -> Members:
    """Return a group for each value."""
    return {label(value): rows for value, rows in by_value(tags).items()}


def top_dimension(blocks: list[Block]) -> int:
    """Return the dimension of the cells."""
    return max((dimension(block.kind) for block in blocks if len(block.nodes)), default=0)


def drop_lone_zero(blocks: list[Block]) -> None:
    """Leave the cells without groups if all have the tag 0, which is how writers say that they have none."""
    dim = top_dimension(blocks)
    cells = [block for block in blocks if dimension(block.kind) == dim]
    if {group for block in cells for group in block.groups} == {Label(0)}:
        for block in cells:
            block.groups = {}


def node_sets(sets: dict[str, np.ndarray], blocks: list[Block]) -> Members:
    """Return sets of nodes under names that no group of facets has.

    They get no numbers, which would be confused with those of the facets. A set that only repeats the
    facets of its name is left out.
    """
    if not sets:
        return {}
    dim = top_dimension(blocks)
    cell_corners = [np.empty(0, dtype=np.int64)]
    facet_corners: dict[str, list[np.ndarray]] = {}
    for block in blocks:
        corners = block.nodes[:, : _CORNERS[family(block.kind)]]  # (elements, corners)
        if dimension(block.kind) == dim:
            cell_corners.append(corners.ravel())
        elif dimension(block.kind) == dim - 1:
            for group, rows in block.groups.items():
                for key in {str(group), str(group.number)}:
                    facet_corners.setdefault(key, []).append(corners[rows].ravel())
    all_corners = np.unique(np.concatenate(cell_corners))
    members = {}
    for name, nodes in sets.items():
        if name in facet_corners:
            if np.array_equal(np.intersect1d(nodes, all_corners), np.unique(np.concatenate(facet_corners[name]))):
                continue
            while name in facet_corners or name in sets:
                name = f"nodes:{name}"
        members[Label(name=name)] = nodes
    return members
