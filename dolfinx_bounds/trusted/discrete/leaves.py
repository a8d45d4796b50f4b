"""The leaves of fields, and the geometry, as polynomials on parts of cells."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from ..fields.field import ONE, ZERO, Field, Piecewise, apply, constant, coordinate, leaf_degree
from ..fields.intervals import EPS, Numbers
from .bernstein import MARKOV, Polynomials, allowance, bernstein
from .body import Body
from .elements import lagrange
from .sample import Sample, no_other_level
from .shapes import Shape

#: The nearest double, with its rounding. Theory, R1.
TWO_PI = constant(math.tau, math.ulp(math.tau))


@dataclass(frozen=True)
class Window:
    """The same part of each of some cells, or of one side of each.

    Attributes:
        body: The body.
        cells: Owned cells.
        facet: The local number of the side, or ``None``.
        form: The shape that the part is the image of.
        corners: Where its vertices lie in the reference cell or facet.
        stretch: The factor by which that map raises a degree.
    """

    body: Body
    cells: np.ndarray
    facet: int | None
    form: Shape
    corners: np.ndarray  # (vertices, dim)
    stretch: int = 1

    @property
    def owners(self) -> np.ndarray:
        """The number of each cell, or of each side as ``Body`` counts them."""
        return self.cells if self.facet is None else self.cells * self.body.facets.shape[1] + self.facet

    def fit(self, degree: int, sampled: Callable[[Sample], tuple[np.ndarray, Numbers]]) -> Polynomials:
        """Return a polynomial of a degree on the cells, given its values with the point last, and their error."""
        basis = bernstein(self.form, degree * self.stretch)
        points = self.form.hats(basis.points) @ self.corners
        values, errors = sampled(Sample(self.body, self.cells, points, self.facet))
        return basis.fit(values, errors)

    def leaf(self, key: Hashable) -> Polynomials:
        """Return the polynomials of a leaf, given its ``leaf_key``."""
        assert isinstance(key, tuple)
        op, data = key
        if op == "x":
            return self._coordinate(data)
        if op == "cell":
            return self._piecewise(data)
        if op == "normal":
            return self._normal(data)
        return data.make(self)

    def _coordinate(self, axis: int) -> Polynomials:
        body = self.body

        def sampled(at: Sample) -> tuple[np.ndarray, Numbers]:
            nodes = (body.corners if body.order == 1 else body.nodes)[self.cells, :, axis]  # (cells, nodes)
            values, errors = at.interpolate(body.order, nodes)
            return values, errors + self._drift()[..., axis]

        return self.fit(body.order, sampled)

    def _nodes(self) -> np.ndarray | slice:
        return slice(None) if self.facet is None else self.body.geometry.on_facets[self.facet]

    def _drift(self) -> np.ndarray:
        """Bound, by cell and axis, how far rounding has moved any point of the part."""
        body = self.body
        if body.drift is None:
            return np.zeros(body.dim)
        at_nodes = body.drift[self.cells][:, self._nodes()].max(axis=1)
        # The nodes of Basix are spread no worse than a lattice. Theory, R4.
        return at_nodes * bernstein(body.shape, body.geometry.degree).lebesgue

    def _piecewise(self, data: Piecewise) -> Polynomials:
        def sampled(at: Sample) -> tuple[np.ndarray, Numbers]:
            values, errors = at.interpolate(data.degree, data.values[self.cells])
            return values, errors + (0.0 if data.errors is None else data.errors[self.cells])

        return self.fit(data.degree, sampled)

    def jacobian(self) -> Polynomials:
        """Return J, by cell, row and column. Theory, lemma 16 (1)."""
        body = self.body
        errors = (body.slip[self.cells, None] * body.spans[self.cells])[..., None]  # (cells, dim, 1)
        degree = jacobian_degree(body)
        return self.fit(degree, lambda at: (np.moveaxis(at.jacobian, 1, -1), errors))

    def determinant(self) -> Polynomials:
        """Return |det J|, which has one sign on each cell."""
        body = self.body
        return self.fit(volume_degree(body), lambda at: (np.abs(at.determinant), body.volume_error[self.cells]))

    def area_vector(self) -> Polynomials:
        """Return the outward normal times the area per unit of reference area. Theory, lemma 16 (3)."""
        body = self.body
        errors = 4 * body.volume_error[self.cells, None] / body.spans[self.cells]  # (cells, dim)
        level = body.level_sides(self.cells, self.facet) & (self._drift() == 0)
        errors = np.where(no_other_level(level), errors, 0.0)
        return self.fit(_area_degree(body), lambda at: (at.area_vector.swapaxes(1, 2), errors))

    def area(self) -> Polynomials:
        """Return the area of flat sides per unit of reference area."""
        vector = self.area_vector()
        length = np.linalg.norm(vector.coefficients, axis=1)  # (cells, 1)
        rounding = 4 * EPS * length[:, 0]  # Theory, R1.
        return Polynomials(vector.basis, length, vector.errors.sum(axis=1) + rounding)

    def _normal(self, axis: int) -> Polynomials:
        """Return a component of the unit normal of flat sides. Theory, lemma 16 (3)."""
        vector = self.area_vector()
        area = self.area()
        values = vector.coefficients[:, axis] / area.coefficients  # (cells, 1)
        errors = (vector.errors[:, axis] + np.abs(values[:, 0]) * area.errors) / np.maximum(area.range.lo, 0.0)
        # If the other components are exactly zero, this one is exactly ±1.
        alone = vector.errors[:, axis] == vector.errors.sum(axis=1)
        return Polynomials(vector.basis, values, np.where(alone, 0.0, errors))

    def off_axis(self) -> np.ndarray:
        """Return, by side and end, whether that end lies off the axis of a body of revolution."""
        assert self.facet is not None
        return self.body.corners[self.cells][:, self.body.shape.facets[self.facet], 0] > 0

    def over_hats(self, whole: Polynomials) -> Polynomials:
        """Return polynomials on sides, which vanish at an end on the axis, divided by χ."""
        ends = self.off_axis()  # (sides, 2)
        if ends.all():
            return whole
        # With one end on the axis, χ is the distance from that end. A side is turned so that this end comes first.
        turned = ~ends[:, 1:]
        coefficients = np.where(turned, whole.coefficients[:, ::-1], whole.coefficients)
        quotient = Polynomials(whole.basis, coefficients, whole.errors).over_first()
        coefficients = np.where(turned, quotient.coefficients[:, ::-1], quotient.coefficients)
        both_off = ends.all(axis=1)
        coefficients = np.where(both_off[:, None], whole.coefficients, coefficients)
        errors = np.select([both_off, ends.any(axis=1)], [whole.errors, quotient.errors], np.inf)
        return Polynomials(whole.basis, coefficients, errors)


def geometry_leaves(window: Window) -> dict[Hashable, Polynomials]:
    """Return J and |det J| on a window."""
    return {"jacobian": window.jacobian(), "determinant": window.determinant()}


@dataclass(frozen=True, eq=False)
class Local:
    """The ``data`` of a leaf that is derived from the mesh or a witness: a degree, and how to make it on a window."""

    degree: int
    make: Callable[[Window], Polynomials]

    def values(self, at: Sample) -> np.ndarray:
        """Return the values at the points of a sample."""
        form = at.body.shape if at.facet is None else at.body.shape.facet
        return self.make(Window(at.body, at.cells, at.facet, form, form.vertices)).values(at.local)


def local(degree: int, make: Callable[[Window], Polynomials]) -> Field:
    """Return a leaf that is derived from the mesh or a witness."""
    return Field("local", data=Local(degree, make))


def on_sides(values: np.ndarray) -> Field:
    """Return the field that is constant on each side, given by cell and facet."""
    return local(0, lambda window: window.fit(0, lambda at: (values[window.cells, window.facet, None], 0.0)))


def jacobian_degree(body: Body) -> int:
    """Return the degree of J. On a box, a derivative lowers the degree in one coordinate only."""
    if body.affine:
        return 0
    return body.order - 1 if body.shape.simplex else body.order


def _area_degree(body: Body) -> int:
    """Return a bound on the degree of the area vector."""
    return (body.dim - 1) * jacobian_degree(body)


def volume_degree(body: Body) -> int:
    """Return the degree of det J."""
    if body.affine:
        return 0
    return body.dim * (body.order - 1) if body.shape.simplex else body.dim * body.order - 1


def _area_component(axis: int, window: Window) -> Polynomials:
    vector = window.area_vector()
    return Polynomials(vector.basis, vector.coefficients[:, axis], vector.errors[:, axis])


@cache
def _area_vector(dim: int, degree: int) -> tuple[tuple[Field, ...], Field]:
    """Return the components of the area vector of curved sides, and its length."""
    parts = tuple(local(degree, partial(_area_component, axis)) for axis in range(dim))
    return parts, apply("sqrt", sum((part * part for part in parts), ZERO))


def _curved(body: Body) -> tuple[tuple[Field, ...], Field]:
    return _area_vector(body.dim, _area_degree(body))


def with_normals(body: Body, field: Field) -> Field:
    """Return a field in which the normal of a curved side is written out, since it is no polynomial."""
    if body.affine or not field.uses("normal"):
        return field
    parts, length = _curved(body)
    return field.replace(lambda node: parts[node.axis] / length if node.op == "normal" else node)


_FLAT_AREA = local(0, Window.area)
_HATS = local(1, lambda window: bernstein(window.form, 1).fit(window.off_axis().astype(float)))


def hats(body: Body) -> Field:
    """Return χ on sides: the sum of the hat functions of the vertices off the axis."""
    return _HATS if body.axisymmetric else ONE


def radius_over_hats(body: Body) -> Field:
    """Return r/χ on sides, which is positive."""
    return local(body.order, lambda window: window.over_hats(window.leaf(("x", 0))))


def measure(body: Body, on_side: bool, radius: Field | None = None) -> Field:
    """Return the true volume or area per unit of the reference one; with another field in the place of r if given."""
    if not on_side:
        flat = local(volume_degree(body), Window.determinant)
    elif body.affine:
        flat = _FLAT_AREA
    else:
        _, flat = _curved(body)
    if not body.axisymmetric:
        return flat
    return flat * TWO_PI * (coordinate(0) if radius is None else radius)


def _in_facet(window: Window, direction: np.ndarray) -> np.ndarray:
    """Return an edge of the reference cell, which lies in the window's facet, in the coordinates of that facet."""
    assert window.facet is not None
    cell = window.body.shape
    corners = cell.vertices[cell.facets[window.facet]]  # (vertices, dim)
    axes = corners[window.form.axes] - corners[0]  # (dim − 1, dim)
    along, *_ = np.linalg.lstsq(axes.T, direction, rcond=None)
    return np.rint(along)


