"""The packages of the extra [mesh], which are loaded when a drawing is first read."""

from __future__ import annotations

import importlib

from ..errors import InputError

#: The first release of Gmsh that measures distances.
OLDEST_GMSH = (4, 13)


def require(module: str) -> None:
    """Import Gmsh or ezdxf, or say how to get it."""
    remedy = "Install dolfinx_bounds with its extra [mesh]."
    try:
        loaded = importlib.import_module(module)
    except ImportError as error:
        raise InputError(f"drawings need {module}, which could not be imported ({error}). {remedy}") from None
    except OSError as error:
        raise InputError(
            f"drawings need {module}, which lacks a library ({error}). On Debian or Ubuntu, run apt-get install "
            "libglu1-mesa libgl1 libxrender1 libxcursor1 libxft2 libxinerama1 libgomp1."
        ) from None
    if module == "gmsh" and (loaded.GMSH_API_VERSION_MAJOR, loaded.GMSH_API_VERSION_MINOR) < OLDEST_GMSH:
        raise InputError(f"drawings need a newer Gmsh than {loaded.GMSH_API_VERSION}. {remedy}")
