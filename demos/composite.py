"""The effective conductivity of a composite, by theorems 5 and 6 of Ecsedi (2002)."""

import numpy as np
from common import show

import dolfinx_bounds as db
from dolfinx_bounds.geometry import Box

square = Box("matrix", (0, 0), (1, 1))
matrix, fibre = 1.0, 10.0
conductivity = {"matrix": matrix, "fibre": fibre}

# A uniform gradient along layers gives the arithmetic mean, and a uniform flux across them the harmonic one.
layers = db.geometry.mesh([square, Box("fibre", (0, 0), (1, 0.25))])
voigt, reuss = 0.75 * matrix + 0.25 * fibre, 1 / (0.75 / matrix + 0.25 / fibre)
along, across = db.certify(
    db.HeatProblem(layers, conductivity=conductivity),
    [db.EffectiveConductivity("x", "gradient"), db.EffectiveConductivity("y", "flux")],
)
show("Layers, along", along, f"Voigt {voigt}")
show("Layers, across", across, f"Reuss {reuss:.12f}")
assert voigt in along and reuss in across and max(along.width, across.width) < 1e-8

# A square fibre of the same share: the two loadings enclose the value of a periodic array of such fibres.
cell = db.geometry.mesh([square, Box("fibre", (0.25, 0.25), (0.75, 0.75))])
periodic = matrix * np.sqrt((matrix + 3 * fibre) / (3 * matrix + fibre))
stiff, soft = db.certify(
    db.HeatProblem(cell, conductivity=conductivity),
    [db.EffectiveConductivity("x", "gradient"), db.EffectiveConductivity("x", "flux")],
    degree=3,
    rtol=1e-4,
)
show("Fibre, uniform gradient", stiff, f"above the periodic array's {periodic:.5f}")
show("Fibre, uniform flux", soft, "below it")
assert stiff.converged and soft.converged
assert reuss < soft.lower < soft.upper < periodic < stiff.lower < stiff.upper < voigt
