"""Guaranteed bounds on conductance, heat flow and temperature, for DOLFINx.

The public names are those of ``__all__``; all other modules are internal. Each is imported on its first use.
"""

import importlib
from typing import TYPE_CHECKING

from . import loading
from .version import __version__ as __version__

loading.prepare()

if TYPE_CHECKING:
    from . import closed_form, forms, geometry, io, laws, mean_values, plot
    from .errors import InadmissibleError, InputError, SolverError
    from .meshes.revolution import mesh_of_revolution
    from .refinement.loop import a_priori_bound, certify
    from .trusted.checker.certificate import Certificate
    from .trusted.checker.user_witnesses import check
    from .trusted.problem.conditions import Contact, Convection, HeatFlux, HeatLoss, Power, Radiation, Temperature
    from .trusted.problem.groups import NamedMesh, Selection
    from .trusted.problem.heat_problem import HeatProblem
    from .trusted.problem.quantities import (
        Conductance,
        Derived,
        EffectiveConductivity,
        Flanking,
        Goal,
        HeatFlow,
        LinearTransmittance,
        MaxTemperature,
        MeanTemperature,
        MinTemperature,
        PointTemperature,
        PointTransmittance,
        TemperatureFactor,
        ThermalEnergy,
    )
    from .trusted.problem.statement import Level

__all__ = [
    "Certificate",
    "Conductance",
    "Contact",
    "Convection",
    "Derived",
    "EffectiveConductivity",
    "Flanking",
    "Goal",
    "HeatFlow",
    "HeatFlux",
    "HeatLoss",
    "HeatProblem",
    "InadmissibleError",
    "InputError",
    "Level",
    "LinearTransmittance",
    "MaxTemperature",
    "MeanTemperature",
    "MinTemperature",
    "NamedMesh",
    "PointTemperature",
    "PointTransmittance",
    "Power",
    "Radiation",
    "Selection",
    "SolverError",
    "Temperature",
    "TemperatureFactor",
    "ThermalEnergy",
    "a_priori_bound",
    "certify",
    "check",
    "closed_form",
    "forms",
    "geometry",
    "io",
    "laws",
    "mean_values",
    "mesh_of_revolution",
    "plot",
]

#: The module of each public name that is not itself one.
_HOMES = {
    "Selection": ".trusted.problem.groups",
    "Derived": ".trusted.problem.quantities",
    "Flanking": ".trusted.problem.quantities",
    "LinearTransmittance": ".trusted.problem.quantities",
    "PointTransmittance": ".trusted.problem.quantities",
    "TemperatureFactor": ".trusted.problem.quantities",
    "InadmissibleError": ".errors",
    "InputError": ".errors",
    "SolverError": ".errors",
    "mesh_of_revolution": ".meshes.revolution",
    "a_priori_bound": ".refinement.loop",
    "certify": ".refinement.loop",
    "Certificate": ".trusted.checker.certificate",
    "check": ".trusted.checker.user_witnesses",
    "Contact": ".trusted.problem.conditions",
    "Power": ".trusted.problem.conditions",
    "Level": ".trusted.problem.statement",
    "Convection": ".trusted.problem.conditions",
    "HeatFlux": ".trusted.problem.conditions",
    "HeatLoss": ".trusted.problem.conditions",
    "Radiation": ".trusted.problem.conditions",
    "Temperature": ".trusted.problem.conditions",
    "NamedMesh": ".trusted.problem.groups",
    "HeatProblem": ".trusted.problem.heat_problem",
    "Conductance": ".trusted.problem.quantities",
    "EffectiveConductivity": ".trusted.problem.quantities",
    "Goal": ".trusted.problem.quantities",
    "HeatFlow": ".trusted.problem.quantities",
    "MaxTemperature": ".trusted.problem.quantities",
    "MeanTemperature": ".trusted.problem.quantities",
    "MinTemperature": ".trusted.problem.quantities",
    "PointTemperature": ".trusted.problem.quantities",
    "ThermalEnergy": ".trusted.problem.quantities",
}

# Hidden from type checkers, which would otherwise accept any misspelt name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        loading.load_dolfinx()
        if name not in _HOMES:
            return importlib.import_module(f".{name}", __name__)
        home = importlib.import_module(_HOMES[name], __name__)
        globals()[name] = getattr(home, name)
        return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
