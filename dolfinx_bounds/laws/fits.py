"""Panels for the published forms of k(T). Coefficients count as the decimals that were printed."""

from __future__ import annotations

import math
from decimal import Context, Decimal, DecimalException, localcontext
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise

import numpy as np

from ..errors import InputError
from .panels import VARIATION, Panels, Piece, Row, horner, panels_of, shifted

Numbers = tuple[float, ...]

NODES = 10
"""Interpolation points on each panel."""
WIDTH = 1 / 64
"""The length of a panel, relative to its absolute temperature."""
RADIUS = 1 / 6
"""The radius of the complex disc about a panel on which k is bounded, in the same measure."""
MISFIT = 2e-14


def _remainder(variable: str, numerator: Numbers, denominator: Numbers, kelvin: np.ndarray) -> float:
    """Bound the relative error of interpolation on the panels with these centres, by Cauchy's estimate."""
    reach: float | np.ndarray
    if variable == "log10":
        x, reach = np.log10(kelvin), -math.log10(1 - RADIUS)
    else:
        x, reach = np.sqrt(kelvin), np.sqrt(kelvin) * (1 - math.sqrt(1 - RADIUS))
    size = max(len(numerator), len(denominator), 2)
    p, q = (np.array(shifted([c + 0 * x for c in (*cs, *[0.0] * size)[:size]], x)) for cs in (numerator, denominator))
    with np.errstate(all="ignore"):
        least = np.maximum(np.abs(q[0]) - reach * horner(np.abs(q[1:]), reach), 0)
        change = np.max(reach * horner(np.abs(p - p[0] / q[0] * q)[1:], reach) / least)
        # On the disc, k is within the factor 10**change of its value at the centre, either way.
        return float(2 * 100.0**change * (WIDTH / 4 / (RADIUS - WIDTH / 2)) ** NODES)


@lru_cache(maxsize=32)
def logarithmic(variable: str, numerator: Numbers, denominator: Numbers, span: Numbers, zero: float) -> Panels:
    """Return panels for log₁₀k = P(x)/Q(x), where x is the "log10" or "sqrt" of T + ``zero`` in kelvin."""
    lo, hi = span
    if not 1e-6 * (hi + zero) < lo + zero:
        raise InputError("The range of a logarithmic fit must lie above absolute zero.")
    count = math.ceil(math.log((hi + zero) / (lo + zero)) / math.log1p(WIDTH))
    inner = np.geomspace(lo + zero, hi + zero, count + 1)[1:-1] - zero
    edges = np.unique([lo, *inner, *([0.0] if lo < 0 < hi else []), hi])
    rough = InputError("The fit has a pole or varies too fast within its range. Check its coefficients.")
    if not _remainder(variable, numerator, denominator, (edges[1:] + edges[:-1]) / 2 + zero) < MISFIT / 4:
        raise rough

    nodes = (1 + np.polynomial.chebyshev.chebpts1(NODES)) / 2
    powers = np.arange(NODES)
    p, q = ([Decimal(repr(c)) for c in cs] for cs in (numerator, denominator))
    rows: list[Row] = []
    try:
        with localcontext(Context(prec=28)):
            ln10 = Decimal(10).ln()

            def k(t: float, offset: float = 0.0) -> Decimal:
                kelvin = Decimal(t) + Decimal(offset) + Decimal(repr(zero))
                x = kelvin.log10() if variable == "log10" else kelvin.sqrt()
                return (horner(p, x) / horner(q, x) * ln10).exp()

            for left, right in pairwise(edges.tolist()):
                anchor, reach = (left, right - left) if left >= 0 else (right, left - right)
                values = [k(anchor, reach * s) for s in nodes]
                changes = [float(value - values[0]) for value in values]
                local = np.linalg.solve(nodes[:, None] ** powers, changes)
                local[0] = float(values[0] + Decimal(local[0]))
                if not np.abs(local[1:]).sum() <= 4 * VARIATION * local[0] or not 1e-100 < local[0] < 1e100:
                    raise rough
                rows.append((left, right, (local / reach**powers).tolist()))
            return Panels(rows, ((lo, float(k(lo))), (hi, float(k(hi)))), misfit=MISFIT)
    except DecimalException:
        raise rough from None


@lru_cache(maxsize=32)
def straight(lines: tuple[Numbers, ...], breaks: Numbers, zero: float) -> Panels:
    """Return panels for straight ``lines`` in T + ``zero``, one between each two ``breaks`` in T."""
    pieces: list[Piece] = [
        (lo, hi, shifted([Fraction(repr(c)) for c in line], Fraction(repr(zero))))
        for (lo, hi), line in zip(pairwise(breaks), lines, strict=True)
    ]
    return panels_of(pieces, jumps=breaks[1:-1])
