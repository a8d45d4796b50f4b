"""The keys ``shapes`` and ``geometry`` of a case file."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path

from ..drawings import reading
from ..drawings.shapes import Box, Circle, Cylinder, Polygon, Shape, Sphere
from ..trusted.aliases import Comm
from ..trusted.problem.groups import NamedMesh
from .entries import Entry

_KINDS = ("box", "polygon", "circle", "sphere", "cylinder")


def read_geometry(top: Entry, locate: Callable[[str], Path], comm: Comm) -> tuple[NamedMesh, float, list[Path]]:
    """Mesh the ``shapes`` or the ``geometry`` of a case file. Collective.

    Args:
        top: The whole case file.
        locate: Gives the path of a file that it names.
        comm: The communicator.

    Returns:
        The mesh; the metres in its unit of length, which a file may state itself; and the files that were read.
    """
    unit = top["length_unit"].text() if "length_unit" in top else None
    if top.one_of("shapes", "geometry") == "geometry":
        path = locate(top["geometry"].file_name())
        with top["geometry"].blamed():
            return *reading.distributed(comm, lambda: reading.read_drawing(path, unit)), [path]
    tables = top["shapes"].value
    if not isinstance(tables, list):
        raise top["shapes"].error("put each shape under its own header [[shapes]], with double brackets.")
    shapes = [_shape(Entry(table, f"shape {number}")) for number, table in enumerate(tables, start=1)]
    with top["shapes"].blamed():
        return *reading.distributed(comm, lambda: reading.mesh_shapes(shapes, unit or "m")), []


def _shape(entry: Entry) -> Shape:
    kind = entry.keys("material", "hole", "surface", *_KINDS).one_of(*_KINDS)
    material = entry["material"].name() if "material" in entry else None
    surface = entry["surface"].name() if "surface" in entry else None
    hole = entry.get("hole", False).flag()
    make = _maker(kind, entry[kind], material)
    with entry.blamed():
        return make(hole=hole, surface=surface)


def _maker(kind: str, entry: Entry, material: str | None) -> Callable[..., Shape]:
    """Return what makes a shape, so that its own refusals can be told from those of its arguments."""
    if kind == "box":
        corner, opposite = entry.items(2)
        return partial(Box, material, corner.numbers(), opposite.numbers())
    if kind == "polygon":
        return partial(Polygon, material, [corner.numbers(2) for corner in entry.items()])
    if kind == "cylinder":
        entry.keys("from", "to", "radius")
        return partial(Cylinder, material, entry["from"].numbers(3), entry["to"].numbers(3), entry["radius"].number(0))
    entry.keys("centre", "radius")
    if kind == "circle":
        return partial(Circle, material, entry["centre"].numbers(2), entry["radius"].number(0))
    return partial(Sphere, material, entry["centre"].numbers(3), entry["radius"].number(0))
