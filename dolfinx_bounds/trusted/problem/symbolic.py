"""From numbers, DOLFINx objects and UFL expressions to fields, and back."""

from __future__ import annotations

from collections.abc import Callable
from numbers import Real

import basix.ufl
import dolfinx
import numpy as np
import ufl
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives
from ufl.algorithms.expand_indices import expand_indices

from ...errors import InputError
from ..aliases import Expr
from ..discrete.bernstein import allowance, bernstein
from ..discrete.body import Body
from ..discrete.elements import lagrange
from ..discrete.sample import Sample
from ..fields.field import FUNCTIONS, ONE, TEMPERATURE, Field, Piecewise, apply, constant, coordinate, piecewise
from ..fields.intervals import Numbers
from ..parallel import anywhere
from .functions import traced

OPERATORS = {
    **{name.capitalize(): name for name in FUNCTIONS},
    **{"Sum": "add", "Product": "mul", "Division": "div", "Power": "pow"},
    **{"Ln": "log", "MinValue": "min", "MaxValue": "max"},
}
TRANSPARENT = ("Variable", "Conj", "Real", "PositiveRestricted", "NegativeRestricted")

#: Basix's nodes count as ours if they differ by no more than this, which is their rounding.
SAME_NODES = 1e-15
#: A polynomial of degree n has slopes of at most this times n² times its size. Theory, lemma 3 (3).
MARKOV = 10
#: An error γ in the Jacobian changes what is mapped by this times γ times ``_skew``. Theory, section 10.
JACOBIAN_ERRORS = 8


def broken_space(body: Body, degree: int, shape: tuple[int, ...] = ()) -> dolfinx.fem.FunctionSpace:
    """Return the discontinuous Lagrange space with the nodes of ``lagrange``."""
    variant = basix.LagrangeVariant.gll_warped
    element = basix.ufl.element("DG", body.shape.name, degree, lagrange_variant=variant, shape=shape or None)
    return dolfinx.fem.functionspace(body.mesh, element)


def broken_function(body: Body, degree: int, values: np.ndarray, name: str = "f") -> dolfinx.fem.Function:
    """Return the Function with these nodal values on each owned cell."""
    function = dolfinx.fem.Function(broken_space(body, degree, values.shape[2:]), name=name, dtype=np.float64)
    width = int(np.prod(values.shape[2:]))
    dofs = function.function_space.dofmap.list[: body.count]
    function.x.array.reshape(-1, width)[dofs] = values.reshape(*dofs.shape, width)
    function.x.scatter_forward()
    return function


def _own_values(body: Body, function: dolfinx.fem.Function, degree: int) -> np.ndarray | None:
    """Return a Function's own coefficients by cell, node and component, if those are its values at our nodes."""
    space = function.function_space
    element = space.ufl_element().basix_element
    nodes = lagrange(body.shape, degree).nodes
    same = element.family == basix.ElementFamily.P and element.interpolation_is_identity
    if not same or element.points.shape != nodes.shape:
        return None
    if not np.allclose(element.points, nodes, rtol=0, atol=SAME_NODES):
        return None
    return function.x.array.reshape(-1, space.dofmap.bs)[space.dofmap.list[: body.count]]


def _packed(body: Body, function: dolfinx.fem.Function) -> dolfinx.fem.Function:
    """Return the distinct entries of a symmetric tensor as a vector."""
    source = function.function_space
    width = source.dofmap.bs
    element = basix.ufl.blocked_element(source.ufl_element().sub_elements[0], (width,))
    packed = dolfinx.fem.Function(dolfinx.fem.functionspace(body.mesh, element))
    entries = function.x.array.reshape(-1, width)[source.dofmap.list]  # (cells, nodes, entries)
    packed.x.array.reshape(-1, width)[packed.function_space.dofmap.list] = entries
    return packed


