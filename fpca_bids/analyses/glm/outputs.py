"""GLM, participant level: for each run and, without `run-`, for a person's combined runs"""

from fpca_bids.derivatives import effects
from fpca_bids.derivatives.outputs import Output

EFFECT = effects.EFFECT
VARIANCE = Output(
    "contrast-{contrast}_stat-variance_statmap",
    "map",
    "Estimated variance of the effect; 0 where nothing was tested.",
    "standardised signal²",
)
T = Output(
    "contrast-{contrast}_stat-t_statmap",
    "map",
    "The effect over its standard error. Degrees of freedom can differ by voxel, so compare z.",
)
DOF = Output(
    "contrast-{contrast}_stat-dof_statmap",
    "map",
    "Effective degrees of freedom of t, after Satterthwaite. They allow for smoothing, or for "
    "the uncertainty of the noise model.",
)
Z = Output(
    "contrast-{contrast}_stat-z_statmap",
    "map",
    "The normal deviate with the same tail probability as t. Not thresholded.",
)
BIAS = Output(
    "contrast-{contrast}_stat-bias_statmap",
    "map",
    "1 − expected variance estimate / true variance, if the noise is AR(8). Positive values make "
    "the test liberal. With --noise-model ar it describes the spline model, not the saved "
    "statistics. The sidecar's NoiseModel says which.",
)
PEAKS = Output(
    "contrast-{contrast}_peaks",
    "table",
    "The strongest local extremes of z past the false discovery rate threshold.",
    columns={
        "x": "Position in mm, in the source's space; n/a on a surface without a mesh.",
        "y": "Position in mm.",
        "z": "Position in mm.",
        "z_score": "The z map at the peak.",
        "effect": "The effect map at the peak.",
        "cluster_size": "Voxels past the threshold that are joined to the peak by their faces.",
        "hemisphere": "L or R for a peak on a surface.",
        "vertex": "Index in that hemisphere's mesh, from 0.",
        "region": "For a table of regions, in place of the columns that give a position.",
    },
)
METRICS = Output(
    "desc-glm_metrics",
    "table",
    "A row per contrast.",
    columns={
        "contrast": "Label of the contrast in file names.",
        "name": "Its name as given, or its condition.",
        "n_runs": "Runs that it was estimated from.",
        "n_tested": "Voxels, vertices or regions with a positive variance.",
        "fdr_threshold": "Least |z| at a two-sided false discovery rate of 5%.",
        "n_positive": "Voxels, vertices or regions at or above that threshold.",
        "n_negative": "Voxels, vertices or regions at or below its negative.",
        "bonferroni_threshold": "Least |z| at a two-sided familywise error rate of 5%.",
        "n_bonferroni": "Voxels, vertices or regions of either sign past that threshold.",
        "max_z": "Highest z.",
        "min_z": "Lowest z.",
        "median_dof": "Median degrees of freedom.",
        "median_bias": "Median of the bias map, which with --noise-model ar is the spline model's.",
    },
)
DESIGN = Output(
    "design",
    "table",
    "A run's design matrix, with a row per analysed volume; the sidecar lists their indices and "
    "times. Where slices have their own times, that of the middle one.",
    columns={"*": "A regressor: a condition's response, the constant, drift or a confound."},
)
LAMBDA = Output(
    "stat-lambda_desc-glm_boldmap",
    "map",
    "For each run, the roughness penalty that GCV chooses for the spline model. With "
    "--noise-model ar it describes how smooth each series is, and has no part in the statistics.",
    "s^3",
)
ARRAYS = Output(
    "desc-glm_arrays",
    "arrays",
    "For the report's figures: how often GCV chose each λ of the spline model, the GCV curves and "
    "equivalent kernels of two series, and for a table the fit to its strongest region.",
)
