"""Gama's (2018) a priori bound on the temperature, by the comparison principle. Theory, theorem 5.

If −div(κ∇Ψ) ≥ q, and Ψ + c passes through each boundary no more heat than that boundary's law takes at
Ψ + c, then ω ≤ Ψ + c. Ψ is a polynomial, and Bernstein coefficients prove each condition on whole facets.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from ..discrete.batches import Batch, cell_batches, side_batches
from ..discrete.monomials import Monomials
from ..discrete.nearby import ISOTROPY, isotropic_frame
from ..fields.field import ZERO, Field, derivative
from ..fields.intervals import EPS, Range, times
from ..parallel import anywhere, largest, total
from .psi import MOST_PIECES, SIDE_DEGREE, highest_value, lower_bounds, samples, tail
from .system import System

#: The relative rounding of a few sums, or of a few products and quotients. Theory, R1.
FEW_ROUNDINGS = 8 * EPS
#: The boundary is cut into at least so many pieces in 3D, and a quarter of that in 2D. Curved sides are halved
#: further until interpolating the flux of Ψ errs by CURVED_AIM of its size. These only steer.
PIECES = 700
CURVED_AIM = 1e-9
#: The search for c starts at one step, which is FIRST_STEP of the size of Ψ, and goes up by the factor WIDENING. It
#: stays between LOWEST_STEPS and HIGHEST_STEPS, and ends within STEP_AIM of a step plus SHIFT_AIM of c. Any c that
#: meets the conditions will do, so these only steer.
FIRST_STEP = 1e-4
WIDENING = 8
LOWEST_STEPS = -100
HIGHEST_STEPS = 1e16
STEP_AIM = 1e-3
SHIFT_AIM = 1e-7

_cached_derivative = lru_cache(64)(derivative)


@dataclass(frozen=True)
class SideCondition:
    """A condition of theorem 5 on some sides: Ψ ≥ ``held``, or else ``loss`` + κ∇Ψ·n ≥ 0.

    Attributes:
        batch: The sides.
        conductivity: (sides,). κ; on an interface, its jump as seen from the better conductor.
        loss: F(T). On an interface it is zero.
        held: The prescribed ω, if there is one.
    """

    batch: Batch
    conductivity: np.ndarray
    loss: Field = ZERO
    held: Field | None = None

    def halved(self) -> SideCondition:
        """Return this condition on pieces of half the size."""
        return replace(self, batch=replace(self.batch, level=self.batch.level + 1))


class Comparison:
    """The hypotheses of theorem 5 for one problem. Making it is collective.

    Attributes:
        frame: (dim, dim). The map W to coordinates in which the body is isotropic.
        conductivity: (cells,). κ in those coordinates, or NaN where it is not one number.
        possible: Whether it is one number in each cell, with one law at most and no resistance between them.
        heating: The least that −ΔΨ may be, which is the greatest q/κ.
    """

    def __init__(self, system: System) -> None:
        assert system.statement is not None
        self.system = system
        self.statement = system.statement
        self.medium = system.operator.medium
        self.body = self.medium.body
        self.frame, self.conductivity = isotropic_frame(self.medium, np.arange(self.body.count))
        self.possible = not (self.body.is_cut or system.laws or anywhere(self.body.comm, np.isnan(self.conductivity)))
        self.heating = self._greatest_heating()

    def _greatest_heating(self) -> float:
        """Bound q/κ over the body. Collective."""
        sources = self.statement.source
        ratios = []
        for batch in cell_batches(self.body, self.medium.material, sources):
            for part in batch.split(points=4):
                greatest_source = part.enclose(sources[part.tag]).hi[:, 0]
                ratios.append((greatest_source / self.conductivity[part.cells]).max())
        unheated = set(self.medium.conductivity) - set(sources)
        heating = largest(self.body.comm, ratios, 0.0 if unheated else -np.inf)
        # κ is known to within ISOTROPY of itself, and as much again covers the rounding of the quotient.
        return heating + 2 * ISOTROPY * abs(heating)

    def basis(self, degree: int) -> Monomials:
        """Return the monomials in which Ψ is written."""
        return Monomials(self.body, self.frame, degree)

    def side_conditions(self, pieces: int = PIECES) -> list[SideCondition]:
        """Return the conditions on the boundary and the interfaces, on enough pieces to be sharp. Collective."""
        body = self.body
        kappa = np.repeat(self.conductivity[:, None], body.facets.shape[1], axis=1)  # (cells, facets)
        jump = kappa - body.across(kappa)
        wanted = pieces if body.dim == 3 else pieces / 4
        level = max(0, math.ceil(math.log2(wanted / total(body.comm, body.exterior)) / (body.dim - 1)))

        conditions = []
        surfaces = self.statement.surfaces
        for batch in side_batches(body, self.medium.label, self.system.operator.tags):
            loss = surfaces[batch.tag].loss if batch.tag in surfaces else ZERO
            held = self.system.load.fixed.get(batch.tag)
            for part in replace(batch, level=level).split(points=20):
                conditions.append(SideCondition(part, self.conductivity[part.cells], loss, held))
        for facet in range(body.facets.shape[1]):
            interface = Batch(body, 0, np.flatnonzero(jump[:, facet] > 0), facet, level)
            for part in interface.split(points=20):
                conditions.append(SideCondition(part, jump[part.cells, facet]))
        return conditions

    def hulls(
        self, condition: SideCondition, basis: Monomials, coefficients: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return about the Bernstein coefficients of Ψ and κ∇Ψ·n, as (pieces, coefficients, columns), for a solver.

        Each column of ``coefficients`` is one Ψ. No bound depends on the result.
        """
        lattice, values, fluxes = samples(condition.batch, condition.conductivity, basis, coefficients)
        return lattice.from_values.T @ values, lattice.from_values.T @ fluxes

    def _fine_conditions(self, basis: Monomials, psi: np.ndarray) -> list[SideCondition]:
        """Return the conditions on pieces where Ψ is close to a polynomial. Collective."""
        body = self.body
        conditions = self.side_conditions()
        if body.affine:
            return conditions
        while True:
            batches = [condition.batch for condition in conditions]
            tails = [tail(batch, basis, psi, SIDE_DEGREE, 1.0).max() for batch in batches]
            count = total(body.comm, [len(batch.cells) * batch.pieces for batch in batches])
            close = largest(body.comm, tails) <= CURVED_AIM * basis.size(psi, 1.0)
            if close or count * 2 ** (body.dim - 1) > MOST_PIECES:
                return conditions
            conditions = [condition.halved() for condition in conditions]

    def _least_loss(self, condition: SideCondition, omega: np.ndarray) -> np.ndarray:
        """Return a polynomial below G(ω) = F(T(ω)), given the polynomial ω. Theory, lemma 15 (2).

        Both are Bernstein coefficients, as (pieces, coefficients).
        """
        batch = condition.batch
        transform = self.system.transform
        lo = omega.min(axis=1, keepdims=True)
        hi = omega.max(axis=1)
        span = transform.temperatures(Range(lo.reshape(-1, batch.pieces), hi.reshape(-1, batch.pieces)))
        at_lo = batch.enclose(condition.loss, Range(span.lo, span.lo)).lo  # (sides, pieces of each)
        # F does not fall (lemma 12), and G′ = F′/k.
        f_lo = np.maximum(batch.enclose(_cached_derivative(condition.loss), span).lo, 0.0)
        _, k_hi, _ = transform.enclose(span.lo, span.hi)
        least_slope = f_lo / k_hi
        return at_lo.reshape(-1, 1) + times(least_slope.reshape(-1, 1), omega - lo) * (1 - FEW_ROUNDINGS)

    def _laws_hold(self, laws: list[tuple[SideCondition, np.ndarray, np.ndarray]], c: float) -> bool:
        """Return whether G(Ψ + c) + κ∇Ψ·n ≥ 0, and strictly so where theorem 5 needs that. Collective.

        Args:
            laws: The conditions whose loss depends on T, each with its polynomials below Ψ and below κ∇Ψ·n.
            c: The shift.
        """
        broken = False
        strict = np.zeros(self.body.facets.shape, dtype=bool)  # (cells, facets)
        for condition, values, fluxes in laws:
            batch = condition.batch
            slack = (self._least_loss(condition, values + c) + fluxes).min(axis=1)  # (pieces,)
            broken |= not (slack >= 0).all()
            strict[batch.cells, batch.facet] = (slack > 0).reshape(len(batch.cells), -1).any(axis=1)
        if anywhere(self.body.comm, broken):
            return False
        return self.system.anchored(strict)

    def _holds_in_cells(self, basis: Monomials, psi: np.ndarray) -> bool:
        """Return whether −div(κ∇Ψ) ≥ q is proved, and Ψ can be evaluated at all. Collective."""
        if not self.possible or not np.isfinite(psi).all():
            return False
        return basis.rounding < 1 and basis.least_heating(psi) >= self.heating

    def shift(self, psi: np.ndarray, search: bool = False) -> float:
        """Return a number c such that Ψ + c bounds ω: infinite if none does, and 0 if that will do. Collective.

        With ``search``, it is about the least such number.
        """
        comm = self.body.comm
        basis = self.basis(Monomials.degree_of(self.body, len(psi)))
        if not self._holds_in_cells(basis, psi):
            return math.inf

        # A held side sets a least c. A prescribed flux or an interface does not see c. The laws are left to try.
        least = -math.inf
        broken = False
        laws = []
        for condition in self._fine_conditions(basis, psi):
            batch = condition.batch
            values, fluxes = lower_bounds(batch, condition.conductivity, basis, psi)  # (pieces, coefficients)
            broken |= not np.isfinite(values + fluxes).all()
            if condition.held is not None:
                shortfall = batch.enclose(condition.held).hi.ravel() - values.min(axis=1)
                least = max(least, shortfall.max())
            elif condition.loss.uses("T"):
                laws.append((condition, values, fluxes))
            else:
                slack = batch.enclose(condition.loss).lo.ravel() + fluxes.min(axis=1)
                broken |= not (slack >= 0).all()
        least = largest(comm, least)
        if anywhere(comm, broken) or least == math.inf:
            return math.inf

        holds = partial(self._laws_hold, laws)
        if not search and least <= 0 and holds(0.0):
            return 0.0
        # One kelvin more keeps the step positive where Ψ is zero and all given temperatures are the same.
        _, warmest = self.statement.span
        step = FIRST_STEP * (basis.size(psi, 0.0) + abs(self.system.transform.omega(warmest + 1.0)))
        return _bisect(holds, least, step)

    def bound(self, psi: np.ndarray) -> float:
        """Return the upper bound on the temperature that these coefficients prove; infinite if none. Collective."""
        c = self.shift(psi)
        if math.isinf(c):
            return c
        basis = self.basis(Monomials.degree_of(self.body, len(psi)))
        # c was added to rounded values of Ψ, in the conditions as it is here.
        rounding = FEW_ROUNDINGS * (basis.size(psi, 0.0) + abs(c))
        omega = highest_value(basis, psi) + c + rounding + self.system.noise
        return float(self.system.transform.temperatures(Range.about(omega)).hi)


def _bisect(holds: Callable[[float], bool], least: float, step: float) -> float:
    """Return a number, no less than ``least``, for which ``holds`` was true; about the smallest, or else infinity."""
    lo = max(least, LOWEST_STEPS * step)
    hi = max(least, step)
    while not holds(hi):
        lo, hi = hi, WIDENING * hi
        if hi > HIGHEST_STEPS * step:
            return math.inf
    if holds(lo):
        return lo
    while hi - lo > STEP_AIM * step + SHIFT_AIM * abs(hi):
        middle = (lo + hi) / 2
        if holds(middle):
            hi = middle
        else:
            lo = middle
    return hi


def capped(system: System, psi: np.ndarray | None) -> System:
    """Return a system that knows the bound which Ψ proves. Collective."""
    if psi is None or system.statement is None:
        return system
    return replace(system, ceiling=Comparison(system).bound(psi))
