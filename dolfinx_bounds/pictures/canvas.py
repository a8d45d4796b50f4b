"""A window that fits a body between its caption and its legend, and the words and lines drawn in it."""

from __future__ import annotations

import os
import textwrap
from collections.abc import Sequence
from typing import Literal, NamedTuple

import matplotlib
import numpy as np
import pyvista as pv
from vtkmodules.vtkRenderingCore import vtkActor2D, vtkPolyDataMapper2D, vtkTextActor

# All lengths are shares of the picture's width.
#: The body takes at most this much of the width, and this much height.
WIDEST, TALLEST = 0.9, 0.6
#: The size of letters, the width of an average letter relative to that, and the distance between lines.
LETTERS, ASPECT, LEADING = 0.017, 0.58, 0.026
MARGIN = 0.015
#: The room above and below the body, which labels may use.
PADDING = 0.04
#: The room for the axes of a 3D body.
AXES = 0.13
#: The room for the symbol of an entry in the legend, and that between entries.
SYMBOL, GAP = 0.036, 0.015
#: The most letters in a line of the caption, and the most lines of the title that one text may fill.
LINE_LENGTH, MOST_LINES = 100, 3
#: Lines that lie exactly on a surface flicker in and out of it, so they are lifted by this much of the body.
LIFT = 3e-3
#: The radius of the mark on a point.
MARK = 0.007

# The brackets of VTK's own font look round, which would make an interval an open one.
FONT = os.path.join(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf")
UP = np.eye(3)[2]


class Entry(NamedTuple):
    """An entry of a legend. Its symbol is a coloured letter or sign, or if ``boxed`` a number on that colour."""

    words: str
    symbol: str
    colour: str
    boxed: bool = False


def camera_axes(towards: np.ndarray, up: np.ndarray) -> np.ndarray:
    """Return the unit vectors to the right, upward and to the camera, as rows."""
    right = np.cross(up, towards)
    axes = np.array([right, np.cross(towards, right), towards])
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)


def text_width(words: str) -> float:
    """Return about how wide some words are."""
    return len(words) * ASPECT * LETTERS


def _flowed(legend: Sequence[Entry]) -> list[tuple[int, float]]:
    """Return the row and the left end of each entry."""
    places = []
    row, x = 0, MARGIN
    for entry in legend:
        width = SYMBOL + text_width(entry.words)
        if x > MARGIN and x + width > 1 - MARGIN:
            row, x = row + 1, MARGIN
        places.append((row, x))
        x += width + GAP
    return places


def _ink(background: str) -> str:
    """Return the colour of letters that can be read on another."""
    red, green, blue = pv.Color(background).float_rgb
    return "black" if 0.3 * red + 0.6 * green + 0.1 * blue > 0.5 else "white"


