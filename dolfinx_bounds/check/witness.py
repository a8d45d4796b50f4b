"""Witnesses, and the conditions that they must meet.

Continuity is tested and then imposed, so that the witness that is measured has it to the last bit. What a
flux then lacks in balance is measured and paid for in the bound; the tolerances here only decide between
paying and refusing.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..discrete.elements import lagrange, raviart_thomas
from ..discrete.fluxes import opposite, sides_of
from ..discrete.model import Load, Operator
from ..errors import InadmissibleError
from ..parallel import anywhere, largest, refuse_where, smallest

TOLERANCE = 1e-8


@dataclass(frozen=True, eq=False)
class Witness:
    """A temperature or a flux, by its degree and its coefficients on each owned cell."""

    degree: int
    values: np.ndarray

    def scaled(self, factor: float, shift: float = 0.0) -> Witness:
        """Return factor·this + shift."""
        values = factor * self.values
        return Witness(self.degree, np.add(values, shift, out=values) if shift else values)


@dataclass(frozen=True, eq=False)
class Pair:
    """A temperature and a flux for one load."""

    temperature: Witness
    flux: Witness


def _require_finite(operator: Operator, witness: Witness, width: int, name: str) -> None:
    body = operator.body
    if anywhere(body.comm, witness.values.shape != (body.count, width)):
        raise InadmissibleError(f"The {name} does not have the size that its degree and the mesh call for.")
    bad = ~np.isfinite(witness.values.sum(axis=1))
    refuse_where(body.comm, bad, body.centres, f"The {name} is not finite near {{where}}.", InadmissibleError)


def conforming(operator: Operator, load: Load, temperature: Witness) -> tuple[np.ndarray, np.ndarray]:
    """Return a temperature made continuous, and that again with the prescribed values put in."""
    space = operator.body.space(temperature.degree)
    values = space.halo.reduce(space.dofs, temperature.values, np.maximum, -np.inf)
    prescribed = operator.prescribed(load, temperature.degree)
    return values[space.dofs], np.where(np.isnan(prescribed), values, prescribed)[space.dofs]


def admit_temperature(operator: Operator, load: Load, temperature: Witness, noise: float, name: str) -> Witness:
    """Return a temperature that is continuous and takes the prescribed values at the nodes, or refuse it."""
    body, values = operator.body, temperature.values
    element = lagrange(body.shape, temperature.degree)
    _require_finite(operator, temperature, len(element.nodes), name)
    continuous, held = conforming(operator, load, temperature)
    if not anywhere(body.comm, held != values):
        return temperature
    top, bottom = largest(body.comm, values), smallest(body.comm, values)
    tolerance = TOLERANCE * (top - bottom) + 1e-13 * max(top, -bottom) + 100 * noise

    def place(index: np.ndarray) -> np.ndarray:
        cells, nodes = np.divmod(index, len(element.nodes))
        return np.einsum("cn,cnd->cd", body.geometry.values(element.nodes)[nodes], body.nodes[cells])

    for bad, fault in (
        (continuous - values > tolerance, "is not continuous"),
        (np.abs(held - continuous) > tolerance, "does not take the prescribed value on the boundary"),
    ):
        refuse_where(body.comm, bad, place, f"The {name} is inadmissible: it {fault} at {{where}}.", InadmissibleError)
    return Witness(temperature.degree, held)


def admit_flux(operator: Operator, flux: Witness, name: str) -> tuple[Witness, float]:
    """Return a flux in H(div) that vanishes on the axis, and the size of its coefficients; or refuse it."""
    body = operator.body
    element = raviart_thomas(body.shape, flux.degree)
    _require_finite(operator, flux, element.element.dim, name)
    traces = sides_of(element, flux.values)
    scale = max(largest(body.comm, flux.values, 0.0), -smallest(body.comm, flux.values, 0.0))
    jump = traces + opposite(body, element, traces)
    jump[body.exterior] = 0.0
    if anywhere(body.comm, jump):
        message = f"The {name} is inadmissible: its normal component jumps across the facet at {{where}}."
        bad = np.abs(jump).max(axis=2) > TOLERANCE * scale
        refuse_where(body.comm, bad, body.side_centres, message, InadmissibleError)
        flux = Witness(flux.degree, flux.values.copy())
        flux.values[:, : element.traces] -= jump.reshape(body.count, element.traces) / 2
    if body.axisymmetric:
        bad = np.zeros(body.count, dtype=bool)
        for pattern in np.unique(body.pattern[body.pattern > 0]):
            cells = body.pattern == pattern
            bad[cells] = np.abs(flux.values[cells] @ element.on_axis(int(pattern)).T).max(axis=1) > 1e-13 * scale
        message = f"The {name} is inadmissible: it is unbounded on the axis near {{where}}."
        refuse_where(body.comm, bad, body.centres, message, InadmissibleError)
    return flux, scale
