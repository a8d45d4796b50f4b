"""Case files: each way of writing one gives the value worked out by hand, and each mistake names its key."""

import hashlib
import math
import unicodedata

import pytest
from mesh_files import SQUARE, msh, wall, write

import dolfinx_bounds as db
from dolfinx_bounds.cases.case import read_case
from dolfinx_bounds.errors import InputError

CASE = """\
mesh = "wall.msh"
length_unit = "mm"
temperature_unit = "C"

[materials."béton armé"]
conductivity = 2

[materials.foam]
conductivity = 0.5

[boundaries.hot]
temperature = 20

[boundaries.cold]
convection = { resistance = 0.0005, ambient = 0 }

[outputs.loss]
quantity = "heat_flow"
on = "hot"
"""
# 20 K over resistances in series of 0.001/2 + 0.002/0.5 + 0.0005, through a height of 0.001.
LOSS = 4.0


def load(folder, text):
    write(folder / "wall.msh", wall(inner="béton armé"))
    return read_case(write(folder / "case.toml", text))


def edited(*pairs):
    text = CASE
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


def encloses(case, expected, rtol=1e-6):
    (bound,) = db.certify(case.problem, list(case.goals.values()), degree=case.degree)
    assert bound.lower <= expected <= bound.upper and bound.upper - bound.lower < rtol * abs(expected)


FORMS = {
    "clean": CASE,
    "bom": CASE.encode("utf-8-sig"),
    "utf-16": CASE.encode("utf-16"),
    "code page": CASE.encode("cp1252"),
    "crlf": CASE.replace("\n", "\r\n"),
    "decomposed accents": unicodedata.normalize("NFD", CASE),
    "name without quotes": edited('"béton armé"', "béton armé"),
    "letter case": edited('"mm"', '"MM"', '"C"', '"°c"', "heat_flow", "Heat_Flow"),
    "numbers": edited(".foam", ".4", ".hot", ".1", '"hot"', "1"),
    "windows path": edited('"wall.msh"', r"'.\wall.msh'"),
    "h": edited("resistance = 0.0005", 'h = "1/0.0005"'),
    "tensor": edited("= 0.5", '= [[0.5, 0], [0, "1 + y"]]'),
    "flux": edited("temperature = 20", "heat_flux = 4000"),
}


@pytest.mark.parametrize("form", FORMS)
def test_same_result(shared_tmp, form):
    encloses(load(shared_tmp, FORMS[form]), LOSS)


def test_formulas_are_in_the_length_unit(shared_tmp):
    text = edited("= 0.5", '= "0.5*x"') + "rtol = 1e-6\n"
    encloses(load(shared_tmp, text), 0.02 / (0.001 + 0.002 * math.log(3)), 2e-6)


@pytest.mark.parametrize(
    "output, expected, rtol",
    [
        ('"conductance"\nbetween = ["hot", 2]', LOSS / 20, 1e-6),
        ('"mean_temperature"\non = "cold"', 2, 1e-6),
        ('"mean_temperature"\non = "foam"', 10, 1e-6),
        ('"point_temperature"\nat = [1.5, 0.5]', 14, 1e-2),
        ('"max_temperature"', 20, 1e-2),
        ('"thermal_energy"', LOSS * 18 / 2, 1e-6),
        ('"effective_conductivity"\ndirection = "y"\nloading = "gradient"', 1, 1e-6),
    ],
)
def test_quantities(shared_tmp, output, expected, rtol):
    encloses(load(shared_tmp, edited('"heat_flow"\non = "hot"', output)), expected, rtol)


@pytest.mark.parametrize(
    "law, integral",
    [
        ("polynomial = [1, 0.1], range = [0, 20]", 40),
        ("steps = [1, 3], at = [5]", 50),
        ('table = "k.csv"', 30),
    ],
)
def test_laws(shared_tmp, law, integral):
    write(shared_tmp / "k.csv", "T (°C);k\n20;2,0\n0;1,0\n".encode("cp1252"))
    laws = ("= 2\n", f"= {{ {law}, scale = 2 }}\n", "= 0.5", f"= {{ {law} }}")
    case = load(shared_tmp, edited(*laws, "convection = { resistance = 0.0005, ambient = 0 }", "temperature = 0"))
    encloses(case, integral / (1 / 2 + 2))
    names = ["case.toml", "wall.msh", *["k.csv"] * law.startswith("table")]
    assert case.inputs == {n: "sha256:" + hashlib.sha256((shared_tmp / n).read_bytes()).hexdigest() for n in names}


def test_a_named_material_in_celsius(shared_tmp):
    steel = '= { material = "Stainless-304" }\n'
    cold = ("convection = { resistance = 0.0005, ambient = 0 }", "temperature = -269.15")
    case = load(shared_tmp, edited("= 2\n", steel, "= 0.5\n", steel, "= 20", "= 26.85", *cold))
    (bound,) = db.certify(case.problem, list(case.goals.values()))
    assert [bound.lower, bound.upper] == pytest.approx([3030.844 / 3] * 2, rel=1e-5)


