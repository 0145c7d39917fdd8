"""Every analysis"""

from fpca_bids.derivatives.outputs import Output

PROVENANCE = Output(
    "desc-{analysis}_provenance",
    "json",
    "What ran, on which sources, with which settings and warnings, and the files that it wrote.",
)
MASK = Output("desc-{desc}_mask", "map", "The voxels or vertices that were analysed.")
BACKGROUND = Output(
    "desc-{desc}_background", "map", "The mean image, on which reports draw maps.", "arbitrary"
)
