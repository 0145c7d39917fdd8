"""How noisy each subject and each group is, from the residuals of a group test's model."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from fpca_bids.grouplevel.method.model import ROUNDING, Model
from fpca_bids.numerics.blocks import map_blocks

Groups = Mapping[str, np.ndarray]
"""Which subjects (bool) belong to each of the two tested groups. Empty for other tests."""

_BLOCK_COLUMNS = 1024
# Standard deviations within this ratio need no weights.
_ALIKE = 1.1
# Degrees of freedom that pull a group's variance towards the common one. Only scores feel them.
_PRIOR_DOF = 2
# A subject can decide a slope with this much of its variance, twice the average leverage and twice
# the usual variance.
_DOMINANT_SHARE, _DOMINANT_RATIO = 0.25, 2.0
# With this share of all leverage, and this multiple of the average, ordinary noise is enough.
_OUTLYING_SHARE, _OUTLYING_RATIO = 0.6, 8.0
# Neighbouring points are alike, so a map is trusted no more than this many independent columns.
_MOST_INDEPENDENT = 30


@dataclass(frozen=True, eq=False)
class Noise:
    """The size and shape of the residuals of an unweighted model."""

    variance: np.ndarray
    """(subjects,) each subject's, relative to everyone's and averaged over columns: about 1."""
    spread: Mapping[str, np.ndarray]
    """(columns,) each group's standard deviation about the model, in the units of the data."""
    skewness: float
    """Of the residuals, averaged over columns."""
    n_columns: int
    """Those that have any residuals."""


def measure_noise(values: np.ndarray, rows: np.ndarray, model: Model, groups: Groups) -> Noise:
    """Measure the noise in these `rows` of `values` (subjects, columns)."""
    tested, freedom = model.basis[:, -1], model.freedom
    spread = {level: np.empty(values.shape[1], dtype=np.float32) for level in groups}

    def measure(block: slice) -> np.ndarray:
        residuals, lengths = model.null_residuals(values[rows, block])
        residuals -= np.outer(tested, tested @ residuals)
        squares = np.square(residuals)
        for level, own in groups.items():
            spread[level][block] = lengths * np.sqrt(squares[own].sum(axis=0) / freedom[own].sum())
        # Each column counts alike, whatever its scale.
        totals = squares.sum(axis=0)
        noisy = totals > ROUNDING**2
        scales = noisy / np.where(noisy, totals, 1)
        cubes = np.einsum("ij,ij->j", squares, residuals) @ scales**1.5
        return np.append(squares @ scales, [cubes, noisy.sum()])

    *shares, cubes, count = np.sum(map_blocks(measure, values.shape[1], _BLOCK_COLUMNS), axis=0)
    if not count:
        return Noise(np.ones(len(rows)), spread, 0.0, 0)
    # With equal noise, a subject's expected share of the squares is (1 − leverage) / dof.
    variance = np.array(shares) / count * model.dof / freedom
    return Noise(variance, spread, float(np.sqrt(len(rows)) * cubes / count), int(count))


def group_deviations(noise: Noise, model: Model, groups: Groups) -> np.ndarray:
    """(subjects,) the relative standard deviation of each subject's group, over all columns."""
    deviations = np.ones(len(noise.variance))
    for own in groups.values():
        dof = noise.n_columns * model.freedom[own]
        variance = (dof @ noise.variance[own] + _PRIOR_DOF) / (dof.sum() + _PRIOR_DOF)
        deviations[own] = np.sqrt(variance)
    return deviations


def group_weights(noise: Noise, model: Model, groups: Groups) -> np.ndarray | None:
    """(subjects,) weights that even out the groups' noise, or None if they need none.

    Groups of one size need none, because Student's t is then Welch's. Otherwise all columns share
    one ratio of variances: estimating it anew in each, as Welch's t does, costs much power.
    """
    deviations = group_deviations(noise, model, groups)
    same_size = len({np.count_nonzero(own) for own in groups.values()}) < 2
    return None if same_size or deviations.max() < _ALIKE * deviations.min() else 1 / deviations


def is_lopsided(noise: Noise, model: Model, groups: Groups) -> bool:
    """Whether two groups differ in spread and are clearly skewed, which no relabelling mimics."""
    deviations = group_deviations(noise, model, groups)
    # The skewness of n Gaussian values has a variance of about 6 / n.
    error = np.sqrt(6 / (len(deviations) * np.clip(noise.n_columns, 1, _MOST_INDEPENDENT)))
    return bool(deviations.max() > 1.4 * deviations.min() and abs(noise.skewness) > 0.3 + 3 * error)


def dominant_subjects(noise: Noise, model: Model) -> np.ndarray:
    """The rows of the subjects whose leverage and noise together could decide a slope."""
    # The slope is proportional to Σ qᵢyᵢ, so subject i supplies qᵢ²σᵢ² of its variance.
    leverage = np.square(model.basis[:, -1])
    supplied = leverage * noise.variance
    # In a few columns, a subject's variance is often high by chance.
    count = np.clip(noise.n_columns, 1, _MOST_INDEPENDENT)
    noisy = max(_DOMINANT_RATIO, chdtri(count, 1e-3) / count) * np.median(noise.variance)
    relative = leverage * len(leverage)
    dominant = (supplied > _DOMINANT_SHARE * supplied.sum()) & (relative > _DOMINANT_RATIO)
    # The line passes so close to a far outlier that their residuals hide any noise.
    outlying = (leverage > _OUTLYING_SHARE) & (relative > _OUTLYING_RATIO)
    return np.flatnonzero(dominant & (noise.variance > noisy) | outlying)
