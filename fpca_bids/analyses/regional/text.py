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
from fpca_bids.analyses.regional.steps import N_SURROGATES
from fpca_bids.formats.series import Series

# Slice delays below this many seconds hardly lower the correlation of two responses.
_NOTABLE_DELAY = 0.5


def data_warnings(series: Series, layout: Layout, settings: Mapping[str, Any]) -> Iterator[str]:
    """Warn of smoothness and slice delays, which create components by themselves."""
    if smooth := smoothness_warning(neighbour_correlation(series.values, layout.neighbours)):
        yield smooth
    spread = 0.0 if series.offsets is None else float(np.ptp(series.offsets))
    if spread > _NOTABLE_DELAY and not settings["within_slice"]:
        yield (
            f"Slices were acquired up to {spread:.1f} s apart. The activation map allows for that, "
            "but the PCA does not, so distant slices look less alike than they are. Use "
            "--within-slice, or data corrected for slice timing."
        )


def method_sentences(
    activation: Activation | None, n_regions: int, hierarchy: Hierarchy, settings: Mapping[str, Any]
) -> Iterator[str]:
    """Write the methods paragraph of one run."""
    size = settings["min_cluster_size"]
    if activation is None:
        yield f"Regions were the labels of an atlas within the mask ({n_regions} regions)."
    else:
        mapped = ", ".join(activation.conditions) if settings["conditions"] else "all conditions"
        yield (
            "Each condition was convolved with two gamma variates, peaking after four and eight "
            f"seconds. The sum-of-squares ratio of {mapped} was compared with that of "
            f"{N_SURROGATES} wavelet surrogates per series, pooled, and thresholded at an "
            f"uncorrected p of {settings['p_threshold']:g}."
        )
        kind = "the activated parts of an atlas' labels" if settings["atlas"] else "clusters"
        yield f"Regions were {kind}, of {size} or more points ({n_regions} regions)."
    if not hierarchy.sets:
        return
    where = ", each within one slice" if settings["within_slice"] else ""
    yield (
        f"The correlation matrices of {len(hierarchy.sets)} sets of regions were decomposed by "
        f"PCA{where} (Ecker et al., 2007)."
    )
    yield _count_sentence(settings)
    yield "Two or more components were rotated by varimax, with Kaiser's normalisation."


def _count_sentence(settings: Mapping[str, Any]) -> str:
    """Describe the rule that counted the nodes."""
    if settings["count_rule"] == "surrogate":
        return (
            "Nodes were the leading components whose eigenvalues exceeded those of independent "
            f"wavelet surrogates, at an error rate of {settings['alpha']:g}."
        )
    return (
        "Nodes were the components up to the last whose eigenvalue exceeded 1, reached "
        f"{settings['scree_floor']:.0%} of the first and fell by {settings['scree_drop']:.0%} or "
        "more to the next."
    )
