"""A mesh with named groups of cells and facets."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import TYPE_CHECKING, Protocol, TypeAlias, TypeVar, cast

import dolfinx
import numpy as np

from ...errors import InputError, suggest
from .faces import Face
from .where import Where

if TYPE_CHECKING:
    from dolfinx.io.gmsh import MeshData

#: The number or the name of a group.
Key: TypeAlias = int | str
#: The facet group in which a reader puts the faces that match but have nodes of their own. Each needs a contact.
JOINED = "(joined faces)"
#: One side of a contact: a material, or several. A contact goes by both its sides, by a facet group, or by a name.
Parts: TypeAlias = Key | Sequence[Key]
ContactKey: TypeAlias = Key | tuple[Parts, Parts]
#: As in DOLFINx: from points, (3, points), to whether each is marked.
Marker: TypeAlias = Callable[[np.ndarray], np.ndarray]
#: How a user names cells or facets, and a contact.
Choice: TypeAlias = "Key | Marker | Selection"
Sides: TypeAlias = "tuple[Choice | Sequence[Choice], Choice | Sequence[Choice]]"
Value = TypeVar("Value", covariant=True)


@dataclass(frozen=True)
class Selection:
    """The cells, or the outer facets, that pass all the tests that are given. It serves wherever a group does.

    Attributes:
        where: A marker, or a condition in metres such as ``"x == 0 and y < 1"``, that holds at every vertex.
        of: A material, or a list of them, that the facets belong to.
        groups: A group, or a list of them, that they are in.
        name: What messages and certificates call it.
    """

    where: Marker | str | Where | None = None
    of: Choice | Sequence[Choice] | None = None
    groups: Choice | Sequence[Choice] | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        if not (self.where is None or isinstance(self.where, str | Where) or callable(self.where)):
            raise InputError(f"where must be a marker function or a condition as text, not {self.where!r:.80}.")
        for argument in ("of", "groups"):
            if isinstance(value := getattr(self, argument), list):
                object.__setattr__(self, argument, tuple(value))


def frozen_key(key: object) -> ContactKey:
    """Return a key with tuples for its lists and Python's integers for NumPy's, as it is after it has been stored."""

    def frozen(part: object) -> object:
        if isinstance(part, list | tuple):
            return tuple(map(frozen, part))
        return int(part) if isinstance(part, Integral) else part

    if isinstance(key, list | tuple) and len(key) != 2:
        raise InputError(f"A contact is between two materials, or two lists of them, and not {key!r:.80}.")
    return cast(ContactKey, frozen(key))


class ByGroup(Protocol[Value]):
    """A dictionary whose keys are groups. A type checker would not take a ``dict[int, V]`` as a ``Mapping[Key, V]``."""

    def items(self) -> Iterable[tuple[Choice, Value]]: ...


@dataclass(frozen=True)
class NamedMesh:
    """A mesh, its tags, and the groups that the tags make up.

    A tag holds one value for each entity, while the groups of a mesh file may overlap. So each group,
    under its name and again under its number, lists the tag values that belong to it. Where no groups
    overlap, a group's only tag value is its number.

    Attributes:
        mesh: The DOLFINx mesh.
        cell_tags: Tags on cells, or ``None``.
        facet_tags: Tags on facets, or ``None``.
        cell_groups: Tag values by group name and number. If empty, each tag value is a group.
        facet_groups: The same for facets.
        axisymmetric: Whether the mesh's file says that it is the section of a body of revolution.
        faces: For a drawing with curved faces, the true surface of the facets with each tag value.
        drawn: Whether the mesh was made for a drawing.
    """

    mesh: dolfinx.mesh.Mesh
    cell_tags: dolfinx.mesh.MeshTags | None = None
    facet_tags: dolfinx.mesh.MeshTags | None = None
    cell_groups: Mapping[Key, tuple[int, ...]] = field(default_factory=dict)
    facet_groups: Mapping[Key, tuple[int, ...]] = field(default_factory=dict)
    axisymmetric: bool = False
    faces: Mapping[int, Face] = field(default_factory=dict)
    drawn: bool = False


#: A mesh as a user gives it.
MeshLike: TypeAlias = "dolfinx.mesh.Mesh | NamedMesh | MeshData"


@dataclass(frozen=True)
class Groups:
    """The groups of cells or of facets that a problem can refer to.

    Attributes:
        kind: "material" or "boundary".
        members: The tag values of each group.
        present: The tag values that occur, on any rank; for facets, on the boundary and off the axis.
        interior: The tag values that occur on facets inside the body.
    """

    kind: str
    members: Mapping[Key, tuple[int, ...]]
    present: tuple[int, ...]
    interior: tuple[int, ...] = ()

    def find(self, key: Key) -> tuple[int, ...] | None:
        """Return the tag values of a group, or ``None`` if there is none of this name or number."""
        if isinstance(key, str):
            number = int(key) if key.isascii() and key.isdigit() and len(key) < 12 else key
            return self.members.get(key, self.members.get(number))
        return self.members.get(int(key)) if isinstance(key, Integral) else None

    def name(self, key: Key) -> str:
        """Return how a message refers to a group."""
        return f'{self.kind} "{key}"' if isinstance(key, str) else f"{self.kind} {key}"

    def name_of_tag(self, tag: int) -> str:
        """Return how a message refers to the smallest group with this tag value."""
        keys = [key for key, tags in self.members.items() if tag in tags]
        keys.sort(key=lambda key: (len(self.members[key]), not isinstance(key, str)))
        return self.name(keys[0]) if keys else f"untagged {self.kind}"

    def tags(self, key: Key) -> tuple[int, ...]:
        """Return the tag values of a group that can be used as a material or a boundary."""
        tags = self.find(key)
        entity = "cell" if self.kind == "material" else "facet"
        if tags is None:
            raise InputError(f"The {self.name(key)} matches no {entity} group. {suggest(key, self.members)}")
        if set(tags) & set(self.interior):
            raise InputError(
                f"The {self.name(key)} holds interior facets, which have cells on both sides. "
                "Only a prescribed temperature or a contact can lie inside the body."
            )
        if not set(tags) & set(self.present):
            reason = "is empty" if entity == "cell" else "has no area: it is empty or lies on the axis"
            raise InputError(f"The {self.name(key)} {reason}.")
        return tuple(tag for tag in tags if tag in self.present)


def by_tag(groups: Groups, given: Mapping[Key, Value], clash: str) -> Iterator[tuple[str, tuple[int, ...], Value]]:
    """Yield the name, the tags and the value of each group, and refuse two that overlap.

    A material that lies wholly inside another takes its tags from that.
    """
    tags = {key: groups.tags(key) for key in given}
    for key, value in given.items():
        own, taken = set(tags[key]), set[int]()
        for other in (other for other in given if other != key and own.intersection(tags[other])):
            if groups.kind != "material" or not (own < set(tags[other]) or own > set(tags[other])):
                names = f"The {groups.name(key)} and the {groups.name(other)}"
                raise InputError(f"{names} overlap, which puts {clash}. Keep only one.")
            taken.update(tags[other] if own > set(tags[other]) else ())
        yield groups.name(key), tuple(tag for tag in tags[key] if tag not in taken), value
