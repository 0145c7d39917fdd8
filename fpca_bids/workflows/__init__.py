"""Nipype graphs, one module per analysis, and running them."""

import fpca_bids.interfaces  # noqa: F401  (it must be the first to import Nipype)
