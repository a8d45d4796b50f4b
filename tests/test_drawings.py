"""Shapes, DXF sections and STEP parts in place of a mesh."""

import math
import re
import sys
from contextlib import contextmanager

import dolfinx
import numpy as np
import pytest
from mpi4py import MPI

import dolfinx_bounds as db
from dolfinx_bounds.cases.case import read_case
from dolfinx_bounds.cli import main
from dolfinx_bounds.drawings.reading import mesh_shapes, read_drawing
from dolfinx_bounds.drawings.surfaces import miss
from dolfinx_bounds.examples import write_example
from dolfinx_bounds.geometry import Box, Circle, Cylinder, Polygon, Sphere

gmsh = pytest.importorskip("gmsh")
ezdxf = pytest.importorskip("ezdxf")
serial = pytest.mark.serial

ROOF = """
temperature_unit = "C"
materials.concrete.conductivity = 1.15
materials.wood.conductivity = 0.12
materials.insulation.conductivity = 0.029
materials.aluminium.conductivity = 230
boundaries.inside.convection = { resistance = 0.11, ambient = 20 }
boundaries.outside.convection = { resistance = 0.06, ambient = 0 }
outputs.flow = { quantity = "heat_flow", on = "inside" }
"""
FRAME = [Box("c", (0, 0, -1), (2, 1, 0)), Box("c", (0, 0, 1), (2, 1, 2))]
PIPE = [Circle("soil", (0, 0), 20, surface="out"), Circle(None, (5, 0), 8, hole=True, surface="in")]
#: The conductance of the eccentric pipe for each metre, and that of the shell with the radii 10 and 20 mm.
PIPE_VALUE = 2 * math.pi / math.acosh((8**2 + 20**2 - 5**2) / (2 * 8 * 20))
SHELL_VALUE = 4 * math.pi / (1 / 0.01 - 1 / 0.02)


def rectangle(space, layer, x0, y0, x1, y1, **options):
    corners = [(x0, y0), (x1, y0), (x1, y1), (x0, y1)]
    return space.add_lwpolyline(corners, close=True, dxfattribs={"layer": layer, **options})


def lines(space, layer, *points):
    for start, end in zip(points, points[1:], strict=False):
        space.add_line(start, end, dxfattribs={"layer": layer})


def dxf(folder, draw, units=4, version="R2010", **options):
    document = ezdxf.new(version)
    document.header["$INSUNITS"] = units
    draw(document.modelspace())
    document.saveas(folder / "section.dxf", **options)
    return folder / "section.dxf"


def roof(space):
    rectangle(space, "insulation", 0, 0, 500, 47.5)
    rectangle(space, "concrete", 0, 41.5, 500, 47.5)
    lines(space, "wood", (0, 36.5), (15, 36.5), (15, 41.5), (0, 41.5), (0, 36.5))
    profile = [(0, 0), (500, 0), (500, 1.5), (1.5, 1.5), (1.5, 35), (15, 35), (15, 36.5), (0, 36.5)]
    space.add_lwpolyline(profile, close=True, dxfattribs={"layer": "aluminium"})
    lines(space, "inside", (0, 0), (500, 0))
    lines(space, "outside", (0, 47.5), (200, 47.5), (500, 47.5))
    space.add_text("Roof")


@contextmanager
def own_gmsh():
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    try:
        yield gmsh.model.occ
    finally:
        gmsh.finalize()


def step(folder, draw, edit=lambda text: text):
    path = folder / "part.step"
    with own_gmsh() as occ:
        draw(occ)
        occ.synchronize()
        gmsh.write(str(path))
    path.write_text(edit(path.read_text()))
    return path


def two_blocks(occ, start=1.0):
    occ.addBox(0, 0, 0, 1, 1, 1)
    occ.addBox(start, 0, 0, 2, 0.5, 1)


def conductance(named, first, second, **options):
    boundaries = {first: db.Temperature(1.0), second: db.Temperature(0.0)}
    problem = db.HeatProblem(named, conductivity=1.0, boundaries=boundaries)
    return db.certify(problem, db.Conductance(first, second), **options)


