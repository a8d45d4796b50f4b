"""Pictures show the right values in the right place, whole, on any number of ranks."""

import dataclasses
import math
import os
import subprocess
import sys

import dolfinx
import numpy as np
import pytest
from dolfinx.mesh import CellType
from mpi4py import MPI

import dolfinx_bounds as db

pv = pytest.importorskip("pyvista")
image = pytest.importorskip("matplotlib.image")

COMM = MPI.COMM_WORLD


def certified(body, k=2.0, quantity=None, axisymmetric=False, **options):
    boundaries = {1: db.Temperature(30.0), 2: db.Temperature(10.0)}
    problem = db.HeatProblem(
        body, conductivity=k, boundaries=boundaries, axisymmetric=axisymmetric, temperature_unit="C"
    )
    return db.certify(problem, quantity or db.HeatFlow(1), **options)


def block(cell=CellType.triangle, size=(2, 1, 1), n=2):
    """A block with the boundaries 1 at x = 0 and 2 at x = 2."""
    dim = 2 if cell in (CellType.triangle, CellType.quadrilateral) else 3
    create = dolfinx.mesh.create_rectangle if dim == 2 else dolfinx.mesh.create_box
    msh = create(COMM, [np.zeros(dim), np.array(size[:dim], dtype=float)], [n] * dim, cell)
    facets = np.sort(dolfinx.mesh.locate_entities_boundary(msh, dim - 1, lambda x: np.isclose(x[0] % 2, 0)))
    x = dolfinx.mesh.compute_midpoints(msh, dim - 1, facets)[:, 0]
    ends = np.abs(x - 1) > 0.99
    tags = dolfinx.mesh.meshtags(msh, dim - 1, facets[ends], (1 + (x[ends] > 1)).astype(np.int32))
    return db.NamedMesh(msh, facet_tags=tags)


def shown(plotter):
    """Return the coloured surfaces, the other objects and the text; or nothing off rank 0."""
    assert (plotter is None) == (COMM.rank > 0)
    if plotter is None:
        return None
    actors = list(plotter.renderer.actors.values())
    mappers = [actor.mapper for actor in actors if isinstance(actor, pv.Actor)]
    for mapper in mappers:
        mapper.Update()
    meshes = [pv.wrap(mapper.GetInput()).copy() for mapper in mappers]
    text = "\n".join(actor.GetInput() for actor in actors if actor.IsA("vtkTextActor"))
    plotter.close()
    coloured = ["gap" in mesh.cell_data and mesh.area > 0 for mesh in meshes]
    return (
        [m for m, c in zip(meshes, coloured, strict=True) if c],
        [m for m in meshes if "gap" not in m.cell_data],
        text,
    )


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
@pytest.mark.parametrize("n", [1, 3])
def test_the_whole_body_is_drawn_with_its_temperature(cell, n):
    bound = certified(block(CellType[cell], n=n))
    if seen := shown(db.plot.temperature(bound, cut="z")):
        parts, _, text = seen
        # The picture's unit is the longest side. Half of the block has the area 2·2 + 2·1 + 2·½.
        assert 4 * sum(part.area for part in parts) == pytest.approx(7 if len(parts) == 2 else 2, rel=1e-3)
        assert len(parts) == bound.problem.mesh.topology.dim - 1
        for part in parts:
            assert part["temperature"] == pytest.approx(20 - 20 * part.points[:, 0], abs=1e-4)
        assert "Temperature, °C" in text and bound.interval_text() in text


@pytest.mark.parametrize("cell", ["triangle", "hexahedron"])
def test_arrows_point_from_hot_to_cold(cell):
    if seen := shown(db.plot.flux(certified(block(CellType[cell])))):
        parts, others, text = seen
        assert all(part["flux"] == pytest.approx(20) for part in parts) and "W/m²" in text
        (arrows,) = (mesh for mesh in others if "GlyphVector" in mesh.point_data)
        assert np.abs(arrows["GlyphVector"] - [1, 0, 0]).max() < 1e-6


def test_a_curved_body_is_revolved():
    rod = db.mesh_of_revolution(lambda z: 1 + z * (1 - z), (0.0, 1.0), cells=(1, 2), order=2)
    bound = certified(rod, axisymmetric=True)
    if seen := shown(db.plot.gap(bound, revolve=True)):
        first, second, skin = seen[0]
        z = np.linspace(0, 1, 2001)[1::2]
        side = 2 * np.pi * np.mean((1 + z * (1 - z)) * np.hypot(1, 1 - 2 * z))
        assert 2.5**2 * (first.area + second.area) == pytest.approx(2 * 7 / 6, rel=1e-3)
        assert 2.5**2 * skin.area == pytest.approx(0.75 * (side + 2 * np.pi), rel=3e-3)


