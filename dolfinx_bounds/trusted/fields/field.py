"""Scalar data as frozen expression trees.

Numbers, formulas, Functions and UFL expressions all become a ``Field``. Unlike a compiled form it can be
bounded over a cell, moved to a refined mesh, and stored as plain data.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Protocol, TypeVar, cast

import numpy as np

from .discs import Discs
from .intervals import EPS, NUMPY, OUTWARD, Numbers, Range, defined, operate

T = TypeVar("T")

#: The functions that ``apply`` knows, with their numbers of arguments.
FUNCTIONS = {
    **dict.fromkeys("exp log sqrt abs sin cos tan asin acos atan sinh cosh tanh erf".split(), 1),
    **dict.fromkeys(("min", "max", "atan2"), 2),
}

#: Polynomials above this degree are treated like any other smooth function. It only steers.
MAX_DEGREE = 24
#: An operation on constants becomes one constant if that is this accurate, and else stays a tree. It only steers.
FOLDED_ERROR = 64 * EPS


@dataclass(frozen=True, eq=False)
class Piecewise:
    """A polynomial on each owned cell.

    Attributes:
        degree: Its degree.
        values: Its values at the Lagrange nodes, by cell and node.
        errors: By cell, how far it may be from the datum that it stands for; ``None`` if it is that datum.
        slope: If that datum is no polynomial, what stands for its derivative along any edge of the reference cell.
    """

    degree: int
    values: np.ndarray  # (cells, nodes)
    errors: np.ndarray | None = None  # (cells,)
    slope: Field | None = None


class Points(Protocol):
    """Points at which a field is evaluated, as a ``Sample`` has them."""

    @property
    def x(self) -> np.ndarray:
        """The coordinates, with the axis last."""

    @property
    def normal(self) -> np.ndarray:
        """The outward unit normal, with the axis last."""

    def piecewise(self, data: Piecewise) -> np.ndarray:
        """Return the values of a polynomial on each cell."""


class Derived(Protocol):
    """A polynomial that the checker derives from the mesh or a witness, as the ``data`` of a ``local`` leaf."""

    @property
    def degree(self) -> int:
        """Its degree in reference coordinates."""

    def values(self, at: Points) -> np.ndarray:
        """Return its values. It may ask for more than any ``Points`` has: only a ``Sample`` knows the cells."""


class Branch(Protocol):
    """An analytic function that stands in for a special function on each of some pieces."""

    @property
    def off(self) -> np.ndarray:
        """The distances of the true and of the computed values from it, added, with those of the arguments."""

    @property
    def rough(self) -> np.ndarray:
        """Where cutting the piece would bring it closer to the true function."""

    def values(self, args: Sequence[np.ndarray], rows: np.ndarray | slice) -> np.ndarray:
        """Return its values by piece and point, on some of the pieces."""

    def discs(self, args: Sequence[Discs]) -> Discs:
        """Return discs that hold its values."""


class Special(Protocol):
    """A function that no formula gives, as the ``data`` of a ``special`` node."""

    def values(self, *args: np.ndarray) -> np.ndarray:
        """Return its values."""

    def enclose(self, *args: Range) -> Range:
        """Return bounds on it."""

    def branch(self, args: Sequence[Range], offs: Sequence[Numbers], centres: Sequence[np.ndarray]) -> Branch:
        """Return its stand-in, given for each argument a range of all values, their error, and the disc's centre."""

    def slopes(self, *args: Field) -> tuple[Field, ...]:
        """Return its derivatives."""


