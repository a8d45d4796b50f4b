"""A table's header is understood or refused: no other unit passes as SI, and no columns are confused."""

import random

import pytest

from dolfinx_bounds.errors import InputError
from dolfinx_bounds.trusted.laws.tables import parse_table

pytestmark = pytest.mark.serial

T, K = [20, 100, 400], [54.5, 50.25, 40.75]


def table(header, delimiter=",", swapped=False):
    pairs = zip(K, T, strict=True) if swapped else zip(T, K, strict=True)
    return header + "\n" + "".join(f"{a}{delimiter}{b}\n" for a, b in pairs)


def read(text, unit="C"):
    return [column.tolist() for column in parse_table(text, unit)]


SI = (
    "W/mK|W/m/K|W/(m K)|W/(m·K)|W/m-K|W/m.K|W/(m*K)|W m-1 K-1|W·m⁻¹·K⁻¹|W m^-1 K^-1|Wm-1K-1|W/m°C|W/(m ºC)|W/K/m|"
    "watts per metre kelvin|J/(s m K)|Вт/(м·К)|SI"
).split("|")
OTHER = (
    "mW/m/K|mW m-1 K-1|mW·m⁻¹·K⁻¹|W·cm⁻¹·K⁻¹|W/in-K|W/mm/K|kW/mK|µW/(cm K)|Btu/h/ft/F|kcal/(m h °C)|W/m²K|W/(m °F)|"
    "10^-3 W/mK|10⁻² W/mK|1e-3 W/mK|0.01 W/mK|x1000|W/ft/K|cgs|J/(h m K)|furlongs|мВт/(м·К)"
).split("|")
CELSIUS = ["°C", "ºC", "℃", "C", "deg C", "degC", "Celsius", "°С"]
NOT_CELSIUS = ["K", "kelvin", "°K", "mK", "°F", "ºF", "℉", "F", "degF", "Fahrenheit", "°R", "eV", "10^3 °C", "Réaumur"]
STYLES = ["{} ({})", "{} [{}]", "{} / {}", "{} in {}", "{}, {}"]


def headers(t_unit, k_unit):
    """Yield tables with these units in each style, with each delimiter, and in both orders."""
    for swapped in (False, True):
        step = -1 if swapped else 1
        for names in (("T", "k"), ("Mean temperature", "Thermal conductivity")):
            for delimiter in (";", "\t", "  ", " | "):
                for style in STYLES:
                    cells = [style.format(*pair) for pair in zip(names, (t_unit, k_unit), strict=True)]
                    yield table(delimiter.join(cells[::step]), delimiter, swapped)
                rows = [delimiter.join(row[::step]) for row in (names, (t_unit, k_unit))]
                yield table("\n".join(rows), delimiter, swapped)


def some(t_unit, k_unit):
    return random.Random(t_unit + k_unit).sample(list(headers(t_unit, k_unit)), 12)


@pytest.mark.parametrize("t_unit, k_unit", [*(("°C", unit) for unit in SI), *((unit, "W/mK") for unit in CELSIUS)])
def test_spellings_of_the_right_units(t_unit, k_unit):
    for text in some(t_unit, k_unit):
        assert read(text) == [T, K], text


@pytest.mark.parametrize("t_unit, k_unit", [*(("°C", u) for u in OTHER), *((u, "W/mK") for u in NOT_CELSIUS)])
def test_no_other_unit_passes(t_unit, k_unit):
    for text in some(t_unit, k_unit):
        with pytest.raises(InputError):
            read(text)
            pytest.fail(text)


@pytest.mark.parametrize(
    "header",
    [
        "x,y",
        "T,K",
        "温度,熱伝導率",
        "Temperatur,Wärmeleitfähigkeit",
        "temp_c,k_W_mK",
        "T,k(T),source",
        "T (°C),k (RRR=50) [W/mK]",
        "T, °C, k, W/mK",
        "Thermal conductivity of steel (AISI 304), from a handbook\nT,k",
        "Conductivity against temperature",
        "# conductivity of steel, NIST",
        "# annealed at 1200 K\nT,k\n# NIST, 2020",
        "# converted from °F and Btu/h/ft/F\nT (°C),k (W/mK)",
    ],
)
def test_ordinary_headers(header):
    assert read(table(header)) == [T, K]


@pytest.mark.parametrize("header", ["k T", "Thermal conductivity Temperature", "k W/m K T °C", "# k T", "λ θ"])
def test_conductivity_first_between_single_spaces(header):
    assert read(table(header, " ", swapped=True)) == [T, K]


@pytest.mark.parametrize(
    "text, message",
    [
        (table("Temp F,k"), "°F"),
        (table("TempF,k"), "°F"),
        (table("T_K,k"), "in K"),
        (table("Units: K, W/mK\nT,k"), "in K"),
        (table("T (K) y", " "), "in K"),
        (table("T K k", " "), "in K"),
        (table("T, K, k, W/mK"), "in K"),
        (table("K,W/(m K)"), "in K"),
        (table("T,k\nK,"), "in K"),
        (table("# T(K) k(W/mK)"), "in K"),
        (table("Temperatures in kelvin\nT,k"), "in K"),
        (table("| T (K) | k |\n|---|---|", "|"), "in K"),
        (table("T (°F),k\n----,----"), "°F"),
        (table("T,k (mW/m/K)\n# NIST, 2020"), "another unit"),
        (table("T,k_mWmK"), "another unit"),
        (table("T,k\n,mW/mK"), "another unit"),
        (table("All values in W/(cm K)\nT,k"), "another unit"),
        (table("T,k") + "k is in Btu/(h ft F)\n", "another unit"),
        ("20,54,mW/mK\n30,53,mW/mK\n", "another unit"),
        *((table(f"T,{k}"), "not understood") for k in ("log k", "1/k", "k x 1000", "k/k0", "Resistivity", "100k")),
        *((table(f"{t},k"), "not understood") for t in ("T/Tc", "log10(T)", "T-273.15", "T^2")),
        (table("Conductivity,Sıcaklık", swapped=True), "in doubt"),
        (table("Conductivity, temperature dependent"), "in doubt"),
        (table("T,k\nW/mK,°C"), "in doubt"),
        ("T,a,b\n20,54,\n30,,17\n40,52,\n", "line 3 .* other columns"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_any_header_gives_the_numbers_or_a_message():
    rng = random.Random(1)
    pieces = [*SI, *CELSIUS, *'()[]/,;|#"\t\n  ', "T", "k", "K", "temperature", "conductivity", "vs", "in"]
    for _ in range(400):
        header = "".join(rng.choices(pieces, k=rng.randint(1, 9)))
        try:
            found = read(table(header, rng.choice(",; \t")))
        except InputError:
            continue
        assert found in ([T, K], [K[::-1], T[::-1]]), header
