"""The largest ball about a point in which the body is a cone. Theory, lemma 14e.

A *face* is part of the boundary, and an *interface* lies between cells that differ in conductivity or in source.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..discrete.body import Body
from ..discrete.nearby import distances, edge_hulls, isotropic_frame, plane_normals, side_hulls, tolerance
from ..discrete.sample import Sample
from ..fields.field import ZERO
from ..parallel import anywhere, largest, smallest
from .system import System

#: Two flat faces through the point are compared if the cosine of their angle is this near to 1. It only steers.
PARALLEL = 1e-9
#: The relative rounding of a distance. Theory, section 10.
RADIUS_ROUNDING = 1e-9
#: A ball counts as none unless its radius is more than so many times the ``tolerance`` of a place.
LEAST_RADIUS = 10
#: What an interface has in the place of a boundary's tag.
INTERFACE = np.inf


@dataclass(frozen=True)
class Ball:
    """The largest ball about a point in which the body is a cone.

    Attributes:
        point: (dim,). The centre.
        cells: The owned cells that hold it.
        size: The largest extent of any such cell.
        frame: (dim, dim). The map to coordinates in which the material is isotropic and the ball is round.
        conductivity: (cells,). In those coordinates, or NaN where it is not one number.
        radius: The radius; zero if there is no such ball.
        faces: The tags of the faces through the centre.
        distinct: Whether the face of each tag is a cone by itself.
        obstacle: What leaves no ball, if there is none.
    """

    point: np.ndarray
    cells: np.ndarray
    size: float
    frame: np.ndarray
    conductivity: np.ndarray
    radius: float
    faces: tuple[int, ...]
    distinct: bool
    obstacle: str


def same_source(system: System) -> list[list[int]]:
    """Return the materials' tags, grouped by their source."""
    groups: dict[Hashable, list[int]] = {}
    for tag in system.operator.medium.conductivity:
        source = system.load.source.get(tag, ZERO)
        key = source if source.value is None else (source.value, source.error)
        groups.setdefault(key, []).append(tag)
    return list(groups.values())


def connected_parts(body: Body, cells: np.ndarray, on: np.ndarray) -> tuple[int, np.ndarray]:
    """Return into how many parts the cells that hold a point fall, which share no uncut facet; and each cell's part.

    Each part has a temperature of its own at the point. Collective.

    Args:
        body: The body.
        cells: The owned cells that hold the point.
        on: (cells, facets). The sides that it lies on.
    """
    global_numbers = np.where(on & ~body.cut[cells], body.facet_halo.numbers[body.facets[cells]], -1)
    by_rank = body.comm.allgather(global_numbers)
    facets = np.concatenate(by_rank)  # (cells of all ranks, facets)
    cell_count = len(facets)

    # The graph has a node for each cell, then one for each facet, and an edge for each side.
    cell_of_side, local_facet = np.nonzero(facets >= 0)
    _, facet_of_side = np.unique(facets[cell_of_side, local_facet], return_inverse=True)
    size = cell_count + len(facet_of_side)
    graph = coo_array((np.ones(len(cell_of_side)), (cell_of_side, cell_count + facet_of_side)), (size, size))
    _, component = connected_components(graph, directed=False)

    parts, part_of_cell = np.unique(component[:cell_count], return_inverse=True)
    first_owned = sum(len(numbers) for numbers in by_rank[: body.comm.rank])
    return len(parts), part_of_cell[first_owned : first_owned + len(cells)]


def _tolerance_in(body: Body, frame: np.ndarray) -> float:
    """Return the distance, in a frame, within which a point counts as lying on a plane or a line."""
    return tolerance(body) * np.linalg.norm(frame, 2)


