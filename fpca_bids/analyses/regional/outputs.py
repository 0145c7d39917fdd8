"""Regional PCA, participant level"""

from fpca_bids.derivatives.outputs import Output

_SET = "Name of the region set in this run's other files."
_TIME = "Acquisition time in seconds, on the clock of the events."
SET_COLUMNS = {
    "set": _SET,
    "regions": "Names of its regions, joined by +.",
    "labels": "Their numbers in the image of regions, joined by +.",
    "levels": "Why it was analysed: single, homologues, pair, control, named or all.",
    "n_regions": "Number of regions.",
    "n_voxels": "Number of voxels or vertices.",
    "n_components": "Number of functional nodes.",
    "main_nodes": "For each region in turn, the set's node that most of its voxels joined.",
    "split": "Whether those differ. Two nodes can also lie within one region.",
    "eigenvalue_*": "The first, second or third eigenvalue of the correlation matrix.",
    "variance_ratio_*": "That eigenvalue's share of the variance.",
    "drop_ratio": "The drop after the last node's eigenvalue, over the following drop.",
    "clear_drop": "Whether that ratio reaches 3.",
    "activation_correlation": "Correlation of the first unrotated loadings with the SSQ ratio.",
    "signal_correlation": "For two regions, the correlation of their own first components.",
    "distance": "For two regions, the straight distance between their centres of mass, in mm.",
    "slice": "With --within-slice, the index of the slice that was used, from 0.",
    "reason": "Why the rule chose this number of nodes.",
    "n_components_scree": "Number of nodes by the paper's scree rule, for comparison.",
}

STATISTIC = Output(
    "stat-ssq_desc-regional_statmap",
    "map",
    "With events: the sum of squares of the response over that of the residual (SSQ ratio).",
)
P_VALUES = Output(
    "stat-p_desc-regional_statmap",
    "map",
    "With events: uncorrected p-values against wavelet surrogates; 1 outside the mask.",
)
CLUSTERS = Output(
    "desc-clusters_dseg",
    "map",
    "The regions: activated clusters, or labels of the atlas. Not for a region table.",
)
CLUSTER_TABLE = Output(
    "desc-clusters_dseg",
    "table",
    "A row per region.",
    columns={
        "index": "Its number in the image.",
        "name": "The atlas' name. Clusters are numbered by size, in each run anew.",
        "hemisphere": "L or R; n/a for a region on both sides.",
        "homologue": "Name of its counterpart on the other side.",
        "control": "Whether it is the control region, which keeps its inactive voxels.",
        "n_voxels": "Number of voxels or vertices.",
        "[xyz]": "Centre of mass, in mm.",
        "peak_ssq": "Its highest SSQ ratio.",
        "node": "The node, among those of all regions together, that most of its voxels joined.",
    },
)
NODES = Output(
    "desc-nodes_dseg",
    "map",
    "The nodes of all regions together: where each voxel loads most. Not for a region table.",
)
NODE_TABLE = Output(
    "desc-nodes_dseg",
    "table",
    "A row per node of all regions together.",
    columns={
        "index": "Its number in the image.",
        "name": "Its name.",
        "component": "Its eigenimage and eigen time series.",
        "n_voxels": "Number of voxels or vertices that joined it.",
        "variance_ratio": "Its share of the variance, after rotation.",
        "regions": "The regions that lie mostly in it, joined by +.",
    },
)
METRICS = Output("desc-regional_metrics", "table", "A row per region set.", columns=SET_COLUMNS)
CORRELATIONS = Output(
    "desc-regional_correlations",
    "table",
    "For a region table: a row for each two regions.",
    columns={
        "first": "One region.",
        "second": "The other.",
        "correlation": "Correlation of their cleaned series.",
        "same_node": "Whether they join the same node, among those of all regions together.",
    },
)
COMPONENTS = Output(
    "desc-regional_components",
    "map",
    "Eigenimages of all regions together: each voxel's loading on each node, after varimax.",
    "correlation",
)
MIXING = Output(
    "desc-regional_mixing",
    "table",
    "Eigen time series of all regions together, at each volume of the source; n/a if dropped.",
    "standard deviations",
    {"time": _TIME, "regional_*": "A node's series; regional_00 is node 1."},
)
SET_MIXING = Output(
    "desc-regionsets_mixing",
    "table",
    "Eigen time series of every region set, at each volume of the source; n/a if dropped.",
    "standard deviations",
    {"time": _TIME, "set*": "A node's series; set003_00 is node 1 of set003."},
)
LOADINGS = Output(
    "desc-regionsets_loadings",
    "arrays",
    "For every region set, as in set003_points: points (flat indices in the image, first axis "
    "fastest), loadings (points, nodes), principal (the first unrotated loadings), eigenvalues "
    "and, with --count-rule surrogate, their limits. Where the nodes are not the leading "
    "components, counted has their ranks, from 0.",
)
RESPONSES = Output(
    "desc-regionsets_responses",
    "table",
    "With events: the mean of each eigen time series around each condition's events.",
    "standard deviations",
    {
        "set": _SET,
        "node": "The node within that set, from 1.",
        "condition": "The trial type.",
        "time": "Seconds after the onset.",
        "mean": "Mean over events.",
        "standard_error": "Its standard error over events.",
    },
)
