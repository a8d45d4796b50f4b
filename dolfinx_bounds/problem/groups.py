"""A mesh with named groups of cells and facets."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

Key = int | str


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
    """

    mesh: Any
    cell_tags: Any = None
    facet_tags: Any = None
    cell_groups: Mapping[Key, tuple[int, ...]] = field(default_factory=dict)
    facet_groups: Mapping[Key, tuple[int, ...]] = field(default_factory=dict)
