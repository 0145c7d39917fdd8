"""Seed connectivity for manifold PCA, participant level"""

from fpca_bids.derivatives.outputs import Output

Z_MAP = Output(
    "stat-z_desc-seed_boldmap",
    "map",
    "Fisher's z of the correlation with the seed; 0 outside desc-manifold_mask. Without a run "
    "entity, beside maps that have one, it is the mean of a person's runs.",
    "Fisher z",
)
SEED = Output("desc-seed_mask", "map", "The points whose series were averaged as the seed.")
SEED_SERIES = Output(
    "desc-seed_timeseries",
    "table",
    "The seed's cleaned series, at each volume of the source.",
    "Image units",
    {
        "time": "Acquisition time in seconds.",
        "seed": "Mean over the seed, less its mean over time; n/a for a dropped volume.",
    },
)
