"""Activation maps: the sum-of-squares ratio of a two-gamma model, against wavelet surrogates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from fpca_bids.analyses.regional.method.wavelet_surrogates import WaveletBasis, wavelet_basis
from fpca_bids.config.faults import DataError, UsageError
from fpca_bids.numerics.blocks import map_blocks
from fpca_bids.numerics.time.design import Design, build_design

_BLOCK_ROWS = 256
_MIN_RESIDUAL_DOF = 8
# What is left of a series or regressor, as a share of its length, when only rounding is left.
_ROUNDING = 1e-6
_FALSE_DISCOVERY_RATE = 0.05
_MIN_POOLED_SHARE = 0.05
_NEAR_OCTAVES = 0.7


@dataclass(frozen=True, eq=False)
class Activation:
    """A map of the response to the chosen conditions."""

    statistic: np.ndarray
    """(points,) their sum of squares over the residual's; 0 for a constant series."""
    p_values: np.ndarray
    """(points,) uncorrected; 1 for a constant series."""
    active: np.ndarray
    """(points,) bool: the p-value is at most the one asked for."""
    threshold: float
    """The statistic of an active point exceeds this."""
    conditions: tuple[str, ...]
    n_null: int
    """The number of surrogate statistics in the pooled null."""
    notes: tuple[str, ...]


def map_activation(
    Y: np.ndarray,
    times: np.ndarray,
    onsets: np.ndarray,
    durations: np.ndarray,
    conditions: Sequence[str] | np.ndarray,
    *,
    chosen: Sequence[str] | None = None,
    amplitudes: np.ndarray | None = None,
    nuisance: np.ndarray | None = None,
    offsets: np.ndarray | None = None,
    p_threshold: float = 0.01,
    n_surrogates: int = 20,
    seed: int = 0,
) -> Activation:
    """Test each row of `Y` (points, times) for a response to the `chosen` conditions (all).

    `onsets`, `durations` (seconds), `conditions` and `amplitudes` have an entry per event. The
    model also holds the other conditions, a constant and `nuisance` (times, regressors), which must
    include whatever has been projected out of `Y`. `offsets` (points,) add seconds to `times`.
    """
    times = np.asarray(times, float)
    _check(Y, times, p_threshold, n_surrogates)
    onsets, durations = np.asarray(onsets, float), np.asarray(durations, float)
    labels = np.asarray(conditions, str)

    def design(shift: float, events: np.ndarray | slice) -> Design:
        events_of = onsets[events], durations[events], labels[events]
        sizes = None if amplitudes is None else amplitudes[events]
        return build_design(
            times + shift, *events_of, amplitudes=sizes, hrf="two-gamma", high_pass_period=0
        )

    offsets = np.zeros(len(Y)) if offsets is None else offsets
    shifts, slices = np.unique(offsets, return_inverse=True)
    whole = design(shifts[0], slice(None))
    mapped = _mapped(whole.conditions, chosen)
    tested = np.isin(labels, mapped)
    others = np.isin(labels, whole.conditions) & ~tested
    ratios, screening = np.empty((len(Y), 1 + n_surrogates)), np.empty(len(Y))
    for index, shift in enumerate(shifts):
        if index == 0 or others.any():
            other_responses = design(shift, others).matrix if others.any() else None
            basis = wavelet_basis(times, nuisance, other_responses)
        model = _model(basis, design(shift, tested).matrix)
        rows = np.flatnonzero(slices == index)
        ratios[rows], screening[rows] = _ratios(Y, rows, basis, model, n_surrogates, (seed, index))
    return _threshold(ratios, screening, p_threshold, mapped, whole.notes)


def _check(Y: np.ndarray, times: np.ndarray, p_threshold: float, n_surrogates: int) -> None:
    """Refuse series that do not match the times, and a threshold that is no probability."""
    if Y.ndim != 2 or Y.shape[1] != len(times) or not len(Y):
        raise DataError(
            f"The series have shape {Y.shape}, but there are {len(times)} scan times.",
            "Give at least one row, and a column per scan.",
        )
    if not 0 < p_threshold < 1 or n_surrogates < 1:
        raise UsageError(
            f"A p threshold of {p_threshold} with {n_surrogates} surrogates is not a test.",
            "Give a threshold between 0 and 1, and at least one surrogate.",
        )


def _mapped(names: tuple[str, ...], chosen: Sequence[str] | None) -> tuple[str, ...]:
    """The conditions to map, in the design's order: those `chosen`, or all."""
    if unknown := [name for name in chosen or () if name not in names]:
        raise DataError(
            f"The run's scans hold no condition called {', '.join(map(repr, unknown))}.",
            f"Choose from {', '.join(map(repr, names))}.",
        )
    return tuple(name for name in names if not chosen or name in chosen)


def _model(basis: WaveletBasis, regressors: np.ndarray) -> np.ndarray:
    """Orthonormalise what the regressors add to the nuisance: (coefficients, rank)."""
    n_times, n_free = basis.vectors.shape
    if n_free - (regressors.shape[1] - 1) < _MIN_RESIDUAL_DOF:
        raise DataError(
            f"The run's {n_times} scans are too few for its conditions, drift and confounds.",
            "Use fewer confounds, merge conditions, or censor fewer scans.",
        )
    cleared = basis.vectors.T @ (regressors / np.linalg.norm(regressors, axis=0))
    directions, values, _ = np.linalg.svd(cleared, full_matrices=False)
    if values[0] <= _ROUNDING:
        raise DataError(
            "The chosen conditions predict no response within the scans that the drift, the "
            "confounds and the other conditions do not predict too.",
            "Check that the onsets are in seconds from the start of the run, and that no "
            "condition repeats another.",
        )
    return directions[:, values > _ROUNDING]


