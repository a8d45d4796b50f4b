"""The witness of the envelope: a load that outweighs the residuals, and the pair that solves it.

That pair has residuals of its own, so what is still lacking is solved for and added, a few times. Every constant here
only steers.
"""

from __future__ import annotations

import math
from copy import copy
from typing import NamedTuple

import numpy as np

from ..trusted.aliases import Comm
from ..trusted.checker.envelope import AHEAD, MEANS_SHARE, Envelope, Residuals
from ..trusted.checker.margins import Margins
from ..trusted.checker.residuals import Sizes
from ..trusted.checker.witness import Pair, Witness
from ..trusted.discrete.body import Body
from ..trusted.fields.intervals import TINY
from ..trusted.parallel import anywhere, largest, smallest, total
from .densities import DensityLoad
from .pairs import Solves

#: About the shift of an envelope over its scale.
SHIFT_PER_SCALE = 22 * (1 + MEANS_SHARE)
#: With frozen laws, the load allows for errors of so many scales.
REACH_PER_SCALE = 1.5 * SHIFT_PER_SCALE
#: The gauge is counted on if the squares that it leaves out are at most so many times the residuals'.
MOST_LEFT_OUT = 3
#: How often the scale is estimated, and the factors on it that are tried each time.
ESTIMATES = 5
TRIALS = 2.0 ** np.arange(-6, 6.1, 0.25)
#: The first load is this many times what is needed, and what is added later on a side this many times.
FIRST_MARGIN = 1.15
LATER_MARGIN = 1.5
#: A cell gets at least this part of what its neighbours get, since their load disturbs it.
NEIGHBOURS = 0.01
#: It also gets this part of the mean load, if it conducts well enough not to notice.
FLOOR = 0.1
#: No load is smaller than this, so that an exact solution has a margin too.
LEAST_LOAD = 1e-100
#: The most rounds, and by what part the witness may miss its scale for them to end.
ROUNDS = 12
NEAR_ENOUGH = 0.15
#: ψ is to vary within a cell by no more than this times the scale, or its own errors would be too large.
BUMP = 0.12
#: If what is lacking would raise ψ by more than this part, the scale is raised to bring that down to the second.
#: It rises so many times at most.
MOST_FEEDBACK, AIMED_FEEDBACK = 0.6, 0.2
MOST_RISE = 2
#: A cell counts as critical if the envelope brings it within this part of its width of the most critical one.
CRITICAL = 0.2


class Enveloped(NamedTuple):
    """A witness, the envelope that it proves, and the part of each cell in that. The parts add up to 1."""

    witness: Pair
    envelope: Envelope
    parts: np.ndarray


def _needed(residuals: Residuals, sizes: Sizes, scale: float) -> np.ndarray:
    """Return the margin that each cell needs for a scale."""
    return residuals.needed(sizes, scale) / (4 * scale)


def spread(body: Body, densities: np.ndarray) -> np.ndarray:
    """Raise each density to a part of the greatest among the cells that share a vertex with it. Collective."""
    at_vertices = body.vertex_halo.reduce(body.vertices, densities[:, None], np.maximum)
    return np.maximum(densities, NEIGHBOURS * at_vertices[body.vertices].max(axis=1))


class _Plan(NamedTuple):
    """What to aim for.

    Attributes:
        best: The scale at which ψ and the shift together would rise least above the depths.
        scale: The scale to take. It is larger if ψ would otherwise vary too much within some cell.
        bumps: (cells,). That variation, times the scale.
    """

    best: float
    scale: float
    bumps: np.ndarray


