"""Whether this machine can draw, found out without risking the process."""

from __future__ import annotations

import importlib
import importlib.util
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import NamedTuple

from ..errors import InputError

_PROBE = """
import resource
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
import vtkmodules.vtkRenderingOpenGL2
from vtkmodules.vtkRenderingCore import vtkRenderWindow
window = vtkRenderWindow()
window.SetOffScreenRendering(True)
window.SetSize(8, 8)
window.Render()
raise SystemExit(not window.GetInitialized())
"""


class Style(NamedTuple):
    """The options of a picture; see ``plot.temperature``."""

    revolve: bool = False
    stretch: bool = True
    width: int = 1000
    off_screen: bool = True


def require(module: str) -> None:
    """Import an optional package, or say how to get it."""
    try:
        importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"Pictures need {module}, which could not be imported ({error}). Install dolfinx_bounds with its "
            "extra [plot]."
        ) from error


def is_installed() -> bool:
    """Return whether the extra [plot] is there, without importing it."""
    return all(map(importlib.util.find_spec, ("pyvista", "matplotlib")))


@cache
def _can_render() -> bool:
    # With no OpenGL, VTK ends its process with a segmentation fault, so another process tries first.
    env = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    try:
        probe = subprocess.run(
            [sys.executable, "-P", "-c", _PROBE],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            env=env,
            timeout=120,
        )
    except (OSError, subprocess.TimeoutExpired):
        return False
    return probe.returncode == 0


def require_renderer() -> None:
    """Raise unless PyVista is there and can render."""
    require("pyvista")
    require("matplotlib")
    if not _can_render():
        raise InputError(
            "PyVista cannot draw here: it found no screen, no EGL and no OSMesa. On Debian or Ubuntu, run "
            "apt-get install libegl1 libgl1 libgl1-mesa-dri. The stored fields also open in ParaView."
        )


@contextmanager
def quiet() -> Iterator[None]:
    """Keep VTK from warning that there is no screen, before it turns to EGL."""
    from vtkmodules.vtkCommonCore import vtkObject

    before = vtkObject.GetGlobalWarningDisplay()
    vtkObject.SetGlobalWarningDisplay(0)
    try:
        yield
    finally:
        vtkObject.SetGlobalWarningDisplay(before)


@contextmanager
def writing(path: str | os.PathLike[str]) -> Iterator[None]:
    """Name the file if the block cannot write it."""
    try:
        yield
    except (OSError, ValueError) as error:
        raise InputError(
            f"{path}: cannot write the picture ({error}). Name a PNG file in an existing folder."
        ) from None
