"""The geometry of the owned cells and who their neighbours are."""

from __future__ import annotations

from functools import cached_property

import basix.ufl
import dolfinx
import numpy as np
import ufl

from ...errors import InputError
from .. import compat
from ..aliases import Comm
from ..fields.intervals import EPS
from ..parallel import anywhere, largest, refuse_where, smallest
from .bernstein import allowance, bernstein
from .elements import MAX_CORNERS, TABLE_ZERO, lagrange
from .halo import Halo, Lists, by_rank, exchange
from .shapes import shape
from .spaces import Space, opened

#: The reference derivatives of the Lagrange functions of degree p ≥ 2 add up to less than (p − 1)² times this in
#: size. Theory, R4.
NODAL_SLOPE = 16
#: A node counts as lying on the axis if it is this near, relative to the body's size. See docs/guarantee.md.
ON_THE_AXIS = 1e-13
#: A mesh counts as affine if its nodes are this near to that, relative to their coordinates. It only steers, since
#: what is left of the warp is paid for.
WARP_NOISE = 8 * EPS
#: In that test a coordinate counts as no larger than so many times the cell. It only steers.
FARTHEST = 1e3
#: The cells whose spans are bounded at once. It only steers.
CHUNK = 4096


def cofactors(matrices: np.ndarray) -> np.ndarray:
    """Return det(M)·M⁻ᵀ for a stack of 2×2 or 3×3 matrices."""
    if matrices.shape[-1] == 2:
        return matrices[..., ::-1, ::-1] * np.array([[1, -1], [-1, 1]])
    m = matrices
    result = np.empty(matrices.shape)
    for i, j in np.ndindex(3, 3):
        a, b = (i + 1) % 3, (i + 2) % 3
        c, d = (j + 1) % 3, (j + 2) % 3
        result[..., i, j] = m[..., a, c] * m[..., b, d] - m[..., a, d] * m[..., b, c]
    return result


