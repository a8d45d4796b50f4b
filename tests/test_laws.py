"""Conductivity laws against exact arithmetic, published integrals and Gama's formulas."""

import json
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI
from scipy.integrate import quad

from dolfinx_bounds import laws
from dolfinx_bounds.errors import InputError
from dolfinx_bounds.laws import Formula, Polynomial, ScaledLaw, Steps, Table, material

pytestmark = pytest.mark.serial
EPS = np.finfo(float).eps

NAMED = ["stainless-304", "aluminium-6061-t6", "g10-cr", "copper-rrr100", "ti-6al-4v", "carbon-steel", "concrete-upper"]
LAWS = {
    "steps": lambda: Steps([0.5, 900, 40], at=[20, 60]),
    "one step": lambda: Steps([3.0], at=[]),
    "steps below zero": lambda: Steps([2, 5, 1], at=[-40, -10]),
    "table": lambda: Table([-30, 10, 25, 400], [1000, 1, 7, 7.5]),
    "line": lambda: Polynomial([54, -0.0333]).around(20, 800),
    "parabola": lambda: Polynomial([12, -0.02, 3e-5]).around(300, 900),
    "cubic": lambda: Polynomial([0, 0, 0, 1e-3], range=(2, 50)),
    "formula": lambda: Formula("3 + exp(-T/200) + 40/(T + 90)", range=(-50, 900)),
    **{name: lambda name=name: material(name) for name in NAMED},
    "copper in C": lambda: material("copper-rrr100").in_unit("C"),
    "steel in K": lambda: material("carbon-steel").in_unit("K"),
}


@pytest.fixture(params=LAWS)
def law(request):
    return LAWS[request.param]()


def temperatures(law, count, seed=0):
    lo, hi = max(law.range[0], -300), min(law.range[1], 1700)
    return lo + (hi - lo) * (1.2 * np.random.default_rng(seed).random(count) ** 2 - 0.1)


def test_transform_inverts_to_rounding(law):
    t = np.append(temperatures(law, 20000), [0.0, -1e7, 1e7, 1e-9, -1e-9])
    omega = law.transform(t)
    assert np.all(np.abs(law.inverse(omega) - t) <= 4 * EPS * (np.abs(t) + np.abs(omega) / law(t)))
    assert law.transform(0) == 0
    assert law.inverse(law.transform([-np.inf, np.inf])).tolist() == [-np.inf, np.inf]
    assert law(t.reshape(5, -1)).shape == (5, 4001) and isinstance(law(3), float) and law([]).size == 0


def test_integral_is_that_of_k(law):
    for a, b in np.sort(temperatures(law, 6).reshape(-1, 2)):
        kinks = [t for t in (*law.range, -40, -10, 10, 20, 25, 60, 800, 1073.15) if a < t < b]
        exact = quad(law, a, b, points=kinks or None, epsabs=0, epsrel=1e-13, limit=200)[0]
        assert law.integral(a, b) == pytest.approx(exact, rel=1e-12)
        assert law.integral(b, a) == -law.integral(a, b)
        assert law.transform(b) - law.transform(a) == pytest.approx(exact, rel=1e-10)


@pytest.mark.parametrize("coefficients", [[54, -0.0333], [12, -0.02, 3e-5], [1e4 + 1e-3, -200, 1]])
def test_polynomials_keep_their_stated_error_even_near_a_root(coefficients):
    law = Polynomial(coefficients).around(90, 110)
    t = np.clip(np.append(temperatures(law, 150), np.linspace(99.9, 100.1, 50)), *law.range)
    for a, length in zip(t, 10.0 ** np.random.default_rng(1).uniform(-9, 3, len(t)), strict=True):
        b = min(a + length, law.range[1])
        terms = list(enumerate(map(Fraction, coefficients)))
        k = sum(c * Fraction(a) ** j for j, c in terms)
        integral = sum(c * (Fraction(b) ** (j + 1) - Fraction(a) ** (j + 1)) / (j + 1) for j, c in terms)
        assert abs(Fraction(law(a)) - k) <= law.error * k
        assert abs(Fraction(law.integral(a, b)) - integral) <= law.error * integral
    assert law.error < 20 * EPS


@pytest.mark.parametrize(
    ("name", "integral", "digit"),
    [
        ("stainless-304", 3030.844, 1e-3),
        ("aluminium-6061-t6", 32325.19, 1e-2),
        ("g10-cr", 111.1610, 1e-4),
        ("copper-rrr100", 194330.6, 0.1),
    ],
)
@pytest.mark.parametrize("unit", ["K", "C"])
def test_fits_are_as_published(name, integral, digit, unit):
    law = material(name).in_unit(unit)
    assert law.integral(*law.range) == pytest.approx(integral, abs=digit)

    def exact(t):
        kelvin = Decimal(t) + Decimal("273.15" if unit == "C" else 0)
        x = kelvin.sqrt() if "copper" in name else kelvin.log10()
        p, q = (sum(Decimal(str(c)) * x**j for j, c in enumerate(row)) for row in law.coefficients)
        return 10 ** (p / q)

    for t in np.clip(temperatures(law, 60), law.range[0], law.range[1] - 1e-3):
        assert abs(Decimal(law(t)) / exact(t) - 1) < law.error < 1e-13
        a, b = Decimal(t), Decimal(t + 1e-4)
        simpson = (b - a) * (exact(a) + 4 * exact((a + b) / 2) + exact(b)) / 6
        assert abs(Decimal(law.integral(t, t + 1e-4)) / simpson - 1) < law.error
    assert "NIST" in law.description and "%" in law.description