def _ratios(
    Y: np.ndarray,
    rows: np.ndarray,
    basis: WaveletBasis,
    model: np.ndarray,
    n_surrogates: int,
    seed: tuple[int, int],
) -> tuple[np.ndarray, np.ndarray]:
    """The statistic and its surrogates (rows, 1 + surrogates), and screening p-values (rows,).

    Both are NaN for a constant series.
    A surrogate keeps its sum of squares, so only its inner products with the model are needed.
    Shuffling the model instead gives those for a whole block of series in one matrix product.
    """
    weights, dof = _noise_weights(basis, model)

    def block_ratios(block: slice) -> tuple[np.ndarray, np.ndarray]:
        some = rows[block]
        adjacent = some[-1] - some[0] == len(some) - 1
        series = Y[slice(some[0], some[-1] + 1) if adjacent else some].astype(np.float64)
        if not np.isfinite(series).all():
            raise DataError("A series has missing or infinite values.", "Mask those points out.")
        series -= series[:, :1].copy()
        coefficients = series @ basis.vectors
        total = np.einsum("ij,ij->i", coefficients, coefficients)[:, None]
        varies = total[:, 0] > _ROUNDING**2 * np.einsum("ij,ij->i", series, series)
        total[~varies] = np.nan
        orders, signs = basis.shuffles(n_surrogates, np.random.default_rng((*seed, block.start)))
        products = coefficients @ np.hstack([model, *(model[orders] * signs[..., None])])
        products = products.reshape(len(series), 1 + n_surrogates, -1)
        # The model is orthonormal, so its share of the sum of squares is R², and the SSQ ratio
        # is R² / (1 - R²).
        share = np.einsum("ijk,ijk->ij", products, products) / total
        noise = np.square(coefficients - products[:, 0] @ model.T) @ weights / total[:, 0]
        f = share[:, 0] / model.shape[1] / np.maximum(noise, _ROUNDING**2)
        return share / np.maximum(1 - share, _ROUNDING**2), special.fdtrc(model.shape[1], dof, f)

    ratios, screening = zip(*map_blocks(block_ratios, len(rows), _BLOCK_ROWS), strict=True)
    return np.vstack(ratios), np.concatenate(screening)


def _noise_weights(basis: WaveletBasis, model: np.ndarray) -> tuple[np.ndarray, float]:
    """Weights on squared residuals that estimate the noise power near the model's frequencies.

    Also gives that estimate's degrees of freedom, by Satterthwaite's rule.
    """
    # A residual coefficient keeps 1 - leverage of its noise variance.
    leverage = np.square(model).sum(axis=1)
    octaves = np.log2(basis.frequencies)
    near = np.exp(-0.5 * np.square((octaves[:, None] - octaves) / _NEAR_OCTAVES))
    weights = near @ (leverage / near.sum(axis=0))
    weights /= weights @ (1 - leverage)
    return weights, float(1 / (weights**2 @ (1 - leverage)))


def _threshold(
    ratios: np.ndarray,
    screening: np.ndarray,
    p_threshold: float,
    conditions: tuple[str, ...],
    notes: tuple[str, ...],
) -> Activation:
    """Turn statistics and their surrogates (points, 1 + surrogates) into p-values and a mask."""
    varies = np.isfinite(ratios[:, 0])
    if not varies.any():
        raise DataError("Every series is constant.", "Check the image and its mask.")
    statistic = np.where(varies, ratios[:, 0], 0)
    null = _pooled_null(ratios[varies, 1:], screening[varies])
    p_values = (1 + len(null) - np.searchsorted(null, statistic)) / (1 + len(null))
    n_beyond = int(p_threshold * (len(null) + 1))
    if n_beyond == 0:
        reason = f"the null holds only {len(null)} surrogates"
        notes += (f"No point can reach p = {p_threshold:g}: {reason}.",)
    threshold = float(null[-n_beyond]) if n_beyond else np.inf
    active = statistic > threshold
    return Activation(statistic, p_values, active, threshold, conditions, len(null), notes)


def _pooled_null(surrogates: np.ndarray, screening: np.ndarray) -> np.ndarray:
    """The sorted surrogate statistics of the points that are not clearly active.

    A surrogate of an active series keeps the response's power, so strong regions would raise the
    threshold for all. Benjamini and Hochberg's rule seldom drops a point from pure noise.
    """
    order, n_points = np.argsort(screening, kind="stable"), len(screening)
    limits = _FALSE_DISCOVERY_RATE * np.arange(1, n_points + 1) / n_points
    n_clear = np.flatnonzero(screening[order] <= limits).max(initial=-1) + 1
    n_dropped = min(n_clear, int((1 - _MIN_POOLED_SHARE) * n_points))
    return np.sort(surrogates[order[n_dropped:]], axis=None)
