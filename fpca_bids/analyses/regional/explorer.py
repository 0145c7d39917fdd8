"""The explorer of a run's regional PCA: the nodes' loadings and series, and the activation map."""

from collections.abc import Sequence

import numpy as np

from fpca_bids.analyses.regional import outputs
from fpca_bids.analyses.regional.report_sets import featured, title_of
from fpca_bids.derivatives.records import Record
from fpca_bids.derivatives.writer import component_names
from fpca_bids.reporting.explorer import Explorer, Layer, Line, Plot, PointCurves
from fpca_bids.reporting.maps import Maps
from fpca_bids.reporting.saved_tables import Row

_MOST_NODES, _MOST_LAYERS = 12, 24
_TIME = "Time (s)"


def explorer(record: Record, maps: Maps, sets: Sequence[Row]) -> Explorer:
    """Make a row per node of each featured set, and one for the activation map."""
    arrays, mixing = record.arrays(outputs.LOADINGS), record.table(outputs.SET_MIXING)
    # A table's saved points are places among all its columns, which may include missing ones.
    points = np.flatnonzero(maps.domain.mask)
    if maps.domain.names:
        regions = record.table(outputs.CLUSTER_TABLE)
        places = dict(zip(regions["name"], regions["index"] - 1, strict=True))
        points = np.array([places.get(name, -1) for name in maps.domain.names])
        sets = [row for row in sets if {"all", "named"} & set(row["levels"])]
    by_point = np.argsort(points)
    layers: list[Layer] = []
    curves: list[PointCurves] = []
    for name, (_, row) in featured(sets).items():
        k = min(row["n_components"], _MOST_NODES)
        if len(layers) + k > _MOST_LAYERS:
            break
        loadings = np.full((len(points), k), np.nan, np.float32)
        rows = by_point[np.searchsorted(points, arrays[f"{name}_points"], sorter=by_point)]
        loadings[rows] = arrays[f"{name}_loadings"][:, :k]
        series = np.array([mixing[column] for column in component_names(name, k)])
        for node in range(k):
            cells = [np.nanmean(loadings[:, node] ** 2)]
            plots = [Plot("eigen time series", _TIME, mixing["time"], series[node])]
            label, values = f"{title_of(row)}: node {node + 1}", loadings[:, node]
            layers.append(Layer(label, values, "loading", cells, plots=plots, curves=len(curves)))
        fit = [Line("Fit", loadings, series)]
        title = "The series, as the set's nodes describe it"
        curves.append(PointCurves(title, _TIME, "Standard deviations", mixing["time"], fit))
    if record.summary.get("ActivePoints"):
        statistic, threshold = maps.read(outputs.STATISTIC)[:, 0], record.summary["Threshold"]
        readouts = {"p": maps.read(outputs.P_VALUES)[:, 0]}
        layers.append(
            Layer("Activation", statistic, "SSQ ratio", [np.nan], threshold, None, readouts)
        )
    return Explorer(maps, "Map", [("Variance", ".1%")], layers, curves)
