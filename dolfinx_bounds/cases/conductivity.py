"""The conductivities of a case file: numbers, formulas, tensors and laws."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TypeAlias

import dolfinx_bounds as db

from ..trusted.fields.field import Field
from ..trusted.laws.base import Law, ScaledLaw
from .entries import Entry

#: The keys that go with each form of law, besides "scale".
_LAWS = {"polynomial": ("range",), "formula": ("range",), "steps": ("at",), "table": (), "material": ()}

#: A number or a formula, and a conductivity made of those.
Value: TypeAlias = Field | float
TensorValue: TypeAlias = Value | list[Value] | list[list[Value]]
ConductivityValue: TypeAlias = TensorValue | Law | ScaledLaw


class Conductivities:
    """Reads the key "conductivity" of each material.

    Args:
        dim: That of the mesh.
        variables: Those of a formula.
        unit_for: Returns the unit of temperature for an entry that needs the file to state it.
        table: Returns the law in the file that an entry names.
    """

    def __init__(
        self, dim: int, variables: Mapping[str, Field], unit_for: Callable[[Entry], str], table: Callable[[Entry], Law]
    ) -> None:
        self.dim, self.variables, self.unit_for, self.table = dim, variables, unit_for, table
        self.laws: dict[str, Law] = {}

    def read(self, entry: Entry) -> ConductivityValue:
        """Return the conductivity of an entry."""
        if not isinstance(entry.value, dict):
            return self._tensor(entry)
        form = entry.keys(*_LAWS, "at", "range", "scale").one_of(*_LAWS)
        entry.keys(form, *_LAWS[form], "scale")
        unit = self.unit_for(entry)
        # Regions with the same curve get the same object, so that they plainly share one transform.
        curve = repr(sorted((key, value) for key, value in entry.value.items() if key != "scale"))
        if curve not in self.laws:
            self.laws[curve] = self._law(entry, form, unit)
        return self.laws[curve] * self._tensor(entry["scale"]) if "scale" in entry else self.laws[curve]

    def _scalar(self, entry: Entry) -> Value:
        value = entry.field(self.variables)
        if isinstance(value, float) and value <= 0:
            raise entry.error(f"{value:g} is not positive, as a conductivity must be.")
        return value

    def _tensor(self, entry: Entry) -> TensorValue:
        if not isinstance(entry.value, list):
            return self._scalar(entry)
        rows = entry.value
        if len(rows) == self.dim and not any(isinstance(row, list) for row in rows):
            return [self._scalar(item) for item in entry.items()]
        if not rows or not all(isinstance(row, list) and len(row) == len(rows) == self.dim for row in rows):
            example = "[[3, 0], [0, 1]]" if self.dim == 2 else "[[3, 0, 0], [0, 1, 0], [0, 0, 1]]"
            raise entry.error(
                f"a tensor on this mesh has {self.dim} rows of {self.dim}, as in {example}, or is a list of the "
                f"{self.dim} entries of its diagonal."
            )
        return [[item.field(self.variables) for item in row.items()] for row in entry.items()]

    def _law(self, entry: Entry, form: str, unit: str) -> Law:
        if form == "table":
            return self.table(entry[form])
        if form == "material":
            name = entry[form].text()
            with entry[form].blamed():
                return db.laws.material(name).in_unit(unit)
        if form == "formula":
            text, (lowest, highest) = entry[form].text(), entry["range"].numbers(2)
            with entry.blamed():
                return db.laws.Formula(text, (lowest, highest))
        values = entry[form].numbers()
        if form == "steps":
            at = entry["at"].numbers() if len(values) > 1 or entry.get("at").value else []
            with entry.blamed():
                return db.laws.Steps(values, at)
        span = entry["range"].numbers(2) if "range" in entry else None
        with entry.blamed():
            return db.laws.Polynomial(values, range=(span[0], span[1]) if span else None)
