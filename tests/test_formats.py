"""Exodus II, MED, UNV, Nastran, Medit, VTK and DOLFIN XML: what is read."""

import base64
import gzip
import lzma
import zlib
from pathlib import Path

import format_files as files
import meshio
import numpy as np
import pytest
from format_files import WALL, exodus, gmsh_wall, middle, read, sizes
from mesh_files import centres, write

import dolfinx_bounds as db
from dolfinx_bounds.errors import InputError
from dolfinx_bounds.io import read_mesh
from dolfinx_bounds.meshes.reading import read_body, read_body_and_unit

serial = pytest.mark.serial
DATA = Path(__file__).parent / "data" / "meshes"
TEXTS = {name: getattr(files, name) for name in ("MEDIT", "NASTRAN", "UNV", "VTK", "VTU", "DOLFIN")}


def assert_wall(body):
    cells, facets = sizes(body)
    assert cells == pytest.approx(WALL[0]) and facets == pytest.approx(WALL[1])
    assert middle(body, "3") == pytest.approx([0, 0.5]) and middle(body, "4") == pytest.approx([3, 0.5])


def conductance(named, k, hot, cold, **options):
    problem = db.HeatProblem(named, conductivity=k, boundaries={hot: db.Temperature(1.0), cold: db.Temperature(0.0)})
    bound = db.certify(problem, db.HeatFlow(hot), **options)
    return np.array([bound.lower, bound.upper])


def test_all_ranks_share_the_mesh(shared_tmp):
    named = read_mesh(write(shared_tmp / "wall.e", files.EXODUS), length_unit="mm")
    assert centres(named, 4, facets=True) == pytest.approx(np.array([[3e-3, 5e-4, 0]]))
    with pytest.raises(InputError, match='length_unit = "mm"'):
        read_mesh(DATA / "wall-mm.med")


#: The digits of the coordinates that Gmsh writes.
DIGITS = {"free.bdf": 1e-5, "small.bdf": 1e-5, "large.bdf": 1e-7}
SUFFIXES = ["msh", "med", "unv", "mesh", "vtk", "binary.vtk", *DIGITS]
#: What Gmsh writes against a format's rules, or leaves out of it.
BROKEN = {
    ("quad", 2): {"unv", "mesh"},
    ("quad", "serendipity"): {"mesh"},
    ("hexahedron", 2): {"unv", "mesh", *DIGITS},
    ("hexahedron", "serendipity"): {"mesh"},
    ("wedge", 1): {"mesh"},
    ("wedge", 2): {"unv", "mesh", *DIGITS},
    ("wedge", "serendipity"): {"mesh"},
}
SIMPLICES = [(cell, nodes) for cell in ("triangle", "tetra") for nodes in (1, 2)]


@serial
@pytest.mark.parametrize(("cell", "nodes"), [*SIMPLICES, ("quad", 1), ("hexahedron", 1), *BROKEN])
def test_one_body_in_each_of_gmshs_formats_gives_one_answer(tmp_path, cell, nodes):
    numbers = gmsh_wall(tmp_path, cell, nodes, [*SUFFIXES, "inp"])
    simplices = (cell, nodes) in SIMPLICES
    expected = None
    bounds = []
    for suffix in SUFFIXES + ["inp"] * simplices:
        path = tmp_path / f"wall.{suffix}"
        if suffix in BROKEN.get((cell, nodes), ()):
            with pytest.raises(InputError, match="MSH|SecondOrderIncomplete"):
                read_body(path)
            continue
        key = {name: name for name in numbers} if suffix in ("msh", "inp", "med", "unv") else numbers
        body = read_body(path)
        cells, facets = (
            {name: found[str(group)] for group in groups for name in key if key[name] in group}
            for found, groups in zip(sizes(body), (body.cell_groups, body.facet_groups), strict=True)
        )
        answer = [cells["brick"], cells["foam"], facets["hot"], facets["cold"]]
        expected = expected or answer
        assert answer == pytest.approx(expected, rel=DIGITS.get(suffix, 1e-12)), suffix
        if simplices:
            k = {key["brick"]: 1.0, key["foam"]: 0.1}
            bounds.append(conductance(read_mesh(path), k, key["hot"], key["cold"], rtol=1.0))
            assert bounds[-1] == pytest.approx(bounds[0], rel=1e-5), suffix


