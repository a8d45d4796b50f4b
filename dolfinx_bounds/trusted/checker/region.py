"""The cells or sides that a temperature is asked of, and what the maximum principle leaves of its interval."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError, suggest
from ..discrete.batches import Batch, cell_batches, side_batches
from ..discrete.integrals import integral
from ..discrete.medium import Medium
from ..discrete.model import Load
from ..fields.field import Field
from ..problem.groups import Choice, Key
from ..problem.quantities import key_of
from ..problem.statement import Statement
from .interval import Interval
from .system import System

#: A limit is moved outward by this part of itself, more than a given temperature is rounded. Theory, section 10.
LIMIT_ROUNDING = 1e-13


def _is_boundary(statement: Statement, key: Key, kind: str | None) -> bool:
    """Return whether a group is a boundary and not a material, or refuse its name."""
    if kind is not None:
        return kind == "boundary"
    boundary = statement.boundaries.find(key)
    material = statement.materials.find(key)
    if boundary is None and material is None:
        known = [*statement.boundaries.members, *statement.materials.members]
        raise InputError(f"{key!r} matches no boundary and no material. {suggest(key, dict.fromkeys(known))}")
    if boundary is not None and material is not None:
        raise InputError(
            f'{key!r} names both a boundary and a material. Say which with kind = "boundary" or "material".'
        )
    return boundary is not None


@dataclass(frozen=True)
class Region:
    """The sides on the boundary, or the cells, that have some tags."""

    medium: Medium
    on_boundary: bool
    tags: tuple[int, ...]

    @classmethod
    def of(cls, system: System, choice: Choice | None, kind: str | None) -> Region:
        """Return the region of a group. Without one it is the whole body, or with that kind its whole boundary."""
        statement = system.statement
        assert statement is not None
        key = None if choice is None else key_of(choice)
        on_boundary = kind == "boundary" if key is None else _is_boundary(statement, key, kind)
        groups = statement.boundaries if on_boundary else statement.materials
        return cls(system.operator.medium, on_boundary, groups.present if key is None else groups.tags(key))

    def batches(self, tags: Mapping[int, Field] | None = None) -> list[Batch]:
        """Return its sides or cells; or those with the tags of some fields."""
        medium, wanted = self.medium, self.tags if tags is None else tags
        if self.on_boundary:
            return side_batches(medium.body, medium.label, wanted)
        return cell_batches(medium.body, medium.material, wanted)

    def integral(self, fields: Mapping[int, Field], allowed: float = 0.0) -> tuple[float, float]:
        """Return the integral of a field, given by tag, and its error. Collective."""
        if not fields:
            return 0.0, 0.0
        return integral(self.medium.body, self.batches(fields), self.on_boundary, fields, allowed)

    def load(self, weights: Mapping[int, Field]) -> Load:
        """Return the adjoint load for the integral of the solution times a weight. Theory, corollary 2b."""
        return Load(flux=weights) if self.on_boundary else Load(source=weights)


def proved_limits(system: System) -> tuple[float, float]:
    """Return the lowest and the highest temperature that the maximum principle and Ψ allow. Collective."""
    lowest, highest = system.limits
    return lowest - LIMIT_ROUNDING * abs(lowest), highest + LIMIT_ROUNDING * abs(highest)


def within_limits(system: System, interval: Interval) -> Interval:
    """Return an interval for a temperature, cut to the proved limits. Theory, corollary 5a. Collective."""
    lowest, highest = proved_limits(system)
    lower, upper = float(np.fmax(interval.lower, lowest)), float(np.fmin(interval.upper, highest))
    return replace(interval, lower=lower, upper=upper, uncut=interval.full_width)
