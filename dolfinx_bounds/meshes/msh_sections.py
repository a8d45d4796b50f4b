"""The sections of an MSH file that hold numbers: entities, nodes and elements, as text or binary.

Every count is compared with what is left of its section before anything is made of it. A section that
does not hold what it announces raises ValueError.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from .cells import dimension
from .numerals import parse_numbers, whole, words_per_line
from .raw import by_value

#: meshio's name and the number of nodes, by Gmsh's number of the type. Orders above two are refused later, by name.
TYPES = {
    15: ("vertex", 1),
    **{1: ("line", 2), 8: ("line3", 3), 26: ("line4", 4), 27: ("line5", 5), 28: ("line6", 6)},
    **{2: ("triangle", 3), 9: ("triangle6", 6), 21: ("triangle10", 10), 23: ("triangle15", 15), 25: ("triangle21", 21)},
    **{3: ("quad", 4), 16: ("quad8", 8), 10: ("quad9", 9), 36: ("quad16", 16), 37: ("quad25", 25), 38: ("quad36", 36)},
    **{4: ("tetra", 4), 11: ("tetra10", 10), 29: ("tetra20", 20), 30: ("tetra35", 35), 31: ("tetra56", 56)},
    **{5: ("hexahedron", 8), 17: ("hexahedron20", 20), 12: ("hexahedron27", 27), 92: ("hexahedron64", 64)},
    **{6: ("wedge", 6), 18: ("wedge15", 15), 13: ("wedge18", 18)},
    **{7: ("pyramid", 5), 19: ("pyramid13", 13), 14: ("pyramid14", 14)},
}
RESAVE = "Save it from Gmsh in format 4.1 or 2.2"
PARAMETRIC = f"the nodes are parametric. {RESAVE}, with Mesh.SaveParametric = 0."

#: How many headers of binary MSH 2 are compared at once. It only steers.
_LOOK_AHEAD = 1024


@dataclass(frozen=True)
class Layout:
    """How a file stores numbers: whether in binary, in which byte order, and how many bytes a count has."""

    binary: bool
    byte_order: str
    count_bytes: int

    @property
    def count(self) -> str:
        """NumPy's type of the counts, and of the numbers of nodes and elements, in MSH 4.1."""
        return f"u{self.count_bytes}"


class Nodes(NamedTuple):
    """The number of each node, and its coordinates."""

    numbers: np.ndarray  # (nodes,)
    points: np.ndarray  # (nodes, 3)


class Elements(NamedTuple):
    """Elements of one type, with the numbers of their nodes in Gmsh's order. A tag is 0 where there is none."""

    kind: str
    nodes: np.ndarray  # (elements, nodes)
    entity: np.ndarray  # (elements,)
    physical: np.ndarray  # (elements,), in MSH 2 only


class _Stream:
    """The numbers of a section, taken in turn."""

    def __init__(self, section: bytes, layout: Layout) -> None:
        self.section, self.layout = section, layout
        self.position = 0
        if not layout.binary:
            self.values = parse_numbers(section)
            self.line_ends = np.cumsum(words_per_line(section))

    def take(self, dtype: str, count: int) -> np.ndarray:
        size = np.dtype(dtype).itemsize if self.layout.binary else 1
        left = len(self.section if self.layout.binary else self.values) - self.position
        if not 0 <= count * size <= left:
            raise ValueError("it ends early")
        if self.layout.binary:
            values = np.frombuffer(self.section, self.layout.byte_order + dtype, count, self.position)
        else:
            values = self.values[self.position : self.position + count]
        self.position += count * size
        return values.astype(float) if dtype == "f8" else whole(values)

    def integers(self, dtype: str, count: int) -> list[int]:
        return [int(value) for value in self.take(dtype, count)]

    def table(self, dtype: str, rows: int, width: int) -> np.ndarray:
        """Return rows of one width. In text, a row that runs over the end of a line has lost a number."""
        start = self.position
        values = self.take(dtype, rows * width).reshape(rows, width)
        if not self.layout.binary:
            first, last = np.searchsorted(self.line_ends, [start, self.position], side="right")
            if ((self.line_ends[first:last] - start) % width).any():
                raise ValueError(f"a line does not have {width} numbers")
        return values

    def finish(self) -> None:
        rest = self.section[self.position :].strip() if self.layout.binary else self.values[self.position :]
        if len(rest):
            raise ValueError("it holds more than it announces")


def _element_type(code: int) -> tuple[str, int]:
    if code not in TYPES:
        raise InputError(f"elements of Gmsh's type {code} are above second order, or unknown. Mesh with order 1 or 2.")
    return TYPES[code]


def entities_41(section: bytes, layout: Layout) -> dict[tuple[int, int], list[int]]:
    """Return the physical groups of each entity, by its dimension and tag."""
    stream = _Stream(section, layout)
    groups = {}
    for dim, count in enumerate(stream.integers(layout.count, 4)):
        for _ in range(count):
            (tag,) = stream.integers("i4", 1)
            stream.take("f8", 6 if dim else 3)
            if (dim, tag) in groups:
                raise ValueError(f"the entity {tag} of dimension {dim} is there twice")
            # The sign is an orientation.
            groups[dim, tag] = [abs(group) for group in stream.integers("i4", *stream.integers(layout.count, 1))]
            if dim:
                stream.take("i4", *stream.integers(layout.count, 1))
    stream.finish()
    return groups


