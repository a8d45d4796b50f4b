"""The XML elements of an XDMF file: their attributes, and the arrays that their data items stand for.

The arrays are read by pyfive: DOLFINx's HDF5 may lack compression, and h5py, which meshio needs, cannot
be imported beside it.
"""

from __future__ import annotations

import math
import re
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ..errors import InputError
from ..trusted.text import MEGABYTE, check_file, excerpt
from .numerals import parse_numbers
from .raw import MAX_BYTES, cut_off

INCLUDE = "{http://www.w3.org/2001/XInclude}include"
#: No array unpacks to more than this multiple of its file's size. Deflate reaches 1032 at most.
MAX_PACKING = 1100

#: Elements that say nothing about the mesh by themselves.
_REMARKS = ("Information", "DataItem")
#: NumPy's letter for each number type, and its size where no Precision is stated.
_NUMBER_TYPES = {"float": ("f", 4), "int": ("i", 4), "uint": ("u", 4), "char": ("i", 1), "uchar": ("u", 1)}
_BYTE_ORDERS = {"native": "=", "little": "<", "big": ">"}
_ITEM = ("ItemType", "Type", "Dimensions", "Rank", "NumberType", "DataType", "Precision", "Format")
_BINARY_ITEM = ("Endian", "Seek", "Compression")


def not_read(what: str) -> InputError:
    """Return the error for a feature of XDMF that could change the mesh."""
    return InputError(f"the file has {what}, which is not read. Write the mesh again with DOLFINx or meshio.")


def _tag(element: Element) -> str:
    # Writers spell the namespace of XInclude in several ways.
    return INCLUDE if element.tag.endswith("}include") else element.tag


def children(parent: Element, *known: str) -> list[Element]:
    """Return the elements with the known tags, and refuse any other that is more than a remark."""
    for child in parent:
        child.tag = _tag(child)
        if child.tag not in (*known, *_REMARKS):
            name = "xi:include" if child.tag == INCLUDE else excerpt(child.tag)
            raise not_read(f"the element {name} in its {excerpt(parent.tag)}")
    return [child for child in parent if child.tag in known]


def check_attributes(element: Element, *known: str) -> None:
    """Refuse any attribute but these and a name."""
    for name in element.attrib:
        if name not in (*known, "Name"):
            raise not_read(f"the attribute {excerpt(name)} in a {element.tag}")


def attribute(element: Element, *spellings: str, default: str = "") -> str:
    """Return an attribute that has several spellings."""
    values = {element.attrib[name].strip() for name in spellings if name in element.attrib}
    if len(values) > 1:
        raise cut_off(f"{' and '.join(spellings)} of a {element.tag} differ")
    return values.pop() if values else default


def whole_number(element: Element, name: str, default: int) -> int:
    """Return an attribute that is a whole number and not negative."""
    text = element.get(name, str(default)).strip()
    if not re.fullmatch("[0-9]{1,18}", text):
        raise cut_off(f'{name}="{excerpt(text)}" of a {element.tag} is not a whole number')
    return int(text)


class Arrays:
    """Reads the arrays of data items, and records the files that hold them."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.files: list[Path] = []

    def read(self, parent: Element) -> np.ndarray:
        """Return the array of an element's one data item."""
        item = _plain_item(parent)
        text, form = (item.text or "").strip(), item.get("Format", "XML").upper()
        try:
            shape = tuple(int(word) for word in item.get("Dimensions", "").split())
            if min(shape, default=0) < 0:
                raise ValueError("a dimension is negative")
            if form == "HDF":
                values = self._hdf(text, shape)
            elif form == "BINARY":
                values = self._binary(text, item, shape)
            elif form == "XML":
                values = parse_numbers(text.encode())
            else:
                raise not_read(f'a DataItem in the Format "{excerpt(item.get("Format"))}"')
            if values.dtype.kind not in "biuf":
                raise ValueError("it does not hold real numbers")
            return values.reshape(shape or -1)
        except InputError:
            raise
        except Exception as error:
            source = "" if form == "XML" else f" in {excerpt(text)}"
            raise cut_off(f"its {parent.tag}{source} cannot be read ({excerpt(error)})") from None

    def _file(self, name: str) -> Path:
        path = self.folder / name
        # Some writers record the path from where they ran, which is lost once the files are moved.
        beside = self.folder / re.split(r"[/\\]", name)[-1]
        path = path if path.exists() else beside
        check_file(path, MAX_BYTES)
        if path not in self.files:
            self.files.append(path)
        return path

    def _binary(self, name: str, item: Element, shape: tuple[int, ...]) -> np.ndarray:
        number_type = attribute(item, "NumberType", "DataType", default="Float")
        endian, compression = item.get("Endian", "Native"), item.get("Compression", "Raw")
        if number_type.lower() not in _NUMBER_TYPES:
            raise not_read(f'the NumberType "{excerpt(number_type)}"')
        if endian.lower() not in _BYTE_ORDERS:
            raise not_read(f'the Endian "{excerpt(endian)}"')
        if compression.lower() != "raw":
            raise not_read(f'the Compression "{excerpt(compression)}"')
        letter, size = _NUMBER_TYPES[number_type.lower()]
        dtype = np.dtype(f"{_BYTE_ORDERS[endian.lower()]}{letter}{whole_number(item, 'Precision', size)}")
        content = self._file(name).read_bytes()
        # Only a file that is entered by Seek may hold more than this array.
        count = math.prod(shape) if shape and "Seek" in item.attrib else -1
        return np.frombuffer(content, dtype, count, whole_number(item, "Seek", 0))

    def _hdf(self, text: str, shape: tuple[int, ...]) -> np.ndarray:
        import pyfive

        name, _, inside = text.rpartition(":/") if ":/" in text else text.rpartition(":")
        path = self._file(name)
        with path.open("rb") as file:
            dataset = pyfive.File(file)[inside]
            count = math.prod(map(int, dataset.shape))
            if count * 8 > MAX_BYTES:
                raise InputError(f"{excerpt(text)} unpacks to more than the limit of {MAX_BYTES // MEGABYTE} MB.")
            if count * np.dtype(dataset.dtype).itemsize > MAX_PACKING * path.stat().st_size:
                raise ValueError("the file is too small to hold it")
            stored, stated = ([length for length in one if length != 1] for one in (dataset.shape, shape))
            if count and len(stored) > 1 and len(stated) > 1 and stored != stated:
                raise ValueError(f"its shape is {dataset.shape}, and not {shape}")
            return np.array(dataset[...]) if count else np.empty(0)


def _plain_item(parent: Element) -> Element:
    children(parent)
    items = parent.findall("DataItem")
    plain = len(items) == 1 and attribute(items[0], "ItemType", "Type", default="Uniform").lower() == "uniform"
    if not plain or len(items[0]) or items[0].get("Reference"):
        raise InputError(f"its {parent.tag} is not one plain DataItem. Write it with DOLFINx or meshio.")
    item = items[0]
    check_attributes(item, *_ITEM, *_BINARY_ITEM)
    if item.get("Format", "").upper() != "BINARY" and whole_number(item, "Seek", 0):
        raise not_read("the attribute Seek in a DataItem that is not binary")
    return item
