"""The text of ``report.html``: one file with no script and no link, in which all that a user wrote stays text."""

from __future__ import annotations

import base64
import html
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from ..pictures.album import by_problem
from ..pictures.captions import Outputs
from ..trusted.checker.certificate import Certificate, interval_text
from ..trusted.problem.heat_problem import body_of
from ..trusted.text import place_text
from ..version import __version__
from .page_style import STYLE
from .problem_text import cells_text, problem_rows
from .report import limit_rows, quantity_rows
from .wording import Row, number_text, printable, shortened

#: The browser is told to run nothing and to fetch nothing.
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
#: The tables of a problem, by how the labels of their rows start. All other rows describe the body.
TABLES = {
    "Materials": ("material", "untagged material", "k(T)"),
    "Boundaries": ("boundary", "untagged boundary", "level"),
    "Contacts": ("contact",),
}
#: The digits of an estimate: at least, at most, and beyond the first digit of the width.
CAPTIONS = {
    "materials": "The materials.",
    "boundaries": "The boundaries and the kinds of their conditions.",
    "temperature": "The computed temperature. It is an approximation: only the intervals are guaranteed.",
    "convergence": "The width of each interval, step by step.",
}


class Figure(NamedTuple):
    """A picture, by its kind, which is a key of ``CAPTIONS``, and its PNG file."""

    kind: str
    png: bytes


def _text(text: object) -> str:
    return html.escape(printable(str(text)))


def _name(name: str) -> str:
    """Return a name, set apart so that its direction of writing does not reorder its neighbours."""
    return f"<bdi>{_text(shortened(name))}</bdi>"


def _names(names: Iterable[str]) -> str:
    return ", ".join(map(_name, names))


