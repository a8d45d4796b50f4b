"""From a user's mesh and its tags to a tag for each cell and side, and the groups that those make up."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, TypeGuard

import dolfinx
import numpy as np

from ...errors import InputError
from ..discrete.body import Body
from ..discrete.model import UNTAGGED
from ..parallel import refuse_where
from .groups import Groups, Key, MeshLike, NamedMesh

if TYPE_CHECKING:
    from dolfinx.io.gmsh import MeshData

#: No tag is larger, as none is smaller than ``UNTAGGED``.
LARGEST_TAG = -1 - UNTAGGED


def _is_from_gmsh(mesh: object) -> TypeGuard[MeshData]:
    # DOLFINx 0.9 has no such class to test for.
    return hasattr(mesh, "physical_groups")


def _physical_groups(data: MeshData, dim: int) -> dict[Key, tuple[int, ...]]:
    """Return Gmsh's groups of one dimension, by name and again by number."""
    tags = {name: tag for name, (own_dim, tag) in data.physical_groups.items() if own_dim == dim}
    groups: dict[Key, tuple[int, ...]] = {name: (tag,) for name, tag in tags.items()}
    groups.update((int(tag), (tag,)) for tag in tags.values())
    return groups


def _require_own_tags(msh: dolfinx.mesh.Mesh, tags: dolfinx.mesh.MeshTags | None, dim: int, name: str) -> None:
    if tags is None:
        return
    if getattr(tags, "dim", None) != dim:
        raise InputError(f"{name} must be MeshTags of dimension {dim}.")
    # Some releases of DOLFINx wrap the topology of tags, and some do not.
    if getattr(tags.topology, "_cpp_object", tags.topology) is not msh.topology._cpp_object:
        raise InputError(f"{name} belong to another mesh.")


def named_mesh(
    mesh: MeshLike, cell_tags: dolfinx.mesh.MeshTags | None, facet_tags: dolfinx.mesh.MeshTags | None
) -> NamedMesh:
    """Return any kind of mesh as a ``NamedMesh``. Tags that are given replace its own, and their names with them."""
    if _is_from_gmsh(mesh):
        cell_groups = _physical_groups(mesh, mesh.mesh.topology.dim)
        facet_groups = _physical_groups(mesh, mesh.mesh.topology.dim - 1)
        named = NamedMesh(mesh.mesh, mesh.cell_tags, mesh.facet_tags, cell_groups, facet_groups)
    elif isinstance(mesh, dolfinx.mesh.Mesh):
        named = NamedMesh(mesh)
    elif isinstance(mesh, NamedMesh):
        named = mesh
    else:
        raise InputError(f"mesh must be a DOLFINx mesh, Gmsh MeshData or a NamedMesh, not {mesh!r:.80}.")
    if cell_tags is not None and cell_tags is not named.cell_tags:
        named = replace(named, cell_tags=cell_tags, cell_groups={})
    if facet_tags is not None and facet_tags is not named.facet_tags:
        named = replace(named, facet_tags=facet_tags, facet_groups={})
        if named.faces:
            raise InputError(
                "The mesh of a drawing needs its own facet tags. Choose facets with markers or a Selection."
            )
    tdim = named.mesh.topology.dim
    _require_own_tags(named.mesh, named.cell_tags, tdim, "cell_tags")
    _require_own_tags(named.mesh, named.facet_tags, tdim - 1, "facet_tags")
    return named


def _members(given: Mapping[Key, tuple[int, ...]], tags: tuple[int, ...]) -> dict[Key, tuple[int, ...]]:
    """Return the given groups, and a group of its own for each tag that is in none."""
    grouped = {tag for members in given.values() for tag in members}
    single: dict[Key, tuple[int, ...]] = {tag: (tag,) for tag in tags if tag != UNTAGGED and tag not in grouped}
    return single | dict(given)


def tag_cells(body: Body, named: NamedMesh) -> tuple[np.ndarray, Groups]:
    """Return the tag of each owned cell, and the materials. Collective."""
    material = np.full(body.count, UNTAGGED, dtype=np.int32)  # (cells,)
    if named.cell_tags is not None:
        owned = named.cell_tags.indices < body.count
        cells = named.cell_tags.indices[owned]
        values = named.cell_tags.values[owned]
        material[cells] = values
        message = "The cell at {where} has two different tags."
        refuse_where(body.comm, material[cells] != values, lambda i: body.centres(cells[i]), message)
    present = body.distinct(material)
    return material, Groups("material", _members(named.cell_groups, present), present)


def tag_sides(body: Body, named: NamedMesh) -> tuple[np.ndarray, Groups]:
    """Return the tag of each side, and the boundaries. Collective."""
    label = np.full(body.facets.shape, UNTAGGED, dtype=np.int32)  # (cells, facets of a cell)
    if named.facet_tags is not None:
        facets = named.facet_tags.indices
        values = named.facet_tags.values.astype(np.int32)
        label = body.facet_halo.reduce(facets, values, np.maximum, UNTAGGED)[body.facets]
        least = body.facet_halo.reduce(facets, values, np.minimum, LARGEST_TAG)[body.facets]
        message = "The facet at {where} has two different tags, which puts a facet under two conditions."
        refuse_where(body.comm, least < label, body.side_centres, message)
    present = body.distinct(label[body.exterior & ~body.on_axis])
    interior = body.distinct(label[~body.exterior & (label != UNTAGGED)])
    on_axis = body.distinct(label[body.on_axis])
    return label, Groups("boundary", _members(named.facet_groups, present + interior + on_axis), present, interior)
