"""From the strokes of a section to a model: outlines by layer are materials, and open lines name boundaries."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import gmsh
import numpy as np

from ..errors import InputError
from ..meshes.raw import Label
from ..trusted.text import excerpt, place_text
from .chains import JOIN, Stroke, joined, open_outline
from .model import Model, add_curves, add_region, fragment, zoom_for
from .outlines import flattened, require_simple

#: The holes whose places ``inspect`` lists.
LISTED_HOLES = 10


class _Region(NamedTuple):
    """The inside of an outline, as the pieces that it was cut into."""

    layer: str
    pieces: frozenset[int]


def model_of(strokes: Sequence[Stroke]) -> Model:
    """Fill the current model with a section."""
    segments = [segment for stroke in strokes for segment in stroke.segments]
    nothing = InputError("the model space shows no outline. Draw each material as closed outlines on its own layer.")
    if not segments:
        raise nothing
    points = np.vstack([flattened(segments), [segment.end for segment in segments]])
    size = float(np.ptp(points, axis=0).max())
    model = Model(2, zoom_for(points))
    whole = joined(strokes, size)
    outlines = [stroke for stroke in whole if stroke.closed]
    lines = [stroke for stroke in whole if not stroke.closed]
    if not outlines:
        raise open_outline(lines[0]) if lines else nothing
    for outline in outlines:
        require_simple(outline.segments, f'the outline on layer "{excerpt(outline.layer)}"')
    regions = [add_region(outline.segments, model.zoom) for outline in outlines]
    curves = [(line, curve) for line in lines for curve in add_curves(line.segments, model.zoom)]
    gmsh.option.setNumber("Geometry.ToleranceBoolean", JOIN * size * model.zoom)
    parts = fragment([*regions, *((1, curve) for _, curve in curves)])
    insides = list(zip(outlines, parts, strict=False))
    _fill(model, insides)
    for outline, pieces in insides:
        surfaces = [segment.face() for segment in outline.segments]
        for face in model.skin(pieces):
            model.stated.setdefault(face, []).extend(surfaces)
    faces = model.faces()
    for (line, _), edges in zip(curves, parts[len(regions) :], strict=True):
        if stray := edges - set(faces):
            start, end = place_text(line.segments[0].start), place_text(line.segments[-1].end)
            raise InputError(
                f'the open line on layer "{excerpt(line.layer)}" from {start} to {end} leaves the edges of the '
                f"materials near {model.place_of(1, min(stray))}. If it is an outline, close it; if it names a "
                "boundary, snap it to the edges; or else turn its layer off."
            )
        model.named.setdefault(line.layer, set()).update(edges)
    for layer in model.named:
        if layer.isdecimal() and 0 < int(layer) <= len(faces):
            raise InputError(f'the layer "{layer}" would hide the face of that number. Give it a word for a name.')
    return model


def _fill(model: Model, insides: Sequence[tuple[Stroke, set[int]]]) -> None:
    """Give each piece its material, or leave it empty."""
    around: dict[int, list[_Region]] = {}
    for region in dict.fromkeys(_Region(outline.layer, frozenset(pieces)) for outline, pieces in insides):
        for piece in region.pieces:
            around.setdefault(piece, []).append(region)
    for piece, regions in around.items():
        layer = _innermost(model, piece, regions)
        if layer is None:
            model.voids.add(piece)
        else:
            model.materials[piece] = Label(name=layer)
    hatched: dict[tuple[int, str], set[int]] = {}
    for outline, pieces in insides:
        if outline.hatch is not None:
            hatched.setdefault((outline.hatch, outline.layer), set()).symmetric_difference_update(pieces)
    for (_, layer), pieces in hatched.items():
        for piece in pieces & model.voids:
            if min(around[piece], key=lambda region: len(region.pieces)).layer == layer:
                raise InputError(
                    f'a hatch on layer "{excerpt(layer)}" covers the hole around {model.place_of(2, piece)}. '
                    "Leave the hole out of the hatch, or remove its outline."
                )
    if model.voids:
        places = [model.place_of(2, piece) for piece in sorted(model.voids)]
        more = ", …" if len(places) > LISTED_HOLES else ""
        model.notes.append(
            f"Outlines within their own layer are holes, around {', '.join(places[:LISTED_HOLES])}{more}"
        )


def _innermost(model: Model, piece: int, regions: list[_Region]) -> str | None:
    """Return the layer of a piece from the outlines around it. One right inside an outline of its layer is a hole."""

    def overlap(first: str, second: str, remedy: str) -> InputError:
        layers = (
            f'layer "{excerpt(first)}"' if first == second else f'layers "{excerpt(first)}" and "{excerpt(second)}"'
        )
        return InputError(f"two outlines on the {layers} overlap around {model.place_of(2, piece)}. {remedy}")

    regions = sorted(regions, key=lambda region: -len(region.pieces))
    for outer, inner in itertools.pairwise(regions):
        if not inner.pieces <= outer.pieces:
            raise overlap(outer.layer, inner.layer, "Trim one of them, or put it wholly inside the other.")
    layer = None
    enclosing: frozenset[int] = frozenset()
    for pieces, same in itertools.groupby(regions, key=lambda region: region.pieces):
        drawn = [region.layer for region in same]
        filling = [name for name in drawn if name != layer]
        if len(filling) > 1:
            raise overlap(filling[0], filling[1], "They are the same outline; remove one, or turn its layer off.")
        if layer is not None and not filling and model.skin(pieces) & model.skin(enclosing):
            raise overlap(layer, layer, "The inner one touches the outer, so it may be no hole. Draw them as one.")
        layer = filling[0] if filling else None
        enclosing = pieces
    return layer
