"""ISO 10211 case 2: a roof section with an aluminium profile."""

from common import boxes, holds, picture, show

import dolfinx_bounds as db


def material(x, y):
    if y < 1.5 or (y < 36.5 and (x < 1.5 or (x < 15 and y > 35))):
        return "aluminium"
    if y > 41.5:
        return "concrete"
    return "wood" if x < 15 and y > 36.5 else "insulation"


roof = boxes(
    [
        [0, 1.5, 4, 8, 12, 15, 19, 25, 35, 50, 70, *range(100, 501, 25)],
        [0, 1.5, 5, 12, 20, 27, 32, 35, 36.5, 39, 41.5, 44.5, 47.5],
    ],
    lambda x, y: {0: "inside", 47.5: "outside"}.get(y),
    material,
    warp=lambda x, y: (x / 1000, y / 1000),
)
problem = db.HeatProblem(
    roof,
    conductivity={"concrete": 1.15, "wood": 0.12, "insulation": 0.029, "aluminium": 230.0},
    boundaries={"inside": db.Convection(1 / 0.11, 20.0), "outside": db.Convection(1 / 0.06, 0.0)},
    temperature_unit="C",
)
bound = db.certify(problem, db.HeatFlow("inside"), degree=3, rtol=1e-6)
show("Heat flow", bound, "published 9.5 ± 0.1")
assert bound.converged and holds(bound, 9.5, 0.1) and holds(bound, 9.4914478, 2e-7)

picture(db.plot.temperature, bound, "iso10211-2.png")
