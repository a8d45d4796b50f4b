"""k(T) as a formula, against closed forms in ball arithmetic."""

import json
import math

import numpy as np
import pytest
import ufl
from bodies import box
from flint import acb, arb, ctx

import dolfinx_bounds as db
from dolfinx_bounds.laws import Formula, from_dict
from dolfinx_bounds.results.law_text import law_text
from dolfinx_bounds.trusted.laws.base import panels_of

KILO = "((T + 273.15)/1000)"


def uo2(t):
    t = (t + 273.15) / 1000
    return 100 / (7.5408 + 17.692 * t + 3.614 * t**2) + 6400 * (-16.35 / t).exp() / t**2.5


#: The text, the range, k of a real or complex ball, its antiderivative if there is one, and where k changes fastest.
CASES = {
    "hyperbola": (
        "100/(7.5 + 0.0177*T)",
        (300, 2500),
        lambda t: 100 / (7.5 + 0.0177 * t),
        lambda t: 100 * (7.5 + 0.0177 * t).log() / 0.0177,
        301,
    ),
    "uo2": (
        f"100/(7.5408 + 17.692*{KILO} + 3.614*{KILO}^2) + 6400*exp(-16.35/{KILO})/{KILO}^2.5",
        (20, 2800),
        uo2,
        None,
        21,
    ),
    "power": ("0.5*T^1.3", (1, 300), lambda t: t**1.3 / 2, lambda t: t * t**1.3 / (2 * (arb(1.3) + 1)), 1.5),
    "root": ("sqrt(T)", (1e-6, 50), lambda t: t.sqrt(), lambda t: 2 * t * t.sqrt() / 3, 0.2),
    "step": (
        "10 + 5*tanh((T-300)/2)",
        (-100, 1000),
        lambda t: 10 + 5 * ((t - 300) / 2).tanh(),
        lambda t: 10 * t + 10 * ((t - 300) / 2).cosh().log(),
        300,
    ),
    "bump": (
        "1 + 50*exp(-((T-400)/0.05)^2)",
        (0, 1000),
        lambda t: 1 + 50 * (-((t - 400) / 0.05) * ((t - 400) / 0.05)).exp(),
        lambda t: t + 25 * arb(0.05) * arb.pi().sqrt() * ((t - 400) / 0.05).erf(),
        400,
    ),
    "cancelling": ("(1000 + T/3) - 999.5", (-1, 2), lambda t: t / 3 + 0.5, lambda t: t * t / 6 + t / 2, 0),
    "constant": ("2*3", (-9, -1), lambda t: 6 + 0 * t, lambda t: 6 * t, -5),
}


@pytest.fixture(autouse=True)
def precise():
    with ctx.workprec(200):
        yield


def samples(span, feature, count):
    rng = np.random.default_rng(0)
    return np.concatenate([span, rng.uniform(*span, count), feature + rng.uniform(-0.19, 0.19, count)])


@pytest.mark.serial
@pytest.mark.parametrize("name", CASES)
def test_values_and_integrals_keep_the_stated_error(name):
    text, span, k, primitive, feature = CASES[name]
    law, points = Formula(text, span), samples(span, feature, 60)
    assert law.error < (1e-10 if name == "cancelling" else 1e-13)
    for a, b in zip(points, np.roll(points, -1), strict=True):
        assert abs(law(a) / k(arb(a)) - 1) < law.error
        least, most, _ = law.enclose(a, b)
        assert least <= k(arb(a)) <= most and least <= k(arb((a + b) / 2)) <= most
        if primitive is not None:
            assert abs(law.integral(a, b) / (primitive(arb(b)) - primitive(arb(a))) - 1) < law.error
    for beyond, end in zip((-1e6, 1e6), span, strict=True):
        assert abs(law(beyond) / k(arb(end)) - 1) < law.error


@pytest.mark.serial
@pytest.mark.parametrize("name", CASES)
def test_swing_and_slopes_hold_for_the_formula_itself(name):
    text, span, k, _, feature = CASES[name]
    panels, points = panels_of(Formula(text, span)), samples(span, feature, 8)[2:]
    radii = np.array([1e-9, 1e-3, 0.05, 3, 100])[:, None] * np.ones(len(points))
    swings = panels.swing(points, radii)
    assert np.isfinite(swings[:2]).all()
    step = arb(2) ** -50
    for j, t in enumerate(points):
        for radius, swing in zip(radii[:, j], swings[:, j], strict=True):
            rim = [acb(t) + radius * (acb(turn) / 4).exp_pi_i() for turn in range(5)]
            assert swing == np.inf or all(abs(k(z) - k(acb(t))) <= swing for z in rim)
        below, at, above = (k(arb(t) + way * step) for way in (-1, 0, 1))
        least, greatest, bend = map(float, panels.slopes(t - 1e-9, t + 1e-9))
        assert least <= (above - below) / (2 * step) <= greatest
        assert abs(above - 2 * at + below) / step**2 <= bend