def assert_on_faces(named):
    """Each tag has a face, and all nodes of its facets lie on that."""
    msh, dim = named.mesh, named.mesh.topology.dim
    assert set(named.facet_tags.values) <= set(named.faces)
    assert np.isin(dolfinx.mesh.exterior_facet_indices(msh.topology), named.facet_tags.indices).all()
    msh.topology.create_entity_permutations()
    for tag, face in named.faces.items():
        nodes = dolfinx.mesh.entities_to_geometry(msh, dim - 1, named.facet_tags.find(tag)).ravel()
        if len(nodes) and face.kind != "other":
            assert miss(face, msh.geometry.x[nodes, :dim]) < 4e-15 * np.abs(msh.geometry.x).max()


def sizes(drawing):
    return {str(label): size for label, size in drawing.sizes.items()}


@serial
@pytest.mark.parametrize("source", ["shapes", "dxf"])
def test_iso_10211_case_2(source, tmp_path):
    if source == "shapes":
        write_example("roof", tmp_path)
    else:
        (tmp_path / "case.toml").write_text(f'geometry = "{dxf(tmp_path, roof).name}"' + ROOF)
    case = read_case(tmp_path / "case.toml")
    bound = db.certify(case.problem, db.HeatFlow("inside"), degree=3, rtol=1e-4)
    assert bound.converged and bound.lower < 9.4914478 < bound.upper
    assert ("section.dxf" in case.inputs) == (source == "dxf")


@serial
def test_iso_10211_case_3():
    def corner(material, outer, inner):
        return [Box(material, (outer, outer, 0), far) for far in ((1.2, inner, 2.15), (inner, 1.2, 2.15))]

    def air(name, *corners):
        return Box(None, *corners, hole=True, surface=name)

    named = db.geometry.mesh(
        [
            *corner("outer", -0.1, 0),
            *corner("insulation", 0, 0.05),
            *corner("inner", 0.05, 0.2),
            Box("slab", (0.05, -0.7, 1), (1.2, 1.2, 1.15)),
            Box("screed", (0.2, 0.2, 1.15), (1.2, 1.2, 1.2)),
            air("lower", (0.2, 0.2, 0), (1.2, 1.2, 1)),
            air("upper", (0.2, 0.2, 1.2), (1.2, 1.2, 2.15)),
            air("outside", (-1, -1, 0), (-0.1, 1.2, 2.15)),
            air("outside", (-1, -1, 0), (0.05, -0.1, 2.15)),
            air("outside", (-1, -1, 0), (1.2, -0.1, 1)),
            air("outside", (-1, -1, 1.15), (1.2, -0.1, 2.15)),
            air("outside", (-1, -1, 0), (1.2, -0.7, 2.15)),
        ]
    )
    assert not named.faces and len(named.mesh.geometry.x) == named.mesh.topology.index_map(0).size_local
    rooms = {"lower": (0.2, 20), "upper": (0.2, 15), "outside": (0.05, 0)}
    problem = db.HeatProblem(
        named,
        conductivity={"outer": 1.0, "insulation": 0.04, "inner": 0.7, "slab": 2.5, "screed": 1.0},
        boundaries={name: db.Convection(1 / resistance, ambient) for name, (resistance, ambient) in rooms.items()},
    )
    bound = db.certify(problem, db.HeatFlow("outside"), degree=2)
    assert bound.lower < -59.98 < bound.upper and bound.width < 1.5


def test_an_eccentric_pipe_on_any_ranks(shared_tmp):
    named = db.geometry.mesh(PIPE, "mm")
    (inner,) = named.facet_groups["in"]
    assert named.faces[inner][:4] == ("sphere", (0.005, 0.0), (), 0.008)
    assert len(named.faces) == 2
    assert_on_faces(named)
    bound = conductance(named, "in", "out", rtol=1e-6)
    assert PIPE_VALUE in bound and bound.converged
    db.io.save(bound, shared_tmp / "out")
    assert db.io.verify(shared_tmp / "out").ok
    with pytest.raises(db.InputError, match="no such file"):
        db.geometry.read(shared_tmp / "none.dxf")
    assert db.geometry.mesh(PIPE, comm=MPI.COMM_SELF).mesh.comm.size == 1


