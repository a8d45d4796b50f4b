"""Temperatures of a body under prescribed fluxes alone, whose level is given. Theory, corollary 2e."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..discrete.batches import side_batches
from ..discrete.integrals import SUM_ROUNDING, integral
from ..discrete.model import Load, Operator
from ..discrete.sources import Aims, source_of
from ..fields.field import ZERO, Field, constant
from ..fields.intervals import EPS
from ..parallel import total
from .bracket import Bracket
from .interval import Interval
from .linearisation import Linearisation
from .question import Functional, Question, Witnesses

#: The relative error to aim for in the integral of a weight. It only steers.
AIM = 1e-8

NO_WEIGHT = (
    "With a level, the mean-value formula must reach each point: no curved face, contact or varying conductivity may "
    "pass through it. Move the point, or take a mean."
)
NO_OUTER_SIDE = "With a level, only the inner side of an extreme is proved. Ask for the temperature at its place."


def _heats(operator: Operator, load: Load) -> tuple[Field, Field]:
    """Return the integral of a load's source, and that of its inflow, each with its error. Collective."""
    body, medium = operator.body, operator.medium
    in_cells = ZERO
    rough = source_of(medium, load, 0)
    if rough is not None:
        size = total(body.comm, np.abs(rough.moments[:, 0])) * math.sqrt(body.shape.volume)
        # The load keeps this projection, so that the quantity itself gains by it too.
        fine = source_of(medium, load, 0, Aims(AIM * size, max(total(body.comm, rough.slack > 0), 1), np.inf))
        assert fine is not None
        heat = total(body.comm, fine.moments[:, 0]) * math.sqrt(body.shape.volume)
        in_cells = constant(heat, total(body.comm, fine.slack) + 2 * SUM_ROUNDING * size)
    if not load.flux:
        return in_cells, ZERO
    return in_cells, constant(*integral(body, side_batches(body, medium.label, load.flux), True, load.flux))


def _less(own: Load, other: Load, factor: Field) -> Load:
    """Return one load less a multiple of another."""
    source, flux = (
        {tag: mine.get(tag, ZERO) - factor * theirs.get(tag, ZERO) for tag in sorted({*mine, *theirs})}
        for mine, theirs in ((own.source, other.source), (own.flux, other.flux))
    )
    return Load(source, flux)


def _counted_from(found: Bracket, level: float | None, heat: Field) -> Bracket:
    """Return the bracket for ∫q*(u − level) from that for ∫q*u, given ∫q*."""
    assert level is not None
    taken = level * heat.number
    error = abs(level) * heat.error + 2 * EPS * (abs(taken) + abs(found.centre))
    return replace(found, centre=found.centre - taken, radius=found.radius + error)


def _difference(operator: Operator, own: Functional, reference: Functional, temperature: float) -> Functional:
    """Return the functional for one temperature less another, plus what that other is given to be. Collective."""
    if not isinstance(own.adjoint, Load) or not isinstance(reference.adjoint, Load):
        return Functional.settled(Interval.unproved(math.nan, NO_WEIGHT))
    own_source, own_inflow = _heats(operator, own.adjoint)
    source, inflow = _heats(operator, reference.adjoint)
    # This factor stands for the one with which the load is in balance exactly.
    factor = (own_source + own_inflow) / (source + inflow)

    def conclude(found: Bracket | None, witnesses: Witnesses) -> Interval:
        assert found is not None
        # Of all solutions, take the one whose B for the reference is zero. Then ``found`` holds its other B.
        first = own.conclude(_counted_from(found, own.level, own_source), witnesses)
        zero = replace(found, centre=0.0, radius=0.0, shares=np.zeros_like(found.shares))
        second = reference.conclude(_counted_from(zero, reference.level, source), witnesses)
        rounding = 4 * EPS * (abs(second.lower) + abs(second.upper) + abs(temperature))
        lower, upper = first.lower - second.upper, first.upper - second.lower
        estimate = first.estimate - (0.0 if own.pointwise else second.estimate - temperature)
        shares = None if own.pointwise and math.isinf(upper - lower) else first.shares
        notes = (NO_OUTER_SIDE,) if own.at else first.notes + second.notes
        moved = Interval(lower, upper, math.nan, shares, notes).mapped(lambda x: x + temperature, rounding)
        return replace(moved, estimate=estimate if own.at else (moved.lower + moved.upper) / 2)

    return Functional(_less(own.adjoint, reference.adjoint, factor), conclude)


def levelled(question: Question, reference: Question, temperature: float) -> Question:
    """Return the question of a temperature, given that of the temperature which fixes the level, and its value."""

    def functional(linearised: Linearisation) -> Functional:
        own, other = question.functional(linearised), reference.functional(linearised)
        return _difference(linearised.operator, own, other, temperature)

    return replace(question, functional=functional, psi_degree=0)
