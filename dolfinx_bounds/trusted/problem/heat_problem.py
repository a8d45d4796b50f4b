"""The steady conduction problem that a certificate is about."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NoReturn, TypeVar, cast

import dolfinx
import numpy as np

from ...errors import InputError
from ..discrete.body import Body
from ..discrete.coefficient import Coefficient
from ..discrete.medium import Medium
from ..discrete.model import UNTAGGED
from ..fields.field import Field, constant
from ..laws.base import PROPORTION_ROUNDING, Law, sensitivity_of
from ..laws.tabulated import require_unit
from . import validate
from .arguments import Conductivities, Conductivity, Source, read_conditions, read_conductivities, read_sources
from .conditions import Contact, Exchange, Temperature
from .contacts import read_contacts, requirements_of
from .groups import ByGroup, Choice, Groups, MeshLike, Sides
from .quantities import Quantity
from .resolving import Asked, Resolver
from .selection import BOUNDARY, MATERIAL, Selector
from .slits import inner_tags, slit
from .statement import Level, Statement
from .symbolic import Translator
from .tags import named_mesh, tag_cells, tag_sides
from .true_shape import measure_factor, numbered_faces, pulled_back, shape_notes
from .valid_cells import require_valid_cells

Kept = TypeVar("Kept")
ON_MESH = "statement on the mesh"


class HeatProblem:
    """The problem −div(K∇T) = q with its boundary conditions, in SI units.

    A problem is frozen: it copies the coordinates of the mesh, and the values that its Constants and Functions
    have when it is made.
    Making one is collective, and bad input raises ``InputError`` on every rank.

    Args:
        mesh: A DOLFINx mesh, Gmsh ``MeshData``, or a ``NamedMesh``. The last two bring their own tags,
            and their groups go by name as well as by number.
        cell_tags: Tags that name the materials.
        facet_tags: Tags that name the boundaries.
        conductivity: One value, or one for each material: a number, a symmetric matrix or its diagonal, a
            Constant, a Function, a UFL expression, a law k(T), or a law times any of those.
        source: In W/m³, or a ``Power``; one value, or one for each material that has a source.
        boundaries: A condition for each boundary that is not insulated.
        contacts: The ``Contact`` of each joint, by a pair of materials or of tuples of them, by a group of inner
            facets, or by a name of your own if it has ``between``.
        level: For a body under prescribed fluxes alone, the temperature of a point or a mean.
        axisymmetric: Whether the mesh is the meridian section of a body of revolution, with x = r, y = z.
        temperature_unit: "K" or "C", for every temperature given and returned. Radiation and the named
            materials take temperatures as kelvin unless this says otherwise.
    """

    _medium: Medium
    _statement: Statement
    _memo: dict[Hashable, object]

    def __init__(
        self,
        mesh: MeshLike,
        cell_tags: dolfinx.mesh.MeshTags | None = None,
        facet_tags: dolfinx.mesh.MeshTags | None = None,
        *,
        conductivity: Conductivity | ByGroup[Conductivity],
        source: Source | ByGroup[Source] = 0.0,
        boundaries: ByGroup[Temperature | Exchange] | None = None,
        contacts: Mapping[Choice | Sides, Contact] | None = None,
        level: Level | None = None,
        axisymmetric: bool = False,
        temperature_unit: str | None = None,
    ) -> None:
        if dolfinx.default_scalar_type != np.float64:
            raise InputError(
                f"This DOLFINx and its PETSc use {np.dtype(dolfinx.default_scalar_type).name} scalars, but "
                "bounds need real double precision (float64). Select a real build, as through PETSC_DIR."
            )
        if temperature_unit not in (None, "K", "C"):
            raise InputError(f'temperature_unit must be "K" or "C", not {temperature_unit!r}.')
        if not isinstance(boundaries or {}, Mapping):
            raise InputError("boundaries must be a dictionary from facet groups to conditions.")

        named = named_mesh(mesh, cell_tags, facet_tags)
        if named.axisymmetric and not axisymmetric:
            raise InputError("The elements of the mesh are axisymmetric. Give axisymmetric=True.")
        body = Body(named.mesh, bool(axisymmetric))
        require_valid_cells(body)
        (material, materials), (label, sides) = tag_cells(body, named), tag_sides(body, named)

        held = (key for key, condition in (boundaries or {}).items() if isinstance(condition, Temperature))
        if tags := inner_tags(sides, held):
            body, material, label, sides = slit(body, material, label, sides, tags)
        body.drawn = named.drawn
        faces = numbered_faces(body, label, named.faces)
        translator = Translator(body, measure_factor(body, faces))
        selector = Selector(body, (material, label), (materials, sides))
        resolver = Resolver(selector, translator, {})
        by_material = selector.keys(conductivity, MATERIAL) if isinstance(conductivity, Mapping) else conductivity
        heated = selector.keys(source, MATERIAL) if isinstance(source, Mapping) else source
        conditions = selector.keys(cast(Mapping[Choice, Temperature | Exchange], boundaries or {}), BOUNDARY)
        joined = resolver.contacts(contacts or {})
        if isinstance(level, Level) and isinstance(level.of, Quantity):
            level = level._replace(of=resolver.resolved(level.of))
        material, label, materials, sides = selector.material, selector.label, selector.materials, selector.boundaries

        unit = temperature_unit or "K"
        order = _as_listed(materials, by_material)
        label, joints = read_contacts(translator, material, label, (materials, sides), order, joined)
        # Across a resistance ω would jump in a nonlinear way, so there is no common transform.
        apart = any(joint.conductance is not None for joint in joints)
        conductivities = read_conductivities(translator, material, materials, by_material, unit, apart)
        for own in conductivities.given if temperature_unit else ():
            require_unit(own, unit)
        sources = read_sources(translator, material, materials, heated)
        fixed, surfaces, requirements = read_conditions(translator, label, sides, conditions, unit)
        requirements += requirements_of(joints)
        statement = Statement(
            materials, sides, conductivities.entries, sources, fixed, surfaces, conductivities.law, unit
        )
        statement = replace(statement, laws=conductivities.laws, contacts=joints, level=level)
        statement = replace(statement, weights=resolver.weights, selected=selector.names, remarks=translator.notes)
        validate.level(statement)
        _freeze(self, body, material, label, statement)

        given, assumptions = validate.data(self._medium, statement, requirements, temperature_unit is not None)
        law, span = _followed(conductivities.law, given)
        followed = {own: _followed(own, given)[0] or own for own in conductivities.laws.values()}
        laws = {tag: followed[own] for tag, own in conductivities.laws.items()}
        statement = replace(statement, law=law, laws=laws, span=span, assumptions=assumptions)
        vars(self).update(_statement=statement)
        if law is not None and conductivities.proportional:
            statement = replace(statement, conductivity=_blurred(conductivities, law))
        if faces or statement is not self._statement:
            _freeze(self, body, material, label, replace(statement, faces=faces))

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("A HeatProblem is frozen, since a certificate belongs to fixed data. Make a new one.")

    @property
    def mesh(self) -> dolfinx.mesh.Mesh:
        """The DOLFINx mesh."""
        return self._medium.body.mesh

    @property
    def axisymmetric(self) -> bool:
        """Whether this is a body of revolution."""
        return self._medium.body.axisymmetric

    @property
    def temperature_unit(self) -> str:
        """The unit of temperatures, "K" or "C"."""
        return self._statement.unit

    @cached_property
    def cell_tags(self) -> dolfinx.mesh.MeshTags:
        """The tags of the owned cells."""
        material = self._medium.material
        cells = np.flatnonzero(material != UNTAGGED).astype(np.int32)
        return dolfinx.mesh.meshtags(self.mesh, self.mesh.topology.dim, cells, material[cells])

    @cached_property
    def facet_tags(self) -> dolfinx.mesh.MeshTags:
        """The tags of the facets of the owned cells, but for those of contacts."""
        body = self._medium.body
        on_contacts = [tag for joint in self._statement.contacts for tag in joint.tags]
        label = np.where(np.isin(self._medium.label, on_contacts), UNTAGGED, self._medium.label)
        self.mesh.topology.create_connectivity(body.dim - 1, body.dim)
        facets, first = np.unique(body.facets[label != UNTAGGED], return_index=True)
        return dolfinx.mesh.meshtags(self.mesh, body.dim - 1, facets, label[label != UNTAGGED][first])


def _as_listed(materials: Groups, conductivity: object) -> list[int]:
    """Return the tags of the cells in the order of the user's materials."""
    keys = conductivity if isinstance(conductivity, Mapping) else ()
    return list(dict.fromkeys([*(tag for key in keys for tag in materials.tags(key)), *materials.present]))


