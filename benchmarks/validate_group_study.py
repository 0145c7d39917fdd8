"""The group level of functional PCA as a whole: its error rate, and finding a late response."""

import io
import tempfile
from collections import Counter
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy import ndimage

from benchmarks.harness import print_table
from fpca_bids.analyses.functional.method.common_eigenfunctions import (
    RunCovariance,
    common_basis,
    common_eigenfunctions,
)
from fpca_bids.cli.main import main as command
from fpca_bids.grouplevel.method.permutation import permutation_test
from fpca_bids.numerics.time.design import task_regressors
from fpca_bids.numerics.time.smoothing_splines import fit_scheme
from fpca_bids.numerics.time.time_schemes import windowed
from fpca_bids.simulate.task_study import Area, TaskStudy, write_task_study

N_SUBJECTS, N_POINTS, N_RESPONDING = 16, 60, 15
TIMES = np.arange(100) * 2.0
AREAS = (
    Area("late", (-36, -10, 30), {"flash": 4.0}, radius=20, patient_delay=2.0),
    Area("same", (30, -70, 10), {"flash": 4.0}, radius=20),
)


def score_maps(rng: np.random.Generator, heights: np.ndarray) -> np.ndarray:
    """(subjects, components × points) from series with responses of these `heights`."""
    fits = []
    for height in heights:
        onsets = rng.uniform(14, 18, 10).cumsum()
        response = task_regressors(TIMES, onsets, np.full(10, 3.0), ["flash"] * 10)[1][:, 0]
        series = ndimage.gaussian_filter(rng.standard_t(5, (N_POINTS, len(TIMES))), (1, 0.6))
        series[:N_RESPONDING] += height * response
        series = (series - series.mean(axis=1, keepdims=True)) / series.std(axis=1, keepdims=True)
        curves = fit_scheme(series, windowed(TIMES, onsets, 0, 16))
        fits.append((curves.basis, curves.coefficients()))
    runs = [(1.0, RunCovariance(basis, np.cov(own.T, bias=True))) for basis, own in fits]
    common = common_eigenfunctions(runs, common_basis([basis for basis, _ in fits]), 10)
    return np.array([(own @ common.score_weights(basis)).ravel() for basis, own in fits])


def error_rates(n_studies: int) -> dict[str, float]:
    """The eigenfunctions are estimated anew in each study, from the data under test."""
    rng, errors = np.random.default_rng(0), Counter[str]()
    group = np.arange(N_SUBJECTS) % 2.0
    for seed in range(n_studies):
        age = rng.standard_normal(N_SUBJECTS) + group
        silent = score_maps(rng, np.zeros(N_SUBJECTS))
        alike = score_maps(rng, rng.normal(2, 0.3, N_SUBJECTS))
        ageing = score_maps(rng, rng.normal(2, 0.3, N_SUBJECTS) + 0.5 * age)
        for case, values, columns, tested in (
            ("Mean, without a response", silent, {}, None),
            ("The same, with a covariate", silent, {"age": age}, None),
            ("Two groups that respond alike", alike, {"group": group}, "group"),
            ("Groups that differ only through age", ageing, {"group": group, "age": age}, "group"),
        ):
            test = permutation_test(values, columns, tested, n_permutations=199, seed=seed)
            errors[case] += int(test.p_fwe.min() <= 0.05)
    return {case: count / n_studies for case, count in errors.items()}


def late_region(seed: int) -> tuple[float, int, int]:
    """The share of the late region that is marked, and the marks in the other and elsewhere."""
    study = TaskStudy(N_SUBJECTS, voxel_size=12, areas=AREAS, conditions=["flash"], seed=seed)
    with tempfile.TemporaryDirectory() as folder:
        written, output = write_task_study(Path(folder, "study"), study), Path(folder, "out")
        for options in ("participant --window 0 16 --mask brain", "group --group-by group"):
            words = [str(written.preprocessed), str(output), *options.split()]
            with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as errors:
                if command([*words, "--no-report", "--nprocs", "1"]):
                    raise RuntimeError(errors.getvalue())
        (path,) = output.glob("group/*contrast-groupFpca_stat-pfwe_statmap.nii.gz")
        marked = nib.load(path).get_fdata().min(axis=-1) <= 0.05
    late, same, rest = (marked[written.labels == label] for label in (1, 2, 0))
    return late.mean(), same.sum(), rest.sum()


def main() -> None:
    rates = error_rates(500)
    print_table(["Test", "Family-wise error"], ([case, f"{x:.1%}"] for case, x in rates.items()))
    late, same, rest = np.array([late_region(seed) for seed in range(10)]).T
    print()
    print_table(
        ["Late region marked", "Studies with a mark in the other region", "Elsewhere"],
        [
            [
                f"{late.min():.0%} to {late.max():.0%}",
                *(f"{np.count_nonzero(x)} of 10" for x in (same, rest)),
            ]
        ],
    )


if __name__ == "__main__":
    main()
