"""Abaqus and CalculiX decks as meshes: which elements are the body, and which groups the sets and surfaces give.

meshio's reader knows no heat transfer elements, surfaces or instances, and it follows ``*INCLUDE`` anywhere.
"""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..trusted.discrete.rows import number_rows
from ..trusted.text import excerpt
from .abaqus_cards import Card, Deck, reading
from .abaqus_elements import STRIDE, Assembly, Elements, reals
from .abaqus_keywords import LINKS
from .abaqus_sets import Sets, Surface, within
from .cells import FACE_KINDS, dimension, family
from .raw import Block, Label, RawMesh, cut_off

#: The corners of the faces S1, S2 and so on.
_FACES = {
    "triangle": [[0, 1], [1, 2], [2, 0]],
    "quad": [[0, 1], [1, 2], [2, 3], [3, 0]],
    "tetra": [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]],
    "pyramid": [[0, 1, 2, 3], [0, 4, 1], [1, 4, 2], [2, 4, 3], [3, 4, 0]],
    "wedge": [[0, 1, 2], [3, 5, 4], [0, 3, 4, 1], [1, 4, 5, 2], [2, 5, 3, 0]],
    "hexahedron": [[0, 1, 2, 3], [4, 7, 6, 5], [0, 4, 5, 1], [1, 5, 6, 2], [2, 6, 7, 3], [3, 7, 4, 0]],
}
#: The two sides of a flat element, in Abaqus and in CalculiX.
_SIDES = ("SPOS", "SNEG", "SP", "SN")
#: The names of the edges and ends of elements that are not cells.
_RIMS = re.compile(r"[SE][1-6]|EDGE|END[12]")


def read_abaqus(data: bytes, folder: Path | None = None) -> RawMesh:
    """Return the mesh in the content of a deck, whose included files are found from ``folder``."""
    deck = Deck(folder)
    cards = deck.cards(data)
    model = _Model(Assembly(cards))
    model.check_cells()
    model.check_sections()
    # meshio writes every quadrilateral as an axisymmetric one.
    by_meshio = any(card.keyword == "HEADING" and "written by meshio" in card.body for card in cards)
    axisymmetric = not by_meshio and model.axisymmetric()
    blocks, node_sets = model.groups()
    notes = model.notes
    if links := sorted(LINKS & {card.keyword for card in cards}):
        names = ", ".join(f"*{keyword}" for keyword in links)
        notes.append(f"Not read: {names}. Heat passes between parts only where their faces match.")
    points = np.concatenate(model.assembly.points)
    return RawMesh(points, blocks, node_sets, list(deck.uses), axisymmetric=axisymmetric, notes=tuple(notes))


