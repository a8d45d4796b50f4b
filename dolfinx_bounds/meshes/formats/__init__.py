"""Readers of the formats of other meshers and solvers. Each gives a RawMesh, or refuses by name."""
