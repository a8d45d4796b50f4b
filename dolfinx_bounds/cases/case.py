"""Case files: a mesh, materials, boundary conditions and the outputs that are wanted."""

from __future__ import annotations

import os
import unicodedata
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from mpi4py import MPI

import dolfinx_bounds as db

from ..errors import InputError
from ..meshes.build import from_body
from ..meshes.raw import Label
from ..meshes.reading import read_body
from ..refinement.steps import MAX_DEGREE
from ..trusted.aliases import Comm, FilePath
from ..trusted.fields.field import Field, coordinates
from ..trusted.laws.base import Law
from ..trusted.laws.tables import read_table
from ..trusted.parallel import on_root, together
from ..trusted.problem.conditions import Exchange
from ..trusted.problem.groups import Choice, NamedMesh, Sides
from ..trusted.problem.heat_problem import with_choices
from ..trusted.problem.selection import REST, Rest
from ..trusted.text import fingerprint, metres_per, temperature_symbol
from .choices import CELL, FACET, SELECTING, Choices, selects
from .conductivity import Conductivities, ConductivityValue, Value
from .drawing import read_geometry
from .entries import Entry, read_toml
from .outputs import Outputs
from .size import extent_of, size_text, unit_warning

MAX_CELLS = 2_000_000_000

