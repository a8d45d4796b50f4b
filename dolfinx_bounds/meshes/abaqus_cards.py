"""The text of an Abaqus or CalculiX deck as cards, with the files that it includes."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..trusted.text import MEGABYTE, decode, excerpt, group_name, read_text
from .abaqus_keywords import FLAGS, FLATTEN, GENERATORS, PARAMETERS, SECTIONS, keyword_of, spelt_out
from .raw import MAX_BYTES, cut_off

#: How deep files may include one another, and how often one file may be included.
MAX_DEPTH = 5
MAX_REPEATS = 100

_COMMENT = re.compile(r"(?m)^[^\S\n]*\*\*.*\n?")
_STAR = re.compile(r"(?m)^[^\S\n]*\*")
#: *INCLUDE in any abbreviation that no other keyword shares, and its parameters, which may follow on the next line.
_INCLUDE = re.compile(r"(?mi)^[^\S\n]*\* *I *N *C(?: *L(?: *U(?: *D(?: *E)?)?)?)?[^\S\n]*(?:,\s*(.*))?$")
_FIELD = re.compile(r'(?:"[^"]*"|[^,])+')
_WORD = re.compile(r'(?:"[^"\n]*"|[^,\s])+')


@dataclass(frozen=True)
class Card:
    """A keyword line and its data lines.

    Attributes:
        keyword: In full, in capitals and without blanks.
        options: The value of each parameter, whose name is in the same form.
        body: The data lines.
        doubtful: The words of a second line that were taken for parameters, and could be names of sets.
    """

    keyword: str
    options: dict[str, str]
    body: str
    doubtful: tuple[str, ...] = ()

    def words(self) -> list[str]:
        """Return the entries of all data lines."""
        return [word.strip('"') for word in _WORD.findall(self.body)]

    def rows(self) -> list[list[str]]:
        """Return the entries of each data line. Those that are left out are empty."""
        lines = [line.strip().rstrip(", \t") for line in self.body.split("\n")]
        return [[word.strip() for word in line.split(",")] for line in lines if line]

    def needs(self, parameter: str) -> str:
        """Return the value of a parameter that must be given."""
        if parameter not in self.options:
            raise InputError(f"*{self.keyword} lacks its parameter {parameter}. Add it.")
        return self.options[parameter]


@contextmanager
def reading(card: Card) -> Iterator[None]:
    """Turn a failure on the data of a card into a message that names its keyword."""
    try:
        with np.errstate(invalid="raise", divide="raise", over="raise"):
            yield
    except InputError:
        raise
    except (ValueError, ArithmeticError) as error:
        raise cut_off(f"a *{card.keyword} block cannot be read ({excerpt(error, 90)})") from None


class Deck:
    """Reads the cards of a deck, and records the other files that hold them.

    Args:
        folder: That of the deck. Other files are found from it, and must lie within it. With none, they are refused.
    """

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder
        self.uses: Counter[Path] = Counter()
        self.length = 0

    def cards(self, data: bytes) -> list[Card]:
        """Return the cards of a deck's content."""
        cards = []
        in_step = False
        for chunk in _STAR.split(self._expanded(decode(data), 0))[1:]:
            card = _card(chunk, in_step)
            in_step = card.keyword == "STEP" or (in_step and card.keyword != "ENDSTEP")
            if card.keyword == "INCLUDE":
                raise InputError("an *INCLUDE line cannot be read. Write it as *INCLUDE, INPUT=name.")
            if card.keyword in ("NODE", "ELEMENT") and "INPUT" in card.options:
                if card.body.strip():
                    raise InputError(f"*{card.keyword} has both INPUT and data lines. Keep one of them.")
                card = Card(card.keyword, card.options, self._included(card.options["INPUT"], 1))
            cards.append(card)
        return cards

    def _expanded(self, text: str, depth: int) -> str:
        """Return text without its comments, and with each *INCLUDE replaced by the file that it names."""

        def content(line: re.Match[str]) -> str:
            options = _options("INCLUDE", _FIELD.findall(line[1] or ""))
            return self._included(Card("INCLUDE", options, "").needs("INPUT"), depth + 1)

        return _INCLUDE.sub(content, _COMMENT.sub("", text))

    def _included(self, name: str, depth: int) -> str:
        shown = f'the included file "{excerpt(name)}"'
        if self.folder is None:
            raise InputError(f"{shown} is not followed, since the deck's folder is unknown. {FLATTEN}")
        if depth > MAX_DEPTH:
            raise InputError(f"{shown} is nested deeper than the limit of {MAX_DEPTH} files, or includes itself.")
        path = self.folder / name.replace("\\", "/")
        try:
            # Links are resolved, so that none leads out of the folder.
            inside = path.resolve().is_relative_to(self.folder.resolve())
        except (OSError, RuntimeError, ValueError):
            raise InputError(f"{shown} has a name that cannot be followed. Check the name.") from None
        if not inside:
            raise InputError(f"{shown} lies outside the deck's folder, and is not followed. Copy it into that folder.")
        self.uses[path] += 1
        if self.uses[path] > MAX_REPEATS:
            raise InputError(f"{shown} is used more often than the limit of {MAX_REPEATS} times. {FLATTEN}")
        text = read_text(path, MAX_BYTES)
        self.length += len(text)
        if self.length > MAX_BYTES:
            raise InputError(f"the included files are larger than the limit of {MAX_BYTES // MEGABYTE} MB in all.")
        return self._expanded(text, depth)


