"""The papers' functionals as UFL forms.

The checker integrates the same expressions with rules whose error it controls, and adds an allowance for
rounding. Assembling these forms gives the same numbers without that guarantee.
"""

from __future__ import annotations

import dolfinx
import numpy as np
import ufl

from .errors import InputError
from .trusted.aliases import Expr
from .trusted.discrete.model import UNTAGGED
from .trusted.problem.heat_problem import HeatProblem, body_of, kept, medium_of, statement_of
from .trusted.problem.quantities import Conductance, key_of
from .trusted.problem.selection import BOUNDARY
from .trusted.problem.symbolic import to_ufl

__all__ = ["complementary", "energy", "kirchhoff_residual"]


class _Terms:
    """A problem's data in UFL, each with the measure of its material or boundary."""

    def __init__(self, problem: HeatProblem, degree: int | None) -> None:
        self.body, self.data = body_of(problem), statement_of(problem)
        if self.data.laws or self.body.is_cut:
            raise InputError("The papers' functionals have no contact resistance, and one law k(T) at most.")
        msh, metadata = problem.mesh, None if degree is None else {"quadrature_degree": degree}
        # Untagged cells need a number of their own.
        material, spare = medium_of(problem).material, max(0, *self.data.materials.present) + 1
        self.ids = {tag: spare if tag == UNTAGGED else tag for tag in self.data.materials.present}
        cells = np.arange(len(material), dtype=np.int32)
        values = np.where(material == UNTAGGED, spare, material).astype(np.int32)
        # Forms can be added only if their measures share the tags.
        cell_tags = kept(problem, "form tags", lambda: dolfinx.mesh.meshtags(msh, self.body.dim, cells, values))
        self.dx = ufl.Measure("dx", domain=msh, subdomain_data=cell_tags, metadata=metadata)
        self.ds = ufl.Measure("ds", domain=msh, subdomain_data=problem.facet_tags, metadata=metadata)
        self.w = 2 * np.pi * ufl.SpatialCoordinate(msh)[0] if problem.axisymmetric else 1

    def materials(self) -> list[tuple[Expr, Expr, ufl.Measure]]:
        """Return K, q and dx of each material."""
        result = []
        for tag, entries in self.data.conductivity.items():
            k = [to_ufl(self.body, entry) for entry in entries]
            rows = [k[i : i + self.body.dim] for i in range(0, len(k), self.body.dim)]
            matrix = k[0] * ufl.Identity(self.body.dim) if len(k) == 1 else ufl.as_matrix(rows)
            q = to_ufl(self.body, self.data.source[tag]) if tag in self.data.source else 0
            result.append((matrix, q, self.dx(self.ids[tag])))
        return result

    def films(self) -> list[tuple[int, Expr, ufl.Measure]]:
        """Return the tag, h and ds of each convective boundary."""
        if not self.data.linear:
            raise InputError("E[φ] and D(e, f) belong to linear problems; use kirchhoff_residual.")
        films = {tag: surface.h for tag, surface in self.data.surfaces.items() if surface.h.value != 0}
        return [(tag, to_ufl(self.body, h), self.ds(tag)) for tag, h in films.items()]


def _warm_tags(problem: HeatProblem, quantity: Conductance | None) -> set[int]:
    data = statement_of(problem)
    if quantity is not None:
        choice = quantity.a
        return set(data.boundaries.tags(key_of(data.selected.get((BOUNDARY, choice), choice))))
    fields = {**{tag: s.ambient for tag, s in data.surfaces.items() if s.h.value != 0}, **data.fixed}
    levels = {item.value for item in fields.values()}
    if None in levels or len(levels) != 2:
        raise InputError(
            "The problem has not exactly two temperatures; say which is at 1 with quantity=Conductance(a, b)."
        )
    return {tag for tag, item in fields.items() if item.value == max(level or 0.0 for level in levels)}


def energy(
    problem: HeatProblem,
    phi: Expr,
    quantity: Conductance | None = None,
    *,
    quadrature_degree: int | None = None,
) -> ufl.Form:
    """Return E[φ], which is no less than the conductance for any admissible φ (Ecsedi and Baksa 2018, 3.1).

    E[φ] = ∫∇φ·K∇φ dV + ∫h(φ − φ∞)² dA, where φ∞ is 1 on the boundary ``quantity.a`` and 0 on the others.
    Without a quantity, it is 1 on the warmer of the problem's two environments.
    """
    terms = _Terms(problem, quadrature_degree)
    films, w = terms.films(), terms.w
    warm = _warm_tags(problem, quantity) if films else set()
    volume = sum(ufl.dot(ufl.grad(phi), K * ufl.grad(phi)) * w * dx for K, _, dx in terms.materials())
    return sum((h * (phi - int(tag in warm)) ** 2 * w * ds for tag, h, ds in films), volume)


def complementary(problem: HeatProblem, e: Expr, f: Expr, *, quadrature_degree: int | None = None) -> ufl.Form:
    """Return D(e, f) = ∫e·K⁻¹f dV + ∫(e·n)(f·n)/h dA (Ecsedi and Baksa 2018, 4.4).

    For any admissible b, the conductance is no less than (∫b·n dA over one environment)² / D(b, b).
    """
    terms, n = _Terms(problem, quadrature_degree), ufl.FacetNormal(problem.mesh)
    volume = sum(ufl.dot(e, ufl.inv(K) * f) * terms.w * dx for K, _, dx in terms.materials())
    return sum((ufl.dot(e, n) * ufl.dot(f, n) / h * terms.w * ds for _, h, ds in terms.films()), volume)


def kirchhoff_residual(problem: HeatProblem, omega: Expr, test: Expr, *, quadrature_degree: int = 10) -> ufl.Form:
    """Return ∫∇ω·κ∇ψ dV − ∫qψ dV + ∫F(T(ω))ψ dA, with ψ the test function (Gama 2018, 13).

    ω is ``law.transform(T)``, or T itself if the conductivity has no law, and F is the loss through the
    boundary. The residual vanishes at the solution for every ψ that is zero where T is prescribed.
    """
    terms = _Terms(problem, quadrature_degree)
    law, w = terms.data.law, terms.w
    temperature = omega if law is None else law.inverse(omega)
    volume = sum((ufl.dot(K * ufl.grad(omega), ufl.grad(test)) - q * test) * w * dx for K, q, dx in terms.materials())
    losses = {tag: to_ufl(terms.body, s.loss, temperature) for tag, s in terms.data.surfaces.items()}
    return sum((loss * test * w * terms.ds(tag) for tag, loss in losses.items()), volume)
