"""Scalar data as frozen expression trees.

Numbers, formulas, Functions and UFL expressions all become a ``Field``. Unlike a compiled form it can be
bounded over a cell, moved to a refined mesh, and stored as plain data.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import scipy.special

T = TypeVar("T")

#: The functions that ``apply`` knows, with their numbers of arguments.
FUNCTIONS = {
    **dict.fromkeys("exp log sqrt abs sin cos tan asin acos atan sinh cosh tanh erf".split(), 1),
    **dict.fromkeys(("min", "max", "atan2"), 2),
}

NUMPY: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in "exp log sqrt abs sin cos tan sinh cosh tanh".split()},
    **{name: getattr(np, "arc" + name[1:]) for name in ("asin", "acos", "atan", "atan2")},
    "erf": scipy.special.erf,
    "min": np.minimum,
    "max": np.maximum,
    "add": np.add,
    "mul": np.multiply,
    "div": np.divide,
    "pow": np.power,
    "select": lambda test, positive, otherwise: np.where(test > 0, positive, np.where(test <= 0, otherwise, np.nan)),
}

#: Polynomials above this degree are treated like any other smooth function.
MAX_DEGREE = 10


@dataclass(frozen=True, eq=False)
class Piecewise:
    """A polynomial on each owned cell, by its values at the cell's Lagrange nodes."""

    degree: int
    values: np.ndarray


@dataclass(frozen=True, eq=False)
class Field:
    """A node of an expression.

    The leaves are ``const``, ``x`` and ``normal`` (``data`` is the value or the component), ``T`` (the
    temperature, in a boundary law) and ``cell`` (``data`` is a ``Piecewise``). A ``special`` node hands
    its arguments to the methods ``values`` and ``enclose`` of its ``data``.
    """

    op: str
    args: tuple[Field, ...] = ()
    data: Any = None

    __array_ufunc__ = None

    @cached_property
    def nodes(self) -> list[Field]:
        """Each distinct node once, after its arguments."""
        order, seen, stack = [], set(), [(self, False)]
        while stack:
            node, ready = stack.pop()
            if ready:
                order.append(node)
            elif node not in seen:
                seen.add(node)
                stack += [(node, True), *((arg, False) for arg in node.args)]
        return order

    def fold(self, visit: Callable[[Field, list[T]], T]) -> T:
        """Return ``visit(node, results for its arguments)`` of this node, visiting each node once."""
        done: dict[Field, T] = {}
        for node in self.nodes:
            done[node] = visit(node, [done[arg] for arg in node.args])
        return done[self]

    @property
    def value(self) -> float | None:
        """The value of a constant, else ``None``."""
        return self.data if self.op == "const" else None

    def uses(self, *ops: str) -> bool:
        """Return whether any node is of one of these kinds."""
        return any(node.op in ops for node in self.nodes)

    def degree(self, of_x: int, of_normal: int | None = 0) -> int | None:
        """Return the degree in reference coordinates, or ``None`` if this is no polynomial."""
        return self.fold(lambda node, args: node_degree(node, args, of_x, of_normal))

    def __call__(self, at: Any) -> Any:
        """Return the values at the points of a ``Sample``, in a shape that broadcasts to them."""

        def visit(node: Field, args: list[Any]) -> Any:
            if node.op == "const":
                return node.data
            if node.op in ("x", "normal"):
                return getattr(at, node.op)[..., node.data]
            if node.op == "cell":
                return at.piecewise(node.data)
            return node.data.values(*args) if node.op == "special" else NUMPY[node.op](*args)

        with np.errstate(all="ignore"):
            return self.fold(visit)

    def replace(self, leaf: Callable[[Field], Field]) -> Field:
        """Return this expression with each leaf replaced by ``leaf(node)``."""

        def visit(node: Field, args: list[Field]) -> Field:
            if not args:
                return leaf(node)
            return Field("special", tuple(args), node.data) if node.op == "special" else apply(node.op, *args)

        return self.fold(visit)

    def at_temperature(self, temperature: Field | float) -> Field:
        """Return a boundary law with ``temperature`` in the place of T."""
        return self.replace(lambda node: lift(temperature) if node.op == "T" else node)

    def __add__(self, other: Field | float) -> Field:
        return apply("add", self, other)

    def __mul__(self, other: Any) -> Field:
        return apply("mul", self, other) if isinstance(other, Field | int | float) else NotImplemented

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Field:
        return self * -1.0

    def __pos__(self) -> Field:
        return self

    def __abs__(self) -> Field:
        return apply("abs", self)

    def __sub__(self, other: Field | float) -> Field:
        return self + -lift(other)

    def __rsub__(self, other: float) -> Field:
        return -self + other

    def __truediv__(self, other: Field | float) -> Field:
        return apply("div", self, other)

    def __rtruediv__(self, other: float) -> Field:
        return apply("div", other, self)

    def __pow__(self, other: Field | float) -> Field:
        return apply("pow", self, other)

    def __rpow__(self, other: float) -> Field:
        return apply("pow", other, self)