def _plan(residuals: Residuals, solver: Solves, depths: np.ndarray) -> _Plan:
    """Choose the scale from rough solutions. Collective."""
    comm, sizes = residuals.operator.body.comm, residuals.sizes
    squares, least = residuals.on_contacts(sizes)
    scale, least_scale = 0.0, largest(comm, least, 0.0)
    for _ in range(ESTIMATES):
        # At the scale s, ψ is this over s.
        potential = solver.rough_temperature(DensityLoad.of(residuals.operator, squares / 4 + LEAST_LOAD))
        heights, bumps = potential.max(axis=1), np.ptp(potential, axis=1)
        top = largest(comm, heights[np.isfinite(depths)], LEAST_LOAD)
        trials = math.sqrt(top / SHIFT_PER_SCALE) * TRIALS
        widths = [largest(comm, heights / trial - depths) + SHIFT_PER_SCALE * trial for trial in trials]
        best = float(trials[np.argmin(widths)])
        wanted = max(best, 2 * least_scale, math.sqrt(largest(comm, bumps, 0.0) / BUMP))
        # A larger scale needs a smaller load, and that a smaller scale. So go half the way.
        scale = math.sqrt(scale * wanted) or wanted
        squares = 4 * scale * _needed(residuals, sizes, scale)
    return _Plan(min(best, scale), scale, bumps)


def _normalised(comm: Comm, parts: np.ndarray) -> np.ndarray:
    return parts / max(total(comm, parts), TINY)


def _parts(residuals: Residuals, solver: Solves, psi: Witness, scale: float, depths: np.ndarray) -> np.ndarray:
    """Return the part of each cell in the envelope where that matters: its load times Green's function. Collective."""
    operator = residuals.operator
    comm, shape = operator.body.comm, operator.body.shape
    heights = psi.values.max(axis=1) - depths
    top = largest(comm, heights)
    critical = heights >= top - CRITICAL * (abs(top) + SHIFT_PER_SCALE * scale)
    unit_load = DensityLoad.of(operator, _normalised(comm, critical) / shape.volume)
    green = np.maximum(solver.rough_temperature(unit_load).mean(axis=1), 0.0)
    # The scale grows with the gap, and the shift with the scale. So the gap counts twice.
    heat = (2 * _needed(residuals, residuals.sizes, scale) + residuals.in_cells) * shape.volume
    parts = green * (heat + residuals.on_sides.sum(axis=1) * shape.facet.volume)
    return _normalised(comm, parts + residuals.mismatch * _normalised(comm, residuals.on_held_sides.max(axis=1)))


def _added(first: Pair, second: Pair) -> Pair:
    temperature = Witness(first.temperature.degree, first.temperature.values + second.temperature.values)
    return Pair(temperature, Witness(first.flux.degree, first.flux.values + second.flux.values))


def _reach(residuals: Residuals, scale: float) -> float:
    """Return the error that frozen laws must allow for at a scale. Collective."""
    gauge, comm = residuals.gauge, residuals.operator.body.comm
    spread = 1.0 if gauge is None else largest(comm, gauge.range.hi) / smallest(comm, gauge.range.lo)
    return REACH_PER_SCALE * scale * spread


def _first_load(residuals: Residuals, scale: float) -> DensityLoad:
    """Return the load that the residuals need at a scale, and some more. Collective."""
    operator = residuals.operator
    sizes = residuals.sizes
    if residuals.frozen is not None:
        reach, gauge = _reach(residuals, scale), residuals.gauge
        near = residuals.frozen.within(reach)
        by_change = near.change * np.sqrt(residuals.frozen.own_peaks)
        left_out = by_change if gauge is None else reach * gauge.residual(near) / gauge.range.lo
        sizes = sizes + Sizes.in_cells(np.nan_to_num(left_out, posinf=0.0) ** 2)
    in_cells = spread(operator.body, _needed(residuals, sizes, scale) + residuals.in_cells) + LEAST_LOAD
    mean = total(operator.body.comm, in_cells) / operator.body.total
    in_cells = np.maximum(in_cells, FLOOR * np.minimum(mean, BUMP * scale / residuals.spreading))
    return DensityLoad.of(operator, FIRST_MARGIN * in_cells, FIRST_MARGIN * residuals.on_sides)


def _lacking(residuals: Residuals, margins: Margins, scale: float) -> DensityLoad:
    """Return the load that would bring all margins to what the scale needs, and some more. Collective."""
    body = residuals.operator.body
    # What is added will have errors too, so those of ψ count twice.
    needed = _needed(residuals, margins.sizes + margins.own, scale)
    in_cells = np.maximum(needed - margins.in_cells, 0.0) + np.maximum(-margins.in_cells, 0.0)
    by_side = np.where(margins.on_sides < 0, residuals.on_sides / 4 - LATER_MARGIN * margins.on_sides, 0.0)
    return DensityLoad.of(residuals.operator, spread(body, in_cells), by_side)