class _Model:
    def __init__(self, assembly: Assembly) -> None:
        self.assembly = assembly
        self.sets = Sets(assembly)
        self.notes: list[str] = []
        self.elements = [block for block in assembly.elements if len(block.nodes)]
        self.dim = max((dimension(block.kind) for block in self.elements), default=0)
        self.cells = [block for block in self.elements if dimension(block.kind) == self.dim]
        #: The row of each block's first element, among all elements.
        self.starts = np.cumsum([0, *(len(block.nodes) for block in self.elements)])[:-1]

    def split(self, rows: np.ndarray) -> list[tuple[int, np.ndarray]]:
        """Return the blocks that some ascending rows lie in, each by its position and with its own rows."""
        touched = np.unique(np.searchsorted(self.starts, rows, side="right") - 1)
        return [(int(i), within(rows, self.starts[i], len(self.elements[i].nodes))) for i in touched]

    def label(self, key: str) -> Label:
        name = self.sets.shown[key]
        short = name.partition(".")[2]
        # With one instance its name adds nothing, unless the assembly has a set of the same name.
        lone = len(self.assembly.offsets) == 2 and key.partition(".")[0] in self.assembly.offsets
        return Label(name=short if lone and short and short.upper() not in self.sets.shown else name)

    def axisymmetric(self) -> bool:
        types = {"AX" in block.type: block.type for block in self.cells}
        if len(types) > 1:
            raise InputError(
                f"the mesh mixes axisymmetric elements ({types[True]}) with plane ones ({types[False]}). Use one kind."
            )
        return True in types

    def check_cells(self) -> None:
        """Refuse two cells on the same nodes, which would otherwise pass as one cell in several sets."""
        for kind in {block.kind for block in self.cells}:
            blocks = [block for block in self.cells if block.kind == kind]
            alike = number_rows(self.sets.nodes.rows(np.concatenate([self.defined(block) for block in blocks])))[0]
            twice = np.bincount(alike)[alike] > 1
            if twice.any():
                number = np.concatenate([block.numbers for block in blocks])[twice][0] % STRIDE
                raise InputError(f"the mesh has duplicate cells, such as element {number}. Remove them.")

    def defined(self, block: Elements) -> np.ndarray:
        """Return the numbers of a block's nodes, all of which must exist."""
        missing = block.nodes[self.sets.nodes.rows(block.nodes) < 0]
        if len(missing):
            raise cut_off(f"an element uses the node {missing[0] % STRIDE}, which the file does not define")
        return block.nodes

    def check_sections(self) -> None:
        """Refuse a body that is more than its cells: one with shells or bars, or with several thicknesses."""
        thicknesses = set()
        for card, rows in self.sets.sections:
            for i, _ in self.split(rows):
                block = self.elements[i]
                if 0 < dimension(block.kind) < self.dim:
                    raise InputError(
                        f'the set "{excerpt(card.options["ELSET"])}" gives a section to {block.type} elements, which '
                        f"would conduct heat beside the {self.dim}D cells. Mesh them as cells, or remove them."
                    )
                if dimension(block.kind) == 2 and "AX" not in block.type:
                    thicknesses.add(_thickness(card))
        if len(thicknesses) > 1:
            raise InputError(
                f"the sections have thicknesses from {min(thicknesses):g} to {max(thicknesses):g}, but a 2D body has "
                "one depth. Give them one thickness, or mesh the body in 3D."
            )

    def groups(self) -> tuple[list[Block], dict[Label, np.ndarray]]:
        """Return the blocks with their groups, and the node sets. Under one name, a surface goes before a set."""
        sets = self.sets
        blocks = [Block(block.kind, sets.nodes.rows(self.defined(block))) for block in self.elements]
        node_sets = {}
        for (kind, key), rows in sets.members.items():
            if key not in sets.shown:
                continue
            if kind == "ELSET":
                for i, own in self.split(rows):
                    if key not in sets.surfaces or dimension(blocks[i].kind) == self.dim:
                        blocks[i].groups[self.label(key)] = own
            elif key not in sets.surfaces:
                # Abaqus/CAE doubles each set of cells by the set of their nodes, which is no boundary.
                twin = sets.members.get(("ELSET", key))
                if twin is None or not np.array_equal(sets.nodes_of(twin), rows):
                    node_sets[self.label(key)] = rows
        for key, surface in sets.surfaces.items():
            label = self.label(key)
            if surface.nodes and surface.faces:
                surface.unread = "it has both nodes and faces"
            faces = self.faces(label, surface, blocks)
            if surface.unread:
                self.notes.append(f'The surface "{excerpt(label)}" is left out: {surface.unread}.')
            elif surface.nodes:
                node_sets[label] = np.unique(np.concatenate(surface.nodes))
            else:
                blocks += faces
        return blocks, node_sets

    def faces(self, label: Label, surface: Surface, blocks: list[Block]) -> list[Block]:
        """Return the facets of a surface. If a part of it is no facet, the whole is marked as unread."""
        found = []
        for rows, face in surface.faces:
            for i, own in self.split(rows):
                elements, nodes = self.elements[i], blocks[i].nodes[own]
                dim = dimension(elements.kind)
                everything = {label: np.arange(len(own))}
                names = _face_names(elements) if dim == self.dim else {}
                if names and (face in names or not face):
                    # Without a face's name, a surface is the elements' faces on the outside of the body.
                    for corners in [names[face]] if face else _FACES[family(elements.kind)]:
                        found.append(Block(FACE_KINDS[len(corners)], nodes[:, corners], everything, not face))
                elif dim == self.dim - 1 and face in ("", *_SIDES):
                    found.append(Block(elements.kind, nodes, everything))
                elif (dim < 3 and face in ("", *_SIDES)) or ((elements.shell or not names) and _RIMS.fullmatch(face)):
                    surface.unread = f"{face or 'the whole'} of a {elements.type} element is not read as a facet"
                else:
                    remedy = f"Use {', '.join(names)}." if names else "Name a face of a cell."
                    raise InputError(
                        f'the surface "{excerpt(label)}" names the face "{excerpt(face)}", which a {elements.type} '
                        f"element does not have. {remedy}"
                    )
        return found


def _face_names(elements: Elements) -> dict[str, list[int]]:
    """Return the corners of each face of a cell, by its name."""
    # S1 and S2 of a shell are its two sides in CalculiX, and not its first edges.
    letter = "E" if elements.shell else "S"
    return {f"{letter}{i}": corners for i, corners in enumerate(_FACES.get(family(elements.kind), []), start=1)}


def _thickness(section: Card) -> float:
    """Return the thickness of a section of plane elements, which is 1 unless it is stated."""
    if {"COMPOSITE", "NODALTHICKNESS", "SHELLTHICKNESS"} & set(section.options):
        raise InputError(
            f'the section of "{excerpt(section.options["ELSET"])}" has layers or a thickness that varies, '
            "but a 2D body has one depth. Mesh the body in 3D."
        )
    with reading(section):
        return float(reals([row[0] for row in section.rows()[:1]]).sum()) or 1.0
