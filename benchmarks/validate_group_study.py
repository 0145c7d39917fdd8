"""The group level of functional PCA as a whole: error rates, power, and real region tables."""

import argparse
import io
import shutil
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from scipy import ndimage

from benchmarks.harness import print_table, real_data
from fpca_bids.analyses.functional.method.common_eigenfunctions import (
    RunCovariance,
    common_basis,
    common_eigenfunctions,
)
from fpca_bids.analyses.functional.steps import TimeAxis, fit_splines, fit_unshrunk
from fpca_bids.cli.main import main as command
from fpca_bids.formats.geometry import Domain, Geometry
from fpca_bids.formats.series import Series
from fpca_bids.grouplevel.method.permutation import permutation_test
from fpca_bids.numerics.time.design import task_regressors
from fpca_bids.simulate.task_study import Area, TaskStudy, write_task_study

N_SUBJECTS, N_POINTS, N_RESPONDING = 16, 60, 15
TIMES = np.arange(100) * 2.0
AREAS = (
    Area("late", (-36, -10, 30), {"flash": 4.0}, radius=20, patient_delay=2.0),
    Area("same", (30, -70, 10), {"flash": 4.0}, radius=20),
)


def score_maps(
    rng: np.random.Generator,
    heights: np.ndarray,
    noises: np.ndarray | float = 1.0,
    delays: np.ndarray | float = 0.0,
) -> tuple[np.ndarray, np.ndarray]:
    """Score maps (subjects, components × points) of z-scored and of unshrunk curves.

    Each subject's response has one of these `heights` and `delays`, over heavy-tailed noise that
    is smooth in space and time, with an SD of about half of their `noises`.
    """
    fits, domain = [], Domain(Geometry("regions", N_POINTS), np.ones(N_POINTS, bool))
    for height, noise, delay in np.broadcast(heights, noises, delays):
        onsets = rng.uniform(14, 18, 10).cumsum()
        response = task_regressors(TIMES - delay, onsets, np.full(10, 3.0), ["flash"] * 10)[1][:, 0]
        values = ndimage.gaussian_filter(rng.standard_t(5, (N_POINTS, len(TIMES))), (1, 0.6))
        values *= noise
        values[:N_RESPONDING] += height * response
        sd = values.std(axis=1)
        values = (values - values.mean(axis=1, keepdims=True)) / sd[:, None]
        series = Series(values, TIMES, np.arange(len(TIMES)), domain, sd, scale=sd)
        fitting = series, TimeAxis(window=(0, 16), onsets=onsets), "bspline", None, None
        curves = fit_splines(*fitting)
        fits.append((curves.basis, curves.coefficients(), fit_unshrunk(*fitting, zscored=True)))
    runs = [(1.0, RunCovariance(basis, np.cov(own.T, bias=True))) for basis, own, _ in fits]
    common = common_eigenfunctions(runs, common_basis([fit[0] for fit in fits]), 10)
    scores = np.array([np.array(both) @ common.score_weights(basis) for basis, *both in fits])
    return scores[:, 0].reshape(len(fits), -1), scores[:, 1].reshape(len(fits), -1)


def noisy_group_rates(
    n_studies: int, sizes: tuple[int, int], noise: float, delay: float = 0.0
) -> np.ndarray:
    """How often z-scored and unshrunk curves differ, when the first group is noisier or later."""
    rng, found = np.random.default_rng(1), []
    first = np.repeat([1, 0], sizes)
    groups = {"group": np.where(first, "patient", "control")}
    for seed in range(n_studies):
        heights = rng.normal(2, 0.3, len(first))
        both = score_maps(rng, heights, np.where(first, noise, 1), delay * first)
        tests = (permutation_test(x, groups, "group", n_permutations=199, seed=seed) for x in both)
        found.append([test.p_fwe.min() <= 0.05 for test in tests])
    return np.mean(found, axis=0)


def error_rates(n_studies: int) -> dict[str, float]:
    """The eigenfunctions are estimated anew in each study, from the data under test."""
    rng, errors = np.random.default_rng(0), Counter[str]()
    group = np.arange(N_SUBJECTS) % 2.0
    for seed in range(n_studies):
        age = rng.standard_normal(N_SUBJECTS) + group
        silent = score_maps(rng, np.zeros(N_SUBJECTS))[1]
        alike = score_maps(rng, rng.normal(2, 0.3, N_SUBJECTS))[1]
        ageing = score_maps(rng, rng.normal(2, 0.3, N_SUBJECTS) + 0.5 * age)[1]
        for case, values, columns, tested in (
            ("Mean, without a response", silent, {}, None),
            ("The same, with a covariate", silent, {"age": age}, None),
            ("Two groups that respond alike", alike, {"group": group}, "group"),
            ("Groups that differ only through age", ageing, {"group": group, "age": age}, "group"),
        ):
            test = permutation_test(values, columns, tested, n_permutations=199, seed=seed)
            errors[case] += int(test.p_fwe.min() <= 0.05)
    return {case: count / n_studies for case, count in errors.items()}


