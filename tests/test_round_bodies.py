"""Intervals for the true shape, on meshes that are far from it."""

from dataclasses import replace

import dolfinx
import numpy as np
import pytest
from bodies import grid, holds, tag_cells

import dolfinx_bounds as db
from dolfinx_bounds.geometry import Box, Circle, Cylinder, Polygon
from dolfinx_bounds.trusted.problem.faces import Face
from dolfinx_bounds.trusted.problem.heat_problem import body_of, statement_of
from dolfinx_bounds.trusted.problem.true_shape import motion

INNER, OUTER, BETWEEN = 1, 2, 3
#: The angle of a sector of a ring.
ANGLE = np.pi / 2


def sector(order, count):
    """A sector between the radii 1 and 3, with two materials that meet at 2."""
    msh = grid("triangle", [[1, 2, 3], np.linspace(0, 1, count + 1)], order=order)
    cells = tag_cells(msh, lambda x: 1 + (x[0] > 2))
    msh.topology.create_connectivity(1, 2)
    facets = np.arange(msh.topology.index_map(1).size_local, dtype=np.int32)
    radii = dolfinx.mesh.compute_midpoints(msh, 1, facets)[:, 0]
    tags = np.select([np.isclose(radii, r) for r in (1, 3, 2)], [INNER, OUTER, BETWEEN]).astype(np.int32)
    marked = dolfinx.mesh.meshtags(msh, 1, facets[tags > 0], tags[tags > 0])
    radius, angle = msh.geometry.x[:, 0].copy(), ANGLE * msh.geometry.x[:, 1]
    msh.geometry.x[:, :2] = np.column_stack([(radius * np.sin(angle)).round(15), radius * np.cos(angle)])
    faces = {tag: Face("sphere", (0, 0), radius=r) for tag, r in ((INNER, 1), (OUTER, 3), (BETWEEN, 2))}
    return db.NamedMesh(msh, cells, marked, faces=faces)


@pytest.mark.parametrize("axisymmetric", [False, True])
def test_a_coarse_mesh_is_paid_for(axisymmetric):
    named = sector(2, 5)
    # The area at a radius, and the resistance between two.
    area = (lambda r: 2 * np.pi * r**2) if axisymmetric else (lambda r: ANGLE * r)
    shell = (lambda a, b: (1 / a - 1 / b) / (2 * np.pi)) if axisymmetric else (lambda a, b: np.log(b / a) / ANGLE)
    outside = 1 / (4 * area(3))
    layers = shell(1, 2) / 2 + 0.1 / area(2) + shell(2, 3) / 5
    arguments = {
        "conductivity": {1: 2, 2: [5, 5]},
        "boundaries": {INNER: db.HeatFlux(7), OUTER: db.Convection(4, 10)},
        "contacts": {(1, 2): db.Contact(0.1)},
        "axisymmetric": axisymmetric,
    }
    flow = 7 * area(1)
    answers = {
        db.HeatFlow(OUTER): -flow,
        db.MeanTemperature(INNER, "boundary"): 10 + flow * (layers + outside),
        db.MaxTemperature(): 10 + flow * (layers + outside),
        db.PointTemperature((3 * np.sin(0.2), 3 * np.cos(0.2))): 10 + flow * outside,
    }
    problem = db.HeatProblem(named, **arguments)
    for bound, value in zip(db.certify(problem, list(answers), degree=4), answers.values(), strict=True):
        assert holds(bound, value) and np.isfinite(bound.width)
    # Without its faces, the same mesh has a value of its own.
    as_meshed = db.HeatProblem(db.NamedMesh(named.mesh, named.cell_tags, named.facet_tags), **arguments)
    assert not holds(db.certify(as_meshed, db.HeatFlow(OUTER), degree=4), -flow)


def test_refinement_follows_the_faces():
    laws = {1: db.laws.Polynomial([1, 0.01], range=(0, 100)), 2: 1.25}
    problem = db.HeatProblem(
        sector(3, 4), conductivity=laws, boundaries={INNER: db.Temperature(100), OUTER: db.Temperature(0)}
    )
    bound = db.certify(problem, db.Goal(db.HeatFlow(INNER), rtol=1e-4))
    # With t at the interface, 150 − t − t²/200 = q·ln 2 and 1.25·t = q·ln 1.5.
    ratio = 1.25 / np.log(1.5)
    t = max(np.roots([1 / 200, 1 + ratio * np.log(2), -150]))
    assert holds(bound, ANGLE * ratio * t) and bound.converged and bound.cells > 16


