"""The sets and surfaces of an Abaqus deck. Their members are rows among all nodes or among all elements."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import numpy as np

from ..errors import InputError
from ..trusted.text import excerpt, group_name
from .abaqus_cards import Card, reading
from .abaqus_elements import STRIDE, Assembly
from .abaqus_keywords import SECTIONS, spelt_out
from .raw import MAX_CELLS, cut_off, positions

#: All sets together have at most so many members.
MAX_MEMBERS = 4 * MAX_CELLS

_NUMBER = re.compile(r"[0-9]{1,12}")
_SURFACE_TYPES = ("ELEMENT", "NODE", "SEGMENTS", "CYLINDER", "REVOLUTION", "CUTTINGSURFACE", "EULERIANMATERIAL", "USER")
_NO_ROWS = np.empty(0, dtype=np.int64)


class Numbering:
    """Finds the rows of nodes, or of elements, from their numbers."""

    def __init__(self, numbers: np.ndarray, things: str) -> None:
        self.order = np.argsort(numbers)
        self.known = numbers[self.order]
        repeated = self.known[1:][np.diff(self.known) == 0]
        if len(repeated):
            raise InputError(f"two {things} have the same number, {repeated[0] % STRIDE}. Renumber the mesh.")
        self._rows = np.append(self.order, -1)

    def rows(self, numbers: np.ndarray) -> np.ndarray:
        """Return the row of each number, or -1."""
        return self._rows[positions(self.known, numbers)]

    def in_ranges(self, ranges: list[tuple[int, int, int]]) -> np.ndarray:
        """Return the rows of the numbers in some ranges. Only numbers that exist are looked at."""
        chosen = np.zeros(len(self.known), dtype=bool)
        for first, last, step in ranges:
            start, stop = np.searchsorted(self.known, [first, last + 1])
            chosen[start:stop] |= (self.known[start:stop] - first) % step == 0
        return self.order[chosen]


@dataclass
class Surface:
    """A surface, of elements or of nodes.

    Attributes:
        faces: Rows of elements, each with the name of a face, which is empty for all those on the outside.
        nodes: Rows of nodes.
        unread: If the surface cannot be a group, the reason.
    """

    faces: list[tuple[np.ndarray, str]] = field(default_factory=list)
    nodes: list[np.ndarray] = field(default_factory=list)
    unread: str = ""


class Sets:
    """The sets and surfaces of an assembly, by keys in capitals that begin with the instance.

    Attributes:
        nodes: The rows of the nodes.
        elements: The rows of the elements.
        members: The rows of each set, by "NSET" or "ELSET" and its key.
        surfaces: The surfaces.
        sections: Each section's card, with the rows of its elements.
        shown: The name as it is written, for each key that is not internal.
    """

    def __init__(self, assembly: Assembly) -> None:
        self.assembly = assembly
        self.nodes = Numbering(np.concatenate(assembly.node_numbers), "nodes")
        self.elements = Numbering(np.concatenate([block.numbers for block in assembly.elements]), "elements")
        self.members: dict[tuple[str, str], np.ndarray] = {}
        self.surfaces: dict[str, Surface] = {}
        self.sections: list[tuple[Card, np.ndarray]] = []
        self.shown: dict[str, str] = {}
        self._used: set[tuple[str, str]] = set()
        self._incomplete: set[tuple[str, str]] = set()
        self._count = 0
        for position, (card, instance) in enumerate(assembly.placed):
            with reading(card):
                if card.keyword in ("NODE", "ELEMENT"):
                    self._defined(card, instance, assembly.defined[position])
                elif card.keyword in ("NSET", "ELSET"):
                    self._set(card, instance)
        # Surfaces and sections see the sets as they are at the end of the deck.
        for card, instance in assembly.placed:
            if card.keyword == "SURFACE":
                self._surface(card, instance)
            elif card.keyword in SECTIONS and card.options.get("ELSET"):
                key = self._key(card.options["ELSET"], instance, show=True)
                self.sections.append((card, self.members.get(("ELSET", key), _NO_ROWS)))

    def nodes_of(self, elements: np.ndarray) -> np.ndarray:
        """Return the rows of the nodes of some elements, whose rows ascend."""
        numbers = [_NO_ROWS]
        start = 0
        for block in self.assembly.elements:
            numbers.append(block.nodes[within(elements, start, len(block.nodes))].ravel())
            start += len(block.nodes)
        return np.unique(self.nodes.rows(np.concatenate(numbers)))

    def _key(self, name: str, instance: str, show: bool = False) -> str:
        name = f"{instance}.{name}" if instance else name
        if show:
            self.shown.setdefault(name.upper(), name)
        return name.upper()

    def _numbering(self, kind: str) -> Numbering:
        return self.nodes if kind == "NSET" else self.elements

    def _counted(self, rows: np.ndarray) -> np.ndarray:
        self._count += len(rows)
        if self._count > MAX_MEMBERS:
            raise InputError(f"the sets have more than the limit of {MAX_MEMBERS:,} members. Remove unused sets.")
        return rows

    def _extend(self, kind: str, card: Card, instance: str, rows: np.ndarray) -> None:
        key = self._key(card.needs(kind), instance, show="INTERNAL" not in card.options)
        self.members[kind, key] = np.union1d(self.members.get((kind, key), _NO_ROWS), self._counted(rows[rows >= 0]))
        if (rows < 0).any():
            self._incomplete.add((kind, key))

    def _defined(self, card: Card, instance: str, numbers: np.ndarray) -> None:
        kind = "NSET" if card.keyword == "NODE" else "ELSET"
        if kind not in card.options:
            return
        if (kind, self._key(card.options[kind], instance)) in self._used:
            # A solver that reads all nodes and elements first would put these into the other set too.
            raise InputError(
                f'*{card.keyword} adds to the set "{excerpt(card.options[kind])}" after another set has used it. '
                "Define all its members first."
            )
        self._extend(kind, card, instance, self._numbering(kind).rows(numbers))

    def _set(self, card: Card, instance: str) -> None:
        kind = card.keyword
        owner = card.options.get("INSTANCE", instance)
        if owner.upper() not in self.assembly.offsets:
            raise InputError(f'*{kind} names the instance "{excerpt(owner)}", which the file does not define.')
        for word in card.doubtful:
            if (kind, self._key(word, owner)) in self.members:
                raise InputError(
                    f'after *{kind} and its final comma, "{word}" may be a parameter or a set. '
                    "Remove the comma, or put the parameter on the keyword's line."
                )
        if kind == "NSET" and "ELSET" in card.options:
            if card.body.strip() or "GENERATE" in card.options:
                raise InputError("*NSET has both ELSET and data lines. Give each a *NSET of its own.")
            elements = self._listed("ELSET", [card.options["ELSET"]], owner)
            rows = self.nodes_of(elements[elements >= 0])
        elif "GENERATE" in card.options:
            offset = self.assembly.offsets[owner.upper()]
            rows = self._numbering(kind).in_ranges([_range(row, offset) for row in card.rows()])
        else:
            rows = self._listed(kind, card.words(), owner)
        self._extend(kind, card, instance, rows)

    def _listed(self, kind: str, words: list[str], instance: str) -> np.ndarray:
        """Return the rows that numbers and names of sets stand for, and -1 too if a number is not defined."""
        offsets = self.assembly.offsets
        offset = offsets[instance.upper()]
        numbers = []
        rows = _NO_ROWS
        for word in dict.fromkeys(words):
            if _NUMBER.fullmatch(word):
                numbers.append(offset + int(word))
                continue
            owner, _, number = word.upper().rpartition(".")
            key = kind, self._key(group_name(word), instance)
            if key in self.members:
                self._used.add(key)
                rows = np.union1d(rows, self.members[key])
                rows = np.append(rows, -1) if key in self._incomplete else rows
            elif owner and owner in offsets and _NUMBER.fullmatch(number):
                numbers.append(offsets[owner] + int(number))
            else:
                raise InputError(f'the set "{excerpt(word)}" is used before it is defined. Define it first.')
        return np.union1d(rows, self._numbering(kind).rows(np.array(numbers, dtype=np.int64)))

    def _surface(self, card: Card, instance: str) -> None:
        surface = self.surfaces.setdefault(self._key(card.needs("NAME"), instance, show=True), Surface())
        stated = card.options.get("TYPE", "ELEMENT")
        kind = spelt_out("".join(stated.upper().split()), _SURFACE_TYPES)
        if kind is None:
            raise InputError(f"TYPE={excerpt(stated)} of *SURFACE is unknown. Use ELEMENT or NODE.")
        if spelt_out(card.options.get("COMBINE", "").upper(), ["UNION"]):
            self._unite(surface, card.words(), instance)
        elif operations := sorted({"COMBINE", "CROP"} & set(card.options)):
            surface.unread = f"{operations[0]} is not read"
        elif kind == "NODE":
            rows = self._listed("NSET", [row[0].strip('"') for row in card.rows()], instance)
            surface.nodes.append(self._counted(rows[rows >= 0]))
        elif kind == "ELEMENT":
            self._faces(surface, card, instance)
        else:
            surface.unread = f"TYPE={excerpt(stated)} is not read"

    def _unite(self, surface: Surface, names: list[str], instance: str) -> None:
        for name in dict.fromkeys(names):
            other = self.surfaces.get(self._key(group_name(name), instance), surface)
            if other is surface:
                surface.unread = f'"{excerpt(name)}" is not defined before it'
                continue
            # An entry that came by two ways is kept once, or unions of unions would double in length.
            surface.faces = list({id(entry): entry for entry in surface.faces + other.faces}.values())
            surface.nodes = list({id(entry): entry for entry in surface.nodes + other.nodes}.values())
            surface.unread = surface.unread or other.unread

    def _faces(self, surface: Surface, card: Card, instance: str) -> None:
        by_face: dict[str, list[str]] = {}
        for first, *rest in card.rows():
            if len(rest) > 1:
                raise InputError(
                    f'a line of the surface "{excerpt(card.needs("NAME"))}" has more than an element and a face. '
                    "Give each face a line of its own."
                )
            by_face.setdefault("".join(rest).upper(), []).append(first.strip('"'))
        for face, words in by_face.items():
            rows = self._listed("ELSET", words, instance)
            if (rows < 0).any():
                raise cut_off("a *SURFACE names an element that the file does not define")
            surface.faces.append((self._counted(rows), face))


def within(rows: np.ndarray, start: int, count: int) -> np.ndarray:
    """Return those of some ascending rows that lie in a block, counted from its start."""
    first, last = np.searchsorted(rows, [start, start + count])
    return rows[first:last] - start


def _range(row: list[str], offset: int) -> tuple[int, int, int]:
    """Return the first number, the last number and the step on a line of GENERATE."""
    words = [*row, "1"] if len(row) == 2 else row
    if len(words) != 3 or not all(map(_NUMBER.fullmatch, words)):
        raise ValueError(f"GENERATE needs a first number, a last and a step, not {', '.join(row)}")
    first, last, step = map(int, words)
    if last < first or not step:
        raise ValueError(f"the range {', '.join(row)} of GENERATE does not rise")
    return first + offset, last + offset, step