@serial
def test_the_example_of_a_pipe(tmp_path):
    case = read_case(write_example("eccentric-pipe", tmp_path))
    bound = db.certify(case.problem, db.Conductance("pipe", "jacket"), degree=3)
    assert 0.04 * PIPE_VALUE in bound and bound.width < 1e-4


@serial
def test_an_eccentric_pipe_from_step(tmp_path):
    def draw(occ):
        occ.cut([(3, occ.addCylinder(0, 0, 0, 0, 0, 5, 20))], [(3, occ.addCylinder(5, 0, 0, 0, 0, 5, 8))])

    named = db.geometry.read(step(tmp_path, draw))
    assert_on_faces(named)
    round_ones = {round(face.radius, 15): tag for tag, face in named.faces.items() if face.kind == "cylinder"}
    assert named.faces[round_ones[0.008]].point[:2] == pytest.approx((0.005, 0), abs=1e-17)
    bound = conductance(named, round_ones[0.008], round_ones[0.02], degree=2)
    assert 0.005 * PIPE_VALUE in bound and bound.width < 0.02 * bound.lower


@serial
@pytest.mark.parametrize("source", ["shapes", "step"])
def test_a_spherical_shell(source, tmp_path):
    def draw(occ):
        occ.cut([(3, occ.addSphere(1, 2, 3, 20))], [(3, occ.addSphere(1, 2, 3, 10))])

    shapes = [Sphere("steel", (1, 2, 3), 20), Sphere(None, (1, 2, 3), 10, hole=True)]
    named = db.geometry.mesh(shapes, "mm") if source == "shapes" else db.geometry.read(step(tmp_path, draw), "mm")
    assert_on_faces(named)
    for face, radius in zip(named.faces.values(), (0.01, 0.02), strict=True):
        assert (*face.point, face.radius) == pytest.approx((0.001, 0.002, 0.003, radius), abs=1e-17)
    if source == "step":
        bound = conductance(named, 1, 2, degree=2)
        assert SHELL_VALUE in bound and bound.width < 0.02 * SHELL_VALUE


@serial
def test_a_section_meets_the_axis_exactly_and_is_straight_away_from_its_arcs():
    ball = [Circle("steel", (0, 0.3), 2, surface="out"), Circle(None, (0, 0.3), 1, hole=True, surface="in")]
    named = db.geometry.mesh([*ball, Box(None, (-3, -3), (0, 3), hole=True)], "cm")
    assert_on_faces(named)
    x = named.mesh.geometry.x
    assert (x[:, 0] == 0).sum() > 4 and not ((x[:, 0] != 0) & (x[:, 0] < 1e-6)).any()
    boundaries = {"in": db.Temperature(1.0), "out": db.Temperature(0.0)}
    problem = db.HeatProblem(named, conductivity=1.0, boundaries=boundaries, axisymmetric=True)
    assert db.certify(problem, db.Conductance("in", "out"), degree=3).estimate == pytest.approx(SHELL_VALUE, rel=1e-5)
    body = mesh_shapes(ball, "m").body
    nodes = body.points[body.cells]
    straight = nodes[:, :1] + body.shape.element.points @ (nodes[:, 1:3] - nodes[:, :1])
    on_arcs = np.isin(body.facets, np.concatenate(list(body.facet_groups.values()))).any(axis=1)
    assert np.array_equal(np.abs(nodes - straight).max(axis=(1, 2)) > 2e-15, on_arcs)


