"""Showing that prescribed temperatures are continuous: within each side, and wherever two sides meet. Lemma 10c."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..fields.field import Field, apply, constant
from ..fields.intervals import Range
from ..fields.likeness import Likeness
from ..parallel import anywhere, largest, smallest
from .batches import Batch, even_enclosure, side_batches
from .bernstein import bernstein
from .body import Body
from .enclosure import leaf_key
from .halo import Halo
from .leaves import Window, with_normals
from .shapes import rule, shape

# The first four are tolerances by which an input counts as exact. See docs/guarantee.md.

#: A switch in a prescribed temperature lies on the rim of a side if it is this near, relative to the coordinates.
ON_THE_RIM = 1e-13
#: Prescribed temperatures agree if they differ by this part of their spread,
AGREEMENT = 1e-9
#: plus this part of their size.
AGREEMENT_OF_SIZE = 1e-12
#: The leaves of one formula agree along an edge if they differ by this part of their size.
AGREEMENT_OF_LEAVES = 10 * AGREEMENT_OF_SIZE
#: The degree of the rule at whose points that spread and that size are measured.
SAMPLE_DEGREE = 3
#: The degree at which two formulas are compared on an edge, and how often it is halved in turn. They only steer.
EDGE_DEGREE = 8
EDGE_LEVELS = (2, 5)

#: The branch that a conditional takes on a whole side, as the place of that among its arguments.
NEITHER, FIRST, SECOND = 0, 1, 2

Parts = Sequence[tuple[Batch, Field]]


@dataclass(frozen=True, eq=False)
class Settled:
    """Prescribed temperatures as fields without conditionals.

    Attributes:
        body: The body.
        fixed: The fields as they were given, by tag.
        parts: Sides, and the field that holds on them.
        switching: By cell and facet, the sides within which a conditional may switch. Their fields keep it.
    """

    body: Body
    fixed: Mapping[int, Field]
    parts: Parts
    switching: np.ndarray

    @cached_property
    def clashes(self) -> np.ndarray:
        """By cell and facet, the other sides that are not shown to agree with all that they touch. Collective."""
        body = self.body
        parts = []
        for batch, item in self.parts:
            cells = batch.cells[~self.switching[batch.cells, batch.facet]]
            if len(cells):
                parts.append((replace(batch, cells=cells), with_normals(body, item)))
        given = [with_normals(body, item) for item in self.fixed.values()]
        # Constants that agree at the vertices agree on the edges too. All ranks have the same ``fixed``.
        varying = any(item.value is None for item in self.fixed.values())
        dims = range(body.dim - 1) if varying else [0]
        result = np.zeros(body.facets.shape, dtype=bool)
        with np.errstate(all="ignore"):
            for dim in dims:
                rims = _Rims(body, dim)
                apart = rims.apart(parts, given)
                for batch, _ in parts:
                    result[batch.cells, batch.facet] |= apart[rims.of(batch)].any(axis=1)
        return result


def _branches(item: Field, taken: Mapping[Field, int]) -> Field:
    """Return a field in which each conditional is replaced by the branch that it takes, if any."""

    def visit(node: Field, args: list[Field]) -> Field:
        branch = taken.get(node, NEITHER)
        if branch != NEITHER:
            return args[branch]
        if not args:
            return node
        return replace(node, args=tuple(args)) if node.op == "special" else apply(node.op, *args)

    return item.fold(visit)


def decided(batch: Batch, item: Field) -> Parts:
    """Split sides by the branches that a field's conditionals take on the whole side, and take those branches.

    A switch within rounding of the rim of a side counts as lying on it.
    """
    if not item.uses("select"):
        return [(batch, item)]
    item = with_normals(batch.body, item)
    nodes = batch.body.nodes[batch.cells]  # (sides, nodes, dim)
    thin = ON_THE_RIM * np.abs(nodes).max(axis=(1, 2)) / np.ptp(nodes, axis=1).max(axis=1)
    with np.errstate(all="ignore"):
        switches = batch.enclosure.switches(item)
    columns = [np.where(sliver <= thin, np.where(first, FIRST, SECOND), NEITHER) for first, sliver in switches.values()]
    patterns, index = np.unique(np.column_stack(columns), axis=0, return_inverse=True)  # (patterns, conditionals)
    parts = []
    for i, pattern in enumerate(patterns):
        sides = replace(batch, cells=batch.cells[index.ravel() == i])
        taken = dict(zip(switches, pattern.tolist(), strict=True))
        parts.append((sides, _branches(item, taken)))
    return parts


def settle(body: Body, label: np.ndarray, fixed: Mapping[int, Field]) -> Settled:
    """Return prescribed temperatures, given by tag, with one branch of each conditional taken on each side."""
    parts = [part for batch in side_batches(body, label, fixed) for part in decided(batch, fixed[batch.tag])]
    switching = np.zeros(body.facets.shape, dtype=bool)
    for batch, item in parts:
        switching[batch.cells, batch.facet] = item.uses("select")
    return Settled(body, fixed, parts, switching)


def _extreme(halo: Halo, index: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return, for each entity, the largest of the rows that point to it from any rank."""
    result = np.full((halo.size, *values.shape[1:]), -np.inf)
    np.maximum.at(result, index, np.nan_to_num(values, nan=np.inf, posinf=np.inf, neginf=-np.inf))
    return halo.forward(halo.gather(result, np.maximum))


