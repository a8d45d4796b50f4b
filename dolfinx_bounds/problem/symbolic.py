"""From numbers, DOLFINx objects and UFL expressions to fields, and back."""

from __future__ import annotations

from numbers import Real
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives
from ufl.algorithms.expand_indices import expand_indices

from ..discrete.body import Body
from ..discrete.elements import lagrange
from ..discrete.sample import Sample
from ..errors import InputError
from .field import FUNCTIONS, TEMPERATURE, Field, apply, constant, coordinate, piecewise

OPERATORS = {
    **{name.capitalize(): name for name in FUNCTIONS},
    **{"Sum": "add", "Product": "mul", "Division": "div", "Power": "pow"},
    **{"Ln": "log", "MinValue": "min", "MaxValue": "max"},
}
TRANSPARENT = ("Variable", "Conj", "Real", "PositiveRestricted", "NegativeRestricted")


def broken_space(body: Body, degree: int, shape: tuple[int, ...] = ()) -> Any:
    """Return the discontinuous Lagrange space with the nodes of ``lagrange``."""
    variant = basix.LagrangeVariant.gll_warped
    element = basix.ufl.element("DG", body.shape.name, degree, lagrange_variant=variant, shape=shape or None)
    return dolfinx.fem.functionspace(body.mesh, element)


def broken_function(body: Body, degree: int, values: np.ndarray, name: str = "f") -> Any:
    """Return the Function with these nodal values on each owned cell."""
    function = dolfinx.fem.Function(broken_space(body, degree, values.shape[2:]), name=name, dtype=np.float64)
    width = int(np.prod(values.shape[2:]))
    dofs = function.function_space.dofmap.list[: body.count]
    function.x.array.reshape(-1, width)[dofs] = values.reshape(*dofs.shape, width)
    function.x.scatter_forward()
    return function


def nodal_values(body: Body, function: Any) -> tuple[int, np.ndarray]:
    """Return the degree of a Function, and its values by cell, node and component."""
    source = function.function_space
    if source.mesh.topology._cpp_object is not body.mesh.topology._cpp_object:
        raise InputError(f"The Function {function.name} lives on another mesh than the problem.")
    element = source.ufl_element()
    if element.is_quadrature or element.is_mixed or not body.affine and element.pullback != ufl.identity_pullback:
        raise InputError(f"The Function {function.name} is no polynomial on each cell; use a Lagrange or DG space.")
    if function.x.array.dtype != np.float64:
        raise InputError(f"The Function {function.name} must be real and in double precision.")
    degree, shape = element.embedded_superdegree, function.ufl_shape
    fresh = function.copy()
    fresh.x.scatter_forward()
    target = dolfinx.fem.Function(broken_space(body, degree, shape), dtype=np.float64)
    target.interpolate(fresh)
    dofs = target.function_space.dofmap.list[: body.count]
    return degree, target.x.array.reshape(-1, *shape)[dofs] if shape else target.x.array[dofs]