def test_carbon_steel_jumps_at_800():
    steel = material("Carbon-Steel")
    assert steel([0, 20, 800, 800.001, 2000]) == pytest.approx([53.334, 53.334, 27.36, 27.3, 27.3])
    assert steel.in_unit("K").range == (293.15, 1473.15)
    assert steel.in_unit("K")(773.15) == pytest.approx(54 - 0.0333 * 500, rel=1e-15)
    assert steel.enclose([700, 799, 801], [800, 801, 900])[2] == pytest.approx([0.0333, np.inf, 0])


def test_steps_follow_gamas_closed_forms():
    k, at = np.array([400.0, 9000, 700, 390]), np.array([5.0, 30, 90])
    law, t = Steps(k, at), np.linspace(-50, 300, 71)
    omega = ((k[0] + k[-1]) * t + (np.abs(t[:, None] - at) - at) @ np.diff(k)) / 2
    marks = np.cumsum(k[:-1] * np.diff(at, prepend=0))
    back = ((1 / k[0] + 1 / k[-1]) * omega + (np.abs(omega[:, None] - marks) - marks) @ np.diff(1 / k)) / 2
    assert law.transform(t) == pytest.approx(omega, rel=1e-14)
    assert law.inverse(omega) == pytest.approx(back, rel=1e-13)
    assert law(at).tolist() == k[:-1].tolist()


def test_enclosures_hold_and_close_in(law):
    lo = np.append(temperatures(law, 3000), [20, 60, 800, 10, 0])
    hi = lo + 10.0 ** np.random.default_rng(2).uniform(-4, 3, len(lo))
    k_lo, k_hi, slope = law.enclose(lo, hi)
    t = np.linspace(lo, hi, 40)
    k = law(t)
    assert np.all(k_lo > 0) and np.all(k_lo <= k) and np.all(k <= k_hi)
    assert np.all(np.abs(np.diff(k, axis=0)) <= slope * np.diff(t, axis=0) + 2 * law.error * k_hi)
    assert np.all(k_hi - k_lo <= 2.01 * slope * (hi - lo) + 5 * law.error * k_hi)
    assert np.median((k_hi - k_lo + 1e-12 * k_hi) / (np.ptp(k, axis=0) + 1e-12 * k_hi)) < 1.2
    for ends in [(-np.inf, np.inf), (np.nan, 3.0)]:
        least, most, _ = law.enclose(*ends)
        assert 0 < least <= k.min() and k.max() <= most < np.inf
    assert law.enclose(np.inf, np.inf)[2] == 0


@pytest.mark.parametrize(
    "name", ["steps", "table", "parabola", "copper-rrr100", "steel in K", "formula", "concrete-upper", "bare"]
)
def test_ufl_agrees_with_numpy_and_can_be_differentiated(name):
    law = Polynomial([9, 0.01]) if name == "bare" else LAWS[name]()
    msh = mesh.create_unit_interval(MPI.COMM_SELF, 400)
    space = fem.functionspace(msh, ("DG", 0))
    t, omega = fem.Function(space), fem.Function(space)
    t.x.array[:] = temperatures(law, 400)
    omega.x.array[:] = law.transform(t.x.array)
    w = ufl.variable(omega)
    parts = [law(t), law.transform(t), law.inverse(omega), 1 / ufl.diff(law.inverse(w), w)]
    values = fem.Expression(ufl.as_vector(parts), np.array([[0.5]])).eval(msh, np.arange(400, dtype=np.int32))
    k, transform, inverse, slope = values.reshape(400, 4)[np.argsort(space.dofmap.list.ravel())].T
    assert k == pytest.approx(law(t.x.array), rel=1e-12)
    assert transform == pytest.approx(omega.x.array, rel=1e-12)
    assert inverse == pytest.approx(t.x.array, rel=1e-12, abs=1e-10)
    assert slope == pytest.approx(k, rel=1e-8)


def test_a_polynomial_is_followed_until_just_short_of_its_root():
    bare = Polynomial([54, -0.0333])
    law = bare.around(20, 800)
    assert not law.range_is_stated and law.range[0] == 20 - 1e5
    assert 0.8e-3 < law(law.range[1]) / 27.36 < 1.2e-3
    assert law(5000) == law(law.range[1]) and bare(5000) == pytest.approx(54 - 166.5)
    assert bare.inverse(54 * 500 - 0.0333 * 500**2 / 2) == pytest.approx(500, rel=1e-15)
    assert Polynomial([-10, 0.1]).inverse(-10 * 300 + 0.05 * 300**2) == pytest.approx(300, rel=1e-14)
    with pytest.raises(InputError, match="not positive at T = 1621.6"):
        bare.around(20, 1700)
    with pytest.raises(InputError, match="no range"):
        bare.enclose(0, 1700)
    with pytest.raises(InputError, match="not positive at T = 100"):
        Polynomial([1e4, -200, 1]).around(0, 333)
    stated = Polynomial([54, -0.0333], range=(20, 800))
    assert stated.around(0, 5000) is stated and stated.in_unit("C") is stated


