"""A certificate's fields as files for ParaView. No bound depends on these."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..pictures import fields
from ..trusted.checker.certificate import Certificate
from ..trusted.discrete.shapes import pieces
from ..trusted.problem.heat_problem import body_of, medium_of

#: VTK's number for each cell, and its name for each type of array.
CELL_TYPES = {"triangle": 5, "quad": 9, "tetra": 10, "hexahedron": 12}
ARRAY_TYPES = {"<f8": "Float64", "<f4": "Float32", "<i8": "Int64", "<i4": "Int32", "|u1": "UInt8"}
#: The bytes that are compressed at once, and zlib's effort.
BLOCK = 2**20
EFFORT = 4


@dataclass(frozen=True)
class Array:
    """An array as a VTU file holds it: the attributes of its tag, and its compressed bytes."""

    attributes: str
    data: bytes


@dataclass(frozen=True)
class Grid:
    """This rank's piece without the gap, which is all that differs between outputs of one solution.

    Attributes:
        points: Their number.
        parents: For each small cell, the cell of the mesh that it is part of.
        sections: The arrays, by the name of the tag that holds them.
    """

    points: int
    parents: np.ndarray
    sections: dict[str, list[Array]]


def _array(name: str, values: np.ndarray, dtype: str) -> Array:
    raw = values.astype(dtype).tobytes()
    blocks = [zlib.compress(raw[start : start + BLOCK], EFFORT) for start in range(0, len(raw), BLOCK)]
    header = np.array([len(blocks), BLOCK, len(raw) % BLOCK, *map(len, blocks)], dtype="<u8")
    components = f' NumberOfComponents="{values.shape[1]}"' if values.ndim == 2 else ""
    return Array(f'type="{ARRAY_TYPES[dtype]}" Name="{name}"{components}', b"".join([header.tobytes(), *blocks]))


def _place_keys(certificate: Certificate, level: int) -> np.ndarray:
    """Return a hash for each point of ``fields.sampled``, which cells of one material share where they are joined.

    A point is a mean of vertices, and its hash is that mean of random numbers. Coordinates would close a crack.
    """
    body = body_of(certificate.problem)
    local = np.unique(pieces(body.shape, level).reshape(-1, body.dim), axis=0)  # (points, dim)
    weights = np.rint(body.shape.hats(local) * 2 ** (level * body.dim)).astype(np.uint64)  # (points, vertices)
    vertices, halo = body.joined(0)
    labels = np.random.default_rng(0).integers(2**64, size=halo.size, dtype=np.uint64)
    keys = labels[vertices] @ weights.T  # (cells, points)
    return (keys + medium_of(certificate.problem).material.astype(np.uint64)[:, None]).ravel()


def grid_of(certificate: Certificate) -> Grid:
    """Return the temperature and the flux. Cells of one material share their points, which have their mean flux."""
    level = fields.usual_level(certificate)
    apart = fields.sampled(certificate, level)
    _, firsts, groups = np.unique(_place_keys(certificate, level), return_index=True, return_inverse=True)
    # Numbered in the order of their first use, neighbours stay near each other, and that compresses well.
    kept = np.sort(firsts)  # (joined points,)
    numbers = np.searchsorted(kept, firsts)[groups]  # (points apart,)
    sums = np.column_stack([np.bincount(numbers, component) for component in apart.flux.T])  # (joined points, 3)
    flux = sums / np.bincount(numbers)[:, None]
    count, corners = apart.cells.shape
    index = "<i4" if apart.cells.size <= np.iinfo(np.int32).max else "<i8"
    sections = {
        "Points": [_array("Points", apart.points[kept], "<f8")],
        "Cells": [
            _array("connectivity", numbers[apart.cells].ravel(), index),
            _array("offsets", corners * np.arange(1, count + 1), index),
            _array("types", np.full(count, CELL_TYPES[apart.kind]), "|u1"),
        ],
        "PointData": [_array("temperature", apart.temperature[kept], "<f8"), _array("flux", flux, "<f4")],
    }
    return Grid(len(kept), apart.parents, sections)


def piece(grid: Grid, certificate: Certificate) -> bytes:
    """Return the VTU file of a grid with a certificate's gap."""
    sections = grid.sections | {"CellData": [_array("gap", fields.gaps(certificate)[grid.parents], "<f8")]}
    lines = [
        '<?xml version="1.0"?>',
        '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64"'
        ' compressor="vtkZLibDataCompressor">',
        f'<UnstructuredGrid><Piece NumberOfPoints="{grid.points}" NumberOfCells="{len(grid.parents)}">',
    ]
    data: list[bytes] = []
    for section, arrays in sections.items():
        lines.append(f"<{section}>")
        for array in arrays:
            lines.append(f'<DataArray {array.attributes} format="appended" offset="{sum(map(len, data))}"/>')
            data.append(array.data)
        lines.append(f"</{section}>")
    lines.append('</Piece></UnstructuredGrid>\n<AppendedData encoding="raw">\n_')
    return b"".join(["\n".join(lines).encode(), *data, b"\n</AppendedData>\n</VTKFile>\n"])


def index_text(names: Sequence[str]) -> str:
    """Return the PVTU file that joins these VTU files."""
    array = '<PDataArray type="Float{}" Name="{}" NumberOfComponents="{}"/>'.format
    return "\n".join(
        [
            '<?xml version="1.0"?>\n<VTKFile type="PUnstructuredGrid" version="0.1">',
            '<PUnstructuredGrid GhostLevel="0">',
            '<PPointData Scalars="temperature" Vectors="flux">',
            f"{array(64, 'temperature', 1)}{array(32, 'flux', 3)}</PPointData>",
            f"<PCellData>{array(64, 'gap', 1)}</PCellData>\n<PPoints>{array(64, 'Points', 3)}</PPoints>",
            *(f'<Piece Source="{name}"/>' for name in names),
            "</PUnstructuredGrid>\n</VTKFile>\n",
        ]
    )
