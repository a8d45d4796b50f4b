"""Meshes, case files, tables and stored certificates."""

from .meshes import read_mesh

__all__ = ["read_mesh"]
