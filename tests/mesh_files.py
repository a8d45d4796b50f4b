"""Mesh files for the tests, and measures of a mesh that owe nothing to its reader."""

import random
import re
import tracemalloc

import dolfinx
import numpy as np
from mpi4py import MPI

from dolfinx_bounds.cases.summary import cell_sizes, facet_sizes
from dolfinx_bounds.errors import InputError
from dolfinx_bounds.examples.grids import grid_msh
from dolfinx_bounds.meshes.body import make_body

COMM = MPI.COMM_WORLD
SQUARE = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)]


def write(path, content):
    COMM.Barrier()
    if COMM.rank == 0:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    COMM.Barrier()
    return path


def msh(points, elements, names=()):
    """MSH 2.2 text. An element is (Gmsh type, group, nodes counted from 1); a name is (dim, group, name)."""
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$PhysicalNames", len(names)]
    lines += [f'{dim} {tag} "{name}"' for dim, tag, name in names]
    lines += ["$EndPhysicalNames", "$Nodes", len(points)]
    lines += [" ".join(map(str, (i, *point))) for i, point in enumerate(points, 1)]
    lines += ["$EndNodes", "$Elements", len(elements)]
    lines += [" ".join(map(str, (i, t, 2, g, 1, *nodes))) for i, (t, g, nodes) in enumerate(elements, 1)]
    return "\n".join(map(str, [*lines, "$EndElements", ""]))


def wall(inner="brick", outer="foam", hot="hot", cold="cold", dim=2):
    """Two layers, x < 1 and 1 < x < 3, with a section of 1 by 1."""
    lines = [[0, 0.5, 1, 2, 3], *[[0, 0.5, 1]] * (dim - 1)]
    return grid_msh(lines, lambda x, *_: inner if x < 1 else outer, lambda x, *_: {0: hot, 3: cold}.get(x))


def centres(named, group, facets=False):
    """The sorted means of the nodes of a group's cells or facets, from all ranks."""
    tags = named.facet_tags if facets else named.cell_tags
    values = (named.facet_groups if facets else named.cell_groups)[group]
    owned = tags.indices < named.mesh.topology.index_map(tags.dim).size_local
    chosen = tags.indices[owned & np.isin(tags.values, values)]
    named.mesh.topology.create_connectivity(tags.dim, named.mesh.topology.dim)
    # DOLFINx 0.9 divides by the number of entities.
    nodes = dolfinx.mesh.entities_to_geometry(named.mesh, tags.dim, chosen) if len(chosen) else np.zeros((0, 1), int)
    found = np.concatenate(COMM.allgather(named.mesh.geometry.x[nodes].mean(axis=1).reshape(-1, 3)))
    return found[np.lexsort(found.round(9).T)]


def sizes(body):
    """The size of each group of cells, and of each group of facets, by its name or number."""
    cells = {str(label): round(cell_sizes(body)[rows].sum(), 9) for label, rows in body.cell_groups.items()}
    return cells, {str(label): round(facet_sizes(body, rows).sum(), 9) for label, rows in body.facet_groups.items()}


def mutations(data, pieces, count, seed):
    """Yield a file with one word replaced, a few bytes changed, or one line lost or doubled."""
    rng = random.Random(seed)
    for _ in range(count):
        way = rng.randrange(4)
        parts = data.splitlines(keepends=True) if way < 2 else re.split(rb"([\w.]+)", data)
        at = rng.randrange(len(parts))
        if way == 3:
            at = rng.randrange(len(data))
            yield data[:at] + rng.choice([b"\0", b"\xff", b"\x7f", b"\n", b"-", b","]) + data[at + 1 :]
        else:
            yield b"".join([*parts[:at], [b"", 2 * parts[at], rng.choice(pieces)][way], *parts[at + 1 :]])


def fuzz(read, data, pieces=(), count=150, seed=1):
    """Each damaged copy of a small file gives a mesh or a message, in little memory."""
    numbers = [b"0", b"-1", b"2.5", b"999999999", b"9" * 19, b"1e400", b"nan", b"", b"x"]
    make_body(read(data))
    for damaged in mutations(data, [*numbers, *pieces], count, seed):
        tracemalloc.start()
        try:
            raw = read(damaged)
            assert tracemalloc.get_traced_memory()[1] < 2**22, damaged
            tracemalloc.stop()
            make_body(raw)
        except InputError:
            pass
        finally:
            tracemalloc.stop()
