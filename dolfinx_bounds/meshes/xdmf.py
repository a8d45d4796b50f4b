"""XDMF as DOLFINx and meshio write it: grids with their points, elements and tags."""

from __future__ import annotations

import re
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from ..errors import InputError
from ..trusted.text import decode, excerpt, group_name
from .cells import dimension
from .raw import Block, Label, RawMesh, by_value, cut_off, in_space
from .xdmf_items import INCLUDE, Arrays, attribute, check_attributes, children, not_read, whole_number

_TYPES = {
    "polyvertex": ("vertex", 1),
    "polyline": ("line", 2),
    "edge3": ("line3", 3),
    "triangle": ("triangle", 3),
    "triangle6": ("triangle6", 6),
    "tri6": ("triangle6", 6),
    "quadrilateral": ("quad", 4),
    "quadrilateral8": ("quad8", 8),
    "quad8": ("quad8", 8),
    "quadrilateral9": ("quad9", 9),
    "quad9": ("quad9", 9),
    "tetrahedron": ("tetra", 4),
    "tetrahedron10": ("tetra10", 10),
    "tet10": ("tetra10", 10),
    "hexahedron": ("hexahedron", 8),
    "hexahedron20": ("hexahedron20", 20),
    "hex20": ("hexahedron20", 20),
    "hexahedron27": ("hexahedron27", 27),
    "hex27": ("hexahedron27", 27),
    "wedge": ("wedge", 6),
    "wedge15": ("wedge15", 15),
    "wedge18": ("wedge18", 18),
    "pyramid": ("pyramid", 5),
    "pyramid13": ("pyramid13", 13),
}
_CODES = {1: "polyvertex", 2: "polyline", 4: "triangle", 5: "quadrilateral", 6: "tetrahedron", 7: "pyramid"}
_CODES |= {8: "wedge", 9: "hexahedron", 34: "edge3", 35: "quad9", 36: "tri6", 37: "quad8", 38: "tet10"}
_CODES |= {39: "pyramid13", 40: "wedge15", 41: "wedge18", 48: "hex20", 50: "hex27"}


def read_xdmf(data: bytes, folder: Path) -> RawMesh:
    """Return the mesh in the content of an XDMF file, whose data files are found from ``folder``."""
    text = decode(data).strip()
    if "<!ENTITY" in text:
        raise InputError("the file declares XML entities. Write it again with DOLFINx or meshio.")
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise cut_off(f"its XML is broken ({error})") from None
    grids = _grids(root)
    geometries = [geometry for grid in grids for geometry in grid.iterfind("Geometry")]
    if not geometries:
        raise InputError("the file has no Grid with a Topology and a Geometry. Write the mesh into it.")
    arrays = Arrays(folder)
    points = _points(geometries[0], arrays)
    for other in geometries[1:]:
        if not np.array_equal(_points(other, arrays), points):
            raise InputError("the file holds several meshes. Write one mesh, with its tags, to a file.")
    blocks, tags = [], []
    for grid in grids:
        parts = _topology(grid.findall("Topology")[0], arrays)
        found = _tags(grid, arrays, sum(len(block.nodes) for block, _ in parts))
        for block, rows in parts:
            blocks.append(block)
            tags.append({name: values[rows] for name, values in found.items()})
    for block, own in zip(blocks, tags, strict=True):
        # With several sets of tags on elements of one dimension, a number alone would name several groups.
        dim = dimension(block.kind)
        rivals = {name for b, t in zip(blocks, tags, strict=True) if dimension(b.kind) == dim for name in t}
        for name, values in own.items():
            for value, rows in by_value(values).items():
                block.groups[Label(value) if len(rivals) == 1 else Label(name=f"{name}:{value}")] = rows
    return RawMesh(points, blocks, files=arrays.files)


def _grids(root: Element) -> list[Element]:
    """Return the grids that list elements, after checking that no part of the mesh lies elsewhere."""
    grids = []
    for domain in children(root, "Domain"):
        for grid in children(domain, "Grid"):
            check_attributes(grid, "GridType", "Type", "CollectionType", "Section")
            kind = attribute(grid, "GridType", "Type", default="Uniform")
            in_time = grid.get("CollectionType", "").lower() == "temporal"
            if kind.lower() != "uniform":
                if not in_time and (grid.find(".//Topology") is not None or grid.find(INCLUDE) is not None):
                    raise not_read(f'a Grid of GridType "{excerpt(kind)}" that holds parts of the mesh')
            elif grid.find("Topology") is not None:
                _check_parts(grid)
                grids.append(grid)
    return grids


def _check_parts(grid: Element) -> None:
    parts = [part.tag for part in children(grid, "Topology", "Geometry", "Attribute", "Set", "Time", INCLUDE)]
    for tag in ("Topology", "Geometry"):
        if parts.count(tag) > 1:
            raise not_read(f"a Grid with more than one {tag}")
    # DOLFINx points from a grid of tags to the Geometry of the same file.
    for link in grid.iterfind(INCLUDE):
        if link.get("href"):
            raise not_read(f'an xi:include of the file "{excerpt(link.get("href"))}"')


