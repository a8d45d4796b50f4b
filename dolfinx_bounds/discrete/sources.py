"""A source as a polynomial on each reference cell, with a measure of all that this leaves out."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..parallel import anywhere, total
from ..problem.field import Field
from .body import EPS, Body
from .model import Load, Medium
from .quadrature import Batch, cell_batches, degree_of, integrate, resolve
from .sample import Sample


@dataclass(frozen=True)
class Projection:
    """The density q̂ = q·measure of a source on each reference cell.

    Attributes:
        moments: Its coefficients in the orthonormal polynomials.
        rest: A bound on the L² norm of q̂ less that polynomial.
        slack: For every polynomial z of that degree, ∫q̂z is within slack·max|z| of what the moments give.
        exact: Whether nothing was estimated.
    """

    moments: np.ndarray
    rest: np.ndarray
    slack: np.ndarray
    exact: bool


def project(medium: Medium, fields: Mapping[int, Field], degree: int) -> Projection:
    """Project a field, given by material, on the polynomials of a degree. Collective."""
    body, shape = medium.body, medium.body.shape
    fields = {tag: item for tag, item in fields.items() if item.value != 0}
    moments = np.zeros((body.count, shape.legendre(degree, shape.vertices).shape[1]))
    rest, slack = np.zeros((2, body.count))
    batches = cell_batches(body, medium.material, fields)
    polynomial = degree_of(body, fields.values()) is not None
    if not polynomial:
        batches = resolve(body, batches, lambda batch: batch.rough([fields[batch.tag]]), body.dim)
    tables: dict[tuple[int, int], np.ndarray] = {}

    def integrand(batch: Batch, at: Sample, weights: np.ndarray) -> dict[str, np.ndarray]:
        values, radius = batch.datum(fields[batch.tag], at)
        values, radius = values * at.measure, np.broadcast_to(radius * at.measure, at.shape)
        key = (batch.level, len(weights))
        if key not in tables:
            tables[key] = shape.legendre(degree, at.points)
        found = (values * weights) @ tables[key]
        left = (values - found @ tables[key].T) ** 2 @ weights
        return {"moments": found.T, "left": left, "radius": radius @ weights, "radius²": radius**2 @ weights}

    for batch in batches:
        own = degree_of(body, [fields[batch.tag]])
        # The rule must also integrate the square of what is left out.
        reach = degree + 1 if own is None else max(degree, own + body.axisymmetric)
        for part in integrate(batch, integrand, 2 * reach, own is not None):
            cells, error = part.batch.cells, np.linalg.norm(part.errors["moments"], axis=0)
            moments[cells] = part.values["moments"].T
            rest[cells] = np.sqrt(part.high("left")) + np.sqrt(part.high("radius²")) + error
            slack[cells] = part.high("radius") + error * np.sqrt(shape.volume)
    return Projection(moments, rest, slack, polynomial and body.affine or not fields)


def source_of(medium: Medium, load: Load, degree: int) -> Projection | None:
    """Return the projection of a load's source, or ``None`` if it has none."""
    if all(item.value == 0 for item in load.source.values()):
        return None
    if ("source", degree) not in load.memo:
        load.memo["source", degree] = project(medium, load.source, degree)
    return load.memo["source", degree]


def integral(body: Body, batches: list[Batch], fields: Mapping[int, Field]) -> tuple[float, float, bool]:
    """Return the integral of a field given by tag, its error with rounding, and whether that is bounded. Collective."""

    def integrand(batch: Batch, at: Sample, weights: np.ndarray) -> dict[str, np.ndarray]:
        values, radius = batch.datum(fields[batch.tag], at)
        parts = {"value": values, "radius": radius + 256 * EPS * np.abs(values)}
        return {name: np.broadcast_to(part * at.measure, at.shape) @ weights for name, part in parts.items()}

    value, error, exact = [], [], True
    for batch in batches:
        own = degree_of(body, [fields[batch.tag]])
        for part in integrate(batch, integrand, (6 if own is None else own) + body.axisymmetric, own is not None):
            value.append(part.values["value"].sum())
            error.append((part.errors["value"] + part.values["radius"]).sum())
            exact &= part.exact
    return total(body.comm, value), total(body.comm, error), not anywhere(body.comm, not exact)
