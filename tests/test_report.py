"""The report says what was found, keeps names as text, and never costs a result."""

import dataclasses
import math
from html.parser import HTMLParser

import pytest
from mesh_files import wall, write

import dolfinx_bounds as db
from dolfinx_bounds.pictures import backend
from dolfinx_bounds.results.illustrating import illustrate, write_report

NAME = '<img src="a.png">&amp;'


class Page(HTMLParser):
    """The tags and the text of a folder's report."""

    def __init__(self, folder):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed((folder / "report.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


@pytest.fixture
def outputs(shared_tmp):
    problem = db.HeatProblem(
        db.io.read_mesh(write(shared_tmp / "wall.msh", wall(inner="<script>"))),
        conductivity={"<script>": 1.0, "foam": 2.0},
        boundaries={"hot": db.Temperature(40.0), "cold": db.Temperature(0.0)},
    )
    return {NAME: db.certify(problem, db.HeatFlow("hot"), at_most=15.0)}


@pytest.mark.serial
def test_the_verdict_comes_first_and_names_stay_text(outputs, shared_tmp):
    db.io.save(outputs, shared_tmp / "out", inputs={"<a>.toml": "<i>"})
    page = Page(shared_tmp / "out")
    assert not page.tags & {"img", "script", "a", "i", "link"}
    interval = outputs[NAME].interval_text().replace(" ", "\xa0")
    parts = [f"proved broken: {NAME}", interval, "at most 15 W/m: BROKEN", 'material "<script>"', "has no pictures"]
    places = [page.text.index(part) for part in [*parts, "Convergence", "Assumptions", "dolfinx-bounds verify"]]
    assert places == sorted(places)


@pytest.mark.serial
def test_a_certificate_without_fields_or_bounds_is_shown(outputs, shared_tmp):
    bare = dataclasses.replace(outputs[NAME], temperature=None, gap=None, _witnesses=None)
    write_report({"bare": dataclasses.replace(bare, lower=-math.inf, estimate=math.nan)}, {}, shared_tmp)
    assert "open side: bare" in Page(shared_tmp).text


def test_a_failure_in_drawing_loses_no_result(outputs, shared_tmp, monkeypatch):
    def refuse():
        raise db.InputError("There is no screen.")

    folder = shared_tmp / "out"
    monkeypatch.setattr(backend, "require_renderer", refuse)
    with pytest.raises(db.InputError, match="no screen"):
        db.io.save(outputs, folder, plot=True)
    assert db.io.verify(folder).ok and "drawing failed. There is no screen." in Page(folder).text
    monkeypatch.setattr(backend, "is_installed", lambda: False)
    assert illustrate(outputs, {}, folder) is None and "without its extra [plot]" in Page(folder).text
