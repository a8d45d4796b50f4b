"""Turzó's straight fin against the certified 3D bar. The 1D theory fails as the Biot number grows."""

import numpy as np
from common import say, show

import dolfinx_bounds as db
from dolfinx_bounds.geometry import Box

side, length, k = 0.02, 0.1, 50.0
rod = {"length": length, "area": side**2, "perimeter": 4 * side, "base": 300.0, "ambient": 20.0}
sides = [((-side, 0), (0, side)), ((side, 0), (2 * side, side)), ((0, -side), (side, 0)), ((0, side), (side, 2 * side))]
bar = db.geometry.mesh(
    [
        Box("steel", (0, 0, 0), (side, side, length)),
        # The wall and the air name the faces that they touch.
        Box(None, (0, 0, -side), (side, side, 0), hole=True, surface="base"),
        Box(None, (0, 0, length), (side, side, 2 * length), hole=True, surface="surface"),
        *(Box(None, (*low, 0), (*high, length), hole=True, surface="surface") for low, high in sides),
    ]
)


def certified(conductivity, h, rtol):
    boundaries = {"base": db.Temperature(300.0), "surface": db.Convection(h, 20.0)}
    problem = db.HeatProblem(bar, conductivity=conductivity, boundaries=boundaries, temperature_unit="C")
    return db.certify(problem, db.HeatFlow("base"), degree=3, rtol=rtol)


for biot, least, most in ((0.01, 0, 0.005), (0.1, 0.005, 0.02), (1, 0.05, 0.1), (5, 0.2, 0.35)):
    h = biot * k / (side / 2)
    fin, bound = db.closed_form.fin(**rod, conductivity=k, h=h, h_tip=h), certified(k, h, most / 40)
    excess = fin.heat_flow / bound.upper - 1
    show(
        f"Heat flow, Biot number {biot}",
        bound,
        f"1D {fin.heat_flow:.5g}, at least {100 * excess:.2f} % too high",
    )
    assert abs(fin.heat_flow - fin.heat_flow_by_surface) < 1e-9 * fin.heat_flow
    assert least < excess < most and bound.width < 0.01 * bound.lower

# With a quadratic k(T) fitted to a table, the paper's two methods part.
steel = db.laws.Polynomial.fit([0, 100, 200, 400], [55, 52, 48, 42], degree=2)
fin, bound = db.closed_form.fin(**rod, conductivity=steel, h=50.0, h_tip=50.0), certified(steel, 50.0, 1e-3)
show(
    "Heat flow, quadratic k(T)",
    bound,
    f"1D {fin.heat_flow:.5g} at the base, {fin.heat_flow_by_surface:.5g} by the surface",
)
assert fin.heat_flow < bound.lower < bound.upper < fin.heat_flow_by_surface

# m is recovered from temperatures read to a tenth of a degree, and gives the local coefficient.
places = [0.02, 0.05, 0.1]
fitted = db.closed_form.fit_fin(places, np.round(fin.temperature(places), 1), **rod, conductivity=steel, h_tip=50.0)
say(f"Fitted m = {fitted.m:.3f} 1/m, true {fin.m:.3f}")
say(f"α at the tip = {fitted.local_coefficient(length):.2f} W/(m² K)")
assert abs(fitted.m - fin.m) < 0.02
