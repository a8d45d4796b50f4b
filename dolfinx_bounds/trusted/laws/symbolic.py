"""Laws in UFL: a balanced tree of conditionals picks the coefficients of one short formula.

Only numbers are picked, so no branch is evaluated outside its interval, and the derivative is that
of the formula.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import ufl
from numpy.polynomial import chebyshev

from ..aliases import Expr
from ..fields.intervals import EPS
from .horner import horner
from .panels import Kind, Panels

#: The degree of an interpolant, and its relative error. They only steer: the checker evaluates no law in UFL.
DEGREE = 12
TOLERANCE = 1e-13


def _picker(x: Expr, edges: np.ndarray) -> Callable[[np.ndarray], Expr]:
    """Return a function that takes a number for each interval and gives the one where ``x`` lies."""
    below = [ufl.le(x, float(edge)) for edge in edges]

    def pick(values: np.ndarray, first: int = 0) -> Expr:
        if np.all(values == values[0]):
            return ufl.as_ufl(float(values[0]))
        half = len(values) // 2
        left, right = pick(values[:half], first), pick(values[half:], first + half)
        return ufl.conditional(below[first + half - 1], left, right)

    return pick


def linear(panels: Panels, breaks: Sequence[float], kind: Kind, x: Expr) -> Expr:
    """Return the "value", "transform" or "inverse" of a law that is linear between ``breaks``."""
    edges = np.unique([0.0, *breaks])
    # Each piece takes the formula of its panel nearest to zero.
    first = np.append(0, panels.edges.searchsorted(edges) + 1)
    last = np.append(first[1:] - 1, len(panels.edges))
    i = np.where(panels.left[first] >= 0, first, last)
    pick = _picker(x, panels.transform(edges) if kind == "inverse" else edges)
    anchor = pick(panels.anchors[i])
    k, slope = map(pick, panels.coefficients[:, i])
    if kind == "value":
        return k + slope * (x - anchor)
    omega = pick(panels.anchor_omega[i])
    if kind == "transform":
        return omega + (x - anchor) * (k + 0.5 * slope * (x - anchor))
    if not panels.coefficients[1].any():
        return anchor + (x - omega) / k
    # The floor keeps rounding from taking the root of a negative number where k is very small.
    square = ufl.max_value(k * k + 2 * slope * (x - omega), EPS**2 * k * k)
    return anchor + 2 * (x - omega) / (k + ufl.sqrt(square))


def _interpolants(
    function: Callable[[np.ndarray], np.ndarray], knots: np.ndarray, tolerance: float
) -> list[np.ndarray]:
    """Return rows of right end, centre, 1 / half-width and coefficients that follow ``function``."""
    centre, half = (knots[-1] + knots[0]) / 2, (knots[-1] - knots[0]) / 2
    if not half > 0:
        return []
    series: np.ndarray = chebyshev.chebinterpolate(lambda s: function(centre + half * s), DEGREE)
    powers = chebyshev.cheb2poly(series)
    # The knots crowd where the function has a narrow feature, which other points would miss.
    s = np.append(chebyshev.chebpts1(4 * DEGREE), (knots[1:-1] - centre) / half)
    exact = function(centre + half * s)
    noise = 16 * EPS * (abs(centre) / half) * np.ptp(exact)
    if np.max(np.abs(horner(powers, s) - exact)) <= tolerance * np.max(np.abs(exact)) + noise:
        return [np.concatenate([[knots[-1], centre, 1 / half], powers, np.zeros(DEGREE + 1 - len(powers))])]
    if len(knots) == 2:
        knots = np.array([knots[0], centre, knots[1]])
    middle = len(knots) // 2
    return _interpolants(function, knots[: middle + 1], tolerance) + _interpolants(function, knots[middle:], tolerance)


def smooth(panels: Panels, span: tuple[float, float], kind: Kind, x: Expr) -> Expr:
    """Return the "value", "transform" or "inverse" of a law that is smooth on ``span``, interpolated."""
    function = panels.function(kind)
    knots = panels.edges[(panels.edges >= span[0]) & (panels.edges <= span[1])]
    k = panels.value(np.array(span))
    slopes = {"value": 0 * k, "transform": k, "inverse": 1 / k}[kind]
    if kind == "inverse":
        knots = panels.transform(knots)
    below, above = np.zeros((2, DEGREE + 4))
    below[:5] = knots[0], knots[0], 1.0, function(knots[0]), slopes[0]
    above[:5] = np.inf, knots[-1], 1.0, function(knots[-1]), slopes[1]
    inside = _interpolants(function, knots, max(TOLERANCE, 2 * panels.misfit))
    edges, centre, scale, *powers = np.array([below, *inside, above]).T
    pick = _picker(x, edges[:-1])
    return horner([pick(column) for column in powers], (x - pick(centre)) * pick(scale))
