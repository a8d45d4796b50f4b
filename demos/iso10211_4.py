"""ISO 10211 case 4: an iron bar through a layer of insulation, in 3D."""

from common import holds, picture, show

import dolfinx_bounds as db
from dolfinx_bounds.geometry import Box

shapes = [
    Box("insulation", (0, 0, 0), (1, 0.2, 1)),
    Box("iron", (0.45, 0, 0.475), (0.55, 0.2, 0.525)),
    # The air on either side names the faces that it touches, and so does the bar where it stands out.
    Box(None, (0, -1, 0), (1, 0, 1), hole=True, surface="outside"),
    Box(None, (0, 0.2, 0), (1, 1, 1), hole=True, surface="inside"),
    Box("iron", (0.45, 0.2, 0.475), (0.55, 0.6, 0.525), surface="inside"),
]
problem = db.HeatProblem(
    db.geometry.mesh(shapes),
    conductivity={"insulation": 0.1, "iron": 50.0},
    boundaries={"inside": db.Convection(10.0, 1.0), "outside": db.Convection(10.0, 0.0)},
    temperature_unit="C",
)
bound = db.certify(problem, db.HeatFlow("inside"), degree=3, rtol=5e-3)
show("Heat flow", bound, "published 0.540 ± 1 %")
assert bound.converged and 0.99 * 0.540 < bound.lower < bound.upper < 1.01 * 0.540
assert holds(bound, 0.539987, 1.8e-5)

picture(db.plot.temperature, bound, "iso10211-4.png")
