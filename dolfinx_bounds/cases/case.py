"""Case files: a mesh, materials, boundary conditions and the outputs that are wanted."""

from __future__ import annotations

import os
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from mpi4py import MPI

import dolfinx_bounds as db

from ..errors import InputError, suggest
from ..meshes.build import from_body
from ..meshes.raw import Label
from ..meshes.reading import read_body
from ..refinement.steps import MAX_DEGREE
from ..trusted.aliases import Comm, FilePath
from ..trusted.fields.field import Field
from ..trusted.laws.base import Law
from ..trusted.laws.tables import read_table
from ..trusted.parallel import on_root, together
from ..trusted.problem.conditions import Exchange
from ..trusted.problem.groups import ContactKey, Key, NamedMesh
from ..trusted.problem.quantities import Quantity
from ..trusted.text import excerpt, fingerprint, metres_per, temperature_symbol
from .conductivity import Conductivities, ConductivityValue, Value
from .entries import Entry, read_toml
from .formula import coordinates
from .size import extent_of, size_text, unit_warning

MAX_CELLS = 2_000_000_000

_TOP = (
    "mesh",
    "length_unit",
    "temperature_unit",
    "axisymmetric",
    "materials",
    "boundaries",
    "contacts",
    "level",
    "outputs",
    "solve",
)
_GOAL = ("rtol", "atol", "at_most", "at_least")
_QUANTITIES = {
    "conductance": ("between",),
    "heat_flow": ("on",),
    "mean_temperature": ("on", "kind"),
    "point_temperature": ("at",),
    "max_temperature": ("on", "kind"),
    "min_temperature": ("on", "kind"),
    "thermal_energy": (),
    "effective_conductivity": ("direction", "loading"),
}


@dataclass(frozen=True)
class Case:
    """A case file, read and checked.

    Attributes:
        problem: The ``HeatProblem``.
        goals: The ``Goal`` of each output, by name.
        degree: The polynomial degree, if the file fixes it.
        max_cells: The budget of refinement, if the file gives one.
        max_time: The same in seconds.
        inputs: The hash of each file that was read, by its name from the case file's folder.
        size: A sentence with the size of the body.
        warning: What speaks against that size, if the file states no unit of length.
    """

    problem: db.HeatProblem
    goals: dict[str, db.Goal]
    degree: int | None
    max_cells: int | None
    max_time: float | None
    inputs: dict[str, str]
    size: str
    warning: str | None


def read_case(path: FilePath, comm: Comm = MPI.COMM_WORLD, rtol: float | None = None) -> Case:
    """Read a case file and the files that it names. Only rank 0 opens them.

    Args:
        path: The case file.
        comm: The communicator.
        rtol: If given, the relative tolerance of every output.

    Raises:
        InputError: With the file, the key and the remedy.
    """
    path = Path(path)
    top = Entry(on_root(comm, lambda: read_toml(path)))
    try:
        return _Reader(path, top, comm).case(rtol)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


