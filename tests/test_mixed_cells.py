"""Prisms, pyramids and mixtures are split into simplices that fill the same body."""

from dataclasses import replace

import dolfinx
import numpy as np
import pytest
import ufl
from mesh_files import COMM, SQUARE, msh, write
from mpi4py import MPI

import dolfinx_bounds as db
from dolfinx_bounds.cases.summary import cell_sizes, facet_sizes
from dolfinx_bounds.cli import main
from dolfinx_bounds.errors import InputError
from dolfinx_bounds.io import read_mesh
from dolfinx_bounds.meshes import split
from dolfinx_bounds.meshes.msh import _TO_VTK, read_msh
from dolfinx_bounds.meshes.reading import read_body
from dolfinx_bounds.trusted.discrete.same_body import ChangedBodyError, require_same_body

CUBE = [*SQUARE, *((x, y, 1) for x, y, _ in SQUARE)]
ORDERS = [(1, 0), (2, 0), (2, 1)]
HELD = {"hot": db.Temperature(1), "cold": db.Temperature(0)}
ACROSS = db.Conductance("hot", "cold")


def section(geo, corners):
    """Two surfaces side by side, of quadrilaterals and of triangles, and their outer lines."""
    points = [geo.addPoint(x, y, 0, 9) for x, y in corners]
    lines = [geo.addLine(points[a], points[b]) for a, b in ((0, 1), (1, 4), (4, 5), (5, 0), (1, 2), (2, 3), (3, 4))]
    loops = (lines[:4], [*lines[4:], -lines[1]])
    left, right = (geo.addPlaneSurface([geo.addCurveLoop(loop)]) for loop in loops)
    for line in lines:
        geo.mesh.setTransfiniteCurve(line, 3, coef=1.3 if line % 3 else 1)
    geo.mesh.setTransfiniteSurface(left)
    geo.mesh.setRecombine(2, left)
    return left, right, lines[3], lines[5]


STRIP = [(1, 0), (2, 0), (4, 0), (4, 1), (2, 1), (1, 1)]


def plane(geo):
    left, right, hot, cold = section(geo, STRIP)
    return 2, [left], [right], [hot], [cold]


def swept(sweep):
    def make(geo):
        left, right, *_ = section(geo, STRIP)
        made = sweep(geo, [(2, left), (2, right)])
        return 3, [made[1][1]], [made[7][1]], [made[5][1]], [made[9][1]]

    return make


def stack(geo):
    """Hexahedra and prisms, and beside them tetrahedra that pyramids join to their faces."""
    left, right, *_ = section(geo, [(1, 0), (1.5, 0), (2, 0), (2, 1), (1.5, 1), (1, 1)])
    made = geo.extrude([(2, left), (2, right)], 0, 0, 1, [2], recombine=True)
    free = geo.extrude([made[9]], 2, 0, 0)
    return 3, [made[1][1], made[7][1]], [free[1][1]], [made[5][1]], [free[0][1]]


def ring(geo):
    """Part of a ring, from r = 1 to r = 4."""
    ends = [geo.addPoint(x, 0, 0) for x in (1, 2, 4)]
    inner = geo.revolve([(1, geo.addLine(*ends[:2]))], 0, 0, 0, 0, 0, 1, 0.8, [3], recombine=True)
    outer = geo.revolve([(1, geo.addLine(*ends[1:]))], 0, 0, 0, 0, 0, 1, 0.8, [3])
    return 2, [inner[1][1]], [outer[1][1]], [abs(inner[3][1])], [abs(outer[2][1])]


extruded = swept(lambda geo, faces: geo.extrude(faces, 0, 0, 1, [2], recombine=True))
twisted = swept(lambda geo, faces: geo.twist(faces, 2, 0, 0, 0, 0, 1, 0, 0, 1, 0.3, [2], recombine=True))
revolved = swept(lambda geo, faces: geo.revolve(faces, 0, 0, 0, 0, 1, 0, 0.6, [2], recombine=True))


