"""The mean-value examples of Ecsedi (2002), sections 4.1 to 4.3, and the term that its (2.6) drops."""

import numpy as np
import ufl
from common import boxes, holds, say, show

import dolfinx_bounds as db


def compare(label, ours, paper):
    say(f"{label:<30}{np.round(ours, 9) + 0.0!s:<36}paper {np.round(paper, 9) + 0.0}")
    return np.allclose(ours, paper)


# 4.1: 5 W/m pass from a small source to a small sink in an insulated unit square.
def spot(x, y):
    return {(1, 1): "sink", (7, 5): "source"}.get((int(10 * x), int(10 * y)), "rest")


grid = [np.linspace(0, 1, 11)] * 2
mean = db.mean_values.flux(boxes(grid, lambda x, y: None, spot), 0.0, {"source": 500.0, "sink": -500.0})
assert compare("Mean flux, source and sink", mean, -5 * np.array([0.6, 0.4]))  # (4.2)

# 4.2: heat enters through the wall of an eccentric hole, and 2 W/m² leave through the outside.
hollow = boxes(
    grid,
    lambda x, y: "outside" if {x, y} & {0, 1} else "hole",
    lambda x, y: None if 0.2 < x < 0.4 and 0.3 < y < 0.5 else "body",
)
mean = db.mean_values.flux(hollow, {"hole": 2 * 4 / 0.8, "outside": -2.0})
assert compare("Mean flux, hollow body", mean, 2 * 4 / 0.96 * np.array([0.2, 0.1]))  # (4.6)

# 4.3: the end flows of a bar follow from its boundary data. Its section is the unit square.
lines = [np.linspace(0, 1, 3), np.linspace(0, 1, 3), np.linspace(0, 2, 5)]
bar = boxes(lines, lambda x, y, z: {0: "start", 2: "end"}.get(z, "side"))
x, y, z = ufl.SpatialCoordinate(bar.mesh)
problem = db.HeatProblem(
    bar,
    conductivity=[[2, 1, 0], [1, 3, 0], [0, 0, 5]],
    source=3.0,
    boundaries={"start": db.Temperature(2 * x), "end": db.Temperature(0.0), "side": db.HeatFlux(-0.25)},
)
bound = db.certify(problem, db.HeatFlow("end"))
flows = db.closed_form.prismatic_bar(length=2, area=1, conductivity=5, temperatures=(1, 0), source=3, side_inflow=-1)
show("Heat flow through the end", bound, f"paper {flows.end}")  # (4.25)
assert holds(bound, flows.end, 1e-12) and bound.width < 1e-6

# Theorem 4: 8 W/m² cross two layers with k = 1 and 4, so that T falls from 5 to 1 to 0.
wall = boxes(grid, lambda x, y: {0: "warm", 1: "cold"}.get(x), lambda x, y: "first" if x < 0.5 else "second")
x, y = ufl.SpatialCoordinate(wall.mesh)
parts = db.mean_values.heterogeneous_flux(wall, {"first": 1.0, "second": 4.0}, ufl.max_value(5 - 8 * x, 2 - 2 * x))
assert not compare("Mean flux, two layers", parts.total, parts.boundary)
say(f"The paper's (2.6) lacks the interface term, {parts.interior[0]:.6g} W/m².")
assert np.allclose(parts.total, [8, 0])
