"""ISO 10211 case 4: an iron bar through a layer of insulation, in 3D."""

from common import boxes, holds, picture, show

import dolfinx_bounds as db


def material(x, y, z):
    if 0.45 < x < 0.55 and 0.475 < z < 0.525:
        return "iron"
    return "insulation" if y < 0.2 else None


lines = [
    [0, 0.2, 0.36, 0.45, 0.5, 0.55, 0.64, 0.8, 1],
    [0, 0.05, 0.1, 0.15, 0.2, 0.26, 0.35, 0.47, 0.6],
    [0, 0.2, 0.34, 0.42, 0.475, 0.525, 0.58, 0.66, 0.8, 1],
]
problem = db.HeatProblem(
    boxes(lines, lambda x, y, z: "outside" if y == 0 else "inside" if y >= 0.2 else None, material),
    conductivity={"insulation": 0.1, "iron": 50.0},
    boundaries={"inside": db.Convection(10.0, 1.0), "outside": db.Convection(10.0, 0.0)},
    temperature_unit="C",
)
bound = db.certify(problem, db.HeatFlow("inside"), degree=3, rtol=5e-3)
show("Heat flow", bound, "published 0.540 ± 1 %")
assert bound.converged and 0.99 * 0.540 < bound.lower < bound.upper < 1.01 * 0.540
assert holds(bound, 0.539987, 1.8e-5)

picture(db.plot.temperature, bound, "iso10211-4.png")
