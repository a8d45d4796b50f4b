"""The heat leak along a stainless steel tube from 300 K to 4 K, with NIST's k(T)."""

import math

from common import boxes, holds, say, show

import dolfinx_bounds as db

steel = db.laws.material("stainless-304")
# In mm: the tube has the radii 9 and 10. Flanges 5 thick reach out to 16.
lines = [[9, 9.5, 10, 11, 13, 16], [0, 2, 4, 5, 6, 8, *range(10, 101, 3), 102, 104, 105, 106, 108, 110]]


def leak(material, **goal):
    problem = db.HeatProblem(
        boxes(lines, lambda r, z: {0: "cold", 110: "warm"}.get(z), material, lambda r, z: (r / 1000, z / 1000)),
        conductivity=steel,
        boundaries={"warm": db.Temperature(300.0), "cold": db.Temperature(4.0)},
        axisymmetric=True,
        temperature_unit="K",
    )
    return db.certify(problem, db.HeatFlow("warm"), degree=3, rtol=1e-5, **goal)


# The handbook's rule, area / length × ∫k dT, is exact for a plain tube.
section, integral = math.pi * (0.010**2 - 0.009**2), 3030.844
plain = leak(lambda r, z: "steel" if r < 10 else None)
show("Plain tube", plain, f"handbook {section / 0.11 * integral:.6f}")
assert plain.converged and holds(plain, section / 0.11 * integral, 1e-6)

flanged = leak(lambda r, z: "steel" if r < 10 or not 5 < z < 105 else None, at_most=1.8)
show("Flanged tube", flanged, f"handbook {section / 0.1 * integral:.6f} between the flanges")
say(f"The budget of 1.8 W is {flanged.verdict}.", *flanged.assumptions, sep="\n")
assert flanged.converged and flanged.verdict == "proved" and plain.upper < flanged.lower