@serial
@pytest.mark.parametrize(
    "shapes",
    [
        [Circle("coat", (0, 0), 1), Circle("core", (0, 0), 0.995)],
        [Sphere("a", (0, 0, 0), 1), Cylinder("a", (0, 0, 0), (0, 0, 1), 1)],
        [Box("a", (-2, -2, 0), (2, 2, 1)), Cylinder("b", (0, 0, -1), (0.3, 0, 2), 1)],
    ],
    ids=["thin layer", "tangent faces", "slanted pin"],
)
def test_awkward_bodies_get_valid_cells(shapes):
    named = db.geometry.mesh(shapes)
    assert_on_faces(named)
    db.HeatProblem(named, conductivity=1.0)


@serial
def test_other_surfaces_say_how_far_their_facets_turn_from_them(tmp_path):
    named = db.geometry.read(step(tmp_path, lambda occ: occ.addCone(0, 0, 0, 0, 0, 3, 5, 4)))
    (cone,) = (face for face in named.faces.values() if face.kind != "plane")
    assert cone.kind == "other" and 0 < cone.deviation < 1e-2
    assert_on_faces(named)


@serial
@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: [], "no shapes"),
        (lambda: [Box(None, (0, 0), (1, 1))], "has a material or is a hole"),
        (lambda: [Box("a", (0, 0), (1, 0))], "flat in y"),
        (lambda: [Box("a", (0, 0), (1, math.nan))], "2 finite numbers"),
        (lambda: [Circle("a", (0, 0), -1)], "positive"),
        (lambda: [Circle("a", (0, 0), 1, surface="2")], "would hide the face"),
        (lambda: [Circle("a", (0, 0), 1), Sphere("a", (0, 0, 0), 1)], "shape 2 is 3D"),
        (lambda: [Polygon("a", [(0, 0), (2, 2), (2, 0), (0, 2)])], r"crosses or touches itself near \(1, 1\)"),
        (lambda: [Polygon("a", [(0, 0), (1, 1), (2, 2)])], "no area"),
        (lambda: [Box("a", (0, 0), (1, 1)), Box("b", (0, 1), (1, 1 + 1e-10))], "shape 2 is thinner"),
        (lambda: [Box("a", (0, 0), (1, 1)), Box("b", (0, 0), (2, 2))], 'cover all of the material "a"'),
        (lambda: [Box("a", (0, 0), (1, 1)), Box(None, (0, 0), (2, 2), hole=True)], "leave nothing"),
        (lambda: [Box("a", (0, 0), (3, 3)), Box("b", (1, 1), (2, 2), surface="s")], 'lies on the surface "s"'),
        (lambda: [Box("a", (0, 0), (1, 1)), Box("b", (1.0002, 0), (2, 1))], r"gap of 0.0002 .* at \(1.0001, "),
        (lambda: [Box("a", (0, 0, 0), (1, 1, 1)), Box("a", (0, 0, 1 + 1e-8), (1, 1, 2))], "gap of 1e-08"),
        (lambda: [Box("a", (-2, -1), (2, 2)), Circle("b", (0, 0), 1)], r"tangent at \(0, -1\)"),
        (lambda: [Box("a", (0, 0), (1, 1)), Polygon("b", [(1, 0), (2, 0), (1, 1), (1.0001, 0.5)])], "gap of 0.0001"),
        (lambda: [Box("a", (0, 0, 0), (1, 1, 1)), Box("b", (1.0001, 0, 0), (2, 1, 1)), *FRAME], "gap of 0.0001"),
    ],
)
def test_bad_shapes(make, message):
    with pytest.raises(db.InputError, match=message):
        db.geometry.mesh(make())


@serial
def test_what_is_no_gap():
    left, right = Box("a", (0, 0), (0.3, 1)), Box("b", (0.3001, 0), (1, 1))
    rounded = mesh_shapes([left, Box("b", (0.1 + 0.2, 0), (1, 1))], "m")
    assert sum(len(face.materials) == 2 for face in rounded.faces.values()) == 1
    mesh_shapes([left, right, Box(None, (0.3, 0), (0.3001, 1), hole=True)], "m")
    mesh_shapes([left, right, Box("solder", (0.3, 0.2), (0.3001, 0.8))], "m")
    mesh_shapes([left, right, Box("foil", (0.3, 0), (0.3001, 1)), Box("paint", (0.3, 0), (0.30002, 1))], "m")
    mesh_shapes([left, Box("b", (0.3, 0), (1, 1.0001))], "m")


