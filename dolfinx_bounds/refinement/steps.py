"""One step of the loop: solving and checking on a mesh, and choosing the next mesh."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np

from ..errors import InputError
from ..solvers.effort import Effort
from ..solvers.enveloping import Enveloped
from ..solvers.witnesses import Proposer, propose_supersolution
from ..trusted.checker.envelope import Envelope
from ..trusted.checker.linearisation import Linearisation
from ..trusted.checker.proof import Proof, ask
from ..trusted.checker.question import Pointwise, Question, decide, narrowed
from ..trusted.checker.system import own_system
from ..trusted.checker.witness import Pair, Witness, conforming
from ..trusted.discrete.elements import lagrange
from ..trusted.discrete.model import mirror
from ..trusted.fields.field import Piecewise
from ..trusted.parallel import largest, smallest
from ..trusted.problem.heat_problem import HeatProblem, body_of, medium_of, statement_of
from ..trusted.problem.quantities import MaxTemperature
from ..trusted.problem.subdivision import refine
from .budget import Budget
from .faceting import Faceting, find_faceting, shape_note
from .marking import Marking, Request
from .progress import Reporter, mesh_text
from .tracking import Track

#: The highest degree of a temperature that is solved for.
MAX_DEGREE = 4

# Any mesh gives a bound, so all these only steer.
#: The degree of the first step, unless the user gives one or a temperature.
FIRST_DEGREE = 2
#: By dimension, the part of the width that the cuts of a step reach.
FRACTION = {2: 0.9, 3: 0.85}
#: Near the tolerance it is OVERSHOOT times the part of the width above AIM of the tolerance, or LEAST_FRACTION.
AIM, OVERSHOOT, LEAST_FRACTION = 0.85, 1.4, 0.3
#: The degree is raised if the cuts would make the mesh so many times as large, and the width is still so many times
#: the tolerance. If they would make it WIDESPREAD times as large, they are left out.
SPREAD, FAR = 1.25, 3.0
WIDESPREAD = 2.0
#: It is also raised if the width is so many times the tolerance.
VERY_FAR = 100
#: The degree is only raised if the mesh can then still grow so many times.
HEADROOM = 4
#: A degree that is kept if possible still rises if the tolerance would take more cells than this.
TOO_MANY = 100_000
#: A step that the budget limits is not worth taking unless it adds this part to the cells.
WORTHWHILE = 0.03
#: By dimension, the degree that is only passed once no frozen law changes by more than a factor within a cell. Beyond,
#: the checker could not bound the error of its rules.
LAST_COARSE_DEGREE = {2: MAX_DEGREE, 3: 3}
RESOLVED = 1.2
#: By dimension, the degree beyond which the distance of a mesh from its drawing would outweigh the gap.
DEGREE_OF_DRAWINGS = {2: MAX_DEGREE, 3: 3}
#: The digits to which two readings of a user's temperature are compared, so that rounding breaks no tie.
DIGITS = 6

#: Names a temperature of the step before: its goal, and whether it is the adjoint.
Guess: TypeAlias = tuple[Track, bool]


def _as_witness(problem: HeatProblem, question: Question, given: Witness) -> Witness:
    """Return the user's solution as an admissible witness for a question, changed as little as possible."""
    own, system = own_system(problem), question.system
    comm, values = own.operator.body.comm, own.transform.omega(given.values)
    if system is not own:
        # A conductance has a problem of its own, from 0 to 1. The solution may be of that one already.
        relation = mirror(own.operator, own.load, system.load) if system.operator is own.operator else None
        options = [given.values] if relation is None else [relation[0] * values + relation[1], given.values]
        values = min(options, key=lambda v: round(abs(largest(comm, v) - 1) + abs(smallest(comm, v)), DIGITS))
    return Witness(given.degree, conforming(system.operator, system.load, Witness(given.degree, values))[1])


