"""Formulas mean what they do on paper, and nothing else is accepted."""

import contextlib
import math
import random
from types import SimpleNamespace

import numpy as np
import pytest

from dolfinx_bounds.errors import InputError
from dolfinx_bounds.trusted.fields.field import coordinates
from dolfinx_bounds.trusted.fields.parsing import parse_formula

pytestmark = pytest.mark.serial


def value(text, variables=None):
    return parse_formula(text, variables or coordinates(3))(SimpleNamespace(x=np.array([2.0, 3.0, 0.5])))


@pytest.mark.parametrize(
    "text, expected",
    [
        ("1 + 2*x - y/4", 4.25),
        ("-x^2", -4),
        ("x^y**2", 512),
        ("x^-1", 0.5),
        ("12/x/y - 1 - 1", 0),
        (" 1.5E+1*.5 + 2.\n", 9.5),
        ("100*EXP(0.5*z)", 100 * math.exp(0.25)),
        ("sin(pi*z) + ln(e) + log10(1000)", 5),
        ("max(x, y, z) − min(x, y) + atan2(y, x)", 1 + math.atan2(3, 2)),
        ("3×x² + pow(x, y)", 20),
        ("10²³", 1e23),
        ("2·10⁻³·x¹⁰ - x²·y", 2.048 - 12),
        ("max(1,5,x) + 2.5·4", 15),
        ("(" * 50 + "x" + ")" * 50, 2),
        ("+".join("x" * 2000), 4000),
    ],
)
def test_values(text, expected):
    assert value(text) == pytest.approx(expected)


def test_coordinates_are_in_the_length_unit():
    assert value("r + 10*z", coordinates(2, axisymmetric=True, scale=1e-3)) == pytest.approx(32000)
    with pytest.raises(InputError, match='unknown name "z"'):
        value("z", coordinates(2))


@pytest.mark.parametrize(
    "text, message",
    [
        ("", "ends where"),
        ("2x", r"Write \* for a product"),
        ("1,15", "decimals with a point"),
        ("x²^3", "two ways"),
        ("x² ³", "two ways"),
        ("1·5*x", "two ways"),
        ("max(0,5, x)", "decimal comma"),
        ("1e-400*1e300*1e300", "too small"),
        ("(x", "lacks a closing"),
        ("x)", "unexpected"),
        ("exq(x)", 'Did you mean "exp"'),
        ("sin x", "without brackets"),
        ("sin(x, y)", "takes 1"),
        ("54 - 0.03*T", "A formula in T is written conductivity = { formula"),
        ("__import__('os').getcwd()", "unknown function"),
        ("x.real", "unexpected"),
        ("x/0", "divides by zero"),
        ("0*log(0)", "not finite"),
        ("9^9^9^9", "not finite"),
        ("1e999", "not finite"),
        ("(-8)^0.5", "undefined"),
        ("٣", "where a number"),
        ("(" * 51 + "x" + ")" * 51, "nested deeper"),
        ("-" * 3000 + "x", "nested deeper"),
        ("x^" * 1000 + "x", "nested deeper"),
        ("x+" * 2000 + "x", "longer than"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        value(text)


def test_random_formulas_match_the_values_they_were_built_with():
    rng = random.Random(0)

    def term():
        text, result = rng.choice([("x", 2.0), ("y^2", 9.0), ("-z", -0.5), ("1.5", 1.5)])
        if rng.random() < 0.15:
            inner, number = total()
            return f"exp(cos({inner}))", math.exp(math.cos(number))
        if rng.random() < 0.5:
            other, number = term()
            return f"{text}*{other}", result * number
        return f"{text}/x", result / 2

    def total():
        parts = [(rng.choice([1, -1]), *term()) for _ in range(rng.randint(1, 3))]
        return "".join("+-"[sign < 0] + text for sign, text, _ in parts), sum(s * v for s, _, v in parts)

    for _ in range(200):
        text, expected = total()
        assert value(text) == pytest.approx(expected, abs=1e-9), text


def test_random_text_has_the_value_of_its_tree_or_is_refused():
    rng = random.Random(1)

    def tree(depth):
        if not depth:
            return rng.choice([("x", 2), ("y", 3), ("0.5", 0.5), ("1e1", 10), ("x²", 4), ("10⁻¹", 0.1)])
        (a, p), (b, q) = tree(depth - 1), tree(rng.randrange(depth))
        return rng.choice([(f"({a} + {b})", p + q), (f"({a}−{b})", p - q), (f"{a}×{b}", p * q), (f"-({a})²", -p * p)])

    for _ in range(200):
        text, expected = tree(3)
        assert value(text) == pytest.approx(expected, abs=1e-9), text
        at = rng.randrange(len(text))
        with contextlib.suppress(InputError):
            parse_formula(text[:at] + rng.choice("²⁻()^*,.e1 ·") + text[at + rng.randrange(2) :], coordinates(3))
