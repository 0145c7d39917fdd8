"""Whether a component comes back in two halves of the data that cover the same time axis.

Each half gives a matrix (series, times). A component's map is read from it with the
eigenfunction, and its time course with the score map. Both must agree between the halves.
"""

from collections.abc import Callable

import numpy as np
from scipy.fft import dct
from scipy.linalg import orth
from scipy.sparse import csr_array

from fpca_bids.analyses.functional.method.reproducibility.halves import (
    N_LEADING,
    Reproducibility,
    leading_maps,
    unit_columns,
)
from fpca_bids.numerics.blocks import row_blocks, threads_for_matrix
from fpca_bids.numerics.time.time_schemes import Scheme

Courses = Callable[[np.ndarray], np.ndarray]
"""Gives the eigenfunctions (k, len(t)) at times t."""
_Halves = tuple[np.ndarray, np.ndarray]

_MOST_BINS, _FEWEST_BINS, _FEWEST_FRAMES = 48, 3, 6
_NOISE_SERIES = 2000
_N_DRAWS = 100
"""A component must beat them all: p = 0.01. The margin below 5% covers an approximate null."""
_DRAWS_AT_ONCE = 20
_LEAST_THRESHOLD = 0.2
_SHUFFLE_REACH = 8
"""In cosines: how far apart two frequencies may be and still have the same noise."""
_ROWS_AT_ONCE = 4096


