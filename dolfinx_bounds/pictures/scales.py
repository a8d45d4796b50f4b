"""The colour scale of a field, and the levels of its isotherms."""

from __future__ import annotations

import math
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pyvista as pv
from matplotlib.ticker import MaxNLocator

ColourMap: TypeAlias = Literal["coolwarm", "YlOrRd", "viridis"]
COLOUR_MAPS: dict[str, ColourMap] = {"temperature": "coolwarm", "flux": "YlOrRd", "gap": "viridis"}
#: The most isotherms, and the part of the scale at each end that has none: it would trace a face that is held there.
ISOTHERMS, ENDS = 16, 0.005


class Scale(NamedTuple):
    """A colour scale, with the labels of its bar."""

    low: float
    high: float
    log: bool
    cmap: ColourMap
    labels: list[str]


def scale_of(name: str, parts: list[pv.PolyData]) -> tuple[Scale, list[str]]:
    """Return the colour scale and notes for the caption. Values off the scale are moved onto it."""
    values = np.concatenate([part[name] for part in parts])
    finite, notes, log = values[np.isfinite(values)], [], False
    low, high = (finite.min(), finite.max()) if finite.size else (0.0, 0.0)
    if name == "flux":
        # The flux is infinite at a re-entrant corner, so the scale leaves out the top of it, by area.
        sizes = np.concatenate([part.point_data_to_cell_data().cell_data[name] for part in parts])
        areas = np.concatenate([part.compute_cell_sizes(length=False, volume=False)["Area"] for part in parts])
        order = np.argsort(sizes)
        bottom, middle, top = sizes[order][
            np.searchsorted(np.cumsum(areas[order]), areas.sum() * np.array([0.01, 0.5, 0.999]))
        ]
        if high > 1.5 * top > 0:
            high = top
        if log := high > 15 * middle:
            low = max(bottom, 1e-5 * high)
    elif name == "gap":
        if log := high > 0:
            high = 10.0 ** math.ceil(math.log10(high))
            low = high / (1e8 if np.quantile(finite[finite > 0], 0.1) < 1e-5 * high else 1e4)
        elif len(finite) == len(values):
            notes.append("no cell in view has a gap")
        if len(finite) < len(values):
            notes.append("red cells have an infinite gap")
    size = max(abs(low), abs(high))
    if high - low <= 1e-7 * size * (name == "flux") + 1e-12 * size:
        low, high = (low - 0.02 * size, high + 0.02 * size) if size else (0.0, 1.0)
    for part in parts:
        part[name] = np.where(np.isfinite(part[name]), np.clip(part[name], low, high), np.nan)
    if log:
        labels = [f"{float(f'{tick:.2g}'):g}" for tick in np.geomspace(low, high, 5)]
    else:
        places = 2 - math.floor(math.log10(high - low))
        labels = [f"{round(tick, places) + 0.0:.15g}" for tick in np.linspace(low, high, 5).tolist()]
    labels[0] = ("≤ " if finite.min(initial=low) < low else "") + labels[0]
    labels[-1] = ("≥ " if finite.max(initial=high) > high else "") + labels[-1]
    return Scale(low, high, bool(log), COLOUR_MAPS[name], labels), notes


def isotherms(scale: Scale) -> dict[str, float]:
    """Return round temperatures within a scale, by their labels."""
    spread = scale.high - scale.low
    levels = np.asarray(MaxNLocator(ISOTHERMS, steps=[1, 2, 5, 10]).tick_values(scale.low, scale.high))
    inner = levels[(scale.low + ENDS * spread < levels) & (levels < scale.high - ENDS * spread)]
    places = 2 - math.floor(math.log10(spread))
    return {f"{round(level, places) + 0.0:.15g}": level for level in inner.tolist()}
