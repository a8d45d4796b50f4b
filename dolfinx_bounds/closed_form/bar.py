"""Bounds on the conductance of a bar of revolution: Ecsedi and Baksa (2018), section 5."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from ..errors import InputError
from ..laws import Law, ScaledLaw
from ..laws.base import interval, numbers
from ..laws.panels import EPS
from . import quadrature
from .arguments import pair, positive, positive_values
from .layers import at_height, cut_layers, thinned
from .scan import Function, Scanner, declared, resolution

STEP = 1e-9
"""The relative change of radius, within the rounding of z, that counts as a step."""


@dataclass(frozen=True)
class BarBounds:
    """Bounds on the conductance of a bar, with the integrals of Ecsedi and Baksa (2018).

    Attributes:
        lower: Λ_L of (5.10), in W/K, less the estimated error of its integrals.
        upper: Λ_U of (5.4), plus that of its own.
        I: The integral of (5.3) along the bar.
        H1: The integral of (5.3) over the first end; infinite at a fixed temperature.
        H2: The same for the second.
        N1: The radial part of (5.8).
        N2: Its axial part.
        S1: The constant of (5.9) for the first end; infinite at a fixed temperature.
        S2: The same for the second.
        assumptions: How narrow a feature of the functions could have been missed, if any could.
        grade: "quadrature", since integration errors are estimated and added, not bounded.
    """

    lower: float
    upper: float
    I: float  # noqa: E741
    H1: float
    H2: float
    N1: float
    N2: float
    S1: float
    S2: float
    assumptions: tuple[str, ...]
    grade: str = "quadrature"

    @property
    def N(self) -> float:
        """N₁ + N₂."""
        return self.N1 + self.N2


class _Inscribed:
    """A continuous piecewise polynomial ρ, within the relative ``misfit`` of the radius.

    The field (5.5) is built from (1 − misfit)·ρ and is zero outside it. It is therefore exactly
    divergence-free and stays inside the bar, whatever the difference between ρ′ and R′.
    """

    def __init__(self, radius: Callable[[np.ndarray], np.ndarray], edges: np.ndarray) -> None:
        shortest = resolution(edges[0], edges[-1])
        a, b = edges[:-1], edges[1:]
        starts, slopes, self.misfit, self.largest = [], [], 0.0, 0.0
        while len(a):
            r = radius(quadrature.nodes(a, b))
            width, least, change = b - a, r.min(axis=1), np.ptp(r, axis=1)
            last = width <= shortest
            steps = last & (change > STEP * least)
            if steps.any():
                raise InputError(
                    f"The radius has a step or a vertical tangent at z = {a[steps][0]:.9g}, where the lower "
                    "bound of Ecsedi and Baksa does not hold. Certify a mesh_of_revolution instead."
                )
            miss = np.where(last, change, quadrature.tail(r))
            done = last | (miss <= 1e-13 * least + 16 * change * shortest / width * (width > 1e4 * shortest))
            r[last] = r[last, :1] + (r[last, -1:] - r[last, :1]) * (1 + quadrature.NODES) / 2
            series = (r - r[:, :1]) @ quadrature.TO_SERIES
            starts.append(a[done])
            slopes.append((chebyshev.chebder(series, axis=1) * (2 / width[:, None]))[done])
            self.misfit = np.max((miss / least)[done] + 16 * EPS, initial=self.misfit)
            self.largest = max(self.largest, r.max())
            a, b = quadrature.halves(a[~done], b[~done], "The radius")
        order = np.argsort(np.concatenate(starts))
        self.edges = np.append(np.concatenate(starts)[order], edges[-1])
        self._slopes = np.concatenate(slopes)[order]

    def slope(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return ρ′ on rows of points that each lie in one piece, and its rounding error."""
        i = np.minimum(self.edges.searchsorted(z[:, :1], side="right"), len(self._slopes)) - 1
        s = 2 * (z - self.edges[i]) / (self.edges[i + 1] - self.edges[i]) - 1
        series = np.moveaxis(self._slopes[i], -1, 0)
        return chebyshev.chebval(s, series, tensor=False), 64 * EPS * np.abs(series).sum(axis=0)


def _moments(given: Any, radius: Any, breaks: Sequence[float], scanner: Scanner, bends: Any = None) -> np.ndarray:
    """Return ∫r·f, ∫r³/f and ∫r/f from the axis to ``radius``, and their errors in a second row.

    ``bends`` are the cuts that nearby sections needed, which spare the search for this one's.
    """
    if not callable(given):
        exact = np.array([given * radius**2 / 2, radius**4 / (4 * given), radius**2 / (2 * given)])
        return np.array([exact, 8 * EPS * exact])

    def integrand(r: np.ndarray) -> tuple[np.ndarray, float]:
        # Off the axis itself, where a graded material may have k = 0.
        r = np.maximum(r, 1e-18 * radius)
        f = positive_values(given, r, f"{scanner.name} at r")
        return np.array([r * f, r**3 / f, r / f]), 0.0

    edges = scanner.cut(given, declared(0.0, radius, breaks), bends=bends is None)
    if bends is not None:
        edges = np.union1d(edges, bends[bends < radius])
    return np.array(quadrature.integrate(integrand, edges, scanner.name))


