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
    transfer_matrix,
)
from fpca_bids.analyses.functional.steps import TimeAxis, fit_splines, fit_unshrunk
from fpca_bids.cli.main import main as command
from fpca_bids.formats.geometry import Domain, Geometry
from fpca_bids.formats.series import Series
from fpca_bids.grouplevel.method.permutation import permutation_test
from fpca_bids.numerics.time.bases import Basis
from fpca_bids.numerics.time.design import task_regressors
from fpca_bids.simulate.task_study import Area, TaskStudy, write_task_study

N_SUBJECTS, N_POINTS, N_RESPONDING = 16, 60, 15
BATCH = 25
TIMES = np.arange(100) * 2.0
AREAS = (
    Area("late", (-36, -10, 30), {"flash": 4.0}, radius=20, patient_delay=2.0),
    Area("same", (30, -70, 10), {"flash": 4.0}, radius=20),
)


def fit_subject(
    rng: np.random.Generator, heights: np.ndarray, noise: float, delay: float
) -> tuple[Basis, np.ndarray]:
    """Fit one person in each of several studies, whose responses have these `heights`.

    The noise is heavy-tailed and smooth in space and time, with an SD of about half of `noise`.
    Returns the coefficients (z-scored and unshrunk, studies, points, basis) with their basis.
    """
    onsets = rng.uniform(14, 18, 10).cumsum()
    response = task_regressors(TIMES - delay, onsets, np.full(10, 3.0), ["flash"] * 10)[1][:, 0]
    white = rng.standard_t(5, (len(heights), N_POINTS, len(TIMES)))
    values = noise * ndimage.gaussian_filter(white, (0, 1, 0.6))
    values[:, :N_RESPONDING] += heights[:, None, None] * response
    values = values.reshape(-1, len(TIMES))
    sd = values.std(axis=1)
    values = (values - values.mean(axis=1, keepdims=True)) / sd[:, None]
    domain = Domain(Geometry("regions", len(sd)), np.ones(len(sd), bool))
    series = Series(values, TIMES, np.arange(len(TIMES)), domain, sd, scale=sd)
    fitting = series, TimeAxis(window=(0, 16), onsets=onsets), "bspline", None, None
    curves = fit_splines(*fitting)
    both = curves.coefficients(), fit_unshrunk(*fitting, zscored=True)
    return curves.basis, np.reshape(both, (2, len(heights), N_POINTS, -1))


def score_maps(
    rng: np.random.Generator,
    heights: np.ndarray,
    noises: np.ndarray | float = 1.0,
    delays: np.ndarray | float = 0.0,
) -> Iterator[np.ndarray]:
    """Yield each study's score maps: (z-scored and unshrunk, subjects, points × components).

    `heights` is (studies, subjects). Each study has its own noise and common eigenfunctions. A
    batch of studies shares the subjects' event times, so that one fit serves all.
    """
    for start in range(0, len(heights), BATCH):
        batch = heights[start : start + BATCH]
        settings = np.broadcast(np.arange(batch.shape[1]), noises, delays)
        fits = [fit_subject(rng, batch[:, i], noise, delay) for i, noise, delay in settings]
        basis = common_basis([own for own, _ in fits])
        transfers = [transfer_matrix(own, basis).T for own, _ in fits]
        for study in range(len(batch)):
            curves = [fit[1][:, study] @ to for fit, to in zip(fits, transfers, strict=True)]
            runs = [(1.0, RunCovariance(basis, np.cov(own[0].T, bias=True))) for own in curves]
            weights = common_eigenfunctions(runs, basis, 10).score_weights(basis)
            yield np.stack([(own @ weights).reshape(2, -1) for own in curves], axis=1)


def finds(
    values: np.ndarray, columns: dict[str, np.ndarray], tested: str | None, seed: int
) -> bool:
    """Whether the corrected test marks any point."""
    test = permutation_test(values, columns, tested, n_permutations=199, seed=seed)
    return bool(test.p_fwe.min() <= 0.05)


def noisy_group_rates(
    n_studies: int, sizes: tuple[int, int], noise: float, delay: float = 0.0, paired: bool = False
) -> np.ndarray:
    """How often z-scored and unshrunk curves differ, when the first group is noisier or later.

    If `paired`, the groups are two sessions of the same people.
    """
    rng, first, found = np.random.default_rng(1), np.repeat([1, 0], sizes), []
    groups = {"group": np.where(first, "patient", "control")}
    heights = rng.normal(2, 0.3, (n_studies, len(first)))
    for seed, both in enumerate(score_maps(rng, heights, np.where(first, noise, 1), delay * first)):
        if paired:
            found.append([finds(x[first == 1] - x[first == 0], {}, None, seed) for x in both])
        else:
            found.append([finds(x, groups, "group", seed) for x in both])
    return np.mean(found, axis=0)


def error_rates(n_studies: int) -> dict[str, float]:
    """The eigenfunctions are estimated anew in each study, from the data under test."""
    rng, errors = np.random.default_rng(0), Counter[str]()
    group, shape = np.arange(N_SUBJECTS) % 2.0, (n_studies, N_SUBJECTS)
    ages = rng.standard_normal(shape) + group
    heights = np.zeros(shape), rng.normal(2, 0.3, shape), rng.normal(2, 0.3, shape) + 0.5 * ages
    studies = zip(ages, *(score_maps(rng, own) for own in heights), strict=True)
    for seed, (age, silent, alike, ageing) in enumerate(studies):
        for case, (_, unshrunk), columns, tested in (
            ("Mean, without a response", silent, {}, None),
            ("The same, with a covariate", silent, {"age": age}, None),
            ("Two groups that respond alike", alike, {"group": group}, "group"),
            ("Groups that differ only through age", ageing, {"group": group, "age": age}, "group"),
        ):
            errors[case] += finds(unshrunk, columns, tested, seed)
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
        "10 people, one of two sessions with twice the noise": (500, (10, 10), 2.0, 0.0, True),
        "Power: 8 against 8, equal noise, one group 0.5 s later": (200, (8, 8), 1.0, 0.5),
        "Power: the same, 1 s later": (200, (8, 8), 1.0, 1.0),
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
