"""The price of a prescribed temperature that a witness matches only at its nodes.

The difference δ is extended into the body by a function L: on each edge and facet, δ times a weight that
falls linearly to zero across the cell. If δ changes by at most G along a reference edge, then each
reference derivative of its extension is at most G, or 5G/3 from the face of a tetrahedron.
"""

from __future__ import annotations

import numpy as np

from ..discrete.elements import lagrange, raviart_thomas
from ..discrete.fluxes import sides_of
from ..discrete.model import Operator
from ..discrete.quadrature import Batch, degree_of, integrate
from ..discrete.sample import Sample
from ..parallel import largest
from ..problem.enclosure import times
from ..problem.field import piecewise
from .terms import Loaded, Terms
from .witness import Witness


def add_lifting(terms: Terms, operator: Operator, side: Loaded, other_flux: Witness) -> np.ndarray | None:
    """Add ∫ s*δ to the terms. Return a bound on L and its reference derivatives by cell, or ``None`` if L = 0."""
    body, (load, pair) = operator.body, side
    degree = pair.temperature.degree
    degrees = {tag: degree_of(body, [item]) for tag, item in load.fixed.items()}
    tags = [tag for tag, own in degrees.items() if own is None or own > degree]
    if not tags:
        return None
    v, element = piecewise(degree, pair.temperature.values), raviart_thomas(body.shape, other_flux.degree)

    def integrand(batch: Batch, at: Sample, weights: np.ndarray) -> dict[str, np.ndarray]:
        moments = sides_of(element, other_flux.values[batch.cells])[:, batch.facet]
        outflow, (wanted, off) = moments @ element.outflow(at.local).T, batch.datum(load.fixed[batch.tag], at)
        return {"value": (outflow * (wanted - at(v))) @ weights, "radius": times(np.abs(outflow), off) @ weights}

    slopes, spread = np.zeros(body.facets.shape), largest(body.comm, np.abs(pair.temperature.values))
    for batch in operator.sides(tags, lambda tag: [load.fixed[tag]]):
        own, wanted = degrees[batch.tag], load.fixed[batch.tag]
        for part in integrate(batch, integrand, element.degree + (own or degree + 1), own is not None):
            terms.base[part.batch.cells] += part.values["value"]
            terms.error[part.batch.cells] += part.errors["value"] + part.values["radius"]
            terms.exact &= part.exact
        for piece in batch.split(50):
            slope = piece.polynomial(wanted - v, min(max(own or 0, degree + 5), 12)).slope
            if own is None:
                # Two interpolants estimate the slope of smooth data; rough data have an interval bound.
                slope = slope + 2 * np.abs(slope - piece.polynomial(wanted - v, min(degree + 3, 10)).slope)
                bounds = piece.enclose(wanted)
                slope = np.where(bounds.rough, bounds.slope + piece.enclose(v).slope, slope)
                slope = np.where(piece.steps(wanted) <= 1e-9 * spread, slope, np.inf)
            slopes[piece.cells, batch.facet] = np.nan_to_num(slope, nan=np.inf, posinf=np.inf).max(axis=1)
    shape = body.shape
    result = slopes.sum(axis=1) * (5 / 3 if shape.name == "tetrahedron" else 1)
    if body.dim == 3:
        # An edge's own extension is added as often as it takes to count once with those of its faces.
        corners = body.vertices[:, shape.facets]
        at_vertex = body.vertex_halo.reduce(corners, slopes[..., None], np.maximum)[body.vertices]
        within = np.array([[set(edge) <= set(facet) for edge in shape.edges] for facet in shape.facets])
        result += times(np.abs(1 - operator.held @ within.astype(int)), at_vertex[:, shape.edges].min(axis=2)).sum(
            axis=1
        )
    return result


def largest_value(operator: Operator, temperature: Witness) -> np.ndarray:
    """Return a bound on the size of a temperature in each cell."""
    hull = lagrange(operator.body.shape, temperature.degree).to_bernstein.T @ temperature.values.T
    return np.abs(hull, out=hull).max(axis=0)
