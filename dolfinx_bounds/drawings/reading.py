"""Mesh shapes or a drawing's file on rank 0, and share the mesh. Gmsh and ezdxf are loaded only when they are used."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

from ..errors import InputError
from ..meshes.build import from_body
from ..trusted.aliases import Comm, FilePath
from ..trusted.parallel import together
from ..trusted.problem.groups import NamedMesh
from ..trusted.text import MEGABYTE, decode, metres_per, read_bytes
from .drawing import Drawing
from .extra import require
from .shapes import Shape
from .surfaces import scaled

MAX_BYTES = 256 * MEGABYTE
#: The bytes at the start of a file that tell its format.
HEAD = 4096

_FORMATS = {
    "step": re.compile(r"\s*ISO-10303-21\s*;"),
    "dxf": re.compile(r"AutoCAD Binary DXF|\s*(999[ \t]*\n.*\n\s*)*0[ \t]*\n\s*SECTION"),
    "dwg": re.compile(r"AC10\d\d"),
}


def mesh(shapes: Iterable[Shape], length_unit: str = "m", comm: Comm = MPI.COMM_WORLD) -> NamedMesh:
    """Mesh some shapes. Where they overlap, the later one wins. Collective.

    Args:
        shapes: The shapes, all in 2D or all in 3D. Those of rank 0 count.
        length_unit: The unit of their lengths. The mesh that is returned is in metres.
        comm: The communicator.

    Raises:
        InputError: If the shapes have a defect, which the message places, or the extra ``[mesh]`` is missing.
    """
    named, _ = distributed(comm, lambda: mesh_shapes(shapes, length_unit))
    return named


def read(path: FilePath, length_unit: str | None = None, comm: Comm = MPI.COMM_WORLD) -> NamedMesh:
    """Mesh a DXF section or a STEP part. Rank 0 reads it, and all ranks share it.

    Args:
        path: The file.
        length_unit: The unit of its lengths. It is needed if the file states none, and must agree if it does.
            The mesh that is returned is in metres.
        comm: The communicator.

    Raises:
        InputError: If the drawing has a defect, which the message places, or the extra ``[mesh]`` is missing.
    """
    named, _ = distributed(comm, lambda: read_drawing(Path(path), length_unit))
    return named


def mesh_shapes(shapes: Iterable[Shape], length_unit: str) -> Drawing:
    """Mesh some shapes on this rank alone."""
    metres_per(length_unit)
    if not isinstance(shapes, Iterable):
        raise InputError("the shapes must be a list. Put a single shape in brackets.")
    require("gmsh")
    from .assembly import assemble
    from .meshing import mesh_model
    from .session import session

    with session():
        return mesh_model(assemble(list(shapes)), length_unit)


def read_drawing(path: Path, length_unit: str | None) -> Drawing:
    """Read and mesh a file on this rank alone, as its content says, whatever its name."""
    if length_unit is not None:
        metres_per(length_unit)
    data = read_bytes(path, MAX_BYTES)
    try:
        return _mesh_file(data, length_unit)
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None


def is_drawing(path: Path) -> bool:
    """Return whether a file begins as a drawing does."""
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return _format(file.read(HEAD)) is not None
    except OSError:
        return False


def _format(data: bytes) -> str | None:
    head = decode(data[:HEAD])
    return next((name for name, start in _FORMATS.items() if start.match(head)), None)


def _mesh_file(data: bytes, length_unit: str | None) -> Drawing:
    kind = _format(data)
    if kind == "dwg":
        raise InputError("this is a DWG file. Save it as DXF.")
    if kind is None:
        raise InputError("the content is not a drawing in DXF or STEP format. Export it as one of these.")
    require("gmsh")
    from .meshing import mesh_model
    from .session import session

    if kind == "dxf":
        require("ezdxf")
        from .dxf import read_dxf as fill
    else:
        from .step import read_step as fill
    with session():
        return mesh_model(*fill(data, length_unit))


def distributed(comm: Comm, make: Callable[[], Drawing]) -> tuple[NamedMesh, float]:
    """Make a drawing on rank 0, and distribute its mesh in metres. Also return the metres in its own unit."""
    body, scale, surfaces = None, 1.0, {}
    with together(comm):
        if comm.rank == 0:
            drawing = make()
            body, scale = drawing.body, metres_per(drawing.unit)
            if body.shape.order > 1:
                surfaces = {number: scaled(face.surface, scale) for number, face in drawing.faces.items()}
    named = from_body(comm, body, scale)
    surfaces = comm.bcast(surfaces, root=0)
    faces = {tag: surface for number, surface in surfaces.items() for tag in named.facet_groups[number]}
    return replace(named, faces=faces, drawn=True), comm.bcast(scale, root=0)
