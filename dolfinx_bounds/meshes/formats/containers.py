"""The files that hold named arrays: HDF5, read by pyfive, and classic netCDF, read by SciPy.

meshio reads these through h5py and netCDF4, whose own HDF5 can clash with that of DOLFINx.
"""

from __future__ import annotations

import io
import math
import struct
from typing import TYPE_CHECKING

import numpy as np

from ...errors import InputError
from ...trusted.text import decode, excerpt, group_name
from ..raw import MAX_BYTES, cut_off
from .packing import MAX_RATIO, too_large

if TYPE_CHECKING:
    import pyfive

HDF5_MARK = b"\x89HDF\r\n\x1a\n"
NETCDF_MARKS = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
_CONTIGUOUS = 1


def text_of(value: bytes | str | np.ndarray) -> str:
    """Return a name that ends at a zero byte or is padded with spaces."""
    if isinstance(value, np.ndarray):
        value = value.tobytes()
    if isinstance(value, str):
        value = value.encode()
    return group_name(decode(value.split(b"\0")[0])) if isinstance(value, bytes) else ""


class Hdf5:
    """An HDF5 file, whose arrays together may be no larger than it could hold."""

    def __init__(self, data: bytes) -> None:
        import pyfive

        self.data = data
        self.root = pyfive.File(io.BytesIO(data))
        self.unpacked = 0

    def names(self) -> set[str]:
        """Return the names at the top of the file."""
        return set(self.root)

    def length(self, name: str) -> int:
        """Return the length of a netCDF dimension."""
        return int(self.root[name].shape[0])

    def attribute(self, name: str, key: str) -> str:
        """Return a text attribute of an array."""
        return text_of(self.root[name].attrs[key])

    def array(self, name: str, group: pyfive.Group | None = None) -> np.ndarray:
        """Return an array of a group, or of the top of the file."""
        dataset = (self.root if group is None else group)[name]
        self.unpacked += math.prod(dataset.shape) * dataset.dtype.itemsize
        if self.unpacked > MAX_RATIO * len(self.data):
            raise cut_off(f"{excerpt(name)} announces more values than the file can hold")
        if self.unpacked > MAX_BYTES:
            raise too_large()
        return np.array(dataset[...]) if dataset.size else np.empty(dataset.shape, dataset.dtype)

    def stored_bytes(self, group: pyfive.Group, name: str) -> bytes:
        """Return the bytes of a dataset, whatever its type. pyfive cannot open one whose type is an array."""
        from pyfive.dataobjects import DataObjects

        try:
            return self.array(name, group).tobytes()
        except NotImplementedError:
            header = DataObjects(io.BytesIO(self.data), group._links[name])  # noqa: SLF001
        _, layout, position = header.get_id_storage_params()
        if layout != _CONTIGUOUS:
            raise InputError(f"{excerpt(group.name)}/{name} is compressed. Write the file without compression.")
        start, size = struct.unpack_from("<QQ", header.msg_data, position)
        return self.data[start : start + size]


class _ReadOnce(io.BytesIO):
    """Stops a header whose arrays overlap from filling the memory with copies."""

    def __init__(self, data: bytes) -> None:
        super().__init__(data)
        self.left = 2 * len(data)

    def read(self, size: int | None = -1, /) -> bytes:
        piece = super().read(size)
        self.left -= len(piece)
        if self.left < 0:
            raise cut_off("its arrays overlap")
        return piece


class Netcdf:
    """A classic netCDF file, with the methods of ``Hdf5``."""

    def __init__(self, data: bytes) -> None:
        from scipy.io import netcdf_file

        if data.startswith(b"CDF\x05"):
            raise InputError("netCDF's CDF-5 variant is not read. Convert the file with nccopy -k netCDF-4.")
        with netcdf_file(_ReadOnce(data), mmap=False) as file:
            self.dimensions = dict(file.dimensions)
            self.variables = dict(file.variables)

    def names(self) -> set[str]:
        """Return the names of the arrays and the dimensions."""
        return {*self.variables, *self.dimensions}

    def length(self, name: str) -> int:
        """Return the length of a dimension."""
        return int(self.dimensions[name] or 0)

    def attribute(self, name: str, key: str) -> str:
        """Return a text attribute of an array."""
        return text_of(getattr(self.variables[name], key))

    def array(self, name: str) -> np.ndarray:
        """Return an array."""
        return self.variables[name].data
