"""The gauge of theory, theorem 8: a positive solution of the linearised problem, with a load that outweighs its
residuals. Every constant here only steers."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..trusted.checker.stability import Gauge, gauge_load
from ..trusted.checker.witness import Pair
from ..trusted.fields.intervals import TINY
from ..trusted.parallel import anywhere, largest, smallest, total
from .densities import DensityLoad
from .enveloping import spread
from .tangent import DriftSolver

#: The load first raises the gauge by this part of itself at most.
RISE = 1.0
#: Each cell gets this part of the mean load, if it conducts well enough not to notice.
FLOOR = 0.05
#: The load allows for k to change by this part of itself, and is so many times what that needs.
CHANGE = 0.1
MARGIN = 3
ROUNDS = 4
#: A gauge is judged by what it needs for this change, and will do if that is this part of its load.
SMALL_CHANGE = 0.02
GOOD_ENOUGH = 0.6
#: From this part on, a better solver would not help either.
HOPELESS = 10


class _Trial(NamedTuple):
    """A gauge, and the largest part of a cell's load that it needs if k changes a little."""

    pair: Pair
    strain: float


def find_gauge(solvers: Iterable[DriftSolver]) -> Pair | None:
    """Return the best gauge of some solvers, which are tried until one will do; if there is hope. Collective."""
    best = None
    for solver in solvers:
        found = _with_solver(solver)
        if found is not None and (best is None or found.strain < best.strain):
            best = found
        if best is None or not GOOD_ENOUGH < best.strain < HOPELESS or solver.effort.observer.hurried():
            break
    return best and best.pair


def _with_solver(solver: DriftSolver) -> _Trial | None:
    """Return the best gauge of a few rounds. Collective."""
    frozen, operator = solver.frozen, solver.pairs.operator
    body, resistivity = operator.body, operator.medium.resistivity
    comm = body.comm
    near, far = frozen.within(0.0), frozen.anyhow.change
    if anywhere(comm, ~np.isfinite(near.steepness + frozen.own_peaks + resistivity)):
        return None
    solver.effort.observer.begin("gauge")
    boundary = gauge_load(operator)

    def load(in_cells: np.ndarray) -> DensityLoad:
        return replace(DensityLoad.of(operator, in_cells), fixed=boundary.fixed, ambient=boundary.ambient)

    unloaded = solver.tangent.temperature(boundary).values
    if not smallest(comm, unloaded) > 0:
        return None
    # The load is to be in proportion to what it must bound: the energy of v, weighted with how k changes.
    whole_span = max(largest(comm, frozen.span.hi) - smallest(comm, frozen.span.lo), TINY)
    rates = np.maximum(near.steepness, np.minimum(frozen.anyhow.contrast, 1.0) / whole_span)
    wanted = rates**2 * frozen.own_peaks * unloaded.mean(axis=1)
    wanted = spread(body, wanted / max(largest(comm, wanted), TINY) if anywhere(comm, wanted) else np.ones(body.count))
    in_cells = wanted * RISE / largest(comm, solver.rough_temperature(DensityLoad.of(operator, wanted)) / unloaded)
    mean = total(comm, in_cells) / body.total
    in_cells = np.maximum(in_cells, FLOOR * np.minimum(mean, FLOOR * unloaded.min(axis=1) / resistivity))

    best: _Trial | None = None
    for _ in range(ROUNDS):
        pair = solver.solve(load(in_cells))
        gauge = Gauge(frozen, operator, pair)
        least, needed = (gauge.needed(near._replace(change=np.minimum(far, part))) for part in (SMALL_CHANGE, CHANGE))
        supplied = np.where(gauge.fails(), 0.0, np.maximum(gauge.margins.in_cells, 0.0))
        strain = largest(comm, np.nan_to_num(least / supplied, nan=np.inf, posinf=np.inf))
        if best is not None and best.strain < np.inf and not strain < best.strain:
            break
        best = _Trial(pair, strain)
        hopeless = anywhere(comm, ~(gauge.range.lo > 0) | ~np.isfinite(needed))
        if hopeless or not anywhere(comm, needed > supplied) or solver.effort.observer.hurried():
            break
        in_cells = np.maximum(in_cells, spread(body, MARGIN * needed))
    return best
