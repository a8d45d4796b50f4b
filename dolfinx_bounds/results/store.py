"""Writing certificates with all that is needed to check them again.

Everything goes into a new subfolder first. Replacing ``certificate.json``, which names that subfolder, is the
one step that makes the new result current, so a write that fails earlier leaves the old result whole.
"""

from __future__ import annotations

import hashlib
import json
import os
import re
import secrets
import shutil
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path

import dolfinx
import numpy as np
from petsc4py import PETSc

from ..errors import InputError
from ..pictures import fields
from ..trusted.aliases import Comm, FilePath
from ..trusted.checker.certificate import Certificate, witnesses_of
from ..trusted.discrete.transfer import describe
from ..trusted.parallel import numerics, on_root, together
from ..trusted.problem.heat_problem import HeatProblem, body_of
from ..version import __version__
from . import packing, paraview, records
from .illustrating import REPORT, illustrate, write_report
from .records import Arrays, Json

#: Format 2 differs only in its witnesses, so a certificate without them is still of format 1.
PLAIN_FORMAT = 1
PACKED_FORMAT = 2
#: zlib's effort on the arrays. More gains little, since most of their bytes are as good as random.
EFFORT = 1
DATA = re.compile(r"witnesses-[0-9a-f]{8}")
#: The kinds of files that lie beside ``certificate.json``.
VIEWS = (".pvtu", ".png", ".html")
Named = Certificate | Sequence[Certificate] | Mapping[str, Certificate]


def digest(path: Path) -> str:
    """Return the hash of a file."""
    with path.open("rb") as file:
        return "sha256:" + hashlib.file_digest(file, "sha256").hexdigest()


def _with_parts(certificates: Mapping[str, Certificate]) -> dict[str, Certificate]:
    """Return certificates with the outputs of the derived ones, where those are not among them."""
    named, waiting = dict(certificates), list(certificates)
    while waiting:
        name = waiting.pop()
        for variable, part in named[name].parts.items():
            if part not in named.values():
                own = f"{name}.{variable}"
                while own in named:
                    own += "_"
                named[own] = part
                waiting.append(own)
    return named


def _named(certificates: Named) -> dict[str, Certificate]:
    if isinstance(certificates, Mapping):
        named = {str(name): item for name, item in certificates.items()}
    else:
        items = [certificates] if isinstance(certificates, Certificate) else list(certificates)
        names = [item.quantity.name for item in items]
        named = {name if names.count(name) == 1 else f"{name}_{i + 1}": items[i] for i, name in enumerate(names)}
    named = _with_parts(named)
    if not named or any(witnesses_of(item) is None and not item.parts for item in named.values()):
        raise InputError("Only certificates from certify or check can be stored, and at least one is needed.")
    return named


def document(certificates: Mapping[str, Certificate], inputs: Mapping[str, str]) -> dict[str, Json]:
    """Return the content of ``certificate.json``, without the part that says where the witnesses are."""
    certificates = _with_parts(certificates)
    items, names = list(certificates.values()), {item: name for name, item in certificates.items()}
    versions = {"dolfinx_bounds": __version__, "dolfinx": dolfinx.__version__, "numpy": np.__version__}
    return {
        "format": PLAIN_FORMAT,
        "cells": max(item.cells for item in items),
        "degree": max(item.degree for item in items),
        "ranks": items[0].problem.mesh.comm.size,
        "versions": versions | {"petsc": ".".join(map(str, PETSc.Sys.getVersion()))},
        "inputs": dict(inputs),
        "outputs": {
            name: item.to_dict()
            | records.goal_record(item.goal, {key: names[part] for key, part in item.parts.items()})
            for name, item in certificates.items()
        },
    }


