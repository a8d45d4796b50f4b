"""Contacts, a law for each material, powers and levels, against closed forms and manufactured solutions."""

import dolfinx
import numpy as np
import pytest
import scipy.optimize
import ufl
from bodies import COMM, DIMENSION, box, faces, grid, holds, tag_cells, tag_facets
from parts import meshed

import dolfinx_bounds as db
from dolfinx_bounds.cases.case import read_case
from dolfinx_bounds.examples import write_example
from dolfinx_bounds.trusted.parallel import on_root

ENDS = {3: db.Temperature(100), 4: db.Temperature(0)}
LAWS = (
    db.laws.Polynomial([1, 0.02], range=(0, 100)),
    db.laws.Formula("8/(1 + T/150)", range=(0, 100)),
    db.laws.Polynomial([3, -0.01, 1e-4]),
)


def stack(cell, count, axis, start=0.0):
    """Layers of unit thickness along an axis, with the tag 3 before the first and 4 behind the last."""
    lines = [[0.0, 1.0]] * DIMENSION[cell]
    lines[axis] = start + np.linspace(0, count, 2 * count + 1)
    msh = grid(cell, lines)
    ends = tag_facets(msh, lambda x: 3 * np.isclose(x[axis], start) + 4 * np.isclose(x[axis], start + count))
    return db.NamedMesh(msh, tag_cells(msh, lambda x: 1 + np.floor(x[axis] - start)), ends)


def in_series(laws, lengths, resistances):
    """Return the heat flow from 100 to 0 through layers with ∫k dT = flow·length, and contacts between them."""

    def left(flow):
        t = 100.0
        for law, length, resistance in zip(laws, lengths, [*resistances, 0], strict=True):
            law = law.around(0, 100)
            t = law.inverse(law.transform(t) - flow * length) - flow * resistance
        return t

    return scipy.optimize.brentq(left, 0, 1e4, xtol=1e-14)


@pytest.mark.parametrize("cell", DIMENSION)
def test_a_slab_with_a_contact(cell):
    problem = db.HeatProblem(
        box(cell, 2, seed=1), conductivity={1: 2, 2: 5}, boundaries=ENDS, contacts={(1, 2): db.Contact(0.15)}
    )
    # The resistances are 0.25, 0.15 and 0.1.
    point = (0.3, 0.25, 0.6)[: DIMENSION[cell]]
    answers = {
        db.HeatFlow(3): 200,
        db.HeatFlow((1, 2)): 200,
        db.HeatFlow((2, 1)): -200,
        db.Conductance(3, 4): 2,
        db.MeanTemperature(2, "material"): 10,
        db.MinTemperature(1, "material"): 50,
        db.MaxTemperature(2, "material"): 20,
        db.PointTemperature(point): 75,
        db.ThermalEnergy(): 1e4,
    }
    for bound, value in zip(db.certify(problem, list(answers)), answers.values(), strict=True):
        assert holds(bound, value) and bound.width < (
            0.5 if bound.quantity.name == "point_temperature" else 1e-6 * abs(value)
        )


@pytest.mark.parametrize(("count", "resistance"), [(2, 0.0), (3, 0.3)])
@pytest.mark.parametrize("shape", ["slab", "sleeve"])
def test_stacks_of_laws(shape, count, resistance):
    sleeve = shape == "sleeve"
    radii = 1.0 + np.arange(count + 1)
    lengths = np.diff(np.log(radii)) / (2 * np.pi) if sleeve else np.ones(count)
    resistances = resistance / (2 * np.pi * radii[1:-1] if sleeve else np.ones(count - 1))
    problem = db.HeatProblem(
        stack("triangle", count, 0, start=1.0),
        conductivity=dict(enumerate(LAWS[:count], 1)),
        boundaries=ENDS,
        contacts={(i, i + 1): db.Contact(resistance) for i in range(1, count)},
        axisymmetric=sleeve,
    )
    for bound in db.certify(problem, [db.Goal(db.HeatFlow(on), rtol=1e-6) for on in (3, (1, 2))]):
        assert holds(bound, in_series(LAWS[:count], lengths, resistances), 1e-11) and bound.converged


