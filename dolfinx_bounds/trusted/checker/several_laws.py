"""The bracket for a problem in which each material has its own law. Theory, theorem 9.

It is the bracket of the frozen problem, whose adjoint has the further source −c = −k′(v)κ∇v·∇z. That takes up the
first order of −∫F·∇z, and what is left is bounded by the square of the error.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ..discrete.batches import cell_batches, side_batches
from ..discrete.gradients import conducted_product
from ..discrete.integrals import SHARE, integral
from ..discrete.model import Load, Operator
from ..discrete.sources import source_of
from ..fields.field import ZERO
from ..fields.intervals import EPS, TINY, times
from ..parallel import anywhere, largest, refuse_where, total
from .bands import temperature_scale
from .bracket import POSITIVE_ROUNDING, Bracket, Remainder, bracket
from .curvature import Curvature
from .frozen import Frozen
from .leaks import poincare
from .network import grounding
from .residuals import bounds_on
from .stability import Gauge, Stability
from .witness import Pair, Witness, admit_temperature

#: The reaches of the bands, as parts of the absolute temperature. None is less than the range of v in its
#: cell. They only steer, but the last must be infinite.
REACHES = np.array([*4.0 ** np.arange(-6, -2), *2.0 ** np.arange(-5, 3), 16.0, np.inf])
#: The first band is paid for with a if the bound by k″ is this many times worse at its end. It only steers.
KINK = 100

AT_A_JUMP = (
    "k jumps at a temperature that occurs near {where}, in a body with several laws or a contact. So the interval "
    "rests on the whole range of k, and does not narrow. Give a table with a ramp in the place of the jump."
)
TOO_COARSE = (
    "The proof for several laws does not close near {where}, so the interval rests on the whole range of k. "
    "Refinement usually closes it; so does a narrower range for each law."
)


class _Bands(NamedTuple):
    """Bounds for every θ, relative to k(v). Each array is (cells,). Theory, lemma 25.

    Attributes:
        step: b, with |k(u) − k(v) − k′(v)θ| ≤ b + a|θ| + Cθ².
        offset: a.
        growth: C.
        contrast: Γ ≤ this times |θ|.
    """

    step: np.ndarray
    offset: np.ndarray
    growth: np.ndarray
    contrast: np.ndarray


def _bands(frozen: Frozen) -> _Bands:
    """Apply lemma 25. Collective."""
    system = frozen.system
    medium, body = system.operator.medium, system.operator.body
    temperature = system.transform.temperature(frozen.temperature.field)
    slopes = {tag: law.slope(temperature) for tag, law in system.laws.items()}
    own_slope = bounds_on(cell_batches(body, medium.material, slopes), slopes, 0, (body.count,)).size / frozen.own.lo
    step, offset, growth, contrast = np.zeros((4, body.count))
    before = None
    for least_reach in temperature_scale(system, frozen.temperature) * REACHES:
        reach = np.maximum(least_reach, frozen.span.width)
        band, near = frozen.band(reach), frozen.within(reach)
        spread, bend = np.zeros((2, body.count))
        for law, cells in frozen.laws():
            least, greatest, bend[cells] = law.slopes(band.lo[cells], band.hi[cells])
            spread[cells] = greatest - least + EPS * np.maximum(np.abs(least), np.abs(greatest))
        spread, by_bend = spread / frozen.own.lo, bend / (2 * frozen.own.lo)
        by_slope = near.steepness * np.sqrt(near.fall)
        if before is None:
            jumps, kinked = np.isinf(spread), by_bend * reach > KINK * spread
            step = np.where(jumps, near.change, 0.0)
            offset = np.select([jumps, kinked], [own_slope, spread], 0.0)
            # Any C > 0 may go with an a; this one balances the two at the band's end.
            growth = np.where(jumps | kinked, offset / reach, by_bend)
            contrast = by_slope
        else:
            by_distance = np.minimum(spread, near.change / before + own_slope) / before
            growth = np.maximum(growth, np.minimum(by_bend, by_distance))
            contrast = np.maximum(contrast, np.minimum(by_slope, near.contrast / before))
        before = reach
    return _Bands(step, offset, growth, contrast)


class _Rest(NamedTuple):
    """What bounds the rest of ∫F·∇z for one z.

    Attributes:
        of_slope: For ∫(a|θ| + Cθ²)|∇v||∇z|.
        of_step: No less than ∫b|∇v||∇z|.
        of_contrast: For ∫Γ²|∇z|², by θ.
        by_range: No less than that, by the range of k.
    """

    of_slope: Curvature
    of_step: float
    of_contrast: Curvature
    by_range: float


class SeveralLaws:
    """Theorem 9 about one witness, with a gauge or without. Making it is collective."""

    def __init__(self, frozen: Frozen, operator: Operator, gauge: Gauge | None) -> None:
        self.frozen, self.operator = frozen, operator
        self.stability = Stability(frozen, operator, gauge)
        self._bands = _bands(frozen)
        self._loads: dict[tuple[Load, Witness], Load] = {}
        self._rests: dict[Witness, _Rest] = {}

    def adjoint_load(self, load: Load, z: Witness) -> Load:
        """Return an adjoint load with the source −c added."""
        if (load, z) not in self._loads:
            system, v = self.frozen.system, self.frozen.temperature.field
            medium, temperature = system.operator.medium, system.transform.temperature(v)
            source = dict(load.source)
            for tag, law in system.laws.items():
                c = law.slope(temperature) * conducted_product(medium.body, medium.conductivity[tag], v, z.field)
                source[tag] = source.get(tag, ZERO) - c
            self._loads[load, z] = replace(load, source=source, memo={})
        return self._loads[load, z]

    def _weighted(self, densities: np.ndarray, offsets: np.ndarray) -> Curvature:
        """Return the numbers of lemma 13b for a C with these densities, and for an a²/C with those."""
        body = self.operator.body
        in_cell, _ = poincare(self.operator)
        local = largest(body.comm, times(densities * in_cell**2, self.operator.medium.resistivity), 0.0)
        return Curvature(densities * body.shape.volume, local, offsets * body.shape.volume)

    def _rest(self, z: Witness) -> _Rest:
        """Return what bounds the rest for an adjoint temperature. Collective."""
        if z not in self._rests:
            body, bands = self.operator.body, self._bands
            own = self.frozen.peaks(z)
            both = np.sqrt(own * self.frozen.own_peaks)
            offsets = bands.offset**2 / np.where(bands.growth > 0, bands.growth, 1.0)
            self._rests[z] = _Rest(
                of_slope=self._weighted(times(bands.growth, both), times(offsets, both)),
                of_step=total(body.comm, times(bands.step, both)) * body.shape.volume,
                of_contrast=self._weighted(times(bands.contrast**2, own), np.zeros(body.count)),
                by_range=total(body.comm, times(self.frozen.anyhow.contrast**2, own)) * body.shape.volume,
            )
        return self._rests[z]

    def weights(self, z: Witness) -> np.ndarray:
        """Return the weights that a barrier is wanted for. They only steer, and add up to 2. Collective."""
        rest, comm = self._rest(z), self.operator.body.comm
        parts = (np.nan_to_num(part.weights, posinf=0.0) for part in (rest.of_slope, rest.of_contrast))
        return sum((part / max(total(comm, part), TINY) for part in parts), np.zeros(self.operator.body.count))

    def _of_witness(self, load: Load, level: float | None, allowed: float) -> tuple[float, float]:
        """Return ∫q*(v − level) + ∫g*v, which a bracket that counts from v leaves out; and its error. Collective."""
        medium, body, v = self.operator.medium, self.operator.body, self.frozen.temperature.field
        # A quantity may read the projection of its own weight.
        source_of(medium, load, 0)
        if level is None:
            return 0.0, 0.0
        in_cells = {tag: q * (v - level) for tag, q in load.source.items()}
        on_sides = {tag: g * v for tag, g in load.flux.items()}
        first, first_error = integral(body, cell_batches(body, medium.material, in_cells), False, in_cells, allowed)
        second, second_error = integral(body, side_batches(body, medium.label, on_sides), True, on_sides, allowed)
        return first + second, first_error + second_error + EPS * (abs(first) + abs(second))

    def _why_wide(self) -> tuple[tuple[str, ...], np.ndarray]:
        """Return why the gauge has failed, and the cells to blame. Collective."""
        body = self.operator.body
        obstacles = self.stability.obstacles()
        try:
            refuse_where(body.comm, np.isinf(self.frozen.within(0.0).steepness), body.centres, AT_A_JUMP)
            refuse_where(body.comm, obstacles | (not anywhere(body.comm, obstacles)), body.centres, TOO_COARSE)
        except InputError as error:
            return (str(error),), obstacles
        return (), obstacles

    def bracket(
        self,
        primal: tuple[Load, Pair],
        adjoint: tuple[Load, Pair],
        boundary: Remainder | None,
        level: float | None,
        barrier: np.ndarray | None,
    ) -> Bracket:
        """Return an interval that holds B, or refuse a witness. See ``bracket`` for the arguments. Collective."""
        operator = self.operator
        comm = operator.body.comm
        load, pair = adjoint
        z = admit_temperature(operator, load, pair.temperature, 0.0, "adjoint temperature")
        stability = self.stability
        changed = self.adjoint_load(load, z), Pair(z, pair.flux)
        found = bracket(operator, primal, changed, boundary, None, grounding(operator, barrier), stability.perturbation)
        assert found.perturbation is not None

        rest = self._rest(z)
        by_slope, _ = rest.of_slope.remainder(operator, found, barrier)
        contrast_square, _ = rest.of_contrast.remainder(operator, found, barrier)
        by_contrast = times(found.perturbation.true_error, math.sqrt(np.fmin(contrast_square, rest.by_range)))
        added = float(by_slope + rest.of_step + by_contrast)
        known, error = self._of_witness(load, level, SHARE * (found.radius + added))
        radius = (found.radius + added + error) * (1 + POSITIVE_ROUNDING) + EPS * (abs(found.centre) + abs(known))

        # What the laws add falls with the primal gap.
        extra = min(2 * radius - total(comm, found.shares), 2 * radius)
        shares = found.shares + times(found.errors, max(extra, 0.0) / max(total(comm, found.errors), TINY))
        reasons = found.reasons
        if not found.perturbation.converges and not reasons:
            reasons, obstacles = self._why_wide()
            shares = shares + times(obstacles, total(comm, shares) / max(total(comm, obstacles), 1))
        return replace(found, centre=found.centre + known, radius=radius, shares=shares, reasons=reasons)
