"""Cases that the command writes out, mesh included."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from ..errors import InputError, suggest
from ..trusted.text import excerpt
from . import assemblies, cases, drawn

_EXAMPLES: dict[str, Callable[[], tuple[str, str | None]]] = {
    "iso10211-2": cases.iso10211_2,
    "iso10211-3": cases.iso10211_3,
    "iso10211-4": cases.iso10211_4,
    "graded-cone": cases.graded_cone,
    "cryogenic-support": cases.cryogenic_support,
    "radiating-part": cases.radiating_part,
    "package": assemblies.package,
    "support": assemblies.support,
    "roof": drawn.roof,
    "eccentric-pipe": drawn.eccentric_pipe,
}


def titles() -> dict[str, str]:
    """Return what each example is, by its name."""
    return {name: make.__doc__ or "" for name, make in _EXAMPLES.items()}


def write_example(name: str, folder: Path) -> Path:
    """Write an example into a folder, and return its case file. No file with other content is replaced."""
    if name not in _EXAMPLES:
        raise InputError(f'There is no example "{excerpt(name)}". {suggest(excerpt(name), _EXAMPLES)}')
    case, mesh = _EXAMPLES[name]()
    files = {} if mesh is None else {folder / "mesh.msh": mesh.encode()}
    files[folder / "case.toml"] = f"# {titles()[name]}\n{case}".encode()
    try:
        for path, content in files.items():
            if path.exists() and not (path.is_file() and path.read_bytes() == content):
                raise InputError(f"{path} exists with other content. Choose another folder, or remove it.")
        folder.mkdir(parents=True, exist_ok=True)
        for path, content in files.items():
            path.write_bytes(content)
    except OSError as error:
        raise InputError(f"{folder}: cannot write there ({error.strerror}). Choose another folder.") from None
    return folder / "case.toml"
