"""The nodes and elements of an Abaqus deck, with each part placed as its instances say."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ..errors import InputError
from ..trusted.text import excerpt
from .abaqus_cards import Card, reading
from .abaqus_keywords import FLATTEN, spelt_out
from .numerals import parse_numbers, whole, words_per_line
from .raw import MAX_CELLS, cut_off, in_space

#: Nodes and elements have numbers below this. Those of the n-th instance are raised by n times as much.
STRIDE = 10**12

_SOLIDS = {4: "tetra", 10: "tetra10", 8: "hexahedron", 20: "hexahedron20", 27: "hexahedron27"}
_SOLIDS |= {5: "pyramid", 13: "pyramid13", 6: "wedge", 15: "wedge15"}
_PLANE = {3: "triangle", 6: "triangle6", 4: "quad", 8: "quad8", 9: "quad9"}
_SHELLS = "DS|S|STRI|M3D|R3D|SFM3D"
#: F3D4 is left out: it is a tetrahedron in CalculiX, and a quadrilateral in Abaqus. C3D15V has up to 18 nodes.
_FAMILIES = (
    (re.compile(r"(?:D?C|DCC|AC|F(?!3D4))3D(\d\d?)(?!V)[A-Z]*"), _SOLIDS),
    (re.compile(rf"(?:DCC?2D|DCC?AX|CAX|CPS|CPE|AC2D|{_SHELLS})(\d)[A-Z]*5?"), _PLANE),
    (re.compile(r"(?:T[23]D|DCC?1D|R2D)([23])[A-Z]*"), {2: "line", 3: "line3"}),
    (re.compile(r"B[23]([12])[A-Z]*"), {1: "line", 2: "line3"}),
)
#: Masses and heat capacities at a point, which a steady temperature does not feel.
_POINTS = ("MASS", "HEATCAP", "ROTARYI")
#: Abaqus's nodes in VTK's order. A line has its middle between its ends, and C3D27 its centre before its faces'.
_TO_VTK = {"line3": [0, 2, 1], "hexahedron27": [*range(20), 26, 24, 23, 25, 21, 22, 20]}


class Placed(NamedTuple):
    """A card, and the instance that it belongs to. That of the whole model has no name."""

    card: Card
    instance: str


@dataclass(frozen=True)
class Elements:
    """The elements of one card.

    Attributes:
        type: Abaqus's name, in capitals.
        kind: meshio's name.
        numbers: The number of each element.
        nodes: The numbers of its nodes, in VTK's order.
    """

    type: str
    kind: str
    numbers: np.ndarray  # (elements,)
    nodes: np.ndarray  # (elements, nodes)

    @property
    def shell(self) -> bool:
        """Whether the elements have an upper and a lower side, and their edges the names E1 to E4."""
        return re.match(rf"(?:{_SHELLS})\d", self.type) is not None


class Assembly:
    """All nodes and elements of a deck.

    Attributes:
        placed: The cards in their order, with those of a part once for each of its instances.
        offsets: What is added to the numbers in each instance, by its name in capitals.
        defined: The numbers that a card of nodes or elements defines, by its position in ``placed``.
        node_numbers: The numbers of the nodes, card by card.
        points: Their coordinates.
        elements: The elements, card by card.
    """

    def __init__(self, cards: list[Card]) -> None:
        self.placed: list[Placed] = []
        self.offsets = {"": 0}
        self.defined: dict[int, np.ndarray] = {}
        self.node_numbers: list[np.ndarray] = []
        self.points: list[np.ndarray] = []
        self.elements: list[Elements] = []
        self._count = 0
        parts: dict[str, list[Card]] = {}
        for card, inside in _nested(cards):
            if card.keyword == "PART":
                if parts.setdefault(card.needs("NAME").upper(), inside) is not inside:
                    raise InputError(f'two parts are named "{excerpt(card.needs("NAME"))}". Rename one.')
            elif card.keyword == "INSTANCE":
                if card.needs("PART").upper() not in parts:
                    raise InputError(f'the part "{excerpt(card.needs("PART"))}" is used before it is defined.')
                self._instantiate(card, parts[card.needs("PART").upper()] + inside)
            else:
                self._add(card, "")
        if not self.points and len(parts) == 1:
            self._instantiate(Card("INSTANCE", {"NAME": "part"}, ""), parts.popitem()[1])
        if not self.points or not self.elements:
            raise cut_off("it has no *NODE or no *ELEMENT block, or its parts have no *INSTANCE")

    def _add(self, card: Card, instance: str) -> None:
        offset = self.offsets[instance.upper()]
        with reading(card):
            if card.keyword == "NODE":
                numbers, points = _nodes(card)
                self.node_numbers.append(numbers + offset)
                self.points.append(points)
                self.defined[len(self.placed)] = self.node_numbers[-1]
            elif card.keyword == "ELEMENT":
                self.elements.append(_elements(card, offset))
                self.defined[len(self.placed)] = self.elements[-1].numbers
                self._count += len(self.elements[-1].numbers)
        if self._count > MAX_CELLS:
            raise InputError(f"the mesh has more than the limit of {MAX_CELLS:,} cells. Start from a coarser one.")
        self.placed.append(Placed(card, instance))

    def _instantiate(self, card: Card, content: list[Card]) -> None:
        name, start = card.needs("NAME"), len(self.points)
        if name.upper() in self.offsets:
            raise InputError(f'two instances are named "{excerpt(name)}". Rename one.')
        self.offsets[name.upper()] = len(self.offsets) * STRIDE
        for inner in content:
            self._add(inner, name)
        with reading(card):
            self.points[start:] = [_moved(points, card) for points in self.points[start:]]


def _nested(cards: list[Card]) -> list[tuple[Card, list[Card]]]:
    """Return the cards outside parts and instances, and those that open one, each with the cards inside it."""
    outer: list[tuple[Card, list[Card]]] = []
    opened = ""
    for card in cards:
        if card.keyword in ("ENDPART", "ENDINSTANCE"):
            if card.keyword != f"END{opened}":
                raise cut_off(f"*END {card.keyword[3:]} has no *{card.keyword[3:]} before it")
            opened = ""
        elif card.keyword in ("PART", "INSTANCE"):
            if opened:
                break
            opened = card.keyword
            outer.append((card, []))
        elif opened:
            outer[-1][1].append(card)
        else:
            outer.append((card, []))
    if opened:
        raise cut_off(f"*{opened} is not closed by *END {opened}")
    return outer


def reals(words: list[str]) -> np.ndarray:
    """Return Fortran's numbers, of which one that is left out is zero."""
    text = " ".join(word or "0" for word in words).upper().replace("D", "E")
    values = parse_numbers(text.encode())
    if len(values) != len(words):
        raise ValueError("two numbers have no comma between them")
    return values


