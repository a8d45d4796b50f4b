"""The lines and arcs that a DXF document shows, in the coordinates of its model space."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from ezdxf import entities
from ezdxf.document import Drawing as Document
from ezdxf.entities.boundary_paths import AbstractBoundaryPath, ArcEdge, EdgePath, LineEdge, PolylinePath
from ezdxf.lldxf import const
from ezdxf.lldxf.encoding import decode_dxf_unicode
from ezdxf.math import Matrix44, Vec3, arc_angle_span_deg

from ..errors import InputError
from ..trusted.problem.faces import Face
from ..trusted.text import excerpt, group_name, place_text
from .chains import Stroke
from .outlines import Point, Segment, circle
from .shapes import LARGEST

MAX_NESTING = 16
MAX_ENTITIES = 200_000
#: A slope, a bulge or a difference of scales below this is the rounding of a zero.
NOISE = 1e-10

#: What annotates a drawing, and is no part of the body.
_NOTES = {"TEXT", "MTEXT", "ATTDEF", "DIMENSION", "ARC_DIMENSION", "LARGE_RADIAL_DIMENSION", "TOLERANCE", "POINT"}
_NOTES |= {"LEADER", "MLEADER", "MULTILEADER", "ACAD_TABLE", "VIEWPORT", "XLINE", "RAY", "IMAGE", "PDFUNDERLAY"}
_OR_HIDE = "or turn its layer off."


def visible_strokes(document: Document) -> tuple[list[Stroke], list[str]]:
    """Return the strokes on the layers that are shown, and notes on what was left out."""
    reader = _Reader(document)
    reader.read(document.modelspace(), Matrix44(), "0", 0)
    notes = []
    if reader.hidden:
        notes.append(f"Layers that are off or frozen are left out: {excerpt(', '.join(sorted(reader.hidden)), 200)}")
    if reader.passed:
        counts = ", ".join(f"{count} {kind}" for kind, count in sorted(reader.passed.items()))
        notes.append(f"Annotations are left out: {counts}")
    return reader.strokes, notes


def _plain(name: str) -> str:
    return group_name(decode_dxf_unicode(name))


class _Reader:
    def __init__(self, document: Document) -> None:
        #: The letter case of a layer's name does not count.
        self.layers = {_plain(layer.dxf.name).casefold(): layer for layer in document.layers}
        self.spellings = {key: _plain(layer.dxf.name) for key, layer in self.layers.items()}
        self.strokes: list[Stroke] = []
        self.hidden: set[str] = set()
        self.passed: Counter[str] = Counter()
        self.count = 0

    def read(self, items: Iterable[entities.DXFGraphic], frame: Matrix44, inherited: str, depth: int) -> None:
        """Take the entities of the model space or of a block. Those on layer 0 inherit the layer of the block."""
        for entity in items:
            self.tally()
            kind = entity.dxftype()
            if kind in _NOTES:
                self.passed[kind] += 1
                continue
            if not isinstance(entity, entities.DXFGraphic):
                raise InputError(f"the drawing has a {excerpt(kind)}, which is not read. Explode it into polylines.")
            name = _plain(entity.dxf.layer)
            layer = inherited if name == "0" else self.spellings.setdefault(name.casefold(), name)
            record = self.layers.get(layer.casefold())
            is_block = isinstance(entity, entities.Insert)
            # A block on a layer that is only off still shows what it has on other layers.
            if record is not None and (record.is_frozen() or (record.is_off() and not is_block)):
                self.hidden.add(layer)
            elif entity.dxf.invisible or layer.casefold() == "defpoints":
                self.passed[f"hidden {kind}"] += 1
            elif isinstance(entity, entities.Insert):
                self.insert(entity, frame, layer, depth)
            else:
                self.draw(entity, frame, layer)

    def tally(self) -> None:
        self.count += 1
        if self.count > MAX_ENTITIES:
            raise InputError(f"the drawing has more than the limit of {MAX_ENTITIES:,} entities. Export the section.")

    def insert(self, entity: entities.Insert, frame: Matrix44, layer: str, depth: int) -> None:
        subject = f'the block "{excerpt(entity.dxf.name)}" on layer "{excerpt(layer)}"'
        block = entity.block()
        if block is None or block.block is None or block.block.is_xref or block.block.is_xref_overlay:
            raise InputError(f"{subject} is not in this file. Bind it, or freeze its layer.")
        if entity.has_extension_dict and "ACAD_FILTER" in entity.get_extension_dict():
            raise InputError(f"{subject} is clipped. Explode and trim it, or freeze its layer.")
        if depth == MAX_NESTING:
            raise InputError(f"{subject} is nested deeper than the limit of {MAX_NESTING} levels. Explode it.")
        for copy in entity.multi_insert() if entity.mcount > 1 else [entity]:
            self.tally()
            self.read(block, copy.matrix44() @ frame, layer, depth + 1)

    def draw(self, entity: entities.DXFGraphic, frame: Matrix44, layer: str) -> None:
        hatch = self.count if isinstance(entity, entities.Hatch) else None
        try:
            for segments, closed in _paths(entity):
                placed = _placed(segments, _own_frame(entity) @ frame)
                self.strokes.append(Stroke(layer, placed, closed, hatch))
        except InputError as error:
            raise InputError(f'the {excerpt(entity.dxftype())} on layer "{excerpt(layer)}" {error}') from None


def _own_frame(entity: entities.DXFGraphic) -> Matrix44:
    """Return the axes that an entity's coordinates are in. A mirrored entity has its z axis downwards."""
    if isinstance(entity, entities.Line) or (isinstance(entity, entities.Polyline) and entity.is_3d_polyline):
        return Matrix44()
    axes = entity.ocs()
    return Matrix44.ucs(axes.ux, axes.uy, axes.uz)


