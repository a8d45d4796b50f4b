"""From the contacts that a user gives to tags on the sides of inner facets."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import count
from typing import cast

import numpy as np

from ...errors import InputError, suggest
from ..discrete.body import Body
from ..discrete.model import UNTAGGED
from ..fields.field import Field
from ..parallel import anywhere, refuse_where
from .conditions import Contact
from .groups import JOINED, ContactKey, Groups, Key, Parts
from .statement import Joint, Requirement
from .symbolic import Translator


def contact_name(key: ContactKey) -> str:
    """Return how a message refers to a contact."""
    if not isinstance(key, tuple):
        return f'contact "{key}"' if isinstance(key, str) else f"contact {key}"
    first, second = (" or ".join(f'"{name}"' for name in _listed(part)) for part in key)
    return f"contact between {first} and {second}"


def _listed(parts: Parts) -> Sequence[Key]:
    return parts if isinstance(parts, tuple | list) else (parts,)


def _conductance(translator: Translator, contact: Contact, name: str) -> Field | None:
    """Return 1/R, or ``None`` if the parts are tied."""
    kind, given = (
        ("conductance", contact.conductance) if contact.resistance is None else ("resistance", contact.resistance)
    )
    assert given is not None
    item = translator.field(given, f"The {kind} of the {name}")
    if kind == "resistance" and item.equals(0):
        return None
    if item.value is not None and not 0 < item.value < np.inf:
        raise InputError(f"The {kind} of the {name} must be positive and finite, not {item.value:g}.")
    return item if kind == "conductance" else 1 / item


class _Sides:
    """The inner sides of a body, by the materials on both their sides. Making it is collective."""

    def __init__(self, body: Body, material: np.ndarray, label: np.ndarray, materials: Groups, facets: Groups) -> None:
        self.body, self.label, self.materials, self.facets = body, label, materials, facets
        self.own = np.repeat(material[:, None], body.facets.shape[1], axis=1)  # (cells, facets)
        self.other = body.across(self.own)

    def between(self, pair: tuple[Parts, Parts], name: str) -> tuple[np.ndarray, np.ndarray]:
        """Return the sides of the first materials that face the second, and those that face them. Collective."""
        if len(pair) != 2:
            raise InputError(f"The {name} must be between two materials, or two lists of them.")
        first, second = ([tag for key in _listed(part) for tag in self.materials.tags(key)] for part in pair)
        if set(first) & set(second):
            raise InputError(f"The {name} has the same cells on both sides. Name a group of inner facets instead.")
        leaving = np.isin(self.own, first) & np.isin(self.other, second)
        if not anywhere(self.body.comm, leaving):
            raise InputError(
                f"The materials of the {name} share no facet. If they touch, read the mesh with read_mesh, which "
                "joins faces that match."
            )
        return leaving, np.isin(self.own, second) & np.isin(self.other, first)

    def of_group(self, key: Key, name: str, order: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """Return the sides of a group, first those whose material comes earlier in an order or is the same."""
        tags = self.facets.find(key)
        if tags is None:
            remedy = suggest(key, self.facets.members)
            raise InputError(f'The {name} matches no facet group, and has no "between" to name its materials. {remedy}')
        chosen = np.isin(self.label, tags)
        message = (
            f"The {name} has a facet on the surface of the body, at {{where}}. A contact needs cells on both sides."
        )
        refuse_where(self.body.comm, chosen & self.body.exterior, self.body.side_centres, message)
        if not anywhere(self.body.comm, chosen):
            raise InputError(f"The {name} is empty.")
        later = np.zeros(chosen.shape, dtype=bool)
        for i, tag in enumerate(order):
            later |= (self.own == tag) & np.isin(self.other, order[:i])
        return chosen & ~later, chosen & later


def _spare_tags(facets: Groups) -> Iterator[int]:
    taken = {tag for tags in facets.members.values() for tag in tags}
    return (tag for tag in count(UNTAGGED + 1) if tag not in taken)


def read_contacts(
    translator: Translator,
    material: np.ndarray,
    label: np.ndarray,
    groups: tuple[Groups, Groups],
    order: Sequence[int],
    given: Mapping[ContactKey, Contact],
) -> tuple[np.ndarray, tuple[Joint, ...]]:
    """Return the tags of the sides with those of the contacts put in, and the contacts. Collective.

    Args:
        translator: That of the problem.
        material: (cells,). The tags of the cells.
        label: (cells, facets). Those of the sides.
        groups: Those of the cells and those of the facets.
        order: The tags of the cells as the user has listed them.
        given: The contacts.
    """
    body = translator.body
    _, facets = groups
    if not given and JOINED not in facets.members:
        return label, ()
    sides = _Sides(body, material, label, *groups)
    result = label.copy()
    spare = _spare_tags(facets)
    joints: list[Joint] = []
    for key, contact in given.items():
        name = contact_name(key)
        if isinstance(key, tuple):
            if contact.between is not None:
                raise InputError(f'The {name} has its materials in its key, so leave out "between".')
            first, second = sides.between(key, name)
        elif contact.between is not None:
            if set(facets.find(key) or ()) & set(facets.present):
                raise InputError(f"The {name} has the name of a boundary. Give it another.")
            first, second = sides.between(cast(tuple[Parts, Parts], contact.between), name)
        else:
            first, second = sides.of_group(key, name, order)
        for joint in joints:
            message = f"The {contact_name(joint.key)} and the {name} overlap at {{where}}. Keep only one."
            refuse_where(body.comm, first & np.isin(result, joint.tags), body.side_centres, message)
        tags = next(spare), next(spare)
        result[first], result[second] = tags
        joints.append(Joint(key, tags, _conductance(translator, contact, name)))

    loose = np.isin(result, facets.members.get(JOINED, ()))
    message = (
        "Parts touch at {where} but share no nodes there, and no contact says how heat crosses. Add a contact "
        "between them with its resistance; a resistance of 0 ties them."
    )
    refuse_where(body.comm, loose, body.side_centres, message)
    require_paired(body, result, joints)
    return result, tuple(joints)


def requirements_of(joints: Sequence[Joint]) -> list[Requirement]:
    """Return what must be checked about the values of some contacts."""
    return [
        Requirement("contact", joint.conductance, joint.tags, f"The conductance of the {contact_name(joint.key)}")
        for joint in joints
        if joint.conductance is not None
    ]


def require_paired(body: Body, label: np.ndarray, joints: Sequence[Joint]) -> None:
    """Refuse contacts unless each of their sides faces another of the same contact and value. Collective."""
    tags = [tag for joint in joints for tag in joint.tags]
    if len(set(tags)) < len(tags) or UNTAGGED in tags:
        raise InputError("The tags of the contacts are not distinct.")
    for joint in joints:
        if joint.conductance is not None and joint.conductance.uses("cell", "normal"):
            raise InputError(f"The {contact_name(joint.key)} needs a number or a formula in x, the same on both sides.")
        own = np.isin(label, joint.tags)
        unpaired = own & (body.exterior | ~body.across(own))
        message = f"The {contact_name(joint.key)} has only one side at {{where}}."
        refuse_where(body.comm, unpaired, body.side_centres, message)


def find_contact(joints: Sequence[Joint], key: ContactKey) -> tuple[Joint, int] | None:
    """Return the contact with a key, and −1 if that names its two sides the other way round, or else 1."""
    for joint in joints:
        if str(joint.key) == str(key):
            return joint, 1
        if isinstance(key, tuple) and str(joint.key) == str(key[::-1]):
            return joint, -1
    return None
