"""Sphinx settings. Build with ``make docs``."""

from spsmodels import __version__

project, release, html_title = "spsmodels", __version__, f"spsmodels {__version__}"
copyright = "the spsmodels developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
exclude_patterns = ["_build"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True

html_theme = "pydata_sphinx_theme"
html_static_path, html_css_files = ["_static"], ["manual.css"]
html_show_sourcelink = False
html_sidebars = {"index": [], "api": []}
