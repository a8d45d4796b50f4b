"""Guaranteed bounds on conductance, heat flow and temperature, for DOLFINx."""
