"""A model of our own in Gmsh, which leaves the user's models and options as they were."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import gmsh

from ..errors import InputError
from ..trusted.text import excerpt

_MODEL = "dolfinx_bounds drawing"
#: Every option that we set, or that a user's session could have set to change the body or the kind of its cells.
_NUMBERS = {
    "General.Terminal": 0,
    "General.AbortOnError": 2,
    "General.NumThreads": 1,
    "Geometry.OCCAutoEmbed": 1,
    "Geometry.OCCAutoFix": 1,
    "Geometry.OCCBooleanPreserveNumbering": 1,
    "Geometry.OCCBoundsUseStl": 0,
    "Geometry.OCCFixDegenerated": 0,
    "Geometry.OCCFixSmallEdges": 0,
    "Geometry.OCCFixSmallFaces": 0,
    "Geometry.OCCImportLabels": 1,
    "Geometry.OCCMakeSolids": 0,
    "Geometry.OCCParallel": 0,
    "Geometry.OCCScaling": 1,
    "Geometry.OCCSewFaces": 0,
    "Geometry.Tolerance": 1e-8,
    "Geometry.ToleranceBoolean": 0,
    "Mesh.Algorithm": 6,
    "Mesh.Algorithm3D": 1,
    "Mesh.ElementOrder": 1,
    "Mesh.MaxNumThreads1D": 0,
    "Mesh.MaxNumThreads2D": 0,
    "Mesh.MaxNumThreads3D": 0,
    "Mesh.MeshOnlyEmpty": 0,
    "Mesh.MeshOnlyVisible": 0,
    "Mesh.MeshSizeExtendFromBoundary": 1,
    "Mesh.MeshSizeFactor": 1,
    "Mesh.MeshSizeFromCurvature": 0,
    "Mesh.MeshSizeFromPoints": 0,
    "Mesh.MeshSizeMax": 1e22,
    "Mesh.MeshSizeMin": 0,
    "Mesh.MinimumCirclePoints": 7,
    "Mesh.MinimumCurvePoints": 3,
    "Mesh.Optimize": 1,
    "Mesh.OptimizeNetgen": 0,
    "Mesh.RandomSeed": 1,
    "Mesh.Recombine3DAll": 0,
    "Mesh.RecombineAll": 0,
    "Mesh.Smoothing": 1,
    "Mesh.SubdivisionAlgorithm": 0,
}
_STRINGS = {"Geometry.OCCTargetUnit": "MM"}


@contextmanager
def session() -> Iterator[None]:
    """Make an empty model the current one for the block. Gmsh's own errors become InputError."""
    with ExitStack() as undo:
        if gmsh.isInitialized():
            box = [[gmsh.option.getNumber(f"General.{end}{axis}") for axis in "XYZ"] for end in ("Min", "Max")]
            undo.callback(_return_to, gmsh.model.getCurrent(), box)
        else:
            _start()
            undo.callback(gmsh.finalize)
        for name, number in _NUMBERS.items():
            undo.callback(gmsh.option.setNumber, name, gmsh.option.getNumber(name))
            gmsh.option.setNumber(name, number)
        for name, text in _STRINGS.items():
            undo.callback(gmsh.option.setString, name, gmsh.option.getString(name))
            gmsh.option.setString(name, text)
        gmsh.model.add(_MODEL)
        undo.callback(gmsh.model.remove)
        try:
            yield
        except Exception as error:
            if not from_gmsh(error):
                raise
            raise InputError(
                f"Gmsh failed on this geometry ({excerpt(error, 200)}). Look for faces that nearly coincide, "
                "and for details that are tiny beside the whole."
            ) from None


def from_gmsh(error: Exception) -> bool:
    """Return whether Gmsh raised this, since it has no class of its own."""
    return type(error) is Exception


def _start() -> None:
    """Start Gmsh without its configuration files, and put back the handlers of signals that it resets."""
    handlers = {number: signal.getsignal(number) for number in signal.valid_signals()}
    gmsh.initialize([], readConfigFiles=False, run=False, interruptible=False)
    if threading.current_thread() is threading.main_thread():
        for number, handler in handlers.items():
            if handler not in (None, signal.SIG_DFL):
                signal.signal(number, handler)


def _return_to(model: str, box: list[list[float]]) -> None:
    """Make a model current again. Gmsh takes its default mesh size from the box around the last one that it built."""
    gmsh.model.add(_MODEL)
    for corner in box:
        gmsh.model.geo.addPoint(*corner)
    gmsh.model.geo.synchronize()
    gmsh.model.remove()
    gmsh.model.setCurrent(model)
