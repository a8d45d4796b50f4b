"""The snippets of the README and the manual run as printed."""

import inspect
import re
import tomllib
from pathlib import Path

import pytest

import dolfinx_bounds as db
from dolfinx_bounds.cases.case import read_case
from dolfinx_bounds.examples.grids import grid_msh

pytestmark = pytest.mark.serial

TOP = Path(__file__).resolve().parents[1]
PAGES = [TOP / "README.md", *sorted((TOP / "docs").glob("*.md"))]


def blocks(page, language):
    """Return the fenced blocks of a page, padded so that a traceback gives the page's line."""
    text = page.read_text(encoding="utf-8")
    found = re.finditer(rf"^```{language}\n(.*?)^```$", text, re.M | re.S)
    return ["\n" * text.count("\n", 0, match.start(1)) + match[1] for match in found]


def pages_with(language):
    pages = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", pages, ids=[page.name for page in pages])


def strip(materials, boundaries):
    """Return a mesh with these groups, on which no two boundaries touch."""
    count = 2 * max(len(materials), len(boundaries))
    sides = dict(zip(range(0, count, 2), boundaries, strict=False))
    return grid_msh(
        [range(count + 1), [0, 1, 2]],
        lambda x, y: materials[int(x) % len(materials)],
        lambda x, y: sides.get(int(x)) if y == 0 else None,
    )


@pages_with("python")
def test_python_blocks_run(page, tmp_path, monkeypatch):
    code = blocks(page, "python")
    if any(re.search(r"db\.plot\.|plot=True", block) for block in code):
        pytest.importorskip("pyvista")
    monkeypatch.chdir(tmp_path)
    Path("wall.msh").write_text(strip(["concrete", "steel"], ["inside", "outside"]))
    namespace = {"__name__": "__main__"}
    for block in code:
        exec(compile(block, str(page), "exec"), namespace)


@pages_with("toml")
def test_case_files_are_accepted(page, tmp_path):
    for block in blocks(page, "toml"):
        case = tomllib.loads(block)
        if {"materials", "boundaries", "outputs"} <= set(case):
            if "mesh" in case:
                (tmp_path / case["mesh"]).write_text(strip(list(case["materials"]), list(case["boundaries"])))
            else:
                pytest.importorskip("gmsh")
            (tmp_path / "case.toml").write_text(block, encoding="utf-8")
            assert list(read_case(tmp_path / "case.toml").goals) == list(case["outputs"])


def test_the_reference_has_every_public_name():
    text = re.sub(r"(?s)```.*?```", "", (TOP / "docs" / "python.md").read_text(encoding="utf-8"))
    quoted = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`]+)`", text))))
    public = [getattr(db, name) for name in db.__all__]
    names = {*db.__all__, *(name for item in public if inspect.ismodule(item) for name in item.__all__)}
    names |= set(dir(db.Certificate))
    for item in public:
        if callable(item) and not (inspect.isclass(item) and issubclass(item, Exception)):
            names |= set(inspect.signature(item).parameters)
    assert not {name for name in names - quoted if not name.startswith("_")}


def test_sphinx_describes_every_public_name():
    text = (TOP / "docs" / "api.md").read_text(encoding="utf-8")
    listed = set(re.findall(r"\.\. auto\w+:: dolfinx_bounds\.(\w+)", text))
    assert listed == set(db.__all__)


def test_the_index_has_every_page():
    listed = set((TOP / "docs" / "index.md").read_text(encoding="utf-8").splitlines())
    assert {page.stem for page in PAGES[1:]} - listed == {"index"}


def test_every_demo_has_its_command():
    listed = re.findall(r"demos/(\w+)\.py", (TOP / "docs" / "demos.md").read_text(encoding="utf-8"))
    assert set(listed) == {demo.stem for demo in (TOP / "demos").glob("*.py")}
