"""Exodus II: element blocks, side sets and node sets."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...trusted.text import excerpt
from ..cells import FACE_KINDS, dimension, family
from ..raw import Block, Label, RawMesh, by_value, cut_off
from .containers import Hdf5, Netcdf, text_of
from .groups import label, node_sets, top_dimension
from .numbers import from_one, whole

#: A type is known by its first three letters and its number of nodes.
_LINES = {2: "line", 3: "line3"}
_QUADS = {4: "quad", 8: "quad8", 9: "quad9"}
_KINDS = {
    "BAR": _LINES,
    "BEA": _LINES,
    "EDG": _LINES,
    "TRU": _LINES,
    "TRI": {3: "triangle", 6: "triangle6"},
    "QUA": _QUADS,
    "SHE": _QUADS,
    "TET": {4: "tetra", 10: "tetra10"},
    "PYR": {5: "pyramid", 13: "pyramid13", 14: "pyramid14"},
    "WED": {6: "wedge", 15: "wedge15", 18: "wedge18"},
    "HEX": {8: "hexahedron", 20: "hexahedron20", 27: "hexahedron27"},
}
_WEDGE15 = [*range(9), 12, 13, 14, 9, 10, 11]
_HEXAHEDRON20 = [*range(12), 16, 17, 18, 19, 12, 13, 14, 15]
_TO_VTK = {
    "wedge15": _WEDGE15,
    "wedge18": [*_WEDGE15, 15, 16, 17],
    "hexahedron20": _HEXAHEDRON20,
    "hexahedron27": [*_HEXAHEDRON20, 23, 24, 25, 26, 21, 22, 20],
}
#: The corners of side 1, side 2 and so on.
_SIDES = {
    "line": "",
    "triangle": "01 12 20",
    "quad": "01 12 23 30",
    "tetra": "013 123 032 021",
    "pyramid": "014 124 234 304 0321",
    "wedge": "0143 1254 0352 021 345",
    "hexahedron": "0154 1265 2376 0473 0321 4567",
}
#: A shell counts its two faces before its edges.
_SHELL_FACES = {"triangle": "012 021 ", "quad": "0123 0321 "}


@dataclass(frozen=True)
class _ElementBlock:
    """A block with its type in the file, and the position of its first element among all."""

    block: Block
    stated: str
    start: int


def read_exodus(file: Hdf5 | Netcdf) -> RawMesh:
    """Return the mesh in an Exodus II file."""
    names = file.names()
    if "num_nodes" not in names or "num_el_blk" not in names:
        raise InputError("this netCDF file has no Exodus II nodes and element blocks. Export the mesh as Exodus II.")
    if "num_processors" in names and file.length("num_processors") > 1:
        raise InputError("the file is one part of a decomposed mesh. Join the parts with epu.")
    points = _points(file)
    elements = _element_blocks(file, len(points))
    blocks = [one.block for one in elements]
    dim = top_dimension(blocks)
    for one in elements:
        if dimension(one.block.kind) < dim - 1:
            raise InputError(f"a block of {one.stated} elements conducts beside the solid. Export the mesh without it.")
    blocks += _side_sets(file, elements, points.shape[1], dim)
    sets = {}
    for index, group in _entries(file, "ns", "num_node_sets", "node_ns"):
        nodes = from_one(file.array(f"node_ns{index}"), len(points), f'the node set "{excerpt(group)}"')
        sets[group.name or f"nodes:{group.number}"] = nodes
    return RawMesh(points, blocks, node_sets(sets, blocks))


def _points(file: Hdf5 | Netcdf) -> np.ndarray:
    dim = file.length("num_dim")
    if "coordx" in file.names():
        axes = np.array([file.array(f"coord{axis}") for axis in "xyz"[:dim]], dtype=float)  # (dim, nodes)
    else:
        axes = file.array("coord").astype(float)
    if axes.shape != (dim, file.length("num_nodes")):
        raise cut_off("it does not have the coordinates that it announces")
    return axes.T


def _entries(file: Hdf5 | Netcdf, prefix: str, counter: str, content: str) -> list[tuple[int, Label]]:
    """Return the position, from 1, and the label of each block or set that is not empty."""
    present = file.names()
    count = file.length(counter) if counter in present else 0
    if not count:
        return []
    numbers = whole(file.array(f"{prefix}_prop1"), f"{prefix}_prop1").tolist()
    names = [""] * len(numbers)
    if f"{prefix}_names" in present:
        names = [text_of(row) for row in file.array(f"{prefix}_names")]
    if not len(numbers) == len(names) == count:
        raise cut_off(f"it does not have the {count} entries that {counter} announces")
    filled = [index for index in range(1, count + 1) if f"{content}{index}" in present]
    if f"{prefix}_status" in present:
        if lost := set((np.flatnonzero(file.array(f"{prefix}_status") == 1) + 1).tolist()) - set(filled):
            raise cut_off(f"it lacks {content}{min(lost)}")
    for keys in ([numbers[i - 1] for i in filled], [names[i - 1] for i in filled if names[i - 1]]):
        distinct, counts = np.unique(keys, return_counts=True)
        if (counts > 1).any():
            twice = excerpt(distinct[counts > 1][0])
            raise InputError(f'two blocks or sets are called "{twice}". Give each its own name and number.')
    return [(index, label(numbers[index - 1], names[index - 1])) for index in filled]


def _element_blocks(file: Hdf5 | Netcdf, node_count: int) -> list[_ElementBlock]:
    elements = []
    start = 0
    for index, group in _entries(file, "eb", "num_el_blk", "connect"):
        stated = excerpt(file.attribute(f"connect{index}", "elem_type").upper())
        nodes = file.array(f"connect{index}")  # (elements, nodes)
        kind = _KINDS.get(stated[:3], {}).get(nodes.shape[1]) if nodes.ndim == 2 else None
        if kind is None or stated.startswith("HEXSHELL"):
            raise InputError(
                f'the block "{excerpt(group)}" has elements of type {stated}, which are not read. '
                "Mesh with the usual cells of the first or the second order."
            )
        nodes = from_one(nodes, node_count, f'the block "{excerpt(group)}"')[:, _TO_VTK.get(kind, slice(None))]
        elements.append(_ElementBlock(Block(kind, nodes, {group: np.arange(len(nodes))}), stated, start))
        start += len(nodes)
    if start != file.length("num_elem"):
        raise cut_off(f"its blocks do not have the {file.length('num_elem')} elements that it announces")
    return elements


def _side_sets(file: Hdf5 | Netcdf, elements: list[_ElementBlock], axes: int, dim: int) -> list[Block]:
    starts = [one.start for one in elements]
    blocks = []
    for index, group in _entries(file, "ss", "num_side_sets", "elem_ss"):
        where = f'the side set "{excerpt(group)}"'
        # These count the elements in the order of the blocks, whatever numbers elem_num_map gives them.
        members = from_one(file.array(f"elem_ss{index}"), file.length("num_elem"), where)
        sides = whole(file.array(f"side_ss{index}"), where)
        if members.shape != sides.shape:
            raise cut_off(f"{where} does not have a side for each element")
        for position, rows in by_value(np.searchsorted(starts, members, side="right") - 1).items():
            owner = elements[position]
            table = _sides(owner, axes, where)
            for side, chosen in by_value(sides[rows]).items():
                corners = [int(digit) for digit in table[side - 1]] if 1 <= side <= len(table) else []
                if not corners or dimension(FACE_KINDS[len(corners)]) != dim - 1:
                    raise InputError(
                        f"{where} has side {side} of a {owner.stated} element, which is no facet of the body. "
                        "Export the mesh without that set."
                    )
                nodes = owner.block.nodes[members[rows[chosen]] - owner.start][:, corners]  # (facets, corners)
                blocks.append(Block(FACE_KINDS[len(corners)], nodes, {group: np.arange(len(nodes))}))
    return blocks


def _sides(owner: _ElementBlock, axes: int, where: str) -> list[str]:
    shape = family(owner.block.kind)
    if "SHELL" in owner.stated and shape in _SHELL_FACES:
        return (_SHELL_FACES[shape] + _SIDES[shape]).split()
    if shape == "triangle" and axes == 3:
        raise InputError(
            f"{where} lies on {owner.stated} elements with three coordinates, whose sides programs number in "
            "two ways. Export the mesh with two coordinates, or with the type TRISHELL."
        )
    return _SIDES[shape].split()
