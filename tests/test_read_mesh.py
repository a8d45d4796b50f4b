"""Each mesh format gives the same body and groups, on any number of ranks."""

import contextlib
import shutil
import unicodedata
from pathlib import Path

import basix
import dolfinx
import numpy as np
import pytest
from mesh_files import COMM, SQUARE, centres, msh, wall, write

from dolfinx_bounds.cases.summary import cell_sizes, facet_sizes
from dolfinx_bounds.errors import InputError
from dolfinx_bounds.io import read_mesh
from dolfinx_bounds.meshes.reading import read_body

DATA = Path(__file__).parent / "data" / "meshes"


def check_wall(named, keys=("brick", "foam", "hot", "cold"), scale=1.0):
    dim = named.mesh.topology.dim
    assert named.mesh.geometry.dim == dim
    cells, facets = {2: (8, 2), 3: (48, 8)}[dim]
    for key, x, count, on_facets in zip(
        keys, (0.5, 2, 0, 3), (cells, cells, facets, facets), (0, 0, 1, 1), strict=True
    ):
        found = centres(named, key, on_facets)
        assert len(found) == count
        assert found.mean(axis=0)[:dim] == pytest.approx(scale * np.array([x, 0.5, 0.5][:dim]))


@pytest.mark.parametrize("dim", [2, 3])
def test_groups_go_by_name_and_number(shared_tmp, dim):
    named = read_mesh(write(shared_tmp / "wall.msh", wall(dim=dim)), length_unit="MM")
    check_wall(named, scale=1e-3)
    check_wall(named, (3, 4, 1, 2), scale=1e-3)
    assert named.cell_groups["foam"] == (4,)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252", "NFD"])
@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_encodings_and_accents(shared_tmp, encoding, end):
    names = ("béton armé", "l'isolant", "côté chaud", "außen")
    text = wall(*names).replace("\n", end)
    data = unicodedata.normalize("NFD", text).encode() if encoding == "NFD" else text.encode(encoding)
    check_wall(read_mesh(write(shared_tmp / "wall.msh", data)), names)


def test_two_cells_clockwise_with_an_unused_node(shared_tmp):
    points = [(9, 9, 9), *((x, y, 0.25) for x, y, _ in SQUARE)]
    text = msh(points, [(1, 5, (2, 5)), (1, 6, (2, 4)), (2, 0, (2, 4, 3)), (2, 0, (2, 4, 5))])
    named = read_mesh(write(shared_tmp / "tiny.msh", text))
    assert named.cell_tags is None and not named.cell_groups
    assert named.mesh.geometry.index_map().size_global == 4
    assert centres(named, 5, True).tolist() == [[0, 0.5, 0]]
    assert centres(named, 6, True).tolist() == [[0.5, 0.5, 0]]


def test_overlapping_groups_and_cells_in_none(shared_tmp):
    elements = [(1, 1, (1, 2)), (1, 2, (1, 2)), (1, 2, (2, 3)), (2, 1, (1, 2, 3)), (2, 2, (1, 2, 3))]
    names = [(1, 1, "base"), (1, 2, "all"), (2, 1, "all"), (2, 2, "part")]
    named = read_mesh(write(shared_tmp / "a.msh", msh(SQUARE, [*elements, (2, 0, (1, 3, 4))], names)))
    assert [len(centres(named, key, True)) for key in ("base", "all")] == [1, 2]
    for key, centre in (("all", [2, 1, 0]), ("part", [2, 1, 0]), (0, [1, 2, 0])):
        assert 3 * centres(named, key) == pytest.approx(np.array([centre]))


@contextlib.contextmanager
def gmsh_session():
    try:
        import gmsh
    except (ImportError, OSError):
        pytest.skip("Gmsh is not installed")
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    try:
        yield gmsh
    finally:
        gmsh.finalize()


def gmsh_size(gmsh, dim, entity):
    (kind,) = gmsh.model.mesh.getElementTypes(dim, entity)
    points, weights = gmsh.model.mesh.getIntegrationPoints(kind, "CompositeGauss12")
    return (abs(gmsh.model.mesh.getJacobians(kind, points, entity)[1]).reshape(-1, len(weights)) @ weights).sum()


