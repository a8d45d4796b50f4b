"""VTK's XML files of unstructured grids.

meshio's reader keeps only the last piece of a file, passes over cells that it does not know, and refuses the
version that DOLFINx and ParaView write for cells of higher order.
"""

from __future__ import annotations

import base64
import lzma
import re
import zlib
from xml.etree.ElementTree import Element

import numpy as np

from ...errors import InputError
from ...trusted.text import excerpt
from ..raw import MAX_BYTES, RawMesh, cut_off
from .numbers import in_rows, or_damaged, whole
from .packing import MAX_RATIO, parse_xml, too_large
from .vtk_cells import LAGRANGE_HEXAHEDRON, to_blocks

_APPENDED = re.compile(rb"(<AppendedData\b[^<>]*>)\s*_")
_TYPES = {f"{name}{8 * size}": f"{code}{size}" for name, code in (("Int", "i"), ("UInt", "u")) for size in (1, 2, 4, 8)}
_TYPES |= {"Float32": "f4", "Float64": "f8"}
_BYTE_ORDERS = {"LittleEndian": "<", "BigEndian": ">"}
_ZLIB, _LZMA = "vtkZLibDataCompressor", "vtkLZMADataCompressor"
#: Enough for LZMA's largest preset.
_LZMA_MEMORY = 2**27
#: From this version, a Lagrange hexahedron lists its edges as the other hexahedra do.
_NEW_HEXAHEDRA = 2.1


def read_vtu(data: bytes) -> RawMesh:
    """Return the mesh in the content of a VTU file."""
    appended = b""
    file_size = len(data)
    # Raw appended data are not XML.
    if found := _APPENDED.search(data):
        appended = data[found.end() : data.rfind(b"</AppendedData>")]
        data = data[: found.end(1)] + b"</AppendedData></VTKFile>"
    root = parse_xml(data)
    if root.get("type") != "UnstructuredGrid":
        raise InputError(
            f"this VTK file is of type {excerpt(root.get('type'))}. Save the mesh as one unstructured grid, in a .vtu."
        )
    pieces = root.findall("UnstructuredGrid/Piece")
    if len(pieces) != 1:
        raise InputError(f"the grid has {len(pieces)} pieces. Merge them with ParaView's Clean to Grid.")
    (piece,) = pieces
    with or_damaged("its grid"):
        arrays = _Arrays(root, appended, file_size)
        points = arrays.only(piece, "Points/DataArray")
        nodes, ends, types = (
            whole(arrays.only(piece, f"Cells/DataArray[@Name='{name}']").ravel(), name)
            for name in ("connectivity", "offsets", "types")
        )
        if len(points) != int(piece.attrib["NumberOfPoints"]) or len(types) != int(piece.attrib["NumberOfCells"]):
            raise cut_off("it does not have the points and the cells that it announces")
        items = [item for item in piece.iterfind("CellData/DataArray") if item.get("type") in _TYPES]
        cell_data = {item.attrib["Name"]: arrays.read(item) for item in items}
        if len(cell_data) != len(items):
            raise InputError("two arrays of cell data have one name. Rename one of them.")
        version = float(root.get("version", "0.1"))
    blocks = to_blocks(types, np.diff(ends, prepend=0), nodes, cell_data)
    if version < _NEW_HEXAHEDRA and (np.diff(ends, prepend=0)[types == LAGRANGE_HEXAHEDRON] > 8).any():
        raise InputError("its Lagrange hexahedra have the node order of VTK 8. Save it from a recent ParaView.")
    return RawMesh(points, blocks)


class _Arrays:
    """Decodes the data arrays of one file, which together may be no larger than it could hold."""

    def __init__(self, root: Element, appended: bytes, file_size: int) -> None:
        self.order = _BYTE_ORDERS[root.get("byte_order", "LittleEndian")]
        self.count_type = np.dtype(self.order + {"UInt32": "u4", "UInt64": "u8"}[root.get("header_type", "UInt32")])
        self.compressor = root.get("compressor") or None
        if self.compressor not in (None, _ZLIB, _LZMA):
            raise InputError(f"{excerpt(self.compressor)} is not read. Save the file with ZLib, or uncompressed.")
        self.appended = appended
        self.raw = root.find("AppendedData[@encoding='raw']") is not None
        offsets = {int(item.attrib["offset"]) for item in root.iterfind(".//*[@format='appended']")}
        starts = sorted(offsets)
        self.ends = dict(zip(starts, [*starts[1:], len(appended)], strict=False))
        self.allowed = MAX_RATIO * file_size
        self.unpacked = 0

    def only(self, piece: Element, path: str) -> np.ndarray:
        items = piece.findall(path)
        if len(items) != 1:
            raise cut_off(f"it has {len(items)} of {path}")
        return self.read(items[0])

    def read(self, item: Element) -> np.ndarray:
        """Return an array by entry and component."""
        dtype = np.dtype(self.order + _TYPES[item.attrib["type"]])
        form = item.get("format", "ascii")
        # VTK may put elements of its own before or after the values.
        text = " ".join([item.text or "", *(child.tail or "" for child in item)])
        if form == "ascii":
            values = np.array(text.split(), dtype=float)
        elif form == "binary":
            values = np.frombuffer(self._unpack(_from_base64(text.encode())), dtype)
        elif form == "appended":
            start = int(item.attrib["offset"])
            stored = self.appended[start : self.ends[start]]
            values = np.frombuffer(self._unpack(stored if self.raw else _from_base64(stored)), dtype)
        else:
            raise InputError(f'arrays in the format "{excerpt(form)}" are not read. Save the file from ParaView.')
        return in_rows(values, int(item.get("NumberOfComponents") or 1), f'the array "{excerpt(item.get("Name"))}"')

    def _unpack(self, stored: bytes) -> bytes:
        """Return the bytes that follow a header of sizes."""
        width = self.count_type.itemsize
        (count,) = np.frombuffer(stored, self.count_type, 1).tolist()
        if self.compressor is None:
            if width + count > len(stored):
                raise cut_off("an array ends early")
            self._spend(count)
            return stored[width : width + count]
        _, usual, last, *packed_sizes = np.frombuffer(stored, self.count_type, 3 + count).tolist()
        position = width * (3 + count)
        pieces = []
        for index, packed in enumerate(packed_sizes, 1):
            size = last if last and index == count else usual
            self._spend(size)
            stream = zlib.decompressobj() if self.compressor == _ZLIB else lzma.LZMADecompressor(memlimit=_LZMA_MEMORY)
            pieces.append(stream.decompress(stored[position : position + packed], size + 1))
            if len(pieces[-1]) != size or not stream.eof:
                raise cut_off("an array does not unpack to the size that it announces")
            position += packed
        return b"".join(pieces)

    def _spend(self, size: int) -> None:
        self.unpacked += size
        if self.unpacked > self.allowed:
            raise cut_off("it announces more values than it can hold")
        if self.unpacked > MAX_BYTES:
            raise too_large()


def _from_base64(text: bytes) -> bytes:
    """Decode text in which the header and the values may each end with padding."""
    return b"".join(base64.b64decode(part, validate=True) for part in re.findall(rb"[^=]+=*", b"".join(text.split())))
