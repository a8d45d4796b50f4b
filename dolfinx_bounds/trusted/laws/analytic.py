"""Panels for any expression in T, which prove it positive and analytic on its range. Theory, lemma 12b (4)."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ..fields import discs
from ..fields.discs import Discs
from ..fields.field import Field, enclose
from ..fields.intervals import EPS, Range
from .horner import horner
from .interpolation import NODES, POINTS, interpolant, remainder, variation
from .panels import LARGEST, NEAR_ZERO, SMALLEST, VARIATION, Panels, Row, split_at_zero

#: The radii of the discs that are tried about a panel, in lengths of it. They must be above 3/2, and else only steer.
RADII = np.array([6.0, 12.0, 24.0, 64.0, 256.0])[:, None]  # (radii, 1)
#: A panel is halved until the remainder is this part of k. It only steers.
REMAINDER = 4 * EPS
#: No panel is shorter than this part of its temperatures, so its nodes are close to Chebyshev's. Theory, lemma 12b (4).
SHORTEST = 1e-10
#: No panel is longer, so that the powers of its length stay far from overflow. It only steers.
LONGEST = 1e15
#: Above the Lebesgue constant of those nodes. Theory, lemma 12b (4).
LEBESGUE = 2.5
#: Covers their effect on the remainder, and the rounding of the misfit itself. Theory, lemma 12b (4).
MISFIT_ROUNDING = 1.01
#: The relative error of a computed value of a panel's polynomial. Theory, lemma 12a (1).
VALUE_ROUNDING = (8 + NODES) * EPS
#: A formula with a larger misfit is refused. Theory, lemma 12b (4).
LARGEST_MISFIT = 1e-9
#: So is one for which more panels are tried, or more pairs of a panel and an operation. They only steer.
MAX_PANELS = 50_000
MAX_WORK = 3_000_000
#: A round of halving counts as so many panels more, for the overhead of its calls. It only steers.
ROUND_COST = 100


def _discs(k: Field, temperature: np.ndarray, radii: np.ndarray) -> Discs:
    """Return discs that hold k on complex discs about temperatures. Theory, lemma 2."""

    def visit(node: Field, args: list[Discs]) -> Discs:
        if node.op == "const":
            return Discs(np.asarray(node.number), np.asarray(node.error))
        if node.op == "T":
            return Discs(temperature, radii)
        if node.op == "pow" and node.args[1].op == "const":
            base, _ = args
            # As one of NumPy's numbers, a huge exponent overflows to infinity and raises nothing.
            return discs.power(base, np.float64(node.args[1].number))
        return discs.operate(node.op, *args)

    with np.errstate(all="ignore"):
        found = k.fold(visit)
    return Discs(np.broadcast_to(found.centre, temperature.shape), np.broadcast_to(found.radii, radii.shape))


def _swing(k: Field, temperature: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Bound the change of k over complex discs about temperatures."""
    # The true value at the temperature lies in the same disc as the others, and in the one for the radius zero.
    at_centre = _discs(k, temperature, np.zeros(temperature.shape)).radii
    on_disc = _discs(k, temperature, radii + np.zeros(temperature.shape)).radii
    return (on_disc + at_centre) * (1 + 2 * EPS)  # Theory, R1.


def _values(k: Field, temperature: np.ndarray) -> Range:
    """Bound the true values of k at temperatures."""
    found = enclose(k, lambda node: Range.about(temperature) if node.op == "T" else None)
    return Range(np.broadcast_to(found.lo, temperature.shape), np.broadcast_to(found.hi, temperature.shape))


def _require_usable(temperature: np.ndarray, values: np.ndarray) -> None:
    """Refuse a formula for the lowest of some temperatures at which its computed value is no conductivity."""
    wrong = np.flatnonzero(~((values > SMALLEST) & (values < LARGEST)))
    if not len(wrong):
        return
    i = wrong[np.argmin(temperature[wrong])]
    if values[i] <= SMALLEST:
        cause = f"is not positive at T = {temperature[i]:.6g}, where it gives {values[i] + 0.0:.3g}"
    elif np.isnan(values[i]):
        cause = f"is undefined at T = {temperature[i]:.6g}"
    else:
        cause = f"is infinite or above {LARGEST:g} at T = {temperature[i]:.6g}"
    raise InputError(f"{cause}. Check it and its temperature unit, or narrow its range.")


class _Trial(NamedTuple):
    """Interpolants on panels, of which only the ``good`` ones may be used."""

    anchor: np.ndarray  # (panels,)
    far: np.ndarray  # (panels,)
    good: np.ndarray  # (panels,)
    #: Whether the formula is proved analytic about the panel.
    analytic: np.ndarray  # (panels,)
    coefficients: np.ndarray  # (panels, powers)
    misfit: np.ndarray  # (panels,)