@pytest.mark.serial
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("boxes", [False, True])
@pytest.mark.parametrize("order, serendipity", [(1, 0), (2, 0), (2, 1)])
def test_files_of_gmsh_keep_their_curved_size(tmp_path, dim, boxes, order, serendipity):
    with gmsh_session() as gmsh:
        geo = gmsh.model.geo
        line = geo.addLine(geo.addPoint(1, 0, 0), geo.addPoint(2, 0, 0))
        geo.mesh.setTransfiniteCurve(line, 3)
        made = geo.revolve([(1, line)], 0, 0, 0, 0, 0, 1, 1.2, [3], recombine=boxes)
        face = line
        if dim == 3:
            face = made[1][1]
            made = geo.revolve([made[1]], -1, 0, 0, 0, 1, 0, 0.7, [2], recombine=boxes)
        geo.synchronize()
        gmsh.model.addPhysicalGroup(dim, [made[1][1]], 7, "body")
        gmsh.model.addPhysicalGroup(dim, [made[1][1]], 8, "again")
        gmsh.model.addPhysicalGroup(dim - 1, [face], 1, "start")
        gmsh.model.addPhysicalGroup(dim - 1, [face, made[2][1]], 2, "two")
        gmsh.option.setNumber("Mesh.SecondOrderIncomplete", serendipity)
        gmsh.model.mesh.generate(dim)
        gmsh.model.mesh.setOrder(order)
        volume, start = gmsh_size(gmsh, dim, made[1][1]), gmsh_size(gmsh, dim - 1, face)
        two = start + gmsh_size(gmsh, dim - 1, abs(made[2][1]))
        files = [
            (2.2, 0, 0, "msh"),
            (2.2, 1, 0, "msh"),
            (4.1, 0, 0, "msh"),
            (4.1, 1, 0, "msh"),
            (4.1, 1, 1, "msh"),
            (4.1, 0, 0, "inp"),
        ]
        for i, (version, binary, everything, suffix) in enumerate(files):
            for option, value in (("MshFileVersion", version), ("Binary", binary), ("SaveAll", everything)):
                gmsh.option.setNumber(f"Mesh.{option}", value)
            gmsh.option.setNumber("Mesh.SaveGroupsOfElements", -1110)
            gmsh.write(str(tmp_path / f"{i}.{suffix}"))
    for path in sorted(tmp_path.iterdir()):
        body = read_body(path)
        assert body.shape.order == order
        sizes = {str(label): cell_sizes(body)[cells].sum() for label, cells in body.cell_groups.items()}
        sizes |= {str(label): facet_sizes(body, facets).sum() for label, facets in body.facet_groups.items()}
        found = [sizes[name] for name in ("body", "again", "start", "two")]
        assert found == pytest.approx([volume, volume, start, two], rel=1e-7), path


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
@pytest.mark.parametrize("encoding", ["HDF5", "ASCII"])
def test_xdmf_of_dolfinx(shared_tmp, cell, encoding):
    kind = dolfinx.mesh.CellType[cell]
    dim = len(basix.topology(basix.CellType[cell])) - 1
    if COMM.rank == 0:
        from mpi4py.MPI import COMM_SELF

        make = dolfinx.mesh.create_unit_square if dim == 2 else dolfinx.mesh.create_unit_cube
        mesh = make(COMM_SELF, *[2] * dim, kind)
        with dolfinx.io.XDMFFile(COMM_SELF, shared_tmp / "m.xdmf", "w", dolfinx.io.XDMFFile.Encoding[encoding]) as file:
            file.write_mesh(mesh)
            for d, where in ((dim, lambda x: x[0] < 0.6), (dim - 1, lambda x: x[1] > 0.9)):
                mesh.topology.create_connectivity(d, dim)
                tags = dolfinx.mesh.meshtags(mesh, d, dolfinx.mesh.locate_entities(mesh, d, where), 7)
                tags.name = f"tags{d}"
                file.write_meshtags(tags, mesh.geometry)
    named = read_mesh(shared_tmp / "m.xdmf")
    assert named.mesh.topology.cell_type == kind
    assert centres(named, 7).mean(axis=0)[:2] == pytest.approx([0.25, 0.5])
    assert centres(named, 0).mean(axis=0)[:2] == pytest.approx([0.75, 0.5])
    assert centres(named, 7, True).mean(axis=0)[:2] == pytest.approx([0.5, 1])


