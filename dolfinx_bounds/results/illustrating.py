"""Writing the report, and drawing for a result that is stored already, so that no failure here can lose it."""

from __future__ import annotations

import contextlib
import os
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from ..pictures import album, backend
from ..pictures.captions import Outputs
from ..trusted.aliases import Comm
from ..trusted.parallel import on_root
from .page import Figure, page_text

REPORT = "report.html"
NOT_ASKED = "This report has no pictures. The command adds them when its run ends, and io.save with plot=True."
NO_EXTRA = "This report has no pictures, because dolfinx_bounds was installed without its extra [plot]."
FAILED = "This report has no pictures, because drawing failed."
LEFT_OUT = "Further temperatures are left out. With --plot, or plot=True, the folder has them all."


def _communicator(outputs: Outputs) -> Comm:
    return next(iter(outputs.values())).problem.mesh.comm


def write_report(
    outputs: Outputs, inputs: Mapping[str, str], folder: Path, figures: Sequence[Figure] = (), remark: str = NOT_ASKED
) -> None:
    """Write the report into a folder, where it replaces an earlier one in one step. Collective."""
    text = page_text(outputs, inputs, figures, remark)

    def write() -> None:
        draft = folder / f".{REPORT}.new"
        try:
            draft.write_text(text, encoding="utf-8")
            os.replace(draft, folder / REPORT)
        finally:
            draft.unlink(missing_ok=True)

    on_root(_communicator(outputs), write)


def _draw(outputs: Outputs, folder: Path, stems: Mapping[str, str] | None) -> tuple[list[Figure], str]:
    """Return the report's figures, and its remark on those left out. Collective.

    With the stems of the outputs' files, every picture is drawn, and stays in the folder.
    """
    pictures = album.every_picture(outputs)
    shown = album.for_report(pictures)
    # Only rank 0 writes and reads, so the ranks need not share this folder.
    with tempfile.TemporaryDirectory() as scratch:
        files = []
        for i, picture in enumerate(shown if stems is None else pictures):
            file = Path(scratch, f"{i}.png") if stems is None else folder / album.file_name(picture, stems)
            picture.write(file)
            if picture in shown:
                files.append((picture.kind, file))
        chart = Path(scratch, "chart.png")
        album.write_overview(outputs, chart)

        def read() -> list[Figure]:
            charts = [("convergence", chart)] if chart.exists() else []
            return [Figure(kind, file.read_bytes()) for kind, file in files + charts]

        figures = on_root(_communicator(outputs), read)
    is_complete = all(picture in shown for picture in pictures if picture.kind == "temperature")
    return figures, "" if is_complete else LEFT_OUT


def illustrate(
    outputs: Outputs, inputs: Mapping[str, str], folder: Path, stems: Mapping[str, str] | None = None
) -> Exception | None:
    """Write the report with its pictures, or with the reason why it has none. Collective.

    Args:
        outputs: The certificates by name.
        inputs: The recorded hashes by file name.
        folder: Where to write.
        stems: How the files of each output start, if every picture is wanted as a file too.

    Returns:
        What kept it from drawing, if anything did. A missing extra counts only if files were wanted.
    """
    if stems is None and not on_root(_communicator(outputs), backend.is_installed):
        write_report(outputs, inputs, folder, remark=NO_EXTRA)
        return None
    try:
        write_report(outputs, inputs, folder, *_draw(outputs, folder, stems))
    except Exception as error:
        # One rank alone may have run out of memory, and then the ranks cannot go on together.
        if isinstance(error, MemoryError) and _communicator(outputs).size > 1:
            raise
        with contextlib.suppress(OSError):
            write_report(outputs, inputs, folder, remark=f"{FAILED} {error}")
        return error
    return None
