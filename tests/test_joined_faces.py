"""Faces that match but have their own nodes are joined, and every other way of touching is refused."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from mesh_files import COMM, SQUARE, centres, msh, write
from test_mixed_cells import ORDERS, bend, extruded, generate, plane, sizes_of, stack

from dolfinx_bounds.cases.entries import read_toml
from dolfinx_bounds.cases.summary import describe
from dolfinx_bounds.errors import InputError
from dolfinx_bounds.io import read_mesh
from dolfinx_bounds.meshes.body import make_body
from dolfinx_bounds.meshes.cells import dimension
from dolfinx_bounds.meshes.msh import read_msh
from dolfinx_bounds.meshes.reading import read_body
from dolfinx_bounds.trusted.problem.groups import JOINED

CUBE = [*SQUARE, *((x, y, 1) for x, y, _ in SQUARE)]
TRIANGLE, QUAD, TETRA, HEXAHEDRON, PRISM, PYRAMID, TRIANGLE6, TETRA10, QUAD8 = 2, 3, 4, 5, 6, 7, 9, 11, 16
REMEDY = r"BooleanFragments; Abaqus: the same seeds .* under \[contacts\]"


def apart(*cells, names=()):
    """MSH text of cells with their own nodes. A cell is (Gmsh type, group, coordinates)."""
    points, elements = [], []
    for kind, group, nodes in cells:
        elements.append((kind, group, range(len(points) + 1, len(points) + len(nodes) + 1)))
        points += np.array(nodes, dtype=float).tolist()
    return msh(points, elements, names)


def square(group, x, y=0):
    return QUAD, group, np.add(SQUARE, (x, y, 0))


def cube(group, x, y=0, z=0):
    return HEXAHEDRON, group, np.add(CUBE, (x, y, z))


def quadratic(kind, group, corners, edges, bulges=()):
    """A cell with mid-side nodes, of which some are moved."""
    nodes = np.vstack([corners, np.array(corners)[edges].mean(axis=1)])
    for edge, shift in bulges:
        nodes[len(corners) + edge] += shift
    return kind, group, nodes


def square8(group, x, y=0, bulges=()):
    return quadratic(QUAD8, group, square(group, x, y)[2], [[0, 1], [1, 2], [2, 3], [3, 0]], bulges)


def count(named, dim):
    named.mesh.topology.create_entities(dim)
    return named.mesh.topology.index_map(dim).size_global


#: The file, the middles of the joined facets, and the number of vertices after the merge.
JOINTS = {
    "squares": (apart(square(1, 0), square(2, 1)), [(1, 0.5, 0)], 6),
    "one material": (apart(cube(1, 0), cube(1, 1)), [(1, 0.5, 0.5)], 12),
    "clockwise": (apart(square(1, 0), (QUAD, 2, square(2, 1)[2][::-1])), [(1, 0.5, 0)], 6),
    "rounded": (apart(cube(1, 0), cube(2, 1 + 5e-10, 5e-10)), [(1, 0.5, 0.5)], 12),
    "three on an edge": (apart(cube(1, 0), cube(2, 1), cube(3, 0, 1)), [(1, 0.5, 0.5), (0.5, 1, 0.5)], 16),
    "an edge alone": (apart(cube(1, 0), cube(2, 1), cube(3, 2, 1)), [(1, 0.5, 0.5)], 20),
    "curved": (
        apart(square8(1, 0, bulges=[(1, (0.3, 0, 0))]), square8(2, 1, bulges=[(3, (0.3, 0, 0))])),
        [(1.1, 0.5, 0)],
        6,
    ),
    "own mid-side node": (
        msh(
            [*SQUARE, (0.5, 0, 0), (1, 0.5, 0), (0.5, 0.5, 0), (0.5, 0.5, 0), (0.5, 1, 0), (0, 0.5, 0)],
            [(TRIANGLE6, 1, (1, 2, 3, 5, 6, 7)), (TRIANGLE6, 1, (1, 3, 4, 8, 9, 10))],
        ),
        [(0.5, 0.5, 0)],
        4,
    ),
    "crack": (
        msh(
            [*((x, y, 0) for y in range(3) for x in range(3)), (0, 1, 0)],
            [(QUAD, 1, nodes) for nodes in ((1, 2, 5, 4), (2, 3, 6, 5), (10, 5, 8, 7), (5, 6, 9, 8))],
        ),
        [(0.5, 1, 0)],
        9,
    ),
}


@pytest.mark.parametrize("name", JOINTS)
def test_matching_faces_are_joined(shared_tmp, name):
    content, middles, vertices = JOINTS[name]
    named = read_mesh(write(shared_tmp / "a.msh", content))
    assert list(named.facet_groups) == [JOINED]
    assert centres(named, JOINED, facets=True) == pytest.approx(np.array(middles))
    assert count(named, 0) == vertices


def test_parts_that_meet_at_a_point_stay_apart(shared_tmp):
    named = read_mesh(write(shared_tmp / "a.msh", apart(square(1, 0), square(2, 1, 1))))
    assert not named.facet_groups and count(named, 0) == 8


def test_both_sides_split_a_quadrilateral_alike(shared_tmp):
    for turn in range(4):
        roof = (PYRAMID, 2, [*np.roll(CUBE[4:], turn, axis=0), (0.5, 0.5, 2)])
        named = read_mesh(write(shared_tmp / "a.msh", apart(cube(1, 0), roof)))
        assert centres(named, JOINED, facets=True).mean(axis=0) == pytest.approx([0.5, 0.5, 1])


def folded_joint(lift):
    """Two parts that match on one triangle, and beside it cut a quadrilateral along different diagonals."""
    points = [*SQUARE[:2], (1, 1, lift), SQUARE[3], (0.5, -1, 0)]
    points = [*points, (0.5, 0.2, -1), *points, (0.5, 0.2, 1)]
    below = [(TETRA, 1, (*face, 6)) for face in ((1, 2, 4), (2, 3, 4), (1, 2, 5))]
    return msh(points, below + [(TETRA, 2, (*face, 12)) for face in ((7, 8, 9), (7, 9, 10), (7, 8, 11))])


THIN = np.array(SQUARE) * (1e-7, 1, 1)
PINCHED = [*CUBE[:6], (1, 0, 1), CUBE[7]]
REFUSED = {
    "twice": (apart(cube(1, 0), cube(2, 0)), '"1" and "2" overlap'),
    "twice beside a third": (apart(square(1, 0), square(2, 1), square(2, 1)), "overlap"),
    "inside": (apart(square(1, 0), (TRIANGLE, 2, [*SQUARE[:2], (0.5, 0.5, 0)])), r"overlap at \(0.5, 0, 0\)"),
    "just too far": (apart(cube(1, 0), cube(2, 1 + 1e-8)), '"1" and "2" touch .* do not match.*' + REMEDY),
    "far for thin cells": (apart((QUAD, 1, -THIN), (QUAD, 2, THIN + (0, -1 + 1e-10, 0))), "do not match"),
    "matched in part": (apart(square(1, 0), square(2, 1), square(3, 0.5, 1)), '"3" touch .* do not match there, so'),
    "flat diagonals": (folded_joint(0), '"1" and "2" touch .* other facets.*' + REMEDY),
    "a void between diagonals": (folded_joint(0.1), "other facets"),
    "mid-side nodes": (
        apart(square8(1, 0), square8(2, 1, bulges=[(3, (0.1, 0, 0))])),
        '"1" and "2" touch near .* mid-side nodes differ.*' + REMEDY,
    ),
    "no thickness": (apart(square(1, 0), (QUAD, 2, THIN * (0, 1, 1) + (1, 0, 0))), "degenerate"),
    "collapse": (apart((HEXAHEDRON, 1, PINCHED), (HEXAHEDRON, 2, np.multiply(PINCHED, (1, -1, 1)))), "collapse"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_other_ways_of_touching_are_refused(shared_tmp, name):
    content, message = REFUSED[name]
    with pytest.raises(InputError, match=message):
        read_mesh(write(shared_tmp / "a.msh", content))


def test_an_edge_with_both_ends_merged_has_one_middle(shared_tmp):
    """Two bricks meet along an edge, between a floor and a ceiling that join its ends."""
    edges = [[0, 1], [0, 3], [0, 4], [1, 2], [1, 5], [2, 3], [2, 6], [3, 7], [4, 5], [4, 7], [5, 6], [6, 7]]
    slabs = [cube(3, x, y, z)[2] for x, y, z in itertools.product((0, 1), (0, 1), (-1, 1))]

    def bricks(bulge):
        cells = [quadratic(17, 3, corners, edges) for corners in slabs]
        cells += [quadratic(17, 1, CUBE, edges), quadratic(17, 2, cube(2, 1, 1)[2], edges, [(2, (bulge, bulge, 0))])]
        return write(shared_tmp / "a.msh", apart(*cells))

    named = read_mesh(bricks(0))
    assert named.mesh.geometry.index_map().size_global == sum(count(named, dim) for dim in range(4))
    with pytest.raises(InputError, match="mid-side nodes differ"):
        read_mesh(bricks(0.1))


def exploded(raw):
    """Give every cell its own nodes, in a random order. Groups of facets are left out."""
    dim = max(dimension(block.kind) for block in raw.blocks)
    blocks = [block for block in raw.blocks if dimension(block.kind) == dim]
    old = np.concatenate([block.nodes.ravel() for block in blocks])
    new = np.random.default_rng(0).permutation(len(old))
    tables = np.split(new, np.cumsum([block.nodes.size for block in blocks])[:-1])
    blocks = [replace(b, nodes=table.reshape(b.nodes.shape)) for b, table in zip(blocks, tables, strict=True)]
    return replace(raw, points=raw.points[old[np.argsort(new)]], blocks=blocks)


@pytest.mark.serial
@pytest.mark.parametrize("order, incomplete", ORDERS)
@pytest.mark.parametrize("model, move", [(plane, None), (stack, None), (extruded, bend)])
def test_loose_cells_of_every_kind_make_the_body_again(tmp_path, model, move, order, incomplete):
    sizes = generate([tmp_path / "a.msh"], model, order, incomplete, move)
    whole = read_body(tmp_path / "a.msh")
    body = make_body(exploded(read_msh((tmp_path / "a.msh").read_bytes())))
    found = sizes_of(body)
    assert [found["a"], found["b"]] == pytest.approx([sizes["a"], sizes["b"]], rel=1e-10)
    sharing = [np.bincount(one.facets.ravel()) for one in (whole, body)]
    assert (sharing[0] == 1).sum() == (sharing[1] == 1).sum()
    (joined,) = body.facet_groups.values()
    assert (sharing[1][joined] == 2).all()


def xdmf(points, kind, elements, values):
    def item(table, number):
        table = np.array(table)
        sizes, text = (" ".join(map(str, row)) for row in (table.shape, table.ravel()))
        return f'<DataItem Dimensions="{sizes}" NumberType="{number}" Precision="8" Format="XML">{text}</DataItem>'

    return (
        f'<Xdmf Version="3.0"><Domain><Grid><Geometry GeometryType="XYZ">{item(points, "Float")}</Geometry>'
        f'<Topology TopologyType="{kind}" NodesPerElement="{len(elements[0])}">{item(elements, "Int")}</Topology>'
        f'<Attribute Name="tag" Center="Cell">{item(values, "Int")}</Attribute></Grid></Domain></Xdmf>'
    )


def test_a_pair_of_xdmf_files(shared_tmp):
    points = np.vstack([square(1, 0)[2], square(2, 1)[2]])
    paths = [
        write(shared_tmp / "cells.xdmf", xdmf(points, "Quadrilateral", [[0, 1, 2, 3], [4, 5, 6, 7]], [1, 2])),
        write(shared_tmp / "facets.xdmf", xdmf(points[[4, 7]], "Polyline", [[0, 1]], [5])),
    ]
    named = read_mesh(paths)
    for group in (5, JOINED):
        assert centres(named, group, facets=True) == pytest.approx(np.array([(1, 0.5, 0)]))


ASSEMBLY = """*Part, name=brick
*Node
{nodes}
*Element, type=DC3D8, elset=all
1, 1, 2, 3, 4, 5, 6, 7, 8
*End Part
*Assembly, name=stack
*Instance, name=base, part=brick
*End Instance
*Instance, name=die, part=brick
1, 0, 1
1, 0, 0, 1, 0, 1, 90
*End Instance
*Instance, name=lid, part=brick
0, 0, 2
*End Instance
*Surface, name=top
base.all, S2
*Surface, name=skin
base.all,
*Nset, nset=pads, instance=base
5, 6, 7, 8
*Nset, nset=pads, instance=lid
1, 2, 3, 4
*End Assembly
""".format(nodes="\n".join(", ".join(map(str, (i, *x))) for i, x in enumerate(CUBE, 1)))


def test_abaqus_instances_keep_their_surfaces_and_node_sets(shared_tmp):
    named = read_mesh(write(shared_tmp / "a.inp", ASSEMBLY))
    both = np.array([(0.5, 0.5, 1), (0.5, 0.5, 2)])
    assert centres(named, JOINED, facets=True) == pytest.approx(both)
    assert centres(named, "top", facets=True) == pytest.approx(both[:1])
    assert len(centres(named, "skin", facets=True)) == 6
    # After the merge, all nodes of the die are in this set. Its free faces must not be.
    assert centres(named, "pads", facets=True) == pytest.approx(both)


def two_solids(path, order, periodic):
    """Two cylinders end to end that share no entity, in Gmsh's default mesh."""
    gmsh = pytest.importorskip("gmsh")
    if COMM.rank == 0:
        gmsh.initialize(readConfigFiles=False, interruptible=False)
        try:
            gmsh.option.setNumber("General.Terminal", 0)
            gmsh.model.occ.addCylinder(0, 0, 0, 0, 0, 1, 1)
            gmsh.model.occ.addCylinder(0, 0, 1, 0, 0, 2, 1)
            gmsh.model.occ.synchronize()
            for dim, tag, name in ((3, 1, "die"), (3, 2, "lid"), (2, 2, "glue"), (2, 3, "hot"), (2, 5, "cold")):
                gmsh.model.addPhysicalGroup(dim, [tag], name=name)
            if periodic:
                gmsh.model.mesh.setPeriodic(2, [6], [2], np.eye(4).ravel())
            else:
                gmsh.model.mesh.setSize(gmsh.model.getBoundary([(3, 1)], recursive=True), 0.3)
            gmsh.model.mesh.generate(3)
            gmsh.model.mesh.setOrder(order)
            gmsh.write(str(path))
        finally:
            gmsh.finalize()
    COMM.Barrier()
    return path


