"""Files as people save them: size limits, encodings, line ends and units."""

from __future__ import annotations

import codecs
import hashlib
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from ..errors import InputError

MEGABYTE = 2**20
LENGTH_UNITS = {"m": 1.0, "km": 1e3, "dm": 0.1, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9}
LENGTH_UNITS |= {"in": 0.0254, "ft": 0.3048}
_LENGTH_WORDS = {
    prefix + word: short + "m"
    for prefix, short in {"": "", "kilo": "k", "centi": "c", "milli": "m", "micro": "u", "nano": "n"}.items()
    for word in ("metre", "meter", "metres", "meters")
} | {"μm": "um", "micron": "um", "microns": "um", "inch": "in", "inches": "in", "foot": "ft", "feet": "ft"}
_TEMPERATURE_WORDS = {"k": "K", "kelvin": "K", "c": "C", "°c": "C", "oc": "C", "degc": "C", "celsius": "C"}

# The UTF-32 marks come first because one of them begins with a UTF-16 mark.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def check_file(path: Path, limit: int) -> None:
    """Refuse anything but an ordinary file of at most ``limit`` bytes."""
    try:
        if not path.exists():
            raise InputError(f"{path}: there is no such file. Check the name and the folder.")
        if not path.is_file():
            raise InputError(f"{path}: this is a folder or a device. Name an ordinary file.")
        size = path.stat().st_size
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None
    if size > limit:
        raise InputError(
            f"{path}: the file is larger than the limit of {limit // MEGABYTE} MB for its kind. "
            "Check that it is the right file."
        )


def read_bytes(path: Path, limit: int) -> bytes:
    """Return the content of an ordinary file of at most ``limit`` bytes."""
    check_file(path, limit)
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None


def fingerprint(path: Path) -> str:
    """Return the SHA-256 hash of a file, as a certificate states it."""
    with path.open("rb") as file:
        return "sha256:" + hashlib.file_digest(file, "sha256").hexdigest()


def wide_encoding(data: bytes) -> str | None:
    """Return the codec of UTF-16 or UTF-32 text, with or without a byte-order mark."""
    for mark, codec in _MARKS:
        if data.startswith(mark):
            return codec
    head = data[:32]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) // 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def decode(data: bytes) -> str:
    """Return text in Unicode form NFC with plain line ends. What is not Unicode is Windows-1252."""
    codec = wide_encoding(data)
    if codec is not None:
        text = data.decode(codec, errors="replace")
    else:
        data = data.removeprefix(codecs.BOM_UTF8)
        try:
            text = data.decode("utf-8")
        except UnicodeDecodeError:
            text = data.decode("cp1252", errors="replace")
    text = text.replace("\ufeff", "").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", text)


def read_text(path: Path, limit: int) -> str:
    """Return the decoded content of a text file of at most ``limit`` bytes."""
    text = decode(read_bytes(path, limit))
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file. Save it as plain text, in UTF-8.")
    return text


def group_name(name: str) -> str:
    """Return the form in which names are compared: NFC, trimmed, with ordinary spaces."""
    return unicodedata.normalize("NFC", name).replace("\xa0", " ").strip()


def _printable(character: str) -> str:
    if character.isprintable():
        return character
    return " " if character.isspace() else "?"


def excerpt(value: object, length: int = 60) -> str:
    """Return users' text short and printable enough for a one-line message."""
    text = str(value)
    text = text if len(text) <= length else text[:length] + "…"
    return "".join(map(_printable, text))


def _folded(unit: str) -> str:
    return "".join(unicodedata.normalize("NFKC", str(unit)).casefold().split())


def metres_per(unit: str) -> float:
    """Return the length of a unit in metres."""
    word = _folded(unit)
    word = _LENGTH_WORDS.get(word, word)
    if word not in LENGTH_UNITS:
        raise InputError(f'"{excerpt(unit)}" is not a length unit. Choose from: {", ".join(LENGTH_UNITS)}.')
    return LENGTH_UNITS[word]


def temperature_symbol(unit: str) -> str:
    """Return ``"K"`` or ``"C"`` for any usual spelling of these units."""
    if _folded(unit) not in _TEMPERATURE_WORDS:
        raise InputError(f'"{excerpt(unit)}" is not a temperature unit. Use "K" or "C".')
    return _TEMPERATURE_WORDS[_folded(unit)]


def place_text(point: Iterable[float]) -> str:
    """Return a point as text."""
    return "(" + ", ".join(f"{c:.6g}" for c in point) + ")"


def with_unit(text: str, unit: str, separator: str = " ") -> str:
    """Return a number, an interval or a label with its unit, if it has one."""
    return f"{text}{separator}{unit}" if unit else text
