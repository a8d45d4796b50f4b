"""From the elements of a file to a checked body: cells of one type, their facets, and the groups of both."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from scipy.sparse import coo_array, csgraph

from ..errors import InputError
from ..trusted.discrete.rows import NO_NODE, number_rows, stack_rows
from ..trusted.problem.groups import JOINED
from ..trusted.text import excerpt, place_text
from .cells import CORNERS, SHAPES, Shape, dimension, family, to_lagrange
from .collapsed import uncollapse
from .contact import MATCH_THE_FACES, find_contact, parts_text
from .joining import join_matching
from .parents import KINDS, complete
from .raw import MAX_CELLS, Block, Label, Members, RawMesh, cut_off, in_space
from .split import split

_NO_VOLUME = (
    "only a surface and no volume cells. Mesh the volume (gmsh -3) and put it in a Physical Volume, "
    "since Gmsh saves only what is in a group."
)


@dataclass(frozen=True)
class CheckedMesh:
    """A whole mesh on one rank, in the file's unit of length.

    Attributes:
        points: The nodes that cells use, with as many coordinates as the cells have dimensions.
        cells: The nodes of each cell, in DOLFINx's order.
        shape: The type of the cells.
        facets: For each cell, the numbers of its facets.
        cell_groups: The cells of each group.
        facet_groups: The facets of each group.
        files: The files that were read.
        split_from: If the cells were split from others, how many of each of meshio's types the file has.
        axisymmetric: Whether the file says that its cells are the section of a body of revolution.
        from_entities: Whether the groups are the mesher's own entities, since nobody defined any.
        notes: Sentences on what the file has and the mesh lacks.
    """

    points: np.ndarray
    cells: np.ndarray
    shape: Shape
    facets: np.ndarray
    cell_groups: Members
    facet_groups: Members
    files: list[Path]
    split_from: dict[str, int] = field(default_factory=dict)
    axisymmetric: bool = False
    from_entities: bool = False
    notes: tuple[str, ...] = ()


def make_body(raw: RawMesh) -> CheckedMesh:
    """Check the elements of a file and join them. Raises InputError with the defect."""
    blocks = uncollapse([block for block in raw.blocks if len(block.nodes)])
    kinds = _cell_types(blocks)
    points = in_space(raw.points)
    if any(block.nodes.min() < 0 or block.nodes.max() >= len(points) for block in blocks):
        raise cut_off("an element uses a node that the file does not define")
    cells, groups = _all_cells(blocks, kinds, points)
    faces = [block for block in blocks if dimension(block.kind) == dimension(kinds[0]) - 1 and block.groups]
    as_it_is = len(kinds) == 1 and kinds[0] in SHAPES
    joined = join_matching(replace(raw, points=points, blocks=faces), cells, groups)
    body = (_whole if as_it_is else _split)(joined.faces, joined.cells, groups)
    if joined.defect is not None:
        raise joined.defect
    used, renumbered = np.unique(body.cells, return_inverse=True)
    body = replace(body, points=body.points[used], cells=renumbered.reshape(body.cells.shape))
    _check_contact(body)
    body = replace(body, axisymmetric=raw.axisymmetric, from_entities=raw.from_entities, notes=raw.notes)
    return replace(body, cell_groups=_tidy(body.cell_groups), facet_groups=_tidy(body.facet_groups))


def _whole(faces: RawMesh, by_kind: dict[str, np.ndarray], groups: Members) -> CheckedMesh:
    """Join cells of one type that the checker takes as it is."""
    ((kind, nodes),) = by_kind.items()
    shape = SHAPES[kind]
    points, cells = to_lagrange(faces.points, nodes, shape)
    corners = cells[:, shape.facet_corners].reshape(-1, shape.facet_corners.shape[1])  # (sides, corners of a facet)
    side_nodes = cells[:, shape.facet_nodes].reshape(len(corners), -1)  # (sides, nodes of a facet)
    facets, facet_groups = _join(faces, points, corners, side_nodes, shape.dim)
    facets = facets.reshape(len(cells), -1)
    return CheckedMesh(points[:, : shape.dim], cells, shape, facets, groups, facet_groups, faces.files)


def _split(faces: RawMesh, by_kind: dict[str, np.ndarray], groups: Members) -> CheckedMesh:
    """Join cells of any types, and split them into simplices that inherit their groups."""
    points, parents = complete(faces.points, by_kind)
    dim = parents[0].kind.dim
    sides = [side for one in parents for side in one.sides()]
    corners = stack_rows([side.corners for side in sides])  # (sides, corners of a face)
    side_nodes = stack_rows([side.nodes for side in sides])  # (sides, nodes of a face)
    numbers, face_groups = _join(faces, points, corners, side_nodes, dim)
    _check_halves(points, corners[np.bincount(numbers)[numbers] == 1])
    regions = _combinations(groups, sum(map(len, by_kind.values())))  # (parents,)
    marks = _combinations(face_groups, numbers.max() + 1)[numbers]  # (sides,)
    children, origin = split(points[:, :dim], parents, sides, regions, marks)
    if len(children.cells) > MAX_CELLS:
        raise InputError(f"the mesh splits into more than the limit of {MAX_CELLS:,} cells. Start from a coarser one.")
    shape = Shape(children.shape.name, children.degree)
    facets = number_rows(children.cells[:, shape.facet_corners].reshape(-1, dim))[0].reshape(origin.shape)
    on_faces = facets[origin >= 0]
    face_numbers = numbers[origin[origin >= 0]]
    cell_groups = {label: np.flatnonzero(np.isin(children.parents, rows)) for label, rows in groups.items()}
    facet_groups = {label: np.unique(on_faces[np.isin(face_numbers, rows)]) for label, rows in face_groups.items()}
    counts = {kind: len(nodes) for kind, nodes in by_kind.items()}
    return CheckedMesh(children.points, children.cells, shape, facets, cell_groups, facet_groups, faces.files, counts)


def _combinations(groups: Members, count: int) -> np.ndarray:
    """Return a number for each entity that only those in the same groups share. It is 0 for those in none."""
    numbers = np.zeros(count, dtype=np.int64)
    for members in groups.values():
        numbers[members] = numbers.max() + 1 + np.unique(numbers[members], return_inverse=True)[1]
    return numbers


def _join(
    faces: RawMesh, points: np.ndarray, corners: np.ndarray, nodes: np.ndarray, dim: int
) -> tuple[np.ndarray, Members]:
    """Return the facet of each side, and the facets of each group, from the sides' corners and nodes.

    The points are those of the file, followed by the centre nodes that its cells have gained.
    """
    facets, groups = _facets(faces, corners)
    outer = np.bincount(facets)[facets] == 1  # (sides,)
    if dim == 2:
        _check_flat(points[np.unique(nodes)], closed=not outer.any())
    _check_joints(points[:, :dim], corners, nodes, facets)
    outer_nodes = nodes[outer]  # (outer sides, nodes of a facet)
    not_in_file = (outer_nodes == NO_NODE) | (outer_nodes >= len(faces.points))
    for label, members in faces.node_sets.items():
        covered = (np.isin(outer_nodes, members) | not_in_file).all(axis=1)
        groups[label] = np.sort(facets[outer][covered])
    return facets, groups


def _tidy(groups: Members) -> Members:
    return {label: groups[label] for label in sorted(groups, key=lambda g: g.number or 0) if len(groups[label])}


def _cell_types(blocks: list[Block]) -> list[str]:
    dim = max((dimension(block.kind) for block in blocks), default=0)
    if dim < 2:
        raise InputError(
            "the mesh has no 2D or 3D cells. Mesh the surface or volume and put it in a physical group, "
            "since Gmsh saves only what is in a group."
        )
    kinds = sorted({block.kind for block in blocks if dimension(block.kind) == dim})
    if high := [kind for kind in kinds if kind not in KINDS]:
        raise InputError(f"cells of type {high[0]} are above second order. Mesh with order 1 or 2.")
    if len({KINDS[kind].order for kind in kinds}) > 1:
        raise InputError(
            f"the mesh mixes cells of the first and the second order ({', '.join(kinds)}). Mesh with one order."
        )
    if sum(len(block.nodes) for block in blocks if block.kind in kinds) > MAX_CELLS:
        raise InputError(f"the mesh has more than the limit of {MAX_CELLS:,} cells. Start from a coarser one.")
    return kinds


def _gather(blocks: list[Block], numbers: np.ndarray) -> Members:
    """Return the members of each group, where ``numbers`` numbers the blocks' elements in turn."""
    found: dict[Label, list[np.ndarray]] = {}
    start = 0
    for block in blocks:
        for label, rows in block.groups.items():
            found.setdefault(label, []).append(numbers[start + rows])
        start += len(block.nodes)
    return {label: np.setdiff1d(np.concatenate(parts), [-1]) for label, parts in found.items()}