def test_fit_solves_the_normal_equations():
    t, k = np.array([0.0, 100, 200, 400, 600]), np.array([55, 52, 48, 42, 35.5])
    law = Polynomial.fit(t, k)
    assert np.vander(t / 600, 3).T @ (law(t) - k) == pytest.approx(0, abs=1e-12)
    assert law.range == (0, 600) and law.range_is_stated and len(law.coefficients) == 3


def test_ratio():
    assert Polynomial([162, -0.0999]).ratio(Polynomial([54, -0.0333, 0])) == pytest.approx(3)
    assert Steps([2, 6], [10]).ratio(Steps([1, 3], [10])) == 2
    assert Table([9, 0], [1, 2]).ratio(Table([0, 9], [4, 2])) == 0.5
    assert material("g10-cr").ratio(material("g10-cr")) == 1
    for a, b in [
        (Polynomial([54, -0.0333]), Polynomial([54, -0.03330000001])),
        (Polynomial([1, 1], (0, 1)), Polynomial([1, 1], (0, 2))),
        (Steps([2, 6], [10]), Steps([1, 3], [11])),
        (material("g10-cr"), material("g10-cr").in_unit("C")),
        (material("g10-cr"), Steps([1], [])),
    ]:
        assert a.ratio(b) is None and b.ratio(a) is None


def test_any_factor_scales_a_law_from_either_side():
    law = Steps([1, 2], [0])
    msh = mesh.create_unit_square(MPI.COMM_SELF, 1, 1)
    function = fem.Function(fem.functionspace(msh, ("DG", 0)))
    fields = [1 + ufl.SpatialCoordinate(msh)[0], ufl.Identity(2), function, fem.Constant(msh, 2.0)]
    for factor in [2, np.float64(2), [[3, 0], [0, 1]], np.eye(2), *fields]:
        for scaled in (law * factor, factor * law):
            assert isinstance(scaled, ScaledLaw) and scaled.law is law and scaled.factor is factor
    assert (2 * (law * [[3, 0], [0, 1]])).factor.tolist() == [[6, 0], [0, 2]]
    with pytest.raises(TypeError):
        law * law
    with pytest.raises(AttributeError):
        law.range = (0, 1)


def test_stored_laws_come_back_exactly(law):
    back = laws.from_dict(json.loads(json.dumps(law.to_dict(), allow_nan=False)))
    t = temperatures(law, 50)
    assert back == law and hash(back) == hash(law) and back.description == law.description
    assert np.array_equal(back.transform(t), law.transform(t))
    for key in law.to_dict():
        for junk in ([["x"]], {"a": 1}, float("nan")):
            with pytest.raises(InputError):
                laws.from_dict({**law.to_dict(), key: junk})


def test_a_stored_material_is_its_coefficients():
    data = material("stainless-304").to_dict()
    data["coefficients"][0][0] += 1
    assert laws.from_dict(data)(77) == pytest.approx(10 * material("stainless-304")(77))
    data["coefficients"][1] = [1, -0.7]
    with pytest.raises(InputError, match="pole"):
        laws.from_dict(data)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Steps([1, 2], []), "one temperature between"),
        (lambda: Steps([1, 0], [3]), "positive"),
        (lambda: Steps([1, 2, 3], [5, 5]), "ascend"),
        (lambda: Table([1, 3, 2, 4], [1, 1, 1, 1]), "in order"),
        (lambda: Table([1], [1]), "two rows"),
        (lambda: Table([1, np.nan], [1, 1]), "finite"),
        (lambda: Polynomial("12"), "list of numbers"),
        (lambda: Polynomial([0, 0]), "nowhere positive"),
        (lambda: Polynomial([0, 1], (0, 10)), "not positive"),
        (lambda: Polynomial([10, -1], (0, 10)), "not positive"),
        (lambda: Polynomial([1], (10, 0)), "lower first"),
        (lambda: Polynomial.fit([1, 2], [1, 2]), "at least 3"),
        (lambda: material("stainles-304"), 'Did you mean "stainless-304"'),
        (lambda: material("g10-cr").in_unit("F"), '"K" or "C"'),
        (lambda: laws.from_dict({"kind": "steps"}), "needs the keys"),
    ],
)
def test_bad_laws_are_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_table_from_a_file(tmp_path):
    path = tmp_path / "k.csv"
    path.write_text("T,k\n300,15\n100,9\n")
    assert Table.from_csv(path).integral(100, 300) == pytest.approx(2400)
