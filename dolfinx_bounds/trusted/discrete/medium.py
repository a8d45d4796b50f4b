"""A body with its conductivity, and the resistivity of each cell. Theory, section 4."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..fields.field import Field
from .batches import Batch, cell_batches
from .bernstein import bernstein
from .body import Body
from .coefficient import Coefficient
from .enclosure import Enclosure
from .integrals import leaves_of, windows
from .leaves import geometry_leaves
from .pieces import Pieces, Wish, adapt

#: A conductivity with a factor r makes the constants of a cell at the axis this much larger. Theory, lemma 7.
RADIAL_FACTOR = 16
#: Σ (mean of e on a side − mean on the cell)² ≤ C∫|∇̂e|² on a reference cell off the axis. Theory, lemma 6.
LINK = {"triangle": 1 / 2, "quadrilateral": 1 / 2, "tetrahedron": 2 / 3, "hexahedron": 1 / 2}
#: The same for one side of a cell at the axis. Theory, lemma 7.
LINK_PER_SIDE_AT_AXIS = 19.0
#: ‖JᵀJ‖ errs by at most so many times γ of itself. Theory, lemma 7a.
METRIC_SLIP = 32
#: A piece is cut while a coefficient may differ from its middle by more than this factor. It only steers.
RATIO = 1.5
#: By dimension, how often a cell is halved for that at most. It only steers.
CELL_LEVELS = {2: 4, 3: 2}
#: A proof about a curved cell first tries the largest sample times this. It only steers.
CANDIDATE = 1.25


def _metric_norms(jacobians: np.ndarray) -> np.ndarray:
    """Return the Frobenius norm of JᵀJ, which is no less than its largest eigenvalue."""
    metric = jacobians.swapaxes(-1, -2) @ jacobians
    return np.sqrt(np.einsum("...ij,...ij->...", metric, metric))


def _stretches(body: Body) -> np.ndarray:
    """Bound ‖JᵀJ‖/|det J| on each cell. Theory, lemma 7a (1). Collective."""
    rounding = 1 + METRIC_SLIP * body.slip  # (cells,)
    if body.affine:
        least_volume = np.maximum(np.abs(body.determinants) - body.volume_error, 0.0)
        return rounding * _metric_norms(body.jacobians) / least_volume

    # Samples give a candidate. Pieces are cut until their bounds are below it, and raise it where they are not.
    everything = Batch(body, 0, np.arange(body.count))
    points = bernstein(body.shape, 2 + 2 * body.order).points
    result = np.empty(body.count)
    for part in everything.split(len(points)):
        at = part.sample(points)
        result[part.cells] = CANDIDATE * (_metric_norms(at.jacobian) / np.abs(at.determinant)).max(axis=1)

    def work(pieces: Pieces) -> tuple[np.ndarray, Wish]:
        jacobian = pieces.leaves["jacobian"]
        coefficients = np.moveaxis(jacobian.coefficients, -1, 1)  # (pieces, functions, dim, dim)
        # The root of ‖JᵀJ‖ is a norm of J, and so is largest at a Bernstein coefficient. Theory, lemma 3.
        root = np.sqrt(_metric_norms(coefficients).max(axis=1)) + jacobian.errors.sum(axis=(1, 2))
        least_volume = np.maximum(pieces.leaves["determinant"].range.lo, 0.0)
        bound = rounding[pieces.owners] * root**2 / least_volume
        return bound, Wish(np.where(bound <= result[pieces.owners], 0.0, 1.0))

    roots = (Pieces(body.shape, None, part.owners, geometry_leaves(part)) for part in windows(everything.window))
    # The list keeps the candidates as they are until all cuts are chosen.
    for pieces, bound in list(adapt(body.comm, roots, body.dim, work)):
        np.maximum.at(result, pieces.owners, bound)
    return result


def least_radii(body: Body, cells: np.ndarray) -> np.ndarray:
    """Bound r/χ from below on cells, by the Bernstein coefficients of both. Theory, lemma 7a (2)."""
    at_vertices = body.corners[cells, :, 0]  # (cells, vertices)
    if body.order == 1:
        return np.where(at_vertices > 0, at_vertices, np.inf).min(axis=1)
    radii = body.nodes[cells, :, 0] @ body.geometry.to_bernstein  # (cells, functions)
    chi = (at_vertices > 0) @ body.shape.hats(bernstein(body.shape, body.order).points).T  # (cells, functions)
    # A coefficient of χ is zero or at least 1/order².
    off_axis = chi > 0.5 / body.order**2
    ratio = np.where(off_axis, radii / np.where(off_axis, chi, 1.0), np.inf).min(axis=1)
    return np.where(radii.min(axis=1) < 0, 0.0, ratio)


def _least_conductivity(pieces: Pieces) -> tuple[np.ndarray, Wish]:
    """Bound the conductivity, which is the group of the pieces, from below."""
    k = pieces.group
    assert isinstance(k, Coefficient)
    enclosure = Enclosure(pieces)
    found = k.bracket(enclosure)
    if k.cellwise:
        return found.least, Wish(np.zeros(len(pieces)))
    varies = k.bracket(enclosure, slivers=False).ratio > RATIO
    shallow = pieces.level < CELL_LEVELS[pieces.form.dim]
    cut = np.isinf(found.ratio) | (varies & shallow)
    return found.least, Wish(np.where(cut, 1.0, 0.0))


@dataclass(frozen=True, eq=False)
class Medium:
    """A body with its tags and its conductivity, which is by material."""

    body: Body
    material: np.ndarray  # (cells,)
    label: np.ndarray  # (cells, facets of a cell)
    conductivity: Mapping[int, Coefficient]

    def times(self, factors: Mapping[int, Field]) -> Medium:
        """Return this medium with the conductivity of some materials multiplied by a positive field."""
        changed = {
            tag: replace(self.conductivity[tag], entries=tuple(k * factor for k in self.conductivity[tag].entries))
            for tag, factor in factors.items()
        }
        return replace(self, conductivity={**self.conductivity, **changed})

    @cached_property
    def _positivity(self) -> tuple[np.ndarray, np.ndarray]:
        body = self.body
        least = np.full(body.count, np.inf)
        levels = np.zeros(body.count, dtype=int)
        varying = {tag: k for tag, k in self.conductivity.items() if k.constant is None}
        for batch in cell_batches(body, self.material, self.conductivity.keys() - varying.keys()):
            least[batch.cells] = self.conductivity[batch.tag].bracket(batch.enclosure).least

        def roots() -> Iterator[Pieces]:
            for batch in cell_batches(body, self.material, varying):
                k = varying[batch.tag]
                for window in windows(batch.window):
                    yield Pieces(body.shape, k, window.owners, leaves_of(window, k.reduced))

        # All ranks know all materials, and so decide alike.
        if varying:
            for pieces, bound in adapt(body.comm, roots(), body.dim, _least_conductivity):
                np.minimum.at(least, pieces.owners, bound)
                levels[pieces.owners] = pieces.level
        return least, levels

    @property
    def least(self) -> np.ndarray:
        """A lower bound on the conductivity of each cell, without a factor r; zero if none is proved. Collective."""
        least, _ = self._positivity
        return least

    @property
    def levels(self) -> np.ndarray:
        """How often each cell was halved for that bound. Collective."""
        _, levels = self._positivity
        return levels

    @cached_property
    def resistivity(self) -> np.ndarray:
        """For each cell a number ρ such that ∫ χ|∇̂e|² dx̂ ≤ ρ ∫ ∇e·K∇e dV for every e. Theory, lemma 7a. Collective.

        χ is the sum of the hat functions of the vertices off the axis, which is 1 in most cells. Where K has a
        factor r, ρ is such that the consequences of this hold (theory, lemma 7).
        """
        body = self.body
        with np.errstate(all="ignore"):
            result = _stretches(body) / self.least
            if body.axisymmetric:
                for batch in cell_batches(body, self.material, self.conductivity):
                    floor = least_radii(body, batch.cells)
                    if self.conductivity[batch.tag].radial:
                        at_axis = body.pattern[batch.cells] > 0
                        floor = floor * floor / np.where(at_axis, RADIAL_FACTOR, 1.0)
                    result[batch.cells] /= 2 * np.pi * floor
        return np.where(np.isnan(result), np.inf, result)

    @cached_property
    def link(self) -> np.ndarray:
        """For each cell a number c with Σ (mean of e on a side − mean on the cell)² ≤ c ∫ ∇e·K∇e dV. Collective."""
        shape = self.body.shape
        at_axis = self.body.pattern > 0
        return self.resistivity * np.where(at_axis, LINK_PER_SIDE_AT_AXIS * len(shape.facets), LINK[shape.name])