def test_a_vertex_off_its_face_is_refused():
    named = sector(2, 5)
    with pytest.raises(db.InputError, match="does not lie on its face"):
        db.HeatProblem(replace(named, faces={OUTER: Face("sphere", (0, 0), radius=3.001)}), conductivity=1)


@pytest.mark.serial
def test_a_heated_disc_and_a_sample():
    pytest.importorskip("gmsh")
    disc = db.geometry.mesh([Circle("disc", (0, 0), 2)])
    problem = db.HeatProblem(disc, conductivity=0.5, source=db.Power(4 * np.pi), boundaries={"*": db.Temperature(0)})
    mean, peak = db.certify(problem, [db.MeanTemperature(), db.MaxTemperature()], atol=3e-4)
    assert holds(mean, 1) and holds(peak, 2) and mean.converged and peak.converged

    cell = db.geometry.mesh([Box("matrix", (-1, -1), (1, 1)), Circle("fibre", (0, 0), 0.5)])
    bound = db.certify(db.HeatProblem(cell, conductivity=3), db.EffectiveConductivity("x"))
    assert holds(bound, 3) and bound.width < 1e-3
    with pytest.raises(db.InputError, match="outer faces that are flat"):
        db.certify(problem, db.EffectiveConductivity("x"))


@pytest.mark.serial
def test_a_rod_that_meets_a_plate_obliquely():
    pytest.importorskip("gmsh")
    shapes = [
        Cylinder("rod", (0, 0, -2), (1.5, 0, 4), 1),
        Box(None, (-9, -9, -9), (9, 9, 0), hole=True, surface="foot"),
    ]
    shapes.append(Box(None, (-9, -9, 1), (9, 9, 9), hole=True))
    problem = db.HeatProblem(db.geometry.mesh(shapes), conductivity=1, source=1, boundaries={"foot": db.Temperature(0)})
    assert not motion(body_of(problem), statement_of(problem).faces).estimated
    # All heat leaves through the foot, and the volume is that of an elliptic disc.
    bound = db.certify(problem, db.HeatFlow("foot"))
    assert holds(bound, -np.pi * np.hypot(1, 0.25)) and bound.width < 1


@pytest.mark.parametrize("shape", [Circle("m", (0, 0), 1), Box("m", (-1, -1), (1, 1))])
def test_a_condition_may_not_follow_a_mesh_that_the_user_never_saw(shape):
    pytest.importorskip("gmsh")
    named = db.geometry.mesh([shape])
    for where in ("x >= 0.5", "x >= 0.99", "x <= 0.41 or x >= 0.5", lambda x: x[1] < 0.1):
        with pytest.raises(db.InputError, match="each face as a whole"):
            db.HeatProblem(named, conductivity=1, boundaries={db.Selection(where=where): db.Temperature(0)})
    problem = db.HeatProblem(named, conductivity=1, source=1, boundaries={"*": db.Temperature(0)})
    with pytest.raises(db.InputError, match="each material as a whole"):
        db.certify(problem, db.MeanTemperature(db.Selection(where="x <= 0.6"), "material"))


def test_a_condition_takes_whole_faces_and_materials():
    pytest.importorskip("gmsh")
    named = db.geometry.mesh([Circle("ring", (0, 0), 2), Circle("core", (0, 0), 1)])
    held = {db.Selection(where="x^2 + y^2 == 4", name="rim"): db.Temperature(0)}
    problem = db.HeatProblem(named, conductivity=1, source={db.Selection(where="x^2 + y^2 <= 1"): 1}, boundaries=held)
    assert holds(db.certify(problem, db.HeatFlow("rim")), -np.pi)


def test_a_thin_wire_is_round_too():
    pytest.importorskip("gmsh")
    named = db.geometry.mesh([Box("block", (-1, -1), (1, 1)), Circle("wire", (0, 0), 1e-5)])
    problem = db.HeatProblem(named, conductivity=1, source={"wire": 1e10}, boundaries={"*": db.Temperature(0)})
    assert holds(db.certify(problem, db.HeatFlow("*")), -np.pi)


