"""Pictures show the right values in the right place, whole, on any number of ranks."""

import dataclasses
import math
import os
import subprocess
import sys

import dolfinx
import numpy as np
import pytest
from bodies import box
from dolfinx.mesh import CellType
from mesh_files import wall, write
from mpi4py import MPI

import dolfinx_bounds as db
from dolfinx_bounds.pictures import album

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
    loss, probe = certified(block(), quantity=[db.HeatFlow(1), db.MeanTemperature(2)])
    db.io.save({"loss": loss, "probe": probe}, shared_tmp / "out", plot=True)
    files = {file.stem: image.imread(file) for file in (shared_tmp / "out").glob("*.png")}
    own = {f"{name}-{kind}" for name in ("loss", "probe") for kind in ("gap", "convergence")}
    assert set(files) == {"materials", "boundaries", "loss-temperature", "loss-flux", *own}
    assert (shared_tmp / "out" / "report.html").read_text().count("data:image/png") == 3
    picture = files["loss-temperature"]
    redness = np.median(picture[200:300, :, 0] - picture[200:300, :, 2], axis=0)
    assert redness[100] > 0.3 and redness[900] < -0.3
    db.io.save(loss, shared_tmp / "out")
    assert not list((shared_tmp / "out").glob("*.png"))


@pytest.mark.serial
def test_the_cut_is_upright_and_goes_through_the_marked_point():
    bound = certified(block(CellType.tetrahedron, size=(2, 1, 0.5)), quantity=db.PointTemperature((0.5, 0.8, 0.25)))
    plotter = db.plot.temperature(bound, name="probe")
    assert plotter.camera.up == pytest.approx((0, 0, 1))
    parts, _, text = shown(plotter)
    # The smaller side is taken away.
    assert 2 * parts[0].points[:, 1] + 0.5 == pytest.approx(0.8, abs=1e-3)
    assert 2 * parts[1].points[:, 1].min() + 0.5 == pytest.approx(0, abs=1e-3)
    assert {"probe", "14", "26"} <= set(text.splitlines()) and "probe: point temperature in" in text


def test_outputs_share_a_picture_unless_their_fields_or_cuts_differ():
    points = [db.PointTemperature((x, y, 0.5)) for x, y in ((0.5, 0.3), (1.5, 0.3), (1, 0.7))]
    quantities = [db.HeatFlow(1), *points, db.Conductance(1, 2)]
    bound = certified(block(CellType.tetrahedron, n=1))
    outputs = {name: dataclasses.replace(bound, goal=db.Goal(q)) for name, q in zip("abcde", quantities, strict=True)}
    outputs["f"] = dataclasses.replace(outputs["a"], temperature=None, gap=None, _witnesses=None)
    shared = [picture.names for picture in album.every_picture(outputs) if picture.kind == "temperature"]
    assert shared == [["a", "b", "c"], ["d"], ["e"]]


def test_a_contact_shows_its_jump_and_the_legends_name_the_groups(shared_tmp):
    problem = db.HeatProblem(
        db.io.read_mesh(write(shared_tmp / "wall.msh", wall())),
        conductivity=1.0,
        boundaries={"hot": db.Temperature(40.0), "cold": db.Temperature(0.0)},
        contacts={("brick", "foam"): db.Contact(resistance=1.0)},
    )
    if seen := shown(db.plot.temperature(db.certify(problem, db.HeatFlow("hot")))):
        (section,), _, text = seen
        on_contact = section["temperature"][np.abs(3 * section.points[:, 0] + 0.5) < 1e-4]
        assert set(on_contact.round(3)) == {20, 30}
        assert "contact brick to foam: jumps by up to 10 K" in text and "foam" in text.splitlines()
    if seen := shown(db.plot.materials(problem)):
        assert {"brick", "foam", "contact brick to foam"} <= set(seen[2].splitlines())
        assert len(np.unique(seen[0][0]["colour"], axis=0)) == 2
    if seen := shown(db.plot.boundaries(problem)):
        assert {"hot: temperature", "cold: temperature", "insulated"} <= set(seen[2].splitlines())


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
        "shows a HeatProblem": lambda: db.plot.materials("wall.msh"),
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


def test_the_field_of_a_transmittance_is_not_in_degrees():
    bridge = db.LinearTransmittance(1, 2, [db.Flanking(u=1, length=1)])
    problem = db.HeatProblem(box(n=2), conductivity=1, boundaries={1: db.Temperature(20), 2: db.Temperature(0)})
    if seen := shown(db.plot.temperature(db.certify(problem, bridge))):
        assert "Temperature, K per K of difference" in seen[2]
