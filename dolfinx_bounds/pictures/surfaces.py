"""The visible surfaces of a body as PyVista objects, centred and of unit size."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pyvista as pv

from .gather import Part, View

#: A body is widened if it is more than THIN times as long as it is wide, until that ratio is about SHOWN.
THIN, SHOWN = 12, 5
#: VTK merges points that coincide, so each cell shrinks by this much to keep its own flux.
SHRINK = 1e-6
#: The steps in which a body is revolved.
TURNS = 54


class Frame(NamedTuple):
    """The map from metres to the picture: x ↦ (x − origin)·scale."""

    origin: np.ndarray
    scale: np.ndarray
    stretch: np.ndarray
    size: np.ndarray

    def place(self, points: np.ndarray) -> np.ndarray:
        """Return where points with three coordinates lie in the picture."""
        return (points - self.origin) * self.scale


class Surfaces(NamedTuple):
    """What is drawn.

    Attributes:
        sections: Flat faces through the inside of the body.
        skin: Its outside.
        contacts: The lines in which the sections meet contacts.
    """

    sections: list[pv.PolyData]
    skin: list[pv.PolyData]
    contacts: list[pv.PolyData]


def frame(low: np.ndarray, high: np.ndarray, revolve: bool, stretch: bool) -> Frame:
    """Return the frame of a body with this bounding box."""
    low, high = np.append(low, 0.0)[:3], np.append(high, 0.0)[:3]
    if revolve:
        low[0] = -high[0]
    size, factors = high - low, np.ones(3)
    for axis in np.flatnonzero(stretch & (size > 0) & (THIN * size < size.max())):
        factors[axis] = float(f"{size.max() / size[axis] / SHOWN:.1g}")
    return Frame((low + high) / 2, factors / size.max(), factors, size)


def _grid(parts: list[Part], at: Frame) -> pv.UnstructuredGrid:
    starts = np.cumsum([0, *(len(part.fields.points) for part in parts)])
    cells = np.vstack([part.fields.cells + start for part, start in zip(parts, starts, strict=False)])
    points = []
    for fields, _, _ in parts:
        own = at.place(fields.points).reshape(len(np.unique(fields.parents)), -1, 3)
        points.append((own + SHRINK * (own.mean(axis=1, keepdims=True) - own)).reshape(-1, 3))
    grid = pv.UnstructuredGrid({pv.CellType[parts[0].fields.kind.upper()]: cells}, np.vstack(points))
    flux = np.vstack([part.fields.flux for part in parts])
    grid.point_data["temperature"] = np.concatenate([part.fields.temperature for part in parts])
    grid.point_data["flux"] = np.linalg.norm(flux, axis=1)
    grid.point_data["direction"] = flux * at.stretch
    grid.cell_data["gap"] = np.concatenate([part.fields.gap for part in parts])
    grid.cell_data["material"] = np.concatenate([part.material for part in parts])
    grid.cell_data["label"] = np.concatenate([part.label for part in parts])
    return grid


def flat(parts: list[Part], at: Frame) -> pv.PolyData:
    """Return lines as lines, and triangles or quadrilaterals as polygons."""
    grid = _grid(parts, at)
    if parts[0].fields.kind == "line":
        surface = pv.PolyData(grid.points, lines=grid.cells)
    else:
        surface = pv.PolyData(grid.points, faces=grid.cells)
    surface.point_data.update(grid.point_data)
    surface.cell_data.update(grid.cell_data)
    return surface


def joined(surface: pv.PolyData) -> pv.PolyData:
    """Return a surface whose cells share their points."""
    return surface.clean(tolerance=4 * SHRINK, lines_to_points=False, polys_to_lines=False)


def rim(surface: pv.PolyData) -> pv.PolyData:
    """Return the edges that belong to one polygon only."""
    return surface.extract_feature_edges(
        boundary_edges=True, feature_edges=False, non_manifold_edges=False, manifold_edges=False
    )


def _both_faces(flat: pv.PolyData) -> list[pv.PolyData]:
    """Return something in the plane of r and z on the two faces that the missing quarter lays open."""
    faces = [flat.copy(), flat.copy()]
    for face, axes, signs in zip(faces, ([0, 2, 1], [2, 0, 1]), ([1, 1, 1], [1, -1, 1]), strict=True):
        face.points = flat.points[:, axes] * signs
        face.point_data["direction"] = flat.point_data["direction"][:, axes] * signs
    return faces


def _revolved(edges: pv.PolyData) -> pv.PolyData:
    """Turn the edges of a section through three quarters of a circle about the z axis."""
    lines: np.ndarray = edges.lines.reshape(-1, 3)[:, 1:]
    r, z, _ = np.asarray(edges.points).T
    angles = np.linspace(0, 1.5 * np.pi, TURNS + 1)[:, None]
    points = np.stack([r * np.cos(angles), r * np.sin(angles), z + 0 * angles], axis=-1).reshape(-1, 3)
    quads = np.hstack([lines, lines[:, ::-1] + len(r)]) + len(r) * np.arange(TURNS)[:, None, None]
    skin = pv.PolyData.from_regular_faces(points, quads.reshape(-1, 4))
    for name in ("temperature", "flux"):
        skin.point_data[name] = np.tile(edges.point_data[name], TURNS + 1)
    for name in ("gap", "material"):
        skin.cell_data[name] = np.tile(edges.cell_data[name], TURNS)
    return skin


def surfaces(view: View, at: Frame, revolve: bool) -> Surfaces:
    """Return the surfaces of a view."""
    contacts = [flat(view.contacts, at)] if view.contacts else []
    if not view.surface:
        section = flat(view.cells, at)
        if not revolve:
            return Surfaces([section], [], contacts)
        lines = [face for contact in contacts for face in _both_faces(contact)]
        return Surfaces(_both_faces(section), [_revolved(flat(view.edges, at))], lines)
    skin = flat(view.surface, at)
    if view.plane is None:
        return Surfaces([], [skin], [])
    plane = {"origin": at.place(view.plane.point), "normal": view.plane.normal / at.stretch}
    found = [_grid(view.cells, at).slice(**plane)], [skin.clip(**plane)], [one.slice(**plane) for one in contacts]
    return Surfaces(*([surface for surface in group if surface.n_cells] for group in found))


def outline(surface: pv.PolyData, by: str = "material") -> pv.PolyData:
    """Return the rim and the creases of a surface, and the borders between the values of one of its arrays."""
    whole = joined(surface.triangulate())
    faces: np.ndarray = whole.regular_faces
    region = whole.cell_data[by]
    a, b, c = np.asarray(whole.points)[faces.T]
    normals = np.cross(b - a, c - a)
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
    edges = np.sort(faces[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2), axis=1).astype(np.int64)
    keys = edges[:, 0] * whole.n_points + edges[:, 1]
    order = np.argsort(keys)
    _, starts, counts = np.unique(keys[order], return_index=True, return_counts=True)
    one, other = order[starts] // 3, order[starts + counts - 1] // 3
    # VTK's own test for a crease needs polygons that all face one way, and cells come in either sense.
    crease = np.abs(np.sum(normals[one] * normals[other], axis=1)) < 0.8
    found = edges[order[starts[(counts == 1) | crease | (region[one] != region[other])]]]
    return pv.PolyData(whole.points, lines=np.insert(found, 0, 2, axis=1)) if len(found) else pv.PolyData()


def arrows(surface: pv.PolyData, flat: bool, spacing: float) -> pv.PolyData | None:
    """Return arrows of one length along the flux, evenly spread over a surface; or ``None``."""
    centres = surface.point_data_to_cell_data()
    points, direction = surface.cell_centers().points, centres.cell_data["direction"]
    if flat:
        normal = np.linalg.eigh(np.cov(surface.points.T))[1][:, 0]
        direction = direction - np.outer(direction @ normal, normal)
    # In each box of a lattice, take the piece that is nearest to its middle.
    boxes = np.round(points / spacing)
    offset = points - boxes * spacing
    order = np.argsort(np.linalg.norm(offset, axis=1))
    chosen = order[np.unique(boxes[order], axis=0, return_index=True)[1]]
    kept: list[int] = []
    length = np.linalg.norm(direction, axis=1)
    for i in chosen[np.argsort(np.linalg.norm(offset[chosen], axis=1))]:
        apart = np.linalg.norm(points[kept] - points[i], axis=1).min(initial=np.inf) > 0.8 * spacing
        if apart and np.linalg.norm(offset[i]) < 0.65 * spacing and length[i] > 1e-9 * length.max():
            kept.append(i)
    if not kept:
        return None
    cloud = pv.PolyData(points[kept])
    cloud.point_data["direction"] = direction[kept] / length[kept, None]
    cloud.point_data["flux"] = centres.cell_data["flux"][kept]
    arrow = pv.Arrow(start=(-0.5, 0, 0), tip_length=0.4, tip_radius=0.14, shaft_radius=0.04, tip_resolution=10)
    return cloud.glyph(orient="direction", scale=False, factor=0.7 * spacing, geom=arrow)