def test_a_pair_of_xdmf_files():
    """meshio wrote ``wall()`` as text and as binary arrays. The facets' file numbers its own nodes."""
    pair = [DATA / "wall-cells.xdmf", DATA / "wall-facets.xdmf"]
    check_wall(read_mesh(pair), (3, 4, 1, 2))
    with pytest.raises(InputError, match="both files hold cells"):
        read_mesh(pair[:1] * 2)


def test_compressed_xdmf(shared_tmp):
    """The files are ``wall(dim=3)`` as meshio writes it by default, with gzip."""
    source = DATA / "wall-gzip.xdmf"
    check_wall(read_mesh(source), (3, 4, 1, 2))
    if COMM.rank == 0:
        shutil.copy(source, shared_tmp)
    with pytest.raises(InputError, match="wall-gzip.h5: there is no such file"):
        read_mesh(shared_tmp / source.name)
    write(shared_tmp / "wall-gzip.h5", source.with_suffix(".h5").read_bytes()[:3000])
    with pytest.raises(InputError, match="cut off"):
        read_mesh(shared_tmp / source.name)


BRICK = """\
*Heading
** A comment
*Part, name=Block
*Node
10, 0., 0., 0.
20, 1., 0., 0.
30, 1., 2., 0.
40, 0., 2., 0.
** Another
50, 0., 0., 3.
60, 1., 0., 3.
70, 1., 2., 3.
80, 0., 2., 3.D0
*Element, type=DC3D8
5, 10, 20, 30, 40,
50, 60, 70, 80
*Elset, elset="Whole part", generate
5, 5, 1
*Nset, nset="Whole part", generate
10, 80, 10
*End Part
*Assembly, name=Assembly
*Instance, name=Block-1, part=Block
{placement}*End Instance
*Nset, nset=Base, instance=Block-1
10, 20, 30, 40,
*Elset, elset=_side, internal, instance=Block-1
5,
{surfaces}*Surface, name=Skin
Block-1.5,
*End Assembly
"""


def test_abaqus_sets_surfaces_and_placement(shared_tmp):
    surfaces = "".join(f"*Surface, type=ELEMENT, name=f{i}\n_SIDE, S{i}\n" for i in range(1, 7))
    named = read_mesh(write(shared_tmp / "a.inp", BRICK.format(placement="", surfaces=surfaces)))
    assert list(named.cell_groups) == ["Whole part"] and "Whole part" not in named.facet_groups
    faces = [[0.5, 1, 0], [0.5, 1, 3], [0.5, 0, 1.5], [1, 1, 1.5], [0.5, 2, 1.5], [0, 1, 1.5]]
    assert [centres(named, f"f{i}", True)[0].tolist() for i in range(1, 7)] == faces
    assert centres(named, "Base", True).tolist() == faces[:1]
    assert len(centres(named, "Skin", True)) == 6
    placement = "10., 0., 0.\n0., 0., 0., 0., 0., 1., 90.\n"
    named = read_mesh(write(shared_tmp / "a.inp", BRICK.format(placement=placement, surfaces="")))
    assert centres(named, "Base", True)[0] == pytest.approx([-1, 10.5, 0])


def test_abaqus_faces_of_a_tetrahedron(shared_tmp):
    text = "*NODE\n1,0,0,0\n2,3,0,0\n3,0,3,0\n4,0,0,3\n*ELEMENT,TYPE=DC3D4,ELSET=A\n1,1,2,3,4\n"
    text += "".join(f"*SURFACE,NAME=f{i}\nA,S{i}\n" for i in range(1, 5))
    named = read_mesh(write(shared_tmp / "a.inp", text))
    found = [centres(named, f"f{i}", True)[0].tolist() for i in range(1, 5)]
    assert found == [[1, 1, 0], [1, 0, 1], [1, 1, 1], [0, 1, 1]]


@pytest.mark.serial
def test_other_peoples_curved_and_compressed_meshes(shared_meshes):
    assert cell_sizes(read_body(shared_meshes / "feenox_cylinder.msh")).sum() == pytest.approx(np.pi, rel=1e-3)
    body = read_body(sorted((shared_meshes / "festim_monoblock").glob("*.xdmf")))
    assert len(body.cells) == 106_966 and len(body.files) == 4
    assert [label.number for label in body.facet_groups] == [0, 9, 10, 11, 12, 13]
