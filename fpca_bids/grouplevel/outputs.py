"""Group tests, of every analysis"""

from dataclasses import replace

from fpca_bids.derivatives.outputs import Output

_TEST = {
    "test": "What was tested: the mean, a paired change, one group minus another, or a slope.",
    "adjusted_for": "The columns of participants.tsv that were held constant.",
    "dof": "Degrees of freedom of t.",
    "n_permutations": "Sign flips of the subjects behind the p-values.",
    "exhaustive": "Whether those were all the distinct ones.",
}
_PEAK = {
    "contrast": "NAME in the file names of the test's maps.",
    "map": "The component or first-level contrast.",
}
_POINT = {
    **_PEAK,
    "test": _TEST["test"],
    "place": "Coordinates in mm, hemisphere and vertex, or the name in a region table.",
    "point": "Index of the voxel (first axis fastest), vertex or grayordinate, from 0.",
    "size": "Significant points in the cluster; n/a on a surface without a mesh.",
    "effect": "The mean, difference or slope there. Selection inflates it.",
    "t": "t at the peak.",
    "p_fwe": "Its corrected p-value.",
    "cluster": "Number of the cluster within its test, from 1.",
    "region": "The region of --atlas, or of a region table, that the peak lies in.",
}
_LEAVE_ONE_OUT = {
    "survives_leave_one_out": "Whether it stays significant whichever one person is left out; n/a "
    "if it is not significant.",
    "depends_on": "The people without any one of whom it is not significant.",
}
_SPREAD = {
    "test": _TEST["test"],
    "group": "One of the two groups.",
    "n_subjects": "Its size.",
    "sd": "Its standard deviation about the fitted model; over a map, the root mean square.",
}

SCORE_TESTS = Output(
    "desc-{desc}_tests",
    "table",
    "With --group-by, --covariates or --paired: permutation tests of the subjects' scores.",
    columns={
        **_TEST,
        "component": "Name of the component.",
        "effect": "Difference in mean score, or its change per unit of the covariate.",
        "t": "The effect over its standard error.",
        "p_fwe": "Two-sided p-value, corrected over components and any pairs of groups.",
        "significant": "Whether p_fwe is at most --alpha.",
        **_LEAVE_ONE_OUT,
    },
)
SCORE_SPREAD = Output(
    "desc-{desc}_spread",
    "table",
    "For each comparison of two groups, the spread of their scores.",
    columns={**_SPREAD, "map": "Name of the component."},
)
SUBJECTS = Output(
    "desc-{desc}_subjects",
    "arrays",
    "The subjects' scores and the columns of participants.tsv that the report plots them against.",
)
T_MAP = Output(
    "contrast-{contrast}_stat-t_statmap",
    "map",
    "t over subjects. NAME is `mean` or the tested column (with --paired, `paired` or `pairedX` "
    "and the column), followed by `Fpca` (a map per component), by `X` and the first-level "
    "contrast, or for --input-maps by `Xmaps`.",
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
TFCE_MAP = Output(
    "contrast-{contrast}_stat-tfce_statmap",
    "map",
    "With --correction tfce: t after threshold-free cluster enhancement, with its sign.",
)
MAP_TESTS = Output(
    "desc-{desc}_maptests",
    "table",
    "A row per test and tested map.",
    columns={
        **_PEAK,
        **_TEST,
        "column": "The tested column of participants.tsv; n/a for the mean.",
        "critical_t": "Points with a larger |t| are significant; n/a if none can be, and for TFCE.",
        "n_significant": "Points at which p_fwe is at most --alpha.",
        "peak_t": "The t furthest from zero.",
        "p_fwe": "The least corrected p-value. Under max-t it is that of peak_t.",
    },
)
PEAKS = Output(
    "desc-{desc}_peaks",
    "table",
    "The strongest separate peaks of each test. A test with none significant lists its highest.",
    columns={"peak": "Name of the peak.", **_POINT, **_LEAVE_ONE_OUT},
)
CLUSTERS = Output(
    "desc-{desc}_clusters",
    "table",
    "Every connected set of significant points, with its peak. A region of a table stands alone.",
    columns={**_POINT, "overlap": "The regions of --atlas that hold most of the cluster."},
)
MAP_SPREAD = Output(
    "desc-{desc}_mapspread",
    "table",
    "For each comparison of two groups, the spread of their maps.",
    columns={**_PEAK, **_SPREAD},
)
MEANS = Output(
    "contrast-{contrast}_desc-{desc}_means",
    "arrays",
    "For the report's curves: the `names` and `counts` of a test's groups, their `mean` (groups, "
    "maps, points), and its `covariance` over the first four maps (groups, 4, 4, points).",
)
CHANGES = Output(
    "desc-{desc}_changes",
    "table",
    "With --paired A B: each person's two values at each peak.",
    columns={
        "peak": "Name of the peak.",
        "map": _PEAK["map"],
        "participant_id": "The person.",
        "group": "Their group, if groups are compared.",
        "first": "Their value in A.",
        "second": "Their value in B.",
        "change": "B minus A.",
    },
)


def with_desc(output: Output, desc: str | None) -> Output:
    """A test's map with `desc` in its name, which tells it from the GLM's of the same contrast."""
    name = output.name.replace("_statmap", f"_desc-{desc}_statmap")
    return replace(output, name=name) if desc else output


def spoken(test: str) -> str:
    """A cell of the `test` column as it reads in a sentence."""
    column, _, difference = test.partition(": ")
    return f"{difference} ({column})" if " − " in difference else f"the {test}"
