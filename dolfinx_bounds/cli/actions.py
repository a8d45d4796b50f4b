"""What the subcommands do. Importing this loads DOLFINx."""

from __future__ import annotations

import argparse
import importlib.util
import json
import shlex
import sys
from pathlib import Path

import dolfinx_bounds as db

from .. import examples
from ..cases.case import read_case
from ..cases.drawing_summary import describe_drawing
from ..cases.selected import selected_rows
from ..cases.summary import describe
from ..drawings.reading import is_drawing
from ..errors import InputError
from ..meshes.reading import read_body_and_unit
from ..refinement.plan import Plan
from ..refinement.run import Run
from ..refinement.steps import Step
from ..results import store
from ..results.illustrating import REPORT, illustrate
from ..trusted.aliases import Comm
from ..trusted.parallel import on_root
from .console import BROKEN, MET, OPEN, say
from .tables import columns, table


def _run(args: argparse.Namespace, comm: Comm) -> int:
    """Certify the outputs of a case file."""
    if args.plot and not on_root(comm, lambda: all(map(importlib.util.find_spec, ("pyvista", "matplotlib")))):
        raise InputError("--plot needs PyVista and Matplotlib. Install dolfinx_bounds with its extra [plot].")
    if args.out is not None:
        store.check_folder(args.out, comm)
    case = read_case(args.case, comm, rtol=args.rtol)
    kept = False

    def keep(so_far: list[db.Certificate]) -> None:
        nonlocal kept
        store.save(dict(zip(case.goals, so_far, strict=True)), args.out, inputs=case.inputs)
        kept = True

    degree, max_cells = args.degree or case.degree, args.max_cells or case.max_cells
    run = Run(
        max_cells=max_cells and int(max_cells),
        max_time=args.max_time or case.max_time,
        progress=True,
        before_risk=None if args.out is None else keep,
    )
    try:
        results = run.certificates(Step.first(case.problem, degree and int(degree)), Plan(case.goals.items()))
    except InputError as error:
        raise InputError(f"{args.case}: {error}") from None
    certificates = dict(zip(case.goals, results, strict=True))
    # Printed first, so that a failed write does not lose the result.
    if args.json:
        say(comm, json.dumps(store.document(certificates, case.inputs), indent=2, allow_nan=False))
    else:
        say(comm, f"{table(certificates, case.goals)}\n{case.size}")
    if case.warning:
        say(comm, case.warning, sys.stderr)
    if args.out is not None:
        try:
            store.save(certificates, args.out, inputs=case.inputs, plot=args.plot)
        except MemoryError:
            if comm.size > 1 or not kept:
                raise
            say(comm, f"There is not enough memory to store this. {args.out} holds an earlier step.", sys.stderr)
            return OPEN
        report = f"The report is {args.out / REPORT}"
        if on_root(comm, lambda: store.has_foreign_report(args.out)):
            report = f"There is no report, since the {REPORT} there is yours"
        elif not args.plot and (failure := illustrate(certificates, case.inputs, args.out)):
            say(comm, f"The report has no pictures. {failure}", sys.stderr)
        say(comm, f"Stored in {args.out}. {report}", sys.stderr)
    if any(result.verdict == "broken" for result in results):
        return BROKEN
    return MET if all(result.converged and result.verdict != "open" for result in results) else OPEN


def _example(args: argparse.Namespace, comm: Comm) -> int:
    """Write an example's case file and mesh."""
    case = on_root(comm, lambda: examples.write_example(args.name, args.folder or Path(args.name)))
    with_mesh = " and its mesh" if case.with_name("mesh.msh").exists() else ""
    say(comm, f"Wrote {case}{with_mesh}. Next:\n  dolfinx-bounds run {shlex.quote(str(case))}")
    return MET


def _inspect(args: argparse.Namespace, comm: Comm) -> int:
    """List a mesh's groups and bounding box, and print a case file to start from; or what a case file selects."""
    if args.mesh[0].lower().endswith(".toml"):
        case = read_case(args.mesh[0], comm, needs_outputs=False)
        say(comm, "\n".join([*columns(selected_rows(case)), case.size]))
    elif len(args.mesh) == 1 and on_root(comm, lambda: is_drawing(Path(args.mesh[0]))):
        say(comm, on_root(comm, lambda: describe_drawing(args.mesh[0])))
    else:
        say(comm, on_root(comm, lambda: describe(*read_body_and_unit(args.mesh), args.mesh)))
    return MET


def _verify(args: argparse.Namespace, comm: Comm) -> int:
    """Check a stored certificate again from its witnesses, with no solve, and say what they prove."""
    verification = db.io.verify(args.folder, comm)
    say(comm, str(verification))
    return MET if verification.ok else BROKEN


#: By subcommand. Each returns the exit code.
ACTIONS = {"run": _run, "example": _example, "inspect": _inspect, "verify": _verify}
