"""The explorer of a run's functional PCA: components, and any point's fit from them."""

import numpy as np

from fpca_bids.analyses.functional import outputs
from fpca_bids.analyses.functional.charts import SavedFit
from fpca_bids.reporting.explorer import Explorer, Layer, Line, Plot, PointCurves
from fpca_bids.reporting.maps import Maps

_MOST_COMPONENTS = 40
_COLUMNS = {
    "variance_ratio": ("Variance", ".1%"),
    "task_correlation": ("Task r", ".2f"),
    "motion_correlation": ("Motion r", ".2f"),
    "reproducibility": ("Repeats", ".2f"),
}


def explorer(fit: SavedFit, maps: Maps) -> Explorer:
    """A row per component, with its score map, eigenfunction and spectrum."""
    scores = maps.read(outputs.COMPONENTS)[:, :_MOST_COMPONENTS]
    courses, metrics = fit.courses[:_MOST_COMPONENTS], fit.metrics
    keys = [key for key in _COLUMNS if np.isfinite(metrics.get(key, np.nan)).any()]
    layers = []
    for index, course in enumerate(courses):
        plots = [Plot("eigenfunction", fit.time_label, fit.grid, course)]
        if "power" in fit.arrays:
            frequencies, power = fit.arrays["frequencies"], fit.arrays["power"][index]
            plots.append(Plot("spectrum", "Frequency (Hz)", frequencies, power))
        cells = [metrics[key][index] for key in keys]
        layers.append(
            Layer(metrics["component"][index], scores[:, index], "score", cells, plots=plots)
        )
    line = Line("Fit", scores, courses, fit.arrays.get("mean_curve"))
    # Format 1 saved no mean curve.
    title = "Fit from the components" if line.mean is not None else "Fit, less the mean curve"
    curves = PointCurves(title, fit.time_label, fit.decomposition["SignalUnits"], fit.grid, [line])
    first = fit.featured if fit.featured < len(layers) else 0
    return Explorer(maps, "Component", [_COLUMNS[key] for key in keys], layers, [curves], first)
