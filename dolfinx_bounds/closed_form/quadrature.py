"""Adaptive Clenshaw–Curtis quadrature. Its nodes include a cell's ends, so no jump hides beside one."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from ..errors import InputError
from ..laws.panels import EPS
from .scan import resolution

NODES = chebyshev.chebpts2(17)
TO_SERIES = np.linalg.inv(chebyshev.chebvander(NODES, 16)).T
WEIGHTS = TO_SERIES @ np.array([0.0 if n % 2 else 1 / (1 - n * n) for n in range(17)])
MOST_CELLS = 20_000

Integrand = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray | float]]
"""From points to the values of several integrands there, and the uncertainty of each value."""


def nodes(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the nodes of each cell, in rows that begin and end exactly at its ends."""
    x = a[:, None] + (b - a)[:, None] * (1 + NODES) / 2
    x[:, -1] = b
    return x


def tail(values: np.ndarray) -> np.ndarray:
    """Estimate, generously, by how much the interpolant of these nodal values misses the function."""
    return 4 * np.abs((values - values[..., :1]) @ TO_SERIES[:, -4:]).sum(axis=-1)


def halves(a: np.ndarray, b: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Cut cells in two."""
    if len(a) > MOST_CELLS:
        raise InputError(f"{name} is too rough or noisy near {a[0]:.6g} to integrate. Smooth it, or use a mesh.")
    return np.append(a, (a + b) / 2), np.append((a + b) / 2, b)


def integrate(integrand: Integrand, edges: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the integrals over the cells between ``edges``, and an estimate of the error of each."""
    shortest = resolution(edges[0], edges[-1])
    a, b = edges[:-1], edges[1:]
    total = error = size = np.zeros(1)
    while len(a):
        values, doubt = integrand(nodes(a, b))
        doubt = np.broadcast_to(doubt, values.shape)
        width, largest, miss = b - a, np.abs(values).max(axis=-1), tail(values)
        # A node is itself rounded, which moves the value of a steep integrand.
        jitter = np.ptp(values, axis=-1) * np.minimum(shortest / width, 1)
        settled = miss <= 1e-12 * largest + 16 * (doubt.max(axis=-1) + jitter * (width > 1e4 * shortest))
        mass = np.abs(values) @ WEIGHTS * width
        negligible = miss * width <= 1e-15 * (size + (mass * settled).sum(axis=-1))[:, None]
        last = width <= shortest
        done = np.all(settled | negligible, axis=0) | last
        miss = np.where(last, 2 * largest, miss + jitter) + doubt @ WEIGHTS
        total = total + (values @ WEIGHTS * width)[:, done].sum(axis=-1)
        error = error + (miss * width)[:, done].sum(axis=-1)
        size = size + mass[:, done].sum(axis=-1)
        a, b = halves(a[~done], b[~done], name)
    return total, error + 64 * EPS * size
