"""The highest temperature: Gama's (2018) a priori bound from above, and a certified local value from below.

If −div(κ∇Ψ) ≥ q, and Ψ + c loses through each boundary no more heat than that boundary's law takes at Ψ + c,
then ω ≤ Ψ + c. Here Ψ is a polynomial, and each condition is proved for whole facets by Bernstein coefficients.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..discrete.elements import lagrange
from ..discrete.model import Load
from ..discrete.monomials import Monomials
from ..discrete.nearby import isotropic_frame
from ..discrete.quadrature import Batch, cell_batches, side_batches
from ..discrete.shapes import bernstein, rule
from ..discrete.sources import integral
from ..parallel import anywhere, largest, total
from ..problem.enclosure import Range
from ..problem.field import ZERO, Field, derivative, piecewise
from ..problem.heat_problem import HeatProblem
from ..problem.quantities import MaxTemperature
from .bracket import Bracket
from .means import divided, temperature_unit
from .point import point_functional
from .question import Evidence, Functional, Outcome, Question, Tangent
from .system import System, own_system

#: The relative allowance for rounding in a polynomial's Bernstein coefficients.
ROUNDING = 2e-11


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
        parts = [
            part for batch in cell_batches(body, self.medium.material, sources) for part in batch.split(4)
        ]
        found = [
            (part.enclose(sources[part.tag]).hi[:, 0] / self.conductivity[part.cells]).max() for part in parts
        ]
        unheated = set(self.medium.conductivity) - set(sources)
        #: The least that −ΔΨ may be.
        self.heating = largest(body.comm, found, 0.0 if unheated else -np.inf)

    def basis(self, degree: int) -> Monomials:
        """Return the monomials in which Ψ is written."""
        return Monomials(self.body, self.frame, degree)

    def walls(self) -> list[Wall]:
        """Return the boundary and the interfaces, cut finely enough for sharp Bernstein bounds."""
        body, statement = self.body, self.statement
        k = np.repeat(self.conductivity[:, None], body.facets.shape[1], axis=1)
        jump = k - body.across(k)
        count = total(body.comm, body.exterior)
        level = max(0, math.ceil(math.log2((200 if body.dim == 2 else 700) / count) / (body.dim - 1)))
        walls = []
        for batch in side_batches(body, self.medium.label, self.system.operator.tags):
            loss = statement.surfaces[batch.tag].loss if batch.tag in statement.surfaces else ZERO
            for part in replace(batch, level=level).split(20):
                walls.append(
                    Wall(part, self.conductivity[part.cells], loss, self.system.load.fixed.get(batch.tag))
                )
        for facet in range(k.shape[1]):
            for part in Batch(body, 0, np.flatnonzero(jump[:, facet] > 0), facet, level).split(20):
                walls.append(Wall(part, jump[part.cells, facet]))
        return walls

    def hulls(
        self, wall: Wall, basis: Monomials, coefficients: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, float]:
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
        lo, hi = (
            transform.temperature(end(omega, axis=1)).reshape(-1, batch.pieces) for end in (np.min, np.max)
        )
        start = batch.enclose(wall.loss, Range(lo, lo, 1.0)).lo
        slope = (
            np.maximum(batch.enclose(derivative(wall.loss), Range(lo, hi, 1.0)).lo, 0.0)
            / transform.enclose(lo, hi)[1]
        )
        return start.reshape(-1, 1) + slope.reshape(-1, 1) * (omega - omega.min(axis=1, keepdims=True))

    def _tops(self, basis: Monomials, psi: np.ndarray) -> Iterator[float]:
        """Yield ever sharper bounds on Ψ over the body, halving only the cells that might hold its peak."""
        body, cells = self.body, np.arange(self.body.count)
        points, matrix, _ = bernstein(
            body.shape,
            min(
                max(basis.degree, 1)
                * (1 if body.affine else body.order * (1 if body.shape.simplex else body.dim)),
                10 if body.dim == 2 else 8,
            ),
        )
        bounds, reached = basis.rough_bounds(psi)
        for level in range(4):
            cells = cells[bounds[cells] > largest(body.comm, reached)]
            if level and total(body.comm, len(cells)) * 2 ** (level * body.dim) * len(points) > 2e6:
                return
            for part in Batch(body, 0, cells, level=level).split(len(points)):
                values = basis.evaluate(part.sample(points).x, psi[:, None])[0].reshape(
                    len(part.cells), -1, len(points)
                )
                hull = (values @ matrix.T).max(axis=(1, 2))
                bounds[part.cells] = hull + (0.0 if body.affine else 2 * (hull - values.max(axis=(1, 2))))
                reached[part.cells] = values.max(axis=(1, 2))
            yield largest(body.comm, bounds)

    def bound(self, psi: np.ndarray) -> float:
        """Return the upper bound on the temperature that these coefficients of Ψ prove; infinite if none."""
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
                shift = max(
                    shift, float((wall.batch.enclose(wall.held).hi.ravel() - values.min(axis=1)).max())
                )
            elif wall.loss.uses("T"):
                soft.append((wall, values, fluxes))
            else:
                broken |= not (wall.batch.enclose(wall.loss).lo.ravel() + fluxes.min(axis=1) >= 0).all()
        shift = largest(comm, shift)
        if anywhere(comm, broken) or shift == math.inf:
            return math.inf

        def holds(c: float) -> bool:
            return not anywhere(comm, [not (self.least_loss(w, v + c) + f >= 0).all() for w, v, f in soft])

        # Any c that passes will do, so the search for a small one needs no proof.
        reach = size + float(np.abs(self.system.transform.omega(np.array(self.statement.span) + 1.0)).max())
        lo, hi = max(shift, -reach), max(shift, 1e-6 * reach)
        while not holds(hi):
            lo, hi = hi, 4 * hi
            if hi > 1e12 * reach:
                return math.inf
        for _ in range(0 if holds(lo) else 34):
            lo, hi = (lo, (lo + hi) / 2) if holds((lo + hi) / 2) else ((lo + hi) / 2, hi)
        c = lo if holds(lo) else hi
        omega = min(self._tops(basis, psi)) + c + ROUNDING * (size + abs(c)) + self.system.noise
        return Outcome(omega, omega, omega).mapped(self.system.transform.temperature).upper


def upper_side(system: System, psi: np.ndarray | None) -> Outcome:
    """Return the upper bound that the maximum principle or Ψ proves, without any solution."""
    upper, exact, notes = system.limits[1], True, ()
    upper += 1e-13 * abs(upper)
    if psi is not None and (better := Comparison(system).bound(psi)) < upper:
        upper, exact = better, system.operator.body.affine
    if math.isinf(upper):
        notes = (  # type: ignore[assignment]
            "No polynomial Ψ was found that bounds the temperature from above. That takes a conductivity that is "
            "constant in each material, and a shape in which Ψ can slope the right way on every insulated or heated "
            "face and every interface.",
        )
    return Outcome(-math.inf, upper, math.nan, exact, None, notes)


def _hottest(tangent: Tangent) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the largest nodal value of the witness, its place, and 1 for each cell that has that node."""
    body, v = tangent.operator.body, tangent.temperature
    top = largest(body.comm, v.values)
    cells, nodes = np.nonzero(v.values == top)
    table = body.geometry.values(lagrange(body.shape, v.degree).nodes)
    places = np.einsum("cn,cnd->cd", np.where(np.abs(table) < 1e-14, 0.0, table)[nodes], body.nodes[cells])
    point = np.array(max(body.comm.allgather(max(places.tolist(), default=[]))))
    around = np.zeros((body.count, 1))
    around[cells[np.linalg.norm(places - point, axis=1) <= 1e-13 * body.extent]] = 1.0
    return top, point, around