def gmsh_size(gmsh, dim, entity):
    total = 0.0
    for kind in gmsh.model.mesh.getElementTypes(dim, entity):
        points, weights = gmsh.model.mesh.getIntegrationPoints(kind, "CompositeGauss8")
        total += (abs(gmsh.model.mesh.getJacobians(kind, points, entity)[1]).reshape(-1, len(weights)) @ weights).sum()
    return total


def generate(paths, model, order=1, incomplete=0, move=None, **options):
    """Write a model's mesh on rank 0, and return the size of each group as Gmsh measures it."""
    gmsh = pytest.importorskip("gmsh")
    sizes = None
    if COMM.rank == 0:
        gmsh.initialize(readConfigFiles=False, interruptible=False)
        try:
            gmsh.option.setNumber("General.Terminal", 0)
            for name, value in {"SecondOrderIncomplete": incomplete, "SaveGroupsOfElements": -1110, **options}.items():
                gmsh.option.setNumber(f"Mesh.{name}", value)
            dim, *entities = model(gmsh.model.geo)
            gmsh.model.geo.synchronize()
            groups = list(zip(("a", "b", "hot", "cold"), (dim, dim, dim - 1, dim - 1), entities, strict=True))
            for name, own_dim, tags in groups:
                gmsh.model.addPhysicalGroup(own_dim, tags, name=name)
            gmsh.model.mesh.generate(dim)
            gmsh.model.mesh.setOrder(order)
            nodes, x, _ = gmsh.model.mesh.getNodes()
            for node, point in zip(nodes, x.reshape(-1, 3), strict=True) if move else ():
                gmsh.model.mesh.setNode(node, move(point), [])
            sizes = {name: sum(gmsh_size(gmsh, own_dim, tag) for tag in tags) for name, own_dim, tags in groups}
            for path in paths:
                gmsh.write(str(path))
        finally:
            gmsh.finalize()
    return COMM.bcast(sizes)


def sizes_of(body):
    sizes = {str(label): cell_sizes(body)[cells].sum() for label, cells in body.cell_groups.items()}
    return sizes | {str(label): facet_sizes(body, facets).sum() for label, facets in body.facet_groups.items()}


def bend(x):
    return x + 0.04 * np.sin(1.5 * x[[1, 2, 0]] + x.prod())


def taper(x):
    """A projective map, which keeps faces flat."""
    return x / (1 + x @ [0.05, 0.1, 0.15])


@pytest.mark.serial
@pytest.mark.parametrize(
    "model, move, order, incomplete, expected",
    [
        *((model, None, *order, 1) for model in (plane, extruded, stack) for order in ORDERS),
        *((ring, None, *order, order[0]) for order in ORDERS),
        (stack, taper, 1, 0, 1),
        (twisted, None, 1, 0, 2),
        (stack, bend, 1, 0, 2),
        (stack, bend, 2, 0, 4),
        (stack, bend, 2, 1, 3),
        (revolved, None, 2, 1, 3),
    ],
)
def test_groups_keep_their_size_at_the_least_order(tmp_path, model, move, order, incomplete, expected):
    path = tmp_path / "a.msh"
    version = 4.1 if incomplete else 2.2
    sizes = generate([path], model, order, incomplete, move, MshFileVersion=version, Binary=order % 2)
    body = read_body(path)
    assert body.shape.simplex and body.shape.order == expected
    assert len(body.split_from) == (4 if model is stack else 2)
    found = sizes_of(body)
    assert [found[name] for name in "ab"] == pytest.approx([sizes[name] for name in "ab"], rel=1e-11)
    # No rule is exact for a curved area.
    assert found == pytest.approx(sizes, rel=1e-6)


@pytest.mark.parametrize("model", [plane, extruded, stack])
def test_layers_in_series(shared_tmp, model):
    generate([shared_tmp / "a.msh"], model, 2, 1)
    problem = db.HeatProblem(read_mesh(shared_tmp / "a.msh"), conductivity={"a": 2, "b": 5}, boundaries=HELD)
    bound = db.certify(problem, ACROSS, degree=1)
    assert 1 / (1 / 2 + 2 / 5) in bound and bound.width < 1e-8


