"""The TOML of a case file, and its tables as typed values whose errors name their key."""

from __future__ import annotations

import json
import math
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeAlias

from ..errors import InputError, suggest
from ..trusted.fields.field import Field
from ..trusted.fields.parsing import parse_formula
from ..trusted.text import MEGABYTE, excerpt, group_name, read_text

#: What ``tomllib`` reads. Only an ``Entry`` holds one, and checks it before use.
Toml: TypeAlias = Any

MAX_BYTES = MEGABYTE
MAX_NESTING = 16

_HEADER = re.compile(r"(?m)^([ \t]*\[[ \t]*(?:materials|boundaries|contacts|outputs)[ \t]*)\.([^\]\n\"'#]+)\]")


def toml_key(name: object) -> str:
    """Return a name as a TOML key, quoted if it must be."""
    return str(name) if re.fullmatch(r"[A-Za-z0-9_-]+", str(name)) else toml_string(name)


def toml_string(text: object) -> str:
    """Return text as a TOML string."""
    return json.dumps(str(text), ensure_ascii=False).replace("\x7f", "\\u007f")


def read_toml(path: Path) -> dict[str, object]:
    """Return the tables of a case file. Group names in headers need no quotes."""
    text = read_text(path, MAX_BYTES).replace("\xa0", " ")
    if text.lstrip().startswith(("$MeshFormat", "<", "*")):
        raise InputError(f"{path}: this is no case file. For a mesh, dolfinx-bounds inspect prints one.")
    text = _HEADER.sub(lambda m: ".".join([m[1], *(toml_key(p.strip()) for p in m[2].split("."))]) + "]", text)
    too_deep = InputError(f"{path}: keys or lists are nested deeper than the limit of {MAX_NESTING} levels.")
    # tomllib's time and memory are quadratic in the number of parts of a key.
    if re.search(r"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){100}""", text):
        raise too_deep
    try:
        tables = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise InputError(f"{path}: {_explain(str(error), text)}") from None
    level: list[object] = [tables]
    for _ in range(MAX_NESTING):
        nested = [item for item in level if isinstance(item, dict | list)]
        level = [inner for item in nested for inner in (item.values() if isinstance(item, dict) else item)]
    if level:
        raise too_deep
    return tables


def _explain(cause: str, text: str) -> str:
    found = re.search(r"at line (\d+)", cause)
    lines = text.split("\n")
    line = (lines[int(found[1]) - 1] if found else text.strip().rpartition("\n")[2]).strip()
    code = line.partition("#")[0]
    if "\\" in code:
        remedy = "Write paths with / and not \\."
    elif re.search("[“”„‘’]", code):
        remedy = 'Use straight quotes (").'
    elif re.search(r"=\s*-?\d+,\d", code):
        remedy = "Write decimals with a point."
    elif "twice" in cause or "overwrite" in cause:
        remedy = "Give each key and table once."
    else:
        remedy = 'Write key = value, with text and formulas in "quotes" and numbers like 0.5, without units.'
    return f"not valid TOML: {excerpt(cause, 120)}, in: {excerpt(line)}  {remedy}"


