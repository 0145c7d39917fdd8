"""Combining the unshrunk curves of a person's runs by their precision."""

from collections.abc import Iterator, Sequence

import numpy as np

from fpca_bids.analyses.response.method.basis import ResponseBasis
from fpca_bids.analyses.response.method.classes import sort_into_classes
from fpca_bids.analyses.response.method.unshrunk import RidgeFit, Unshrunk

_MOST_CLASSES = 32
# Of the log weights. Weights that are off by this little lose about 1% of precision.
_TOLERANCE = 0.02


def all_conditions(runs: Sequence[Unshrunk]) -> tuple[str, ...]:
    """Return the sorted conditions that any of the runs has."""
    return tuple(sorted({name for run in runs for name in run.conditions}))


def combine_runs(runs: Sequence[Unshrunk], basis: ResponseBasis) -> Unshrunk:
    """Solve the runs' normal equations together, each weighted by 1 / s².

    The runs may hold different conditions. A series that has no data on one of the conditions
    in any run comes out as having no data.
    """
    if len(runs) == 1:
        return runs[0]
    names = all_conditions(runs)
    holds = np.array([[name in run.conditions for name in names] for run in runs])
    columns = [np.flatnonzero(np.repeat(row, basis.size)) for row in holds]
    sizes = np.zeros(holds.shape)
    sizes[holds] = np.concatenate([run.sizes for run in runs])
    sizes = sizes.sum(axis=0) / holds.sum(axis=0)
    variances = np.column_stack([run.variance for run in runs])
    information = np.array([np.trace(run.gram) for run in runs])
    width = len(names) * basis.size
    coefficients, variance = np.zeros((len(variances), width), np.float32), np.zeros(len(variances))
    resolution, covariance = np.zeros((2, width, width))
    for rows, weights in _weight_classes(variances, holds):
        gram, cross = np.zeros((width, width)), np.zeros((len(rows), width))
        for run, at, weight in zip(runs, columns, weights, strict=True):
            gram[np.ix_(at, at)] += weight * run.gram
            cross[:, at] += run.coefficients[rows] @ (weight * run.to_cross.T)
        fit = RidgeFit(gram, basis, sizes)
        coefficients[rows] = cross @ fit.solver
        # Xᵀy has covariance Σ w² s² G, which is close to a multiple of the summed Σ w G.
        multiple = variances[rows] @ (weights**2 * information) / (weights @ information)
        variance[rows] = multiple * fit.scale
        resolution += len(rows) * fit.resolution
        covariance += len(rows) * fit.covariance / fit.scale
    count = int(np.count_nonzero(variance)) or 1
    return Unshrunk(names, coefficients, variance, resolution / count, covariance / count, sizes)


def _weight_classes(
    variances: np.ndarray, holds: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the rows of series whose runs' s² (series, runs) are in like ratios, with weights."""
    packed = np.packbits(variances > 0, axis=1)
    patterns = np.unique(packed.view(f"V{packed.shape[1]}")[:, 0], return_inverse=True)[1]
    for pattern in range(patterns.max() + 1):
        rows = np.flatnonzero(patterns == pattern)
        present = variances[rows[0]] > 0
        if not holds[present].any(axis=0).all():
            continue
        logs = np.log(variances[rows][:, present])
        logs -= logs.mean(axis=1, keepdims=True)
        labels, centres = sort_into_classes(logs, _MOST_CLASSES, _TOLERANCE)
        for label, centre in enumerate(centres):
            weights = np.zeros(len(present))
            weights[present] = np.exp(-centre)
            yield rows[labels == label], weights
