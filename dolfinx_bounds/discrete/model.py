"""A linear problem, as an operator and any number of loads. Primal and adjoint problems are both of this form.

−div(K∇u) = source,    u = fixed on some sides,    −K∇u·n = h(u − ambient) − flux on the rest.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..parallel import largest
from ..problem.field import ZERO, Field
from .body import Body
from .coefficient import Coefficient
from .elements import lagrange
from .paths import Paths, shortest_paths
from .quadrature import Batch, cell_batches, degree_of, resolve, side_batches
from .sample import Sample
from .shapes import bernstein

#: The tag of a cell or side that belongs to no group.
UNTAGGED = -(2**31)


@dataclass(frozen=True, eq=False)
class Load:
    """Data by tag; what is left out is zero."""

    source: Mapping[int, Field] = field(default_factory=dict)
    flux: Mapping[int, Field] = field(default_factory=dict)
    ambient: Mapping[int, Field] = field(default_factory=dict)
    fixed: Mapping[int, Field] = field(default_factory=dict)
    #: What has been worked out from ``source`` and ``fixed``. Loads that agree in those may share it.
    memo: dict[Any, Any] = field(default_factory=dict, repr=False)

    def scaled(self, factor: float) -> Load:
        """Return this load times a number."""
        parts = (self.source, self.flux, self.ambient, self.fixed)
        return Load(*({tag: item * factor for tag, item in part.items()} for part in parts))


@dataclass(frozen=True, eq=False)
class Medium:
    """A body with its tags and its conductivity."""

    body: Body
    material: np.ndarray
    label: np.ndarray
    conductivity: Mapping[int, Coefficient]

    @cached_property
    def batches(self) -> list[Batch]:
        """The cells, cut as finely as the conductivity needs."""
        found = cell_batches(self.body, self.material, self.conductivity)
        if all(k.cellwise for k in self.conductivity.values()):
            return found
        dim = self.body.dim
        return resolve(self.body, found, lambda batch: self.conductivity[batch.tag].rough(batch), dim, 8 - 2 * dim)

    @cached_property
    def least(self) -> np.ndarray:
        """A lower bound on the conductivity of each cell, without a factor r; zero if none is proved."""
        result = np.zeros(self.body.count)
        for batch in self.batches:
            k = self.conductivity[batch.tag]
            if k.constant is not None:
                result[batch.cells] = k.limits(Batch(self.body, batch.tag, batch.cells[:1]))[0]
            else:
                for part in batch.split(4):
                    result[part.cells] = k.limits(part)[0]
        return result

    @cached_property
    def resistivity(self) -> np.ndarray:
        """For each cell a number ρ such that ∫ χ|∇̂e|² dx̂ ≤ ρ ∫ ∇e·K∇e dV for every e.

        χ is the sum of the hat functions of the vertices off the axis, which is 1 in most cells.
        """
        body, result = self.body, np.zeros(self.body.count)
        points = bernstein(body.shape, 0 if body.affine else 2 + 2 * body.order)[0]
        for batch in cell_batches(body, self.material, self.conductivity):
            for part in batch.split(len(points)):
                at = part.sample(points)
                metric = at.jacobian.swapaxes(2, 3) @ at.jacobian
                stretch = np.sqrt(np.einsum("cpij,cpij->cp", metric, metric)) / np.abs(at.determinant)
                result[part.cells] = stretch.max(axis=1) * (1.0 if body.affine else 1.25)
            if body.axisymmetric:
                radii = body.corners[batch.cells, :, 0]
                floor = np.where(radii > 0, radii, np.inf).min(axis=1)
                if body.order > 1:
                    floor = self._curved_floor(batch.cells)
                if self.conductivity[batch.tag].radial:
                    floor = floor * floor * (body.pattern[batch.cells] == 0)
                with np.errstate(divide="ignore"):
                    result[batch.cells] /= 2 * np.pi * floor
        return result / self.least

    def _curved_floor(self, cells: np.ndarray) -> np.ndarray:
        """Return the least of r/χ over curved cells, from the Bernstein coefficients of both."""
        body = self.body
        radii = body.nodes[cells, :, 0] @ body.geometry.to_bernstein
        chi = (body.corners[cells, :, 0] > 0) @ body.shape.hats(bernstein(body.shape, body.order)[0]).T
        ratio = np.where(chi > 1e-9, radii / np.maximum(chi, 1e-9), np.inf).min(axis=1)
        return np.where(radii.min(axis=1) < -1e-12 * radii.max(axis=1), 0.0, np.maximum(ratio, 0.0))

    @cached_property
    def link(self) -> np.ndarray:
        """For each cell a number c with Σ (mean of e on a side − mean on the cell)² ≤ c ∫ ∇e·K∇e dV."""
        shape, width = self.body.shape, len(self.body.shape.facets)
        # Off the axis, the largest eigenvalue of the Gram matrix of the lowest Raviart-Thomas functions.
        plain = 2 / 3 if shape.name == "tetrahedron" else 0.5
        return self.resistivity * np.where(self.body.pattern > 0, 19.0 * width, plain)


@dataclass(frozen=True, eq=False)
class Operator:
    """What all loads share.

    Attributes:
        medium: The body and its conductivity.
        tags: Every tag on the boundary, on any rank.
        film: The film coefficient h, by tag.
        fixed: The tags with a prescribed temperature.
        secant: For a linearised problem, bounds on each side for the slope that truly acts in the place of h.
    """

    medium: Medium
    tags: tuple[int, ...]
    film: Mapping[int, Coefficient]
    fixed: frozenset[int]
    secant: tuple[np.ndarray, np.ndarray] | None = None

    @property
    def body(self) -> Body:
        """The body."""
        return self.medium.body

    @cached_property
    def held(self) -> np.ndarray:
        """The sides with a prescribed temperature."""
        return np.isin(self.medium.label, list(self.fixed)) & self.body.exterior & ~self.body.on_axis

    @property
    def free_tags(self) -> list[int]:
        """The tags on the boundary without a prescribed temperature."""
        return [tag for tag in self.tags if tag not in self.fixed]

    def sides(self, tags: Iterable[int], fields: Callable[[int], list[Field]]) -> list[Batch]:
        """Return the sides with these tags, cut as finely as h and the fields of each tag need. Collective."""
        body, wanted = self.body, {tag: fields(tag) for tag in tags}
        found = side_batches(body, self.medium.label, wanted)
        if all(degree_of(body, items) is not None for items in wanted.values()):
            if all(h.cellwise for h in self.film.values()):
                return found

        def rough(batch: Batch) -> np.ndarray:
            flags = batch.rough(wanted[batch.tag])
            return flags | self.film[batch.tag].rough(batch) if batch.tag in self.film else flags

        return resolve(body, found, rough, body.dim - 1, 10 if body.dim == 2 else 4)

    @cached_property
    def film_limits(self) -> tuple[np.ndarray, np.ndarray]:
        """Bounds on h over each side, without a factor r."""
        if self.secant is not None:
            return self.secant
        lo, hi = np.zeros((2, *self.body.facets.shape))
        for batch in self.sides(self.film, lambda tag: []):
            for part in batch.split(4):
                lo[part.cells, part.facet] = self.film[part.tag].limits(part)[0]
                hi[part.cells, part.facet] = part.enclose(self.film[part.tag].reduced[0]).hi.max(axis=1)
        return lo, hi

    @cached_property
    def convective(self) -> np.ndarray:
        """The sides on which h is bounded away from zero. Elsewhere a flux witness cannot use it."""
        return self.film_limits[0] > 0

    @cached_property
    def outlet(self) -> np.ndarray:
        """For each side a number c with (mean of e)² ≤ c ∫ h e² dA; zero where the temperature is held."""
        body, result = self.body, np.where(self.held, 0.0, np.inf)
        lowest, points = self.film_limits[0], bernstein(body.shape.facet, 1 if body.affine else 4)[0]
        for batch in side_batches(body, self.medium.label, self.film):
            at = batch.sample(points)
            density = np.broadcast_to(at.measure * (at.x[..., 0] if self.film[batch.tag].radial else 1), at.shape)
            least = np.where(density > 0, density, np.inf).min(axis=1) * (1.0 if body.affine else 0.8)
            least = np.where(density.min(axis=1) > 0, least, least / 4) * body.shape.facet.volume
            with np.errstate(divide="ignore"):
                result[batch.cells, batch.facet] = 1 / (least * lowest[batch.cells, batch.facet])
        return result

    @cached_property
    def paths(self) -> Paths:
        """Paths to the boundary; (mean of e on a cell)² is at most their length times the energy of e."""
        crossing, outlet = 2 * self.medium.link, self.outlet
        finite = np.isfinite(crossing)
        top = max(
            largest(self.body.comm, crossing[finite], 0.0),
            largest(self.body.comm, outlet[outlet < np.inf], 0.0),
        )
        # No step may be lost in rounding, or a path could run in a circle.
        crossing = np.where(finite, np.maximum(crossing, 1e-12 * top), 1e2 * top or 1.0)
        return shortest_paths(self.body, crossing, outlet)

    def prescribed(self, load: Load, degree: int) -> np.ndarray:
        """Return the prescribed temperature of each unknown of a Lagrange space, and NaN where it is free."""
        key = ("prescribed", degree)
        if key not in load.memo:
            body = self.body
            space, element = body.space(degree), lagrange(body.shape, degree)
            result = np.full(space.halo.size, np.nan)
            for batch in side_batches(body, self.medium.label, self.fixed):
                nodes = element.on_facets[batch.facet]
                values: Any = 0.0
                if batch.tag in load.fixed:
                    values = facet_sample(batch, element.nodes[nodes])(load.fixed[batch.tag])
                result[space.dofs[batch.cells[:, None], nodes]] = values
            load.memo[key] = space.halo.forward(space.halo.gather(result, np.fmax))
        return load.memo[key]


def facet_sample(batch: Batch, points: np.ndarray) -> Sample:
    """Return the geometry at points of the reference cell that lie on the batch's facet."""
    shape = batch.body.shape
    corners = shape.vertices[shape.facets[batch.facet]]
    local = np.linalg.lstsq((corners[shape.facet.axes] - corners[0]).T, (points - corners[0]).T, rcond=None)[0].T
    return Sample(
        batch.body,
        batch.cells,
        np.where(np.abs(local - local.round()) < 1e-14, local.round(), local),
        batch.facet,
    )


def mirror(operator: Operator, known: Load, wanted: Load) -> tuple[float, float] | None:
    """Return a and b if the solution for ``wanted`` is a times that for ``known``, plus b."""

    def numbers(load: Load) -> list[float | None]:
        levels = [load.fixed.get(tag, ZERO) for tag in operator.fixed] + [
            load.ambient.get(tag, ZERO) for tag in operator.film
        ]
        heat = [load.source.get(tag, ZERO) for tag in operator.medium.conductivity]
        return [item.value for item in (*levels, *heat, *(load.flux.get(tag, ZERO) for tag in operator.free_tags))]

    have, want, count = numbers(known), numbers(wanted), len(operator.fixed) + len(operator.film)
    if None in have or None in want or not count:
        return None
    shifts, a, b = np.arange(len(have)) < count, np.array(have), np.array(want)
    a_rise, b_rise = a - a[0] * shifts, b - b[0] * shifts
    pivot = np.argmax(np.abs(a_rise))
    scale = float(b_rise[pivot] / a_rise[pivot]) if a_rise[pivot] else 0.0
    return (scale, float(b[0] - scale * a[0])) if np.allclose(scale * a_rise, b_rise, rtol=1e-14, atol=0) else None