_TOP = (
    "mesh",
    "shapes",
    "geometry",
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
        scale: The metres in that unit.
        tables: Each table of a material or a boundary, with the kind of what it chooses, and that.
    """

    problem: db.HeatProblem
    goals: dict[str, db.Goal]
    degree: int | None
    max_cells: int | None
    max_time: float | None
    inputs: dict[str, str]
    size: str
    warning: str | None
    scale: float
    tables: list[tuple[str, str, Choice]]


def read_case(
    path: FilePath, comm: Comm = MPI.COMM_WORLD, rtol: float | None = None, needs_outputs: bool = True
) -> Case:
    """Read a case file and the files that it names. Only rank 0 opens them.

    Args:
        path: The case file.
        comm: The communicator.
        rtol: If given, the relative tolerance of every output.
        needs_outputs: Whether to refuse a file that asks for nothing.

    Raises:
        InputError: With the file, the key and the remedy.
    """
    path = Path(path)
    top = Entry(on_root(comm, lambda: read_toml(path)))
    try:
        return _Reader(path, top, comm).case(rtol, needs_outputs)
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
        self.mesh_notes: tuple[str, ...] = ()

    def case(self, rtol: float | None, needs_outputs: bool) -> Case:
        solve = Entry(self.top.get("solve", {}).value, "solve").keys("degree", "rtol", "max_cells", "max_time")
        degree = solve["degree"].integer(1, MAX_DEGREE) if "degree" in solve else None
        max_cells = solve["max_cells"].integer(1, MAX_CELLS) if "max_cells" in solve else None
        max_time = solve["max_time"].number(above=0) if "max_time" in solve else None
        default_rtol = solve["rtol"].number(above=0) if "rtol" in solve else None
        materials, boundaries, outputs = map(self.top.tables, ("materials", "boundaries", "outputs"))
        if not materials:
            raise InputError("there is no material. Add a table [materials.NAME] with a conductivity.")
        if needs_outputs and not outputs:
            raise InputError("nothing is asked for. Add a table [outputs.NAME] with a quantity.")
        if self.top.one_of("mesh", "shapes", "geometry") == "mesh":
            plain = [name for name, table in materials.items() if name != REST and not selects(table, CELL)]
            self.mesh = self.read_mesh(self.top["mesh"], plain)
        else:
            self.mesh, self.scale, files = read_geometry(self.top, self.locate, self.comm)
            self.mesh_name = files[0].name if files else "the shapes"
            self.files += files
        self.dim = self.mesh.mesh.topology.dim
        if self.axisymmetric and self.dim != 2:
            raise InputError("axisymmetric: the mesh is 3D. Remove the key, or mesh the r-z section in 2D.")
        if self.mesh.axisymmetric and not self.axisymmetric:
            raise InputError(f"the elements of {self.mesh_name} are axisymmetric. Write axisymmetric = true.")
        self.variables = coordinates(self.dim, self.axisymmetric, self.scale)
        self.choices = Choices(self.mesh, self.mesh_name, self.mesh_notes, self.variables)
        conductivity, source = self.materials(materials)
        for entry in boundaries.values():
            entry.keys("temperature", "convection", "radiation", "heat_flux", "power", *SELECTING[FACET])
        conditions = {key: self.condition(entry) for key, entry in self.choices.read(boundaries, FACET).items()}
        joints = {name: self.contact(name, entry) for name, entry in self.top.tables("contacts").items()}
        contacts: dict[Choice | Sides, db.Contact] = dict(joints.values())
        asked = Outputs(outputs, self.choices, {name: key for name, (key, _) in joints.items()}, self.dim, self.scale)
        goals = {name: asked.goal(name, default_rtol, rtol) for name in outputs}
        problem = db.HeatProblem(
            self.mesh,
            conductivity=conductivity,
            source=source,
            boundaries=conditions,
            contacts=contacts,
            level=self.level(asked),
            axisymmetric=self.axisymmetric,
            temperature_unit=self.unit if "temperature_unit" in self.top else None,
        )
        problem, named = with_choices(problem, [goal.quantity for goal in goals.values()])
        goals = {name: replace(goal, quantity=own) for (name, goal), own in zip(goals.items(), named, strict=True)}
        tables = [
            (str(entry), kind, self.choices.tables[kind][name])
            for kind, own in ((CELL, materials), (FACET, boundaries))
            for name, entry in own.items()
        ]
        inputs = on_root(self.comm, lambda: {os.path.relpath(f, self.folder): fingerprint(f) for f in self.files})
        extent = extent_of(self.mesh.mesh)
        warning = None if "length_unit" in self.top or "geometry" in self.top else unit_warning(extent)
        return Case(
            problem,
            goals,
            degree,
            max_cells,
            max_time,
            inputs,
            size_text(extent, self.axisymmetric),
            warning,
            self.scale,
            tables,
        )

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
                body = read_body([self.locate(name) for name in names], self.scale)
                self.files += body.files
                if not body.cell_groups and materials:
                    if len(materials) > 1:
                        cause = f"{self.mesh_name} has no cell groups, so give only one material, or use where."
                        raise InputError(" ".join([cause, *body.notes]))
                    body = replace(body, cell_groups={Label(name=materials[0]): np.arange(len(body.cells))})
                elif body.from_entities and len(materials) == 1 and materials[0] not in map(str, body.cell_groups):
                    whole = {Label(name=materials[0]): np.arange(len(body.cells))}
                    body = replace(body, cell_groups=body.cell_groups | whole)
        self.mesh_notes = self.comm.bcast(body.notes if body else None, root=0)
        return from_body(self.comm, body, self.scale)

    def materials(
        self, tables: dict[str, Entry]
    ) -> tuple[dict[Choice, ConductivityValue], dict[Choice, Value | db.Power]]:
        conductivities = Conductivities(self.dim, self.variables, self.unit_for, self.table)
        for entry in tables.values():
            entry.keys("conductivity", "source", "power", *SELECTING[CELL])
            if "conductivity" not in entry and (len(tables) == 1 or "source" not in entry and "power" not in entry):
                raise entry.error('the key "conductivity" is missing. Add it.')
        chosen = self.choices.read(tables, CELL)
        given = {choice: entry for choice, entry in chosen.items() if "conductivity" in entry}
        if all(isinstance(choice, int | str) for choice in chosen):
            self.require_covered([self.mesh.cell_groups[key] for key in given if isinstance(key, int | str)])
        others = tuple(choice for choice in given if not isinstance(choice, Rest))
        conductivity = {}
        for choice, entry in given.items():
            # A table without a conductivity takes that of "*", unless it lies in another that has one.
            if isinstance(choice, Rest) and choice.others != others:
                choice = Rest(name="* and its parts", others=others)
            conductivity[choice] = conductivities.read(entry["conductivity"])
        heated = {choice: entry for choice, entry in chosen.items() if "source" in entry or "power" in entry}
        return conductivity, {choice: self.source(entry) for choice, entry in heated.items()}

    def require_covered(self, tags: list[tuple[int, ...]]) -> None:
        groups, covered = self.mesh.cell_groups, {value for own in tags for value in own}
        if bare := [key for key in groups if not covered.issuperset(groups[key])]:
            key = min(bare, key=lambda key: not covered.isdisjoint(groups[key]))
            raise InputError(
                f'the cell group "{key}" of {self.mesh_name} has cells with no material. '
                "Add a table under [materials] for them, with a conductivity."
            )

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

    def contact(self, name: str, entry: Entry) -> tuple[Choice, db.Contact]:
        given = entry.keys("between", "resistance", "conductance").one_of("resistance", "conductance")
        value = entry[given].field(self.variables)
        if isinstance(value, float) and (value < 0 or (value == 0 and given == "conductance")):
            raise entry[given].error(f"{value:g} is {'negative' if value else 'zero'}. Give a positive value.")
        resistance, conductance = (value, None) if given == "resistance" else (None, value)
        if "between" not in entry:
            return self.choices.named(name, FACET, f'{entry} has no "between", and'), db.Contact(
                resistance, conductance
            )
        first, second = (self.choices.listed(item, CELL) for item in entry["between"].items(2))
        return name, db.Contact(resistance, conductance, (first, second))

    def level(self, outputs: Outputs) -> db.Level | None:
        if "level" not in self.top:
            return None
        entry = Entry(self.top["level"].value, "level").keys("temperature", "at", "on", "kind")
        if "at" not in entry:
            return db.Level(db.MeanTemperature(*self.choices.region(entry)), entry["temperature"].number())
        point = outputs.point(entry.keys("temperature", "at")["at"])
        return db.Level(db.PointTemperature(point), entry["temperature"].number())

    def condition(self, entry: Entry) -> db.Temperature | Exchange:
        keys = [key for key in entry.value if key not in SELECTING[FACET]]
        if "power" in entry:
            entry.one_of("heat_flux", "power")
        if "temperature" in entry and len(keys) > 1:
            raise entry.error("a fixed temperature excludes any other condition. Keep one or the other.")
        if not entry.value:
            raise entry.error("there is no condition. Add one, or remove the table to insulate the boundary.")
        if "temperature" in entry:
            return db.Temperature(entry["temperature"].field(self.variables))
        parts = [self.term(key, entry[key]) for key in keys] or [db.HeatFlux(0.0)]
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
