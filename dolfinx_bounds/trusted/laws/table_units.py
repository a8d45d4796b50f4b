"""What the words of a table say about a column: which quantity it holds, and in which unit.

A unit that is not understood is refused, and never taken for kelvin, Celsius or W/(m·K).
"""

from __future__ import annotations

import re
import unicodedata
from enum import Enum

from ...errors import InputError
from ..text import excerpt


class Column(Enum):
    """The quantity in a column."""

    TEMPERATURE = "temperature"
    CONDUCTIVITY = "conductivity"


#: Signs that are typed for one another, and the Cyrillic letters of units.
_SIGNS = str.maketrans({"º": "°", "˚": "°", "⁰": "0", "⋅": "·", "∙": "·", "•": "·", "\u2212": "-", "$": "", "\\": ""})
_CYRILLIC = {"Вт": "W", "м": "m", "К": "K", "С": "C", "Т": "T"}

_GAP = r"(?:[\s/()·*._-]|\bper\b)*"
_INVERSE = r"(?:\^?[{(]?-1[})]?)?"
_METRE = rf"m(?:et(?:er|re))?{_INVERSE}"
_DEGREE = rf"(?:°|deg(?:ree)?s?\.?|o)? ?(?:kelvin|celsius|k|c){_INVERSE}"
_WATT = rf"(?:w(?:atts?)?|j{_GAP}s{_INVERSE})"
#: In W/(cm K), the c is no degree Celsius.
_SI = re.compile(
    rf"(?<![^\W_]){_WATT}{_GAP}(?:{_METRE}{_GAP}{_DEGREE}|(?!cm){_DEGREE}{_GAP}{_METRE})(?![^\W_])|\bSI\b",
    re.IGNORECASE,
)
#: A unit of heat or power in running text, once W/(m·K) is taken out.
_OTHER_POWER = re.compile(
    r"btu|(?<![^\W\d_])(?:k?cal\b|erg\b|[mkμuc]w(?![^\W\d_])|[mkμuc]?w(?:atts?)? ?(?:/|per\b)|"
    r"[mkμuc]?w[\s·*._]*(?:[cm]?m|in|ft)(?:k|[^\w ]|_| k)|(?:milli|kilo|micro)watt)",
    re.IGNORECASE,
)
_OTHER_UNIT = re.compile(
    r"[mkμunc]?w(?:atts?)?(?:[cm]?m|in|ft)?[kcf]?|k?cal\w*|btu\w*|erg|[mk]?j|[cm]?m|ft|inch|hr?|(?:milli|kilo|micro)\w*|"
    r"cgs|imperial|ip|us|ev|mk"
)
#: A factor, a power or a function, which makes the column something else than it is named.
_SCALED = re.compile(
    r"[*×^%·]|(?<![\w=.])10+(?![\w.])|(?<![^\W_])x ?\d|\de[+-]?\d|^\W*\d|\d ?/|/ ?\d|"
    r"(?<![^\W_])(?:log|lg|ln)(?:\d*|[kt])(?![^\W_])|"
    r"resist|diffus|integra|ratio\b|relativ|normali[sz]|inverse|recipro|thousand|conductance|capacit|specific"
)
#: A power of ten, at the end of the text before a unit.
_FACTOR = re.compile(r"(?:(?<![\w.])(?:10+|0[.,]0*1|10\^?[{(]?[+-]?\d[})]?)|\de[+-]?\d+|[x×*] ?10+)[\s(\[*·×]*$")
#: What follows a bracket, a slash, a comma or "in" is a unit.
_UNIT_PLACE = re.compile(r"[(\[{/,]|\sin\s")
_WORD = re.compile(r"[^\W_]+")

_NAMES = {
    Column.CONDUCTIVITY: re.compile(r"^[^\w(\[]*(?:k|λ|κ|lambda|kappa)(?![^\W_])|condu[ct]|\bcond\b|leitf|теплопров"),
    Column.TEMPERATURE: re.compile(r"^\W*(?:t|θ|ϑ|theta)(?![^\W_])|temp(?!ered)|темп"),
}
#: The words of a plain name, which say nothing about a unit.
_PLAIN = re.compile(
    r"[ktλκθϑ]|lambda|kappa|theta|temp\w*|condu[ct]\w*|cond|\w*leitf\w*|th|therm\w*|t[eé]rmic\w*|heat|"
    r"mean|avg|average|mittel\w*|moyenne|abs|absolute|measured|fit|fitted|value|eff|effective|in|units?|"
    r"deg|degrees?|grad|темп\w*|теплопров\w*"
)
_SCALES = {"c": "C", "celsius": "C", "centigrade": "C", "k": "K", "kelvin": "K", "kelvins": "K"}
_SCALES |= {"f": "°F", "fahrenheit": "°F", "r": "°R", "ra": "°R", "rankine": "°R"}
#: A name or "deg" with the letter of a scale joined on, as in TempF.
_JOINED_SCALE = re.compile(r"(?:t|temp|temperature|deg|degrees?|grad|o)([cfk])")
_SCALE_IN_TEXT = re.compile(
    r"(?:°|\b[Dd]eg(?:rees?)?\.? ?|[(\[] ?|\bin |\b(?:T|[Tt]emp\w*|[Uu]nits?(?: are)?) ?[/_,:=]? ?|^\W*(?=.\W*$))"
    r"([CFK])(?![^\W_])"
    r"|(?i:\b(celsius|centigrade|kelvin|fahrenheit|rankine))"
)
#: A temperature that is mentioned, as in "annealed at 900 °C", and a copyright.
_MENTION = re.compile(r"\d ?(?:°|deg\w*\.?)? ?(?:[CFK]\b|(?i:celsius|kelvin|fahrenheit))|\(C\) ?\d{4}")


