"""A linear problem, as an operator and any number of loads. Primal and adjoint problems are both of this form.

−div(K∇u) = source,    u = fixed on some sides,    −K∇u·n = h(u − ambient) − flux on the rest.

Each side of a contact of resistance R has a film with h = 2/R, to the mean of both sides. Theory, lemma 23.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..fields.field import ONE, ZERO, Field
from ..fields.intervals import Range
from ..parallel import anywhere, largest
from .batches import Batch, side_batches
from .body import Body
from .coefficient import Coefficient
from .elements import TABLE_ZERO, lagrange
from .enclosure import Enclosure
from .integrals import extremes, gathered
from .leaves import measure, radius_over_hats
from .medium import RATIO, Medium
from .paths import Paths, shortest_paths
from .prescribed import Settled, settle
from .sample import Sample

#: By dimension, how often a side is halved at most while a film coefficient varies on it. It only steers.
SIDE_LEVELS = {2: 10, 3: 4}
#: The factor on the resistance of a film that has an end on the axis. Theory, lemma 11.
OUTLET_AT_AXIS = 4
#: A cell's resistance is raised to this part of the largest, which keeps it a bound. It only steers.
LEAST_STEP = 1e-12
#: A cell without a finite resistance counts as so many times the largest. It only steers: the checker then uses no
#: length of a path.
BLOCKED = 1e2
#: Two loads share their witnesses if they are multiples of each other this closely. It only steers, since the
#: witnesses are checked against each load.
MIRROR_TOLERANCE = 1e-14

#: The tag of a cell or side that belongs to no group.
UNTAGGED = -(2**31)


@dataclass(frozen=True, eq=False)
class Load:
    """Data by tag; what is left out is zero."""

    source: Mapping[int, Field] = field(default_factory=dict)
    flux: Mapping[int, Field] = field(default_factory=dict)
    ambient: Mapping[int, Field] = field(default_factory=dict)
    fixed: Mapping[int, Field] = field(default_factory=dict)
    #: The prescribed temperatures as they were given, of which ``fixed`` is a continuous function.
    given: Settled | None = None
    #: What has been worked out from ``source`` and ``fixed``. Loads that agree in those may share it.
    memo: dict[Hashable, object] = field(default_factory=dict, repr=False)

    def scaled(self, factor: float) -> Load:
        """Return this load times a number."""
        parts = (self.source, self.flux, self.ambient, self.fixed)
        source, flux, ambient, fixed = ({tag: item * factor for tag, item in part.items()} for part in parts)
        return Load(source, flux, ambient, fixed, self.given)


@dataclass(frozen=True, eq=False)
class Operator:
    """What all loads share.

    Attributes:
        medium: The body and its conductivity.
        tags: Every tag on the boundary or the cut, on any rank.
        film: The film coefficient h, by tag.
        fixed: The tags with a prescribed temperature.
        secant: For a linearised problem, bounds on each side for the slope that truly acts in the place of h.
        contacts: The tags on the cut, which all have a film.
    """

    medium: Medium
    tags: tuple[int, ...]
    film: Mapping[int, Coefficient]
    fixed: frozenset[int]
    secant: tuple[np.ndarray, np.ndarray] | None = None
    contacts: frozenset[int] = frozenset()

    @property
    def body(self) -> Body:
        """The body."""
        return self.medium.body

    @cached_property
    def held(self) -> np.ndarray:
        """The sides with a prescribed temperature."""
        return np.isin(self.medium.label, list(self.fixed)) & self.body.exterior & ~self.body.on_axis

    @property
    def ambient_tags(self) -> list[int]:
        """The tags on the boundary that have a film."""
        return [tag for tag in self.film if tag not in self.contacts]

    @property
    def contact_films(self) -> dict[int, Coefficient]:
        """The films of the contacts."""
        return {tag: h for tag, h in self.film.items() if tag in self.contacts}

    @property
    def free_tags(self) -> list[int]:
        """The tags without a prescribed temperature."""
        return [tag for tag in self.tags if tag not in self.fixed]

    def _on_sides(self, fields: Mapping[int, Field]) -> Range:
        """Bound fields that are not negative, given by tag, on each side. Collective."""
        body = self.body

        def unsettled(bounds: Range, enclosure: Enclosure) -> np.ndarray:
            varies = ~(bounds.hi <= RATIO**2 * bounds.lo)
            return varies & (enclosure.pieces.level < SIDE_LEVELS[body.dim])

        single = {tag: (item,) for tag, item in fields.items()}
        parts = [(batch, single[batch.tag]) for batch in side_batches(body, self.medium.label, fields)]
        owners, on_pieces = extremes(body, parts, on_sides=True, unsettled=unsettled)
        bounds = gathered(body.facets.shape, owners, on_pieces)
        return Range(np.maximum(bounds.lo, 0.0), bounds.hi)

    @cached_property
    def film_limits(self) -> tuple[np.ndarray, np.ndarray]:
        """Bounds on h over each side, without a factor r. Collective."""
        if self.secant is not None:
            return self.secant
        if all(h.constant is not None for h in self.film.values()):
            lo, hi = np.zeros((2, *self.body.facets.shape))
            for batch in side_batches(self.body, self.medium.label, self.film):
                (h,) = self.film[batch.tag].entries
                bounds = Range.about(h.number, h.error)
                lo[batch.cells, batch.facet] = bounds.lo
                hi[batch.cells, batch.facet] = bounds.hi
            return lo, hi
        bounds = self._on_sides({tag: h.reduced[0] for tag, h in self.film.items()})
        return bounds.lo, bounds.hi

    @cached_property
    def film_areas(self) -> Range:
        """Bounds on the area per unit of reference area over χ, times r/χ where h has a factor r. Collective."""
        radius = radius_over_hats(self.body)
        area = measure(self.body, on_side=True, radius=radius)
        return self._on_sides({tag: area * (radius if h.radial else ONE) for tag, h in self.film.items()})

    @cached_property
    def convective(self) -> np.ndarray:
        """The sides on which h is bounded away from zero. Elsewhere a flux witness cannot use it."""
        least, _ = self.film_limits
        return least > 0

    @cached_property
    def cooled(self) -> np.ndarray:
        """Those of them that lie on the boundary."""
        return self.convective & self.body.exterior

    @cached_property
    def outlet(self) -> np.ndarray:
        """The ``film_resistance`` of the sides on the boundary, and infinity for the others."""
        return np.where(self.body.cut, np.inf, self.film_resistance)

    @cached_property
    def toll(self) -> np.ndarray | float:
        """For each side, the sum of the ``film_resistance`` on both sides of its facet if that is cut. Collective."""
        if not self.contacts:
            return 0.0
        own = np.where(self.body.cut, self.film_resistance, 0.0)
        return own + self.body.across(own)

    @cached_property
    def film_resistance(self) -> np.ndarray:
        """For each side a number c with (mean of e)² ≤ c ∫ h e² dA; zero where the temperature is held. Lemma 11."""
        body = self.body
        if not self.film:
            return np.where(self.held, 0.0, np.inf)
        # The mean has the weight χ. By Schwarz's inequality, an end on the axis costs a factor of 4 at most.
        at_axis = (body.corners[:, body.shape.facets, 0] == 0).any(axis=2) if body.axisymmetric else False
        area = self.film_areas.lo * body.shape.facet.volume / np.where(at_axis, OUTLET_AT_AXIS, 1)
        least, _ = self.film_limits
        with np.errstate(divide="ignore"):
            return np.where(self.held, 0.0, 1 / (area * least))

    @cached_property
    def paths(self) -> Paths:
        """Paths to the boundary; (mean of e on a cell)² is at most their length times the energy of e. Lemma 11."""
        comm = self.body.comm
        # A path crosses a cell in two links: from a side to the cell's mean, and on to another side.
        crossing = 2 * self.medium.link
        outlet = self.outlet
        finite = np.isfinite(crossing)
        top = max(largest(comm, crossing[finite], 0.0), largest(comm, outlet[outlet < np.inf], 0.0))
        toll = np.asarray(self.toll)
        top = max(top, largest(comm, toll[toll < np.inf], 0.0))
        blocked = BLOCKED * top if top > 0 else 1.0
        # No step may be lost in rounding, or a path could run in a circle.
        crossing = np.where(finite, np.maximum(crossing, LEAST_STEP * top), blocked)
        return shortest_paths(self.body, crossing, outlet, np.where(toll < np.inf, toll, blocked))

    @cached_property
    def path_resistances(self) -> np.ndarray:
        """The R of lemma 11 (1). The paths' lengths are that only if no cell or contact may block one. Collective."""
        blocked = np.isinf(self.medium.link).any() or np.isinf(self.toll).any()
        return self.paths.length + (np.inf if anywhere(self.body.comm, blocked) else 0.0)

    def settled(self, load: Load) -> Settled:
        """Return the prescribed temperatures of a load, with one branch taken on each side."""
        found = load.memo.get("settled")
        if not isinstance(found, Settled):
            fixed = {tag: load.fixed.get(tag, ZERO) for tag in sorted(self.fixed)}
            found = settle(self.body, self.medium.label, fixed)
            load.memo["settled"] = found
        return found

    def prescribed(self, load: Load, degree: int) -> np.ndarray:
        """Return the prescribed temperature of each unknown of a Lagrange space; NaN where it is free. Collective."""
        key = ("prescribed", degree)
        found = load.memo.get(key)
        if not isinstance(found, np.ndarray):
            found = self._at_unknowns(load, degree)
            load.memo[key] = found
        return found

    def _at_unknowns(self, load: Load, degree: int) -> np.ndarray:
        space = self.body.temperatures(degree)
        element = lagrange(self.body.shape, degree)
        result = np.full(space.halo.size, np.nan)
        for batch, item in self.settled(load).parts:
            nodes = element.on_facets[batch.facet]
            values = facet_sample(batch, element.nodes[nodes])(item)  # (sides, nodes)
            values = np.nan_to_num(values, posinf=0.0, neginf=0.0)
            np.fmax.at(result, space.dofs[batch.cells[:, None], nodes], values)
        return space.halo.forward(space.halo.gather(result, np.fmax))


