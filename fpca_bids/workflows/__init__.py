"""Nipype graphs, one module per analysis, and running them."""
