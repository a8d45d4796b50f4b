"""Drawing a certificate: the functions of ``dolfinx_bounds.plot``."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..errors import InputError
from ..trusted.aliases import Comm, FilePath
from ..trusted.checker.certificate import Certificate, witnesses_of
from ..trusted.parallel import together
from ..trusted.problem.heat_problem import HeatProblem
from . import backend, rendering
from .backend import Style
from .cutting import Cut, plane_of
from .fields import problem_in

if TYPE_CHECKING:
    import pyvista
    from matplotlib.figure import Figure


def temperature(
    certificate: Certificate,
    path: FilePath | None = None,
    revolve: bool = False,
    *,
    cut: Cut = True,
    through: Sequence[float] | None = None,
    stretch: bool = True,
    width: int = 1000,
    name: str = "",
) -> pyvista.Plotter | None:
    """Draw the temperature with its isotherms, and mark the point that the quantity is about.

    Args:
        certificate: What to draw.
        path: A PNG or JPEG file.
        revolve: Whether to show an axisymmetric body in 3D, with a quarter cut away.
        cut: The side of a 3D body to take away: "x", "-x", "y" and so on, or a vector that points to it.
            ``True`` cuts upright along the flow of heat, and ``False`` leaves the body whole.
        through: A point of the cut, in metres. The default is the point of interest, or else the middle.
        stretch: Whether to widen a very thin body. The caption gives the factor.
        width: In pixels.
        name: What to call the output in the title.

    Raises:
        ImportError: The extra ``[plot]`` is not installed.
        InputError: The certificate has no fields, the file cannot be written, or there is no OpenGL.
    """
    return _field(
        "temperature", certificate, path, cut, through, name, Style(revolve, stretch, width, path is not None)
    )


def flux(
    certificate: Certificate,
    path: FilePath | None = None,
    revolve: bool = False,
    *,
    cut: Cut = True,
    through: Sequence[float] | None = None,
    stretch: bool = True,
    width: int = 1000,
    name: str = "",
) -> pyvista.Plotter | None:
    """Draw the size of the heat flux in colour and its direction as arrows; see :func:`temperature`."""
    return _field("flux", certificate, path, cut, through, name, Style(revolve, stretch, width, path is not None))


def gap(
    certificate: Certificate,
    path: FilePath | None = None,
    revolve: bool = False,
    *,
    cut: Cut = True,
    through: Sequence[float] | None = None,
    stretch: bool = True,
    width: int = 1000,
    name: str = "",
) -> pyvista.Plotter | None:
    """Draw the final mesh with each cell's share in the width of the interval; see :func:`temperature`."""
    return _field("gap", certificate, path, cut, through, name, Style(revolve, stretch, width, path is not None))


def convergence(
    certificate: Certificate, path: FilePath | None = None, *, width: int = 1000, name: str = ""
) -> Figure | None:
    """Draw both bounds and their distance at each step, with the limits if there are any.

    Args:
        certificate: What to draw.
        path: A file in any format that Matplotlib writes.
        width: In pixels.
        name: What to call the output in the title.
    """
    comm, figure = _communicator(certificate), None
    with together(comm):
        if not certificate.history:
            raise InputError("An a priori bound has no steps to draw. Use certify.")
        _check_width(width)
        if comm.rank == 0:
            backend.require("matplotlib")
            from .history import draw

            figure = draw(certificate, name, width, managed=path is None)
            if path is not None:
                with backend.writing(path):
                    figure.savefig(path)
    return figure if path is None else None


def materials(
    problem: HeatProblem | Certificate,
    path: FilePath | None = None,
    revolve: bool = False,
    *,
    cut: Cut = True,
    through: Sequence[float] | None = None,
    stretch: bool = True,
    width: int = 1000,
) -> pyvista.Plotter | None:
    """Draw the materials and the contacts of a problem, or of a certificate's problem; see :func:`temperature`."""
    style = Style(revolve, stretch, width, path is not None)
    _check(_problem(problem), style)
    has_fields = isinstance(problem, Certificate) and witnesses_of(problem) is not None
    plane = plane_of(problem if has_fields else problem_in(problem), cut, through)
    return rendering.materials(problem_in(problem), plane, style, path)


def boundaries(
    problem: HeatProblem | Certificate, path: FilePath | None = None, *, stretch: bool = True, width: int = 1000
) -> pyvista.Plotter | None:
    """Draw the boundaries with the kinds of their conditions, a 3D body from two sides; see :func:`temperature`."""
    style = Style(False, stretch, width, path is not None)
    _check(_problem(problem), style)
    return rendering.boundaries(problem_in(problem), style, path)


def _problem(given: object) -> HeatProblem:
    if not isinstance(given, HeatProblem | Certificate):
        raise InputError(f"This picture shows a HeatProblem, or that of a Certificate, not {given!r:.80}.")
    return problem_in(given)


def _communicator(certificate: object) -> Comm:
    if not isinstance(certificate, Certificate):
        raise InputError(f"A picture shows one Certificate, not {certificate!r:.80}.")
    return certificate.problem.mesh.comm


def _check_width(width: object) -> None:
    if not isinstance(width, int) or not 200 <= width <= 8000:
        raise InputError(f"width must be a whole number of pixels from 200 to 8000, not {width!r}.")


def _check(problem: HeatProblem, style: Style) -> None:
    _check_width(style.width)
    if style.revolve and not problem.axisymmetric:
        raise InputError("Only an axisymmetric body can be revolved.")


def _field(
    field: str,
    certificate: Certificate,
    path: FilePath | None,
    cut: Cut,
    through: Sequence[float] | None,
    name: str,
    style: Style,
) -> pyvista.Plotter | None:
    _communicator(certificate)
    witnesses = witnesses_of(certificate)
    if witnesses is None or (field == "flux" and witnesses.flux is None):
        raise InputError(f"This certificate has no {field} to draw, since its bounds rest on none.")
    _check(certificate.problem, style)
    return rendering.field(field, certificate, {name: certificate}, plane_of(certificate, cut, through), style, path)
