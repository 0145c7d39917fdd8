"""The explorer of pooled regions: choose one, and see how every other goes with it."""

from collections.abc import Mapping, Sequence

import numpy as np

from fpca_bids.analyses.regional.group import outputs
from fpca_bids.analyses.regional.method.pooling import pair_matrix
from fpca_bids.derivatives.records import Record
from fpca_bids.formats.geometry import Domain, region_geometry
from fpca_bids.reporting.explorer import Explorer, Layer
from fpca_bids.reporting.maps import Maps
from fpca_bids.reporting.regions import RegionPainter

_MOST_LAYERS = 120


class _NamedRegions(Maps):
    """Regions that are known by name alone. People's atlases may differ, so there is no mask."""

    def __init__(self, names: Sequence[str]) -> None:
        self.domain = Domain(region_geometry(names), np.ones(len(names), bool))
        self.noun, self.brain = self.domain.geometry.noun, None
        self._painter = RegionPainter(self.domain.names)


def explorer(record: Record) -> Explorer | None:
    """Make a row per region that is in a pair. Clusters without names have no explorer."""
    if not record.summary["Named"]:
        return None
    pairs, unit = _pairs(record)
    names = list(dict.fromkeys([*pairs["first"], *pairs["second"]]))
    if not names:
        return None
    matrices = [
        pair_matrix(pairs, key, names) for key in ("correlation", "share_same_node", "n_subjects")
    ]
    correlations, shares, counts = np.where(np.eye(len(names)), np.nan, matrices)
    n_partners = np.isfinite(shares).sum(axis=1)
    layers = []
    for row in np.sort(np.argsort(-np.nansum(counts, axis=1), kind="stable")[:_MOST_LAYERS]):
        readouts = {"share in the same node": shares[row], "subjects": counts[row]}
        cells = [n_partners[row], np.nansum(shares[row]) / n_partners[row]]
        layers.append(Layer(names[row], correlations[row], unit, cells, readouts=readouts))
    return Explorer(
        _NamedRegions(names), "Region", [("Pairs", ".0f"), ("Same node", ".0%")], layers
    )


def _pairs(record: Record) -> tuple[Mapping[str, np.ndarray], str]:
    """Read the pairs in the columns of `outputs.CORRELATIONS`, and name their correlation."""
    if record.summary.get("RegionTable"):
        return record.table(outputs.CORRELATIONS), "mean r"
    counts = record.table(outputs.COUNTS)
    pairs = {name: column[counts["n_regions"] == 2] for name, column in counts.items()}
    pairs["correlation"] = pairs["signal_correlation"]
    pairs["share_same_node"] = 1 - pairs["n_split"] / pairs["n_subjects"]
    return pairs, "median signal r"
