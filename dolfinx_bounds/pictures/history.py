"""The two bounds closing in."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from ..trusted.checker.certificate import Certificate
from ..trusted.text import with_unit
from .captions import Outputs, headline, short

#: With the ten colours, these tell thirty outputs apart. No more are named in a legend.
MARKERS = "os^"
MOST_NAMED = 30
#: The most steps that are named on an axis.
MOST_TICKS = 5


def _number_cells(axes: Axes, cells: np.ndarray) -> None:
    axes.set_xscale("log")
    ratio = cells.max() / cells.min()
    if ratio < 4:
        axes.set_xticks(sorted({cells.min(), cells.max()}))
    else:
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if ratio < 12 else (1, 3) if ratio < 100 else (1,)))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set_xlabel("Cells")


def draw(certificate: Certificate, name: str, width: int, managed: bool) -> Figure:
    """Return the figure; a managed one belongs to pyplot, which can show it."""
    size, dpi = (8, 3.4), width / 8
    if managed:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=size, dpi=dpi, layout="constrained")
    else:
        figure = Figure(figsize=size, dpi=dpi, layout="constrained")
    left, right = figure.subplots(1, 2)
    cells, degrees, lower, upper = (
        np.array([step[key] for step in certificate.history]) for key in ("cells", "degree", "lower", "upper")
    )
    by_step = len(set(degrees)) > 1
    x = np.arange(len(cells)) if by_step else cells
    unit = certificate.unit
    lower, upper = (np.where(np.isfinite(side), side, np.nan) for side in (lower, upper))
    for side, which, style, colour in ((upper, "Upper", "v-", "#b40426"), (lower, "Lower", "^-", "#3b4cc0")):
        label = f"{which} bound" + (": open" if np.isnan(side).all() else "")
        left.plot(x, side, style, color=colour, label=label)
    left.fill_between(x, lower, upper, color="0.9")
    for which, limit in (("At most", certificate.goal.at_most), ("At least", certificate.goal.at_least)):
        if limit is not None:
            left.axhline(limit, color="black", linestyle="--", linewidth=1, label=f"{which} {limit:g}")
    quantity = certificate.quantity.name.replace("_", " ").capitalize()
    left.set_ylabel(with_unit(quantity, unit, ", "))
    left.ticklabel_format(axis="y", useOffset=False)
    left.legend(frameon=False)

    right.set_ylabel(with_unit("Width", unit, ", "))
    shown = upper - lower > 0
    if shown.any():
        right.semilogy(x[shown], (upper - lower)[shown], "o-", color="0.2")
        right.grid(alpha=0.3)
    else:
        reason = "A side is open" if np.isnan(upper - lower).any() else "The width is zero"
        right.text(0.5, 0.5, reason, ha="center", transform=right.transAxes)
        right.set_yticks([])
    right.sharex(left)
    for axes in (left, right):
        if by_step:
            ticks = x[:: -(1 + (len(x) - 1) // MOST_TICKS)]
            axes.set_xticks(ticks, [f"{cells[i]:,}\n{degrees[i]}" for i in ticks])
            axes.set_xlabel("Cells and degree")
        else:
            _number_cells(axes, cells)
    title = headline(name, certificate) + (f": limit {certificate.verdict}" if certificate.verdict else "")
    figure.suptitle(title, fontsize=11, parse_math=False)
    return figure


def overview(outputs: Outputs, width: int) -> Figure | None:
    """Return how the widths of several outputs fell, each from its first; or ``None`` if none has two to compare."""
    figure = Figure(figsize=(8, 3.2), dpi=width / 8, layout="constrained")
    axes = figure.subplots()
    names: list[str] = []
    for name, certificate in outputs.items():
        widths = np.array([step["upper"] - step["lower"] for step in certificate.history])
        steps = np.flatnonzero(np.isfinite(widths) & (widths > 0))
        if len(steps) > 1:
            marker = MARKERS[len(names) // 10 % len(MARKERS)]
            axes.semilogy(steps + 1, widths[steps] / widths[steps[0]], marker=marker, markersize=4)
            names.append(short(name))
    if not names:
        return None
    axes.set(xlabel="Step", ylabel="Width, relative to the first")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(alpha=0.3)
    lines = list(axes.lines)[:MOST_NAMED]
    legend = figure.legend(lines, [""] * len(lines), loc="outside right upper", ncols=1 + len(lines) // 16)
    legend.set_frame_on(False)
    # Given at once, a name that starts with an underscore would be left out.
    for text, name in zip(legend.get_texts(), names, strict=False):
        text.set(text=name, parse_math=False, fontsize=8)
    return figure