@serial
@pytest.mark.parametrize("name", TEXTS)
def test_text_as_people_save_it(tmp_path, name):
    text = TEXTS[name]
    saved = [
        text,
        text.replace("\n", "\r\n"),
        text.replace("\n", "\r"),
        text.encode("utf-8-sig"),
        text.encode("utf-16"),
    ]
    for content in [*saved, gzip.compress(text.encode())]:
        assert_wall(read(tmp_path, content))


@serial
def test_binary_walls(tmp_path):
    assert_wall(read(tmp_path, files.EXODUS))
    assert_wall(read_body(DATA / "wall-hdf5.e"))
    for version in range(1, 5):
        for order in "<>":
            assert_wall(read(tmp_path, files.meshb(version, order)))


@serial
@pytest.mark.parametrize(
    ("suffix", "options"),
    [("meshb", {}), ("vtk", {}), ("vtk", {"binary": False}), ("vtu", {}), ("vtu", {"compression": None})],
)
def test_files_that_meshio_writes(tmp_path, suffix, options):
    cells = [("quad", [[0, 1, 4, 5], [1, 2, 3, 4]]), ("line", [[5, 0], [2, 3]])]
    tags = {"region": list(np.array([[1, 2], [3, 4]], dtype=np.int32))}
    mesh = meshio.Mesh(np.pad(files.POINTS, ((0, 0), (0, 1))).astype(float), cells, cell_data=tags)
    mesh.write(tmp_path / f"wall.{suffix}", **options)
    assert_wall(read_body(tmp_path / f"wall.{suffix}"))


@serial
@pytest.mark.parametrize("encoding", ["raw", "base64"])
@pytest.mark.parametrize(("compressor", "pack"), [("ZLib", zlib.compress), ("LZMA", lzma.compress)])
def test_appended_vtu_data(tmp_path, encoding, compressor, pack):
    values = np.array([1, 3, 2, 4], ">i4").tobytes()
    packed = [pack(values[:12]), pack(values[12:])]
    parts = [np.array([2, 12, 4, *map(len, packed)], ">u8").tobytes(), b"".join(packed)]
    stored = b"".join(parts if encoding == "raw" else map(base64.b64encode, parts))
    options = f'byte_order="BigEndian" header_type="UInt64" compressor="vtk{compressor}DataCompressor"'
    text = files.VTU.replace('version="2.2"', options).replace(">1 3 2 4<", ' format="appended" offset="0"><')
    appended = f'<AppendedData encoding="{encoding}">\n _'.encode() + stored + b"\n</AppendedData></VTKFile>"
    assert_wall(read(tmp_path, text.encode().replace(b"</VTKFile>", appended)))


@serial
def test_several_vtk_arrays_name_their_groups(tmp_path):
    body = read(tmp_path, files.VTK + "SCALARS my%20part int\nLOOKUP_TABLE default\n-1 0 -1 0\n")
    assert sizes(body)[0] == pytest.approx({"region:1": 1, "region:2": 2, "my part:-1": 3})


@serial
def test_a_stated_unit_must_be_the_one_that_is_used(tmp_path):
    body, unit = read_body_and_unit(DATA / "wall-mm.med")
    assert unit == "mm" and sizes(body)[1] == pytest.approx({"3": 1, "4": 1, "top": 3})
    units = "    -1\n   164\n{:10}Some units                   2\n {} 1.0D+00 1.0D+00\n 273.15\n    -1\n"
    inches = units.format(7, "3.93700787401574790D+01") + files.UNV
    assert_wall(read(tmp_path, inches, scale=0.0254))
    with pytest.raises(InputError, match='length_unit = "in"'):
        read(tmp_path, inches, scale=1e-3)
    assert_wall(read(tmp_path, units.format(1, "1.0") + files.UNV, scale=1e-3))
    with pytest.raises(InputError, match="both m and mm"):
        read(tmp_path, units.format(5, "1.0") + files.UNV)


