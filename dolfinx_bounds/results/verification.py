"""Checking a stored certificate again, with the checker alone."""

from __future__ import annotations

import json
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from mpi4py import MPI

from ..errors import InputError
from ..pictures.fields import VTK
from ..trusted.aliases import Comm, FilePath
from ..trusted.checker.certificate import Certificate
from ..trusted.checker.derived import DerivedProof
from ..trusted.checker.proof import Proof, recheck
from ..trusted.discrete.elements import lagrange
from ..trusted.discrete.pieces import BUDGET, THOROUGH_BUDGET, spending
from ..trusted.discrete.shapes import shape
from ..trusted.discrete.transfer import build
from ..trusted.parallel import first, on_root, together, total
from ..trusted.problem.heat_problem import HeatProblem
from ..trusted.problem.quantities import Derived
from . import packing, records
from .claims import Claim
from .records import Json
from .report import Report
from .store import DATA, PACKED_FORMAT, PLAIN_FORMAT, digest
from .wording import printable, quoted, shortened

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
    """What ``verify`` found. Every rank has the same.

    As text, it states what the witnesses prove and for which problem, and ends with the verdict.

    Attributes:
        reasons: Why the certificate is rejected.
        certificates: The bounds as rebuilt from the witnesses, by name.
    """

    reasons: list[str] = field(default_factory=list)
    certificates: dict[str, Certificate] = field(default_factory=dict)
    _folder: str = field(default="The certificate", repr=False)
    _report: str = field(default="", repr=False)

    @property
    def ok(self) -> bool:
        """Whether the witnesses bear out everything that the certificate claims."""
        return not self.reasons

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        verdict = "verified. The witnesses prove each interval above, for the problem above."
        if not self.ok:
            verdict = "\n  ".join(["rejected.", *self.reasons])
        return f"{self._report}\n\n{printable(self._folder)}: {verdict}".lstrip()


def _open(path: Path) -> dict[str, Json]:
    try:
        content = json.loads((path / "certificate.json").read_bytes())
        number = content["format"]
    except DAMAGE as error:
        raise InputError(
            f"{path} holds no readable certificate.json ({error}). Give the folder that --out wrote."
        ) from error
    if number not in (PLAIN_FORMAT, PACKED_FORMAT):
        raise InputError(
            f"{path} has format {number!r}, but this release reads the numbers {PLAIN_FORMAT} and {PACKED_FORMAT} "
            "only. A newer one may."
        )
    if "stored" not in content:
        raise InputError(f"{path} has a certificate without witnesses. Write one with --out.")
    return content


def _checked(path: Path, stored: Mapping[str, Json], name: str) -> Path:
    if not DATA.fullmatch(stored["folder"]):
        raise InputError("The folder of the witnesses has a foreign name.")
    file = path / stored["folder"] / name
    if not file.is_file() or digest(file) != stored["files"][name]:
        raise InputError(f"{stored['folder']}/{name} is missing or has changed since the certificate was written.")
    return file


def _load(path: Path, stored: Mapping[str, Json], number: int, comm: Comm) -> tuple[HeatProblem, records.Arrays]:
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
                # Nothing is packed in format 1, so this leaves its arrays as they are.
                parts.append(packing.unpack(dict(file)))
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


class _Outputs:
    """The outputs of a stored certificate, each of which is checked once. Its methods are collective."""

    def __init__(self, path: Path, content: Mapping[str, Json], release: object, comm: Comm) -> None:
        self.path, self.content, self.release, self.comm = path, content, release, comm
        self.checked: dict[str, tuple[Proof | DerivedProof, Certificate]] = {}
        self.reasons: list[str] = []
        self.report = Report()
        self._begun: set[str] = set()
        self._problems: dict[int, tuple[HeatProblem, records.Arrays]] = {}

    def _from_witnesses(self, name: str, output: Mapping[str, Json], claim: Claim) -> tuple[Proof, Certificate]:
        entry = self.content["stored"]["witnesses"][name]
        number = int(entry["problem"])
        if number not in self._problems:
            self._problems[number] = _load(self.path, self.content["stored"], number, self.comm)
        problem, arrays = self._problems[number]
        goal = records.read_goal(output["quantity"], output)
        # The first release estimated errors that are now bounded, which takes more work to do as tightly.
        with spending(THOROUGH_BUDGET if claim.first_release else BUDGET):
            proof = recheck(problem, goal, records.read_witnesses(entry, arrays))
        return proof, proof.certificate()

    def _from_parts(self, output: Mapping[str, Json]) -> tuple[DerivedProof, Certificate]:
        names = output["arguments"]["outputs"]
        for name in names.values():
            self.check(name)
            if name not in self.checked:
                raise InputError(f"its output {quoted(name)} is not proved.")
        proofs = {key: self.checked[name][0] for key, name in names.items()}
        certificates = {key: self.checked[name][1] for key, name in names.items()}
        goal = records.read_goal(Derived.name, output, {key: part.quantity for key, part in certificates.items()})
        proof = DerivedProof.of(goal, proofs)
        return proof, proof.certificate(certificates, [])

    def check(self, name: str) -> None:
        """Check an output, after those that it is derived from."""
        if name in self._begun:
            return
        self._begun.add(name)
        try:
            output = self.content["outputs"][name]
            claim = Claim.read(output, self.release)
            derived = output["quantity"] == Derived.name
            proof, found = self._from_parts(output) if derived else self._from_witnesses(name, output, claim)
            faults = [f"{fault}." for fault in claim.faults(proof, found)]
            self.report.add(name, proof, found, claim)
            self.checked[name] = proof, found
        except DAMAGE as error:
            faults = [str(error) if isinstance(error, InputError) else f"the stored data are damaged ({error!r:.200})."]
        self.reasons.extend(printable(f"{shortened(name)}: {fault}") for fault in faults)


def verify(path: FilePath, comm: Comm = MPI.COMM_WORLD) -> Verification:
    """Rebuild every bound of a stored certificate from its witnesses, on any number of ranks. Collective.

    Raises:
        InputError: The folder holds no certificate of a format that this release reads.
    """
    path = Path(path)
    content = on_root(comm, lambda: _open(path))
    if not isinstance(content.get("outputs"), dict) or not content["outputs"]:
        return Verification(["The certificate has no outputs."], _folder=str(path))
    versions = content.get("versions")
    release = versions.get("dolfinx_bounds") if isinstance(versions, dict) else None
    outputs = _Outputs(path, content, release, comm)
    for name in content["outputs"]:
        outputs.check(name)
    reasons, report = outputs.reasons, outputs.report
    certificates = {name: outputs.checked[name][1] for name in content["outputs"] if name in outputs.checked}
    inputs = content.get("inputs")
    if not isinstance(inputs, dict):
        reasons.append("The hashes of the inputs are damaged.")
        inputs = {}
    return Verification(reasons, certificates, str(path), report.text(inputs))
