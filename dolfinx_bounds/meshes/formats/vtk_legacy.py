"""Legacy VTK files. meshio reads them, and this module checks that it has passed over nothing."""

from __future__ import annotations

import contextlib
import io
import math
import re
import tempfile
import warnings
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import unquote

import numpy as np

from ...errors import InputError
from ...trusted.text import decode, excerpt
from ..raw import RawMesh, cut_off
from .numbers import or_damaged, whole
from .vtk_cells import LAGRANGE_HEXAHEDRON, to_blocks

if TYPE_CHECKING:
    import meshio

_SECTION = re.compile(rb"^[ \t]*(DATASET|POINTS|CELLS|CELL_TYPES|COLOR_SCALARS)[ \t]+([ -~]*)", re.M | re.I)
#: A line that announces so many values: the data of points or cells, a table of colours, or an array of a field.
_COUNTS = re.compile(
    rb"^[ \t]*(?:(?:POINT_DATA|CELL_DATA|CELLS|LOOKUP_TABLE[ \t]+\S+)[ \t]+([+-]?\d+)"
    rb"|\S+[ \t]+([+-]?\d+)[ \t]+([+-]?\d+)[ \t]+[a-z])",
    re.M | re.I,
)
#: The types that VTK writes, and that meshio 5.3 lacks or takes for wider ones.
_NUMBER_TYPES = {"int": "int32", "unsigned_int": "uint32", "vtkidtype": "int32"}
_NUMBER_TYPES |= {"char": "int8", "signed_char": "int8", "unsigned_char": "uint8"}
_NUMBER_TYPES |= {"short": "int16", "unsigned_short": "uint16", "long": "int64", "unsigned_long": "uint64"}
_NUMBER_TYPES |= {"vtktypeint64": "int64", "vtktypeuint64": "uint64"}
_REMEDY = "Save it from ParaView as .vtu"


def read_vtk(data: bytes) -> RawMesh:
    """Return the mesh in the content of a legacy VTK file."""
    from meshio._vtk_common import meshio_to_vtk_type

    head = data.split(b"\n", 3)
    if len(head) < 4 or head[2].strip().upper() != b"BINARY":
        data = decode(data).lstrip().encode()
        if not data[-1:].isspace():
            raise cut_off("its last line has no end. If the file is whole, add a line break")
    else:
        # meshio wants a line end after each binary array, and Gmsh writes none after the last.
        data += b"\n"
    cell_count, size = _announced(data)
    mesh = _with_meshio(data)
    if not mesh.cells or sum(len(cells) for cells in mesh.cells) != cell_count:
        raise InputError(f"some cells are missing, or of a type that is not read in a legacy file. {_REMEDY}.")
    counts = [len(cells) for cells in mesh.cells]
    types = np.repeat([meshio_to_vtk_type[cells.type] for cells in mesh.cells], counts)
    sizes = np.repeat([cells.data.shape[1] for cells in mesh.cells], counts)
    nodes = whole(np.concatenate([cells.data.ravel() for cells in mesh.cells]), "CELLS")
    # Before version 5.1, each cell starts with its size.
    if size != len(nodes) + (0 if head[0].rstrip().endswith(b" 5.1") else cell_count):
        raise cut_off("CELLS does not have the numbers that it announces")
    if (sizes[types == LAGRANGE_HEXAHEDRON] > 8).any():
        raise InputError(f"the order of the nodes of its Lagrange hexahedra depends on the writer. {_REMEDY}.")
    arrays = {unquote(name): np.concatenate(parts) for name, parts in mesh.cell_data.items()}
    return RawMesh(mesh.points, to_blocks(types, sizes, nodes, arrays))


def _announced(data: bytes) -> tuple[int, int]:
    """Return the number of cells and the size of their list, if the file has one unstructured grid."""
    sections: dict[str, list[str]] = {}
    # The first two lines are the version and a title.
    content = data.split(b"\n", 2)[-1]
    for found in _SECTION.finditer(content):
        name = found[1].decode().upper()
        if name in sections:
            raise InputError(f"the file has {name} twice. Write one mesh to a file.")
        sections[name] = found[2].decode().upper().split()
    if (dataset := " ".join(sections.get("DATASET", ["missing"]))) != "UNSTRUCTURED_GRID":
        raise InputError(f"its DATASET is {excerpt(dataset)}. Convert it to an unstructured grid in ParaView.")
    if "COLOR_SCALARS" in sections:
        raise InputError(f"COLOR_SCALARS are not read. {_REMEDY}.")
    with or_damaged("its POINTS, CELLS and CELL_TYPES"):
        counts = [int(sections["POINTS"][0]), int(sections["CELL_TYPES"][0]), int(sections["CELLS"][1])]
        counts += [math.prod(int(word) for word in words if word) for words in _COUNTS.findall(content)]
    # meshio makes room for the values before it reads them.
    if not 0 <= min(counts) <= max(counts) <= len(data):
        raise cut_off("it announces more values than it holds")
    return counts[1], counts[2]


def _with_meshio(data: bytes) -> meshio.Mesh:
    import meshio
    from meshio._mesh import topological_dimension
    from meshio.vtk import _vtk_42, _vtk_51

    # meshio 5.3 reads these two types, and then fails because its own table lacks them.
    topological_dimension.update(wedge15=3, pyramid13=3)
    for reader in (_vtk_42, _vtk_51):
        reader.vtk_to_numpy_dtype_name.update(_NUMBER_TYPES)
    # meshio needs a real file, since it reads with numpy.fromfile.
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "mesh.vtk"
        path.write_bytes(data)
        with or_damaged("its grid"), contextlib.redirect_stderr(io.StringIO()), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                return meshio.vtk.read(path)
            except meshio.ReadError as error:
                if "cannot handle" in str(error) or "Unknown section" in str(error):
                    raise InputError(f"the legacy file is not read ({excerpt(error, 90)}). {_REMEDY}.") from None
                raise
