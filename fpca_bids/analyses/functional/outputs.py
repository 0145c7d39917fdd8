"""Functional PCA, participant level"""

from fpca_bids.derivatives.outputs import Output

_METRICS = {
    "component": "Name of the component.",
    "eigenvalue": "Variance of the scores over voxels.",
    "variance_ratio": "Share of the total variance over voxels.",
    "peak_frequency": "Frequency with the most power, in Hz; n/a for dynamic PET.",
    "task_correlation": "Correlation with the canonical response to all selected events: over "
    "the volumes or, with windows, over the lags.",
    "condition": "The single condition whose response correlates most strongly.",
    "condition_correlation": "Correlation with the canonical response to that condition.",
    "motion_correlation": "Correlation with the motion parameter that it follows most strongly.",
}
_TIME = "Acquisition time in seconds, on the clock of the events."

COMPONENTS = Output(
    "desc-fpca_components",
    "map",
    "Score maps: the integral of each voxel's centred curve times each eigenfunction.",
    "standardised signal × √s",
)
MIXING = Output(
    "desc-fpca_mixing",
    "table",
    "The eigenfunctions at each volume of the source; n/a where they are undefined.",
    "1/√s",
    {"time": _TIME, "fpca_*": "An eigenfunction; with windows, summed over those that overlap."},
)
EIGENFUNCTIONS = Output(
    "desc-fpca_eigenfunctions",
    "table",
    "The eigenfunctions on a fine grid. Each has unit L2 norm.",
    "1/√s",
    {
        "time": "Seconds into the run, cycle or window, or since the injection.",
        "fpca_*": "An eigenfunction.",
    },
)
METRICS = Output(
    "desc-fpca_metrics",
    "table",
    "A row per component.",
    columns={
        **_METRICS,
        "reproducibility": "How well it comes back in two halves of the data, up to 1; n/a where "
        "they are too few to split.",
        "reproducibility_threshold": "The reproducibility above which it counts as real.",
        "verdict": "Follows the task, follows motion, is global, reflects kinetics, repeats but "
        "is unexplained, is noise, or cannot be judged.",
        "reason": "Why it got that verdict.",
    },
)
DECOMPOSITION = Output(
    "desc-fpca_decomposition", "json", "The method, time scheme, basis and λ of the fit."
)
LAMBDA = Output(
    "stat-lambda_desc-fpca_boldmap", "map", "Roughness penalty of each voxel's curve.", "s^3"
)
COEFFICIENTS = Output(
    "desc-fpca_coefficients",
    "map",
    "With --period, --window or --time-locked: each voxel's uncentred curve, a map per basis "
    "function.",
    "standardised signal",
)
UNSHRUNK = Output(
    "desc-fpcaunshrunk_coefficients",
    "map",
    "The same curves for group tests, free of what depends on noise: under one light penalty, and "
    "in percent change instead of z-scores.",
    "as UnshrunkUnits in the decomposition's JSON file",
)
SMOOTHED = Output(
    "desc-smoothed_{suffix}",
    "map",
    "With --save-smoothed: the fitted curves at each volume of the source; 0 where undefined.",
    "standardised signal",
)
ARRAYS = Output(
    "desc-fpca_arrays",
    "arrays",
    "Mean and covariance of the basis coefficients, and the numbers behind the report's figures. "
    "A long run's covariance is that of fewer B-splines, with knots at `covariance_breaks`.",
)
PCA_COMPONENTS = Output(
    "desc-pca_components", "map", "Score maps of ordinary PCA.", "standardised signal"
)
PCA_MIXING = Output(
    "desc-pca_mixing",
    "table",
    "The time courses of ordinary PCA at each volume of the source; n/a where undefined.",
    columns={"time": _TIME, "pca_*": "A time course."},
)
PCA_METRICS = Output(
    "desc-pca_metrics", "table", "A row per component of ordinary PCA.", columns=_METRICS
)
