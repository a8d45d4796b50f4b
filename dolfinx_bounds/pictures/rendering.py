"""From all ranks to one picture. Everything here is collective, and raises on every rank.

With a path, a function writes that file. Without one, it gives rank 0 the plotter.
"""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import TYPE_CHECKING

from ..trusted.aliases import FilePath
from ..trusted.checker.certificate import Certificate
from ..trusted.parallel import on_root, together
from ..trusted.problem.heat_problem import HeatProblem
from . import backend, captions, gather
from .backend import Style
from .captions import Outputs
from .cutting import Plane
from .fields import Subject, problem_in

if TYPE_CHECKING:
    from pyvista import Plotter


def _render(
    subject: Subject, plane: Plane | None, smooth: bool, draw: Callable[[gather.View], Plotter], path: FilePath | None
) -> Plotter | None:
    comm = problem_in(subject).mesh.comm
    on_root(comm, backend.require_renderer)
    view = gather.view(subject, plane, smooth)
    plotter = None
    with together(comm):
        if view is not None:
            with backend.quiet():
                plotter = draw(view)
                if path is not None:
                    try:
                        with backend.writing(path):
                            plotter.screenshot(os.fspath(path))
                    finally:
                        plotter.close()
    return plotter if path is None else None


def field(
    name: str, certificate: Certificate, outputs: Outputs, plane: Plane | None, style: Style, path: FilePath | None
) -> Plotter | None:
    """Draw the "temperature", "flux" or "gap" of a certificate, for the outputs that share it."""
    contacts = captions.contacts(certificate if name == "temperature" else certificate.problem)

    def draw(view: gather.View) -> Plotter:
        from . import scene

        return scene.draw(name, certificate, outputs, view, contacts, style)

    return _render(certificate, plane, name != "gap", draw, path)


def materials(problem: HeatProblem, plane: Plane | None, style: Style, path: FilePath | None) -> Plotter | None:
    """Draw the materials of a problem."""
    contacts = captions.contacts(problem)

    def draw(view: gather.View) -> Plotter:
        from . import regions

        return regions.materials(problem, view, contacts, style)

    return _render(problem, plane, False, draw, path)


def boundaries(problem: HeatProblem, style: Style, path: FilePath | None) -> Plotter | None:
    """Draw the boundaries of a problem."""

    def draw(view: gather.View) -> Plotter:
        from . import regions

        return regions.boundaries(problem, view, style)

    return _render(problem, None, False, draw, path)