def test_a_tube_of_two_layers(shared_tmp):
    generate([shared_tmp / "a.msh"], plane)
    named = read_mesh(shared_tmp / "a.msh")
    problem = db.HeatProblem(named, conductivity={"a": 2, "b": 5}, boundaries=HELD, axisymmetric=True)
    bound = db.certify(problem, ACROSS, degree=3)
    assert 2 * np.pi / (np.log(2) / 2 + np.log(2) / 5) in bound and bound.width < 1e-3


@pytest.mark.parametrize("order, incomplete, expected", [(1, 0, 2), (2, 1, 3), (2, 0, 4)])
def test_dolfinx_gets_the_same_curved_body(shared_tmp, order, incomplete, expected):
    sizes = generate([shared_tmp / "a.msh"], stack, order, incomplete, bend)
    named = read_mesh(shared_tmp / "a.msh")
    assert named.mesh.ufl_domain().ufl_coordinate_element().degree == expected
    dx = ufl.dx(domain=named.mesh, subdomain_data=named.cell_tags, subdomain_id=named.cell_groups["b"][0], degree=9)
    # By default FFCx rounds table entries that are near 0 or ±1.
    form = dolfinx.fem.form(1 * dx, form_compiler_options={"table_rtol": 1e-14, "table_atol": 1e-14})
    volume = COMM.allreduce(dolfinx.fem.assemble_scalar(form), MPI.SUM)
    assert volume == pytest.approx(sizes["b"], rel=1e-11)
    db.HeatProblem(named, conductivity=1, boundaries=HELD)


def test_a_curved_interface_does_not_spoil_a_slab(shared_tmp):
    def wave(x):
        return x + [0.03 * (x[0] - 1) * (4 - x[0]) * np.sin(3 * x[1] + 2 * x[2]), 0, 0]

    generate([shared_tmp / "a.msh"], extruded, 1, 0, wave)
    named = read_mesh(shared_tmp / "a.msh")
    bound = db.certify(db.HeatProblem(named, conductivity=6, boundaries=HELD), ACROSS, degree=2)
    assert named.mesh.ufl_domain().ufl_coordinate_element().degree == 2
    assert 2 in bound and bound.width < 1e-3


def test_the_command_inspects_and_runs_a_mixture(shared_tmp, capsys):
    generate([shared_tmp / "a.msh"], extruded)
    assert main(["inspect", str(shared_tmp / "a.msh")]) == 0
    draft = COMM.bcast(capsys.readouterr().out)
    assert "8 first-order hexahedra, " in draft and " first-order prisms, split into " in draft
    assert main(["run", str(write(shared_tmp / "case.toml", draft))]) == 0


def as_xdmf(source, target):
    """Write a mesh again, as one mixed topology."""
    codes = {"triangle": 4, "quad": 5, "tetra": 6, "pyramid": 7, "wedge": 8, "hexahedron": 9, "triangle6": 36}
    codes |= {"quad8": 37, "tetra10": 38, "pyramid13": 39, "wedge15": 40, "hexahedron20": 48}
    codes |= {"quad9": 35, "wedge18": 41, "hexahedron27": 50}
    raw = read_msh(source.read_bytes())
    topology = np.concatenate([np.insert(block.nodes, 0, codes[block.kind], axis=1).ravel() for block in raw.blocks])
    tags = np.concatenate([np.full(len(block.nodes), next(iter(block.groups)).number) for block in raw.blocks])

    def item(values):
        size = " ".join(map(str, values.shape))
        return f'<DataItem Dimensions="{size}">\n{" ".join(map(str, values.ravel().tolist()))}\n</DataItem>'

    target.write_text(
        f'<Xdmf><Domain><Grid>\n<Geometry>{item(raw.points)}</Geometry>\n<Topology TopologyType="Mixed">'
        f'{item(topology)}</Topology>\n<Attribute Name="t" Center="Cell">{item(tags)}</Attribute>\n'
        "</Grid></Domain></Xdmf>\n"
    )