def test_a_mesh_without_cell_groups_takes_one_material(shared_tmp):
    write(shared_tmp / "bare.msh", msh(SQUARE, [(1, 1, (1, 4)), (3, 0, (1, 2, 3, 4))]))
    text = 'mesh = "bare.msh"\n[materials.any]\nconductivity = 2\nsource = 6\n[boundaries.1]\ntemperature = 0\n'
    text += '[outputs.mean]\nquantity = "mean_temperature"\non = "any"\n'
    encloses(load(shared_tmp, text), 1)
    with pytest.raises(InputError, match="only one material"):
        load(shared_tmp, text + "[materials.other]\nconductivity = 1")


def test_tolerances(shared_tmp):
    text = CASE + 'atol = 0.5\n[outputs.e]\nquantity = "thermal_energy"\nat_most = 9\n'
    case = load(shared_tmp, text + "[solve]\nrtol = 1e-3\ndegree = 3\nmax_cells = 1e4")
    assert [(g.rtol, g.atol, g.at_most) for g in case.goals.values()] == [(None, 0.5, None), (1e-3, None, 9)]
    assert (case.degree, case.max_cells) == (3, 10_000)
    assert [g.rtol for g in read_case(shared_tmp / "case.toml", rtol=0.1).goals.values()] == [0.1, 0.1]


MISTAKES = [
    ("length_unit", "lenght_unit", 'unknown key "lenght_unit". Did you mean "length_unit"'),
    ('"mm"', '"yard"', "length_unit: .* not a length unit"),
    ('"C"', '"F"', "temperature_unit: .* not a temperature unit"),
    ('mesh = "wall.msh"', "", "exactly one of the keys mesh, shapes, geometry"),
    ("wall.msh", "none.msh", "mesh: .*none.msh: there is no such file"),
    ('"wall.msh"', r'"c:\meshes\wall.msh"', "line 1.*Write paths with /"),
    (".foam", ".faom", r'\[materials.faom\] matches no cell group of wall.msh. Did you mean "foam"'),
    (".foam", ".cold", "It is a facet group"),
    ("[materials.foam]\nconductivity = 0.5", "", '"foam" .* no material'),
    ("[materials.foam]", "[materials.3]", "two materials"),
    ("[boundaries.cold]", "[boundaries.1]", "a facet is under two conditions"),
    ("= 0.5", "= 0,5", "line 9.*decimals with a point"),
    ("= 0.5", "= -1", r"\[materials.foam\] conductivity: -1 is not positive"),
    ("= 0.5", "= nan", "conductivity: must be a finite number"),
    ("= 0.5", "= true", "conductivity: must be a number"),
    ("= 0.5", "= [1, 2, 3]", "2 rows of 2"),
    ("= 0.5", "= [[1, 2], [2, 1]]", "positive"),
    ("= 0.5", '= "z"', 'conductivity: .* unknown name "z"'),
    ("= 0.5", '= { table = "none.csv" }', "conductivity.table: .*no such file"),
    ("= 0.5", '= { material = "stainless" }', "conductivity.material: .*stainless-304"),
    ("= 0.5", "= { steps = [1, 2] }", '"at" is missing'),
    ("= 0.5", "= " + "[" * 5000 + "]" * 5000, "nested deeper"),
    ("conductivity = 0.5", "a." * 50_000 + "a = 1", "nested deeper"),
    ("= 0.5", "= 0.5 #" + "x" * 2**20, "larger than the limit"),
    ("resistance = 0.0005", "h = -1", "convection.h: -1 is negative"),
    ("resistance = 0.0005", "h = 1, resistance = 1", "exactly one of"),
    (", ambient = 0", "", r'\[boundaries.cold\] convection: the key "ambient" is missing'),
    ("temperature = 20", "temperature = 20\nheat_flux = 1", "excludes"),
    ("temperature = 20", "", "no condition"),
    ("temperature = 20", "radiation = { emissivity = 2, ambient = 0 }", "emissivity"),
    ('"heat_flow"', '"heatflow"', 'Did you mean "heat_flow"'),
    ('on = "hot"', 'on = "hott"', r'\[outputs.loss\] on: "hott" matches no facet group'),
    ('on = "hot"', 'on = "hot"\nrtol = 0', "rtol: must be a number greater than 0"),
    ('on = "hot"', 'on = "hot"\n[solve]\ndegree = 9', r"\[solve\] degree: .* from 1 to 4"),
    ("[outputs.loss]", "[outputs]", r"\[outputs.NAME\]"),
]


@pytest.mark.parametrize("old, new, message", MISTAKES, ids=[message for *_, message in MISTAKES])
def test_mistakes(shared_tmp, old, new, message):
    with pytest.raises(InputError, match="case.toml: .*" + message):
        load(shared_tmp, edited(old, new))


@pytest.mark.parametrize(
    "change", [("= 0.5", "= { polynomial = [1] }"), ("convection = { resistance", "radiation = { emissivity")]
)
def test_nonlinear_data_need_a_temperature_unit(shared_tmp, change):
    with pytest.raises(InputError, match="needs temperature_unit"):
        load(shared_tmp, edited('temperature_unit = "C"', "", *change))
