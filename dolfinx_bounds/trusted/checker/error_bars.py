"""The envelope in kelvin, about the Function that a certificate shows. Theory, corollary 6b."""

from __future__ import annotations

import numpy as np

from ..discrete.batches import cell_batches
from ..fields.field import Field, piecewise
from ..fields.intervals import EPS, Range
from .bracket import POSITIVE_ROUNDING
from .envelope import Envelope
from .region import proved_limits
from .residuals import bounds_on
from .system import System


def error_bars(system: System, envelope: Envelope) -> np.ndarray:
    """Bound on each cell the distance of the true temperature from the interpolant of T(v). Collective."""
    medium, transform, v = system.operator.medium, system.transform, envelope.temperature
    body = medium.body
    batches = cell_batches(body, medium.material, medium.conductivity)

    def on_cells(item: Field) -> Range:
        return bounds_on(batches, dict.fromkeys(medium.conductivity, item), v.degree, (body.count,))

    shown = piecewise(v.degree, transform.temperature(v.values))
    interpolation = on_cells(transform.temperature(v.field) - shown).size
    reach = envelope.reach(system)
    possible = transform.temperatures(on_cells(v.field).widened(reach))
    least_k, _, _ = transform.enclose(possible.lo, possible.hi)
    by_envelope = reach / least_k + interpolation

    lowest, highest = proved_limits(system)
    own = on_cells(shown)
    by_limits = np.maximum(highest - own.lo, own.hi - lowest) + EPS * own.size
    return np.nan_to_num(np.fmin(by_envelope, by_limits), nan=np.inf, posinf=np.inf) * (1 + POSITIVE_ROUNDING)