@serial
@pytest.mark.parametrize(
    "text, message",
    [
        ('[shapes]\nmaterial = "a"', "double brackets"),
        ('[[shapes]]\nmaterial = "a"', r"\[shape 1\]: give exactly one of the keys box"),
        ("[[shapes]]\nbox = [[0, 0], [1, 1]]", r"\[shape 1\]: a shape has a material or is a hole"),
        ('[[shapes]]\nmaterial = "a"\ncircle = { center = [0, 0], radius = 1 }', 'Did you mean "centre"'),
        ('mesh = "a.msh"\ngeometry = "a.dxf"', "exactly one of the keys mesh, shapes, geometry"),
    ],
)
def test_bad_case_files(text, message, tmp_path):
    (tmp_path / "case.toml").write_text(ROOF + text)
    with pytest.raises(db.InputError, match=message):
        read_case(tmp_path / "case.toml")


def bulges(space):
    space.add_lwpolyline([(0, 0, 0), (4, 0, 1), (4, 2, 0), (0, 2, -0.5)], "xyb", close=True, dxfattribs={"layer": "a"})


def mirrored_chain(space):
    space.add_arc((-4, 1), 1, 90, 270, dxfattribs={"layer": "a", "extrusion": (0, 0, -1)})
    lines(space, "A", (4, 0), (0, 0), (0, 2), (4, 2 + 1e-8), (0, 2))


def pipe_in_slab(space):
    rectangle(space, "a", 0, 0, 10, 10)
    space.add_circle((5, 5), 2, dxfattribs={"layer": "b"})
    space.add_circle((5, 5), 1, dxfattribs={"layer": "b"})


def hatched(space):
    hatch = space.add_hatch(dxfattribs={"layer": "a"})
    hatch.paths.add_polyline_path([(0, 0), (10, 0), (10, 10), (0, 10)])
    island = hatch.paths.add_edge_path(flags=0)
    island.add_arc((5, 5), 2, 0, 90, ccw=False)
    island.add_line((5, 7), (7, 5))
    rectangle(space, "a", 0, 0, 10, 10)


def blocks(space):
    block = space.doc.blocks.new("stud", base_point=(1, 0))
    block.add_lwpolyline([(1, 0, 0.5), (2, 0, 0), (1, 1, 0)], "xyb", close=True)
    rectangle(space, "a", -10, -10, 20, 10)
    space.add_blockref("stud", (0, 0), {"layer": "b", "xscale": -2, "yscale": 2, "rotation": 30}).grid((1, 2), (1, 6))
    space.doc.layers.add("frame").off()
    rectangle(space, "frame", -50, -50, 50, 50)


def segment_area(chord, bulge):
    angle = 4 * math.atan(bulge)
    return (chord / 2 / math.sin(angle / 2)) ** 2 * (angle - math.sin(angle)) / 2


STUDS = 8 * (0.5 + segment_area(1, 0.5))


@serial
@pytest.mark.parametrize(
    "draw, areas",
    [
        (bulges, {"a": 8 + math.pi / 2 - segment_area(2, 0.5)}),
        (mirrored_chain, {"a": 8 + math.pi / 2}),
        (pipe_in_slab, {"a": 100 - 4 * math.pi, "b": 3 * math.pi}),
        (hatched, {"a": 100 - (math.pi - 2)}),
        (blocks, {"a": 600 - STUDS, "b": STUDS}),
    ],
)
def test_what_a_section_may_hold(draw, areas, tmp_path):
    path = dxf(tmp_path, draw)
    assert sizes(read_drawing(path, None)) == pytest.approx(areas, rel=1e-7)
    assert_on_faces(db.geometry.read(path))


