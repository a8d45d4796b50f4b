"""Panels for the published forms of k(T). Coefficients count as the decimals that were printed. Theory, lemma 12b."""

from __future__ import annotations

import math
from decimal import Context, Decimal, DecimalException, localcontext
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise

import numpy as np

from ...errors import InputError
from ..fields.intervals import EPS
from .horner import horner, shifted
from .interpolation import NODES, POINTS, interpolant, remainder, variation
from .panels import LARGEST, SMALLEST, VARIATION, Panels, Piece, Row, panels_from

Floats = tuple[float, ...]

#: The length of a panel, relative to its absolute temperature. It only steers: the remainder is bounded for each fit.
WIDTH = 1 / 64
#: The radius of the complex disc about a panel on which k is bounded, in the same measure. Any from 3/2 of
#: ``WIDTH`` on would do.
RADIUS = 1 / 6
#: The relative error of the panels: a quarter for the remainder, and the rest for rounding. Theory, lemma 12b and R4.
MISFIT = 2e-14
#: The rounding of a shifted coefficient, relative to the same sum with all signs positive. Theory, lemma 12b.
SHIFT_ROUNDING = 64 * EPS
#: Covers the rounding of a bound on the change of k. Theory, lemma 12b.
SWING_ROUNDING = 1.001
#: The decimal digits of the values that are interpolated. Theory, lemma 12b.
DIGITS = 28
#: A fit is refused if its range starts below this part of its upper end, in kelvin.
COLDEST = 1e-6

_ROUGH = "The fit has a pole or varies too fast within its range. Check its coefficients."


def _variable(variable: str, kelvin: np.ndarray, radii: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return x at temperatures, and its change over complex discs about them; NaN if they reach absolute zero."""
    part = np.where(radii < kelvin, radii / kelvin, np.nan)
    if variable == "log10":
        return np.log10(kelvin), -np.log1p(-part) / math.log(10)
    x = np.sqrt(kelvin)
    return x, x * part / (1 + np.sqrt(1 - part))


def _taylor(coefficients: Floats, x: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return so many Taylor coefficients of a polynomial about each x, by power and point; and their rounding."""
    padding = (0.0,) * (count - len(coefficients))
    padded = [c + 0 * x for c in coefficients + padding]
    series = np.array(shifted(padded, x))
    all_positive = np.array(shifted(np.abs(padded), np.abs(x)))
    return series, SHIFT_ROUNDING * all_positive


def _fit(
    variable: str, numerator: Floats, denominator: Floats, kelvin: np.ndarray, radii: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Bound log₁₀k = P/Q at temperatures from above, and its change over complex discs about them."""
    with np.errstate(all="ignore"):
        x, reach = _variable(variable, kelvin, radii)
        count = max(len(numerator), len(denominator), 2)
        p, p_error = _taylor(numerator, x, count)
        q, q_error = _taylor(denominator, x, count)
        q_size = np.abs(q) + q_error
        least_at_centre = np.abs(q[0]) - q_error[0]
        least_on_disc = np.maximum(least_at_centre - reach * horner(q_size[1:], reach), 0)
        value = p[0] / q[0]
        value_error = (p_error[0] + np.abs(value) * q_error[0]) / least_at_centre
        # P/Q − value = (P − value·Q)/Q, and that numerator has no constant term.
        rises = np.abs(p - value * q) + p_error + np.abs(value) * q_error + value_error * q_size
        change = reach * horner(rises[1:], reach) / least_on_disc
    return value + value_error, np.where(np.isnan(change), np.inf, change)


def _remainder(variable: str, numerator: Floats, denominator: Floats, kelvin: np.ndarray) -> float:
    """Bound the relative error of interpolation on the panels with these centres, by Cauchy's estimate."""
    _, change = _fit(variable, numerator, denominator, kelvin, RADIUS * kelvin)
    with np.errstate(over="ignore"):
        # On the disc, k is within the factor 10**change of its value at the centre, either way.
        return float(remainder(100.0 ** change.max(), WIDTH, RADIUS))


def _edges(lo: float, hi: float, zero: float) -> np.ndarray:
    """Return the ends of panels that are no longer than ``WIDTH`` allows, none of them across T = 0."""
    if not COLDEST * (hi + zero) < lo + zero:
        raise InputError("The range of a logarithmic fit must lie above absolute zero.")
    count = math.ceil(math.log((hi + zero) / (lo + zero)) / math.log1p(WIDTH))
    inner = np.geomspace(lo + zero, hi + zero, count + 1)[1:-1] - zero
    origin = [0.0] if lo < 0 < hi else []
    return np.unique([lo, *inner, *origin, hi])


def _interpolant(values: list[Decimal]) -> np.ndarray:
    """Return the coefficients of the polynomial with these values at the ``POINTS``."""
    # Only the changes are rounded and solved for, and they are small against k.
    start = values[0]
    changes = [float(value - start) for value in values]
    local = interpolant(POINTS, np.array(changes))
    local[0] = float(start + Decimal(local[0]))
    # Lemma 12a holds up to four times the variation that ``march`` allows.
    if not variation(local) <= 4 * VARIATION * local[0] or not SMALLEST < local[0] < LARGEST:
        raise InputError(_ROUGH)
    return local


@lru_cache(maxsize=32)
def logarithmic(variable: str, numerator: Floats, denominator: Floats, span: Floats, zero: float) -> Panels:
    """Return panels for log₁₀k = P(x)/Q(x), where x is the "log10" or "sqrt" of T + ``zero`` in kelvin."""
    lo, hi = span
    edges = _edges(lo, hi, zero)
    centres = (edges[1:] + edges[:-1]) / 2 + zero
    if not _remainder(variable, numerator, denominator, centres) < MISFIT / 4:
        raise InputError(_ROUGH)

    def swing(temperature: np.ndarray, radii: np.ndarray) -> np.ndarray:
        value, change = _fit(variable, numerator, denominator, temperature + zero, radii)
        return 10.0**value * np.expm1(change * math.log(10)) * SWING_ROUNDING

    p = [Decimal(repr(c)) for c in numerator]
    q = [Decimal(repr(c)) for c in denominator]
    rows = []
    try:
        with localcontext(Context(prec=DIGITS)):
            ln10 = Decimal(10).ln()

            def k(t: float, offset: float = 0.0) -> Decimal:
                kelvin = Decimal(t) + Decimal(offset) + Decimal(repr(zero))
                x = kelvin.log10() if variable == "log10" else kelvin.sqrt()
                return (horner(p, x) / horner(q, x) * ln10).exp()

            for left, right in pairwise(edges.tolist()):
                anchor, far = (left, right) if left >= 0 else (right, left)
                reach = far - anchor
                local = _interpolant([k(anchor, reach * s) for s in POINTS])
                rows.append(Row(left, right, (local / reach ** np.arange(NODES)).tolist()))
            return Panels(rows, ((lo, float(k(lo))), (hi, float(k(hi)))), misfit=MISFIT, swing=swing)
    except DecimalException:
        raise InputError(_ROUGH) from None


@lru_cache(maxsize=32)
def polynomials(rows: tuple[Floats, ...], breaks: Floats, zero: float) -> Panels:
    """Return panels for polynomials in T + ``zero``, one between each two ``breaks`` in T."""
    pieces = [
        Piece(lo, hi, shifted([Fraction(repr(c)) for c in row], Fraction(repr(zero))))
        for (lo, hi), row in zip(pairwise(breaks), rows, strict=True)
    ]
    return panels_from(pieces, jumps=breaks[1:-1])
