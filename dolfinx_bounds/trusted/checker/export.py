"""Witnesses as DOLFINx Functions, for a certificate to show. No bound depends on these."""

from __future__ import annotations

import basix.ufl
import dolfinx
import numpy as np
import ufl

from ..aliases import Expr
from ..discrete.body import Body
from ..discrete.elements import raviart_thomas
from ..discrete.sample import Sample
from ..problem.symbolic import broken_function
from .witness import Witness


def temperature_function(body: Body, degree: int, values: np.ndarray) -> dolfinx.fem.Function:
    """Return the Function with these values, which are by cell and node. It is continuous if nothing is cut."""
    if body.is_cut:
        return broken_function(body, degree, values, "temperature")
    space = body.space(degree)
    function = dolfinx.fem.Function(space.function_space, name="temperature", dtype=np.float64)
    function.x.array[:] = space.halo.reduce(space.dofs, values, np.maximum, -np.inf)
    return function


def _zero_flux(body: Body, degree: int, discontinuous: bool) -> dolfinx.fem.Function:
    element = basix.ufl.element(
        "RT", body.shape.name, degree, lagrange_variant=basix.LagrangeVariant.legendre, discontinuous=discontinuous
    )
    return dolfinx.fem.Function(dolfinx.fem.functionspace(body.mesh, element), name="flux", dtype=np.float64)


def flux_function(body: Body, flux: Witness) -> dolfinx.fem.Function | Expr:
    """Return a flux as a Raviart-Thomas Function; on a body of revolution, as such a Function over r. Collective."""
    centres = Sample(body, np.arange(body.count), body.shape.vertices.mean(axis=0)[None])
    # The Piola map of DOLFINx divides by det J, and that of a witness by its size.
    factor = np.sign(centres.determinant)  # (cells, 1)
    if body.axisymmetric:
        factor = factor / (2 * np.pi)
    coefficients = factor * flux.values @ raviart_thomas(body.shape, flux.degree).to_basix.T  # (cells, functions)

    # The discontinuous space takes them cell by cell, and interpolation orients the facets.
    broken = _zero_flux(body, flux.degree, discontinuous=True)
    whole = _zero_flux(body, flux.degree, discontinuous=False)
    broken.x.array[broken.function_space.dofmap.list[: body.count]] = coefficients
    broken.x.scatter_forward()
    whole.interpolate(broken)
    whole.x.scatter_forward()
    if body.axisymmetric:
        return whole / ufl.SpatialCoordinate(body.mesh)[0]
    return whole
