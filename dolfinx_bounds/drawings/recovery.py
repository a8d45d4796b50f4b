"""Which plane, sphere or cylinder a face of the model lies in."""

from __future__ import annotations

import itertools

import gmsh
import numpy as np

from ..errors import InputError
from ..trusted.problem.faces import Face
from .model import Model
from .surfaces import miss, scaled

#: Where a face is sampled, along each of its parameters.
SHARES = (0.0, 0.17, 0.41, 0.73, 1.0)
#: A surface from the kernel must meet the samples to this part of their coordinates and its radius.
ROUNDING = 1e-12
#: A stated surface may miss them by this much in the kernel's lengths, since the kernel joins what is that close.
JOINED_WITHIN = 1e-3
#: A part of a unit vector below this is the rounding of a zero.
NOISE = 1e-14


def surface_of(model: Model, face: int) -> Face:
    """Return the surface of a face in the kernel's lengths: the drawing's own, or else the kernel's."""
    dim = model.dim - 1
    low, high = gmsh.model.getParametrizationBounds(dim, face)
    parameters = low + np.array(list(itertools.product(SHARES, repeat=dim))) * (high - low)  # (samples, dim)
    samples = gmsh.model.getValue(dim, face, parameters.ravel()).reshape(-1, 3)[:, : model.dim]
    kind = gmsh.model.getType(dim, face)
    if face in model.stated:
        flat = kind in ("Line", "Plane")
        stated = [scaled(one, model.zoom) for one in model.stated[face] if (one.kind == "plane") == flat]
        best = min(stated, key=lambda one: miss(one, samples), default=None)
        if best is None or miss(best, samples) > JOINED_WITHIN:
            raise InputError(
                f"the face at {model.place_of(dim, face)} came out of the kernel in another shape than was drawn. "
                "Look for faces that nearly coincide there."
            )
        return best
    found = _from_kernel(kind, face, (low + high) / 2)
    if found.kind == "other" or miss(found, samples) > ROUNDING * (np.abs(samples).max() + found.radius):
        return Face("other")
    return found


def _from_kernel(kind: str, face: int, middle: np.ndarray) -> Face:
    """Read a surface off its derivatives. The angles of a cylinder and a sphere are among their parameters."""
    if kind not in ("Plane", "Cylinder", "Sphere"):
        return Face("other")
    point = gmsh.model.getValue(2, face, middle)
    along_u, along_v = gmsh.model.getDerivative(2, face, middle).reshape(2, 3)
    if kind == "Plane":
        return Face("plane", tuple(point), _unit(np.cross(along_u, along_v)))
    bend_u, bend_v, _ = gmsh.model.getSecondDerivative(2, face, middle).reshape(3, 3)
    if kind == "Cylinder":
        return Face("cylinder", tuple(point + bend_u), _unit(along_v), float(np.linalg.norm(bend_u)))
    return Face("sphere", tuple(point + bend_v), radius=float(np.linalg.norm(bend_v)))


def _unit(vector: np.ndarray) -> tuple[float, ...]:
    vector = np.where(np.abs(vector) < NOISE * np.linalg.norm(vector), 0.0, vector)
    return tuple(vector / np.linalg.norm(vector))
