"""Sphinx's settings for the manual, which `scripts/manual` builds."""

import mpipint

project, release = "mpipint", mpipint.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
default_role = "code"
autodoc_typehints = "none"
napoleon_use_ivar = True
html_show_copyright = False
