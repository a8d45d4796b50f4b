"""A finned aluminium heat sink under a 20 W chip, in 3D. Run it with mpiexec -n 2 too."""

from common import COMM, boxes, picture, say, show

import dolfinx_bounds as db

# In mm: a base of 42 × 40 × 4 with six fins that are 2 thick and 24 high, and a chip of 14 × 16 beneath.
lines = [
    [0, 2, 5, 8, 10, 14, 16, 18, 21, 24, 26, 28, 32, 34, 37, 40, 42],
    [0, 6, 12, 20, 28, 34, 40],
    [0, 2, 4, 7, 16, 28],
]
sink = boxes(
    lines,
    lambda x, y, z: "air" if z > 0 else "chip" if 14 < x < 28 and 12 < y < 28 else None,
    lambda x, y, z: "aluminium" if z < 4 or x % 8 < 2 else None,
    warp=lambda x, y, z: (x / 1000, y / 1000, z / 1000),
)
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
