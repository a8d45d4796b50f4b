"""Ecsedi's mean-value theorems, against fields whose means are known by hand."""

import dolfinx
import numpy as np
import pytest
import ufl
from dolfinx.mesh import CellType, GhostMode
from mpi4py import MPI

import dolfinx_bounds as db
from dolfinx_bounds import mean_values

COMM = MPI.COMM_WORLD


def close(values):
    return pytest.approx(values, abs=1e-11)


def layers(ghosts=GhostMode.none, cells=(4, 3)):
    """The unit square: material 1 for x < ½ and 2 beyond; boundary 1 at x = 0, 2 at x = 1, 3 elsewhere."""
    msh = dolfinx.mesh.create_unit_square(COMM, *cells, ghost_mode=ghosts)
    msh.topology.create_connectivity(1, 2)
    owned = np.arange(msh.topology.index_map(2).size_local, dtype=np.int32)
    facets = dolfinx.mesh.exterior_facet_indices(msh.topology)
    x, y = (dolfinx.mesh.compute_midpoints(msh, dim, e)[:, 0] for dim, e in ((2, owned), (1, facets)))
    sides = np.where(y < 1e-9, 1, np.where(y > 1 - 1e-9, 2, 3))
    return db.NamedMesh(
        msh,
        dolfinx.mesh.meshtags(msh, 2, owned, np.where(x < 0.5, 1, 2).astype(np.int32)),
        dolfinx.mesh.meshtags(msh, 1, facets, sides.astype(np.int32)),
    )


def test_the_four_theorems_agree_in_an_anisotropic_cube():
    msh = dolfinx.mesh.create_unit_cube(COMM, 2, 1, 1, CellType.hexahedron)
    x, K = ufl.SpatialCoordinate(msh), np.array([[3.0, 1, 0], [1, 2, 0], [0, 0, 5]])
    T = x[0] ** 2 + 4 * x[0] * x[1] - x[2]
    exact, sigma = np.array([3.0, 2, -1]), -ufl.as_matrix(K) * ufl.grad(T)
    assert mean_values.gradient(msh, T) == close(exact)
    assert mean_values.flux(msh, -ufl.dot(sigma, ufl.FacetNormal(msh)), -14.0) == close(-K @ exact)
    assert mean_values.homogeneous_flux(msh, K, T) == close(-K @ exact)
    parts = mean_values.heterogeneous_flux(msh, K, T)
    assert parts.boundary == close(-K @ exact) and parts.interior == close([0, 0, 0])


@pytest.mark.parametrize("ghosts", [GhostMode.none, GhostMode.shared_facet])
@pytest.mark.parametrize("cells", [(2, 1), (4, 3)])
def test_the_dropped_term_is_the_jump_across_an_interface(ghosts, cells):
    body = layers(ghosts, cells)
    # A flux of 8 through k = 1 and then k = 4 takes T from 5 to 1 to 0.
    T = dolfinx.fem.Function(dolfinx.fem.functionspace(body.mesh, ("Lagrange", 1)))
    T.interpolate(lambda x: np.interp(x[0], [0, 0.5, 1], [5, 1, 0]))
    parts = mean_values.heterogeneous_flux(body, {1: 1.0, 2: [[4, 0], [0, 7]]}, T)
    assert parts.boundary == close([5, 0]) and parts.interior == close([1 * (4 - 1), 0])
    assert parts.total == close([8, 0]) and mean_values.flux(body, {1: 8.0, 2: -8.0}) == close([8, 0])
    assert mean_values.gradient(body, {1: 5.0, 2: 0.0, 3: T}) == close([-5, 0])


def test_the_dropped_term_of_a_smooth_conductivity():
    msh = layers().mesh
    x = ufl.SpatialCoordinate(msh)
    parts = mean_values.heterogeneous_flux(msh, 1 + x[0] ** 2, x[1])
    assert parts.interior == close([1 / 2, 0]) and parts.total == close([0, -4 / 3])
    assert mean_values.heterogeneous_flux(msh, 1 + x[0] ** 2, 3.0).interior == close([3, 0])


def test_heat_flows_from_a_source_to_a_sink():
    assert mean_values.flux(layers(), {}, {1: 6.0, 2: -6.0}) == close([3 * 0.5, 0])


def test_a_body_of_revolution_has_an_axial_mean_only():
    rod = db.mesh_of_revolution(2.0, (1.0, 4.0), cells=(2, 3))
    r, z = ufl.SpatialCoordinate(rod.mesh)
    # The means of r² and z are 2 and 2.5.
    T = r**2 * z + z**2
    assert mean_values.gradient(rod, T, axisymmetric=True) == close([0, 7])
    inflow = {"start": -(r**2 + 2), "end": r**2 + 8, "side": 4 * z}
    assert mean_values.flux(rod, inflow, -(4 * z + 2), axisymmetric=True) == close([0, -7])
    assert mean_values.homogeneous_flux(rod, [[9, 0], [0, 2]], T, axisymmetric=True) == close([0, -14])
    with pytest.raises(db.InputError, match="couples r and z"):
        mean_values.homogeneous_flux(rod, [[9, 1], [1, 2]], T, axisymmetric=True)


def test_an_allowed_imbalance_does_not_depend_on_the_origin():
    body = layers()
    near = mean_values.flux(body, {1: 8.0, 2: -7.9}, imbalance=0.1)
    body.mesh.geometry.x[:, 0] += 100
    assert mean_values.flux(body, {1: 8.0, 2: -7.9}, imbalance=0.1) == close(near)
    assert near == close([7.95, 0])


def test_bad_input_is_named():
    body = layers()
    x = ufl.SpatialCoordinate(body.mesh)
    broken = dolfinx.fem.Function(dolfinx.fem.functionspace(body.mesh, ("DG", 1)))
    for message, call in {
        "no steady state": lambda: mean_values.flux(body, {1: 8.0, 2: 8.0}),
        "add the boundary 3": lambda: mean_values.gradient(body, {1: 1.0, 2: 0.0}),
        "add the material 2": lambda: mean_values.heterogeneous_flux(body, {1: 1.0}, x[0]),
        "matches no facet group": lambda: mean_values.flux(body, {9: 1.0}),
        "must be a number": lambda: mean_values.gradient(body, "3"),
        "must be a scalar": lambda: mean_values.gradient(body, x),
        "not finite": lambda: mean_values.gradient(body, np.nan),
        "another mesh": lambda: mean_values.gradient(layers(), x[0]),
        "use heterogeneous_flux": lambda: mean_values.homogeneous_flux(body, 1 + x[0], 1.0),
        "must be continuous": lambda: mean_values.heterogeneous_flux(body, 1.0, broken),
    }.items():
        with pytest.raises(db.InputError, match=message):
            call()
