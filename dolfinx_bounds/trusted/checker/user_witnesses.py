"""``check``: the certificate for witnesses that a user brings. It only prepares them; ``decide`` makes the bound."""

from __future__ import annotations

import math
from dataclasses import replace

from ...errors import InadmissibleError
from ..aliases import Options, Scalar
from ..discrete.model import Load, mirror
from ..parallel import numerics
from ..problem.heat_problem import HeatProblem, body_of, statement_of, with_choices
from ..problem.quantities import Conductance, Goal, Quantity, key_of
from .cells import add_cells
from .certificate import Certificate
from .convert import Vector, flux_moments, temperature_values
from .flows import outflow
from .linearisation import Linearisation
from .proof import Proof, ask
from .question import Witnesses, decide
from .sides import add_sides
from .terms import Terms
from .witness import Pair, Witness


def _best_multiple(linearised: Linearisation, flux: Witness, warm_tags: tuple[int, ...]) -> Witness:
    """Return the multiple of a flux that is nearest to the true one between two environments. Collective.

    The factor is the inflow over D(σ, σ), as in theory, theorem 2. It only steers: it gives each cell's gap a meaning.
    """
    operator = linearised.operator
    pair = Pair(linearised.temperature, flux)
    primal = (linearised.load, pair)
    terms = Terms.zeros(operator.body.count)
    add_cells(terms, operator.medium, [pair], 1.0)
    add_sides(terms, operator, [primal, primal])
    energy = operator.body.comm.allreduce(terms.flux_energy.sum())
    if not energy > 0:
        return flux
    carried_out, _ = outflow(operator, flux, warm_tags)
    factor = -carried_out / energy
    return flux.scaled(factor) if factor != 0 and math.isfinite(factor) else flux


def _mirrored(linearised: Linearisation, flux: Witness, adjoint: Load) -> Pair:
    """Return the adjoint witnesses that follow from the primal ones, or refuse if none do."""
    relation = mirror(linearised.operator, linearised.load, adjoint)
    if relation is None:
        raise InadmissibleError(
            "This quantity also needs witnesses for its adjoint problem. Pass adjoint=(temperature, flux), "
            "or let certify(problem, quantity, temperature=...) find the rest."
        )
    factor, shift = relation
    return Pair(linearised.temperature.scaled(factor, shift), flux.scaled(factor))


@numerics()
def check(
    problem: HeatProblem,
    quantity: Quantity | Goal,
    *,
    temperature: Scalar,
    flux: Vector,
    adjoint: tuple[Scalar, Vector] | None = None,
    form_compiler_options: Options | None = None,
    jit_options: Options | None = None,
) -> Certificate:
    """Return the interval that your own witnesses prove. Nothing is solved. Collective.

    An expression that is no polynomial is interpolated at a high degree, and that interpolant is the witness.

    Args:
        problem: The problem.
        quantity: What to bound.
        temperature: A continuous Function or UFL expression that takes the prescribed temperatures.
            For ``Conductance(a, b)`` those are 1 on a and 0 elsewhere.
        flux: A vector whose normal component is continuous, whose divergence is the source, and whose
            outflow is minus the prescribed flux. It stands for −K∇T; between the only two environments of
            a problem, any multiple of that will do.
        adjoint: A temperature and a flux for the adjoint problem, where those do not follow from the first
            two. For a flow through a boundary, that problem has this boundary at 1, all others at 0 and no
            sources. For a mean, it has all at 0 and a unit source or inflow on the region.
        form_compiler_options: As in DOLFINx, for the expressions.
        jit_options: As in DOLFINx, for the expressions.

    Raises:
        InadmissibleError: A witness breaks a condition; the message says which and where.
    """
    goal = quantity if isinstance(quantity, Goal) else Goal(quantity)
    if isinstance(problem, HeatProblem):
        problem, (named,) = with_choices(problem, [goal.quantity])
        goal = replace(goal, quantity=named)
    question = ask(problem, goal.quantity)
    body = body_of(problem)
    options = {"form_compiler_options": form_compiler_options, "jit_options": jit_options}
    given = temperature_values(body, temperature, options)
    sigma = flux_moments(body, flux, options)

    omega = replace(given, values=question.system.transform.omega(given.values))
    linearised = Linearisation(question.system, omega)
    functional = question.functional(linearised)
    # A conductance has minus the primal load for its adjoint exactly if there are two environments.
    if isinstance(goal.quantity, Conductance) and functional.adjoint == -1.0:
        sigma = _best_multiple(linearised, sigma, statement_of(problem).boundaries.tags(key_of(goal.quantity.a)))

    adjoint_pair = None
    if adjoint is not None:
        adjoint_temperature, adjoint_flux = adjoint
        adjoint_pair = Pair(
            temperature_values(body, adjoint_temperature, options, "adjoint temperature"),
            flux_moments(body, adjoint_flux, options, "adjoint flux"),
        )
    elif isinstance(functional.adjoint, Load):
        adjoint_pair = _mirrored(linearised, sigma, functional.adjoint)

    witnesses = Witnesses(linearised.temperature, sigma, adjoint_pair)
    interval = decide(linearised, functional, witnesses)
    return Proof(problem, goal, question, witnesses, interval, at=functional.at).certificate()
