"""The leading principal axes of many long rows, by whichever exact route is cheapest.

Short rows get their whole covariance. A few long rows get their inner products. Many long rows
get Davidson's iteration, in which a step costs one pass over the data.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.linalg import eigh
from scipy.sparse.linalg import LinearOperator

from fpca_bids.numerics.blocks import row_blocks, rows_in_cache, threads_for_matrix
from fpca_bids.numerics.decompositions.components import (
    RowReader,
    check_variance,
    leading_axes,
    mean_and_covariance,
    rough_sample,
    sum_blocks,
)

Transform: TypeAlias = np.ndarray | LinearOperator
_Product = Callable[[np.ndarray], np.ndarray]

_SHORT = 800
"""A matrix of up to this size is decomposed whole."""
_PRECONDITIONED = 640
_TOLERANCE = 1e-10
"""The length of an axis's residual, as a share of its eigenvalue."""
_IF_QUICK, _QUICK = 100, 0.2
"""A residual that shrinks this quickly lies far from its eigenvalue, where it turns the axis
little. It may be this many times longer."""
_MOST_STEPS = 500
_RANK_OFF_DIAGONAL = 8
_WIDTH_PER_PASS = 200
"""A pass for every this many columns costs half as much as the whole covariance."""


@dataclass(frozen=True, eq=False)
class PrincipalAxes:
    """The leading eigenvectors of B·C·Bᵀ, for the rows' covariance C and a transform B."""

    mean: np.ndarray
    """(width,) of the rows, before the transform."""
    eigenvalues: np.ndarray
    """(k,) decreasing, with the number of rows as divisor."""
    axes: np.ndarray
    """(size, k) orthonormal."""
    total_variance: float
    covariance: np.ndarray | None = None
    """(width, width) C, if this route formed it."""


def principal_axes(
    read: RowReader,
    n_rows: int,
    n_components: int,
    transform: Transform,
    diagonal: np.ndarray | None = None,
) -> PrincipalAxes:
    """Find the leading axes of the rows that `read` gives, after `transform` (size, width).

    It is quickest if few columns hold most of the variance. `diagonal` (width,) saves transforming
    every row, and may be given where BᵀB differs from it by a matrix of rank at most 6.
    """
    width = transform.shape[1]
    # Whoever could afford the transform as a matrix can afford the covariance.
    implicit = not isinstance(transform, np.ndarray)
    if implicit and n_rows <= max(_SHORT, 20 * n_components) and n_rows < width:
        return _by_inner_products(read, n_rows, n_components, transform)
    if implicit and width > max(_SHORT, 20 * n_components):
        return _by_iteration(read, n_rows, n_components, transform, diagonal)
    mean, covariance = mean_and_covariance(read, n_rows)
    with threads_for_matrix(width):
        operator = transform @ (transform @ covariance).T
        eigenvalues, axes = leading_axes(operator, n_components)
    return PrincipalAxes(mean, eigenvalues, axes, float(operator.trace()), covariance)


@np.errstate(invalid="ignore", over="ignore")
def _by_inner_products(
    read: RowReader, n_rows: int, n_components: int, transform: Transform
) -> PrincipalAxes:
    """Decompose the matrix (rows, rows), which has the same eigenvalues."""
    mean = read(slice(0, n_rows)).mean(axis=0, dtype=float)
    columns = np.empty((transform.shape[0], n_rows), order="F")
    for rows in row_blocks(n_rows, rows_in_cache(len(mean))):
        columns[:, rows] = transform @ (read(rows) - mean).T
    products = columns.T @ columns / n_rows
    check_variance(products.trace(), mean)
    eigenvalues, scores = leading_axes(products, n_components)
    # QR scales the axes, and completes them where the rank runs out.
    axes = np.linalg.qr(columns @ scores)[0]
    return PrincipalAxes(mean, eigenvalues, axes, float(products.trace()))


def _by_iteration(
    read: RowReader,
    n_rows: int,
    n_components: int,
    transform: Transform,
    diagonal: np.ndarray | None,
) -> PrincipalAxes:
    """Start from the exact answer for the columns that vary most, and correct it."""
    width = transform.shape[1]
    mean, total, strongest, corner = _survey(read, n_rows, transform, diagonal)
    chosen = np.zeros((width, len(strongest)))
    chosen[strongest, np.arange(len(strongest))] = 1
    chosen = transform @ chosen
    # The chosen columns are nearly orthogonal, but the transform may still drop a direction.
    sizes, turn = eigh(chosen.T @ chosen, driver="evd")
    turn, sizes = turn[:, sizes > 1e-6 * sizes[-1]], np.sqrt(sizes[sizes > 1e-6 * sizes[-1]])
    values, vectors = eigh((turn * sizes).T @ corner @ (turn * sizes), driver="evd")
    guesses = chosen @ (turn / sizes @ vectors[:, ::-1])
    del chosen
    n_passes, covariance = 0, None

    def product(axes: np.ndarray) -> np.ndarray:
        nonlocal n_passes, covariance
        weights, n_passes = np.ascontiguousarray(transform.T @ axes), n_passes + 1
        # Noise has eigenvalues so close together that the covariance can be cheaper after all.
        if covariance is None and n_rows > width and n_passes > 10 + width // _WIDTH_PER_PASS:
            covariance = mean_and_covariance(read, n_rows)[1]
        if covariance is not None:
            return transform @ (covariance @ weights)
        centre = mean @ weights

        def part(rows: slice) -> list[np.ndarray]:
            block = np.asarray(read(rows), float)
            scores = (weights.T @ block.T).T - centre
            return [block.T @ scores, scores.sum(axis=0)]

        products, sums = sum_blocks(part, n_rows, rows_in_cache(width))
        return transform @ (products - np.outer(mean, sums)) / n_rows

    rounding = 1e-14 * (total + np.sqrt(total) * np.linalg.norm(mean))
    eigenvalues, axes = _davidson(product, values[::-1], guesses, n_components, rounding)
    return PrincipalAxes(mean, eigenvalues, axes, total)


