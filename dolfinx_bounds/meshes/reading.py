"""Read a mesh file of any supported format."""

from __future__ import annotations

import codecs
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
from mpi4py import MPI
from scipy.spatial import cKDTree

from ..errors import InputError
from ..trusted.aliases import Comm, FilePath
from ..trusted.parallel import together
from ..trusted.problem.groups import NamedMesh
from ..trusted.text import decode, metres_per, read_bytes, wide_encoding
from .abaqus import read_abaqus
from .body import CheckedMesh, make_body
from .build import from_body
from .cells import dimension
from .formats.containers import HDF5_MARK, NETCDF_MARKS, Hdf5, Netcdf
from .formats.dolfin import read_dolfin
from .formats.exodus import read_exodus
from .formats.med import read_med
from .formats.medit import BINARY_MARKS, read_medit
from .formats.nastran import read_nastran
from .formats.numbers import or_damaged
from .formats.packing import unzipped
from .formats.units import MeshWithUnit, check_unit
from .formats.unv import read_unv
from .formats.vtk_legacy import read_vtk
from .formats.vtu import read_vtu
from .msh import read_msh
from .raw import MAX_BYTES, RawMesh, cut_off, in_space
from .xdmf import read_xdmf

_FORMATS = "Gmsh MSH, XDMF, Abaqus, Exodus II, MED, UNV, Nastran, Medit, VTK, VTU or DOLFIN XML"
_UNV = re.compile(r"-1[ \t]*\n\s*\d+b?\s")
_MEDIT = re.compile(r"^[ \t]*MeshVersionFormatted\b", re.M)
_NASTRAN = re.compile(rb"^(?:[ \t]*BEGIN[ \t]+BULK|GRID\*?[ \t,]+\d)", re.M | re.I)


def read_mesh(path: FilePath | Sequence[FilePath], comm: Comm = MPI.COMM_WORLD, length_unit: str = "m") -> NamedMesh:
    """Read a mesh file with its groups. Rank 0 reads it, and all ranks share it.

    Args:
        path: The file, or a pair of XDMF files with the cells and the facets.
        comm: The communicator.
        length_unit: The unit of the file's coordinates. The mesh that is returned is in metres.
            A file that states a unit other than metres must agree.

    Raises:
        InputError: If the file is no mesh or the mesh has a defect, which the message names.
    """
    scale = metres_per(length_unit)
    body = None
    with together(comm):
        if comm.rank == 0:
            body = read_body(path, scale)
    return from_body(comm, body, scale)


def read_body(path: FilePath | Sequence[FilePath], scale: float = 1.0) -> CheckedMesh:
    """Read and check a mesh on this rank alone. Its unit will be taken as ``scale`` metres, if the file agrees."""
    body, unit = read_body_and_unit(path)
    with _naming(body.files[0]):
        check_unit(unit, scale)
    return body


def read_body_and_unit(path: FilePath | Sequence[FilePath]) -> tuple[CheckedMesh, str | None]:
    """Read and check a mesh on this rank alone, and return the unit of length that its file states, if any."""
    paths = [Path(path)] if isinstance(path, str | os.PathLike) else [Path(one) for one in path]
    if not 1 <= len(paths) <= 2:
        raise InputError("A mesh is one file, or a pair of XDMF files with the cells and the facets.")
    raws = [_read_file(one) for one in paths]
    units = {raw.unit for raw in raws if isinstance(raw, MeshWithUnit) and raw.unit}
    with _naming(" and ".join(map(str, paths))):
        if len(units) > 1:
            raise InputError("the two files state different units of length. Export both from one mesh.")
        return make_body(raws[0] if len(raws) == 1 else _join(raws)), next(iter(units), None)


@contextmanager
def _naming(name: object) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _read_file(path: Path) -> RawMesh:
    """Read a file as its content says, whatever its name."""
    data = read_bytes(path, MAX_BYTES)
    with _naming(path):
        data = unzipped(data)
        if data.startswith((HDF5_MARK, *NETCDF_MARKS)):
            raw = _read_arrays(data)
        elif data.startswith(BINARY_MARKS):
            raw = read_medit(data)
        else:
            raw = _read_text(data, path)
    return replace(raw, files=[path, *raw.files])


def _read_arrays(data: bytes) -> RawMesh:
    """Read a format that is built on netCDF or HDF5."""
    with or_damaged("its arrays"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if data.startswith(NETCDF_MARKS):
            return read_exodus(Netcdf(data))
        file = Hdf5(data)
        if "ENS_MAA" in file.names():
            return read_med(file)
        if "num_nodes" in file.names():
            return read_exodus(file)
    raise InputError(
        "this HDF5 file is not a mesh in MED or Exodus II format. If it belongs to an XDMF file, name that. "
        "Open others, such as CGNS, in Gmsh and save them as .msh."
    )


def _read_text(data: bytes, path: Path) -> RawMesh:
    """Read a format that starts with text."""
    if wide_encoding(data) or (b"\n" not in data[:200] and b"<AppendedData" not in data):
        data = decode(data).encode()
    head = decode(data[:65536]).lstrip()
    if not head:
        raise cut_off("it is empty")
    if head.startswith(("$MeshFormat", "$Comments")):
        return read_msh(data)
    if head.startswith("<") and "<Xdmf" in head:
        return read_xdmf(data, path.parent)
    if head.startswith("<") and "<VTKFile" in head:
        return read_vtu(data)
    if head.startswith("<") and "<dolfin" in head:
        return read_dolfin(data, path)
    if re.match(r"\*[*A-Za-z]", head):
        return read_abaqus(data, path.parent)
    if head.startswith("# vtk DataFile"):
        return read_vtk(data)
    if _UNV.match(head):
        return read_unv(data)
    if _MEDIT.search(head):
        return read_medit(data)
    if _NASTRAN.search(data.removeprefix(codecs.BOM_UTF8)):
        return read_nastran(data)
    if head.startswith("version https://git-lfs"):
        raise InputError("this is a Git LFS pointer and not a mesh. Fetch the file with git lfs pull.")
    raise InputError(
        f"the content is not a mesh in {_FORMATS} format. Mesh a geometry, a surface or a script first. "
        "Save a mesh of another format from its mesher in one of these, or convert it with Gmsh or meshio."
    )


def _join(raws: list[RawMesh]) -> RawMesh:
    """Add the facets of one file to the cells of the other."""
    dims = [max((dimension(block.kind) for block in raw.blocks), default=0) for raw in raws]
    cells, facets = raws if dims[0] >= dims[1] else raws[::-1]
    points, others = in_space(cells.points), in_space(facets.points)
    blocks = facets.blocks
    if dims[0] == dims[1]:
        # DOLFINx writes the whole mesh again before a set of tags.
        blocks = [block for block in blocks if dimension(block.kind) < dims[0]]
        if not blocks:
            raise InputError("both files hold cells. Name the file of cells, then that of their facets.")
    if not np.array_equal(points, others):
        if not (np.isfinite(points).all() and np.isfinite(others).all()):
            raise InputError("a node has coordinates that are not finite numbers. Export the mesh again.")
        distance, rows = cKDTree(points).query(others)
        for block in blocks:
            known = ((block.nodes >= 0) & (block.nodes < len(others))).all()
            if not known or (distance[block.nodes] > 1e-12 * np.abs(points).max(initial=0)).any():
                raise InputError("the facets have nodes that the cells lack. Export both from one mesh.")
        blocks = [replace(block, nodes=rows[block.nodes]) for block in blocks]
    return replace(cells, points=points, blocks=cells.blocks + blocks, files=cells.files + facets.files)
