"""The examples that are a case file alone, and need the extra [mesh]. Each one's docstring is its title."""

from __future__ import annotations


def roof() -> tuple[str, None]:
    """ISO 10211 case 2 from shapes, with no mesh file."""
    case = """\
# The published heat flow is 9.5 +- 0.1 W/m.
length_unit = "mm"
temperature_unit = "C"

# Where shapes overlap, the later one wins. The air on either side names the faces that it touches.
shapes = [
    { material = "insulation", box = [[0, 0], [500, 47.5]] },
    { material = "concrete", box = [[0, 41.5], [500, 47.5]] },
    { material = "wood", box = [[0, 36.5], [15, 41.5]] },
    { material = "aluminium", box = [[0, 0], [500, 1.5]] },
    { material = "aluminium", polygon = [[0, 0], [1.5, 0], [1.5, 35], [15, 35], [15, 36.5], [0, 36.5]] },
    { hole = true, surface = "inside", box = [[0, -10], [500, 0]] },
    { hole = true, surface = "outside", box = [[0, 47.5], [500, 60]] },
]

[materials]
concrete.conductivity = 1.15
wood.conductivity = 0.12
insulation.conductivity = 0.029
aluminium.conductivity = 230

[boundaries]
inside.convection = { resistance = 0.11, ambient = 20 }
outside.convection = { resistance = 0.06, ambient = 0 }

[outputs.heat_flow]
quantity = "heat_flow"
on = "inside"
rtol = 1e-4
"""
    return case, None


def eccentric_pipe() -> tuple[str, None]:
    """A pipe that lies off the centre of its insulation, from shapes."""
    case = """\
# The closed form is 2 pi k / arcosh((a^2 + b^2 - e^2) / (2 a b)) = 0.30002080 W/(m K).
length_unit = "mm"

[[shapes]]
material = "insulation"
circle = { centre = [0, 0], radius = 50 }
surface = "jacket"

[[shapes]]
hole = true
circle = { centre = [0, 12.5], radius = 20 }
surface = "pipe"

[materials.insulation]
conductivity = 0.04

[boundaries]
pipe.temperature = 350
jacket.temperature = 290

[outputs.conductance]
quantity = "conductance"
between = ["pipe", "jacket"]
rtol = 1e-6
"""
    return case, None