def _labels(values: np.ndarray) -> np.ndarray:
    numbers = whole(values)
    wrong = (numbers < 0) | (numbers >= STRIDE)
    if wrong.any():
        raise ValueError(f"{numbers[wrong][0]} is no number of a node or an element")
    return numbers


def _nodes(card: Card) -> tuple[np.ndarray, np.ndarray]:
    """Return the numbers and the coordinates on the data lines of *NODE."""
    system = card.options.get("SYSTEM", "R")
    if not spelt_out(system.upper(), ["RECTANGULAR"]):
        raise InputError(f"*NODE has SYSTEM={excerpt(system)}, and only rectangular coordinates are read. {FLATTEN}")
    rows = card.rows()
    longest = max(map(len, rows), default=0)
    # The coordinates may be followed by a normal. Without any decimal point, commas stand in their place.
    if longest > 7 or (longest > 4 and "." not in card.body):
        raise InputError("a line of *NODE has more entries than a node has. Write decimals with a point.")
    if not all(row[0] for row in rows):
        raise ValueError("a node has no number")
    table = reals([word for row in rows for word in (*row, "", "", "")[:4]]).reshape(-1, 4)
    return _labels(table[:, 0]), table[:, 1:]


def _element_type(name: str) -> tuple[str, int]:
    if name in _POINTS:
        return "vertex", 1
    for pattern, kinds in _FAMILIES:
        if (found := pattern.fullmatch(name)) and int(found[1]) in kinds:
            kind = kinds[int(found[1])]
            return kind, {"line": 2, "line3": 3}.get(kind, int(found[1]))
    raise InputError(
        f'elements of type "{excerpt(name)}" are not supported. Use continuum elements, such as DC3D4, '
        "DC3D10, DC3D6, DC3D8, DC3D20, DC2D3 or DCAX4."
    )


def _elements(card: Card, offset: int) -> Elements:
    name = "".join(card.needs("TYPE").upper().split())
    kind, width = _element_type(name)
    text = card.body.replace(",", " ").encode()
    values = _labels(parse_numbers(text))
    # An element may take several lines, but it ends where a line ends.
    ends = np.arange(width + 1, len(values) + width + 1, width + 1)
    broken = ~np.isin(ends, np.cumsum(words_per_line(text)))
    if broken.any():
        raise ValueError(f"element {values[ends[broken][0] - width - 1]} does not have the {width} nodes of {name}")
    table = values.reshape(-1, width + 1) + offset
    return Elements(name, kind, table[:, 0], table[:, 1:][:, _TO_VTK.get(kind, slice(None))])


def _moved(points: np.ndarray, instance: Card) -> np.ndarray:
    """Return points as the data lines of *INSTANCE place them: translated, then rotated."""
    rows = [reals(row) for row in instance.rows()]
    if len(rows) > 2 or (rows and len(rows[0]) > 3) or (len(rows) == 2 and len(rows[1]) != 7):
        raise ValueError("it needs a translation of 3 numbers, and then a rotation of 7")
    if rows:
        points = points + in_space(rows[0][None])
    if len(rows) == 2:
        origin, through, degrees = rows[1][:3], rows[1][3:6], rows[1][6]
        axis = (through - origin) / np.linalg.norm(through - origin)
        points = origin + Rotation.from_rotvec(degrees * axis, degrees=True).apply(points - origin)
    return points
