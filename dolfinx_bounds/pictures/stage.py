"""What all pictures of a body have in common: the camera, the facts in the caption, outlines and contacts."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import cycle

import numpy as np
import pyvista as pv
from scipy.spatial import KDTree

from ..trusted.discrete.body import Body
from . import surfaces
from .canvas import UP, Canvas, Entry, camera_axes
from .captions import Entries
from .gather import View
from .labels import Labels

#: Where the camera stands for a whole body, and for a body of revolution.
WHOLE = np.array([1, -1.4, 0.9])
REVOLVED = np.array([0.75, -1, 0.55])
#: How far the camera stands to the side of a cut's normal, and above it.
ASIDE = 0.5
#: A cut counts as level if its normal has this much of z.
LEVEL = 0.8
#: The most entries of one kind in a legend.
MOST_ENTRIES = 24
#: Contacts take these colours, which no colour scale has, and this weight of line.
CONTACT_COLOURS = ("#00a000", "#ff00ff", "#00c8c8", "#7a4a00")
CONTACT_WEIGHT = 3
#: Labels keep away from points on the outlines that lie at most this part of the body apart.
SPACING = 0.004


def camera(view: View, revolve: bool) -> np.ndarray:
    """Return the camera's axes. In 3D, z is up."""
    if revolve:
        return camera_axes(REVOLVED, UP)
    if not view.surface:
        return np.eye(3)
    if view.plane is None:
        return camera_axes(WHOLE, UP)
    normal = view.plane.normal
    if abs(normal[2]) > LEVEL:
        return camera_axes(normal + ASIDE * WHOLE * [1, 1, 0], UP)
    return camera_axes(normal + ASIDE * np.cross(UP, normal) + ASIDE * UP, UP)


def facts(body: Body, view: View, at: surfaces.Frame) -> list[str]:
    """Return the size of the body, where it is cut, and how it is stretched."""
    names = "rz" if body.axisymmetric else "xyz"
    found = [" × ".join(f"{size:.3g}" for size in at.size if size) + " m"]
    if view.plane is not None and np.count_nonzero(view.plane.normal) == 1:
        axis = int(np.argmax(np.abs(view.plane.normal)))
        place = round(view.plane.point[axis], 2 - math.floor(math.log10(at.size[axis])))
        found.append(f"cut at {names[axis]} = {place + 0.0:.6g} m")
    return found + [f"{name} stretched {s:g} times" for name, s in zip(names, at.stretch, strict=False) if s != 1]


def numbered(entries: Entries, colours: Sequence[str]) -> list[Entry]:
    """Return a legend whose symbols are the numbers from 1, each on the next colour."""
    shown = zip(list(entries)[:MOST_ENTRIES], cycle(colours))
    legend = [Entry(words, f" {i + 1} ", colour, boxed=True) for i, (words, colour) in enumerate(shown)]
    if len(entries) > MOST_ENTRIES:
        legend.append(Entry(f"and {len(entries) - MOST_ENTRIES} more", "…", "black"))
    return legend


def contact_legend(contacts: Entries) -> list[Entry]:
    """Return the entries for contacts."""
    return [Entry(words, "▬", colour) for words, colour in zip(list(contacts)[:MOST_ENTRIES], cycle(CONTACT_COLOURS))]


def lines_with(lines: pv.PolyData, tags: Sequence[int]) -> pv.PolyData:
    """Return the lines whose sides have one of some tags."""
    chosen = lines.lines.reshape(-1, 3)[np.isin(lines.cell_data["label"], tags)]
    return pv.PolyData(lines.points, lines=chosen) if len(chosen) else pv.PolyData()


def draw_contacts(canvas: Canvas, lines: Sequence[pv.PolyData], contacts: Entries) -> None:
    """Draw the lines of the contacts in the colours of their legend."""
    for tags, colour in zip(contacts.values(), cycle(CONTACT_COLOURS)):
        for own in lines:
            canvas.lines(lines_with(own, tags), colour, weight=CONTACT_WEIGHT)


def points_on(lines: pv.PolyData) -> np.ndarray:
    """Return points that lie closely along some lines."""
    ends: np.ndarray = lines.lines.reshape(-1, 3)[:, 1:]
    start, end = np.asarray(lines.points)[ends.T]
    counts = 1 + (np.linalg.norm(end - start, axis=1) / SPACING).astype(int)
    line = np.repeat(np.arange(len(counts)), counts)
    share = (np.arange(len(line)) - (np.cumsum(counts) - counts)[line] + 0.5) / counts[line]
    return start[line] + share[:, None] * (end - start)[line]


def draw_outlines(canvas: Canvas, parts: Sequence[pv.PolyData], by: str = "material") -> KDTree:
    """Draw the rims, creases and borders of some surfaces, and return points on them."""
    points = [np.zeros((0, 3))]
    for part in parts:
        edges = surfaces.outline(part, by)
        canvas.lines(edges)
        if edges.n_cells:
            points.append(points_on(edges))
    return KDTree(np.vstack(points))


def number_regions(
    labels: Labels, parts: Sequence[pv.PolyData], by: str, entries: Entries, legend: Sequence[Entry], borders: KDTree
) -> None:
    """Put the number of each entry on the first of some surfaces that shows it."""
    centres = [np.asarray(part.cell_centers().points) for part in parts]
    for tags, entry in zip(list(entries.values())[:MOST_ENTRIES], legend, strict=False):
        for part, points in zip(parts, centres, strict=True):
            if labels.within(entry.symbol, points[np.isin(part.cell_data[by], tags)], borders, entry.colour):
                break