def nodes_41(section: bytes, layout: Layout) -> Nodes:
    """Return the nodes of MSH 4.1."""
    stream = _Stream(section, layout)
    blocks, announced, _, _ = stream.integers(layout.count, 4)
    numbers, points = [np.empty(0, dtype=np.int64)], [np.empty((0, 3))]
    for _ in range(blocks):
        _, _, parametric = stream.integers("i4", 3)
        (count,) = stream.integers(layout.count, 1)
        if parametric:
            raise InputError(PARAMETRIC)
        numbers.append(stream.take(layout.count, count))
        points.append(stream.table("f8", count, 3))
    stream.finish()
    if sum(map(len, numbers)) != announced:
        raise ValueError(f"it does not have the {announced} nodes that it announces")
    return Nodes(np.concatenate(numbers), np.concatenate(points))


def elements_41(section: bytes, layout: Layout) -> list[Elements]:
    """Return the elements of MSH 4.1, entity by entity."""
    stream = _Stream(section, layout)
    blocks, announced, _, _ = stream.integers(layout.count, 4)
    found = []
    for _ in range(blocks):
        dim, entity, code = stream.integers("i4", 3)
        (count,) = stream.integers(layout.count, 1)
        kind, width = _element_type(code)
        table = stream.table(layout.count, count, 1 + width)
        if dim != dimension(kind):
            raise ValueError(f"an entity of dimension {dim} has elements of type {kind}")
        if count:
            found.append(Elements(kind, table[:, 1:], np.full(count, entity), np.zeros(count, dtype=np.int64)))
    stream.finish()
    if sum(len(block.nodes) for block in found) != announced:
        raise ValueError(f"it does not have the {announced} elements that it announces")
    return found


def _counted(section: bytes) -> tuple[int, bytes]:
    """Return the count that opens a section of MSH 2, which is text even in a binary file, and the rest."""
    line, _, rest = section.lstrip().partition(b"\n")
    if not line.strip().isdigit():
        raise ValueError("it does not begin with a count")
    return int(line), rest


def nodes_2(section: bytes, layout: Layout) -> Nodes:
    """Return the nodes of MSH 2."""
    count, rest = _counted(section)
    if not layout.binary:
        stream = _Stream(rest, layout)
        table = stream.table("f8", count, 4)
        stream.finish()
        return Nodes(whole(table[:, 0]), table[:, 1:])
    record = np.dtype([("number", layout.byte_order + "i4"), ("point", layout.byte_order + "f8", 3)])
    if len(rest) < count * record.itemsize or rest[count * record.itemsize :].strip():
        raise ValueError(f"it does not have the {count} nodes that it announces")
    records = np.frombuffer(rest, record, count)
    return Nodes(records["number"].astype(np.int64), records["point"].astype(float))


def elements_2(section: bytes, layout: Layout) -> list[Elements]:
    """Return the elements of MSH 2, type by type."""
    announced, rest = _counted(section)
    found = _binary_elements_2(rest, layout, announced) if layout.binary else _text_elements_2(rest)
    if sum(len(block.nodes) for block in found) != announced:
        raise ValueError(f"it does not have the {announced} elements that it announces")
    return found


def _text_elements_2(text: bytes) -> list[Elements]:
    """Read lines of a number, a type, a count of tags, the tags and the nodes."""
    values = whole(parse_numbers(text))
    lengths = words_per_line(text)  # (elements,)
    if (lengths < 4).any():
        raise ValueError("a line is too short for an element")
    ends = np.cumsum(lengths)
    starts = ends - lengths
    found = []
    for code, rows in by_value(values[starts + 1]).items():
        kind, width = _element_type(code)
        first = starts[rows]
        tags = values[first + 2]
        wrong = (tags < 0) | (lengths[rows] != 3 + tags + width)
        if wrong.any():
            raise ValueError(f"element {values[first[wrong][0]]} does not have the {width} nodes of its type")
        physical = np.where(tags > 0, values[first + 3], 0)
        entity = np.where(tags > 1, values[first + np.minimum(4, 2 + tags)], 0)
        found.append(Elements(kind, values[ends[rows, None] - width + np.arange(width)], entity, physical))
    return found


def _binary_elements_2(data: bytes, layout: Layout, announced: int) -> list[Elements]:
    """Read runs of elements, each after a header of their type, their count and their count of tags."""
    values = np.frombuffer(data, layout.byte_order + "i4", len(data) // 4)
    tables: dict[tuple[int, int], list[np.ndarray]] = {}
    position = total = 0
    while total < announced and position + 3 <= len(values):
        header = values[position : position + 3]
        code, count, tags = map(int, header)
        width = 1 + tags + _element_type(code)[1]
        stride = 3 + count * width
        if count < 0 or tags < 0 or position + stride > len(values):
            raise ValueError("it ends early")
        # Gmsh gives every element a header of its own, so runs with equal headers are taken together.
        ahead = min(_LOOK_AHEAD, (len(values) - position) // stride)
        runs = values[position : position + ahead * stride].reshape(ahead, stride)
        alike = (runs[:, :3] == header).all(axis=1)
        runs = runs if alike.all() else runs[: np.argmin(alike)]
        if count:
            tables.setdefault((code, tags), []).append(runs[:, 3:].reshape(-1, width))
        position += runs.size
        total += len(runs) * count
    if data[4 * position :].strip():
        raise ValueError("it holds more than it announces")
    found = []
    for (code, tags), parts in tables.items():
        table = np.concatenate(parts).astype(np.int64)
        none = np.zeros(len(table), dtype=np.int64)
        physical = table[:, 1] if tags > 0 else none
        entity = table[:, 2] if tags > 1 else none
        found.append(Elements(TYPES[code][0], table[:, 1 + tags :], entity, physical))
    return found
