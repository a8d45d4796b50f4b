"""Bad input is refused on every rank, with its cause."""

import dolfinx
import numpy as np
import pytest
import ufl
from bodies import COMM, box, grid, tag_facets

import dolfinx_bounds as db
from dolfinx_bounds.laws import Polynomial

HELD = {3: db.Temperature(1), 4: db.Temperature(0)}


def test_bad_data():
    body = box("triangle", 4)
    x, y = ufl.SpatialCoordinate(body.mesh)
    foreign = dolfinx.fem.Function(dolfinx.fem.functionspace(box().mesh, ("Lagrange", 1)))
    for change, cause in [
        ({"conductivity": {1: 1}}, "material 2 has no conductivity"),
        ({"conductivity": {1: 1, 2: 1, 5: 1}}, "matches no cell group"),
        ({"conductivity": 0}, "not positive definite"),
        ({"conductivity": np.nan}, "not finite"),
        ({"conductivity": np.inf}, "not finite"),
        ({"conductivity": 0.9 - x * y}, r"not positive definite at \(0.9"),
        ({"conductivity": y}, "cannot be proved"),
        ({"conductivity": 1 - 2 * ufl.exp(-((x - 0.4321) ** 2) * 1e14)}, "cannot be proved"),
        ({"conductivity": [[1, 2], [2, 1]]}, "not positive definite"),
        ({"conductivity": [[1, 0.5], [0, 1]]}, "not symmetric"),
        ({"conductivity": np.eye(3)}, "2×2"),
        ({"conductivity": "1 + x"}, "must be a number"),
        ({"conductivity": foreign}, "another mesh"),
        ({"conductivity": Polynomial([0.5, -1])}, "positive"),
        ({"source": ufl.sqrt(x - 0.5)}, "source.*not finite"),
        ({"source": ufl.CellDiameter(body.mesh)}, "cannot be bounded"),
        ({"boundaries": {9: db.Temperature(0)}}, "matches no facet group"),
        ({"boundaries": {3: 20.0}}, "must be a Temperature"),
        ({"boundaries": {3: db.Temperature(np.nan)}}, "not finite"),
        ({"boundaries": {3: db.Convection(x - 0.2, 0)}}, "negative"),
        ({"boundaries": {3: db.Radiation(1.2, 300)}}, r"outside \(0, 1\]"),
        ({"boundaries": {3: db.Radiation(0, 300)}}, r"outside \(0, 1\]"),
        ({"boundaries": {3: db.Radiation(0.5, -1)}}, "below absolute zero"),
        ({"boundaries": {3: db.Temperature(-300)}, "temperature_unit": "C"}, "below absolute zero"),
        ({"boundaries": {3: db.Temperature(x), 2: db.Temperature(0)}}, "touch"),
        ({"boundaries": {3: db.Temperature(0), "3": db.HeatFlux(1)}}, "under two conditions"),
        ({"boundaries": {1: db.Temperature(0)}, "axisymmetric": True}, "on the axis"),
        ({"temperature_unit": "F"}, "temperature_unit"),
    ]:
        with pytest.raises(db.InputError, match=cause):
            db.HeatProblem(body, **{"conductivity": 1, "boundaries": HELD} | change)


