"""Products of the gradients of two polynomials on the cells, as fields."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..fields.field import ZERO, Field
from .bernstein import Polynomials
from .body import Body
from .coefficient import Coefficient
from .leaves import Window, jacobian_degree, local, slope_of_leaf, volume_degree


def _entry(row: int, column: int, window: Window) -> Polynomials:
    whole = window.jacobian()
    return Polynomials(whole.basis, whole.coefficients[:, row, column], whole.errors[:, row, column])


def _cofactors(body: Body) -> list[list[Field]]:
    """Return det J·J⁻ᵀ by row and column."""
    axes = range(body.dim)
    j = [[local(jacobian_degree(body), partial(_entry, row, column)) for column in axes] for row in axes]
    if body.dim == 2:
        return [[j[1][1], -j[1][0]], [-j[0][1], j[0][0]]]
    return [[j[a - 2][b - 2] * j[a - 1][b - 1] - j[a - 2][b - 1] * j[a - 1][b - 2] for b in axes] for a in axes]


def _dot(first: list[Field], second: list[Field]) -> Field:
    return sum((a * b for a, b in zip(first, second, strict=True)), ZERO)


def conducted_product(body: Body, conductivity: Coefficient, first: Field, second: Field) -> Field:
    """Return ∇a·K∇b for two leaves."""
    cofactors = _cofactors(body)
    # Each gradient has the factor det J.
    slopes = ([slope_of_leaf(body, leaf, axis) for axis in np.eye(body.dim)] for leaf in (first, second))
    a, b = ([_dot(row, own) for row in cofactors] for own in slopes)
    k = conductivity.entries
    if conductivity.size == 1:
        product = k[0] * _dot(a, b)
    else:
        product = _dot(a, [_dot(list(k[start : start + body.dim]), b) for start in range(0, len(k), body.dim)])
    determinant = local(volume_degree(body), Window.determinant)
    return product / (determinant * determinant)