def _parallel(normals: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return which of some unit vectors (rows) are parallel to which others (columns)."""
    return np.abs(np.abs(normals @ others.T) - 1) < PARALLEL


def _faces_and_interfaces(system: System, conductivity: np.ndarray) -> np.ndarray:
    """Return the sides, by cell and facet, that are part of a face or of an interface. Collective."""
    medium = system.operator.medium
    body = medium.body
    source = np.zeros(body.count)
    for number, tags in enumerate(same_source(system)):
        source[np.isin(medium.material, tags)] = number
    # No conductivity is −1, and unlike NaN it equals itself.
    data = np.column_stack([np.nan_to_num(conductivity, nan=-1.0), source])
    data = np.repeat(data[:, None], body.facets.shape[1], axis=1)  # (cells, facets, 2)
    interface = (body.across(data) != data).any(axis=2)
    return (body.exterior | body.cut | interface) & ~body.on_axis


def _outward_normals(body: Body, cells: np.ndarray, facets: np.ndarray) -> np.ndarray:
    """Return the outward normal at the centre of each of these sides, as (sides, dim)."""
    normals = np.empty((len(cells), body.dim))
    for facet in np.unique(facets):
        chosen = facets == facet
        normals[chosen] = Sample(body, cells[chosen], body.shape.facet.centre, int(facet)).normal[:, 0]
    return normals


def _rim(body: Body, cells: np.ndarray, facets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the rim of a set of sides: a cell and a local number for each vertex in 2D, or edge in 3D. Collective."""
    shape = body.shape
    if body.dim == 2:
        entities = body.vertices
        halo = body.vertex_halo
        of_facet = shape.facets
    else:
        entities, halo = body.entities(1)
        of_facet = np.array(
            [np.flatnonzero([set(edge) <= set(facet) for edge in shape.edges]) for facet in shape.facets]
        )
    local = of_facet[facets]  # (sides, vertices or edges of a side)
    numbers = entities[cells[:, None], local]
    # Inside the set, each is shared by exactly two sides.
    side, which = np.nonzero(halo.reduce(numbers, 1.0)[numbers] != 2)
    return cells[side], local[side, which]


def _rim_distance(
    body: Body, cells: np.ndarray, facets: np.ndarray, point: np.ndarray, frame: np.ndarray, may_end_at_point: bool
) -> float:
    """Return the distance to the rim of a flat face, leaving out what lies on a line through the point. Collective.

    A face whose rim in a ball lies on such lines alone is a cone there. In 2D the rim is made of vertices, and one
    at the point is left out only with ``may_end_at_point``.
    """
    near = _tolerance_in(body, frame)
    cells, local = _rim(body, cells, facets)
    if body.dim == 2:
        places = body.corners[cells, local]  # (vertices, dim)
        distance = np.linalg.norm((places - point) @ frame.T, axis=1)
        harmless = np.zeros(len(places), dtype=bool)
        if may_end_at_point:
            harmless |= distance <= near
        if body.axisymmetric:
            # A disc goes on across the axis.
            harmless |= places[:, 0] == 0
        return smallest(body.comm, distance[~harmless])
    hulls = (edge_hulls(body, cells, local) - point) @ frame.T  # (edges, points, dim)
    farthest = hulls[np.arange(len(hulls)), np.linalg.norm(hulls, axis=2).argmax(axis=1)]  # (edges, dim)
    # How far each edge strays from the line through the point and its own farthest end.
    aside = np.linalg.norm(np.cross(hulls, farthest[:, None]), axis=2).max(axis=1) / np.linalg.norm(farthest, axis=1)
    return smallest(body.comm, distances(hulls[aside > near]))


def _cone_radius(
    system: System, point: np.ndarray, frame: np.ndarray, dividing: np.ndarray, at_point: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the radius within which both hypotheses of theory, lemma 14e hold. Collective.

    Args:
        system: The system.
        point: The centre.
        frame: The map to the coordinates in which distances are measured.
        dividing: (cells, facets). The sides that are part of a face or an interface.
        at_point: (cells, facets). The sides that the centre lies on.

    Returns:
        The radius, and the tag and the normal of each flat, free side at the centre, from all ranks.
    """
    operator = system.operator
    body = operator.body
    near = _tolerance_in(body, frame)
    off_axis = body.axisymmetric and point[0] > 0
    cells, facets = np.nonzero(dividing)
    tags = np.where(body.exterior[dividing], operator.medium.label[dividing], INTERFACE)  # (sides,)
    hulls = (side_hulls(body, cells, facets) - point) @ frame.T  # (sides, points, dim)
    normals = plane_normals(hulls)  # (sides, dim)

    # (1): each side in the ball is free and lies in a plane through the point.
    flat = np.abs(np.einsum("cnd,cd->cn", hulls, normals)).max(axis=1) <= near
    if off_axis:
        # Only a side of constant z sweeps out a plane.
        flat &= np.abs(hulls[..., 1]).max(axis=1) <= near
    flat &= ~(operator.held | body.cut)[dividing]
    # It must also carry on, with the same tag, one that meets the point.
    own_meeting = np.column_stack([tags, normals])[flat & at_point[dividing]]
    meeting = np.concatenate(body.comm.allgather(own_meeting))
    meeting_tags = meeting[:, 0]
    meeting_normals = meeting[:, 1:]
    same_plane = _parallel(normals, meeting_normals)  # (sides, meeting sides)
    same_face = same_plane & (tags[:, None] == meeting_tags)
    regular = flat & same_face.any(axis=1)
    radius = min(smallest(body.comm, distances(hulls[~regular])), body.extent)

    # (2): a face may end inside the ball, as a slit does, but only on lines through the point.
    outer = np.flatnonzero(regular & (tags != INTERFACE))
    outward = _outward_normals(body, cells[outer], facets[outer]) @ frame.T

    def nearest_rim(matches: np.ndarray, may_end_at_point: bool) -> float:
        # The sides that match one meeting side make up a face, or with opposite normals the two faces of a slit.
        match = matches[outer].argmax(axis=1)
        along = np.einsum("ci,ci->c", outward, meeting_normals[match]) > 0
        face = np.where(along, 2 * match + 1, 2 * match)
        nearest = np.inf
        for number in body.distinct(face):
            chosen = outer[face == number]
            nearest = min(nearest, _rim_distance(body, cells[chosen], facets[chosen], point, frame, may_end_at_point))
        return nearest

    if len(meeting):
        radius = min(radius, nearest_rim(same_face, may_end_at_point=True))
        if off_axis:
            # An end at the point sweeps out a circle. So tags may change there, but the plane as a whole must go on.
            radius = min(radius, nearest_rim(same_plane, may_end_at_point=False))
    return radius, meeting_tags, meeting_normals


def find_ball(system: System, point: np.ndarray, cells: np.ndarray, on: np.ndarray) -> Ball:
    """Return the ball about a point, given the owned cells that hold it and the sides it lies on. Collective."""
    body = system.operator.body
    frame, conductivity = isotropic_frame(system.operator.medium, cells)
    at_point = np.zeros(body.facets.shape, dtype=bool)
    at_point[cells] = on
    dividing = _faces_and_interfaces(system, conductivity)
    radius, tags, normals = _cone_radius(system, point, frame, dividing, at_point)

    if anywhere(body.comm, np.isnan(conductivity[cells])):
        obstacle = "the conductivity varies there, or is anisotropic in unlike ways or too strongly"
        radius = 0.0
    else:
        obstacle = "it lies on a face or an interface that is not flat, on a contact, or on a curved edge"
        if not radius > LEAST_RADIUS * _tolerance_in(body, frame):
            radius = 0.0

    face_tags = tags[tags != INTERFACE]
    face_normals = normals[tags != INTERFACE]
    share_a_plane = _parallel(face_normals, face_normals) & (face_tags[:, None] != face_tags)
    return Ball(
        point=point,
        cells=cells,
        size=largest(body.comm, np.ptp(body.nodes[cells] @ frame.T, axis=1)),
        frame=frame,
        conductivity=conductivity,
        radius=radius * (1 - RADIUS_ROUNDING),
        faces=tuple(int(tag) for tag in np.unique(face_tags)),
        distinct=not share_a_plane.any(),
        obstacle=obstacle,
    )
