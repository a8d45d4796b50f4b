"""Describe a DXF or a STEP file, and draft a case file for it."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..drawings.drawing import Drawing, NumberedFace
from ..drawings.reading import read_drawing
from ..drawings.units import NoUnitError
from ..trusted.text import excerpt, place_text
from .entries import toml_key, toml_string

_MEASURES = ("length", "area", "volume")
_IN_2D = {"plane": "line", "sphere": "arc"}


def describe_drawing(name: str) -> str:
    """Return a case file for a drawing, whose opening comments list its materials and its faces."""
    try:
        drawing = read_drawing(Path(name), None)
        unit: str | None = drawing.unit
    except NoUnitError:
        # The unit changes nothing that is listed.
        drawing, unit = read_drawing(Path(name), "m"), None
    body, dim = drawing.body, drawing.body.shape.dim
    lines = [
        f"{excerpt(name, 200)}: a {dim}D drawing" + (f" in {unit}" if unit else " that states no unit of length"),
        "Bounding box: " + ", ".join(_spans(body.points)),
        *drawing.notes,
    ]
    rows = [
        [excerpt(label.name or "", 200), str(label.number or ""), f"{size:.6g}"]
        for label, size in drawing.sizes.items()
    ]
    lines += _table(["Material", "number", _MEASURES[dim - 1]], rows)
    named = _named(drawing)
    rows = [_face_row(number, face, dim, named) for number, face in drawing.faces.items()]
    lines += _table(["Face", "kind", _MEASURES[dim - 2], "centre", "of", "name"], rows)
    return "\n".join([*(f"# {line}".rstrip() for line in lines), "", *_draft(drawing, name, unit, named)])


def _spans(points: np.ndarray) -> list[str]:
    """Return the range of each coordinate, without the noise in a zero."""
    decimals = 9 - int(np.log10(np.ptp(points, axis=0).max()))
    columns = points.round(decimals).T + 0.0
    return [f"{axis} from {x.min():.6g} to {x.max():.6g}" for axis, x in zip("xyz", columns, strict=False)]


def _named(drawing: Drawing) -> dict[str, list[int]]:
    """Return the numbers of the faces of each named boundary."""
    groups = drawing.body.facet_groups
    samples = {label.number: facets[0] for label, facets in groups.items() if label.number is not None}
    return {
        label.name: [number for number, sample in samples.items() if sample in facets]
        for label, facets in groups.items()
        if label.name is not None
    }


def _face_row(number: int, face: NumberedFace, dim: int, named: dict[str, list[int]]) -> list[str]:
    kind = _IN_2D[face.surface.kind] if dim == 2 else face.surface.kind
    if face.surface.radius:
        kind += f", radius {face.surface.radius:.6g}"
    sides = " | ".join(excerpt(label) for label in face.materials)
    names = ", ".join(excerpt(name) for name, numbers in named.items() if number in numbers)
    return [str(number), kind, f"{face.size:.6g}", place_text(face.centre), sides, names]


def _table(header: list[str], rows: Sequence[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    return ["", *("  ".join(map(str.ljust, row, widths)) for row in [header, *rows])]


def _draft(drawing: Drawing, name: str, unit: str | None, named: dict[str, list[int]]) -> list[str]:
    lines = [
        "# A case file to start from. Its values are placeholders.",
        f"geometry = {toml_string(name)}",
        f'length_unit = "{unit}"' if unit else '# length_unit = "mm"  # needed, since the drawing states none',
        'temperature_unit = "C"',
    ]
    if drawing.body.shape.dim == 2:
        lines.append("axisymmetric = false  # true for a body of revolution, with x = r and y = z")
    for material in dict.fromkeys(map(str, drawing.sizes)):
        lines += ["", f"[materials.{toml_key(material)}]", "conductivity = 1.0  # W/(m K)"]
    outer = [number for number, face in drawing.faces.items() if len(face.materials) == 1]
    largest = sorted(outer, key=lambda number: -drawing.faces[number].size)
    chosen: list[str] = []
    free = set(outer)
    for key, numbers in [*named.items(), *((str(number), [number]) for number in largest)]:
        if free.issuperset(numbers) and (key in named or len(chosen) < 2):
            chosen.append(key)
            free -= set(numbers)
    for key, ambient in zip(chosen, (20, 0), strict=False):
        lines += ["", f"[boundaries.{toml_key(key)}]", f"convection = {{ h = 10, ambient = {ambient} }}"]
    if len(chosen) == 1:
        lines.append("heat_flux = 100  # W/m2, into the body")
    lines += ["", "# A boundary with no condition is insulated."]
    lines += [f"# [boundaries.{toml_key(key)}]" for key in chosen[2:]]
    lines += ["", "[outputs.result]"]
    if len(chosen) == 1:
        lines.append('quantity = "max_temperature"')
    else:
        lines += ['quantity = "heat_flow"', f"on = {toml_string(chosen[0])}"]
    return [*lines, "# rtol = 1e-3  # refine until the interval is this narrow"]
