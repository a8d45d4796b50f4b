"""Abaqus input files: nodes, elements, sets, surfaces, and parts placed in an assembly.

meshio's reader knows no heat transfer elements, surfaces or instances, and it follows ``*INCLUDE``.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.transform import Rotation

from ..errors import InputError
from ..trusted.text import decode, excerpt, group_name
from .cells import FACE_KINDS
from .raw import MAX_CELLS, Block, Label, RawMesh, cut_off, in_space

_SOLIDS = {4: "tetra", 10: "tetra10", 8: "hexahedron", 20: "hexahedron20", 5: "pyramid", 6: "wedge"}
_SOLIDS |= {15: "wedge15", 13: "pyramid13"}
_PLANE = {3: "triangle", 6: "triangle6", 4: "quad", 8: "quad8", 9: "quad9"}
_FAMILIES = (
    (re.compile(r"(?:D?C|DCC|AC|F)3D(\d+)(?![\dV])"), _SOLIDS),
    (re.compile(r"(?:DCC?2D|DCC?AX|CAX|CPS|CPE|AC2D|DS|S|STRI|M3D|R3D|SFM3D)(\d)"), _PLANE),
    (re.compile(r"(?:T[23]D|DCC?1D|R2D)([23])"), {2: "line", 3: "line3"}),
    (re.compile(r"B[23]([12])"), {1: "line", 2: "line3"}),
)
#: The corners of the faces S1, S2 and so on.
_FACES = {
    "triangle": [[0, 1], [1, 2], [2, 0]],
    "quad": [[0, 1], [1, 2], [2, 3], [3, 0]],
    "tetra": [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]],
    "pyramid": [[0, 1, 2, 3], [0, 4, 1], [1, 4, 2], [2, 4, 3], [3, 4, 0]],
    "wedge": [[0, 1, 2], [3, 5, 4], [0, 3, 4, 1], [1, 4, 5, 2], [2, 5, 3, 0]],
    "hexahedron": [[0, 1, 2, 3], [4, 7, 6, 5], [0, 4, 5, 1], [1, 5, 6, 2], [2, 6, 7, 3], [3, 7, 4, 0]],
}
_GENERATORS = {"INCLUDE", "NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT"}
_FLATTEN = "Export one flat input file that lists every node and element."


@dataclass
class _Card:
    """A keyword line and its data lines."""

    keyword: str
    options: dict[str, str]
    body: str

    def words(self) -> list[str]:
        return [word.strip('"') for word in re.findall(r'(?:"[^"\n]*"|[^,\s])+', self.body)]

    def rows(self) -> list[list[str]]:
        return [line.rstrip(", \t").split(",") for line in self.body.split("\n") if line.strip()]


def _cards(text: str) -> Iterator[_Card]:
    text = re.sub(r"(?m)^[ \t]*\*\*.*\n?", "", text)
    for chunk in re.split(r"(?m)^[ \t]*\*", text)[1:]:
        line, _, body = chunk.partition("\n")
        while line.rstrip().endswith(",") and "=" in body.partition("\n")[0]:
            more, _, body = body.partition("\n")
            line += more
        keyword, *pairs = re.findall(r'(?:"[^"]*"|[^,])+', line) or [""]
        split = [pair.partition("=") for pair in pairs]
        options = {key.strip().upper(): group_name(value.strip().strip('"')) for key, _, value in split}
        yield _Card("".join(keyword.upper().split()), options, body)


@contextmanager
def _reading(card: _Card) -> Iterator[None]:
    try:
        with np.errstate(invalid="raise", divide="raise", over="raise"):
            yield
    except InputError:
        raise
    except (ValueError, KeyError, IndexError, ArithmeticError) as error:
        raise cut_off(f"a *{excerpt(card.keyword)} block cannot be read ({excerpt(error)})") from None


def _element_type(name: str) -> tuple[str, int]:
    for pattern, kinds in _FAMILIES:
        if (found := pattern.match(name.upper())) and int(found[1]) in kinds:
            kind = kinds[int(found[1])]
            return kind, {"line": 2, "line3": 3}.get(kind, int(found[1]))
    raise InputError(
        f'elements of type "{excerpt(name)}" are not supported. Use continuum elements, such as DC3D4, '
        "DC3D10, DC3D6, DC3D8, DC3D20, DC2D3 or DCAX4."
    )


@dataclass
class _Model:
    """The model so far. Nodes and elements are numbered as ``instance << 32 | number``."""

    node_ids: list[np.ndarray] = field(default_factory=list)
    points: list[np.ndarray] = field(default_factory=list)
    elements: list[tuple[str, np.ndarray]] = field(default_factory=list)
    instances: dict[str, int] = field(default_factory=lambda: {"": 0})
    sets: dict[tuple[str, str], list[np.ndarray]] = field(default_factory=dict)
    surfaces: dict[str, list[tuple[np.ndarray, str]]] = field(default_factory=dict)
    shown: dict[str, str] = field(default_factory=dict)

    def key(self, name: str, instance: str, show: bool = True) -> str:
        """Return the key of a set. Abaqus ignores letter case, and puts the instance before the name."""
        name = f"{instance}.{name}" if instance else name
        if show:
            self.shown.setdefault(name.upper(), name)
        return name.upper()

    def members(self, kind: str, words: list[str], instance: str) -> np.ndarray:
        """Return the nodes or elements that numbers and names of sets stand for."""
        numbers = np.array([word for word in words if word.isdigit()], dtype=np.int64)
        found = [numbers + self.instances[instance.upper()]]
        for word in words:
            if word.isdigit():
                continue
            owner, _, number = word.upper().rpartition(".")
            if (kind, key := self.key(group_name(word), instance, show=False)) in self.sets:
                found += self.sets[kind, key]
            elif owner in self.instances and number.isdigit():
                found.append(np.array([self.instances[owner] + int(number)]))
            else:
                raise InputError(f'the set "{excerpt(word)}" is used before it is defined. Define it first.')
        return np.unique(np.concatenate(found))

    def add(self, card: _Card, instance: str) -> None:
        """Take in one card of a part's instance, or of the whole model."""
        kind, options, offset = card.keyword, card.options, self.instances[instance.upper()]
        owner = options.get("INSTANCE", instance)
        if kind == "NODE":
            rows = [[word.strip() or "0" for word in (*row, "", "", "")[:4]] for row in card.rows()]
            table = np.array(rows, dtype=str).reshape(-1, 4)
            ids = table[:, 0].astype(np.int64) + offset
            self.node_ids.append(ids)
            self.points.append(np.char.replace(np.char.upper(table[:, 1:]), "D", "E").astype(float))
            kind = "NSET"
        elif kind == "ELEMENT":
            name, width = _element_type(options.get("TYPE", ""))
            table = np.array(card.body.replace(",", " ").split(), dtype=np.int64).reshape(-1, width + 1)
            # Abaqus puts the middle node of a line between its ends, and VTK after them.
            self.elements.append((name, (table[:, [0, 1, 3, 2]] if name == "line3" else table) + offset))
            ids, kind = table[:, 0] + offset, "ELSET"
        elif kind in ("NSET", "ELSET") and "GENERATE" in options:
            ranges = [(*map(int, row), 1)[:3] for row in card.rows()]
            if sum((last - first) // step for first, last, step in ranges) > 4 * MAX_CELLS:
                raise ValueError("the range is too long")
            ids = np.concatenate([np.arange(first, last + 1, step) for first, last, step in ranges])
            ids += self.instances[owner.upper()]
        elif kind == "NSET" and "ELSET" in options:
            chosen = self.members("ELSET", [options["ELSET"]], owner)
            ids = np.concatenate([t[np.isin(t[:, 0], chosen), 1:].ravel() for _, t in self.elements])
        elif kind in ("NSET", "ELSET"):
            ids = self.members(kind, card.words(), owner)
        elif kind == "SURFACE":
            return self._surface(card, instance)
        else:
            if kind == "SOLIDSECTION" and "ELSET" in options:
                self.key(options["ELSET"], instance)
            return
        if options.get(kind):
            key = self.key(options[kind], instance, show="INTERNAL" not in options)
            self.sets.setdefault((kind, key), []).append(ids)

    def _surface(self, card: _Card, instance: str) -> None:
        kind = card.options.get("TYPE", "ELEMENT").upper()
        key = self.key(card.options["NAME"], instance)
        by_face: dict[str, list[str]] = {}
        for first, *rest in card.rows():
            face = rest[0].strip().upper() if rest and kind == "ELEMENT" else ""
            by_face.setdefault(face, []).append(first.strip().strip('"'))
        for face, words in by_face.items():
            if kind == "NODE":
                self.sets.setdefault(("NSET", key), []).append(self.members("NSET", words, instance))
            elif kind == "ELEMENT" and "COMBINE" not in card.options:
                self.surfaces.setdefault(key, []).append((self.members("ELSET", words, instance), face))

    def instantiate(self, card: _Card, content: list[_Card]) -> None:
        """Take in a part's cards, placed as an ``*INSTANCE`` card says: translated, then rotated."""
        name, start = card.options["NAME"], len(self.points)
        self.instances[name.upper()] = len(self.instances) << 32
        for inner in content:
            with _reading(inner):
                self.add(inner, name)
        rows = [np.array(row, dtype=float) for row in card.rows()]
        for i in range(start, len(self.points)):
            if rows:
                self.points[i] = self.points[i] + in_space(rows[0][None])
            if len(rows) > 1:
                origin, axis = rows[1][:3], rows[1][3:6] - rows[1][:3]
                turn = Rotation.from_rotvec(rows[1][6] * axis / np.linalg.norm(axis), degrees=True)
                self.points[i] = origin + turn.apply(self.points[i] - origin)


def read_abaqus(data: bytes) -> RawMesh:
    """Return the mesh in the content of an Abaqus input file."""
    model = _Model()
    parts: dict[str, list[_Card]] = {}
    opened: _Card | None = None
    inside: list[_Card] = []
    for card in _cards(decode(data)):
        _check_explicit(card)
        with _reading(card):
            if card.keyword in ("PART", "INSTANCE"):
                opened, inside = card, []
            elif opened is None:
                model.add(card, "")
            elif card.keyword == "ENDPART":
                parts[opened.options["NAME"].upper()], opened = inside, None
            elif card.keyword == "ENDINSTANCE":
                model.instantiate(opened, parts[opened.options["PART"].upper()] + inside)
                opened = None
            else:
                inside.append(card)
    if opened is not None:
        raise cut_off(f"*{opened.keyword} is not closed by *END {opened.keyword}")
    if not model.points and len(parts) == 1:
        model.instantiate(_Card("INSTANCE", {"NAME": "part"}, ""), parts.popitem()[1])
    if not model.points or not model.elements:
        raise cut_off("it has no *NODE or no *ELEMENT block, or its parts have no *INSTANCE")
    return _mesh(model)


def _check_explicit(card: _Card) -> None:
    """Refuse the keywords that would make the mesh differ from the lines that are read."""
    external = "INPUT" in card.options and card.keyword in ("NODE", "ELEMENT")
    turned = card.keyword == "NODE" and card.options.get("SYSTEM", "R").upper() != "R"
    if card.keyword == "INCLUDE" or external:
        raise InputError(f"*{card.keyword} points to another file, which is not followed. {_FLATTEN}")
    if card.keyword in _GENERATORS or turned or (card.keyword == "SYSTEM" and card.body.strip()):
        raise InputError(f"*{card.keyword} generates or moves nodes or elements. {_FLATTEN}")


def _mesh(model: _Model) -> RawMesh:
    ids = np.concatenate(model.node_ids)
    known, rows = np.unique(ids, return_index=True)
    element_ids = np.concatenate([table[:, 0] for _, table in model.elements])
    listed = [members for entries in model.surfaces.values() for members, _ in entries]
    if listed and not np.isin(np.concatenate(listed), element_ids).all():
        raise cut_off("a *SURFACE names an element that the file does not define")
    if len(known) != len(ids) or len(np.unique(element_ids)) != len(element_ids) or not len(ids):
        raise InputError("two nodes or two elements have the same number. Renumber the mesh.")

    def locate(numbers: np.ndarray) -> np.ndarray:
        at = np.minimum(np.searchsorted(known, numbers), len(known) - 1)
        return np.where(known[at] == numbers, rows[at], -1)

    def label(key: str) -> Label:
        name = model.shown[key]
        short = name.partition(".")[2]
        # With one instance its name adds nothing, unless the assembly has a set of the same name.
        lone = len(model.instances) == 2 and key.partition(".")[0] in model.instances
        return Label(name=short if lone and short and short.upper() not in model.shown else name)

    sets = {key: np.concatenate(found) for key, found in model.sets.items() if key[1] in model.shown}
    blocks = []
    for kind, table in model.elements:
        block = Block(kind, locate(table[:, 1:]))
        blocks.append(block)
        for (set_kind, key), members in sets.items():
            if set_kind == "ELSET":
                block.groups[label(key)] = np.flatnonzero(np.isin(table[:, 0], members))
        faces = _FACES.get(kind.rstrip("0123456789"), [])
        for key, entries in model.surfaces.items():
            for members, face in entries:
                chosen = block.nodes[np.isin(table[:, 0], members)]
                for number, corners in enumerate(faces, start=1):
                    # Without a face's name, a surface is the elements' faces on the outside of the body.
                    if face in (f"S{number}", ""):
                        everything = {label(key): np.arange(len(chosen))}
                        face_kind = FACE_KINDS[len(corners)]
                        blocks.append(Block(face_kind, chosen[:, corners], everything, outer_only=not face))
    node_sets = {}
    for (set_kind, key), members in sets.items():
        if set_kind == "NSET" and key not in model.surfaces:
            nodes = np.unique(locate(members))
            # Abaqus/CAE doubles each set of cells by the set of their nodes, which is no boundary.
            twin = [b.nodes[b.groups[label(key)]].ravel() for b in blocks if label(key) in b.groups]
            if not twin or not np.array_equal(np.unique(np.concatenate(twin)), nodes):
                node_sets[label(key)] = nodes[nodes >= 0]
    return RawMesh(np.concatenate(model.points), blocks, node_sets)