@np.errstate(invalid="ignore", over="ignore")
def _survey(
    read: RowReader, n_rows: int, transform: Transform, diagonal: np.ndarray | None
) -> tuple[np.ndarray, float, np.ndarray, np.ndarray]:
    """In one pass: the mean, total variance, columns that vary most, and their covariance."""
    sample = rough_sample(read, n_rows)
    rough_mean, width = sample.mean(axis=0, dtype=float), sample.shape[1]
    strongest = np.sort(np.argsort(-sample.var(axis=0, dtype=float))[:_PRECONDITIONED])
    del sample
    if diagonal is not None:
        sizes, directions = _off_diagonal(transform, diagonal)

    def squared_length(rows: np.ndarray) -> float:
        if diagonal is None:
            columns = (transform @ rows.T).ravel("K")
            return columns @ columns
        along = np.sum((rows @ directions) ** 2, axis=0)
        return np.einsum("ij,ij->j", rows, rows) @ diagonal + along @ sizes

    @np.errstate(invalid="ignore", over="ignore")
    def part(rows: slice) -> list[np.ndarray]:
        chosen = np.empty((rows.stop - rows.start, len(strongest)))
        total, squares = np.zeros(width), 0.0
        for at in row_blocks(len(chosen), rows_in_cache(width)):
            block = read(slice(rows.start + at.start, rows.start + at.stop)) - rough_mean
            total += np.ones(len(block)) @ block
            squares += squared_length(block)
            chosen[at] = block[:, strongest]
        return [total, np.array(squares), chosen.T @ chosen]

    shift, squares, corner = (term / n_rows for term in sum_blocks(part, n_rows, 1024))
    total = float(squares - squared_length(shift[None])) if np.isfinite(squares) else np.nan
    check_variance(total, rough_mean)
    corner -= np.outer(shift[strongest], shift[strongest])
    return rough_mean + shift, total, strongest, corner


def _off_diagonal(transform: Transform, diagonal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues and eigenvectors of BᵀB − diag(diagonal), which has low rank."""

    def product(vectors: np.ndarray) -> np.ndarray:
        return transform.T @ (transform @ vectors) - diagonal[:, None] * vectors

    probes = np.random.default_rng(0).standard_normal((len(diagonal), _RANK_OFF_DIAGONAL))
    span = np.linalg.qr(product(probes))[0]
    sizes, turn = np.linalg.eigh(span.T @ product(span))
    return sizes, span @ turn


def _davidson(
    product: _Product, values: np.ndarray, guesses: np.ndarray, count: int, rounding: float
) -> tuple[np.ndarray, np.ndarray]:
    """The `count` leading eigenpairs of the matrix that `product` applies.

    `values` and `guesses` are the eigenpairs of an approximation to it, in decreasing order.
    """
    n_kept = 2 * count + 6
    # Random vectors reach whatever the approximation lacks altogether.
    random = np.random.default_rng(0).standard_normal(
        (len(guesses), 2 + max(count - len(values), 0))
    )
    space = np.linalg.qr(np.hstack([guesses[:, :n_kept], random]))[0]
    image, lengths, quick = product(space), np.zeros(count), np.zeros(count, bool)
    for _ in range(_MOST_STEPS):
        found, turn = np.linalg.eigh(space.T @ image)
        found, turn = found[::-1], turn[:, ::-1]
        axes = space @ turn[:, :count]
        residuals = image @ turn[:, :count] - axes * found[:count]
        before, lengths = lengths, np.linalg.norm(residuals, axis=0)
        allowed = _TOLERANCE * found[:count]
        quick |= (lengths < _QUICK * before) & (lengths < _IF_QUICK * allowed)
        open_ = lengths > np.where(quick, _IF_QUICK, 1) * allowed + rounding
        if not open_.any():
            return np.maximum(found[:count], 0), axes
        # Apply (θ − approximation)⁻¹, kept positive, and without the guesses that are in already.
        residuals, wanted = residuals[:, open_], found[:count][open_].clip(rounding)
        boost = 1 / np.maximum(1 - values[n_kept:, None] / wanted, 0.02) - 1
        new = residuals + guesses[:, n_kept:] @ (boost * (guesses[:, n_kept:].T @ residuals))
        if space.shape[1] > 6 * n_kept:
            space, image = space @ turn[:, : 2 * n_kept], image @ turn[:, : 2 * n_kept]
        for _ in range(2):
            new = np.linalg.qr(new - space @ (space.T @ new))[0]
        space, image = np.hstack([space, new]), np.hstack([image, product(new)])
    raise np.linalg.LinAlgError(f"The principal axes did not converge in {_MOST_STEPS} steps.")