@dataclass(frozen=True)
class Step:
    """A mesh and a degree to work on.

    Attributes:
        problem: The problem on that mesh.
        degree: The degree.
        highest: The degree that later steps may rise to.
        keeps_degree: Whether it rises only if the tolerance would take too many cells otherwise.
        given: The user's temperature, which belongs to the first mesh.
        guesses: The temperatures of the step before.
        psi: The supersolution, which serves on every mesh.
        faceting: The facets of the first mesh that look like a curved surface.
    """

    problem: HeatProblem
    degree: int
    highest: int
    keeps_degree: bool
    given: Witness | None = None
    guesses: Mapping[Guess, np.ndarray] = field(default_factory=dict)
    psi: np.ndarray | None = None
    faceting: Faceting | None = None

    @classmethod
    def first(cls, problem: HeatProblem, degree: int | None, given: Witness | None = None) -> Step:
        """Return the step on the user's mesh.

        A degree that the user gives stays as it is on straight simplices. On other cells, programs count on its rising
        where the tolerance is far off.
        """
        body = body_of(problem)
        start = degree or (FIRST_DEGREE if given is None else min(given.degree, MAX_DEGREE))
        drawn = bool(statement_of(problem).faces)
        highest = degree if degree and (body.shape.simplex and body.affine or drawn) else MAX_DEGREE
        if drawn and not degree:
            highest = max(start, DEGREE_OF_DRAWINGS[body.dim])
        return cls(problem, start, highest, degree is not None, given, faceting=find_faceting(problem))

    def with_supersolution(self, tracks: list[Track]) -> Step:
        """Return this step with the Ψ that any of the goals can use."""
        degree = max((ask(self.problem, track.goal.quantity).psi_degree for track in tracks), default=0)
        sharp = any(isinstance(track.goal.quantity, MaxTemperature) for track in tracks)
        return replace(self, psi=propose_supersolution(own_system(self.problem), degree, sharp)) if degree else self

    def run(self, tracks: list[Track], effort: Effort, reporter: Reporter) -> dict[Track, Proof]:
        """Solve and check each goal, and record the proofs. Collective."""
        proofs = {}
        #: The goals that the envelope could help, by the temperature that they share.
        waiting: dict[Linearisation, dict[Track, Pointwise]] = {}
        questions = {track: ask(self.problem, track.goal.quantity) for track in tracks}
        with ExitStack() as stack:
            proposer = Proposer(self.degree, replace(effort, stack=stack))
            for track, question in questions.items():
                reporter.subject = f"{mesh_text(body_of(self.problem).total, self.degree)}  {track.name}"
                given = self.given and _as_witness(self.problem, question, self.given)
                linearised = proposer.linearised(question.system, given, self.guesses.get((track, False)), self.psi)
                if linearised.refusal and not proposer.notes and given is None:
                    raise InputError(linearised.refusal)
                functional = question.functional(linearised)
                witnesses = proposer.witnesses(linearised, functional, self.guesses.get((track, True)), self.psi)
                reporter.begin("check")
                interval = decide(linearised, functional, witnesses)
                pointwise = functional.pointwise
                proof = Proof(self.problem, track.aim, question, witnesses, interval, at=functional.at)
                proofs[track] = proof
                if self.faceting:
                    track.shape_notes = (shape_note(self.faceting, proof, linearised, functional),)
                if pointwise and linearised.sound and math.isinf(interval.full_width) and not _is_met(proof):
                    waiting.setdefault(linearised, {})[track] = pointwise
                else:
                    track.add(proof, proposer.notes)
            for linearised, goals in waiting.items():
                flux = proofs[next(iter(goals))].witnesses.flux
                assert flux is not None
                depths = np.minimum.reduce([pointwise.depths for pointwise in goals.values()])
                found = proposer.envelope(linearised, flux, depths)
                for track, pointwise in goals.items():
                    proofs[track] = _with_envelope(proofs[track], pointwise, found, proposer.gauge(linearised))
                    track.add(proofs[track], proposer.notes)
        return proofs

    def following(self, proofs: Mapping[Track, Proof], budget: Budget) -> Step | str:
        """Return the next step for the goals that are still open, or the reason why there is none. Collective."""
        body = body_of(self.problem)
        excesses = {track: _excess(proof) for track, proof in proofs.items()}
        excess = max(excesses.values())
        # Where picking edges has not helped, all are cut.
        requests = [Request(proofs[t], _fraction(body.dim, excesses[t]), t.advanced) for t in proofs]
        marking = Marking(medium_of(self.problem), requests)
        cuts, wanted = marking.within(math.inf)
        most = budget.cells(body, self.degree)
        if wanted > most:
            cuts, cells = marking.within(most)
            stuck = cells < (1 + WORTHWHILE) * body.total
        else:
            cells, stuck = wanted, wanted == body.total

        room = budget.affordable(body, self.degree + 1) if self.degree < self.highest else 0
        if self.degree >= LAST_COARSE_DEGREE[body.dim] and not all(map(_resolves_laws, proofs.values())):
            room = 0
        if self.keeps_degree:
            # At the best rate of this degree, the tolerance would take so many cells.
            needed = body.total * float(np.power(excess, body.dim / (2 * self.degree)))
            pays = min(most, TOO_MANY) < needed < math.inf
        else:
            # A gap that is spread over many cells is that of a smooth solution, for which a higher degree does more.
            smooth = wanted > SPREAD * body.total and excess > FAR
            pays = (smooth or VERY_FAR < excess < math.inf) and HEADROOM * body.total <= room
        higher = (pays or stuck) and body.total <= room
        if stuck and not higher:
            at_rounding = "Refinement stopped because the cells are as small as rounding allows."
            return at_rounding if wanted == body.total else budget.reason(body, self.degree)

        degree = self.degree + higher
        found = _temperatures(proofs)
        problem, values = self.problem, {leaf: leaf.values for leaf in found.values()}
        if not (stuck or higher and wanted > WIDESPREAD * body.total):
            problem, values = refine(self.problem, cuts, {leaf: leaf for leaf in values})
        nodes = lagrange(body.shape, degree).nodes
        raised = {leaf: own @ lagrange(body.shape, leaf.degree).values(nodes).T for leaf, own in values.items()}
        guesses = {key: raised[leaf] for key, leaf in found.items()}
        return replace(self, problem=problem, degree=degree, given=None, guesses=guesses, faceting=None)


