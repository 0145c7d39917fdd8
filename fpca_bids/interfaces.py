"""Nipype interfaces for your own workflows, over the same functions as the command's.

They read and write ordinary files: NIfTI, CIFTI, or GIFTI with a file per hemisphere.
"""

from fpca_bids.api.nodes.cleaning import (
    ApplyMask,
    FilterSeries,
    ScaleProportionally,
    SmoothImages,
    Standardize,
)
from fpca_bids.api.nodes.group import ContrastPCA, ManifoldPCA, PermutationTest
from fpca_bids.api.nodes.series import FitSplines, FunctionalPCA, RegionalPCA

__all__ = [
    "ApplyMask",
    "ContrastPCA",
    "FilterSeries",
    "FitSplines",
    "FunctionalPCA",
    "ManifoldPCA",
    "PermutationTest",
    "RegionalPCA",
    "ScaleProportionally",
    "SmoothImages",
    "Standardize",
]
