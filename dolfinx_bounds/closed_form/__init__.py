"""Bounds and solutions that need no mesh."""

from .bar import BarBounds, bar_of_revolution
from .fins import Fin, fin, fit_fin
from .hottest import max_temperature
from .shapes import ellipsoidal_shell, prismatic_bar, truncated_cone

__all__ = [
    "BarBounds",
    "Fin",
    "bar_of_revolution",
    "ellipsoidal_shell",
    "fin",
    "fit_fin",
    "max_temperature",
    "prismatic_bar",
    "truncated_cone",
]
