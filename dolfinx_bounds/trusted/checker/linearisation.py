"""The linear problem that the bracket is applied to, once the temperature witness is known. Theory, theorem 3."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..discrete.coefficient import Coefficient
from ..discrete.leaves import on_sides
from ..discrete.model import Operator
from ..fields.field import apply
from ..parallel import anywhere
from .comparison import capped
from .frozen import Frozen
from .law_notes import law_notes
from .secants import Secants
from .several_laws import SeveralLaws
from .stability import Gauge
from .system import System
from .witness import Pair, Witness, admit_temperature


class Linearisation:
    """A system with an admitted temperature, and linearised about it. Making it is collective.

    Attributes:
        system: The system, with the upper bound that ``psi`` proves.
        temperature: The witness v, continuous and with the prescribed values.
        operator: The operator with the film H. For a linear problem it is that of the system.
        load: Its load.
        secants: Bounds on the slope S that truly acts in the place of H, if a law is nonlinear.
        frozen: Each material's own law at v, if they share none. The operator has those conductivities.
        laws: What gives the bracket then, by the witnesses that it rests on.
        sound: Whether the least slopes fix the temperature of each piece of the body; a law can be flat.
        notes: What a certificate must say about the laws.
        refusal: Why the problem is to be refused if the witness is near its solution, or ``None``.
    """

    def __init__(self, system: System, temperature: Witness, psi: np.ndarray | None = None) -> None:
        system = capped(system, psi)
        self.system = system
        self.temperature = admit_temperature(system.operator, system.load, temperature, system.noise, "temperature")
        self.operator, self.load = system.linearised(self.temperature)
        self.notes, self.refusal = law_notes(system, self.temperature)
        self.secants: Secants | None = None
        self.frozen = Frozen(system, self.temperature) if system.laws else None
        self.sound = True
        self.laws: dict[tuple[Witness | Pair | None, ...], SeveralLaws] = {}
        self._gauges: dict[Pair, Gauge] = {}
        if system.losses:
            self.secants = Secants(system, self.temperature)
            self.operator = _with_secants(self.operator, self.secants)
            self.sound = not anywhere(self.operator.body.comm, self.operator.paths.floating)

    def gauge(self, pair: Pair | None) -> Gauge | None:
        """Return the gauge of a pair, or refuse that; if there is one and laws are frozen. Collective."""
        if pair is None or self.frozen is None:
            return None
        if pair not in self._gauges:
            self._gauges[pair] = Gauge(self.frozen, self.operator, pair)
        return self._gauges[pair]


def _with_secants(tangent: Operator, secants: Secants) -> Operator:
    """Return the operator with the bounds on S, and with H = m on the degenerate sides. Collective."""
    film = tangent.film
    if anywhere(tangent.body.comm, secants.degenerate):
        degenerate = on_sides(secants.degenerate.astype(float))
        least = on_sides(secants.least)
        film = {tag: Coefficient((apply("select", degenerate, least, h.entries[0]),), False) for tag, h in film.items()}
    # A contact is linear, so its own h bounds its slope.
    least_on_cut, greatest_on_cut = replace(tangent, film=tangent.contact_films).film_limits
    secant = secants.least + least_on_cut, secants.steepest(0.0) + greatest_on_cut
    return replace(tangent, film={**film, **tangent.contact_films}, secant=secant)
