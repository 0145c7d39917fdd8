"""The explorer of responses: a map per condition and contrast, and any point's curves."""

from collections.abc import Sequence

import numpy as np

from fpca_bids.analyses.response import outputs
from fpca_bids.analyses.response.charts import TIME_LABEL
from fpca_bids.analyses.response.method.basis import ResponseBasis, response_basis
from fpca_bids.reporting.explorer import Explorer, Layer, Line, PointCurves
from fpca_bids.reporting.explorer.payload import MOST_VOXELS
from fpca_bids.reporting.maps import Maps
from fpca_bids.reporting.saved_tables import Row

# Curves are kept in the page as this many terms of their SVD.
_TERMS = 4
# How many rows there is room for depends on the number of points.
_ROWS_TIMES_POINTS, _FEWEST_ROWS, _MOST_ROWS = 720_000, 2, 24
_COLUMNS = {"max_z": ("Max z", ".1f"), "median_latency": ("Latency (s)", ".1f")}


def explorer(rows: Sequence[Row], maps: Maps) -> Explorer:
    """Make a layer for the leading `rows` of the metrics. A click compares the conditions."""
    summary = maps.record.summary
    basis = response_basis(maps.record.settings["response_length"])
    size = maps.domain.size
    size = size if maps.domain.geometry.surfaces else min(size, MOST_VOXELS)
    rows = rows[: np.clip(_ROWS_TIMES_POINTS // size, _FEWEST_ROWS, _MOST_ROWS)]
    lines = {row["name"]: _line(row, maps, basis) for row in rows}
    conditions = [lines[name] for name in summary["Conditions"] if name in lines]
    sets, layers = [conditions] if conditions else [], []
    for row in rows:
        if row["name"] not in summary["Conditions"]:
            sets.append(
                [
                    lines[row["name"]],
                    *(line for line in conditions if line.name in summary["Weights"][row["name"]]),
                ]
            )
        z, height, latency = (
            maps.read(output, contrast=row["contrast"])[:, 0]
            for output in (outputs.Z, outputs.HEIGHT, outputs.LATENCY)
        )
        layers.append(
            Layer(
                row["name"],
                # A negative z is no evidence, so its place goes to responses that fall.
                np.copysign(np.maximum(z, 0), height),
                "z, signed as the curve",
                [row[key] for key in _COLUMNS],
                threshold=row["fdr_threshold"] if row["n_significant"] else 0.0,
                readouts={"latency (s)": latency},
                curves=0 if row["name"] in summary["Conditions"] else len(sets) - 1,
            )
        )
    times = basis.grid(outputs.TABLE_STEP)
    curves = [PointCurves("Responses", TIME_LABEL, summary["Units"], times, own) for own in sets]
    return Explorer(maps, "Response to", list(_COLUMNS.values()), layers, curves)


def _line(row: Row, maps: Maps, basis: ResponseBasis) -> Line:
    """Compress a contrast's saved curves, and evaluate them on a finer grid."""
    curves = maps.read(outputs.CURVES, contrast=row["contrast"])
    terms = np.linalg.eigh(curves.T.astype(float) @ curves)[1][:, -_TERMS:]
    splines = np.linalg.lstsq(basis(basis.grid(outputs.MAP_STEP)), terms)[0]
    return Line(row["name"], curves @ terms, (basis(basis.grid(outputs.TABLE_STEP)) @ splines).T)