def _earlier(path: Path) -> dict[str, Json]:
    """Return the ``stored`` part of the result in a folder, and refuse a folder that holds something else."""
    try:
        if not path.exists() or all(DATA.fullmatch(entry.name) for entry in path.iterdir()):
            return {}
        stored = json.loads((path / "certificate.json").read_bytes())["stored"]
        if DATA.fullmatch(stored["folder"]):
            return stored
    except (OSError, ValueError, KeyError, TypeError):
        pass
    raise InputError(
        f"{path} exists and is neither empty nor an earlier result, so it was left alone. Choose a new folder."
    )


def has_foreign_report(path: Path) -> bool:
    """Return whether a user has put a file of the report's name beside a result. That is kept."""
    return (path / REPORT).exists() and REPORT not in _earlier(path).get("views", ())


def _require_own(path: Path, name: str, earlier: Mapping[str, Json]) -> None:
    if (path / name).exists() and name not in earlier.get("views", ()):
        raise InputError(f"{path / name} is not from an earlier result and would be overwritten. Move it away.")


def check_folder(path: FilePath, comm: Comm) -> None:
    """Refuse a folder that results cannot be written to. Collective."""

    def look() -> None:
        _earlier(Path(path))
        nearest = next(folder for folder in (Path(path).absolute(), *Path(path).absolute().parents) if folder.exists())
        if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
            raise InputError(f"{path} cannot be written, because {nearest} is no folder that you may write to.")

    on_root(comm, look)


def _write(path: Path, content: str | bytes | Arrays) -> None:
    with path.open("wb") as file:
        if isinstance(content, dict):
            # This is NumPy's savez_compressed, which has no choice of effort.
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=EFFORT) as archive:
                for name, array in content.items():
                    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                        np.lib.format.write_array(member, array, allow_pickle=False)
        else:
            file.write(content.encode() if isinstance(content, str) else content)
        file.flush()
        os.fsync(file.fileno())


def _text(content: Json) -> str:
    return json.dumps(content, indent=1, allow_nan=False) + "\n"


def _write_problem(
    problem: HeatProblem, number: int, named: Mapping[str, Certificate], data: Path
) -> tuple[dict[str, Json], dict[str, str]]:
    """Write a problem with its witnesses. Return their records by output, and the hashes of this rank's files."""
    body = body_of(problem)
    record, arrays = records.problem_record(problem)
    arrays["cells"], arrays["points"] = describe(body)
    kept = records.WitnessArrays(body)
    witnesses = {}
    for i, (name, item) in enumerate(named.items()):
        own = witnesses_of(item)
        if item.problem is problem and own is not None:
            witnesses[name] = kept.record(own, f"output{i}") | {"problem": number}
    hashes = {}
    with together(body.comm), numerics():
        files: dict[str, str | Arrays] = {}
        files[f"problem{number}-part{body.comm.rank}.npz"] = packing.pack(arrays | kept.arrays, kept.elements)
        if body.comm.rank == 0:
            files[f"problem{number}.json"] = _text(record)
        for file, content in files.items():
            _write(data / file, content)
            hashes[file] = digest(data / file)
    return witnesses, hashes


def _stems(named: Mapping[str, Certificate]) -> dict[str, str]:
    """Return how the files of each output start."""
    stems = {}
    for i, name in enumerate(named):
        stem = re.sub(r"[^\w-]+", "_", name)[:80]
        stem += "" if stem == name and [key.casefold() for key in named].count(name.casefold()) == 1 else f".{i + 1}"
        stems[name] = stem
    return stems


def _write_views(named: Mapping[str, Certificate], witnesses: Mapping[str, Json], data: Path) -> None:
    """Write the files for ParaView."""
    grids: dict[str, paraview.Grid] = {}
    stems = _stems(named)
    for i, (name, item) in enumerate(named.items()):
        body = body_of(item.problem)
        comm = body.comm
        filled = [rank for rank, count in enumerate(comm.allgather(body.count)) if count]
        # No two problems have an array of the same name.
        # Here all ranks open the cut together, which ``grid_of`` needs.
        body.joined(0)
        solution = repr([witnesses[name]["temperature"], witnesses[name]["flux"], fields.has_unit_data(item)])
        with together(comm):
            if comm.rank in filled:
                if solution not in grids:
                    grids[solution] = paraview.grid_of(item)
                _write(data / f"fields{i}-part{comm.rank}.vtu", paraview.piece(grids[solution], item))
            if comm.rank == 0:
                pieces = [f"{data.name}/fields{i}-part{rank}.vtu" for rank in filled]
                _write(data / f"{stems[name]}.pvtu", paraview.index_text(pieces))