def facet_sample(batch: Batch, points: np.ndarray) -> Sample:
    """Return the geometry at points of the reference cell that lie on the batch's facet."""
    shape = batch.body.shape
    corners = shape.vertices[shape.facets[batch.facet]]
    axes = corners[shape.facet.axes] - corners[0]  # (dim − 1, dim)
    solution, *_ = np.linalg.lstsq(axes.T, (points - corners[0]).T, rcond=None)
    local = solution.T  # (points, dim − 1)
    # A point on the rim of the facet is to lie exactly there.
    local = np.where(np.abs(local - local.round()) < TABLE_ZERO, local.round(), local)
    return Sample(batch.body, batch.cells, local, batch.facet)


def mirror(operator: Operator, known: Load, wanted: Load) -> tuple[float, float] | None:
    """Return a and b if the solution for ``wanted`` is a times that for ``known``, plus b."""

    def numbers(load: Load) -> list[float | None]:
        """Return the value of each datum that is a constant, the temperatures first."""
        data = [load.fixed.get(tag, ZERO) for tag in operator.fixed]
        data += [load.ambient.get(tag, ZERO) for tag in operator.ambient_tags]
        data += [load.ambient.get(tag, ZERO) for tag in operator.contacts]
        data += [load.source.get(tag, ZERO) for tag in operator.medium.conductivity]
        data += [load.flux.get(tag, ZERO) for tag in operator.free_tags]
        return [item.value for item in data]

    temperatures = len(operator.fixed) + len(operator.ambient_tags)
    have, want = numbers(known), numbers(wanted)
    if None in have or None in want or temperatures == 0:
        return None
    old, new = np.array(have), np.array(want)
    # Counted from the first temperature, the data must be in proportion.
    is_temperature = np.arange(len(old)) < temperatures
    old_rise = np.where(is_temperature, old - old[0], old)
    new_rise = np.where(is_temperature, new - new[0], new)
    pivot = np.argmax(np.abs(old_rise))
    scale = float(new_rise[pivot] / old_rise[pivot]) if old_rise[pivot] else 0.0
    if not np.allclose(scale * old_rise, new_rise, rtol=MIRROR_TOLERANCE, atol=0):
        return None
    return scale, float(new[0] - scale * old[0])
