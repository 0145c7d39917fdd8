"""What a run's regional PCA says in words: its warnings and its methods."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fpca_bids.analyses.regional.layout import Layout
from fpca_bids.analyses.regional.method.activation import Activation
from fpca_bids.analyses.regional.method.neighbourhoods import (
    neighbour_correlation,
    smoothness_warning,
)
from fpca_bids.analyses.regional.method.region_sets import Hierarchy
from fpca_bids.analyses.regional.steps import surrogates_per_series
from fpca_bids.formats.series import Series

# Slice delays below this many seconds hardly lower the correlation of two responses.
_NOTABLE_DELAY = 0.5


def data_warnings(
    series: Series, layout: Layout, rule: str, settings: Mapping[str, Any]
) -> Iterator[str]:
    """Warn of smoothness and slice delays, which create components by themselves."""
    if rule != "tested":
        likeness = neighbour_correlation(series.values, layout.neighbours)
        if smooth := smoothness_warning(likeness):
            yield smooth
    spread = 0.0 if series.offsets is None else float(np.ptp(series.offsets))
    if spread > _NOTABLE_DELAY and not settings["within_slice"]:
        yield (
            f"Slices were acquired up to {spread:.1f} s apart. The activation map allows for that, "
            "but the PCA does not, so distant slices look less alike than they are. Use "
            "--within-slice, or data corrected for slice timing."
        )


def method_sentences(
    series: Series,
    activation: Activation | None,
    n_regions: int,
    hierarchy: Hierarchy,
    settings: Mapping[str, Any],
) -> Iterator[str]:
    """Write the methods paragraph of one run."""
    size = settings["min_cluster_size"]
    if activation:
        mapped = ", ".join(activation.conditions) if settings["conditions"] else "all conditions"
        yield (
            "Each condition was convolved with two gamma variates, peaking after four and eight "
            f"seconds. The sum-of-squares ratio of {mapped} was compared with that of "
            f"{surrogates_per_series(series):,} wavelet surrogates per series, pooled, and "
            f"thresholded at an uncorrected p of {settings['p_threshold']:g}."
        )
    if series.domain.names:
        which = "that responded" if settings["conditions"] else "with data"
        yield f"Each region {which} was one series ({n_regions} regions)."
    elif activation is None:
        yield f"Regions were the labels of an atlas within the mask ({n_regions} regions)."
    else:
        kind = "the activated parts of an atlas' labels" if settings["atlas"] else "clusters"
        yield f"Regions were {kind}, of {size} or more points ({n_regions} regions)."
    if not hierarchy.sets:
        return
    where = ", each within one slice" if settings["within_slice"] else ""
    yield (
        f"The correlation matrices of {len(hierarchy.sets)} sets of regions were decomposed by "
        f"PCA{where} (Ecker et al., 2007)."
    )


def count_sentences(rule: str, is_table: bool, settings: Mapping[str, Any]) -> Iterator[str]:
    """Describe the rule that counted the nodes, and their rotation."""
    rate = f"at an error rate of {settings['alpha']:g}"
    if rule == "tested" and not is_table:
        yield (
            f"Nodes were counted {rate} for each set, allowing for the spatial correlation of the "
            "noise. Within a region, one half of the run proposed a border and the other tested "
            "it, by pairs of points matched for their offset. The mean series of the resulting "
            "parts were then tested for the number of signals beyond their noise."
        )
    elif rule != "scree":
        yield (
            "Nodes were the leading components whose eigenvalues exceeded those of independent "
            f"wavelet surrogates, {rate}."
        )
    else:
        yield (
            "Nodes were the components up to the last whose eigenvalue exceeded 1, reached "
            f"{settings['scree_floor']:.0%} of the first and fell by {settings['scree_drop']:.0%} "
            "or more to the next."
        )
    if rule == "tested" and is_table:
        yield "A pair counted as two nodes if its regions joined different nodes of the whole."
    yield "Two or more components were rotated by varimax, with Kaiser's normalisation."