def _nodal_values(body: Body, function: dolfinx.fem.Function) -> tuple[int, np.ndarray, bool]:
    """Return the degree of a Function, its values by cell, node and component, and whether those are exact."""
    source = function.function_space
    element = source.ufl_element()
    shape = function.ufl_shape
    if source.mesh.topology._cpp_object is not body.mesh.topology._cpp_object:
        raise InputError(f"The Function {function.name} lives on another mesh than the problem.")
    if element.is_quadrature or element.is_mixed or (not body.affine and _is_mapped(element)):
        raise InputError(f"The Function {function.name} is no polynomial on each cell; use a Lagrange or DG space.")
    if function.x.array.dtype != np.float64:
        raise InputError(f"The Function {function.name} must be real and in double precision.")
    degree = element.embedded_superdegree
    fresh = function.copy()
    fresh.x.scatter_forward()
    if element.is_symmetric:
        _, values, exact = _nodal_values(body, _packed(body, fresh))
        # Basix keeps the lower triangle, row by row.
        row, column = np.indices(shape).max(axis=0), np.indices(shape).min(axis=0)
        return degree, values[..., row * (row + 1) // 2 + column], exact
    if (own := _own_values(body, fresh, degree)) is not None:
        return degree, own.reshape(*own.shape[:2], *shape), True
    if _is_mapped(element) and anywhere(body.comm, body.moved):
        raise InputError(f"The mesh has moved since the problem was made, and the Function {function.name} with it.")
    target = dolfinx.fem.Function(broken_space(body, degree, shape), dtype=np.float64)
    target.interpolate(fresh)
    dofs = target.function_space.dofmap.list[: body.count]
    return degree, target.x.array.reshape(-1, *shape)[dofs] if shape else target.x.array[dofs], False


def _is_mapped(element: ufl.AbstractFiniteElement) -> bool:
    return element.basix_element.map_type != basix.MapType.identity


def nodal_values(body: Body, function: dolfinx.fem.Function) -> tuple[int, np.ndarray]:
    """Return the degree of a Function's interpolant, and its values by cell, node and component."""
    degree, values, _ = _nodal_values(body, function)
    return degree, values


def _skew(body: Body) -> np.ndarray:
    """Bound, on each affine cell, the factor by which J and its inverse may magnify rounding: the κ of section 10."""
    spans = body.spans
    return (
        spans.prod(axis=1)
        / np.abs(body.determinants)
        * np.linalg.norm(spans, axis=1)
        * np.linalg.norm(1 / spans, axis=1)
    )


def _datum(body: Body, function: dolfinx.fem.Function) -> tuple[int, np.ndarray, np.ndarray | None]:
    """Return the degree and the nodal values of a Function that is one polynomial on each cell, and their errors."""
    degree, values, exact = _nodal_values(body, function)
    element = function.function_space.ufl_element()
    if element.basix_element.polyset_type != basix.PolysetType.standard:
        raise InputError(
            f"The Function {function.name} has a macro element, so it is not one polynomial on each cell. "
            "Interpolate it into a Lagrange or DG space."
        )
    if exact:
        return degree, values, None
    # Interpolation rounds at the nodes (Theory, R2), and lemma 3 (2) takes that to the whole cell.
    rounding: Numbers = allowance(degree)
    if _is_mapped(element):
        rounding = (rounding + JACOBIAN_ERRORS * body.slip) * _skew(body)
    size = np.abs(values).max(axis=tuple(range(1, values.ndim)), initial=0.0)  # (cells,)
    return degree, values, rounding * size * bernstein(body.shape, degree).lebesgue


def _slope(body: Body, data: Piecewise, axis: int) -> Field:
    """Return the derivative of a polynomial on affine cells along an axis."""
    element = lagrange(body.shape, data.degree)
    rises = data.values - data.values[:, :1]  # (cells, nodes)
    slopes = np.tensordot(rises, element.gradients(element.nodes), 1)  # (cells, nodes, dim)
    inverse = Sample(body, np.arange(body.count), element.nodes).inverse[:, 0, :, axis]  # (cells, dim)
    values = np.einsum("cpi,ci->cp", slopes, inverse)

    # Theory, R2 and section 10.
    errors = (allowance(data.degree) + JACOBIAN_ERRORS * body.slip * _skew(body)) * np.abs(rises).max(axis=1)
    if data.errors is not None:
        errors = errors + data.errors
    slope_errors = MARKOV * data.degree**2 * errors
    # A column of J⁻¹ has at most three entries, and Hadamard's inequality bounds the cofactor in each.
    inverse_size = 3 * body.spans.prod(axis=1) / np.abs(body.determinants) / body.spans[:, axis]
    return piecewise(data.degree, values, slope_errors * inverse_size * bernstein(body.shape, data.degree).lebesgue)


class Translator:
    """Turns the data of one problem into fields, with today's values of their coefficients. Equal parts are shared."""

    def __init__(self, body: Body, measure: Field = ONE) -> None:
        self.body = body
        #: A true volume or area over that of the mesh.
        self.measure = measure
        #: What stands for T in a boundary law.
        self.temperature = ufl.Constant(body.mesh.ufl_domain())
        self.seen: dict[Expr, Field] = {}
        self.functions: dict[dolfinx.fem.Function, tuple[int, np.ndarray, np.ndarray | None]] = {}

    def __call__(self, node: Expr) -> Field:
        """Translate scalar UFL without free indices."""
        if node not in self.seen:
            self.seen[node] = self._translate(node)
        return self.seen[node]

    def _translate(self, node: Expr) -> Field:
        kind = node._ufl_class_.__name__
        operands = node.ufl_operands
        if kind == "Indexed":
            return self._terminal(operands[0], tuple(int(i) for i in operands[1]))
        if not operands:
            return self._terminal(node, ())
        if kind in TRANSPARENT:
            return self(operands[0])
        args = [self(operand) for operand in operands]
        if kind in OPERATORS:
            return apply(OPERATORS[kind], *args)
        if kind == "Conditional":
            return self._choose(operands[0], args[1], args[2])
        if kind.endswith("Condition") or kind in ("LT", "GT", "LE", "GE", "EQ", "NE"):
            return self._choose(node, constant(1), constant(0))
        raise InputError(f"UFL's {kind} cannot be bounded. Interpolate the expression into a Function first.")

    def _choose(self, test: Expr, yes: Field, no: Field) -> Field:
        """Return ``yes`` where a condition holds, and else ``no``. A "select" asks only whether a field is positive."""
        kind = test._ufl_class_.__name__
        if kind == "NotCondition":
            (negated,) = test.ufl_operands
            return self._choose(negated, no, yes)
        left, right = test.ufl_operands
        if kind == "AndCondition":
            return self._choose(left, self._choose(right, yes, no), no)
        if kind == "OrCondition":
            return self._choose(left, yes, self._choose(right, yes, no))
        excess = self(left) - self(right)
        if kind in ("EQ", "LE", "GE"):
            # These deny NE, GT and LT.
            yes, no = no, yes
        if kind in ("NE", "EQ"):
            return apply("select", abs(excess), yes, no)
        if kind in ("GT", "LE"):
            return apply("select", excess, yes, no)
        return apply("select", -excess, yes, no)

    def _terminal(self, node: Expr, index: tuple[int, ...]) -> Field:
        if node is self.temperature:
            return TEMPERATURE
        if isinstance(node, ufl.classes.ScalarValue | ufl.classes.Zero):
            return constant(node)
        if isinstance(node, dolfinx.fem.Constant):
            return constant(np.asarray(node.value)[index].real)
        if isinstance(node, ufl.classes.Identity):
            return constant(index[0] == index[1])
        if isinstance(node, ufl.SpatialCoordinate):
            return coordinate(index[0])
        if isinstance(node, ufl.FacetNormal):
            return Field("normal", data=index[0])
        if isinstance(node, ufl.classes.Grad) and self.body.affine:
            return _slope(self.body, self._terminal(node.ufl_operands[0], index[:-1]).piecewise, index[-1])
        if isinstance(node, dolfinx.fem.Function):
            if node not in self.functions:
                self.functions[node] = _datum(self.body, node)
            degree, values, errors = self.functions[node]
            return piecewise(degree, np.array(np.moveaxis(values, (0, 1), (-2, -1))[index]), errors)
        name = node._ufl_class_.__name__
        raise InputError(f"UFL's {name} cannot be bounded here. Interpolate the expression into a Function first.")

    def fields(self, value: object, what: str) -> np.ndarray:
        """Return a scalar or a matrix of any accepted kind as an array of fields."""
        if isinstance(value, np.ndarray):
            value = value.tolist()
        if isinstance(value, list | tuple):
            rows = [self.fields(row, what) for row in value]
            if len({row.shape for row in rows}) != 1:
                raise InputError(f"{what} has rows of different lengths.")
            return np.stack(rows)
        if isinstance(value, ufl.core.expr.Expr):
            result = np.empty(value.ufl_shape, dtype=object)
            for index in np.ndindex(result.shape):
                scalar = apply_derivatives(apply_algebra_lowering(value[index] if index else value))
                result[index] = self(expand_indices(scalar))
            return result
        if callable(value) and not isinstance(value, Field):
            return self._of_function(value, what)
        if not isinstance(value, Field | Real) or isinstance(value, bool):
            raise InputError(
                f"{what} must be a number, a Constant, a Function, a UFL expression or a function of x, "
                f"not {value!r:.80}."
            )
        return np.array(value if isinstance(value, Field) else constant(float(value)), dtype=object)

    def _of_function(self, function: Callable[[object], object], what: str) -> np.ndarray:
        """Return a function of x that is written with NumPy or with UFL."""
        if (found := traced(self.body, function)) is not None:
            return np.array(found, dtype=object)
        try:
            symbolic = function(ufl.SpatialCoordinate(self.body.mesh))
        except Exception:
            symbolic = None
        if not isinstance(symbolic, ufl.core.expr.Expr | list | tuple):
            raise InputError(
                f"{what} is a function that cannot be traced into a formula. Write it with arithmetic and the "
                "elementary functions of NumPy or UFL on x[0], x[1] and x[2]; or interpolate it into a Function."
            )
        return self.fields(symbolic, what)

    @property
    def notes(self) -> tuple[str, ...]:
        """What a certificate must say of the Functions that have been translated."""
        names = ", ".join(dict.fromkeys(f'"{function.name}"' for function in self.functions))
        note = f"The bounds are for the Function {names} as it is: that interpolant, and nothing finer."
        return (note,) if names else ()

    def field(self, value: object, what: str) -> Field:
        """Return a scalar of any accepted kind as a field."""
        fields = self.fields(value, what)
        if fields.shape:
            raise InputError(f"{what} must be a scalar, but has the shape {fields.shape}.")
        return fields.item()


def to_ufl(body: Body, item: Field, temperature: Expr | None = None) -> Expr:
    """Return a field as a UFL expression. Its numbers become Constants, so that a compiled form serves again."""
    binary = {"add": "Sum", "mul": "Product", "div": "Division", "pow": "Power"}
    renamed: dict[str, Callable[..., Expr]] = {"log": ufl.ln, "abs": abs, "min": ufl.min_value, "max": ufl.max_value}

    def visit(node: Field, args: list[Expr]) -> Expr:
        if node.op == "const":
            return dolfinx.fem.Constant(body.mesh, dolfinx.default_scalar_type(node.number))
        if node.op in ("x", "normal"):
            return (ufl.SpatialCoordinate if node.op == "x" else ufl.FacetNormal)(body.mesh)[node.axis]
        if node.op == "T":
            return temperature
        if node.op == "cell":
            return broken_function(body, node.piecewise.degree, node.piecewise.values)
        if node.op == "select":
            return ufl.conditional(ufl.gt(args[0], 0), args[1], args[2])
        if node.op == "pow" and (power := node.args[1].value) is not None:
            return args[0] ** (int(power) if power.is_integer() else power)
        if node.op in binary:
            return getattr(ufl.classes, binary[node.op])(*args)
        return (renamed.get(node.op) or getattr(ufl, node.op))(*args)

    return item.fold(visit)
