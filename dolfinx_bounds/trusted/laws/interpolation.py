"""Interpolation on a panel, for the laws that are no polynomials. Theory, lemma 12b."""

from __future__ import annotations

import numpy as np

from ..fields.intervals import Numbers

#: The N of lemma 12b, for which the constants of its parts (3) and (4) are worked out.
NODES = 10
#: The zeros of Chebyshev's polynomial of that degree, as parts of the way from a panel's anchor to its other end.
POINTS = (1 + np.polynomial.chebyshev.chebpts1(NODES)) / 2


def remainder(size: Numbers, length: Numbers, radius: Numbers) -> Numbers:
    """Bound the error of interpolation on a panel, by Cauchy's estimate. Theory, lemma 12b (2).

    Args:
        size: On a disc about the middle of the panel, k is analytic and within this of a constant.
        length: That of the panel.
        radius: That of the disc.
    """
    return 2 * size * (length / 4 / (radius - length / 2)) ** NODES


def interpolant(points: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the coefficients of polynomials with given values at points. The last axis is the point, or the power."""
    return np.linalg.solve(points[..., None] ** np.arange(NODES), values[..., None])[..., 0]


def variation(local: np.ndarray) -> np.ndarray:
    """Bound the change of such polynomials between 0 and 1."""
    return np.abs(local[..., 1:]).sum(axis=-1)
