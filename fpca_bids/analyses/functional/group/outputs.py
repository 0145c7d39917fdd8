"""Functional PCA, group level"""

from fpca_bids.derivatives.outputs import Output

_TIME = "Seconds into the run, the cycle or the window; for dynamic PET, since the injection."

EIGENFUNCTIONS = Output(
    "desc-fpca_eigenfunctions",
    "table",
    "The common eigenfunctions on a fine grid. Each has unit L2 norm, and correlates "
    "positively with the canonical response or, without events, has a positive largest value.",
    "1/√s",
    {"time": _TIME, "fpca_*": "An eigenfunction of the mean covariance function."},
)
METRICS = Output(
    "desc-fpca_metrics",
    "table",
    "A row per common eigenfunction.",
    columns={
        "component": "Name of the component.",
        "eigenvalue": "Variance of the scores over voxels, averaged over people. For tables and "
        "time-locked runs it includes the variance between runs.",
        "variance_ratio": "Share of the total variance.",
        "task_correlation": "Correlation with the canonical response, where runs share one.",
    },
)
MIXING = Output(
    "desc-fpca_mixing",
    "table",
    "A row per subject: how much of their variance lies along each common eigenfunction.",
    columns={"participant_id": "The subject.", "fpca_*": "Share of the subject's variance."},
)
COMPONENTS = Output(
    "desc-fpca_components",
    "map",
    "The subjects' score maps, averaged: a map per common eigenfunction.",
    "standardised signal × √s",
)
SCORES = Output(
    "desc-fpca{number}_scores",
    "map",
    "One common eigenfunction's score maps, a map per subject in the order of the mixing table: "
    "the integral of each voxel's uncentred curve times the eigenfunction, averaged over runs.",
    "standardised signal × √s",
)
UNSHRUNK_SCORES = Output(
    "desc-fpcaunshrunk{number}_scores",
    "map",
    "The score maps that were tested: the same for the unshrunk curves, whose scale and smoothing "
    "do not depend on noise. For z-scored fMRI they are in percent signal change.",
    "signal × √s",
)
RESPONSES = Output(
    "desc-fpca_responses",
    "table",
    "Mean response curves at the peaks. The peaks were chosen on the same data, so the curves "
    "exaggerate the tested effect.",
    "standardised signal",
    {
        "peak": "Its name in the table of peaks.",
        "group": "Whose curves were averaged.",
        "n_subjects": "How many they are.",
        "time": _TIME,
        "mean": "Mean of their curves, as they were tested.",
        "lower": "Lower limit of the pointwise 95% confidence band.",
        "upper": "Its upper limit.",
    },
)
ARRAYS = Output(
    "desc-fpca_arrays",
    "arrays",
    "On the grid: the canonical response averaged over runs and, for tables and time-locked runs, "
    "the mean of all curves.",
)
