"""The words of a picture: its title, and the names of materials, boundaries and contacts."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TypeAlias

import numpy as np

from ..trusted.checker.certificate import Certificate
from ..trusted.parallel import largest
from ..trusted.problem.groups import ContactKey, Groups
from ..trusted.problem.heat_problem import HeatProblem, medium_of, statement_of
from ..trusted.problem.statement import Statement
from ..trusted.text import with_unit
from .fields import Subject, has_unit_data, problem_in, temperatures

#: Certificates by name. One that has no name goes by the empty one.
Outputs: TypeAlias = Mapping[str, Certificate]
#: The tags that each entry of a legend stands for.
Entries: TypeAlias = dict[str, list[int]]

#: The most characters of a name that are drawn.
NAME_LENGTH = 40
#: The most outputs that get a line of the title each.
MOST_LINES = 4
INSULATED = "insulated"


def short(name: object) -> str:
    """Return a user's name on one short line."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(name))
    return text if len(text) <= NAME_LENGTH else text[:NAME_LENGTH] + "…"


def headline(name: str, certificate: Certificate) -> str:
    """Return an output's name, its quantity and its interval."""
    quantity = certificate.quantity.name.replace("_", " ")
    subject = f"{short(name)}: {quantity}" if name else quantity.capitalize()
    return f"{subject} in {with_unit(certificate.interval_text(), certificate.unit)}"


def title(outputs: Outputs) -> list[str]:
    """Return the lines that say whose field a picture shows."""
    if len(outputs) > MOST_LINES:
        return [", ".join(map(short, outputs))]
    return [headline(name, certificate) for name, certificate in outputs.items()]


def _group_name(groups: Groups, tag: int) -> str:
    """Return the smallest group that has a tag, by its name if it has one."""
    keys = [key for key, tags in groups.members.items() if tag in tags]
    if not keys:
        return "untagged"
    key = min(keys, key=lambda key: (not isinstance(key, str), len(groups.members[key])))
    return short(key) if isinstance(key, str) else f"{groups.kind} {key}"


def _entries(named: Iterable[tuple[str, int]]) -> Entries:
    entries: Entries = {}
    for name, tag in named:
        entries.setdefault(name, []).append(tag)
    return entries


def materials(problem: HeatProblem) -> Entries:
    """Return the legend of the materials."""
    groups = statement_of(problem).materials
    return _entries((_group_name(groups, tag), tag) for tag in groups.present)


def _condition(statement: Statement, tag: int) -> str:
    """Return the kinds of condition on a boundary; nothing if it is insulated."""
    if tag in statement.fixed:
        return "temperature"
    if tag not in statement.surfaces:
        return ""
    surface = statement.surfaces[tag]
    terms = {"convection": surface.h, "heat flux": surface.flux, "nonlinear loss": surface.extra}
    return ", ".join(kind for kind, term in terms.items() if term.value != 0)


def boundaries(problem: HeatProblem) -> Entries:
    """Return the legend of the boundaries, with all that are insulated as its last entry."""
    statement = statement_of(problem)
    groups = statement.boundaries
    conditions = {tag: _condition(statement, tag) for tag in groups.present}
    named = [(f"{_group_name(groups, tag)}: {kind}", tag) for tag, kind in conditions.items() if kind]
    return _entries([*named, *((INSULATED, tag) for tag, kind in conditions.items() if not kind)])


def _contact_name(key: ContactKey) -> str:
    if not isinstance(key, tuple):
        return short(key)
    return " to ".join(short(", ".join(map(str, side)) if isinstance(side, tuple) else side) for side in key)


def contacts(subject: Subject) -> Entries:
    """Return the legend of the contacts that have a resistance; for a field, with the largest jump. Collective."""
    problem = problem_in(subject)
    medium = medium_of(problem)
    body = medium.body
    joints = [joint for joint in statement_of(problem).contacts if joint.conductance is not None]
    names = [f"contact {_contact_name(joint.key)}" for joint in joints]
    if joints and isinstance(subject, Certificate):
        middles = body.shape.vertices[body.shape.facets].mean(axis=1)  # (facets, dim)
        values = temperatures(subject, np.arange(body.count), middles)  # (cells, facets)
        jumps = np.abs(values - body.across(values))
        unit = "" if has_unit_data(subject) else " K"
        for i, joint in enumerate(joints):
            jump = largest(body.comm, jumps[np.isin(medium.label, joint.tags)], 0.0)
            names[i] += f": jumps by up to {float(f'{jump:.2g}'):g}{unit}"
    return _entries((name, tag) for name, joint in zip(names, joints, strict=True) for tag in joint.tags)
