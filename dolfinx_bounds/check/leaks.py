"""The price of what a flux lacks in balance, in the cells and on the boundary.

Within a cell it is paid by Poincaré's and the trace inequality. The cell's net imbalance is paid for along its
path to the boundary.
"""

from __future__ import annotations

import numpy as np

from ..discrete.elements import lagrange, raviart_thomas
from ..discrete.fluxes import sides_of
from ..discrete.model import Operator
from ..discrete.sources import source_of
from ..errors import InadmissibleError, InputError
from ..parallel import anywhere, largest, refuse_where, total
from ..problem.enclosure import times
from .lifting import largest_value
from .terms import Loaded, Terms, rounding
from .witness import TOLERANCE, Witness


def poincare(operator: Operator) -> tuple[np.ndarray, np.ndarray]:
    """Return by cell the constants of ‖e − ē‖ ≤ C‖∇̂e‖ on the reference cell and on one of its facets.

    Away from the axis the first is Payne and Weinberger's diameter/π, and the second follows from it by
    the divergence theorem. Next to the axis both hold with the weight χ; docs/theory.md derives them.
    """
    near = operator.body.pattern > 0
    return np.where(near, 1.38, np.sqrt(2) / np.pi), np.sqrt(np.where(near, 19.0, 2.0))


def add_sources(
    terms: Terms, operator: Operator, index: int, problem: Loaded, test: Witness, scale: float, name: str
) -> tuple[float, np.ndarray, float]:
    """Add ∫q·test to the terms. Return the leaks' part of o, each cell's share in its square, and their sum."""
    body, medium, (load, pair) = operator.body, operator.medium, problem
    comm, root = body.comm, np.sqrt(body.shape.volume)
    element = raviart_thomas(body.shape, pair.flux.degree)
    degree = max(element.degree - 1, test.degree)
    source = source_of(medium, load, degree)
    residual = pair.flux.values @ -element.divergence(degree if source else element.degree - 1)
    size_of_test = largest_value(operator, test)
    rest, slack, rippled = np.zeros((3, body.count))
    if source is not None:
        residual += source.moments
        rest, slack, rippled = source.rest, source.slack, np.linalg.norm(source.moments[:, 1:], axis=1)
        moments = test.values @ lagrange(body.shape, test.degree).moments(degree)
        terms.base += np.einsum("ci,ci->c", source.moments, moments)
        size = slack + rounding([problem]) * np.abs(source.moments).sum(axis=1)
        terms.error += times(size, size_of_test)
        terms.exact &= source.exact
        scale = max(scale, largest(comm, np.abs(source.moments[:, 0]), 0.0))
    net, unsure = residual[:, 0] * root + terms.leak[index], slack + terms.leak_error[index]
    inside, outside = np.linalg.norm(residual[:, 1:], axis=1) + rest, terms.leak_norm[index]
    _refuse_leaks(operator, problem, residual[:, 0] * root, net, unsure, inside - 2 * (rippled + rest), scale, name)
    leak = total(comm, np.abs(net) + unsure + inside + outside + np.abs(terms.leak[index]))

    # What is no larger than the rounding of the coefficients goes to the allowance for rounding.
    noise = 4 * rounding([problem]) * scale
    net = np.abs(net) + unsure
    terms.error += sum(np.minimum(part, noise) for part in (net, inside, outside)) * size_of_test
    net, inside, outside = (np.where(part <= noise, 0.0, part) for part in (net, inside, outside))
    if not anywhere(comm, net + inside + outside):
        return 0.0, np.zeros(body.count), leak
    in_cell, on_facet = poincare(operator)
    shares = times(medium.resistivity, (in_cell * inside + on_facet * outside) ** 2)
    length = operator.paths.length * (np.inf if anywhere(comm, np.isinf(medium.link)) else 1.0)
    carried = times(net, np.sqrt(length))
    carried_total = total(comm, carried)
    return np.sqrt(total(comm, shares)) + carried_total, shares + times(carried, carried_total), leak


def _refuse_leaks(
    operator: Operator,
    problem: Loaded,
    inner: np.ndarray,
    net: np.ndarray,
    unsure: np.ndarray,
    ripple: np.ndarray,
    scale: float,
    name: str,
) -> None:
    """Refuse a flux that is out of balance by more than the data's own uncertainty explains."""
    body, (load, pair) = operator.body, problem
    comm, tolerance = body.comm, 10 * TOLERANCE * scale + 4 * unsure
    roots = operator.paths.exit < 0
    if anywhere(comm, roots):
        allowed = 1e-10 * total(comm, np.abs(pair.flux.values)) + total(comm, unsure)
        message = (
            "The prescribed fluxes and sources of the piece at {where} do not balance, and nothing else can "
            "carry heat away, so there is no steady state."
        )
        refuse_where(comm, roots & (np.abs(net) > allowed), body.centres, message, InputError)
        tolerance = np.where(roots, np.inf, tolerance)
    start = f"The {name} is inadmissible: "
    message = start + "its divergence is not the source in the cell at {where}."
    refuse_where(comm, np.maximum(np.abs(inner), ripple) > tolerance, body.centres, message, InadmissibleError)
    message = start + "its normal component is not the prescribed heat flux on the boundary near {where}."
    refuse_where(comm, np.abs(net - inner) > tolerance, body.centres, message, InadmissibleError)
    label = operator.medium.label
    active = [*operator.fixed, *operator.film, *(tag for tag, item in load.flux.items() if item.value != 0)]
    insulated = np.flatnonzero(body.exterior & ~np.isin(label, active))
    traces = sides_of(raviart_thomas(body.shape, pair.flux.degree), pair.flux.values)
    bad = np.abs(traces[np.divmod(insulated, label.shape[1])]).max(axis=1) > 10 * TOLERANCE * scale
    message = start + "its normal component is not zero on the insulated boundary at {where}."
    refuse_where(comm, bad, lambda i: body.side_centres(insulated[i]), message, InadmissibleError)