@pytest.mark.serial
def test_prisms_left_in_gmsh_order_are_refused(tmp_path, monkeypatch):
    generate([tmp_path / "a.msh"], extruded, 2)
    monkeypatch.delitem(_TO_VTK, "wedge18")
    as_xdmf(tmp_path / "a.msh", tmp_path / "a.xdmf")
    with pytest.raises(InputError, match="tangled|no mid-side nodes"):
        read_body(tmp_path / "a.xdmf")


@pytest.mark.serial
@pytest.mark.parametrize("order", [1, 2])
def test_abaqus_and_xdmf_files(tmp_path, order):
    sizes = generate([tmp_path / "a.inp"], revolved, order, 1)
    found = sizes_of(read_body(tmp_path / "a.inp"))
    assert {name: found[name] for name in sizes} == pytest.approx(sizes, rel=1e-6)
    sizes = generate([tmp_path / "a.msh"], stack, order, 1, bend)
    as_xdmf(tmp_path / "a.msh", tmp_path / "a.xdmf")
    found = sizes_of(read_body(tmp_path / "a.xdmf"))
    assert [found[number] for number in "1234"] == pytest.approx(list(sizes.values()), rel=1e-6)


BRICK = np.array(CUBE) * [3, 4, 2]


def abaqus(kind, nodes, rest=""):
    points = "".join(f"{i}, {x}, {y}, {z}\n" for i, (x, y, z) in enumerate(BRICK, 1))
    return f"*NODE\n{points}*ELEMENT, TYPE={kind}, ELSET=all\n1, {', '.join(nodes)}\n{rest}"


@pytest.mark.serial
@pytest.mark.parametrize(
    "kind, nodes, volume, faces",
    [
        ("DC3D6", "123567", 12, ["123", "567", "1256", "2367", "1357"]),
        ("C3D5", "12345", 8, ["1234", "125", "235", "345", "145"]),
        ("DC3D8", "12335677", 12, ["123", "567", "1256", "2367", "", "1357"]),
        ("DC3D8", "11235567", 12, ["123", "567", "", "1256", "2367", "1357"]),
        ("DC3D8", "12345555", 8, ["1234", "", "125", "235", "345", "145"]),
        ("DC3D8", "12335555", 4, ["123", "", "125", "235", "", "135"]),
        ("DC2D4", "1233", 6, ["12", "23", "", "13"]),
    ],
)
def test_abaqus_faces_and_collapsed_cells(tmp_path, kind, nodes, volume, faces):
    rest = "".join(f"*SURFACE, NAME=S{i}\nall, S{i}\n" for i in range(1, len(faces) + 1))
    rest += f"*SURFACE, NAME=free\nall\n*NSET, NSET=nodes\n{', '.join(faces[0])}\n"
    body = read_body(write(tmp_path / "a.inp", abaqus(kind, nodes, rest)))
    found = {}
    for label, facets in body.facet_groups.items():
        corners = body.cells[:, body.shape.facet_corners][np.isin(body.facets, facets)]
        found[label.name] = {tuple(np.append(x, 0)[:3]) for x in body.points[corners.ravel()]}
    wanted = {f"S{i}": face for i, face in enumerate(faces, 1) if face} | {"free": nodes, "nodes": faces[0]}
    assert found == {name: {tuple(BRICK[int(node) - 1]) for node in face} for name, face in wanted.items()}
    assert cell_sizes(body).sum() == pytest.approx(volume)


ROOF = [*CUBE, (0.5, 0.5, 2)]
HOUSE = [(5, 1, range(1, 9)), (7, 1, (5, 6, 7, 8, 9))]


