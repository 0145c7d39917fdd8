"""Manifold PCA, group level"""

from fpca_bids.derivatives.outputs import Output

BASELINES = {"ordinary": "Ordinary PCA", "heatkernel": "Heat-kernel PCA"}
"""By `desc`."""

_SUBJECT = {
    "participant_id": "The subject.",
    "occasion": "With --paired, the session or task, such as ses-pre.",
}
_METRICS = {
    "component": "Name of the component.",
    "eigenvalue": "Mean square of the scores, less what earlier components' scores explain.",
    "variance_ratio": "Share of the maps' variance between subjects, integrated over the cortex.",
    "wavelength": "Length in mm of a wave as rough as the component; n/a if it is flat.",
}
_SCORE_UNITS = "map units × mm"

COMPONENTS = Output(
    "desc-manifold_components",
    "map",
    "The smooth components. The square of each integrates to 1 over the cortex.",
    "1/mm",
)
MIXING = Output(
    "desc-manifold_mixing",
    "table",
    "The subjects' scores. A map is about the mean plus each score times its component.",
    _SCORE_UNITS,
    {**_SUBJECT, "manifold_*": "Score on a component."},
)
METRICS = Output(
    "desc-manifold_metrics",
    "table",
    "A row per component.",
    columns={
        **_METRICS,
        "lambda": "Weight of the roughness penalty, in mm².",
        "grid_end": "lowest or highest, if λ was chosen at that end of its grid.",
    },
)
SELECTION = Output(
    "desc-manifold_selection",
    "table",
    "Unless λ is fixed: the criterion at each λ that was tried. The least wins.",
    "map units²",
    {
        "lambda": "Weight of the roughness penalty, in mm².",
        "manifold_*": "Cross-validated squared error, or GCV score, of a component.",
    },
)
MEAN = Output(
    "stat-mean_desc-manifold_statmap",
    "map",
    "The mean over the subjects who have a value at the vertex.",
    "map units",
)
COUNT = Output(
    "stat-count_desc-manifold_statmap", "map", "The number of subjects with a value.", "subjects"
)
BASELINE_COMPONENTS = Output(
    "desc-{baseline}_components",
    "map",
    "Components of PCA of the maps as they are (ordinary), or after smoothing by "
    "--smoothing-fwhm (heatkernel), scaled like the smooth ones.",
    "1/mm",
)
BASELINE_MIXING = Output(
    "desc-{baseline}_mixing",
    "table",
    "The subjects' scores in a baseline.",
    _SCORE_UNITS,
    {**_SUBJECT, **{f"{name}_*": "Score on a component." for name in BASELINES}},
)
BASELINE_METRICS = Output(
    "desc-{baseline}_metrics",
    "table",
    "A row per component of a baseline.",
    columns={
        **_METRICS,
        "closest": "The smooth component that it resembles most.",
        "cosine": "Integral of its product with that component: ±1 if they are the same map.",
    },
)
