"""The cylinders of Ecsedi and Baksa (2018), sections 5.3 and 5.5, of unit radius and length."""

import math

import ufl
from common import say, show

import dolfinx_bounds as db

rod = db.mesh_of_revolution(1.0, (0.0, 1.0), cells=(4, 8))
r, z = ufl.SpatialCoordinate(rod.mesh)

# With k = k(z) the closed forms meet at (5.11).
bar = db.closed_form.bar_of_revolution(1.0, (0.0, 1.0), conductivity=lambda r, z: 1 + z, h=(2.0, 4.0))
ends = {"start": db.Convection(2.0, 1.0), "end": db.Convection(4.0, 0.0)}
problem = db.HeatProblem(rod, conductivity=1 + z, boundaries=ends, axisymmetric=True)
bound = db.certify(problem, db.Conductance("start", "end"), degree=3)
exact = math.pi / (math.log(2) + 1 / 2 + 1 / 4)
show("Conductance, k = 1 + z", bound, f"paper {exact:.10f}")
assert exact in bound and bound.width < 1e-6 and bar.lower <= exact <= bar.upper < bar.lower + 1e-9

# With k = r and h = r they are 1/2 and 2/3 of (5.15).
unit = math.pi / 3
bar = db.closed_form.bar_of_revolution(1.0, (0.0, 1.0), conductivity=lambda r, z: r, h=(lambda r: r,) * 2)
ratios = f"[{bar.lower / unit:.6f}, {bar.upper / unit:.6f}] of (5.15)"
say(f"Closed forms, k = h = r       {ratios:<36}paper 1/2 to 2/3")
assert abs(bar.lower / unit - 1 / 2) < 1e-9 and abs(bar.upper / unit - 2 / 3) < 1e-9

# A certificate needs k > 0 on the axis too. With k = h = r + c, the exact value is (2/3 + c) times (5.15).
c = 0.01
ends = {"start": db.Convection(r + c, 1.0), "end": db.Convection(r + c, 0.0)}
problem = db.HeatProblem(rod, conductivity=r + c, boundaries=ends, axisymmetric=True)
bound = db.certify(problem, db.Conductance("start", "end"), degree=3)
show(f"Conductance, k = h = r + {c}", bound, f"the paper's upper bound, {(2 / 3 + c) * unit:.10f}, is exact")
assert (2 / 3 + c) * unit in bound and bound.width < 1e-4