def _points(geometry: Element, arrays: Arrays) -> np.ndarray:
    check_attributes(geometry, "GeometryType", "Type", "Origin")
    if re.search("[^0.\\s]", geometry.get("Origin", "")):
        raise not_read("a Geometry with an Origin")
    stated = attribute(geometry, "GeometryType", "Type")
    if stated.upper() not in ("", "XY", "XYZ"):
        raise not_read(f'the GeometryType "{excerpt(stated)}"')
    values = arrays.read(geometry)
    if stated and values.ndim == 1 and values.size % len(stated) == 0:
        values = values.reshape(-1, len(stated))
    if stated and values.shape[1:] != (len(stated),):
        raise cut_off(f"its Geometry of type {stated} does not have {len(stated)} coordinates for each node")
    return in_space(values)


def _whole(values: np.ndarray) -> bool:
    return bool(np.all((np.abs(values) < 2**31) & (values == np.rint(values))))


def _topology(topology: Element, arrays: Arrays) -> list[tuple[Block, np.ndarray]]:
    """Return the blocks of a topology, each with the positions of its elements among all."""
    check_attributes(
        topology, "TopologyType", "Type", "NumberOfElements", "Dimensions", "NodesPerElement", "BaseOffset"
    )
    stated = attribute(topology, "TopologyType", "Type")
    name = stated.lower().replace("_", "")
    if name != "mixed" and name not in _TYPES:
        raise InputError(
            f'cells of type "{excerpt(stated)}" are not supported. Use triangles, quadrilaterals, '
            "tetrahedra, hexahedra, prisms or pyramids of first or second order."
        )
    values = arrays.read(topology)
    if not _whole(values):
        raise cut_off("its Topology holds numbers that are no node numbers")
    values = values.astype(np.int64)
    parts = _mixed(values.ravel()) if name == "mixed" else [_uniform(topology, values, name)]
    count = sum(len(rows) for _, rows in parts)
    announced = whole_number(topology, "NumberOfElements", count)
    if announced != count:
        raise cut_off(f"its Topology has {count} cells, and its NumberOfElements is {announced}")
    first_node = whole_number(topology, "BaseOffset", 0)
    return [(Block(block.kind, block.nodes - first_node), rows) for block, rows in parts]


def _uniform(topology: Element, values: np.ndarray, name: str) -> tuple[Block, np.ndarray]:
    kind, width = _TYPES[name]
    fits = values.size % width == 0 and (values.ndim == 1 or values.shape[-1] == width)
    if not fits or whole_number(topology, "NodesPerElement", width) != width:
        raise cut_off(f"its cells of type {name} do not have {width} nodes each")
    nodes = values.reshape(-1, width)
    return Block(kind, nodes), np.arange(len(nodes))


def _mixed(values: np.ndarray) -> list[tuple[Block, np.ndarray]]:
    parts = []
    position = count = 0
    while position < len(values):
        code = int(values[position])
        if code not in _CODES:
            raise InputError(f"cells of XDMF type {code} are not supported. Mesh with the usual cell types.")
        kind, width = _TYPES[_CODES[code]]
        # Vertices and lines state their node count after their code.
        stride = width + (2 if code <= 2 else 1)
        heads = values[position::stride][:65536] == code
        run = len(heads) if heads.all() else int(np.argmin(heads))
        if position + run * stride > len(values):
            raise cut_off("its mixed Topology ends within a cell")
        rows = values[position : position + run * stride].reshape(run, stride)
        if code <= 2 and (rows[:, 1] != width).any():
            raise not_read(f"a {_CODES[code]} that does not have {width} node(s)")
        parts.append((Block(kind, rows[:, -width:]), count + np.arange(run)))
        position, count = position + run * stride, count + run
    kinds = dict.fromkeys(block.kind for block, _ in parts)
    return [
        (
            Block(kind, np.concatenate([block.nodes for block, _ in parts if block.kind == kind])),
            np.concatenate([rows for block, rows in parts if block.kind == kind]),
        )
        for kind in kinds
    ]


def _tags(grid: Element, arrays: Arrays, count: int) -> dict[str, np.ndarray]:
    """Return the cell attributes that hold one whole number for each element."""
    attributes: dict[str, Element] = {}
    for one in grid.iterfind("Attribute"):
        scalar = attribute(one, "AttributeType", "Type", default="Scalar").lower() == "scalar"
        name = group_name(one.get("Name", ""))
        if one.get("Center", "").lower() == "cell" and scalar and attributes.setdefault(name, one) is not one:
            raise InputError(f'two cell Attributes of one Grid are named "{excerpt(name)}". Rename one.')
    if "gmsh:physical" in attributes:
        attributes = {"gmsh:physical": attributes["gmsh:physical"]}
    tags = {}
    for name, one in attributes.items():
        check_attributes(
            one,
            "AttributeType",
            "Type",
            "Center",
            "Active",
            "Units",
            "ElementCell",
            "ElementDegree",
            "ElementFamily",
            "ItemType",
        )
        if one.get("ItemType"):
            raise not_read(f'a cell Attribute of ItemType "{excerpt(one.get("ItemType"))}"')
        values = arrays.read(one).ravel()
        if len(values) != count:
            raise cut_off(f'its Attribute "{excerpt(name)}" has {len(values)} values for {count} cells')
        if _whole(values):
            tags[name] = values.astype(np.int64)
    return tags
