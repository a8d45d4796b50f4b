"""A square plate that is heated, held at 100 °C, cooled and insulated on its four sides."""

from common import holds, picture, show

import dolfinx_bounds as db
from dolfinx_bounds.geometry import Box

plate = db.geometry.mesh(
    [
        Box("plate", (0, 0), (0.2, 0.2)),
        Box(None, (-0.1, 0), (0, 0.2), hole=True, surface="heated"),
        Box(None, (0.2, 0), (0.3, 0.2), hole=True, surface="held"),
        Box(None, (0, -0.1), (0.2, 0), hole=True, surface="cooled"),
    ]
)
# By h, the convected heat and the mean of the heated side, from the plate's Fourier series.
series = {10: (-166.713284, 110.503790), 100: (-1254.59612, 93.226464), 1000: (-4222.39272, 62.415856)}
for h, (flow, mean) in series.items():
    problem = db.HeatProblem(
        plate,
        conductivity=30.0,
        boundaries={
            "heated": db.HeatFlux(2000.0),
            "held": db.Temperature(100.0),
            "cooled": db.Convection(h, 20.0),
        },
        temperature_unit="C",
    )
    cooled, heated = db.certify(problem, [db.HeatFlow("cooled"), db.MeanTemperature("heated")], degree=3, rtol=1e-6)
    show(f"h = {h}: convected heat", cooled, f"series {flow}")
    show(f"h = {h}: mean T at x = 0", heated, f"series {mean}")
    assert cooled.converged and holds(cooled, flow, 2e-6 if h == 10 else 2e-5)
    assert heated.converged and holds(heated, mean, 2e-6)

picture(db.plot.flux, cooled, "plate-flux.png")
