"""The steps that functional and ordinary PCA share: covariance, leading axes, scores, signs."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh

from fpca_bids.config.faults import DataError, UsageError
from fpca_bids.numerics.blocks import map_blocks, row_blocks
from fpca_bids.numerics.time.smoothing_splines import BLOCK_ROWS

RowReader = Callable[[slice], np.ndarray]
_PARTIAL_SUM_BYTES = 2**25


def check_n_components(n_components: int) -> None:
    """Refuse a number of components that is not a positive whole number."""
    if not isinstance(n_components, int | np.integer) or n_components < 1:
        cause = f"The number of components is {n_components}."
        raise UsageError(cause, "Give a whole number of at least 1.")


@np.errstate(invalid="ignore", over="ignore")
def mean_and_covariance(read: RowReader, n_rows: int) -> tuple[np.ndarray, np.ndarray]:
    """The mean (width,) and covariance (width, width) of the rows that `read` gives.

    It takes one pass, works in float64, and divides by `n_rows`.
    """
    # Products about a rough mean lose no digits to a large baseline.
    rough_mean = read(slice(0, n_rows, 1 + n_rows // BLOCK_ROWS)).mean(axis=0, dtype=float)
    width = len(rough_mean)

    @np.errstate(invalid="ignore", over="ignore")
    def accumulate(part: slice) -> tuple[np.ndarray, np.ndarray]:
        total, products = np.zeros(width), np.zeros((width, width))
        for block in row_blocks(part.stop - part.start, 2 * BLOCK_ROWS):
            rows = read(slice(part.start + block.start, part.start + block.stop)) - rough_mean
            total += np.ones(len(rows)) @ rows
            products += rows.T @ rows
        return total, products

    n_parts = int(np.clip(_PARTIAL_SUM_BYTES // (8 * width**2), 4, 16))
    parts = map_blocks(accumulate, n_rows, max(2 * BLOCK_ROWS, -(-n_rows // n_parts)))
    total, products = (sum(terms[1:], terms[0]) for terms in zip(*parts, strict=True))
    shift = total / n_rows
    mean, covariance = rough_mean + shift, products / n_rows - np.outer(shift, shift)
    if not np.isfinite(covariance).all():
        raise DataError(
            "Some series hold NaN, infinite or overflowing values.",
            "Leave out those series, or those time points.",
        )
    if covariance.trace() <= 1e-26 * (mean @ mean):
        raise DataError(
            "The series do not differ from each other, so they have no components.",
            "Check that the data, and any mask, hold more than one distinct series.",
        )
    return mean, covariance


def leading_axes(covariance: np.ndarray, n_components: int) -> tuple[np.ndarray, np.ndarray]:
    """The largest eigenvalues (k,), decreasing, and their eigenvectors (size, k)."""
    size = len(covariance)
    values, vectors = eigh(covariance, subset_by_index=(size - n_components, size - 1))
    return np.maximum(values[::-1], 0), np.ascontiguousarray(vectors[:, ::-1])


def project(read: RowReader, n_rows: int, mean: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The scores (n_rows, k) of the rows that `read` gives: (rows − mean) @ weights."""
    scores, centre = np.empty((n_rows, weights.shape[1])), mean @ weights

    def fill(part: slice) -> None:
        rows, out = read(part), scores[part]
        # BLAS is quickest on short blocks here, but threads need longer tasks.
        for block in row_blocks(len(rows), BLOCK_ROWS // 2):
            np.matmul(rows[block], weights, out=out[block])
        out -= centre

    map_blocks(fill, n_rows, 4 * BLOCK_ROWS)
    return scores


def component_signs(scores: np.ndarray, courses: np.ndarray) -> np.ndarray:
    """Choose ±1 per component, to make the third moment of its scores (series, k) positive.

    The strongest series then score positively, and their response points upward. Where the
    scores are symmetric, the course (k, times) gets a positive largest value instead.
    """
    squares = np.square(scores)
    third, second = np.einsum("ij,ij->j", squares, scores), np.einsum("ij->j", squares)
    # The left side over second^1.5 is the skewness.
    skewed = np.abs(third) * np.sqrt(len(scores)) > 1e-6 * second**1.5
    # The first of equal peaks decides, rather than rounding.
    size = np.abs(courses)
    peak = (size >= (1 - 1e-6) * size.max(axis=1, keepdims=True)).argmax(axis=1)
    return np.where(np.where(skewed, third, courses[np.arange(len(courses)), peak]) < 0, -1.0, 1.0)