def _all_cells(blocks: list[Block], kinds: list[str], points: np.ndarray) -> tuple[dict[str, np.ndarray], Members]:
    """Return the nodes of the cells of each kind, and the members of each group, numbered kind after kind."""
    cells = {}
    groups: Members = {}
    count = 0
    for kind in kinds:
        cells[kind], own = _cells([block for block in blocks if block.kind == kind], points)
        for label, members in own.items():
            groups[label] = np.concatenate([groups.get(label, members[:0]), count + members])
        count += len(cells[kind])
    loose = np.setdiff1d(np.arange(count), np.concatenate([[], *groups.values()]))
    if len(loose) < count and all(label.number != 0 for label in groups):
        # Otherwise no material could be given to them.
        groups[Label(0)] = loose
    return cells, groups


def _cells(blocks: list[Block], points: np.ndarray) -> tuple[np.ndarray, Members]:
    nodes = np.concatenate([block.nodes for block in blocks])
    if not (np.abs(points) < 1e100).all(axis=1)[nodes].all():
        raise InputError("a node has coordinates that are not finite numbers. Export the mesh again.")
    collapsed = (np.diff(np.sort(nodes, axis=1), axis=1) == 0).any(axis=1)
    if collapsed.any():
        where = place_text(points[nodes[np.argmax(collapsed)]].mean(axis=0))
        raise InputError(f"the cell at {where} is degenerate: it uses a node twice. Mesh the body again.")
    numbers, first = number_rows(nodes)
    numbers, first = np.argsort(np.argsort(first))[numbers], np.sort(first)
    groups = _gather(blocks, numbers)
    # MSH 2.2 lists a cell once for each of its groups, and XDMF once in the mesh and again in its tags.
    allowed = np.zeros(len(first), dtype=np.int64)
    for members in groups.values():
        allowed[members] += 1
    if not blocks[0].groups:
        allowed[numbers[: len(blocks[0].nodes)]] += 1
    if (twice := np.bincount(numbers) > np.maximum(allowed, 1)).any():
        where = place_text(points[nodes[first[np.argmax(twice)]]].mean(axis=0))
        raise InputError(f"the mesh has duplicate cells, one at {where}. Remove them, or mesh the body again.")
    return nodes[first], groups


