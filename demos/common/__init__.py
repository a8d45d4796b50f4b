"""What the demos share: printing and pictures."""

import importlib.util
from pathlib import Path

from mpi4py import MPI

import dolfinx_bounds as db

COMM = MPI.COMM_WORLD


def say(*words, sep=" "):
    """Print on one rank."""
    if COMM.rank == 0:
        print(*words, sep=sep, flush=True)


def show(label, bound, beside=""):
    """Print an interval, and another value beside it."""
    say(f"{label:<30}{bound.interval_text() + ' ' + bound.unit:<35} {beside}".rstrip())


def holds(bound, reference, error):
    """Return whether an interval agrees with a reference value that is known to within an error."""
    return bound.lower - error <= reference <= bound.upper + error


def picture(draw, bound, name, **options):
    """Write a picture into the current folder, if the extra [plot] is installed and can draw."""
    if all(map(importlib.util.find_spec, ("pyvista", "matplotlib"))):
        try:
            draw(bound, Path(name), **options)
            say(f"Wrote {name}")
        except db.InputError as error:
            say(f"No picture: {error}")
