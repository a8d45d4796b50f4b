"""The arguments of the command. Reading them needs no DOLFINx."""

from __future__ import annotations

import argparse
import contextlib
import importlib.metadata
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NoReturn

from ..errors import InputError
from .console import EXIT_CODES

#: The limits of a case file's ``[solve]``, whose reader needs DOLFINx. A test holds the two together.
MAX_DEGREE = 4
MAX_CELLS = 2_000_000_000


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{self.prog}: {message}. See {self.prog} --help.")


def _number(needed: str, valid: Callable[[float], bool]) -> Callable[[str], float]:
    def convert(text: str) -> float:
        with contextlib.suppress(ValueError):
            if math.isfinite(value := float(text)) and valid(value):
                return value
        raise argparse.ArgumentTypeError(f"must be {needed}, not {text!r}")

    return convert


def _whole(most: int) -> Callable[[str], float]:
    return _number(f"a whole number from 1 to {most:,}", lambda n: n.is_integer() and 1 <= n <= most)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="dolfinx-bounds",
        description="Guaranteed bounds for steady heat conduction. Runs unchanged under mpiexec.",
        epilog=EXIT_CODES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    with contextlib.suppress(importlib.metadata.PackageNotFoundError):
        parser.add_argument("--version", action="version", version=importlib.metadata.version("dolfinx_bounds"))
    commands = parser.add_subparsers(dest="command", required=True, metavar="{run,example,inspect,verify}")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose)

    run = command("run", "Certify the outputs of a case file.")
    run.add_argument("case", type=Path, metavar="CASE.toml")
    run.add_argument("--json", action="store_true", help="print the certificate as JSON in place of the table")
    run.add_argument("--out", type=Path, metavar="DIR", help="store the certificate, witnesses and fields")
    run.add_argument("--plot", action="store_true", help="add pictures to the folder of --out")
    run.add_argument("--degree", type=_whole(MAX_DEGREE), metavar="P", help="fix the polynomial degree, 1 to 4")
    positive = _number("a positive number, such as 1e-4", lambda x: x > 0)
    run.add_argument("--rtol", type=positive, metavar="X", help="relative width wanted of every output")
    run.add_argument("--max-cells", type=_whole(MAX_CELLS), metavar="N", help="stop refining at N cells")
    seconds = _number("a positive number of seconds", lambda x: x > 0)
    run.add_argument("--max-time", type=seconds, metavar="S", help="stop refining after S seconds")
    example = command("example", "Write an example's case file and mesh; without NAME, list the examples.")
    example.add_argument("name", nargs="?", metavar="NAME")
    example.add_argument("folder", nargs="?", type=Path, metavar="DIR", help="default: NAME")
    inspect = command("inspect", "List a mesh's groups and bounding box, and print a case file to start from.")
    inspect.add_argument(
        "mesh", nargs="+", metavar="MESH", help="a mesh, a drawing, or a case file to see what it selects"
    )
    verify = command(
        "verify", "Check a stored certificate again from its witnesses, with no solve, and say what they prove."
    )
    verify.add_argument("folder", type=Path, metavar="DIR")
    return parser


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """Return the arguments, with the name of the subcommand as ``command``. Help ends in ``SystemExit``."""
    args = _parser().parse_args(argv)
    if args.command == "run" and args.plot and args.out is None:
        raise InputError("--plot needs a folder for its pictures. Add --out DIR.")
    return args
