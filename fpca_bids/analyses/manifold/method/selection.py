"""Choosing a component's λ: by cross-validation over samples, or by GCV over points."""

import numpy as np
from scipy import sparse

from fpca_bids.analyses.manifold.method.component import ComponentFitter, best_scores, quotient
from fpca_bids.analyses.manifold.method.samples import Samples
from fpca_bids.config.faults import DataError
from fpca_bids.numerics.blocks import row_blocks

N_FOLDS = 5
GRID_SIZE = 12
EXACT_TRACE_SIZE = 3000
N_PROBES = 64
# Fits that only rank values of λ may stop earlier than the final one.
TOLERANCE = 1e-6


def default_grid(mass: sparse.csr_array) -> np.ndarray:
    """From hardly any smoothing to the width of the mesh, or of about 50 edges if that is less."""
    n_vertices = np.count_nonzero(mass.diagonal())
    largest = np.clip(n_vertices**2 / 1000, 10, 1e5)
    return mass.sum() / n_vertices * np.geomspace(1e-3, largest, GRID_SIZE)


def widen_grid(grid: np.ndarray, mass: sparse.csr_array, upwards: bool) -> np.ndarray:
    """Continue a default grid in its own steps, to where a further λ would change nothing.

    Below, the fit follows the data exactly. Above, it is constant on each piece of the mesh.
    """
    n_vertices = np.count_nonzero(mass.diagonal())
    vertex_area, step = mass.sum() / n_vertices, np.log(grid[1] / grid[0])
    # A wave with Laplacian eigenvalue μ shrinks by 1 + λ μ² × the area per vertex. The slowest on
    # a compact piece has μ of about 10 / area, and the fastest about 25 / area per vertex.
    reach = n_vertices**2 * vertex_area / grid[-1] if upwards else grid[0] / (1e-6 * vertex_area)
    factors = np.exp(step * np.arange(1, np.log(reach) / step + 1 - 1e-9))
    return np.r_[grid, grid[-1] * factors] if upwards else np.r_[grid[0] / factors[::-1], grid]


class CrossValidation:
    """The mean squared error of samples predicted from the other folds' component."""

    def __init__(self, people: np.ndarray, seed: int) -> None:
        """Deal the samples into folds. Those with the same label in `people` stay together."""
        labels, person = np.unique(people, return_inverse=True)
        if len(labels) < N_FOLDS:
            raise DataError(
                f"Cross-validation with {N_FOLDS} folds needs at least {N_FOLDS} subjects, "
                f"but there are {len(labels)}.",
                "Choose λ by GCV ('gcv'), or give a fixed λ.",
            )
        fold = np.random.default_rng(seed).permutation(len(labels))[person] % N_FOLDS
        self.held_out = fold[:, None] == np.arange(N_FOLDS)

    def __call__(self, fitter: ComponentFitter) -> float:
        samples = fitter.samples
        estimate, _ = fitter.fit(~self.held_out, TOLERANCE)
        removed = best_scores(samples, estimate)[1][self.held_out].sum()
        n_values = samples.coverage().sum() * len(self.held_out)
        return float(((samples.values**2).sum() - removed) / n_values)


class GeneralizedCrossValidation:
    """GCV of the regression of X'u on the mesh, with u fitted at the same λ."""

    def __init__(self, samples: Samples, seed: int) -> None:
        self._probes = _trace_probes(samples, seed)
        self._traces: dict[float, float] = {}

    def __call__(self, fitter: ComponentFitter) -> float:
        samples = fitter.samples
        n_samples, n_points = samples.values.shape
        estimate, _ = fitter.fit(np.ones((n_samples, 1), dtype=bool), TOLERANCE)
        u, fitted = estimate.u[:, 0], samples.evaluation @ estimate.f[:, 0]
        weights = np.ones(n_points) if samples.observed is None else samples.observed.T @ u**2
        errors = quotient((samples.values.T @ u - weights * fitted) ** 2, weights)
        return float(errors.mean() / max(1 - self.trace(fitter) / n_points, 1e-12) ** 2)

    def trace(self, fitter: ComponentFitter) -> float:
        """The smoother's degrees of freedom."""
        if fitter.lam not in self._traces:
            self._traces[fitter.lam] = sum(
                fitter.smoother.trace(self._probes[:, columns].toarray())
                for columns in row_blocks(self._probes.shape[1], 512)
            )
        return self._traces[fitter.lam]


def _trace_probes(samples: Samples, seed: int) -> sparse.csc_array:
    """Columns B with BB' = Ψ'WΨ: exactly on a small problem, else on average over random signs."""
    root = samples.evaluation.T @ sparse.diags_array(np.sqrt(samples.coverage()))
    if max(root.shape) <= EXACT_TRACE_SIZE:
        return sparse.csc_array(root)
    signs = np.random.default_rng(seed).choice([-1.0, 1.0], (root.shape[1], N_PROBES))
    return sparse.csc_array(root @ signs / np.sqrt(N_PROBES))
