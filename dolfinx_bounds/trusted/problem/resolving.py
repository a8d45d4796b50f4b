"""Quantities that have selections or weights of their own, and the problem that knows those by name."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar, cast

from ...errors import InputError
from ..fields.field import Field, coordinates
from ..fields.parsing import parse_formula
from .conditions import Contact
from .groups import Choice, ContactKey, Sides, frozen_key
from .quantities import Derived, HeatFlow, MeanTemperature, Quantity
from .selection import BOUNDARY, CONTACT, MATERIAL, Selector, is_selection
from .symbolic import Translator

Asked = TypeVar("Asked", bound=Quantity)


def contact_key(selector: Selector, key: object) -> ContactKey:
    """Return the key of a contact with groups in the place of its selections. Collective."""

    def named(part: object) -> object:
        if isinstance(part, list | tuple):
            return tuple(map(named, part))
        return selector.key(cast(Choice, part), MATERIAL)

    return frozen_key(named(key) if isinstance(key, list | tuple) else selector.key(cast(Choice, key), CONTACT))


class Resolver:
    """Puts names in the place of selections and weights.

    Attributes:
        weights: Those of means, by name.
    """

    def __init__(self, selector: Selector, translator: Translator, weights: Mapping[str, Field]) -> None:
        self.selector, self.translator, self.weights = selector, translator, dict(weights)

    def contacts(self, given: Mapping[Choice | Sides, Contact]) -> dict[ContactKey, Contact]:
        """Return contacts whose keys and sides are groups. Collective."""
        if not isinstance(given, Mapping) or not all(isinstance(contact, Contact) for contact in given.values()):
            raise InputError('contacts must be a dictionary such as {("die", "lid"): Contact(resistance=1e-5)}.')
        found = {}
        for key, contact in given.items():
            if contact.between is not None:
                contact = replace(contact, between=cast(Sides, contact_key(self.selector, contact.between)))
            found[contact_key(self.selector, key)] = contact
        return found

    def _weight(self, given: object) -> str:
        if isinstance(given, str) and given in self.weights:
            return given
        body, name = self.selector.body, f"weight {len(self.weights) + 1}"
        if isinstance(given, str):
            given = parse_formula(given, coordinates(body.dim, body.axisymmetric))
        self.weights[name] = self.translator.field(given, "The weight of a mean")
        return name

    def resolved(self, quantity: Asked) -> Asked:
        """Return a quantity that refers to its groups and its weight by name. Collective."""
        selector, changes = self.selector, dict[str, object]()
        if isinstance(quantity, Derived):
            changes["outputs"] = {name: self.resolved(part) for name, part in quantity.outputs.items()}
        if isinstance(quantity, MeanTemperature) and quantity.weight is not None:
            changes["weight"] = self._weight(quantity.weight)
        for argument in quantity.chooses:
            choice = getattr(quantity, argument)
            if isinstance(quantity, HeatFlow) and isinstance(choice, tuple):
                changes[argument] = contact_key(selector, choice)
            elif is_selection(choice):
                kind = CONTACT if (CONTACT, choice) in selector.names else BOUNDARY
                if hasattr(quantity, "kind"):
                    kind = changes["kind"] = quantity.kind or selector.kind_of(choice)
                changes[argument] = selector.key(choice, kind)
        return replace(quantity, **changes) if changes else quantity
