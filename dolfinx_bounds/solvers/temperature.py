"""The Galerkin temperature."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack

import numpy as np
import scipy.sparse

from ..trusted.discrete.batches import Batch
from ..trusted.discrete.elements import lagrange
from ..trusted.discrete.halo import Halo
from ..trusted.discrete.medium import Medium
from ..trusted.discrete.model import Load, Operator
from . import assembly, kernels
from .blocks import Block, Matrix
from .densities import source_moments
from .effort import Effort
from .krylov import Coarse, Krylov, Level, Smoothing
from .patches import Stars
from .smoothers import methods
from .stretched import Stretch, lines_and_planes

#: A hat function is zero at a node where it is below this.
HAT_ZERO = 1e-12
#: The weight of the diagonal against the coarse level; at degree 1 that level is the whole. They only steer.
DIAGONAL_WEIGHT = 0.8
LINEAR_WEIGHT = 0.1


def interpolation(
    halo: Halo, source_halo: Halo, width: int, dofs: np.ndarray, sources: np.ndarray, hats: np.ndarray
) -> scipy.sparse.csr_matrix:
    """Return the matrix that takes the values of another space to the owned unknowns.

    ``dofs`` and ``sources`` are given by cell, and ``hats`` by a cell's unknown and source.
    """
    # An unknown that no owned cell has gets no coarse correction, which costs iterations at worst.
    owned, weights = halo.owned * width, np.ascontiguousarray(np.where(np.abs(hats) < HAT_ZERO, 0.0, hats))
    return scipy.sparse.csr_matrix(
        kernels.sparse_rows(dofs, np.array(sources), weights, np.count_nonzero(weights, axis=1), owned),
        (owned, source_halo.size),
    )


class Stiffness:
    """The matrices of the cells, which all operators on one medium share."""

    def __init__(self, medium: Medium) -> None:
        self.medium = medium
        self.stretch = Stretch(medium)
        self._blocks: dict[int, list[Block]] = {}

    def coarse(self, operator: Operator, sides: list[Batch], roots: np.ndarray, stack: ExitStack) -> Coarse:
        """Return the coarse level of an operator."""
        return Coarse(self.matrix(operator, sides, 0, roots), self.stretch.typical, stack)

    def matrix(self, operator: Operator, sides: list[Batch], degree: int, roots: np.ndarray) -> Matrix:
        """Return the matrix of an operator. Degree 0 stands for degree 1 numbered by vertex."""
        body, order = self.medium.body, max(degree, 1)
        dofs, halo = (body.temperatures(degree).dofs, body.temperatures(degree).halo) if degree else body.joined(0)
        if degree not in self._blocks:
            self._blocks[degree] = assembly.stiffness(self.medium, order, dofs)
        blocks = self._blocks[degree]
        blocks = blocks + assembly.springs(blocks, dofs[roots, 0])
        blocks += assembly.films(operator, sides, assembly.lagrange_traces(self.medium, order, dofs), order)
        cells, facets = np.nonzero(operator.held)
        held = dofs[cells[:, None], lagrange(body.shape, order).on_facets[facets]]
        return Matrix(halo, 1, blocks, halo.reduce(held, 1.0) > 0)


class TemperatureSolver:
    """Solves for the temperature with one matrix."""

    def __init__(
        self,
        operator: Operator,
        matrix: Matrix,
        degree: int,
        coarse: Callable[[], Coarse],
        stretch: Stretch,
        effort: Effort,
    ) -> None:
        self.operator, self.matrix, self.degree = operator, matrix, degree
        body = operator.body
        dofs = self.dofs = body.temperatures(degree).dofs
        hats = body.shape.hats(lagrange(body.shape, degree).nodes)  # (nodes, vertices)

        def level() -> Level:
            vertices, halo = body.joined(0)
            return interpolation(matrix.halo, halo, 1, dofs, vertices, hats), coarse()

        def stars() -> Stars:
            return Stars(body.vertices, body.vertex_halo, dofs, hats.T > HAT_ZERO)

        def layers(stack: ExitStack) -> tuple[Smoothing, Level]:
            return lines_and_planes(matrix, operator.medium, degree, stack), level()

        weight = LINEAR_WEIGHT if degree == 1 else DIAGONAL_WEIGHT
        tried = methods(matrix, stretch, weight, stars, level, layers)
        self.krylov = Krylov("temperature", matrix, body.dim, tried, effort)

    def start(self, load: Load, guess: np.ndarray | None) -> np.ndarray:
        """Return a vector with the prescribed values, and the guess or zero elsewhere."""
        prescribed = self.operator.prescribed(load, self.degree)
        free = 0.0 if guess is None else self.matrix.halo.reduce(self.dofs, guess, np.maximum, -np.inf)
        return np.where(np.isnan(prescribed), free, prescribed)

    def load(self, load: Load, films: Operator | None = None) -> np.ndarray:
        """Return this rank's part of the load vector, for the films of this operator or of another."""
        operator, medium = films or self.operator, self.operator.medium
        basis = assembly.lagrange_traces(medium, self.degree, self.dofs)
        result = assembly.inflow(operator, load, basis, self.degree, self.matrix.size)
        if (moments := source_moments(medium, load, self.degree)) is not None:
            np.add.at(
                result,
                self.dofs,
                moments @ lagrange(medium.body.shape, self.degree).moments(self.degree).T,
            )
        return result
