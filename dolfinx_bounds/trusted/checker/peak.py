"""The highest and the lowest temperature. Theory, corollaries 5b and 6a.

The *outer* side comes from the envelope, the maximum principle, Ψ or theorem 7. The *inner* side is a certified local
value: any point and any patch of the region give one, so their choice only steers. ``sign`` is 1 for the highest
temperature and −1 for the lowest.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..discrete.elements import lagrange
from ..discrete.enclosure import Enclosure
from ..discrete.integrals import extremes
from ..discrete.leaves import on_sides, with_normals
from ..discrete.medium import Medium
from ..discrete.model import Load
from ..fields.field import Field, piecewise
from ..fields.intervals import TINY, Range
from ..parallel import largest, total
from ..problem.heat_problem import HeatProblem
from ..problem.quantities import MaxTemperature, MinTemperature
from .bracket import POSITIVE_ROUNDING, Bracket
from .comparison import Comparison
from .envelope import Envelope
from .hot_parts import hot_parts
from .interval import Interval
from .linearisation import Linearisation
from .point import at_point
from .question import Functional, Pointwise, Question, Witnesses, temperature_unit
from .region import Region, proved_limits
from .system import GIVEN_ROUNDING, System, own_system

#: The degree of Ψ. It only steers.
PSI_DEGREE = 8
#: The extreme node gives way to a patch if its ball is at most this part of the size of its cells. It only steers.
LEAST_RADIUS = 0.25
#: A shape function counts as zero below TABLE_ZERO, and two nodes count as one within SAME_NODE of the body's size.
#: These only steer.
TABLE_ZERO = 1e-14
SAME_NODE = 1e-13
#: The envelope is not wanted if the limit lies within this part of the spread of the estimate. It only steers.
ATTAINED = 1e-9
#: A piece is cut while it may rise above the others by this part of the envelope's shift. It only steers.
OVERSHOOT = 0.02
#: About the envelope over the root of the largest product of a cell's gap and its resistivity. It only steers.
ENVELOPE_PER_LOCAL_ERROR = 40

NO_ENVELOPE = "The outer side of this extreme needs a witness for the envelope, which certify finds."


def upper_side(system: System) -> Interval:
    """Return the upper bound that the maximum principle or Ψ has proved, without any solution. Collective."""
    _, upper = proved_limits(system)
    if math.isfinite(upper):
        return Interval(-math.inf, upper, math.nan)
    comparison = Comparison(system)
    if not comparison.possible:
        cause = (
            "That takes a conductivity that is constant in each cell, and anisotropic in one way at most; "
            "one law k(T) at most, and no contact resistance."
        )
    elif comparison.heating == math.inf:
        cause = "The source could not be bounded."
    else:
        cause = (
            "That takes bounded data, and a shape in which Ψ can slope the right way on every insulated or heated "
            "face and on every interface."
        )
    return Interval.unproved(math.nan, f"No polynomial Ψ was found that bounds the temperature from above. {cause}")


def _nodes_of(region: Region, degree: int) -> np.ndarray:
    """Return which nodes of each cell lie in a region."""
    body = region.medium.body
    element = lagrange(body.shape, degree)
    inside = np.zeros((body.count, len(element.nodes)), dtype=bool)
    for batch in region.batches():
        nodes = np.arange(len(element.nodes)) if batch.facet is None else element.on_facets[batch.facet]
        inside[batch.cells[:, None], nodes] = True
    return inside


def _extreme_node(region: Region, degree: int, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the place of the largest of some nodal values, and which nodes of each cell lie there. Collective."""
    body = region.medium.body
    cells, nodes = np.nonzero(values == largest(body.comm, values))
    table = body.geometry.values(lagrange(body.shape, degree).nodes)  # (nodes, nodes of the geometry)
    table = np.where(np.abs(table) < TABLE_ZERO, 0.0, table)
    places = np.einsum("cn,cnd->cd", table[nodes], body.nodes[cells])  # (largest nodes, dim)
    # Of several such nodes, all ranks take the last in the order of the coordinates.
    own_choice: list[float] = max(places.tolist(), default=[])
    point = np.array(max(body.comm.allgather(own_choice)))
    there = np.zeros(values.shape, dtype=bool)
    there[cells, nodes] = np.linalg.norm(places - point, axis=1) <= SAME_NODE * body.extent
    return point, there


