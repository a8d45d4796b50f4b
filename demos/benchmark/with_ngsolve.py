"""The speed case in NGSolve: with_ngsolve.py CELLS_PER_SIDE REPEATS prints a JSON line.

The temperature is P2 and the flux is hybrid mixed, both condensed. The preconditioners and tolerances are the
fastest that we found to give a width within 10 % of the best. The lower value is a bound only as far as CG has
converged, since nothing makes that flux admissible.
"""

import json
import resource
import sys
import time

import ngsolve as ng
from ngsolve.meshes import MakeStructured3DMesh


def cube(n):
    mesh = MakeStructured3DMesh(hexes=False, nx=n, ny=n, nz=n).ngmesh
    from netgen.meshing import FaceDescriptor

    quarter = mesh.Add(FaceDescriptor(surfnr=7, domin=1, bc=7))
    mesh.SetBCName(6, "hot")
    for face in mesh.Elements2D():
        if all(mesh[v].p[2] < 1e-9 and max(mesh[v].p[:2]) < 0.5 + 1e-9 for v in face.vertices):
            face.index = quarter
    return ng.Mesh(mesh)


def energy(space, form, held, mesh, tolerance, preconditioner, **flags):
    """Return the least energy with 1 on the hot quarter and 0 on the top."""
    a = ng.BilinearForm(form, symmetric=True, condense=True, keep_internal=False)
    inverse = ng.Preconditioner(a, preconditioner, **flags)
    a.Assemble()
    u = ng.GridFunction(space)
    held(u).Set(1, ng.BND, definedon=mesh.Boundaries("hot"))
    solver = ng.solvers.CGSolver(a.mat, inverse.mat, tol=tolerance, maxiter=1000)
    u.vec.data -= solver * (a.mat * u.vec).Evaluate()
    return ng.InnerProduct(u.vec, (a.mat * u.vec).Evaluate())


def bounds(mesh):
    space = ng.H1(mesh, order=2, dirichlet="hot|top")
    u, v = space.TnT()
    upper = energy(space, ng.grad(u) * ng.grad(v) * ng.dx, lambda u: u, mesh, *UPPER[:2], **UPPER[2])
    # The flux has no divergence, so its space needs no functions that only add one.
    fluxes = ng.HDiv(mesh, order=1, discontinuous=True, hodivfree=True)
    space = (
        ng.Hidden(fluxes)
        * ng.Hidden(ng.L2(mesh, order=0))
        * ng.FacetFESpace(mesh, order=1, dirichlet="hot|top")
    )
    (b, p, trace), (c, q, test) = space.TnT()
    n = ng.specialcf.normal(3)
    form = (-b * c + ng.div(b) * q + ng.div(c) * p) * ng.dx - (b * n * test + c * n * trace) * ng.dx(
        element_boundary=True
    )
    return {
        "lower": energy(space, form, lambda u: u.components[2], mesh, *LOWER[:2], **LOWER[2]),
        "upper": upper,
    }


UPPER = (3e-3, "bddc", {"inverse": "sparsecholesky"})
LOWER = (3e-3, "bddc", {"inverse": "sparsecholesky"})

if __name__ == "__main__":
    ng.SetNumThreads(1)
    size, repeats = map(int, sys.argv[1:])
    times = []
    for n in [4] + [size] * repeats:
        mesh = cube(n)
        start = time.perf_counter()
        result = bounds(mesh)
        times.append(time.perf_counter() - start)
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    print(json.dumps(result | {"times": times[1:], "memory": memory, "version": ng.__version__}))
