"""The named materials, against handbook tables and their own curves in ball arithmetic."""

import json
from dataclasses import replace

import numpy as np
import pytest
from bodies import box
from flint import arb, ctx

import dolfinx_bounds as db
from dolfinx_bounds.laws import from_dict, material, materials
from dolfinx_bounds.results.law_text import law_text

pytestmark = pytest.mark.serial

#: By name, the relative tolerance and k by temperature. The tables are for other specimens than NIST's fits.
TABLES = {
    # CRC Handbook, "Thermal conductivity of alloys as a function of temperature", which calls them approximate.
    "aluminium-1100": (0.2, {4: 50, 20: 240, 77: 270, 194: 220, 273: 220}),
    "aluminium-3003-f": (0.1, {4: 11, 20: 58, 77: 140, 194: 150, 273: 160}),
    "aluminium-5083": (0.1, {4: 3, 20: 17, 77: 55, 194: 95, 273: 120}),
    "stainless-304l": (0.1, {4: 0.3, 20: 2, 77: 8, 194: 13, 273: 14}),
    "stainless-316": (0.1, {4: 0.3, 20: 2, 77: 8, 194: 13, 273: 14}),
    "brass": (0.05, {20: 12, 77: 39}),
    # That table's 17 at 20 K is 60 % above NIST's curve, and is left out.
    "beryllium-copper": (0.1, {4: 2, 77: 36}),
    # Jelinsky, SNAP Material Properties Database, at room temperature.
    "aluminium-6063-t5": (0.01, {295: 200.8}),
}
#: Hust and Lankford, NBSIR 84-3007, table 2.4.1: k of copper at 4, 20, 50, 100 and 300 K, by RRR.
COPPER = {
    30: [183, 843, 731, 421, 386],
    100: [624, 2408, 1002, 461, 397],
    300: [1880, 5054, 1135, 475, 400],
    1000: [6243, 8727, 1196, 480, 401],
}


@pytest.mark.parametrize("name", TABLES)
def test_fits_agree_with_handbooks(name):
    tolerance, table = TABLES[name]
    assert material(name)(list(table)) == pytest.approx(list(table.values()), rel=tolerance)


@pytest.mark.parametrize("rrr", [50, 100, 150, 300, 500])
def test_coppers_agree_with_hust_and_lankford(rrr):
    # The resistivity is about linear in the residual one.
    columns = np.array(list(COPPER.values()))[::-1].T  # (temperatures, purities)
    residual = 1 / (np.array(list(COPPER))[::-1] - 1)
    expected = [1 / np.interp(1 / (rrr - 1), residual, 1 / column) for column in columns]
    assert material(f"copper-rrr{rrr}")([4, 20, 50, 100, 300]) == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize(
    ("name", "span", "k"),
    [
        ("stainless-fire", (20, 1200), lambda t: 14.6 + 1.27e-2 * t),
        ("aluminium-6xxx-fire", (0, 500), lambda t: 0.07 * t + 190),
        ("concrete-upper", (20, 1200), lambda t: 2 - 0.2451 * (t / 100) + 0.0107 * (t / 100) ** 2),
        ("concrete-lower", (20, 1200), lambda t: 1.36 - 0.136 * (t / 100) + 0.0057 * (t / 100) ** 2),
    ],
)
def test_eurocode_curves_are_as_printed(name, span, k):
    law, t = material(name), np.linspace(*span, 9)
    assert law.range == span and law(t) == pytest.approx(k(t), rel=1e-14)
    assert law.in_unit("K")(t + 273.15) == pytest.approx(k(t), rel=1e-14)


@pytest.mark.parametrize("name", materials())
def test_every_material_is_positive_accurate_and_stored(name):
    law = material(name)
    assert law.enclose(*law.range)[0] > 0
    assert from_dict(json.loads(json.dumps(law.to_dict()))) == law
    if law.unit == "C":
        return
    with ctx.workprec(200):
        for t in np.geomspace(*law.range, 12):
            x = arb(t).sqrt() if law.form == "sqrt" else arb(t).log() / arb(10).log()
            p, q = (sum(arb(repr(c)) * x**j for j, c in enumerate(row)) for row in law.coefficients)
            assert abs(law(t) / 10 ** (p / q) - 1) < law.error


def test_a_concrete_wall_passes_the_integral_of_k():
    sides = {3: db.Temperature(1200), 4: db.Temperature(100)}
    problem = db.HeatProblem(box(), conductivity=material("concrete-lower"), boundaries=sides, temperature_unit="C")
    assert 100 * (1.36 * 11 - 0.068 * 143 + 0.0019 * 1727) in db.certify(problem, db.HeatFlow(3))


def test_an_altered_polynomial_is_shown_by_its_coefficients():
    altered = replace(material("concrete-upper"), coefficients=((3, 0, 1e-6),))
    assert "NOT a material of this release" in law_text(altered, "C") and "a polynomial in T" in law_text(altered, "C")
    with pytest.raises(db.InputError, match="do not fit its form"):
        replace(altered, coefficients=((1,), (2,)), breaks=(0, 1, 2))


def test_part_of_a_name_lists_its_family():
    with pytest.raises(db.InputError, match="Choose from: concrete-upper, concrete-lower"):
        material("Concrete")
    with pytest.raises(db.InputError, match='Did you mean "inconel-718"'):
        material("inconel")
