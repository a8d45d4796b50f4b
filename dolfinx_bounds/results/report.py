"""What a stored certificate proves, in words: each output, the problem that it belongs to, and the inputs."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import asdict

from ..trusted.checker.certificate import Certificate, interval_text, verdict
from ..trusted.checker.proof import Bounded
from ..trusted.fields.parsing import MAX_LENGTH
from ..trusted.problem import quantities
from ..trusted.problem.contacts import find_contact
from ..trusted.problem.groups import frozen_key
from ..trusted.problem.heat_problem import HeatProblem, body_of, statement_of
from ..trusted.problem.quantities import Goal, Quantity, key_of
from ..trusted.problem.statement import Statement
from ..trusted.text import with_unit
from .claims import Claim
from .law_text import is_unconfirmed, law_text
from .problem_text import axis_names, cells_text, contact_text, problem_rows
from .wording import Row, key_text, number_text, quoted, section, vector_text

HASH = re.compile(r"sha256:[0-9a-f]{64}")
VERDICTS = {"proved": "proved", "broken": "BROKEN", "open": "still OPEN"}


def _conductance_rows(quantity: quantities.Conductance) -> list[Row]:
    a = key_text(quantity.a)
    b = key_text(quantity.b)
    return [
        ("quantity", f"conductance from boundary {a} to boundary {b}"),
        ("", f"(the heat that leaves through {b} with the temperature or ambient of {a} at 1, and all others at 0)"),
        ("ignores", "the problem's sources and heat fluxes, and the values of its temperatures and ambients"),
    ]


def _sample_rows(quantity: quantities.EffectiveConductivity, axes: str) -> list[Row]:
    direction = quantity.direction
    if isinstance(direction, int):
        direction = axes[direction]
    along = direction if isinstance(direction, str) else vector_text(direction)
    loading = "temperature gradient" if quantity.loading == "gradient" else "heat flux"
    return [
        ("quantity", f"effective conductivity along {along}, with the whole boundary under a uniform {loading}"),
        ("ignores", "the problem's sources and all its boundary conditions"),
    ]


def _region_text(problem: HeatProblem, on: object, kind: str | None) -> str:
    if on is None:
        return "the whole boundary" if kind == "boundary" else "the body"
    found = "material" if statement_of(problem).boundaries.find(key_of(on)) is None else "boundary"
    return f"{kind or found} {key_text(on)}"


def _flanking_text(element: quantities.Flanking) -> str:
    size = f"{number_text(element.length)} m" if element.length else f"{number_text(element.area or 0)} m²"
    if element.at is not None:
        return f"{size} times U of the layers at {vector_text(element.at)} m"
    return f"{size} times {f'U = {number_text(element.u)}' if element.u else f'ψ = {number_text(element.psi or 0)}'}"


def quantity_rows(quantity: Quantity, problem: HeatProblem) -> list[Row]:
    """Return a quantity in words, and what it ignores of the problem."""
    axes = axis_names(body_of(problem))
    match quantity:
        case quantities.Conductance():
            return _conductance_rows(quantity)
        case quantities.EffectiveConductivity():
            return _sample_rows(quantity, axes)
        case quantities.HeatFlow() if find_contact(statement_of(problem).contacts, frozen_key(quantity.on)):
            text = f"heat flow through the {contact_text(frozen_key(quantity.on))}"
        case quantities.HeatFlow():
            text = f"heat flow into the body through boundary {key_text(quantity.on)}"
        case quantities.MeanTemperature():
            text = f"mean temperature of {_region_text(problem, quantity.on, quantity.kind)}"
            text += "" if quantity.weight is None else f", with {quoted(quantity.weight)}"
        case quantities.LinearTransmittance() | quantities.PointTransmittance():
            conductance, *rest = _conductance_rows(quantities.Conductance(quantity.a, quantity.b))
            less = [("less", _flanking_text(element)) for element in quantity.flanking]
            return [("quantity", f"{quantity.name.replace('_', ' ')}: the {conductance[1]}"), *less, *rest]
        case quantities.TemperatureFactor():
            text = f"temperature factor of boundary {key_text(quantity.inside)} against {key_text(quantity.outside)}"
            text += (
                f", with the resistance {number_text(quantity.resistance)} m² K/W inside" if quantity.resistance else ""
            )
        case quantities.Derived():
            parts = [(quoted(name), quantity_rows(part, problem)[0][1]) for name, part in quantity.outputs.items()]
            return [("quantity", f"the formula {quoted(quantity.formula, MAX_LENGTH)}, in which"), *parts]
        case quantities.PointTemperature():
            text = f"temperature at the point ({', '.join(axes)}) = {vector_text(quantity.at)} m"
        case quantities.MaxTemperature() | quantities.MinTemperature():
            extreme = "highest" if isinstance(quantity, quantities.MaxTemperature) else "lowest"
            whole = "on the boundary" if quantity.kind == "boundary" else "in the body"
            where = whole if quantity.on is None else f"of {_region_text(problem, quantity.on, quantity.kind)}"
            text = f"{extreme} temperature {where}"
        case quantities.ThermalEnergy():
            text = "thermal energy of the body, ½∫∇T·K∇T" + " + ½∫[T]²/R" * body_of(problem).is_cut
        case _:
            arguments = [f"{name} = {key_text(value)}" for name, value in asdict(quantity).items()]
            text = ", ".join([quantity.name.replace("_", " "), *arguments])
    return [("quantity", text)]


def _interval_rows(found: Certificate, claim: Claim) -> Iterator[Row]:
    width = f"width {found.width:.2g}" if math.isfinite(found.width) else "open"
    yield "interval", f"{with_unit(found.interval_text(), found.unit)}, {width}, grade {found.grade}"
    if claim.width >= 0 and claim.overshoot(found.lower, found.upper) > claim.rounding:
        stored = interval_text(claim.lower, claim.upper)
        if stored != found.interval_text():
            yield "", f"(certificate.json has {stored}, which is too narrow; use the interval above)"


def limit_rows(found: Certificate) -> Iterator[Row]:
    """Yield each limit with its own verdict."""
    goal = found.goal
    limits = {
        "at least": (goal.at_least, Goal(goal.quantity, at_least=goal.at_least)),
        "at most": (goal.at_most, Goal(goal.quantity, at_most=goal.at_most)),
    }
    for words, (value, alone) in limits.items():
        if (result := verdict(alone, found.lower, found.upper)) is not None:
            yield "limit", f"{with_unit(f'{words} {value:.15g}', found.unit)}: {VERDICTS[result]}"


def _tolerance_rows(proof: Bounded, found: Certificate) -> list[Row]:
    """Return the tolerances, and whether the proved interval meets them. Collective."""
    goal = found.goal
    is_temperature = proof.is_temperature
    allowed = []
    if goal.rtol is not None:
        allowed.append(f"{number_text(goal.rtol)} of the {'spread of temperature' if is_temperature else 'value'}")
    if goal.atol is not None:
        allowed.append(with_unit(number_text(goal.atol), "K" if is_temperature else found.unit))
    if not allowed:
        return []
    met = "met" if found.width <= proof.target() else "NOT met"
    return [("tolerance", f"width at most {' or '.join(allowed)}: {met}")]


def _note_rows(proof: Bounded, found: Certificate, statement: Statement) -> Iterator[Row]:
    """Yield the checker's notes. Where one repeats text from the folder, that is marked or replaced."""
    unconfirmed = [law for law in statement.every_law if is_unconfirmed(law, statement.unit)]
    for note in dict.fromkeys([*proof.interval.assumptions, *found.assumptions]):
        if note not in proof.interval.assumptions:
            yield "note", note
            continue
        for law in unconfirmed:
            note = note.replace(law.description, law_text(law, statement.unit))
        yield "assumption", note


