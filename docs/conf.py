"""Sphinx's settings, for ``make docs``."""

import midrank

project = "midrank"
release = midrank.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_copyright = False
default_role = "py:obj"
autodoc_typehints = "none"
myst_heading_anchors = 3
napoleon_use_ivar = True
# Parameters that share a description stay together, and options keep the quotes that code needs.
napoleon_use_param = False
smartquotes = False
html_static_path = ["style"]
html_css_files = ["wide.css"]
