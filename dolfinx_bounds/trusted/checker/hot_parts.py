"""The highest temperature of a 3D body that is heated in convex parts, such as chips. Theory, theorem 7.

Only the energy of the error enters, so singular edges and poor conductors elsewhere cost far less than they do in the
envelope.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from ..discrete.batches import cell_batches
from ..discrete.integrals import integral
from ..discrete.medium import Medium
from ..discrete.nearby import tolerance
from ..fields.field import ONE
from ..parallel import anywhere, largest, smallest
from .bracket import POSITIVE_ROUNDING
from .system import System, extremes_of

#: ∫(G − b)₊ over a convex part is at most this times D⁶/(k³V²(b − t₀)²). Theory, lemma 22.
TAIL = 27 / 32
#: A part with more faces than this is not tried. It only steers.
MOST_FACES = 500
#: Planes that agree to so many decimals, in units of the body's size, are tried as one. It only steers.
SAME_PLANE = 9
#: Cells that overlap could fill a hull several times. A volume below this times that of the hull fills it once.
ONCE = 1.5


class HotParts(NamedTuple):
    """The numbers of theorem 7.

    Attributes:
        tail: C, the sum over the heated materials.
        rise: γ.
        lowest: No ω is lower.
        surroundings: Above this ω, no boundary gives heat.
    """

    tail: float
    rise: float
    lowest: float
    surroundings: float

    def highest(self, top: float, error: float) -> float:
        """Bound ω from above, given that v + |L| is at most ``top``, and ‖e − L‖ at most ``error``."""
        top = max(top, self.surroundings)
        if not error < math.inf:
            return math.inf
        # Any β > 0 will do. This one makes error·√β + C/β² least.
        error = max(error, math.ulp(0.0) ** 0.25)
        beta = (4 * self.tail / error) ** 0.4
        by_tail = self.tail / beta / beta
        half = error**2 * self.rise / 2
        by_error = half + math.sqrt(half**2 + error**2 * (self.rise * (top + by_tail - self.lowest) + beta))
        above = (by_tail + by_error) * (1 + POSITIVE_ROUNDING)
        return top + above + 2 * math.ulp(abs(top) + above)


def _hull(points: np.ndarray, size: float) -> tuple[np.ndarray, float]:
    """Return planes that may bound the hull of some points, as (planes, unit normal and offset), and its volume."""
    try:
        hull = ConvexHull(points)
    except (QhullError, ValueError):
        return np.zeros((0, points.shape[1] + 1)), 0.0
    _, firsts = np.unique(np.round(hull.equations / [1, 1, 1, size], SAME_PLANE) + 0.0, axis=0, return_index=True)
    return hull.equations[firsts], hull.volume


def _volume(medium: Medium, tags: tuple[int, ...]) -> float:
    """Bound the volume of some materials from below. Collective."""
    batches = cell_batches(medium.body, medium.material, tags)
    volume, error = integral(medium.body, batches, False, dict.fromkeys(tags, ONE))
    return max(volume - error, 0.0)


def _is_convex(medium: Medium, tags: tuple[int, ...]) -> bool:
    """Return whether the straight cells of some materials fill a convex polyhedron. Theory, lemma 22. Collective."""
    body = medium.body
    inside = np.isin(medium.material, tags)
    by_side = np.repeat(inside[:, None], body.facets.shape[1], axis=1)
    cells, facets = np.nonzero(by_side & (body.exterior | body.cut | ~body.across(by_side)))
    corners = body.corners[cells[:, None], body.shape.facets[facets]] - body.low  # (sides, vertices, dim)
    points = np.unique(np.concatenate(body.comm.allgather(np.unique(corners.reshape(-1, body.dim), axis=0))), axis=0)
    planes, volume = body.comm.bcast(_hull(points, body.extent) if body.comm.rank == 0 else None)
    if not 0 < len(planes) <= MOST_FACES or _volume(medium, tags) > ONCE * volume:
        return False
    near = tolerance(body)
    on_a_plane = np.zeros(len(corners), dtype=bool)
    outside = False
    for *normal, offset in planes:
        heights = corners @ normal + offset  # (sides, vertices)
        on_a_plane |= (np.abs(heights) <= near).all(axis=1)
        outside |= bool((heights > near).any())
    return not anywhere(body.comm, outside or not on_a_plane.all())


def _of_part(system: System, tags: tuple[int, ...]) -> tuple[float, float]:
    """Return what lemma 22 gives for a convex part: the tail for a unit source, and its γ. Collective."""
    medium = system.operator.medium
    body = medium.body
    inside = np.isin(medium.material, tags)
    batches = cell_batches(body, medium.material, tags)
    volume = np.float64(_volume(medium, tags))
    corners = body.corners[inside]
    sides = [largest(body.comm, corners[..., i]) - smallest(body.comm, corners[..., i]) for i in range(body.dim)]
    diameter = np.linalg.norm(np.array(sides) + 2 * tolerance(body))
    k = np.float64(smallest(body.comm, medium.least[inside]))
    least_source, _ = extremes_of(body.comm, batches, system.load.source)
    return float(TAIL * (diameter**2 / k) ** 3 / volume**2), float(2 / (max(least_source, 0.0) * volume))


def hot_parts(system: System) -> HotParts | None:
    """Return the numbers of theorem 7, or ``None`` unless its hypotheses are shown. Collective."""
    medium, sources = system.operator.medium, system.load.source
    body = medium.body
    assert system.statement is not None
    if body.dim != 3 or body.order > 1 or not system.statement.linear:
        return None
    lowest, _ = system.limits
    greatest = {tag: extremes_of(body.comm, cell_batches(body, medium.material, [tag]), sources)[1] for tag in sources}
    heated = tuple(tag for tag in sources if greatest[tag] > 0)
    if not heated or not math.isfinite(system.surroundings - lowest):
        return None

    tail = rise = 0.0
    for tag in heated:
        # A material with a hotter one inside it is convex together with that.
        part = next((tags for tags in ((tag,), heated) if _is_convex(medium, tags)), None)
        if part is None:
            return None
        own_tail, own_rise = _of_part(system, part)
        tail += greatest[tag] * own_tail
        rise = max(rise, own_rise)
    if not (0 < tail < math.inf and rise < math.inf):
        return None
    omega, noise = system.transform.omega, system.noise
    margin = 1 + POSITIVE_ROUNDING
    return HotParts(tail * margin, rise * margin, omega(lowest) - noise, omega(system.surroundings) + noise)
