"""Small files in other programs' formats, and a summary of a body that does not depend on its numbering."""

import io

import numpy as np
import pytest
from scipy.io import netcdf_file

from dolfinx_bounds.cases.summary import cell_sizes, facet_sizes
from dolfinx_bounds.meshes.reading import read_body


def read(folder, content, name="part", **options):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_body(path, **options)


def sizes(body):
    """The size of each group of cells and of facets."""
    volumes = cell_sizes(body)
    cells = {str(group): volumes[rows].sum() for group, rows in body.cell_groups.items()}
    return cells, {str(group): facet_sizes(body, rows).sum() for group, rows in body.facet_groups.items()}


def middle(body, name):
    """The mean of the corners of a group's facets."""
    (facets,) = (rows for group, rows in body.facet_groups.items() if str(group) == name)
    cells, sides = np.nonzero(np.isin(body.facets, facets))
    return body.points[np.unique(body.cells[cells[:, None], body.shape.facet_corners[sides]])].mean(axis=0)


def gmsh_wall(folder, cell, nodes, suffixes):
    """Write a wall of brick and foam, x < 1 < x < 3, whose cold face is an arc. ``nodes`` is 1, 2 or "serendipity".

    The entities have the numbers of their groups, since some formats keep only the former.
    """
    gmsh = pytest.importorskip("gmsh")
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        geo = gmsh.model.geo
        for tag, (x, y) in enumerate([(0, 0), (1, 0), (3, 0), (3, 1), (1, 1), (0, 1), (2, 0.5)], 1):
            geo.addPoint(x, y, 0, tag=tag)
        for tag, ends in {1: (1, 2), 2: (2, 3), 4: (4, 5), 5: (5, 6), 6: (6, 1), 7: (2, 5)}.items():
            geo.addLine(*ends, tag)
        geo.addCircleArc(3, 7, 4, 3)
        for tag in range(1, 8):
            geo.mesh.setTransfiniteCurve(tag, 3)
        for tag, loop in {1: [1, 7, 5, 6], 2: [2, 3, 4, -7]}.items():
            geo.addPlaneSurface([geo.addCurveLoop(loop)], tag)
            geo.mesh.setTransfiniteSurface(tag)
            if cell in ("quad", "hexahedron"):
                geo.mesh.setRecombine(2, tag)
        dim = 2 if cell in ("triangle", "quad") else 3
        entities = {"brick": (2, 1), "foam": (2, 2), "hot": (1, 6), "cold": (1, 3)}
        if dim == 3:
            made = geo.extrude([(2, 1), (2, 2)], 0, 0, 1, [1], recombine=cell != "tetra")
            entities = {"brick": made[1], "foam": made[7], "hot": made[5], "cold": made[9]}
        geo.synchronize()
        for name, (own_dim, tag) in entities.items():
            gmsh.model.addPhysicalGroup(own_dim, [tag], tag, name)
        gmsh.option.setNumber("Mesh.ElementOrder", 1 if nodes == 1 else 2)
        gmsh.option.setNumber("Mesh.SecondOrderIncomplete", nodes == "serendipity")
        gmsh.model.mesh.generate(dim)
        for suffix in suffixes:
            gmsh.option.setNumber("Mesh.Binary", suffix.startswith("binary"))
            gmsh.option.setNumber("Mesh.BdfFieldFormat", {"free.bdf": 0, "large.bdf": 2}.get(suffix, 1))
            gmsh.write(str(folder / f"wall.{suffix}"))
    finally:
        gmsh.finalize()
    return {name: tag for name, (_, tag) in entities.items()}


