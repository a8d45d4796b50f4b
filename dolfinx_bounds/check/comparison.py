"""Gama's (2018) a priori bound on the temperature, by the comparison principle.

If −div(κ∇Ψ) ≥ q, and Ψ + c passes through each boundary no more heat than that boundary's law takes at
Ψ + c, then ω ≤ Ψ + c. Ψ is a polynomial, and Bernstein coefficients prove each condition on whole facets.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ..discrete.monomials import Monomials
from ..discrete.nearby import isotropic_frame
from ..discrete.quadrature import Batch, cell_batches, side_batches
from ..discrete.shapes import bernstein, rule
from ..parallel import anywhere, largest, total
from ..problem.enclosure import Range
from ..problem.field import ZERO, Field, derivative
from .system import System

#: The relative allowance for rounding in a polynomial's Bernstein coefficients.
ROUNDING = 2e-11


_slope = lru_cache(64)(derivative)


@dataclass(frozen=True)
class Wall:
    """Sides on which Ψ must meet a condition: ω ≥ ``held``, or else ``loss`` + κ∇Ψ·n ≥ 0.

    On an interface the loss is zero, and ``conductivity`` is the jump in κ.
    """

    batch: Batch
    conductivity: np.ndarray
    loss: Field = ZERO
    held: Field | None = None


class Comparison:
    """The conditions on Ψ for one problem. Making it is collective."""

    def __init__(self, system: System) -> None:
        assert system.statement is not None
        self.system, self.statement, self.medium = system, system.statement, system.operator.medium
        self.body = body = self.medium.body
        self.frame, self.conductivity = isotropic_frame(self.medium, np.arange(body.count))
        self.possible = not anywhere(body.comm, np.isnan(self.conductivity))
        sources = self.statement.source
        parts = [part for batch in cell_batches(body, self.medium.material, sources) for part in batch.split(4)]
        found = [(part.enclose(sources[part.tag]).hi[:, 0] / self.conductivity[part.cells]).max() for part in parts]
        unheated = set(self.medium.conductivity) - set(sources)
        #: The least that −ΔΨ may be.
        self.heating = largest(body.comm, found, 0.0 if unheated else -np.inf)

    def basis(self, degree: int) -> Monomials:
        """Return the monomials in which Ψ is written."""
        return Monomials(self.body, self.frame, degree)

    def walls(self, pieces: int = 700) -> list[Wall]:
        """Return the boundary and the interfaces, cut into enough pieces for sharp Bernstein bounds."""
        body, statement = self.body, self.statement
        k = np.repeat(self.conductivity[:, None], body.facets.shape[1], axis=1)
        jump = k - body.across(k)
        count = total(body.comm, body.exterior)
        level = max(0, math.ceil(math.log2((pieces if body.dim == 3 else pieces / 4) / count) / (body.dim - 1)))
        walls = []
        for batch in side_batches(body, self.medium.label, self.system.operator.tags):
            loss = statement.surfaces[batch.tag].loss if batch.tag in statement.surfaces else ZERO
            for part in replace(batch, level=level).split(20):
                walls.append(Wall(part, self.conductivity[part.cells], loss, self.system.load.fixed.get(batch.tag)))
        for facet in range(k.shape[1]):
            for part in Batch(body, 0, np.flatnonzero(jump[:, facet] > 0), facet, level).split(20):
                walls.append(Wall(part, jump[part.cells, facet]))
        return walls

    def hulls(self, wall: Wall, basis: Monomials, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """Return the Bernstein coefficients of Ψ and κ∇Ψ·n by piece, for each column of ``coefficients``.

        On curved sides these belong to interpolants, whose relative error is estimated too.
        """
        batch, degree = wall.batch, max(basis.degree, 1) if self.body.affine else 10
        points, matrix, _ = bernstein(batch.form, degree)
        shape = (len(batch.cells) * batch.pieces, -1, coefficients.shape[1])

        def at(local: np.ndarray) -> list[np.ndarray]:
            sample = batch.sample(local)
            values, slopes = basis.evaluate(sample.x, coefficients, sample.normal)
            return [values.reshape(shape), (slopes * wall.conductivity[:, None, None]).reshape(shape)]

        found, error = at(points), 0.0
        if not self.body.affine:
            probes = rule(batch.form, 4)[0]
            table = batch.form.legendre(degree, probes) @ np.linalg.inv(batch.form.legendre(degree, points))
            error = 4 * max(
                float(np.abs(table @ a - b).max()) / basis.size(coefficients, w)
                for a, b, w in zip(found, at(probes), (0, wall.conductivity.max()), strict=True)
            )
        return matrix @ found[0], matrix @ found[1], error

    def least_loss(self, wall: Wall, omega: np.ndarray) -> np.ndarray:
        """Return Bernstein coefficients of a function below F(T(ω)), given those of ω by piece."""
        batch, transform = wall.batch, self.system.transform
        lo, hi = (transform.temperature(end(omega, axis=1)).reshape(-1, batch.pieces) for end in (np.min, np.max))
        start = batch.enclose(wall.loss, Range(lo, lo, 1.0)).lo
        slope = np.maximum(batch.enclose(_slope(wall.loss), Range(lo, hi, 1.0)).lo, 0.0) / transform.enclose(lo, hi)[1]
        return start.reshape(-1, 1) + slope.reshape(-1, 1) * (omega - omega.min(axis=1, keepdims=True))

    def _tops(self, basis: Monomials, psi: np.ndarray) -> Iterator[float]:
        """Yield ever sharper bounds on Ψ over the body, halving only the cells that might hold its peak."""
        body, cells = self.body, np.arange(self.body.count)
        points, matrix, _ = bernstein(body.shape, basis.degree if body.affine else 8)
        bounds, reached = basis.rough_bounds(psi)
        for level in range(4):
            cells = cells[bounds[cells] > largest(body.comm, reached) + 1e-6 * basis.size(psi, 0)]
            if level and total(body.comm, len(cells)) * 2 ** (level * body.dim) * len(points) > 3e5:
                return
            for part in Batch(body, 0, cells, level=level).split(len(points)):
                values = basis.evaluate(part.sample(points).x, psi[:, None])[0].reshape(
                    len(part.cells), -1, len(points)
                )
                hull = (values @ matrix.T).max(axis=(1, 2))
                bounds[part.cells] = hull + (0.0 if body.affine else 2 * (hull - values.max(axis=(1, 2))))
                reached[part.cells] = values.max(axis=(1, 2))
            yield largest(body.comm, bounds)

    def shift(self, psi: np.ndarray, search: bool = False) -> float:
        """Return a number c such that Ψ + c bounds ω: infinite if none does, and 0 if that will do.

        With ``search``, it is about the least such number.
        """
        body, comm = self.body, self.body.comm
        basis = self.basis(Monomials.degree_of(body, len(psi)))
        if not (self.possible and np.isfinite(psi).all() and basis.least_heating(psi) >= self.heating):
            return math.inf
        shift, soft, broken, size = -math.inf, [], False, basis.size(psi, 0)
        for wall in self.walls():
            values, fluxes, error = self.hulls(wall, basis, psi[:, None])
            values = values[..., 0] - (ROUNDING + error) * size
            fluxes = fluxes[..., 0] - (ROUNDING + error) * basis.size(psi, wall.conductivity.max())
            if wall.held is not None:
                shift = max(shift, (wall.batch.enclose(wall.held).hi.ravel() - values.min(axis=1)).max())
            elif wall.loss.uses("T"):
                soft.append((wall, values, fluxes))
            else:
                broken |= not (wall.batch.enclose(wall.loss).lo.ravel() + fluxes.min(axis=1) >= 0).all()
        shift = largest(comm, shift)
        if anywhere(comm, broken) or shift == math.inf:
            return math.inf

        def holds(c: float) -> bool:
            return not anywhere(comm, not all((self.least_loss(w, v + c) + f >= 0).all() for w, v, f in soft))

        # Any c that passes will do, so the search for a small one needs no proof.
        if not search and shift <= 0 and holds(0.0):
            return 0.0
        step = 1e-4 * (size + abs(self.system.transform.omega(self.statement.span[1] + 1.0)))
        lo, hi = max(shift, -100 * step), max(shift, step)
        while not holds(hi):
            lo, hi = hi, 8 * hi
            if hi > 1e16 * step:
                return math.inf
        if holds(lo):
            return lo
        while hi - lo > 1e-3 * step + 1e-7 * abs(hi):
            lo, hi = (lo, (lo + hi) / 2) if holds((lo + hi) / 2) else ((lo + hi) / 2, hi)
        return hi

    def bound(self, psi: np.ndarray) -> float:
        """Return the upper bound on the temperature that these coefficients of Ψ prove; infinite if none."""
        c, basis = self.shift(psi), self.basis(Monomials.degree_of(self.body, len(psi)))
        if math.isinf(c):
            return c
        omega = min(self._tops(basis, psi)) + c + ROUNDING * (basis.size(psi, 0) + abs(c)) + self.system.noise
        return float(self.system.transform.temperature(omega))


def capped(system: System, psi: np.ndarray | None) -> System:
    """Return a system that knows the bound which Ψ proves. Collective."""
    if psi is None or system.statement is None:
        return system
    return replace(system, ceiling=Comparison(system).bound(psi))
