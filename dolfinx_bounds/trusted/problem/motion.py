"""How far a mesh must move to become the true body of its drawing. Theory, lemma 26.

A *slope* is that of the motion along any edge of a reference cell, and so a length.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ..discrete.batches import Batch
from ..discrete.bernstein import MARKOV, Polynomials, bernstein
from ..discrete.body import Body
from ..discrete.leaves import Window, volume_degree
from ..discrete.medium import least_radii
from ..discrete.nearby import tolerance
from ..fields.intervals import EPS, times
from ..parallel import anywhere, refuse_where
from .faces import NO_FACE, ROUND, Face, distance_and_normal, radial
from .valid_cells import least_determinants

#: A facet may be this part of the radius from its face, and a rim that times σ². Theory, lemma 26.
FARTHEST = 0.01
#: The least σ² of two faces that count as crossing. Below it the motion of their rim is only estimated.
LEAST_CROSSING = 0.02
#: The points on a rim at which σ is found. It only steers.
RIM_POINTS = 33
#: Extending a function from the boundary of a simplex raises its slopes by this factor. Theory, lemma 26 (1).
EXTENSION = 2
#: The constants of lemma 26 (3) and (4).
TURNING, RIM_SLOPE, RIM_TURNING, PROJECTED, PROJECTED_TURNING = 1.1, 1.5, 3.4, 3.9, 7.0
#: Covers the rounding of all these products. Theory, R1.
UPWARD = 1 + 1e-12
#: The Jacobian on the halves of a cell takes about the memory of so many points. It only steers.
POINTS_PER_CELL = 400
#: An estimated motion distorts no cell by more than this. It only steers.
MOST_ESTIMATED = 0.01


@dataclass(frozen=True)
class Motion:
    """Bounds on the map Φ from the meshed body to the true one. Arrays are (cells,).

    Attributes:
        distance: On |Φ(x) − x|.
        slope: On the slopes of that.
        stretch: The ε of theory, theorem 11.
        tensor_stretch: Its ε′.
        moves: (cells, facets). The sides that it may move.
        estimated: Whether a part of it is only estimated.
    """

    distance: np.ndarray
    slope: np.ndarray
    stretch: np.ndarray
    tensor_stretch: np.ndarray
    moves: np.ndarray
    estimated: bool


class _Miss(NamedTuple):
    """Bounds on the distance of facets or edges from a round face, and on its slope: ε and ε′ of lemma 26."""

    size: np.ndarray
    slope: np.ndarray


class _Residual:
    """r² − R² on some sides, which is a polynomial."""

    def __init__(self, face: Face, window: Window) -> None:
        body, self.face = window.body, face
        self.basis = bernstein(window.form, 2 * body.order)
        self.x = [window.leaf(("x", axis)) for axis in range(body.dim)]
        points = self.at(self.basis.points)  # (sides, points, dim)
        squares = np.square(radial(face, points)).sum(axis=2)
        # Theory, R1. The direction of a cylinder is a unit vector to a few roundings.
        off = sum(axis.errors + axis.rounding for axis in self.x) + 16 * EPS * np.abs(points - face.point).max(
            axis=(1, 2)
        )
        largest = squares.max(axis=1) + face.radius**2
        self.fitted = self.basis.fit(squares - face.radius**2, off * (2 * np.sqrt(largest) + off) + 8 * EPS * largest)

    def at(self, local: np.ndarray) -> np.ndarray:
        """Return the places of reference points, as (sides, points, dim)."""
        return np.stack([axis.values(local) for axis in self.x], axis=2)

    def miss(self, functions: np.ndarray | slice = slice(None)) -> _Miss:
        """Return the bounds on the part that some of the basis lives on."""
        coefficients, errors, radius = self.fitted.coefficients[:, functions], self.fitted.errors, self.face.radius
        degree = self.basis.degree
        square = np.abs(coefficients).max(axis=1) + errors
        # Where r is within FARTHEST of R, both r + R and 2r are at least this.
        divisor = 2 * radius * (1 - FARTHEST)
        size = np.where(square <= FARTHEST * radius * divisor, square / divisor, np.inf)
        slope = (degree * np.ptp(coefficients, axis=1) + MARKOV * degree**2 * errors) / divisor
        return _Miss(size, np.where(size < np.inf, slope, np.inf))

    def edge_miss(self, functions: np.ndarray, near: float) -> _Miss:
        """Return the same for an edge. It is zero if that counts as a straight line along a cylinder."""
        miss = self.miss(functions)
        offsets = radial(self.face, self.at(self.basis.points[functions]))  # (sides, points, dim)
        straight = (miss.size <= near) & (np.ptp(offsets, axis=1) <= near).all(axis=1)
        return _Miss(*(np.where(straight, 0.0, part) for part in miss))


class _Rims:
    """The faces at each edge of a body in 3D. Making it is collective.

    Attributes:
        numbers: (cells, edges). The edges.
        first: By edge, the first of its faces.
        last: The last.
        crowded: Whether it has a third.
    """

    def __init__(self, body: Body, count: int) -> None:
        self.numbers, self.halo = body.entities(1)
        by_edge = np.broadcast_to(body.on_face[:, :, None], (*body.facets.shape, 3))
        edges, faced = self.numbers[:, edges_of_facets(body)], by_edge != NO_FACE
        self.first = self.halo.reduce(edges[faced], by_edge[faced], np.minimum, count)
        self.last = self.halo.reduce(edges[faced], by_edge[faced], np.maximum, NO_FACE)
        between = faced & (by_edge != self.first[edges]) & (by_edge != self.last[edges])
        self.crowded = self.halo.reduce(edges[between], 1.0) > 0

    def shared(self, by_edge: np.ndarray) -> np.ndarray:
        """Return for each edge of each cell the largest value that any cell has there. Collective."""
        chosen = by_edge != 0
        return self.halo.reduce(self.numbers[chosen], by_edge[chosen], np.maximum)[self.numbers]

    def others(self, cells: np.ndarray, edge: int, number: int) -> np.ndarray:
        """Return the other face at an edge of a face: itself if there is none, and ``NO_FACE`` for several."""
        numbers = self.numbers[cells, edge]
        return np.where(self.crowded[numbers], NO_FACE, self.first[numbers] + self.last[numbers] - number)


class _Edge(NamedTuple):
    """One edge of some sides on a round face: its number in their cells, their corner opposite, and what it misses."""

    number: int
    corner: int
    miss: _Miss
    others: np.ndarray


class _Patch(NamedTuple):
    """Some sides on a round face, what they miss, and in 3D their edges."""

    batch: Batch
    residual: _Residual
    miss: _Miss
    edges: list[_Edge]


def _keeps(face: Face, other: Face, near: float, size: float) -> bool:
    """Return whether another face is a plane that holds the normal of a round face at each of its points."""
    if other.kind != "plane":
        return False
    through_centre = abs(distance_and_normal(other, np.array(face.point))[0]) <= near
    if face.kind == "sphere":
        return bool(through_centre)
    along = abs(np.dot(face.direction, other.direction))
    across = np.linalg.norm(np.cross(face.direction, other.direction))
    return bool(across * size <= near or through_centre and along * size <= near)


class _Parts:
    """The parts of the motion, face by face. Making it is collective.

    Attributes:
        along_normals: (cells,). The sum of the slopes 2nε of lemma 26 (2).
        bending: (cells,). That of (dim + 2)ε/R.
        normal_distance: (cells,). That of ε.
        moves: (cells, facets). The sides that those parts move.
        proved: The slopes of the rest that are proved.
        estimated: Those with the estimates too.
        uncertain: Whether any is only estimated.
    """

    def __init__(self, body: Body, faces: Sequence[Face]) -> None:
        self.body, self.faces, self.near = body, faces, tolerance(body)
        #: The L of lemma 26.
        self.speeds = math.sqrt(2) * np.linalg.norm(body.spans, axis=1) * (1 + body.slip)
        self.radii = np.array([face.radius if face.kind in ROUND else np.inf for face in faces])
        self.rims = _Rims(body, len(faces)) if body.dim == 3 else None
        self.along_normals, self.bending, self.normal_distance = np.zeros((3, body.count))
        self.moves = np.zeros(body.facets.shape, dtype=bool)
        self.uncertain = False
        # The slopes that the face of each side needs, those on each edge, and those on the edges where faces meet.
        self._sides = np.zeros(body.facets.shape)
        self._edges, self._on_rims = np.zeros((2, body.count, len(body.shape.edges)))
        for number, face in enumerate(faces):
            if face.kind in ROUND:
                self._add_round(number)
        self.proved = self._on_facets()
        deviations = np.array([face.deviation if face.kind == "other" else 0.0 for face in faces])
        self.estimated = self.proved
        if any(face.kind == "other" for face in faces):
            self.uncertain = True
            guesses = np.where(body.on_face == NO_FACE, 0.0, deviations[body.on_face] * self.speeds[:, None])
            self._sides += guesses
            for facet, edges in enumerate(edges_of_facets(body) if self.rims else ()):
                self._edges[:, edges] = np.maximum(self._edges[:, edges], guesses[:, facet, None])
            self.estimated = self._on_facets()

    def _patches(self, number: int) -> Iterator[_Patch]:
        body = self.body
        for facet in range(body.facets.shape[1]):
            whole = Batch(body, 0, np.flatnonzero(body.on_face[:, facet] == number), facet)
            for batch in whole.split(len(bernstein(body.shape.facet, 2 * body.order).points)):
                residual, edges = _Residual(self.faces[number], batch.window), []
                hats = batch.form.hats(residual.basis.points)  # (functions, corners)
                for corner, edge in enumerate(edges_of_facets(body)[facet] if self.rims else ()):
                    assert self.rims is not None
                    miss = residual.edge_miss(np.flatnonzero(hats[:, corner] < 0.5 / residual.basis.degree), self.near)
                    edges.append(_Edge(edge, corner, miss, self.rims.others(batch.cells, edge, number)))
                yield _Patch(batch, residual, residual.miss(), edges)

    def _add_round(self, number: int) -> None:
        """Add the motion to one round face. Collective."""
        face, patches = self.faces[number], list(self._patches(number))
        met = {int(other) for patch in patches for edge in patch.edges for other in edge.others[edge.miss.size > 0]}
        kept = (
            other != NO_FACE and _keeps(face, self.faces[other], self.near, self.body.extent)
            for other in met - {number}
        )
        if anywhere(self.body.comm, not all(kept)):
            for patch in patches:
                self._add_with_rims(number, patch)
        else:
            self._add_along_normals(face, patches)

    def _add_along_normals(self, face: Face, patches: list[_Patch]) -> None:
        """Add the motion of theory, lemma 26 (2). Collective."""
        body = self.body
        sides, edges = np.zeros(body.facets.shape), np.zeros(self._edges.shape)
        for patch in patches:
            sides[patch.batch.cells, patch.batch.facet] = patch.miss.size
            for edge in patch.edges:
                np.maximum.at(edges[:, edge.number], patch.batch.cells, edge.miss.size)
        if self.rims:
            sides = np.maximum(sides, self.rims.shared(edges)[:, edges_of_facets(body)].max(axis=2))
        size = sides.max(axis=1)
        self.along_normals += 4 * body.order * size
        self.bending += (body.dim + 2) * size / (face.radius * (1 - FARTHEST))
        self.normal_distance += size
        self.moves |= sides > 0

    def _add_with_rims(self, number: int, patch: _Patch) -> None:
        """Add the slopes of theory, lemma 26 (3) on some sides and their edges."""
        cells, radius = patch.batch.cells, self.radii[number]

        def projected(miss: _Miss) -> np.ndarray:
            return miss.slope + TURNING * times(miss.size, self.speeds[cells] / radius)

        self._sides[cells, patch.batch.facet] = projected(patch.miss)
        for edge in patch.edges:
            miss, on_rim = edge.miss, edge.others != number
            least_radius = np.minimum(radius, np.where(edge.others == NO_FACE, np.inf, self.radii[edge.others]))
            crossing = self._crossing(patch, edge, least_radius)
            crosses = crossing >= LEAST_CROSSING
            self.uncertain |= bool((on_rim & ~crosses & (miss.size > 0)).any())
            crossing = np.where(crosses, crossing, 1.0)
            rim = RIM_SLOPE * miss.slope / np.sqrt(crossing)
            rim += RIM_TURNING * times(miss.size, self.speeds[cells]) / (least_radius * crossing)
            rim = np.where(on_rim, np.where(miss.size > FARTHEST * least_radius * crossing, np.inf, rim), 0.0)
            # Each of two round faces gives its own part of the rim's motion, so the larger counts twice.
            rim *= 1 + np.isfinite(np.where(edge.others == NO_FACE, np.inf, self.radii[edge.others]))
            np.maximum.at(self._edges[:, edge.number], cells, np.where(on_rim, rim, projected(miss)))
            np.maximum.at(self._on_rims[:, edge.number], cells, rim)

    def _crossing(self, patch: _Patch, edge: _Edge, radius: np.ndarray) -> np.ndarray:
        """Bound σ² from below near an edge of some sides, given the lesser radius of its faces."""
        ends = np.delete(patch.batch.form.vertices, edge.corner, axis=0)
        points = patch.residual.at(np.linspace(ends[0], ends[1], RIM_POINTS))  # (sides, points, dim)
        _, normals = distance_and_normal(patch.residual.face, points)
        cosines = np.ones(len(points))
        for number in set(edge.others.tolist()) - {NO_FACE}:
            if self.faces[number].kind != "other":
                rows = edge.others == number
                _, theirs = distance_and_normal(self.faces[number], points[rows])
                cosines[rows] = np.abs((theirs * normals[rows]).sum(axis=2)).max(axis=1)
        # Each normal turns by TURNING/R along the way to the next point, and along the motion.
        way = self.speeds[patch.batch.cells] / (2 * (RIM_POINTS - 1)) + RIM_SLOPE * FARTHEST * radius
        return 1 - cosines - 2 * TURNING * way / radius

    def _on_facets(self) -> np.ndarray:
        """Return the slopes on each side. Theory, lemma 26 (4). Collective."""
        body = self.body
        if self.rims is None:
            return self._sides.copy()
        edges, rims = (
            self.rims.shared(own)[:, edges_of_facets(body)].max(axis=2) for own in (self._edges, self._on_rims)
        )
        turning = self.speeds[:, None] / self.radii[body.on_face]
        on_faces = np.maximum(self._sides + times(rims, PROJECTED + PROJECTED_TURNING * turning), edges)
        return np.where(body.on_face == NO_FACE, EXTENSION * edges, on_faces)


def edges_of_facets(body: Body) -> np.ndarray:
    """Return, by facet of a tetrahedron and by corner of that, the edge opposite the corner."""
    numbers = {frozenset(ends): edge for edge, ends in enumerate(body.shape.edges.tolist())}
    return np.array(
        [[numbers[frozenset(facet) - {corner}] for corner in facet] for facet in body.shape.facets.tolist()]
    )


def _near_inverse(jacobian: Polynomials) -> np.ndarray:
    """Bound ‖J⁻¹‖ on some pieces by the inverse of its mean. Theory, lemma 26 (5)."""
    coefficients = np.moveaxis(jacobian.coefficients, -1, 1)  # (pieces, functions, dim, dim)
    inverse = np.linalg.pinv(coefficients.mean(axis=1))
    norms = np.linalg.norm(inverse, 2, axis=(1, 2)) * UPWARD
    warps = np.linalg.norm(inverse[:, None] @ coefficients - np.eye(inverse.shape[1]), axis=(2, 3)).max(axis=1)
    rounding = jacobian.errors.sum(axis=(1, 2)) + 16 * EPS * np.abs(coefficients).max(axis=(1, 2, 3))
    with np.errstate(divide="ignore"):
        return norms / np.maximum(1 - warps * UPWARD - norms * rounding, 0.0)


def reference_reach(body: Body, cells: np.ndarray) -> np.ndarray:
    """Bound on some cells the reference distance of any two points over the true one. Theory, lemma 26 (5)."""
    return _near_inverse(Batch(body, 0, cells).window.jacobian())


def _inverse_norms(body: Body, cells: np.ndarray) -> np.ndarray:
    """Bound ‖J⁻¹‖ on all cells, and more sharply on some. Theory, lemma 26 (5). Collective."""
    volume_errors = bernstein(body.shape, volume_degree(body)).lebesgue * body.volume_error
    determinants = np.maximum(least_determinants(body) - volume_errors, 0.0)
    squares = np.square(body.spans * (1 + body.slip[:, None])).sum(axis=1)
    norms = (squares / (body.dim - 1)) ** ((body.dim - 1) / 2) / determinants
    for batch in Batch(body, 0, cells).split(POINTS_PER_CELL):
        on_halves = _near_inverse(batch.window.jacobian().halved()).reshape(len(batch.cells), -1)
        norms[batch.cells] = np.fmin(norms[batch.cells], on_halves.max(axis=1))
    return norms


def _require_on_faces(body: Body, faces: Sequence[Face]) -> None:
    """Refuse a vertex that is not on its faces, and a facet that is not in its plane. Collective."""
    if not body.shape.simplex:
        raise InputError("The true faces of a drawing can be given only for triangles and tetrahedra.")
    off = np.zeros(body.facets.shape, dtype=bool)
    for number, face in enumerate(faces):
        cells, facets = np.nonzero(body.on_face == number)
        nodes = body.geometry.on_facets if face.kind == "plane" else body.shape.facets
        distances, _ = distance_and_normal(face, body.nodes[cells[:, None], nodes[facets]])
        off[cells, facets] = ~(np.abs(distances) <= tolerance(body)).all(axis=1)
    off |= body.across(body.on_face) != body.on_face
    refuse_where(body.comm, off, body.side_centres, "The facet at {where} does not lie on its face of the drawing.")


@np.errstate(all="ignore")
def motion_of(body: Body, faces: Sequence[Face]) -> Motion:
    """Bound the motion that takes the facets of a body to their faces. Collective."""
    _require_on_faces(body, faces)
    parts, root = _Parts(body, faces), math.sqrt(body.dim)
    proved, estimated = (EXTENSION * own.max(axis=1) for own in (parts.proved, parts.estimated))
    norms = _inverse_norms(body, np.flatnonzero(parts.along_normals + estimated))
    per_slope = 1 / least_radii(body, np.arange(body.count)) if body.axisymmetric else np.zeros(body.count)

    def with_estimates(of_normals: np.ndarray, factors: np.ndarray) -> np.ndarray:
        guessed = np.minimum(times(estimated, factors), MOST_ESTIMATED)
        return (of_normals + np.maximum(times(proved, factors), guessed)) * UPWARD

    # Theory, lemma 26 (5): ν, and the part by which r may change.
    distortion = with_estimates(times(root * parts.along_normals, norms) + parts.bending, root * body.dim * norms)
    of_radius = with_estimates(times(parts.along_normals, per_slope), per_slope)

    # Theory, theorem 11.
    of_matrix = np.exp(distortion) / (1 - distortion) ** 2 - 1
    of_scalar = of_matrix - 2 * distortion
    small, moved = (distortion < 1) & (of_radius < 1), distortion + of_radius > 0
    scalar, matrix = (
        np.where(small, ((1 + own) * (1 + of_radius) * (1 + 32 * EPS) - 1) * moved, np.inf)
        for own in (of_scalar, of_matrix)
    )
    distance = (parts.normal_distance + root * estimated) * UPWARD
    slope, moves = distortion * parts.speeds * UPWARD, parts.moves | (parts.estimated > 0)
    return Motion(distance, slope, scalar, matrix, moves, anywhere(body.comm, parts.uncertain))
