"""Stored certificates verify anywhere, and only as long as they are true."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import dolfinx
import numpy as np
import pytest
import ufl
from bodies import COMM, box
from mpi4py import MPI

import dolfinx_bounds as db
from dolfinx_bounds.pictures import fields
from dolfinx_bounds.results import packing, store
from dolfinx_bounds.trusted.checker.certificate import witnesses_of
from dolfinx_bounds.trusted.discrete.elements import lagrange, raviart_thomas
from dolfinx_bounds.trusted.discrete.shapes import shape
from dolfinx_bounds.trusted.parallel import on_root

RELEASED = Path(__file__).parent / "data" / "format1"
PACKED = RELEASED.with_name("format2")


def linear(comm=COMM):
    body = box("triangle", 2, comm=comm)
    source = dolfinx.fem.Function(dolfinx.fem.functionspace(body.mesh, ("Lagrange", 1)))
    source.interpolate(lambda x: 1 + x[0])
    x = ufl.SpatialCoordinate(body.mesh)[0]
    sides = {3: db.Temperature(ufl.cos(x)), 2: db.Convection(3, 0), 4: db.Convection(1 + x, 2)}
    problem = db.HeatProblem(body, conductivity={1: 2, 2: [[3, 1], [1, 2]]}, source=source, boundaries=sides)
    goals = {
        "loss": db.Goal(db.HeatFlow(3), rtol=0.02, at_most=9),
        "L": db.Conductance(2, 4),
        "U": db.ThermalEnergy(),
    }
    goals |= {"k/x": db.EffectiveConductivity((1, 1), "flux"), "T": db.PointTemperature((0.4, 0.2))}
    return dict(zip(goals, db.certify(problem, list(goals.values())), strict=True))


def nonlinear(cell="quadrilateral", comm=COMM):
    body = box(cell, (1, 2, 1)[: 2 + (cell[0] in "h")], order=2, comm=comm)
    x = body.mesh.geometry.x
    x[:, 0] *= 1 + 0.3 * x[:, 1] * (1 - x[:, 1])
    sides = dict.fromkeys(range(2, 5), db.Convection(5, 20) + db.Radiation(0.8, 20))
    law = db.laws.Table([0, 100, 900], [10, 14, 20])
    problem = db.HeatProblem(
        body,
        conductivity=law,
        source=5e3,
        boundaries=sides,
        axisymmetric=cell[0] == "q",
        temperature_unit="C",
    )
    wanted = [db.MaxTemperature(), db.MeanTemperature(1, "material"), db.HeatFlow(2)]
    return db.certify(problem, wanted if cell == "quadrilateral" else wanted[2:])


def same(found, stored):
    return all(
        found[name].lower == pytest.approx(c.lower, rel=1e-9) and found[name].upper == pytest.approx(c.upper, rel=1e-9)
        for name, c in stored.items()
    )


@pytest.mark.parametrize(
    "make", [linear, nonlinear, lambda: nonlinear("hexahedron")], ids=["linear", "curved", "hexahedra"]
)
def test_all_ranks_write_and_any_number_verifies(make, shared_tmp, monkeypatch):
    stored = make()
    db.io.save(stored, shared_tmp / "out")
    stored = stored if isinstance(stored, dict) else {c.quantity.name: c for c in stored}
    monkeypatch.setattr("dolfinx_bounds.solvers.krylov.Krylov.solve", None)
    for comm in (COMM, MPI.COMM_SELF):
        result = db.io.verify(shared_tmp / "out", comm)
        assert result.ok and same(result.certificates, stored), result.reasons


@pytest.mark.parametrize("name", ["linear", "nonlinear", "solid"])
def test_format_1_still_opens(name):
    result, content = (
        db.io.verify(RELEASED / name),
        json.loads((RELEASED / name / "certificate.json").read_text()),
    )
    assert result.ok and content["format"] == 1, result.reasons
    assert list(result.certificates) == list(content["outputs"])


@pytest.mark.parametrize("name", ["linear", "solid"])
def test_format_2_still_opens(name):
    result = db.io.verify(PACKED / name)
    content = json.loads((PACKED / name / "certificate.json").read_text())
    assert result.ok and content["format"] == 2, result.reasons
    assert list(result.certificates) == list(content["outputs"])


@pytest.mark.parametrize("name", ["linear", "nonlinear", "solid"])
def test_format_1_can_be_stored_again(name, shared_tmp):
    stored = db.io.verify(RELEASED / name).certificates
    db.io.save(stored, shared_tmp)
    result = db.io.verify(shared_tmp)
    assert result.ok and list(result.certificates) == list(stored), result.reasons


def edit(folder, change):
    """Change a stored result as a forger would, with fresh hashes."""
    content = json.loads((folder / "certificate.json").read_text())
    data = folder / content["stored"]["folder"]
    number = content["stored"]["witnesses"]["loss"]["problem"]
    files = data / f"problem{number}.json", data / f"problem{number}-part0.npz"
    problem, arrays = json.loads(files[0].read_text()), dict(np.load(files[1]))
    change(content["outputs"]["loss"], problem, arrays)
    files[0].write_text(json.dumps(problem))
    np.savez(files[1], **arrays)
    content["stored"]["files"] |= {file.name: store.digest(file) for file in files}
    (folder / "certificate.json").write_text(json.dumps(content))


def scale(name, factor):
    return lambda output, problem, arrays: arrays.update({name: arrays[name] * factor})


@pytest.mark.parametrize(
    "change, reason",
    [
        (lambda output, *_: output.update(lower=output["lower"] + 3e-3), "narrower"),
        (lambda output, *_: output.update(upper=float("nan")), "no interval"),
        (lambda output, *_: output.update(lower=output["upper"], upper=output["lower"]), "no interval"),
        (lambda output, *_: output.update(lower=float("inf"), upper=None), "no interval"),
        (lambda output, *_: output.update(lower="-1"), "damaged"),
        (lambda output, *_: output.update(estimate=output["upper"] + 1e-9), "estimate"),
        (lambda output, *_: output.update(estimate=float("nan")), "estimate"),
        (lambda output, *_: output.update(unit="W"), "unit should be W/m"),
        (lambda output, *_: output.update(assumptions="none"), "damaged"),
        (lambda output, *_: output.update(converged=False), "not converged"),
        (lambda output, *_: output.update(grade="certain"), "grade"),
        (lambda output, *_: output.update(at_most=-9), "verdict"),
        (lambda output, *_: output.update(rtol=1e-9), "converged"),
        (lambda output, *_: output.update(arguments={"on": 4}), "inadmissible"),
        (lambda _, problem, __: problem["conductivity"].update({"1": [2.5]}), "narrower"),
        (lambda _, problem, __: problem["conductivity"].update({"1": [-2.0]}), "positive definite"),
        (lambda _, problem, __: problem["nodes"].append(["eval", 1]), "unknown operation"),
        (lambda _, problem, __: problem.pop("law"), "damaged"),
        (scale("output0_flux", 1.001), "inadmissible"),
        (scale("output0_temperature", 1.001), "inadmissible"),
        (scale("output0_adjoint_flux", 0.5), "inadmissible|narrower"),
        (scale("cells", 99), "do not fit"),
        (lambda _, __, arrays: arrays.update(points=np.array([print], dtype=object)), "damaged"),
    ],
)
def test_forgeries_are_rejected(change, reason, shared_tmp):

    on_root(COMM, lambda: edit(shutil.copytree(RELEASED / "linear", shared_tmp / "out"), change))
    result = db.io.verify(shared_tmp / "out")
    assert not result and re.search(f"^loss: .*({reason})", result.reasons[0]), result.reasons


def alter(name, change):
    return lambda output, problem, arrays: arrays.update({name: change(arrays[name])})


@pytest.mark.parametrize(
    "change, reason",
    [
        (lambda output, *_: output.update(lower=output["lower"] + 3e-3), "narrower"),
        (alter("output0_flux.signs", np.invert), "inadmissible"),
        (alter("output0_flux.corrections", np.invert), "inadmissible|not finite"),
        (alter("output0_temperature.sizes", lambda planes: planes[:, ::-1]), "inadmissible"),
        (alter("layout1.weights", lambda weights: 2 * weights), "inadmissible"),
        (alter("layout1.weights", lambda weights: weights[1:]), "'layout1.weights' is missing, or does not fit"),
        (alter("layout0.repeats", np.invert), "'layout0.repeats' is missing, or does not fit"),
        (alter("output0_flux.layout", lambda number: number + 7), "'layout8.derived' is missing"),
        (alter("output0_flux.sizes", lambda planes: planes[:, 1:]), "'output0_flux.sizes' is missing, or does not"),
        (alter("output0_flux.signs", lambda signs: signs.astype(float)), "'output0_flux.signs' is missing, or does"),
        (lambda _, __, arrays: arrays.pop("output0_flux.layout"), "'output0_flux.layout' is missing"),
    ],
)
def test_packed_forgeries_are_rejected(change, reason, shared_tmp):
    on_root(COMM, lambda: edit(shutil.copytree(PACKED / "linear", shared_tmp / "out"), change))
    result = db.io.verify(shared_tmp / "out")
    assert not result and re.search(f"^loss: .*({reason})", result.reasons[0]), result.reasons


def test_damage_and_other_formats(shared_tmp):
    folder = on_root(COMM, lambda: shutil.copytree(RELEASED / "linear", shared_tmp / "out"))
    on_root(COMM, lambda: next(folder.glob("*/problem0-part0.npz")).write_bytes(b"PK"))
    assert "has changed" in db.io.verify(folder).reasons[0]
    COMM.Barrier()
    on_root(COMM, lambda: (folder / "certificate.json").write_text('{"format": 3}'))
    with pytest.raises(db.InputError, match="format 3"):
        db.io.verify(folder)
    with pytest.raises(db.InputError, match="no readable certificate"):
        db.io.verify(shared_tmp)


@pytest.mark.parametrize("error", [OSError(28, "No space left on device"), RuntimeError("stopped")])
def test_a_failed_write_leaves_the_earlier_result(error, shared_tmp, monkeypatch):
    problem = db.HeatProblem(box(), conductivity=1, boundaries={3: db.Temperature(1), 4: db.Temperature(0)})
    first, second = db.certify(problem, [db.HeatFlow(3), db.ThermalEnergy()])
    db.io.save(first, shared_tmp)
    on_root(COMM, lambda: (shared_tmp / "notes.txt").write_text("mine"))
    before, write = on_root(COMM, lambda: sorted(shared_tmp.rglob("*"))), store._write

    def failing(path, content):
        if path.name == "certificate.json":
            raise error
        write(path, content)

    with monkeypatch.context() as patch, pytest.raises((db.InputError, RuntimeError), match="space|stopped"):
        patch.setattr(store, "_write", failing)
        db.io.save(second, shared_tmp)
    assert on_root(COMM, lambda: sorted(shared_tmp.rglob("*"))) == before and list(
        db.io.verify(shared_tmp).certificates
    ) == ["heat_flow"]
    db.io.save(second, shared_tmp)
    names = sorted(path.name for path in shared_tmp.iterdir())
    assert names[:4] == ["certificate.json", "notes.txt", "report.html", "thermal_energy.pvtu"] and len(names) == 5


@pytest.mark.parametrize("name", ["thesis.tex", "certificate.json"])
def test_a_foreign_folder_is_left_alone(name, shared_tmp):
    on_root(COMM, lambda: (shared_tmp / name).write_text("{}"))
    problem = db.HeatProblem(box(), conductivity=1, boundaries={3: db.Temperature(1)})
    with pytest.raises(db.InputError, match="left alone"):
        db.io.save(db.certify(problem, db.HeatFlow(3)), shared_tmp)
    assert [path.name for path in shared_tmp.iterdir()] == [name]


def test_paraview_gets_the_whole_field(shared_tmp):
    pyvista = pytest.importorskip("pyvista")
    problem = db.HeatProblem(
        box("tetrahedron", 2), conductivity=2, boundaries={3: db.Temperature(30), 4: db.Temperature(20)}
    )
    db.io.save({"loss": db.certify(problem, db.HeatFlow(3))}, shared_tmp)
    grid = pyvista.read(shared_tmp / "loss.pvtu")
    assert np.abs(grid.compute_cell_sizes()["Volume"]).sum() == pytest.approx(1) and "gap" in grid.cell_data
    assert np.allclose(grid["temperature"], 30 - 10 * grid.points[:, 1]) and np.allclose(
        grid["flux"], [0, 20, 0], atol=1e-4
    )


def layered(cell="tetrahedron", comm=COMM):
    sides = {3: db.Temperature(30), 4: db.Convection(5, 20)}
    problem = db.HeatProblem(box(cell, 2, comm=comm), conductivity={1: 1, 2: 4}, source=3, boundaries=sides)
    wanted = {"loss": db.HeatFlow(3), "mean": db.MeanTemperature(1, "material"), "L": db.Conductance(3, 4)}
    return dict(zip(wanted, db.certify(problem, list(wanted.values()), degree=3), strict=True))


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_each_output_has_its_own_fields_on_shared_points(cell, shared_tmp):
    pyvista = pytest.importorskip("pyvista")
    stored = layered(cell)
    db.io.save(stored, shared_tmp)
    for name, certificate in stored.items():
        grid = pyvista.read(shared_tmp / f"{name}.pvtu")
        parts = COMM.allgather(fields.sampled(certificate, fields.usual_level(certificate)))
        corners = grid.cell_connectivity
        assert COMM.size > 1 or grid.n_points < len(parts[0].points)
        assert np.allclose(grid.points[corners], np.vstack([part.points[part.cells.ravel()] for part in parts]))
        temperature = np.hstack([part.temperature[part.cells.ravel()] for part in parts])
        assert np.allclose(grid["temperature"][corners], temperature)
        assert np.array_equal(grid["gap"], np.hstack([part.gap for part in parts]))


def test_the_flux_of_a_view_jumps_between_materials(shared_tmp):
    pyvista = pytest.importorskip("pyvista")
    sides = {1: db.Temperature(1), 2: db.Temperature(0)}
    problem = db.HeatProblem(box("triangle", 2), conductivity={1: 1, 2: 4}, boundaries=sides)
    db.io.save({"loss": db.certify(problem, db.HeatFlow(1))}, shared_tmp)
    assert set(pyvista.read(shared_tmp / "loss.pvtu")["flux"][:, 0].round(3)) == {1, 4}


def test_equal_witnesses_are_stored_once_and_to_the_last_bit(shared_tmp):
    db.io.save(layered(), shared_tmp / "first")
    stored = db.io.verify(shared_tmp / "first").certificates
    db.io.save(stored, shared_tmp / "second")
    content = json.loads((shared_tmp / "second/certificate.json").read_text())["stored"]
    assert content["witnesses"]["loss"]["flux"] == content["witnesses"]["mean"]["flux"]
    with np.load(shared_tmp / "second" / content["folder"] / f"problem0-part{COMM.rank}.npz") as file:
        arrays = packing.unpack(dict(file))
    for name, certificate in stored.items():
        for role in ("temperature", "flux"):
            values = getattr(witnesses_of(certificate), role).values
            assert arrays[content["witnesses"][name][role]["array"]].tobytes() == values.tobytes()


@pytest.mark.parametrize("cells", [0, 1, 37])
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_any_numbers_survive_packing(cell, cells):
    rng = np.random.default_rng(cells)
    awkward = np.array([0.0, -0.0, 1.0, -1.0, 5e-324, 1.7e308, -1.7e308, np.inf, np.nan, *rng.normal(size=20)])
    elements = {
        f"{family.__name__}{degree}{copy}": family(shape(cell), degree)
        for family in (lagrange, raviart_thomas)
        for degree in (1, 2, 3, 4)
        for copy in "ab"
    }
    arrays = {name: rng.choice(awkward, (cells, element.element.dim)) for name, element in elements.items()}
    arrays["cells"] = np.zeros((cells, 3), dtype=int)
    found = packing.unpack(packing.pack(arrays, elements))
    assert set(found) == set(arrays)
    assert all(found[name].shape == a.shape and found[name].tobytes() == a.tobytes() for name, a in arrays.items())


@pytest.mark.serial
def test_witnesses_take_less_than_half_their_room(tmp_path):
    sides = {3: db.Temperature(30), 4: db.Convection(5, 20), 2: db.Convection(3, 0)}
    problem = db.HeatProblem(box("tetrahedron", 6), conductivity={1: 1, 2: 4}, boundaries=sides)
    db.io.save(db.certify(problem, db.HeatFlow(3), degree=3), tmp_path)
    (part,) = tmp_path.glob("*/*.npz")
    with np.load(part) as file:
        assert part.stat().st_size < sum(array.nbytes for array in packing.unpack(dict(file)).values()) / 2


@pytest.mark.serial
def test_written_on_two_ranks_and_verified_on_one_and_three(tmp_path):
    def command(ranks, *words):
        launcher = [shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec", "-n", str(ranks)]
        return subprocess.run(
            [*launcher, sys.executable, "-m", "dolfinx_bounds", *words],
            cwd=tmp_path,
            timeout=200,
            env=dict(os.environ),
        ).returncode

    assert command(1, "example", "iso10211-2", "case") == 0
    assert command(2, "run", "case/case.toml", "--rtol", "1e-4", "--out", "out") == 0
    assert command(1, "verify", "out") == command(3, "verify", "out") == 0
    content = json.loads((tmp_path / "out/certificate.json").read_text())
    assert content["ranks"] == 2 and all(value.startswith("sha256:") for value in content["inputs"].values())
    content["outputs"]["heat_flow"]["upper"] = content["outputs"]["heat_flow"]["estimate"]
    (tmp_path / "out/certificate.json").write_text(json.dumps(content))
    assert command(3, "verify", "out") == 4
