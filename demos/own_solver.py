"""An ordinary DOLFINx script for NAFEMS T4, and the five lines that certify its solution."""

from mpi4py import MPI

# isort: split
import dolfinx
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem

import dolfinx_bounds as db

# A plate with 100 °C on its base (1), which two other sides (2) cool to 0 °C.
msh = mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [0.6, 1]], [24, 40])
facets = np.sort(mesh.locate_entities_boundary(msh, 1, lambda x: np.full(x.shape[1], True)))
x, y, _ = mesh.compute_midpoints(msh, 1, facets).T
tags = mesh.meshtags(msh, 1, facets, np.select([y < 1e-9, x > 1e-9], [1, 2], 3).astype(np.int32))
k, h, ds = 52.0, 750.0, ufl.Measure("ds", domain=msh, subdomain_data=tags)

V = fem.functionspace(msh, ("Lagrange", 2))
u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
a = k * ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx + h * u * v * ds(2)
L = fem.Constant(msh, 0.0) * v * ufl.dx
bc = fem.dirichletbc(100.0, fem.locate_dofs_topological(V, 1, tags.find(1)), V)
prefix = {} if dolfinx.__version__.startswith("0.9") else {"petsc_options_prefix": "plate_"}
solver = LinearProblem(a, L, bcs=[bc], petsc_options={"ksp_type": "cg", "pc_type": "gamg", "ksp_rtol": 1e-8}, **prefix)
uh = solver.solve()
usual = msh.comm.allreduce(fem.assemble_scalar(fem.form(k * ufl.dot(ufl.grad(uh), ufl.FacetNormal(msh)) * ds(1))))

# The five lines.
boundaries = {1: db.Temperature(100.0), 2: db.Convection(h, ambient=0.0)}
problem = db.HeatProblem(msh, facet_tags=tags, conductivity=k, boundaries=boundaries)
bound = db.certify(problem, db.HeatFlow(1), temperature=uh)
if msh.comm.rank == 0:
    print(bound)

off = usual / bound.upper - 1
if msh.comm.rank == 0:
    print(f"∫k∇T·n gives {usual:.1f} W/m, at least {100 * off:.1f} % too high. Converged: 10287.949.")
assert 10287.949 in bound and bound.width < 0.005 * bound.lower and off > 0.01