def run(study: Path, output: Path, options: str) -> None:
    """Run the command quietly, without reports."""
    words = [str(study), str(output), *options.split(), "--no-report", "--nprocs", "1"]
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as errors:
        if command(words):
            raise RuntimeError(errors.getvalue())


def late_region(seed: int) -> tuple[float, int, int]:
    """The share of the late region that is marked, and the marks in the other and elsewhere."""
    study = TaskStudy(N_SUBJECTS, voxel_size=12, areas=AREAS, conditions=["flash"], seed=seed)
    with tempfile.TemporaryDirectory() as folder:
        written, output = write_task_study(Path(folder, "study"), study), Path(folder, "out")
        for options in ("participant --window 0 16 --mask brain", "group --group-by group"):
            run(written.preprocessed, output, options)
        (path,) = output.glob("group/*contrast-groupFpca_stat-pfwe_statmap.nii.gz")
        marked = nib.load(path).get_fdata().min(axis=-1) <= 0.05
    late, same, rest = (marked[written.labels == label] for label in (1, 2, 0))
    return late.mean(), same.sum(), rest.sum()


def print_error_rates() -> None:
    rates = error_rates(500)
    print_table(["Test", "Family-wise error"], ([case, f"{x:.1%}"] for case, x in rates.items()))


def print_noisy_groups() -> None:
    cases = {
        "10 against 20, the 10 with twice the noise": (500, (10, 20), 2.0),
        "8 against 8, one group with 3 times the noise": (500, (8, 8), 3.0),
        "Power: 8 against 8, equal noise, one group 1 s later": (200, (8, 8), 1.0, 1.0),
    }
    rows = ([name, *(f"{x:.1%}" for x in noisy_group_rates(*case))] for name, case in cases.items())
    print_table(["A difference is found", "z-scored curves", "Unshrunk curves"], rows)


def print_late_region() -> None:
    late, same, rest = np.array([late_region(seed) for seed in range(10)]).T
    counts = (f"{np.count_nonzero(x)} of 10" for x in (same, rest))
    print_table(
        ["Late region marked", "Studies with a mark in the other region", "Elsewhere"],
        [[f"{late.min():.0%} to {late.max():.0%}", *counts]],
    )


def real_tests(name: str, fit: str, tests: dict[str, str]) -> Iterator[list[str]]:
    """A table row for each group command in `tests`, which gives the name of its test."""
    with tempfile.TemporaryDirectory() as folder:
        run(real_data(name), Path(folder), f"participant {fit}")
        for options, contrast in tests.items():
            shutil.rmtree(Path(folder, "group"), ignore_errors=True)
            run(real_data(name), Path(folder), f"group {options}")
            (metrics,) = Path(folder).glob("group/*_metrics.tsv")
            shares = pd.read_csv(metrics, sep="\t").variance_ratio[:3]
            (path,) = Path(folder).glob(f"group/*contrast-{contrast}Fpca_stat-pfwe_statmap.tsv")
            p = pd.read_csv(path, sep="\t", index_col="region").min(axis=1)
            cortex = p.index.str.startswith("ctx-")
            found = ", ".join(f"{region} (p = {x:.3f})" for region, x in p[p <= 0.05].items())
            if cortex.any():
                counts = (f"{(x <= 0.05).sum()} of {len(x)}" for x in (p[cortex], p[~cortex]))
                found = "{} cortical regions, {} others".format(*counts)
            held = ", ".join(f"{share:.0%}" for share in shares)
            yield [f"`{name} {fit}`", f"`{options}`", held, found or "None"]


def print_real_tables() -> None:
    pairs = {f"--paired {pair}": "paired" for pair in ("baseline blocked", "test retest")}
    rows = list(real_tests("cox2-tacs", "--standardize mean", pairs))
    for axis in ("--period 64", "--time-locked"):
        rows += real_tests("pain-regions", axis, {"--group-by state": "state"})
    print_table(["Participant level", "Group level", "First three components", "Marked"], rows)


def main() -> None:
    parts = {
        "errors": print_error_rates,
        "noise": print_noisy_groups,
        "late": print_late_region,
        "real": print_real_tables,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    for name in parser.parse_args().only:
        parts[name]()
        print()


if __name__ == "__main__":
    main()
