"""Polynomials on the whole body, in coordinates y that are at most 1 in size and in which it is isotropic."""

from __future__ import annotations

import itertools
from functools import cached_property

import numpy as np

from ..errors import InadmissibleError
from .body import Body

MAX_DEGREE = 10


def _powers(dim: int, degree: int, even: bool) -> np.ndarray:
    powers = np.array(list(itertools.product(range(degree + 1), repeat=dim)))
    # On a body of revolution only even powers of r are smooth.
    return powers[(powers.sum(axis=1) <= degree) & (powers[:, 0] % (1 + even) == 0)]


class Monomials:
    """The monomials up to a degree. The first is the constant."""

    def __init__(self, body: Body, frame: np.ndarray, degree: int) -> None:
        self.body, self.frame, self.degree, self.powers = (
            body,
            frame,
            degree,
            _powers(body.dim, degree, body.axisymmetric),
        )
        self._all = _powers(body.dim, degree, False)
        self.centre = (body.low + body.high) / 2 * ([0, 1] if body.axisymmetric else 1)
        self.reach = np.abs(frame) @ (body.high - self.centre) * (1.0 if body.order == 1 else 1.25)

    @staticmethod
    def degree_of(body: Body, count: int) -> int:
        """Return the degree that has so many monomials."""
        for degree in range(2, MAX_DEGREE + 1):
            if len(_powers(body.dim, degree, body.axisymmetric)) == count:
                return degree
        raise InadmissibleError("The supersolution Ψ has a number of coefficients that fits no degree.")

    @cached_property
    def _derivatives(self) -> np.ndarray:
        """The derivative along each axis, as a matrix on coefficients in the monomials of ``_table``."""
        body, index = self.body, {tuple(power): i for i, power in enumerate(self._all)}
        matrices = np.zeros((1 + body.dim, len(index), len(self.powers)))
        for j, power in enumerate(self.powers):
            matrices[0, index[tuple(power)], j] = 1.0
            for axis in np.flatnonzero(power):
                matrices[1 + axis, index[tuple(power - np.eye(body.dim, dtype=int)[axis])], j] = power[axis]
        return matrices

    def _table(self, y: np.ndarray) -> np.ndarray:
        tables = np.ones((self.body.dim, self.degree + 1, len(y)))
        for n in range(self.degree):
            tables[:, n + 1] = tables[:, n] * y.T
        result = tables[0, self._all[:, 0]]
        for axis in range(1, self.body.dim):
            result *= tables[axis, self._all[:, axis]]
        return result.T

    def evaluate(
        self, x: np.ndarray, coefficients: np.ndarray, normal: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return polynomials (columns) at points, and their fluxes along a normal for unit conductivity."""
        y = ((x - self.centre) @ self.frame.T / self.reach).reshape(-1, self.body.dim)
        columns = np.hstack(list(self._derivatives[: 1 if normal is None else None] @ coefficients))
        found = np.concatenate([self._table(part) @ columns for part in np.array_split(y, 1 + len(y) // 256)])
        found = found.reshape(*x.shape[:-1], columns.shape[1] // coefficients.shape[1], coefficients.shape[1])
        if normal is None:
            return found[..., 0, :], np.zeros(0)
        direction = normal @ np.linalg.inv(self.frame) / self.reach
        return found[..., 0, :], (found[..., 1:, :] * direction[..., None]).sum(axis=-2)

    def size(self, coefficients: np.ndarray, conductivity: float) -> float:
        """Return a bound on the polynomials, or with a conductivity on their fluxes."""
        sizes = np.abs(coefficients).reshape(len(self.powers), -1).max(axis=1)
        if conductivity:
            sizes = (
                sizes * conductivity * (self.powers @ (np.linalg.norm(np.linalg.inv(self.frame), axis=0) / self.reach))
            )
        return float(sizes.sum()) + 1e-300

    @cached_property
    def laplacian(self) -> np.ndarray:
        """The Laplacian, as a matrix on coefficients."""
        index = {tuple(power): i for i, power in enumerate(self.powers)}
        matrix = np.zeros((len(index),) * 2)
        for (power, i), (axis, step) in itertools.product(index.items(), enumerate(np.eye(self.body.dim, dtype=int))):
            if (n := power[axis]) >= 2:
                factor = n * n if self.body.axisymmetric and axis == 0 else n * (n - 1)
                matrix[index[tuple(power - 2 * step)], i] += factor / self.reach[axis] ** 2
        return matrix

    def least_heating(self, coefficients: np.ndarray) -> float:
        """Return a lower bound on minus the Laplacian over the body."""
        result = -self.laplacian @ coefficients
        return float(result[0] - np.abs(result[1:]).sum() - 1e-14 * (self.laplacian @ np.abs(coefficients)).sum())

    def rough_bounds(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return for each cell a quick upper bound on a polynomial, and a value that it takes there."""
        body = self.body
        hull = body.nodes if body.order == 1 else body.geometry.to_bernstein.T @ body.nodes
        corner = body.nodes[:, 0]
        radii = np.abs((hull - corner[:, None]) @ self.frame.T / self.reach).max(axis=1)
        parts = self._derivatives @ coefficients
        y = (corner - self.centre) @ self.frame.T / self.reach
        found = np.concatenate([self._table(part) @ parts.T for part in np.array_split(y, 1 + len(y) // 256)])
        # Taylor's formula, with the second derivatives bounded over the whole body.
        bend = np.abs(parts[1:]) @ self._all
        rise = (np.abs(found[:, 1:]) * radii).sum(axis=1) + ((radii @ bend) * radii).sum(axis=1) / 2
        return found[:, 0] + rise, found[:, 0]
