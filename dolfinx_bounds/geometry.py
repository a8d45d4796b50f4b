"""Meshes of shapes, DXF sections and STEP parts. Meshing needs the extra ``[mesh]``."""

from .drawings.reading import mesh, read
from .drawings.shapes import Box, Circle, Cylinder, Polygon, Shape, Sphere

__all__ = ["Box", "Circle", "Cylinder", "Polygon", "Shape", "Sphere", "mesh", "read"]
