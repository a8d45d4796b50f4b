"""The shell, the prismatic bar, the cone, the fin and the highest temperature."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy.integrate import quad, solve_bvp
from scipy.optimize import brentq

from dolfinx_bounds import closed_form as cf
from dolfinx_bounds.errors import InputError
from dolfinx_bounds.laws import Polynomial, Steps, material

pytestmark = pytest.mark.serial
SIGMA = 5.670374419e-8
FIN = {"length": 0.2, "area": 1e-4, "perimeter": 0.04, "base": 300.0, "ambient": 20.0}


@pytest.mark.parametrize(("alpha", "computed"), [(1.5, 30.29705227), (2, 36.40966662), (4, 63.25148370)])
def test_shell_encloses_computed_values(alpha, computed):
    shell = cf.ellipsoidal_shell(1, 2, alpha)
    assert shell.lower < computed < shell.upper


@pytest.mark.parametrize("alpha", [0.2, 1 - 1e-9, 1, 1 + 1e-9, 1.05, 7])
def test_shell_bounds_are_the_integrals_of_their_fields(alpha):
    shell, sphere = cf.ellipsoidal_shell(1, 3, alpha, conductivity=2), 12 * math.pi
    mean = quad(lambda u: math.sqrt(1 - u * u + (u / alpha) ** 2), 0, 1, epsrel=1e-13)[0]
    assert shell.lower == pytest.approx(sphere / mean, rel=1e-12)
    energy = quad(lambda u: alpha * (1 - u * u + (u / alpha) ** 2), 0, 1)[0]
    assert shell.lower < shell.upper == pytest.approx(sphere * energy, rel=1e-12)


def test_prismatic_bar_against_a_three_dimensional_field():
    # T = z³ + x²z on (0, 1)² × (0, 2) with k = 5: the source is −40z, and 10z enters through x = 1.
    given = {"length": 2, "area": 1, "conductivity": 5}
    flows = cf.prismatic_bar(
        **given, temperatures=(0, 8 + 2 / 3), source=lambda z: -40 * z, side_inflow=lambda z: 10 * z
    )
    assert (flows.start, flows.end) == pytest.approx((-5 / 3, 5 * (12 + 1 / 3)))
    flows = cf.prismatic_bar(**given, temperatures=(1, 0), source=3, side_inflow=lambda z: 1e6 * (0.5 < z < 0.500001))
    assert (flows.start, flows.end) == pytest.approx((2.5 - 3 - 0.75, -2.5 - 3 - 0.25))


@pytest.mark.parametrize(("r1", "printed"), [(0.4, 175.0), (0.25, 220.0), (0.175, 271.4), (0.1, 400.0)])
def test_truncated_cone_table(r1, printed):
    given = {"radii": (0.1, r1), "length": 0.6, "heat_flux": 1000, "end_temperature": 100}
    cone = cf.truncated_cone(**given, conductivity=2)
    assert cone.temperature([0, 0.6]) == pytest.approx([printed, 100], abs=0.05)
    assert cone.heat_flow == pytest.approx(10 * math.pi)
    t = cf.truncated_cone(**given, conductivity=2 * Polynomial([1, 0.01])).temperature(0.2)
    resistance = quad(lambda x: 1 / (0.1 + (r1 - 0.1) * x / 0.6) ** 2, 0.2, 0.6)[0]
    assert 2 * (t - 100) + 0.01 * (t * t - 1e4) == pytest.approx(10 * resistance)


@pytest.mark.parametrize("h_tip", [0, 25, 50 * math.sqrt(200), 1e5])
def test_fin_against_the_textbook(h_tip):
    fin = cf.fin(**FIN, conductivity=50, h=25, h_tip=h_tip)
    m, z = math.sqrt(200), np.linspace(0, 0.2, 5)
    b = h_tip / (50 * m)
    below = math.cosh(0.2 * m) + b * math.sinh(0.2 * m)
    assert fin.temperature(z) == pytest.approx(20 + 280 * (np.cosh(m * (0.2 - z)) + b * np.sinh(m * (0.2 - z))) / below)
    flow = 50e-4 * m * 280 * (math.sinh(0.2 * m) + b * math.cosh(0.2 * m)) / below
    assert (fin.heat_flow, fin.heat_flow_by_surface) == pytest.approx((flow, flow), rel=1e-12)
    assert fin.local_coefficient(z) == pytest.approx(25)


def test_fin_limits():
    long = cf.fin(**{**FIN, "length": 1e7}, conductivity=50, h=25, h_tip=25)
    assert (long.heat_flow, long.heat_flow_by_surface) == pytest.approx([280 * math.sqrt(25 * 0.04 * 50e-4)] * 2)
    assert long.temperature(1e7) == 20
    rod = cf.fin(**FIN, conductivity=50, h=0, h_tip=math.inf)
    assert (rod.heat_flow, rod.heat_flow_by_surface, rod.temperature(0.1)) == pytest.approx((7, 7, 160))


def test_fin_with_quadratic_conductivity_follows_turzo():
    law = Polynomial([54, -0.03, -2e-5])
    fin = cf.fin(**FIN, conductivity=law, m=9, h_tip=40)
    k_tip = law(fin.temperature(0.2))
    c = math.exp(2 * 9 * 0.2) * (k_tip * 9 + 40) / (k_tip * 9 - 40)
    c1, c2, x = 280 / (1 + c), 280 * c / (1 + c), math.exp(9 * 0.2)
    a0, b0, c0 = law(20), -0.03 - 4e-5 * 20, -2e-5
    terms = {
        -3: c0 * c2**3,
        -2: b0 * c2**2,
        -1: a0 * c2 + 3 * c0 * c1 * c2**2,
        1: a0 * c1 + 3 * c0 * c1**2 * c2,
        2: b0 * c1**2,
        3: c0 * c1**3,
    }
    integral = 2 * b0 * c1 * c2 * 0.2 + sum(a * (x**n - 1) / (9 * n) for n, a in terms.items())
    assert fin.heat_flow == pytest.approx(9 * (c2 - c1) * law(300) * 1e-4, rel=1e-12)
    assert fin.side_loss == pytest.approx(81e-4 * integral, rel=1e-12)
    assert fin.tip_loss == pytest.approx(40e-4 * (c1 * x + c2 / x), rel=1e-12)
    assert fin.local_coefficient(0.2) == pytest.approx(81 * 1e-4 / 0.04 * k_tip)


@pytest.mark.parametrize("m", [0.7, 12, 150])
def test_m_is_recovered_from_temperatures(m):
    z = np.array([0, 0.01, 0.05, 0.1, 0.2])
    measured = 20 + 280 * np.cosh(m * (0.2 - z)) / math.cosh(0.2 * m)
    assert cf.fit_fin(z, measured, **FIN, conductivity=50).m == pytest.approx(m, rel=1e-8)
    noisy = measured + np.random.default_rng(0).normal(0, 0.05, 5)
    assert cf.fit_fin(z, noisy, **FIN, conductivity=50).m == pytest.approx(m, rel=0.02)


@pytest.mark.parametrize(("shape", "size", "d"), [("slab", 0.25, 1), ("cylinder", 0.125, 2), ("ball", 0.125, 3)])
def test_highest_temperature_is_exact_and_rounded_up(shape, size, d):
    for k, q, h, ambient in np.random.default_rng(d).uniform([1, 0, 1, -50], [400, 1e6, 99, 50], (20, 4)):
        flux = Fraction(q) / 8 / d
        exact = Fraction(ambient) + flux / Fraction(h) + flux / 16 / Fraction(k)
        bound = cf.max_temperature(shape, size, conductivity=k, source=q, h=h, ambient=ambient)
        assert 0 <= Fraction(bound) - exact < 1e-10


@pytest.mark.parametrize(("unit", "zero"), [("K", 0), ("C", 273.15)])
def test_radiating_ball_against_a_boundary_value_solver(unit, zero):
    def k(t):
        return 9 + 0.018 * t

    def ends(centre, surface):
        return [
            centre[1],
            surface[1] * 1e4 - 15 * (surface[0] - 300) - 0.8 * SIGMA * (surface[0] ** 4 - 250.0**4),
        ]

    s = np.linspace(0, 1, 50)
    solution = solve_bvp(
        lambda s, y: [-0.1 * 1e4 * y[1] / k(y[0]), 0.1 * 1e6 / 1e4 + 0 * s],
        ends,
        s,
        [900 + 0 * s, 3 * s],
        S=np.diag([0.0, -2]),
        tol=1e-8,
    )
    bound = cf.max_temperature(
        "ball",
        0.1,
        conductivity=Polynomial([k(zero), 0.018]),
        source=1e6,
        h=15,
        emissivity=0.8,
        ambient=300 - zero,
        radiation_ambient=250 - zero,
        temperature_unit=unit,
    )
    assert bound + zero == pytest.approx(solution.y[0, 0], abs=1e-5)


def test_steps_and_radiation_to_absolute_zero():
    given = {"source": 1e4, "emissivity": 1, "ambient": 0, "heat_flux": 500, "temperature_unit": "K"}
    surface = (1500 / SIGMA) ** 0.25
    bound = cf.max_temperature("slab", 0.2, conductivity=Steps([1, 1000], [420]), **given)
    assert bound == pytest.approx(420 + (50 - (420 - surface)) / 1000, rel=1e-13)


def box_centre(sides, biot):
    """Sum the eigenfunction series for k = q = 1 and h = biot."""
    weights, squares = 1.0, 0.0
    for a in np.array(sides) / 2:
        roots = [
            brentq(lambda x, a=a: x * math.sin(x) - biot * a * math.cos(x), n * math.pi, (n + 0.5) * math.pi)
            for n in range(60)
        ]
        x = np.array(roots)
        weights = np.multiply.outer(weights, 2 * np.sin(x) / (x + np.sin(x) * np.cos(x)))
        squares = np.add.outer(squares, (x / a) ** 2)
    return np.sum(weights / squares)


@pytest.mark.parametrize(
    ("sides", "h", "excess"),
    [
        ((1, 1, 1), 0.01, 1.01),
        ((1, 2, 3), 0.1, 1.1),
        ((1, 2, 3), 5, 1.4),
        ((1, 1, 1), 1e4, 2.3),
        ((1, 9), 30, 1.001),
    ],
)
def test_box_bound_holds(sides, h, excess):
    peak = box_centre(sides, h)
    assert peak < cf.max_temperature("box", sides, conductivity=1, source=1, h=h, ambient=0) < excess * peak


def test_finite_cylinder_lies_between_its_mean_surface_and_both_limits():
    given = {"conductivity": 10, "source": 1e3, "h": 2, "ambient": 0}
    bound = cf.max_temperature("cylinder", (0.1, 0.3), **given)
    surface = 1e3 * 0.1 * 0.3 / (2 * 0.4) / 2
    assert surface < bound < min(1.03 * surface, cf.max_temperature("cylinder", 0.1, **given))


def test_leaving_the_range_of_a_law():
    given = {"source": 1e8, "h": math.inf, "ambient": 20}
    with pytest.raises(InputError, match="may leave the range"):
        cf.max_temperature("ball", 0.1, conductivity=Polynomial([54, -0.0333]), **given)
    with pytest.warns(UserWarning, match="outside the range"):
        cf.max_temperature("ball", 0.1, conductivity=material("carbon-steel"), temperature_unit="C", **given)


def ball(**changes):
    given = {"shape": "ball", "size": 1, "conductivity": 1, "source": 1, "h": 1, "ambient": 0}
    return cf.max_temperature(**{**given, **changes})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ball(shape="bal"), 'Did you mean "ball"'),
        (lambda: ball(shape="box"), "three sides"),
        (lambda: ball(h=0), "to cool the body"),
        (lambda: ball(emissivity=0.5), "temperature_unit"),
        (lambda: ball(emissivity=1.5, temperature_unit="K"), r"\(0, 1\]"),
        (lambda: ball(ambient=-274, temperature_unit="C"), "at least -273.15"),
        (lambda: ball(conductivity=material("g10-cr")), "needs the unit"),
        (lambda: ball(source=math.nan), "finite"),
        (lambda: cf.ellipsoidal_shell(2, 1, 1), "less than"),
        (lambda: cf.fin(**FIN, conductivity=1), "either h or m"),
        (lambda: cf.fin(**FIN, conductivity=1, h=-1), "at least 0"),
        (lambda: cf.fin(**FIN, conductivity=1, h=1).temperature(0.3), "from 0 to 0.2"),
        (lambda: cf.fit_fin([0.1], [20], **FIN, conductivity=1), "do not determine m"),
        (lambda: cf.fit_fin([0.1], [310], **FIN, conductivity=1), "do not determine m"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