def max_temperature(problem: HeatProblem, quantity: MaxTemperature) -> Question:
    """Return the question of the highest temperature."""
    system = own_system(problem)
    system.require_fixed()
    medium, transform = system.operator.medium, system.transform

    def patch_mean(around: np.ndarray) -> Functional:
        weight = dict.fromkeys(medium.conductivity, piecewise(0, around))
        size, error, _ = integral(medium.body, cell_batches(medium.body, medium.material, weight), weight)

        def conclude(found: Bracket, evidence: Evidence) -> Outcome:
            mean = divided(Outcome.about(found.centre, found.radius, found), size, error)
            return mean.mapped(lambda x: x, system.noise).mapped(transform.temperature)

        return Functional(Load(source=weight), conclude)

    def functional(tangent: Tangent) -> Functional:
        top, point, around = _hottest(tangent)
        local, peak = point_functional(tangent, point, 0.25), float(transform.temperature(top))
        cooled = isinstance(local.adjoint, Load) and local.adjoint.ambient and math.isinf(system.limits[1])
        by_patch = bool(cooled) or local.adjoint is None and math.isinf(local.conclude(None, None).lower)
        local = patch_mean(around) if by_patch else local

        def conclude(found: Bracket | None, evidence: Evidence) -> Outcome:
            # No value or mean exceeds the peak.
            below, above = local.conclude(found, evidence), upper_side(system, evidence.supersolution)
            shares = below.shares
            if shares is not None and by_patch:
                shares = shares + around[:, 0] * max(peak - below.estimate, 0.0) / total(
                    medium.body.comm, around
                )
            out_of_reach = above.upper - max(peak, below.upper if math.isfinite(below.upper) else peak)
            exact = below.exact and above.exact
            return Outcome(below.lower, above.upper, peak, exact, shares, above.notes, max(out_of_reach, 0.0))

        return replace(local, conclude=conclude)

    return Question(system, temperature_unit(problem), functional, is_temperature=True)
