"""The order of the package's parts, and what the trusted ones may use. See docs/architecture.md."""

import ast
import inspect
import pkgutil
import re
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import dolfinx_bounds as db

pytestmark = pytest.mark.serial

ROOT = Path(db.__file__).parent
#: Each part imports only from itself and from the rows above its own.
ORDER = [
    ["errors", "version", "loading", "trusted.aliases"],
    ["trusted.compat", "trusted.parallel", "trusted.text"],
    ["trusted.fields"],
    ["trusted.laws", "trusted.discrete"],
    ["trusted.problem"],
    ["trusted.checker", "trusted.closed_form", "forms", "mean_values"],
    ["solvers", "meshes", "pictures"],
    ["refinement", "results", "drawings"],
    ["cases", "examples"],
    ["io", "plot", "laws", "closed_form", "geometry"],
    ["cli"],
    ["__init__", "__main__"],
]
ROW = {part: row for row, parts in enumerate(ORDER) for part in parts}
FILES = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in ROOT.rglob("*.py")}
TREES = {module: ast.parse(path.read_text(encoding="utf-8")) for module, path in FILES.items()}


def imported(module):
    """Every name that a module imports, in full. Imports inside functions count too."""
    package = f"dolfinx_bounds.{module}".rpartition(".")[0]
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{source}.{alias.name}" for alias in node.names)


def own_imports(module):
    found = set()
    for name in imported(module):
        if name.startswith("dolfinx_bounds."):
            name = name.removeprefix("dolfinx_bounds.")
            parent = name.rpartition(".")[0]
            options = (name, f"{name}.__init__", parent, f"{parent}.__init__", "__init__")
            found.add(next(option for option in options if option in FILES))
    return found


GRAPH = {module: own_imports(module) for module in FILES}


def part_of(module):
    return ".".join(module.split(".")[: 2 if module.startswith("trusted.") else 1])


def reached_from(modules):
    found, waiting = set(), set(modules)
    while waiting:
        found |= waiting
        waiting = {other for module in waiting for other in GRAPH[module]} - found
    return found


def test_every_part_has_its_place():
    assert {part_of(module) for module in FILES} - {"trusted.__init__"} == set(ROW)


def test_imports_run_one_way():
    wrong = [
        f"{module} imports {other}"
        for module, others in GRAPH.items()
        for other in others
        if part_of(other) != part_of(module) and ROW[part_of(other)] >= ROW[part_of(module)]
    ]
    assert not wrong
    assert len(list(TopologicalSorter(GRAPH).static_order())) == len(FILES), "no cycle within a part"


def test_trusted_code_needs_nothing_else():
    trusted = {module for module in FILES if module.startswith("trusted.")}
    assert reached_from(trusted) - trusted == {"errors"}


def test_neither_the_checker_nor_verify_uses_a_solver():
    modules = reached_from(["trusted.checker.user_witnesses", "trusted.problem.subdivision", "results.verification"])
    assert not {part_of(module) for module in modules} & {"solvers", "refinement"}
    words = {
        word
        for module in modules
        if module.startswith("trusted.") or module in ("results.verification", "results.records")
        for name in imported(module)
        for word in name.split(".")
    }
    assert "numpy" in words and not words & {"petsc4py", "petsc", "optimize", "numba"}


def test_no_public_name_hides_a_module():
    modules = {found.name for found in pkgutil.iter_modules(db.__path__)}
    assert all(inspect.ismodule(getattr(db, name)) for name in modules & set(db.__all__))


def test_few_signatures_say_any():
    functions = [node for tree in TREES.values() for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]
    signatures = [[*ast.walk(node.args), *(ast.walk(node.returns) if node.returns else ())] for node in functions]
    loose = sum(any(getattr(node, "id", None) == "Any" for node in nodes) for nodes in signatures)
    assert loose <= len(functions) / 12


def test_each_statement_that_the_code_cites_is_in_the_theory():
    theory = (Path(__file__).resolve().parents[1] / "docs" / "theory.md").read_text(encoding="utf-8")
    kinds = "(lemma|theorem|corollary)"
    stated = re.findall(rf"^\*\*{kinds} (\d+[a-z]?)\b", theory.lower(), re.M)
    assert len(stated) == len(set(stated))
    sources = "\n".join(path.read_text(encoding="utf-8") for path in FILES.values())
    cited = set(re.findall(rf"theory, {kinds} (\d+[a-z]?)\b", sources.lower()))
    assert len(cited) > 30 and not cited - set(stated)