class _Translator:
    """Turns scalar UFL without free indices into fields, with today's values of its coefficients."""

    def __init__(self, body: Body, temperature: Any) -> None:
        self.body, self.temperature = body, temperature
        self.seen: dict[Any, Field] = {}
        self.functions: dict[Any, tuple[int, np.ndarray]] = {}

    def __call__(self, node: Any) -> Field:
        if node not in self.seen:
            self.seen[node] = self._translate(node)
        return self.seen[node]

    def _translate(self, node: Any) -> Field:
        kind, operands = node._ufl_class_.__name__, node.ufl_operands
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

    def _choose(self, test: Any, yes: Field, no: Field) -> Field:
        kind, (a, *rest) = test._ufl_class_.__name__, test.ufl_operands
        if kind == "NotCondition":
            return self._choose(a, no, yes)
        if kind == "AndCondition":
            return self._choose(a, self._choose(rest[0], yes, no), no)
        if kind == "OrCondition":
            return self._choose(a, yes, self._choose(rest[0], yes, no))
        excess = self(a) - self(rest[0])
        positive = abs(excess) if kind in ("EQ", "NE") else excess if kind in ("GT", "LE") else -excess
        return apply("select", positive, *((yes, no) if kind in ("GT", "LT", "NE") else (no, yes)))

    def _terminal(self, node: Any, index: tuple[int, ...]) -> Field:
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
            data = self._terminal(node.ufl_operands[0], index[:-1]).data
            element = lagrange(self.body.shape, data.degree)
            slopes = np.tensordot(data.values - data.values[:, :1], element.gradients(element.nodes), 1)
            inverse = Sample(self.body, np.arange(self.body.count), element.nodes).inverse
            return piecewise(data.degree, np.einsum("cpi,ci->cp", slopes, inverse[:, 0, :, index[-1]]))
        if isinstance(node, dolfinx.fem.Function):
            if node not in self.functions:
                self.functions[node] = nodal_values(self.body, node)
            degree, values = self.functions[node]
            return piecewise(degree, np.array(np.moveaxis(values, (0, 1), (-2, -1))[index]))
        name = node._ufl_class_.__name__
        raise InputError(f"UFL's {name} cannot be bounded here. Interpolate the expression into a Function first.")


def to_fields(body: Body, value: Any, what: str, temperature: Any = None) -> np.ndarray:
    """Return a scalar or a matrix of any accepted kind as an array of fields."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        rows = [to_fields(body, row, what) for row in value]
        if len({row.shape for row in rows}) != 1:
            raise InputError(f"{what} has rows of different lengths.")
        return np.stack(rows)
    if isinstance(value, ufl.core.expr.Expr):
        result, translate = np.empty(value.ufl_shape, dtype=object), _Translator(body, temperature)
        for index in np.ndindex(result.shape):
            scalar = apply_derivatives(apply_algebra_lowering(value[index] if index else value))
            result[index] = translate(expand_indices(scalar))
        return result
    if not isinstance(value, Field | Real) or isinstance(value, bool):
        raise InputError(f"{what} must be a number, a Constant, a Function or a UFL expression, not {value!r:.80}.")
    return np.array(value if isinstance(value, Field) else constant(float(value)), dtype=object)


def to_field(body: Body, value: Any, what: str, temperature: Any = None) -> Field:
    """Return a scalar of any accepted kind as a field."""
    fields = to_fields(body, value, what, temperature)
    if fields.shape:
        raise InputError(f"{what} must be a scalar, but has the shape {fields.shape}.")
    return fields.item()


def to_ufl(body: Body, item: Field, temperature: Any = None) -> Any:
    """Return a field as a UFL expression. Its numbers become Constants, so that a compiled form serves again."""
    binary = {"add": "Sum", "mul": "Product", "div": "Division", "pow": "Power"}
    renamed: dict[str, Any] = {"log": ufl.ln, "abs": abs, "min": ufl.min_value, "max": ufl.max_value}

    def visit(node: Field, args: list[Any]) -> Any:
        if node.op == "const":
            return dolfinx.fem.Constant(body.mesh, dolfinx.default_scalar_type(node.data))
        if node.op in ("x", "normal"):
            return (ufl.SpatialCoordinate if node.op == "x" else ufl.FacetNormal)(body.mesh)[node.data]
        if node.op == "T":
            return temperature
        if node.op == "cell":
            return broken_function(body, node.data.degree, node.data.values)
        if node.op == "select":
            return ufl.conditional(ufl.gt(args[0], 0), args[1], args[2])
        if node.op == "pow" and (power := node.args[1].value) is not None:
            return args[0] ** (int(power) if power.is_integer() else power)
        if node.op in binary:
            return getattr(ufl.classes, binary[node.op])(*args)
        return (renamed.get(node.op) or getattr(ufl, node.op))(*args)

    return item.fold(visit)
