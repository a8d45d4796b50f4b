"""The XML meshes of legacy DOLFIN, with their markers.

meshio's reader has no markers of facets, and leaves the entries that a file lacks undefined.
"""

from __future__ import annotations

from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ...errors import InputError
from ...trusted.text import excerpt, read_bytes
from ..raw import MAX_BYTES, Block, RawMesh, cut_off
from .dolfin_markers import UNMARKED, Simplices, column, in_index_order
from .groups import by_tag, drop_lone_zero
from .numbers import whole
from .packing import parse_xml, unzipped

#: For each type of cell: its dimension, its kind and that of its facets.
_CELLS = {"triangle": (2, "triangle", "line"), "tetrahedron": (3, "tetra", "triangle")}
#: The ending of a companion's name, and how far the dimension of its entities is below that of the cells.
_COMPANIONS = {"_physical_region": 0, "_facet_region": 1}


def read_dolfin(data: bytes, path: Path) -> RawMesh:
    """Return the mesh in the content of a DOLFIN XML file, with the markers in the files beside ``path``."""
    root = parse_xml(data)
    if [child.tag for child in root] != ["mesh"]:
        raise InputError(
            "this DOLFIN file does not hold just one mesh. Name the mesh alone: its markers are read from "
            "NAME_physical_region.xml and NAME_facet_region.xml beside it."
        )
    mesh = root[0]
    cell_type = mesh.get("celltype", "")
    if cell_type not in _CELLS or mesh.get("dim") not in ("2", "3"):
        raise InputError(f'cells of type "{excerpt(cell_type)}" are not read from DOLFIN XML. Write the mesh as XDMF.')
    if others := [child.tag for child in mesh if child.tag not in ("vertices", "cells", "domains", "data")]:
        raise InputError(f"<{excerpt(others[0])}> is not read, and could change the mesh. Write the mesh as XDMF.")
    dim, kind, facet_kind = _CELLS[cell_type]
    points = _table(mesh, "vertices", "vertex", list("xyz"[: int(mesh.attrib["dim"])]))
    cells = whole(_table(mesh, "cells", cell_type, [f"v{corner}" for corner in range(dim + 1)]), "<cells>")
    simplices = Simplices(cells)
    files = []
    markers: dict[int, np.ndarray] = {}
    for ending, below in _COMPANIONS.items():
        sources = [one for one in mesh.iterfind("domains/*") if one.get("dim") == str(dim - below)]
        if companion := _companion(path, ending):
            files.append(companion)
            sources.append(_markers_in(companion, dim - below))
        try:
            markers[below] = simplices.facet_markers(sources, markers[0]) if below else simplices.cell_markers(sources)
        except InputError as error:
            raise InputError(f"{companion.name}: {error}" if companion else str(error)) from None
    marked = np.flatnonzero(markers[0] != UNMARKED)
    blocks = [Block(kind, cells, {group: marked[rows] for group, rows in by_tag(markers[0][marked]).items()})]
    if 0 < len(marked) < len(cells) and (markers[0] == 0).any():
        raise InputError("some cells have the marker 0 and others have none. Mark every cell.")
    marked = np.flatnonzero(markers[1] != UNMARKED)
    blocks.append(Block(facet_kind, simplices.facets[marked], by_tag(markers[1][marked])))
    drop_lone_zero(blocks)
    return RawMesh(points, blocks, files=files)


def _table(mesh: Element, section: str, tag: str, keys: list[str]) -> np.ndarray:
    found = mesh.findall(section)
    if len(found) != 1 or not len(found[0]):
        raise cut_off(f"it does not have one list of <{section}>")
    return in_index_order(found[0], np.column_stack([column(found[0], tag, key) for key in keys]), tag)


def _companion(path: Path, ending: str) -> Path | None:
    """Return the file that dolfin-convert writes beside a mesh, packed as the mesh is if there are two."""
    stem = Path(path.name.removesuffix(".gz")).stem
    suffixes = (".xml.gz", ".xml") if path.suffix == ".gz" else (".xml", ".xml.gz")
    candidates = (path.with_name(stem + ending + suffix) for suffix in suffixes)
    return next((one for one in candidates if one.exists()), None)


def _markers_in(path: Path, dim: int) -> Element:
    data = read_bytes(path, MAX_BYTES)
    try:
        root = parse_xml(unzipped(data))
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    found = list(root.iter("mesh_value_collection")) or list(root)
    if len(found) != 1 or found[0].get("dim") != str(dim):
        raise InputError(f"{path.name} does not hold one mesh function of dimension {dim}. Write it again or move it.")
    return found[0]
