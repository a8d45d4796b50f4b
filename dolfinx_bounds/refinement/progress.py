"""Showing what a run does, and ending it at its time limit."""

from __future__ import annotations

import shutil
import sys
import time
from collections.abc import Callable, Sequence
from typing import Protocol, TypeAlias

from ..solvers.effort import Observer
from ..trusted.aliases import Comm
from ..trusted.checker.certificate import HistoryStep, interval_text
from ..trusted.parallel import anywhere
from .printing import print_line

#: Whether to print each step, or a function that gets the newest entry of each open history.
Progress: TypeAlias = bool | Callable[[list[HistoryStep]], object]

#: Where standard error is no terminal, as in a log or under mpiexec, a line is printed after so many silent seconds.
SILENCE = 15.0
#: Returns to the start of a terminal's line, and clears it.
CLEAR = "\r\x1b[K"


class OutOfTime(Exception):
    """The time limit has passed. It is raised on all ranks."""


class Followed(Protocol):
    """A goal as far as its progress goes."""

    name: str
    history: list[HistoryStep]


class Reporter(Observer):
    """Prints the steps of a run and what goes on within them, and keeps its time.

    Args:
        comm: The communicator.
        progress: As for ``certify``.
        max_time: The time limit in seconds, if there is one.
    """

    def __init__(self, comm: Comm, progress: Progress, max_time: float | None) -> None:
        self.comm, self.progress, self.max_time = comm, progress, max_time
        self.started = self._printed = time.perf_counter()
        #: Whether every goal has an interval, so that a step may be abandoned.
        self.may_abandon = False
        #: The mesh and the output that are worked on.
        self.subject = ""
        self._stage = ""
        self._prints = bool(progress) and not callable(progress) and comm.rank == 0
        self._on_terminal = self._prints and sys.stderr.isatty()

    def begin(self, stage: str) -> None:
        """Show a new stage, or abandon the step if time is up. Collective."""
        if self.may_abandon and self.hurried():
            raise OutOfTime
        self._stage = stage
        self.show("")

    def show(self, activity: str) -> None:
        """Show what goes on: in one changing line on a terminal, and else now and then."""
        now = time.perf_counter()
        if self._on_terminal or self._prints and now - self._printed > SILENCE:
            text = f"{self.subject}: {', '.join(filter(None, [self._stage, activity]))}  {now - self.started:.1f} s"
            self._print(text, lasting=not self._on_terminal)

    def hurried(self) -> bool:
        """Return whether the time limit has passed on any rank. Collective."""
        return self.max_time is not None and anywhere(self.comm, time.perf_counter() - self.started > self.max_time)

    def step(self, tracks: Sequence[Followed]) -> None:
        """Report the newest interval of each goal."""
        if callable(self.progress):
            self.progress([track.history[-1] for track in tracks])
        for track in tracks if self._prints else ():
            step = track.history[-1]
            found = f"{track.name} in {interval_text(step['lower'], step['upper'])}"
            seconds = time.perf_counter() - self.started
            self._print(f"{mesh_text(step['cells'], step['degree'])}  {found}  {seconds:.1f} s", lasting=True)

    def clear(self) -> None:
        """Remove the changing line."""
        if self._on_terminal:
            print_line(CLEAR, sys.stderr, end="")

    def _print(self, text: str, lasting: bool) -> None:
        self.clear()
        self._printed = time.perf_counter()
        if lasting:
            print_line(text, sys.stderr)
        else:
            # A line that wraps could not be cleared.
            print_line(text[: shutil.get_terminal_size().columns - 1], sys.stderr, end="")


def mesh_text(cells: int, degree: int) -> str:
    """Return how a line of progress begins."""
    return f"{cells:>9,} cells  degree {degree}"
