"""What a mesh may be wrapped in: gzip and XML."""

from __future__ import annotations

import gzip
import io
from xml.etree import ElementTree

from ...errors import InputError
from ...trusted.text import MEGABYTE, decode
from ..raw import MAX_BYTES, cut_off
from .numbers import or_damaged

#: Deflate packs no more than 1032 bytes into one, so a file that claims more does not hold it.
MAX_RATIO = 1100


def too_large() -> InputError:
    """Return the error for data that unpack to more than the limit."""
    return InputError(f"the file unpacks to more than the limit of {MAX_BYTES // MEGABYTE} MB. Use a coarser mesh.")


def unzipped(data: bytes) -> bytes:
    """Return the content of a gzip file, or any other data as they are."""
    if not data.startswith(b"\x1f\x8b"):
        return data
    content = io.BytesIO()
    with or_damaged("its gzip stream"), gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
        while piece := file.read(MEGABYTE):
            content.write(piece)
            if content.tell() > MAX_BYTES:
                raise too_large()
    return content.getvalue()


def parse_xml(data: bytes) -> ElementTree.Element:
    """Return the root of an XML document that defines nothing of its own."""
    text = decode(data).strip()
    if "<!ENTITY" in text or "<!ATTLIST" in text:
        raise InputError("the file declares XML entities or defaults. Export it again without them.")
    try:
        return ElementTree.fromstring(text)
    except (ElementTree.ParseError, ValueError) as error:
        raise cut_off(f"its XML is broken ({error})") from None
