"""Cells and faces that are chosen by rules, functions as data, and weighted means."""

from pathlib import Path

import dolfinx
import numpy as np
import pytest
import ufl
from bodies import COMM, box, holds

import dolfinx_bounds as db
from dolfinx_bounds.cases.case import read_case
from dolfinx_bounds.cases.selected import selected_rows
from dolfinx_bounds.examples.grids import grid_msh
from dolfinx_bounds.trusted.fields.field import coordinates
from dolfinx_bounds.trusted.parallel import on_root
from dolfinx_bounds.trusted.problem.where import Where

MODELS = Path(__file__).resolve().parents[2] / "shared" / "models"


def left(x):
    return np.isclose(x[0], 0)


def square(n=4):
    return dolfinx.mesh.create_unit_square(COMM, n, n)


@pytest.mark.serial
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x == 0 or (x > 2 and y <= 1)", [1, 0, 1, 0]),
        ("0 < x < 3", [0, 1, 0, 0]),
        ("not (x + 1)*2 >= 6", [1, 0, 0, 0]),
        ("x^2 + y^2 == 25 OR (y != 1)", [1, 1, 0, 1]),
    ],
)
def test_conditions(text, expected):
    points = np.array([[1e-10, 2, 3, 3], [0, 0, 1 + 1e-10, 4]])
    assert Where(text, coordinates(2)).holds(points, 1e-9).tolist() == list(map(bool, expected))


@pytest.mark.serial
@pytest.mark.parametrize(
    "text", ["x", "x ==", "(x == 0", "x == 0 and", "__import__('os') == 1", "(" * 99 + "x<1" + ")" * 99]
)
def test_bad_conditions(text):
    with pytest.raises(db.InputError):
        Where(text, coordinates(2))


def test_markers_serve_as_groups(shared_tmp):
    right_half = db.Selection("x >= 0.5", name="right half")
    problem = db.HeatProblem(
        square(),
        conductivity={"*": 1, right_half: 4},
        boundaries={
            left: db.Temperature(10),
            lambda x: np.isclose(x[0], 1): db.Convection(resistance=0.125, ambient=0),
        },
        contacts={lambda x: np.isclose(x[0], 0.5): db.Contact(0.25)},
    )
    # The resistances add up to 1.
    answers = {
        db.HeatFlow(left): 10,
        db.HeatFlow(lambda x: left(x) & (x[1] < 0.3)): 2.5,
        db.MeanTemperature(): (7.5 + 1.875) / 2,
        db.MeanTemperature(lambda x: x[0] < 0.3): 8.75,
        db.MeanTemperature("*", weight=lambda x: x[0]): 10 - 10 / 3,
        db.MaxTemperature(right_half): 2.5,
        db.MinTemperature(db.Selection("y == 0", of="*")): 5,
    }
    bounds = db.certify(problem, list(answers))
    assert all(holds(bound, value, 1e-13) for bound, value in zip(bounds, answers.values(), strict=True))
    assert [bound.width < 1e-6 for bound in bounds] == [True, False, *[True] * 5]
    db.io.save(bounds, shared_tmp / "out")
    assert db.io.verify(shared_tmp / "out").ok


@pytest.mark.parametrize(
    "source",
    [
        lambda x: 2 * np.pi**2 * np.sin(np.pi * x[0]) * np.sin(np.pi * x[1]),
        lambda x: 2 * np.pi**2 * ufl.sin(np.pi * x[0]) * ufl.sin(np.pi * x[1]),
        lambda x: np.full(x.shape[1], 2 * np.pi**2) * np.prod(np.sin(np.pi * x[:2]), axis=0),
    ],
)
def test_a_function_is_taken_as_its_formula(source):
    problem = db.HeatProblem(square(), conductivity=1, source=source, boundaries={"*": db.Temperature(0)})
    bound = db.certify(problem, db.MeanTemperature(), degree=3)
    assert holds(bound, 4 / np.pi**2) and bound.width < 1e-4 and not bound.assumptions


def test_a_weighted_mean_with_a_law():
    sides = {1: db.Temperature(0), 2: db.Temperature(1)}
    problem = db.HeatProblem(box(), conductivity=db.laws.Polynomial([1, 2]), boundaries=sides)
    bound = db.certify(problem, db.Goal(db.MeanTemperature(weight="100*sqrt(1 + 8*x)"), atol=1e-5))
    # T = (√(1 + 8x) − 1)/2.
    assert holds(bound, (5 / (13 / 6) - 1) / 2) and bound.converged