def _table(kind: str, head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Return a table of cells that are HTML already. The first of each row is its heading."""
    top = "".join(f'<th scope="col">{cell}</th>' for cell in head)
    lines = [f'<tr><th scope="row">{row[0]}</th>{"".join(f"<td>{cell}</td>" for cell in row[1:])}</tr>' for row in rows]
    header = f"<thead><tr>{top}</tr></thead>" if head else ""
    return "\n".join([f'<table class="{kind}">{header}<tbody>', *lines, "</tbody></table>"])


def _state(certificate: Certificate) -> str:
    """Return "broken", "open" or "met", as the exit code of the command has it."""
    if certificate.verdict == "broken":
        return "broken"
    return "met" if certificate.converged and certificate.verdict != "open" else "open"


def _summary(outputs: Outputs) -> Iterator[str]:
    broken = [name for name, own in outputs.items() if _state(own) == "broken"]
    unmet = [name for name, own in outputs.items() if _state(own) == "open"]
    unbounded = [name for name, own in outputs.items() if not math.isfinite(own.width)]
    if broken:
        yield f'<p class="summary broken">A limit is proved broken: {_names(broken)}.</p>'
    if unmet:
        yield f'<p class="summary open">The bounds hold, but a tolerance or a limit is still open: {_names(unmet)}.</p>'
    if unbounded:
        yield f'<p class="summary open">An interval has an open side: {_names(unbounded)}.</p>'
    if not broken and not unmet:
        said = ["Every limit is proved."] * any(own.verdict for own in outputs.values())
        said += ["Every tolerance is met."] * any(own.goal.rtol or own.goal.atol for own in outputs.values())
        yield f'<p class="summary met">{" ".join(said) or "The bounds hold. No tolerance or limit was set."}</p>'


def _width_text(width: float) -> str:
    return f"{width:.2g}" if math.isfinite(width) else "open"


def _verdicts(certificate: Certificate) -> str:
    goal = certificate.goal
    lines = [_text(text) for _, text in limit_rows(certificate)]
    allowed = [] if goal.rtol is None else [f"rtol {number_text(goal.rtol)}"]
    allowed += [] if goal.atol is None else [f"atol {number_text(goal.atol)}"]
    if allowed:
        lines.append(f"{' or '.join(allowed)}: {'converged' if certificate.converged else 'NOT converged'}")
    return f'<span class="{_state(certificate)}">{"<br>".join(lines)}</span>'


def _result_row(name: str, certificate: Certificate) -> list[str]:
    about = [text for label, text in quantity_rows(certificate.quantity, certificate.problem) if label == "quantity"]
    if certificate.at is not None:
        about.append(f"computed at {place_text(certificate.at)} m")
    grade = "" if certificate.grade == "exact" else f"<small>grade {_text(certificate.grade)}</small>"
    return [
        f"{_name(name)}<small>{_text(', '.join(about))}</small>",
        f"<b>{certificate.interval_text().replace(' ', '&nbsp;')}</b>{grade}",
        certificate.estimate_text() or "none",
        _text(certificate.unit),
        _width_text(certificate.width),
        _verdicts(certificate),
    ]


def _results(outputs: Outputs) -> Iterator[str]:
    yield from _summary(outputs)
    head = ["Output", "Guaranteed interval", "Estimate", "Unit", "Width", "Verdict"]
    yield f'<div class="wide">{_table("results", head, (_result_row(*item) for item in outputs.items()))}</div>'
    yield (
        '<p class="quiet">The true value for the problem below lies in each interval, whose ends are rounded outward. '
        "The estimate is the best guess, and no bound.</p>"
    )
    if noted := [name for name, own in outputs.items() if own.assumptions]:
        yield f"<p><b>Read the assumptions and notes below</b> for {_names(noted)}.</p>"


def _facts(rows: Iterable[Row]) -> str:
    return _table("facts", [], ([_text(label), _text(text)] for label, text in rows))


def _problem(outputs: Outputs) -> Iterator[str]:
    """Yield the tables of the one problem that some outputs have. Collective."""
    tables: dict[str, list[Row]] = {"Body": [], **{title: [] for title in TABLES}}
    title = "Body"
    for label, text in problem_rows(next(iter(outputs.values())).problem):
        if label:
            title = next((title for title, starts in TABLES.items() if label.startswith(starts)), "Body")
        tables[title].append((label, text))
    for title, rows in tables.items():
        if rows:
            yield f"<h3>{title}</h3>{_facts(rows)}"


def _problems(outputs: Outputs) -> Iterator[str]:
    """Yield the tables of each problem. Collective."""
    yield "<p>Steady heat conduction in the body below. Hold these tables against what you meant to ask.</p>"
    problems = by_problem(outputs)
    for own in problems:
        if len(problems) > 1:
            yield f"<h3>The problem of {_names(own)}</h3>"
        yield from _problem(own)


def _figures(figures: Iterable[Figure]) -> Iterator[str]:
    for kind, png in figures:
        image = f'<img alt="Picture of the {kind}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'
        yield f"<figure>{image}<figcaption>{CAPTIONS[kind]}</figcaption></figure>"


def _steps(outputs: Outputs) -> Iterator[str]:
    yield "<p>The interval of every step is guaranteed.</p>"
    for name, own in outputs.items():
        rows = [
            [
                f"{step['cells']:,}",
                str(step["degree"]),
                interval_text(step["lower"], step["upper"]),
                _width_text(step["upper"] - step["lower"]),
            ]
            for step in own.history
        ]
        table = _table("", ["Cells", "Degree", f"Interval, {_text(own.unit)}", "Width"], rows)
        mesh = f"<small>on {cells_text(body_of(own.problem))}</small>"
        yield f'<div class="steps"><h3>{_name(name)}{mesh}</h3>{table}</div>'


def _assumptions(outputs: Outputs) -> Iterator[str]:
    notes: dict[str, list[str]] = {}
    for name, own in outputs.items():
        ignored = [text for label, text in quantity_rows(own.quantity, own.problem) if label == "ignores"]
        for note in [*own.assumptions, *(f"This quantity ignores {text}." for text in ignored)]:
            notes.setdefault(note, []).append(name)
    yield "<ul>"
    yield from (f"<li><b>{_names(names)}:</b> {_text(note)}</li>" for note, names in notes.items())
    yield (
        "<li>The intervals cover the error of the computation. The shape, the properties and the conditions are taken "
        "as given: how well they describe the real object is not in the intervals.</li></ul>"
    )


def _verifying(inputs: Mapping[str, str]) -> Iterator[str]:
    yield (
        "<p>This page proves nothing by itself. The folder that it was written to holds the witnesses of every bound. "
        "With <code>dolfinx_bounds</code> installed, run this in that folder:</p><pre>dolfinx-bounds verify .</pre>"
        "<p>It rebuilds each interval with no solve, and prints the problem that they hold for. Compare both with this "
        "page. Its last line must say <code>verified</code>.</p>"
    )
    if inputs:
        yield "<p>The run recorded these hashes of its inputs. Compare them with <code>sha256sum</code>.</p>"
        yield _table("facts", [], ([_name(str(name)), f"<code>{_text(own)}</code>"] for name, own in inputs.items()))


def page_text(outputs: Outputs, inputs: Mapping[str, str], figures: Sequence[Figure], remark: str) -> str:
    """Return the report. Collective.

    Args:
        outputs: The certificates by name.
        inputs: The recorded hashes by file name.
        figures: The pictures.
        remark: Which pictures are missing and why, if any are.
    """
    charts = [figure for figure in figures if figure.kind == "convergence"]
    pictures = [*_figures(figure for figure in figures if figure not in charts)]
    sections = {
        "Results": _results(outputs),
        "The problem": _problems(outputs),
        "Pictures": [*pictures, f"<p>{_text(remark)}</p>"] if remark else pictures,
        "Convergence": [*_figures(charts), *_steps(outputs)],
        "Assumptions and notes": _assumptions(outputs),
        "How to verify": _verifying(inputs),
    }
    source = f" from {_names(map(str, inputs))}" if inputs else ""
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>Guaranteed bounds: {_text(shortened(', '.join(outputs)))}</title>",
        f"<style>{STYLE}</style>\n</head>\n<body>\n<h1>Guaranteed bounds for heat conduction</h1>",
        f'<p class="quiet">Computed by dolfinx_bounds {__version__}{source}.</p>',
    ]
    for title, parts in sections.items():
        lines += [f"<section>\n<h2>{title}</h2>", *parts, "</section>"]
    return "\n".join([*lines, "</body>\n</html>\n"])
