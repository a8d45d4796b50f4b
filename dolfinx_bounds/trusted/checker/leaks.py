"""The price of the leak ℓ(w) = ∫(q − div σ)w dV + ∫dw dA. Theory, lemmas 11 to 11b.

In each cell, w is its mean w̄ plus the rest. Against the rest, the leak is paid for by Poincaré's and the trace
inequality. Against the mean, the cell's net leak is paid for by the resistance between the cell and the boundary.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..discrete.model import Operator
from ..discrete.sources import Projection
from ..fields.intervals import times
from ..parallel import total
from .balance import imbalance_of, require_balance, require_steady_state
from .terms import Problem, Terms

#: ‖e − ē‖ ≤ C‖∇̂e‖ on a reference cell: its diameter over π (Payne and Weinberger). Theory, lemma 6 (1).
POINCARE = math.sqrt(2) / math.pi
#: The same with the norm of e − ē on one facet. Theory, lemma 6 (2).
TRACE = math.sqrt(2)
#: The first in a cell that touches the axis, where ‖∇̂e‖ has the weight χ. Theory, lemma 7 (1), as 1.38² ≥ 1.9.
POINCARE_AT_AXIS = 1.38
#: The second in such a cell, where both norms have the weight χ. Theory, lemma 7 (2), as 19 ≥ 9.5.
TRACE_AT_AXIS = math.sqrt(19)

TAKEN_TO_BALANCE = "The sources and fluxes are taken to balance"


class Leak(NamedTuple):
    """Bounds on a leak.

    Attributes:
        norm: A number C with |ℓ(w)| ≤ C‖w‖ for every w that vanishes on the held boundary.
        size: A number m with |ℓ(w)| ≤ m·max|w| for every w.
        shares: About the part of each cell in C², (cells,). It only steers.
    """

    norm: float
    size: float
    shares: np.ndarray


def poincare(operator: Operator) -> tuple[np.ndarray, np.ndarray]:
    """Return by cell the constants of ‖e − ē‖ ≤ C‖∇̂e‖ on the reference cell and on one of its facets."""
    at_axis = operator.body.pattern > 0
    in_cell = np.where(at_axis, POINCARE_AT_AXIS, POINCARE)
    on_facet = np.where(at_axis, TRACE_AT_AXIS, TRACE)
    return in_cell, on_facet


def bound_net_leaks(operator: Operator, net: np.ndarray, grounding: np.ndarray | None) -> tuple[float, np.ndarray]:
    """Return C with Σ net·|w̄| ≤ C‖w‖ for some net ≥ 0, (cells,); and each cell's share in C². Collective."""
    comm = operator.body.comm
    # Along paths: lemma 11 (1).
    root_resistance = np.sqrt(operator.path_resistances)
    by_cell = times(net, root_resistance)
    along_paths = total(comm, by_cell)
    if grounding is not None:
        # Through the network: lemma 11 (2).
        squares = net**2 / grounding
        through_network = math.sqrt(total(comm, squares))
        if through_network < along_paths:
            return through_network, squares
    return along_paths, times(by_cell, along_paths)


def bound_leak(
    terms: Terms,
    operator: Operator,
    problem: Problem,
    source: Projection | None,
    degree: int,
    grounding: np.ndarray | None,
) -> Leak:
    """Bound the leak of a problem, or refuse its flux or its data. Collective.

    Args:
        terms: The sums, with those over the sides added.
        operator: The operator.
        problem: The problem.
        source: The projection of its source, if it has one.
        degree: That of the projection.
        grounding: As for ``bracket``.
    """
    body = operator.body
    comm = body.comm
    own = terms.of(problem)
    imbalance = imbalance_of(body, problem.pair.flux, source, degree, own)
    doubt = require_steady_state(operator, problem.pair.flux, imbalance)
    require_balance(operator, problem, source, imbalance, own)
    if doubt is not None and not problem.is_adjoint:
        terms.assumptions.append(
            f"{TAKEN_TO_BALANCE}. That is proved only to within about {doubt:.1e} W (W/m if planar)."
        )

    # The |n|, a and b of lemma 11a, each (cells,).
    net = np.abs(imbalance.net) + imbalance.net_error
    inside = imbalance.oscillation
    on_sides = own.side_leak_norm

    # Lemma 11b. Theorem 2 squares a difference with this number; as NumPy's float it may overflow without raising.
    size = np.float64(total(comm, net + inside + on_sides + np.abs(own.side_leak)))

    # Lemma 11a (1).
    in_cell, on_facet = poincare(operator)
    squares = times(operator.medium.resistivity, (in_cell * inside + on_facet * on_sides) ** 2)
    against_means, shares_of_means = bound_net_leaks(operator, net, grounding)
    if math.isinf(against_means):
        reason = "The cell at {where} is too distorted, or too close to crossing the axis, to carry a leak."
        terms.blame(body, operator.medium.link, reason)
    against_rest = math.sqrt(total(comm, squares))
    return Leak(norm=against_rest + against_means, size=size, shares=squares + shares_of_means)
