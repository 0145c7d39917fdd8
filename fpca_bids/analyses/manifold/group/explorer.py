"""The explorer of smooth PCA: the components, and the fitted values at any vertex."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from fpca_bids.analyses.manifold.group import outputs
from fpca_bids.derivatives.records import Record
from fpca_bids.grouplevel.outputs import SUBJECTS
from fpca_bids.reporting.explorer import Explorer, Layer, Line, PointCurves
from fpca_bids.reporting.maps import Maps

_MOST_COMPONENTS = 20
_MOST_SUBJECTS = 30


def explorer(record: Record, maps: Maps, unit: str) -> Explorer:
    """Make a row per component and one for the mean map, whose values are in `unit`."""
    metrics, mixing = record.table(outputs.METRICS), record.table(outputs.MIXING)
    names = metrics["component"][:_MOST_COMPONENTS]
    mean, components = maps.read(outputs.MEAN), maps.read(outputs.COMPONENTS)[:, : len(names)]
    figures = np.column_stack([metrics["variance_ratio"], metrics["wavelength"]]).tolist()
    layers = [Layer(name, components[:, k], "loading", figures[k]) for k, name in enumerate(names)]
    layers.append(Layer("Mean", mean[:, 0], unit, [np.nan, np.nan]))
    # The fit of a map is the mean map plus each component times its score.
    people, patterns = mixing["participant_id"], np.hstack([mean, components])
    scores = np.column_stack([np.ones(len(people)), *(mixing[name] for name in names)])
    labels = [own for own in (_groups(record), mixing.get("occasion")) if own is not None]
    if labels or len(people) > _MOST_SUBJECTS:
        cells = [", ".join(own) for own in zip(*labels, strict=True)] or ["Everyone"] * len(people)
        curves = _mean_fits(patterns, scores, cells, unit)
    else:
        line = Line("Fit", patterns, scores.T)
        curves = PointCurves("Each subject's fit", "Subject", unit, people.tolist(), [line])
    columns = [("Variance", ".1%"), ("Wavelength (mm)", ",.0f")]
    return Explorer(maps, "Map", columns, layers, [curves])


def _groups(record: Record) -> np.ndarray | None:
    """Read each map's group (maps,), if groups were compared."""
    column = record.settings.get("group_by")
    if not (column and record.has(SUBJECTS, desc="manifold")):
        return None
    saved = record.arrays(SUBJECTS, desc="manifold")
    columns = saved["columns"].tolist()
    if column not in columns:
        return None
    groups = saved[f"column_{columns.index(column)}"].astype(str)
    return np.where(groups == "", "no group", groups)


def _mean_fits(
    patterns: np.ndarray, scores: np.ndarray, cells: Sequence[str], unit: str
) -> PointCurves:
    """Average the fits `patterns` (points, k) @ `scores` (maps, k).T within each of the `cells`."""
    names, means, squares = list(dict.fromkeys(cells)), [], []
    for name in names:
        own = scores[np.array(cells) == name]
        n = len(own)
        means.append(own.mean(axis=0))
        # At a vertex with the patterns' values p, the fits have the variance pᵀ Cov(scores) p.
        spread = special.stdtrit(n - 1, 0.975) ** 2 / n * np.cov(own.T) if n > 1 else None
        square = 0 * patterns if spread is None else patterns @ spread * patterns
        squares.append(square.sum(axis=1))
    line = Line(
        "Fit", patterns, np.transpose(means), band=(np.transpose(squares), np.eye(len(names)))
    )
    return PointCurves("Mean fit, with its 95% interval", "Subjects", unit, names, [line])
