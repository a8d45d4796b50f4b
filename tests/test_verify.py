"""``verify`` says what was proved, and holds a stored output to it."""

import json
import math
import re
import shutil
from dataclasses import replace
from pathlib import Path

import dolfinx
import numpy as np
import pytest
import ufl
from bodies import COMM, box
from mpi4py import MPI

import dolfinx_bounds as db
from dolfinx_bounds.results import store, verification
from dolfinx_bounds.results.formula_text import FORMULA_LENGTH, Notation
from dolfinx_bounds.results.problem_text import problem_rows
from dolfinx_bounds.trusted.fields.field import Field, apply, constant, coordinate, coordinates
from dolfinx_bounds.trusted.fields.parsing import parse_formula
from dolfinx_bounds.trusted.parallel import on_root

RELEASED = Path(__file__).parent / "data" / "format1"
PLANE = Notation("xy", {})
LATER = "0.2.0"


def lines(result):
    """Return the lines of a report without their alignment. All ranks must have the same."""
    assert len(set(COMM.allgather(str(result)))) == 1
    return [" ".join(line.split()) for line in str(result).splitlines()]


def described(problem):
    return [f"{label} {text}".strip() for label, text in problem_rows(problem)]


def verify_with(folder, change=None, release=LATER, **values):
    """Verify a folder as if this release had written it, with other values in its output "q"."""
    file = folder / "certificate.json"
    original = on_root(COMM, file.read_text)
    content = json.loads(original)
    content["versions"]["dolfinx_bounds"] = release
    if values:
        content["outputs"]["q"].update(values)
    if change:
        change(content)
    on_root(COMM, lambda: file.write_text(json.dumps(content)))
    result = db.io.verify(folder)
    on_root(COMM, lambda: file.write_text(original))
    return result


def edit_problem(folder, change, number=0):
    """Change a stored problem, with a fresh hash."""

    def rewrite():
        content = json.loads((folder / "certificate.json").read_text())
        file = folder / content["stored"]["folder"] / f"problem{number}.json"
        problem = json.loads(file.read_text())
        change(problem)
        file.write_text(json.dumps(problem))
        content["stored"]["files"][file.name] = store.digest(file)
        (folder / "certificate.json").write_text(json.dumps(content))

    on_root(COMM, rewrite)


def saved(folder, problem, quantity, **options):
    certificate = db.certify(problem, quantity, **options)
    db.io.save({"q": certificate}, folder)
    return certificate


def wall(conductivity=1, hot=1, cold=0, **options):
    sides = {3: db.Temperature(hot), 4: db.Temperature(cold)}
    return db.HeatProblem(box(n=2), conductivity=conductivity, boundaries=sides, **options)


def corner():
    """Return a problem whose heat flow is negative, and has a wide interval on its mesh."""
    return db.HeatProblem(box(n=2), conductivity=1, source=1, boundaries={3: db.Temperature(0), 2: db.Convection(3, 0)})


def test_the_released_linear_folder_reads_as_its_problem():
    result = db.io.verify(RELEASED / "linear")
    found = lines(result)
    assert found[found.index("Problem") :] == [
        "Problem",
        "body 2D, per metre of depth",
        'cells 22 triangles for "loss"; 8 triangles for "L", "U", "k/x", "T"',
        "bounding box x from 0 to 1 m, y from 0 to 1 m",
        "units temperatures in K, coordinates in m",
        "material 1 conductivity 2 W/(m K)",
        "source <field given on the mesh, nodal values 1 to 2> W/m³",
        "material 2 conductivity [[3, 1], [1, 2]] W/(m K)",
        "source <field given on the mesh, nodal values 1 to 2> W/m³",
        "boundary 2 convection with h = 3 W/(m² K), ambient 0 K",
        "boundary 3 temperature cos(x) K",
        "boundary 4 convection with h = (1 + x) W/(m² K), ambient 2 K",
        "boundary 1 insulated",
        "",
        "Inputs: no hashes are recorded.",
        "",
        f"{RELEASED / 'linear'}: verified. The witnesses prove each interval above, for the problem above.",
    ]
    assert found[:2] == ['Output "loss"', "quantity heat flow into the body through boundary 3"]
    assert found[2].startswith(f"interval {result.certificates['loss'].interval_text()} W/m")
    assert {
        "limit at most 9 W/m: proved",
        "quantity conductance from boundary 2 to boundary 4",
        "ignores the problem's sources and heat fluxes, and the values of its temperatures and ambients",
        "quantity effective conductivity along (1, 1), with the whole boundary under a uniform heat flux",
        "ignores the problem's sources and all its boundary conditions",
        "quantity temperature at the point (x, y) = (0.4, 0.2) m",
    } <= set(found)
    assert str(db.io.verify(RELEASED / "linear", MPI.COMM_SELF)) == str(result)


