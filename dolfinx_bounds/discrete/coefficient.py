"""Conductivities and film coefficients, which are divided by and so must be bounded from below."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..problem.field import ONE, Field, apply
from .quadrature import Batch
from .sample import Sample


def _without_radius(node: Field, args: list[Field | None]) -> Field | None:
    """Return a node divided by r, where r is plainly a factor of it."""
    if node.op == "x" and node.data == 0:
        return ONE
    if node.op in ("mul", "div") and args[0] is not None:
        return apply(node.op, args[0], node.args[1])
    if node.op == "mul" and args[1] is not None:
        return node.args[0] * args[1]
    if node.op == "add" and args[0] is not None and args[1] is not None:
        return args[0] + args[1]
    return None


class Bracket(NamedTuple):
    """On each piece, middle/ratio ≤ K ≤ middle·ratio as matrices. The ratio is infinite if K may not be positive."""

    middle: np.ndarray
    ratio: np.ndarray
    rough: np.ndarray


@dataclass(frozen=True)
class Coefficient:
    """A scalar, or a symmetric matrix row by row.

    A scalar such as k₀·r vanishes on the axis and is harmless there, so a factor r is set apart.
    """

    entries: tuple[Field, ...]
    axisymmetric: bool

    @cached_property
    def size(self) -> int:
        """The number of rows."""
        return round(len(self.entries) ** 0.5)

    @cached_property
    def reduced(self) -> tuple[Field, ...]:
        """The entries without their factor r."""
        rest = self.entries[0].fold(_without_radius) if self.axisymmetric and self.size == 1 else None
        return self.entries if rest is None else (rest,)

    @property
    def radial(self) -> bool:
        """Whether there is a factor r."""
        return self.reduced is not self.entries

    @cached_property
    def constant(self) -> np.ndarray | None:
        """The matrix, if it is the same everywhere."""
        values = [entry.value for entry in self.entries]
        return None if None in values else np.reshape(np.array(values), (self.size, self.size))

    @cached_property
    def cellwise(self) -> bool:
        """Whether it is constant on each cell."""
        return all(entry.degree(1, None) == 0 for entry in self.entries)

    def _matrices(self, entries: list[np.ndarray]) -> np.ndarray:
        stack = np.stack(np.broadcast_arrays(*(np.atleast_2d(entry) for entry in entries)), axis=-1)
        return stack.reshape(*stack.shape[:2], self.size, self.size)

    def bracket(self, batch: Batch) -> Bracket:
        """Bound the coefficient, without its factor r, on each piece."""
        ranges = [batch.enclose(entry) for entry in self.reduced]
        lo, hi = self._matrices([r.lo for r in ranges]), self._matrices([r.hi for r in ranges])
        with np.errstate(all="ignore"):
            good = np.isfinite(hi - lo).all(axis=(2, 3))
            if self.size == 1:
                good &= lo[..., 0, 0] > 0
                middle, ratio = np.where(lo == hi, lo, np.sqrt(lo) * np.sqrt(hi)), np.sqrt(hi / lo)[..., 0, 0]
            else:
                middle, radius = (np.where(good[..., None, None], m / 2, 0.0) for m in (hi + lo, hi - lo))
                values, vectors = np.linalg.eigh(middle)
                good &= values[..., 0] > 1e-14 * values[..., -1]
                scaled = np.abs(vectors) / np.sqrt(np.where(good[..., None], values, 1.0))[..., None, :]
                spread = np.linalg.eigvalsh(scaled.swapaxes(2, 3) @ radius @ scaled)[..., -1]
                good &= spread < 1 - 1e-9
                middle, ratio = (
                    middle * np.sqrt(1 - spread**2)[..., None, None],
                    np.sqrt((1 + spread) / (1 - spread)),
                )
        ratio = np.where(good, ratio, np.inf)
        middle = np.where(good[..., None, None], middle, np.eye(self.size))
        return Bracket(middle, ratio, (ratio > 1.5) | batch.rough(self.reduced))

    def rough(self, batch: Batch) -> np.ndarray:
        """Return the pieces on which the coefficient or its inverse is not smooth."""
        return batch.rough(()) if self.cellwise else self.bracket(batch).rough

    def limits(self, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
        """Bound the eigenvalues, without the factor r, over each cell or side. Zero if they may not be positive."""
        middle, ratio, _ = self.bracket(batch)
        values = middle[..., 0] if self.size == 1 else np.linalg.eigvalsh(middle)
        return (values[..., 0] / ratio).min(axis=1), (values[..., -1] * ratio).max(axis=1)

    def datum(self, batch: Batch, at: Sample) -> tuple[np.ndarray, np.ndarray]:
        """Return matrices that quadrature can be trusted with, and the factor by which they may be off."""
        values, off = self._matrices([entry(at) for entry in self.reduced]), np.ones((1, 1))
        if not self.cellwise and (bracket := self.bracket(batch)).rough.any():
            rough = batch.pointwise(bracket.rough, at)
            values = np.where(rough[..., None, None], batch.pointwise(bracket.middle, at), values)
            off = np.where(rough, batch.pointwise(bracket.ratio, at), 1.0)
        return (values * at.x[..., :1, None] if self.radial else values), off


def scaled_inverse(at: Sample, conductivity: np.ndarray) -> np.ndarray:
    """Return J⁻¹L, with K = LLᵀ: it takes a reference gradient to one whose square is ∇v·K∇v."""
    if conductivity.shape[-1] == 1:
        return at.inverse * np.sqrt(conductivity)
    return at.inverse @ np.linalg.cholesky(conductivity)


def scaled_piola(at: Sample, conductivity: np.ndarray) -> np.ndarray:
    """Return JᵀL⁻ᵀ: it takes a reference flux to one whose square is σ·K⁻¹σ times the measure squared."""
    if conductivity.shape[-1] == 1:
        return at.jacobian.swapaxes(2, 3) / np.sqrt(conductivity)
    return (np.linalg.inv(np.linalg.cholesky(conductivity)) @ at.jacobian).swapaxes(2, 3)