@serial
def test_unv_properties_stand_in_for_groups(tmp_path):
    body = read(tmp_path, files.UNV.partition("    -1\n  2467")[0])
    assert sizes(body)[0] == pytest.approx({"property:1": 1, "property:2": 2})


CUBE = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]
#: The corners, and the corners that each side and each further node is the middle of, from the Exodus II manual.
HEX_EDGES = "12 23 34 41 15 26 37 48 56 67 78 85"
EXODUS_CELLS = {
    "TETRA10": ([0, 1, 3, 4], 1 / 6, "124 234 143 132", "12 23 31 14 24 34"),
    "PYRAMID13": ([0, 1, 2, 3, 4], 1 / 3, "125 235 345 415 1432", "12 23 34 41 15 25 35 45"),
    "WEDGE15": ([0, 1, 3, 4, 5, 7], 1 / 2, "1254 2365 1463 132 456", "12 23 31 14 25 36 45 56 64"),
    "HEX20": (range(8), 1, "1265 2376 3487 1584 1432 5678", HEX_EDGES),
    "HEX27": (range(8), 1, "1265 2376 3487 1584 1432 5678", HEX_EDGES + " 12345678 1234 5678 1485 2376 1265 3487"),
}


@serial
@pytest.mark.parametrize("kind", EXODUS_CELLS)
def test_exodus_sides_and_node_order(tmp_path, kind):
    chosen, volume, *words = EXODUS_CELLS[kind]
    corners = np.array(CUBE)[list(chosen)]
    sides, more = ([corners[[int(c) - 1 for c in word]].mean(axis=0) for word in text.split()] for text in words)
    points = [*corners, *more]
    side_sets = [(side, "", [1], [side]) for side in range(1, len(sides) + 1)]
    body = read(tmp_path, exodus(points, [(7, "steel", kind, [range(1, len(points) + 1)])], side_sets))
    assert sizes(body)[0] == pytest.approx({"steel": volume})
    for side, expected in enumerate(sides, 1):
        assert middle(body, str(side)) == pytest.approx(expected)


@serial
def test_exodus_shells_count_their_faces_first(tmp_path):
    shells = [(number, name, "SHELL4", nodes) for number, name, _, nodes in files.QUADS]
    points = np.pad(files.POINTS, ((0, 0), (0, 1)))
    assert_wall(read(tmp_path, exodus(points, shells, [(3, "", [1], [6]), (4, "", [2], [4])])))


@serial
def test_node_sets_are_not_confused_with_side_sets(tmp_path):
    side_sets = [(1, "hot", [1], [4]), (2, "cold", [2], [2])]
    node_sets = [(1, "", [1, 2, 3]), (2, "hot", [1, 6]), (3, "cold", [4, 5]), (4, "2", [5, 6])]
    facets = sizes(read(tmp_path, exodus(files.POINTS, files.QUADS, side_sets, node_sets)))[1]
    assert facets == pytest.approx({"hot": 1, "cold": 1, "nodes:1": 3, "nodes:cold": 2, "nodes:2": 1})


@serial
def test_nastran_coordinate_systems(tmp_path):
    # System 1 has its origin at (1, 2, 3) and its axes along y, z and x. The other two lie in it.
    deck = """CORD2R,1,,1.,2.,3.,2.,2.,3.,+A
+A,1.,3.,3.
CORD2C,2,1,0.,0.,0.,0.,0.,1.
,1.
CORD2S,3,2,0.,0.,0.,0.,0.,1.
,1.,90.,0.
GRDSET,,1
GRID*,1,0,1.,2.,+3.
GRID,2,,2.,0.,0.
GRID,3,2,3.,90.,0.
GRID,4,3,4.,0.,0.
GRID,5,3,1.,90.,90.
CTETRA,1,1,1,2,3,4
CTETRA,2,2,1,5,3,4
ENDDATA"""
    points = read(tmp_path, deck).points
    assert points == pytest.approx(np.array([(1, 2, 3), (1, 4, 3), (1, 2, 6), (5, 2, 3), (1, 1, 3)]))