def exodus(points, blocks, side_sets=(), node_sets=(), **dimensions):
    """Classic Exodus II. A block is (number, name, type, nodes); a side set (number, name, elements, sides)."""
    stream = io.BytesIO()
    file = netcdf_file(stream, "w", version=2)
    points = np.array(points, dtype=float)
    dimensions = {"num_elem": sum(len(block[3]) for block in blocks), "len_name": 33} | dimensions
    for name, length in ({"num_nodes": len(points), "num_dim": points.shape[1]} | dimensions).items():
        file.createDimension(name, length)

    def put(name, code, axes, values):
        values = np.array(values)
        for axis, length in zip(axes, values.shape, strict=True):
            if axis not in file.dimensions:
                file.createDimension(axis, length)
        file.createVariable(name, code, axes)[:] = values

    for axis, values in zip("xyz", points.T, strict=False):
        put(f"coord{axis}", "d", ["num_nodes"], values)
    lists = [("eb", "num_el_blk", blocks), ("ss", "num_side_sets", side_sets), ("ns", "num_node_sets", node_sets)]
    for prefix, counter, entries in lists:
        if entries:
            names = np.array([entry[1].encode() for entry in entries], "S33").view("S1").reshape(-1, 33)
            put(f"{prefix}_prop1", "i", [counter], [entry[0] for entry in entries])
            put(f"{prefix}_names", "c", [counter, "len_name"], names)
    for i, (_, _, kind, nodes) in enumerate(blocks, 1):
        put(f"connect{i}", "i", [f"num_el_in_blk{i}", f"num_nod_per_el{i}"], nodes)
        file.variables[f"connect{i}"].elem_type = kind
    for i, (_, _, elements, sides) in enumerate(side_sets, 1):
        put(f"elem_ss{i}", "i", [f"num_side_ss{i}"], elements)
        put(f"side_ss{i}", "i", [f"num_side_ss{i}"], sides)
    for i, (_, _, nodes) in enumerate(node_sets, 1):
        put(f"node_ns{i}", "i", [f"num_nod_ns{i}"], nodes)
    file.flush()
    return stream.getvalue()


# Each of these is the same wall: x < 1 is group 1, 1 < x < 3 is group 2, and the faces x = 0 and x = 3 are 3 and 4.
POINTS = [(0, 0), (1, 0), (3, 0), (3, 1), (1, 1), (0, 1)]
WALL = ({"1": 1, "2": 2}, {"3": 1, "4": 1})
QUADS = [(1, "", "QUAD4", [[1, 2, 5, 6]]), (2, "", "QUAD4", [[2, 3, 4, 5]])]
EXODUS = exodus(POINTS, QUADS, [(3, "", [1], [4]), (4, "", [2], [2])])

MEDIT = """MeshVersionFormatted 1
# A wall
Dimension 2
Vertices 6
0 0 0
1 0 0
3 0 0
3 1 0
1 1 0
0 1 0
Edges
2
6 1 3
3 4 4
Corners 1
1
Quadrilaterals
2
1 2 5 6 1
2 3 4 5 2
End
"""

NASTRAN = """$ A wall
SOL 153
CEND
BEGIN BULK
GRID    10              0.      0.      0.
GRID,20,,1.,0.,0.
GRID*   30                              .3+1            0.              *G30
*G30    0.
grid\t40\t\t30.-1\t1.D0
GRID,50,0,1.,1. $ the joint
GRID,900000000,,0.,1.
CQUAD4,1,1,10,20,50,900000000
CQUAD4  2       2       20      30      40      50      0.0
CROD,3,3,900000000,10
CBAR,4,4,30,40,0.,0.,1.
PSHELL,1,1,.1
PSHELL,2,1,.1
MAT4,1,1.
ENDDATA
"""

UNV = (
    "    -1\n  2411\n"
    + "".join(
        f"{i:10}{1:10}{1:10}{11:10}\n{x:21.16f}D+00{y:21.16f}D+00{0:21.16f}D+00\n" for i, (x, y) in enumerate(POINTS, 1)
    )
    + """    -1
    -1
  2412
 1 44 1 1 7 4
 1 2 5 6
 900000000 11 1 1 7 2
 0 1 1
 6 1
 2 44 2 1 7 4
 2 3 4 5
 4 11 1 1 7 2
 0 1 1
 3 4
    -1
    -1
  2467
"""
    + "".join(f" {n} 0 0 0 0 0 0 1\n{n}\n 8 {member} 0 0\n" for n, member in enumerate([1, 2, 900000000, 4], 1))
    + "    -1\n"
)