def _patch_mean(linearised: Linearisation, region: Region, there: np.ndarray) -> Functional:
    """Return the functional for T of the mean of ω over the region's cells or free sides at some nodes. Collective."""
    system = linearised.system
    element = lagrange(region.medium.body.shape, linearised.temperature.degree)
    if region.on_boundary:
        patch = on_sides(there[:, element.on_facets].any(axis=2).astype(float))
        weight = dict.fromkeys(_free_tags(system, region), patch)
    else:
        weight = dict.fromkeys(region.tags, piecewise(0, there.any(axis=1, keepdims=True).astype(float)))
    size, error = region.integral(weight)

    def conclude(found: Bracket | None, witnesses: Witnesses) -> Interval:
        assert found is not None
        mean = Interval.about(found.centre, found.radius, found.shares).divided(size, error)
        return mean.widened(system.noise).as_temperature(system.transform)

    return Functional(region.load(weight), conclude)


def _has_no_inner_side(system: System, local: Functional | Interval, sign: int) -> bool:
    """Return whether the temperature at a point will be open on the inner side, whatever the witnesses. Collective."""
    if isinstance(local, Interval):
        return math.isinf(local.lower if sign > 0 else local.upper)
    assert isinstance(local.adjoint, Load)
    if not local.adjoint.ambient:
        return False
    # On a face that exchanges heat, the loss in the core is bounded only if the temperature is. Theory, lemma 14b.
    lowest, highest = system.limits
    return math.isinf(highest if sign > 0 else lowest)


def _highest(region: Region, fields: Mapping[int, Field], allowed: float) -> Interval:
    """Bound the highest value of a field, given by tag, on a region; to about what is allowed. Collective."""
    body = region.medium.body
    batches = region.batches(fields)
    samples = [batch.sample(batch.form.vertices)(with_normals(body, fields[batch.tag])).max() for batch in batches]
    reached = largest(body.comm, samples)

    def unsettled(bounds: Range, enclosure: Enclosure) -> np.ndarray:
        return (bounds.hi > reached + allowed) & (bounds.width > allowed) & (bounds.hi >= bounds.lo.max())

    parts = [(batch, (fields[batch.tag],)) for batch in batches]
    owners, bounds = extremes(body, parts, region.on_boundary, unsettled)
    lower = largest(body.comm, bounds.lo[~np.isnan(bounds.lo)])
    upper = largest(body.comm, bounds.hi)
    shares = np.zeros(body.count)
    cells = owners // (body.facets.shape[1] if region.on_boundary else 1)
    np.maximum.at(shares, cells, np.nan_to_num(bounds.hi - lower, nan=0.0, posinf=0.0, neginf=0.0))
    return Interval(lower, upper, reached, shares)


def _highest_given(system: System, region: Region, sign: int) -> Interval:
    """Bound the highest temperature, times the sign, on the held sides of a region; −∞ without any. Collective."""
    assert system.statement is not None
    prescribed = system.statement.fixed if region.on_boundary else {}
    held = {tag: prescribed[tag] * sign for tag in region.tags if tag in prescribed}
    if not held:
        return Interval(-math.inf, -math.inf, -math.inf)
    lo, hi = system.statement.span
    found = _highest(region, held, ATTAINED * (hi - lo))
    return found.widened(GIVEN_ROUNDING * max(abs(lo), abs(hi)))


def _free_tags(system: System, region: Region) -> list[int]:
    return [tag for tag in region.tags if not (region.on_boundary and tag in system.operator.fixed)]