class Entry:
    """A value of a case file, which knows its key."""

    def __init__(self, value: Toml, table: str = "", key: str = "") -> None:
        self.value, self.table, self.key = value, table, key

    def __str__(self) -> str:
        return " ".join(filter(None, [self.table and f"[{self.table}]", self.key]))

    def __contains__(self, key: str) -> bool:
        return key in self.value

    def __getitem__(self, key: str) -> Entry:
        if key not in self.value:
            raise self.error(f'the key "{key}" is missing. Add it.')
        return self.get(key)

    def get(self, key: str, default: object = None) -> Entry:
        """Return the entry under a key, which holds ``default`` if the key is absent."""
        return Entry(self.value.get(key, default), self.table, f"{self.key}.{key}" if self.key else key)

    def error(self, cause: object) -> InputError:
        """Return an error about this entry."""
        return InputError(f"{self}: {cause}" if str(self) else str(cause))

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Put this entry's key before the message of an error in the block."""
        try:
            yield
        except InputError as error:
            raise self.error(error) from None

    def _wrong(self, needed: str) -> InputError:
        shown = json.dumps(self.value, ensure_ascii=False, default=str)
        return self.error(f"must be {needed}, not {excerpt(shown)}.")

    def keys(self, *known: str) -> Entry:
        """Return this entry, after checking that it is a table with no other keys than these."""
        if not isinstance(self.value, dict):
            raise self._wrong(f"a table with the keys {', '.join(known)}")
        for key in self.value:
            if key not in known:
                raise self.error(f'unknown key "{excerpt(key)}". {suggest(excerpt(key), known)}')
        return self

    def one_of(self, *keys: str) -> str:
        """Return which of these keys the table has."""
        found = [key for key in keys if key in self]
        if len(found) != 1:
            raise self.error(f"give exactly one of the keys {', '.join(keys)}.")
        return found[0]

    def tables(self, key: str) -> dict[str, Entry]:
        """Return the tables ``[key.NAME]`` by name."""
        found = self.value.get(key, {})
        if not isinstance(found, dict) or not all(isinstance(table, dict) for table in found.values()):
            raise InputError(f"[{key}] must hold named tables. Put each under a header [{key}.NAME].")
        tables = {group_name(n): Entry(t, f"{key}.{excerpt(toml_key(n))}") for n, t in found.items()}
        if len(tables) < len(found):
            raise InputError(f"[{key}] has two names that differ only in spaces. Give each table once.")
        return tables

    def items(self, length: int | None = None) -> list[Entry]:
        """Return the items of a list."""
        if not isinstance(self.value, list) or not self.value or length not in (None, len(self.value)):
            raise self._wrong("a list such as [1, 2]" if length is None else f"a list of {length} items")
        return [Entry(item, self.table, self.key) for item in self.value]

    def listed(self) -> list[Entry]:
        """Return the items of a list, or this entry alone if it is none."""
        return self.items() if isinstance(self.value, list) else [self]

    def text(self) -> str:
        """Return a string."""
        if not isinstance(self.value, str) or not self.value.strip() or "\0" in self.value:
            raise self._wrong("text in quotes")
        return self.value.strip()

    def file_name(self) -> str:
        """Return the name of a file. In TOML, the backslash of a Windows path may begin a control character."""
        if isinstance(self.value, str) and re.search(r"[\b\t\n\f\r]", self.value):
            written = toml_string(self.value)
            raise self.error(
                f"in {excerpt(written)}, a backslash begins a control character. Write paths with / and not \\."
            )
        return self.text()

    def name(self) -> str:
        """Return a group's name or number, as text."""
        return str(self.value) if type(self.value) is int else group_name(self.text())

    def choice(self, options: Iterable[str]) -> str:
        """Return one of these words, written in any letter case."""
        word = self.text().lower().replace(" ", "_")
        if word not in options:
            raise self.error(f'unknown value "{excerpt(self.value)}". {suggest(excerpt(word), options)}')
        return word

    def flag(self) -> bool:
        """Return a truth value."""
        if not isinstance(self.value, bool):
            raise self._wrong("true or false, without quotes")
        return self.value

    def field(self, variables: Mapping[str, Field]) -> Field | float:
        """Return a finite number, or a formula in these variables."""
        if isinstance(self.value, str):
            with self.blamed():
                field = parse_formula(self.value, variables)
            return field if field.value is None or field.error else field.value
        if type(self.value) not in (int, float):
            raise self._wrong("a number, or a formula in quotes" if variables else "a number")
        if not abs(self.value) < 1e308:
            raise self._wrong("a finite number")
        return float(self.value)

    def number(self, above: float = -math.inf) -> float:
        """Return a finite number greater than ``above``."""
        value = self.field({})
        value = float(value(SimpleNamespace())) if isinstance(value, Field) else value
        if not isinstance(value, float) or value <= above:
            raise self._wrong(f"a number greater than {above:g}")
        return value

    def numbers(self, length: int | None = None) -> list[float]:
        """Return a list of finite numbers."""
        return [item.number() for item in self.items(length)]

    def integer(self, least: int, most: int) -> int:
        """Return a whole number in a range."""
        value = self.number()
        if not (value.is_integer() and least <= value <= most):
            raise self._wrong(f"a whole number from {least} to {most:,}")
        return int(value)