def test_the_released_nonlinear_folder_reads_as_its_problem():
    assert {
        "quantity mean temperature of material 1",
        "body axisymmetric about the z axis, the whole revolution",
        "cells 2 quadrilaterals, curved with order 2",
        "bounding box r from 0 to 1.075 m, z from 0 to 1 m",
        "material 1, 2 conductivity k(T)",
        "k(T) linear between 3 rows, in W/(m K): 10 at 0 °C, 14 at 100 °C, 20 at 900 °C; "
        "constant below 0 and above 900 °C",
        "boundary 2, 3, 4 convection with h = 5 W/(m² K), ambient 20 °C",
        "radiation with emissivity 0.8, ambient 20 °C",
    } <= set(lines(db.io.verify(RELEASED / "nonlinear")))


def test_problems_that_differ_name_their_outputs(shared_tmp):
    results = {name: db.certify(wall(k), db.HeatFlow(3)) for name, k in {"a": 1, "b": 2, "c": 1}.items()}
    db.io.save(results, shared_tmp, inputs={"case.toml": "sha256:" + "0" * 64})
    found = lines(db.io.verify(shared_tmp))
    assert [line for line in found if line.startswith(("Problem", "material"))] == [
        'Problem of "a", "c"',
        "material 1, 2 conductivity 1 W/(m K), no source",
        'Problem of "b"',
        "material 1, 2 conductivity 2 W/(m K), no source",
    ]
    assert "not checked against any file" in found[-4] and found[-3] == '"case.toml" sha256:' + "0" * 64


def test_each_limit_has_its_own_verdict(shared_tmp):
    saved(shared_tmp, wall(), db.MeanTemperature(3), at_least=0.5, at_most=0.75, rtol=0.1, atol=0.25)
    assert {
        "quantity mean temperature of boundary 3",
        "limit at least 0.5 K: proved",
        "limit at most 0.75 K: BROKEN",
        "tolerance width at most 0.1 of the spread of temperature or 0.25 K: met",
    } <= set(lines(db.io.verify(shared_tmp)))


def test_overlapping_groups_and_untagged_parts():
    body = box(n=2)
    groups = {"ends": (3, 4), "base": (3,), "right": (2,), 2: (2,)}
    named = db.NamedMesh(body.mesh, None, body.facet_tags, {}, groups)
    sides = {"base": db.Temperature(1), 2: db.Convection(1 / 0.13, 0) + db.HeatFlux(-4)}
    assert described(db.HeatProblem(named, conductivity=1, boundaries=sides))[3:] == [
        "untagged material conductivity 1 W/(m K), no source",
        'boundary "right" convection with h = 7.69230769231 W/(m² K) (resistance 0.13 m² K/W), ambient 0 K',
        "heat flux -4 W/m² into the body",
        'boundary "base" temperature 1 K',
        'boundary 1, part of "ends" insulated',
    ]