class _Rims:
    """The vertices (dimension 0) or the edges (dimension 1) of sides. Its methods are collective."""

    def __init__(self, body: Body, dim: int) -> None:
        self.body = body
        self.dim = dim
        self.entities, self.halo = body.joined(dim)
        self.numbers = body.vertex_halo.numbers
        self.basis = bernstein(shape("interval"), EDGE_DEGREE if dim else 0)
        form = body.shape.facet
        #: The two ends of each rim of the reference facet; a vertex is an edge without length.
        self.ends = form.edges if dim else np.repeat(np.arange(len(form.vertices))[:, None], 2, axis=1)

    def of(self, batch: Batch) -> np.ndarray:
        """Return the entities on the rim of each side, by side and rim."""
        ends = self.body.shape.facets[batch.facet][self.ends]
        edges = [set(edge) for edge in self.body.shape.edges.tolist()]
        local = [edges.index(set(pair)) for pair in ends.tolist()] if self.dim else ends[:, 0]
        return self.entities[batch.cells][:, local]

    def _tolerance(self, parts: Parts) -> float:
        """Return how much of a difference between these fields counts as none."""
        comm = self.body.comm
        cell = self.body.shape
        points, _ = rule(cell.facet, SAMPLE_DEGREE)
        values = np.concatenate([np.zeros(0), *(batch.sample(points)(item).ravel() for batch, item in parts)])
        values = values[np.isfinite(values)]
        hi = largest(comm, values)
        lo = smallest(comm, values)
        # A Function that vanishes on a face has the rounding of its size in the cells there.
        inside = [
            replace(batch, facet=None).sample(cell.centre)(item)
            for batch, item in parts
            if item.uses("cell") and not item.uses("normal", "local")
        ]
        size = largest(comm, [np.max(np.abs(part), initial=0.0, where=np.isfinite(part)) for part in inside], 0.0)
        return AGREEMENT * max(hi - lo, 0) + AGREEMENT_OF_SIZE * max(hi, -lo, size)

    def _on_rim(self, batch: Batch, item: Field, ends: np.ndarray, level: int) -> tuple[np.ndarray, np.ndarray]:
        """Sample a field along one rim of each side, which is halved evenly. This alone is not collective.

        Returns:
            The values, by side and point, in an order that all sides at an edge agree on; and by side, the ν + τ.
        """
        body = self.body
        basis = self.basis
        window = Window(body, batch.cells, batch.facet, basis.form, batch.form.vertices[ends])
        enclosure = even_enclosure(window, level)
        (values,) = enclosure.values([item], basis.points)
        values = np.broadcast_to(values, (len(enclosure.pieces), len(basis.points)))
        tail = enclosure.tail(item, basis.degree) if self.dim else np.zeros(len(values))
        errors = enclosure.model(item).off + tail  # (pieces,)
        vertices = body.vertices[batch.cells][:, body.shape.facets[batch.facet][ends]]  # (sides, 2)
        first, last = self.numbers[vertices].T
        values = values.reshape(len(batch.cells), -1)
        values = np.where((first > last)[:, None], values[:, ::-1], values)
        return values, errors.reshape(len(batch.cells), -1).max(axis=1)

    def _differences(self, parts: Parts, level: int = 0) -> Range:
        """Bound the largest difference between any two of the fields on each entity. Theory, lemma 10c."""
        width = len(self.basis.points) * 2**level
        # One exchange finds the largest of the values, of their negatives, and of the errors.
        rows = [np.zeros((0, 2 * width + 1))]
        index = [np.zeros(0, dtype=int)]
        for batch, item in parts:
            for entities, ends in zip(self.of(batch).T, self.ends, strict=True):
                values, errors = self._on_rim(batch, item, ends, level)
                rows.append(np.column_stack([values, -values, errors]))
                index.append(entities)
        entities = np.concatenate(index)
        top = _extreme(self.halo, entities, np.concatenate(rows))
        highest = top[:, :width]  # (entities, points)
        minus_lowest = top[:, width:-1]
        error = 2 * top[:, -1]  # of a difference
        sampled = (highest + minus_lowest).max(axis=1)
        bound = self.basis.lebesgue * (sampled + error) + error
        shared = self.halo.reduce(entities, 1.0) > 1
        return Range(np.where(shared, sampled - error, 0.0), np.where(shared, bound, 0.0))

    def _alike(self, parts: Parts, given: list[Field]) -> np.ndarray:
        """Return the entities at which all sides have one formula, whose leaves agree there."""
        comm = self.body.comm
        likeness = Likeness(given)
        names = [likeness.name(item) for _, item in parts]
        order = sorted(set().union(*comm.allgather(names)))
        numbered = [(batch, constant(order.index(name))) for (batch, _), name in zip(parts, names, strict=True)]
        alike = self._differences(numbered).hi == 0
        # These come from the given fields, so all ranks go through the same ones.
        leaves = {
            leaf_key(node): node for item in given for node in item.nodes if node.op in ("cell", "local", "normal")
        }
        for key, leaf in leaves.items():
            users = [(batch, leaf) for batch, item in parts if key in map(leaf_key, item.nodes)]
            differences = self._differences(users)
            size = largest(comm, [batch.enclose(leaf).size.max() for batch, _ in users], 0.0)
            if self.dim == 0:
                # At a vertex the leaves must be the same, as far as is known of them.
                alike &= differences.lo <= 0
            else:
                alike &= differences.hi <= AGREEMENT_OF_LEAVES * size
        return alike

    def apart(self, parts: Parts, given: list[Field]) -> np.ndarray:
        """Return the entities on which the fields of the sides there are not shown to agree."""
        comm = self.body.comm
        tolerance = self._tolerance(parts)
        differences = self._differences(parts)
        result = ~(differences.hi <= tolerance)
        if anywhere(comm, result):
            shown_apart = differences.lo > tolerance
            result &= shown_apart | ~self._alike(parts, given)
        for level in EDGE_LEVELS if self.dim else ():
            if anywhere(comm, result):
                result &= ~(self._differences(parts, level).hi <= tolerance)
        return result