@pytest.mark.serial
@pytest.mark.parametrize(
    ("text", "span", "message"),
    [
        ("10 - T", (0, 20), "not positive at T = 20"),
        ("1 - 2*exp(-((T - 400.123)/1e-4)^2)", (0, 1000), "not positive at T = 400.123"),
        ("(T - 5.1)^2", (0, 11), "falls to zero .* near T = 5.1"),
        ("1/(T - 5.1)^2", (0, 11), "divide by zero"),
        ("1 + sqrt(T)", (0, 1), "not proved smooth near T = 0:"),
        ("2 + sqrt((T - 5.1)^2)", (0, 11), "not proved smooth near T = 5.1"),
        ("2 + atan(1/(T - 5.1))", (0, 11), "not proved smooth near T = 5.1"),
        ("2 + sqrt(1 - 2*exp(-((T - 4.123)/1e-5)^2))", (0, 11), "undefined at T = 4.123"),
        ("log(T - 3)", (1, 9), "undefined at T = 1"),
        ("exp(T)", (0, 1000), "infinite"),
        ("1 + T^1e300", (0, 0.5), "too much work"),
        ("2 + sin(1e6*T)", (0, 1000), "too much work"),
        pytest.param("2000" + "+sin(T)" * 560, (0, 1000), "too much work", id="long"),
        ("1e9 + T - 1e9", (1, 2), "too many digits"),
        ("max(1, T)", (0, 2), "as a table"),
        ("4 + atan2(T, -1)", (-1, 1), "atan2"),
        ("1 + t", (0, 1), 'The formula "1 \\+ t" has the unknown name "t". The names here are T'),
        ("__import__('os')", (0, 1), "unknown function"),
        ("T", (1, 1 + 1e-12), "too short"),
        ("T", (2, 1), "lower first"),
        ("T", None, "list of numbers"),
        (math.exp, (1, 2), "must be text"),
    ],
)
def test_refusals_name_the_cause(text, span, message):
    with pytest.raises(db.InputError, match=message):
        Formula(text, span)


@pytest.mark.serial
def test_a_formula_is_its_text_and_range():
    law = Formula(" 1 +\n T ", [0, 5])
    assert law == Formula("1 + T", (0.0, 5.0)) == from_dict(json.loads(json.dumps(law.to_dict())))
    assert law.ratio(Formula("1 + T", (0, 5))) == 1
    for other in (Formula("1 + T", (0, 6)), Formula("2 + T", (0, 5)), db.laws.Polynomial([1, 1], (0, 5))):
        assert law.ratio(other) is None and other.ratio(law) is None
    assert law.description == "k(T) = 1 + T from T = 0 to 5"
    assert law_text(law, "C") == "(1 + T) W/(m K), with T in °C; constant below 0 and above 5 °C"


@pytest.mark.serial
def test_ufl_does_not_miss_a_narrow_bump():
    text, span, *_ = CASES["bump"]
    k = Formula(text, span)(400 + ufl.SpatialCoordinate(box().mesh)[0])
    assert k((0.05, 0.0)) == pytest.approx(1 + 50 / math.e, rel=1e-10)


@pytest.mark.parametrize(("name", "cold", "hot"), [("hyperbola", 400, 2000), ("step", 280, 330), ("bump", 390, 405)])
def test_a_slab_is_certified_stored_and_verified(name, cold, hot, shared_tmp):
    text, span, _, primitive, _ = CASES[name]
    flow = float(primitive(arb(hot)) - primitive(arb(cold)))
    # The film passes this flow just when its face is at the cold temperature.
    sides = {3: db.Temperature(hot), 4: db.Convection(flow / 100, cold - 100)}
    problem = db.HeatProblem(box("triangle", (1, 8)), conductivity=Formula(text, span), boundaries=sides)
    bound, mean = db.certify(problem, [db.HeatFlow(3), db.MeanTemperature(4)])
    assert flow in bound and bound.width < 1e-8 * flow
    assert cold in mean and mean.width < 1e-6
    db.io.save({"flow": bound}, shared_tmp / "out")
    checked = db.io.verify(shared_tmp / "out")
    assert checked.ok, checked.reasons
    assert text in str(checked)
