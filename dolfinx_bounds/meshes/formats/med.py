"""MED, as Salome, code_aster and Gmsh write it. Each element has one family, and a family lists its groups."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...errors import InputError
from ...trusted.text import LENGTH_UNITS, excerpt, metres_per
from ..raw import Block, Label, by_value, cut_off
from .containers import Hdf5, text_of
from .groups import node_sets
from .numbers import from_one, whole
from .units import MeshWithUnit, unit_of

if TYPE_CHECKING:
    import pyfive

_KINDS = {
    "PO1": ("vertex", 1),
    "SE2": ("line", 2),
    "SE3": ("line3", 3),
    "TR3": ("triangle", 3),
    "TR6": ("triangle6", 6),
    "QU4": ("quad", 4),
    "QU8": ("quad8", 8),
    "QU9": ("quad9", 9),
    "TE4": ("tetra", 4),
    "T10": ("tetra10", 10),
    "PY5": ("pyramid", 5),
    "P13": ("pyramid13", 13),
    "PE6": ("wedge", 6),
    "P15": ("wedge15", 15),
    "P18": ("wedge18", 18),
    "HE8": ("hexahedron", 8),
    "H20": ("hexahedron20", 20),
    "H27": ("hexahedron27", 27),
}
#: The other solids are mirror images of VTK's, which fill the same region.
_TO_VTK = {"hexahedron27": [*range(20), 24, 22, 21, 23, 20, 25, 26]}
_NAME_WIDTH = 80
_NO_PROFILE = ("", "MED_NO_PROFILE_INTERNAL")
#: What Salome and code_aster write when the unit is not known.
_NO_UNIT = ("INCONNU", "UNKNOWN")

#: The names of the groups of each family.
_Families = dict[int, list[str]]


def read_med(file: Hdf5) -> MeshWithUnit:
    """Return the mesh in a MED file."""
    meshes = list(file.root["ENS_MAA"])
    if len(meshes) != 1:
        raise InputError(f"the file holds {len(meshes)} meshes ({excerpt(', '.join(meshes))}). Export one to a file.")
    mesh = file.root["ENS_MAA"][meshes[0]]
    if mesh.attrs.get("TYP", 0) != 0:
        raise InputError("the mesh is a structured grid. Export it as an unstructured mesh.")
    if mesh.attrs.get("REP", 0) != 0:
        raise InputError("the coordinates are cylindrical or spherical. Export them as Cartesian ones.")
    if "JNT" in file.names() and len(file.root["JNT"]):
        raise InputError("the file is one part of a partitioned mesh. Export the whole mesh.")
    step = _only_step(mesh)
    # Before MED 3, the families lie within the mesh and DIM counts the coordinates.
    families = mesh["FAS"] if "FAS" in mesh else file.root["FAS"][meshes[0]]
    axes = int(mesh.attrs.get("ESP", mesh.attrs["DIM"]))
    points = _table(file, step["NOE"], "COO", axes).astype(float)
    of_elements = _families(file, families, "ELEME")
    blocks = [_block(file, step["MAI"], code, len(points), of_elements) for code in step.get("MAI", ())]
    sets = _members(file, step["NOE"], len(points), _families(file, families, "NOEUD"))
    units = mesh.attrs.get("UNI", step["NOE"]["COO"].attrs.get("UNI", b""))
    return MeshWithUnit(points, blocks, node_sets(sets, blocks), unit=_unit(text_of(units)))


def _only_step(mesh: pyfive.Group) -> pyfive.Group:
    if "NOE" not in mesh and len(mesh) != 1:
        raise InputError(f"the mesh has {len(mesh)} time steps. Export it at one step.")
    step = mesh if "NOE" in mesh else mesh[next(iter(mesh))]
    if others := sorted(set(step) - {"NOE", "MAI", "FAS"}):
        raise InputError(f"the mesh has entities of kind {excerpt(others[0])}. Export it with nodal connectivity only.")
    return step


def _table(file: Hdf5, parent: pyfive.Group, name: str, width: int) -> np.ndarray:
    """Return an array that the file stores column by column."""
    if text_of(parent.attrs.get("PFL", b"")) not in _NO_PROFILE:
        raise InputError(f"{excerpt(parent.name)} has a profile, so it holds only part of the mesh. Export all of it.")
    values = file.array(name, parent)
    if width < 1 or values.size != width * int(parent[name].attrs["NBR"]):
        raise cut_off(f"{excerpt(parent.name)}/{name} does not have the values that it announces")
    return values.reshape(width, -1).T


def _block(file: Hdf5, parent: pyfive.Group, code: str, node_count: int, families: _Families) -> Block:
    if code not in _KINDS:
        raise InputError(
            f"elements of the MED type {excerpt(code)} are not read. "
            "Mesh with the usual cells of the first or the second order."
        )
    if "NOD" not in parent[code]:
        raise InputError(f"the {code} elements do not list their nodes. Export the mesh with nodal connectivity.")
    kind, width = _KINDS[code]
    nodes = from_one(_table(file, parent[code], "NOD", width), node_count, f"the {code} elements")
    members = _members(file, parent[code], len(nodes), families)
    groups = {Label(name=name): rows for name, rows in members.items()}
    return Block(kind, nodes[:, _TO_VTK.get(kind, slice(None))], groups)


def _families(file: Hdf5, parent: pyfive.Group, kind: str) -> _Families:
    families: _Families = {}
    for family in parent[kind].values() if kind in parent else ():
        number = int(family.attrs["NUM"])
        if number in families:
            raise cut_off(f"family {number} is defined twice")
        families[number] = []
        if "GRO" in family:
            text = file.stored_bytes(family["GRO"], "NOM")
            if len(text) // _NAME_WIDTH != int(family["GRO"].attrs["NBR"]):
                raise cut_off(f"family {number} does not have the groups that it announces")
            starts = range(0, len(text), _NAME_WIDTH)
            families[number] = [name for start in starts if (name := text_of(text[start : start + _NAME_WIDTH]))]
    return {0: []} | families


def _members(file: Hdf5, parent: pyfive.Group, count: int, families: _Families) -> dict[str, np.ndarray]:
    """Return the nodes or elements of each group."""
    if "FAM" not in parent:
        return {}
    numbers = whole(file.array("FAM", parent), "a list of families")
    if numbers.shape != (count,):
        raise cut_off(f"{excerpt(parent.name)} does not have a family for each entry")
    parts: dict[str, list[np.ndarray]] = {}
    for number, rows in by_value(numbers).items():
        if number not in families:
            raise cut_off(f"it uses family {number} and does not define it")
        for name in families[number]:
            parts.setdefault(name, []).append(rows)
    return {name: np.unique(np.concatenate(rows)) for name, rows in parts.items()}


def _unit(text: str) -> str | None:
    words = {word for word in text.split() if word.upper() not in _NO_UNIT}
    try:
        lengths = {metres_per(word) for word in words}
    except InputError:
        raise InputError(
            f'its coordinates are in "{excerpt(" ".join(sorted(words)))}", which is not a known unit. '
            f"Export it in one of: {', '.join(LENGTH_UNITS)}."
        ) from None
    if len(lengths) > 1:
        raise InputError(f"its axes have different units ({', '.join(sorted(words))}). Export it in one unit.")
    return unit_of(lengths.pop()) if lengths else None
