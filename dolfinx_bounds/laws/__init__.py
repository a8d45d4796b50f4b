"""Conductivity that depends on temperature, with its Kirchhoff transform."""

from .base import Law, ScaledLaw
from .named import material, materials
from .polynomial import Polynomial
from .stored import from_dict
from .tabulated import Steps, Table

__all__ = ["Law", "Polynomial", "ScaledLaw", "Steps", "Table", "from_dict", "material", "materials"]