def _search(residuals: Residuals, solver: Solves, scale: float) -> tuple[Pair, Envelope, float]:
    """Return the best witness of a few rounds, its envelope, and the scale that was last aimed for. Collective."""
    comm, observer = residuals.operator.body.comm, solver.effort.observer
    witness = solver.solve(_first_load(residuals, scale))
    best = None
    for _ in range(ROUNDS):
        observer.begin("envelope")
        witness = residuals.admitted(witness)
        margins = residuals.margins(witness)
        envelope = residuals.envelope(witness, margins)
        if best is None or envelope.shift <= best[1].shift:
            best = witness, envelope
        film_shift = largest(comm, residuals.film_shifts(margins, residuals.gauge), 0.0)
        near = envelope.scale <= (1 + NEAR_ENOUGH) * scale and film_shift <= NEAR_ENOUGH * SHIFT_PER_SCALE * scale
        if near or anywhere(comm, np.isinf(margins.own.peak)) or best[1].shift < math.inf and observer.hurried():
            break
        margins, _ = residuals.with_laws(witness.temperature, margins, _reach(residuals, scale), residuals.gauge)
        lacking = _lacking(residuals, margins, scale)
        # The errors of ψ call for more ψ. That settles only if it is a small part, which falls as 1/scale² or faster.
        heights = witness.temperature.values.max(axis=1) + scale
        feedback = largest(comm, solver.rough_temperature(lacking).max(axis=1) / heights)
        if feedback <= MOST_FEEDBACK:
            witness = _added(witness, solver.solve(lacking))
        else:
            scale *= min(math.sqrt(feedback / AIMED_FEEDBACK), MOST_RISE)
            witness = solver.solve(_first_load(residuals, scale))
    assert best is not None
    return *best, scale


def _may_close(residuals: Residuals, scale: float) -> bool:
    """Return whether a gauge leaves out little enough, at the errors that a scale suggests. Collective."""
    frozen, gauge, comm = residuals.frozen, residuals.gauge, residuals.operator.body.comm
    if frozen is None or gauge is None:
        return False
    reach = _reach(residuals, scale)
    left_out = reach * gauge.residual(frozen.within(reach)) / gauge.range.lo
    return total(comm, left_out**2) <= MOST_LEFT_OUT * total(comm, residuals.sizes.peak)


def envelop(residuals: Residuals, solver: Solves, depths: np.ndarray, only_narrow: bool = False) -> Enveloped | None:
    """Return an envelope that is narrowest in the cells of least depth. Collective.

    With ``only_narrow``, none is looked for if it would rest on the whole range of k.
    """
    operator = residuals.operator
    body = operator.body
    unbounded = ~np.isfinite(residuals.sizes.peak + residuals.in_cells + residuals.on_sides.sum(axis=1))
    if anywhere(body.comm, unbounded):
        witness = residuals.admitted(solver.solve(DensityLoad.of(operator, np.zeros(body.count))))
        return Enveloped(witness, residuals.envelope(witness, residuals.margins(witness)), unbounded.astype(float))

    plan = _plan(residuals, solver, depths)
    aim = residuals if residuals.gauge is None or _may_close(residuals, plan.scale) else copy(residuals)
    if aim is not residuals:
        if only_narrow:
            return None
        aim.gauge = None
    witness, envelope, scale = _search(aim, solver, plan.scale)
    if aim is not residuals:
        envelope = residuals.envelope(witness, residuals.margins(witness))
    # As far as the scale is above the best one, the cells with the largest errors of their own are to blame.
    near_the_depths = _parts(residuals, solver, witness.temperature, scale, depths)
    anywhere_else = _normalised(body.comm, np.sqrt(plan.bumps * _needed(residuals, residuals.sizes, scale / AHEAD)))
    useful = plan.best / scale
    return Enveloped(witness, envelope, useful * near_the_depths + (1 - useful) * anywhere_else)
