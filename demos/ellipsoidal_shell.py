"""The shell between two spheroids of Ecsedi (2002), section 4.4.

A certificate is for the body as meshed, here a revolved polygon. Its distance from the value of the smooth
shell is the error of meshing, which the interval does not cover.
"""

import numpy as np
from common import say, show

import dolfinx_bounds as db
from dolfinx_bounds.geometry import Polygon

# The smooth shell's conductance for each ratio of the axes, from a converged independent computation.
for alpha, smooth in ((1.5, 30.29705227), (2.0, 36.40966662), (4.0, 63.25148370)):
    shell = db.closed_form.ellipsoidal_shell(inner=1.0, outer=2.0, alpha=alpha)
    say(f"α = {alpha}: smooth shell {smooth} W/K; paper, corrected, {shell.lower:.3f} to {shell.upper:.3f}")
    assert shell.lower < smooth < shell.upper

    errors = []
    for sides in (16, 32, 64):
        angles = np.linspace(0, np.pi, sides + 1)
        meridian = np.column_stack([np.sin(angles), alpha * np.cos(angles)]).round(15)
        shapes = [Polygon("shell", 2 * meridian, surface="outer"), Polygon(None, meridian, hole=True, surface="inner")]
        problem = db.HeatProblem(
            db.geometry.mesh(shapes),
            conductivity=1.0,
            boundaries={"inner": db.Temperature(1.0), "outer": db.Temperature(0.0)},
            axisymmetric=True,
        )
        bound = db.certify(problem, db.Conductance("inner", "outer"), degree=3, rtol=0.04 / sides**2)
        errors.append(smooth - bound.estimate)
        show(f"  {sides} sides", bound, f"width {bound.width:.1e}, error of meshing {errors[-1]:.1e}")
        assert shell.lower < bound.lower < bound.upper < shell.upper
    assert 3 < errors[1] / errors[2] < 5, "the error of meshing is of second order"
