"""A finned aluminium heat sink under a 20 W chip, in 3D. Run it with mpiexec -n 2 too."""

from common import COMM, picture, say, show

import dolfinx_bounds as db
from dolfinx_bounds.geometry import Box

# In mm: a base of 42 × 40 × 4 with six fins that are 2 thick and 24 high, and a chip of 14 × 16 beneath.
shapes = [
    # The air names the faces of the base that it touches: all but the underside.
    Box(None, (-1, 0, 0), (0, 40, 4), hole=True, surface="air"),
    Box(None, (42, 0, 0), (43, 40, 4), hole=True, surface="air"),
    Box(None, (0, -1, 0), (42, 0, 4), hole=True, surface="air"),
    Box(None, (0, 40, 0), (42, 41, 4), hole=True, surface="air"),
    Box(None, (0, 0, 4), (42, 40, 28), hole=True, surface="air"),
    Box("aluminium", (0, 0, 0), (42, 40, 4)),
    *(Box("aluminium", (x, 0, 4), (x + 2, 40, 28), surface="air") for x in range(0, 42, 8)),
    Box(None, (14, 12, -1), (28, 28, 0), hole=True, surface="chip"),
]
sink = db.geometry.mesh(shapes, "mm")
power, k, h, air = 20.0, 200.0, 40.0, 25.0
problem = db.HeatProblem(
    sink,
    conductivity=k,
    boundaries={"chip": db.HeatFlux(power / (0.014 * 0.016)), "air": db.Convection(h, air)},
    temperature_unit="C",
)
bound = db.certify(problem, db.MeanTemperature("chip"), degree=3, at_most=70.0)

# The handbook's estimate takes the base as isothermal, and so misses the resistance of spreading.
fin = db.closed_form.fin(length=0.024, area=8e-5, perimeter=0.084, conductivity=k, h=h, h_tip=h, base=1, ambient=0)
handbook = air + power / (6 * fin.heat_flow + h * (0.030 * 0.040 + 0.164 * 0.004))
show("Mean temperature of the chip", bound, f"fin theory {handbook:.2f}")
say(f"The limit of 70 °C is {bound.verdict}, with {bound.cells:,} cells on {COMM.size} rank(s).")
assert bound.converged and bound.verdict == "proved" and handbook < bound.lower < handbook + 5

picture(db.plot.temperature, bound, "heat-sink.png", cut="-y")