@pytest.mark.parametrize("order, error", [(1, 0.04), (2, 1e-3)])
def test_gmsh_solids_with_periodic_faces(shared_tmp, order, error):
    path = two_solids(shared_tmp / "a.msh", order, periodic=True)
    assert sizes_of(read_body(path))[JOINED] == pytest.approx(np.pi, rel=error)
    named = read_mesh(path)
    assert named.facet_groups["glue"] == named.facet_groups[JOINED]


def test_gmsh_solids_with_other_faces(shared_tmp):
    with pytest.raises(InputError, match='"die" and "lid" touch .* do not match'):
        read_mesh(two_solids(shared_tmp / "a.msh", 1, periodic=False))


@pytest.mark.serial
@pytest.mark.parametrize(
    "groups, contacts",
    [
        ((1, 2, 3), {"die-a lid": {"between": ["die", "a lid"]}, "a lid-3": {"between": ["a lid", "3"]}}),
        ((1, 2, 1), {"die-a lid": {"between": ["die", "a lid"]}}),
        ((1, 1, 2), {JOINED: {}}),
        ((0, 0, 0), {JOINED: {}}),
    ],
)
def test_inspect_drafts_one_contact_for_each_joined_face(tmp_path, groups, contacts):
    content = apart(*(square(group, x) for x, group in enumerate(groups)), names=[(2, 1, "die"), (2, 2, "a lid")])
    text = describe(read_body(write(tmp_path / "a.msh", content)), None, ["a.msh"])
    (row,) = [line for line in text.splitlines() if line.startswith(f"# {JOINED}")]
    assert row.split()[3:5] == ["2", "2"] and row.endswith("need a contact")
    drafted = read_toml(write(tmp_path / "a.toml", text))["contacts"]
    assert drafted == {name: table | {"resistance": 0} for name, table in contacts.items()}
