"""The radial weights of the mean-value formula for a point temperature.

φ = (1 − ρ²/R²)⁵ inside the ball, and Γ solves −ΔΓ = (∫φ)δ − φ and vanishes with its slope at ρ = R.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from ..problem.enclosure import Range

BUMP = Polynomial([1, 0, -1]) ** 5
ANGLES, ANGLE_WEIGHTS = (np.polynomial.legendre.leggauss(24) + np.array([[1], [0]])) / 2


def _moment(function: Polynomial, power: int) -> float:
    return float((function * Polynomial.basis(power)).integ()(1.0))


@cache
def _green(dim: int) -> tuple[float, Polynomial]:
    """Return M and P such that Γ = M·G(t) + P(t) for R = 1, where G is −ln t or 1/t."""
    mass = _moment(BUMP, dim - 1)
    smooth = Polynomial((BUMP * Polynomial.basis(dim - 1)).integ().coef[dim - 1 :]).integ()
    return mass, smooth - smooth(1.0) - mass * (dim == 3)


def ratio(dim: int, on_face: bool) -> float:
    """Return ∫Γ / (R²∫φ) over any cone, or any flat face, with its apex at the centre."""
    (mass, smooth), power = _green(dim), dim - 1 - on_face
    singular = 1 / (power + 1) ** 2 if dim == 2 else 1 / power
    return (mass * singular + _moment(smooth, power)) / _moment(BUMP, power)


@dataclass(frozen=True)
class Kernel:
    """A radial weight as a node of a field, whose arguments are the offsets from the centre.

    Attributes:
        dim: 2 for a planar body, else 3.
        radius: R.
        core: ``None`` for φ. Otherwise Γ less the like function of this smaller radius, which leaves it bounded.
        ring: The radius of the centre on a body of revolution, about whose axis the weight is averaged.
    """

    dim: int
    radius: float
    core: float | None = None
    ring: float = 0.0

    def profile(self, distance: np.ndarray) -> np.ndarray:
        """Return the weight, which falls with distance."""
        t = np.minimum(distance / self.radius, 1.0)
        if self.core is None:
            return (1 - t * t) ** 5
        (mass, smooth), small = _green(self.dim), self.core / self.radius
        outer = np.maximum(t, small)
        # Inside the core the two singular parts cancel.
        value = smooth(t) + mass * (-np.log(outer) if self.dim == 2 else 1 / outer)
        value -= small ** (2 - self.dim) * (smooth(np.minimum(t / small, 1.0)) - smooth(1.0))
        return np.where(t < 1, value, 0.0) * self.radius**2

    def values(self, *offsets: Any) -> np.ndarray:
        """Return the weight at points."""
        distance = np.sqrt(sum(offset * offset for offset in offsets))
        result, near = np.zeros(distance.shape), distance < self.radius
        if not self.ring:
            result[near] = self.profile(distance[near])
            return result
        # Around the axis ρ² = distance² + chord²·sin²(θ/2). Each stretch of θ on which the weight is
        # analytic gets a Gauss rule; a substitution spreads the points over the scales of Γ.
        distance = distance[near][:, None]
        chord = 2 * np.sqrt(
            self.ring * np.maximum(np.broadcast_to(offsets[0], near.shape)[near][:, None] + self.ring, 1e-300)
        )
        scale, start = np.maximum(distance, self.core or self.radius) / chord, 0.0
        for reach in (self.radius,) if self.core is None else (self.core, self.radius):
            end = np.arcsinh(np.arcsin(np.minimum(np.sqrt(np.maximum(reach**2 - distance**2, 0)) / chord, 1)) / scale)
            tau = start + (end - start) * ANGLES
            weights = scale * np.cosh(tau) * (end - start) * (2 / np.pi)
            result[near] += (
                self.profile(np.hypot(distance, chord * np.sin(scale * np.sinh(tau)))) * weights
            ) @ ANGLE_WEIGHTS
            start = end
        return result

    def enclose(self, *offsets: Range) -> Range:
        """Bound the weight on pieces. It is smooth on those that are small against its own length scale."""
        near = np.sqrt(sum(offset.least**2 for offset in offsets))
        far = np.sqrt(sum(offset.size**2 for offset in offsets))
        size = np.max(np.broadcast_arrays(*(offset.width for offset in offsets)), axis=0)
        scale = self.radius / 2 if self.core is None else np.minimum(np.maximum(near, self.core), self.radius / 2)
        lowest = 0.0 * far if self.ring else self.profile(far)
        return Range(lowest, self.profile(near), np.inf, (size > scale * 1.001) & (near < self.radius))