def constant(value: float) -> Field:
    """Return a constant field."""
    return Field("const", data=float(value))


def coordinate(axis: int) -> Field:
    """Return a coordinate, in metres."""
    return Field("x", data=axis)


def piecewise(degree: int, values: np.ndarray) -> Field:
    """Return the field with these nodal values on each owned cell."""
    return Field("cell", data=Piecewise(degree, values))


def lift(value: Field | float) -> Field:
    """Return a number or a field as a field."""
    return value if isinstance(value, Field) else constant(value)


ZERO, ONE, TEMPERATURE = constant(0), constant(1), Field("T")


def apply(op: str, *operands: Field | float) -> Field:
    """Return an operation on fields, with constants folded. An undefined constant becomes NaN."""
    args = tuple(lift(operand) for operand in operands)
    values = [arg.value for arg in args]
    if None not in values:
        with np.errstate(all="ignore"):
            return constant(NUMPY[op](*values))
    if op == "select" and values[0] is not None:
        return args[1] if values[0] > 0 else args[2]
    if op == "mul" and 0 in values or op == "div" and values[0] == 0:
        return ZERO
    if op in ("add", "mul") and (neutral := float(op == "mul")) in values:
        return args[1 - values.index(neutral)]
    if op in ("div", "pow") and values[1] == 1:
        return args[0]
    return Field(op, args)


def node_degree(node: Field, args: list[int | None], of_x: int, of_normal: int | None) -> int | None:
    """Return the degree of one node from those of its arguments."""
    if not args:
        leaves = {"const": 0, "x": of_x, "normal": of_normal, "T": None}
        return node.data.degree if node.op == "cell" else leaves[node.op]
    known = [degree for degree in args if degree is not None]
    if len(known) < len(args):
        return None
    power = node.args[-1].value
    if node.op == "add" or not any(known) or node.op == "select" and known[0] == 0:
        degree = max(known)
    elif node.op == "mul" or node.op == "div" and known[1] == 0:
        degree = sum(known)
    elif node.op == "pow" and power is not None and power >= 0 and power.is_integer():
        degree = known[0] * int(power)
    else:
        return None
    return degree if degree <= MAX_DEGREE else None


def _slopes(node: Field) -> tuple[Field | float, ...]:
    """Return the derivatives of a node with respect to its arguments."""
    a, b = node.args[0], node.args[-1]
    rules: Mapping[str, Callable[[], tuple[Field | float, ...]]] = {
        "add": lambda: (1.0, 1.0),
        "mul": lambda: (b, a),
        "div": lambda: (1 / b, -node / b),
        "pow": lambda: (b * a ** (b - 1), node * apply("log", a)),
        "exp": lambda: (node,),
        "log": lambda: (1 / a,),
        "sqrt": lambda: (0.5 / node,),
        "abs": lambda: (apply("select", a, 1, -1),),
        "sin": lambda: (apply("cos", a),),
        "cos": lambda: (-apply("sin", a),),
        "tan": lambda: (1 + node**2,),
        "asin": lambda: ((1 - a**2) ** -0.5,),
        "acos": lambda: (-((1 - a**2) ** -0.5),),
        "atan": lambda: (1 / (1 + a**2),),
        "sinh": lambda: (apply("cosh", a),),
        "cosh": lambda: (apply("sinh", a),),
        "tanh": lambda: (1 - node**2,),
        "erf": lambda: (apply("exp", -(a**2)) * float(2 / np.sqrt(np.pi)),),
        "atan2": lambda: (b / (a**2 + b**2), -a / (a**2 + b**2)),
    }
    return rules[node.op]()


def derivative(law: Field) -> Field:
    """Return the derivative of a continuous boundary law with respect to T."""

    def visit(node: Field, args: list[Field]) -> Field:
        if all(arg.value == 0 for arg in args):
            return ONE if node.op == "T" else ZERO
        if node.op == "select":
            return apply("select", node.args[0], args[1], args[2])
        if node.op in ("min", "max"):
            first, second = args if node.op == "max" else args[::-1]
            return apply("select", node.args[0] - node.args[1], first, second)
        return sum((slope * arg for slope, arg in zip(_slopes(node), args, strict=True)), ZERO)

    return law.fold(visit)
