"""Medit meshes, as text (.mesh) or binary (.meshb). The groups are the elements' references.

meshio's reader lacks the second order, rounds some text to single precision, and passes over binary elements
that it does not know.
"""

from __future__ import annotations

import re

import numpy as np

from ...errors import InputError
from ...trusted.text import decode, excerpt
from ..raw import Block, RawMesh, cut_off
from .groups import by_tag, drop_lone_zero
from .left_out import check_gmsh_nodes
from .numbers import from_one, reals, whole

#: A binary file starts with the number 1 and its version, in either byte order.
BINARY_MARKS = tuple(np.array([1, version], f"{order}i4").tobytes() for order in "<>" for version in range(1, 5))
#: Gmsh starts each keyword with one space, and gives the dimension a line of its own.
_FROM_GMSH = re.compile(rb" MeshVersionFormatted \d\r?\n Dimension\r?\n 3")
_KEYWORD = re.compile(r"(?<!\S)([A-Za-z]\w*)(?!\S)")
_COMMENT_OR_STRING = re.compile(r'#.*|"[^"\n]*"')
#: The nodes of all of these are in VTK's order.
_KINDS = {
    "Edges": ("line", 2),
    "EdgesP2": ("line3", 3),
    "Triangles": ("triangle", 3),
    "TrianglesP2": ("triangle6", 6),
    "Quadrilaterals": ("quad", 4),
    "QuadrilateralsQ2": ("quad9", 9),
    "Tetrahedra": ("tetra", 4),
    "TetrahedraP2": ("tetra10", 10),
    "Pyramids": ("pyramid", 5),
    "Prisms": ("wedge", 6),
    "Pentahedra": ("wedge", 6),
    "Hexahedra": ("hexahedron", 8),
    "Hexaedra": ("hexahedron", 8),
}
#: Hints for a remesher, and links to the geometry that was meshed.
_IGNORED = re.compile(
    r"MeshVersionFormatted|Identifier|Geometry|BoundingBox|AngleOfCornerBound|Corners|Ridges|Required\w+|Normals"
    r"|Tangents|(Normal|Tangent)At\w+|\w+OnGeometric\w+|SubDomainFrom(Mesh|Geom)"
)


def read_medit(data: bytes) -> RawMesh:
    """Return the mesh in the content of a Medit file."""
    tables = _binary_tables(data) if data.startswith(BINARY_MARKS) else _text_tables(decode(data))
    if "Vertices" not in tables:
        raise cut_off("it has no Vertices")
    vertices = tables.pop("Vertices")  # (nodes, coordinates + reference)
    points = vertices[:, :-1]
    blocks = []
    for keyword, table in tables.items():
        nodes = from_one(table[:, :-1], len(points), keyword)
        blocks.append(Block(_KINDS[keyword][0], nodes, by_tag(whole(table[:, -1], keyword))))
    if _FROM_GMSH.match(data):
        check_gmsh_nodes(vertices[:, -1], blocks)
    drop_lone_zero(blocks)
    return RawMesh(points, blocks)


def _width(keyword: str, dim: int, tables: dict[str, np.ndarray]) -> int:
    """Return how many numbers stand before the reference in each row of a keyword's table."""
    if keyword != "Vertices" and keyword not in _KINDS:
        raise InputError(f"the keyword {excerpt(keyword)} is not read. Export the mesh as MSH, or without it.")
    if keyword in tables:
        raise InputError(f"the file has {keyword} twice. Export one mesh to a file.")
    if dim not in (2, 3):
        raise cut_off(f"no Dimension of 2 or 3 comes before {keyword}")
    return dim if keyword == "Vertices" else _KINDS[keyword][1]


def _text_tables(text: str) -> dict[str, np.ndarray]:
    parts = _KEYWORD.split(_COMMENT_OR_STRING.sub(" ", text))
    keywords = parts[1::2]
    if "End" not in keywords and not text.endswith("\n"):
        raise cut_off("it ends within a line, and without End")
    if "End" in keywords[:-1]:
        raise InputError("the file goes on after End. Export one mesh to a file.")
    tables: dict[str, np.ndarray] = {}
    dim = 0
    for keyword, content in zip(keywords, parts[2::2], strict=True):
        if keyword == "Dimension":
            dim = {"2": 2, "3": 3}.get(content.strip(), 0)
        elif keyword != "End" and not _IGNORED.fullmatch(keyword):
            columns = _width(keyword, dim, tables) + 1
            values = reals(content, keyword)
            if not len(values) or len(values) - 1 != float(values[0]) * columns or (len(values) - 1) % columns:
                raise InputError(
                    f"{keyword} does not have the rows of {columns} numbers that it announces. The file is cut off, "
                    "or has second-order cells under a first-order keyword. Export it again, or as MSH."
                )
            tables[keyword] = values[1:].reshape(-1, columns)
    return tables


def _binary_tables(data: bytes) -> dict[str, np.ndarray]:
    from meshio.medit._medit_internal import medit_codes

    order = "<" if data[0] else ">"
    version = int(np.frombuffer(data, f"{order}i4", 2)[1])
    word = np.dtype(f"{order}i4")
    address = np.dtype(f"{order}i{8 if version >= 3 else 4}")
    integer = np.dtype(f"{order}i{8 if version == 4 else 4}")
    real = np.dtype(f"{order}f{4 if version == 1 else 8}")
    position = 2 * word.itemsize

    def take(dtype: np.dtype, count: int = 1) -> np.ndarray:
        nonlocal position
        start = position
        position += count * dtype.itemsize
        if not start <= position <= len(data):
            raise cut_off("it does not hold what it announces")
        return np.frombuffer(data, dtype, count, start)

    tables: dict[str, np.ndarray] = {}
    dim = 0
    while True:
        code = int(take(word)[0])
        keyword = medit_codes[code][0].removeprefix("Gmf") if code in medit_codes else str(code)
        if keyword == "End":
            return tables
        following = int(take(address)[0])
        if keyword == "Dimension":
            dim = int(take(word)[0])
        elif _IGNORED.fullmatch(keyword):
            position = max(position, following)
        else:
            width = _width(keyword, dim, tables)
            row = np.dtype([("values", real if keyword == "Vertices" else integer, width), ("reference", integer)])
            rows = take(row, int(take(integer)[0]))
            with np.errstate(invalid="ignore"):
                tables[keyword] = np.column_stack([rows["values"], rows["reference"]]).astype(float)
        if position != following:
            raise cut_off(f"{keyword} does not end where it announces")
