"""Sphinx's settings for the manual."""

import sys
from pathlib import Path

import wlq

sys.path.insert(0, str(Path(__file__).parent))

project = "wlq"
release = wlq.__version__
copyright = "2026, the wlq developers"

extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc", "pages"]
exclude_patterns = ["_build"]
default_role = "literal"
myst_enable_extensions = ["deflist", "dollarmath"]
myst_heading_anchors = 3

autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False

highlight_language = "python"
html_theme = "alabaster"
html_theme_options = {
    "description": "Wasserstein minimax LQ control",
    "page_width": "1200px",
    "body_max_width": "none",
    "code_font_size": "0.8em",  # So that 100 columns fit.
}
