"""Geometry in place of a mesh: shapes, DXF sections and STEP parts."""
