"""The picture of a field, with its isotherms or arrows, its points of interest and its colour bar."""

from __future__ import annotations

import math

import numpy as np
import pyvista as pv

from ..trusted.checker.certificate import Certificate
from ..trusted.problem.heat_problem import body_of
from ..trusted.text import with_unit
from . import captions, stage, surfaces
from .backend import Style
from .canvas import Canvas
from .captions import Entries, Outputs
from .cutting import holds, point_of
from .fields import has_unit_data
from .gather import View
from .labels import Labels
from .scales import Scale, isotherms, scale_of

#: The room for the colour bar, as a share of the picture's width.
FOOTER = 0.085
#: The ground of the numbers of the materials.
NUMBERS = "#333333"


def _title(name: str, certificate: Certificate) -> str:
    of_sample = certificate.quantity.name == "effective_conductivity"
    unit_problem = has_unit_data(certificate) and not of_sample
    if name == "gap":
        return with_unit("Share of each cell in the width", certificate.unit, ", ")
    if name == "flux":
        return "Heat flux, W/m² per K of difference" if unit_problem else "Heat flux, W/m²"
    if unit_problem:
        return "Temperature, K per K of difference"
    kelvin = certificate.problem.temperature_unit == "K" or of_sample
    return f"Temperature, {'K' if kelvin else '°C'}"


def _bar(canvas: Canvas, actor: pv.Actor, scale: Scale, title: str) -> None:
    # VTK's own labels collide with a low bar, and their format differs between its versions.
    bar = canvas.plotter.add_scalar_bar(
        mapper=actor.mapper,
        n_labels=0,
        vertical=False,
        position_x=0.2,
        position_y=0.034 / canvas.height,
        width=0.6,
        height=0.02 / canvas.height,
    )
    bar.SetBarRatio(1.0)
    for place, label in zip(np.linspace(0.2, 0.8, len(scale.labels)), scale.labels, strict=True):
        canvas.write(label, place, 0.02, "centre")
    canvas.write(title, 0.5, 0.07, "centre")


def _arrows(canvas: Canvas, part: pv.PolyData, flat: bool, scale: Scale, revolve: bool) -> None:
    spacing = float(np.clip(math.sqrt(part.area / (150 if revolve else 300)), 0.028, 0.07))
    if (glyphs := surfaces.arrows(part, flat, spacing)) is not None:
        glyphs.points = glyphs.points + 0.005 * canvas.axes[2]
        # White where the colour beneath is dark.
        turn = scale.low ** (1 / 3) * scale.high ** (2 / 3) if scale.log else (scale.low + 2 * scale.high) / 3
        shade: np.ndarray = np.where(glyphs.point_data["flux"] > turn, 255, 30).astype(np.uint8)
        canvas.plotter.add_mesh(glyphs, scalars=np.column_stack([shade] * 3), rgb=True, lighting=False)


def _isotherms(canvas: Canvas, labels: Labels, parts: list[pv.PolyData], scale: Scale) -> None:
    """Draw the isotherms, and label each on the first surface that has room."""
    levels = isotherms(scale)
    if not levels:
        return
    contours = [part.contour(isosurfaces=list(levels.values()), scalars="temperature") for part in parts]
    contours = [lines for lines in contours if lines.n_cells]
    for lines in contours:
        canvas.lines(lines, opacity=0.4)
    # Where they crowd, every other one gets its label first.
    names = list(levels)
    for words in names[::2] + names[1::2]:
        for lines in contours:
            own = np.abs(lines["temperature"] - levels[words]) < 1e-3 * (scale.high - scale.low)
            if labels.along(words, np.asarray(lines.points)[own]):
                break


def _points(outputs: Outputs, view: View, at: surfaces.Frame, revolve: bool) -> list[tuple[str, np.ndarray]]:
    """Return the points of interest that the cut holds, in the picture's coordinates. Those that coincide are one."""
    names: dict[tuple[float, ...], list[str]] = {}
    for name, certificate in outputs.items():
        point = point_of(certificate)
        if point is not None and holds(body_of(certificate.problem), view.plane, point):
            place = at.place(point)[[0, 2, 1] if revolve else [0, 1, 2]]
            words = captions.short(name) or certificate.quantity.name.replace("_", " ")
            names.setdefault(tuple(place.round(4)), []).append(words)
    return [(", ".join(words), np.array(place)) for place, words in names.items()]


def draw(
    name: str, certificate: Certificate, outputs: Outputs, view: View, contacts: Entries, style: Style
) -> pv.Plotter:
    """Return a plotter that shows the "temperature", "flux" or "gap" of a certificate, for outputs that share it."""
    body = body_of(certificate.problem)
    at = surfaces.frame(body.low, body.high, style.revolve, style.stretch)
    sections, skin, contact_lines = surfaces.surfaces(view, at, style.revolve)
    parts = sections + skin
    scale, notes = scale_of(name, parts)
    materials = captions.materials(certificate.problem)
    legend = stage.numbered(materials, [NUMBERS]) if len(materials) > 1 else []
    facts = [*stage.facts(body, view, at), f"{certificate.cells:,} cells", *notes]
    canvas = Canvas(
        np.vstack([part.points for part in parts]),
        stage.camera(view, style.revolve),
        [*captions.title(outputs), "; ".join(facts)],
        legend + stage.contact_legend(contacts),
        FOOTER,
        style.width,
        style.off_screen,
    )
    for i, part in enumerate(parts):
        # Sections are not shaded, so that their colours are those of the bar.
        actor = canvas.plotter.add_mesh(
            part,
            scalars=name,
            nan_color="red",
            show_scalar_bar=False,
            clim=(scale.low, scale.high),
            log_scale=scale.log,
            cmap=scale.cmap,
            lighting=i >= len(sections),
            ambient=0.5,
            diffuse=0.5,
        )
    _bar(canvas, actor, scale, _title(name, certificate))
    borders = stage.draw_outlines(canvas, parts)
    stage.draw_contacts(canvas, contact_lines, contacts)
    labels = Labels(canvas, parts)
    points = _points(outputs, view, at, style.revolve)
    labels.points([(words, point) for words, point in points if sections or labels.is_seen(point)])
    stage.number_regions(labels, parts, "material", materials, legend, borders)
    if name == "temperature":
        _isotherms(canvas, labels, parts, scale)
    elif name == "flux":
        for part in sections or skin:
            _arrows(canvas, part, bool(sections), scale, style.revolve)
    else:
        for part in sections if style.revolve else parts:
            canvas.lines(surfaces.rim(part), opacity=0.25)
    return canvas.finished(with_axes=bool(view.surface))
