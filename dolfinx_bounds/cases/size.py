"""The size of a body in words, so that a wrong unit of length shows in the result."""

from __future__ import annotations

import dolfinx
import numpy as np

#: In metres. With no unit stated, a body whose longest side lies outside this range earns a warning.
PLAUSIBLE = (1e-5, 20.0)


def extent_of(msh: dolfinx.mesh.Mesh) -> tuple[float, ...]:
    """Return the sides of the box around a mesh's nodes. Collective."""
    points = msh.geometry.x[:, : msh.geometry.dim]
    low = np.min(msh.comm.allgather(points.min(axis=0, initial=np.inf)), axis=0)
    high = np.max(msh.comm.allgather(points.max(axis=0, initial=-np.inf)), axis=0)
    return tuple(map(float, high - low))


def size_text(extent: tuple[float, ...], axisymmetric: bool) -> str:
    """Return a sentence with the size of a body."""
    sides = " × ".join(f"{side:.4g}" for side in extent)
    return f"The {'section' if axisymmetric else 'body'} measures {sides} m."


def unit_warning(extent: tuple[float, ...]) -> str | None:
    """Return a warning for a body that is taken to be in metres, if its size speaks against that."""
    longest = max(extent)
    if PLAUSIBLE[0] <= longest <= PLAUSIBLE[1]:
        return None
    return (
        f"Warning: no length_unit is stated, so the body is {longest:.4g} m long. "
        'State the unit of the mesh, such as length_unit = "mm", or "m" if that size is right.'
    )