def test_a_thin_body_is_stretched_and_says_so():
    bound = certified(block(size=(2, 0.005)))
    for stretch, height in ((True, 1 / 5), (False, 1 / 400)):
        if seen := shown(db.plot.temperature(bound, stretch=stretch)):
            assert seen[0][0].area == pytest.approx(height, rel=1e-3)
            assert ("y stretched 80 times" in seen[2]) == stretch


@pytest.mark.parametrize("value, note", [(0.0, "no cell in view has a gap"), (math.inf, "infinite gap")])
def test_gaps_that_have_no_logarithm(value, note):
    bound = certified(block())
    bound.gap.x.array[:] = value
    if seen := shown(db.plot.gap(bound)):
        assert note in seen[2]


def test_convergence_shows_history_limit_and_open_sides(shared_tmp):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    bound = certified(block(), at_most=25.0)
    history = [{"cells": 8 * 4**i, "degree": 2, "lower": 20 - 2.0**-i, "upper": math.inf} for i in range(3)]
    bound = dataclasses.replace(bound, history=history, upper=math.inf)
    if figure := db.plot.convergence(bound):
        lines = {line.get_label(): list(line.get_ydata()) for line in figure.axes[0].lines}
        assert lines["Lower bound"] == [19, 19.5, 19.75] and lines["At most 25"] == [25, 25]
        assert "Upper bound: open" in lines
        pyplot.close(figure)
    db.plot.convergence(bound, shared_tmp / "open.svg")
    assert "<svg" in (shared_tmp / "open.svg").read_text()


def test_a_stored_result_has_its_pictures(shared_tmp):
    db.io.save({"loss": certified(block())}, shared_tmp / "out", plot=True)
    files = {file.stem: image.imread(file) for file in (shared_tmp / "out").glob("*.png")}
    assert set(files) == {"loss-temperature", "loss-flux", "loss-gap", "loss-convergence"}
    picture = files["loss-temperature"]
    redness = np.median(picture[200:300, :, 0] - picture[200:300, :, 2], axis=0)
    assert redness[100] > 0.3 and redness[900] < -0.3


def test_failures_reach_every_rank(shared_tmp):
    flat, solid = certified(block()), certified(block(CellType.tetrahedron))
    prior = db.a_priori_bound(flat.problem, degree=2)
    for message, call in {
        "cannot write": lambda: db.plot.gap(flat, shared_tmp / "missing" / "a.png"),
        "a.doc: cannot write": lambda: db.plot.convergence(flat, shared_tmp / "a.doc"),
        "Only an axisymmetric": lambda: db.plot.flux(flat, revolve=True),
        "misses the body": lambda: db.plot.flux(solid, cut="x", through=(9, 0, 0)),
        "cut must be": lambda: db.plot.flux(solid, cut="w"),
        "no temperature to draw": lambda: db.plot.temperature(prior),
        "no steps": lambda: db.plot.convergence(prior),
        "one Certificate": lambda: db.plot.gap([flat]),
        "width must be": lambda: db.plot.gap(flat, width=0),
    }.items():
        with pytest.raises(db.InputError, match=message):
            call()


SCRIPT = """
import sys
import dolfinx_bounds as db
assert db.plot.gap and not {"pyvista", "matplotlib"} & set(sys.modules)
ends = {1: db.Temperature(1), 2: db.Temperature(0)}
problem = db.HeatProblem(db.mesh_of_revolution(1.0, (0, 1), (1, 1)), conductivity=1, boundaries=ends)
bound = db.certify(problem, db.HeatFlow(1))
for missing in (True, False):
    sys.modules.update(pyvista=None) if missing else sys.modules.pop("pyvista")
    try:
        db.plot.temperature(bound, "a.png")
    except (ImportError, db.InputError) as error:
        print(error)
"""


@pytest.mark.serial
def test_a_missing_extra_or_driver_is_named(tmp_path):
    # VTK is told to use EGL alone, and EGL finds no driver.
    blind = {
        "VTK_DEFAULT_OPENGL_WINDOW": "vtkEGLRenderWindow",
        "__EGL_VENDOR_LIBRARY_FILENAMES": str(tmp_path / "none"),
    }
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT],
        cwd=tmp_path,
        env=os.environ | blind,
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert done.returncode == 0, done.stderr
    assert "extra [plot]" in done.stdout
    # Some builds of VTK fall back on OSMesa, and then there is a picture.
    assert ("PyVista cannot draw here" in done.stdout) != (tmp_path / "a.png").exists()
