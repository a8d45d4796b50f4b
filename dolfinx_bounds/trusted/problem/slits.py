"""Temperatures that are prescribed on inner facets. The mesh is slit there, so that both sides are boundaries."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import cast

import numpy as np

from ..discrete.body import Body
from ..discrete.model import UNTAGGED
from ..discrete.transfer import build
from ..parallel import refuse_where
from .groups import Groups, Key, Selection


def inner_tags(boundaries: Groups, choices: Iterable[object]) -> list[int]:
    """Return the tags on inner facets that some choices take whole: as groups, or by selecting only groups."""
    keys: list[object] = []
    for choice in choices:
        if isinstance(choice, Selection) and choice.where is None and choice.of is None:
            keys += choice.groups if isinstance(choice.groups, tuple) else [choice.groups]
        else:
            keys.append(choice)
    found = (boundaries.find(cast(Key, key)) or () for key in keys)
    return sorted({tag for tags in found for tag in tags}.intersection(boundaries.interior))


def slit(
    body: Body, material: np.ndarray, label: np.ndarray, boundaries: Groups, tags: list[int]
) -> tuple[Body, np.ndarray, np.ndarray, Groups]:
    """Return the same cells and tags on a mesh in which the facets with some tags have two sides. Collective."""
    order, chosen = body.geometry.degree, np.isin(label, tags) & ~body.exterior
    body.cut_along(chosen)
    space = body.temperatures(order)
    halo, points = space.halo, np.full((space.halo.size, body.dim), np.nan)
    points[space.dofs] = body.nodes
    arrays = {"material": material, "label": label, "outer": (body.exterior | chosen).astype(np.int32)}
    if body.drift is not None:
        arrays["drift"] = body.drift
    owned = halo.gather(points, np.fmax)[: halo.owned]
    opened, arrays = build(body.comm, body.shape, order, halo.numbers[space.dofs], owned, arrays, body.axisymmetric)
    message = "The inner facets with a temperature end too soon at {where} to be slit open. Make the mesh finer there."
    refuse_where(body.comm, opened.exterior != (arrays["outer"] > 0), opened.side_centres, message)
    if "drift" in arrays:
        opened.drift = arrays["drift"] if opened.drift is None else opened.drift + arrays["drift"]
    label = arrays["label"]
    present = opened.distinct(label[opened.exterior & ~opened.on_axis])
    interior = opened.distinct(label[~opened.exterior & (label != UNTAGGED)])
    return opened, arrays["material"], label, replace(boundaries, present=present, interior=interior)
