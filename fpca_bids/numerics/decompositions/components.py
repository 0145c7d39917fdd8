"""The steps that functional and ordinary PCA share: covariance, leading axes, scores, signs."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import eigh

from fpca_bids.config.faults import DataError, UsageError
from fpca_bids.numerics.blocks import map_blocks, row_blocks, rows_in_cache, threads_for_matrix

RowReader = Callable[[slice], np.ndarray]
_SAMPLED_ROWS, _SUMMED_ROWS, _MOST_PARTS = 512, 1024, 8


def check_n_components(n_components: int) -> None:
    """Refuse a number of components that is not a positive whole number."""
    if not isinstance(n_components, int | np.integer) or n_components < 1:
        cause = f"The number of components is {n_components}."
        raise UsageError(cause, "Give a whole number of at least 1.")


def rough_sample(read: RowReader, n_rows: int) -> np.ndarray:
    """A few hundred rows from all over. Products about their mean lose no digits to a baseline."""
    return read(slice(0, n_rows, 1 + n_rows // _SAMPLED_ROWS))


def sum_blocks(
    terms: Callable[[slice], list[np.ndarray]], n_rows: int, block_rows: int
) -> list[np.ndarray]:
    """Add up the arrays that `terms` gives for each block of rows, in an order fixed beforehand."""

    def add(blocks: Iterator[list[np.ndarray]]) -> list[np.ndarray]:
        sums = next(blocks)
        for block in blocks:
            for total, term in zip(sums, block, strict=True):
                total += term
        return sums

    blocks = row_blocks(n_rows, block_rows)
    per_part = -(-len(blocks) // _MOST_PARTS)
    parts = map_blocks(lambda part: add(map(terms, blocks[part])), len(blocks), per_part)
    return add(iter(parts))


def mean_and_covariance(read: RowReader, n_rows: int) -> tuple[np.ndarray, np.ndarray]:
    """The mean (width,) and covariance (width, width) of the rows that `read` gives.

    It takes one pass, works in float64, and divides by `n_rows`.
    """
    mean, covariance = moments(read, n_rows)
    check_variance(covariance.trace(), mean)
    return mean, covariance


@np.errstate(invalid="ignore", over="ignore")
def moments(read: RowReader, n_rows: int) -> tuple[np.ndarray, np.ndarray]:
    """`mean_and_covariance`, without refusing rows that are all alike."""
    sample = rough_sample(read, n_rows)
    rough_mean = sample.mean(axis=0, dtype=float)
    # A mean like the spread costs no digits, and subtracting it would cost a pass.
    centred = sample.dtype == float and (rough_mean**2 <= 100 * sample.var(axis=0)).all()
    rough_mean *= not centred

    @np.errstate(invalid="ignore", over="ignore")
    def terms(at: slice) -> list[np.ndarray]:
        rows = read(at) if centred else read(at) - rough_mean
        return [np.ones(len(rows)) @ rows, rows.T @ rows]

    # Each part holds a covariance of its own, so wide rows get fewer parts.
    block_rows = max(_SUMMED_ROWS, len(rough_mean))
    total, products = sum_blocks(terms, n_rows, block_rows)
    shift = total / n_rows
    products /= n_rows
    products -= np.outer(shift, shift)
    return rough_mean + shift, products


def check_variance(total: float, mean: np.ndarray) -> None:
    """Refuse rows whose total variance is not finite, or is only the rounding of their mean."""
    if not np.isfinite(total):
        raise DataError(
            "Some series hold NaN, infinite or overflowing values.",
            "Leave out those series, or those time points.",
        )
    if total <= 1e-26 * (mean @ mean):
        raise DataError(
            "The series do not differ from each other, so they have no components.",
            "Check that the data, and any mask, hold more than one distinct series.",
        )


def leading_axes(covariance: np.ndarray, n_components: int) -> tuple[np.ndarray, np.ndarray]:
    """The largest eigenvalues (k,), decreasing, and their eigenvectors (size, k)."""
    size = len(covariance)
    with threads_for_matrix(size):
        values, vectors = eigh(covariance, subset_by_index=(size - n_components, size - 1))
    return np.maximum(values[::-1], 0), np.ascontiguousarray(vectors[:, ::-1])


def project(read: RowReader, n_rows: int, mean: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The scores (n_rows, k) of the rows that `read` gives: (rows − mean) @ weights."""
    scores, centre = np.empty((n_rows, weights.shape[1])), mean @ weights
    block_rows = rows_in_cache(len(mean))

    def fill(part: slice) -> None:
        rows, out = read(part), scores[part]
        # BLAS is quickest on short blocks here, but threads need longer tasks.
        for block in row_blocks(len(rows), block_rows // 2):
            np.matmul(rows[block], weights, out=out[block])
        out -= centre

    map_blocks(fill, n_rows, 4 * block_rows)
    return scores


def component_signs(scores: np.ndarray, courses: np.ndarray) -> np.ndarray:
    """Choose ±1 per component, to make the third moment of its scores (series, k) positive.

    The strongest series then score positively, and their response points upward. Where the
    scores are symmetric, the course (k, times) gets a positive largest value instead.
    """
    third, second = np.zeros((2, scores.shape[1]))
    for rows in row_blocks(len(scores), _SUMMED_ROWS):
        squares = np.square(scores[rows])
        third += np.einsum("ij,ij->j", squares, scores[rows])
        second += np.ones(len(squares)) @ squares
    # The left side over second^1.5 is the skewness.
    skewed = np.abs(third) * np.sqrt(len(scores)) > 1e-6 * second**1.5
    # The first of equal peaks decides, rather than rounding.
    size = np.abs(courses)
    peak = (size >= (1 - 1e-6) * size.max(axis=1, keepdims=True)).argmax(axis=1)
    return np.where(np.where(skewed, third, courses[np.arange(len(courses)), peak]) < 0, -1.0, 1.0)
