"""Checking a stored certificate again, with the checker alone."""

from __future__ import annotations

import json
import math
import os
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from ..check.certificate import Certificate, verdict
from ..check.checker import recheck
from ..discrete.elements import lagrange
from ..discrete.shapes import shape
from ..discrete.transfer import build
from ..errors import InputError
from ..parallel import first, on_root, together, total
from ..problem.heat_problem import HeatProblem
from . import records
from .fields import VTK
from .store import DATA, FORMAT, digest

#: What a damaged or edited file can raise while it is read. ``InputError`` is a ``ValueError``.
DAMAGE = (
    ValueError,
    KeyError,
    TypeError,
    IndexError,
    AttributeError,
    OverflowError,
    OSError,
    EOFError,
    RecursionError,
    zipfile.BadZipFile,
    zlib.error,
)


@dataclass(frozen=True)
class Verification:
    """What ``verify`` found.

    Attributes:
        reasons: Why the certificate is rejected.
        certificates: The bounds as rebuilt from the witnesses, by name.
    """

    reasons: list[str] = field(default_factory=list)
    certificates: dict[str, Certificate] = field(default_factory=dict)

    @property
    def ok(self) -> bool:
        """Whether the witnesses prove everything that the certificate claims."""
        return not self.reasons

    def __bool__(self) -> bool:
        return self.ok


def _open(path: Path) -> dict[str, Any]:
    try:
        content = json.loads((path / "certificate.json").read_bytes())
        number = content["format"]
    except DAMAGE as error:
        raise InputError(
            f"{path} holds no readable certificate.json ({error}). Give the folder that --out wrote."
        ) from error
    if number != FORMAT:
        raise InputError(
            f"{path} has format {number!r}, but this release reads the number {FORMAT} only. A newer one may."
        )
    if "stored" not in content:
        raise InputError(f"{path} has a certificate without witnesses. Write one with --out.")
    return content


def _checked(path: Path, stored: Mapping[str, Any], name: str) -> Path:
    if not DATA.fullmatch(stored["folder"]):
        raise InputError("The folder of the witnesses has a foreign name.")
    file = path / stored["folder"] / name
    if not file.is_file() or digest(file) != stored["files"][name]:
        raise InputError(f"{stored['folder']}/{name} is missing or has changed since the certificate was written.")
    return file


def _load(path: Path, stored: Mapping[str, Any], number: int, comm: Any) -> tuple[HeatProblem, records.Arrays]:
    """Return a stored problem on a new partition, and its arrays by cell."""
    record = on_root(
        comm, lambda: json.loads(_checked(path, stored, f"problem{number}.json").read_text(encoding="utf-8"))
    )
    if (
        record["cell"] not in VTK
        or record["order"] not in range(1, 7)
        or not 0 < stored["parts"] <= len(stored["files"])
    ):
        raise InputError("The stored mesh is of an unknown kind.")
    form, parts = shape(record["cell"]), []
    with together(comm):
        for part in np.array_split(np.arange(int(stored["parts"])), comm.size)[comm.rank]:
            with np.load(_checked(path, stored, f"problem{number}-part{part}.npz"), allow_pickle=False) as file:
                parts.append(dict(file))
    empty = first(comm, {name: array[:0] for name, array in parts[0].items()} if parts else None) or {}
    with together(comm):
        arrays = {
            name: np.concatenate([start, *(part[name] for part in parts)], dtype=start.dtype)
            for name, start in sorted(empty.items())
        }
        cells, points = arrays.pop("cells"), arrays.pop("points").astype(float)
    count = total(comm, len(points))
    with together(comm):
        sizes = cells.shape[1:] == (len(lagrange(form, record["order"]).nodes),) and points.shape[1:] == (form.dim,)
        sizes &= all(len(array) == len(cells) and array.dtype.kind in "if" for array in arrays.values())
        if (
            not sizes
            or cells.dtype.kind != "i"
            or (cells < 0).any()
            or (cells >= count).any()
            or (np.diff(np.sort(cells)) == 0).any()
        ):
            raise InputError("The stored arrays do not fit the stored mesh.")
    body, arrays = build(comm, form, record["order"], cells, points, arrays, bool(record["axisymmetric"]))
    return records.read_problem(record, body, arrays), arrays


def _overclaims(claim: Mapping[str, Any], found: Certificate, target: float) -> list[str]:
    """Return what a stored output claims beyond what its witnesses prove."""
    lower = -math.inf if claim["lower"] is None else float(claim["lower"])
    upper = math.inf if claim["upper"] is None else float(claim["upper"])
    # Another partition or machine sums in another order.
    ends = [abs(end) for end in (found.lower, found.upper) if math.isfinite(end)]
    slack = 1e-13 * max(ends, default=0.0) + (1e-7 * found.width if len(ends) == 2 else 1e-9 * max(ends, default=0.0))
    faults = []
    if not (lower <= found.lower + slack and upper >= found.upper - slack):
        faults.append(
            f"the stored interval [{lower!r}, {upper!r}] is narrower than the one that its witnesses prove, "
            f"[{found.lower!r}, {found.upper!r}]"
        )
    if claim["unit"] != found.unit or claim["grade"] not in (found.grade, "quadrature"):
        faults.append(f"its unit and grade should be {found.unit} and {found.grade}")
    if claim["verdict"] != verdict(found.goal, lower, upper):
        faults.append(f"the verdict {claim['verdict']!r} does not follow from the interval")
    if claim["converged"] and (upper - lower > target * (1 + 1e-9) + 2 * slack or claim["verdict"] == "open"):
        faults.append("it is marked as converged, but its tolerance or limit is still open")
    return faults


def verify(path: str | os.PathLike[str], comm: Any = MPI.COMM_WORLD) -> Verification:
    """Rebuild every bound of a stored certificate from its witnesses, on any number of ranks. Collective.

    Raises:
        InputError: The folder holds no certificate of a format that this release reads.
    """
    path = Path(path)
    content, result = on_root(comm, lambda: _open(path)), Verification()
    problems: dict[int, tuple[HeatProblem, records.Arrays]] = {}
    if not isinstance(content.get("outputs"), dict) or not content["outputs"]:
        return Verification(["The certificate has no outputs."])
    for name, claim in content["outputs"].items():
        try:
            entry = content["stored"]["witnesses"][name]
            number = int(entry["problem"])
            if number not in problems:
                problems[number] = _load(path, content["stored"], number, comm)
            problem, arrays = problems[number]
            finding = recheck(
                problem, records.read_goal(claim["quantity"], claim), records.read_evidence(entry, arrays)
            )
            found = result.certificates[name] = finding.certificate()
            result.reasons.extend(f"{name}: {fault}." for fault in _overclaims(claim, found, finding.target()))
        except DAMAGE as error:
            reason = error if isinstance(error, InputError) else f"the stored data are damaged ({error!r:.200})."
            result.reasons.append(f"{name}: {reason}")
    return result
