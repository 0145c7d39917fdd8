"""Least squares of Sy on SX, with the noise taken as white before smoothing.

Every smoother S here is diagonal in some coordinates, and series that share a smoother share
every matrix of the fit. The coordinates are orthonormal, except for the spline of a long run: its
cheaper ones are redundant, so each has a sign with which it counts in any inner product.
"""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from scipy import sparse

from fpca_bids.analyses.glm.method.problem import Problem
from fpca_bids.numerics.blocks import map_blocks, row_blocks
from fpca_bids.numerics.time.bases import knot_at_each
from fpca_bids.numerics.time.design import response_function
from fpca_bids.numerics.time.long_smoother import natural_smoother
from fpca_bids.numerics.time.smoother import GcvSearch, Shrinker, diagonalise

SMOOTHING_MODELS = ("gcv-spline", "hrf", "none")

_BLOCK_ROWS, _BLOCK_VALUES = 256, 200_000
# Long enough for many series to share each smoother.
_GROUPED_ROWS, _GROUPED_VALUES = 4096, 6_000_000


@dataclass(frozen=True)
class Eigenvectors:
    """The coordinates of a fixed smoother, used as those of a spline's `Shrinker` are."""

    columns: np.ndarray | sparse.sparray
    """(scans, scans), orthonormal."""

    @property
    def signs(self) -> np.ndarray:
        """(scans,) ones."""
        return np.ones(self.columns.shape[1])

    def project(self, block: np.ndarray) -> np.ndarray:
        """Return the coordinates of (series, scans)."""
        return block @ self.columns

    def combine(self, coordinates: np.ndarray) -> np.ndarray:
        """Return the values (series, scans) that have these coordinates."""
        return coordinates @ self.columns.T