VTK = """# vtk DataFile Version 2.0
A wall
ASCII
DATASET UNSTRUCTURED_GRID
POINTS 6 double
0 0 0 1 0 0 3 0 0
3 1 0 1 1 0 0 1 0
CELLS 4 16
4 0 1 4 5
2 5 0
4 1 2 3 4
2 2 3
CELL_TYPES 4
9 3 9 3
CELL_DATA 4
SCALARS region int 1
LOOKUP_TABLE default
1 3 2 4
"""

VTU = """<?xml version="1.0"?>
<VTKFile type="UnstructuredGrid" version="2.2">
<UnstructuredGrid>
<Piece NumberOfPoints="6" NumberOfCells="4">
<Points>
<DataArray type="Float64" NumberOfComponents="3">0 0 0 1 0 0 3 0 0 3 1 0 1 1 0 0 1 0</DataArray>
</Points>
<Cells>
<DataArray type="Int32" Name="connectivity">0 1 5 4 5 0 1 2 3 4 2 3</DataArray>
<DataArray type="Int32" Name="offsets">4 6 10 12</DataArray>
<DataArray type="UInt8" Name="types">8 3 70 68</DataArray>
</Cells>
<CellData>
<DataArray type="Int32" Name="region">1 3 2 4</DataArray>
<DataArray type="Float64" Name="error">0.5 0 0.25 0</DataArray>
</CellData>
</Piece>
</UnstructuredGrid>
</VTKFile>
"""


def listed(tag, attributes, child, rows):
    lines = [f"<{child} " + " ".join(f'{key}="{value}"' for key, value in row.items()) + "/>\n" for row in rows]
    return f'<{tag} {attributes} size="{len(rows)}">\n{"".join(lines)}</{tag}>\n'


def collection(dim, entries):
    rows = [dict(cell_index=cell, local_entity=side, value=value) for cell, side, value in entries]
    return listed("mesh_value_collection", f'type="uint" dim="{dim}"', "value", rows)


def mesh_function(dim, values):
    rows = [dict(index=index, value=value) for index, value in enumerate(values)]
    return f"<dolfin>{listed('mesh_function', f'dim={str(dim)!r}', 'entity', rows)}</dolfin>"


def dolfin(domains="", points=POINTS, cells=((4, 0, 1), (4, 5, 0), (2, 3, 1), (3, 4, 1))):
    """The vertices of the cells are not sorted, as dolfin-convert leaves them."""
    vertices = listed("vertices", "", "vertex", [dict(index=i, x=x, y=y) for i, (x, y) in enumerate(points)][::-1])
    triangles = listed("cells", "", "triangle", [dict(index=i, v0=a, v1=b, v2=c) for i, (a, b, c) in enumerate(cells)])
    mesh = f'<mesh celltype="triangle" dim="2">\n{vertices}{triangles}<domains>\n{domains}</domains>\n</mesh>'
    return f'<?xml version="1.0"?>\n<dolfin>\n{mesh}\n</dolfin>\n'


DOLFIN_CELLS = collection(2, [(0, 0, 1), (1, 0, 1), (2, 0, 2), (3, 0, 2)])
DOLFIN_FACETS = collection(1, [(1, 1, 3), (2, 0, 4), (0, 0, 2**64 - 1)])
DOLFIN = dolfin(DOLFIN_CELLS + DOLFIN_FACETS)


def meshb(version, order):
    """Binary Medit, with a table of corners that is passed over."""
    address, integer = (order + ("i8" if version >= least else "i4") for least in (3, 4))
    real = order + ("f4" if version == 1 else "f8")

    def pack(dtype, *values):
        return np.array(values, dtype).tobytes()

    vertices = b"".join(pack(real, *point) + pack(integer, 0) for point in POINTS)
    tables = {3: pack(order + "i4", 2), 4: pack(integer, 6) + vertices, 13: pack(integer, 1, 1)}
    tables |= {5: pack(integer, 2, 6, 1, 3, 3, 4, 4), 7: pack(integer, 2, 1, 2, 5, 6, 1, 2, 3, 4, 5, 2)}
    data = pack(order + "i4", 1, version)
    for code, table in tables.items():
        end = len(data) + 4 + np.dtype(address).itemsize + len(table)
        data += pack(order + "i4", code) + pack(address, end) + table
    return data + pack(order + "i4", 54)
