"""A certificate's fields on small straight cells, for ParaView and for pictures."""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import numpy as np

from ..trusted.checker.certificate import Certificate, witnesses_of
from ..trusted.checker.system import own_system
from ..trusted.discrete.elements import lagrange, raviart_thomas
from ..trusted.discrete.sample import Sample, expand, transform
from ..trusted.discrete.shapes import pieces
from ..trusted.problem.heat_problem import HeatProblem, body_of

#: Cells are halved for ParaView only while that gives no more pieces than this.
MOST_PIECES = 200_000
#: By cell: meshio's name, and its order of the vertices.
VTK = {
    "interval": ("line", [0, 1]),
    "triangle": ("triangle", [0, 1, 2]),
    "quadrilateral": ("quad", [0, 1, 3, 2]),
    "tetrahedron": ("tetra", [0, 1, 2, 3]),
    "hexahedron": ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6]),
}

#: What is drawn. A problem has no fields, so they are zero.
Subject: TypeAlias = Certificate | HeatProblem


class Fields(NamedTuple):
    """This rank's part. Each cell of the mesh has points of its own, which its pieces share.

    Attributes:
        kind: meshio's name of the cell.
        points: Coordinates, with three columns.
        cells: The points of each piece, in VTK's order.
        temperature: By point.
        flux: By point, with three columns.
        gap: By piece, the gap of the cell that it is part of.
        parents: By piece, that cell.
    """

    kind: str
    points: np.ndarray
    cells: np.ndarray
    temperature: np.ndarray
    flux: np.ndarray
    gap: np.ndarray
    parents: np.ndarray


def problem_in(subject: Subject) -> HeatProblem:
    """Return the problem of a certificate, or the problem itself."""
    return subject.problem if isinstance(subject, Certificate) else subject


def usual_level(certificate: Certificate) -> int:
    """Return how often to halve the cells: as their degree needs, within ``MOST_PIECES``."""
    body = body_of(certificate.problem)
    wanted = min(max(certificate.degree, body.order + (not body.affine)), 3) - (body.dim == 3)
    return max(0, min(wanted, int(np.log2(MOST_PIECES / body.total) // body.dim)))


def has_unit_data(certificate: Certificate) -> bool:
    """Return whether the temperature witness is that of a problem with unit data, and so is shown as it is."""
    return certificate.quantity.name in (
        "conductance",
        "linear_transmittance",
        "point_transmittance",
        "effective_conductivity",
    )


def gaps(certificate: Certificate) -> np.ndarray:
    """Return each owned cell's share in the width."""
    gap = certificate.gap
    assert gap is not None
    return gap.x.array[gap.function_space.dofmap.list[: body_of(certificate.problem).count, 0]]


def sampled(subject: Subject, level: int, cells: np.ndarray | None = None) -> Fields:
    """Return the fields on cells halved ``level`` times."""
    body = body_of(problem_in(subject))
    chosen = np.arange(body.count) if cells is None else cells
    return _evaluate(subject, chosen, body.shape.name, pieces(body.shape, level))


def on_sides(subject: Subject, level: int, sides: np.ndarray) -> list[Fields]:
    """Return the fields on some sides, halved ``level`` times, for each facet of a cell in turn."""
    shape = body_of(problem_in(subject)).shape
    flat = pieces(shape.facet, level).reshape(-1, shape.dim - 1)
    return [
        _evaluate(subject, np.flatnonzero(chosen), shape.facet.name, shape.on_facet(facet, flat))
        for facet, chosen in enumerate(sides.T)
    ]


def temperatures(certificate: Certificate, chosen: np.ndarray, local: np.ndarray) -> np.ndarray:
    """Return the temperature that is shown, by chosen cell and reference point."""
    witnesses = witnesses_of(certificate)
    assert witnesses is not None
    v = witnesses.temperature
    values = v.values[chosen] @ lagrange(body_of(certificate.problem).shape, v.degree).values(local).T
    return values if has_unit_data(certificate) else own_system(certificate.problem).transform.temperature(values)


def _fluxes(certificate: Certificate, chosen: np.ndarray, local: np.ndarray) -> np.ndarray | float:
    """Return the flux by chosen cell, reference point and axis; or zero if there is none."""
    body, witnesses = body_of(certificate.problem), witnesses_of(certificate)
    if witnesses is None or witnesses.flux is None or not len(chosen):
        return 0.0
    # A little inside the cell, since the flux is a quotient with r on the axis.
    at = Sample(body, chosen, local + 1e-6 * (body.shape.vertices.mean(axis=0) - local))
    table = raviart_thomas(body.shape, witnesses.flux.degree).values(at.points)
    reference = expand(witnesses.flux.values[chosen], table)
    return transform(reference, at.jacobian.swapaxes(2, 3)) / at.measure[..., None]


def _evaluate(subject: Subject, chosen: np.ndarray, shape: str, vertices: np.ndarray) -> Fields:
    """Return the fields on the pieces with these reference vertices, in each of the chosen cells."""
    body = body_of(problem_in(subject))
    local, corners = np.unique(vertices.reshape(-1, body.dim), axis=0, return_inverse=True)
    kind, order = VTK[shape]
    corners = corners.reshape(-1, len(order))[:, order]
    cells = (len(local) * np.arange(len(chosen))[:, None, None] + corners).reshape(-1, len(order))
    parents = np.repeat(chosen, len(corners))
    points, flux = np.zeros((2, len(chosen), len(local), 3))
    points[..., : body.dim] = Sample(body, chosen, local).x
    values = np.zeros(points.shape[:2])
    gap = np.zeros(len(parents))
    if isinstance(subject, Certificate):
        values = temperatures(subject, chosen, local)
        flux[..., : body.dim] = _fluxes(subject, chosen, local)
        gap = gaps(subject)[parents]
    return Fields(kind, points.reshape(-1, 3), cells, values.ravel(), flux.reshape(-1, 3), gap, parents)
