"""Where within its cell the gap lies, and along which edges. All this only steers.

The residual changes most along the edges that are too long for the solution. Cutting just those stretches the cells
along singular edges and in layers, as far as that pays.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from ..trusted.checker.proof import Proof
from ..trusted.checker.witness import Pair
from ..trusted.discrete.batches import cell_batches
from ..trusted.discrete.coefficient import scaled_inverse, scaled_piola
from ..trusted.discrete.elements import lagrange, raviart_thomas
from ..trusted.discrete.medium import Medium
from ..trusted.discrete.sample import expand, transform
from ..trusted.discrete.shapes import Shape, rule
from ..trusted.fields.intervals import TINY
from ..trusted.parallel import total
from ..trusted.problem.faces import ROUND
from ..trusted.problem.heat_problem import HeatProblem, body_of, medium_of, statement_of
from ..trusted.problem.true_shape import motion

#: An edge's part in its cell's share goes with this power of its length, or of the change of the residual along it.
SELECTIVITY = 8
#: At degree 1 the residual may be constant. So its square is taken to change by this part of itself along a cell.
FLOOR = 1.0
#: A share is taken to come from the gap in the cell if that is at least this part of it.
EXPLAINED = 0.5


class Residual(NamedTuple):
    """Of d = σ + K∇v in each cell.

    Attributes:
        at_vertices: (cells, vertices). The gap, weighted with each hat function.
        along_edges: (cells, edges). The mean square of its change along each edge.
    """

    at_vertices: np.ndarray
    along_edges: np.ndarray


class Indicator(NamedTuple):
    """The shares of the cells in the width of an interval, which add up to 1, divided further.

    Attributes:
        at_vertices: (cells, vertices). By the vertex that they lie near.
        by_edge: (cells, edges). By the edge whose cut would lessen them.
    """

    at_vertices: np.ndarray
    by_edge: np.ndarray


@cache
def _to_slopes(shape: Shape, degree: int) -> np.ndarray:
    """Return the matrix from values at a rule's points to the slopes along each edge, in an orthonormal basis."""
    points, weights = rule(shape, 2 * degree)
    element, roots = lagrange(shape, degree), np.sqrt(weights)
    starts, ends = shape.vertices[shape.edges.T]
    to_nodes = np.linalg.pinv(element.values(points) * roots[:, None]) * roots  # (nodes, points)
    slopes = (element.gradients(points) @ (ends - starts).T).T * roots[:, None]  # (edges, points, nodes)
    return (np.linalg.qr(slopes, mode="r") @ to_nodes).reshape(-1, len(points))


def _residual(medium: Medium, pair: Pair) -> Residual:
    body, v, flux = medium.body, pair.temperature, pair.flux
    shape = body.shape
    points, weights = rule(shape, 2 * max(v.degree, flux.degree))
    gradients = lagrange(shape, v.degree).gradients(points)
    fluxes = raviart_thomas(shape, flux.degree).values(points)
    to_slopes = _to_slopes(shape, max(v.degree, flux.degree))
    lengths = edge_lengths(medium)
    lengths /= lengths.max(axis=1, keepdims=True)
    found = Residual(np.zeros(body.vertices.shape), np.zeros((body.count, len(shape.edges))))
    for batch in cell_batches(body, medium.material, medium.conductivity):
        for part in batch.split(len(weights)):
            at = part.sample(points)
            k = medium.conductivity[batch.tag].values(at)
            values = v.values[part.cells]
            d = transform(expand(values - values[:, :1], gradients), scaled_inverse(at, k))  # (cells, points, dim)
            d += transform(expand(flux.values[part.cells], fluxes), scaled_piola(at, k)) / at.measure[..., None]
            squares = np.einsum("cpi,cpi->cp", d, d)
            found.at_vertices[part.cells] = (squares * at.measure * weights) @ shape.hats(points)
            slopes = (to_slopes @ d).reshape(len(d), len(shape.edges), -1)  # (cells, edges, functions·dim)
            floor = FLOOR * (squares @ weights)[:, None] * lengths[part.cells] ** 2
            found.along_edges[part.cells] = np.einsum("cei,cei->ce", slopes, slopes) + floor
    return Residual(*(np.nan_to_num(array, posinf=0.0) for array in found))


