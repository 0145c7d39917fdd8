"""GCV smoothing and functional PCA against a bare matrix product, SciPy and scikit-fda."""

import sys
import time
from collections.abc import Callable, Iterator

import numpy as np
from scipy.interpolate import make_smoothing_spline
from threadpoolctl import threadpool_limits

from benchmarks.harness import Ratio, best_time, in_turns, print_ratios
from fpca_bids import functional_pca, smooth_curves
from fpca_bids.analyses.functional.method.rotation import rotate_fpca

N_SERIES, N_SCANS, N_COMPONENTS = 50_000, 200, 10
N_FOR_SCIPY, N_ROTATED = 20, 50
TIMES = np.arange(N_SCANS) * 2.0
WORK = f"GCV and FPCA, {N_SERIES:,} × {N_SCANS}"


def simulate() -> np.ndarray:
    rng = np.random.default_rng(0)
    waves = np.sin(TIMES / np.array([[5], [11], [30]]))
    return rng.normal(size=(N_SERIES, 3)) @ waves + rng.normal(size=(N_SERIES, N_SCANS))


def scikit_fda(Y: np.ndarray) -> Callable[[], object]:
    """Smoothing in the same basis at one fixed λ, then FPCA."""
    from skfda import FDataGrid
    from skfda.misc.operators import LinearDifferentialOperator
    from skfda.misc.regularization import L2Regularization
    from skfda.preprocessing.dim_reduction import FPCA
    from skfda.preprocessing.smoothing import BasisSmoother
    from skfda.representation.basis import BSplineBasis

    def work() -> object:
        smoother = BasisSmoother(
            BSplineBasis(knots=TIMES),
            smoothing_parameter=100.0,
            regularization=L2Regularization(LinearDifferentialOperator(2)),
            return_basis=True,
        )
        return FPCA(N_COMPONENTS).fit_transform(smoother.fit_transform(FDataGrid(Y, TIMES)))

    return work


def measure() -> Iterator[Ratio]:
    Y = simulate()
    square = Y[:N_SCANS].copy()

    def work() -> object:
        return functional_pca(smooth_curves(Y, TIMES), N_COMPONENTS)

    with threadpool_limits(1):
        ours, product = in_turns(work, lambda: Y @ square, repeats=15)
    yield Ratio(f"{WORK} / one matrix product", ours, product, 2.5)

    limited = (threadpool_limits.wrap(n_threads)(work) for n_threads in (1, 2))
    one_thread, two_threads = in_turns(*limited, repeats=15, clock=time.perf_counter)
    yield Ratio(f"{WORK}: two threads / one, wall clock", two_threads, one_thread, 1 / 1.5)

    with threadpool_limits(1):
        subset = best_time(lambda: [make_smoothing_spline(TIMES, y) for y in Y[:N_FOR_SCIPY]], 1)
    label = f"{WORK} / SciPy's GCV fits, scaled up from {N_FOR_SCIPY} series"
    yield Ratio(label, ours, subset * N_SERIES / N_FOR_SCIPY)

    with threadpool_limits(1):
        fit = functional_pca(smooth_curves(Y, TIMES), N_ROTATED)
        rotating = best_time(lambda: rotate_fpca(fit, 0), 1)
    yield Ratio(f"Varimax of {N_ROTATED} components / {WORK}", rotating, ours)

    try:
        peer = scikit_fda(Y)
    except ImportError as error:
        print(f"No scikit-fda row ({error}): install it with 'multimethod<2'.", file=sys.stderr)
        return
    with threadpool_limits(1):
        theirs = best_time(peer, 2)
    yield Ratio(f"{WORK} / scikit-fda at a fixed λ", ours, theirs, 1 / 15)


if __name__ == "__main__":
    print_ratios(measure())