@dataclass(frozen=True, eq=False)
class Field:
    """A node of an expression.

    The leaves are ``const``, ``x`` and ``normal`` (``data`` is the value or the component), ``T`` (the
    temperature, in a boundary law), ``cell`` (``data`` is a ``Piecewise``) and ``local`` (``data`` is a ``Derived``).
    The ``data`` of a ``special`` node is a ``Special``. The properties ``number``, ``axis``, ``piecewise``, ``derived``
    and ``special`` give ``data`` with its type. A constant stands for a number within ``error`` of its value.
    """

    op: str
    args: tuple[Field, ...] = ()
    data: object = None
    error: float = 0.0

    __array_ufunc__ = None

    # These are cached, so that reading one again costs no more than reading ``data``.
    @cached_property
    def number(self) -> float:
        """The value of a ``const``."""
        return cast(float, self.data)

    @cached_property
    def axis(self) -> int:
        """The component of an ``x`` or a ``normal``."""
        return cast(int, self.data)

    @cached_property
    def piecewise(self) -> Piecewise:
        """The polynomials of a ``cell``."""
        return cast(Piecewise, self.data)

    @cached_property
    def derived(self) -> Derived:
        """The polynomials of a ``local``."""
        return cast(Derived, self.data)

    @cached_property
    def special(self) -> Special:
        """The function of a ``special``."""
        return cast(Special, self.data)

    @cached_property
    def _descendants(self) -> list[Field]:
        # Without this node, since a cycle would keep its arrays until the garbage collector comes.
        return list(self.pending(()))[:-1]

    @property
    def nodes(self) -> list[Field]:
        """Each distinct node once, after its arguments."""
        return [*self._descendants, self]

    def pending(self, done: Container[object]) -> Iterator[Field]:
        """Yield each node once, after its arguments, but go no further where a node is done."""
        seen: set[Field] = set()
        stack = [(self, False)]
        while stack:
            node, ready = stack.pop()
            if ready:
                yield node
            elif node not in seen and node not in done:
                seen.add(node)
                stack += [(node, True), *((arg, False) for arg in node.args)]

    @property
    def warm_nodes(self) -> set[Field]:
        """The nodes that depend on T."""
        warm: set[Field] = set()
        for node in self.nodes:
            if node.op == "T" or warm.intersection(node.args):
                warm.add(node)
        return warm

    def fold(self, visit: Callable[[Field, list[T]], T]) -> T:
        """Return ``visit(node, results for its arguments)`` of this node, visiting each node once."""
        done: dict[Field, T] = {}
        for node in self.nodes:
            done[node] = visit(node, [done[arg] for arg in node.args])
        return done[self]

    @property
    def value(self) -> float | None:
        """The value of a constant, else ``None``."""
        return self.number if self.op == "const" else None

    def equals(self, number: float) -> bool:
        """Return whether this is exactly a number."""
        return self.value == number and self.error == 0

    def uses(self, *ops: str) -> bool:
        """Return whether any node is of one of these kinds."""
        return any(node.op in ops for node in self.nodes)

    def degree(self, of_x: int, of_normal: int | None = 0) -> int | None:
        """Return the degree in reference coordinates, or ``None`` if this is no polynomial."""
        return self.fold(lambda node, args: node_degree(node, args, of_x, of_normal))

    def __call__(self, at: Points) -> Numbers:
        """Return the values at some points, in a shape that broadcasts to them."""

        def visit(node: Field, args: list[Numbers]) -> Numbers:
            if node.op == "const":
                return node.number
            if node.op == "x":
                return at.x[..., node.axis]
            if node.op == "normal":
                return at.normal[..., node.axis]
            if node.op == "cell":
                return at.piecewise(node.piecewise)
            if node.op == "local":
                return node.derived.values(at)
            function: Callable[..., np.ndarray] = node.special.values if node.op == "special" else NUMPY[node.op]
            return function(*args)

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

    def __mul__(self, other: Field | float) -> Field:
        return apply("mul", self, other) if isinstance(other, Field | int | float) else NotImplemented

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> Field:
        return self * -1.0

    def __pos__(self) -> Field:
        return self

    def __abs__(self) -> Field:
        return apply("abs", self)

    def __sub__(self, other: Field | float) -> Field:
        return ZERO if self is other else self + -lift(other)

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