@serial
@pytest.mark.parametrize(
    "draw, message",
    [
        (lambda s: lines(s, "b", (1, 0), (2, 0), (2, 1), (1, 1), (1, 0.001)), r"is open: .* \(1, 0.001\) are 0.001"),
        (lambda s: lines(s, "a", (0, 0), (1, 0)), 'layer "a" is open'),
        (lambda s: lines(s, "b", (1, 0), (2, 0), (2, 1), (1, 1)), "leaves the edges of the materials"),
        (lambda s: lines(s, "b", (0, 0), (1.5, 0)), r"leaves the edges of the materials near \(1.25, 0\)"),
        (lambda s: lines(s, "b", (0, 0.5), (1, 0.5)), "leaves the edges of the materials"),
        (lambda s: lines(s, "b", (1, 0), (2, 0), (2, 1), (1, 0), (1, 1)), r"3 lines .* meet at \(1, 0\)"),
        (lambda s: lines(s, "1", (0, 0), (1, 0)), "would hide the face"),
        (lambda s: rectangle(s, "b", 0.9, 0, 2, 1), r"overlap around \(0.95, 0.5\)"),
        (lambda s: rectangle(s, "b", 0, 0, 1, 1), "the same outline"),
        (lambda s: rectangle(s, "a", 0, 0, 0.5, 0.5), "may be no hole"),
        (lambda s: rectangle(s, "b", 1.0001, 0, 2, 1), "gap of 0.0001"),
        (lambda s: (rectangle(s, "a", 0.2, 0.2, 0.8, 0.8), rectangle(s, "b", 0.2001, 0.2, 0.8, 0.8)), "gap of 0.0001"),
        (lambda s: rectangle(s, "b", 1, 0, 2, 1, const_width=0.1), "has a width"),
        (lambda s: rectangle(s, "b", 1, 0, 2, 1, extrusion=(0, 1, 1)), "out of the x-y plane"),
        (lambda s: s.add_spline([(0, 0), (1, 1), (2, 0)]), 'the SPLINE on layer "0" is not read'),
        (lambda s: s.add_blockref("lost", (0, 0)), 'block "lost" .* is not in this file'),
    ],
)
def test_bad_sections(draw, message, tmp_path):
    with pytest.raises(db.InputError, match=f"section.dxf: .*{message}"):
        db.geometry.read(dxf(tmp_path, lambda space: (rectangle(space, "a", 0, 0, 1, 1), draw(space))))


@serial
def test_units_versions_and_encodings_of_sections(tmp_path):
    def square(space):
        space.doc.encoding = "cp1251"
        space.add_polyline2d([(0, 0), (2, 0), (2, 2), (0, 2)], close=True, dxfattribs={"layer": "бетон ő"})

    def width(path, unit=None):
        named = db.geometry.read(path, unit)
        assert list(named.cell_groups) == ["бетон ő"]
        return named.mesh.geometry.x.max()

    assert width(dxf(tmp_path, square, units=1, fmt="bin")) == 0.0508
    assert width(dxf(tmp_path, square, version="R2000"), "Millimetres") == 0.002
    with pytest.raises(db.InputError, match='in mm, but length_unit is "m"'):
        width(tmp_path / "section.dxf", "m")
    with pytest.raises(db.InputError, match="unit of length is unknown"):
        width(dxf(tmp_path, square, units=3))
    old = dxf(tmp_path, square, version="R12")
    assert width(old, "cm") == 0.02
    old.write_bytes(b"0\nSECTION\n2\nENTITIES" + old.read_bytes().partition(b"ENTITIES")[2])
    with pytest.raises(db.InputError, match="states no unit"):
        width(old)
    old.write_bytes(old.read_bytes()[:200])
    with pytest.raises(db.InputError, match="cut off or damaged"):
        width(old, "m")


