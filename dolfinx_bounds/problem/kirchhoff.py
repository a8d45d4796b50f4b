"""Kirchhoff's transform about a reference temperature, for numbers and for fields."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..laws import Law
from .enclosure import Range, times
from .field import ONE, Field, constant


@dataclass(frozen=True)
class Kirchhoff:
    """The unknown ω = ∫k dT from ``reference`` to T. Without a law k is 1, so that ω = T − reference."""

    law: Law | None
    reference: float

    def omega(self, temperature: Any) -> Any:
        """Return ω of temperatures, or of a field."""
        if self.law is None:
            return temperature - self.reference
        if isinstance(temperature, Field):
            return self._node("omega", temperature)
        return self.law.integral(self.reference, temperature)

    def temperature(self, omega: Any) -> Any:
        """Return the temperature of values of ω, or of a field."""
        if self.law is None:
            return omega + self.reference
        if isinstance(omega, Field):
            return self._node("temperature", omega)
        return self.law.inverse(self.law.transform(self.reference) + omega)

    def conductivity(self, temperature: Any) -> Any:
        """Return k at temperatures, or as a field."""
        if self.law is None:
            return ONE if isinstance(temperature, Field) else np.ones(np.shape(temperature))
        return self._node("conductivity", temperature) if isinstance(temperature, Field) else self.law(temperature)

    def enclose(self, lo: Any, hi: Any) -> tuple[Any, Any, Any]:
        """Bound k from both sides, and the size of its slope, between temperatures."""
        if self.law is None:
            return np.ones(np.shape(lo)), np.ones(np.shape(lo)), np.zeros(np.shape(lo))
        return self.law.enclose(lo, hi)

    def _node(self, kind: str, argument: Field) -> Field:
        node = _Map(self, kind)
        return Field("special", (argument,), node) if argument.value is None else constant(node.values(argument.value))


@dataclass(frozen=True)
class _Map:
    """One of a transform's functions as a node of a field."""

    transform: Kirchhoff
    kind: str

    def values(self, argument: Any) -> Any:
        return getattr(self.transform, self.kind)(argument)

    def enclose(self, a: Range) -> Range:
        ends = np.broadcast_arrays(a.lo, a.hi)
        images = ends if self.kind == "conductivity" else [self.values(end) for end in ends]
        least, most, slope = self.transform.enclose(*(images if self.kind == "temperature" else ends))
        rough = np.isinf(slope) | (most > 1.5 * least)
        if self.kind == "conductivity":
            return Range(least, most, np.where(np.isinf(slope), np.inf, times(slope, a.slope)), rough)
        return Range(images[0], images[1], times(most if self.kind == "omega" else 1 / least, a.slope), rough)
