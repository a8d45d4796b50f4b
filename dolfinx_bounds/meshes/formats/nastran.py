"""Nastran bulk data. The groups are the elements' property numbers.

meshio's reader takes every grid point as given in the basic system, and passes over the cards it does not know.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import numpy as np

from ...errors import InputError
from ...trusted.text import decode
from ..cells import dimension
from ..raw import Block, Label, RawMesh, by_value
from .groups import by_tag, top_dimension
from .nastran_cards import Card, cards
from .nastran_systems import BASIC, to_basic
from .numbers import Numbering

_LINE = {2: "line"}
_PYRAMID = {5: "pyramid", 13: "pyramid13"}
#: For each card, the kind that each number of grid points makes.
_KINDS = {
    "CBAR": _LINE,
    "CBEAM": _LINE,
    "CROD": _LINE,
    "CTRIA3": {3: "triangle"},
    "CTRIAR": {3: "triangle"},
    "CTRIA6": {3: "triangle", 6: "triangle6"},
    "CQUAD4": {4: "quad"},
    "CQUADR": {4: "quad"},
    "CQUAD8": {4: "quad", 8: "quad8"},
    "CQUAD9": {9: "quad9"},
    "CQUAD": {4: "quad", 8: "quad8", 9: "quad9"},
    "CTETRA": {4: "tetra", 10: "tetra10"},
    "CPYRAM": _PYRAMID,
    "CPYRA": _PYRAMID,
    "CPENTA": {6: "wedge", 15: "wedge15"},
    "CHEXA": {8: "hexahedron", 20: "hexahedron20"},
}
_TO_VTK = {
    "wedge15": [*range(9), 12, 13, 14, 9, 10, 11],
    "hexahedron20": [*range(12), 16, 17, 18, 19, 12, 13, 14, 15],
}
#: The fields of a shell that give its thickness at the corners.
_CORNER_THICKNESS = {
    "CTRIA3": range(10, 13),
    "CTRIAR": range(10, 13),
    "CTRIA6": range(10, 13),
    "CQUAD4": range(10, 14),
    "CQUADR": range(10, 14),
    "CQUAD8": range(10, 14),
}
_SHELL_PROPERTIES = ("PSHELL", "PPLANE")
_LINE_PROPERTIES = ("PBAR", "PBARL", "PBEAM", "PBEAML", "PROD")
#: Cards that neither shape the body nor link its parts.
_IGNORED = re.compile(
    # Materials, properties and masses.
    r"MAT\w*|PSOLID|PLSOLID|PMASS|CONM[12]|CMASS[1-4]"
    # Thermal loads, and the surfaces that carry them.
    r"|CHBDY[EGP]|PHBDY|BDYOR|CONVM?|PCONVM?|RAD(BC|CAV|LST|M|MT|MTX|SET)|VIEW(3D)?|QBDY[123]|QHBDY|QVECT|QVOL|TEMP\w*"
    # Other loads and restraints.
    r"|SPC(1|D|ADD)?|[DS]?LOAD|LSEQ|[RT]LOAD[12]|DAREA|DELAY|FORCE[12]?|MOMENT[12]?|PLOAD[124]?|GRAV|RFORCE|SUPORT1?"
    # Control, tables and output. A system that is given by grid points is refused if a grid point uses it.
    r"|PARAM|MDLPRM|NLPARM|NLSTEP|TSTEP(NL)?|EIG(B|C|R|RL)|FREQ[1-5]?|TAB\w+|SET[13]|[SE]POINT|PLOTEL|CORD1[RCS]"
)


@dataclass
class _Deck:
    """What the cards say, before their numbers are looked up.

    Attributes:
        grids: The number of each grid point.
        grid_systems: Its coordinate system, or None for the default.
        coordinates: Its coordinates in that system.
        default_system: The system of GRDSET.
        systems: The CORD2 cards, by number.
        elements: For each kind, rows of an element's number, its property and its grid points.
        properties: The cards of shells' and lines' properties, by number.
        tapered: A shell that gives its own thickness.
    """

    grids: list[int] = field(default_factory=list)
    grid_systems: list[int | None] = field(default_factory=list)
    coordinates: list[list[float]] = field(default_factory=list)
    default_system: int = BASIC
    systems: dict[int, Card] = field(default_factory=dict)
    elements: dict[str, list[list[int]]] = field(default_factory=dict)
    properties: dict[int, Card] = field(default_factory=dict)
    tapered: Card | None = None


def read_nastran(data: bytes) -> RawMesh:
    """Return the mesh in the content of a Nastran deck."""
    deck = _Deck()
    for card in cards(decode(data)):
        _take(card, deck)
    points = np.array(deck.coordinates).reshape(-1, 3)
    systems = np.array([deck.default_system if one is None else one for one in deck.grid_systems], dtype=np.int64)
    with np.errstate(over="ignore", invalid="ignore"):
        for number, rows in by_value(systems).items():
            points[rows] = to_basic(points[rows], number, deck.systems)
    grids = Numbering(np.array(deck.grids, dtype=np.int64), "GRID")
    Numbering(np.array([row[0] for rows in deck.elements.values() for row in rows], dtype=np.int64), "element")
    blocks = []
    for kind, listed in deck.elements.items():
        table = np.array(listed)  # (elements, number + property + grid points)
        nodes = grids.rows(table[:, 2:], "an element")
        blocks.append(Block(kind, nodes[:, _TO_VTK.get(kind, slice(None))], by_tag(table[:, 1])))
    _check_sections(deck, blocks)
    return RawMesh(points, blocks)


def _take(card: Card, deck: _Deck) -> None:
    if card.name == "GRID":
        deck.grids.append(card.integer(0))
        deck.grid_systems.append(card.integer(1) if card.text(1) else None)
        deck.coordinates.append([card.real(index) for index in (2, 3, 4)])
    elif card.name in _KINDS:
        kind, nodes = _element(card)
        deck.elements.setdefault(kind, []).append([card.integer(0), card.integer(1, card.integer(0)), *nodes])
        if any(card.text(index) for index in _CORNER_THICKNESS.get(card.name, ())):
            deck.tapered = card
    elif card.name == "GRDSET":
        deck.default_system = card.integer(1, BASIC)
    elif card.name in ("CORD2R", "CORD2C", "CORD2S"):
        if deck.systems.setdefault(card.integer(0), card) is not card:
            raise InputError(f"{card} defines system {card.integer(0)} a second time. Remove one of the two.")
    elif card.name in (*_SHELL_PROPERTIES, *_LINE_PROPERTIES):
        deck.properties[card.integer(0)] = card
    elif card.name.startswith("INCLUDE"):
        raise InputError(f"INCLUDE on line {card.line} is not followed. Export the deck as one file.")
    elif not _IGNORED.fullmatch(card.name):
        raise InputError(
            f"{card} is not read, and could change the body or link its parts. "
            "Export only the grid points and the solid or shell elements, or remove the card if it does neither."
        )


def _element(card: Card) -> tuple[str, list[int]]:
    """Return an element's kind and its grid points."""
    kinds = _KINDS[card.name]
    most = max(kinds)
    nodes = [card.integer(index, 0) for index in range(2, 2 + most)]
    while nodes and not nodes[-1]:
        nodes.pop()
    # Shells and lines have more data after their grid points.
    surplus = dimension(kinds[most]) == 3 and any(card.fields[2 + most :])
    if len(nodes) not in kinds or 0 in nodes or surplus:
        raise InputError(
            f"{card} does not have {' or '.join(map(str, kinds))} grid points. Give all of its mid-side nodes or "
            "none, and no others (in Gmsh, Mesh.SecondOrderIncomplete = 1)."
        )
    return kinds[len(nodes)], nodes


def _check_sections(deck: _Deck, blocks: list[Block]) -> None:
    """Refuse bars that conduct beside a solid, and a plate that is no section of one thickness."""

    def used(dim: int) -> list[Card]:
        groups = {group for block in blocks if dimension(block.kind) == dim for group in block.groups}
        return [card for number, card in deck.properties.items() if Label(number) in groups]

    dim = top_dimension(blocks)
    if dim == 3 and (bars := used(1)):
        raise InputError(f"the elements of {bars[0]} conduct beside the solid. Mesh them as solids, or remove them.")
    if dim == 2:
        thicknesses = {card.real(2): card for card in used(2) if card.name in _SHELL_PROPERTIES}
        if deck.tapered or len(thicknesses) > 1:
            raise InputError(
                f"{deck.tapered or list(thicknesses.values())[1]} gives some shells their own thickness, but a 2D mesh "
                "is a section of one thickness. Mesh the plate as a solid."
            )
