"""Responses, participant level: for each run and, without `run-`, for a person's combined runs"""

from fpca_bids.derivatives.outputs import Output

MAP_STEP, TABLE_STEP = 1.0, 0.25
"""Seconds between the volumes of a map of curves, and between the rows of a table of them."""

_UNCLEAR = "NaN where z is below 3.09 (p = 0.001), since it means nothing without a clear response."

EIGENFUNCTIONS = Output(
    "desc-response_eigenfunctions",
    "table",
    "The functional principal components of the clearest responses. The sidecar has each one's "
    "share of their variance.",
    columns={"time": "Seconds after an event.", "response_*": "An eigenfunction of unit norm."},
)
CURVES = Output(
    "contrast-{contrast}_desc-response_curves",
    "map",
    "The response to an event without duration, or to each second of a longer one: a volume for "
    "each of the sidecar's Times. It is shrunk towards zero where it is unclear.",
    "standardised signal",
)
HEIGHT = Output(
    "contrast-{contrast}_stat-height_desc-response_statmap",
    "map",
    "The curve's value furthest from zero, with its sign.",
    "standardised signal",
)
LATENCY = Output(
    "contrast-{contrast}_stat-latency_desc-response_statmap",
    "map",
    f"The time from the event to the curve's height. {_UNCLEAR}",
    "s",
)
WIDTH = Output(
    "contrast-{contrast}_stat-width_desc-response_statmap",
    "map",
    f"The curve's full width at half of its height. {_UNCLEAR}",
    "s",
)
Z = Output(
    "contrast-{contrast}_stat-z_desc-response_statmap",
    "map",
    "Evidence for a response of any sign and plausible shape, from an F test. Standard normal "
    "where there is none; only large positive values count. Not thresholded.",
)
DATA_SHARE = Output(
    "contrast-{contrast}_stat-datashare_desc-response_statmap",
    "map",
    "How much of the curve is data and not prior, from 0 to 1. At 0.25 the data settle about its "
    "size alone.",
)
R2 = Output(
    "stat-r2_desc-{model}_statmap",
    "map",
    "For each run: the share of variance, beside drift and confounds, that a model fitted to one "
    "half predicts in the other. The model is `response` or `canonical`. Negative where its "
    "prediction is worse than none.",
)
METRICS = Output(
    "desc-response_metrics",
    "table",
    "A row per condition and contrast.",
    columns={
        "contrast": "Label in file names.",
        "name": "Its name as given, or its condition.",
        "fdr_threshold": "Least z at a false discovery rate of 5%.",
        "n_significant": "Voxels, vertices or regions at or above that threshold.",
        "max_z": "Highest z.",
        "median_latency": "Seconds, over those of them that have a latency.",
        "median_width": "Seconds, over the same.",
        "median_data_share": "Over the same.",
        "design_data_share": "The data share that this design gives a response with a t of 10.",
    },
)
PEAKS = Output(
    "desc-response_peaks",
    "table",
    "Each condition's and contrast's strongest local maxima of z past the false discovery rate "
    "threshold, or else its highest point.",
    columns={
        "name": "The condition or contrast.",
        "place": "Millimetres in the source's space, a hemisphere and vertex, or a region.",
        "z": "The z map there.",
        "height": "The height map there.",
        "latency": "The latency map there, in seconds.",
        "width": "The width map there, in seconds.",
        "data_share": "The data share there.",
    },
)
PEAK_CURVES = Output(
    "desc-response_peakcurves",
    "table",
    "The curves at each condition's and contrast's three strongest peaks, and those of all "
    "conditions at the three strongest of all.",
    columns={
        "name": "The condition or contrast.",
        "place": "As in the table of peaks.",
        "time": "Seconds after an event.",
        "curve": "The posterior mean.",
        "sd": "Its posterior standard deviation.",
    },
)
ARRAYS = Output(
    "desc-response_arrays",
    "arrays",
    "For each run: the unshrunk estimates with their errors, and the learned covariance of the "
    "shapes. Combined runs and the group level are computed from these.",
)
INDEX = Output(
    "desc-response_index", "map", "For each run: each point's row in those arrays, counted from 1."
)
