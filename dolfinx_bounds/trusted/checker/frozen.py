"""Each material's own law k(T), frozen at a witness v, and how far the true one can be from that. Theory, lemma 24.

With θ = u − v, the true flux less that of the witness is −κ(k(u)∇θ + k̂θ∇v), where k̂ is the secant slope of k.
"""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..discrete.batches import cell_batches
from ..fields.intervals import EPS, Numbers, Range, times
from ..problem.kirchhoff import Kirchhoff
from .residuals import SIZE_ROUNDING, Drift, bounds_on, gradient_peaks
from .system import System
from .witness import Witness

#: Covers the rounding of a few quotients near 1, from which 1 is then taken away. Theory, R1.
QUOTIENT_ROUNDING = 8 * EPS


class Departure(NamedTuple):
    """Bounds on each cell for all u within some reach of v. Each array is (cells,).

    Attributes:
        fall: On k(v)/k(u); at least 1.
        rise: On k(u)/k(v); at least 1.
        change: On |k(u)/k(v) − 1|.
        steepness: On |k̂|/k(v); infinite at a jump.
        misfit: On |k̂/k(v) − β|, with the β of the drift.
    """

    fall: np.ndarray
    rise: np.ndarray
    change: np.ndarray
    steepness: np.ndarray
    misfit: np.ndarray

    @property
    def contrast(self) -> np.ndarray:
        """Γ, a bound on |k(u) − k(v)|/√(k(u)k(v))."""
        factor = np.maximum(self.fall, self.rise)
        by_factor = (factor - 1) / np.sqrt(factor)
        return np.fmin(by_factor, times(self.change, np.sqrt(self.fall))) * SIZE_ROUNDING


class Frozen:
    """The laws of a system about a witness. Making it is collective.

    Attributes:
        system: The system.
        temperature: v.
        limits: The lowest and the highest that u can be.
        reach: How far from v it can be, in each cell.
        span: Bounds on its temperature in each cell.
        own: Bounds on k(v) in each cell; 1 without a law.
        drift: β is about k′/k in each cell. Any would do, but the witnesses are made for this one.
    """

    def __init__(self, system: System, temperature: Witness) -> None:
        medium = system.operator.medium
        body = medium.body
        self.system, self.temperature = system, temperature
        self.limits = system.limits
        self.reach: Numbers = np.inf
        fields = dict.fromkeys(medium.conductivity, temperature.field)
        omega = bounds_on(cell_batches(body, medium.material, fields), fields, 0, (body.count,))
        self.span = system.transform.temperatures(omega)
        lo, hi, rates = np.ones(body.count), np.ones(body.count), np.zeros(body.count)
        middle = system.transform.temperature(temperature.values.mean(axis=1))
        for law, cells in self.laws():
            lo[cells], hi[cells], _ = law.enclose(self.span.lo[cells], self.span.hi[cells])
            rates[cells] = law.slope(middle[cells]) / law.conductivity(middle[cells])
        self.own = Range(lo, hi)
        self.drift = Drift(rates, temperature)

    def knowing(self, reach: Numbers, limits: tuple[float, float]) -> Frozen:
        """Return these laws for a u that is within a reach of v, by cell, and within some limits. Collective."""
        other = copy(self)
        other.reach, other.limits, other.own_peaks = reach, limits, self.own_peaks
        vars(other).pop("anyhow", None)
        return other

    def laws(self) -> Iterator[tuple[Kirchhoff, np.ndarray]]:
        """Yield each law with its cells, if this rank has any."""
        medium = self.system.operator.medium
        for batch in cell_batches(medium.body, medium.material, self.system.laws):
            yield self.system.laws[batch.tag], batch.cells

    def peaks(self, witness: Witness) -> np.ndarray:
        """Bound the density of ∇w·κk(v)∇w over χ in each cell. Collective."""
        return gradient_peaks(self.system.operator.medium, witness) * self.own.hi * SIZE_ROUNDING

    @cached_property
    def own_peaks(self) -> np.ndarray:
        """The ``peaks`` of v. Collective."""
        return self.peaks(self.temperature)

    def band(self, reach: Numbers) -> Range:
        """Return on each cell the temperatures from v to any u that is within a reach of it and within the limits."""
        lowest, highest = self.limits
        reach = np.minimum(reach, self.reach)
        lo, hi = self.span.lo, self.span.hi
        band = Range(np.maximum(lo - reach, np.minimum(lo, lowest)), np.minimum(hi + reach, np.maximum(hi, highest)))
        # Each end is one rounded sum. Theory, R1.
        return Range(band.lo - EPS * np.abs(band.lo), band.hi + EPS * np.abs(band.hi))

    def within(self, reach: Numbers) -> Departure:
        """Return the bounds for |θ| up to a reach, which may be infinite and may differ by cell."""
        reach = np.minimum(reach, self.reach)
        band, own = self.band(reach), self.own
        lo, hi = np.ones((2, len(own.lo)))
        least_slope, greatest_slope = np.zeros((2, len(own.lo)))
        has_law = np.zeros(len(own.lo), dtype=bool)
        for law, cells in self.laws():
            lo[cells], hi[cells], _ = law.enclose(band.lo[cells], band.hi[cells])
            least_slope[cells], greatest_slope[cells], _ = law.slopes(band.lo[cells], band.hi[cells])
            has_law[cells] = True
        rates = np.array([slope / k for slope in (least_slope, greatest_slope) for k in (own.lo, own.hi)])
        steepness = np.abs(rates).max(axis=0) * SIZE_ROUNDING
        misfit = np.abs(rates - self.drift.rates).max(axis=0) * SIZE_ROUNDING + QUOTIENT_ROUNDING * steepness

        by_slope = times(steepness, reach)
        up = 1 + QUOTIENT_ROUNDING * has_law
        fall = np.minimum(own.hi / lo, 1 / np.maximum(1 - by_slope * SIZE_ROUNDING, 0.0))
        fall = np.maximum(fall, 1.0) * up
        rise = np.maximum(np.minimum(hi / own.lo, 1 + by_slope), 1.0) * up
        change = np.minimum(by_slope, np.maximum(rise - 1, (fall - 1) / fall) * SIZE_ROUNDING)
        return Departure(fall, rise, change, steepness, misfit)

    @cached_property
    def anyhow(self) -> Departure:
        """The bounds for every u."""
        return self.within(np.inf)