def constant(value: float, error: float = 0.0) -> Field:
    """Return a constant field, which is known to within an error."""
    return Field("const", data=float(value), error=float(error))


def blurred(field: Field, error: float) -> Field:
    """Return a field that stands for this one plus any constant within an error."""
    return constant(field.number, field.error + error) if field.op == "const" else field + constant(0, error)


def coordinate(axis: int) -> Field:
    """Return a coordinate, in metres."""
    return Field("x", data=axis)


def coordinates(dim: int, axisymmetric: bool = False, scale: float = 1.0) -> dict[str, Field]:
    """Return the coordinates by name, in a unit that is ``scale`` metres long."""
    axes = {"r": 0, "z": 1, "x": 0, "y": 1} if axisymmetric else dict(zip("xyz"[:dim], range(3), strict=False))
    return {name: coordinate(axis) / scale for name, axis in axes.items()}


def piecewise(degree: int, values: np.ndarray, errors: np.ndarray | None = None, slope: Field | None = None) -> Field:
    """Return the field with these nodal values on each owned cell."""
    return Field("cell", data=Piecewise(degree, values, errors, slope))


def lift(value: Field | float) -> Field:
    """Return a number or a field as a field."""
    return value if isinstance(value, Field) else constant(value)


ZERO = constant(0)
ONE = constant(1)
TEMPERATURE = Field("T")
#: The second argument with which an operation gives back its first.
_NEUTRAL = {"add": 0, "mul": 1, "div": 1, "pow": 1}


def _rational(op: str, values: list[float]) -> Fraction | None:
    """Return an operation on finite numbers exactly, if it is rational."""
    a, b = Fraction(values[0]), Fraction(values[-1])
    if op == "pow":
        return a ** int(b) if b.denominator == 1 and 0 <= b <= MAX_DEGREE else None
    if op == "add":
        return a + b
    if op == "mul":
        return a * b
    return a / b if op == "div" else None


def _folded(op: str, args: tuple[Field, ...]) -> Field:
    """Return an operation on constants as one constant, unless that would lose digits."""
    values = [arg.number for arg in args]
    with np.errstate(all="ignore"):
        value = float(NUMPY[op](*values))
        if not all(map(math.isfinite, [value, *values])):
            return constant(value)
        exact = None if any(arg.error for arg in args) else _rational(op, values)
        if exact is not None:
            error = 0.0 if exact == value else math.ulp(value)
        else:
            bounds = operate(op, *(Range.about(arg.number, arg.error) for arg in args))
            error = float(max(bounds.hi - value, value - bounds.lo)) * (1 + OUTWARD)
    negated = op == "mul" and any(arg.equals(-1) for arg in args)
    return constant(value, error) if negated or error <= FOLDED_ERROR * abs(value) else Field(op, args)


def apply(op: str, *operands: Field | float) -> Field:
    """Return an operation on fields, with constants folded. An undefined constant becomes NaN."""
    args = tuple(lift(operand) for operand in operands)
    if op == "pow":
        base, exponent = args
        if exponent.error:
            # An exponent such as 1/3 is taken as the double that it rounds to, as in Python and UFL.
            args = (base, constant(exponent.number))
    if all(arg.op == "const" for arg in args):
        return _folded(op, args)
    if op == "select":
        test, positive, otherwise = args
        if test.op == "const" and (test.error == 0 or abs(test.number) > test.error):
            return positive if test.number > 0 else otherwise
    first, last = args[0], args[-1]
    if op in ("mul", "div") and first.equals(0):
        return ZERO
    if op == "mul" and last.equals(0):
        return ZERO
    if op in _NEUTRAL and last.equals(_NEUTRAL[op]):
        return first
    if op in ("add", "mul") and first.equals(_NEUTRAL[op]):
        return last
    return Field(op, args)


