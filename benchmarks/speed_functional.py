"""GCV smoothing and functional PCA against a bare matrix product, SciPy and scikit-fda.

Also how their cost grows from short runs to long ones.
"""

import json
import os
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from unittest.mock import patch

import nibabel as nib
import numpy as np
from scipy.interpolate import make_smoothing_spline
from threadpoolctl import threadpool_limits

from benchmarks.harness import Ratio, best_time, in_turns, print_ratios
from benchmarks.processes import FPCA_BIDS, run
from fpca_bids import FunctionalFit, functional_pca, smooth_curves
from fpca_bids.analyses.functional.method.rotation import rotate_fpca
from fpca_bids.numerics.time import smoothing_splines
from fpca_bids.numerics.time.time_schemes import whole_run

N_SERIES, N_SCANS, N_COMPONENTS = 50_000, 200, 10
N_FOR_SCIPY, N_ROTATED = 10, 50
TIMES = np.arange(N_SCANS) * 2.0
WORK = f"GCV and FPCA, {N_SERIES:,} × {N_SCANS}"
SHORT, LONG, N_SLICES = 300, 3000, 20
GRID = (20, 20, 10)


def simulate(n_series: int = N_SERIES, times: np.ndarray = TIMES) -> np.ndarray:
    rng = np.random.default_rng(0)
    Y = rng.normal(size=(n_series, len(times)))
    Y += rng.normal(size=(n_series, 3)) @ np.sin(times / np.array([[5], [11], [30]]))
    return Y


def scan_times(n_scans: int, censored: float) -> np.ndarray:
    dropped = np.random.default_rng(0).choice(n_scans, round(censored * n_scans), replace=False)
    return np.delete(2.0 * np.arange(n_scans), dropped)


def analyse(Y: np.ndarray, times: np.ndarray, sliced: bool = False) -> FunctionalFit:
    offsets = np.arange(len(Y)) * N_SLICES // len(Y) * 2 / N_SLICES if sliced else None
    return functional_pca(smoothing_splines.fit_scheme(Y, whole_run(times), offsets), N_COMPONENTS)


def peak_megabytes(work: Callable[[], object]) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def command_time(n_scans: int) -> float:
    """CPU seconds of the whole command without its report, on raw scans with slice delays."""
    with tempfile.TemporaryDirectory() as folder:
        func = Path(folder, "in", "sub-01", "func")
        func.mkdir(parents=True)
        values = 1000 + simulate(np.prod(GRID), scan_times(n_scans, 0)).astype(np.float32)
        image = nib.Nifti1Image(values.reshape(*GRID, -1), np.diag([3, 3, 3, 1]))
        image.to_filename(func / "sub-01_task-rest_bold.nii")
        timing = {"RepetitionTime": 2, "SliceTiming": [2 * i / GRID[2] for i in range(GRID[2])]}
        (func / "sub-01_task-rest_bold.json").write_text(json.dumps(timing))
        words = [f"{folder}/in", f"{folder}/out", "participant", "--no-report", "--nprocs", "1"]
        start = os.times()
        run([*FPCA_BIDS, *words])
        end = os.times()
    return end.children_user + end.children_system - start.children_user - start.children_system


def growth() -> Iterator[Ratio]:
    """Time and memory at ten times the scans, and the difference from explicit matrices."""
    for n_series, repeats in ((100, 3), (20_000, 1)):
        for case, censored, sliced in (
            ("", 0, False),
            (", 5% censored", 0.05, False),
            (f", {N_SLICES} slice delays", 0, True),
        ):
            times = [scan_times(n_scans, censored) for n_scans in (SHORT, LONG)]
            short, long = (partial(analyse, simulate(n_series, t), t, sliced) for t in times)
            label = f"GCV and FPCA, {n_series:,} series{case}: {LONG:,} / {SHORT} scans"
            yield Ratio(label, best_time(long, repeats), best_time(short), 30 if censored else 15)
            if n_series == 100 or not case:
                yield Ratio(f"{label}, memory", *map(peak_megabytes, (long, short)), 11, "MB")
            del short, long

    label = f"The command, {np.prod(GRID):,} voxels: {LONG:,} / {SHORT} scans"
    yield Ratio(label, command_time(LONG), command_time(SHORT), 15)

    # More series than this would not change the route, but only the wait for the explicit one.
    times = scan_times(LONG, 0.05)
    Y = simulate(1000, times)
    ours = analyse(Y, times).scores
    with patch.object(smoothing_splines, "is_long", return_value=False):
        dense = analyse(Y, times).scores
    error = (np.abs(ours - dense).max(axis=0) / np.abs(dense).max(axis=0)).max()
    yield Ratio(f"Scores at {LONG:,} scans, censored: difference from dense", error, 1, 1e-7, "")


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
        ours, product = in_turns(work, lambda: Y @ square, repeats=9)
    yield Ratio(f"{WORK} / one matrix product", ours, product, 1.8)

    limited = (threadpool_limits.wrap(n_threads)(work) for n_threads in (1, 2))
    one_thread, two_threads = in_turns(*limited, repeats=9, clock=time.perf_counter)
    yield Ratio(f"{WORK}: two threads / one, wall clock", two_threads, one_thread, 1 / 1.5)

    with threadpool_limits(1):
        subset = best_time(lambda: [make_smoothing_spline(TIMES, y) for y in Y[:N_FOR_SCIPY]], 1)
    label = f"{WORK} / SciPy's GCV fits, scaled up from {N_FOR_SCIPY} series"
    yield Ratio(label, ours, subset * N_SERIES / N_FOR_SCIPY)

    with threadpool_limits(1):
        fit = functional_pca(smooth_curves(Y, TIMES), N_ROTATED)
        rotating = best_time(lambda: rotate_fpca(fit, 0), 1)
    yield Ratio(f"Varimax of {N_ROTATED} components / {WORK}", rotating, ours)

    with threadpool_limits(1):
        yield from growth()

    try:
        peer = scikit_fda(Y)
    except ImportError as error:
        print(f"No scikit-fda row ({error}): install it with 'multimethod<2'.", file=sys.stderr)
        return
    with threadpool_limits(1):
        theirs = best_time(peer, 1)
    yield Ratio(f"{WORK} / scikit-fda at a fixed λ", ours, theirs, 1 / 15)


if __name__ == "__main__":
    print_ratios(measure())
