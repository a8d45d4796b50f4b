"""The command: its output, its exit codes and its examples."""

import json
import math
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from mesh_files import COMM, wall, write

import dolfinx_bounds as db
from dolfinx_bounds.cli import main
from dolfinx_bounds.errors import SolverError

CASE = """\
mesh = "wall.msh"
materials.brick.conductivity = 1
materials.foam.conductivity = "x"
boundaries.hot.temperature = 1
boundaries.cold.temperature = 0
[outputs.loss]
quantity = "heat_flow"
on = "hot"
"""
LOSS = 1 / (1 + math.log(3))


@pytest.fixture
def command(capsys):
    """Run the command; return its exit code and what rank 0 printed. No other rank may print."""

    def run(*args):
        code = main([str(arg) for arg in args])
        printed = COMM.allgather(tuple(capsys.readouterr()))
        assert set(COMM.allgather(code)) == {code} and all(other == ("", "") for other in printed[1:])
        return code, *printed[0]

    return run


@pytest.fixture
def case(shared_tmp):
    write(shared_tmp / "wall.msh", wall())
    return lambda extra="": write(shared_tmp / "case.toml", CASE + extra)


def test_the_table_is_rounded_outward_from_the_json(command, case):
    code, out, _ = command("run", case(), "--json", "--rtol", "1e-5")
    loss = json.loads(out)["outputs"]["loss"]
    assert code == 0 and loss["lower"] <= LOSS <= loss["upper"] <= loss["lower"] + 1e-5 * LOSS
    code, out, _ = command("run", case(), "--rtol", "1e-5")
    lower, upper = map(float, re.findall(r"\d+\.\d+", out.splitlines()[1])[:2])
    assert code == 0 and lower <= loss["lower"] and loss["upper"] <= upper and "W/m" in out


@pytest.mark.parametrize(
    "extra, expected, word",
    [
        ("at_most = 0.5", 0, "proved"),
        ("at_least = 0.5", 4, "BROKEN"),
        ("rtol = 1e-9", 3, "NOT converged"),
        (f"at_most = {LOSS}", 3, "OPEN"),
    ],
)
def test_exit_codes(command, case, extra, expected, word):
    code, out, _ = command("run", case(extra), "--degree", 1, "--max-cells", 100)
    assert code == expected and word in out


@pytest.mark.parametrize(
    "args, message",
    [
        ([], "required"),
        (["run", "none.toml"], "no such file"),
        (["run", "a.toml", "--degree", "5"], "from 1 to 4"),
        (["run", "a.toml", "--rtol", "nan"], "positive number"),
        (["run", "a.toml", "--plot"], "--out"),
        (["run", "a.toml", "--fast"], "--fast"),
        (["example", "iso10211"], "Did you mean"),
        (["inspect", __file__], "not a mesh"),
    ],
)
def test_bad_input_gets_one_line(command, args, message):
    code, out, err = command(*args)
    assert (code, out, err.count("\n")) == (2, "", 1) and message in err


def test_a_stored_certificate_verifies_until_it_is_tightened(command, case, shared_tmp):
    folder = shared_tmp / "result"
    code, out, _ = command("run", case(), "--json", "--out", folder)
    stored = json.loads((folder / "certificate.json").read_text())
    assert code == 0 and stored["outputs"] == json.loads(out)["outputs"]
    code, out, _ = command("verify", folder)
    assert code == 0 and "verified" in out
    stored["outputs"]["loss"]["lower"] = stored["outputs"]["loss"]["estimate"]
    write(folder / "certificate.json", json.dumps(stored))
    code, out, _ = command("verify", folder)
    assert code == 4 and "rejected" in out
    assert command("verify", shared_tmp)[0] == command("run", case(), "--out", shared_tmp)[0] == 2


def test_help_is_printed_once(command):
    code, out, _ = command("--help")
    assert code == 0 and out.count("usage:") == 1


def test_a_solver_failure_is_no_result(command, case, monkeypatch):
    def fail(*args, **kwargs):
        raise SolverError("Newton\nstalled.")

    monkeypatch.setattr("dolfinx_bounds.solvers.krylov.Krylov.solve", fail)
    assert command("run", case()) == (1, "", "The solver failed, so there is no result: Newton stalled.\n")


@pytest.mark.serial
def test_a_fault_on_one_rank_ends_the_others():
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    script = "from dolfinx_bounds.cli import actions, main\n"
    script += "actions.ACTIONS['verify'] = lambda args, comm: 1 / 0 if comm.rank else comm.Barrier()\n"
    script += "main(['verify', 'folder'])"
    done = subprocess.run([mpiexec, "-n", "2", sys.executable, "-c", script], capture_output=True, timeout=60)
    assert done.returncode != 0 and b"ZeroDivisionError" in done.stderr


