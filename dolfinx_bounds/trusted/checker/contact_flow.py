"""The heat that crosses a contact. Theory, lemma 23 (1)."""

from __future__ import annotations

import math

import numpy as np

from ...errors import InputError
from ..discrete.batches import cell_batches
from ..discrete.integrals import SHARE, integral
from ..discrete.leaves import on_sides
from ..discrete.model import Load
from ..discrete.paths import shortest_paths
from ..fields.field import ZERO, constant, piecewise
from ..parallel import anywhere
from ..problem.contacts import contact_name
from ..problem.statement import Joint
from ..problem.validate import touching
from .bracket import Bracket
from .interval import Interval
from .question import Functional, Witnesses
from .system import System

NO_ADJOINT = (
    "The heat flow through a contact without resistance is proved only if that parts the body, with the other "
    "contacts, and no prescribed temperature runs across it. Give it its resistance, however small."
)


def _through_tie(system: System, leaving: np.ndarray, entering: np.ndarray) -> Functional:
    """Return the functional for the heat made in the part behind some sides, less its other losses. Collective."""
    operator = system.operator
    medium, body = operator.medium, operator.body
    walls = np.where(leaving | entering | body.cut, np.inf, 0.0)
    behind = ~shortest_paths(body, np.ones(body.count), np.where(leaving, 0.0, np.inf), walls).floating  # (cells,)
    indicator = piecewise(0, behind[:, None].astype(float))
    fixed = dict.fromkeys(operator.fixed, indicator)
    if anywhere(body.comm, entering[behind]) or touching(medium, fixed) is not None:
        return Functional.settled(Interval.unproved(math.nan, NO_ADJOINT))
    by_side = np.repeat(behind[:, None].astype(float), body.facets.shape[1], axis=1)
    steps = dict.fromkeys(operator.contacts, on_sides((by_side - body.across(by_side)) / 2))
    adjoint = Load(ambient=dict.fromkeys(operator.free_tags, indicator) | steps, fixed=fixed)
    made = {tag: q * indicator for tag, q in system.load.source.items()}

    def conclude(found: Bracket | None, witnesses: Witnesses) -> Interval:
        assert found is not None
        heat, error = integral(body, cell_batches(body, medium.material, made), False, made, SHARE * found.radius)
        return Interval.about(-found.centre, found.radius, found.shares).mapped(lambda x: x + heat, error)

    return Functional(adjoint, conclude)


def across_contact(system: System, joint: Joint) -> Functional:
    """Return the functional for the heat flow from a contact's first side to its second. Collective."""
    operator = system.operator
    body, label = operator.body, operator.medium.label
    first, second = joint.tags
    leaving, entering = label == first, label == second
    if anywhere(body.comm, leaving != body.across(entering)):
        raise InputError(
            f"The {contact_name(joint.key)} has one material on both sides, so a heat flow through it has no "
            "direction. Make its two sides different materials."
        )
    if joint.conductance is None:
        return _through_tie(system, leaving, entering)

    def conclude(found: Bracket | None, witnesses: Witnesses) -> Interval:
        assert found is not None
        return Interval.about(found.centre, found.radius, found.shares)

    ambient = {first: constant(0.5), second: constant(-0.5)}
    return Functional(Load(ambient=ambient, fixed=dict.fromkeys(operator.fixed, ZERO)), conclude)