def _facets(faces: RawMesh, corners: np.ndarray) -> tuple[np.ndarray, Members]:
    """Number the facets of the sides with these corners, and find those that the blocks list."""
    points, blocks = faces.points, faces.blocks
    rows = [corners, *(block.nodes[:, : CORNERS[family(block.kind)]] for block in blocks)]
    numbers, first = number_rows(stack_rows(rows))
    own = len(rows[0])
    real = first < own
    numbers = np.where(real, np.cumsum(real) - 1, -1)[numbers]
    sharing = np.bincount(numbers[:own])
    start = own
    for block in blocks:
        found = numbers[start : start + len(block.nodes)]
        start += len(found)
        for label, members in block.groups.items():
            stray = members[found[members] < 0]
            # Without groups, a mesher saves its construction lines and loose surfaces too.
            if stray.size and not faces.from_entities:
                raise InputError(
                    f'the group "{excerpt(label)}" has an element at '
                    f"{place_text(points[block.nodes[stray[0]]].mean(axis=0))} that is no face of any cell. "
                    "Put every part of the body in a group, so that it is saved, and mesh the parts and "
                    "their faces together."
                )
        if block.outer_only:
            found[sharing[found] > 1] = -1
    return numbers[:own], _gather(blocks, numbers[own:])


def _check_flat(points: np.ndarray, closed: bool) -> None:
    extent = np.ptp(points, axis=0)
    if extent[2] <= 1e-9 * extent.max():
        return
    if closed:
        raise InputError(f"the mesh has {_NO_VOLUME}")
    span = f"z runs from {points[:, 2].min():.6g} to {points[:, 2].max():.6g}"
    spread = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    if spread[2] <= 1e-6 * spread[0]:
        raise InputError(f"the 2D mesh lies out of the x-y plane: {span}. Rotate it into the plane z = 0.")
    raise InputError(f"the mesh has {_NO_VOLUME} If it is meant as a 2D mesh, it lies out of the x-y plane: {span}.")


