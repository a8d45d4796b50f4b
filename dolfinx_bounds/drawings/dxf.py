"""Open a DXF file, in any of its versions and encodings."""

from __future__ import annotations

import io
import re
import struct

from ezdxf.document import Drawing as Document
from ezdxf.lldxf.const import DXFError
from ezdxf.lldxf.tagger import ascii_tags_loader, binary_tags_loader
from ezdxf.tools.codepage import toencoding

from ..errors import InputError
from ..meshes.raw import cut_off
from ..trusted.text import decode, excerpt, wide_encoding
from .layers import model_of
from .model import Model
from .strokes import visible_strokes
from .units import agreed

#: The units by their values of $INSUNITS. A drawing with 0 states none.
_UNITS = {0: None, 1: "in", 2: "ft", 4: "mm", 5: "cm", 6: "m", 7: "km", 12: "nm", 13: "um", 14: "dm"}
#: What ezdxf raises on a damaged file.
_DAMAGE = (DXFError, ValueError, TypeError, LookupError, AttributeError, ArithmeticError, StopIteration, struct.error)


def read_dxf(data: bytes, length_unit: str | None) -> tuple[Model, str]:
    """Fill the current model with the section in a DXF file. Returns it with the unit of its lengths."""
    try:
        document, code = _load(data)
        strokes, notes = visible_strokes(document)
    except InputError:
        raise
    except _DAMAGE as error:
        raise cut_off(excerpt(str(error).strip().rstrip("."), 120) or "it ends early") from None
    if code not in _UNITS:
        raise InputError(f"the file's unit of length is unknown ($INSUNITS is {code}). Save it in millimetres.")
    unit = agreed(_UNITS[code], length_unit)
    model = model_of(strokes)
    model.notes += notes
    return model, unit


def _load(data: bytes) -> tuple[Document, int]:
    """Return the document, and the file's own $INSUNITS, since ezdxf supplies one where there is no header."""
    if data.startswith(b"AutoCAD Binary DXF"):
        tags = list(binary_tags_loader(data))
    else:
        lines = (line.strip() for line in _text(data).lstrip().split("\n"))
        tags = list(ascii_tags_loader(io.StringIO("\n".join(lines))))
    codes = [after.value for tag, after in zip(tags, tags[1:], strict=False) if tuple(tag) == (9, "$INSUNITS")]
    return Document.load(iter(tags)), int(codes[0]) if codes else 0


def _text(data: bytes) -> str:
    """Decode a file. One that is not Unicode names its code page."""
    page = re.search(rb"\$DWGCODEPAGE\s+3\s+(\w+)", data)
    if page and not wide_encoding(data):
        try:
            data.decode("utf-8")
        except UnicodeDecodeError:
            data = data.decode(toencoding(page[1].decode()), errors="replace").encode()
    return decode(data)