class Body:
    """A planar, axisymmetric or 3D body as meshed. Arrays run over the cells that this rank owns.

    A *side* is one facet as one cell sees it; arrays over sides have the shape (cells, facets of a cell).
    """

    def __init__(self, msh: dolfinx.mesh.Mesh, axisymmetric: bool) -> None:
        self.mesh = msh
        self.comm: Comm = msh.comm
        self.axisymmetric = axisymmetric
        self.dim: int = msh.topology.dim
        name = msh.topology.cell_type.name
        if name not in ("triangle", "quadrilateral", "tetrahedron", "hexahedron"):
            raise InputError(
                f"The mesh has {name} cells; use triangles, quadrilaterals, tetrahedra or hexahedra. Prisms and "
                "pyramids are taken from a mesh file: dolfinx_bounds.io.read_mesh splits them into tetrahedra."
            )
        if msh.geometry.dim != self.dim:
            raise InputError(
                "The mesh is a surface in 3D and has no volume cells. If it is a planar mesh, read it with gdim=2."
            )
        if msh.geometry.x.dtype != np.float64:
            raise InputError("The mesh is in single precision; bounds need double precision (float64).")
        if axisymmetric and self.dim != 2:
            raise InputError("An axisymmetric body needs a 2D mesh of its meridian section, with x = r and y = z.")
        self.shape = shape(name)
        cell_map = msh.topology.index_map(self.dim)
        #: The number of owned cells, that of all cells, and the global number of the first owned one.
        self.count: int = cell_map.size_local
        self.total: int = cell_map.size_global
        self.first: int = cell_map.local_range[0]
        if self.total == 0:
            raise InputError("The mesh has no cells.")
        self._spaces: dict[int, Space] = {}
        self._opened: dict[int, Space] = {}
        self._read_nodes()
        self._find_extent()
        self._find_jacobians()
        self._find_neighbours()
        self._find_axis()
        #: The sides on contacts that have a resistance, and whether any rank has one.
        self.cut = np.zeros(self.facets.shape, dtype=bool)
        self.is_cut = False
        #: Whether the mesh was made for a drawing, and not by the user.
        self.drawn = False
        #: For a drawing with curved faces, the number of the face that each side lies in, or −1.
        self.on_face = np.full(self.facets.shape, -1, dtype=np.int32)

    def _read_nodes(self) -> None:
        """Read the nodes of each cell, and bring them to those of ``geometry`` if the mesh has others."""
        domain: ufl.Mesh = self.mesh.ufl_domain()
        element = domain.ufl_coordinate_element()
        self.geometry = lagrange(self.shape, element.degree)
        #: By cell, node and axis, how far rounding has moved the nodes from those of the user's body, if it has.
        self.drift: np.ndarray | None = None
        #: By cell and axis, a bound on the slope of that move along any edge, if one is known. Theory, lemma 17 (4).
        self.tilt: np.ndarray | None = None
        self._coordinates = np.array(self.mesh.geometry.x)
        nodes = self.mesh.geometry.x[:, : self.dim][compat.geometry_dofmap(self.mesh)[: self.count]]
        if element.degree > 2 or nodes.shape[1] != len(self.geometry.nodes):
            table = element.basix_element.tabulate(0, self.geometry.nodes)[0, :, :, 0]  # (our nodes, their nodes)
            rises = nodes - nodes[:, :1]
            shared = np.abs(table - 1).min(axis=1)[:, None] < TABLE_ZERO  # (our nodes, 1)
            nodes = np.where(shared, nodes[:, table.argmax(axis=1)], nodes[:, :1] + table @ rises)
            # Theory, R2.
            error = allowance(element.degree) * np.abs(rises).max(axis=1, keepdims=True) + EPS * np.abs(nodes)
            self.drift = np.where(shared, 0.0, error)
        self.nodes: np.ndarray = nodes  # (cells, nodes, dim)
        if anywhere(self.comm, ~np.isfinite(nodes)):
            raise InputError("The mesh has coordinates that are not finite.")

    def _find_extent(self) -> None:
        """Find the box about the nodes, and put those that count as lying on the axis there."""
        self.low = np.array([smallest(self.comm, self.nodes[..., i]) for i in range(self.dim)])
        self.high = np.array([largest(self.comm, self.nodes[..., i]) for i in range(self.dim)])
        self.extent = float(np.linalg.norm(self.high - self.low))
        if self.axisymmetric:
            radii = self.nodes[..., 0]  # (cells, nodes), a view
            radii[np.abs(radii) <= ON_THE_AXIS * self.extent] = 0.0
            message = "An axisymmetric mesh needs x = r ≥ 0, but the radius is negative near {where}."
            refuse_where(self.comm, (radii < 0).any(axis=1), self.centres, message)

    def _find_jacobians(self) -> None:
        """Find the affine map of each cell, and whether that is all there is to the geometry."""
        nodes = self.nodes
        self.jacobians = (nodes[:, self.shape.axes] - nodes[:, :1]).transpose(0, 2, 1).copy()  # (cells, dim, dim)
        self.cofactors = cofactors(self.jacobians)  # (cells, dim, dim)
        self.determinants = np.einsum("ci,ci->c", self.jacobians[:, 0], self.cofactors[:, 0])
        self.affine = True
        #: By cell and axis, how far the nodes of a mesh that counts as affine are from an affine image.
        self._warp: np.ndarray | float = 0.0
        if nodes.shape[1] > self.dim + 1:
            straight = self.geometry.nodes @ self.jacobians.transpose(0, 2, 1)  # (cells, nodes, dim)
            warp = np.abs(straight - (nodes - nodes[:, :1])).max(axis=1)
            size = np.minimum(np.abs(nodes).max(axis=(1, 2)), FARTHEST * np.abs(self.jacobians).max(axis=(1, 2)))
            self.affine = not anywhere(self.comm, warp.max(axis=1) > WARP_NOISE * size)
            self._warp = warp if self.affine else 0.0
        #: The degree of the coordinates on the reference cell.
        self.order = 1 if self.affine else self.geometry.degree
        if self.order < self.geometry.degree:
            bulge = self.displacement(self.shape.hats(self.geometry.nodes), self.corners, nodes)
            self.drift = bulge if self.drift is None else self.drift + bulge

    @staticmethod
    def displacement(hats: np.ndarray, corners: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """Bound the distance of nodes from the means of corners with these weights, by cell, node and axis."""
        signed, size = np.zeros((2, *nodes.shape))
        for corner in range(corners.shape[1]):
            term = hats[..., corner, None] * (corners[:, None, corner] - nodes)
            signed += term
            size += np.abs(term)
        return np.abs(signed) + max(corners.shape[1], 4) * EPS * size  # Theory, lemma 16 (4).

    @property
    def moved(self) -> bool:
        """Whether this rank's part of the mesh has been moved since the body was made from it."""
        return not np.array_equal(self._coordinates, self.mesh.geometry.x)

    @cached_property
    def spans(self) -> np.ndarray:
        """By cell and axis, a bound on the length of that row of the Jacobian: the ℓ of lemma 16."""
        if self.affine:
            return np.sqrt(np.einsum("cij,cij->ci", self.jacobians, self.jacobians))
        basis = bernstein(self.shape, self.order)
        table = self.geometry.gradients(basis.points).swapaxes(1, 2) @ basis.from_values  # (nodes, dim, functions)
        result = np.empty((self.count, self.dim))
        for start in range(0, self.count, CHUNK):
            nodes = self.nodes[start : start + CHUNK]
            rows = np.tensordot(nodes - nodes[:, :1], table, axes=(1, 0))  # (cells, dim, dim, functions)
            # A norm is largest at a Bernstein coefficient. Theory, lemma 3.
            result[start : start + CHUNK] = np.linalg.norm(rows, axis=2).max(axis=2)
        return result

    @property
    def nodal_slope(self) -> int:
        """No reference derivative of a coordinate exceeds its largest nodal value by more. Theory, lemma 16 (1)."""
        if self.nodes.shape[1] == self.dim + 1:
            # A derivative is the difference of two nodes.
            return 2
        return NODAL_SLOPE * max(self.geometry.degree - 1, 1) ** 2

    @cached_property
    def slip(self) -> np.ndarray:
        """By cell, a bound on the error of each computed entry of the Jacobian, relative to its row's span.

        This is γ. Theory, lemma 16 (1).
        """
        moved = self._warp if self.drift is None else self._warp + self.drift.max(axis=1)  # (cells, dim)
        slopes = self.nodal_slope * moved if self.tilt is None else np.minimum(self.nodal_slope * moved, self.tilt)
        rounding = 2 * EPS if self.affine else allowance(self.order)
        # A span is zero only in a flat cell, which is refused for that.
        with np.errstate(divide="ignore", invalid="ignore"):
            return rounding + (slopes / self.spans).max(axis=1)

    @cached_property
    def volume_error(self) -> np.ndarray:
        """By cell, a bound on the error of the computed determinant. Theory, lemma 16 (2)."""
        return 8 * self.slip * self.spans.prod(axis=1)

    def level_sides(self, cells: np.ndarray, facet: int | None) -> np.ndarray:
        """Return, by cell and axis, whether that coordinate is constant on one side of each."""
        nodes = self.nodes[cells[:, None], self.geometry.on_facets[facet]]  # (cells, nodes of a side, dim)
        return (nodes == nodes[:, :1]).all(axis=1)

    def entities(self, dim: int) -> tuple[np.ndarray, Halo]:
        """Return the vertices, edges or facets of each cell, and their halo."""
        topology = self.mesh.topology
        topology.create_entities(dim)
        topology.create_connectivity(self.dim, dim)
        width = len(basix.topology(self.shape.cell)[dim])
        links = topology.connectivity(self.dim, dim).array.reshape(-1, width)[: self.count]
        return links, Halo(self.comm, topology.index_map(dim))

    def _find_neighbours(self) -> None:
        self.vertices, self.vertex_halo = self.entities(0)
        self.facets, self.facet_halo = self.entities(self.dim - 1)
        # These are by side, counted cell by cell.
        sides = np.arange(self.facets.size)
        facets = self.facets.ravel()
        sharing = self.facet_halo.reduce(facets, 1, initial=0)[facets]
        refuse_where(self.comm, sharing > 2, self.side_centres, "More than two cells share the facet at {where}.")
        self.exterior = (sharing == 1).reshape(self.facets.shape)
        # Of two numbers, each is their sum less the other. That finds both the other side and the other rank.
        paired = np.bincount(facets)[facets] == 2
        sum_of_sides = np.bincount(facets, sides)[facets].astype(int)
        #: For each side, the other side of its facet if that is on this rank, else the side itself.
        self.mate = np.where(paired, sum_of_sides - sides, sides)
        #: By rank, the sides that face it, in an order that both ranks agree on.
        self._remote: Lists = {}
        if self.comm.size > 1:
            remote = np.flatnonzero((sharing == 2) & ~paired)
            remote = remote[np.argsort(self.facet_halo.numbers[facets[remote]])]
            sum_of_ranks = self.facet_halo.reduce(facets[remote], self.comm.rank, initial=0)[facets[remote]]
            self._remote = by_rank(sum_of_ranks - self.comm.rank, remote)

    def _find_axis(self) -> None:
        #: The sides that lie on the axis. They have no area and take no condition.
        self.on_axis = np.zeros(self.facets.shape, dtype=bool)
        #: How each cell meets the axis, as ``RaviartThomas.on_axis`` reads it.
        self.pattern = np.zeros(self.count, dtype=int)
        if self.axisymmetric:
            corners = len(self.shape.vertices)
            zero = self.nodes[..., 0] == 0  # (cells, nodes)
            self.on_axis = zero[:, self.geometry.on_facets].all(axis=2)
            bits = 2 ** np.arange(corners)
            self.pattern = zero[:, :corners] @ bits + self.on_axis @ (bits << MAX_CORNERS)

    def across(self, values: np.ndarray) -> np.ndarray:
        """Return, for each side, the value on the other side of its facet; on the boundary, its own."""
        flat = values.reshape(self.facets.size, *values.shape[2:])
        result = flat[self.mate]
        for rank, data in exchange(self.comm, flat, self._remote, self._remote).items():
            result[self._remote[rank]] = data
        return result.reshape(values.shape)

    @cached_property
    def orientation(self) -> np.ndarray:
        """For each side, the row of ``RaviartThomas.orders`` that its vertices select."""
        numbers = self.vertex_halo.numbers[self.vertices]  # (cells, vertices)
        corners = [numbers[:, column] for column in self.shape.facets.T]  # each (cells, facets)
        code = np.zeros(self.facets.shape, dtype=np.int16)
        for i, mine in enumerate(corners):
            for j, other in enumerate(corners[:i]):
                code += np.where(mine > other, np.int16(MAX_CORNERS**i), np.int16(MAX_CORNERS**j))
        return code

    def space(self, degree: int) -> Space:
        """Return the continuous Lagrange space of this degree."""
        if degree not in self._spaces:
            variant = basix.LagrangeVariant.gll_warped
            element = basix.ufl.element("Lagrange", self.shape.name, degree, lagrange_variant=variant)
            space = dolfinx.fem.functionspace(self.mesh, element)
            dofs = np.array(space.dofmap.list[: self.count])
            self._spaces[degree] = Space(space, dofs, Halo(self.comm, space.dofmap.index_map))
        return self._spaces[degree]

    def cut_along(self, sides: np.ndarray) -> None:
        """Let the temperature jump across some inner facets, given by both their sides. Collective."""
        self.cut = sides
        self.is_cut = anywhere(self.comm, sides)
        self._opened.clear()

    def temperatures(self, degree: int) -> Space:
        """Return the Lagrange space that is continuous but across the cut. Collective."""
        if not self.is_cut:
            return self.space(degree)
        if degree not in self._opened:
            on_facets = lagrange(self.shape, degree).on_facets
            self._opened[degree] = opened(self.space(degree), on_facets, self.cut, self.across)
        return self._opened[degree]

    def twins(self, degree: int, cells: np.ndarray, facet: int | None) -> np.ndarray:
        """Return the unknowns of ``temperatures`` that face those on one side, which is cut, of each of some cells."""
        twins = self._opened[degree].twins
        assert twins is not None and facet is not None
        return twins[np.searchsorted(np.flatnonzero(self.cut), cells * self.cut.shape[1] + facet)]

    def joined(self, dim: int) -> tuple[np.ndarray, Halo]:
        """Return the vertices or the edges of each cell and their halo, with the cut opened. Collective."""
        if not self.is_cut:
            return (self.vertices, self.vertex_halo) if dim == 0 else self.entities(1)
        # The first nodes are the vertices, and at degree 2 the next are the middles of the edges.
        space, corners = self.temperatures(dim + 1), len(self.shape.vertices)
        return space.dofs[:, corners : corners + len(self.shape.edges)] if dim else space.dofs, space.halo

    def distinct(self, tags: np.ndarray) -> tuple[int, ...]:
        """Return the values that occur on any rank, in order."""
        return tuple(sorted(set().union(*self.comm.allgather(np.unique(tags).tolist()))))

    @property
    def corners(self) -> np.ndarray:
        """The coordinates, by cell, vertex and axis."""
        return self.nodes[:, : len(self.shape.vertices)]

    def centres(self, cells: np.ndarray) -> np.ndarray:
        """Return a point in each of these cells."""
        return self.nodes[cells].mean(axis=1)

    def side_centres(self, sides: np.ndarray) -> np.ndarray:
        """Return the middle of each of these sides, which are counted cell by cell."""
        cells, facets = np.divmod(sides, len(self.shape.facets))
        return self.nodes[cells[:, None], self.shape.facets[facets]].mean(axis=1)
