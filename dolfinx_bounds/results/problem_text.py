"""A problem in words that can be held against its case file. All of it is read from what the checker is given."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from ..trusted.discrete.body import Body
from ..trusted.fields.field import ZERO, Field
from ..trusted.parallel import largest, smallest
from ..trusted.problem.faces import Face
from ..trusted.problem.groups import ContactKey, Groups
from ..trusted.problem.heat_problem import HeatProblem, body_of, statement_of
from ..trusted.problem.quantities import PointTemperature
from ..trusted.problem.statement import Joint, Level, Statement, Surface, absolute_zero
from .formula_text import Notation, folded
from .law_text import law_text
from .losses import Radiated, loss_terms
from .wording import DIGITS, Row, degrees, key_text, number_text, quoted, range_text, vector_text

#: The digits of a bounding box and of a range of nodal values: few enough that refinement's rounding does not show.
RANGE_DIGITS = 6
INSULATED = "insulated"


def axis_names(body: Body) -> str:
    """Return the letter of each coordinate."""
    return "rz" if body.axisymmetric else "xyz"[: body.dim]


def cells_text(body: Body) -> str:
    """Return the number and the kind of the cells."""
    name = body.shape.name
    plural = name.removesuffix("on") + "a" if name.endswith("hedron") else name + "s"
    curved = f", curved with order {body.order}" if body.order > 1 else ""
    return f"{body.total:,} {name if body.total == 1 else plural}{curved}"


def _notation(body: Body, statement: Statement) -> Notation:
    """Return the notation of a problem. Collective: every rank meets the leaves in the same order."""
    ranges = {}
    for leaf in dict.fromkeys(node for item in statement.fields() for node in item.nodes if node.op == "cell"):
        low = smallest(body.comm, leaf.piecewise.values)
        high = largest(body.comm, leaf.piecewise.values)
        ranges[leaf] = range_text(low, high, RANGE_DIGITS)
    return Notation(axis_names(body), ranges)


def _body_rows(body: Body, unit: str) -> list[Row]:
    kind = "3D" if body.dim == 3 else "2D, per metre of depth"
    if body.axisymmetric:
        kind = "axisymmetric about the z axis, the whole revolution"
    ends = zip(axis_names(body), body.low, body.high, strict=True)
    box = ", ".join(f"{axis} from {range_text(low, high, RANGE_DIGITS)} m" for axis, low, high in ends)
    return [("body", kind), ("bounding box", box), ("units", f"temperatures in {degrees(unit)}, coordinates in m")]


def _face(face: Face, dim: int) -> str:
    if face.kind == "other":
        return "a free form, whose distance from the mesh is estimated"
    about = f"of radius {number_text(face.radius)} m about {vector_text(face.point)} m"
    if face.kind == "cylinder":
        return f"a cylinder {about}, along {vector_text(face.direction)}"
    return f"a {'circle' if dim == 2 else 'sphere'} {about}"


def _group_label(groups: Groups, tags: set[int]) -> str:
    """Return the groups that make up these tags: each named one, and numbered ones for what is left."""
    members = {key: set(own).intersection(groups.present) for key, own in groups.members.items()}
    keys = sorted(members, key=lambda key: not isinstance(key, str))
    names = []
    left = set(tags)
    for key in keys:
        if members[key] and members[key] <= tags and (isinstance(key, str) or members[key] & left):
            names.append(key_text(key))
            left -= members[key]
    # Groups may overlap, so that another one's condition takes some of a group.
    for key in keys:
        if members[key] & left:
            names.append(f"part of {key_text(key)}")
            left -= members[key]
    if not names:
        return f"untagged {groups.kind}"
    return f"{groups.kind} {', '.join(names)}{' and untagged' if left else ''}"


def _group_rows(groups: Groups, facts: Mapping[int, tuple[str, ...]]) -> Iterator[Row]:
    """Yield the facts about each tag, once for all the groups that share them."""
    sharing: dict[tuple[str, ...], set[int]] = {}
    for tag, lines in facts.items():
        sharing.setdefault(lines, set()).add(tag)
    for lines in sorted(sharing, key=lambda lines: lines == (INSULATED,)):
        yield _group_label(groups, sharing[lines]), lines[0]
        yield from (("", line) for line in lines[1:])


def _is_zero(field: Field) -> bool:
    return folded(field).value == 0


def _conductivity(entries: Sequence[Field], has_law: bool, notation: Notation, dim: int) -> str:
    if len(entries) == 1:
        text = notation.factor(entries[0])
    else:
        rows = [", ".join(map(notation.formula, entries[i * dim : (i + 1) * dim])) for i in range(dim)]
        text = f"[[{'], ['.join(rows)}]]"
    if not has_law:
        return f"conductivity {text} W/(m K)"
    return "conductivity k(T)" if text == "1" else f"conductivity {text} times k(T)"


def _material(statement: Statement, tag: int, notation: Notation, dim: int) -> tuple[str, ...]:
    has_law = statement.law is not None or tag in statement.laws
    conductivity = _conductivity(statement.conductivity[tag], has_law, notation, dim)
    own_law = [f"k(T): {law_text(statement.laws[tag], statement.unit)}"] if tag in statement.laws else []
    source = statement.source.get(tag, ZERO)
    if _is_zero(source):
        return f"{conductivity}, no source", *own_law
    return conductivity, *own_law, f"source {notation.factor(source)} W/m³"


def contact_text(key: ContactKey) -> str:
    """Return how a report refers to a contact."""
    if not isinstance(key, tuple):
        return f"contact {key_text(key)}"
    first, second = (" or ".join(map(key_text, part if isinstance(part, tuple) else [part])) for part in key)
    return f"contact from {first} to {second}"


def _contact(joint: Joint, notation: Notation) -> Row:
    label = contact_text(joint.key)
    if joint.conductance is None:
        return label, "no resistance"
    return label, _film(joint.conductance, notation).replace("h = ", "conductance ", 1)


def _level(level: Level, unit: str) -> Row:
    if isinstance(level.of, PointTemperature):
        what = f"the temperature at {vector_text(level.of.at)} m"
    else:
        what = f"the mean temperature of {'the body' if level.of.on is None else key_text(level.of.on)}"
    return "level", f"{what} is {number_text(level.temperature)} {degrees(unit)}"


def _film(h: Field, notation: Notation) -> str:
    """Return a film coefficient, and also its resistance if that is the rounder number and so was probably given."""
    text = notation.factor(h)
    value = folded(h).value
    if value and len(text) > DIGITS > len(resistance := number_text(1 / value)):
        return f"h = {text} W/(m² K) (resistance {resistance} m² K/W)"
    return f"h = {text} W/(m² K)"


def _exchanges(surface: Surface, unit: str, notation: Notation) -> Iterator[str]:
    def ambient(field: Field) -> str:
        return f"ambient {notation.factor(field)} {degrees(unit)}"

    if not _is_zero(surface.h):
        yield f"convection with {_film(surface.h, notation)}, {ambient(surface.ambient)}"
    if not _is_zero(surface.flux):
        yield f"heat flux {notation.factor(surface.flux)} W/m² into the body"
    for term in loss_terms(surface.extra, absolute_zero(unit)):
        if isinstance(term, Radiated):
            yield f"radiation with emissivity {notation.factor(term.emissivity)}, {ambient(term.ambient)}"
        else:
            yield f"heat loss {notation.factor(term.law)} W/m² out of the body"


def _boundary(statement: Statement, tag: int, notation: Notation) -> tuple[str, ...]:
    if tag in statement.fixed:
        return (f"temperature {notation.factor(statement.fixed[tag])} {degrees(statement.unit)}",)
    surface = statement.surfaces.get(tag, Surface())
    return tuple(_exchanges(surface, statement.unit, notation)) or (INSULATED,)


def problem_rows(problem: HeatProblem) -> tuple[Row, ...]:
    """Return the body, the materials and the conditions, but not the cells, which refinement changes. Collective."""
    body = body_of(problem)
    statement = statement_of(problem)
    notation = _notation(body, statement)
    materials = {tag: _material(statement, tag, notation, body.dim) for tag in statement.materials.present}
    boundaries = {tag: _boundary(statement, tag, notation) for tag in statement.boundaries.present}
    rows = _body_rows(body, statement.unit)
    rows.extend(("true face", _face(face, body.dim)) for face in statement.faces if face.kind != "plane")
    rows.extend(_group_rows(statement.materials, materials))
    if statement.law is not None:
        rows.append(("k(T)", law_text(statement.law, statement.unit)))
    rows.extend(_group_rows(statement.boundaries, boundaries))
    rows.extend(_contact(joint, notation) for joint in statement.contacts)
    rows.extend((quoted(name), notation.factor(item)) for name, item in statement.weights.items())
    if statement.level is not None:
        rows.append(_level(statement.level, statement.unit))
    return tuple(rows)
