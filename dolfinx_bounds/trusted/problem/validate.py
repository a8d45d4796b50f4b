"""What the data of a problem must satisfy for it to have a solution. Every refusal is raised on all ranks."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real

import numpy as np
from mpi4py import MPI

from ...errors import InputError
from ..discrete.batches import Batch, cell_batches, side_batches
from ..discrete.body import Body
from ..discrete.enclosure import HULL_DEGREE, Enclosure
from ..discrete.integrals import extremes, fields_of
from ..discrete.medium import Medium
from ..discrete.prescribed import AGREEMENT, settle
from ..discrete.shapes import rule
from ..fields.field import Field
from ..fields.intervals import Range
from ..fields.likeness import Likeness
from ..parallel import anywhere, first, largest, refuse_where, smallest, together
from .quantities import MeanTemperature, PointTemperature
from .statement import Level, Requirement, Statement, absolute_zero
from .valid_losses import balance_temperature, require_increasing

#: A value that passes its limit by no more than this part of its size counts as lying on it (docs/guarantee.md).
ON_THE_LIMIT = 1e-13
#: The degrees of the rules at whose points a datum and a source are sampled. They only steer: samples find a place for
#: a message, and prove nothing.
SAMPLE_DEGREE, SOURCE_SAMPLE_DEGREE = 5, 2
#: About how many points such a rule for a source has. It only steers.
SOURCE_SAMPLES = 8
#: A contact is refused unless its conductance, in W/(m² K), lies between this and its reciprocal.
LEAST_CONDUCTANCE = 1e-20
#: In K, the guess where temperatures are absolute and none is given. It only steers.
ROOM_TEMPERATURE = 293.15


def symmetric(body: Body, where: np.ndarray, matrix: list[list[Field]], name: str) -> list[Field]:
    """Return a conductivity row by row, refusing a matrix that is not symmetric on some cells. Collective."""
    what = f"The conductivity of {name}"
    entries = [entry for row in matrix for entry in row]
    _coordinates(body, entries, what)
    if len(matrix) == 1:
        return entries
    batches = [Batch(body, 0, np.flatnonzero(where))] if where.any() else []
    likeness = Likeness(entries)
    for i, j in zip(*np.triu_indices(body.dim, 1), strict=True):
        if likeness.name(matrix[i][j]) == likeness.name(matrix[j][i]):
            continue
        skew = (matrix[i][j] - matrix[j][i]) / (abs(matrix[i][i]) + abs(matrix[j][j]))
        if skew.value is not None and abs(skew.value) <= ON_THE_LIMIT:
            continue
        limits = (-ON_THE_LIMIT, ON_THE_LIMIT)
        _require_between(body, batches, False, skew, limits, what, "is not symmetric", "be symmetric")
    return [matrix[min(i, j)][max(i, j)] for i in range(body.dim) for j in range(body.dim)]


def _coordinates(body: Body, fields: Iterable[Field], what: str, on_boundary: bool = False) -> None:
    """Refuse a coordinate or a normal that does not exist where the fields are used."""
    for node in (node for item in fields for node in item.nodes):
        if node.op == "x" and node.axis >= body.dim:
            raise InputError(f"{what} uses a third coordinate, but the mesh has two.")
        if node.op == "normal" and not on_boundary:
            raise InputError(f"{what} uses the facet normal, which exists only on a boundary.")


def _sampled(body: Body, batches: list[Batch], item: Field) -> tuple[np.ndarray, np.ndarray]:
    """Return the values of a field at points inside every piece, and those points."""
    degree = SAMPLE_DEGREE if item.value is None else 0
    values = [np.zeros(0)]  # (points,)
    places = [np.zeros((0, body.dim))]  # (points, dim)
    for batch in batches:
        points, _ = rule(batch.form, degree)
        at = batch.sample(points)
        values.append(at(item).ravel())
        places.append(at.x.reshape(-1, body.dim))
    return np.concatenate(values), np.concatenate(places)


def _require_between(
    body: Body,
    batches: list[Batch],
    on_sides: bool,
    item: Field,
    limits: tuple[float, float],
    what: str,
    fault: str,
    claim: str,
) -> None:
    """Refuse a field unless it is shown to stay between two limits. Theory, section 3. Collective."""
    lowest, highest = limits
    values, points = _sampled(body, batches, item)
    refuse_where(body.comm, (values < lowest) | (values > highest), points, f"{what} {fault} at {{where}}.")
    if item.value is not None:
        return

    def shown(bounds: Range) -> np.ndarray:
        return (bounds.lo >= lowest) & (bounds.hi <= highest)

    def broken(bounds: Range) -> np.ndarray:
        return (bounds.hi < lowest) | (bounds.lo > highest)

    def unsettled(bounds: Range, enclosure: Enclosure | None = None) -> np.ndarray:
        return ~(shown(bounds) | broken(bounds))

    def bound(enclosure: Enclosure) -> Range:
        (field,) = fields_of(enclosure.pieces)
        found = enclosure.range(field)
        return found if shown(found).all() else enclosure.range(field, HULL_DEGREE[3])

    owners, bounds = extremes(body, [(batch, (item,)) for batch in batches], on_sides, unsettled, bound)

    def place(index: np.ndarray) -> np.ndarray:
        return (body.side_centres if on_sides else body.centres)(owners[index])

    refuse_where(body.comm, broken(bounds), place, f"{what} {fault} near {{where}}.")
    refuse_where(
        body.comm,
        unsettled(bounds),
        place,
        f"{what} cannot be proved to {claim} near {{where}}. Simplify its formula, or bound it with min and max.",
    )


@dataclass(frozen=True)
class Temperatures:
    """What the data say about the temperatures of a problem. It only steers.

    Attributes:
        span: The least and the greatest that are given.
        coldest: A floor under any.
        balance: The least at which a heat loss is seen to vanish; infinite if there is none.
        named: Whether any are given. If not, the span is a guess.
    """

    span: tuple[float, float]
    coldest: float
    balance: float
    named: bool


def _is_absolute(statement: Statement, unit_stated: bool) -> bool:
    """Return whether the temperatures are absolute ones, and not differences from any level."""
    laws = statement.every_law
    if statement.radiates or any(law.in_unit("C") is not law.in_unit("K") for law in laws):
        return True
    return unit_stated and (statement.unit == "C" or bool(laws))


def _boundary_value(body: Body, batches: list[Batch], requirement: Requirement) -> tuple[np.ndarray, np.ndarray]:
    """Refuse a value that is seen not to be finite, and a film or an emissivity out of its limits. Collective.

    Returns:
        Samples of the value, and their places.
    """
    kind, item, _, what = requirement
    values, points = _sampled(body, batches, item)
    refuse_where(body.comm, ~np.isfinite(values), points, f"{what} is not finite at {{where}}.")
    slack = ON_THE_LIMIT * largest(body.comm, np.abs(values), 0.0)
    if kind == "film":
        fault = "must be 0 or more, but is negative"
        _require_between(body, batches, True, item, (-slack, np.inf), what, fault, "be 0 or more")
    if kind == "contact":
        limits = (LEAST_CONDUCTANCE, 1 / LEAST_CONDUCTANCE)
        fault = f"is not from {limits[0]:g} to {limits[1]:g} (a resistance of 0 ties two parts)"
        _require_between(body, batches, True, item, limits, what, fault, "be positive and finite")
    if kind == "emissivity":
        refuse_where(body.comm, values <= 0, points, f"{what} is outside (0, 1] at {{where}}.")
        highest = 1 + slack if item.value is None else 1.0
        _require_between(body, batches, True, item, (-slack, highest), what, "is outside (0, 1]", "lie in (0, 1]")
    return values, points


def data(
    medium: Medium, statement: Statement, requirements: list[Requirement], unit_stated: bool
) -> tuple[Temperatures, tuple[str, ...]]:
    """Refuse unusable data. Return what they say about the temperatures, and what is assumed of them. Collective."""
    body = medium.body
    _conductivities(medium, statement)
    _sources(medium, statement)
    zero = absolute_zero(statement.unit)
    absolute = _is_absolute(statement, unit_stated)
    lowest, highest = np.inf, -np.inf
    balance = np.inf
    assumptions: list[str] = []
    for requirement in requirements:
        kind, item, tags, what = requirement
        _coordinates(body, [item], what, on_boundary=True)
        batches = side_batches(body, medium.label, tags)
        if kind in ("increasing", "continued"):
            balance = min(balance, balance_temperature(body, batches, item, zero, what))
            assumptions += require_increasing(body, batches, item, zero, what, both_ways=kind == "continued")
            continue
        values, points = _boundary_value(body, batches, requirement)
        if kind == "temperature":
            message = f"{what} is below absolute zero ({zero:g} {statement.unit}) at {{where}}."
            refuse_where(body.comm, absolute & (values < zero), points, message)
            lowest = min(lowest, smallest(body.comm, values))
            highest = max(highest, largest(body.comm, values))
    _continuous(medium, statement)

    if statement.level is not None:
        lowest = highest = statement.level.temperature
    named = lowest <= highest
    if not named:
        lowest = highest = zero + ROOM_TEMPERATURE if absolute else 0.0
    coldest = min(zero if absolute else absolute_zero("C"), lowest)
    return Temperatures((lowest, highest), coldest, balance, named), tuple(dict.fromkeys(assumptions))


def level(statement: Statement) -> None:
    """Refuse a level that is none, or that a problem has no use for."""
    given = statement.level
    if given is None:
        return
    if not isinstance(given, Level) or not isinstance(given.of, MeanTemperature | PointTemperature):
        raise InputError("level must be such as Level(PointTemperature((0, 0)), 20), or the same with a mean.")
    if (
        isinstance(given.temperature, bool)
        or not isinstance(given.temperature, Real)
        or not np.isfinite(given.temperature)
    ):
        raise InputError(f"The temperature of a level must be a finite number, not {given.temperature!r:.80}.")
    if statement.fixed or any(surface.loss.uses("T") for surface in statement.surfaces.values()):
        raise InputError(
            "A level is for a body under prescribed fluxes alone, but a boundary fixes this one. Remove it."
        )
    if statement.every_law:
        raise InputError("A level can be given only where the conductivity does not depend on temperature.")


def _continuous(medium: Medium, statement: Statement) -> None:
    """Refuse prescribed temperatures that are not shown to agree wherever they meet, as lemma 10 needs. Collective."""
    body = medium.body
    settled = settle(body, medium.label, statement.fixed)
    with together(body.comm):
        for batch, item in settled.parts:
            at = batch.sample(batch.form.vertices)
            message = "The prescribed temperature is not finite at {where}."
            refuse_where(MPI.COMM_SELF, ~np.isfinite(at(item)), at.x.reshape(-1, body.dim), message)
    if not anywhere(body.comm, settled.clashes):
        return
    found = touching(medium, statement.fixed)
    if found is not None:
        tags, place = found
        if len(set(tags)) > 1:
            names = " and ".join(dict.fromkeys(statement.boundaries.name_of_tag(tag) for tag in tags))
            raise InputError(
                f"Two different prescribed temperatures touch at {place}, on {names}. The heat flow across such a "
                "jump is infinite. Separate them by an insulated gap, or give one a surface resistance."
            )
    message = (
        "The prescribed temperature jumps near {where}, or cannot be proved to agree with those that it meets along "
        "their whole edge. The heat flow across a jump is infinite; smooth it, or give the faces one formula."
    )
    refuse_where(body.comm, settled.clashes, body.side_centres, message)


def _material_name(statement: Statement, tag: int) -> str:
    return statement.materials.name_of_tag(tag).replace("untagged material", "the body")


def _conductivities(medium: Medium, statement: Statement) -> None:
    """Refuse a conductivity whose least eigenvalue is not shown to be positive. Samples only choose the message."""
    body = medium.body
    failed = ~(medium.least > 0)  # (cells,)
    if not anywhere(body.comm, failed):
        return
    for tag, k in medium.conductivity.items():
        what = f"The conductivity of {_material_name(statement, tag)}"
        other_tag = tag + 1
        batches = cell_batches(body, np.where(failed, medium.material, other_tag), [tag])
        columns, places = zip(*(_sampled(body, batches, entry) for entry in k.entries), strict=True)
        values = np.array(columns).T  # (points, entries)
        points = places[0]
        refuse_where(body.comm, ~np.isfinite(values).all(axis=1), points, f"{what} is not finite at {{where}}.")
        least = np.linalg.eigvalsh(values.reshape(-1, k.size, k.size))[:, 0]
        refuse_where(body.comm, least <= 0, points, f"{what} is not positive definite at {{where}}.")
        message = f"{what} cannot be proved finite and positive definite on the whole cell at {{where}}."
        refuse_where(body.comm, failed & (medium.material == tag), body.centres, message)


def _sources(medium: Medium, statement: Statement) -> None:
    """Refuse a source that is seen not to be finite. One that is unbounded between the samples leaves a side open."""
    body = medium.body
    for tag, item in statement.source.items():
        what = f"The source of {_material_name(statement, tag)}"
        _coordinates(body, [item], what)
        if item.value is not None and np.isfinite(item.value):
            continue
        points, _ = rule(body.shape, SOURCE_SAMPLE_DEGREE)
        bad = np.zeros(body.count, dtype=bool)  # (cells,)
        for part in Batch(body, tag, np.flatnonzero(medium.material == tag)).split(SOURCE_SAMPLES):
            bad[part.cells] = ~np.isfinite(part.sample(points)(item)).all(axis=1)
        refuse_where(body.comm, bad, body.centres, f"{what} is not finite near {{where}}.")


def touching(medium: Medium, fixed: Mapping[int, Field]) -> tuple[list[int], str] | None:
    """Return the tags and the place where two prescribed temperatures are seen to differ at a vertex, if any do.

    Collective.
    """
    body = medium.body
    corners, halo = body.joined(0)
    width = 3 + body.dim
    rows = [np.zeros((0, width))]
    for batch in side_batches(body, medium.label, fixed):
        at = batch.sample(batch.form.vertices)
        numbers = corners[batch.cells][:, body.shape.facets[batch.facet]]  # (sides, vertices of a side)
        facts = np.stack([numbers, at(fixed[batch.tag]), np.full(at.shape, batch.tag)], axis=2)
        rows.append(np.concatenate([facts, at.x], axis=2).reshape(-1, width))
    table = np.concatenate(rows)  # (vertices of all held sides, number + value + tag + coordinates)
    vertices = table[:, 0].astype(int)
    values = table[:, 1]
    tags = table[:, 2]
    points = table[:, 3:]

    tolerance = AGREEMENT * (largest(body.comm, values) - smallest(body.comm, values))
    warmest = halo.reduce(vertices, values, np.maximum, -np.inf)[vertices]
    least_tag = halo.reduce(vertices, tags, np.minimum, np.inf)[vertices]
    greatest_tag = halo.reduce(vertices, tags, np.maximum, -np.inf)[vertices]
    differs = warmest - values > tolerance
    clash = None
    if differs.any():
        i = np.argmax(differs)
        place = "(" + ", ".join(f"{c:.6g}" for c in points[i]) + ")"
        clash = [int(least_tag[i]), int(greatest_tag[i])], place
    return first(body.comm, clash)
