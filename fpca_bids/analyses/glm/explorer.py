"""The explorer of a GLM: each contrast's z map, and any point's effects with their intervals."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from fpca_bids.analyses.glm import outputs
from fpca_bids.reporting.explorer import Explorer, Layer, Line, PointCurves
from fpca_bids.reporting.maps import Maps
from fpca_bids.reporting.saved_tables import Row

# Each contrast adds three maps to the page.
_MOST_CONTRASTS = 10
_COLUMNS = {
    "max_z": ("Max z", ".1f"),
    "min_z": ("Min z", ".1f"),
    "n_positive": ("Above", ",.0f"),
    "n_negative": ("Below", ",.0f"),
}


def explorer(strongest: Sequence[Row], maps: Maps, units: str) -> Explorer:
    """Make a layer for each of the leading contrasts, given their metrics strongest first."""
    rows = sorted(strongest[:_MOST_CONTRASTS], key=lambda row: str(row["name"]))
    z, effects, variances, dof = (
        np.column_stack([maps.read(output, contrast=row["contrast"]) for row in rows])
        for output in (outputs.Z, outputs.EFFECT, outputs.VARIANCE, outputs.DOF)
    )
    layers = [
        Layer(
            row["name"],
            z[:, index],
            "z",
            [row[key] for key in _COLUMNS],
            threshold=row["fdr_threshold"],
            readouts={f"Effect ({units})": effects[:, index]},
        )
        for index, row in enumerate(rows)
    ]
    # The quantile of t is slow to compute, and smooth in 1 / dof.
    knots = np.linspace(0.001, 1, 200)
    quantiles = np.interp(1 / np.maximum(dof, 1), knots, special.stdtrit(1 / knots, 0.975))
    each = np.eye(len(rows))
    line = Line("Effect", effects, each, band=(quantiles**2 * variances, each))
    names = [row["name"] for row in rows]
    curves = PointCurves("Effects with 95% intervals", "Contrast", units, names, [line])
    first = names.index(strongest[0]["name"])
    return Explorer(maps, "Contrast", list(_COLUMNS.values()), layers, [curves], first)
