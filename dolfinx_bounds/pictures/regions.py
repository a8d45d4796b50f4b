"""Pictures of a problem: its materials, and its boundaries."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle

import numpy as np
import pyvista as pv

from ..trusted.problem.heat_problem import HeatProblem, body_of
from . import captions, stage, surfaces
from .backend import Style
from .canvas import UP, Canvas, camera_axes
from .captions import Entries
from .gather import View
from .labels import Labels

#: Pale colours for materials, and strong ones for boundaries. Each region also has a number, for print in grey.
#: The first colours of boundaries suggest neither warm nor cold.
MATERIAL_COLOURS = ("#a6cee3", "#fdbf6f", "#b2df8a", "#fb9a99", "#cab2d6", "#ffed6f", "#8dd3c7", "#d9b38c", "#fccde5")
BOUNDARY_COLOURS = ("#8e5fc2", "#009e73", "#e6b800", "#cc79a7", "#8c613c", "#56b4e9", "#d55e00", "#0072b2")
#: For what is insulated, and for the inside of a flat body.
GREY, PALE = "#b4b4b4", "#f2f2f2"
#: The weight of the line of a boundary that has a condition, and of one that is insulated.
HEAVY, LIGHT = 6, 2
#: The room between the two views of a 3D body, relative to its size.
BETWEEN = 0.08
#: The room below a 3D body, for its axes.
FOOTER = 0.06


def _paint(canvas: Canvas, part: pv.PolyData, by: str, entries: Entries, colours: Sequence[str], shaded: bool) -> None:
    """Draw a surface with each entry in its colour."""
    rgb = np.tile(np.array(pv.Color(GREY).int_rgb, dtype=np.uint8), (part.n_cells, 1))
    for tags, colour in zip(entries.values(), cycle(colours)):
        rgb[np.isin(part.cell_data[by], tags)] = pv.Color(colour).int_rgb
    part.cell_data["colour"] = rgb
    canvas.plotter.add_mesh(part, scalars="colour", rgb=True, lighting=shaded, ambient=0.55, diffuse=0.45)


def materials(problem: HeatProblem, view: View, contacts: Entries, style: Style) -> pv.Plotter:
    """Return a plotter that shows each material in a colour, and the contacts."""
    body = body_of(problem)
    at = surfaces.frame(body.low, body.high, style.revolve, style.stretch)
    sections, skin, contact_lines = surfaces.surfaces(view, at, style.revolve)
    parts = sections + skin
    entries = captions.materials(problem)
    legend = stage.numbered(entries, MATERIAL_COLOURS)
    canvas = Canvas(
        np.vstack([part.points for part in parts]),
        stage.camera(view, style.revolve),
        ["Materials", "; ".join(stage.facts(body, view, at))],
        legend + stage.contact_legend(contacts),
        FOOTER * bool(view.surface),
        style.width,
        style.off_screen,
    )
    for i, part in enumerate(parts):
        _paint(canvas, part, "material", entries, MATERIAL_COLOURS, shaded=i >= len(sections))
    borders = stage.draw_outlines(canvas, parts)
    stage.draw_contacts(canvas, contact_lines, contacts)
    stage.number_regions(Labels(canvas, parts), parts, "material", entries, legend, borders)
    return canvas.finished(with_axes=bool(view.surface))


def _from_behind(skin: pv.PolyData, axes: np.ndarray) -> pv.PolyData:
    """Return a copy of a surface, to its right, that shows the camera what the opposite one would see."""
    seen = np.asarray(skin.points) @ camera_axes(-axes[2], UP).T  # (points, 3)
    seen[:, 0] += (skin.points @ axes[0]).max() - seen[:, 0].min() + BETWEEN
    other = skin.copy()
    other.points = seen @ axes
    return other


def boundaries(problem: HeatProblem, view: View, style: Style) -> pv.Plotter:
    """Return a plotter that shows each boundary in a colour. A 3D body is shown from two opposite sides."""
    body = body_of(problem)
    at = surfaces.frame(body.low, body.high, False, style.stretch)
    sections, skin, _ = surfaces.surfaces(view, at, False)
    axes = stage.camera(view, False)
    facts = stage.facts(body, view, at)
    if skin:
        skin.append(_from_behind(skin[0], axes))
        facts.append("on the right, seen from behind and below")
    entries = captions.boundaries(problem)
    colours = [GREY if words == captions.INSULATED else own for words, own in zip(entries, cycle(BOUNDARY_COLOURS))]
    legend = stage.numbered(entries, colours)
    points = np.vstack([part.points for part in sections + skin])
    caption = ["Boundaries", "; ".join(facts)]
    canvas = Canvas(points, axes, caption, legend, FOOTER * bool(skin), style.width, style.off_screen)
    labels = Labels(canvas, sections + skin)
    if skin:
        for part in skin:
            _paint(canvas, part, "label", entries, colours, shaded=True)
            part.cell_data["entry"] = np.argmax([np.isin(part["label"], tags) for tags in entries.values()], axis=0)
        borders = stage.draw_outlines(canvas, skin, "entry")
        for part in skin:
            stage.number_regions(labels, [part], "label", entries, legend, borders)
    else:
        canvas.plotter.add_mesh(sections[0], color=PALE, lighting=False)
        canvas.lines(surfaces.outline(sections[0]), GREY)
        edges = surfaces.flat(view.edges, at)
        for tags, colour in zip(entries.values(), colours, strict=True):
            canvas.lines(stage.lines_with(edges, tags), colour, weight=LIGHT if colour == GREY else HEAVY)
        for tags, entry in zip(list(entries.values())[: stage.MOST_ENTRIES], legend, strict=False):
            if (lines := stage.lines_with(edges, tags)).n_cells:
                labels.pointing(entry.symbol, stage.points_on(lines), entry.colour)
    return canvas.finished(with_axes=bool(skin))
