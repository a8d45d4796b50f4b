"""Sphinx settings for the manual."""

from importlib.metadata import version as installed_version

project = "dolfinx_bounds"
author = "the dolfinx_bounds developers"
copyright = author
release = version = installed_version(project)

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.mathjax"]
exclude_patterns = ["_build"]

myst_enable_extensions = ["dollarmath", "amsmath", "deflist"]
myst_heading_anchors = 3

autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented"
autodoc_preserve_defaults = True
napoleon_numpy_docstring = False
# A dataclass's fields would otherwise be described twice: from its docstring and as members.
napoleon_use_ivar = True

html_theme = "furo"
html_title = project
