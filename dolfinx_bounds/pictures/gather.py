"""What can be seen of a body, brought to rank 0: in 3D, its surface and the cells on the cut."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..trusted.discrete.model import UNTAGGED
from ..trusted.parallel import total
from ..trusted.problem.heat_problem import medium_of
from .cutting import Plane, cells_on
from .fields import Fields, Subject, on_sides, problem_in, sampled

#: About as many pieces as a picture can resolve.
PIECES = 50_000


class Part(NamedTuple):
    """Some pieces, with the tag of each one's cell, and that of its side if it lies on one."""

    fields: Fields
    material: np.ndarray
    label: np.ndarray


class View(NamedTuple):
    """The pieces to draw.

    Attributes:
        cells: A 2D body, or the cells that the cut passes through.
        surface: The boundary of a 3D body.
        edges: The boundary of a 2D body, off the axis.
        contacts: The sides across which the temperature may jump.
        plane: The cut.
    """

    cells: list[Part]
    surface: list[Part]
    edges: list[Part]
    contacts: list[Part]
    plane: Plane | None


def view(subject: Subject, plane: Plane | None, smooth: bool) -> View | None:
    """Return the view on rank 0, and ``None`` on the others. Collective."""
    medium = medium_of(problem_in(subject))
    body = medium.body

    def level(cells: int | np.ndarray, dim: int, pieces: int = PIECES) -> int:
        if body.affine and not smooth:
            return 0
        return int(np.clip(np.log2(pieces / max(total(body.comm, cells), 1)) // dim, 0, 4 if smooth else 3))

    def collect(parts: list[Part]) -> list[Part]:
        mine = [part for part in parts if len(part.fields.cells)]
        return [part for theirs in body.comm.gather(mine) or [] for part in theirs]

    def inside(halvings: int, cells: np.ndarray | None = None) -> list[Part]:
        fields = sampled(subject, halvings, cells)
        return collect([Part(fields, medium.material[fields.parents], np.full(len(fields.parents), UNTAGGED))])

    def sides(halvings: int, chosen: np.ndarray) -> list[Part]:
        found = enumerate(on_sides(subject, halvings, chosen))
        return collect([Part(own, medium.material[own.parents], medium.label[own.parents, i]) for i, own in found])

    if body.dim == 2:
        halvings = level(body.count, 2)
        edges = sides(halvings, body.exterior & ~body.on_axis)
        result = View(inside(halvings), [], edges, sides(halvings, body.cut), None)
    else:
        halvings = level(body.exterior, 2, PIECES // 2)
        result = View([], sides(halvings, body.exterior), [], sides(halvings, body.cut), plane)
        if plane is not None:
            cells = cells_on(body, plane)
            result = result._replace(cells=inside(level(len(cells), 3, 2 * PIECES), cells))
    return result if body.comm.rank == 0 else None
