"""Levelling a density within its cell, by a flow that stays inside. Theory, lemma 20a.

At degree 4 the density of the gap is some sixty times its mean near the vertices. Those peaks hold little, so a small
flow spreads them out, and the envelope then has to outweigh the mean alone.
"""

from __future__ import annotations

from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..discrete.bernstein import Polynomials, allowance, bernstein
from ..discrete.shapes import Shape, rule

#: What the flow's coefficients count beside its values, when the least flow is chosen. It only steers.
SMOOTHING = 1e-2


class _Lattice(NamedTuple):
    """The flows along the edges of a simplex that have no normal component on its boundary, each as a row.

    Attributes:
        divergences: (flows, functions). The coefficients of their divergence, which are whole numbers.
        vectors: (flows, dim·functions of one degree more). Their own coefficients, which are 0, 1 or −1.
        levelling: (functions, flows). How much of each levels a density. It only steers.
    """

    divergences: np.ndarray
    vectors: np.ndarray
    levelling: np.ndarray


@cache
def _lattice(shape: Shape, degree: int) -> _Lattice:
    lower, higher = bernstein(shape, degree), bernstein(shape, degree + 1)
    # A function has a power of the hat function of each vertex.
    low, high = (np.rint(shape.hats(basis.points) * basis.degree).astype(int) for basis in (lower, higher))
    unit = np.eye(shape.dim + 1, dtype=int)
    flows = [
        (f, i, j) for i, j in combinations(range(shape.dim + 1), 2) for f in np.flatnonzero(high[:, i] * high[:, j])
    ]
    divergences, vectors = np.zeros((len(flows), len(low))), np.zeros((len(flows), shape.dim, len(high)))
    for row, (function, i, j) in enumerate(flows):
        vectors[row, :, function] = shape.vertices[j] - shape.vertices[i]
        divergences[row, (low == high[function] - unit[j]).all(axis=1)] = degree + 1
        divergences[row, (low == high[function] - unit[i]).all(axis=1)] = -(degree + 1)

    points, weights = rule(shape, 2 * higher.degree)
    table = higher.tabulate(points)
    mass = (table * weights) @ table.T
    mass += SMOOTHING * np.diag(mass.diagonal())
    costs = np.einsum("eia,fia->ef", vectors @ mass, vectors, optimize=True)
    least = np.linalg.solve(costs + SMOOTHING**2 * np.diag(costs.diagonal()), divergences)  # (flows, functions)
    # Constants have no flow, so adding their projection makes this regular and changes nothing else.
    gram = divergences.T @ least
    levelling = np.linalg.solve(gram + gram.diagonal().mean() / len(low), least.T)
    return _Lattice(divergences, vectors.reshape(len(flows), -1), levelling)


def levelled(vectors: Polynomials) -> tuple[np.ndarray, Polynomials]:
    """Return a level l and a flow g with |N|² ≤ l + div g, for the vector polynomials N that some coefficients give."""
    shape, degree = vectors.basis.form, 2 * vectors.basis.degree
    basis, lattice = bernstein(shape, degree), _lattice(shape, degree)
    values = vectors.values(basis.points)  # (pieces, dim, points)
    squares = np.einsum("cip,cip->cp", values, values)
    # Theory, R1 and R2.
    blur, largest = vectors.rounding.sum(axis=1), squares.max(axis=1)
    density = basis.fit(squares, blur * (2 * np.sqrt(largest) + blur) + allowance(0) * largest)

    flows = density.coefficients @ lattice.levelling  # (pieces, flows)
    rounding = allowance(degree) * np.abs(flows).max(axis=1)
    level = (density.coefficients - flows @ lattice.divergences).max(axis=1)
    coefficients = (flows @ lattice.vectors).reshape(len(flows), shape.dim, -1)
    flow = Polynomials(bernstein(shape, degree + 1), coefficients, np.repeat(rounding[:, None], shape.dim, axis=1))
    return level + density.errors + (degree + 1) * rounding, flow
