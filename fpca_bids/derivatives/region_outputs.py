"""Any analysis with --average-regions."""

from fpca_bids.derivatives.outputs import Output

_REGION = "The region's mean in the source's units, before cleaning; n/a where it has no data."

REGION_SERIES = Output(
    "stat-mean_desc-{desc}_timeseries",
    "table",
    "A BOLD image averaged within the regions of the atlas, with a row per volume.",
    columns={"*": _REGION},
)
REGION_CURVES = Output(
    "desc-{desc}_tacs",
    "table",
    "A PET image averaged within the regions of the atlas, with a row per frame.",
    columns={
        "frame_start": "Seconds from the injection to the start of the frame.",
        "frame_end": "Seconds from the injection to its end.",
        "*": _REGION,
    },
)