def _stage(named: Mapping[str, Certificate], data: Path) -> dict[str, Json]:
    """Write everything but ``certificate.json`` into a folder, and return what that file must say of it."""
    named = {name: item for name, item in named.items() if not item.parts}
    comm = next(iter(named.values())).problem.mesh.comm
    problems = {id(item.problem): item.problem for item in named.values()}
    witnesses: dict[str, Json] = {}
    hashes: dict[str, str] = {}
    for number, problem in enumerate(problems.values()):
        its_witnesses, its_hashes = _write_problem(problem, number, named, data)
        witnesses |= its_witnesses
        hashes |= its_hashes
    _write_views(named, witnesses, data)
    everyone = {file: value for part in comm.allgather(hashes) for file, value in part.items()}
    return {
        "folder": data.name,
        "parts": comm.size,
        "files": dict(sorted(everyone.items())),
        "witnesses": witnesses,
    }


def _commit(path: Path, data: Path, content: dict[str, Json]) -> None:
    earlier = _earlier(path)
    if has_foreign_report(path):
        (data / REPORT).unlink(missing_ok=True)
    staged = [file.name for file in data.iterdir() if file.suffix in VIEWS]
    views = content["stored"]["views"] = sorted({*staged, *content["stored"].get("views", ())})
    for name in staged:
        _require_own(path, name, earlier)
    _write(data / "certificate.json", _text(content))
    os.replace(data / "certificate.json", path / "certificate.json")
    for name in staged:
        os.replace(data / name, path / name)
    for entry in path.iterdir():
        if DATA.fullmatch(entry.name) and entry != data:
            shutil.rmtree(entry, ignore_errors=True)
        elif entry.name in earlier.get("views", ()) and entry.name not in views and entry.suffix in VIEWS:
            entry.unlink()


def save(
    certificates: Named,
    path: FilePath,
    *,
    inputs: Mapping[str, str] | None = None,
    plot: bool = False,
) -> None:
    """Write certificates to a folder, with their witnesses, a report and fields for ParaView. Collective.

    Args:
        certificates: One, a list, or a dictionary by name.
        path: A new or empty folder, or one with an earlier result, which is replaced.
        inputs: Hashes to record, by file name.
        plot: Whether to add pictures, as files and in the report, which needs the ``[plot]`` extra. If drawing
            fails, the result is stored before the error is raised.
    """
    named, path = _named(certificates), Path(path)
    comm = next(iter(named.values())).problem.mesh.comm
    check_folder(path, comm)
    data = path / comm.bcast(f"witnesses-{secrets.token_hex(4)}")
    try:
        on_root(comm, lambda: data.mkdir(parents=True))
        content = document(named, inputs or {}) | {"format": PACKED_FORMAT, "stored": _stage(named, data)}
        write_report(named, inputs or {}, data)
        on_root(comm, lambda: _commit(path, data, content))
        if plot:
            failure = illustrate(named, inputs or {}, data, _stems(named))
            on_root(comm, lambda: _commit(path, data, content))
            if failure is not None:
                raise failure
    except BaseException as error:
        current = path / "certificate.json"
        if comm.rank == 0 and not (current.is_file() and data.name.encode() in current.read_bytes()):
            shutil.rmtree(data, ignore_errors=True)
        if isinstance(error, OSError):
            raise InputError(f"{path} could not be written: {error.strerror or error}.") from error
        raise
