"""I-DEAS universal files, as Salome, NX and Gmsh write them."""

from __future__ import annotations

import re

import numpy as np

from ...errors import InputError
from ...trusted.text import decode, excerpt, group_name
from ..cells import dimension
from ..raw import Block, Label, by_value, cut_off
from .groups import label, node_sets, top_dimension
from .left_out import check_pyramids
from .numbers import Numbering, in_rows, integers, reals, whole
from .units import MeshWithUnit, unit_of

_DELIMITER = re.compile(r"^[ \t]{0,5}-1[ \t]*$", re.M)
_UNITS, _NODES, _ELEMENTS, _SYSTEMS = "164", "2411", "2412", "2420"
#: The datasets of groups, with how many numbers each gives for a member.
_GROUPS = {"2417": 2, "2429": 2, "2430": 2, "2432": 2, "2435": 4, "2452": 4, "2467": 4, "2477": 4}
#: Headers, materials, properties, restraints, loads, results and lines for display.
_IGNORED = set("151 2400 773 1710 1714 1716 775 776 789 2437 2448 2470 790 791 792 55 56 57 58 2414 82 2431".split())
_NODE_MEMBER, _ELEMENT_MEMBER = 7, 8
_UNIT_CODES = {1: "m", 2: "ft", 3: "m", 4: "ft", 5: "mm", 6: "cm", 7: "in", 8: "mm", 10: "mm"}

#: These have a record of three numbers before their nodes.
_BEAMS = (11, 21, 22, 24)
_AXISYMMETRIC = (81, 82, 84, 85)
#: For the descriptors of a shape: its kind, and its nodes in VTK's order. The file goes round each face.
_SHAPES = [
    (_BEAMS, "line", [0, 1]),
    ((22, 24), "line3", [0, 2, 1]),
    ((41, 51, 61, 74, 91), "triangle", [0, 1, 2]),
    ((42, 52, 62, 72, 92), "triangle6", [0, 2, 4, 1, 3, 5]),
    ((44, 54, 64, 71, 94), "quad", [0, 1, 2, 3]),
    ((45, 55, 65, 75, 95), "quad8", [0, 2, 4, 6, 1, 3, 5, 7]),
    ((111,), "tetra", [0, 1, 2, 3]),
    ((118,), "tetra10", [0, 2, 4, 9, 1, 3, 5, 6, 7, 8]),
    ((112,), "wedge", [0, 1, 2, 3, 4, 5]),
    ((113,), "wedge15", [0, 2, 4, 9, 11, 13, 1, 3, 5, 10, 12, 14, 6, 7, 8]),
    ((115,), "hexahedron", [0, 1, 2, 3, 4, 5, 6, 7]),
    ((116,), "hexahedron20", [0, 2, 4, 6, 12, 14, 16, 18, 1, 3, 5, 7, 13, 15, 17, 19, 8, 9, 10, 11]),
    ((161,), "vertex", [0]),
]
_KINDS = {(descriptor, len(order)): kind for descriptors, kind, order in _SHAPES for descriptor in descriptors}
_TO_VTK = {kind: order for _, kind, order in _SHAPES}


def read_unv(data: bytes) -> MeshWithUnit:
    """Return the mesh in the content of a universal file."""
    datasets = _datasets(decode(data))
    for number in (_NODES, _ELEMENTS):
        if number not in datasets:
            raise cut_off(f"it has no dataset {number}")
    table = in_rows(_fortran("\n".join(datasets[_NODES]), _NODES), 7, f"dataset {_NODES}")  # (nodes, 4 labels + xyz)
    labels = whole(table[:, :4], f"dataset {_NODES}")
    _check_systems(datasets.get(_SYSTEMS, []), np.unique(labels[:, 1]).tolist())
    nodes = Numbering(labels[:, 0], "node")
    blocks, numbers, properties = _elements("\n".join(datasets[_ELEMENTS]), nodes)
    check_pyramids(table[:, 4:], blocks)
    elements = Numbering(numbers, "element")
    starts = np.cumsum([0, *(len(block.nodes) for block in blocks)])
    sets: dict[str, np.ndarray] = {}
    for group, members in _groups(datasets):
        where = f'the group "{excerpt(group)}"'
        rows = elements.rows(members[members[:, 0] == _ELEMENT_MEMBER, 1], where)
        for position, chosen in by_value(np.searchsorted(starts, rows, side="right") - 1).items():
            own = blocks[position].groups
            own[group] = np.union1d(own.get(group, rows[:0]), rows[chosen] - starts[position])
        if (rows := nodes.rows(members[members[:, 0] == _NODE_MEMBER, 1], where)).size:
            name = group.name or f"nodes:{group.number}"
            sets[name] = np.union1d(sets.get(name, rows[:0]), rows)
    _group_by_property(blocks, np.split(properties, starts[1:-1]))
    return MeshWithUnit(table[:, 4:], blocks, node_sets(sets, blocks), unit=_unit(datasets.get(_UNITS, [])))


def _datasets(text: str) -> dict[str, list[str]]:
    """Return the texts of the datasets of each number."""
    parts = _DELIMITER.split(text)
    if len(parts) % 2 == 0 or any(between.strip() for between in parts[::2]):
        raise cut_off("a dataset does not lie between two lines of -1")
    datasets: dict[str, list[str]] = {}
    for part in parts[1::2]:
        first, _, rest = part.lstrip().partition("\n")
        number = first.strip()
        if number not in {_UNITS, _NODES, _ELEMENTS, _SYSTEMS, *_GROUPS, *_IGNORED}:
            raise InputError(
                f"dataset {excerpt(number)} is not read, and could change the mesh. "
                "Export only nodes (2411), elements (2412) and groups (2467 or 2477)."
            )
        datasets.setdefault(number, []).append(rest)
    return datasets


