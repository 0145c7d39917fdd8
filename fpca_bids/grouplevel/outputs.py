"""Group tests, of every analysis"""

from fpca_bids.derivatives.outputs import Output

_TEST = {
    "test": "What was tested: the mean, one group minus another, or a covariate's slope.",
    "adjusted_for": "The columns of participants.tsv that were held constant.",
    "dof": "Degrees of freedom of t.",
    "n_permutations": "Relabellings of the subjects behind the p-values.",
    "exhaustive": "Whether those were all the distinct relabellings.",
}
_PEAK = {
    "contrast": "NAME in the file names of the test's maps.",
    "map": "The component or first-level contrast.",
}

SCORE_TESTS = Output(
    "desc-{desc}_tests",
    "table",
    "With --group-by or --covariates: permutation tests of the subjects' scores.",
    columns={
        **_TEST,
        "component": "Name of the component.",
        "effect": "Difference in mean score, or its change per unit of the covariate.",
        "t": "The effect over its standard error.",
        "p_fwe": "Two-sided p-value, corrected over components and any pairs of groups.",
        "significant": "Whether p_fwe is at most --alpha.",
    },
)
SUBJECTS = Output(
    "desc-{desc}_subjects",
    "arrays",
    "The subjects' scores and the columns of participants.tsv that the report plots them against.",
)
T_MAP = Output(
    "contrast-{contrast}_stat-t_statmap",
    "map",
    "t over subjects. NAME is `mean` or the tested column, followed by `Fpca` (a map per "
    "component) or by `X` and the first-level contrast.",
)
PFWE_MAP = Output(
    "contrast-{contrast}_stat-pfwe_statmap",
    "map",
    "Two-sided permutation p-values, corrected over all points and maps of the file; 1 outside "
    "the mask.",
)
EFFECT_MAP = Output(
    "contrast-{contrast}_stat-effect_statmap",
    "map",
    "The mean, the difference between groups, or the slope per unit, in the units of the "
    "subjects' maps.",
)
MAP_TESTS = Output(
    "desc-{desc}_maptests",
    "table",
    "A row per test and tested map.",
    columns={
        **_PEAK,
        **_TEST,
        "column": "The tested column of participants.tsv; n/a for the mean.",
        "critical_t": "Points with a larger |t| are significant; n/a if none can be.",
        "n_significant": "Points at which p_fwe is at most --alpha.",
        "peak_t": "The t furthest from zero.",
        "p_fwe": "The corrected p-value there.",
    },
)
PEAKS = Output(
    "desc-{desc}_peaks",
    "table",
    "The strongest separate peaks of each test. A test with none significant lists its highest.",
    columns={
        "peak": "Name of the peak.",
        **_PEAK,
        "test": _TEST["test"],
        "place": "Coordinates in mm, or hemisphere and vertex.",
        "point": "Index of the voxel (first axis fastest), vertex or grayordinate, from 0.",
        "size": "Significant points in its cluster; n/a on a surface.",
        "effect": "The mean, difference or slope there. Selection inflates it.",
        "t": "t at the peak.",
        "p_fwe": "Its corrected p-value.",
    },
)


def spoken(test: str) -> str:
    """A cell of the `test` column as it reads in a sentence."""
    column, _, difference = test.partition(": ")
    return f"{difference} ({column})" if " − " in difference else f"the {test}"