def _placed(segments: Sequence[Segment], frame: Matrix44) -> list[Segment]:
    """Return segments in the coordinates of the model space."""
    ux, uy = frame.ux, frame.uy
    if max(abs(ux.z), abs(uy.z)) > NOISE * ux.magnitude:
        raise InputError(f"lies out of the x-y plane. Rotate it, {_OR_HIDE}")
    similar = math.isclose(ux.magnitude, uy.magnitude, rel_tol=NOISE) and abs(ux.dot(uy)) <= NOISE * ux.dot(ux)
    turn = math.copysign(1, ux.cross(uy).z)

    def moved(point: Sequence[float]) -> Point:
        x, y, _ = frame.transform(Vec3(point))
        return x + 0.0, y + 0.0

    placed = []
    for start, end, bulge, stated in segments:
        if not (np.abs([*moved(start), *moved(end), bulge]) < LARGEST).all():
            raise InputError("has coordinates that are not finite numbers. Export the drawing again.")
        if bulge and not similar:
            raise InputError(f"at {place_text(moved(start))} is stretched into an ellipse. Scale its block evenly.")
        if stated is not None:
            stated = Face("sphere", moved(stated.point), radius=stated.radius * ux.magnitude)
        placed.append(Segment(moved(start), moved(end), turn * bulge, stated))
    return placed


def _paths(entity: entities.DXFGraphic) -> Iterator[tuple[list[Segment], bool]]:
    """Yield the segments of each path of an entity, and whether it is closed."""
    dxf = entity.dxf
    if isinstance(entity, entities.Line):
        yield _flat([dxf.start, dxf.end], False), False
    elif isinstance(entity, entities.Arc):
        yield _arc(_xy(dxf.center), dxf.radius, dxf.start_angle, dxf.end_angle), False
    elif isinstance(entity, entities.Circle):
        yield circle(_xy(dxf.center), abs(dxf.radius)), True
    elif isinstance(entity, entities.LWPolyline):
        _require_thin(entity.closed and entity.has_width)
        yield _polyline(list(entity.get_points("xyb")), entity.closed), entity.closed
    elif isinstance(entity, entities.Polyline):
        yield _old_polyline(entity), entity.is_closed
    elif isinstance(entity, entities.Hatch):
        loops = [path for path in entity.paths if not path.path_type_flags & const.BOUNDARY_PATH_TEXTBOX]
        if len(loops) > {const.HATCH_STYLE_OUTERMOST: 2, const.HATCH_STYLE_IGNORE: 1}.get(dxf.hatch_style, math.inf):
            raise InputError(f"ignores some of its islands. Set its island style to normal, {_OR_HIDE}")
        for loop in loops:
            yield _loop(loop), True
    else:
        raise InputError(f"is not read. Convert it to polylines of lines and arcs, {_OR_HIDE}")


