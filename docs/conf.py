"""Sphinx's settings for the manual: `make docs`."""

from fpca_bids import __version__

project = "fpca-bids"
release = __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
myst_enable_extensions = ["deflist"]
# Flags start with two hyphens, which must not become a dash.
smartquotes = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
# As a list of fields, the shapes of attributes are not taken for classes to link to.
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_rtype = False
html_theme = "furo"
html_show_copyright = False
html_copy_source = False