def _freeze(problem: HeatProblem, body: Body, material: np.ndarray, label: np.ndarray, statement: Statement) -> None:
    if statement.contacts:
        body.cut_along(np.isin(label, list(statement.contact_films)))
    on_mesh = pulled_back(body, statement)
    coefficients = {tag: Coefficient(k, body.axisymmetric) for tag, k in on_mesh.conductivity.items()}
    medium = Medium(body, material, label, coefficients)
    vars(problem).update(_medium=medium, _statement=statement, _memo={ON_MESH: on_mesh} if statement.faces else {})


def problem_of(body: Body, material: np.ndarray, label: np.ndarray, statement: Statement) -> HeatProblem:
    """Return the problem made of parts that have been validated."""
    problem = HeatProblem.__new__(HeatProblem)
    _freeze(problem, body, material, label, statement)
    return problem


def with_choices(problem: HeatProblem, quantities: Sequence[Asked]) -> tuple[HeatProblem, list[Asked]]:
    """Return a problem that knows the selections and weights of some quantities, and those by name. Collective."""
    medium, statement = medium_of(problem), statement_of(problem)
    groups, translator = (statement.materials, statement.boundaries), Translator(medium.body)
    selector = Selector(medium.body, (medium.material, medium.label), groups, statement.selected)
    resolver = Resolver(selector, translator, statement.weights)
    resolved = [resolver.resolved(quantity) for quantity in quantities]
    if len(selector.names) == len(statement.selected) and len(resolver.weights) == len(statement.weights):
        return problem, resolved
    statement = replace(
        statement.with_copies(*selector.origins),
        materials=selector.materials,
        boundaries=selector.boundaries,
        weights=resolver.weights,
        selected=selector.names,
        remarks=statement.remarks + translator.notes,
    )
    present = selector.materials.present
    conductivity = {tag: k for tag, k in statement.conductivity.items() if tag in present}
    statement = replace(
        statement, conductivity=conductivity, laws={t: k for t, k in statement.laws.items() if t in present}
    )
    return problem_of(medium.body, selector.material, selector.label, statement), resolved