def test_bad_requests():
    problem = db.HeatProblem(box(), conductivity=1, boundaries=HELD | {1: db.HeatFlux(1)})
    for quantity, options, cause in [
        (db.Conductance(3, 3), {}, "two separate"),
        (db.Conductance(1, 3), {}, "needs a Temperature or Convection"),
        (db.HeatFlow("top"), {}, "matches no facet group"),
        (db.MeanTemperature(1), {}, "both a boundary and a material"),
        (db.PointTemperature((0.5, 0.5, 0.5)), {}, "2 coordinates"),
        (db.EffectiveConductivity("z"), {}, "direction"),
        ("heat_flow", {}, "not a quantity"),
        (db.HeatFlow(3), {"degree": 5}, "from 1 to 4"),
        (db.HeatFlow(3), {"rtol": 0}, "positive"),
        (db.HeatFlow(3), {"max_cells": 0}, "max_cells"),
    ]:
        with pytest.raises(db.InputError, match=cause):
            db.certify(problem, quantity, **options)
    with pytest.raises(db.InputError, match="linear problems only"):
        db.certify(db.HeatProblem(box(), conductivity=Polynomial([1, 1]), boundaries=HELD), db.Conductance(3, 4))
    with pytest.raises(db.InputError, match="cannot be combined"):
        db.Convection(1, 0) + db.Temperature(1)
    with pytest.raises(db.SolverError, match="no_such"):
        db.certify(problem, db.HeatFlow(3), petsc_options={"pc_type": "no_such"})


def test_a_piece_that_nothing_fixes():
    msh = grid("triangle", [[0, 1, 2, 3], [0, 1]], keep=lambda x: abs(x[0] - 1.5) > 0.1)
    tags = tag_facets(msh, lambda x: (x[0] < 1) * (3 * (x[1] == 0) + 4 * (x[1] == 1)))
    with pytest.raises(db.InputError, match=r"Nothing fixes.*\(2\."):
        db.certify(db.HeatProblem(msh, None, tags, conductivity=1, boundaries=HELD), db.Conductance(3, 4))


@pytest.mark.parametrize("condition", [db.Convection(1, 0), db.HeatFlux(1)])
def test_interior_facets_take_no_condition_but_a_temperature(condition):
    msh = box().mesh
    facets = dolfinx.mesh.locate_entities(msh, 1, lambda x: np.isclose(x[0], 0.5))
    with pytest.raises(db.InputError, match="interior facets"):
        db.HeatProblem(
            msh,
            None,
            dolfinx.mesh.meshtags(msh, 1, facets, 3),
            conductivity=1,
            boundaries={3: condition},
        )


@pytest.mark.parametrize(
    "cell, order, old, new, cause",
    [
        ("triangle", 1, (0.5, 0.5, 0), (1.0, 0.5, 0), "degenerate"),
        ("triangle", 1, (0.5, 0.5, 0), (1.2, 0.3, 0), "tangled"),
        ("tetrahedron", 1, (0.5, 0.5, 0.5), (1.2, 0.4, 0.3), "tangled"),
        ("quadrilateral", 1, (0.5, 0.5, 0), (0.9, 0.9, 0), "tangled"),
        ("hexahedron", 1, (0.5, 0.5, 0.5), (0.95, 0.95, 0.95), "tangled"),
        ("triangle", 2, (0.25, 0.25, 0), (0.49, 0.01, 0), "tangled"),
    ],
)
def test_bad_cells(cell, order, old, new, cause):
    body = box(cell, 2, order=order)
    x = body.mesh.geometry.x
    x[np.isclose(x, old).all(axis=1)] = new
    with pytest.raises(db.InputError, match=cause):
        db.HeatProblem(body, conductivity=1)


def test_bad_meshes(monkeypatch):
    for body, options, cause in [
        (box(low=(-0.1, 0, 0)), {"axisymmetric": True}, "radius is negative"),
        (box("tetrahedron", 1), {"axisymmetric": True}, "2D mesh"),
        (dolfinx.mesh.create_unit_interval(COMM, 6), {}, "interval cells"),
        (dolfinx.mesh.create_unit_square(COMM, 2, 2, dtype=np.float32), {}, "single precision"),
        ("wall.msh", {}, "must be a DOLFINx mesh"),
    ]:
        with pytest.raises(db.InputError, match=cause):
            db.HeatProblem(body, conductivity=1, **options)
    body = box()
    for scalar in (np.complex128, np.float32):
        monkeypatch.setattr(dolfinx, "default_scalar_type", scalar)
        with pytest.raises(db.InputError, match=f"{scalar.__name__}.*real double"):
            db.HeatProblem(body, conductivity=1)
