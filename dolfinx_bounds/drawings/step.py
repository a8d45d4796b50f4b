"""From a STEP file to a model, in which each solid is a material."""

from __future__ import annotations

import math
import re
import tempfile
from pathlib import Path

import gmsh

from ..errors import InputError
from ..meshes.raw import Label, cut_off
from ..trusted.text import decode, excerpt, group_name
from .model import Model, below, fragment
from .session import from_gmsh
from .units import agreed, unit_of_length

#: The kernel is given a STEP file in millimetres.
KERNEL_UNIT = 1e-3
_PREFIXES = {"$": 1.0, ".KILO.": 1e3, ".DECI.": 0.1, ".CENTI.": 1e-2, ".MILLI.": 1e-3, ".MICRO.": 1e-6, ".NANO.": 1e-9}
#: Texts and comments, which could hold anything.
_WORDS = re.compile(r"'[^']*'|/\*.*?\*/", re.S)
_SOLIDS = ("MANIFOLD_SOLID_BREP(", "BREP_WITH_VOIDS(", "FACETED_BREP(")
#: What Gmsh appends to the name of a solid whose material the file states.
_MATERIAL = re.compile(r" &[^&]*&[^&]*$")
#: Names that exporters give to what has none.
_NAMELESS = re.compile(r"Open CASCADE STEP translator.*|Shapes|SOLID|COMPOUND|NONE|=>.*|\d*", re.I)


def read_step(data: bytes, length_unit: str | None) -> tuple[Model, str]:
    """Fill the current model with the solids of a STEP file. Returns it with the unit of its lengths."""
    text = decode(data).strip()
    records = _records(text)
    stated = _stated_unit(records)
    if stated is None:
        raise InputError("the file states no unit of length, as a STEP file must. Export it again.")
    unit = agreed(unit_of_length(stated), length_unit)
    model = Model(3, stated / KERNEL_UNIT)
    solids = _import(text)
    listed = sum(any(kind in record for kind in _SOLIDS) for record in records.values())
    if not solids:
        raise InputError("the file has no solid. Export solids and not surfaces; or for a 2D section, use DXF.")
    if len(solids) < listed:
        raise InputError(f"only {len(solids)} of the {listed} solids could be read. Repair them, and export again.")
    loose = {tag for _, tag in gmsh.model.getEntities(2)}.difference(*(below(3, solid) for solid in solids))
    if loose:
        raise InputError(
            f"the face at {model.place_of(2, min(loose))} belongs to no solid. "
            "Close the surfaces into a solid, or leave them out of the export."
        )
    labels = [Label(number, _name(solid)) for number, solid in enumerate(solids, start=1)]
    for solid, label in zip(solids, labels, strict=True):
        if gmsh.model.occ.getMass(3, solid) <= 0:
            raise InputError(f"{_subject(label)} is inside out. Repair it, and export again.")
    for label, pieces in zip(labels, fragment([(3, solid) for solid in solids]), strict=True):
        for piece in pieces:
            if (other := model.materials.setdefault(piece, label)) != label:
                raise InputError(
                    f"{_subject(other)} and {_subject(label)} overlap around {model.place_of(3, piece)}. "
                    "Cut one out of the other."
                )
    return model, unit


def _records(text: str) -> dict[str, str]:
    """Return the records by their numbers, without texts and spaces, after checking that the file is whole."""
    bare = "".join(_WORDS.sub("", text).split()).upper()
    if not bare.endswith("END-ISO-10303-21;"):
        raise cut_off("it does not end with END-ISO-10303-21")
    pairs = [record.split("=", 1) for record in bare.split(";") if record.startswith("#") and "=" in record]
    records = {number: record for number, record in pairs}
    if len(records) < len(pairs):
        raise cut_off("two of its records have the same number")
    if missing := set(re.findall(r"#\d+", bare)) - set(records):
        raise cut_off(f"the record {excerpt(min(missing))} is missing")
    if any(record.startswith("DOCUMENT_FILE(") for record in records.values()):
        raise InputError("the assembly refers to other files. Export it as a single file.")
    if any(record.startswith("TESSELLATED_SOLID(") for record in records.values()):
        raise InputError("a solid is only a mesh of triangles. Export its exact geometry.")
    return records


def _stated_unit(records: dict[str, str]) -> float | None:
    """Return the metres in the unit that the file's geometry is in."""
    contexts = re.findall(r"GLOBAL_UNIT_ASSIGNED_CONTEXT\(\(([^)]*)\)", ";".join(records.values()))
    units = {records.get(number, "") for context in contexts for number in context.split(",")}
    lengths = sorted(_metres(unit, records) for unit in units if "LENGTH_UNIT(" in unit)
    if lengths and not math.isclose(lengths[0], lengths[-1]):
        found = " and ".join(map(unit_of_length, (lengths[0], lengths[-1])))
        raise InputError(f"the file's parts are in different units, {found}. Export them in one.")
    return lengths[0] if lengths else None


def _metres(unit: str, records: dict[str, str]) -> float:
    factor = 1.0
    # A foot may be stated in inches, and those in millimetres.
    for _ in range(3):
        if (metric := re.search(r"SI_UNIT\(([^,]*),\.METRE\.\)", unit)) and metric[1] in _PREFIXES:
            return factor * _PREFIXES[metric[1]]
        converted = re.search(r"CONVERSION_BASED_UNIT\(,(#\d+)\)", unit)
        measure = converted and re.search(r"MEASURE\((\d+\.?\d*(?:E[-+]?\d+)?)\),(#\d+)", records[converted[1]])
        if not measure:
            break
        factor *= float(measure[1])
        unit = records[measure[2]]
    raise InputError("the file's unit of length is unknown. Export it in millimetres.")


def _import(text: str) -> list[int]:
    """Load a copy that is alone in its folder, with the reader of STEP and no other. Returns the solids."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "part.step")
        copy.write_text(text + "\n", encoding="utf-8")
        try:
            gmsh.model.occ.importShapes(str(copy), highestDimOnly=False, format="step")
        except Exception as error:
            if not from_gmsh(error):
                raise
            raise cut_off("its records cannot be read as STEP") from None
    gmsh.model.occ.synchronize()
    return [tag for _, tag in gmsh.model.getEntities(3)]


def _name(solid: int) -> str | None:
    """Return the innermost name on the path from the assembly to a solid."""
    path = _MATERIAL.sub("", gmsh.model.getEntityName(3, solid))
    names = map(group_name, reversed(path.split("/")))
    return next((name for name in names if not _NAMELESS.fullmatch(name)), None)


def _subject(label: Label) -> str:
    return f"solid {label.number}" + (f' ("{excerpt(label.name)}")' if label.name else "")
