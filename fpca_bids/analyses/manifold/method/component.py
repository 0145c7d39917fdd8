"""One smooth component at one λ: the u and f that minimise ‖X − u (Ψf)'‖² + λ u'u ∫(Δf)²."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy import sparse
from scipy.linalg import eigh

from fpca_bids.analyses.manifold.method.samples import Samples
from fpca_bids.analyses.manifold.method.smoother import Penalty, Smoother

MAX_ROUNDS = 500
GRADIENT_STEPS = 3
# Where gaps are few, one step leaves less than this share of the residual, and u is due again.
RESIDUAL_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class Estimate:
    """Several fits side by side, a column for each subset of the samples."""

    u: np.ndarray
    """(samples, fits), of unit length and 0 outside the subset."""
    f: np.ndarray
    """(n_vertices, fits)."""
    bending: np.ndarray
    """(n_vertices, fits): λ R1 R0⁻¹ R1 f, carried along because R0⁻¹ is costly."""

    @property
    def roughness(self) -> np.ndarray:
        """(fits,) λ ∫(Δf)²."""
        return np.maximum((self.f * self.bending).sum(axis=0), 0)


class ComponentFitter:
    """Fits at one λ, to data from which components are taken one after another.

    The factored system serves every fold and component. It is kept between uses if it takes no
    more than `spare_bytes`.
    """

    def __init__(self, penalty: Penalty, samples: Samples, lam: float, spare_bytes: float) -> None:
        self.lam = lam
        self.samples = samples
        self._penalty = penalty
        self._spare_bytes = spare_bytes
        self._smoother: Smoother | None = None
        self._gram: np.ndarray | None = None
        self._removed: list[tuple[np.ndarray, np.ndarray]] = []

    @property
    def smoother(self) -> Smoother:
        """The factored system, made on first use."""
        if self._smoother is None:
            evaluation = self.samples.evaluation
            data_term = evaluation.T @ sparse.diags_array(self.samples.coverage()) @ evaluation
            self._smoother = Smoother(self._penalty, data_term, self.lam)
        return self._smoother

    def rest(self) -> None:
        """Free the factored system if it is too large to keep."""
        if self._smoother is not None and self._smoother.nbytes > self._spare_bytes:
            self._smoother = None

    def deflate(self, remainder: Samples, u: np.ndarray, f: np.ndarray) -> None:
        """Go on with `remainder`: the samples without the component (u, f)."""
        self.samples = remainder
        if remainder.observed is None:
            self._removed.append((u, f))
        else:
            self._gram = None

    def fit(self, subsets: np.ndarray, tolerance: float) -> tuple[Estimate, bool]:
        """A fit to each column of `subsets` (samples, fits; bool), and whether all converged.

        Complete data have a closed form. With gaps it is the start of an iteration, which ends
        when a round adds less than `tolerance` of what the component explains.
        """
        gram, samples = self._current_gram(), self.samples
        u = np.zeros(subsets.shape)
        for column, subset in enumerate(subsets.T):
            last = subset.sum() - 1
            _, leading = eigh(gram[np.ix_(subset, subset)], subset_by_index=(last, last))
            u[subset, column] = leading[:, 0]
        loads = samples.evaluation.T @ (samples.values.T @ u)
        f = self.smoother.solve(loads)
        # (Ψ'WΨ + λP) f = loads, so λPf comes without a product with P.
        start = Estimate(u, f, loads - self.smoother.data_term @ f)
        if samples.observed is None:
            return start, True
        before = np.full(subsets.shape[1], -np.inf)
        rounds = alternate(samples, self.smoother, start, subsets)
        for estimate, explained in islice(rounds, MAX_ROUNDS):
            if np.all(explained - before <= tolerance * explained):
                return estimate, True
            before = explained
        return estimate, False

    def _current_gram(self) -> np.ndarray:
        """X S(λ) X' (samples, samples), whose leading eigenvector is u."""
        samples = self.samples
        if self._gram is None:
            self._gram = self.smoother.gram(samples.loads())
        elif self._removed:
            # Deflation changes it by a term of low rank: one solve, not one per sample.
            u, f = (np.column_stack(columns) for columns in zip(*self._removed, strict=True))
            fitted = samples.evaluation @ f
            smoothed = samples.evaluation @ self.smoother.solve(samples.evaluation.T @ fitted)
            cross = samples.values @ smoothed @ u.T
            self._gram -= cross + cross.T + u @ (fitted.T @ smoothed) @ u.T
        self._removed = []
        return self._gram


def alternate(
    samples: Samples, smoother: Smoother, estimate: Estimate, subsets: np.ndarray
) -> Iterator[tuple[Estimate, np.ndarray]]:
    """Improve u and f in turn for data with gaps, without end. Neither step raises the objective.

    Yields each round's estimate, and (fits,) how far its objective is below the sum of squares.
    """
    assert samples.observed is not None
    while True:
        u = subsets * best_scores(samples, estimate)[0]
        length = np.linalg.norm(u, axis=0)
        u = quotient(u, length)
        weights = samples.observed.T @ u**2
        loads = samples.evaluation.T @ (samples.values.T @ u)
        scaled = Estimate(u, estimate.f * length, estimate.bending * length)
        estimate, residual = _descend(scaled, loads, weights, samples.evaluation, smoother)
        yield estimate, (estimate.f * (loads + residual)).sum(axis=0)


def best_scores(samples: Samples, estimate: Estimate) -> tuple[np.ndarray, np.ndarray]:
    """Find each sample's best score given f, and the squared error it removes: (samples, fits)."""
    fitted = samples.evaluation @ estimate.f
    products, squares = samples.values @ fitted, samples.seen_squares(fitted)
    # The minimum over u_i of ‖x_i - u_i Ψf‖² + λ u_i² ∫(Δf)².
    scores = quotient(products, squares + estimate.roughness)
    return scores, scores * (2 * products - scores * squares)


def quotient(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """top / bottom, and 0 where `bottom` is not positive."""
    return np.divide(top, bottom, out=np.zeros(top.shape), where=bottom > 0)


def _descend(
    estimate: Estimate,
    loads: np.ndarray,
    weights: np.ndarray,
    evaluation: sparse.csr_array,
    smoother: Smoother,
) -> tuple[Estimate, np.ndarray]:
    """Conjugate gradients on (Ψ' diag(weights) Ψ + λP) f = loads; also returns the residual.

    The weights change with u. The system for the average weights, already factored, is close
    enough to precondition them all.
    """

    def data_term(nodal: np.ndarray) -> np.ndarray:
        return evaluation.T @ (weights * (evaluation @ nodal))

    f, bending = estimate.f, estimate.bending
    residual = loads - data_term(f) - bending
    direction, direction_bending = np.zeros(f.shape), np.zeros(f.shape)
    last_size, enough = np.zeros(f.shape[1]), RESIDUAL_SHARE * np.linalg.norm(residual, axis=0)
    for _ in range(GRADIENT_STEPS):
        descent = smoother.solve(residual)
        size = (descent * residual).sum(axis=0)
        momentum, last_size = quotient(size, last_size), size
        direction = descent + momentum * direction
        direction_bending = residual - smoother.data_term @ descent + momentum * direction_bending
        image = data_term(direction) + direction_bending
        step = quotient((direction * residual).sum(axis=0), (direction * image).sum(axis=0))
        f, bending = f + step * direction, bending + step * direction_bending
        residual = residual - step * image
        if np.all(np.linalg.norm(residual, axis=0) <= enough):
            break
    return Estimate(estimate.u, f, bending), residual