def test_spherical_shells_with_a_contact():
    msh = grid("triangle", [np.linspace(1, 3, 5), np.linspace(0, 1, 25)], order=4)
    cells = tag_cells(msh, lambda x: 1 + (x[0] > 2))
    ends = tag_facets(msh, lambda x: 3 * np.isclose(x[0], 1) + 4 * np.isclose(x[0], 3))
    radius, angle = msh.geometry.x[:, 0].copy(), np.pi * msh.geometry.x[:, 1]
    msh.geometry.x[:, :2] = np.column_stack([(radius * np.sin(angle)).round(15), -radius * np.cos(angle)])
    contacts = {(1, 2): db.Contact(conductance=4)}
    problem = db.HeatProblem(
        msh, cells, ends, conductivity={1: 2, 2: 5}, boundaries=ENDS, contacts=contacts, axisymmetric=True
    )
    bound = db.certify(problem, db.Goal(db.Conductance(3, 4), rtol=1e-6))
    # Arcs of degree 4 are within about 1e-9 of the circles.
    assert holds(bound, 4 * np.pi / (1 / 4 + 1 / 16 + 1 / 30), 1e-6) and bound.converged


class TwoLayers:
    """A temperature that is quadratic in y on each side of y = ½, and meets a contact's conditions there."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.cell = ("triangle", "quadrilateral")[seed % 2]
        self.rates = rng.uniform(-0.015, 0.015, 2) * (rng.random(2) < 0.8)
        self.scales = 10 ** rng.uniform(-0.3, 0.3, 2)
        self.resistance = rng.choice([0, 10 ** rng.uniform(-3, -0.7)], p=[0.3, 0.7])
        self.terms = rng.uniform(-15, 15, 4)
        self.h = 10 ** rng.uniform(0, 2)

    def k(self, side, t):
        return self.scales[side] * (1 + self.rates[side] * (t - 50))

    def crossing(self, x):
        """Return the temperature below the contact, and the flux through it. Neither has a slope at the sides."""
        wave = x * x * (3 - 2 * x)
        below = 50 + self.terms[0] * wave
        return below, -self.k(0, below) * (self.terms[1] + self.terms[2] * wave)

    def temperature(self, side, x, y):
        below, flux = self.crossing(x)
        start = below - side * self.resistance * flux
        return start - flux / self.k(side, start) * (y - 0.5) + self.terms[3] * (y - 0.5) ** 2

    def problem(self, n):
        body = box(self.cell, n, seed=n)
        x = ufl.SpatialCoordinate(body.mesh)
        t = [self.temperature(side, x[0], x[1]) for side in (0, 1)]
        inflow = [self.k(side, t[side]) * ufl.grad(t[side]) for side in (0, 1)]
        laws = [
            db.laws.Polynomial([self.k(side, 0), self.scales[side] * self.rates[side]], range=(0, 100))
            if self.rates[side]
            else self.scales[side]
            for side in (0, 1)
        ]
        return db.HeatProblem(
            body,
            conductivity=dict(enumerate(laws, 1)),
            source={side + 1: -ufl.div(inflow[side]) for side in (0, 1)},
            boundaries={3: db.Temperature(t[0]), 4: db.Convection(self.h, t[1] + inflow[1][1] / self.h)},
            contacts={(1, 2): db.Contact(self.resistance)},
        )

    def answers(self):
        nodes, weights = (np.polynomial.legendre.leggauss(30) + np.array([[1], [0]])) / 2
        return {
            db.HeatFlow((1, 2)): self.crossing(nodes)[1] @ weights,
            db.MeanTemperature(4): self.temperature(1, nodes, 1.0) @ weights,
            db.PointTemperature((0.3, 0.6)): self.temperature(1, 0.3, 0.6),
        }


@pytest.mark.many
@pytest.mark.parametrize("seed", range(6))
def test_manufactured_solutions(seed):
    layers = TwoLayers(seed)
    answers = layers.answers()
    fine = db.certify(layers.problem(6), list(answers), degree=3)
    hasty = db.certify(layers.problem(4), list(answers), petsc_options={"snes_max_it": 1})
    for bounds in (fine, hasty):
        assert all(holds(bound, value, 1e-12) for bound, value in zip(bounds, answers.values(), strict=True))
    assert fine[0].width < 0.01 and fine[1].width < 0.01


def test_a_contact_that_ends_inside_the_body():
    body = box("triangle", 4)
    msh = body.mesh
    facets = np.arange(msh.topology.index_map(1).size_local, dtype=np.int32)
    x = dolfinx.mesh.compute_midpoints(msh, 1, facets).T
    tags = faces(x, dim=2) + 9 * (np.isclose(x[1], 0.5) & (x[0] < 0.5))
    marked = dolfinx.mesh.meshtags(msh, 1, facets[tags > 0], tags[tags > 0].astype(np.int32))

    def conductance(resistance):
        problem = db.HeatProblem(
            msh, None, marked, conductivity=1, boundaries=ENDS, contacts={9: db.Contact(resistance)}
        )
        return db.certify(problem, db.Goal(db.Conductance(3, 4), rtol=1e-3))

    # An insulating wall along x = ½ would only lower the conductance, to that of two strips side by side.
    assert holds(conductance(0), 1) and 0.5 + 0.5 / 2 < conductance(1).lower
    assert conductance(1e9).upper < conductance(1).lower


def test_powers_and_a_diagonal():
    problem = db.HeatProblem(
        box("tetrahedron", 2, high=(2, 1, 3)),
        conductivity=[7, 2, 9],
        source={1: db.Power(12)},
        boundaries={3: db.Power(6), 4: db.Temperature(0)},
    )
    flow, mean = db.certify(problem, [db.HeatFlow(4), db.MeanTemperature(3)])
    # The flux rises from 1 to 3 over the first half, and stays so over the second.
    assert holds(flow, -18) and holds(mean, (2 * 0.5 + 3 * 0.5) / 2) and mean.width < 1e-9


def test_natural_convection():
    sides = {3: db.HeatFlux(64), 4: db.Convection(2, 300, exponent=0.25)}
    problem = db.HeatProblem(box("triangle", 2), conductivity=8, boundaries=sides)
    bound = db.certify(problem, db.Goal(db.MeanTemperature(3), atol=1e-6))
    assert holds(bound, 300 + 16 + 8, 1e-12) and bound.converged


@pytest.mark.parametrize(
    "level", [db.Level(db.PointTemperature((0, 0, 0)), 40), db.Level(db.MeanTemperature(2, "boundary"), 34.5)]
)
def test_a_level(level):
    sides = {face: db.HeatFlux(flux) for face, flux in enumerate([2, -2, 3, -3, 4, -4], 1)}
    problem = db.HeatProblem(box("tetrahedron", 2), conductivity=1, boundaries=sides, level=level)
    point, mean = db.certify(problem, [db.PointTemperature((0.5, 0.25, 1)), db.MeanTemperature(1, "material")])
    assert holds(point, 40 - 1 - 0.75 - 4) and point.width < 1e-3
    assert holds(mean, 40 - 1 - 0.75 - 2) and mean.width < 1e-3
    highest = db.certify(problem, db.MaxTemperature())
    assert 39.9 < highest.lower <= 40 <= highest.upper


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"contacts": {(1, 2): db.Contact(-1)}}, "must be positive"),
        ({"contacts": {(1, 1): db.Contact(1)}}, "same cells on both sides"),
        ({"contacts": {3: db.Contact(1)}}, "on the surface of the body"),
        ({"contacts": {(1, 2): db.Contact(1), (2, 1): db.Contact(2)}}, "overlap"),
        ({"level": db.Level(db.MeanTemperature(3), 0)}, "a boundary fixes this one"),
        ({"source": db.Power(float("nan"))}, "finite number of watts"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(db.InputError, match=message):
        db.HeatProblem(box("triangle", 2), conductivity=1, boundaries=ENDS, **arguments)


def test_a_jump_of_k_gives_the_wide_interval_and_the_remedy():
    laws = (db.laws.Steps([1, 2], [70]), db.laws.Polynomial([2]))
    problem = db.HeatProblem(stack("triangle", 2, 0), conductivity={1: laws[0], 2: 2}, boundaries=ENDS)
    bound = db.certify(problem, db.HeatFlow(3))
    assert holds(bound, in_series(laws, [1, 1], [0])) and bound.width < np.inf
    assert "table with a ramp" in bound.assumptions[0]


def test_a_polynomial_is_followed_as_far_as_refinement_shows():
    body = box("triangle", 2)
    x = ufl.SpatialCoordinate(body.mesh)
    spot = 2e6 * ufl.exp(-((x[0] - 0.3) ** 2 + (x[1] - 0.3) ** 2) / 1e-4)
    laws = {1: db.laws.Polynomial([1, 0.001]), 2: 1}
    problem = db.HeatProblem(body, conductivity=laws, source=spot, boundaries={3: db.Temperature(300)})
    bound = db.certify(problem, db.Goal(db.HeatFlow(3), rtol=0.1))
    assert holds(bound, -200 * np.pi) and bound.converged


def test_an_assembly_is_stored(shared_tmp):
    problem = db.HeatProblem(
        stack("triangle", 3, 0),
        conductivity={1: LAWS[0], 2: LAWS[2], 3: 4},
        boundaries=ENDS,
        contacts={(1, 2): db.Contact(0.1), "tie": db.Contact(0, between=([2], [3]))},
    )
    wanted = {"across": db.HeatFlow((1, 2)), "tied": db.HeatFlow("tie"), "hot": db.MaxTemperature(3, "material")}
    bounds = dict(zip(wanted, db.certify(problem, list(wanted.values()), degree=3), strict=True))
    sides = {3: db.HeatFlux(1), 4: db.HeatFlux(-1)}
    level = db.Level(db.MeanTemperature(4), 5)
    free = db.HeatProblem(box(), conductivity=1, boundaries=sides, level=level, contacts={(1, 2): db.Contact(2)})
    bounds["level"] = db.certify(free, db.MeanTemperature(3))
    assert holds(bounds["level"], 8)
    db.io.save(bounds, shared_tmp / "out")
    found = db.io.verify(shared_tmp / "out")
    assert found.ok
    for words in ("contact from 1 to 2", "no resistance", "k(T): ", "the mean temperature of 4 is 5 K"):
        assert words in str(found)


def test_two_plates_on_a_default_mesh(shared_tmp):
    def make(occ):
        shapes = [occ.addBox(0, 0, 0, 1, 1, 0.3), occ.addBox(0, 0, 0.3, 1, 1, 0.2)]
        return shapes, lambda low, high: "hot" if high[2] < 1e-5 else "cold" if low[2] > 0.5 - 1e-5 else None

    problem = db.HeatProblem(
        meshed(shared_tmp, make, MeshSizeMax=0.4),
        conductivity={1: LAWS[0], 2: LAWS[1]},
        boundaries={"hot": db.Temperature(100), "cold": db.Temperature(0)},
        contacts={(1, 2): db.Contact(0.05)},
    )
    bound = db.certify(problem, db.HeatFlow("hot"), degree=3)
    assert holds(bound, in_series(LAWS[:2], [0.3, 0.2], [0.05])) and bound.width < 0.01 * bound.lower


@pytest.mark.many
@pytest.mark.parametrize(
    ("name", "answers"),
    [
        ("package", {"hot_spot": (67.5008, 1e-4), "junction": (69.4437, 2e-4)}),
        ("support", {"heat_leak": (0.72511195, 1e-8)}),
    ],
)
def test_the_examples(name, answers, shared_tmp):
    case = read_case(on_root(COMM, lambda: write_example(name, shared_tmp)))
    bounds = db.certify(case.problem, [case.goals[output] for output in answers])
    for bound, (value, digits) in zip(bounds, answers.values(), strict=True):
        assert holds(bound, value, digits) and bound.converged