@pytest.mark.serial
@pytest.mark.parametrize("roof, floor, order", [(1, [], 1), (2, [], 2), (1, [(3, 7, (5, 6, 7, 8))], 2)])
def test_an_inner_face_keeps_its_shape_only_if_it_bounds_a_group(tmp_path, roof, floor, order):
    points = [*CUBE[:6], (1, 1, 1.2), *ROOF[7:]]
    body = read_body(write(tmp_path / "a.msh", msh(points, [HOUSE[0], (7, roof, HOUSE[1][2]), *floor])))
    assert body.shape.order == order
    assert roof == 1 or sizes_of(body)["1"] == pytest.approx(1.05, rel=1e-14)


@pytest.mark.serial
def test_a_warp_counts_unless_it_is_rounding(tmp_path):
    for warp, order in ((1e-15, 1), (1e-12, 2)):
        text = msh([(0, 0, warp), *ROOF[1:]], HOUSE)
        assert read_body(write(tmp_path / "a.msh", text)).shape.order == order


@pytest.mark.serial
def test_a_corner_that_is_nearly_flat_makes_no_sliver(tmp_path):
    points = [(1, 0, 0), (0.5001, 0.5001, 0), (0, 1, 0), (0, 0, 0), (0, -1, 0)]
    body = read_body(write(tmp_path / "a.msh", msh(points, [(3, 1, (1, 2, 3, 4)), (2, 1, (1, 4, 5))])))
    assert len(body.cells) == 5 and cell_sizes(body).min() > 0.05


def test_distorted_cells_in_any_numbering(shared_tmp):
    rng = np.random.default_rng(0)
    for _ in range(8):
        points = np.array(ROOF) + rng.uniform(-0.2, 0.2, (9, 3))
        volumes = []
        for order in (np.arange(9), rng.permutation(9)):
            cells = [(kind, kind, np.argsort(order)[np.array(nodes) - 1] + 1) for kind, _, nodes in HOUSE]
            path = write(shared_tmp / "a.msh", msh(points[order].tolist(), [*cells, (3, 1, cells[0][2][:4])]))
            volumes.append(sizes_of(read_body(path)))
            db.HeatProblem(read_mesh(path), conductivity=1, boundaries={1: db.Temperature(0)})
        assert [volumes[0][name] for name in "57"] == pytest.approx([volumes[1][name] for name in "57"], rel=1e-13)


PRISM = (6, 1, (1, 2, 3, 5, 6, 7))
MIDDLES = [(0.5, 0, 0), (1, 0.5, 0), (0.5, 1, 0), (0, 0.5, 0), (2, 0, 0), (1.5, 0, 0), (1.5, 0.5, 0), (1.1, 0.5, 0)]
DEFECTS = {
    "twisted prism": (msh(CUBE, [(6, 1, (1, 2, 3, 6, 5, 7))]), "tangled"),
    "flat pyramid": (msh([*SQUARE, (0.5, 0.5, 0)], [(7, 1, range(1, 6))]), "degenerate"),
    "dart": (
        msh([*SQUARE[:2], (0.3, 0.3, 0), SQUARE[3], (0, -1, 0)], [(3, 1, range(1, 5)), (2, 1, (1, 2, 5))]),
        "tangled",
    ),
    # The edges meet at z = 1/3, between any points of a lattice, and det J is nowhere negative.
    "pinched prism": (msh([*CUBE[:3], (0, 0, 1), (-2, 0, 1), (-2, -2, 1)], [(6, 1, range(1, 7))]), "nearly so"),
    "node twice": (msh(CUBE, [(6, 1, (1, 2, 3, 5, 6, 6))]), "uses a node twice"),
    "one edge collapsed": (msh(CUBE, [(5, 1, (1, 2, 3, 4, 5, 6, 7, 7))]), "uses a node twice"),
    "duplicate": (msh(CUBE, [PRISM, PRISM]), "duplicate cells"),
    "three cells": (msh([*ROOF, (0.5, 0.5, 3)], [*HOUSE, (7, 1, (5, 6, 7, 8, 10))]), "three cells"),
    "half a face": (msh(ROOF, [(2, 4, (1, 2, 3)), *HOUSE]), 'group "4" .* no face of any cell'),
    "no pyramid": (msh(ROOF, [HOUSE[0], (4, 1, (5, 6, 7, 9)), (4, 1, (5, 7, 8, 9))]), "with pyramids"),
    "contact": (
        msh(ROOF + [(x + 0.1, y, z) for x, y, z in CUBE[4:]], [HOUSE[0], (7, 2, (10, 11, 12, 13, 9))]),
        '"1" and "2" touch .* do not match',
    ),
    "mid-side nodes": (
        msh(SQUARE + MIDDLES, [(16, 1, range(1, 9)), (9, 1, (2, 9, 3, 10, 11, 12))]),
        "no mid-side nodes",
    ),
    "two orders": (msh(SQUARE + MIDDLES, [(16, 1, range(1, 9)), (2, 1, (2, 9, 3))]), "one order"),
    "out of plane": (msh([*SQUARE, (2, 0, 1)], [(3, 1, range(1, 5)), (2, 1, (2, 5, 3))]), "out of the x-y plane"),
    "variable nodes": (abaqus("C3D15V", "123567"), "C3D15V"),
}


