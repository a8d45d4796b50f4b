"""What a pair of witnesses supplies at each point, which the envelope and the gauge rest on. Theory, lemma 23."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..discrete.coefficient import Coefficient
from ..discrete.leaves import on_sides
from ..discrete.model import Load, Operator
from ..fields.intervals import Range, times
from .residuals import SIZE_ROUNDING, Drift, Sizes, sizes_of, surplus_in_cells, surplus_on_sides
from .sides import active_sides
from .witness import Pair

#: On a facet, ∫χg ≤ (dim + 1)∫χg + C∫χ|∇̂g| for g ≥ 0, and this is C². Theory, lemma 23 (2).
TRACE_OF_GRADIENT = 2


def trace_of_value(operator: Operator) -> int:
    """Return the first constant of lemma 23 (2)."""
    return operator.body.dim + 1


@dataclass(frozen=True)
class Margins:
    """What a pair (ψ, τ) supplies, less any residuals that it is to outweigh; per unit of reference volume or area.

    Attributes:
        own: The sizes of d_ψ.
        sizes: Those of d_ψ with the residuals added or taken away.
        in_cells: (cells,). No more than div τ, less |q − div σ|: the m of theorem 6.
        on_sides: (cells, facets). No more than hψ − τ·n, less |d|, over χ, on the boundary.
    """

    own: Sizes
    sizes: Sizes
    in_cells: np.ndarray
    on_sides: np.ndarray


def with_least_film(operator: Operator) -> Operator:
    """Return an operator in which the least secant slope, if there is one, is the film. Theory, theorem 3."""
    if operator.secant is None:
        return operator
    least, _ = operator.secant
    film = dict.fromkeys(operator.ambient_tags, Coefficient((on_sides(least),), False))
    return replace(operator, film=film | operator.contact_films, secant=None)


def measured(operator: Operator, load: Load, pair: Pair, drift: Drift | None = None) -> tuple[Sizes, Range, Range]:
    """Return the sizes of the d of admitted witnesses, and their surplus in cells and on the boundary. Collective."""
    body = operator.body
    sizes = sizes_of(operator.medium, pair, drift)
    surplus = surplus_on_sides(operator, load, pair, active_sides(operator, [(load, pair)]))
    if operator.contacts:
        least, _ = operator.film_limits
        on_cut = np.where(body.cut, times(surplus.size**2, 1 / (least * operator.film_areas.lo)), 0.0)
        sizes = replace(sizes, contact=on_cut.sum(axis=1) * SIZE_ROUNDING)
        surplus = Range(np.where(body.cut, 0.0, surplus.lo), np.where(body.cut, 0.0, surplus.hi))
    return sizes, surplus_in_cells(operator.medium, load, pair.flux), surplus


def margins_of(operator: Operator, pair: Pair, drift: Drift | None) -> Margins:
    """Return the margins of an admitted pair that has no residuals to outweigh. Collective."""
    own, in_cells, by_side = measured(operator, Load(), pair, drift)
    return Margins(own, own, in_cells.lo, by_side.lo)
