"""Generalised least squares for every series: unshrunk curves, and the scores that are tested."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fpca_bids.analyses.response.method.design import ResponseDesign
from fpca_bids.analyses.response.method.filtered import as_filtered
from fpca_bids.analyses.response.method.noise import NoiseClasses, classify_noise
from fpca_bids.analyses.response.method.significance import Scores
from fpca_bids.analyses.response.method.unshrunk import RidgeFit, Unshrunk, scaled_pinv
from fpca_bids.analyses.response.method.whitening import Whitener
from fpca_bids.config.faults import DataError
from fpca_bids.numerics.blocks import map_blocks, row_blocks, threads_for_matrix
from fpca_bids.numerics.column_space import column_space
from fpca_bids.numerics.time import autoregression as ar

_BLOCK_VALUES = 100_000
# Residuals below this share of a series' norm are the fit's own rounding.
_ROUNDING = 1e-12
# Residuals say little about noise at the frequencies that a design has used up, so the fit that
# the noise model is read from takes at most this share of the degrees of freedom.
_NOISE_FIT_SHARE = 0.25
# With fewer left by the curves, their noise variance is taken from the smaller, tested fit.
_ENOUGH_DOF = 60


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """All that later steps need from a run's series."""

    unshrunk: Unshrunk
    scores: Scores


def fit_noise(Y: np.ndarray, design: ResponseDesign) -> NoiseClasses:
    """Model the noise of Y (series, scans) from the residuals of the leading shapes."""
    depth = max(1, int(_NOISE_FIT_SHARE * design.free / len(design.conditions)))
    leading = design.tested[design.tested % design.basis.size < depth]
    task = design.regressors(design.middle)[:, leading]
    span = column_space(np.column_stack([design.nuisance, task])).basis
    slots = design.slots

    def block(rows: slice) -> np.ndarray:
        values = design.columns(Y[rows])
        total = _squares(values)
        if not np.isfinite(total).all():
            raise DataError(
                "The series hold missing or infinite values.",
                "Leave out those series, or those scans together with their times.",
            )
        values -= span @ (span.T @ values)
        products = ar.lag_products(ar.on_slots(values, slots))
        products[products[:, 0] <= _ROUNDING**2 * total] = 0
        return products

    products = np.concatenate(map_blocks(block, len(Y), _block_rows(len(slots))))
    return classify_noise(products, span, slots)


def deconvolve(Y: np.ndarray, design: ResponseDesign, noise: NoiseClasses) -> LeastSquares:
    """Fit Y (series, scans) twice: with all the basis functions, and with the tested ones.

    Filtered series are tested within their whole band. Their curves come from its flat part, and
    the prior later supplies the frequencies that the filter removed.
    """
    fit = _both_fits(Y, design, noise)
    if design.sampler is None:
        return fit
    return replace(fit, unshrunk=_both_fits(Y, as_filtered(design, design.sampler), noise).unshrunk)


def _both_fits(Y: np.ndarray, design: ResponseDesign, noise: NoiseClasses) -> LeastSquares:
    """Fit each batch of series, and gather the results."""
    n_series, width = len(Y), len(design.conditions) * design.basis.size
    curves, values = (
        np.zeros((n_series, width), np.float32),
        np.zeros((n_series, len(design.tested))),
    )
    curve_variance, variance = np.zeros((2, n_series))
    resolution, covariance = np.zeros((2, width, width))
    batch, covariances, dof = np.zeros(n_series, int), [], list[float]()
    with threads_for_matrix(width):
        for rows, model in _batches(design, noise):
            for block in row_blocks(len(rows), _block_rows(len(design.times))):
                at = rows[block]
                curves[at], curve_variance[at], values[at], variance[at] = model.fit(
                    design.columns(Y[at])
                )
            resolution += len(rows) / n_series * model.ridge.resolution
            covariance += len(rows) / n_series * model.ridge.covariance / model.ridge.scale
            batch[rows] = len(dof)
            covariances.append(model.test_covariance)
            dof.append(model.test_dof)
    names = design.conditions
    return LeastSquares(
        Unshrunk(names, curves, curve_variance, resolution, covariance, design.sizes),
        Scores(names, design.depths, values, variance, batch, np.array(covariances), np.array(dof)),
    )


class _Model:
    """The two fits of one batch of series, as matrices."""

    def __init__(
        self, regressors: np.ndarray, whiten: Whitener, uncertainty: float, design: ResponseDesign
    ) -> None:
        self.whiten, self.tested = whiten, design.tested
        self.regressors = whiten(regressors)
        self.gram = self.regressors.T @ self.regressors
        self.ridge = RidgeFit(self.gram, design.basis, design.sizes)
        spread = whiten.covariance(self.regressors)
        # The residuals of a smoother H lose 2 tr H − tr H² degrees of freedom.
        lost = np.sum((2 * self.ridge.solver - self.ridge.covariance) * spread)
        self.curve_squares = whiten.expected_squares - lost
        tested = np.ix_(self.tested, self.tested)
        self.test_solver = scaled_pinv(self.gram[tested], 1e-11)
        # A sandwich, because gentle whitening leaves some autocorrelation.
        half = self.test_solver @ spread[tested]
        self.test_covariance = half @ self.test_solver
        self.test_squares = whiten.expected_squares - np.trace(half)
        self.test_dof = 1 / (whiten.unevenness / self.test_squares + uncertainty)

    def fit(self, values: np.ndarray) -> tuple[np.ndarray, ...]:
        """Fit (scans, series): b̂ and s² of `Unshrunk`, then the values and variance of `Scores`."""
        rounding = _ROUNDING**2 * _squares(values)
        values = self.whiten(values)
        total = _squares(values)
        total[total <= rounding] = 0
        cross = self.regressors.T @ values * (total > 0)

        def variance(explained: np.ndarray, expected: float) -> np.ndarray:
            # A series without noise gets a little, so that its z is large but finite.
            return np.maximum(total - explained.sum(axis=0), 1e-11 * total) / expected

        scores = self.test_solver @ cross[self.tested]
        noise = curve_noise = variance(scores * cross[self.tested], self.test_squares)
        curves = self.ridge.solver @ cross
        if self.curve_squares >= _ENOUGH_DOF * self.whiten.unevenness:
            curve_noise = variance(curves * (2 * cross - self.gram @ curves), self.curve_squares)
        return curves.T, curve_noise * self.ridge.scale, scores.T, noise


def _batches(design: ResponseDesign, noise: NoiseClasses) -> Iterator[tuple[np.ndarray, _Model]]:
    """Yield the rows that share a slice time and a noise class, with the model that fits them."""
    slices = [(design.regressors(at), rows) for at, rows in design.slices(len(noise.labels))]
    slots = design.slots
    # A whitener is as large as the drift and confounds, so only one exists at a time.
    for label, taps in enumerate(noise.filters):
        whiten = Whitener(taps, slots, design.nuisance)
        for regressors, rows in slices:
            if len(own := rows[noise.labels[rows] == label]):
                yield own, _Model(regressors, whiten, noise.uncertainty[label], design)


def _squares(columns: np.ndarray) -> np.ndarray:
    """Sum the squares of each column."""
    return np.einsum("ts,ts->s", columns, columns)


def _block_rows(n_scans: int) -> int:
    """Return how many series fit the cache together."""
    return max(64, _BLOCK_VALUES // n_scans)
