"""Choosing cells and facets by place, by material and by group. Each choice becomes a group with tags of its own."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import count
from typing import TypeVar, cast

import numpy as np

from ...errors import InputError, suggest
from ..discrete.body import Body
from ..discrete.elements import lagrange
from ..discrete.model import UNTAGGED
from ..fields.field import coordinates
from ..parallel import anywhere, refuse_where, together
from .groups import Choice, Groups, Key, Marker, Selection
from .where import Where

#: The key that stands for all that no other key takes.
REST = "*"
#: A condition holds at a vertex if it would with the coordinates off by this part of the body's size.
PLACE_TOLERANCE = 1e-9
#: On a drawing it is tried at the nodes of this degree, which are those that lie on the curved faces.
DEGREE_OF_SAMPLES = 4
#: It is also tried this part of the way from each to the centre.
INWARD = 0.02

MATERIAL, BOUNDARY, CONTACT = "material", "boundary", "contact"
Value = TypeVar("Value")


@dataclass(frozen=True)
class Rest(Selection):
    """All that some other choices do not take."""

    others: tuple[Choice, ...] = ()


def is_selection(key: object) -> bool:
    """Return whether a key chooses by a rule, and not by the name or the number of a group."""
    return isinstance(key, Selection) or callable(key)


def _listed(choices: object) -> list[Choice]:
    return cast(list[Choice], list(choices) if isinstance(choices, list | tuple) else [choices])


class Selector:
    """The tags of a body and their groups, to which selections are added. Its methods are collective.

    Attributes:
        material: (cells,). The tags of the cells.
        label: (cells, facets). Those of the sides.
        materials: The groups of the cells.
        boundaries: Those of the facets.
        names: The group of each selection so far, by its kind and itself.
        origins: For cells and for sides, the tag that each new one was split from.
    """

    def __init__(
        self,
        body: Body,
        tags: tuple[np.ndarray, np.ndarray],
        groups: tuple[Groups, Groups],
        names: Mapping[tuple[str, object], str] | None = None,
    ) -> None:
        self.body = body
        self.material, self.label = tags
        self.materials, self.boundaries = groups
        self.names = dict(names or {})
        self.origins: tuple[dict[int, int], dict[int, int]] = {}, {}

    def key(self, choice: Choice, kind: str) -> Key:
        """Return the key of the group that a choice makes among materials, boundaries or contacts."""
        if not is_selection(choice):
            return cast(Key, choice)
        if (kind, choice) not in self.names:
            selection = choice if isinstance(choice, Selection) else Selection(where=cast(Marker, choice))
            chosen, name = self._chosen(selection, kind), self._name(selection, kind)
            if not anywhere(self.body.comm, chosen):
                entity = {MATERIAL: "cell", BOUNDARY: "outer facet", CONTACT: "inner facet"}[kind]
                remedy = "A condition must hold at every vertex of one."
                if isinstance(selection, Rest):
                    remedy = "The others take them all, so remove it."
                raise InputError(f'The {kind} "{name}" selects no {entity}. {remedy}')
            self._add(name, chosen, kind)
            self.names[kind, choice] = name
        return self.names[kind, choice]

    def keys(self, given: Mapping[Choice, Value], kind: str) -> dict[Key, Value]:
        """Return a dictionary with the keys of groups in the place of its choices, and of ``REST``."""
        groups = self.materials if kind == MATERIAL else self.boundaries
        has_own = REST in groups.members and REST not in self.names.values()
        others = tuple(choice for choice in given if choice != REST)
        choices = [Rest(name=REST, others=others) if key == REST and not has_own else key for key in given]
        return {self.key(choice, kind): value for choice, value in zip(choices, given.values(), strict=True)}

    def kind_of(self, choice: Choice) -> str:
        """Return the kind that a selection has been used as; or else a material, if it holds a whole cell."""
        used = [kind for kind in (BOUNDARY, MATERIAL) if (kind, choice) in self.names]
        if len(used) == 2:
            raise InputError(
                'A selection is both a boundary and a material. Say which with kind="boundary" or "material".'
            )
        selection = choice if isinstance(choice, Selection) else Selection(where=cast(Marker, choice))
        if used or selection.of is not None:
            return used[0] if used else BOUNDARY
        if selection.groups:
            first = _listed(selection.groups)[0]
            if is_selection(first):
                return self.kind_of(first)
            return MATERIAL if self.boundaries.find(cast(Key, first)) is None else BOUNDARY
        return MATERIAL if anywhere(self.body.comm, self._chosen(selection, MATERIAL)) else BOUNDARY

    def _name(self, selection: Selection, kind: str) -> str:
        """Return a name that no group of this kind has."""
        taken = (self.materials if kind == MATERIAL else self.boundaries).members
        if selection.name is not None and selection.name != REST and selection.name in taken:
            raise InputError(f'The {kind} "{selection.name}" has the name of a group of the mesh. Give it another.')
        own = getattr(selection.where, "__name__", "<lambda>")
        stem = selection.name or ("selection" if own == "<lambda>" else own)
        return next(name for i in count(1) if (name := stem if i == 1 else f"{stem} {i}") not in taken)

    def _in_groups(self, choices: Iterable[Choice], kind: str) -> np.ndarray:
        """Return the cells or the sides that are in any of some groups."""
        keys = [self.key(choice, kind) for choice in choices]
        groups, tags = (self.materials, self.material) if kind == MATERIAL else (self.boundaries, self.label)
        for key in keys:
            if groups.find(key) is None:
                entity = "cell" if kind == MATERIAL else "facet"
                raise InputError(f"The {groups.name(key)} matches no {entity} group. {suggest(key, groups.members)}")
        return np.isin(tags, [tag for key in keys for tag in groups.find(key) or ()])

    def _holds(self, where: Marker | str | Where, places: np.ndarray) -> np.ndarray:
        """Return whether a condition holds at some places, whose axis is last."""
        body = self.body
        points = places.reshape(-1, body.dim).T  # (dim, places)
        with together(body.comm):
            if isinstance(where, str):
                where = Where(where, coordinates(body.dim, body.axisymmetric))
            if isinstance(where, Where):
                found = where.holds(points, PLACE_TOLERANCE * body.extent)
            else:
                found = np.asarray(where(np.vstack([points, np.zeros((3 - body.dim, points.shape[1]))])))
                if found.dtype != bool or found.shape not in ((), points.shape[1:]):
                    raise InputError("A marker must return one truth value for each point, as in DOLFINx.")
        return np.broadcast_to(found, points.shape[1]).reshape(places.shape[:-1])

    def _chosen(self, selection: Selection, kind: str) -> np.ndarray:
        """Return the cells or the sides that pass all the tests of a selection."""
        body = self.body
        chosen = {MATERIAL: np.ones(body.count, dtype=bool), BOUNDARY: body.exterior & ~body.on_axis}.get(
            kind, ~body.exterior
        )
        if isinstance(selection, Rest):
            chosen = chosen & ~self._in_groups(selection.others, kind)
        if selection.groups is not None:
            chosen = chosen & self._in_groups(_listed(selection.groups), kind)
        if selection.of is not None:
            if kind != BOUNDARY:
                raise InputError(f'"of" chooses the outer facets of a material, and so is not for a {kind}.')
            chosen = chosen & self._in_groups(_listed(selection.of), MATERIAL)[:, None]
        if selection.where is None:
            return chosen
        if body.drawn:
            return self._whole_pieces(selection.where, kind, chosen)
        holds = self._holds(selection.where, body.corners)  # (cells, vertices)
        return chosen & (holds.all(axis=1) if kind == MATERIAL else holds[:, body.shape.facets].all(axis=2))

    def _whole_pieces(self, where: Marker | str | Where, kind: str, offered: np.ndarray) -> np.ndarray:
        """Return those materials or faces of a drawing on all of which a condition holds. Refuse one that it cuts.

        The user has not chosen the mesh, so no limit may follow that.
        """
        body, element = self.body, lagrange(self.body.shape, DEGREE_OF_SAMPLES)
        tags = self.material if kind == MATERIAL else self.label
        local = element.nodes if kind == MATERIAL else element.nodes[element.on_facets]  # (..., points, dim)

        def holds_at(points: np.ndarray) -> np.ndarray:
            places = body.geometry.values(points.reshape(-1, body.dim)) @ body.nodes  # (cells, points, dim)
            return self._holds(where, places).reshape(body.count, *points.shape[:-1])

        # Only the nodes lie on a curved face. Where they disagree, that may be due to the rim alone.
        at_nodes, inside = holds_at(local), holds_at(local + INWARD * (local.mean(axis=-2, keepdims=True) - local))
        holds = np.where((at_nodes == at_nodes[..., :1]).all(axis=-1, keepdims=True), at_nodes, inside)
        left_out = offered & np.isin(tags, body.distinct(tags[offered & ~holds.all(axis=-1)]))
        piece = "material" if kind == MATERIAL else "face"
        message = (
            f"On a drawing a condition chooses each {piece} as a whole, but this one cuts across the one at {{where}}. "
            "Choose a plane with ==, or draw the part that you mean as a shape of its own."
        )
        cut = left_out & holds.any(axis=-1)
        refuse_where(body.comm, cut, body.centres if kind == MATERIAL else body.side_centres, message)
        return offered & ~left_out

    def _add(self, name: str, chosen: np.ndarray, kind: str) -> None:
        """Make a group of some cells or sides, and give a new tag to each part of it that has none of its own."""
        body, of_cells = self.body, kind == MATERIAL
        groups, tags = (self.materials, self.material.copy()) if of_cells else (self.boundaries, self.label.copy())
        origins = self.origins[not of_cells]
        members, elsewhere = dict(groups.members), {UNTAGGED, *body.distinct(tags[~chosen])}
        taken = {*body.distinct(tags), *(tag for own in members.values() for tag in own)}
        spare = (tag for tag in count(1) if tag not in taken)
        own = []
        for old in body.distinct(tags[chosen]):
            own.append(next(spare) if old in elsewhere else old)
            if own[-1] != old:
                tags[chosen & (tags == old)] = own[-1]
                origins[own[-1]] = origins.get(old, old)
                members = {key: (*known, own[-1]) if old in known else known for key, known in members.items()}
        groups = replace(groups, members=members | {name: tuple(own)})
        if of_cells:
            self.material, self.materials = tags, replace(groups, present=body.distinct(tags))
        else:
            inner = body.distinct(tags[~body.exterior & (tags != UNTAGGED)])
            present = body.distinct(tags[body.exterior & ~body.on_axis])
            self.label, self.boundaries = tags, replace(groups, present=present, interior=inner)
