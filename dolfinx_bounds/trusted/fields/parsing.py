"""Formulas as users write them. They are parsed by this grammar, and never reach Python's evaluator.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = ("+" | "-") signed | atom [("^" | "**") signed]
atom    = number | name | name "(" sum {"," sum} ")" | "(" sum ")"
"""

from __future__ import annotations

import math
import re
import sys
from collections.abc import Mapping
from functools import reduce

from ...errors import InputError, suggest
from ..text import excerpt
from .field import FUNCTIONS, Field, apply, constant

MAX_LENGTH = 4000
MAX_NESTING = 50

_TOKEN = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?|[^\W\d]\w*|\*\*|\S")
_SPELLING = str.maketrans({"\u2212": "-", "\u2013": "-", "×": "*", "·": "*"})
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻"
_LOWERED = str.maketrans(_RAISED, "0123456789+-")
#: A run of superscripts is one exponent.
_EXPONENT = re.compile(f"[{_RAISED}]+")
#: Spellings that people read in two ways, each with the remedy.
_DOUBTFUL = (
    (re.compile(rf"[{_RAISED}](?:\s*(?:\^|\*\*)|\s+[{_RAISED}])"), "Write a power of a power with ^ and brackets."),
    (
        re.compile(rf"(?<![\w.^])[0-9]+·(?!10(?:\^|\*\*|[{_RAISED}]))[0-9]+"),
        "Write a decimal with a point, or a product with *.",
    ),
)
_CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e}
_ALIASES = {"ln": "log", "arcsin": "asin", "arccos": "acos", "arctan": "atan", "arctan2": "atan2"}
_ARITY = {**FUNCTIONS, "log10": 1, "pow": 2}


def parse_formula(text: str, variables: Mapping[str, Field]) -> Field:
    """Return the field that a formula in these variables describes.

    A variable whose name is in lower case may be written in either case.

    Raises:
        InputError: If the text is no such formula, or a constant part of it is not finite.
    """
    if len(text) > MAX_LENGTH:
        raise InputError(f"the formula is longer than the limit of {MAX_LENGTH} characters. Shorten it.")
    parser = _Parser(text, variables)
    for pattern, remedy in _DOUBTFUL:
        if found := pattern.search(text):
            raise parser.error(f'has "{excerpt(found[0], 20)}", which can be read in two ways. {remedy}')
    result = parser.sum()
    parser.expect("")
    return result


class _Parser:
    def __init__(self, text: str, variables: Mapping[str, Field]) -> None:
        self.text, self.variables = text, variables
        spelt = _EXPONENT.sub(lambda run: f"^({run[0].translate(_LOWERED)})", text.translate(_SPELLING))
        self.tokens = ["", *reversed(_TOKEN.findall(spelt))]
        self.depth = 0

    def error(self, cause: str) -> InputError:
        return InputError(f'the formula "{excerpt(self.text)}" {cause}')

    def take(self, *tokens: str) -> str | None:
        return self.tokens.pop() if self.tokens[-1] in tokens else None

    def expect(self, token: str) -> None:
        found = self.tokens[-1]
        if self.take(token) is not None:
            return
        if not found:
            raise self.error(f'lacks a closing "{token}".')
        remedy = "Use numbers, names, + - * / ^ and round brackets in pairs."
        if found == ",":
            remedy = "Write decimals with a point."
        elif found[0].isalnum() or found == "(":
            remedy = "Write * for a product, and leave units out."
        raise self.error(f'has an unexpected "{excerpt(found, 20)}". {remedy}')

    def finite(self, field: Field) -> Field:
        # Checked at each step, since folding would turn 0*(1/0) or 1/(1/0) into a number.
        if field.value is not None and not math.isfinite(field.value):
            raise self.error("has a part that is undefined or not finite. Check divisions and exponents.")
        return field

    def sum(self) -> Field:
        result = self.product()
        while sign := self.take("+", "-"):
            term = self.product()
            result = self.finite(result + term if sign == "+" else result - term)
        return result

    def product(self) -> Field:
        result = self.signed()
        while sign := self.take("*", "/"):
            factor = self.signed()
            if sign == "/" and factor.value == 0:
                raise self.error("divides by zero.")
            result = self.finite(result * factor if sign == "*" else result / factor)
        return result

    def signed(self) -> Field:
        self.depth += 1
        if self.depth > MAX_NESTING + 1:
            raise self.error(f"is nested deeper than the limit of {MAX_NESTING} levels. Simplify it.")
        if sign := self.take("+", "-"):
            result = -self.signed() if sign == "-" else self.signed()
        else:
            result = self.finite(self.atom())
            if self.take("^", "**"):
                result = self.finite(result ** self.signed())
        self.depth -= 1
        return result

    def atom(self) -> Field:
        token = self.tokens[-1]
        if not token:
            raise self.error("ends where a number or a name is needed.")
        self.tokens.pop()
        if token == "(":
            result = self.sum()
            self.expect(")")
            return result
        if re.match(r"\.?[0-9]", token):
            if float(token) < sys.float_info.min and re.match(r"[0.]*[1-9]", token):
                raise self.error(f'has the number "{excerpt(token, 20)}", which is too small. Check its exponent.')
            return constant(float(token))
        if not token.isidentifier():
            raise self.error(f'has "{excerpt(token, 20)}" where a number or a name is needed.')
        name = token if token in self.variables else _ALIASES.get(token.lower(), token.lower())
        if name in self.variables:
            return self.variables[name]
        if name in _CONSTANTS:
            return constant(_CONSTANTS[name])
        if name in _ARITY:
            return self.call(name)
        if self.tokens[-1] == "(":
            raise self.error(f'calls the unknown function "{excerpt(token, 20)}". {suggest(name, _ARITY)}')
        remedy = f"The names here are {', '.join([*self.variables, 'pi', 'e'])}."
        if token == "T":
            remedy += ' A formula in T is written conductivity = { formula = "...", range = [lo, hi] }.'
        raise self.error(f'has the unknown name "{excerpt(token, 20)}". {remedy}')

    def call(self, name: str) -> Field:
        if not self.take("("):
            raise self.error(f"uses {name} without brackets. Write {name}(...).")
        args = [self.sum()]
        while self.take(","):
            args.append(self.sum())
        self.expect(")")
        if name in ("min", "max") and len(args) > 2:
            if re.search(r"[0-9],[0-9]", self.text) and re.search(r",\s", self.text):
                raise self.error("may have a decimal comma. Write decimals with a point, and a space after each comma.")
            return reduce(lambda a, b: apply(name, a, b), args)
        if len(args) != _ARITY[name]:
            raise self.error(f"gives {name} {len(args)} argument(s), but it takes {_ARITY[name]}.")
        return apply("log", *args) / math.log(10) if name == "log10" else apply(name, *args)
