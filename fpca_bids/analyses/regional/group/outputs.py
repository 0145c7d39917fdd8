"""Regional PCA, group level"""

from fpca_bids.analyses.regional.outputs import SET_COLUMNS
from fpca_bids.derivatives.outputs import Output

METRICS = Output(
    "desc-regional_metrics",
    "table",
    "Every run's region sets in one table.",
    columns={"participant_id": "The subject.", "source": "The run.", **SET_COLUMNS},
)
COUNTS = Output(
    "desc-regional_counts",
    "table",
    "With an atlas: how many people have one node, two or more in each set of named regions.",
    columns={
        "regions": "Names of the regions, joined by +.",
        "first": "The first region of a set of one or two.",
        "second": "The second region of a pair.",
        "levels": SET_COLUMNS["levels"],
        "n_regions": "Number of regions.",
        "n_subjects": "People in whom the set was analysed.",
        "n_one": "People with one node.",
        "n_two": "People with two nodes.",
        "n_more": "People with three or more.",
        "n_split": "People in whom the regions lie mainly in different nodes.",
        "signal_correlation": "For a pair, the median correlation of their own first components.",
        "distance": "For a pair, the median distance between its centres of mass, in mm.",
        "n_one_scree": "People with one node by the scree rule, for comparison.",
    },
)
CORRELATIONS = Output(
    "desc-regional_correlations",
    "table",
    "For region tables: a row for each two regions. A person's runs are averaged first.",
    columns={
        "first": "One region.",
        "second": "The other.",
        "n_subjects": "People who have both.",
        "correlation": "Their mean correlation, averaged as Fisher's z.",
        "share_same_node": "Share of the people in whom they join the same node.",
    },
)
LEVELS = Output(
    "desc-regional_levels",
    "table",
    "A row per level of the hierarchy. Shares are taken within each person, then averaged.",
    columns={
        "level": "single, homologues, pair, control, named or all.",
        "n_subjects": "People with such a set.",
        "n_sets": "Such sets, over all people.",
        "share_one": "Share of sets with one node.",
        "share_two": "Share with two nodes.",
        "share_more": "Share with three or more.",
        "share_split": "Share whose regions lie mainly in different nodes.",
        "share_one_scree": "Share of sets with one node by the scree rule, for comparison.",
    },
)
PAIRS = Output(
    "desc-regional_pairs",
    "table",
    "What the distance test read: each person's pairs of regions, without control pairs.",
    columns={
        "participant_id": "The subject.",
        "regions": "Names of the two regions, joined by +.",
        "n_components": "Number of nodes; the lower median over the person's runs.",
        "distance": "Between the centres of mass, in mm; the mean over the person's runs.",
    },
)
DISTANCE_TEST = Output(
    "desc-regional_distancetest",
    "table",
    "Whether pairs with one node lie at other distances than pairs with two. One row.",
    columns={
        "n_one": "Pairs with one node.",
        "n_two": "Pairs with two nodes.",
        "median_one": "Median distance of the former, in mm.",
        "median_two": "Median distance of the latter, in mm.",
        "u": "Mann and Whitney's U for the pairs with one node.",
        "p_value": "Its two-sided p-value, which takes all pairs as independent.",
        "n_subjects": "People with pairs of both kinds.",
        "median_difference": "Median over them of their two-node minus one-node median, in mm.",
        "p_subjects": "Two-sided signed-rank test of those differences, with people as the unit.",
    },
)
