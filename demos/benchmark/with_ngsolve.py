"""The speed case in NGSolve: with_ngsolve.py stock|tuned CELLS_PER_SIDE REPEATS prints a JSON line.

The temperature is P2, and the flux is hybrid mixed and starts from its trace. "stock" uses the fastest of
NGSolve's own preconditioners that we found, and "tuned" a two-level one like ours, built by hand. Nothing
makes the flux admissible, so its iteration must converge before the lower value means anything.
"""

import json
import resource
import sys
import time

import ngsolve as ng
from netgen.meshing import FaceDescriptor
from ngsolve.meshes import MakeStructured3DMesh


def cube(n):
    mesh = MakeStructured3DMesh(hexes=False, nx=n, ny=n, nz=n).ngmesh
    quarter = mesh.Add(FaceDescriptor(surfnr=7, domin=1, bc=7))
    mesh.SetBCName(6, "hot")
    for face in mesh.Elements2D():
        if all(mesh[v].p[2] < 1e-9 and max(mesh[v].p[:2]) < 0.5 + 1e-9 for v in face.vertices):
            face.index = quarter
    return ng.Mesh(mesh)


def least_energy(matrix, preconditioner, start, tolerance):
    """Improve a vector by CG, and return its energy."""
    solver = ng.solvers.CGSolver(matrix, preconditioner, tol=tolerance, maxiter=1000)
    start.data -= solver * (matrix * start).Evaluate()
    return ng.InnerProduct(start, (matrix * start).Evaluate())


def laplacian(mesh, order):
    space = ng.H1(mesh, order=order, dirichlet="hot|top")
    u, v = space.TnT()
    return space, ng.BilinearForm(ng.grad(u) * ng.grad(v) * ng.dx, symmetric=True)


def bounds(mesh, stock):
    space, a = laplacian(mesh, 2)
    temperature = ng.GridFunction(space)
    temperature.Set(1, ng.BND, definedon=mesh.Boundaries("hot"))
    upper = least_energy(a.Assemble().mat, a.mat.CreateSmoother(space.FreeDofs()), temperature.vec, 2e-3)

    # A flux without divergence needs only the linear functions of the Raviart-Thomas space.
    facets = ng.FacetFESpace(mesh, order=1, dirichlet="hot|top")
    mixed = ng.Hidden(ng.HDiv(mesh, order=1, discontinuous=True)) * ng.Hidden(ng.L2(mesh, order=0)) * facets
    (b, p, trace), (c, q, test), n = *mixed.TnT(), ng.specialcf.normal(3)
    form = (-b * c + ng.div(b) * q + ng.div(c) * p) * ng.dx - (b * n * test + c * n * trace) * ng.dx(
        element_boundary=True
    )
    a = ng.BilinearForm(form, symmetric=True, eliminate_hidden=True)
    if stock:
        bddc = ng.Preconditioner(a, "bddc", coarsetype="h1amg")
        a.Assemble()
        preconditioner = bddc.mat
    else:
        vertices, coarse = laplacian(mesh, 1)
        multigrid = ng.Preconditioner(coarse, "h1amg")
        coarse.Assemble()
        up = ng.Projector(mixed.FreeDofs(), True) @ ng.Embedding(mixed.ndof, mixed.Range(2))
        up = up @ ng.ConvertOperator(vertices, facets, geom_free=True)
        preconditioner = a.Assemble().mat.CreateSmoother(mixed.FreeDofs()) + up @ multigrid.mat @ up.T
    start = ng.GridFunction(mixed)
    start.components[2].Set(temperature, dual=True)
    return {"lower": least_energy(a.mat, preconditioner, start.vec, 1e-6), "upper": upper}


if __name__ == "__main__":
    ng.SetNumThreads(1)
    size, repeats = map(int, sys.argv[2:])
    times = []
    for n in [4] + [size] * repeats:
        mesh = cube(n)
        start = time.perf_counter()
        result = bounds(mesh, sys.argv[1] == "stock")
        times.append(time.perf_counter() - start)
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    print(json.dumps(result | {"times": times[1:], "memory": memory, "version": ng.__version__}))