def _outer_side(system: System, region: Region, envelope: Envelope, sign: int) -> float:
    """Return the envelope's bound, times the sign, but for held sides. Theory, corollary 6a. Collective."""
    free = dict.fromkeys(_free_tags(system, region), envelope.edge(sign))
    top = _highest(region, free, OVERSHOOT * envelope.shift).upper + envelope.shift
    bounds = Interval(sign * top, sign * top, sign * top).widened(system.noise).as_temperature(system.transform)
    return bounds.upper if sign > 0 else -bounds.lower


def _likely_envelope(medium: Medium, found: Bracket) -> float:
    """Return about how wide the envelope would be. It only steers. Collective."""
    return ENVELOPE_PER_LOCAL_ERROR * math.sqrt(largest(medium.body.comm, found.errors * medium.resistivity, 0.0))


def _by_hot_parts(linearised: Linearisation, found: Bracket | None) -> float:
    """Return the bound of theory, theorem 7 on the highest temperature of the body, or infinity. Collective."""
    system, v = linearised.system, linearised.temperature
    parts = hot_parts(system)
    if parts is None or found is None:
        return math.inf
    medium = system.operator.medium
    error = (found.error + found.lifted) * (1 + POSITIVE_ROUNDING)
    nodal = largest(medium.body.comm, v.values)
    allowed = OVERSHOOT * (parts.highest(nodal, error) - nodal)
    whole = Region(medium, False, tuple(medium.conductivity))
    top = _highest(whole, dict.fromkeys(whole.tags, v.field), allowed).upper + found.mismatch
    omega = parts.highest(top, error)
    return Interval(omega, omega, omega).widened(system.noise).as_temperature(system.transform).upper