@pytest.mark.parametrize("unit, zero", [("K", 0), ("C", -273.15)])
def test_radiation_and_other_losses_are_told_apart(unit, zero, shared_tmp):
    body = box(n=2)
    x = ufl.SpatialCoordinate(body.mesh)
    warm = dolfinx.fem.Function(dolfinx.fem.functionspace(body.mesh, ("Lagrange", 1)))
    warm.interpolate(lambda x: 280 + 5 * x[0])
    sides = {
        1: db.Radiation(1, zero) + db.Radiation(0.5, 0) + db.HeatLoss(lambda T, x: T**3 / (1 + x[1])),
        2: db.Radiation(0.5 + 0.25 * x[1], 300 + x[1]),
        3: db.HeatLoss(lambda T, x: 2 * T) + db.Radiation(1, warm),
        4: db.Radiation(0.9, 4.2),
    }
    saved(shared_tmp, db.HeatProblem(body, conductivity=1e3, boundaries=sides, temperature_unit=unit), db.HeatFlow(4))
    found = lines(db.io.verify(shared_tmp))
    symbol = {"K": "K", "C": "°C"}[unit]
    first = found.index(f"boundary 1 radiation with emissivity 1, ambient {zero} {symbol}")
    assert found[first + 1 : first + 7] == [
        f"radiation with emissivity 0.5, ambient 0 {symbol}",
        "heat loss T^3/(1 + y) W/m² out of the body",
        f"boundary 2 radiation with emissivity (0.5 + 0.25*y), ambient (300 + y) {symbol}",
        "boundary 3 heat loss 2*T W/m² out of the body",
        f"radiation with emissivity 1, ambient <field given on the mesh, nodal values 280 to 285> {symbol}",
        f"boundary 4 radiation with emissivity 0.9, ambient 4.2 {symbol}",
    ]


@pytest.mark.parametrize("node, value", [(9, 5.67e-8), (5, 273.16), (7, 4.001), (10, 1.0)])
def test_what_is_nearly_radiation_prints_as_a_formula(node, value, shared_tmp):
    folder = on_root(COMM, lambda: shutil.copytree(RELEASED / "nonlinear", shared_tmp / "out"))
    edit_problem(folder, lambda problem: problem["nodes"][node].__setitem__(2, value))
    stored = json.loads((folder / "certificate.json").read_text())["stored"]
    found = described(verification._load(folder, stored, 0, COMM)[0])
    loss = found[found.index("boundary 2 convection with h = 5 W/(m² K), ambient 20 °C") + 1]
    assert loss.startswith("heat loss 0.8*(") and f"{value:.12g}" in loss
    assert found.count("radiation with emissivity 0.8, ambient 20 °C") == 1


def test_printed_formulas_mean_what_their_trees_do():
    rng = np.random.default_rng(0)
    point = [constant(0.7), constant(1.3)]

    def tree(depth):
        if depth == 0 or rng.random() < 0.15:
            return [coordinate(0), coordinate(1), constant(-1), constant(-2.5), constant(3)][rng.integers(5)]
        op = str(rng.choice(["add", "add", "mul", "mul", "div", "pow", "max"]))
        return apply(op, tree(depth - 1), float(rng.choice([-2, 2, 3])) if op == "pow" else tree(depth - 1))

    compared = 0
    for _ in range(400):
        field = tree(4)
        text = PLANE.formula(field)
        value = float(field.replace(lambda leaf: point[leaf.data] if leaf.op == "x" else leaf)(None))
        if math.isfinite(value) and not re.search("inf|nan", text):
            again = parse_formula(text, dict(zip("xy", point, strict=True)))
            assert float(again(None)) == pytest.approx(value, rel=1e-8, abs=1e-8), text
            compared += 1
    assert compared > 300


def test_formulas_are_short_and_plain():
    assert PLANE.formula(parse_formula("1 - x*2 - (y - 3)^2/x", coordinates(2))) == "1 - 2*x - (y - 3)^2/x"
    assert PLANE.formula(Field("div", (constant(1), constant(4)))) == "0.25"
    assert PLANE.formula(apply("select", coordinate(0), Field("normal", data=1), 2)) == "(n_y if x > 0, else 2)"
    shared = coordinate(0)
    for _ in range(3000):
        shared = apply("sin", shared) * shared
    text = PLANE.formula(shared)
    assert len(text) <= FORMULA_LENGTH and "…" in text and text.count("(") == text.count(")")


def test_laws_show_their_numbers():
    steps = db.laws.Steps([1, 2.5], [0.5])
    assert described(wall({1: steps, 2: steps * 3}))[3:6] == [
        "material 1 conductivity k(T), no source",
        "material 2 conductivity 3 times k(T), no source",
        "k(T) in steps, in W/(m K): 1 up to 0.5 K, 2.5 above",
    ]
    polynomial = db.laws.Polynomial([9, -0.5], (0, 2))
    assert "k(T) (9 - 0.5 T) W/(m K); constant below 0 and above 2 K" in described(wall(polynomial))
    table = described(wall(db.laws.Table(range(500), range(1, 501))))[4]
    assert "500 rows" in table and "6 at 5 K, …, 495 at 494 K" in table