@dataclass(frozen=True)
class Smoothers:
    """The smoothers of a noise model: Sy = frame.combine(frame.project(y) * gains[choice])."""

    frame: Shrinker | Eigenvectors
    gains: np.ndarray
    """(choices, coordinates). As many as the design's rank come first that are the largest, and
    belong to orthonormal eigenvectors."""
    search: GcvSearch | None = None
    """What chooses, where there is a choice."""

    @property
    def block_rows(self) -> int:
        """How many series to transform at once, so that they stay in the cache."""
        return min(_BLOCK_ROWS, max(64, _BLOCK_VALUES // self.gains.shape[1]))

    def select(self, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the coordinates of (series, scans), and each series' smoother."""
        if self.search is None:
            return self.frame.project(block), np.zeros(len(block), int)
        return self.search.select(block)[:2]

    def choices_for(self, values: np.ndarray, lam: np.ndarray | None) -> np.ndarray:
        """Return the index (series,) of each series' smoother, from its λ if that is known."""
        if self.search is None:
            return np.zeros(len(values), int)
        if lam is not None:
            grid = self.search.grid
            return np.searchsorted(np.sqrt(grid[1:] * grid[:-1]), lam)

        def block(rows: slice) -> np.ndarray:
            return self.select(np.ascontiguousarray(values[rows], float))[1]

        return np.concatenate(map_blocks(block, len(values), self.block_rows))

    def lambdas(self, choices: np.ndarray) -> np.ndarray | None:
        """Return the roughness penalty λ (series,) of these choices, if they are splines."""
        return None if self.search is None else self.search.grid[choices]


def spline_search(times: np.ndarray, rank: int = 0) -> GcvSearch:
    """Set up the GCV search over natural cubic smoothing splines at `times` (seconds).

    The first `rank` coordinates belong to true eigenvectors.
    """
    if rank > len(times) / 4:
        return diagonalise(knot_at_each(times), times).search()
    return natural_smoother(times, rank).search()


def hrf_kernel(times: np.ndarray, rows: int | slice = slice(None)) -> np.ndarray:
    """Build the smoother (scans, scans) with the canonical response's gain but not its delay."""
    lags, response = response_function("spm")
    # Keeping only the modulus of the spectrum makes the kernel symmetric.
    centred = np.fft.irfft(np.abs(np.fft.rfft(response, 4 * len(lags))))[: 2 * len(lags)]
    distances = np.abs(times[rows, None] - times)
    kernel = np.interp(distances, lags[1] * np.arange(len(centred)), centred, right=0)
    return kernel * np.median(np.diff(times))


def smoothers_for(noise: str, times: np.ndarray, rank: int) -> Smoothers:
    """Diagonalise the smoothers that a noise model can choose from, for designs up to `rank`."""
    if noise == "gcv-spline":
        search = spline_search(times, rank)
        return Smoothers(search.smoother, search.shrinkage, search)
    if noise == "hrf":
        gains, vectors = np.linalg.eigh(hrf_kernel(times))
        return Smoothers(Eigenvectors(np.ascontiguousarray(vectors[:, ::-1])), gains[None, ::-1])
    return Smoothers(Eigenvectors(sparse.eye_array(len(times)).tocsr()), np.ones((1, len(times))))


@dataclass(frozen=True)
class SmoothedDesign:
    """SX for one smoother, in that smoother's coordinates. L projects it out, and G = SLS."""

    gains: np.ndarray
    basis: np.ndarray
    """(coordinates, rank) orthonormal columns that span SX."""
    weights: np.ndarray
    """(contrasts, rank): the contrasts on those columns."""
    variance_factors: np.ndarray
    """(contrasts,) c'(SX)⁺SS'(SX)⁺'c"""
    corner: np.ndarray
    """(rank, rank): G among the strongest directions."""
    trace: float
    """tr G"""
    dof: float


def smoothed_design(
    rotated: np.ndarray, weights: np.ndarray, signs: np.ndarray, gains: np.ndarray
) -> SmoothedDesign:
    """Factorise the smoothed design SX, for the smoother with these `gains` (coordinates,).

    `rotated` is the design's basis in the smoother's coordinates, and `weights` refer to it.
    """
    # With SX = QR, the estimate of a contrast w is (R⁻ᵀw)ᵀQᵀSy. Its degrees of freedom are
    # Satterthwaite's (tr G)² / tr G².
    basis, triangle = np.linalg.qr(gains[:, None] * rotated)
    weights = np.linalg.solve(triangle.T, weights.T).T
    if (signs < 0).any():
        # Counting some coordinates negatively changes the inner products a little. Undo that.
        negative = basis[signs < 0]
        root = np.linalg.cholesky(np.eye(len(triangle)) - 2 * negative.T @ negative)
        change = np.triu(np.linalg.inv(root.T))
        basis, weights = basis @ change, weights @ change
    factors = signs * gains**2 @ (basis @ weights.T) ** 2
    corner, trace, squared_trace = _traces(basis, signs, gains)
    return SmoothedDesign(gains, basis, weights, factors, corner, trace, trace**2 / squared_trace)


def _traces(
    basis: np.ndarray, signs: np.ndarray, gains: np.ndarray
) -> tuple[np.ndarray, float, float]:
    """Return the corner (rank, rank) of G = SLS, tr G and tr G², without forming G.

    Under heavy smoothing the design absorbs nearly all of the strongest directions, and
    expanding L would cancel every digit there. So those columns of LS are formed explicitly.
    """
    rank = basis.shape[1]
    strong = (np.eye(len(gains), rank) - basis @ basis[:rank].T) * gains[:rank]
    corner = strong.T * signs @ strong
    powers, weak = gains[rank:] ** 2, basis[rank:]
    counted = signs[rank:] * powers
    absorbed = np.einsum("kp,kp->k", weak, weak)
    edge = counted @ np.einsum("kp,kp->k", strong[rank:], strong[rank:])
    rest = counted @ (powers * (1 - 2 * absorbed)) + np.sum((weak.T * counted @ weak) ** 2)
    trace = np.trace(corner) + counted @ (1 - absorbed)
    return corner, trace, np.sum(corner**2) + 2 * edge + rest


def smoothed_fit(
    problem: Problem, smoothers: Smoothers
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray | None]:
    """Fit Sy on SX. Returns effects and variances (contrasts, series), dof and λ (series,)."""
    n_series, signs = len(problem.values), smoothers.frame.signs
    rotated = smoothers.frame.project(problem.basis.T).T
    design_at = partial(smoothed_design, rotated, problem.weights, signs)
    grouped_rows = min(_GROUPED_ROWS, _GROUPED_VALUES // len(signs))
    negative = np.flatnonzero(signs < 0)
    effects, variances = np.empty((2, len(problem.weights), n_series))
    dof, choices = np.empty(n_series), np.empty(n_series, int)

    def model_for(choice: int) -> SmoothedDesign:
        return design_at(smoothers.gains[choice])

    if n_series > grouped_rows:
        model_for = cache(model_for)

    def rotated_residuals(rows: slice) -> np.ndarray:
        ordinary = problem.ordinary_fit(rows)
        effects[:, rows], variances[:, rows] = ordinary.effects, ordinary.least_variances
        residuals, choices[rows] = smoothers.select(ordinary.values.T)
        residuals -= ordinary.coordinates.T @ rotated.T
        residuals[ordinary.noiseless] = 0
        return residuals

    def refit(model: SmoothedDesign, smoothed: np.ndarray, series: np.ndarray) -> None:
        smoothed *= model.gains
        # Only a few coordinates count negatively, so they are taken off twice afterwards.
        fitted = smoothed @ model.basis - 2 * smoothed[:, negative] @ model.basis[negative]
        smoothed -= fitted @ model.basis.T
        effects[:, series] += model.weights @ fitted.T
        noise = np.square(smoothed, out=smoothed) @ signs / model.trace
        variances[:, series] += model.variance_factors[:, None] * noise
        dof[series] = model.dof

    def group(rows: slice) -> None:
        residuals = np.empty((rows.stop - rows.start, len(rotated)))
        for part in row_blocks(len(residuals), smoothers.block_rows):
            own = slice(rows.start + part.start, rows.start + part.stop)
            residuals[part] = rotated_residuals(own)
        for choice in np.unique(choices[rows]):
            model, members = model_for(choice), np.flatnonzero(choices[rows] == choice)
            for part in row_blocks(len(members), smoothers.block_rows):
                refit(model, residuals[members[part]], rows.start + members[part])

    map_blocks(group, n_series, grouped_rows)
    return effects, variances, dof, smoothers.lambdas(choices)