def _interpolated(k: Field, anchor: np.ndarray, reach: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Interpolate k on panels.

    Returns:
        The coefficients by panel and power; a lower bound on each polynomial, which is zero if it varies too much for
        lemma 12a; and a bound on its distance from k at the nodes.
    """
    nodes = anchor[:, None] + reach[:, None] * POINTS  # (panels, nodes)
    offsets = nodes - anchor[:, None]
    true = _values(k, nodes)
    middle = (true.lo + true.hi) / 2
    values = np.where(np.abs(middle) < LARGEST, middle, 0.0)
    # Only the changes are solved for, and they are small against k.
    local = interpolant(offsets / reach[:, None], values - values[:, :1])  # (panels, powers)
    local[:, 0] += values[:, 0]
    coefficients = local / reach[:, None] ** np.arange(NODES)
    # Lemma 12a holds up to four times the variation that ``march`` allows.
    gentle = (variation(local) <= 2 * VARIATION * local[:, 0]) & (local[:, 0] > SMALLEST)
    computed = horner(coefficients.T[:, :, None], offsets)  # (panels, nodes)
    residuals = np.maximum(true.hi - computed, computed - true.lo) + VALUE_ROUNDING * computed
    return coefficients, np.where(gentle, local[:, 0] - variation(local), 0.0), residuals.max(axis=1)


def _try(k: Field, anchor: np.ndarray, far: np.ndarray) -> _Trial:
    """Interpolate k on those of some panels that are short enough, and bound the misfit there."""
    reach, middle = far - anchor, (far + anchor) / 2
    length = np.abs(reach)
    about = _discs(k, middle, RADII * length)
    _require_usable(middle, about.centre)
    remainders = np.min(remainder(about.radii, 1.0, RADII), axis=0)
    good = (remainders <= REMAINDER * about.centre) & (length <= LONGEST)
    coefficients = np.zeros((len(anchor), NODES))
    misfit = np.full(len(anchor), np.inf)
    if good.any():
        coefficients[good], least, residuals = _interpolated(k, anchor[good], reach[good])
        misfit[good] = MISFIT_ROUNDING * (remainders[good] + LEBESGUE * residuals) / least
        good[good] = least > 0
    return _Trial(anchor, far, good, np.isfinite(remainders), coefficients, misfit)


def _stalled(trial: _Trial, short: np.ndarray) -> InputError:
    """Return the error for panels that cannot be halved further, given which of the halves would be too short."""
    # The first halves of the panels that were not good come first, and then the second ones.
    stalled = np.flatnonzero(~trial.good)[short.reshape(2, -1).any(axis=0)]
    i = stalled[np.argmin(trial.analytic[stalled])]
    where = f"near T = {trial.anchor[i]:.6g}"
    if trial.analytic[i]:
        return InputError(f"falls to zero or changes too fast {where}. Check it, or narrow its range.")
    return InputError(
        f"is not proved smooth {where}: it may divide by zero there, or take a root or a logarithm of zero. "
        "Keep its range away from that temperature, or give a table."
    )


def _cover(k: Field, lo: float, hi: float) -> list[_Trial]:
    """Halve panels until the good ones cover a range."""
    anchor, far = np.array(split_at_zero(lo, hi)).T
    allowed = min(MAX_PANELS, MAX_WORK / len(k.nodes))
    trials: list[_Trial] = []
    while len(anchor):
        short = np.abs(far - anchor) < SHORTEST * np.maximum(np.abs(far), NEAR_ZERO)
        if short.any() and not trials:
            raise InputError("has a range that is too short, or that ends too near to T = 0. Widen it.")
        if short.any():
            raise _stalled(trials[-1], short)
        allowed -= len(anchor) + ROUND_COST
        if allowed < 0:
            raise InputError(
                f"takes too much work to bound near T = {np.median(anchor):.6g}: it changes too fast, "
                "a part of it overflows, or its terms cancel. Simplify it, narrow its range, or give a table."
            )
        trial = _try(k, anchor, far)
        trials.append(trial)
        anchor, far = anchor[~trial.good], far[~trial.good]
        middle = (anchor + far) / 2
        anchor, far = np.concatenate([anchor, middle]), np.concatenate([middle, far])
    return trials


def analytic_panels(k: Field, lo: float, hi: float) -> Panels:
    """Return panels for an expression in T that has no switch and no branch cut.

    Raises:
        InputError: If it is not proved positive and analytic. The message lacks its subject.
    """
    ends = np.array([lo, hi])
    _require_usable(ends, _discs(k, ends, np.zeros(2)).centre)
    with np.errstate(all="ignore"):
        trials = _cover(k, lo, hi)
        at_ends = _values(k, ends)
        misfit_at_ends = MISFIT_ROUNDING * at_ends.width / at_ends.least
    rows = [
        Row(min(anchor, far), max(anchor, far), coefficients)
        for trial in trials
        for anchor, far, coefficients in zip(
            *(column[trial.good].tolist() for column in (trial.anchor, trial.far, trial.coefficients)), strict=True
        )
    ]
    misfits = np.concatenate([*(trial.misfit[trial.good] for trial in trials), misfit_at_ends])
    worst = np.argmax(misfits)
    if not misfits[worst] <= LARGEST_MISFIT:
        temperature = [*(row.left for row in rows), lo, hi][worst]
        raise InputError(
            f"loses too many digits to rounding near T = {temperature:.6g}. Rewrite it so that its terms do not cancel."
        )
    below, above = ((at_ends.lo + at_ends.hi) / 2).tolist()
    return Panels(rows, ((lo, below), (hi, above)), misfit=float(misfits[worst]), swing=partial(_swing, k))
