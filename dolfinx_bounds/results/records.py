"""Problems, goals and witnesses as plain JSON data and numeric arrays. docs/stored.md describes the format."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any, TypeAlias

import numpy as np

from ..errors import InputError
from ..trusted.checker.question import Witnesses
from ..trusted.checker.witness import Pair, Witness
from ..trusted.discrete.body import Body
from ..trusted.discrete.elements import Lagrange, RaviartThomas, lagrange, raviart_thomas
from ..trusted.discrete.model import UNTAGGED
from ..trusted.fields.field import FUNCTIONS, TEMPERATURE, Field, apply, constant, piecewise
from ..trusted.laws.stored import from_dict
from ..trusted.parallel import anywhere
from ..trusted.problem import validate
from ..trusted.problem.contacts import require_paired, requirements_of
from ..trusted.problem.faces import NO_FACE, Face, checked
from ..trusted.problem.groups import Groups, frozen_key
from ..trusted.problem.heat_problem import HeatProblem, body_of, medium_of, problem_of, statement_of
from ..trusted.problem.quantities import Derived, Goal, Quantity
from ..trusted.problem.statement import Joint, Level, Requirement, Statement, Surface
from ..trusted.problem.valid_cells import require_valid_cells

#: What ``json`` reads or writes. Its shape is not checked: ``verify`` takes any error in using it as damage.
Json: TypeAlias = Any
Arrays = dict[str, np.ndarray]
Element: TypeAlias = Lagrange | RaviartThomas
MAX_DEGREE = 10
ARITY = {**FUNCTIONS, "add": 2, "mul": 2, "div": 2, "pow": 2, "select": 3}


def _arguments(quantity: Quantity) -> dict[str, Json]:
    given = {key: value for key, value in asdict(quantity).items() if key != "weight" or value is not None}
    return {key: int(value) if isinstance(value, np.integer) else value for key, value in given.items()}


def _read_quantity(name: str, arguments: Mapping[str, Json]) -> Quantity:
    return {kind.name: kind for kind in Quantity.__subclasses__()}[name](**arguments)


def goal_record(goal: Goal, parts: Mapping[str, str]) -> dict[str, Json]:
    """Return the arguments of a quantity with its tolerances and limits, given the stored names of any outputs."""
    quantity = goal.quantity
    derived = isinstance(quantity, Derived) and {"formula": quantity.formula, "outputs": parts, "unit": quantity.unit}
    return {
        "arguments": derived or _arguments(quantity),
        **{name: getattr(goal, name) for name in ("rtol", "atol", "at_most", "at_least")},
    }


def read_goal(name: str, record: Mapping[str, Json], parts: Mapping[str, Quantity] | None = None) -> Goal:
    """Return the goal of a record, given the outputs of a derived one."""
    quantity = _read_quantity(name, record["arguments"] | ({} if parts is None else {"outputs": parts}))
    return Goal(quantity, *(record[key] for key in ("rtol", "atol", "at_most", "at_least")))


def _level_record(level: Level) -> dict[str, Json]:
    return {"quantity": level.of.name, "arguments": _arguments(level.of), "temperature": float(level.temperature)}


def _read_level(record: Mapping[str, Json]) -> Level:
    """Return the level of a record, which ``validate.level`` is still to check."""
    quantity: Json = _read_quantity(record["quantity"], record["arguments"])
    return Level(quantity, record["temperature"])


def problem_record(problem: HeatProblem) -> tuple[dict[str, Json], Arrays]:
    """Return a problem without its mesh, and its arrays by cell."""
    statement, medium, body = statement_of(problem), medium_of(problem), body_of(problem)
    arrays = {"material": medium.material, "label": medium.label}
    if statement.faces:
        arrays["on_face"] = body.on_face
    numbers: dict[Field, Json] = {}
    nodes: list[list[Json]] = []
    for node in dict.fromkeys(node for item in statement.fields() for node in item.nodes):
        numbers[node] = {"node": len(nodes)}
        if node.op == "const":
            numbers[node] = {"value": node.data, "error": node.error} if node.error else node.data
        if node.op == "cell":
            arrays[f"field{len(nodes)}"] = node.piecewise.values
            nodes.append(["cell", node.piecewise.degree])
        elif node.op != "const":
            nodes.append([node.op, *([] if node.data is None else [node.data]), *map(numbers.get, node.args)])

    def groups(found: Groups) -> list[Json]:
        return [
            [key if isinstance(key, str) else int(key), [int(tag) for tag in tags]]
            for key, tags in found.members.items()
        ]

    record = {
        "cell": body.shape.name,
        "order": body.order,
        "axisymmetric": body.axisymmetric,
        "temperature_unit": statement.unit,
        "span": list(statement.span),
        "assumptions": list(statement.assumptions),
        "materials": groups(statement.materials),
        "boundaries": groups(statement.boundaries),
        "law": statement.law and statement.law.to_dict(),
        "conductivity": {str(tag): [numbers[entry] for entry in k] for tag, k in statement.conductivity.items()},
        "source": {str(tag): numbers[item] for tag, item in statement.source.items()},
        "temperature": {str(tag): numbers[item] for tag, item in statement.fixed.items()},
        "surfaces": {
            str(tag): {key: numbers[item] for key, item in s._asdict().items()} for tag, s in statement.surfaces.items()
        },
        "nodes": nodes,
    }
    contacts = [
        {"key": joint.key, "tags": joint.tags, "conductance": joint.conductance and numbers[joint.conductance]}
        for joint in statement.contacts
    ]
    of_assemblies: dict[str, Json] = {
        "laws": {str(tag): law.to_dict() for tag, law in statement.laws.items()},
        "contacts": contacts,
        "faces": [face._asdict() for face in statement.faces],
        "weights": {name: numbers[item] for name, item in statement.weights.items()},
        "remarks": list(statement.remarks),
        "level": statement.level and _level_record(statement.level),
    }
    record |= {key: value for key, value in of_assemblies.items() if value}
    return record, arrays


def _degree(value: object, least: int) -> int:
    if type(value) is not int or not least <= value <= MAX_DEGREE:
        raise InputError(f"{value!r} is not a degree from {least} to {MAX_DEGREE}.")
    return value


def read_problem(record: Mapping[str, Json], body: Body, arrays: Arrays) -> HeatProblem:
    """Return the problem of a record, validated like a new one. Collective."""
    nodes: list[Field] = []

    def field(value: Json) -> Field:
        if not isinstance(value, dict):
            return constant(value)
        return nodes[value["node"]] if "node" in value else constant(value["value"], abs(value["error"]))

    for op, *rest in record["nodes"]:
        if op == "cell":
            width = len(lagrange(body.shape, _degree(rest[0], 0)).nodes)
            nodes.append(piecewise(rest[0], arrays[f"field{len(nodes)}"].astype(float).reshape(body.count, width)))
        elif op == "T" or op in ("x", "normal") and rest[0] in range(body.dim):
            nodes.append(TEMPERATURE if op == "T" else Field(op, data=int(rest[0])))
        elif ARITY.get(op) == len(rest):
            nodes.append(apply(op, *map(field, rest)))
        else:
            raise InputError(f"The problem has an unknown operation {op!r}.")
    material, label = (
        arrays["material"].astype(np.int32).reshape(body.count),
        arrays["label"].astype(np.int32).reshape(body.facets.shape),
    )

    def joint(item: Mapping[str, Json]) -> Joint:
        first, second = map(int, item["tags"])
        conductance = None if item["conductance"] is None else field(item["conductance"])
        return Joint(frozen_key(item["key"]), (first, second), conductance)

    joints = tuple(map(joint, record.get("contacts", ())))
    require_paired(body, label, joints)
    members = [{key: tuple(tags) for key, tags in record[kind]} for kind in ("materials", "boundaries")]
    outer, inner = label[body.exterior & ~body.on_axis], label[~body.exterior & (label != UNTAGGED)]
    materials = Groups("material", members[0], body.distinct(material))
    boundaries = Groups("boundary", members[1], body.distinct(outer), body.distinct(inner))
    conductivity = {}
    for tag in materials.present:
        entries = [field(entry) for entry in record["conductivity"][str(tag)]]
        matrix = np.array(entries, dtype=object).reshape((1, 1) if len(entries) == 1 else (body.dim, body.dim)).tolist()
        conductivity[tag] = tuple(validate.symmetric(body, material == tag, matrix, materials.name_of_tag(tag)))
    lowest, highest = map(float, record["span"])
    statement = Statement(
        materials,
        boundaries,
        conductivity,
        {int(tag): field(item) for tag, item in record["source"].items()},
        {int(tag): field(item) for tag, item in record["temperature"].items()},
        {int(tag): Surface(**{key: field(item) for key, item in s.items()}) for tag, s in record["surfaces"].items()},
        record["law"] and from_dict(record["law"]),
        {"K": "K", "C": "C"}[record["temperature_unit"]],
        (lowest, highest),
        tuple(map(str, record["assumptions"])),
        {int(tag): from_dict(law) for tag, law in record.get("laws", {}).items()},
        joints,
        _read_level(record["level"]) if "level" in record else None,
        {name: field(item) for name, item in record.get("weights", {}).items()},
        remarks=tuple(map(str, record.get("remarks", ()))),
    )
    plain = replace(statement, surfaces={tag: s._replace(extra=constant(0)) for tag, s in statement.surfaces.items()})
    if (
        not math.isfinite(highest - lowest)
        or set(statement.fixed) & set(statement.surfaces)
        or any(item.uses("T") for item in plain.fields())
        or (statement.law is not None and (statement.laws or statement.contact_films))
        or not set(statement.laws) <= set(materials.present)
        or {tag for joint in joints for tag in joint.tags} & {*statement.fixed, *statement.surfaces}
    ):
        raise InputError("The problem's conditions contradict each other.")
    validate.level(statement)
    problem = problem_of(body, material, label, statement)
    requirements = [Requirement("temperature", item, (tag,), "A temperature") for tag, item in statement.fixed.items()]
    for tag, s in statement.surfaces.items():
        requirements += [
            Requirement("film", s.h, (tag,), "A film coefficient"),
            Requirement("finite", s.flux + s.ambient, (tag,), "A heat flux"),
        ]
        requirements += [Requirement("continued", s.extra, (tag,), "A heat loss")] * (s.extra.value != 0)
    requirements += requirements_of(joints)
    require_valid_cells(body)
    assumptions = validate.data(medium_of(problem), statement, requirements, False)[1]
    faces = tuple(checked(Face(**face), body.dim) for face in record.get("faces", ()))
    if faces:
        body.drawn = True
        body.on_face = arrays["on_face"].astype(np.int32).reshape(body.facets.shape)
        if anywhere(body.comm, (body.on_face < NO_FACE) | (body.on_face >= len(faces))):
            raise InputError("A facet lies on a face that the problem does not have.")
    return problem_of(body, material, label, replace(statement, assumptions=assumptions, faces=faces))


class WitnessArrays:
    """The witnesses on one body, of which each is kept once however many outputs rest on it.

    Attributes:
        arrays: By name.
        elements: That of each array which is a temperature or a flux.
    """

    def __init__(self, body: Body) -> None:
        self.body = body
        self.arrays: Arrays = {}
        self.elements: dict[str, Element] = {}

    def _keep(self, name: str, values: np.ndarray, element: Element | None) -> str:
        """Return the name of an equal array, or else keep this one under the given name. Collective."""
        for known, array in self.arrays.items():
            alike = self.elements.get(known) == element
            if alike and not anywhere(self.body.comm, not np.array_equal(array, values)):
                return known
        self.arrays[name] = values
        if element is not None:
            self.elements[name] = element
        return name

    def record(self, witnesses: Witnesses, prefix: str) -> dict[str, Json]:
        """Keep the witnesses of one output, and return what names them. Collective."""
        found: dict[str, Witness | None] = {"temperature": witnesses.temperature, "flux": witnesses.flux}
        pairs = {"adjoint": witnesses.adjoint, "envelope": witnesses.envelope, "gauge": witnesses.gauge}
        for name, pair in pairs.items():
            found[f"{name}_temperature"] = None if pair is None else pair.temperature
            found[f"{name}_flux"] = None if pair is None else pair.flux
        record: dict[str, Json] = dict.fromkeys([*found, "barrier", "supersolution"])
        for name, witness in found.items():
            if witness is not None:
                family = raviart_thomas if name.endswith("flux") else lagrange
                array = self._keep(f"{prefix}_{name}", witness.values, family(self.body.shape, witness.degree))
                record[name] = {"degree": witness.degree, "array": array}
        if witnesses.barrier is not None:
            record["barrier"] = self._keep(f"{prefix}_barrier", witnesses.barrier, None)
        if witnesses.supersolution is not None:
            record["supersolution"] = witnesses.supersolution.tolist()
        return record


def read_witnesses(record: Mapping[str, Json], arrays: Arrays) -> Witnesses:
    """Return the witnesses of a record."""

    def witness(name: str) -> Witness:
        return Witness(_degree(record[name]["degree"], 1), arrays[record[name]["array"]].astype(float))

    def pair(name: str) -> Pair | None:
        # Format 1 has no envelope and no gauge.
        return Pair(witness(f"{name}_temperature"), witness(f"{name}_flux")) if record.get(f"{name}_flux") else None

    barrier = record["barrier"] and arrays[record["barrier"]].astype(float).reshape(len(arrays["material"]))
    psi = record["supersolution"] and np.array(record["supersolution"], dtype=float).reshape(
        len(record["supersolution"])
    )
    flux = record["flux"] and witness("flux")
    return Witnesses(witness("temperature"), flux, pair("adjoint"), barrier, psi, pair("envelope"), pair("gauge"))
