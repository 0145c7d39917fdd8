"""The explorer of a group's tests of maps: each test's map, and each group's mean at any point."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from fpca_bids.derivatives.records import Record
from fpca_bids.grouplevel import outputs
from fpca_bids.grouplevel.report.map_tests import MapTests
from fpca_bids.reporting.explorer import Explorer, Layer, Line, PointCurves
from fpca_bids.reporting.maps import Maps
from fpca_bids.reporting.wording import P_FORMAT, counted

_MOST_TESTS = 24


@dataclass(frozen=True, eq=False)
class CurveBasis:
    """How the tested maps, a score per component, make a curve: `mean + scores @ functions`."""

    time_label: str
    times: np.ndarray
    functions: np.ndarray
    """(components, times)."""
    mean: np.ndarray | None = None


def explore_tests(
    record: Record, maps: Maps, desc: str, units: str, basis: CurveBasis | None = None
) -> Explorer:
    """A row per test. A click shows each group's mean curve or, without a `basis`, its mean."""
    tests, layers, curves = MapTests(record, maps, desc), [], list[PointCurves]()
    # Findings come first, since the page has room for only so many tests.
    ordered = sorted(tests.contrasts, key=lambda contrast: not tests.n_significant(contrast))
    for contrast in ordered[:_MOST_TESTS]:
        t = tests.read(outputs.T_MAP, contrast)
        p = tests.read(outputs.PFWE_MAP, contrast).min(axis=1)
        strongest = np.take_along_axis(t, np.abs(t).argmax(axis=1)[:, None], axis=1)[:, 0]
        # Results of release 0.1.0 have no means.
        has_means = record.has(outputs.MEANS, contrast=contrast, desc=desc)
        if has_means:
            means = record.arrays(outputs.MEANS, contrast=contrast, desc=desc)
            curves.append(
                _mean_curves(means, units, basis) if basis else mean_intervals(means, units)
            )
        layers.append(
            Layer(
                tests.title(contrast).removeprefix("the "),
                strongest,
                "t" if t.shape[1] == 1 else "t of the strongest component",
                cells=(tests.n_significant(contrast), p.min()),
                significant=p <= tests.alpha,
                readouts={"corrected p": p},
                curves=len(curves) - 1 if has_means else -1,
            )
        )
    columns = [(f"Significant {maps.noun}", ",.0f"), ("Least p", P_FORMAT)]
    return Explorer(maps, "Test", columns, layers, curves)


def _squared_quantiles(means: Mapping[str, np.ndarray]) -> np.ndarray:
    """The square of the t that makes each group's standard error a 95% interval: (groups,)."""
    return stdtrit(np.maximum(means["counts"] - 1, 1), 0.975) ** 2


def mean_intervals(means: Mapping[str, np.ndarray], units: str) -> PointCurves:
    """Each group's mean of a single map, with its interval."""
    each = np.eye(len(means["names"]))
    band = means["covariance"][:, 0, 0].T * _squared_quantiles(means), each
    line = Line("Mean", means["mean"][:, 0].T, each, band=band)
    return PointCurves("Means and 95% intervals", "", units, means["names"].tolist(), [line])


def _mean_curves(means: Mapping[str, np.ndarray], units: str, basis: CurveBasis) -> PointCurves:
    """Each group's mean curve in the leading components, with its pointwise band."""
    count = means["covariance"].shape[1]
    functions, (i, j) = basis.functions[:count], np.triu_indices(count)
    # The variance of Σ sᵢφᵢ(t) is Σᵢⱼ Cᵢⱼ φᵢ(t) φⱼ(t), and terms off the diagonal come in pairs.
    products = np.where(i == j, 1, 2)[:, None] * functions[i] * functions[j]
    groups = zip(
        means["names"].tolist(),
        means["mean"],
        means["covariance"],
        _squared_quantiles(means),
        strict=True,
    )
    lines = [
        Line(name, mean[:count].T, functions, basis.mean, (square * covariance[i, j].T, products))
        for name, mean, covariance, square in groups
    ]
    title = f"Mean curves and 95% bands, from {counted(count, 'component')}"
    return PointCurves(title, basis.time_label, units, basis.times, lines)
