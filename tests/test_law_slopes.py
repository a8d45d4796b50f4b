"""The derivatives of a law, against closed forms, ball arithmetic and the fundamental theorem of calculus."""

import numpy as np
import pytest
from dolfinx import mesh
from flint import arb, arb_series, ctx
from mpi4py import MPI

import dolfinx_bounds as db
from dolfinx_bounds.laws import Formula, Polynomial, Steps, Table, material
from dolfinx_bounds.trusted.discrete.batches import cell_batches
from dolfinx_bounds.trusted.discrete.integrals import integral
from dolfinx_bounds.trusted.fields.field import constant, coordinate
from dolfinx_bounds.trusted.laws.base import panels_of
from dolfinx_bounds.trusted.problem.heat_problem import medium_of
from dolfinx_bounds.trusted.problem.kirchhoff import Kirchhoff

pytestmark = pytest.mark.serial

SMOOTH = {
    "parabola": lambda: Polynomial([12, -0.02, 3e-5], range=(-300, 900)),
    "cubic": lambda: Polynomial([0, 0, 0, 1e-3], range=(2, 50)),
    "formula": lambda: Formula("0.5*T^1.25 + 3/T", range=(1, 300)),
    "stainless": lambda: material("stainless-304"),
    "copper": lambda: material("copper-rrr100"),
    "copper in C": lambda: material("copper-rrr100").in_unit("C"),
}


def series(law, temperature, terms=3):
    """The Taylor coefficients of a smooth law, as balls."""
    t = arb_series([temperature, 1], prec=terms)
    if isinstance(law, Polynomial):
        k = sum(c * t**j for j, c in enumerate(law.coefficients))
    elif isinstance(law, Formula):
        k = (t.log() * 1.25).exp() / 2 + 3 / t
    else:
        kelvin = t + arb("273.15" if law.unit == "C" else 0)
        x = kelvin.log() / arb(10).log() if law.form == "log10" else kelvin.sqrt()
        p, q = (sum(arb(repr(c)) * x**j for j, c in enumerate(row)) for row in law.coefficients)
        k = (p / q * arb(10).log()).exp()
    return [k[j] for j in range(terms)]


@pytest.fixture(autouse=True)
def precise():
    with ctx.workprec(200):
        yield


@pytest.mark.parametrize("name", SMOOTH)
def test_slopes_hold_the_true_derivatives_and_shrink(name):
    law, rng = SMOOTH[name](), np.random.default_rng(0)
    panels, (lo, hi) = panels_of(law), law.range
    for length in (hi - lo) * np.array([0, 1e-9, 1e-5, 1e-2, 0.5]):
        for a in lo + (hi - lo - length) * rng.random(20) ** 3:
            least, greatest, bend = map(float, panels.slopes(a, a + length))
            for t in (a, a + length * rng.random(), a + length):
                k, slope, half_bend = series(law, t)
                assert least <= slope <= greatest and 2 * abs(half_bend) <= bend
                assert abs(float(panels.slope(t)) - slope) <= float(panels.slope_bounds(t, t).rounding)
            assert greatest - least <= 1.01 * bend * length + 1e-8 * float(k)


@pytest.mark.parametrize("name", SMOOTH)
def test_slope_swing_holds_the_continuation(name):
    law = SMOOTH[name]()
    lo, hi = law.range
    for t in lo + (hi - lo) * np.array([0.02, 0.3, 0.9]):
        coefficients = np.array([float(c) for c in series(law, t, 10)])
        radii = (t - lo) * np.array([[1e-6], [1e-3], [0.03]])
        circle = radii * np.exp(2j * np.pi * np.arange(16) / 16)
        changes = sum(j * coefficients[j] * circle ** (j - 1) for j in range(2, 10))
        assert np.all(np.abs(changes) <= panels_of(law).slope_swing(np.array([t]), radii))


def test_knots_jumps_and_lines():
    table = Kirchhoff(Table([0, 10, 20], [1, 21, 16]), 0.0)
    starts, stops = np.array([1, 9, -1, 25, -np.inf, 10]), np.array([9, 11, 1, np.inf, np.inf, 10])
    least, greatest, bend = table.slopes(starts, stops)
    assert least == pytest.approx([2, -0.5, 0, 0, -0.5, 2], abs=1e-13)
    assert greatest == pytest.approx([2, 2, 2, 0, 2, 2], abs=1e-13)
    assert bend.tolist() == [0, np.inf, np.inf, 0, np.inf, np.inf]
    assert table.slope(np.array([0, 10, 20, 21])).tolist() == [0, 2, -0.5, 0]
    assert table.slope(constant(5)).value == 2
    steps = Kirchhoff(Steps([1, 2], [5]), 0.0)
    assert [*map(float, steps.slopes(4, 6))] == [-np.inf, np.inf, np.inf]
    assert [*map(float, steps.slopes(6, np.inf))] == [0, 0, 0]
    none = Kirchhoff(None, 0.0)
    assert not np.any(none.slopes(starts, stops)) and none.slope(3.0) == 0 and none.slope(coordinate(0)).equals(0)


@pytest.mark.parametrize(
    ("law", "a", "b", "jumps", "accuracy"),
    [
        (SMOOTH["parabola"], -200, 800, 0, 1e-9),
        (SMOOTH["cubic"], 1, 60, 0, 1e-2),
        (SMOOTH["stainless"], 5, 290, 0, 1e-7),
        (SMOOTH["formula"], 2, 290, 0, 1e-7),
        (SMOOTH["copper"], 10, 200, 0, 1e-7),
        (lambda: Table([0, 10, 20], [1, 21, 16]), -3, 17, 0, 1e-2),
        (lambda: Steps([1, 2, 7], [5, 8]), 0, 11, 6, 1e-13),
        (lambda: material("carbon-steel"), 100, 1000, -0.06, 1e-2),
    ],
)
def test_the_integral_of_the_slope_is_the_change_of_k(law, a, b, jumps, accuracy):
    law = law()
    msh = mesh.create_unit_square(MPI.COMM_SELF, 6, 1)
    left = mesh.locate_entities_boundary(msh, 1, lambda x: x[0] < 1e-9)
    tags = mesh.meshtags(msh, 1, left, 1)
    medium = medium_of(db.HeatProblem(msh, facet_tags=tags, conductivity=1, boundaries={1: db.Temperature(0)}))
    # T = a + (b − a)x², so that the argument is no straight line.
    x = coordinate(0)
    field = Kirchhoff(law, 0.0).slope(a + (b - a) * x * x) * x * (2.0 * (b - a))
    batches = cell_batches(medium.body, medium.material, [int(medium.material[0])])
    value, error = integral(medium.body, batches, False, {batch.tag: field for batch in batches}, accuracy / 10)
    size = max(law(a), law(b))
    assert abs(value - (law(b) - law(a) - jumps)) <= error + 1e-13 * size
    assert error <= accuracy * size
