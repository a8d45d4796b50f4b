"""Gmsh's MSH 2 and 4.1 files, read without Gmsh, which would run other content as a script.

meshio's reader takes memory for the largest node number, accepts short elements and repeated nodes,
and keeps one group for each entity.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ..errors import InputError
from ..trusted.text import decode, excerpt, group_name
from .cells import dimension
from .msh_sections import (
    PARAMETRIC,
    RESAVE,
    Elements,
    Layout,
    Nodes,
    elements_2,
    elements_41,
    entities_41,
    nodes_2,
    nodes_41,
)
from .raw import Block, Label, RawMesh, by_value, cut_off, positions

Content = TypeVar("Content")

_START = re.compile(rb"\$(\w+)[ \t\r]*\n")
_NAME = re.compile(r'(\d)\s+(-?\d{1,18})\s+"?(.*?)"?')
#: The sections that make the mesh. The format says that a reader passes over those that it does not know.
_ONCE = ("PhysicalNames", "Entities", "Nodes", "Elements")
_BYTE_ORDERS = {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}
_HEXAHEDRON20 = [0, 1, 2, 3, 4, 5, 6, 7, 8, 11, 13, 9, 16, 18, 19, 17, 10, 12, 14, 15]
#: Gmsh's nodes in VTK's order, where the two differ.
_TO_VTK = {
    "tetra10": [0, 1, 2, 3, 4, 5, 6, 7, 9, 8],
    "hexahedron20": _HEXAHEDRON20,
    "hexahedron27": [*_HEXAHEDRON20, 22, 23, 21, 24, 20, 25, 26],
    "wedge15": [0, 1, 2, 3, 4, 5, 6, 9, 7, 12, 14, 13, 8, 10, 11],
    "wedge18": [0, 1, 2, 3, 4, 5, 6, 9, 7, 12, 14, 13, 8, 10, 11, 15, 17, 16],
    "pyramid13": [0, 1, 2, 3, 4, 5, 8, 10, 6, 7, 9, 11, 12],
    "pyramid14": [0, 1, 2, 3, 4, 5, 8, 10, 6, 7, 9, 11, 12, 13],
}
#: DOLFINx's tags have 32 bits.
_LARGEST_GROUP = 2**31 - 1
_LOST_GROUPS = (
    "The file names physical groups, but no element is in one: Mesh.SaveAll loses the groups in format 2.2. "
    "Save it with Mesh.SaveAll = 0, or in format 4.1."
)


def read_msh(data: bytes) -> RawMesh:
    """Return the mesh in the content of an MSH file."""
    sections = _sections(data)
    modern, layout = _format(sections.get("MeshFormat", b""))
    if "PartitionedEntities" in sections:
        raise InputError(f"the mesh is partitioned. {RESAVE}, without partitions.")
    if "ParametricNodes" in sections:
        raise InputError(PARAMETRIC)

    def read(name: str, reader: Callable[[bytes, Layout], Content]) -> Content:
        if name not in sections:
            raise cut_off(f"it has no ${name} section")
        try:
            return reader(sections[name], layout)
        except InputError:
            raise
        except ValueError as error:
            raise cut_off(f"${name} cannot be read ({excerpt(error, 80)})") from None

    nodes = read("Nodes", nodes_41 if modern else nodes_2)
    elements = read("Elements", elements_41 if modern else elements_2)
    if not elements:
        raise InputError("the file has no cells. Mesh the geometry before saving it.")
    names = _names(sections.get("PhysicalNames", b""))
    entities = read("Entities", entities_41) if modern and "Entities" in sections else {}
    grouped = {dim for (dim, _), groups in entities.items() if groups}
    members = [_members_41(block, entities, grouped) if modern else by_value(abs(block.physical)) for block in elements]
    ungrouped = not any(tag for found in members for tag in found)
    # Where groups were lost, the number of an entity could be taken for that of a group.
    from_entities = ungrouped and not names and not grouped and any(block.entity.any() for block in elements)
    if from_entities:
        members = [by_value(abs(block.entity)) for block in elements]
    blocks = []
    for block, rows, found in zip(elements, _node_rows(nodes, elements), members, strict=True):
        if max(found, default=0) > _LARGEST_GROUP:
            raise InputError(f"the group number {max(found)} is above the limit of {_LARGEST_GROUP}. Renumber it.")
        dim = dimension(block.kind)
        groups = {Label(tag, names.get((dim, tag))): chosen for tag, chosen in found.items() if tag}
        blocks.append(Block(block.kind, rows[:, _TO_VTK.get(block.kind, slice(None))], groups))
    notes = (_LOST_GROUPS,) if ungrouped and names and not modern else ()
    return RawMesh(nodes.points, blocks, from_entities=from_entities, notes=notes)


def _sections(data: bytes) -> dict[str, bytes]:
    sections: dict[str, bytes] = {}
    position = 0
    while start := _START.search(data, position):
        name = start[1].decode()
        end = data.find(b"$End" + start[1], start.end())
        if name.startswith("End"):
            raise cut_off(f"${excerpt(name)} closes a section that is not open")
        if end < 0:
            raise cut_off(f"${excerpt(name)} is not closed by $End{excerpt(name)}")
        if name in sections and name in _ONCE:
            raise InputError(f"the file has several ${name} sections. {RESAVE}, as one mesh.")
        sections.setdefault(name, data[start.end() : end])
        position = end + len(name) + 4
    return sections


def _format(section: bytes) -> tuple[bool, Layout]:
    """Return whether the version is 4.1, and how the numbers are stored."""
    line, _, rest = section.lstrip().partition(b"\n")
    header = line.split()
    if len(header) != 3 or header[1] not in (b"0", b"1") or header[2] not in (b"4", b"8"):
        raise cut_off("its $MeshFormat line is not a version, a file type and a data size")
    version, binary, size = header[0].decode("latin-1"), header[1] == b"1", int(header[2])
    if version not in ("2", "2.0", "2.1", "2.2", "4.1"):
        raise InputError(f"MSH version {excerpt(version)} is not supported. {RESAVE}.")
    if binary and rest[:4] not in _BYTE_ORDERS:
        raise cut_off("its $MeshFormat lacks the binary 1 that gives the byte order")
    return version == "4.1", Layout(binary, _BYTE_ORDERS[rest[:4]] if binary else "=", size)


def _names(section: bytes) -> dict[tuple[int, int], str]:
    names: dict[tuple[int, int], str] = {}
    lines = [line.strip() for line in decode(section).split("\n") if line.strip()]
    for line in lines[1:]:
        found = _NAME.fullmatch(line[:1000])
        if not found:
            raise cut_off(f"'{excerpt(line)}' in $PhysicalNames is not a dimension, a number and a name")
        dim, tag, name = int(found[1]), abs(int(found[2])), group_name(found[3])
        if name and names.setdefault((dim, tag), name) != name:
            raise InputError(
                f'the physical group {tag} is named both "{excerpt(names[dim, tag])}" and "{excerpt(name)}". '
                "Give each group a number of its own."
            )
    return names


def _members_41(
    block: Elements, entities: dict[tuple[int, int], list[int]], grouped: set[int]
) -> dict[int, np.ndarray]:
    """Return the rows of each physical group. ``grouped`` holds the dimensions in which entities have groups."""
    dim, entity = dimension(block.kind), int(block.entity[0])
    if dim in grouped and (dim, entity) not in entities:
        raise cut_off(f"$Entities lacks the entity {entity} of dimension {dim}, so its groups are unknown")
    return dict.fromkeys(entities.get((dim, entity), ()), np.arange(len(block.nodes)))


def _node_rows(nodes: Nodes, elements: list[Elements]) -> list[np.ndarray]:
    """Return the nodes of each block as rows of the points."""
    order = np.argsort(nodes.numbers)
    known = nodes.numbers[order]
    if len(known) and known[0] < 1:
        raise InputError(f"the nodes are numbered from {known[0]}. The MSH format numbers them from 1.")
    repeated = known[1:][np.diff(known) == 0]
    if len(repeated):
        raise InputError(f"two nodes have the same number, {repeated[0]}. Renumber the mesh.")
    rows = []
    for block in elements:
        at = positions(known, block.nodes)
        if (at < 0).any():
            raise cut_off(f"an element uses the node {block.nodes[at < 0][0]}, which the file does not define")
        rows.append(order[at])
    return rows