def across_repeats(
    values: np.ndarray, scheme: Scheme, scores: np.ndarray, courses: Courses
) -> Reproducibility:
    """Compare the average of the earlier windows or cycles with that of the later ones.

    `values` are (series, scans) and `scores` (series, k). Noise is drawn from what the
    average leaves unexplained, by shuffling its cosines among nearby frequencies and flipping
    their signs. It keeps its spectrum and its correlations in space, but is locked to nothing.
    """
    n_scans = values.shape[1]
    width = max(scheme.spacing, np.ptp(scheme.times) / _MOST_BINS)
    bins = np.floor((scheme.times - scheme.times.min()) / width + 0.5).astype(int)
    counts = np.zeros((n_scans, bins.max() + 1))
    np.add.at(counts, (scheme.columns, bins), 1)
    # Splitting the scans, not the events, keeps overlapping windows from sharing noise.
    early = np.arange(n_scans) < np.median(scheme.columns)
    parts = early, ~early
    shared = np.flatnonzero(counts[early].any(axis=0) & counts[~early].any(axis=0))
    if len(shared) < max(_FEWEST_BINS, np.count_nonzero(counts.any(axis=0)) / 2):
        return Reproducibility.unknown(scores.shape[1], "repeats")
    times = np.bincount(bins, scheme.times)[shared] / np.bincount(bins)[shared]
    first, second = (_averaging(counts[part][:, shared], part) for part in parts)
    noise, intact = _unlocked_cosines(_sample(values), counts)
    first_cosines, second_cosines = (dct(half, axis=0, norm="ortho") for half in (first, second))
    shape, taken = (n_scans, n_scans), np.setdiff1d(np.arange(n_scans), intact)

    def draw(rng: np.random.Generator) -> _Halves:
        # Cosines that the response took are replaced, and all trade places with their neighbours.
        position = np.searchsorted(intact, np.arange(n_scans))
        position[taken] += rng.integers(-_SHUFFLE_REACH // 2, _SHUFFLE_REACH // 2, len(taken))
        order = np.argsort(np.arange(n_scans) + rng.uniform(0, _SHUFFLE_REACH, n_scans))
        donors = intact[position.clip(0, len(intact) - 1)][order]
        # Shuffling the averages' weights does the same as shuffling the much larger noise.
        shuffle = csr_array((rng.choice([-1, 1], n_scans), (donors, np.arange(n_scans))), shape)
        return noise @ (shuffle @ first_cosines), noise @ (shuffle @ second_cosines)

    if len(intact) < _SHUFFLE_REACH:
        return Reproducibility.unknown(scores.shape[1], "repeats")
    halves = _halves(values, first, second)
    return Reproducibility(*_compare(halves, scores, courses(times).T, draw), "repeats")


def across_frames(
    values: np.ndarray,
    times: np.ndarray,
    durations: np.ndarray,
    scores: np.ndarray,
    courses: Courses,
) -> Reproducibility:
    """Compare the odd frames of a PET scan with the even ones, each interpolated to all frames.

    Early and late frames show different kinetics, but counting noise is independent from frame
    to frame. Noise is each frame's departure from its neighbours, with its sign drawn at random.
    """
    if len(times) < _FEWEST_FRAMES:
        return Reproducibility.unknown(scores.shape[1], "frames")
    identity, roots = np.eye(len(times)), np.sqrt(durations)
    first, second = (
        np.array([np.interp(times, times[start::2], row[start::2]) for row in identity])
        for start in (0, 1)
    )
    halves = _halves(values, first * roots, second * roots)
    # At each frame, one half has the frame itself and the other a line through its neighbours.
    noise = _sample(values) @ unit_columns(first - second)

    def draw(rng: np.random.Generator) -> _Halves:
        flipped = noise * rng.choice([-1, 1], len(times))
        return flipped @ first * roots, flipped @ second * roots

    return Reproducibility(*_compare(halves, scores, (courses(times) * roots).T, draw), "frames")


def _averaging(counts: np.ndarray, part: np.ndarray) -> np.ndarray:
    """The matrix (scans, bins) that averages a half's scans per bin, less the half's mean."""
    matrix = np.zeros((len(part), counts.shape[1]))
    matrix[part] = counts / counts.sum(axis=0) - 1 / len(counts)
    return matrix


def _unlocked_cosines(sample: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cosine transform (rows, scans) of what the mean response leaves, and which are intact.

    `counts` (scans, bins) is the response's design. Fitting it takes a share of each cosine's
    noise, its leverage. That is made up for, and a cosine that loses half is not intact.
    """
    design = orth(dct(np.column_stack([counts, np.ones(len(counts))]), axis=0, norm="ortho"))
    cosines = dct(sample, norm="ortho")
    cosines -= cosines @ design @ design.T
    left = 1 - np.sum(design**2, axis=1)
    return cosines / np.sqrt(left.clip(0.5)), np.flatnonzero(left > 0.5)


def _sample(values: np.ndarray) -> np.ndarray:
    """At most `scans` rows with about the inner products (scans, scans) of the centred series."""
    sample = values[:: -(-len(values) // _NOISE_SERIES)].astype(float)
    if len(values) > 1:
        sample = (sample - sample.mean(axis=0)) * np.sqrt((len(values) - 1) / (len(sample) - 1))
    return np.asarray(np.linalg.qr(sample, mode="r")) if len(sample) > sample.shape[1] else sample


def _halves(values: np.ndarray, first: np.ndarray, second: np.ndarray) -> _Halves:
    """`values` times each matrix, less the mean over series if there are several, as in the fit."""
    both = np.hstack([first, second])
    result = np.vstack([values[rows] @ both for rows in row_blocks(len(values), _ROWS_AT_ONCE)])
    if len(values) > 1:
        result -= result.mean(axis=0)
    return result[:, : first.shape[1]], result[:, first.shape[1] :]


def _compare(
    halves: _Halves,
    scores: np.ndarray,
    courses: np.ndarray,
    draw: Callable[[np.random.Generator], _Halves],
) -> tuple[np.ndarray, np.ndarray]:
    """Each component's concordance (k,), and what noise would give to a component of its size.

    `draw` gives the halves of one sample of noise, whose own leading components are then tried.
    Two short curves can agree well by chance, so the test is on the variance that they share.
    """
    rng, best = np.random.default_rng(0), []
    with threads_for_matrix(len(courses)):
        for _ in range(_N_DRAWS // _DRAWS_AT_ONCE):
            first, second = np.stack([draw(rng) for _ in range(_DRAWS_AT_ONCE)], axis=1)
            total = first + second
            maps = leading_maps(total, N_LEADING)
            best.append(_shared_and_total((first, second), maps, total.mT @ maps)[0].max())
    shared, variance = _shared_and_total(halves, scores, courses)
    variance[variance == 0] = np.inf
    return shared / variance, np.maximum(max(best) / variance, _LEAST_THRESHOLD)


def _shared_and_total(halves: _Halves, maps: np.ndarray, courses: np.ndarray) -> _Halves:
    """a·b and (a² + b²) / 2, each (k,), for the halves' readings a and b of each component.

    `maps` are (series, k) and `courses` (times, k). The ratio is a correlation that also asks
    for equal size.
    """
    maps, courses = np.linalg.qr(maps)[0], unit_columns(courses)

    def reading(half: np.ndarray) -> np.ndarray:
        # Earlier maps are taken out, or a trace of a strong component would repeat in a weak one.
        own = half @ courses
        return np.concatenate([own - maps @ np.triu(maps.mT @ own, 1), half.mT @ maps], axis=-2)

    first, second = map(reading, halves)
    return np.sum(first * second, axis=-2), np.sum(first**2 + second**2, axis=-2) / 2