def _name(field: str) -> str:
    return "".join(field.partition("=")[0].upper().split())


def _card(chunk: str, in_step: bool) -> Card:
    line, _, body = chunk.partition("\n")
    keyword = keyword_of(line.partition(",")[0], in_step)
    if keyword in GENERATORS and (keyword != "SYSTEM" or body.strip()):
        written = excerpt(line.partition(",")[0].strip().upper())
        raise InputError(f"*{written} generates, moves or removes nodes or elements. {FLATTEN}")
    if keyword not in PARAMETERS and keyword not in SECTIONS:
        return Card(keyword, {}, body)
    doubtful: list[str] = []
    # A final comma continues the keyword line, but many decks have one before their data.
    while line.rstrip().endswith(","):
        following, _, rest = body.partition("\n")
        names = [_name(field) for field in _FIELD.findall(following) if field.strip()]
        flags = FLAGS & PARAMETERS.get(keyword, frozenset())
        if "=" not in following:
            if not names or not all(spelt_out(name, flags) for name in names):
                break
            doubtful += names
        line, body = line + following, rest
    return Card(keyword, _options(keyword, _FIELD.findall(line)[1:]), body, tuple(doubtful))


def _options(keyword: str, fields: list[str]) -> dict[str, str]:
    options: dict[str, str] = {}
    for field in filter(str.strip, fields):
        value = group_name(field.partition("=")[2].strip().strip('"'))
        if keyword in SECTIONS:
            options[spelt_out(_name(field), ["ELSET"]) or _name(field)] = value
            continue
        name = spelt_out(_name(field), PARAMETERS[keyword])
        if name is None:
            raise InputError(
                f"the parameter {excerpt(field.partition('=')[0].strip())} of *{keyword} is unknown or short for "
                "several, and could change the mesh. Write it out, or remove it if it does not."
            )
        if name in options:
            raise InputError(f"*{keyword} has its parameter {name} twice. Keep one.")
        if bool(value) == (name in FLAGS):
            raise InputError(f"the parameter {name} of *{keyword} {'takes no' if value else 'needs a'} value.")
        if re.search("<.*>", value):
            raise InputError(f"{name}={excerpt(value)} of *{keyword} is set by *PARAMETER. Write its value in place.")
        options[name] = value
    return options