def _names(names: list[str]) -> str:
    return ", ".join(map(quoted, names))


def _inputs_section(inputs: Mapping[str, object]) -> str:
    if not inputs:
        return "Inputs: no hashes are recorded."
    rows = [(quoted(name), str(text) if HASH.fullmatch(str(text)) else quoted(text)) for name, text in inputs.items()]
    return section("Inputs, as recorded by the run. These hashes are not checked against any file.", rows)


class Report:
    """The text of a verification, gathered output by output."""

    def __init__(self) -> None:
        self._outputs: list[str] = []
        self._descriptions: dict[HeatProblem, tuple[Row, ...]] = {}
        #: The names of the outputs, by the description of their problem and then by that of their cells.
        self._owners: dict[tuple[Row, ...], dict[str, list[str]]] = {}

    def add(self, name: str, proof: Bounded, found: Certificate, claim: Claim) -> None:
        """Describe an output from its proof and that proof's certificate. Collective."""
        problem = found.problem
        if problem not in self._descriptions:
            self._descriptions[problem] = problem_rows(problem)
        rows = [
            *quantity_rows(found.quantity, problem),
            *_interval_rows(found, claim),
            *limit_rows(found),
            *_tolerance_rows(proof, found),
            *_note_rows(proof, found, statement_of(problem)),
        ]
        self._outputs.append(section(f"Output {quoted(name)}", rows))
        meshes = self._owners.setdefault(self._descriptions[problem], {})
        meshes.setdefault(cells_text(body_of(problem)), []).append(name)

    def _problem_sections(self) -> Iterator[str]:
        for (body, *rest), meshes in self._owners.items():
            title = "Problem"
            if len(self._owners) > 1:
                title = f"Problem of {_names([name for names in meshes.values() for name in names])}"
            cells = [text if len(meshes) == 1 else f"{text} for {_names(names)}" for text, names in meshes.items()]
            yield section(title, [body, ("cells", "; ".join(cells)), *rest])

    def text(self, inputs: Mapping[str, object]) -> str:
        """Return the report with these recorded hashes; empty if no output could be checked."""
        if not self._outputs:
            return ""
        sections = list(self._outputs)
        if len(self._owners) > 1:
            sections.append(f"The outputs belong to {len(self._owners)} stored problems that read differently.")
        return "\n\n".join([*sections, *self._problem_sections(), _inputs_section(inputs)])
