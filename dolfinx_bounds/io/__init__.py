"""Meshes, case files, tables and stored certificates."""
