"""The envelope: a bound on |u − v| at every point. Theory, theorem 6.

Its witness is a pair (ψ, τ) for a load that outweighs the residuals of (v, σ): what σ misses of the heat at each point,
and the density of the gap over 4s. Then |u − v| ≤ ψ + t, where t is s times a logarithm. The *scale* s is a
temperature, and the checker takes the least that the witness allows.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...errors import InputError
from ..discrete.batches import cell_batches, side_batches
from ..discrete.medium import Medium
from ..discrete.model import Load
from ..fields.field import Field
from ..fields.intervals import EPS, Range, times
from ..parallel import anywhere, largest, refuse_where, smallest, total
from .bracket import POSITIVE_ROUNDING
from .leaks import poincare
from .linearisation import Linearisation
from .margins import TRACE_OF_GRADIENT, Margins, margins_of, measured, trace_of_value, with_least_film
from .residuals import Sizes, bounds_on, mismatch_on_sides
from .stability import Gauge
from .system import System
from .witness import Pair, Witness, admit_flux, admit_temperature

#: (∫χ|e − ē|⁶)^(1/6) ≤ C·(∫χ|∇̂e|²)^½ on any reference cell. Theory, lemma 19.
SOBOLEV = 11.0
#: The ϱ of theorem 6: the part of the scale that pays for taking means in the place of peaks. It only steers.
MEANS_SHARE = 1.0
#: The terms of t besides the logarithm, and the factor under the logarithm. Theory, theorem 6.
BESIDE_LOGARITHM = 3
TAIL_FACTOR = math.sqrt(3)
#: With a gauge, half of a film's energy may be lost, which doubles S. Theory, theorem 10.
GAUGE_LOGARITHM = 1.5 * math.log(2)
#: The steps toward the least scale for a level. It only steers.
NEWTON_STEPS = 3
#: Refinement looks at the loads for a scale that is so many times smaller. It only steers.
AHEAD = 2.5
#: With frozen laws, these multiples of the least shift are tried as the reach of theorem 10. They only steer.
REACHES = 1.02 * 1.2 ** np.arange(40)


@dataclass(frozen=True)
class Envelope:
    """|u − v| ≤ ψ + shift everywhere, in units of ω.

    Attributes:
        temperature: v.
        psi: ψ.
        shift: The same on all ranks; infinite if nothing is proved.
        scale: The s of theorem 6. It only steers from here on.
        lengthwise: (cells,). The part of each cell's load that a shorter cell would not need. It only steers.
        reason: Why the shift is infinite, if it is.
    """

    temperature: Witness
    psi: Witness
    shift: float
    scale: float
    lengthwise: np.ndarray
    reason: str = ""

    def edge(self, sign: int) -> Field:
        """Return sign·v + ψ. With the shift added, it is no less than sign·u."""
        return self.temperature.field * sign + self.psi.field

    def reach(self, system: System) -> np.ndarray:
        """Return a bound on |u − v| in each cell. Collective."""
        psi = _bounds_of(system.operator.medium, self.psi)
        return (psi.hi + self.shift + system.noise) * (1 + POSITIVE_ROUNDING)


def _bounds_of(medium: Medium, psi: Witness) -> Range:
    """Return bounds on ψ in each cell. Collective."""
    everywhere = dict.fromkeys(medium.conductivity, psi.field)
    return bounds_on(cell_batches(medium.body, medium.material, everywhere), everywhere, 0, (medium.body.count,))


def _cubic_root(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return a little more than the s with s³ = a(s² + b). Newton's method stays above that, as the cubic is convex."""
    c = np.cbrt(a) * np.cbrt(b)
    s = a + c
    for _ in range(NEWTON_STEPS):
        s = (2 * s - a + c * (c / s) ** 2) / (3 - 2 * a / s)
    return s


