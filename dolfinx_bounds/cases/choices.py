"""What the names in a case file stand for: groups of the mesh, or the cells and facets that a table selects."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import permutations

from ..errors import InputError, suggest
from ..trusted.fields.field import Field
from ..trusted.problem.groups import Choice, Key, NamedMesh, Selection
from ..trusted.problem.selection import REST, Rest
from ..trusted.problem.where import Where
from ..trusted.text import excerpt
from .entries import Entry

CELL, FACET = "cell", "facet"
#: The keys with which a table selects.
SELECTING = {CELL: ("where", "groups"), FACET: ("where", "groups", "of")}


def selects(entry: Entry, kind: str) -> bool:
    """Return whether a table selects by keys of its own, and not by its name."""
    return any(key in entry for key in SELECTING[kind])


class Choices:
    """The names of one case file.

    Args:
        mesh: The mesh.
        file: How messages refer to it.
        notes: What its reader has to say about missing groups.
        variables: Those of a condition.
    """

    def __init__(self, mesh: NamedMesh, file: str, notes: Sequence[str], variables: Mapping[str, Field]) -> None:
        self.file, self.notes, self.variables = file, notes, variables
        self.groups = {CELL: mesh.cell_groups, FACET: mesh.facet_groups}
        #: What each table stands for, by kind and name.
        self.tables: dict[str, dict[str, Choice]] = {CELL: {}, FACET: {}}

    def _in_mesh(self, name: str, kind: str) -> Key | None:
        """Return the key of a group. A name goes before a number."""
        return name if name in self.groups[kind] else {str(key): key for key in self.groups[kind]}.get(name)

    def find(self, name: str, kind: str) -> Choice | None:
        """Return the choice of a table with this name, or else the group."""
        return self.tables[kind].get(name, self._in_mesh(name, kind))

    def named(self, name: str, kind: str, subject: str) -> Choice:
        """Return what a name stands for, or refuse it."""
        choice = self.find(name, kind)
        if choice is not None:
            return choice
        other = FACET if kind == CELL else CELL
        if self._in_mesh(name, other) is not None:
            remedy = f"It is a {other} group; dolfinx-bounds inspect lists both kinds."
        elif not self.groups[kind] and not self.tables[kind]:
            remedy = f'The mesh has no {kind} groups; add them in the mesher, or choose with where = "x == 0".'
        else:
            remedy = suggest(excerpt(name), self.known(kind))
        raise InputError(" ".join([f"{subject} matches no {kind} group of {self.file}.", remedy, *self.notes]))

    def known(self, kind: str) -> list[Key]:
        """Return all names and numbers of one kind."""
        return list(dict.fromkeys([*self.groups[kind], *self.tables[kind]]))

    def of(self, entry: Entry, kind: str) -> Choice:
        """Return what the name in an entry stands for."""
        return self.named(entry.name(), kind, f'{entry}: "{excerpt(entry.name())}"')

    def listed(self, entry: Entry, kind: str) -> tuple[Choice, ...]:
        """Return the same for one name or a list."""
        return tuple(self.of(item, kind) for item in entry.listed())

    def region(self, entry: Entry) -> tuple[Choice | None, str | None]:
        """Return what the keys "on" and "kind" of a table choose."""
        kind = entry["kind"].choice(["boundary", "material"]) if "kind" in entry else None
        if "on" not in entry:
            return None, kind
        name = entry["on"].name()
        kinds = [own for own, of in (("boundary", FACET), ("material", CELL)) if self.find(name, of) is not None]
        kinds = [kind] if kind else kinds
        if len(kinds) == 2:
            raise entry["on"].error(f'"{name}" names two groups. Add kind = "boundary" or "material".')
        if not kinds:
            remedy = suggest(excerpt(name), [*self.known(FACET), *self.known(CELL)])
            raise entry["on"].error(f'"{excerpt(name)}" matches no group of {self.file}. {remedy}')
        return self.of(entry["on"], FACET if kinds == ["boundary"] else CELL), kinds[0]

    def _selection(self, name: str, entry: Entry, kind: str) -> Selection:
        if name == REST:
            raise entry.error(f'"{REST}" takes all that no other table takes, so it cannot select. Give it a name.')
        where = None
        if "where" in entry:
            text = entry["where"].text()
            with entry["where"].blamed():
                where = Where(text, self.variables)
        groups = self.listed(entry["groups"], kind) if "groups" in entry else None
        of = self.listed(entry["of"], CELL) if "of" in entry and kind == FACET else None
        return Selection(where, of, groups, name)

    def read(self, tables: Mapping[str, Entry], kind: str) -> dict[Choice, Entry]:
        """Return some tables by what they choose, and refuse groups that overlap."""
        own = self.tables[kind]
        is_rest = REST in tables and not selects(tables[REST], kind) and self._in_mesh(REST, kind) is None
        for name, entry in tables.items():
            if selects(entry, kind):
                own[name] = self._selection(name, entry, kind)
            elif name != REST or not is_rest:
                own[name] = self.named(name, kind, str(entry))
        if is_rest:
            own[REST] = Rest(name=REST, others=tuple(own.values()))
        plain = [(tables[name], set(self.groups[kind][key])) for name, key in own.items() if isinstance(key, int | str)]
        for (first, these), (second, those) in permutations(plain, 2):
            if these & those and not (kind == CELL and (these < those or those < these)):
                what = "a cell has two materials" if kind == CELL else "a facet is under two conditions"
                raise InputError(
                    f"{first} and {second} overlap, so {what}. Keep one of them, or use groups that do not overlap."
                )
        return {own[name]: entry for name, entry in tables.items()}