def plain(text: str) -> str:
    """Return text with one spelling for the signs of units."""
    text = unicodedata.normalize("NFKC", text.translate(_SIGNS)).translate(_SIGNS).replace("^{circ}", "°")
    for letters, latin in _CYRILLIC.items():
        text = re.sub(rf"(?<![а-яА-Я]){letters}(?![а-я])", latin, text)
    return text.replace("^circ", "°").strip()


def _words(text: str) -> list[str]:
    return _WORD.findall(text.casefold())


def _scale(word: str) -> str | None:
    joined = _JOINED_SCALE.fullmatch(word)
    return _SCALES.get(joined[1] if joined else word)


def _has_power(text: str) -> bool:
    return bool(_SI.search(text) or _OTHER_POWER.search(text))


def is_unit(cell: str) -> bool:
    """Return whether a cell is a unit and no more. A small k is a name."""
    words = _words(cell)
    if _has_power(cell):
        return not _NAMES[Column.CONDUCTIVITY].search(cell.casefold())
    scales = [word for word in words if word not in ("deg", "degree", "degrees", "in")]
    return len(scales) == 1 and cell != "k" and _scale(scales[0]) is not None and not scales[0].startswith("t")


def column_of(cell: str) -> Column | None:
    """Return the quantity that a cell names, or has the unit of. A lone K may be either, and gives the conductivity."""
    if _has_power(cell):
        return Column.CONDUCTIVITY
    if is_unit(cell) and cell != "K":
        return Column.TEMPERATURE
    return next((column for column, name in _NAMES.items() if name.search(cell.casefold())), None)


def is_plain_name(cell: str) -> bool:
    """Return whether a cell only names a quantity and its unit, as a title would not."""
    name = _UNIT_PLACE.split(_SI.sub("", cell))[0]
    return all(_PLAIN.fullmatch(word) or _scale(word) or _OTHER_UNIT.fullmatch(word) for word in _words(name))


def _not_understood(cell: str, column: Column) -> InputError:
    unit = "K or °C" if column is Column.TEMPERATURE else "W/(m·K)"
    return InputError(
        f'the header "{excerpt(cell)}" gives the {column.value} in another unit than {unit}, or in one that is '
        f"not understood. Convert the values if need be, and write {unit} as the unit."
    )


def _unknown_unit(rest: str, units_only: bool) -> bool:
    """Return whether a cell has an unknown word where a unit belongs."""
    place = rest if units_only else " ".join(_UNIT_PLACE.split(rest)[1:])
    return not all(_PLAIN.fullmatch(word) for word in _words(place))


def _has_factor(text: str) -> bool:
    return any(_FACTOR.search(text[: unit.start()]) for unit in _SI.finditer(text))


def _altered(rest: str) -> bool:
    return bool(_SCALED.search(rest)) or any(map(_OTHER_UNIT.fullmatch, _words(rest)))


def states_si(cell: str, units_only: bool) -> bool:
    """Return whether the head of the conductivities states W/(m·K). Any other unit is refused."""
    rest, stated = _SI.subn(" ", cell)
    rest = rest.casefold()
    # A second k below a slash makes a ratio, and a number beside the unit a factor.
    ratio = re.search(r"/\W*[^\W\d]", rest) or re.search(r"[(\[/][\s\d.+-]*\d[\s\d.+-]*(?:[)\]]|$)", rest)
    if ratio or _has_factor(cell) or _altered(rest) or (not stated and _unknown_unit(rest, units_only)):
        raise _not_understood(cell, Column.CONDUCTIVITY)
    return bool(stated)


def scales_of(cell: str, units_only: bool) -> set[str]:
    """Return the scales that the head of the temperatures states. An unknown unit is refused."""
    text = cell.casefold()
    scales = {scale for word in _words(text) if (scale := _scale(word))}
    rest = _WORD.sub(lambda word: "" if _scale(word[0]) else word[0], text)
    shifted = re.search(r"[+-] ?\d|/ ?t|δ", text)
    if shifted or _altered(rest) or (not scales and _unknown_unit(rest, units_only)):
        raise _not_understood(cell, Column.TEMPERATURE)
    return scales


def scales_in_note(note: str) -> set[str]:
    """Return the scales that a title or a note gives as a unit."""
    text = _MENTION.sub("", _SI.sub(" ", note))
    return {_SCALES[(letter or word).casefold()] for letter, word in _SCALE_IN_TEXT.findall(text)}


def other_unit_in_note(note: str) -> bool:
    """Return whether a title or a note has another unit of conductivity than W/(m·K), or a factor before that one."""
    return _has_factor(note) or bool(_OTHER_POWER.search(_SI.sub(" ", note)))
