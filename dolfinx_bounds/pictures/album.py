"""The pictures of several outputs, in which those that share a field share its picture."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ..trusted.checker.certificate import Certificate, witnesses_of
from ..trusted.parallel import on_root
from ..trusted.problem.heat_problem import body_of, statement_of
from ..trusted.problem.quantities import (
    Conductance,
    EffectiveConductivity,
    LinearTransmittance,
    MeanTemperature,
    PointTransmittance,
    TemperatureFactor,
    key_of,
)
from . import backend, drawing, rendering
from .backend import Style
from .captions import Outputs
from .cutting import Plane, holds, plane_of, point_of

#: A report shows at most so many temperatures, which keeps it short and quick to draw.
MOST_IN_REPORT = 4


class Picture(NamedTuple):
    """A picture that is yet to be drawn.

    Attributes:
        kind: "materials", "boundaries", "temperature", "revolved", "flux", "gap" or "convergence".
        names: The outputs that it belongs to.
        write: Writes it as a PNG file. Collective.
    """

    kind: str
    names: list[str]
    write: Callable[[Path], object]


def _grouped(outputs: Outputs, key: Callable[[Certificate], Hashable]) -> list[Outputs]:
    groups: dict[Hashable, dict[str, Certificate]] = {}
    for name, certificate in outputs.items():
        groups.setdefault(key(certificate), {})[name] = certificate
    return list(groups.values())


def by_problem(outputs: Outputs) -> list[Outputs]:
    """Return the outputs of each problem, whichever of its meshes they ended on."""
    # Refinement makes a new problem, but hands on its groups.
    return _grouped(outputs, lambda certificate: id(statement_of(certificate.problem).materials))


def _loading(certificate: Certificate) -> Hashable:
    """Return what tells the fields of one problem apart: some quantities have conditions of their own."""
    quantity = certificate.quantity
    if isinstance(quantity, Conductance | LinearTransmittance | PointTransmittance):
        return statement_of(certificate.problem).boundaries.find(key_of(quantity.a))
    if isinstance(quantity, TemperatureFactor) and quantity.resistance is not None:
        return quantity.inside, quantity.resistance
    return quantity if isinstance(quantity, EffectiveConductivity) else None


def _cuts(outputs: Outputs) -> Iterator[tuple[Outputs, Plane | None]]:
    """Yield cuts through one field until each point of interest lies on one, with the outputs of each. Collective."""
    left = dict(outputs)
    while left:
        leader = min(left.values(), key=lambda c: (point_of(c) is None, not isinstance(c.quantity, MeanTemperature)))
        body = body_of(leader.problem)
        plane = plane_of(leader)
        held = {name: own for name, own in left.items() if own is leader or holds(body, plane, point_of(own))}
        yield held, plane
        left = {name: own for name, own in left.items() if name not in held}


def _finest(outputs: Outputs) -> Certificate:
    return max(outputs.values(), key=lambda own: own.cells * own.degree ** body_of(own.problem).dim)


def _has_flux(certificate: Certificate) -> bool:
    witnesses = witnesses_of(certificate)
    return witnesses is not None and witnesses.flux is not None


def _field(kind: str, outputs: Outputs, source: Certificate, plane: Plane | None) -> Picture:
    style = Style(revolve=kind == "revolved")
    name = "temperature" if style.revolve else kind
    return Picture(kind, list(outputs), partial(rendering.field, name, source, outputs, plane, style))


def _of_problem(outputs: Outputs) -> Iterator[Picture]:
    """Yield every picture of the outputs of one problem. Collective."""
    with_fields = {name: own for name, own in outputs.items() if witnesses_of(own) is not None}
    cuts = [cut for sharing in _grouped(with_fields, _loading) for cut in _cuts(sharing)]
    problem = min(outputs.values(), key=lambda own: own.cells).problem
    first_cut = cuts[0][1] if cuts else plane_of(problem)
    yield Picture("materials", list(outputs), partial(rendering.materials, problem, first_cut, Style()))
    yield Picture("boundaries", list(outputs), partial(rendering.boundaries, problem, Style()))
    for sharing, plane in cuts:
        yield _field("temperature", sharing, _finest(sharing), plane)
        if problem.axisymmetric:
            yield _field("revolved", sharing, _finest(sharing), plane)
        if fluxes := {name: own for name, own in sharing.items() if _has_flux(own)}:
            yield _field("flux", sharing, _finest(fluxes), plane)
        for name, own in sharing.items():
            yield _field("gap", {name: own}, own, plane)
    for name, own in with_fields.items():
        yield Picture("convergence", [name], partial(drawing.convergence, own, name=name))


def every_picture(outputs: Outputs) -> list[Picture]:
    """Return the pictures of some outputs. One without fields has none of its own. Collective."""
    return [picture for own in by_problem(outputs) for picture in _of_problem(own)]


def for_report(pictures: list[Picture]) -> list[Picture]:
    """Return the pictures that a report shows."""
    temperatures = [picture for picture in pictures if picture.kind == "temperature"][:MOST_IN_REPORT]
    return [picture for picture in pictures if picture.kind in ("materials", "boundaries") or picture in temperatures]


def file_name(picture: Picture, stems: Mapping[str, str]) -> str:
    """Return the name of a picture's file, from the stem of the first output that it belongs to."""
    if picture.kind in ("materials", "boundaries") and len(picture.names) == len(stems):
        return f"{picture.kind}.png"
    return f"{stems[picture.names[0]]}-{picture.kind}.png"


def write_overview(outputs: Outputs, path: Path) -> None:
    """Write how the widths of all outputs fell, unless there was only one step. Collective."""

    def write() -> None:
        backend.require("matplotlib")
        from .history import overview

        if (figure := overview(outputs, Style().width)) is not None:
            figure.savefig(path)

    if any(len(own.history) > 1 for own in outputs.values()):
        on_root(next(iter(outputs.values())).problem.mesh.comm, write)
