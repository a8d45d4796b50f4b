"""The cone R = 1 + bz of Ecsedi and Baksa (2018), section 5.4: its closed forms part as b grows."""

from common import holds, show

import dolfinx_bounds as db

for b, reference in ((0.5, 4.405233), (1.0, 5.100224), (2.0, 5.685928)):

    def radius(z, b=b):
        return 1 + b * z

    bar = db.closed_form.bar_of_revolution(radius, (0.0, 1.0), conductivity=1.0)
    problem = db.HeatProblem(
        db.mesh_of_revolution(radius, (0.0, 1.0), cells=(6, 6)),
        conductivity=1.0,
        boundaries={"start": db.Temperature(1.0), "end": db.Temperature(0.0)},
        axisymmetric=True,
    )
    bound = db.certify(problem, db.Conductance("start", "end"), degree=3, rtol=1e-4)
    show(f"Conductance, b = {b}", bound, f"paper {bar.lower:.4f} to {bar.upper:.4f}")
    assert abs(bar.upper / bar.lower - (1 + b**2 / 2)) < 1e-9  # (5.13)
    assert bound.converged and holds(bound, reference, 2e-6)
    assert bar.lower < bound.lower < bound.upper < bar.upper