def enclose(field: Field, known: Callable[[Field], Range | None]) -> Range:
    """Bound a field by interval arithmetic.

    Args:
        field: The expression.
        known: Gives bounds for every leaf but the constants, and for any larger part that it can bound more sharply.
    """
    done: dict[Field, Range] = {}
    stack = [(field, False)]
    with np.errstate(all="ignore"):
        while stack:
            node, ready = stack.pop()
            if node in done:
                continue
            if ready:
                args = [done[arg] for arg in node.args]
                if node.op == "special":
                    done[node] = defined(node.special.enclose(*args))
                else:
                    done[node] = operate(node.op, *args)
            elif node.op == "const":
                done[node] = defined(Range.about(node.number, node.error))
            elif (bounds := known(node)) is not None:
                done[node] = bounds
            else:
                stack += [(node, True), *((arg, False) for arg in node.args)]
    return done[field]


def leaf_degree(node: Field, of_x: int, of_normal: int | None) -> int | None:
    """Return the degree of a leaf, given those of the coordinates and the normal."""
    if node.op == "cell":
        return node.piecewise.degree
    if node.op == "local":
        return node.derived.degree
    return {"const": 0, "x": of_x, "normal": of_normal, "T": None}[node.op]


def node_degree(node: Field, args: list[int | None], of_x: int, of_normal: int | None) -> int | None:
    """Return the degree of one node from those of its arguments."""
    if not args:
        return leaf_degree(node, of_x, of_normal)
    known = [degree for degree in args if degree is not None]
    if len(known) < len(args):
        return None
    first, last = known[0], known[-1]
    power = node.args[-1].value
    if node.op == "add" or not any(known) or (node.op == "select" and first == 0):
        degree = max(known)
    elif node.op == "mul" or (node.op == "div" and last == 0):
        degree = sum(known)
    elif node.op == "pow" and power is not None and power >= 0 and power.is_integer():
        degree = first * int(power)
    else:
        return None
    return degree if degree <= MAX_DEGREE else None


def _one_power_less(node: Field) -> Field:
    """Return aᵇ⁻¹ for the node aᵇ, without rounding the exponent."""
    a, b = node.args
    if (b - 1).error == 0:
        return a ** (b - 1)
    return node / a


def _slopes(node: Field) -> tuple[Field | float, ...]:
    """Return the derivatives of a node with respect to its arguments."""
    a, b = node.args[0], node.args[-1]
    if node.op == "special":
        return node.special.slopes(*node.args)
    rules: Mapping[str, Callable[[], tuple[Field | float, ...]]] = {
        "add": lambda: (1.0, 1.0),
        "mul": lambda: (b, a),
        "div": lambda: (1 / b, -node / b),
        "pow": lambda: (b * _one_power_less(node), node * apply("log", a)),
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
        "tanh": lambda: (apply("cosh", a) ** -2,),
        # The constant has three roundings. Theory, R1.
        "erf": lambda: (apply("exp", -(a**2)) * constant(2 / math.sqrt(math.pi), 2 * EPS),),
        "atan2": lambda: (b / (a**2 + b**2), -a / (a**2 + b**2)),
    }
    return rules[node.op]()


def derivative(field: Field, of_leaf: Callable[[Field], Field] | None = None) -> Field:
    """Return the derivative of a field wherever it does not jump: with respect to T, or given those of its leaves."""

    def visit(node: Field, args: list[Field]) -> Field:
        if not args and node.op != "const":
            if of_leaf is not None:
                return of_leaf(node)
            return ONE if node.op == "T" else ZERO
        # The derivative of a conditional's test does not enter.
        entering = args[1:] if node.op == "select" else args
        if all(arg.equals(0) for arg in entering):
            return ZERO
        if node.op == "select":
            return apply("select", node.args[0], *entering)
        if node.op in ("min", "max"):
            left, right = node.args
            if_left_larger, otherwise = args if node.op == "max" else args[::-1]
            return apply("select", left - right, if_left_larger, otherwise)
        return sum((slope * arg for slope, arg in zip(_slopes(node), args, strict=True)), ZERO)

    return field.fold(visit)
