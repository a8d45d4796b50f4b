"""The physics of a problem by tag, which is the same on every mesh."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, TypeAlias, TypeVar

from ..fields.field import TEMPERATURE, ZERO, Field
from ..laws.base import Law
from .faces import Face
from .groups import ContactKey, Groups
from .quantities import MeanTemperature, PointTemperature

#: Absolute zero in °C. The double counts as exact (docs/guarantee.md).
ABSOLUTE_ZERO_CELSIUS = -273.15

Datum = TypeVar("Datum")
Kind: TypeAlias = Literal["finite", "film", "contact", "emissivity", "temperature", "increasing", "continued"]


class Surface(NamedTuple):
    """The loss h(T − ambient) − flux + extra(T) through a boundary. Theory, sections 1 and 7."""

    h: Field = ZERO
    ambient: Field = ZERO
    flux: Field = ZERO
    extra: Field = ZERO

    @property
    def loss(self) -> Field:
        """The whole loss, as a function of T."""
        return self.h * (TEMPERATURE - self.ambient) - self.flux + self.extra


class Joint(NamedTuple):
    """A contact.

    Attributes:
        key: What the user calls it.
        tags: That of the sides which its heat flow leaves, and that of those which it enters. Where it has no
            direction, both sides have the first.
        conductance: 1/R, or ``None`` if it ties its sides.
    """

    key: ContactKey
    tags: tuple[int, int]
    conductance: Field | None


class Level(NamedTuple):
    """The temperature that fixes the level of a body under prescribed fluxes alone: of a point, or a mean."""

    of: MeanTemperature | PointTemperature
    temperature: float


@dataclass(frozen=True, eq=False)
class Statement:
    """Everything about a problem but its mesh.

    Attributes:
        materials: The groups of cells.
        boundaries: The groups of facets.
        conductivity: K, or κ if there is a law: one entry or a matrix row by row, by cell tag.
        source: The source by cell tag.
        fixed: The prescribed temperature by facet tag.
        surfaces: The other conditions by facet tag.
        law: The k(T) that all materials share, if there is one and no contact has a resistance.
        unit: "K" or "C".
        span: The least and the greatest temperature that the conditions name, as far as samples show.
        assumptions: What was taken on the user's word.
        laws: Otherwise, k(T) by the tag of each material that has one.
        contacts: The contacts.
        level: What fixes the level, if no boundary does.
        weights: Those of means, by name.
        faces: For a drawing, the surfaces that ``Body.on_face`` refers to.
        selected: The group that each selection has made, by its kind and itself.
        remarks: What a certificate says of how the data were given.
    """

    materials: Groups
    boundaries: Groups
    conductivity: Mapping[int, tuple[Field, ...]]
    source: Mapping[int, Field]
    fixed: Mapping[int, Field]
    surfaces: Mapping[int, Surface]
    law: Law | None
    unit: str
    span: tuple[float, float] = (0.0, 0.0)
    assumptions: tuple[str, ...] = ()
    laws: Mapping[int, Law] = field(default_factory=dict)
    contacts: tuple[Joint, ...] = ()
    level: Level | None = None
    weights: Mapping[str, Field] = field(default_factory=dict)
    faces: tuple[Face, ...] = ()
    selected: Mapping[tuple[str, object], str] = field(default_factory=dict)
    remarks: tuple[str, ...] = ()

    @property
    def linear(self) -> bool:
        """Whether neither the conductivity nor a boundary law is nonlinear."""
        return not self.every_law and not self.radiates

    @property
    def radiates(self) -> bool:
        """Whether a boundary law is nonlinear in T."""
        return any(surface.extra.value != 0 for surface in self.surfaces.values())

    @property
    def every_law(self) -> list[Law]:
        """Each k(T) once."""
        return list(dict.fromkeys(self.laws.values())) if self.law is None else [self.law]

    @property
    def contact_films(self) -> dict[int, Field]:
        """The h = 2/R of each side of the contacts that have a resistance, by tag. Theory, lemma 23."""
        films = [(joint.tags, 2 * joint.conductance) for joint in self.contacts if joint.conductance is not None]
        return {tag: h for tags, h in films for tag in tags}

    def fields(self) -> list[Field]:
        """Return every field."""
        groups = (
            *self.conductivity.values(),
            *self.surfaces.values(),
            self.source.values(),
            self.fixed.values(),
            self.weights.values(),
            [joint.conductance for joint in self.contacts if joint.conductance is not None],
        )
        return [item for group in groups for item in group]

    def with_copies(self, of_cells: Mapping[int, int], of_sides: Mapping[int, int]) -> Statement:
        """Return this statement with new tags, each of which has the data of the tag that it maps to."""

        def copied(data: Mapping[int, Datum], origins: Mapping[int, int]) -> dict[int, Datum]:
            return {**data, **{new: data[old] for new, old in origins.items() if old in data}}

        return replace(
            self,
            conductivity=copied(self.conductivity, of_cells),
            source=copied(self.source, of_cells),
            laws=copied(self.laws, of_cells),
            fixed=copied(self.fixed, of_sides),
            surfaces=copied(self.surfaces, of_sides),
        )

    def with_fields(self, change: Callable[[Field], Field]) -> Statement:
        """Return this statement with each field changed."""
        return replace(
            self,
            conductivity={tag: tuple(map(change, entries)) for tag, entries in self.conductivity.items()},
            source={tag: change(item) for tag, item in self.source.items()},
            fixed={tag: change(item) for tag, item in self.fixed.items()},
            surfaces={tag: Surface(*map(change, surface)) for tag, surface in self.surfaces.items()},
            weights={name: change(item) for name, item in self.weights.items()},
            contacts=tuple(j._replace(conductance=j.conductance and change(j.conductance)) for j in self.contacts),
        )


class Requirement(NamedTuple):
    """A given value that must be of some kind on the sides with some tags.

    Attributes:
        kind: A boundary law is "increasing" above absolute zero, or "continued" so that it increases below it too.
        value: The value.
        tags: Where.
        what: How a message refers to it.
    """

    kind: Kind
    value: Field
    tags: tuple[int, ...]
    what: str


def absolute_zero(unit: str) -> float:
    """Return absolute zero in "K" or "C"."""
    return ABSOLUTE_ZERO_CELSIUS if unit == "C" else 0.0
