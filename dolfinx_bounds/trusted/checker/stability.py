"""How far the solution can be from a witness when each material has its own law. Theory, theorem 8.

Freezing k at v leaves out the flux F = (k(u) − k(v))κ∇u. A *gauge* Y > 0, with a flux τ for the linearised problem,
shows that F is of the order of the gap, however strong the laws are. Without one, the range of k bounds F.
"""

from __future__ import annotations

import math

import numpy as np

from ..discrete.batches import cell_batches
from ..discrete.model import Load, Operator
from ..fields.field import ONE
from ..fields.intervals import Numbers, times
from ..parallel import anywhere, largest, smallest, total
from .bands import temperature_scale
from .bracket import POSITIVE_ROUNDING, Perturbation
from .frozen import Departure, Frozen
from .margins import TRACE_OF_GRADIENT, margins_of, trace_of_value, with_least_film
from .residuals import bounds_on
from .witness import Pair, admit_flux, admit_temperature

#: The clips f₁ that are tried, as parts of the absolute temperature over the largest Y. They only steer.
CLIPS = 2.0 ** -np.arange(-1, 24)
#: A quarter of the energy of the test function is left when all is paid for. Theory, theorem 8.
LEFT = 1 / 4


def gauge_load(operator: Operator) -> Load:
    """Return the data of a gauge on the boundary: 1 where the temperature is held, and for each ambient."""
    return Load(ambient=dict.fromkeys(operator.ambient_tags, ONE), fixed=dict.fromkeys(operator.fixed, ONE))


class Gauge:
    """A gauge (Y, τ), admitted and measured. Making it is collective.

    Attributes:
        range: Bounds on Y in each cell.
        margins: Those of the pair, with the drift.
        slope: (cells,). The root of the peak of ∇Y·κk(v)∇Y.
    """

    def __init__(self, frozen: Frozen, operator: Operator, pair: Pair) -> None:
        self.frozen = frozen
        self.operator = with_least_film(operator)
        medium, body = operator.medium, operator.body
        y = admit_temperature(self.operator, gauge_load(self.operator), pair.temperature, 0.0, "gauge")
        tau, _ = admit_flux(self.operator, Pair(y, pair.flux), "flux of the gauge")
        fields = dict.fromkeys(medium.conductivity, y.field)
        self.range = bounds_on(cell_batches(body, medium.material, fields), fields, 0, (body.count,))
        self.margins = margins_of(self.operator, Pair(y, tau), frozen.drift)
        self.slope = np.sqrt(frozen.peaks(y))

    def residual(self, near: Departure) -> np.ndarray:
        """Return the Δ of theorem 8 in each cell, where u is near to v."""
        by_drift = times(near.misfit, self.range.hi * np.sqrt(self.frozen.own_peaks))
        return np.sqrt(self.margins.own.peak) + times(near.change, self.slope) + by_drift

    def needed(self, near: Departure) -> np.ndarray:
        """Return what the residual δ of theorem 8 takes of div τ in each cell, where u is near to v."""
        own, least, delta = self.margins.own, self.range.lo, self.residual(near)
        # The trace on a contact is paid for by the value, and by a quarter of the energy. Theory, lemma 23 (2).
        for_energy = times(own.contact, TRACE_OF_GRADIENT * near.fall * self.operator.medium.resistivity)
        of_contacts = times(own.contact, trace_of_value(self.operator) + for_energy / (2 * LEFT * least**2))
        return (near.fall * delta**2 + of_contacts) / least * (1 + POSITIVE_ROUNDING)

    def fails(self) -> np.ndarray:
        """Return the cells in which Y is not positive, or a side passes more of τ than its film would take."""
        return ~(self.range.lo > 0) | ~(self.margins.on_sides >= 0).all(axis=1)


class Stability:
    """Theorem 8 for one witness, with a gauge or without."""

    def __init__(self, frozen: Frozen, operator: Operator, gauge: Gauge | None) -> None:
        self.frozen, self.operator, self.gauge = frozen, operator, gauge

    def _contrast_norm(self, gauge: Gauge, clip: float, error: float, lifted: float, mismatch: float) -> float:
        """Return the N of theorem 8 for one clip f₁, given η + o, ‖L‖ and the largest |L|. Collective."""
        frozen, body = self.frozen, self.operator.body
        comm = body.comm
        near = frozen.within((gauge.range.hi * clip + mismatch) * (1 + POSITIVE_ROUNDING))
        spare = gauge.margins.in_cells - gauge.needed(near)  # m′
        if anywhere(comm, gauge.fails() | ~(spare >= 0)):
            return math.inf

        def norm(factors: Numbers) -> float:
            return math.sqrt(total(comm, times(np.square(factors), frozen.own_peaks)) * body.shape.volume)

        residual = error + times(largest(comm, near.change, 0.0), lifted) + times(mismatch, norm(near.steepness))
        coercivity = LEFT * smallest(comm, gauge.range.lo / near.fall)
        per_kelvin = near.steepness * np.sqrt(near.fall)
        per_clip = np.maximum(per_kelvin * gauge.range.hi, frozen.anyhow.contrast / clip)  # Λ
        worst = largest(comm, times(times(per_clip**2, frozen.own_peaks), 1 / np.abs(spare)), 0.0)
        return float(times(math.sqrt(worst / (2 * coercivity)), residual) + times(mismatch, norm(per_kelvin)))

    def _by_gauge(self, error: float, lifted: float, mismatch: float) -> float:
        """Return the least N that any clip gives. Collective."""
        if self.gauge is None:
            return math.inf
        frozen = self.frozen
        scale = temperature_scale(frozen.system, frozen.temperature)
        unit = scale / largest(self.operator.body.comm, self.gauge.range.hi)
        best = math.inf
        for clip in unit * CLIPS if 0 < unit < math.inf else ():
            found = self._contrast_norm(self.gauge, clip, error, lifted, mismatch)
            if found > best:
                break
            best = found
        return best

    def perturbation(self, error: float, lifted: float, mismatch: float) -> Perturbation:
        """Bound θ and F, given η + o, ‖L‖ and the largest |L| for the frozen problem. Collective."""
        body, far = self.operator.body, self.frozen.anyhow
        comm = body.comm
        by_range = math.sqrt(total(comm, times(far.contrast**2, self.frozen.own_peaks)) * body.shape.volume)
        by_gauge = self._by_gauge(error, lifted, mismatch)
        contrast_norm = min(by_range, by_gauge)  # N
        fall, rise = (math.sqrt(largest(comm, factors, 1.0)) for factors in (far.fall, far.rise))
        true_norm = (fall * error + 2 * rise * lifted + contrast_norm) * (1 + POSITIVE_ROUNDING)
        flux = rise * contrast_norm + float(times(largest(comm, far.contrast, 0.0), true_norm))
        return Perturbation(
            error=min(fall * true_norm, error + flux) * (1 + POSITIVE_ROUNDING),
            true_error=true_norm,
            flux=flux * (1 + POSITIVE_ROUNDING),
            converges=by_gauge < math.inf or by_range == 0,
        )

    def obstacles(self) -> np.ndarray:
        """Return the cells in which the gauge fails however near u is to v. It only steers."""
        near = self.frozen.within(0.0)
        if self.gauge is None:
            return np.isinf(near.steepness)
        return self.gauge.fails() | ~(self.gauge.margins.in_cells >= self.gauge.needed(near))