def slope_of_leaf(body: Body, node: Field, direction: np.ndarray) -> Field:
    """Return the derivative of a leaf along an edge of the reference cell."""
    if isinstance(node.data, Piecewise) and node.data.slope is not None:
        return node.data.slope
    degree = leaf_degree(node, of_x=body.order, of_normal=0)
    assert degree is not None
    if degree == 0:
        return ZERO

    def make(window: Window) -> Polynomials:
        # A ``local`` leaf may be defined on the side alone. The others are differentiated in the cell.
        on_side = node.op == "local"
        domain = window if on_side else Window(body, window.cells, None, body.shape, body.shape.vertices)
        whole = domain.leaf((node.op, node.data))
        # Markov's inequality bounds the slope of the error. Theory, lemma 3 and R2.
        errors = MARKOV * degree**2 * (whole.errors + allowance(degree) * whole.hull.width)
        element = lagrange(whole.basis.form, degree)
        rises = whole.coefficients - whole.coefficients[:, :1]
        nodal = rises @ whole.basis.values(element.nodes)  # (cells, nodes)

        def sampled(at: Sample) -> tuple[np.ndarray, Numbers]:
            if on_side:
                slopes = element.gradients(at.local) @ _in_facet(window, direction)  # (nodes, points)
            else:
                slopes = element.gradients(at.points) @ direction
            return nodal @ slopes, errors

        return window.fit(degree, sampled)

    return local(degree, make)