def medium_of(problem: HeatProblem) -> Medium:
    """Return a problem's cells with their tags and conductivities."""
    return problem._medium  # noqa: SLF001


def body_of(problem: HeatProblem) -> Body:
    """Return a problem's geometry."""
    return medium_of(problem).body


def statement_of(problem: HeatProblem) -> Statement:
    """Return a problem's physics by tag, which is the same on every mesh."""
    return problem._statement  # noqa: SLF001


def statement_on_mesh(problem: HeatProblem) -> Statement:
    """Return the data that the checker works with, which for a drawing stand for those of the true body."""
    return kept(problem, ON_MESH, lambda: statement_of(problem))


def remarks_of(problem: HeatProblem) -> tuple[str, ...]:
    """Return what every certificate of a problem must say of its data and its shape. Collective."""
    statement = statement_of(problem)
    return statement.remarks + shape_notes(body_of(problem), statement)


def kept(problem: HeatProblem, key: Hashable, make: Callable[[], Kept]) -> Kept:
    """Return what ``make`` derives from a problem. It is called once for each key, since a problem is frozen."""
    memo = problem._memo  # noqa: SLF001
    if key not in memo:
        memo[key] = make()
    return cast(Kept, memo[key])


def _followed(law: Law | None, given: validate.Temperatures) -> tuple[Law | None, tuple[float, float]]:
    """Return a law on a range that holds the given temperatures and, if it can, those that a heat loss cools to.

    Also return their span.
    """
    if law is None:
        return None, given.span
    lo, hi = given.span
    if given.balance < lo:
        warmest = hi if given.named else given.balance
        with suppress(InputError):
            return law.around(given.balance, hi, given.coldest), (given.balance, warmest)
    return law.around(lo, hi, given.coldest), given.span


def _blurred(conductivities: Conductivities, law: Law) -> dict[int, tuple[Field, ...]]:
    """Return κ with an error that pays for taking laws as multiples of each other. Theory, lemma 8 (3)."""
    blur = constant(1, PROPORTION_ROUNDING * sensitivity_of(law))
    entries = conductivities.entries
    return entries | {tag: tuple(entry * blur for entry in entries[tag]) for tag in conductivities.proportional}
