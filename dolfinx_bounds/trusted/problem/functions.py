"""Plain functions of x as data. Each is traced into a formula, so that the bounds are for it and for no interpolant."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..discrete.body import Body
from ..fields.field import Field
from ..fields.tracing import trace

#: A trace is compared with its function at the centres of so many cells of each rank. It only steers.
TRIAL_CELLS = 64


class _Point(list[object]):
    """The coordinates of one point, with the shape that DOLFINx's array of points would have."""

    shape = (3, 1)


def _as_array(coordinates: _Point) -> np.ndarray:
    points = np.empty(coordinates.shape, dtype=object)
    for axis, coordinate in enumerate(coordinates):
        points[axis, 0] = coordinate
    return points


def traced(body: Body, function: Callable[[object], object]) -> Field | None:
    """Return a function of points, as for DOLFINx's ``interpolate``, as a field if it can be traced. Collective."""
    cells = np.arange(0, body.count, body.count // TRIAL_CELLS + 1)
    points = np.concatenate(body.comm.allgather(body.corners[cells].mean(axis=1))).T  # (dim, points)
    # A curved cell may reach beyond the box about the nodes, but not by the body's size.
    domain = list(zip(body.low - body.extent, body.high + body.extent, strict=True))

    def through(packed: Callable[[_Point], object]) -> Field | None:
        def of_coordinates(*coordinates: object) -> object:
            if isinstance(coordinates[0], np.ndarray | float):
                x = np.vstack([np.array(coordinates, dtype=float).reshape(body.dim, -1)] * 3)[:3]
                x[body.dim :] = 0.0
                values = np.broadcast_to(np.asarray(function(x), dtype=float), x.shape[1])
                return values.reshape(np.shape(coordinates[0]))
            found = function(packed(_Point([*coordinates, 0.0][:3])))
            return found.item() if isinstance(found, np.ndarray) else found

        return trace(of_coordinates, domain, list(points))

    # A list keeps NumPy's minimum and maximum whole, while an array allows sums and masks.
    return through(lambda point: point) or through(_as_array)
