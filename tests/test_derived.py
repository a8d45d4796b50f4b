"""Formulas in other outputs, and the quantities of ISO 10211."""

import json

import numpy as np
import pytest
from bodies import COMM, box, holds

import dolfinx_bounds as db
from dolfinx_bounds.cases.case import read_case
from dolfinx_bounds.examples import write_example
from dolfinx_bounds.trusted.parallel import on_root

#: The mean and the highest temperature of a unit square with a unit source, held at 0: Saint-Venant's series.
MEAN, PEAK = 0.035144253738, 0.073671353281


def heated():
    return db.HeatProblem(box(n=2), conductivity=1, source=1, boundaries={"*": db.Temperature(0)})


def test_a_tolerance_drives_the_outputs(shared_tmp):
    ratio = db.Derived("peak / mean", {"peak": db.MaxTemperature(), "mean": db.MeanTemperature()})
    excess = db.Derived("100 * (ratio - 1)", {"ratio": ratio}, "%")
    goals = {"mean": db.MeanTemperature(), "excess": db.Goal(excess, atol=0.5), "limit": db.Goal(ratio, at_most=2.1)}
    bounds = dict(zip(goals, db.certify(heated(), list(goals.values())), strict=True))
    assert holds(bounds["excess"], 100 * (PEAK / MEAN - 1)) and bounds["excess"].width <= 0.5
    assert bounds["limit"].verdict == "proved" and bounds["limit"].parts["mean"] is bounds["mean"]
    assert bounds["excess"].unit == "%" and bounds["excess"].temperature is None

    db.io.save(bounds, shared_tmp / "out")
    found = db.io.verify(shared_tmp / "out")
    assert found.ok and 'the formula "peak / mean"' in str(found)

    def forge():
        path = shared_tmp / "out" / "certificate.json"
        content = json.loads(path.read_text())
        content["outputs"]["excess"]["arguments"]["formula"] = "101 * (ratio - 1)"
        path.write_text(json.dumps(content))

    on_root(COMM, forge)
    assert "narrower" in db.io.verify(shared_tmp / "out").reasons[0]


def test_a_pole_leaves_both_sides_open():
    flows = {"a": db.MeanTemperature(1, "material"), "b": db.MeanTemperature(2, "material")}
    bound = db.certify(heated(), db.Derived("1 / (a - b)", flows))
    assert (bound.lower, bound.upper) == (-np.inf, np.inf) and "not bounded" in bound.assumptions[0]


@pytest.mark.parametrize("cell", ["quadrilateral", "tetrahedron"])
def test_a_plain_wall_has_no_bridge(cell):
    sides = {3: db.Convection(resistance=0.13, ambient=20), 4: db.Convection(resistance=0.04, ambient=-5)}
    problem = db.HeatProblem(
        box(cell, 2, seed=2), conductivity={1: 2, 2: 0.5}, boundaries=sides, contacts={(1, 2): db.Contact(0.08)}
    )
    if cell == "quadrilateral":
        bridge = db.LinearTransmittance(3, 4, [db.Flanking(at=(0, 0.3), length=0.6), {"u": 1 / 1.5, "length": 0.4}])
    else:
        bridge = db.PointTransmittance(3, 4, [db.Flanking(at=(0, 0.7, 0.2), area=1), db.Flanking(psi=0.5, length=2)])
    wanted = [bridge, db.TemperatureFactor(3, 4), db.TemperatureFactor(3, 4, resistance=0.63)]
    values = [0 if cell == "quadrilateral" else -1, 1 - 0.13 / 1.5, 1 - 0.63 / 2]
    for bound, value in zip(db.certify(problem, wanted), values, strict=True):
        assert holds(bound, value, 1e-15) and bound.width < 1e-8


OUTPUTS = """
[outputs.psi]
quantity = "linear_transmittance"
between = ["inside", "outside"]
flanking = [{ at = [500, 20], length = 500 }]
atol = 1e-5

[outputs.f]
quantity = "temperature_factor"
between = ["inside", "outside"]
atol = 1e-3

[outputs.share]
quantity = "derived"
formula = "20 * psi / heat_flow"
"""


def test_iso_10211_case_2(shared_tmp):
    def write():
        path = write_example("iso10211-2", shared_tmp)
        path.write_text(path.read_text() + OUTPUTS)
        return path

    case = read_case(on_root(COMM, write))
    _, psi, factor, share = bounds = db.certify(case.problem, list(case.goals.values()))
    assert holds(psi, 0.152933, 1e-6) and holds(factor, 16.76717 / 20, 1e-6) and holds(share, 0.322254, 3e-6)
    assert all(bound.converged for bound in bounds)
    db.io.save(bounds, shared_tmp / "out")
    assert db.io.verify(shared_tmp / "out").ok


@pytest.mark.serial
@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: db.Derived("2 * b", {"a": db.ThermalEnergy()}), "unknown name"),
        (lambda: db.Derived("2", {}), "uses no output"),
        (lambda: db.LinearTransmittance(1, 2, [{"u": 1, "area": 1}]), "and a length"),
        (lambda: db.Flanking(u=1, psi=1, length=1), "one of u, at and psi"),
        (lambda: db.TemperatureFactor(1, 2, 0), "must be positive"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(db.InputError, match=message):
        make()


def test_a_formula_that_is_not_defined_leaves_both_sides_open():
    bound = db.certify(heated(), db.Derived("(-t)^t", {"t": db.MeanTemperature()}))
    assert (bound.lower, bound.upper) == (-np.inf, np.inf)
