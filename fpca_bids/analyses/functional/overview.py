"""Functional PCA's columns in the study overview."""

import numpy as np

from fpca_bids.analyses.functional import outputs
from fpca_bids.derivatives.records import Record
from fpca_bids.reporting.blocks import Column
from fpca_bids.reporting.overview import Measure, Overview

_LEADING = 3
_MEASURES = {
    "dropped": Measure(Column("Left out", ",.0f", "Dummy and censored volumes"), 3, worrying=(1,)),
    "share_0": Measure(Column("Var. 00", ".1%", "Share of the variance in fpca_00"), 0.02),
    "share_1": Measure(Column("Var. 01", ".1%", "Share of the variance in fpca_01"), 0.02),
    "task": Measure(
        Column("Task |r|", help="Of the component that follows the task most closely"),
        0.05,
        worrying=(-1,),
        finding="The component closest to the task has a median |r| of {median:.2f} "
        "({low:.2f} to {high:.2f}).",
    ),
    "motion": Measure(
        Column("Motion |r|", help=f"The strongest among the first {_LEADING} components"),
        0.05,
        worrying=(1,),
    ),
}


def _numbers(fit: Record) -> dict[str, float]:
    """A run's value for each of the measures."""
    metrics = fit.table(outputs.METRICS)
    return {
        "dropped": len(fit.table(outputs.MIXING)["time"]) - fit.summary["Volumes"],
        "task": np.abs(metrics["task_correlation"][fit.summary["Featured"]]),
        "motion": np.fmax.reduce(np.abs(metrics["motion_correlation"][:_LEADING])),
        **{f"share_{i}": share for i, share in enumerate(metrics["variance_ratio"][:2])},
    }


OVERVIEW = Overview(
    _MEASURES,
    _numbers,
    lambda fit: (fit.table(outputs.EIGENFUNCTIONS), fit.summary["Scheme"] == "run"),
)
