"""Contrast PCA, group level"""

from fpca_bids.derivatives.outputs import Output

PLAIN, ROTATED = "contrast", "contrastrotated"
"""The `desc` of the components before and after rotation."""

_SUBJECT = {"participant_id": "The subject."}
_NAME = {"component": "Name of the component."}
_SHARE = {"variance_ratio": "Share of the smoothed images' sum of squares."}
_DESCRIPTION = {
    "p_mean": "Two-sided sign-flip p-value that the mean loading is zero, uncorrected; n/a with "
    "--center. Small where the subjects share the effect.",
    "n_positive": "Subjects with a positive loading.",
    "outliers": "Subjects whose loading is over 3.5 robust SDs from the median.",
    "peak_value": "The peak of the map's largest cluster beyond half its greatest absolute value.",
    "peak_x": "Its x coordinate in mm.",
    "peak_y": "Its y coordinate in mm.",
    "peak_z": "Its z coordinate in mm.",
}

COMPONENTS = Output(
    "desc-contrast_components",
    "map",
    "The first --n-components maps, and any further significant ones. A map times a subject's "
    "loading is that component's part of the subject's smoothed difference image.",
)
MIXING = Output(
    "desc-contrast_mixing",
    "table",
    "The subjects' loadings. Each column has unit length.",
    columns={**_SUBJECT, "contrast_*": "Loadings on a component."},
)
METRICS = Output(
    "desc-contrast_metrics",
    "table",
    "A row per component.",
    columns={
        **_NAME,
        **_SHARE,
        "p_value": "Permutation p-value of its share of what earlier components leave; n/a after "
        "the first that is not significant.",
        "p_bonferroni": "p_value times the number of components tested.",
        "significant": "Whether its p_value, and every earlier one, is at most --alpha.",
        **_DESCRIPTION,
        "n_permutations": "Permutations drawn for p_value: fewer than --n-permutations where the "
        "verdict was clear early.",
    },
)
MEANS = Output(
    "desc-contrast_means",
    "arrays",
    "For the report: the `names` and `counts` of the groups, the `mean` (groups, 1, voxels) of "
    "their smoothed difference images, and its variance, as `covariance` (groups, 1, 1, voxels).",
)
SHARES = Output(
    "desc-contrast_shares",
    "table",
    "Every component's test statistic, and its null distribution where it was tested.",
    columns={
        **_NAME,
        **_SHARE,
        "residual_ratio": "The statistic: its share of what the earlier components leave.",
        "null_min": "The least value under the null.",
        "null_low": "The 2.5th percentile under the null.",
        "null_median": "The median under the null.",
        "null_high": "The 97.5th percentile under the null.",
        "null_max": "The greatest value under the null.",
    },
)
ROTATED_COMPONENTS = Output(
    "desc-contrastrotated_components",
    "map",
    "The significant components, if there are any, after orthoblique rotation. A single one "
    "stays as it is.",
)
ROTATED_MIXING = Output(
    "desc-contrastrotated_mixing",
    "table",
    "The subjects' loadings after rotation. Each column has unit length.",
    columns={**_SUBJECT, "contrastrotated_*": "Loadings on a rotated component."},
)
ROTATED_METRICS = Output(
    "desc-contrastrotated_metrics",
    "table",
    "A row per rotated component.",
    columns={**_NAME, **_SHARE, **_DESCRIPTION},
)
CORRELATIONS = Output(
    "desc-contrastrotated_correlations",
    "table",
    "A row per rotated component, with its correlations.",
    columns={
        **_NAME,
        "contrast_*": "Correlation of its map with this unrotated component's.",
        "contrastrotated_*": "Correlation of its loadings with this rotated component's.",
    },
)
FILES = {
    PLAIN: (COMPONENTS, MIXING, METRICS),
    ROTATED: (ROTATED_COMPONENTS, ROTATED_MIXING, ROTATED_METRICS),
}
"""The maps, loadings and metrics of each set of components, by its `desc`."""