def edge_lengths(medium: Medium) -> np.ndarray:
    """Return the length of each edge of each cell."""
    corners, (starts, ends) = medium.body.corners, medium.body.shape.edges.T
    return np.linalg.norm(corners[:, ends] - corners[:, starts], axis=2)


def _to_be_shortened(problem: HeatProblem) -> np.ndarray:
    """Return 1 for each edge of each cell; but if some lie on a round face, 0 for its others. Collective."""
    body, faces = body_of(problem), statement_of(problem).faces
    if not faces:
        return np.ones((body.count, len(body.shape.edges)), dtype=bool)
    curved = (
        np.isin(body.on_face, [i for i, face in enumerate(faces) if face.kind in ROUND]) & motion(body, faces).moves
    )
    in_facet = np.array(
        [np.isin(body.shape.edges, facet).all(axis=1) for facet in body.shape.facets]
    )  # (facets, edges)
    edges, halo = body.entities(1)
    on_face = halo.reduce(edges[curved @ in_facet], 1.0)[edges] > 0  # (cells, edges)
    return on_face | ~on_face.any(axis=1, keepdims=True)


def _parts(sizes: np.ndarray) -> np.ndarray:
    """Return weights that add up to 1 in each row, and favour its greatest sizes."""
    weights = ((sizes + TINY) / (sizes.max(axis=1, keepdims=True) + TINY)) ** SELECTIVITY
    return weights / weights.sum(axis=1, keepdims=True)


class Indicators:
    """Divides the shares of the proofs on one mesh, which may have witnesses in common."""

    def __init__(self) -> None:
        self._residuals: dict[int, Residual] = {}

    def _of_pair(self, medium: Medium, pair: Pair) -> Residual:
        if id(pair.flux) not in self._residuals:
            self._residuals[id(pair.flux)] = _residual(medium, pair)
        return self._residuals[id(pair.flux)]

    def of(self, proof: Proof, shares: np.ndarray, selective: bool) -> Indicator:
        """Return the indicator for finite shares of a proof. If not selective, all edges count alike. Collective."""
        medium, witnesses = medium_of(proof.problem), proof.witnesses
        comm = medium.body.comm
        shares = shares / max(total(comm, shares), TINY)
        pairs = [] if witnesses.flux is None else [Pair(witnesses.temperature, witnesses.flux)]
        pairs += [] if witnesses.adjoint is None or proof.envelope else [witnesses.adjoint]
        lengths = edge_lengths(medium)
        at_vertices, along_edges = np.zeros(medium.body.vertices.shape), np.zeros(lengths.shape)
        for pair in pairs:
            residual = self._of_pair(medium, pair)
            # Both problems have the same part in the width.
            scale = len(pairs) * max(total(comm, residual.at_vertices), TINY)
            at_vertices += residual.at_vertices / scale
            along_edges += residual.along_edges / scale

        # What the gap in a cell does not explain comes from its films or its data, and asks for a smaller cell.
        # So does what the envelope loses along a stretched one.
        gaps = at_vertices.sum(axis=1, keepdims=True)
        shares = shares[:, None]
        explained = np.minimum(gaps / EXPLAINED, shares)
        if proof.envelope:
            explained = shares * (1 - proof.envelope.lengthwise[:, None] ** 2)
            if medium.body.dim == 2:
                # Singularities are points there, and a stretched cell at one would decide the envelope.
                along_edges = lengths**2
        shortened = _to_be_shortened(proof.problem)
        # The distance from a round face falls only if the edges on it are cut.
        explained = np.minimum(explained, shares * np.where(shortened.all(axis=1, keepdims=True), 1.0, EXPLAINED))
        rest = shares - explained
        by_edge = explained * _parts(np.sqrt(along_edges)) + rest * _parts(lengths * shortened)
        return Indicator(
            at_vertices=explained * at_vertices / np.maximum(gaps, TINY) + rest / at_vertices.shape[1],
            by_edge=by_edge if selective else shares * _parts(np.ones(lengths.shape)),
        )