@pytest.mark.serial
def test_a_contact_on_a_mesh_that_is_too_far_from_it_stays_open():
    pytest.importorskip("gmsh")
    shapes = [Box("slab", (-1, -1, 0), (1, 1, 0.6)), Cylinder("rod", (-0.5, 0, -1), (0.5, 0, 1), 0.45)]
    shapes += [Box(None, (-3, -3, -3), (3, 3, 0), hole=True), Box(None, (-3, -3, 0.6), (3, 3, 3), hole=True)]
    problem = db.HeatProblem(
        db.geometry.mesh(shapes),
        conductivity=1,
        source=1,
        boundaries={db.Selection(where="x == 1"): db.Temperature(0)},
        contacts={("slab", "rod"): db.Contact(resistance=1)},
    )
    bound = db.certify(problem, db.MeanTemperature())
    assert bound.upper == np.inf and "with a tolerance it is refined" in " ".join(bound.assumptions)


@pytest.mark.parametrize("insert", [Circle("b", (0.5, 0.5), 0.3), Polygon("b", [(0, 0), (1, 0), (1, 0.51), (0, 0.5)])])
def test_flanking_layers_must_be_flat_and_parallel(insert):
    pytest.importorskip("gmsh")
    ends = {db.Selection(where=f"y == {y}", name=name): db.Temperature(y) for y, name in enumerate(("out", "in"))}
    named = db.geometry.mesh([Box("a", (0, 0), (1, 1)), insert])
    problem = db.HeatProblem(named, conductivity={"a": 1, "b": 0.01}, boundaries=ends)
    with pytest.raises(db.InputError, match="not all flat and parallel"):
        db.certify(problem, db.LinearTransmittance("in", "out", [db.Flanking(at=(0.78, 0), length=1)]))


@pytest.mark.parametrize("law", [False, True])
def test_a_temperature_is_prescribed_on_the_true_face(law):
    pytest.importorskip("gmsh")
    disc = db.geometry.mesh([Circle("disc", (0, 0), 1)])
    # On the circle the second term is zero, and on the facets it is not.
    held = db.Temperature(lambda x: 2 + x[0] + 1e12 * (x[0] ** 2 + x[1] ** 2 - 1) ** 2)
    conductivity = db.laws.Table([0, 9], [1, 5]) if law else 1
    problem = db.HeatProblem(disc, conductivity=conductivity, boundaries={"*": held})
    assert holds(db.certify(problem, db.MeanTemperature("*")), 2)


def test_a_temperature_that_varies_along_a_circle():
    pytest.importorskip("gmsh")
    disc = db.geometry.mesh([Circle("disc", (0, 0), 1)])
    problem = db.HeatProblem(disc, conductivity=1, boundaries={"*": db.Temperature(lambda x: x[0] ** 2)})
    # The solution is (1 + x² − y²)/2.
    wanted = [db.MeanTemperature(), db.PointTemperature((0.5, 0)), db.MaxTemperature()]
    for bound, value in zip(db.certify(problem, wanted, atol=1e-5), (0.5, 0.625, 1), strict=True):
        assert holds(bound, value) and bound.converged and not bound.assumptions


@pytest.mark.serial
@pytest.mark.parametrize(
    "where, area",
    [
        ("z == 0 or z == 0.1", 2 * np.pi),
        (lambda x: np.isclose(x[2], 0) | np.isclose(x[2], 0.1), 2 * np.pi),
        ("x^2 + y^2 < 1", 2 * np.pi),
        ("0 < z < 0.1", 0.2 * np.pi),
        ("x^2 + y^2 == 1", 0.2 * np.pi),
        (lambda x: np.isclose(np.hypot(x[0], x[1]), 1), 0.2 * np.pi),
    ],
)
def test_the_faces_of_a_disc_that_is_one_facet_high(where, area):
    pytest.importorskip("gmsh")
    disc = db.geometry.mesh([Cylinder("disc", (0, 0, 0), (0, 0, 0.1), 1)])
    sides = {db.Selection(where=where, name="heated"): db.HeatFlux(1), "*": db.Convection(1, 0)}
    assert holds(db.certify(db.HeatProblem(disc, conductivity=1, boundaries=sides), db.HeatFlow("heated")), area)