class Residuals:
    """What the witnesses of a problem miss at each point. Making it is collective.

    Attributes:
        operator: That of ψ.
        frozen: The laws that it has frozen, if any.
        gauge: A gauge for them that theorem 10 can use, if there is one.
        sizes: Of d in the cells and on the cut.
        in_cells: (cells,). No less than |q − div σ|.
        on_sides: (cells, facets). No less than |d| over χ, on the free boundary.
        on_held_sides: (cells, facets). No less than |u_D − v|.
        mismatch: The largest of those.
        spreading: (cells,). P·ρ of theorem 6, which turns the peak of a density into its λ.
    """

    def __init__(self, linearised: Linearisation, flux: Witness, gauge: Pair | None = None) -> None:
        own, load = linearised.operator, linearised.load
        self.temperature = linearised.temperature
        self.operator = with_least_film(own)
        self.frozen, self.gauge = linearised.frozen, linearised.gauge(gauge)
        if self.gauge and anywhere(own.body.comm, self.gauge.fails() | ~(self.gauge.margins.in_cells >= 0)):
            self.gauge = None
        pair = Pair(self.temperature, admit_flux(own, Pair(self.temperature, flux), "flux")[0])
        self.sizes, in_cells, on_sides = measured(own, load, pair)
        self.in_cells, self.on_sides = in_cells.size, on_sides.size
        self._measured: dict[Witness, tuple[Range, np.ndarray]] = {}
        self.on_held_sides = mismatch_on_sides(own, load, self.temperature)
        self.mismatch = largest(own.body.comm, self.on_held_sides, 0.0)
        in_cell, _ = poincare(own)
        self.spreading = in_cell**2 * own.medium.resistivity

    def admitted(self, witness: Pair) -> Pair:
        """Return a witness (ψ, τ) that is continuous and vanishes on the held boundary, or refuse it. Collective."""
        psi = admit_temperature(self.operator, Load(), witness.temperature, 0.0, "temperature of the envelope")
        tau, _ = admit_flux(self.operator, Pair(psi, witness.flux), "flux of the envelope")
        return Pair(psi, tau)

    def margins(self, witness: Pair) -> Margins:
        """Return the margins of an admitted witness. Collective."""
        found = margins_of(self.operator, witness, None if self.frozen is None else self.frozen.drift)

        def less(more: np.ndarray, needed: np.ndarray) -> np.ndarray:
            # This covers the rounding of the difference. Theory, R1.
            return np.nan_to_num(more - needed - EPS * (np.abs(more) + needed), nan=-np.inf, neginf=-np.inf)

        in_cells, on_sides = less(found.in_cells, self.in_cells), less(found.on_sides, self.on_sides)
        return Margins(found.own, self.sizes + found.own, in_cells, on_sides)

    def _measure(self, psi: Witness) -> tuple[Range, np.ndarray]:
        """Return bounds on ψ in each cell, and with frozen laws the root of the peak of its energy. Collective."""
        if psi not in self._measured:
            body, bounds = self.operator.body, _bounds_of(self.operator.medium, psi)
            slope = np.zeros(body.count) if self.frozen is None else np.sqrt(self.frozen.peaks(psi))
            self._measured = {psi: (bounds, slope)}
        return self._measured[psi]

    def with_laws(self, psi: Witness, margins: Margins, reach: float, gauge: Gauge | None) -> tuple[Margins, float]:
        """Return margins with what frozen laws leave out while |e| ≤ |ψ| + reach, and theorem 10's ϱ. Collective."""
        frozen, comm = self.frozen, self.operator.body.comm
        if frozen is None:
            return margins, 1.0
        bounds, slope = self._measure(psi)
        near_by, slope_of_v = (bounds.size + reach) * (1 + POSITIVE_ROUNDING), np.sqrt(frozen.own_peaks)
        if gauge is None:
            near = frozen.within(near_by)
            in_cells = times(near.change + np.abs(frozen.drift.rates) * bounds.size, slope_of_v)
            on_cut, fall = np.zeros(len(slope)), near.fall
        else:
            # The cut-off problem that goes with a gauge has no maximum principle.
            near = frozen.knowing(np.inf, (-np.inf, np.inf)).within(near_by)
            multiple = (near_by + bounds.size) / gauge.range.lo
            in_cells = times(times(near.misfit, bounds.size), slope_of_v) + times(multiple, gauge.residual(near))
            on_cut, fall = (
                times(largest(comm, multiple, 0.0) ** 2, gauge.margins.own.contact),
                near.fall / gauge.range.lo,
            )
        peak = (times(near.change, slope) + in_cells) ** 2 * (1 + POSITIVE_ROUNDING)
        sizes = margins.sizes + replace(Sizes.in_cells(peak), contact=on_cut * (1 + POSITIVE_ROUNDING))
        return replace(margins, sizes=sizes), largest(comm, fall, 0.0)

    def on_contacts(self, sizes: Sizes) -> tuple[np.ndarray, np.ndarray]:
        """Return the density that stands for d² in a cell at the cut, and the least s there. Corollary 6c."""
        of_gradient = TRACE_OF_GRADIENT * times(sizes.contact, self.operator.medium.resistivity)
        return sizes.peak + (trace_of_value(self.operator) + 1) * sizes.contact, np.sqrt(
            of_gradient / (16 * MEANS_SHARE)
        )

    def least_scales(self, margins: Margins) -> np.ndarray:
        """Return for each cell the least s for which its margin will do: by its peak, mean or level. Theorem 6."""
        peak, mean, margin = margins.sizes.peak, margins.sizes.mean, np.abs(margins.in_cells)
        by_peak = peak / (4 * margin)
        # The greater root of 4sm(1 − λ/(16ϱs²)) = mean.
        half = mean / (8 * margin)
        by_mean = half + np.sqrt(half**2 + times(peak, self.spreading) / (16 * MEANS_SHARE))
        by_level = _cubic_root(margins.sizes.level / (4 * margin), margins.sizes.sway / (16 * MEANS_SHARE))
        scales = np.where(peak == 0, 0.0, np.fmin(by_peak, np.fmin(by_mean, by_level)))
        density, least = self.on_contacts(margins.sizes)
        scales = np.where(margins.sizes.contact == 0, scales, np.maximum(density / (4 * margin), least))
        return np.where((margins.in_cells >= 0) & ~np.isnan(scales), scales, np.inf)

    def needed(self, sizes: Sizes, scale: float) -> np.ndarray:
        """Return the 4sm that each cell needs at a scale. This is ``least_scales`` turned round, and only steers."""
        room = 16 * MEANS_SHARE * np.square(scale)
        by_mean = sizes.mean / np.maximum(1 - times(sizes.peak, self.spreading) / room, 0.0)
        inside = np.fmin(sizes.peak, np.fmin(by_mean, sizes.level * (1 + sizes.sway / room)))
        return np.where(sizes.contact > 0, self.on_contacts(sizes)[0], inside)

    def film_shifts(self, margins: Margins, gauge: Gauge | None) -> np.ndarray:
        """Return for each side the multiple of the gauge, or of 1, whose film makes up what the margin lacks."""
        operator = self.operator
        lacking = np.maximum(-margins.on_sides, 0.0)
        if gauge is not None:
            return times(lacking, 1 / np.abs(gauge.margins.on_sides))
        if not operator.film:
            return times(lacking, np.inf)
        least, _ = operator.film_limits
        # A film with a factor r fades toward the axis, and is not counted on.
        fading = np.isin(operator.medium.label, [tag for tag, h in operator.film.items() if h.radial])
        conductance = least * operator.film_areas.lo
        return times(lacking, np.where((least > 0) & (conductance > 0) & ~fading, 1 / conductance, np.inf))

    @cached_property
    def _path_lengths(self) -> np.ndarray:
        """The R of lemma 11 (1), which is a bound only if every cell has a way out. Collective."""
        operator = self.operator
        return operator.path_resistances + (np.inf if anywhere(operator.body.comm, operator.paths.floating) else 0.0)

    def _sobolev_root(self, sizes: Sizes) -> float:
        """Return √S, with (∫w⁶ dν)^(1/6) ≤ √S·‖w‖ for the measure ν of the gap. Theory, lemma 21. Collective."""
        body, resistivity = self.operator.body, self.operator.medium.resistivity
        of_means = total(body.comm, times(sizes.mean * body.shape.volume, self._path_lengths**3)) ** (1 / 6)
        of_rest = SOBOLEV * largest(body.comm, times(sizes.peak ** (1 / 6), np.sqrt(resistivity)), 0.0)
        return of_means + of_rest

    def _tail_logarithm(self, sizes: Sizes, scale: float) -> float:
        """Return ln(b·s′) for a level b above which Green's function costs s′, and s′ on the cut. Collective."""
        operator = self.operator
        logarithms = [-np.inf]
        if operator.contacts:
            _, greatest = operator.film_limits
            conductance = np.where(operator.body.cut, greatest * operator.film_areas.hi, 0.0).sum(axis=1)
            squares = times(sizes.contact, conductance)  # D² of corollary 6c
            sizes = sizes + Sizes.in_cells(TRACE_OF_GRADIENT * times(squares, operator.medium.resistivity))
            of_values = self._sobolev_root(Sizes.in_cells(trace_of_value(operator) * np.sqrt(squares)))
            logarithms.append(3 * np.log(of_values) + np.log(scale / 2) / 2)
        return float(np.max([*logarithms, math.log(TAIL_FACTOR) + 3 * np.log(self._sobolev_root(sizes))]))

    def _shift(self, psi: Witness, margins: Margins, reach: float, gauge: Gauge | None) -> tuple[float, float]:
        """Return the shift and the scale of theorem 6, or of theorem 10 for a reach. Collective."""
        margins, fall = self.with_laws(psi, margins, reach, gauge)
        body = self.operator.body
        comm = body.comm
        scale = largest(comm, self.least_scales(margins), 0.0) * (1 + POSITIVE_ROUNDING)
        whole_scale = scale * (1 + MEANS_SHARE)

        heat = total(comm, np.maximum(margins.in_cells, 0.0)) * body.shape.volume  # W
        tail = self._tail_logarithm(margins.sizes, whole_scale) + (GAUGE_LOGARITHM if gauge else 0.0)
        logarithm = 0.0 if math.isfinite(heat + scale) and tail < math.inf else math.inf
        if min(heat, scale) > 0 and logarithm == 0:
            logarithm = tail + math.log(heat) - 2 * math.log(whole_scale)
        beside = BESIDE_LOGARITHM + body.is_cut
        by_gap = fall * whole_scale * (beside + max(logarithm, 0.0)) if logarithm < math.inf else math.inf

        # t₀ makes ψ + t₀ positive, and no less than the error on the held boundary, where ψ is zero.
        bounds, _ = self._measure(psi)
        least, greatest = (smallest(comm, gauge.range.lo), largest(comm, gauge.range.hi)) if gauge else (1.0, 1.0)
        lift = max(self.mismatch, largest(comm, -bounds.lo, 0.0)) / least
        lift = max(lift, largest(comm, self.film_shifts(margins, gauge), 0.0))
        shift = (by_gap + lift) * greatest * (1 + POSITIVE_ROUNDING)
        return shift if shift < math.inf else math.inf, scale

    def _is_unique(self, psi: Witness, reach: float) -> bool:
        """Return whether a solution within ψ + reach of v is the only one. Theory, theorem 10. Collective."""
        assert self.frozen is not None
        system, body = self.frozen.system, self.operator.body
        bounds, _ = self._measure(psi)
        # The band must be open about the solution, so the limits do not cut it.
        band = self.frozen.span.widened((bounds.size + reach) * (1 + POSITIVE_ROUNDING))
        jumps = any(np.isinf(law.enclose(band.lo[cells], band.hi[cells])[2]).any() for law, cells in self.frozen.laws())
        strict = np.zeros(body.facets.shape, dtype=bool)
        for batch in side_batches(body, self.operator.medium.label, system.slopes):
            own = Range(band.lo[batch.cells, None], band.hi[batch.cells, None])
            strict[batch.cells, batch.facet] = batch.enclose(system.slopes[batch.tag], own).lo[:, 0] > 0
        return not anywhere(body.comm, jumps) and system.anchored(strict)

    def _closed(self, psi: Witness, margins: Margins, gauge: Gauge | None) -> tuple[float, float]:
        """Return a shift that is less than the reach for which it holds, and its scale. Theorem 10. Collective."""
        shift, scale = self._shift(psi, margins, 0.0, gauge)
        if self.frozen is not None and shift < math.inf:
            for reach in [*(shift * REACHES), math.inf]:
                if shift < reach:
                    shift, scale = self._shift(psi, margins, reach, gauge)
                if shift < reach < math.inf and self._is_unique(psi, reach):
                    break
        return shift, scale

    @np.errstate(all="ignore")
    def envelope(self, witness: Pair, margins: Margins) -> Envelope:
        """Return what an admitted witness with these margins proves. Theory, theorems 6 and 10. Collective."""
        psi = witness.temperature
        shift, scale = min(self._closed(psi, margins, gauge) for gauge in dict.fromkeys([self.gauge, None]))
        lengthwise = np.nan_to_num(1 - self.sizes.mean / self.needed(self.sizes, scale / AHEAD)).clip(0, 1)
        reason = "" if shift < math.inf else self._why_open(margins)
        return Envelope(self.temperature, psi, shift, scale, lengthwise, reason)

    def _why_open(self, margins: Margins) -> str:
        """Return why there is no envelope. Collective."""
        body = self.operator.body
        causes = {
            "The source near {where} could not be bounded": np.isinf(self.in_cells),
            "A heat flux or a heat loss near {where} could not be bounded": np.isinf(self.on_sides).any(axis=1),
            "The conductivity vanishes or the cell is too distorted near {where}": np.isinf(self.sizes.peak),
            "No witness was found that outweighs the errors near {where}": (
                np.isinf(self.least_scales(margins)) | np.isinf(self.film_shifts(margins, None)).any(axis=1)
            ),
        }
        try:
            for cause, cells in causes.items():
                refuse_where(body.comm, cells, body.centres, cause)
        except InputError as error:
            return f"{error}, so the error is not bounded at every point."
        return "A prescribed temperature or a cell could not be bounded, so the error is not bounded at every point."


def envelope_of(linearised: Linearisation, flux: Witness, witness: Pair, gauge: Pair | None = None) -> Envelope:
    """Return the envelope that witnesses prove, or refuse them. Collective."""
    residuals = Residuals(linearised, flux, gauge)
    admitted = residuals.admitted(witness)
    return residuals.envelope(admitted, residuals.margins(admitted))