@pytest.mark.parametrize("name", DEFECTS)
def test_defect_is_named(shared_tmp, name):
    content, message = DEFECTS[name]
    with pytest.raises(InputError, match=message):
        read_mesh(write(shared_tmp / "part.msh", content))


@pytest.mark.serial
def test_a_spoiled_split_is_rejected(tmp_path, monkeypatch):
    calls = []
    monkeypatch.setattr(split, "require_same_body", lambda *args: calls.append(args) or require_same_body(*args))
    points = [(0, 0, 0.1), *CUBE[1:6], (1, 1, 1.2), *ROOF[7:]]
    read_body(write(tmp_path / "a.msh", msh(points, [HOUSE[0], (7, 2, HOUSE[1][2])])))
    *given, good = calls[-1]

    def rejected(message, **changes):
        with pytest.raises(ChangedBodyError, match=message):
            require_same_body(*given, replace(good, **changes))

    rejected("do not end at its faces", cells=good.cells[1:], parents=good.parents[1:])
    rejected("do not end at its faces", parents=np.append(1, good.parents[1:]))
    rejected("do not keep the shape", degree=1, cells=good.cells[:, :4])
    own_node = good.cells.copy()
    own_node[0, 4:] = len(good.points) + np.arange(6)
    rejected("not joined", cells=own_node, points=np.vstack([good.points, good.points[good.cells[0, 4:]]]))
    on_faces = good.side_nodes()[require_same_body(*given, good).ravel() >= 0]
    for node in np.unique(on_faces[:, 3:]):
        moved = good.points.copy()
        moved[node] += [1e-11, 3e-11, -7e-11]
        rejected("do not keep the shape", points=moved)
    # A wall and a side of this roof lie in the plane y = 0. The edge between them may bulge, unless a group ends there.
    points = [*CUBE[:2], (1, 1, 0.1), *CUBE[3:], (0.5, 0, 2)]
    for group, bulge, message in ((0, 0.01, None), (7, 0.01, "do not keep the shape"), (0, 2, "do not keep the shape")):
        read_body(write(tmp_path / "a.msh", msh(points, [*HOUSE, (2, group, (5, 6, 9))])))
        *given, good = calls[-1]
        moved = good.points.copy()
        moved[np.isclose(moved, [0.5, 0, 1]).all(axis=1)] += [0, 0, bulge]
        if message:
            rejected(message, points=moved)
        else:
            require_same_body(*given, replace(good, points=moved))


def test_a_dolfinx_mesh_of_prisms_is_pointed_to_the_reader():
    prisms = dolfinx.mesh.create_unit_cube(MPI.COMM_SELF, 1, 1, 1, dolfinx.mesh.CellType.prism)
    with pytest.raises(InputError, match="read_mesh"):
        db.HeatProblem(prisms, conductivity=1)
