"""How closely smoothing and functional PCA match the stored values of R's fda and SciPy.

Also what a low-pass filter does to GCV and, with --real, what is found in real data.
"""

import io
import sys
import tempfile
from collections.abc import Iterator
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal

from benchmarks.harness import print_table, real_data
from fpca_bids import functional_pca, smooth_curves
from fpca_bids.analyses.functional.method.verdicts import KINETICS, TASK
from fpca_bids.cli.main import main as command
from fpca_bids.numerics.time.pass_band import find_pass_band
from fpca_bids.numerics.time.smoothing_splines import Curves

REFERENCE = Path(__file__).parents[1] / "tests" / "reference"
R_CASES = {
    "bspline_full": ("a knot at each scan", {}),
    "bspline_irregular": ("24 B-splines, uneven times", {"n_basis": 24}),
    "fourier": ("31 Fourier functions", {"basis": "fourier", "n_basis": 31}),
}
HAXBY = "--smoothing-fwhm 0 --standardize none --high-pass-period 72"
REAL_RUNS = (
    ("haxby", ""),
    ("haxby", HAXBY),
    ("haxby", f"{HAXBY} --period 35.7"),
    ("feedback", ""),
    ("faces/derivatives/spm", ""),
    ("faces/derivatives/spm", "--rotation varimax"),
    ("faces/derivatives/spm", "--rotation ica"),
)


def difference(ours: object, theirs: np.ndarray) -> str:
    return f"{np.abs(np.asarray(ours) - theirs).max() / np.abs(theirs).max():.0e}"


def fit_cells(fits: list[Curves], peer: dict) -> list[str]:
    return [
        difference([fit(peer["t"]) for fit in fits], peer["fitted"]),
        difference([fit.df[0] for fit in fits], peer["df"]),
        difference([fit.gcv for fit in fits], peer["gcv"]) if "gcv" in peer else "",
    ]


def pca_cells(curves: Curves, peer: dict, prefix: str) -> list[str]:
    fit = functional_pca(curves, 4)
    signs = np.sign((fit.scores * peer[f"{prefix}_scores"]).sum(axis=0))
    return [
        difference(fit.eigenvalues, peer[f"{prefix}_values"][:4]),
        difference(fit.eigenfunctions(peer["grid"]) * signs[:, None], peer[f"{prefix}_harmonics"]),
        difference(fit.scores * signs, peer[f"{prefix}_scores"]),
    ]


def rows() -> Iterator[list[str]]:
    full = dict(np.load(REFERENCE / "r-fda" / "bspline_full.npz"))
    for name, (label, options) in R_CASES.items():
        peer = {"Y": full["Y"], **np.load(REFERENCE / "r-fda" / f"{name}.npz")}
        Y, t = peer["Y"], peer["t"]
        fits = [smooth_curves(Y[:12], t, lam=lam, **options) for lam in peer["lambdas"]]
        curves = smooth_curves(Y, t, lam=peer["pca_lambda"], **options)
        yield [f"R fda, {label}", *fit_cells(fits, peer), *pca_cells(curves, peer, "pca_exact")]

    curves = smooth_curves(full["Y"], full["t"], lam=full["pergcv_lambda_grid"])
    yield [
        "R fda, λ by GCV per series",
        "",
        difference(curves.df, full["pergcv_df_grid"][full["pergcv_index"]]),
        difference(curves.gcv, full["pergcv_min"]),
        *pca_cells(curves, full, "pergcv_pca_exact"),
    ]

    peer = dict(np.load(REFERENCE / "scipy-smoothing-spline" / "regular.npz"))
    fits = [smooth_curves(peer["Y"], peer["t"], lam=lam) for lam in peer["lambdas"]]
    yield ["SciPy, smoothing spline", *fit_cells(fits, peer), "", "", ""]


def filtered_rows() -> Iterator[list[str]]:
    """GCV on 2,000 series of 200 scans, a tenth of which share a slow wave, after each filter."""
    times = 2.0 * np.arange(200)
    wave = np.sin(2 * np.pi * times / 40)
    Y = np.random.default_rng(0).normal(size=(2000, 200))
    Y[:200] += wave
    for label, band in (("None", None), ("0.01–0.08 Hz", [0.01, 0.08]), ("Below 0.15 Hz", 0.15)):
        data = Y
        if band is not None:
            kind = "band" if isinstance(band, list) else "low"
            data = signal.sosfiltfilt(signal.butter(2, band, kind, fs=0.5, output="sos"), Y)
        curves = smooth_curves(data, times)
        fit = functional_pca(curves, 1)
        r = abs(np.corrcoef(fit.eigenfunctions(times)[0], wave)[0, 1])
        warned = "no" if find_pass_band(data, times, None) is None else "yes"
        yield [
            label,
            f"{np.median(curves.df):.0f}",
            f"{fit.variance_ratio[0]:.0%}",
            f"{r:.3f}",
            warned,
        ]


def real_metrics(name: str, options: str) -> list[pd.DataFrame]:
    """Run the command, and read each run's table of components."""
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(io.StringIO()):
        words = [str(real_data(name)), folder, "participant", "--no-report", "--nprocs", "1"]
        if command([*words, *options.split()]):
            raise RuntimeError(f"The command failed on {name}.")
        return [pd.read_csv(path, sep="\t") for path in Path(folder).rglob("*fpca_metrics.tsv")]


def task_rows() -> Iterator[list[str]]:
    """The component closest to the task, as medians over runs."""
    for name, options in REAL_RUNS:
        runs = real_metrics(name, options)
        best = pd.DataFrame([run.loc[run.task_correlation.abs().idxmax()] for run in runs])
        yield [
            f"`{name.split('/')[0]}`",
            f"`{options}`" if options else "",
            f"{best.task_correlation.abs().median():.2f}",
            f"{best.reproducibility.median():.2f}",
            f"{(best.verdict == TASK).sum()} of {len(best)}",
        ]


def kinetic_rows() -> Iterator[list[str]]:
    """The leading components of each scan's time–activity curves."""
    runs = pd.concat(real_metrics("cox2-tacs", "--standardize mean"))
    for name, own in list(runs.groupby("component"))[:4]:
        yield [
            str(name),
            f"{own.variance_ratio.median():.0%}",
            f"{own.reproducibility.median():.2f}",
            f"{(own.verdict == KINETICS).sum()} of {len(own)}",
        ]


if __name__ == "__main__":
    print_table(["Peer", "Fits", "df", "GCV", "Eigenvalues", "Eigenfunctions", "Scores"], rows())
    print_table(
        ["Filter", "Median df", "First component", "r with the wave", "Warns"], filtered_rows()
    )
    if "--real" in sys.argv:
        print_table(
            ["Data", "Options", "Task r", "Reproducibility", "Follows the task"], task_rows()
        )
        print_table(
            ["Component", "Variance", "Reproducibility", "Reflects kinetics"], kinetic_rows()
        )
