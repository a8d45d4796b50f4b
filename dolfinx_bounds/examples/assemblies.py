"""The examples that have contacts or several laws, in the form of those in ``cases``."""

from __future__ import annotations

from .grids import grid_msh


def package() -> tuple[str, str]:
    """A quarter of a chip package, whose die has a hot spot and meets its lid through grease, in 3D."""

    def material(x: float, y: float, z: float) -> str | None:
        if not 0 < z < 0.5:
            return "lid" if z > 0 else "board"
        return "hot_spot" if max(x, y) < 1 else "die" if max(x, y) < 5 else None

    across = [0, 0.5, 1, 2, 3.5, 5, 6.5, 10, 15]
    up = [-1.6, -0.8, -0.25, 0, 0.25, 0.5, 1.3, 2.5]
    case = """\
# The planes x = 0 and y = 0 are planes of symmetry, so the powers are a quarter of the package's.
mesh = "mesh.msh"
length_unit = "mm"
temperature_unit = "C"

[materials.hot_spot]
conductivity = 130
power = 1.25

[materials.die]
conductivity = 130
power = 2.5

[materials.lid]
conductivity = 390

[materials.board]
conductivity = [20, 20, 0.3]

[contacts.grease]
between = [["hot_spot", "die"], "lid"]
resistance = 1e-5

[boundaries.top]
convection = { h = 500, ambient = 25 }

[boundaries.bottom]
convection = { h = 10, ambient = 25 }

[outputs.hot_spot]
quantity = "mean_temperature"
on = "hot_spot"
atol = 0.01

[outputs.junction]
quantity = "max_temperature"
atol = 2
at_most = 85

[outputs.through_grease]
quantity = "heat_flow"
on = "grease"
rtol = 1e-4
"""
    return case, grid_msh([across, across, up], material, lambda x, y, z: {2.5: "top", -1.6: "bottom"}.get(z))


def support() -> tuple[str, str]:
    """A support of steel, aluminium and G-10 between 20 K and 300 K, axisymmetric, with a k(T) for each."""

    def material(r: float, z: float) -> str | None:
        if z < 60:
            return "tube" if 9 < r < 10 else None
        if z < 65:
            return "plate"
        return "ring" if 12 < r < 16 else None

    lines: list[list[float]] = [
        [5, 7, 9, 9.5, 10, 11, 12, 13, 14, 15, 16, 18, 20],
        [*range(0, 62), 62.5, 64, 65, 66, 67, *range(69, 106, 2)],
    ]
    case = """\
# The plate is where a radiation shield would be anchored; here it floats.
mesh = "mesh.msh"
length_unit = "mm"
temperature_unit = "K"
axisymmetric = true

[materials.tube]
conductivity = { material = "stainless-304" }

[materials.plate]
conductivity = { material = "aluminium-6061-t6" }

[materials.ring]
conductivity = { material = "g10-cr" }

[boundaries.cold]
temperature = 20

[boundaries.warm]
temperature = 300

[outputs.heat_leak]
quantity = "heat_flow"
on = "warm"
rtol = 1e-4

[outputs.plate]
quantity = "mean_temperature"
on = "plate"
atol = 0.02
"""
    return case, grid_msh(lines, material, lambda r, z: {0: "cold", 105: "warm"}.get(z))
