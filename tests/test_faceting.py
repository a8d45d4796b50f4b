"""Flat facets that stand for a curved surface get a note, whose estimate is near the truth. Polygons get none."""

import math
import re

import numpy as np
import pytest
from mesh_files import msh, write

import dolfinx_bounds as db
from dolfinx_bounds.cases.summary import describe
from dolfinx_bounds.meshes.reading import read_body

LOOKS_CURVED = "look like a curved surface"


def ring(path, sides):
    """A polygonal pipe with the radii 1, 1.5 and 2, whose two layers are the materials 1 and 2."""
    angles = 2 * np.pi * np.arange(sides) / sides
    points = [(r * math.cos(a), r * math.sin(a), 0) for r in (1, 1.5, 2) for a in angles]
    elements = []
    for a, b in zip(range(1, sides + 1), [*range(2, sides + 1), 1], strict=True):
        elements += [(1, 3, (a, b)), (1, 4, (a + 2 * sides, b + 2 * sides))]
        for layer in (0, 1):
            p, q = a + layer * sides, b + layer * sides
            elements += [(2, layer + 1, (p, q, q + sides)), (2, layer + 1, (p, q + sides, p + sides))]
    return write(path, msh(points, elements))


def change(bound):
    (note,) = (note for note in bound.assumptions if LOOKS_CURVED in note)
    amount, way = re.search(r"about (\S+) .*(higher|lower)", note).groups()
    return float(amount) * (1 if way == "higher" else -1)


def test_a_pipe_of_two_layers(shared_tmp):
    sides = {3: db.Convection(h=2.0, ambient=100.0), 4: db.Convection(h=1.0, ambient=0.0)}
    mesh = db.io.read_mesh(ring(shared_tmp / "pipe.msh", 16))
    problem = db.HeatProblem(mesh, conductivity={1: 5.0, 2: 1.0}, boundaries=sides)
    flow, mean = db.certify(problem, [db.HeatFlow(3), db.MeanTemperature(4)], rtol=1e-4)
    per_radian = 100 / (1 / 2 + math.log(1.5) / 5 + math.log(2 / 1.5) + 1 / 2)
    assert len(flow.history) > 1 and flow.assumptions[0].startswith("48 flat facets")
    assert change(flow) == pytest.approx(2 * math.pi * per_radian - flow.estimate, rel=0.3)
    assert change(mean) == pytest.approx(per_radian / 2 - mean.estimate, rel=0.3)
    db.io.save(flow, shared_tmp / "out")
    assert db.io.verify(shared_tmp / "out").ok


@pytest.mark.serial
@pytest.mark.parametrize("sides", [4, 6, 7])
def test_inspect_tells_a_circle_from_a_polygon(sides, tmp_path):
    assert (LOOKS_CURVED in describe(read_body([ring(tmp_path / "a.msh", sides)]), None, ["a.msh"])) == (sides == 7)


def meshed(path, build):
    """Gmsh's default mesh of a solid, with the group 1 for its first face."""
    gmsh = pytest.importorskip("gmsh")
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        build(gmsh.model)
        gmsh.model.occ.synchronize()
        for dim in (2, 3):
            gmsh.model.addPhysicalGroup(dim, [gmsh.model.getEntities(dim)[0][1]], 1)
        gmsh.model.mesh.generate(3)
        gmsh.write(str(path))
    finally:
        gmsh.finalize()
    return path


@pytest.mark.serial
def test_a_heated_ball(tmp_path):
    mesh = db.io.read_mesh(meshed(tmp_path / "ball.msh", lambda model: model.occ.addSphere(0, 0, 0, 1)))
    problem = db.HeatProblem(mesh, conductivity=1.0, source=15.0, boundaries={1: db.Temperature(0.0)})
    bound = db.certify(problem, db.MeanTemperature(1, kind="material"))
    assert change(bound) == pytest.approx(1 - bound.estimate, rel=0.3)


@pytest.mark.serial
def test_a_chamfered_box_is_not_curved(tmp_path):
    def build(model):
        box = model.occ.addBox(0, 0, 0, 2, 1, 1)
        model.occ.synchronize()
        edges = [tag for _, tag in model.getEntities(1)]
        model.occ.chamfer([box], edges, [int(model.getAdjacencies(1, tag)[0][0]) for tag in edges], [0.1])

    assert LOOKS_CURVED not in describe(read_body([meshed(tmp_path / "a.msh", build)]), None, ["a.msh"])