def _middle(points: np.ndarray, corners: np.ndarray) -> str:
    return place_text(points[corners[corners != NO_NODE]].mean(axis=0))


def _check_joints(points: np.ndarray, corners: np.ndarray, nodes: np.ndarray, facets: np.ndarray) -> None:
    def refuse(bad: np.ndarray, message: str) -> None:
        if bad.any():
            raise InputError(message.format(_middle(points, corners[np.argmax(bad)])))

    sharing = np.bincount(facets)
    refuse(
        sharing[facets] > 2,
        "the facet at {} belongs to three cells or more, so cells overlap. Mesh the body again.",
    )
    if nodes.shape[1] > corners.shape[1]:
        nodes = np.sort(nodes, axis=1)
        one = np.empty((len(sharing), nodes.shape[1]), dtype=nodes.dtype)
        one[facets] = nodes
        refuse(
            (one[facets] != nodes).any(axis=1),
            "the cells that meet at {} share corners but no mid-side nodes, so their faces do not match. "
            + MATCH_THE_FACES,
        )


def _check_halves(points: np.ndarray, outer: np.ndarray) -> None:
    """Refuse two unshared faces, given by their corners, that have three corners in common."""
    if outer.shape[1] < 4:
        return
    triples = np.concatenate([np.delete(outer, corner, axis=1) for corner in range(4)])
    triples = triples[(triples != NO_NODE).all(axis=1)]
    numbers = number_rows(triples)[0]
    if (twice := np.bincount(numbers)[numbers] > 1).any():
        raise InputError(
            f"a quadrilateral face meets part of another cell's face at {_middle(points, triples[np.argmax(twice)])}, "
            "so no heat would cross. Join quadrilateral faces to tetrahedra with pyramids."
        )


def _check_contact(body: CheckedMesh) -> None:
    points, cells, facets = body.points, body.cells, body.facets
    owners, sides = np.nonzero(np.bincount(facets.ravel())[facets] == 1)
    if not len(owners):
        raise InputError("the mesh has no boundary, so its cells overlap. Mesh the body again.")
    contact = find_contact(points, cells, body.shape, owners, sides)
    if contact is None:
        return
    (a, b), point = sorted(contact[:2]), contact[2]
    count = len(cells)
    # The pieces are those of the file, so joined faces do not link them.
    rows, columns = np.nonzero(~np.isin(facets, body.facet_groups.get(Label(name=JOINED), [])))
    links = (rows, count + facets[rows, columns])
    graph = coo_array((np.ones(len(rows)), links), shape=(count + facets.max() + 1,) * 2)
    piece = csgraph.connected_components(graph, directed=False)[1]
    parts = parts_text(body.cell_groups, a, b)
    # The probe lies a little off the face, which would show as noise in the last digits.
    digits = 3 - int(np.floor(np.log10(np.ptp(points[cells[a]], axis=0).max())))
    place = place_text(point.round(digits) + 0.0)
    message = f"{parts} touch or overlap near {place}, but their faces do not match there"
    if piece[a] == piece[b]:
        message += " (a crack or hanging nodes), or the cells there are tangled or degenerate"
    raise InputError(f"{message}, so no heat would cross. {MATCH_THE_FACES}")
