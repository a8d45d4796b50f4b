"""The mean-value examples of Ecsedi (2002), sections 4.1 to 4.3, and the term that its (2.6) drops."""

import numpy as np
import ufl
from common import holds, say, show

import dolfinx_bounds as db
from dolfinx_bounds.geometry import Box


def compare(label, ours, paper):
    say(f"{label:<30}{np.round(ours, 9) + 0.0!s:<36}paper {np.round(paper, 9) + 0.0}")
    return np.allclose(ours, paper)


def beside(name, corner, opposite):
    """Return a hole that names the faces which it touches."""
    return Box(None, corner, opposite, hole=True, surface=name)


# 4.1: 5 W/m pass from a small source to a small sink in an insulated unit square.
spots = [Box("rest", (0, 0), (1, 1)), Box("sink", (0.1, 0.1), (0.2, 0.2)), Box("source", (0.7, 0.5), (0.8, 0.6))]
mean = db.mean_values.flux(db.geometry.mesh(spots), 0.0, {"source": 500.0, "sink": -500.0})
assert compare("Mean flux, source and sink", mean, -5 * np.array([0.6, 0.4]))  # (4.2)

# 4.2: heat enters through the wall of an eccentric hole, and 2 W/m² leave through the outside.
hollow = db.geometry.mesh([Box("body", (0, 0), (1, 1), surface="outside"), beside("hole", (0.2, 0.3), (0.4, 0.5))])
mean = db.mean_values.flux(hollow, {"hole": 2 * 4 / 0.8, "outside": -2.0})
assert compare("Mean flux, hollow body", mean, 2 * 4 / 0.96 * np.array([0.2, 0.1]))  # (4.6)

# 4.3: the end flows of a bar follow from its boundary data. Its section is the unit square.
ends = [beside("start", (0, 0, -1), (1, 1, 0)), beside("end", (0, 0, 2), (1, 1, 3))]
sides = [beside("side", (x, y, 0), (x + 1, y + 1, 2)) for x, y in ((-1, 0), (1, 0), (0, -1), (0, 1))]
bar = db.geometry.mesh([Box("bar", (0, 0, 0), (1, 1, 2)), *ends, *sides])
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
wall = db.geometry.mesh([Box("first", (0, 0), (0.5, 1)), Box("second", (0.5, 0), (1, 1))])
x, y = ufl.SpatialCoordinate(wall.mesh)
parts = db.mean_values.heterogeneous_flux(wall, {"first": 1.0, "second": 4.0}, ufl.max_value(5 - 8 * x, 2 - 2 * x))
assert not compare("Mean flux, two layers", parts.total, parts.boundary)
say(f"The paper's (2.6) lacks the interface term, {parts.interior[0]:.6g} W/m².")
assert np.allclose(parts.total, [8, 0])
