"""The heat leak along a stainless steel tube from 300 K to 4 K, with NIST's k(T)."""

import math

from common import holds, say, show

import dolfinx_bounds as db
from dolfinx_bounds.geometry import Box

steel = db.laws.material("stainless-304")
# In mm: the tube has the radii 9 and 10. Flanges 5 thick reach out to 16.
tube = Box("steel", (9, 0), (10, 110))
flanges = [Box("steel", (9, 0), (16, 5)), Box("steel", (9, 105), (16, 110))]
ends = [
    Box(None, (9, -5), (16, 0), hole=True, surface="cold"),
    Box(None, (9, 110), (16, 115), hole=True, surface="warm"),
]


def leak(shapes, **goal):
    problem = db.HeatProblem(
        db.geometry.mesh([*shapes, *ends], "mm"),
        conductivity=steel,
        boundaries={"warm": db.Temperature(300.0), "cold": db.Temperature(4.0)},
        axisymmetric=True,
        temperature_unit="K",
    )
    return db.certify(problem, db.HeatFlow("warm"), degree=3, rtol=1e-5, **goal)


# The handbook's rule, area / length × ∫k dT, is exact for a plain tube.
section, integral = math.pi * (0.010**2 - 0.009**2), 3030.844
plain = leak([tube])
show("Plain tube", plain, f"handbook {section / 0.11 * integral:.6f}")
assert plain.converged and holds(plain, section / 0.11 * integral, 1e-6)

flanged = leak([tube, *flanges], at_most=1.8)
show("Flanged tube", flanged, f"handbook {section / 0.1 * integral:.6f} between the flanges")
say(f"The budget of 1.8 W is {flanged.verdict}.", *flanged.assumptions, sep="\n")
assert flanged.converged and flanged.verdict == "proved" and plain.upper < flanged.lower
