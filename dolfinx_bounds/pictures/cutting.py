"""Where a 3D body is cut open: through the point of interest, and upright unless the user says otherwise."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ..errors import InputError
from ..trusted.checker.certificate import Certificate
from ..trusted.discrete.body import Body
from ..trusted.parallel import anywhere, first, largest, total
from ..trusted.problem.heat_problem import body_of, medium_of, statement_of
from ..trusted.problem.quantities import MeanTemperature, PointTemperature, key_of
from .fields import Subject, problem_in, sampled

#: The side of a body to take away: whether to choose one, or an axis, or a vector.
Cut: TypeAlias = bool | str | Sequence[float]

#: A cut along the faces of cells would show one side or the other at random, so it lies this part of the body deeper.
DEEPER = 1e-4
#: A point within this part of the body's depth counts as lying on the cut.
ON_THE_CUT = 1e-3
#: Two directions count as equally good if their shares of the flux differ by less than this.
SAME_SHARE = 0.05
#: The side that is usually taken away stays if it is more than this part of the body's depth.
MOST_TAKEN = 0.6
#: By axis, the side that is usually taken away.
USUAL_SIDE = (1, -1)
#: How far a curved cell may bulge beyond its nodes, relative to its size.
BULGE = 0.25


class Plane(NamedTuple):
    """A point of the cut, and the unit normal that points to the side taken away."""

    point: np.ndarray
    normal: np.ndarray


def point_of(certificate: Certificate) -> np.ndarray | None:
    """Return the place that a quantity is about, with three coordinates; or ``None`` if it has none."""
    quantity = certificate.quantity
    at = quantity.at if isinstance(quantity, PointTemperature) else certificate.at
    return None if at is None else np.append(at, 0.0)[:3]


def _depth(body: Body, normal: np.ndarray) -> float:
    return float(np.abs(normal) @ (body.high - body.low))


def holds(body: Body, plane: Plane | None, point: np.ndarray | None) -> bool:
    """Return whether a cut passes through a point. Without a cut or without a point, nothing is missed."""
    if plane is None or point is None:
        return True
    return bool(abs((point - plane.point) @ plane.normal) <= ON_THE_CUT * _depth(body, plane.normal))


def _nearest_centre(body: Body, cells: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Return the middle of the cell that has the least distance on any rank. Collective."""
    nearest = cells[-distances == largest(body.comm, -distances)][:1]
    return np.asarray(first(body.comm, body.centres(nearest)[0] if nearest.size else None))


def _focus(subject: Subject) -> np.ndarray:
    """Return the point of interest: a quantity's place, or the middle of its material or of the body. Collective."""
    medium = medium_of(problem_in(subject))
    body = medium.body
    if isinstance(subject, Certificate):
        if (point := point_of(subject)) is not None:
            return point
        quantity = subject.quantity
        if isinstance(quantity, MeanTemperature) and quantity.kind != "boundary":
            tags = statement_of(subject.problem).materials.find(key_of(quantity.on)) or ()
            cells = np.flatnonzero(np.isin(medium.material, tags))
            volumes = np.abs(body.determinants[cells])
            if 0 < total(body.comm, len(cells)) < body.total:
                centres = body.centres(cells)  # (cells, 3)
                middle = np.array([total(body.comm, volumes @ x) for x in centres.T]) / total(body.comm, volumes)
                return _nearest_centre(body, cells, np.linalg.norm(centres - middle, axis=1))
    return (body.low + body.high) / 2


def _upright_normal(subject: Subject, point: np.ndarray) -> np.ndarray:
    """Return ±x or ±y: across the least of the flux, so that heat flows mostly within the cut. Collective."""
    body = body_of(problem_in(subject))
    flux = np.abs(sampled(subject, level=0).flux).reshape(body.count, len(body.shape.vertices), 3)
    shares = np.array([total(body.comm, share) for share in np.abs(body.determinants) @ flux.mean(axis=1)])
    near = shares[:2] <= shares[:2].min() + SAME_SHARE * shares.max()
    sizes = body.high - body.low
    axis = int(np.argmin(np.where(near, sizes[:2], np.inf)))
    side = USUAL_SIDE[axis]
    taken = body.high[axis] - point[axis] if side > 0 else point[axis] - body.low[axis]
    return np.eye(3)[axis] * (-side if taken > MOST_TAKEN * sizes[axis] else side)


def _vector(given: object, what: str) -> np.ndarray:
    try:
        vector = np.array(given, dtype=float)
    except (TypeError, ValueError):
        vector = np.zeros(0)
    if vector.shape != (3,) or not np.isfinite(vector).all():
        raise InputError(f"{what} three finite numbers, not {given!r:.80}.")
    return vector


def _given_normal(cut: Cut) -> np.ndarray:
    if isinstance(cut, str) and cut.removeprefix("-") in ("x", "y", "z"):
        return np.eye(3)["xyz".index(cut[-1])] * (-1 if cut[0] == "-" else 1)
    normal = _vector(cut, 'cut must be True, False, an axis such as "x" or "-y", or')
    if not normal.any():
        raise InputError("cut must not be the zero vector.")
    return normal / np.linalg.norm(normal)


def cells_on(body: Body, plane: Plane, bulge: float = BULGE) -> np.ndarray:
    """Return the owned cells that a cut may pass through."""
    heights = (body.nodes - plane.point) @ plane.normal  # (cells, nodes)
    low, high = heights.min(axis=1), heights.max(axis=1)
    margin = 0.0 if body.order == 1 else bulge * (high - low)
    return np.flatnonzero((low - margin < 0) & (0 < high + margin))


def plane_of(subject: Subject, cut: Cut = True, through: Sequence[float] | None = None) -> Plane | None:
    """Return the cut, or ``None`` for a body that is flat or stays whole. Collective."""
    body = body_of(problem_in(subject))
    if body.dim == 2 or cut is False:
        return None
    point = _focus(subject) if through is None else _vector(through, "through must be")
    normal = _upright_normal(subject, point) if cut is True else _given_normal(cut)
    # If the point lies on the far face, only a cut in front of it leaves something to see.
    for shift in (-DEEPER, DEEPER):
        plane = Plane(point + shift * _depth(body, normal) * normal, normal)
        if anywhere(body.comm, len(cells_on(body, plane, bulge=0.0))):
            return plane
    if through is not None:
        raise InputError(f"The cut through {tuple(through)} misses the body. Give a point inside, in metres.")
    cells = np.arange(body.count)
    return Plane(_nearest_centre(body, cells, np.abs((body.centres(cells) - point) @ normal)), normal)