def test_the_tutorial_s_poisson_problem():
    domain = square(8)
    given = dolfinx.fem.Function(dolfinx.fem.functionspace(domain, ("Lagrange", 2)), name="uD")
    given.interpolate(lambda x: 1 + x[0] ** 2 + 2 * x[1] ** 2)
    source = dolfinx.fem.Constant(domain, -6.0)
    problem = db.HeatProblem(domain, conductivity=1, source=source, boundaries={"*": db.Temperature(given)})
    bound = db.certify(problem, db.MeanTemperature(), temperature=given)
    assert holds(bound, 2, 1e-13) and bound.width < 1e-8 and '"uD" as it is: that interpolant' in bound.assumptions[0]


def test_the_tutorial_s_robin_problem():
    mesh = square(10)
    x, n = ufl.SpatialCoordinate(mesh), ufl.FacetNormal(mesh)

    def exact(x):
        return 1 + x[0] ** 2 + 2 * x[1] ** 2

    kappa, r = dolfinx.fem.Constant(mesh, 1.0), dolfinx.fem.Constant(mesh, 1000.0)
    sides = {
        lambda x: np.isclose(x[0], 0) | np.isclose(x[0], 1): db.Temperature(exact),
        lambda x: np.isclose(x[1], 0): db.Convection(r, exact(x)),
        lambda x: np.isclose(x[1], 1): db.HeatFlux(ufl.dot(n, ufl.grad(exact(x)))),
    }
    problem = db.HeatProblem(mesh, conductivity=kappa, source=-ufl.div(ufl.grad(exact(x))), boundaries=sides)
    bound = db.certify(problem, db.MeanTemperature())
    assert holds(bound, 2) and bound.width < 1e-8


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"boundaries": {lambda x: x[0] > 2: db.Temperature(0)}}, "selects no outer facet"),
        ({"boundaries": {lambda x: x[0]: db.Temperature(0)}}, "one truth value"),
        ({"boundaries": {left: db.Temperature(0), lambda x: x[1] < 0.6: db.HeatFlux(1)}}, "overlap"),
        ({"source": {lambda x: x[0] < 0.6: 1, lambda x: x[1] < 0.6: 2}}, "overlap"),
        ({"source": lambda x: np.random.default_rng().random(x.shape[1])}, "cannot be traced"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(db.InputError, match=message):
        db.HeatProblem(square(), conductivity=1, **arguments)


def test_a_temperature_on_inner_facets():
    msh = square()
    msh.topology.create_connectivity(1, 2)
    facets = dolfinx.mesh.locate_entities(msh, 1, lambda x: np.isclose(x[0], 0.25))
    tags = dolfinx.mesh.meshtags(msh, 1, facets, np.full(len(facets), 7, dtype=np.int32))
    ends = db.Selection("x == 0 or x == 1")
    problem = db.HeatProblem(
        msh, None, tags, conductivity=3, boundaries={7: db.Temperature(1), ends: db.Temperature(0)}
    )
    bound = db.certify(problem, db.HeatFlow(7))
    assert holds(bound, 12 + 4) and bound.width < 1e-9


CASE = """
mesh = "bar.msh"
length_unit = "mm"
[materials."*"]
conductivity = 2
[materials.far]
where = "x >= 2"
conductivity = [4, 1]
[materials.heater]
where = "x <= 1"
power = 3
[boundaries.cold]
where = "x == 4"
temperature = 0
[boundaries.top]
of = ["far"]
where = "y == 1"
[boundaries."*"]
heat_flux = 0
[outputs.top]
quantity = "mean_temperature"
on = "top"
[outputs.peak]
quantity = "max_temperature"
on = "heater"
"""


def test_a_case_file_selects(shared_tmp):
    mesh = grid_msh([range(5), [0, 0.5, 1]], lambda x, y: "bar", lambda x, y: None)
    on_root(COMM, lambda: ((shared_tmp / "bar.msh").write_text(mesh), (shared_tmp / "case.toml").write_text(CASE)))
    case = read_case(shared_tmp / "case.toml")
    top, peak = db.certify(case.problem, list(case.goals.values()))
    assert holds(top, 0.75) and holds(peak, 1.5 + 1.5 + 0.75) and peak.width < 1e-6
    rows = {row[0]: row[1:] for row in selected_rows(case)}
    assert rows['[materials."*"]'] == ("4 cells", "area 1", "[1, 2] × [0, 1]")
    assert rows["[boundaries.top]"] == ("2 facets", "length 2", "[2, 4] × [1, 1]")
    assert rows['[boundaries."*"]'][1] == "length 7"


#: By file: the rest of a case file with one output, and two ends between which its value is known to lie.
OWNERS = {
    "calculix_beam.inp": (
        """materials = { Eall.conductivity = 50, LAST.source = 780 }
        boundaries.CN7.temperature = 100
        outputs.t.quantity = "max_temperature"
        """,
        (217, 217),
    ),
    "pyvale_plate.e": (
        """materials."*" = { conductivity = 45, source = 1e4 }
        boundaries = { left.temperature = 20, right.temperature = 520 }
        outputs.t = { quantity = "point_temperature", at = [1, 0.5] }
        """,
        (3430 / 9, 3430 / 9),
    ),
    # Between true circles the flow is 20π/ln 100, and the polygons are a few thousandths off.
    "elmer_pipe.msh": (
        """materials.all.conductivity = 1
        boundaries.hot = { groups = [9, 10, 11, 12], temperature = 10 }
        boundaries.cold = { groups = [1, 2, 3, 4], temperature = 0 }
        outputs.t = { quantity = "heat_flow", on = "hot" }
        """,
        (13.62, 13.66),
    ),
    # The mesh is a prism with a volume of 1.2246e-4, but for the wrinkles of its side.
    "sfepy_cylinder.mesh": (
        """materials."*".conductivity = 1
        boundaries.hot = { where = "x == 0", temperature = 2 }
        boundaries.cold = { where = "x == 0.1", temperature = -2 }
        outputs.t = { quantity = "heat_flow", on = "hot" }
        """,
        (0.99 * 400 * 1.2246e-4, 400 * 1.2246e-4),
    ),
    "rbnics_block/thermal_block.xml": (
        """materials = { 1.conductivity = 1, 2.conductivity = 1 }
        boundaries = { 1.heat_flux = 1, 3.temperature = 0 }
        outputs.t = { quantity = "mean_temperature", on = 1, kind = "boundary" }
        """,
        (2, 2),
    ),
    "pynastran_cube.bdf": (
        """materials."*".conductivity = 3
        boundaries = { hot = { where = "z == 0", temperature = 1 }, cold = { where = "z == 1", temperature = 0 } }
        outputs.t = { quantity = "heat_flow", on = "hot" }
        """,
        (3, 3),
    ),
    "feenox_parallelepiped.msh": (
        """materials.bulk.conductivity = 1
        level = { at = [0, 0, 0], temperature = 40 }
        outputs.t = { quantity = "mean_temperature" }
        [boundaries]
        left.heat_flux = 2
        right.heat_flux = -2
        front.heat_flux = 3
        back.heat_flux = -3
        bottom.heat_flux = 4
        top.heat_flux = -4
        """,
        (20, 20),
    ),
    "feelpp_fin.msh": (
        """materials = { "*".conductivity = 0.1, Post.conductivity = 1 }
        boundaries = { Gamma_root.heat_flux = 1, Gamma_ext.convection = { h = 0.01, ambient = 0 } }
        outputs.t = { quantity = "mean_temperature", on = "Gamma_root" }
        """,
        (5.75027, 5.75060),
    ),
    "feenox_pellet.msh": (
        """length_unit = "mm"
        temperature_unit = "K"
        boundaries = { external.temperature = 693.15, gap.convection = { h = 100, ambient = 673.15 } }
        outputs.t = { quantity = "point_temperature", at = [0, 0, 0] }
        [materials.uo2]
        source = "3e4 / (pi * 0.004^2)"
        conductivity.formula = "100/(7.5408 + 0.017692*T + 3.614e-6*T^2) + 6400*exp(-16350/T)/(T/1000)^2.5"
        conductivity.range = [600, 2300]
        """,
        (1102.1 + 273.15, 1103.3 + 273.15),
    ),
}


@pytest.mark.serial
@pytest.mark.parametrize("name", OWNERS)
def test_other_peoples_models(name, tmp_path):
    if not MODELS.is_dir():
        pytest.skip("the third-party models are not beside this checkout")
    text, (least, most) = OWNERS[name]
    (tmp_path / "case.toml").write_text(f'mesh = "{(MODELS / name).as_posix()}"\n{text}')
    case = read_case(tmp_path / "case.toml")
    bound = db.certify(case.problem, case.goals["t"])
    assert bound.lower <= most and least <= bound.upper and bound.width < 0.01 * most
