"""The outputs of a case file."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from functools import partial

import dolfinx_bounds as db

from ..trusted.problem.groups import Choice
from ..trusted.problem.quantities import Quantity
from .choices import FACET, Choices
from .entries import Entry

_GOAL = ("rtol", "atol", "at_most", "at_least")
_QUANTITIES = {
    "conductance": ("between",),
    "heat_flow": ("on",),
    "mean_temperature": ("on", "kind", "weight"),
    "point_temperature": ("at",),
    "max_temperature": ("on", "kind"),
    "min_temperature": ("on", "kind"),
    "thermal_energy": (),
    "effective_conductivity": ("direction", "loading"),
    "derived": ("formula", "unit"),
    "linear_transmittance": ("between", "flanking"),
    "point_transmittance": ("between", "flanking"),
    "temperature_factor": ("between", "resistance"),
}


class Outputs:
    """Reads the tables under ``[outputs]``.

    Args:
        tables: Those, by name.
        choices: What the names of materials and boundaries stand for.
        contacts: The key of each contact, by the name of its table.
        dim: That of the mesh.
        scale: The metres in the unit of length.
    """

    def __init__(
        self, tables: Mapping[str, Entry], choices: Choices, contacts: Mapping[str, Choice], dim: int, scale: float
    ) -> None:
        self.tables, self.choices, self.contacts, self.dim, self.scale = tables, choices, contacts, dim, scale
        self._read: dict[str, Quantity | None] = {}

    def goal(self, name: str, default_rtol: float | None, rtol: float | None) -> db.Goal:
        """Return the goal of a table, with a tolerance for the case that it has none, or one that replaces its own."""
        entry, quantity = self.tables[name], self._quantity(name)
        wanted: dict[str, float | None] = {key: entry[key].number(above=0) for key in _GOAL[:2] if key in entry}
        if rtol is not None or not wanted:
            wanted["rtol"] = rtol or default_rtol
        limits = {key: entry[key].number() for key in _GOAL[2:] if key in entry}
        if len(limits) == 2 and limits["at_least"] > limits["at_most"]:
            raise entry.error("at_least is greater than at_most. Swap them.")
        with entry.blamed():
            return db.Goal(quantity, **wanted, **limits)

    def point(self, entry: Entry) -> tuple[float, ...]:
        """Return a point in metres."""
        return tuple(c * self.scale for c in entry.numbers(self.dim))

    def _quantity(self, name: str) -> Quantity:
        entry = self.tables[name]
        if name not in self._read:
            self._read[name] = None
            entry.keys("quantity", *_GOAL, *dict.fromkeys(key for keys in _QUANTITIES.values() for key in keys))
            kind = entry["quantity"].choice(_QUANTITIES)
            make = self._maker(entry.keys("quantity", *_QUANTITIES[kind], *_GOAL), kind)
            with entry.blamed():
                self._read[name] = make()
        if (quantity := self._read[name]) is None:
            raise entry.error("this output is derived from itself. Check the formulas.")
        return quantity

    def _flanking(self, entry: Entry) -> db.Flanking:
        entry.keys("u", "at", "psi", "length", "area")
        powers = {"u": 0, "psi": 0, "length": 1, "area": 2}
        numbers = {key: entry[key].number() * self.scale**power for key, power in powers.items() if key in entry}
        at = self.point(entry["at"]) if "at" in entry else None
        with entry.blamed():
            return db.Flanking(at=at, **numbers)

    def _derived(self, entry: Entry) -> Callable[[], Quantity]:
        formula = entry["formula"].text()
        words = re.findall(r"(?<![\w.])[^\W\d]\w*", formula)
        names = [word if word in self.tables else word.lower() for word in words]
        outputs = {name: self._quantity(name) for name in names if name in self.tables}
        unit = entry["unit"].text() if entry.get("unit", "").value != "" else ""
        return partial(db.Derived, formula, outputs, unit)

    def _between(self, entry: Entry, kind: str) -> Callable[[], Quantity]:
        a, b = (self.choices.of(item, FACET) for item in entry["between"].items(2))
        if kind == "conductance":
            return partial(db.Conductance, a, b)
        if kind == "temperature_factor":
            resistance = entry["resistance"].number(above=0) if "resistance" in entry else None
            return partial(db.TemperatureFactor, a, b, resistance)
        flanking = [self._flanking(item) for item in entry["flanking"].items()]
        return partial(
            db.LinearTransmittance if kind == "linear_transmittance" else db.PointTransmittance, a, b, flanking
        )

    def _maker(self, entry: Entry, kind: str) -> Callable[[], Quantity]:
        """Return what makes a quantity, so that its own refusals can be told from those of its arguments."""
        if "between" in _QUANTITIES[kind]:
            return self._between(entry, kind)
        if kind == "derived":
            return self._derived(entry)
        if kind == "heat_flow":
            name = entry["on"].name()
            return partial(
                db.HeatFlow, self.contacts[name] if name in self.contacts else self.choices.of(entry["on"], FACET)
            )
        if kind == "mean_temperature":
            weight = entry["weight"].field(self.choices.variables) if "weight" in entry else None
            return partial(db.MeanTemperature, *self.choices.region(entry), weight)
        if kind == "point_temperature":
            return partial(db.PointTemperature, self.point(entry["at"]))
        if kind == "effective_conductivity":
            direction = entry["direction"]
            if isinstance(direction.value, list):
                vector = direction.numbers(self.dim)
            else:
                axis = direction.choice(list("xyz"[: self.dim]))
                vector = [float(name == axis) for name in "xyz"[: self.dim]]
            return partial(db.EffectiveConductivity, tuple(vector), entry["loading"].choice(["gradient", "flux"]))
        if kind == "thermal_energy":
            return db.ThermalEnergy
        return partial(
            db.MaxTemperature if kind == "max_temperature" else db.MinTemperature, *self.choices.region(entry)
        )
