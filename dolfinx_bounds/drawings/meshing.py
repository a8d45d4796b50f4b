"""From a model to a coarse and valid mesh, with a group for each material and each face."""

from __future__ import annotations

import math
from collections.abc import Mapping

import gmsh
import numpy as np

from ..errors import InputError
from ..meshes.body import CheckedMesh
from ..meshes.raw import Label, Members
from ..trusted.problem.faces import Face
from ..trusted.text import excerpt
from . import quality
from .curving import Cells, raised
from .drawing import Drawing, NumberedFace
from .ears import without_ears
from .gaps import require_no_gaps
from .model import Model
from .recovery import surface_of
from .session import from_gmsh
from .straight import Simplices, generate, snap
from .surfaces import scaled

#: The order of the cells of a drawing with curved faces, by dimension.
ORDER = {2: 4, 3: 4}
#: The edges to a full turn, by dimension. The later counts are tried if cells are tangled, as in thin curved layers.
PER_TURN = {2: (20, 32, 48, 72, 112, 176, 288, 512, 1024), 3: (16, 20, 24, 32, 48, 72)}
#: No finer mesh is tried after one with so many cells.
MANY_CELLS = 50_000
#: The cells of a material must fill it to this part of its volume: if all faces are flat, and if not.
FILLED_IF_FLAT = 1e-5
FILLED_IF_CURVED = 1e-2
#: Faces are numbered by their centres, to this many decimals of the kernel's lengths.
DECIMALS = 5


def mesh_model(model: Model, unit: str) -> Drawing:
    """Mesh the current model. Raises InputError with the place of a defect."""
    occ, dim = gmsh.model.occ, model.dim
    require_no_gaps(model)
    sides = model.faces()
    sizes = {face: occ.getMass(dim - 1, face) for face in sides}
    centres = {face: np.round(occ.getCenterOfMass(dim - 1, face)[:dim], DECIMALS) + 0.0 for face in sides}
    ordered = sorted(sides, key=lambda face: (*centres[face], sizes[face]))
    surfaces = {face: surface_of(model, face) for face in ordered}
    # Only the model forgets them. The kernel would number the faces of what is left anew.
    gmsh.model.removeEntities([(dim, piece) for piece in model.voids], recursive=True)
    mesh, cells, surfaces = _valid_mesh(model, surfaces)
    volumes = {label: sum(occ.getMass(dim, piece) for piece in pieces) for label, pieces in model.pieces().items()}
    _require_whole(model, mesh, cells, volumes)
    faces = {}
    for number, face in enumerate(ordered, start=1):
        surface = surfaces[face]
        if surface.kind == "other":
            surface = surface._replace(deviation=quality.deviation(cells, face))
        centre = tuple((centres[face] / model.zoom).tolist())
        materials = tuple(model.materials[piece] for piece in sides[face])
        size = sizes[face] / model.zoom ** (dim - 1)
        faces[number] = NumberedFace(scaled(surface, 1 / model.zoom), size, centre, materials)
    facet_groups: Members = {Label(number): cells.on_face[face] for number, face in enumerate(ordered, start=1)}
    for name, members in model.named.items():
        facet_groups[Label(name=name)] = np.concatenate([cells.on_face[face] for face in sorted(members)])
    cell_groups = {label: np.flatnonzero(np.isin(mesh.pieces, pieces)) for label, pieces in model.pieces().items()}
    points = cells.points * (1 / model.zoom)
    body = CheckedMesh(points, cells.nodes, cells.shape, cells.facets, cell_groups, facet_groups, [])
    return Drawing(
        body, {label: volume / model.zoom**dim for label, volume in volumes.items()}, faces, unit, model.notes
    )


def _valid_mesh(model: Model, surfaces: Mapping[int, Face]) -> tuple[Simplices, Cells, dict[int, Face]]:
    """Return the coarsest mesh with no poor cell, straight and curved, and the surfaces that its nodes lie on."""
    flat = all(surface.kind == "plane" for surface in surfaces.values())
    order = 1 if flat else ORDER[model.dim]
    counts = PER_TURN[model.dim]
    place = None
    cusps: set[tuple[float, ...]] = set()
    for per_turn in counts:
        try:
            mesh = generate(model, list(surfaces), per_turn)
        except Exception as error:
            # The chords of two curved faces cross if they are close, until the chords are short enough.
            if not from_gmsh(error) or (per_turn == counts[-1] and place is None):
                raise
            continue
        mesh, fitted = snap(model, mesh, surfaces)
        cells = raised(mesh, fitted, order)
        poor = quality.poor_cells(cells)
        if len(poor) and not flat and (split := without_ears(mesh, fitted, poor)):
            mesh, cells = split, raised(split, fitted, order)
            poor = quality.poor_cells(cells)
        if not len(poor):
            return mesh, cells, fitted
        place = model.place(mesh.points[mesh.cells[poor[0]]].mean(axis=0))
        earlier, cusps = cusps, quality.cusps(cells)
        if earlier & cusps:
            raise InputError(
                f"faces or edges touch at a tangent at {model.place(min(earlier & cusps))}, and no valid cell fits "
                "into the cusp. Move them apart or into each other."
            )
        if len(mesh.cells) > MANY_CELLS:
            break
    raise InputError(
        f"no valid cells fit near {place}, where faces touch at a tangent or a curved layer is very thin. "
        "Move the faces apart or into each other, or use a contact in place of the layer."
    )


def _require_whole(model: Model, mesh: Simplices, cells: Cells, drawn: Mapping[Label, float]) -> None:
    """Refuse a mesh that does not fill each material, or whose facets do not match the faces."""
    volumes = quality.volumes(cells)
    tolerance = FILLED_IF_FLAT if cells.shape.order == 1 else FILLED_IF_CURVED
    for label, pieces in model.pieces().items():
        if not math.isclose(volumes[np.isin(mesh.pieces, pieces)].sum(), drawn[label], rel_tol=tolerance):
            raise InputError(
                f'the cells of "{excerpt(label)}" around {model.place_of(model.dim, pieces[0])} do not fill it. '
                "Look for faces that nearly coincide there."
            )
    sharing = np.bincount(cells.facets.ravel(), minlength=max(map(np.max, cells.on_face.values())) + 1)
    expected = np.full(len(sharing), 2)
    for face, pieces in model.faces().items():
        expected[cells.on_face[face]] = len(pieces)
    if (sharing != expected).any():
        owner = np.argmax((sharing != expected)[cells.facets].any(axis=1))
        raise InputError(
            f"the cells do not match the faces near {model.place(mesh.points[mesh.cells[owner]].mean(axis=0))}. "
            "Look for faces that nearly coincide there."
        )
