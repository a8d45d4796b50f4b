"""Describe a mesh, and draft a case file for it."""

from __future__ import annotations

from collections.abc import Sequence

import basix
import numpy as np

from ..meshes.body import CheckedMesh
from ..meshes.cells import family
from ..meshes.parents import KINDS
from ..meshes.raw import Label, Members
from ..trusted.fields.intervals import EPS
from ..trusted.problem.groups import JOINED
from ..trusted.text import excerpt
from .curved_facets import curved_facet_lines
from .entries import toml_key, toml_string

_PLURALS = {"triangle": "triangles", "quadrilateral": "quadrilaterals"}
_PLURALS |= {"tetrahedron": "tetrahedra", "hexahedron": "hexahedra"}
_PLURALS |= {"quad": "quadrilaterals", "tetra": "tetrahedra", "wedge": "prisms", "pyramid": "pyramids"}
_ORDERS = {1: "first", 2: "second", 3: "third", 4: "fourth"}
_RESISTANCE = "resistance = 0  # m2 K/W; 0 ties the parts"


def cell_sizes(body: CheckedMesh) -> np.ndarray:
    """Return the area or volume of each cell."""
    shape = body.shape
    points, weights = basix.make_quadrature(basix.CellType[shape.name], _degree(body))
    batches = np.array_split(body.cells, 1 + len(body.cells) // 20_000)
    return np.concatenate([np.abs(np.linalg.det(shape.jacobians(body.points[b], points))) @ weights for b in batches])


def facet_sizes(body: CheckedMesh, facets: np.ndarray) -> np.ndarray:
    """Return the length or area of some facets."""
    shape = body.shape
    holder = np.empty(body.facets.max() + 1, dtype=np.int64)
    holder[body.facets.ravel()] = np.arange(body.facets.size)
    cells, sides = np.divmod(holder[facets], body.facets.shape[1])
    kind = basix.cell.subentity_types(basix.CellType[shape.name])[-2][0]
    points, weights = basix.make_quadrature(kind, 2 * _degree(body))
    sizes = np.empty(len(facets))
    for side, corners in enumerate(shape.element.points[shape.facet_corners]):
        tangents = corners[1 : shape.dim] - corners[0]
        x = body.points[body.cells[cells[sides == side]]]
        jacobians = shape.jacobians(x, corners[0] + points @ tangents) @ tangents.T
        sizes[sides == side] = np.sqrt(np.abs(np.linalg.det(jacobians.swapaxes(2, 3) @ jacobians))) @ weights
    return sizes


def _degree(body: CheckedMesh) -> int:
    return max(1, body.shape.dim * (body.shape.order - body.shape.simplex))


def _census(body: CheckedMesh) -> str:
    """Return how many cells of which kind the file has, and what they became."""
    order = _ORDERS[body.shape.order]
    cells = f"{len(body.cells):,} {order}-order {_PLURALS[body.shape.name]}, {len(body.points):,} nodes"
    kinds = [
        f"{count:,} {_ORDERS[KINDS[kind].order]}-order {_PLURALS[family(kind)]}"
        for kind, count in body.split_from.items()
    ]
    return f"{', '.join(kinds)}, split into {cells}" if kinds else cells


def describe(body: CheckedMesh, unit: str | None, names: Sequence[str]) -> str:
    """Return a case file for a mesh, whose opening comments list its size and its groups."""
    dim = body.shape.dim
    low, high = body.points.min(axis=0), body.points.max(axis=0)
    box = ", ".join(f"{axis} from {a:.6g} to {b:.6g}" for axis, a, b in zip("xyz", low, high, strict=False))
    size = float((high - low).max())
    lines = [
        f"{excerpt(' and '.join(names), 200)}: {_census(body)}",
        f"Bounding box: {box}",
        f'The body is {size:.6g} m across, or {size / 1000:.6g} m with length_unit = "mm".',
        *body.notes,
        *(["The file has no physical groups, so its entities are the groups."] if body.from_entities else []),
    ]
    volumes = cell_sizes(body)
    interior = np.bincount(body.facets.ravel()) > 1
    measures = ("length", "area", "volume")
    rows = [(label, len(cells), volumes[cells].sum(), "") for label, cells in body.cell_groups.items()]
    rows = rows or [(Label(name="(none: one material)"), len(volumes), volumes.sum(), "")]
    lines += _table("Cell group", "cells", measures[dim - 1], rows)
    rows = []
    for label, facets in body.facet_groups.items():
        inside = int(interior[facets].sum())
        note = f"{inside:,} interior, so not a boundary" if inside else ""
        if label.name == JOINED:
            note = "these faces match but have their own nodes, so they need a contact"
        rows.append((label, len(facets), facet_sizes(body, facets).sum(), note))
    lines += _table("Facet group", "facets", measures[dim - 2], rows) if rows else ["", "No facet groups."]
    lines += curved_facet_lines(body)
    outer = {label: facets for label, facets in body.facet_groups.items() if not interior[facets].any()}
    return "\n".join([*(f"# {line}".rstrip() for line in lines), "", *_draft(body, unit or "m", names, outer)])


def _table(title: str, unit: str, measure: str, rows: list[tuple[Label, int, float, str]]) -> list[str]:
    names = [excerpt(label.name or "", 200) for label, *_ in rows]
    width = max(map(len, [title, *names]))
    lines = ["", f"{title:<{width}}  {'number':>6}  {unit:>10}  {measure:>12}"]
    for name, (label, count, size, note) in zip(names, rows, strict=True):
        number = "" if label.number is None else label.number
        lines.append(f"{name:<{width}}  {number:>6}  {count:>10,}  {size:>12.6g}  {note}")
    return lines


def _disjoint(groups: Members, count: int) -> list[str]:
    """Return groups that do not overlap, preferring small ones unless large ones cover more."""
    by_name: dict[str, np.ndarray] = {}
    for label, members in groups.items():
        by_name[str(label)] = np.union1d(by_name.get(str(label), members), members)
    choices = []
    for sign in (1, -1):
        used, chosen = np.zeros(count, dtype=bool), set()
        for name in sorted(by_name, key=lambda name: sign * len(by_name[name])):
            if not used[by_name[name]].any():
                used[by_name[name]] = True
                chosen.add(name)
        choices.append((used.sum(), chosen))
    best = max(choices, key=lambda choice: choice[0])[1]
    return [name for name in by_name if name in best]


def _contacts(body: CheckedMesh, materials: list[str]) -> list[str]:
    """Return tables that give each joined face one contact."""
    joined = [facets for label, facets in body.facet_groups.items() if label.name == JOINED]
    if not joined:
        return []
    material = np.full(len(body.cells), -1)  # (cells,), the position among the materials
    for label, cells in body.cell_groups.items():
        if str(label) in materials:
            material[cells] = materials.index(str(label))
    interior = np.flatnonzero(np.bincount(body.facets.ravel()) > 1)
    cells, sides = np.nonzero(np.isin(body.facets, np.intersect1d(np.concatenate(joined), interior)))
    neighbours = cells[np.argsort(body.facets[cells, sides])].reshape(-1, 2)  # (joined facets, 2)
    pairs = np.unique(np.sort(material[neighbours], axis=1), axis=0)
    if (pairs < 0).any() or (pairs[:, 0] == pairs[:, 1]).any():
        # No pair of materials names these faces, and the whole group would overlap the table of any pair.
        return ["", f"[contacts.{toml_key(JOINED)}]", _RESISTANCE]
    lines: list[str] = []
    for first, second in pairs:
        between = [materials[first], materials[second]]
        name = "-".join(between)
        while f"[contacts.{toml_key(name)}]" in lines:
            name += "_"
        lines += ["", f"[contacts.{toml_key(name)}]", f"between = [{', '.join(map(toml_string, between))}]"]
        lines.append(_RESISTANCE)
    return lines


def _draft(body: CheckedMesh, unit: str, names: Sequence[str], outer: Members) -> list[str]:
    files = ", ".join(map(toml_string, names))
    lines = [
        "# A case file to start from. Its values are placeholders.",
        f"mesh = {files if len(names) == 1 else f'[{files}]'}",
        f'length_unit = "{unit}"',
        'temperature_unit = "C"',
    ]
    if body.axisymmetric:
        lines.append("axisymmetric = true  # as the elements are, with x = r and y = z")
    elif body.shape.dim == 2:
        lines.append("axisymmetric = false  # true for a body of revolution, with x = r and y = z")
    materials = _disjoint(body.cell_groups, len(body.cells))
    for name in materials or ["body"]:
        lines += ["", f"[materials.{toml_key(name)}]", "conductivity = 1.0  # W/(m K)"]
    lines += _contacts(body, materials)
    faces = _disjoint(outer, int(body.facets.max()) + 1)
    # Convection, unlike two fixed temperatures, is a valid problem even where the groups touch.
    for name, ambient in zip(faces, (20, 0), strict=False):
        lines += ["", f"[boundaries.{toml_key(name)}]", f"convection = {{ h = 10, ambient = {ambient} }}"]
        if len(faces) == 1:
            lines.append("heat_flux = 100  # W/m2, into the body")
    if unused := [name for name in dict.fromkeys(map(str, outer)) if name not in faces[:2]]:
        lines += ["", "# A boundary with no condition is insulated."]
        lines += [f"# [boundaries.{toml_key(name)}]" for name in unused]
    if not faces:
        lines += ["", "# Faces can be chosen by their place:", "# [boundaries.left]"]
        left = body.points[:, 0].min()
        left = left if abs(left) > EPS * np.ptp(body.points) else 0.0
        lines += [f'# where = "x == {left:.15g}"', "# temperature = 20"]
    lines += ["", "[outputs.result]"]
    if faces:
        quantity = "heat_flow" if len(faces) > 1 else "mean_temperature"
        lines += [f'quantity = "{quantity}"', f"on = {toml_string(faces[0])}"]
        lines += ['kind = "boundary"'] if len(faces) == 1 else []
    else:
        lines += ['quantity = "effective_conductivity"', 'direction = "x"', 'loading = "gradient"']
    return [*lines, "# rtol = 1e-3  # refine until the interval is this narrow"]