@serial
def test_solids_share_their_faces_and_go_by_name_or_number(tmp_path):
    def edit(text):
        text = re.sub(r"'Open CASCADE STEP translator [\d.]+ \d+\.2'", "'lid'", text)
        return text.replace(".MILLI.", ".CENTI.")

    path = step(tmp_path, two_blocks, edit)
    drawing = read_drawing(path, None)
    assert drawing.unit == "cm" and sizes(drawing) == pytest.approx({"1": 1, "lid": 1})
    assert [face.size for face in drawing.faces.values() if len(face.materials) == 2] == pytest.approx([0.5])
    named = db.geometry.read(path)
    assert named.cell_groups == {1: (1,), "lid": (2,), 2: (2,)} and not named.faces
    assert named.mesh.geometry.x.max() == pytest.approx(0.03, rel=1e-15)


@serial
@pytest.mark.parametrize(
    "draw, edit, message",
    [
        (lambda occ: two_blocks(occ, 0.9), str, r"solid 1 and solid 2 overlap around \(0.95, 0.25, 0.5\)"),
        (lambda occ: two_blocks(occ, 1.0001), str, "gap of 0.0001"),
        (lambda occ: occ.addRectangle(0, 0, 0, 1, 1), str, "no solid"),
        (lambda occ: (two_blocks(occ), occ.addRectangle(0, 0, 5, 1, 1)), str, "belongs to no solid"),
        (two_blocks, lambda text: text[:5000], "cut off"),
        (two_blocks, lambda text: re.sub(r"#23 = .*\n", "", text), "#23 is missing"),
        (two_blocks, lambda text: text.replace(".MILLI.", "$", 1), "different units"),
        (two_blocks, lambda text: text.replace(".MILLI.", ".HECTO."), "unit of length is unknown"),
        (two_blocks, lambda text: text.replace("LENGTH_UNIT()", ""), "states no unit"),
        (two_blocks, lambda text: "Point(1) = {0, 0, 0};\n" + text, "not a drawing in DXF or STEP"),
    ],
)
def test_bad_parts(draw, edit, message, tmp_path):
    with pytest.raises(db.InputError, match=f"part.step: .*{message}"):
        db.geometry.read(step(tmp_path, draw, edit))


@serial
def test_no_option_file_is_read(tmp_path):
    path = step(tmp_path, two_blocks)
    (tmp_path / "part.step.opt").write_text(f'Printf("read") > "{tmp_path}/mark";\n')
    db.geometry.read(path)
    assert not (tmp_path / "mark").exists() and not gmsh.isInitialized()


@serial
def test_a_session_of_the_user_is_left_alone():
    def cells(interrupted):
        with own_gmsh() as occ:
            gmsh.model.add("mine")
            occ.addRectangle(0, 0, 0, 1, 1)
            occ.synchronize()
            gmsh.option.setNumber("Mesh.RecombineAll", 1)
            gmsh.option.setNumber("Mesh.ElementOrder", 2)
            if interrupted:
                assert np.array_equal(mesh_shapes(PIPE, "m").body.points, alone)
            gmsh.model.mesh.generate(2)
            return gmsh.model.list(), gmsh.model.getCurrent(), gmsh.model.mesh.getNodes()[1].tolist()

    alone = mesh_shapes(PIPE, "m").body.points
    assert cells(True) == cells(False)


@serial
@pytest.mark.parametrize("module", ["gmsh", "ezdxf"])
def test_the_missing_extra_is_named(module, monkeypatch, tmp_path):
    path = dxf(tmp_path, roof)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(db.InputError, match=rf"need {module}.* extra \[mesh\]"):
        db.geometry.read(path)


@serial
@pytest.mark.parametrize("source", ["dxf", "step"])
def test_inspect_drafts_a_case_that_runs(source, tmp_path, capsys):
    path = dxf(tmp_path, roof) if source == "dxf" else step(tmp_path, two_blocks)
    assert main(["inspect", str(path)]) == 0
    text = capsys.readouterr().out
    row = r"line +500 +\(250, 0\) +aluminium +inside" if source == "dxf" else r"plane +0.5 +\(1, 0.25, 0.5\) +1 \| 2"
    assert re.search(row, text)
    (tmp_path / "case.toml").write_text(text)
    assert main(["run", str(tmp_path / "case.toml")]) == 0
