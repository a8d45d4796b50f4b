"""Integration over cells and sides that knows its own error.

Polynomials on affine cells get one exact rule. Anything else is cut into pieces on which interval arithmetic
finds it smooth, and integrated by two rules whose difference estimates the error. On a piece that stays
rough, a datum is replaced by the middle of its range, and the caller pays for the radius.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..parallel import total
from ..problem.enclosure import Range, enclose
from ..problem.field import Field, node_degree
from .body import Body
from .sample import Sample
from .shapes import Shape, bernstein, pieces, rule, spread

#: The points handled at once; few enough for the arrays to stay in cache.
CHUNK = 30_000
#: By dimension: the degrees added for the two rules, the most halvings, and the most pieces at one level.
EXTRA = {1: (6, 12), 2: (4, 8), 3: (2, 5)}
LEVELS = {1: 10, 2: 7, 3: 4}
PIECES = {1: 200_000, 2: 150_000, 3: 60_000}
#: The degrees that may be added for 1/r.
RADIAL = (0, 4, 10, 22)


def degree_of(body: Body, fields: Iterable[Field]) -> int | None:
    """Return the highest degree of some fields, or ``None`` unless all are polynomials."""
    degrees = [item.degree(body.order, 0 if body.affine else None) for item in fields]
    return None if None in degrees else max((d or 0 for d in degrees), default=0)


@dataclass(frozen=True)
class Batch:
    """Cells, or one side of each, that share a tag and are cut into the same pieces."""

    body: Body
    tag: int
    cells: np.ndarray
    facet: int | None = None
    level: int = 0
    _memo: dict[Any, Any] = field(default_factory=dict, init=False)

    @property
    def form(self) -> Shape:
        """The shape that is integrated over."""
        return self.body.shape if self.facet is None else self.body.shape.facet

    @property
    def pieces(self) -> int:
        """The number of pieces in each cell."""
        return len(pieces(self.form, self.level))

    def split(self, points: int) -> Iterator[Batch]:
        """Yield parts of a convenient size for so many points on each piece."""
        size = max(1, CHUNK // (points * self.pieces))
        for start in range(0, len(self.cells), size):
            yield self if len(self.cells) <= size else replace(self, cells=self.cells[start : start + size])

    def sample(self, points: np.ndarray) -> Sample:
        """Return the geometry at these points of every piece."""
        return Sample(self.body, self.cells, spread(self.form, self.level, points), self.facet)

    def polynomial(self, item: Field, degree: int) -> Range:
        """Bound the interpolant of a field on each piece. Its slope is per reference edge of the cell."""
        points, matrix, pairs = bernstein(self.form, degree)
        if (item, degree) in self._memo:
            return self._memo[item, degree]
        if degree not in self._memo:
            self._memo[degree] = self.sample(points)
        values = self._memo[degree](item).reshape(len(self.cells), self.pieces, len(points))
        hull = values[..., :1] + (values - values[..., :1]) @ matrix.T if degree > 1 else values
        steps = np.abs(hull[..., pairs[:, 0]] - hull[..., pairs[:, 1]]).max(axis=2)
        result = Range(hull.min(axis=2), hull.max(axis=2), steps * degree * 2**self.level)
        if not item.args:
            self._memo[item, degree] = result
        return result

    def enclose(self, item: Field, temperature: Range | None = None) -> Range:
        """Bound a field on each piece. With ``temperature`` for T, slopes are with respect to T alone."""
        if temperature is None and item in self._memo:
            return self._memo[item]
        body = self.body
        degrees: dict[Field, int | None] = {}
        for node in item.nodes:
            args = [degrees[arg] for arg in node.args]
            degrees[node] = node_degree(node, args, body.order, 0 if body.affine else None)

        def known(node: Field, plain: bool = False) -> Range | None:
            if node.op == "T":
                return temperature
            degree: Any = degrees[node]
            if degree is None and node.op != "normal" or plain and node.args and degree > 1:
                return None
            bounds = self.polynomial(node, 4 if degree is None else degree)
            if node.args and degree > 1:
                # Bernstein coefficients overlook that a square is not negative.
                other = enclose(node, lambda part: known(part, plain=True))
                bounds = Range(np.maximum(bounds.lo, other.lo), np.minimum(bounds.hi, other.hi), bounds.slope)
            if node.op == "x" and node.data == 0 and body.axisymmetric:
                bounds = bounds._replace(lo=np.maximum(bounds.lo, 0.0))
            return bounds if temperature is None else bounds._replace(slope=0.0)

        size = (len(self.cells), self.pieces) if temperature is None else temperature.lo.shape
        result = Range(*(np.broadcast_to(part, size) for part in enclose(item, known)))
        if temperature is None:
            self._memo[item] = result
        return result

    def steps(self, item: Field) -> np.ndarray:
        """Return by how much a field jumps at the rim of each piece, where an enclosure does not look."""
        if not item.uses("select", "atan2"):
            return np.zeros((len(self.cells), self.pieces))
        points = bernstein(self.form, 3)[0]
        rim, near, far = (self.sample(points + pull * (points.mean(axis=0) - points))(item) for pull in (0, 1e-7, 2e-7))
        # The limit from inside, by extrapolation.
        return np.abs(rim - 2 * near + far).reshape(len(self.cells), self.pieces, len(points)).max(axis=2)

    def rough(self, fields: Iterable[Field]) -> np.ndarray:
        """Return which pieces are rough for any of the fields."""
        flags = np.zeros((len(self.cells), self.pieces), dtype=bool)
        for item in fields:
            if degree_of(self.body, [item]) is None:
                flags |= self.enclose(item).rough
        return flags

    def datum(self, item: Field, at: Sample) -> tuple[np.ndarray, Any]:
        """Return values of a field that quadrature can be trusted with, and how far off they may be."""
        rough = self.rough([item])
        if not rough.any():
            return at(item), 0.0
        bounds = self.enclose(item)
        bounded = np.isfinite(bounds.width)
        with np.errstate(invalid="ignore"):
            middle = np.where(bounded, (bounds.lo + bounds.hi) / 2, 0.0)
        radius = np.where(rough, np.where(bounded, bounds.width / 2, np.inf), 0.0)
        return np.where(self.pointwise(rough, at), self.pointwise(middle, at), at(item)), self.pointwise(radius, at)

    def pointwise(self, values: np.ndarray, at: Sample) -> np.ndarray:
        """Repeat a value of each piece for its points."""
        return np.repeat(values, at.shape[1] // self.pieces, axis=1)


def cell_batches(body: Body, tags: np.ndarray, wanted: Iterable[int]) -> list[Batch]:
    """Return the cells with each of the wanted tags."""
    found = [Batch(body, tag, np.flatnonzero(tags == tag)) for tag in wanted]
    return [batch for batch in found if len(batch.cells)]


def side_batches(body: Body, tags: np.ndarray, wanted: Iterable[int]) -> list[Batch]:
    """Return the sides on the boundary with each of the wanted tags."""
    cells, facets = np.nonzero(body.exterior & ~body.on_axis)
    found = tags[cells, facets]
    return [
        Batch(body, tag, cells[chosen], facet)
        for tag in wanted
        for facet in range(tags.shape[1])
        if (chosen := (found == tag) & (facets == facet)).any()
    ]


def resolve(
    body: Body,
    batches: Sequence[Batch],
    rough: Callable[[Batch], np.ndarray],
    dim: int,
    levels: int | None = None,
) -> list[Batch]:
    """Cut cells or sides of dimension ``dim`` until no piece is rough or the budget ends. Collective."""
    done = []
    for level in range(1, (LEVELS[dim] if levels is None else levels) + 1):
        left = []
        for batch in batches:
            flags = np.concatenate([rough(part).any(axis=1) for part in batch.split(4)])
            done += [replace(batch, cells=batch.cells[~flags])] * (not flags.all())
            left += [replace(batch, cells=batch.cells[flags])] * bool(flags.any())
        count = total(body.comm, [len(batch.cells) for batch in left])
        if count == 0 or count * 2 ** (level * dim) > PIECES[dim]:
            return done + left
        batches = [replace(batch, level=level) for batch in left]
    return done + list(batches)


@dataclass(frozen=True)
class Integrals:
    """Integrals over each cell or side of a batch.

    Attributes:
        batch: Where they were taken.
        values: The integrals by name, with the cell as their last index.
        errors: Their estimated errors, zero for polynomials.
        doubt: A bound on the relative error of ∫ P/r, for a polynomial P ≥ 0.
        exact: Whether nothing was estimated.
    """

    batch: Batch
    values: dict[str, np.ndarray]
    errors: dict[str, np.ndarray]
    doubt: np.ndarray
    exact: bool

    def high(self, name: str) -> np.ndarray:
        """Return an integral with its error added."""
        return self.values[name] + self.errors[name]


def _radial_parts(batch: Batch) -> Iterator[tuple[Batch, int, int | None, np.ndarray]]:
    """Split a batch by the rule that 1/r needs: the added degree, the apex, and the error that is left.

    On lo ≤ r ≤ hi there is a polynomial of degree m within ε/r of 1/r, with 1/ε = T_{m+1}((hi+lo)/(hi−lo)).
    A positive rule that is exact for its product with P therefore errs by at most 2ε/(1−ε) of its result.
    Next to the axis P vanishes with r, and in a rule collapsed at a vertex on the axis r cancels but for a
    factor that runs between the other two radii. So only the radii off the axis count.
    """
    body = batch.body
    radii = body.nodes[batch.cells, :, 0] if body.order > 1 else body.corners[batch.cells, :, 0]
    if batch.facet is not None:
        radii = radii[:, body.geometry.on_facets[batch.facet] if body.order > 1 else body.shape.facets[batch.facet]]
    lo, hi = np.where(radii > 0, radii, np.inf).min(axis=1), radii.max(axis=1)
    with np.errstate(divide="ignore", over="ignore"):
        misfit = 1 / np.cosh((np.array(RADIAL)[:, None] + 1) * np.arccosh((hi + lo) / (hi - lo)))
        choice = np.minimum((misfit > 1e-11).sum(axis=0), len(RADIAL) - 1)
        misfit = misfit[choice, np.arange(len(lo))]
        doubt = np.minimum(2 * misfit / (1 - misfit), 1 + hi / lo)
    apex = np.full(len(lo), -1)
    if batch.form.name == "triangle" and batch.level == 0:
        for vertex in range(3):
            apex[body.pattern[batch.cells] == 1 << vertex] = vertex
    for i, vertex in sorted(set(zip(choice.tolist(), apex.tolist(), strict=True))):
        part = (choice == i) & (apex == vertex)
        yield replace(batch, cells=batch.cells[part]), RADIAL[i], None if vertex < 0 else vertex, doubt[part]


def integrate(
    batch: Batch,
    integrand: Callable[[Batch, Sample, np.ndarray], dict[str, Any]],
    degree: int,
    exact: bool,
    over_radius: bool = False,
) -> Iterator[Integrals]:
    """Integrate over a batch, part by part.

    Args:
        batch: Where.
        integrand: From a part, its sample and the reference weights, returns weighted sums by name.
        degree: The degree of the integrand, or of its polynomial factor.
        exact: Whether the integrand is a polynomial of that degree on an affine cell.
        over_radius: Whether, on a body of revolution, it is divided by r.
    """
    body, form = batch.body, batch.form
    parts: Iterable[tuple[Batch, int, int | None, np.ndarray]] = [(batch, 0, None, np.zeros(len(batch.cells)))]
    if over_radius and body.axisymmetric:
        parts = _radial_parts(batch)
        # A quadrilateral that touches the axis at one corner has no collapsed rule.
        exact = exact and (form.simplex or not np.isin(body.pattern[batch.cells], (1, 2, 4, 8)).any())
    exact = exact and body.affine
    extras = (0,) if exact else EXTRA[form.dim]
    for whole, added, apex, doubt in parts:
        rules = [rule(form, degree + added + extra, whole.level, apex) for extra in extras]
        start = 0
        for part in whole.split(len(rules[-1][1]) // whole.pieces):
            with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
                sums = [integrand(part, Sample(body, part.cells, x, part.facet), w) for x, w in rules]
                values = {name: np.asarray(value) for name, value in sums[-1].items()}
                errors = {
                    name: np.where(v == sums[0][name], 0.0, 2 * np.abs(v - sums[0][name])) for name, v in values.items()
                }
            yield Integrals(part, values, errors, doubt[start : start + len(part.cells)], exact)
            start += len(part.cells)
