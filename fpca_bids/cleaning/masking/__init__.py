"""Which points of a run are analysed, and reading its values at those points.

`recipes` says which files --mask means, `marks` reads them, and `loading` applies them.
"""

from fpca_bids.cleaning.masking.loading import load_series
from fpca_bids.cleaning.masking.marks import check_mask, mask_notes, read_mask
from fpca_bids.cleaning.masking.recipes import describe_mask, mask_sources

__all__ = ["check_mask", "describe_mask", "load_series", "mask_notes", "mask_sources", "read_mask"]
