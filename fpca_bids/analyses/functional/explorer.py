"""The explorer of a run's functional PCA: components, and any point's fit from them."""

import numpy as np

from fpca_bids.analyses.functional import outputs
from fpca_bids.analyses.functional.charts import SavedFit
from fpca_bids.analyses.functional.method import verdicts
from fpca_bids.reporting.explorer import Explorer, Layer, Line, Plot, PointCurves
from fpca_bids.reporting.maps import Maps

_MOST_COMPONENTS = 40
_COLUMNS = {
    "variance_ratio": ("Variance", ".1%"),
    "task_correlation": ("Task r", ".2f"),
    "motion_correlation": ("Motion r", ".2f"),
    "verdict": ("Verdict", ""),
}
# The table beside the map has room for one word.
_IN_A_WORD = {
    verdicts.TASK: "task",
    verdicts.MOTION: "motion",
    verdicts.GLOBAL: "global",
    verdicts.KINETICS: "kinetics",
    verdicts.UNEXPLAINED: "repeats",
    verdicts.NOISE: "noise",
    verdicts.UNKNOWN: "unclear",
}


def explorer(fit: SavedFit, maps: Maps) -> Explorer:
    """A row per component, with its score map, eigenfunction and spectrum."""
    scores = maps.read(outputs.COMPONENTS)[:, :_MOST_COMPONENTS]
    courses, metrics = fit.courses[:_MOST_COMPONENTS], fit.metrics
    saved = [key for key in _COLUMNS if key in metrics]
    keys = [key for key in saved if key == "verdict" or np.isfinite(metrics[key]).any()]
    times, layers = fit.on_axis(fit.grid), []
    for index, course in enumerate(courses):
        plots = [Plot("eigenfunction", fit.time_label, times, course)]
        if not fit.kinetic:
            frequencies, power = fit.arrays["frequencies"], fit.arrays["power"][index]
            plots.append(Plot("spectrum", "Frequency (Hz)", frequencies, power))
        cells = [_IN_A_WORD.get(metrics[key][index], metrics[key][index]) for key in keys]
        layers.append(
            Layer(metrics["component"][index], scores[:, index], "score", cells, plots=plots)
        )
    mean = fit.arrays.get("mean_curve")
    # A single series is its own component, and no mean was taken from it.
    line = Line("Fit", scores, courses, mean if len(scores) > 1 else np.zeros(len(times)))
    # Format 1 saved no mean curve.
    title = "Fit from the components" if line.mean is not None else "Fit, less the mean curve"
    curves = PointCurves(title, fit.time_label, fit.decomposition["SignalUnits"], times, [line])
    first = fit.featured if fit.featured < len(layers) else 0
    return Explorer(maps, "Component", [_COLUMNS[key] for key in keys], layers, [curves], first)