class _Extreme:
    """The highest or the lowest temperature of a region, about a witness. Making it is collective.

    The *inner* and the *outer* end of its interval are counted times the sign, so that the inner one is the lesser.
    """

    def __init__(self, linearised: Linearisation, region: Region, sign: int) -> None:
        self.linearised, self.region, self.sign = linearised, region, sign
        self.system = linearised.system
        self.comm = region.medium.body.comm
        v = linearised.temperature
        values = np.where(_nodes_of(region, v.degree), sign * v.values, -np.inf)  # (cells, nodes)
        top = largest(self.comm, values)
        self.estimate = float(self.system.transform.temperature(sign * top))
        self.has_the_peak = sign > 0 and top == largest(self.comm, v.values)
        self.point, self.there = _extreme_node(region, v.degree, values)
        self.heights = values.max(axis=1)
        self.depths = top - self.heights
        self.given = _highest_given(self.system, region, sign)

    def functional(self) -> Functional:
        """Return its functional. Collective."""
        pointwise = Pointwise(self.depths, self._narrowed, tuple(self.point.tolist()))
        if not _free_tags(self.system, self.region):
            settled = self._interval(self.given.lower, self.given.upper, self.given.shares)
            return replace(Functional.settled(settled), pointwise=pointwise)

        at_node = at_point(self.linearised, self.point, LEAST_RADIUS)
        by_patch = _has_no_inner_side(self.system, at_node, self.sign)
        if by_patch:
            local = _patch_mean(self.linearised, self.region, self.there).then(self._with_shortfall)
        else:
            local = Functional.settled(at_node) if isinstance(at_node, Interval) else at_node

        def conclude(found: Bracket | None, witnesses: Witnesses) -> Interval:
            return self._without_envelope(local.conclude(found, witnesses), found)

        return replace(local, conclude=conclude, pointwise=pointwise)

    def _ends(self, interval: Interval) -> tuple[float, float]:
        """Return the inner and the outer end."""
        return (interval.lower, interval.upper) if self.sign > 0 else (-interval.upper, -interval.lower)

    def _interval(self, inner: float, outer: float, shares: np.ndarray | None, notes: tuple[str, ...] = ()) -> Interval:
        """Return the interval with these ends."""
        lower, upper = (inner, outer) if self.sign > 0 else (-outer, -inner)
        return Interval(lower, upper, self.estimate, shares, notes)

    def _with_shortfall(self, mean: Interval) -> Interval:
        """Give the patch a share for how far its mean is from the extreme. It only steers. Collective."""
        assert mean.shares is not None
        patch = self.there.any(axis=1)
        shortfall = max(self.sign * (self.estimate - mean.estimate), 0.0)
        return replace(mean, shares=mean.shares + patch * shortfall / total(self.comm, patch))

    def _without_envelope(self, near: Interval, found: Bracket | None) -> Interval:
        """Return the interval from a local value and from the bounds that need no envelope. Collective."""
        inner, _ = self._ends(near)
        shares, notes = near.shares, near.notes
        if self.given.lower > inner:
            inner, shares, notes = self.given.lower, self.given.shares, ()
        if found is not None and math.isinf(inner):
            notes += found.reasons

        lowest, highest = proved_limits(self.system)
        least, outer = self._ends(Interval(lowest, highest, self.estimate))
        inner = max(inner, least)
        attained = outer - self.sign * self.estimate <= ATTAINED * np.ptp(self._span())
        # Unless the limit is attained or theorem 7 serves, only the envelope can make the outer side converge.
        uncut = outer - inner if attained else math.inf

        by_parts = _by_hot_parts(self.linearised, found) if self.has_the_peak else math.inf
        if by_parts < math.inf:
            assert found is not None and shares is not None
            outer = min(outer, by_parts)
            if by_parts - self.estimate <= _likely_envelope(self.region.medium, found):
                gain = max(outer - self.estimate, 0.0)
                shares = shares + found.errors * gain / max(total(self.comm, found.errors), TINY)
                uncut = by_parts - inner
        if math.isinf(outer):
            notes += (NO_ENVELOPE,)
        return replace(self._interval(inner, outer, shares, notes), uncut=uncut)

    def _span(self) -> np.ndarray:
        return self.system.temperature_span(self.linearised.temperature)

    def _narrowed(self, interval: Interval, envelope: Envelope, parts: np.ndarray) -> Interval:
        """Return an interval with the sides that the envelope gives, where those are nearer. Collective."""
        inner, limit = self._ends(interval)
        notes = tuple(note for note in interval.notes if note != NO_ENVELOPE)
        if math.isinf(envelope.shift):
            return replace(interval, notes=(*notes, envelope.reason))
        outer = max(_outer_side(self.system, self.region, envelope, self.sign), self.given.upper)
        # Where an a priori bound is nearer than the envelope, it leaves less to gain.
        gain = max(min(outer, limit) - self.sign * self.estimate, 0.0)
        shares = parts * gain + (0.0 if interval.shares is None else interval.shares)
        # The extreme is no less than the temperature at any node or piece of the region. Theory, corollary 6a.
        at_node = self.sign * largest(self.comm, self.heights - envelope.reach(self.system))
        free = dict.fromkeys(_free_tags(self.system, self.region), -envelope.edge(-self.sign))
        between = _highest(self.region, free, OVERSHOOT * envelope.shift).lower - envelope.shift - self.system.noise
        at_node = self.sign * max(self.sign * at_node, between)
        there = Interval(at_node, at_node, at_node).widened(GIVEN_ROUNDING * abs(at_node))
        by_envelope, _ = self._ends(there.as_temperature(self.system.transform))
        if by_envelope > inner:
            inner, shares = by_envelope, parts * max(min(outer, limit) - by_envelope, 0.0)
        found = self._interval(inner, min(outer, limit), shares, notes if math.isinf(inner) else ())
        return replace(found, uncut=outer - inner)


def extreme_temperature(problem: HeatProblem, quantity: MaxTemperature | MinTemperature) -> Question:
    """Return the question of the highest or the lowest temperature."""
    system = own_system(problem)
    region = Region.of(system, quantity.on, quantity.kind)
    sign = 1 if isinstance(quantity, MaxTemperature) else -1
    system.require_fixed()

    def functional(linearised: Linearisation) -> Functional:
        return _Extreme(linearised, region, sign).functional()

    degree = PSI_DEGREE if sign > 0 else 0
    return Question(system, temperature_unit(problem), functional, is_temperature=True, psi_degree=degree)
