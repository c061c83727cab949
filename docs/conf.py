"""Sphinx's settings for the manual."""

import wlq

project = "wlq"
release = wlq.__version__
copyright = "2026, the wlq developers"

extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
exclude_patterns = ["_build"]
default_role = "literal"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 2

autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False

html_theme = "alabaster"
html_theme_options = {"description": "Wasserstein minimax LQ control", "page_width": "1100px"}
