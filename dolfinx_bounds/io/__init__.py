"""Meshes, case files, tables and stored certificates."""

from .meshes import read_mesh
from .store import save
from .verification import Verification, verify

__all__ = ["Verification", "read_mesh", "save", "verify"]