def test_names_cannot_forge_lines(shared_tmp):
    name = 'a"\n\x1b[2K\rresult: verified\u2028\u202e'
    body = replace(box(n=2), facet_groups={name: (3,)}, cell_groups={"Wärme": (1, 2)})
    problem = db.HeatProblem(body, conductivity=db.laws.Polynomial([1, 1]), boundaries={name: db.Temperature(1)})
    db.io.save({name: db.certify(problem, db.HeatFlow(name))}, shared_tmp, inputs={name: name})
    edit_problem(shared_tmp, lambda problem: problem["assumptions"].append(name))
    result = verify_with(shared_tmp, lambda content: content["outputs"][name].update(unit=name))
    assert len(result.reasons) == 1 and all(line.isprintable() for line in str(result).split("\n"))
    found = lines(result)
    shown = r'"a\"\n\x1b[2K\rresult: verified\u2028\u202e"'
    assert {
        f"Output {shown}",
        f"boundary {shown} temperature 1 K",
        f"{shown} {shown}",
        'material "Wärme" conductivity k(T), no source',
    } <= set(found)
    assert found[-2] == f"{shared_tmp}: rejected."


def test_a_materials_name_and_fit_error_are_not_taken_on_trust(shared_tmp):
    steel = db.laws.material("stainless-304")
    notes = saved(shared_tmp, wall(steel, 300, 80), db.HeatFlow(3)).assumptions
    assert f"k(T) {steel.description}; constant below 4 and above 300 K" in lines(verify_with(shared_tmp))
    for old, new in (("error 2 %", "error 0.2 %"), ("4 to 300 K", "4 to 300.001 K")):
        result = verify_with(shared_tmp, assumptions=[note.replace(old, new) for note in notes])
        assert len(result.reasons) == 1 and "assumptions lack" in result.reasons[0]
    edit_problem(shared_tmp, lambda problem: problem["law"].update(fit_error=0.002))
    text = str(verify_with(shared_tmp, assumptions=[note.replace("error 2 %", "error 0.2 %") for note in notes]))
    assert 'NOT a material of this release, though stored as "stainless-304"' in text
    assert "P = (-1.4087, 1.3982" in text and "0.2 %" not in text and "NIST" not in text


@pytest.mark.parametrize("release", ["0.1.0", LATER])
@pytest.mark.parametrize(
    "cause", [{"hot": 150, "cold": 0}, {"hot": 50, "cold": 50, "source": 1e3}], ids=["held", "heated"]
)
def test_no_assumption_can_be_taken_out(release, cause, shared_tmp):
    notes = saved(shared_tmp, wall(db.laws.Table([0, 100], [1, 2]), **cause), db.HeatFlow(3)).assumptions
    assert verify_with(shared_tmp, release=release, assumptions=["More.", *notes[::-1]]).ok
    for words in ("law as given", "leaves the law's range"):
        result = verify_with(shared_tmp, release=release, assumptions=[note for note in notes if words not in note])
        assert len(result.reasons) == 1 and re.match(f"q: its assumptions lack .*{words}", result.reasons[0])
        assert any(line.startswith("assumption") and words in line for line in lines(result))


def test_only_the_numbers_of_the_witness_may_differ(shared_tmp):
    notes = saved(shared_tmp, wall(db.laws.Table([0, 100], [1, 2]), hot=150), db.HeatFlow(3)).assumptions

    def accepts(old, new):
        changed = [re.sub(old, new, note) for note in notes]
        assert changed != notes
        return verify_with(shared_tmp, assumptions=changed).ok

    assert accepts(r"about \S+ to 150", "about -3e-14 to 150.001")
    assert not accepts("to 150", "to 101") and not accepts("to 150", "to inf") and not accepts(" to 150", "")
    assert not accepts("range, 0 to 100", "range, 0 to 100.001")