class Canvas:
    """A plotter with a parallel projection. From the top it has a caption, a legend, the body and a footer.

    Args:
        points: Those of the body.
        axes: The camera's, as rows.
        caption: Lines of text.
        legend: Its entries.
        footer: The height to leave free at the bottom.
        width: In pixels.
        off_screen: Whether no window may open.
    """

    def __init__(
        self,
        points: np.ndarray,
        axes: np.ndarray,
        caption: Sequence[str],
        legend: Sequence[Entry],
        footer: float,
        width: int,
        off_screen: bool,
    ) -> None:
        self.plotter = pv.Plotter(off_screen=off_screen or None, theme=pv.themes.DocumentTheme())
        self.axes = axes
        self.width = width
        lines = [line for text in caption for line in textwrap.wrap(text, LINE_LENGTH, max_lines=MOST_LINES)]
        places = _flowed(legend)
        rows = len(lines) + (places[-1][0] + 1 if places else 0)
        header = MARGIN + LEADING * rows
        seen = points @ axes.T  # (points, 3)
        low, high = seen.min(axis=0), seen.max(axis=0)
        across, tall, _ = high - low
        #: The width of the picture, in the coordinates of the body.
        self.span = max(across / WIDEST, tall / TALLEST)
        #: As a share of the width.
        self.height = tall / self.span + header + footer + 2 * PADDING
        #: The heights between which labels may stand.
        self.band = (footer, self.height - header)
        self._focus = (low + high) / 2 @ axes + (header - footer) / 2 * self.span * axes[1]
        self.plotter.window_size = [width, round(width * self.height)]
        for row, line in enumerate(lines):
            self.write(line, MARGIN, self.height - MARGIN - LEADING * (row + 0.5))
        for entry, (row, x) in zip(legend, places, strict=True):
            y = self.height - MARGIN - LEADING * (len(lines) + row + 0.6)
            self._dress(self.write(entry.symbol, x + 0.4 * SYMBOL, y, "centre"), entry)
            self.write(entry.words, x + SYMBOL, y)

    def projected(self, points: np.ndarray) -> np.ndarray:
        """Return how far points of the body lie right of and above the lower left corner, and their nearness."""
        return (points - self._focus) @ self.axes.T / self.span + [0.5, self.height / 2, 0.0]

    def _text(self, words: str, align: Literal["left", "centre"], size: float) -> vtkTextActor:
        actor = vtkTextActor()
        # VTK would hand a text with either of these signs to Matplotlib, as a formula.
        actor.SetInput(words.replace("$", "\\$").replace("|", "∣"))
        style = actor.GetTextProperty()
        if os.path.isfile(FONT):
            style.SetFontFamilyAsString("File")
            style.SetFontFile(FONT)
        style.SetColor(0, 0, 0)
        style.SetFontSize(max(1, round(size * self.width)))
        style.SetJustification(int(align == "centre"))
        style.SetVerticalJustificationToCentered()
        self.plotter.add_actor(actor, reset_camera=False, render=False)
        return actor

    @staticmethod
    def _dress(actor: vtkTextActor, entry: Entry) -> None:
        style = actor.GetTextProperty()
        style.SetColor(*pv.Color(_ink(entry.colour) if entry.boxed else entry.colour).float_rgb)
        if entry.boxed:
            style.SetBackgroundColor(*pv.Color(entry.colour).float_rgb)
            style.SetBackgroundOpacity(1.0)

    def write(self, words: str, x: float, y: float, align: Literal["left", "centre"] = "left") -> vtkTextActor:
        """Write a line at a place of the window."""
        actor = self._text(words, align, LETTERS)
        actor.GetPositionCoordinate().SetCoordinateSystemToNormalizedViewport()
        actor.GetPositionCoordinate().SetValue(x, y / self.height)
        return actor

    def label(self, words: str, point: np.ndarray, size: float = LETTERS, box: str | None = None) -> None:
        """Write at a point of the body, on a pale ground or in a coloured box. The words follow it as it is turned."""
        actor = self._text(words, "centre", size)
        actor.GetPositionCoordinate().SetCoordinateSystemToWorld()
        actor.GetPositionCoordinate().SetValue(*point)
        self._dress(actor, Entry("", words, box or "white", boxed=True))
        if box is None:
            actor.GetTextProperty().SetBackgroundOpacity(0.8)

    def _overlay(self, shape: pv.PolyData, point: np.ndarray, colour: str) -> None:
        """Draw a shape, given in pixels from a point of the body."""
        mapper = vtkPolyDataMapper2D()
        mapper.SetInputData(shape)
        mapper.ScalarVisibilityOff()
        actor = vtkActor2D()
        actor.SetMapper(mapper)
        actor.GetProperty().SetColor(*pv.Color(colour).float_rgb)
        actor.GetPositionCoordinate().SetCoordinateSystemToWorld()
        actor.GetPositionCoordinate().SetValue(*point)
        self.plotter.add_actor(actor, reset_camera=False, render=False)

    def mark(self, point: np.ndarray) -> None:
        """Draw a ring about a point of the body, in front of everything."""
        for colour, inner, outer in (("black", 0.35, 1.25), ("yellow", 0.6, 1.0)):
            radius = MARK * self.width
            self._overlay(pv.Disc(inner=inner * radius, outer=outer * radius, c_res=24), point, colour)

    def leader(self, point: np.ndarray, step: np.ndarray) -> None:
        """Draw a line from a point of the body, by a step to the right and upward, in front of everything."""
        self._overlay(pv.Line((0, 0, 0), (*step * self.width, 0)), point, "black")
        self._overlay(pv.Disc(inner=0, outer=MARK * self.width / 3, c_res=12), point, "black")

    def lines(self, edges: pv.PolyData, colour: str = "black", opacity: float = 1.0, weight: int = 1) -> None:
        """Draw lines that lie on the body. Heavier ones cover lighter ones."""
        if edges.n_cells:
            lifted = pv.PolyData(edges.points + (1 + weight / 10) * LIFT * self.axes[2], lines=edges.lines)
            thickness = max(1, round(weight * self.width / 1000))
            self.plotter.add_mesh(lifted, color=colour, opacity=opacity, line_width=thickness, lighting=False)

    def finished(self, with_axes: bool) -> pv.Plotter:
        """Aim the camera, and return the plotter."""
        plotter = self.plotter
        if with_axes:
            plotter.add_axes(viewport=(0, 0, AXES, AXES / self.height))
        plotter.enable_parallel_projection()
        is_flat = abs(self.axes[2] @ UP) == 1
        plotter.camera_position = [self._focus + 4 * self.axes[2], self._focus, self.axes[1] if is_flat else UP]
        plotter.camera.parallel_scale = self.span * self.height / 2
        plotter.reset_camera_clipping_range()
        return plotter
