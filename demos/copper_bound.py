"""Gama's (2018) a priori bound on the highest temperature, for heated copper in a bath at 10 K.

The conductivity of copper peaks near 20 K and then falls to a fifth, so no constant stands in for it.
"""

import numpy as np
from common import say, show

import dolfinx_bounds as db
from dolfinx_bounds.geometry import Box

copper = db.laws.material("copper-rrr100")
source, h, bath = 5e7, 5e4, 10.0

# For a ball the bound is exact: the surface passes qR/3, and ω rises by qR²/6 from there to the centre.
radius = 0.1
exact = copper.inverse(copper.transform(bath + source * radius / 3 / h) + source * radius**2 / 6)
edges = np.geomspace(4, 300, 41)
steps = db.laws.Steps(copper(np.sqrt(edges[:-1] * edges[1:])), at=edges[1:-1])  # the paper's (3)
for name, law, tolerance in (("the NIST curve", copper, 1e-9), ("40 steps", steps, 1.0)):
    peak = db.closed_form.max_temperature(
        "ball", radius, conductivity=law, source=source, h=h, ambient=bath, temperature_unit="K"
    )
    say(f"{'Ball, k as ' + name:<30}{f'at most {peak:.4f} K':<36}exact {exact:.4f}")
    assert abs(peak - exact) < tolerance

# For a long bar it is not. Optimising Ψ on the mesh sharpens it, and a solve adds a lower side.
sides = (0.12, 0.08)
simple = db.closed_form.max_temperature(
    "box", sides, conductivity=copper, source=source, h=h, ambient=bath, temperature_unit="K"
)
problem = db.HeatProblem(
    db.geometry.mesh([Box("copper", (0, 0), sides, surface="surface")]),
    conductivity=copper,
    source=source,
    boundaries={"surface": db.Convection(h, bath)},
    temperature_unit="K",
)
prior = db.a_priori_bound(problem)
bound = db.certify(problem, db.MaxTemperature(), degree=3)
show("Bar, with no solve", prior, f"a quadratic Ψ gives {simple:.2f}")
show("Bar, certified", bound)
assert bound.lower < prior.upper < simple and bound.width < 0.01 * bound.upper
