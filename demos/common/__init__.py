"""What the demos share: meshes of boxes, and printing."""

import importlib.util
import itertools
from pathlib import Path

from mpi4py import MPI

# isort: split
import basix.ufl
import dolfinx
import numpy as np
import ufl

import dolfinx_bounds as db

COMM = MPI.COMM_WORLD


def say(*words, sep=" "):
    """Print on one rank."""
    if COMM.rank == 0:
        print(*words, sep=sep, flush=True)


def show(label, bound, beside=""):
    """Print an interval, and another value beside it."""
    say(f"{label:<30}{bound.interval_text() + ' ' + bound.unit:<35} {beside}".rstrip())


def holds(bound, reference, error):
    """Return whether an interval agrees with a reference value that is known to within an error."""
    return bound.lower - error <= reference <= bound.upper + error


def picture(draw, bound, name, **options):
    """Write a picture into the current folder, if the extra [plot] is installed and can draw."""
    if all(map(importlib.util.find_spec, ("pyvista", "matplotlib"))):
        try:
            draw(bound, Path(name), **options)
            say(f"Wrote {name}")
        except db.InputError as error:
            say(f"No picture: {error}")


def _tags(msh, dim, entities, name_at):
    names = [name_at(*x[: msh.geometry.dim].round(12)) for x in dolfinx.mesh.compute_midpoints(msh, dim, entities)]
    known = sorted(set().union(*COMM.allgather(set(names))) - {None})
    named = np.array([name is not None for name in names], dtype=bool)
    values = np.array([known.index(name) + 1 for name in names if name is not None], dtype=np.int32)
    groups = {name: (tag,) for tag, name in enumerate(known, start=1)}
    return dolfinx.mesh.meshtags(msh, dim, entities[named], values), groups


def boxes(lines, boundary, material=lambda *x: "body", warp=None):
    """Return a rectilinear grid of triangles or tetrahedra with named groups.

    Args:
        lines: The grid's coordinates along each axis.
        boundary: The name of a boundary facet from the coordinates of its centre, or None.
        material: The same for a cell, which None leaves out.
        warp: Moves the nodes after the groups are chosen.
    """
    dim, counts = len(lines), [len(line) for line in lines]
    points, cells = np.zeros((0, dim)), np.zeros((0, dim + 1), dtype=np.int64)
    if COMM.rank == 0:
        points = np.array(list(itertools.product(*lines)), dtype=float)
        strides = [int(np.prod(counts[axis + 1 :])) for axis in range(dim)]
        origins = np.array(list(np.ndindex(*(count - 1 for count in counts)))) @ strides
        # Each order of the axes is a path across a box, and the paths are its simplices.
        paths = np.array([np.cumsum([0, *order]) for order in itertools.permutations(strides)])
        cells = (origins[:, None, None] + paths).reshape(-1, dim + 1)
        cells = cells[[material(*centre) is not None for centre in points[cells].mean(axis=1)]]
        used, numbers = np.unique(cells, return_inverse=True)
        points, cells = points[used], numbers.reshape(-1, dim + 1)
    element = basix.ufl.element("Lagrange", "triangle" if dim == 2 else "tetrahedron", 1, shape=(dim,))
    msh = dolfinx.mesh.create_mesh(COMM, cells, x=points, e=ufl.Mesh(element))
    msh.topology.create_connectivity(dim - 1, dim)
    msh.topology.create_connectivity(dim, dim)
    owned = np.arange(msh.topology.index_map(dim).size_local, dtype=np.int32)
    cell_tags, materials = _tags(msh, dim, owned, material)
    facet_tags, boundaries = _tags(msh, dim - 1, dolfinx.mesh.exterior_facet_indices(msh.topology), boundary)
    if warp:
        msh.geometry.x[:, :dim] = np.transpose(warp(*msh.geometry.x[:, :dim].T))
    return db.NamedMesh(msh, cell_tags, facet_tags, materials, boundaries)