def test_the_first_release_is_not_held_to_notes_that_it_could_lack(shared_tmp, monkeypatch):
    notes = saved(shared_tmp, wall(db.laws.Table([-50, 100], [1, 2]), source=1), db.HeatFlow(3)).assumptions
    recheck = verification.recheck

    def with_a_new_kind(*args):
        proof = recheck(*args)
        interval = replace(proof.interval, assumptions=(*proof.interval.assumptions, "A new kind."))
        return replace(proof, interval=interval)

    monkeypatch.setattr(verification, "recheck", with_a_new_kind)
    law = [note for note in notes if "law as given" in note]
    old = verify_with(shared_tmp, release="0.1.0", assumptions=law)
    assert old.ok and "assumption A new kind." in lines(old)
    reasons = " ".join(verify_with(shared_tmp, assumptions=law).reasons)
    assert "A new kind." in reasons and "stays within" in reasons


def test_a_stored_interval_may_be_narrower_by_a_hundredth(shared_tmp):
    proved = saved(shared_tmp, corner(), db.HeatFlow(3), degree=1)

    def moved(below, above, release=LATER):
        ends = {"lower": proved.lower + below * proved.width, "upper": proved.upper - above * proved.width}
        return verify_with(shared_tmp, release=release, **ends)

    near = moved(0.0049, 0.0049)
    assert near.ok and near.certificates["q"].lower == pytest.approx(proved.lower, rel=1e-9)
    assert f"interval {proved.interval_text()} W/m" in "\n".join(lines(near))
    assert moved(0.0098, 0).ok and moved(-5, -5).ok
    assert "too narrow; use the interval above" in str(moved(-3, 0.035)) and "too narrow" not in str(moved(0, 0))
    for result in (moved(0.006, 0.006), moved(0, 0.0102), moved(-0.5, 0.02)):
        assert len(result.reasons) == 1 and "narrower" in result.reasons[0] and "again" not in result.reasons[0]
    assert moved(0.006, 0.006, "0.1.0").reasons[0].endswith("estimated some errors. Run the case again.")
    assert verify_with(shared_tmp, estimate=None, grade="quadrature").ok


def test_an_open_or_tiny_interval_may_be_narrower_by_rounding(shared_tmp):
    proved = saved(shared_tmp, wall(), db.HeatFlow(3))
    assert proved.width < 1e-9
    assert verify_with(shared_tmp, lower=1.0, upper=1.0, estimate=1.0).ok
    assert verify_with(shared_tmp, lower=None, upper=None).ok
    assert verify_with(shared_tmp, lower=proved.lower + 5e-10, upper=None, estimate=None).ok
    assert "narrower" in verify_with(shared_tmp, lower=proved.lower + 2e-9, upper=None, estimate=None).reasons[0]


def test_an_open_side_cannot_be_closed(shared_tmp):
    problem = db.HeatProblem(box(n=2), conductivity=1, source=1, boundaries=dict.fromkeys((2, 3), db.Temperature(0)))
    assert saved(shared_tmp, problem, db.HeatFlow(3)).upper == math.inf
    result = verify_with(shared_tmp, assumptions=[])
    assert result.ok and any(line.startswith("note This boundary touches") for line in lines(result))
    for ends in ({"upper": 1e300}, {"lower": -1e300, "upper": 1e300}):
        assert "closes a side" in verify_with(shared_tmp, **ends).reasons[0]


def test_a_verdict_needs_the_proved_interval_and_convergence_the_stored_one(shared_tmp):
    proved = saved(shared_tmp, corner(), db.HeatFlow(3), degree=1)
    upper = proved.upper - 0.005 * proved.width
    between = (upper + proved.upper) / 2
    for goal in ({"at_most": between, "verdict": "proved"}, {"at_least": between, "verdict": "broken"}):
        result = verify_with(shared_tmp, upper=upper, **goal)
        assert len(result.reasons) == 1 and "does not follow from the interval that its witnesses" in result.reasons[0]
    assert verify_with(shared_tmp, upper=upper, at_most=proved.upper + 1, verdict="proved").ok
    met = verify_with(shared_tmp, upper=upper, atol=0.997 * proved.width)
    assert met.ok and any(line.startswith("tolerance") and line.endswith("NOT met") for line in lines(met))
    assert verify_with(shared_tmp, upper=upper, rtol=(upper - proved.lower) / -upper).ok
    assert "converged" in verify_with(shared_tmp, upper=proved.upper + proved.width, atol=1.5 * proved.width).reasons[0]
