"""The transmittance U of the layers that a straight line crosses between two environments."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ..discrete.medium import Medium
from ..discrete.nearby import flat_sides, side_planes
from ..fields.field import ZERO, Field, constant
from ..problem.groups import Key
from ..problem.heat_problem import HeatProblem, medium_of, statement_of
from ..problem.statement import Statement
from ..text import place_text

#: Places count as one within this part of the body's size, and directions within this angle (docs/guarantee.md).
SAME_PLACE = 1e-11
SAME_DIRECTION = 1e-9
#: The digits to which normals are told apart, and the most that are tried. They only steer.
DIGITS = 9
MOST_DIRECTIONS = 64


class _Crossing(NamedTuple):
    """The part of a line in one cell: its two distances, the cell's tag, and at each end those of the sides there.

    It is ``skew`` if an interface or a contact at that cell is curved, or is crossed at a slant.
    """

    start: float
    end: float
    material: int
    entered: frozenset[int]
    left: frozenset[int]
    skew: bool


def _crossings(medium: Medium, point: np.ndarray, direction: np.ndarray) -> list[_Crossing]:
    """Return the parts of a line in the cells of all ranks, in order. Collective.

    A part may be one point. Only the sides that are square to the line give tags.
    """
    body = medium.body
    near = SAME_PLACE * body.extent
    corners, normals = side_planes(body)
    room, rate = np.einsum("cfi,cfi->cf", normals, corners - point), normals @ direction  # (cells, facets)
    crosses = np.abs(rate) > SAME_DIRECTION
    distances = room / np.where(crosses, rate, 1.0)
    starts = np.where(crosses & (rate < 0), distances, -np.inf).max(axis=1)
    ends = np.where(crosses & (rate > 0), distances, np.inf).min(axis=1)
    square = np.linalg.norm(normals - rate[..., None] * direction, axis=2) <= SAME_DIRECTION
    curved = ~flat_sides(body)
    materials = np.broadcast_to(medium.material[:, None], room.shape)
    between = ~body.exterior & ((body.across(materials.copy()) != materials) | body.cut)
    own = []
    for cell in np.flatnonzero((crosses | (room >= -near)).all(axis=1) & (ends - starts >= -near)):
        first, last = (crosses[cell] & (np.abs(distances[cell] - end[cell]) <= near) for end in (starts, ends))
        entered, left = (
            frozenset(medium.label[cell, met & square[cell] & ~curved[cell]].tolist()) for met in (first, last)
        )
        skew = bool((between[cell] & (curved[cell] | (first | last) & ~square[cell])).any())
        own.append(_Crossing(float(starts[cell]), float(ends[cell]), int(medium.material[cell]), entered, left, skew))
    return sorted((crossing for part in body.comm.allgather(own) for crossing in part), key=lambda c: c[:3])


def _through_point(crossings: list[_Crossing], near: float) -> list[_Crossing]:
    """Return those crossings that hang together with the distance zero."""
    chain: list[_Crossing] = []
    reached = -np.inf
    for crossing in crossings:
        if crossing.start > reached + near:
            if reached >= -near:
                break
            chain = []
        chain.append(crossing)
        reached = max(reached, crossing.end)
    return chain if chain and chain[0].start <= near and reached >= -near else []


def _uniform(item: Field, what: str) -> Field:
    if item.uses("x", "cell", "normal"):
        raise InputError(f'{what} varies, so "at" cannot find a U. Give "u" in its place.')
    return item


def _surface_resistance(statement: Statement, tags: set[int]) -> Field:
    films = {statement.surfaces[tag].h if tag in statement.surfaces else None for tag in tags}
    if len(films) > 1:
        raise InputError('Two conditions meet where the layers end. Move "at" a little.')
    (h,) = films
    return ZERO if h is None else 1 / _uniform(h, "A film coefficient")


def _resistance(statement: Statement, chain: list[_Crossing], direction: np.ndarray, near: float) -> Field:
    """Return the resistance of the layers and the contacts along a chain."""

    def of_layer(tag: int, thickness: float) -> Field:
        entries = [_uniform(entry, "A conductivity") for entry in statement.conductivity[tag]]
        weights = [1.0] if len(entries) == 1 else np.outer(direction, direction).ravel().tolist()
        along = sum((k * constant(weight, SAME_PLACE) for k, weight in zip(entries, weights, strict=True)), ZERO)
        return constant(thickness, 2 * near) / along

    if any(crossing.skew for crossing in chain):
        raise InputError('The layers at "at" are not all flat and parallel. Move the point, or give "u".')
    layers = [crossing for crossing in chain if crossing.end - crossing.start > near]
    found, material, start, reached = ZERO, layers[0].material, chain[0].start, layers[0].end
    for crossing in layers[1:]:
        if crossing.material != material:
            if crossing.start < reached - near:
                raise InputError('The line through "at" runs along an interface. Move the point off it.')
            found += of_layer(material, crossing.start - start)
            material, start = crossing.material, crossing.start
        reached = max(reached, crossing.end)

    joints = {tag: joint.conductance for joint in statement.contacts for tag in joint.tags if joint.conductance}
    last_contact = -np.inf
    for crossing in chain:
        if (tags := crossing.entered & joints.keys()) and crossing.start > last_contact + near:
            found, last_contact = found + 1 / _uniform(joints[min(tags)], "A contact resistance"), crossing.start
    return found + of_layer(material, reached - start)


def transmittance_at(problem: HeatProblem, point: np.ndarray, a: Key, b: Key) -> Field:
    """Return U along the shortest line through a point that meets two boundaries at right angles. Collective."""
    medium, statement = medium_of(problem), statement_of(problem)
    body = medium.body
    if len(point) != body.dim:
        raise InputError(f'The point "at" of a flanking element needs {body.dim} coordinates on this mesh.')
    near = SAME_PLACE * body.extent
    first, second = (set(statement.boundaries.tags(key)) for key in (a, b))
    corners, normals = (array[np.isin(medium.label, list(first))] for array in side_planes(body))
    # The line leaves through one of these sides. The nearest of each direction stands for all.
    rows = np.column_stack([np.linalg.norm(corners - point, axis=1), normals])
    rows = np.concatenate(body.comm.allgather(rows[np.argsort(rows[:, 0])]))
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    _, kinds = np.unique(rows[:, 1:].round(DIGITS) + 0.0, axis=0, return_index=True)
    found = []
    for direction in rows[np.sort(kinds)[:MOST_DIRECTIONS], 1:]:
        if chain := _through_point(_crossings(medium, point, direction), near):
            start, end = chain[0].start, max(crossing.end for crossing in chain)
            behind = {tag for crossing in chain if crossing.start <= start + near for tag in crossing.entered} & second
            ahead = {tag for crossing in chain if crossing.end >= end - near for tag in crossing.left} & first
            if behind and ahead and end - start > 2 * near:
                surfaces = _surface_resistance(statement, behind) + _surface_resistance(statement, ahead)
                found.append((end - start, surfaces + _resistance(statement, chain, direction, near)))
    if not found:
        raise InputError(
            f"No straight line through {place_text(tuple(point))} m crosses the body from one environment to the other "
            'at right angles. Put "at" on a cut-off face, or give "u".'
        )
    return 1 / min(found, key=lambda line: line[0])[1]
