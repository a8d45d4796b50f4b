"""Witnesses, and the continuity that theorem 1 asks of them. Theory, section 1.

Continuity is tested and then imposed, so that the witness that is measured has it to the last bit. What a flux then
lacks in balance is measured by ``balance``, and paid for as a leak.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...errors import InadmissibleError
from ..discrete.bernstein import allowance
from ..discrete.body import Body
from ..discrete.elements import RaviartThomas, lagrange, raviart_thomas
from ..discrete.fluxes import clear_axis, off_the_axis, opposite, sides_of
from ..discrete.model import Load, Operator
from ..fields.field import Field, piecewise
from ..parallel import anywhere, largest, refuse_where, smallest

#: A witness that misses a condition by more than this part of its scale is refused; any other is mended, or paid for.
#: No bound depends on this number or the next three: they only decide between mending and refusing.
TOLERANCE = 1e-8
#: A temperature may also miss by this part of its size, and by this many times the rounding of the given temperatures.
TOLERANCE_OF_SIZE = 1e-13
TOLERANCE_OF_NOISE = 100
#: The scale of a flux is at least this part of the heat that its temperature could drive through one cell.
LEAST_SCALE = 1e-5


@dataclass(frozen=True, eq=False)
class Witness:
    """A temperature or a flux, by its degree and its coefficients on each owned cell."""

    degree: int
    values: np.ndarray  # (cells, functions)

    @cached_property
    def field(self) -> Field:
        """A temperature as a field."""
        return piecewise(self.degree, self.values)

    def scaled(self, factor: float, shift: float = 0.0) -> Witness:
        """Return factor·this + shift."""
        values = factor * self.values
        if shift:
            values += shift
        return Witness(self.degree, values)


@dataclass(frozen=True, eq=False)
class Pair:
    """A temperature and a flux for one load."""

    temperature: Witness
    flux: Witness


def _require_finite(body: Body, witness: Witness, functions: int, name: str) -> None:
    """Refuse a witness unless it has so many finite coefficients on each cell. Collective."""
    if anywhere(body.comm, witness.values.shape != (body.count, functions)):
        raise InadmissibleError(f"The {name} does not have the size that its degree and the mesh call for.")
    bad = ~np.isfinite(witness.values.sum(axis=1))
    refuse_where(body.comm, bad, body.centres, f"The {name} is not finite near {{where}}.", InadmissibleError)


def conforming(operator: Operator, load: Load, temperature: Witness) -> tuple[np.ndarray, np.ndarray]:
    """Return a temperature made continuous off the cut, and that again with the prescribed values. Collective.

    Both are (cells, nodes).
    """
    space = operator.body.temperatures(temperature.degree)
    continuous = space.halo.reduce(space.dofs, temperature.values, np.maximum, -np.inf)  # (unknowns,)
    prescribed = operator.prescribed(load, temperature.degree)  # (unknowns,), NaN where free
    held = np.where(np.isnan(prescribed), continuous, prescribed)
    return continuous[space.dofs], held[space.dofs]


def admit_temperature(operator: Operator, load: Load, temperature: Witness, noise: float, name: str) -> Witness:
    """Return a temperature that is continuous and takes the prescribed values at the nodes, or refuse it. Collective.

    ``noise`` is the rounding of the given temperatures.
    """
    body = operator.body
    nodes = lagrange(body.shape, temperature.degree).nodes  # (nodes, dim)
    _require_finite(body, temperature, len(nodes), name)
    given = temperature.values
    continuous, held = conforming(operator, load, temperature)
    if not anywhere(body.comm, held != given):
        return temperature

    top = largest(body.comm, given)
    bottom = smallest(body.comm, given)
    tolerance = TOLERANCE * (top - bottom) + TOLERANCE_OF_SIZE * max(top, -bottom) + TOLERANCE_OF_NOISE * noise

    def place(index: np.ndarray) -> np.ndarray:
        cells, local = np.divmod(index, len(nodes))
        return np.einsum("cn,cnd->cd", body.geometry.values(nodes)[local], body.nodes[cells])

    message = f"The {name} is inadmissible: it is not continuous at {{where}}."
    refuse_where(body.comm, continuous - given > tolerance, place, message, InadmissibleError)
    message = f"The {name} is inadmissible: it does not take the prescribed value on the boundary at {{where}}."
    refuse_where(body.comm, np.abs(held - continuous) > tolerance, place, message, InadmissibleError)
    return Witness(temperature.degree, held)


def admit_flux(operator: Operator, pair: Pair, name: str) -> tuple[Witness, float]:
    """Return a pair's flux in H(div) and vanishing on the axis, and its scale; or refuse it. Collective."""
    body = operator.body
    flux = pair.flux
    element = raviart_thomas(body.shape, flux.degree)
    _require_finite(body, flux, element.element.dim, name)
    scale = _flux_scale(operator, pair)
    values = flux.values
    traces = sides_of(element, values)  # (cells, facets, functions of a facet)

    misses_axis = _misses_axis(body, element, values, scale, name)
    if misses_axis:
        traces = clear_axis(body, element, traces.copy())

    # What leaves one cell enters the next, so the outflows on the two sides of a facet must add up to zero.
    across = opposite(body, element, traces)
    jump = traces + across
    jump[body.exterior] = 0.0
    if anywhere(body.comm, jump):
        message = f"The {name} is inadmissible: its normal component jumps across the facet at {{where}}."
        bad = np.abs(jump).max(axis=2) > TOLERANCE * scale
        refuse_where(body.comm, bad, body.side_centres, message, InadmissibleError)
        # The mean of the two sides. Both round it alike, so no jump is left.
        across[body.exterior] = -traces[body.exterior]
        traces = (traces - across) / 2
        interior = values[:, element.traces :]
        values = np.hstack([traces.reshape(body.count, element.traces), interior])

    if misses_axis:
        values = off_the_axis(body, element, values, traces)
    admitted = flux if values is flux.values else Witness(flux.degree, values)
    return admitted, scale


def _size(body: Body, witness: Witness) -> float:
    """Return the largest size of a coefficient. Collective."""
    return max(largest(body.comm, witness.values, 0.0), -smallest(body.comm, witness.values, 0.0))


def _flux_scale(operator: Operator, pair: Pair) -> float:
    """Return the size of a flux's coefficients, which the tolerances are parts of. Collective."""
    body = operator.body
    # Where no heat flows, a flux is all rounding, of the heat that its temperature could drive.
    driven = _size(body, pair.temperature) / smallest(body.comm, operator.medium.resistivity)
    return max(_size(body, pair.flux), LEAST_SCALE * driven)


def _misses_axis(body: Body, element: RaviartThomas, flux: np.ndarray, scale: float, name: str) -> bool:
    """Return whether a flux must be mended to vanish on the axis, or refuse it. Collective."""
    if not body.axisymmetric:
        return False
    on_axis = np.zeros(body.count)  # (cells,): its size where the cell meets the axis
    for pattern in np.unique(body.pattern[body.pattern > 0]):
        cells = body.pattern == pattern
        on_axis[cells] = np.abs(flux[cells] @ element.on_axis(int(pattern)).T).max(axis=1)
    message = f"The {name} is inadmissible: it is unbounded on the axis near {{where}}."
    refuse_where(body.comm, on_axis > TOLERANCE * scale, body.centres, message, InadmissibleError)
    # Anything less is the rounding of a flux that does vanish there. Theory, R2.
    return anywhere(body.comm, on_axis > allowance(0) * np.abs(flux).max(axis=1))
