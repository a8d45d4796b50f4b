"""VTK's cells, and the groups in their data, for both of its formats."""

from __future__ import annotations

import numpy as np

from ...errors import InputError
from ...trusted.text import excerpt, group_name
from ..raw import Block, Label, by_value, cut_off
from .groups import by_tag, drop_lone_zero
from .numbers import are_whole

LAGRANGE_HEXAHEDRON = 72
#: The kind, by VTK's number of a type and the number of nodes.
_KINDS = {
    (1, 1): "vertex",
    (3, 2): "line",
    (5, 3): "triangle",
    (8, 4): "quad",
    (9, 4): "quad",
    (10, 4): "tetra",
    (11, 8): "hexahedron",
    (12, 8): "hexahedron",
    (13, 6): "wedge",
    (14, 5): "pyramid",
    (21, 3): "line3",
    (22, 6): "triangle6",
    (23, 8): "quad8",
    (24, 10): "tetra10",
    (25, 20): "hexahedron20",
    (26, 15): "wedge15",
    (27, 13): "pyramid13",
    (28, 9): "quad9",
    (29, 27): "hexahedron27",
    (32, 18): "wedge18",
    (68, 2): "line",
    (68, 3): "line3",
    (69, 3): "triangle",
    (69, 6): "triangle6",
    (70, 4): "quad",
    (70, 9): "quad9",
    (71, 4): "tetra",
    (71, 10): "tetra10",
    (LAGRANGE_HEXAHEDRON, 8): "hexahedron",
    (LAGRANGE_HEXAHEDRON, 27): "hexahedron27",
}
#: Pixels and voxels list their corners row by row.
_REORDERED = {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6]}
_GHOSTS = "vtkGhostType"
#: Arrays of whole numbers that VTK keeps for itself.
_NOT_TAGS = (_GHOSTS, "vtkOriginalCellIds", "HigherOrderDegrees")
#: An array with more values than this numbers the cells, and does not group them.
_MAX_GROUPS = 1000


def to_blocks(types: np.ndarray, sizes: np.ndarray, nodes: np.ndarray, data: dict[str, np.ndarray]) -> list[Block]:
    """Return blocks with their groups.

    Args:
        types: VTK's type of each cell.
        sizes: The number of nodes of each cell.
        nodes: The nodes of all cells in turn.
        data: The cells' arrays, each with a row for each cell.
    """
    if len(sizes) != len(types) or ((sizes < 0) | (sizes > len(nodes))).any() or sizes.sum() != len(nodes):
        raise cut_off("the types, the sizes and the nodes of its cells do not agree")
    tags = _tags(data, len(types))
    starts = np.cumsum(sizes) - sizes
    blocks = []
    for code, of_type in by_value(types).items():
        for size, chosen in by_value(sizes[of_type]).items():
            if (code, size) not in _KINDS:
                raise InputError(
                    f"cells of VTK type {code} with {size} nodes are not read. Export triangles, quadrilaterals, "
                    "tetrahedra, hexahedra, prisms or pyramids of the first or the second order."
                )
            rows = of_type[chosen]
            block = Block(_KINDS[code, size], nodes[starts[rows, None] + _REORDERED.get(code, np.arange(size))])
            for name, values in tags.items():
                if len(tags) == 1:
                    block.groups = by_tag(values[rows])
                else:
                    block.groups |= {Label(name=f"{name}:{tag}"): own for tag, own in by_value(values[rows]).items()}
            blocks.append(block)
    drop_lone_zero(blocks)
    return blocks


def _tags(data: dict[str, np.ndarray], count: int) -> dict[str, np.ndarray]:
    """Return the arrays that hold one whole number for each cell."""
    if _GHOSTS in data and data[_GHOSTS].any():
        raise InputError("some cells are ghosts or hidden, so the file is part of a mesh. Write it whole, on one rank.")
    if "gmsh:physical" in data:
        data = {"gmsh:physical": data["gmsh:physical"]}
    tags = {}
    for name, values in data.items():
        if len(values) != count:
            raise cut_off(f'the array "{excerpt(name)}" has {len(values)} values for {count} cells')
        if name not in _NOT_TAGS and values.size == count and are_whole(values):
            if len(np.unique(values)) <= _MAX_GROUPS:
                tags[group_name(name)] = values.ravel().astype(np.int64)
    return tags
