"""Stretched cells and strongly anisotropic materials: measuring them, and smoothers for whole layers of them.

Every constant here only steers.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack

import numpy as np
import scipy.sparse
from petsc4py import PETSc
from scipy.sparse.csgraph import connected_components

from ..trusted.discrete.batches import cell_batches
from ..trusted.discrete.body import cofactors
from ..trusted.discrete.coefficient import scaled_piola
from ..trusted.discrete.elements import lagrange
from ..trusted.discrete.medium import Medium
from ..trusted.parallel import total
from .blocks import Block, Matrix
from .krylov import Smoothing
from .options import configured

EXACT = {"pc_type": "bjacobi", "sub_pc_type": "cholesky", "sub_pc_factor_mat_ordering_type": "nd"}
INCOMPLETE = {"pc_type": "bjacobi", "sub_pc_type": "icc"}


def frames(medium: Medium) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield cells, and the matrices that take their reference vectors to lengths as the conductivity sees them."""
    for batch in cell_batches(medium.body, medium.material, medium.conductivity):
        for part in batch.split(4):
            at = part.sample(medium.body.shape.centre)
            yield part.cells, scaled_piola(at, medium.conductivity[batch.tag].values(at))[:, 0]


class Stretch:
    """About how many times longer than wide the cells are, as the conductivity sees them. Making it is collective."""

    def __init__(self, medium: Medium) -> None:
        body = self.body = medium.body
        self.of_cells = np.empty(body.count)
        for cells, frame in frames(medium):
            adjugate = cofactors(frame)
            sizes = np.einsum("cij,cij->c", frame, frame) * np.einsum("cij,cij->c", adjugate, adjugate)
            volumes = np.abs(np.einsum("ci,ci->c", frame[:, 0], adjugate[:, 0]))
            # The condition in Frobenius's norm is about 1.5 times the usual one, and a reference cell's is dim.
            self.of_cells[cells] = np.nan_to_num(np.sqrt(sizes) / volumes / 1.5, nan=1.0)
        self.typical = float(np.exp(total(body.comm, np.log(self.of_cells)) / body.total))


def _factorised(matrix: Matrix, options: dict[str, str], stack: ExitStack) -> Smoothing:
    """Return the smoother that factorises each rank's part of a matrix."""
    assembled, pc = matrix.assembled(upper=options is INCOMPLETE), PETSc.PC().create(matrix.comm)
    x, y = assembled.createVecs()
    for item in (assembled, pc, x, y):
        stack.callback(item.destroy)
    pc.setOperators(assembled)

    def smoother(residual: np.ndarray, out: np.ndarray) -> None:
        x.array_w[:] = residual
        pc.apply(x, y)
        out[:] = y.array_r

    with configured(pc, options):
        smoother(*np.zeros((2, matrix.owned)))
    return smoother


def incomplete(matrix: Matrix, stack: ExitStack) -> Smoothing:
    """Return the smoother of the facet system, whose narrow stencil suits an incomplete factorisation."""
    return _factorised(matrix, INCOMPLETE, stack)


def lines_and_planes(matrix: Matrix, medium: Medium, degree: int, stack: ExitStack) -> Smoothing:
    """Return the smoother that solves with the part of a 3D Lagrange matrix that joins nodes which are close.

    They are close for the conductivity. In a layer of stretched cells such nodes make up lines or planes, which are
    cheap to factorise.
    """
    body = medium.body
    nodes, dofs = lagrange(body.shape, degree).nodes, body.temperatures(degree).dofs
    first, second = np.triu_indices(len(nodes), 1)
    steps = nodes[first] - nodes[second]
    squares, links = (
        np.einsum("pi,pj->ijp", steps, steps).reshape(9, -1),
        [np.zeros((2, 0), dtype=dofs.dtype)],
    )
    for cells, frame in frames(medium):
        lengths = (frame @ frame.swapaxes(1, 2)).reshape(-1, 9) @ squares
        rows, pairs = np.nonzero(lengths < (0.25 / degree) ** 2 * lengths.max(axis=1, keepdims=True))
        links.append(dofs[cells[rows], [first[pairs], second[pairs]]])
    ends = np.hstack(links)
    graph = scipy.sparse.coo_matrix((np.ones(ends.shape[1], dtype=bool), ends), (matrix.size,) * 2)
    groups = connected_components(graph, directed=False)[1]
    # A group that has spread through the volume would cost as much as a direct solve.
    groups = np.where(
        np.bincount(groups)[groups] > 20_000 + 4 * matrix.size ** (2 / 3), -1 - np.arange(matrix.size), groups
    )
    blocks = []
    for block in matrix.blocks:
        i, j = np.tril_indices(len(block.dofs))
        own = groups[block.dofs]
        blocks.append(Block(block.dofs, block.packed * (own[i] == own[j])))
    return _factorised(Matrix(matrix.halo, 1, blocks, np.isin(np.arange(matrix.size), matrix.fixed)), EXACT, stack)
