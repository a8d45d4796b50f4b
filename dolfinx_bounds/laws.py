"""Conductivity that depends on temperature, with its Kirchhoff transform."""

from .trusted.laws.base import Law, ScaledLaw
from .trusted.laws.formula import Formula
from .trusted.laws.named import material, materials
from .trusted.laws.polynomial import Polynomial
from .trusted.laws.stored import from_dict
from .trusted.laws.tabulated import Steps, Table

__all__ = ["Formula", "Law", "Polynomial", "ScaledLaw", "Steps", "Table", "from_dict", "material", "materials"]
