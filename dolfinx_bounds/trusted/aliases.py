"""Names for the types that run through the package: those of other libraries, and the kinds of input."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

Comm: TypeAlias = MPI.Intracomm

#: UFL has no annotations, so these two tell a reader more than they tell a type checker.
Expr: TypeAlias = ufl.core.expr.Expr
Form: TypeAlias = ufl.Form

#: A scalar datum as a user gives it.
Scalar: TypeAlias = float | dolfinx.fem.Constant | dolfinx.fem.Function | Expr | Callable[[np.ndarray], object]
#: A scalar or a symmetric matrix as a user gives it.
Tensor: TypeAlias = Scalar | np.ndarray | Sequence[Sequence[float]]

FilePath: TypeAlias = str | os.PathLike[str]
#: Options that go to PETSc, or to DOLFINx's form compiler, as they are.
Options: TypeAlias = Mapping[str, object]