def _fortran(text: str, dataset: str) -> np.ndarray:
    return reals(text.replace("D", "E").replace("d", "e"), f"dataset {dataset}")


def _unit(texts: list[str]) -> str | None:
    units = set()
    for text in texts:
        first, _, rest = text.strip().partition("\n")
        code = re.match(r"[0-9]{1,2}", first)
        factors = _fortran(rest, _UNITS)
        if code is None or len(factors) < 3 or not factors[0] > 0:
            raise cut_off(f"dataset {_UNITS} is not a code of units and their factors")
        # The file's lengths are divided by the factor to give metres.
        unit = unit_of(1 / float(factors[0]))
        units |= {unit, _UNIT_CODES.get(int(code[0]), unit)}
    if len(units) > 1:
        raise InputError(f"dataset {_UNITS} gives both {' and '.join(sorted(units))} as the unit. Export it again.")
    return units.pop() if units else None


def _check_systems(texts: list[str], used: list[int]) -> None:
    """Refuse nodes in any but the global system. Programs differ on whether their coordinates are local."""
    # Gmsh and Salome refer to the global system as 1 or 0, and need not define it.
    is_global = {0: True, 1: True}
    for text in texts:
        # After the part's number and name, each system has a line of labels, a name, three axes and an origin.
        lines = text.rstrip().split("\n")[2:]
        for start in range(0, len(lines), 6):
            labels = integers(lines[start], f"dataset {_SYSTEMS}")
            matrix = _fortran(" ".join(lines[start + 2 : start + 6]), _SYSTEMS)
            if len(labels) < 2 or len(matrix) != 12:
                raise cut_off(f"dataset {_SYSTEMS} does not give axes and an origin for each system")
            plain = labels[1] == 0 and np.array_equal(matrix, np.eye(4, 3).ravel())
            is_global[int(labels[0])] = bool(plain) and is_global.get(int(labels[0]), True)
    for system in used:
        if not is_global.get(system):
            raise InputError(f"nodes are given in coordinate system {system}. Export them in the global Cartesian one.")


def _elements(text: str, nodes: Numbering) -> tuple[list[Block], np.ndarray, np.ndarray]:
    """Return a block for each kind, and the number and the physical property of the elements, block after block."""
    values = integers(text, f"dataset {_ELEMENTS}")
    found: dict[str, list[tuple[int, int]]] = {}
    position = 0
    while position < len(values):
        head = values[position : position + 6].tolist()
        if len(head) < 6:
            raise cut_off(f"dataset {_ELEMENTS} ends within an element")
        number, descriptor, *_, count = head
        kind = _kind(number, descriptor, count)
        first_node = position + (9 if descriptor in _BEAMS else 6)
        found.setdefault(kind, []).append((position, first_node))
        position = first_node + count
    if position > len(values) or not found:
        raise cut_off(f"dataset {_ELEMENTS} is empty, or ends within an element")
    blocks = []
    heads = []
    for kind, places in found.items():
        own_heads, first_nodes = np.array(places).T
        blocks.append(Block(kind, nodes.rows(values[first_nodes[:, None] + _TO_VTK[kind]], "an element")))
        heads.append(own_heads)
    return blocks, values[np.concatenate(heads)], values[np.concatenate(heads) + 2]


def _kind(number: int, descriptor: int, count: int) -> str:
    if descriptor in _AXISYMMETRIC:
        raise InputError(
            f"element {number} is axisymmetric (type {descriptor}). Export the section as plane elements in the "
            "x-y plane, and declare the problem axisymmetric."
        )
    if (descriptor, count) not in _KINDS:
        raise InputError(
            f"element {number} is of type {descriptor} with {count} nodes, which is not read. "
            "Export the mesh as MED or MSH, or without such elements."
        )
    return _KINDS[descriptor, count]


def _groups(datasets: dict[str, list[str]]) -> list[tuple[Label, np.ndarray]]:
    """Return each group with its members, whose columns are their type and their number."""
    groups = []
    for dataset, width in _GROUPS.items():
        for text in datasets.get(dataset, []):
            lines = iter(text.split("\n"))
            for line in filter(str.strip, lines):
                head = integers(line, f"dataset {dataset}").tolist()
                if len(head) != 8:
                    raise cut_off(f"'{excerpt(line.strip())}' in dataset {dataset} does not start a group")
                group = label(head[0], group_name(next(lines, "")))
                words: list[str] = []
                while len(words) < width * head[-1] and (more := next(lines, None)) is not None:
                    words += more.split()
                if len(words) != width * head[-1]:
                    raise cut_off(f'the group "{excerpt(group)}" does not have the members that it announces')
                members = integers(" ".join(words), f"dataset {dataset}").reshape(-1, width)
                if members[:, 2:].any() or not np.isin(members[:, 0], [_NODE_MEMBER, _ELEMENT_MEMBER]).all():
                    raise InputError(
                        f'the group "{excerpt(group)}" has members that are not nodes or whole elements. '
                        "Export the mesh without it."
                    )
                groups.append((group, members[:, :2]))
    return groups


def _group_by_property(blocks: list[Block], properties: list[np.ndarray]) -> None:
    """Tell cells of several physical properties apart, if no group does."""
    dim = top_dimension(blocks)
    cells = [(block, own) for block, own in zip(blocks, properties, strict=True) if dimension(block.kind) == dim]
    if not any(block.groups for block, _ in cells) and np.ptp(np.concatenate([own for _, own in cells])):
        for block, own in cells:
            block.groups = {Label(name=f"property:{value}"): rows for value, rows in by_value(own).items()}
