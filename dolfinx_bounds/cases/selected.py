"""What each table of a case file selects, for ``inspect``."""

from __future__ import annotations

import numpy as np

from ..trusted.checker.region import Region
from ..trusted.discrete.model import UNTAGGED
from ..trusted.fields.field import ONE
from ..trusted.parallel import largest, smallest, total
from ..trusted.problem.heat_problem import medium_of, statement_of, with_choices
from ..trusted.problem.quantities import MeanTemperature, key_of
from .case import Case
from .choices import CELL


def _row(case: Case, table: str, region: Region) -> tuple[str, ...]:
    """Return the number, the size and the bounding box of a region. Collective."""
    medium, body = region.medium, region.medium.body
    if region.on_boundary:
        chosen = np.isin(medium.label, region.tags) & ~body.on_axis & (body.exterior | (medium.label != UNTAGGED))
        corners = body.corners[:, body.shape.facets][chosen]
    else:
        chosen = np.isin(medium.material, region.tags)
        corners = body.corners[chosen]
    power = body.dim + body.axisymmetric - region.on_boundary
    size, _ = region.integral(dict.fromkeys(region.tags, ONE))
    ends = [(smallest(body.comm, corners[..., i]), largest(body.comm, corners[..., i])) for i in range(body.dim)]
    box = " × ".join(f"[{lo / case.scale + 0.0:.6g}, {hi / case.scale + 0.0:.6g}]" for lo, hi in ends)
    count = f"{int(total(body.comm, chosen)):,} {'facets' if region.on_boundary else 'cells'}"
    return (
        table,
        count,
        f"{('length', 'area', 'volume')[power - 1]} {size / case.scale**power:.6g}" if size else "",
        box,
    )


def selected_rows(case: Case) -> list[tuple[str, ...]]:
    """Return a row for each table, and one for the outer facets that none takes. Lengths are the file's. Collective."""
    means = [MeanTemperature(choice, "material" if kind == CELL else "boundary") for _, kind, choice in case.tables]
    problem, means = with_choices(case.problem, means)
    medium, statement = medium_of(problem), statement_of(problem)
    rows: list[tuple[str, ...]] = [("table", "selects", "size", "within")]
    left = set(statement.boundaries.present)
    for (table, kind, _), mean in zip(case.tables, means, strict=True):
        tags = (statement.materials if kind == CELL else statement.boundaries).tags(key_of(mean.on))
        left -= set(() if kind == CELL else tags)
        rows.append(_row(case, table, Region(medium, kind != CELL, tags)))
    for joint in statement.contacts:
        rows.append(_row(case, f"[contacts.{joint.key}]", Region(medium, True, joint.tags[:1])))
    if left:
        rows.append(_row(case, "insulated, in no table", Region(medium, True, tuple(sorted(left)))))
    return rows