def test_inspect_lists_groups_and_prints_a_case_that_runs(command, shared_tmp):
    code, out, _ = command("inspect", write(shared_tmp / "wall.msh", wall(hot="côté chaud", dim=3)))
    assert code == 0 and "x from 0 to 3, y from 0 to 1, z from 0 to 1" in out
    assert re.search(r"foam +4 +48 +2\n", out) and re.search(r"côté chaud +1 +8 +1\n", out)
    code, out, _ = command("run", write(shared_tmp / "case.toml", out), "--json")
    result = json.loads(out)["outputs"]["result"]
    assert code == 0 and result["lower"] <= 20 / (0.1 + 3 + 0.1) <= result["upper"]


@pytest.mark.parametrize(
    "name",
    "feascript_rhom_quad feenox_cube-hex feenox_cylinder feenox_two-squares-bin-gmsh meshio_insulated-2.2 "
    "mshio_test_2.2_bin skfem_box skfem_internal".split(),
)
def test_other_peoples_meshes_give_an_interval(command, shared_meshes, shared_tmp, name):
    draft = write(shared_tmp / "case.toml", command("inspect", shared_meshes / f"{name}.msh")[1])
    results = []
    for degree in (1, 2):
        code, out, _ = command("run", draft, "--json", "--degree", degree)
        assert code == 0
        results.append(json.loads(out)["outputs"]["result"])
    assert 0 < max(r["lower"] for r in results) <= min(r["upper"] for r in results)


def test_interior_facets_are_no_boundary(command, shared_meshes, shared_tmp):
    draft = command("inspect", shared_meshes / "skfem_internal.msh")[1]
    code, _, err = command("run", write(shared_tmp / "case.toml", draft.replace(".bottom]", ".internal]")))
    assert code == 2 and "interior" in err


def test_examples_are_listed_and_never_replace_an_edit(command, shared_tmp):
    assert len(command("example")[1].splitlines()) == 10
    assert [command("example", "graded-cone", shared_tmp)[0] for _ in range(2)] == [0, 0]
    write(shared_tmp / "case.toml", "mine")
    assert command("example", "graded-cone", shared_tmp)[0] == 2
    assert (shared_tmp / "case.toml").read_text() == "mine"


# The tube's heat flow lies between those of 110 mm and of 100 mm of its thin wall.
TUBE = math.pi * (0.010**2 - 0.009**2) * 3030.844


@pytest.mark.parametrize(
    "name, low, high",
    [
        ("iso10211-2", 9.4914476, 9.4914480),
        ("iso10211-4", 0.539969, 0.540005),
        ("graded-cone", 9.84965903, 9.84965907),
        ("cryogenic-support", TUBE / 0.11, TUBE / 0.1),
    ],
)
def test_examples_enclose_their_values(command, shared_tmp, name, low, high):
    command("example", name, shared_tmp)
    code, out, _ = command("run", shared_tmp / "case.toml", "--json", "--rtol", "1e-2")
    (result,) = json.loads(out)["outputs"].values()
    assert code == 0 and result["lower"] <= high and low <= result["upper"]


def test_the_corner_example_encloses_the_published_flows(command, shared_tmp):
    command("example", "iso10211-3", shared_tmp)
    code, out, _ = command("run", shared_tmp / "case.toml", "--json", "--degree", 3, "--rtol", "5e-2")
    results = json.loads(out)["outputs"]
    assert code == 0
    for name, published in {"lower_room": 46.09, "upper_room": 13.89, "outside": -59.98}.items():
        assert results[name]["lower"] <= published <= results[name]["upper"]


def test_the_radiating_example_agrees_with_a_lumped_balance(command, shared_tmp):
    from scipy.optimize import brentq

    def loss(t, h, area):
        return area * (h * (t - 300) + 0.8 * 5.670374419e-8 * (t**4 - 300**4))

    lumped = brentq(lambda t: loss(t, 25, 1.2e-3) + loss(t, 15, 4e-3) - 48, 300, 1000)
    command("example", "radiating-part", shared_tmp)
    code, out, _ = command("run", shared_tmp / "case.toml", "--json", "--rtol", "0.5")
    peak, top = json.loads(out)["outputs"].values()
    assert code == 0 and peak["verdict"] == "proved" and lumped < peak["upper"] < lumped + 15
    assert top["estimate"] == pytest.approx(-loss(lumped, 25, 1.2e-3), rel=0.02)


@pytest.mark.serial
def test_a_closed_pipe_does_not_lose_the_result(case, shared_tmp):
    reader, writer = os.pipe()
    os.close(reader)
    words = [sys.executable, "-m", "dolfinx_bounds", "run", case(), "--out", shared_tmp / "out"]
    done = subprocess.run(words, stdout=writer, stderr=writer, timeout=120)
    os.close(writer)
    assert done.returncode == 0
    assert LOSS in db.io.verify(shared_tmp / "out").certificates["loss"]
