"""The thermal energy, and the effective conductivity as the energy of a sample. Theory, corollaries 2c and 2d."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ..discrete.batches import cell_batches, side_batches
from ..discrete.body import Body
from ..discrete.integrals import SHARE, integral
from ..discrete.model import UNTAGGED, Load, Operator
from ..fields.field import ONE, ZERO, Field, constant, coordinate
from ..fields.intervals import EPS
from ..parallel import anywhere
from ..problem.heat_problem import HeatProblem, body_of, kept, medium_of, statement_of
from ..problem.quantities import EffectiveConductivity
from ..problem.true_shape import motion
from .bracket import Bracket
from .interval import Interval
from .linearisation import Linearisation
from .question import Functional, Question, Witnesses, integral_unit, require_linear
from .system import System, own_system

#: The relative rounding of a component of a vector that has been scaled to unit length. Theory, R1.
DIRECTION_ROUNDING = 4 * EPS
#: The one tag that the whole boundary of a sample has.
SAMPLE_TAG = 0


def _twice_the_energy(linearised: Linearisation) -> Functional:
    """Return the functional for ∫∇u·K∇u = B + ∫(h(v − T∞)² + g·T∞*) − ∫he². Theory, corollary 2c."""
    operator = linearised.operator
    load = linearised.load
    v = linearised.temperature.field
    films = {tag: operator.film[tag].entries[0] for tag in operator.ambient_tags}
    adjoint_ambient = {tag: load.ambient[tag] - 2 * v for tag in films}
    known = {tag: h * (v - load.ambient[tag]) ** 2 + load.flux[tag] * adjoint_ambient[tag] for tag, h in films.items()}

    held_at_zero = all(held.value == 0 for held in load.fixed.values())
    unheated = all(heat.equals(0) for heat in (*load.source.values(), *load.flux.values()))
    adjoint: Load | float
    if held_at_zero and not films:
        adjoint = 1.0
    elif unheated and not films:
        adjoint = -1.0
    else:
        adjoint = Load(load.source, load.flux, adjoint_ambient, load.scaled(-1.0).fixed, load.given)

    def conclude(found: Bracket | None, witnesses: Witnesses) -> Interval:
        assert found is not None
        value = error = film_energy = 0.0
        if films:
            sides = side_batches(operator.body, operator.medium.label, known)
            value, error = integral(operator.body, sides, True, known, SHARE * found.radius)
            # 0 ≤ ∫he² ≤ ‖e‖².
            film_energy = found.error**2
        interval = Interval.about(found.centre + value, found.radius + error, found.shares)
        return replace(interval, lower=max(interval.lower - film_energy, 0.0))

    return Functional(adjoint, conclude)


def thermal_energy(problem: HeatProblem) -> Question:
    """Return the question of ½∫∇T·K∇T (Ecsedi 2002, theorems 5 and 6)."""
    require_linear(problem, "The thermal energy")
    system = own_system(problem)
    operator = system.operator
    # The energy does not depend on the level of a piece under prescribed fluxes alone, so such a piece may float.
    has_film = np.isin(operator.medium.label, operator.ambient_tags).any(axis=1)  # (cells,)
    if anywhere(operator.body.comm, has_film & operator.paths.floating):
        system.require_fixed()

    def functional(linearised: Linearisation) -> Functional:
        return _twice_the_energy(linearised).then(lambda twice: twice.mapped(lambda x: x / 2))

    return Question(system, integral_unit(problem, "W K", "W K/m"), functional)


def _direction(problem: HeatProblem, given: Sequence[float] | np.ndarray | str | int) -> np.ndarray:
    """Return a direction as a unit vector, or refuse it."""
    dim = body_of(problem).dim
    axes: dict[object, int] = {axis: axis for axis in range(dim)}
    if problem.axisymmetric:
        axes.update(x=0, r=0, y=1, z=1)
    else:
        axes.update({name: axis for axis, name in enumerate("xyz"[:dim])})
    vector = np.zeros(0)
    if given in axes:
        vector = np.eye(dim)[axes[given]]
    elif isinstance(given, tuple):
        vector = np.array(given)
    if vector.shape != (dim,) or not vector.any():
        raise InputError(f"The direction {given!r} is neither an axis nor a non-zero vector of {dim} numbers.")
    if problem.axisymmetric and vector[0]:
        raise InputError("On a body of revolution, the effective conductivity is available along the axis only.")
    # Scaling first keeps the squares from overflow and underflow.
    vector = vector / np.abs(vector).max()
    return vector / np.linalg.norm(vector)


def _sample_operator(own: Operator, by_gradient: bool) -> Operator:
    """Return the operator of the body with its whole boundary held, or with all of it free and without a film."""
    medium, body = own.medium, own.body
    label = np.select([body.exterior, body.cut], [SAMPLE_TAG, medium.label], UNTAGGED)  # (cells, facets)
    fixed = frozenset([SAMPLE_TAG] if by_gradient else [])
    tags = (SAMPLE_TAG, *own.contact_films)
    return Operator(replace(medium, label=label), tags, own.contact_films, fixed, contacts=own.contacts)


def _sample_load(body: Body, direction: np.ndarray, by_gradient: bool) -> Load:
    """Return the temperature −e·x, with x counted from the middle of the body; or else the inflow −e·n."""
    middle = (body.low + body.high) / 2
    datum = ZERO
    for axis, e in enumerate(direction):
        component = coordinate(axis) - float(middle[axis]) if by_gradient else Field("normal", data=axis)
        rounding = 0.0 if abs(e) == 1 else DIRECTION_ROUNDING * abs(e)
        datum = datum + component * constant(-e, rounding)
    return Load(fixed={SAMPLE_TAG: datum}) if by_gradient else Load(flux={SAMPLE_TAG: datum})


def effective_conductivity(problem: HeatProblem, quantity: EffectiveConductivity) -> Question:
    """Return the question of a sample's conductivity under a uniform gradient or flux. Theory, corollary 2d."""
    # The sample has conditions of its own, so of all that is nonlinear only k(T) matters.
    if statement_of(problem).every_law:
        require_linear(problem, "The effective conductivity")
    direction = _direction(problem, quantity.direction)
    by_gradient = quantity.loading == "gradient"
    medium = medium_of(problem)
    body, faces = medium.body, statement_of(problem).faces
    if faces and anywhere(body.comm, motion(body, faces).moves & body.exterior):
        raise InputError(
            "The effective conductivity of a drawing needs outer faces that are flat, and meet no curved one."
        )
    operator = kept(
        problem, ("sample", by_gradient), lambda: _sample_operator(own_system(problem).operator, by_gradient)
    )
    system = System(operator, _sample_load(body, direction, by_gradient))
    ones = dict.fromkeys(medium.conductivity, ONE)
    volume, error = integral(body, cell_batches(body, medium.material, ones), False, ones)

    def conductivity(energy: Interval) -> Interval:
        # The error of the volume goes into the energy, which is not negative. The volume then counts as exact.
        lower = energy.lower * volume / (volume + error)
        upper = energy.upper * volume / (volume - error) if error < volume else math.inf
        energy = replace(energy, lower=lower, upper=upper)
        if by_gradient:
            return energy.mapped(lambda x: x / volume)
        return energy.mapped(lambda x: volume / x)

    return Question(system, "W/(m K)", lambda linearised: _twice_the_energy(linearised).then(conductivity))