def _resolves_laws(proof: Proof) -> bool:
    """Return whether each material's own law changes little within each cell. Collective."""
    system = proof.question.system
    medium, factors = system.operator.medium, []
    for tag, law in system.laws.items():
        temperatures = system.transform.temperature(proof.witnesses.temperature.values[medium.material == tag])
        k = np.asarray(law.conductivity(temperatures))  # (cells, nodes)
        factors.append(np.max(k.max(axis=1) / k.min(axis=1), initial=1.0))
    return largest(medium.body.comm, factors, 1.0) <= RESOLVED


def _is_met(proof: Proof) -> bool:
    """Return whether a goal has a tolerance, and its interval meets that and decides its limits. Collective."""
    return proof.target() < math.inf and proof.converged()


def _with_envelope(proof: Proof, pointwise: Pointwise, found: Enveloped, gauge: Pair | None) -> Proof:
    """Return a proof narrowed by an envelope. Collective."""
    interval = narrowed(proof.interval, pointwise, found.envelope, found.parts)
    witnesses = replace(proof.witnesses, envelope=found.witness, gauge=gauge)
    return replace(proof, witnesses=witnesses, interval=interval, envelope=found.envelope)


def find_envelope(proof: Proof) -> Envelope | None:
    """Return an envelope of the whole field, for a proof that needed none. Collective."""
    witnesses = proof.witnesses
    linearised = Linearisation(proof.question.system, witnesses.temperature, witnesses.supersolution)
    if witnesses.flux is None or not linearised.sound or statement_of(proof.problem).level:
        return None
    with ExitStack() as stack:
        proposer = Proposer(witnesses.flux.degree - proof.problem.axisymmetric, Effort(stack))
        return proposer.envelope(linearised, witnesses.flux, np.zeros(body_of(proof.problem).count)).envelope


def _excess(proof: Proof) -> float:
    """Return by what factor the gap must fall to meet the tolerance; infinite if that is not known. Collective."""
    target = proof.target()
    if not 0 < target < proof.width:
        return math.inf
    ratio = proof.width / target
    # A bound at every point goes with the root of the gap.
    return ratio * ratio if proof.envelope or proof.at else ratio


def _fraction(dim: int, excess: float) -> float:
    """Return the part of the width to reach: most of it, or just enough to meet the tolerance."""
    return min(FRACTION[dim], max(LEAST_FRACTION, OVERSHOOT * (1 - AIM / excess)))


def _temperatures(proofs: Mapping[Track, Proof]) -> dict[Guess, Piecewise]:
    """Return the temperatures of some proofs. One that several share is one object."""
    witnesses = {(track, False): proof.witnesses.temperature for track, proof in proofs.items()}
    for track, proof in proofs.items():
        if proof.witnesses.adjoint is not None:
            witnesses[track, True] = proof.witnesses.adjoint.temperature
    leaves = {v: Piecewise(v.degree, v.values) for v in witnesses.values()}
    return {key: leaves[v] for key, v in witnesses.items()}
