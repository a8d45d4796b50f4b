"""Join the faces that match but have their own nodes, and put them into the group ``JOINED``."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import coo_array, csgraph

from ..errors import InputError
from ..trusted.discrete.rows import NO_NODE, number_rows, stack_rows
from ..trusted.problem.groups import JOINED
from ..trusted.text import place_text
from .contact import MATCH_THE_FACES, parts_text
from .faces import Cells, Faces, as_group, edges_of, faces_of, inward_normals, renamed
from .raw import Block, Label, Members, RawMesh
from .twins import SAME_PLACE, SAME_PLACE_IN_CELL, close_nodes, places

#: Two faces look at each other if the cosine between their normals is below this. It only decides a refusal.
FACING = -0.9

_OVERLAP = (
    "{parts} overlap at {place}, or the cells there are duplicates or degenerate. "
    "Remove what is there twice, or mesh the body again."
)
_COLLAPSE = "joining {parts} at {place} would collapse a cell, since two of its nodes coincide. Mend the mesh."
_MIDDLES = "{parts} touch near {place}, but their faces do not match there: the mid-side nodes differ. "
_DIAGONALS = "{parts} touch near {place}, but their faces do not match there: the same nodes make other facets. "


@dataclass(frozen=True)
class Joined:
    """A mesh whose matching faces share their nodes.

    Attributes:
        faces: The points, and the groups of facets.
        cells: The cells.
        defect: Why the mesh must be refused, if it must. A defect of the whole mesh is the better message.
    """

    faces: RawMesh
    cells: Cells
    defect: InputError | None = None


@dataclass(frozen=True)
class _Joint:
    """The cells that have a node at the same place as another node."""

    points: np.ndarray  # (points, 3)
    place: np.ndarray  # (points,), the lowest number of a node at the same place
    cells: Cells
    groups: Members
    sides: Faces
    normals: np.ndarray  # (sides, 3), into the cell

    def refuse(self, message: str, cells: np.ndarray, nodes: np.ndarray) -> None:
        """Raise an error about the first of some pairs of cells, at the middle of the first row of nodes."""
        if len(cells):
            place = place_text(self.points[nodes[0][nodes[0] != NO_NODE]].mean(axis=0))
            raise InputError(message.format(parts=parts_text(self.groups, *sorted(cells[0])), place=place))


def join_matching(faces: RawMesh, cells: Cells, groups: Members) -> Joined:
    """Merge the nodes of faces that match. Faces that touch in any other way are left to ``find_contact``.

    Args:
        faces: The points, and the groups of facets.
        cells: The cells.
        groups: The cells of each group, for messages.
    """
    joint = _joint(faces.points, cells, groups)
    if joint is None:
        return Joined(faces, cells)
    try:
        pairs = _matches(joint)
        _check_diagonals(joint)
        if not len(pairs):
            return Joined(faces, cells)
        merged = _merge(joint, pairs)
    except InputError as defect:
        return Joined(faces, cells, defect)
    blocks = [*_listed(faces, cells), *as_group(Label(name=JOINED), joint.sides.corners[pairs[:, 0]])]
    blocks = [replace(block, nodes=merged[block.nodes]) for block in blocks]
    return Joined(replace(faces, blocks=blocks, node_sets={}), {kind: merged[nodes] for kind, nodes in cells.items()})


def _joint(points: np.ndarray, cells: Cells, groups: Members) -> _Joint | None:
    used = np.zeros(len(points), dtype=bool)
    for nodes in cells.values():
        used[nodes] = True
    reach = SAME_PLACE * np.ptp(points[used], axis=0).max()
    close, clusters = close_nodes(points, np.flatnonzero(used), reach)
    if not len(close):
        return None
    touched = {kind: np.isin(nodes, close).any(axis=1) for kind, nodes in cells.items()}
    near = {kind: cells[kind][rows] for kind, rows in touched.items() if rows.any()}
    numbers = np.flatnonzero(np.concatenate(list(touched.values())))  # (near cells,), among all cells
    sides = faces_of(near)
    normals = inward_normals(points, near)
    depths = np.full(len(numbers), np.inf)  # (near cells,)
    np.minimum.at(depths, sides.cells, np.linalg.norm(normals, axis=1))
    table = stack_rows(list(near.values()))  # (near cells, nodes)
    rows, columns = np.nonzero(table != NO_NODE)
    reaches = np.full(len(points), reach)
    np.minimum.at(reaches, table[rows, columns], SAME_PLACE_IN_CELL * depths[rows])
    own_groups = {label: np.flatnonzero(np.isin(numbers, members)) for label, members in groups.items()}
    return _Joint(points, places(points, close, clusters, reaches[close]), near, own_groups, sides, normals)


def _neighbours(numbers: np.ndarray) -> np.ndarray:
    """Return pairs of positions that chain together all those with the same number."""
    order = np.argsort(numbers, kind="stable")
    return np.column_stack([order[:-1], order[1:]])[np.diff(numbers[order]) == 0]


def _matches(joint: _Joint) -> np.ndarray:
    """Return the pairs of sides that lie at one place and do not share all their nodes."""
    sides = joint.sides
    by_place = sides.numbers(joint.place)  # (sides,)
    by_node = sides.numbers(np.arange(len(joint.points)))  # (sides,)
    pairs = _neighbours(by_place)
    pairs = pairs[by_node[pairs[:, 0]] != by_node[pairs[:, 1]]]
    first, second = pairs.T
    # Once joined, a face is no boundary, so no later test would see that its cells lie on the same side of it.
    same_side = (joint.normals[first] * joint.normals[second]).sum(axis=1) >= 0
    bad = same_side | (np.bincount(by_place)[by_place[first]] > 2)
    joint.refuse(_OVERLAP, sides.cells[pairs[bad]], sides.corners[first[bad]])
    return pairs


def _check_diagonals(joint: _Joint) -> None:
    """Refuse faces that look at each other and have all their corners in common with other parts, yet do not match.

    On a curved joint, two ways to cut a quadrilateral leave a void between them, which would insulate.
    """
    sides = joint.sides
    numbers = sides.numbers(joint.place)  # (sides,)
    twinned = np.bincount(joint.place)[joint.place] > 1  # (points,)
    on_twins = (twinned[sides.corners] | (sides.corners == NO_NODE)).all(axis=1)  # (sides,)
    loose = np.flatnonzero(on_twins & (np.bincount(numbers)[numbers] == 1))
    columns = list(itertools.combinations(range(sides.corners.shape[1]), 2))
    edges = sides.corners[loose][:, columns].reshape(-1, 2)  # (edges, ends)
    real = (edges != NO_NODE).all(axis=1)
    owners = np.repeat(loose, len(columns))[real]  # (edges,), the side of each
    edges = np.sort(edges[real], axis=1)
    pairs = _neighbours(number_rows(joint.place[edges])[0])
    # The two banks of a notch within one part share the nodes of their edge.
    pairs = owners[pairs[(edges[pairs[:, 0]] != edges[pairs[:, 1]]).any(axis=1)]]
    first, second = joint.normals[pairs[:, 0]], joint.normals[pairs[:, 1]]
    lengths = np.linalg.norm(first, axis=1) * np.linalg.norm(second, axis=1)
    pairs = pairs[(first * second).sum(axis=1) < FACING * lengths]
    corners = np.sort(renamed(sides.corners[pairs], joint.place), axis=2)  # (pairs, 2, corners)
    same_corners = (corners[:, 0] == corners[:, 1]).all(axis=1)
    for message, bad in ((_MIDDLES, same_corners), (_DIAGONALS, ~same_corners)):
        joint.refuse(message + MATCH_THE_FACES, sides.cells[pairs[bad]], sides.corners[pairs[bad, 0]])


def _lowest(links: np.ndarray, count: int) -> np.ndarray:
    """Return, for each node, the lowest one that a chain of links leads to."""
    graph = coo_array((np.ones(len(links)), tuple(links.T)), shape=(count, count))
    pieces = csgraph.connected_components(graph, directed=False)[1]
    return np.unique(pieces, return_index=True)[1][pieces]


def _merge(joint: _Joint, pairs: np.ndarray) -> np.ndarray:
    """Return, for each node, the node that takes its place."""
    sides = joint.sides
    nodes = np.hstack([sides.corners, sides.middles])[pairs]  # (pairs, 2, nodes of a face)
    nodes = np.take_along_axis(nodes, np.argsort(renamed(nodes, joint.place), axis=2), axis=2)
    links = nodes.swapaxes(1, 2).reshape(-1, 2)
    links = links[links[:, 0] != NO_NODE]

    taken = np.sort(renamed(stack_rows(list(joint.cells.values())), joint.place), axis=1)  # (cells, nodes)
    twice = taken[:, 1:][np.diff(taken, axis=1) == 0]
    bad = np.isin(renamed(nodes[:, 0], joint.place), twice[twice != NO_NODE]).any(axis=1)
    joint.refuse(_COLLAPSE, sides.cells[pairs[bad]], sides.corners[pairs[bad, 0]])

    # An edge is known by its ends. Where both are merged it is one edge, and can have only one mid-side node.
    edges, owners = edges_of(joint.cells)
    alike = _neighbours(number_rows(_lowest(links, len(joint.points))[edges[:, :2]])[0])
    middles = edges[alike, 2]  # (pairs of edges, 2)
    bad = joint.place[middles[:, 0]] != joint.place[middles[:, 1]]
    joint.refuse(_MIDDLES + MATCH_THE_FACES, owners[alike[bad]], middles[bad])
    return _lowest(np.vstack([links, middles]), len(joint.points))


def _listed(faces: RawMesh, cells: Cells) -> list[Block]:
    """Return the groups of facets, with those that depend on the boundary spelt out while the parts are apart.

    After the merge, a set of one part's nodes could cover faces of another, and the joined faces are no boundary.
    """
    if not faces.node_sets and not any(block.outer_only for block in faces.blocks):
        return faces.blocks
    sides = faces_of(cells)
    numbers = sides.numbers(np.arange(len(faces.points)))
    alone = np.bincount(numbers)[numbers] == 1  # (sides,)
    outer = sides.corners[alone]  # (outer sides, corners)
    outer_nodes = np.hstack([outer, sides.middles[alone]])  # (outer sides, nodes)
    blocks = []
    for block in faces.blocks:
        # A node set takes the place of a group of the same name.
        groups = {label: rows for label, rows in block.groups.items() if label not in faces.node_sets}
        if block.outer_only:
            numbers = number_rows(stack_rows([outer, block.nodes]))[0]
            outside = np.isin(numbers[len(outer) :], numbers[: len(outer)])
            groups = {label: rows[outside[rows]] for label, rows in groups.items()}
        blocks.append(Block(block.kind, block.nodes, groups))
    for label, members in faces.node_sets.items():
        blocks += as_group(label, outer[np.isin(outer_nodes, np.append(members, NO_NODE)).all(axis=1)])
    return blocks