def _sections(k: Any, z: list[float], r: list[float], breaks: Sequence[float], scanner: Scanner) -> list:
    """Return the moments of the sections of one cell along the bar."""
    sections = [(partial(at_height, k, height), radius) for height, radius in zip(z, r, strict=True)]
    cuts = [scanner.cut(f, declared(0.0, radius, breaks)) for f, radius in sections[:: len(z) // 2]]
    bends = np.unique(np.concatenate([thinned(edges) for edges in cuts]))
    return [_moments(f, radius, breaks, scanner, bends) for f, radius in sections]


def _given(value: Any, name: str) -> Any:
    if isinstance(value, Law | ScaledLaw):
        raise InputError(f"{name} cannot depend on temperature here. Take k = 1, and multiply by law.integral.")
    return value if callable(value) else positive(value, name)


def bar_of_revolution(
    radius: float | Function,
    ends: tuple[float, float],
    conductivity: float | Callable[[Any, Any], Any] = 1.0,
    h: tuple[Any, Any] = (math.inf, math.inf),
    *,
    breaks: Sequence[float] = (),
    radial_breaks: Sequence[float] = (),
) -> BarBounds:
    """Bound the conductance between the ends of the bar 0 ≤ r ≤ R(z), whose side is insulated.

    Functions written with arithmetic, ``if`` and NumPy's elementary functions are followed in interval
    arithmetic, which finds their layers, kinks and grooves however narrow. Others are sampled, and the
    result's ``assumptions`` say so.

    Args:
        radius: A positive number, or R(z), continuous and positive.
        ends: z₁ < z₂.
        conductivity: A number, or k(r, z), which may jump.
        h: For each end a number, h(r), or ``math.inf`` (or ``None``) for a fixed temperature.
        breaks: Values of z where R or k kinks or jumps.
        radial_breaks: Values of r where k or h does.

    Raises:
        InputError: If the radius has a step, or anything is not positive.
    """
    z1, z2 = interval(ends, "The ends of the bar")
    breaks, radial_breaks = numbers(breaks, "breaks"), numbers(radial_breaks, "radial_breaks")
    if not all(z1 <= z <= z2 for z in breaks):
        raise InputError(f"breaks must lie between the ends of the bar, {z1:g} and {z2:g}.")
    radius, k = _given(radius, "radius"), _given(conductivity, "conductivity")
    outline = radius if callable(radius) else lambda z: radius + 0 * z
    radii = partial(positive_values, outline, name="The radius at z")
    shape, along, across = Scanner("The radius"), Scanner("k along the bar"), Scanner("k across the bar", 512)
    scanners = [shape, along, across]

    # By end; as computed or with its error; 1/H or 1/S.
    resistances = np.zeros((2, 2, 2))
    for i, (given, r) in enumerate(zip(pair(h, "h"), radii(np.array([z1, z2])), strict=True)):
        if given is not None and not (isinstance(given, float) and given == math.inf):
            scanners.append(Scanner(f"h{i + 1}"))
            value, error = _moments(_given(given, f"h{i + 1}"), r, radial_breaks, scanners[-1])
            resistances[i, 0] = 1 / value[0], value[2] / r**4
            resistances[i, 1] = 1 / (value[0] + error[0]), (value[2] + error[2]) / r**4

    profile = _Inscribed(radii, shape.cut(outline, declared(z1, z2, breaks)))
    edges = profile.edges
    assumptions: tuple[str, ...] = ()
    if callable(k):
        edges, assumptions = cut_layers(k, edges, declared(0.0, profile.largest, radial_breaks), along, across)
        edges = np.union1d(thinned(edges), profile.edges)

    def integrand(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        r, (slope, rounding) = radii(z), profile.slope(z)
        if callable(k):
            rows = zip(z.tolist(), r.tolist(), strict=True)
            sections = [_sections(k, *row, radial_breaks, across) for row in rows]
            (K, M1, M2), (dK, dM1, dM2) = np.array(sections).transpose(2, 3, 0, 1)
        else:
            (K, M1, M2), (dK, dM1, dM2) = _moments(k, r, (), across)
        values = np.array([1 / K, M1 * slope**2 / r**6, M2 / r**4])
        radial = (dM1 * slope**2 + (M1 + dM1) * rounding * (2 * np.abs(slope) + rounding)) / r**6
        return values, np.array([dK / K / (K + dK), radial, dM2 / r**4])

    total, error = quadrature.integrate(integrand, edges, "The conductivity or the radius")
    (series, parallel), (least, most) = resistances[:, 0].T, resistances[:, 1].sum(axis=0)
    least += max(total[0] - error[0], 0.0)
    most += total[1:].sum() + error[1:].sum()
    # The inscribed radius is at least (1 − misfit)² R, and enters (5.8) in the sixth power at most.
    lower = math.pi / (2 * most) * max(1 - profile.misfit, 0.0) ** 12 * (1 - 16 * EPS)
    upper = 2 * math.pi / least * (1 + 16 * EPS) if least > 0 else math.inf
    if not 0 <= lower <= upper:
        raise InputError("The integrals overflow or disagree. Check the functions, or use a mesh.")
    with np.errstate(divide="ignore"):
        integrals = (total[0], *(1 / series), *total[1:], *(1 / parallel))
    assumptions += tuple(text for scanner in scanners for text in scanner.assumptions)
    I, H1, H2, N1, N2, S1, S2 = map(float, integrals)  # noqa: E741
    return BarBounds(float(lower), float(upper), I, H1, H2, N1, N2, S1, S2, assumptions)