@serial
def test_dolfin_companions(tmp_path):
    regions = tmp_path / "wall_physical_region.xml"
    regions.write_text(files.mesh_function(2, [1, 1, 2, 2]))
    facets = tmp_path / "wall_facet_region.xml.gz"
    facets.write_bytes(gzip.compress(f"<dolfin><mesh_function>{files.DOLFIN_FACETS}</mesh_function></dolfin>".encode()))
    body = read(tmp_path, gzip.compress(files.dolfin().encode()), "wall.xml.gz")
    assert_wall(body)
    assert body.files[1:] == [regions, facets]
    regions.write_text(files.mesh_function(2, [1, 2, 2, 2]))
    with pytest.raises(InputError, match="wall_physical_region.xml: .*two different markers"):
        read(tmp_path, files.DOLFIN, "wall.xml")


@serial
def test_dolfin_facets_by_index_are_read_only_if_their_numbering_is_clear(tmp_path):
    n = 13
    points = [(x, y) for x in range(n) for y in range(n)]
    squares = [n * x + y for x in range(n - 1) for y in range(n - 1)]
    cells = [cell for i in squares for cell in ((i, i + n, i + n + 1), (i, i + 1, i + n + 1))]
    as_met = list(dict.fromkeys(edge for a, b, c in cells for edge in ((b, c), (a, c), (a, b))))

    def with_marks(edges, marks):
        values = [marks.get(edge, 0) for edge in edges]
        (tmp_path / "wall_facet_region.xml").write_text(files.mesh_function(1, values))
        return read(tmp_path, files.dolfin("", points, cells), "wall.xml")

    left = {(i, i + 1): 3 for i in range(n - 1)}
    bottom = {(n * i, n * i + n): 4 for i in range(n - 1)}
    for edges in (sorted(as_met), as_met):
        body = with_marks(edges, left | bottom)
        assert middle(body, "3") == pytest.approx([0, 6]) and middle(body, "4") == pytest.approx([6, 0])
    for marks in ({(0, 1): 3}, left | bottom | {(0, n + 1): 5}):
        with pytest.raises(InputError, match="which release"):
            with_marks(as_met, marks)


@pytest.fixture
def models():
    path = Path(__file__).resolve().parents[2] / "shared" / "models"
    if not path.is_dir():
        pytest.skip("the third-party models are not beside this checkout")
    return path


@serial
def test_pyvales_plate(models):
    boundaries = {"left": db.Temperature(20.0), "right": db.Temperature(520.0)}
    problem = db.HeatProblem(read_mesh(models / "pyvale_plate.e"), conductivity=45.0, source=1e4, boundaries=boundaries)
    bound = db.certify(problem, db.PointTemperature((1.0, 0.5)), rtol=1e-3)
    assert bound.lower <= 3430 / 9 <= bound.upper < bound.lower + 1


@serial
def test_other_peoples_bodies(models):
    cylinder = read_body(models / "sfepy_cylinder.mesh")
    assert len(cylinder.cells) == 1348 and np.ptp(cylinder.points, axis=0) == pytest.approx([0.1, 0.04, 0.04], rel=1e-4)
    assert sizes(cylinder)[0] == pytest.approx({"6": np.pi * 0.02**2 * 0.1}, rel=0.03)
    assert sizes(read_body(models / "pynastran_cube.bdf")) == (pytest.approx({"1": 1}), {})
    block = read_body(models / "rbnics_block" / "thermal_block.xml")
    assert sizes(block)[0] == pytest.approx({"1": np.pi / 4, "2": 4 - np.pi / 4}, rel=0.01)
    assert [middle(block, name)[1] for name in "123"] == pytest.approx([-1, 0, 1])
    assert [sizes(block)[1][name] for name in "123"] == pytest.approx([2, 4, 2])
