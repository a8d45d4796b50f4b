"""Laws from the plain data that ``Law.to_dict`` gives."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import fields

from ...errors import InputError, suggest
from .base import Array, Law
from .formula import Formula
from .named import Material
from .polynomial import Polynomial, with_chosen_range
from .tabulated import Steps, Table


def _polynomial(coefficients: Array, range: tuple[float, float] | None, range_is_stated: object) -> Polynomial:
    if not isinstance(range_is_stated, bool) or (range_is_stated and range is None):
        raise InputError('"range_is_stated" of a stored polynomial must be false, or true with a range.')
    if range is None or range_is_stated:
        return Polynomial(coefficients, range)
    return with_chosen_range(coefficients, range)


_KINDS: dict[str, tuple[type, Callable[..., Law]]] = {
    "steps": (Steps, Steps),
    "table": (Table, Table),
    "polynomial": (Polynomial, _polynomial),
    "formula": (Formula, Formula),
    "material": (Material, Material),
}


def from_dict(data: Mapping[str, object]) -> Law:
    """Rebuild a law from its ``to_dict()``, checking it as if it were new."""
    kind = data.get("kind") if isinstance(data, Mapping) else None
    if not isinstance(kind, str) or kind not in _KINDS:
        raise InputError(f"A stored conductivity law has the unknown kind {kind!r}. {suggest(kind, _KINDS)}")
    cls, build = _KINDS[kind]
    keys = [field.name for field in fields(cls)]
    if set(data) != {"kind", *keys}:
        found = ", ".join(str(key) for key in data if key != "kind")
        raise InputError(f'A stored law of kind "{kind}" needs the keys {", ".join(keys)}, but has: {found}.')
    return build(**{key: data[key] for key in keys})
