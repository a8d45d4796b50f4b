"""ISO 10211 case 2: a roof section with an aluminium profile."""

from common import holds, picture, show

import dolfinx_bounds as db
from dolfinx_bounds.geometry import Box

shapes = [
    Box("insulation", (0, 0), (500, 47.5)),
    Box("concrete", (0, 41.5), (500, 47.5)),
    Box("wood", (0, 36.5), (15, 41.5)),
    Box("aluminium", (0, 0), (500, 1.5)),
    Box("aluminium", (0, 0), (1.5, 36.5)),
    Box("aluminium", (0, 35), (15, 36.5)),
    # The air on either side names the faces that it touches.
    Box(None, (0, -10), (500, 0), hole=True, surface="inside"),
    Box(None, (0, 47.5), (500, 60), hole=True, surface="outside"),
]
problem = db.HeatProblem(
    db.geometry.mesh(shapes, "mm"),
    conductivity={"concrete": 1.15, "wood": 0.12, "insulation": 0.029, "aluminium": 230.0},
    boundaries={"inside": db.Convection(1 / 0.11, 20.0), "outside": db.Convection(1 / 0.06, 0.0)},
    temperature_unit="C",
)
bound = db.certify(problem, db.HeatFlow("inside"), degree=3, rtol=1e-6)
show("Heat flow", bound, "published 9.5 ± 0.1")
assert bound.converged and holds(bound, 9.5, 0.1) and holds(bound, 9.4914478, 2e-7)

picture(db.plot.temperature, bound, "iso10211-2.png")
