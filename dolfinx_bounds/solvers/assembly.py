"""Element matrices and loads. Their quadrature need only be good, not safe."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from ..trusted.discrete.batches import Batch, degree_of
from ..trusted.discrete.coefficient import scaled_inverse
from ..trusted.discrete.elements import lagrange
from ..trusted.discrete.medium import Medium
from ..trusted.discrete.model import Load, Operator
from ..trusted.discrete.sample import Sample
from ..trusted.discrete.shapes import rule
from ..trusted.fields.field import ZERO, Field
from ..trusted.fields.intervals import Numbers
from .blocks import Block, chunks, pack
from .cutting import cut_cells, cut_sides


def grams(
    medium: Medium,
    batch: Batch,
    basis: Callable[[np.ndarray], np.ndarray],
    degree: int,
    frame: Callable[[Sample, np.ndarray], np.ndarray],
    part: slice | tuple[slice | np.ndarray, ...] = np.s_[:, :],
) -> Iterator[tuple[Batch, np.ndarray]]:
    """Yield, part by part, the integrals of products of vector functions, by row, column and cell.

    Args:
        medium: The body and its conductivity.
        batch: The cells.
        basis: The functions at reference points, by function, point and component.
        degree: The degree of their products.
        frame: The matrices that take them to vectors whose dot product is the integrand.
        part: An index that selects the entries wanted.
    """
    body, k = medium.body, medium.conductivity[batch.tag]
    uniform = body.affine and k.cellwise and not body.axisymmetric
    points, weights = rule(body.shape, degree + (0 if uniform else 4 if body.dim == 2 else 2), batch.level)
    table = basis(points)
    if uniform:
        tensors = np.einsum("ipa,jpb,p->ijab", table, table, weights, optimize=True)[part].copy()
        for group in batch.split(4):
            at = Sample(body, group.cells, points[:1])
            factors = frame(at, k.values(at))[:, 0]
            metrics, start = (factors @ factors.swapaxes(1, 2)).reshape(len(factors), -1), 0
            for piece in chunks(group, tensors.size // body.dim**2):
                product = tensors.reshape(-1, body.dim**2) @ metrics[start : start + len(piece.cells)].T
                yield piece, product.reshape(*tensors.shape[:-2], -1)
                start += len(piece.cells)
        return
    table = (table * np.sqrt(weights)[:, None]).transpose(1, 0, 2)
    for piece in chunks(batch, table.size // 8):
        at = Sample(body, piece.cells, points)
        vectors = (table @ frame(at, k.values(at))).swapaxes(1, 2).reshape(len(piece.cells), table.shape[1], -1)
        yield piece, np.ascontiguousarray((vectors @ vectors.swapaxes(1, 2)).transpose(1, 2, 0)[part])


def stiffness(medium: Medium, degree: int, dofs: np.ndarray) -> list[Block]:
    """Return the matrices of ∫∇u·K∇w for a Lagrange element."""
    element = lagrange(medium.body.shape, degree)
    lower = np.tril_indices(len(element.nodes))

    def frame(at: Sample, k: np.ndarray) -> np.ndarray:
        return scaled_inverse(at, k) * np.sqrt(at.measure)[..., None, None]

    order = 2 * (degree - element.shape.simplex)
    found = (
        item for batch in cut_cells(medium) for item in grams(medium, batch, element.gradients, order, frame, lower)
    )
    return [Block.of(dofs[piece.cells], packed) for piece, packed in found]


#: A basis on the boundary: from a batch of sides and points on them, the functions there and their unknowns.
TraceBasis = Callable[[Batch, Sample], tuple[np.ndarray, np.ndarray]]


def lagrange_traces(medium: Medium, degree: int, dofs: np.ndarray) -> TraceBasis:
    """Return the basis that a Lagrange element leaves on the boundary. On the cut it is half the jump."""
    body = medium.body
    element = lagrange(body.shape, degree)

    def basis(batch: Batch, at: Sample) -> tuple[np.ndarray, np.ndarray]:
        nodes = element.on_facets[batch.facet]
        table, own = element.values(at.points)[:, nodes], dofs[batch.cells[:, None], nodes]
        if not body.cut[batch.cells, batch.facet].any():
            return table, own
        return np.hstack([table, -table]) / 2, np.hstack([own, body.twins(degree, batch.cells, batch.facet)])

    return basis


def _samples(batches: list[Batch], degree: int) -> Iterator[tuple[Batch, Sample, np.ndarray]]:
    for batch in batches:
        points, weights = rule(batch.form, degree, batch.level)
        for piece in batch.split(len(weights) // batch.pieces):
            at = Sample(batch.body, piece.cells, points, piece.facet)
            yield piece, at, at.measure * weights


def _finite(values: Numbers) -> np.ndarray:
    return np.nan_to_num(values, nan=0.0, posinf=0.0, neginf=0.0)


def films(
    operator: Operator, batches: list[Batch], basis: TraceBasis, degree: int, where: np.ndarray | None = None
) -> list[Block]:
    """Return the matrices of ∫huw on the sides of these batches, or on those ``where`` selects."""
    blocks = []
    for piece, at, area in _samples([batch for batch in batches if batch.tag in operator.film], 2 * degree + 4):
        table, dofs = basis(piece, at)
        h = np.maximum(_finite(at(operator.film[piece.tag].entries[0])), 0.0)
        h = h if where is None else h * where[piece.cells, piece.facet, None]
        blocks.append(Block.of(dofs, pack(table.T[:, None] * table.T) @ (h * area).T))
    return blocks


def inflow(
    operator: Operator, load: Load, basis: TraceBasis, degree: int, size: int, v: Field | None = None
) -> np.ndarray:
    """Return ∫(hT∞ + g)w over the boundary and the cut.

    With a temperature v it is for the flux, which leaves out the cut, and takes ∫hvw off where h may vanish.
    """
    body, result = operator.body, np.zeros(size)

    def data(tag: int) -> list[Field]:
        h = operator.film[tag].entries[0] if tag in operator.film else ZERO
        return [h, load.ambient.get(tag, ZERO) if tag in operator.film else ZERO, load.flux.get(tag, ZERO)]

    tags = [tag for tag in operator.free_tags if tag in operator.film or not load.flux.get(tag, ZERO).equals(0)]
    tags = [tag for tag in tags if tag not in operator.contacts or v is None and tag in load.ambient]
    for batch in cut_sides(operator, tags, data):
        known = degree_of(body, data(batch.tag))
        order = 2 * degree + 4 if known == 0 else 2 * max(degree, known or 0) + 2 + (12 if body.dim == 2 else 8)
        for piece, at, area in _samples([batch], order):
            table, dofs = basis(piece, at)
            h, ambient, g = (_finite(at(item)) for item in data(piece.tag))
            if v is not None:
                ambient = ambient - np.where(operator.convective[piece.cells, piece.facet, None], 0.0, at(v))
            np.add.at(result, dofs, ((h * ambient + g) * area) @ table)
    return result


def springs(blocks: list[Block], roots: np.ndarray) -> list[Block]:
    """Return a spring on each of these unknowns. It ties a floating piece down, and a balanced load leaves it slack."""
    stiff = np.zeros(len(roots))
    for block in blocks if len(roots) else ():
        for i, root in enumerate(roots):
            stiff[i] = max(stiff[i], np.abs(block.packed[:, (block.dofs == root).any(axis=0)]).max(initial=0.0))
    return [Block.of(roots[:, None], stiff[None])] if len(roots) else []
