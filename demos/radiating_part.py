"""Parts with k(T) that convect and radiate: a pin's heat flow, and a heated block's highest temperature."""

from common import holds, say, show

import dolfinx_bounds as db
from dolfinx_bounds.geometry import Box

steel = db.laws.Polynomial([9, 0.018])
cooling = db.Convection(15.0, ambient=300.0) + db.Radiation(0.8, ambient=300.0)

pin = db.HeatProblem(
    db.mesh_of_revolution(0.01, (0.0, 0.1), cells=(3, 20)),
    conductivity=steel,
    boundaries={"start": db.Temperature(800.0), "side": cooling, "end": cooling},
    axisymmetric=True,
    temperature_unit="K",
)
flow = db.certify(pin, db.HeatFlow("start"), degree=3, rtol=1e-5)
show("Pin: heat flow", flow, "independent computation 59.953536")
assert flow.converged and holds(flow, 59.953536, 2e-6)

sides, source = (0.04, 0.03, 0.02), 2e6
block = db.HeatProblem(
    db.geometry.mesh([Box("steel", (0, 0, 0), sides, surface="surface")]),
    conductivity=steel,
    source=source,
    boundaries={"surface": cooling},
    temperature_unit="K",
)
peak = db.certify(block, db.MaxTemperature(), at_most=650.0)
simple = db.closed_form.max_temperature(
    "box", sides, conductivity=steel, source=source, h=15, emissivity=0.8, ambient=300, temperature_unit="K"
)
show("Block: highest temperature", peak, f"Gama's closed form: at most {simple:.2f}")
say(f"The limit of 650 K is {peak.verdict}.")
assert peak.verdict == "proved" and peak.width < 0.01 * peak.upper and peak.upper < simple
