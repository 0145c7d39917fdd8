"""Least squares of Sy on SX, with the noise taken as white before smoothing.

Every smoother S here is diagonal in some orthonormal basis, and series that share a smoother
share every matrix of the fit.
"""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from fpca_bids.analyses.glm.method.problem import Problem, squared_norms
from fpca_bids.numerics.blocks import map_blocks, row_blocks
from fpca_bids.numerics.time.bases import knot_at_each
from fpca_bids.numerics.time.design import response_function
from fpca_bids.numerics.time.smoother import GcvSearch, diagonalise

SMOOTHING_MODELS = ("gcv-spline", "hrf", "none")

_BLOCK_ROWS = 256
# Long enough for many series to share each smoother.
_GROUPED_ROWS = 4096


@dataclass(frozen=True)
class Smoothers:
    """The smoothers of a noise model: S = vectors @ diag(gains[choice]) @ vectors.T."""

    vectors: np.ndarray
    """(scans, directions), orthonormal."""
    gains: np.ndarray
    """(choices, directions), falling along each row."""
    search: GcvSearch | None = None
    """What chooses, where there is a choice."""

    def select(self, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the coordinates of (series, scans) on `vectors`, and each series' smoother."""
        if self.search is None:
            return block @ self.vectors, np.zeros(len(block), int)
        return self.search.select(block)[:2]

    def choices_for(self, values: np.ndarray, lam: np.ndarray | None) -> np.ndarray:
        """Return the index (series,) of each series' smoother, from its λ if that is known."""
        if self.search is None:
            return np.zeros(len(values), int)
        if lam is None:
            chosen = map_blocks(lambda rows: self.select(values[rows])[1], len(values), _BLOCK_ROWS)
            return np.concatenate(chosen)
        grid = self.search.grid
        return np.searchsorted(np.sqrt(grid[1:] * grid[:-1]), lam)


def spline_search(times: np.ndarray) -> GcvSearch:
    """Set up the GCV search over natural cubic smoothing splines at `times` (seconds)."""
    return diagonalise(knot_at_each(times), times).search()


def chosen_lambdas(Y: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return the roughness penalty λ (series,) that GCV chooses for each of (series, scans)."""
    search = spline_search(times)

    def block(rows: slice) -> np.ndarray:
        return search.grid[search.select(np.asarray(Y[rows], float))[1]]

    return np.concatenate(map_blocks(block, len(Y), _BLOCK_ROWS))


def hrf_kernel(times: np.ndarray) -> np.ndarray:
    """Build the smoother (scans, scans) with the canonical response's gain but not its delay."""
    lags, response = response_function("spm")
    # Keeping only the modulus of the spectrum makes the kernel symmetric.
    centred = np.fft.irfft(np.abs(np.fft.rfft(response, 4 * len(lags))))[: 2 * len(lags)]
    distances = np.abs(times[:, None] - times)
    kernel = np.interp(distances, lags[1] * np.arange(len(centred)), centred, right=0)
    return kernel * np.median(np.diff(times))


def smoothers_for(noise: str, times: np.ndarray) -> Smoothers:
    """Diagonalise the smoothers that a noise model can choose from."""
    if noise == "gcv-spline":
        search = spline_search(times)
        return Smoothers(search.smoother.columns, search.shrinkage, search)
    if noise == "hrf":
        gains, vectors = np.linalg.eigh(hrf_kernel(times))
        return Smoothers(np.ascontiguousarray(vectors[:, ::-1]), gains[None, ::-1])
    return Smoothers(np.eye(len(times)), np.ones((1, len(times))))


@dataclass(frozen=True)
class SmoothedDesign:
    """SX for one smoother, in that smoother's coordinates. L = I - basis @ basis.T."""

    gains: np.ndarray
    basis: np.ndarray
    """(directions, rank) orthonormal columns that span SX."""
    weights: np.ndarray
    """(contrasts, rank): the contrasts on those columns."""
    variance_factors: np.ndarray
    """(contrasts,) c'(SX)⁺SS'(SX)⁺'c"""
    trace: float
    """tr(LSS')"""
    dof: float


def smoothed_design(rotated: np.ndarray, weights: np.ndarray, gains: np.ndarray) -> SmoothedDesign:
    """Factorise the smoothed design SX, for the smoother with these `gains` (directions,).

    `rotated` is the design's basis in the smoother's coordinates, and `weights` refer to it.
    """
    # With SX = QR, the estimate of a contrast w is (R⁻ᵀw)ᵀQᵀSy. Its degrees of freedom are
    # Satterthwaite's (tr G)² / tr G².
    basis, triangle = np.linalg.qr(gains[:, None] * rotated)
    weights = np.linalg.solve(triangle.T, weights.T).T
    factors = squared_norms(gains[:, None] * (basis @ weights.T))
    trace, squared_trace = _traces(basis, gains)
    return SmoothedDesign(gains, basis, weights, factors, trace, trace**2 / squared_trace)


def _traces(basis: np.ndarray, gains: np.ndarray) -> tuple[float, float]:
    """Return tr G and tr G² for G = SLS, without forming it.

    Under heavy smoothing the design absorbs nearly all of the strongest directions, and
    expanding L would cancel every digit there. So those columns of LS are formed explicitly.
    """
    rank = basis.shape[1]
    strong = (np.eye(len(gains), rank) - basis @ basis[:rank].T) * gains[:rank]
    corner = strong.T @ strong
    edge = gains[rank:, None] * strong[rank:]
    powers, weak = gains[rank:] ** 2, gains[rank:, None] * basis[rank:]
    absorbed = squared_norms(weak.T)
    rest = powers @ (powers - 2 * absorbed) + np.sum((weak.T @ weak) ** 2)
    trace = np.trace(corner) + powers.sum() - absorbed.sum()
    return trace, np.sum(corner**2) + 2 * np.sum(edge**2) + rest


def smoothed_fit(
    problem: Problem, smoothers: Smoothers
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray | None]:
    """Fit Sy on SX. Returns effects and variances (contrasts, series), dof and λ (series,)."""
    n_series = len(problem.values)
    rotated = smoothers.vectors.T @ problem.basis
    design_at = partial(smoothed_design, rotated, problem.weights)
    model_for = cache(lambda choice: design_at(smoothers.gains[choice]))
    effects, variances = np.empty((2, len(problem.weights), n_series))
    dof, choices = np.empty(n_series), np.empty(n_series, int)

    def rotated_residuals(rows: slice) -> np.ndarray:
        ordinary = problem.ordinary_fit(rows)
        effects[:, rows], variances[:, rows] = ordinary.effects, ordinary.least_variances
        residuals, choices[rows] = smoothers.select(ordinary.values.T)
        residuals -= ordinary.coordinates.T @ rotated.T
        residuals[ordinary.noiseless] = 0
        return residuals

    def group(rows: slice) -> None:
        residuals = np.empty((rows.stop - rows.start, len(rotated)))
        for part in row_blocks(len(residuals), _BLOCK_ROWS):
            own = slice(rows.start + part.start, rows.start + part.stop)
            residuals[part] = rotated_residuals(own)
        for choice in np.unique(choices[rows]):
            model, members = model_for(choice), np.flatnonzero(choices[rows] == choice)
            smoothed = residuals[members]
            smoothed *= model.gains
            fitted = smoothed @ model.basis
            smoothed -= fitted @ model.basis.T
            series = rows.start + members
            effects[:, series] += model.weights @ fitted.T
            noise = squared_norms(smoothed.T) / model.trace
            variances[:, series] += model.variance_factors[:, None] * noise
            dof[series] = model.dof

    map_blocks(group, n_series, _GROUPED_ROWS)
    lam = None if smoothers.search is None else smoothers.search.grid[choices]
    return effects, variances, dof, lam
