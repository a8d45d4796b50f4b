"""Cells or sides that are handled together."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..fields.field import Field, enclose
from ..fields.intervals import Range, defined
from .bernstein import Polynomials
from .body import Body
from .enclosure import Enclosure
from .leaves import Window, with_normals
from .pieces import Pieces
from .sample import Sample
from .shapes import Shape, spread

#: The points handled at once; few enough for the arrays to stay in cache. It only steers.
CHUNK = 30_000


def degree_of(body: Body, fields: Iterable[Field]) -> int | None:
    """Return the highest degree of some fields, or ``None`` unless all are polynomials."""
    degrees = [item.degree(of_x=body.order, of_normal=0 if body.affine else None) for item in fields]
    known = [degree for degree in degrees if degree is not None]
    return max(known, default=0) if len(known) == len(degrees) else None


class _Leaves(dict[Hashable, Polynomials]):
    """The leaves on a window that is halved evenly, each made when it is first needed."""

    def __init__(self, window: Window, level: int) -> None:
        self.window = window
        self.level = level

    def __missing__(self, key: Hashable) -> Polynomials:
        leaf = self.window.leaf(key)
        for _ in range(self.level):
            leaf = leaf.halved()
        return self.setdefault(key, leaf)


def even_enclosure(window: Window, level: int = 0) -> Enclosure:
    """Return the enclosure of any fields on a window that is halved evenly."""
    owners = np.repeat(window.owners, 2 ** (level * window.form.dim))
    return Enclosure(Pieces(window.form, None, owners, _Leaves(window, level), level))


@dataclass(frozen=True)
class Batch:
    """Cells, or one side of each, that share a tag and are halved evenly ``level`` times."""

    body: Body
    tag: int
    cells: np.ndarray
    facet: int | None = None
    level: int = 0

    @property
    def form(self) -> Shape:
        """The shape of the cells or sides."""
        return self.body.shape if self.facet is None else self.body.shape.facet

    @property
    def pieces(self) -> int:
        """The number of pieces in each cell."""
        return 2 ** (self.level * self.form.dim)

    @property
    def window(self) -> Window:
        """The whole of the cells or sides."""
        return Window(self.body, self.cells, self.facet, self.form, self.form.vertices)

    @cached_property
    def enclosure(self) -> Enclosure:
        """The enclosure of any fields on the pieces."""
        return even_enclosure(self.window, self.level)

    def at_point(self, point: np.ndarray, size: float = 0.0) -> Enclosure:
        """Return the enclosure on the cells or sides, shrunk by a factor about one reference point."""
        return even_enclosure(replace(self.window, corners=point + size * (self.form.vertices - point)))

    def split(self, points: int) -> Iterator[Batch]:
        """Yield parts of a convenient size for so many points on each piece."""
        size = max(1, CHUNK // (points * self.pieces))
        for start in range(0, len(self.cells), size):
            yield replace(self, cells=self.cells[start : start + size])

    def sample(self, points: np.ndarray) -> Sample:
        """Return the geometry at these points of every piece."""
        return Sample(self.body, self.cells, spread(self.form, self.level, points), self.facet)

    def enclose(self, item: Field, temperature: Range | None = None) -> Range:
        """Bound a field by cell and piece. With ``temperature`` for T, the slope is with respect to T."""
        item = with_normals(self.body, item)
        shape = (len(self.cells), self.pieces)
        warm = item.warm_nodes

        def known(node: Field) -> Range | None:
            if node in warm:
                return defined(temperature) if node.op == "T" and temperature is not None else None
            bounds = self.enclosure.range(node)
            return Range(bounds.lo.reshape(shape), bounds.hi.reshape(shape))

        size = shape if temperature is None else temperature.lo.shape
        return Range(*(np.broadcast_to(part, size) for part in enclose(item, known)))


def cell_batches(body: Body, tags: np.ndarray, wanted: Iterable[int]) -> list[Batch]:
    """Return the cells with each of the wanted tags."""
    found = [Batch(body, tag, np.flatnonzero(tags == tag)) for tag in wanted]
    return [batch for batch in found if len(batch.cells)]


def side_batches(body: Body, tags: np.ndarray, wanted: Iterable[int], where: np.ndarray | bool = True) -> list[Batch]:
    """Return the sides on the boundary or the cut with each of the wanted tags, or those that ``where`` selects."""
    cells, facets = np.nonzero((body.exterior & ~body.on_axis | body.cut) & where)
    found = tags[cells, facets]
    batches = []
    for tag in wanted:
        for facet in range(tags.shape[1]):
            chosen = (found == tag) & (facets == facet)
            if chosen.any():
                batches.append(Batch(body, tag, cells[chosen], facet))
    return batches