class _Reader:
    def __init__(self, path: Path, top: Entry, comm: Comm) -> None:
        self.folder, self.files, self.top, self.comm = path.parent, [path], top.keys(*_TOP), comm
        length, temperature = top.get("length_unit", "m"), top.get("temperature_unit", "K")
        spelt = length.text(), temperature.text()
        with length.blamed():
            self.scale = metres_per(spelt[0])
        with temperature.blamed():
            self.unit = temperature_symbol(spelt[1])
        self.axisymmetric = top.get("axisymmetric", False).flag()
        self.variables: dict[str, Field] = {}
        #: The key of each contact, by the name of its table.
        self.contacts: dict[str, Key] = {}

    def case(self, rtol: float | None) -> Case:
        solve = Entry(self.top.get("solve", {}).value, "solve").keys("degree", "rtol", "max_cells", "max_time")
        degree = solve["degree"].integer(1, MAX_DEGREE) if "degree" in solve else None
        max_cells = solve["max_cells"].integer(1, MAX_CELLS) if "max_cells" in solve else None
        max_time = solve["max_time"].number(above=0) if "max_time" in solve else None
        default_rtol = solve["rtol"].number(above=0) if "rtol" in solve else None
        materials, boundaries, outputs = map(self.top.tables, ("materials", "boundaries", "outputs"))
        if not materials:
            raise InputError("there is no material. Add a table [materials.NAME] with a conductivity.")
        if not outputs:
            raise InputError("nothing is asked for. Add a table [outputs.NAME] with a quantity.")
        self.mesh = self.read_mesh(self.top["mesh"], list(materials))
        self.dim = self.mesh.mesh.topology.dim
        if self.axisymmetric and self.dim != 2:
            raise InputError("axisymmetric: the mesh is 3D. Remove the key, or mesh the r-z section in 2D.")
        if self.mesh.axisymmetric and not self.axisymmetric:
            raise InputError(f"the elements of {self.mesh_name} are axisymmetric. Write axisymmetric = true.")
        self.variables = coordinates(self.dim, self.axisymmetric, self.scale)
        conductivity, source = self.materials(materials)
        conditions = {key: self.condition(entry) for key, entry in self.by_group(boundaries, "facet").items()}
        contacts: dict[ContactKey, db.Contact] = {}
        for name, entry in self.top.tables("contacts").items():
            self.contacts[name], contact = self.contact(name, entry)
            contacts[self.contacts[name]] = contact
        goals = {name: self.goal(entry, default_rtol, rtol) for name, entry in outputs.items()}
        problem = db.HeatProblem(
            self.mesh,
            conductivity=conductivity,
            source=source,
            boundaries=conditions,
            contacts=contacts,
            level=self.level(),
            axisymmetric=self.axisymmetric,
            temperature_unit=self.unit if "temperature_unit" in self.top else None,
        )
        inputs = on_root(self.comm, lambda: {os.path.relpath(f, self.folder): fingerprint(f) for f in self.files})
        extent = extent_of(self.mesh.mesh)
        warning = None if "length_unit" in self.top else unit_warning(extent)
        return Case(problem, goals, degree, max_cells, max_time, inputs, size_text(extent, self.axisymmetric), warning)

    def locate(self, name: str) -> Path:
        """Return the path of a file, whose name may come from Windows or macOS."""
        plain = name.replace("\\", "/")
        spellings = [self.folder / form for form in (name, plain, unicodedata.normalize("NFD", plain))]
        return next(filter(os.path.exists, spellings), spellings[1])

    def read_mesh(self, entry: Entry, materials: list[str]) -> NamedMesh:
        names = [item.file_name() for item in entry.listed()]
        self.mesh_name = " and ".join(names)
        body = None
        with entry.blamed(), together(self.comm):
            if self.comm.rank == 0:
                body = read_body([self.locate(name) for name in names])
                self.files += body.files
                if not body.cell_groups:
                    if len(materials) > 1:
                        cause = f"{self.mesh_name} has no cell groups, so give only one material."
                        raise InputError(" ".join([cause, *body.notes]))
                    body = replace(body, cell_groups={Label(name=materials[0]): np.arange(len(body.cells))})
                elif body.from_entities and len(materials) == 1 and materials[0] not in map(str, body.cell_groups):
                    whole = {Label(name=materials[0]): np.arange(len(body.cells))}
                    body = replace(body, cell_groups=body.cell_groups | whole)
        self.mesh_notes: tuple[str, ...] = self.comm.bcast(body.notes if body else None, root=0)
        return from_body(self.comm, body, self.scale)

    def groups(self, kind: str) -> Mapping[Key, tuple[int, ...]]:
        return self.mesh.cell_groups if kind == "cell" else self.mesh.facet_groups

    def find(self, name: str, kind: str) -> Key | None:
        """Return the key of a group. A name goes before a number."""
        return name if name in self.groups(kind) else {str(key): key for key in self.groups(kind)}.get(name)

    def group(self, name: str, kind: str, subject: str) -> Key:
        key = self.find(name, kind)
        if key is not None:
            return key
        other = "facet" if kind == "cell" else "cell"
        if self.find(name, other) is not None:
            remedy = f"It is a {other} group; dolfinx-bounds inspect lists both kinds."
        elif not self.groups(kind):
            remedy = f"The mesh has no {kind} groups; add them in the mesher."
        else:
            remedy = suggest(excerpt(name), self.groups(kind))
        cause = f"{subject} matches no {kind} group of {self.mesh_name}."
        raise InputError(" ".join([cause, remedy, *self.mesh_notes]))

    def boundary(self, entry: Entry) -> Key:
        return self.group(entry.name(), "facet", f'{entry}: "{excerpt(entry.name())}"')

    def by_group(self, tables: dict[str, Entry], kind: str) -> dict[Key, Entry]:
        entries = {self.group(name, kind, str(entry)): entry for name, entry in tables.items()}
        owners: dict[int, Entry] = {}
        for key, entry in entries.items():
            for value in self.groups(kind)[key]:
                if owners.setdefault(value, entry) is not entry:
                    what = "a cell has two materials" if kind == "cell" else "a facet is under two conditions"
                    raise InputError(
                        f"{owners[value]} and {entry} overlap, so {what}. "
                        "Keep one of them, or use groups that do not overlap."
                    )
        return entries

    def materials(self, tables: dict[str, Entry]) -> tuple[dict[Key, ConductivityValue], dict[Key, Value | db.Power]]:
        conductivities = Conductivities(self.dim, self.variables, self.unit_for, self.table)

        def both(entry: Entry) -> tuple[ConductivityValue, Value | db.Power]:
            entry.keys("conductivity", "source", "power")
            return conductivities.read(entry["conductivity"]), self.source(entry)

        values = {key: both(entry) for key, entry in self.by_group(tables, "cell").items()}
        groups = self.mesh.cell_groups
        covered = {value for key in values for value in groups[key]}
        if bare := [key for key in groups if not covered.issuperset(groups[key])]:
            key = min(bare, key=lambda key: not covered.isdisjoint(groups[key]))
            raise InputError(
                f'the cell group "{key}" of {self.mesh_name} has cells with no material. '
                "Add a table under [materials] for them, with a conductivity."
            )
        return {key: pair[0] for key, pair in values.items()}, {key: pair[1] for key, pair in values.items()}

    def source(self, entry: Entry) -> Value | db.Power:
        if "power" not in entry:
            return entry.get("source", 0).field(self.variables)
        entry.one_of("source", "power")
        return db.Power(entry["power"].number())

    def unit_for(self, entry: Entry) -> str:
        if "temperature_unit" not in self.top:
            raise entry.error('this needs temperature_unit = "K" or "C" at the top of the file.')
        return self.unit

    def table(self, entry: Entry) -> Law:
        path = self.locate(entry.file_name())
        self.files.append(path)
        with entry.blamed():
            return db.laws.Table(*on_root(self.comm, lambda: read_table(path, self.unit)))

    def parts(self, entry: Entry) -> tuple[Key, ...]:
        return tuple(self.group(item.name(), "cell", f'{item}: "{excerpt(item.name())}"') for item in entry.listed())

    def contact(self, name: str, entry: Entry) -> tuple[Key, db.Contact]:
        given = entry.keys("between", "resistance", "conductance").one_of("resistance", "conductance")
        value = entry[given].field(self.variables)
        if isinstance(value, float) and (value < 0 or (value == 0 and given == "conductance")):
            raise entry[given].error(f"{value:g} is {'negative' if value else 'zero'}. Give a positive value.")
        resistance, conductance = (value, None) if given == "resistance" else (None, value)
        if "between" not in entry:
            return self.group(name, "facet", f'{entry} has no "between", and'), db.Contact(resistance, conductance)
        first, second = map(self.parts, entry["between"].items(2))
        return name, db.Contact(resistance, conductance, (first, second))

    def level(self) -> db.Level | None:
        if "level" not in self.top:
            return None
        entry = Entry(self.top["level"].value, "level").keys("temperature", "at", "on", "kind")
        if entry.one_of("at", "on") == "on":
            return db.Level(db.MeanTemperature(*self.region(entry)), entry["temperature"].number())
        return db.Level(db.PointTemperature(self.point(entry.keys("temperature", "at"))), entry["temperature"].number())

    def point(self, entry: Entry) -> tuple[float, ...]:
        return tuple(c * self.scale for c in entry["at"].numbers(self.dim))

    def condition(self, entry: Entry) -> db.Temperature | Exchange:
        entry.keys("temperature", "convection", "radiation", "heat_flux", "power")
        if "power" in entry:
            entry.one_of("heat_flux", "power")
        if "temperature" in entry and len(entry.value) > 1:
            raise entry.error("a fixed temperature excludes any other condition. Keep one or the other.")
        if not entry.value:
            raise entry.error("there is no condition. Add one, or remove the table to insulate the boundary.")
        if "temperature" in entry:
            return db.Temperature(entry["temperature"].field(self.variables))
        parts = [self.term(key, entry[key]) for key in entry.value]
        return sum(parts[1:], parts[0])

    def term(self, key: str, entry: Entry) -> Exchange:
        if key == "heat_flux":
            return db.HeatFlux(entry.field(self.variables))
        if key == "power":
            return db.Power(entry.number())
        if key == "radiation":
            self.unit_for(entry.keys("emissivity", "ambient"))
            emissivity, ambient = (entry[name].field(self.variables) for name in ("emissivity", "ambient"))
            with entry.blamed():
                return db.Radiation(emissivity=emissivity, ambient=ambient)
        given = entry.keys("h", "resistance", "ambient", "exponent").one_of("h", "resistance")
        exponent = entry.get("exponent", 0).number()
        if exponent:
            self.unit_for(entry.keys("h", "ambient", "exponent"))
        value, ambient = entry[given].field(self.variables), entry["ambient"].field(self.variables)
        if isinstance(value, float) and (value < 0 or (value == 0 and given == "resistance")):
            raise entry[given].error(f"{value:g} is {'negative' if value else 'zero'}. Give a positive value.")
        with entry.blamed():
            return db.Convection(h=value if given == "h" else 1 / value, ambient=ambient, exponent=exponent)

    def goal(self, entry: Entry, default_rtol: float | None, rtol: float | None) -> db.Goal:
        entry.keys("quantity", *_GOAL, *dict.fromkeys(key for keys in _QUANTITIES.values() for key in keys))
        kind = entry["quantity"].choice(_QUANTITIES)
        entry.keys("quantity", *_QUANTITIES[kind], *_GOAL)
        wanted: dict[str, float | None] = {key: entry[key].number(above=0) for key in _GOAL[:2] if key in entry}
        if rtol is not None or not wanted:
            wanted["rtol"] = rtol or default_rtol
        limits = {key: entry[key].number() for key in _GOAL[2:] if key in entry}
        if len(limits) == 2 and limits["at_least"] > limits["at_most"]:
            raise entry.error("at_least is greater than at_most. Swap them.")
        make = self.quantity(entry, kind)
        with entry.blamed():
            return db.Goal(make(), **wanted, **limits)

    def quantity(self, entry: Entry, kind: str) -> Callable[[], Quantity]:
        """Return what makes a quantity, so that its own refusals can be told from those of its arguments."""
        if kind == "conductance":
            return partial(db.Conductance, *map(self.boundary, entry["between"].items(2)))
        if kind == "heat_flow":
            name = entry["on"].name()
            return partial(db.HeatFlow, self.contacts[name] if name in self.contacts else self.boundary(entry["on"]))
        if kind == "mean_temperature":
            return partial(db.MeanTemperature, *self.region(entry))
        if kind == "point_temperature":
            return partial(db.PointTemperature, self.point(entry))
        if kind == "effective_conductivity":
            direction = entry["direction"]
            if isinstance(direction.value, list):
                vector = direction.numbers(self.dim)
            else:
                axis = direction.choice(list("xyz"[: self.dim]))
                vector = [float(name == axis) for name in "xyz"[: self.dim]]
            return partial(db.EffectiveConductivity, tuple(vector), entry["loading"].choice(["gradient", "flux"]))
        if kind == "thermal_energy":
            return db.ThermalEnergy
        extreme = db.MaxTemperature if kind == "max_temperature" else db.MinTemperature
        if "on" in entry:
            return partial(extreme, *self.region(entry))
        return partial(extreme, kind=entry["kind"].choice(["boundary", "material"]) if "kind" in entry else None)

    def region(self, entry: Entry) -> tuple[Key, str]:
        name = entry["on"].name()
        found = {"boundary": self.find(name, "facet"), "material": self.find(name, "cell")}
        kinds = [kind for kind, key in found.items() if key is not None]
        if "kind" in entry:
            kinds = [entry["kind"].choice(list(found))]
        if len(kinds) == 2:
            raise entry["on"].error(f'"{name}" names two groups. Add kind = "boundary" or "material".')
        if not kinds:
            remedy = suggest(excerpt(name), [*self.mesh.facet_groups, *self.mesh.cell_groups])
            raise entry["on"].error(f'"{excerpt(name)}" matches no group of {self.mesh_name}. {remedy}')
        if kinds == ["boundary"]:
            return self.boundary(entry["on"]), "boundary"
        return self.group(name, "cell", f'{entry["on"]}: "{excerpt(name)}"'), "material"
