"""The network of cells, which bounds the cell means ē of a function by its energy. Theory, lemma 11.

Throughout, e vanishes on the held boundary.
"""

from __future__ import annotations

import numpy as np

from ..discrete.model import Operator
from ..fields.intervals import times
from ..parallel import anywhere, largest, total

#: The rounding of a cell's net flow, relative to the sum of the sizes of its seven terms at most. Theory, R1.
FLOW_ROUNDING = 1e-14


def network(operator: Operator) -> tuple[np.ndarray, np.ndarray]:
    """Return conductances whose energy, for the cell means of e, is at most ‖e‖². Collective.

    Those between cells are by cell and facet, and those to the ground are by cell.
    """
    body = operator.body
    # The resistance from the mean of a cell to the mean of each of its sides.
    link = np.repeat(operator.medium.link[:, None], body.facets.shape[1], axis=1)  # (cells, facets)
    between = np.where(body.exterior, 0.0, 1 / (link + body.across(link) + operator.toll))
    ground = (1 / (link + operator.outlet)).sum(axis=1)
    return between, ground


def grounding(operator: Operator, barrier: np.ndarray | None) -> np.ndarray | None:
    """Return positive numbers g, by cell, with Σ g·ē² ≤ ‖e‖². Theory, lemma 11 (2). Collective.

    Any y > 0 with Ny > 0 gives g = Ny/y. The barrier y is a witness like any other; without a good one the result is
    ``None``.
    """
    if barrier is None:
        return None
    body = operator.body
    positive = (barrier > 0) & (barrier < np.inf)
    if anywhere(body.comm, ~positive):
        return None
    between, ground = network(operator)
    own = np.repeat(barrier[:, None], between.shape[1], axis=1)  # (cells, facets)
    to_neighbours = between * (own - body.across(own))
    to_ground = ground * barrier
    rounding = FLOW_ROUNDING * (np.abs(to_neighbours).sum(axis=1) + to_ground)
    net_flow = to_neighbours.sum(axis=1) + to_ground - rounding
    if anywhere(body.comm, ~(net_flow > 0)):
        return None
    return net_flow / barrier


def friedrichs(operator: Operator, weights: np.ndarray, barrier: np.ndarray | None) -> float:
    """Return a number C with Σ weights·ē² ≤ C‖e‖²: the lesser of those that lemma 11 gives. Collective."""
    comm = operator.body.comm
    ground = grounding(operator, barrier)
    by_paths = total(comm, times(weights, operator.path_resistances))
    if ground is None:
        return by_paths
    return min(by_paths, largest(comm, weights / ground, 0.0))