def _xy(point: Vec3) -> Point:
    return float(point.x), float(point.y)


def _require_thin(wide: bool) -> None:
    if wide:
        raise InputError("has a width, so it could mean a strip or what it encloses. Set its width to 0.")


def _flat(points: Sequence[Vec3], closed: bool) -> list[Segment]:
    extent = np.ptp([point.xyz for point in points], axis=0)
    if extent[2] > NOISE * extent.max():
        raise InputError(f"at {place_text(_xy(points[0]))} lies out of the x-y plane. Flatten it, {_OR_HIDE}")
    return _polyline([(*_xy(point), 0.0) for point in points], closed)


def _polyline(vertices: Sequence[Sequence[float]], closed: bool) -> list[Segment]:
    """Return the segments between vertices, each of which is x, y and the bulge of the segment that follows."""
    rows = [tuple(map(float, vertex)) for vertex in vertices]
    pairs = zip(rows, rows[1:] + (rows[:1] if closed else []), strict=False)
    return [Segment((x, y), (u, v), 0.0 if abs(bulge) < NOISE else bulge) for (x, y, bulge), (u, v, _) in pairs]


def _old_polyline(entity: entities.Polyline) -> list[Segment]:
    if entity.is_polygon_mesh or entity.is_poly_face_mesh or entity.dxf.flags & entity.SPLINE_FIT_VERTICES_ADDED:
        raise InputError(f"is a mesh or a spline. Convert it to lines and arcs, {_OR_HIDE}")
    if entity.is_3d_polyline and entity.vertices:
        return _flat(list(entity.points()), entity.is_closed)
    _require_thin(entity.is_closed and entity.has_width)
    return _polyline([(*_xy(vertex.dxf.location), vertex.dxf.bulge) for vertex in entity.vertices], entity.is_closed)


def _arc(centre: Point, radius: float, start: float, end: float) -> list[Segment]:
    """Return an arc that runs anticlockwise between two angles in degrees. One of over half a turn comes in two."""
    span = arc_angle_span_deg(start, end)
    if not (span > 0 and radius > 0):
        raise InputError(f"around {place_text(centre)} has no length. Remove it, or draw a circle.")
    count = 1 if span <= 180 else 2
    angles = np.radians(np.linspace(start, start + span, count + 1))
    points = [(centre[0] + radius * math.cos(angle), centre[1] + radius * math.sin(angle)) for angle in angles]
    bulge = math.tan(math.radians(span / count) / 4)
    return [Segment(points[i], points[i + 1], bulge, Face("sphere", centre, radius=radius)) for i in range(count)]


def _loop(path: AbstractBoundaryPath) -> list[Segment]:
    """Return the segments around a hatch, in no particular direction."""
    if isinstance(path, PolylinePath):
        return _polyline(path.vertices, True)
    segments = []
    for edge in path.edges if isinstance(path, EdgePath) else []:
        if isinstance(edge, LineEdge):
            segments.append(Segment(_xy(edge.start), _xy(edge.end)))
        elif isinstance(edge, ArcEdge):
            segments += _arc(_xy(edge.center), edge.radius, edge.start_angle, edge.end_angle)
        else:
            raise InputError(f"has an ellipse or a spline for an edge. Convert it to lines and arcs, {_OR_HIDE}")
    return segments
