"""The functionally graded cone of Ecsedi and Baksa (2018), section 5.6."""

import numpy as np
import ufl
from common import holds, picture, say, show

import dolfinx_bounds as db


def radius(z):
    return z / 2


def h(r):
    return 20 * np.exp(r / 2)


bar = db.closed_form.bar_of_revolution(radius, (0.8, 3.0), conductivity=lambda r, z: 5 * h(r), h=(h, h))
say(f"Closed-form lower bound       {bar.lower:.9f} W/K                     paper 9.816496019")
say(f"Closed-form upper bound       {bar.upper:.9f} W/K                     paper 9.96328894, a misprint")
assert abs(bar.lower - 9.816496018) < 2e-9 and abs(bar.upper - 9.963288492) < 2e-9

cone = db.mesh_of_revolution(radius, (0.8, 3.0), cells=(4, 12))
grading = ufl.exp(ufl.SpatialCoordinate(cone.mesh)[0] / 2)
problem = db.HeatProblem(
    cone,
    conductivity=100 * grading,
    boundaries={"start": db.Convection(20 * grading, 1.0), "end": db.Convection(20 * grading, 0.0)},
    axisymmetric=True,
)
bound = db.certify(problem, db.Conductance("start", "end"), degree=3, rtol=1e-6)
show("Certified conductance", bound, f"paper {(bar.lower + bar.upper) / 2:.3f} ± 0.74 %")
assert bound.converged and holds(bound, 9.84965905, 2e-8)
assert bar.lower < bound.lower < bound.upper < bar.upper

picture(db.plot.temperature, bound, "graded-cone.png", revolve=True)
