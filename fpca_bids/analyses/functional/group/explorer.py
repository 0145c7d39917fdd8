"""The explorer of functional PCA's group tests: their maps, and the groups' curves at a point."""

import numpy as np

from fpca_bids.analyses.functional.group import outputs
from fpca_bids.analyses.functional.group.charts import time_axis
from fpca_bids.derivatives.records import Record
from fpca_bids.grouplevel.outputs import MAP_TESTS
from fpca_bids.grouplevel.report.explorer import CurveBasis, explore_tests
from fpca_bids.reporting.explorer import Explorer
from fpca_bids.reporting.maps import Maps

_MOST_COMPONENTS = 4
"""As many as the groups' saved covariances hold."""


def explorer(record: Record, maps: Maps, mean: np.ndarray | None) -> Explorer:
    """Build a row per test. `mean` is the mean of all curves on the fine grid, if it was saved."""
    summary = record.summary
    times, *courses = record.table(outputs.EIGENFUNCTIONS).values()
    n_tested = len(set(record.table(MAP_TESTS, desc="fpca")["map"]))
    functions, rest = np.array(courses[: min(n_tested, _MOST_COMPONENTS)]), None
    units = summary.get("TestedUnits", summary["SignalUnits"])
    if mean is not None and units == summary["SignalUnits"]:
        # The scores are of uncentred curves, so only the mean's part outside the components is
        # missing from them. For a tracer, that is most of the curve.
        rest = mean - np.trapezoid(np.nan_to_num(functions) * mean, times) @ functions
    seconds, _, label = time_axis(summary)
    basis = CurveBasis(label, times / seconds, functions, rest)
    return explore_tests(record, maps, "fpca", units, basis)
