"""Deconvolution on real runs: prediction of held-out scans, and z for made-up events.

Needs $FPCA_BIDS_TEST_DATA. The series are smoothed by 6 mm, as by default, and then not at all.
"""

import json
from collections.abc import Iterator
from functools import partial

import nibabel as nib
import numpy as np
import pandas as pd
from scipy import stats
from scipy.interpolate import BSpline, make_interp_spline
from scipy.ndimage import gaussian_filter

from benchmarks.harness import print_table, real_data
from fpca_bids import estimate_responses, smoothed_glm
from fpca_bids.analyses.response.method import held_out
from fpca_bids.analyses.response.method.basis import ResponseBasis, response_basis
from fpca_bids.analyses.response.method.design import ResponseDesign, response_design
from fpca_bids.analyses.response.method.stimuli import as_stimuli
from fpca_bids.numerics.time.design import build_design

# Each data set's folder, its images, and the time of the first scan.
RUNS = {
    "`faces`": ("faces", "derivatives/spm/sub-01/func/*_bold.nii.gz", 1.0),
    "`faces`, raw": ("faces", "sub-01/func/*_bold.nii.gz", 0.0),
    "`localizer`": ("localizer", "sub-01/func/*_bold.nii.gz", 0.0),
    "`haxby`": ("haxby", "sub-01/func/*_bold.nii.gz", 0.0),
    "`feedback`": ("feedback", "sub-01/func/*_bold.nii.gz", 0.0),
    "`motion-region`": ("motion-region", "sub-01/func/*_timeseries.tsv", 0.0),
}
LAGS = np.linspace(0, 32, 321)
N_MADE_UP = 30


def read_runs(label: str, fwhm: float) -> tuple[list[held_out.Part], np.ndarray]:
    """Read a data set's runs in percent signal change, and the indices of their voxels."""
    name, pattern, start = RUNS[label]
    root, parts, mask = real_data(name), [], None
    tables = sorted(root.glob("sub-01/func/*_events.tsv"))
    for path, table in zip(sorted(root.glob(pattern)), tables, strict=True):
        own = path.with_name(path.name.split(".")[0] + ".json")
        sidecar = json.loads((own if own.exists() else next(root.glob("task-*.json"))).read_text())
        if path.suffix == ".tsv":
            Y, voxels = pd.read_csv(path, sep="\t").to_numpy().T, np.zeros((1, 3), int)
        else:
            image = nib.load(path)
            values = np.asarray(image.dataobj, np.float32)
            if mask is None:
                mean = values.mean(axis=3)
                mask = (values.min(axis=3) > 0) & (mean > 0.4 * np.quantile(mean[mean > 0], 0.9))
            sigmas = fwhm / 2.3548 / np.array(image.header.get_zooms()[:3])
            Y = gaussian_filter(values * mask[..., None], sigmas, axes=(0, 1, 2))[mask]
            Y, voxels = 100 * (Y / Y.mean(axis=1, keepdims=True) - 1), np.argwhere(mask)
        times = start + sidecar["RepetitionTime"] * np.arange(Y.shape[1])
        offsets = (
            np.array(sidecar["SliceTiming"])[voxels[:, 2]] if "SliceTiming" in sidecar else None
        )
        stimuli = as_stimuli(pd.read_csv(table, sep="\t"))
        parts.append((Y, response_design(times, stimuli, response_basis(24), offsets=offsets)))
    return parts, voxels


def double_gamma(delay: float = 6, dispersion: float = 1, undershoot: float = 1 / 6) -> np.ndarray:
    """Evaluate SPM's form of the response at LAGS. The defaults give the canonical one."""
    rise = stats.gamma.pdf(LAGS, delay / dispersion, scale=dispersion)
    return rise - undershoot * stats.gamma.pdf(LAGS, delay + 10)


def fixed_basis(*curves: np.ndarray) -> ResponseBasis:
    """Make a basis of curves sampled at LAGS, each scaled to unit length."""
    columns = np.column_stack([curve / np.linalg.norm(curve) for curve in curves])
    return ResponseBasis(LAGS[-1], make_interp_spline(LAGS, columns), np.ones(len(curves)))


def best_of_library(Y: np.ndarray, design: ResponseDesign) -> tuple[ResponseBasis, np.ndarray]:
    """Give each series the best fitting of 20 double gammas, in the manner of GLMsingle."""
    kinds = [(delay, *rest) for delay in np.linspace(4, 8.5, 10) for rest in ((0.7, 0.3), (1,))]
    curves = [double_gamma(*kind) for kind in kinds]
    library, best = fixed_basis(*curves), np.full(len(Y), -np.inf)
    chosen, heights = np.zeros(len(Y), int), np.zeros((len(Y), len(design.conditions)))
    for offset, rows in design.slices(len(Y)):
        every = design.stimuli.regressors(design.times + offset, library, design.conditions)
        every, values = design.cleaned(every), Y[rows].astype(float)
        for index in range(len(curves)):
            regressors = every[:, index :: len(curves)]
            fitted = values @ np.linalg.pinv(regressors, held_out.UNSEEN).T
            explained = np.sum(fitted @ (regressors.T @ regressors) * fitted, axis=1)
            better = explained > best[rows]
            at = rows[better]
            best[at], chosen[at], heights[at] = explained[better], index, fitted[better]
    coefficients = np.zeros((*heights.shape, len(curves)), np.float32)
    coefficients[np.arange(len(Y)), :, chosen] = heights
    return library, coefficients.reshape(len(Y), -1)


def models(repetition_time: float) -> dict[str, held_out.Model]:
    """Return the rivals, fitted by least squares, and our model last."""
    canonical = double_gamma()
    derivatives = fixed_basis(canonical, np.gradient(canonical), double_gamma(6, 1.01) - canonical)
    bins = round(24 / repetition_time)
    steps = BSpline(np.linspace(0, 24, bins + 1), np.eye(bins), 0)
    return {
        "Canonical": held_out.canonical_model(),
        "With two derivatives": partial(held_out.fixed_shapes, derivatives),
        "FIR": partial(held_out.fixed_shapes, ResponseBasis(24, steps, np.ones(bins))),
        "Best of 20 shapes": best_of_library,
        "Ours": held_out.deconvolved,
    }


def held_out_scores(parts: list[held_out.Part]) -> dict[str, np.ndarray]:
    """Return each model's R² (series,): half against half, or each run against the next."""
    folds = list(zip(parts, parts[1:] + parts[:1], strict=True))
    if len(parts) == 1:
        folds = held_out.halves(*parts[0])
    rivals = models(np.diff(parts[0][1].times)[0])
    return {name: held_out.held_out_r2(model, folds) for name, model in rivals.items()}


def made_up_events(rng: np.random.Generator, end: float, blocks: bool) -> dict[str, np.ndarray]:
    """Draw jittered brief events, or blocks of 15 to 30 s with a random start."""
    length = rng.uniform(15, 30) if blocks else 0.0
    gaps = np.full(200, 2 * length) if blocks else rng.uniform(3, 12, 200)
    onsets = np.cumsum(gaps) - rng.uniform(0, gaps[0])
    return {"onset": onsets[onsets < end - 10], "duration": length, "trial_type": "made up"}


def false_positives(parts: list[held_out.Part], voxels: np.ndarray) -> Iterator[str]:
    """Yield the shares of voxels past p = 0.05 and 0.001, for our z and for the `ar` GLM's.

    Each pair is followed by its difference at 0.05, with the standard error over designs.
    """
    rng = np.random.default_rng(0)
    # A slab from the middle of the brain keeps this quick, and leaves `ar` its neighbours.
    slab = np.argsort(np.abs(voxels[:, 2] - np.median(voxels[:, 2])), kind="stable")[:2000]
    for blocks in (False, True):
        p: list[list[np.ndarray]] = [[], []]
        for index in range(N_MADE_UP):
            Y, design = parts[index % len(parts)]
            events, times = made_up_events(rng, design.times[-1], blocks), design.times
            # The real task is adjusted for, so that it cannot pass for a made-up one.
            task = design.regressors(design.middle)[:, design.tested]
            p[0].append(stats.norm.sf(estimate_responses(Y[slab], times, events, confounds=task).z))
            made_up = as_stimuli(events)
            matrix = build_design(
                times, made_up.onsets, made_up.durations, made_up.labels, confounds=task
            ).matrix
            first = np.eye(matrix.shape[1])[0]
            fit = smoothed_glm(Y[slab], matrix, times, first, "ar", neighbours=voxels[slab])
            p[1].append(2 * stats.norm.sf(np.abs(fit.z)))
        ours, theirs = (np.reshape(own, (N_MADE_UP, -1)) for own in p)
        for own in (ours, theirs):
            yield f"{np.mean(own < 0.05):.1%} / {np.mean(own < 0.001):.2%}"
        excess = 100 * (np.mean(ours < 0.05, axis=1) - np.mean(theirs < 0.05, axis=1))
        yield f"{excess.mean():+.1f} ± {stats.sem(excess):.1f}"


def main() -> None:
    """Print both tables."""
    scores, rates = [], []
    for label in RUNS:
        for fwhm in (0,) if "region" in label else (6, 0):
            parts, voxels = read_runs(label, fwhm)
            r2 = held_out_scores(parts)
            cells = [
                f"{100 * held_out.best_series(v):.1f} ({100 * v.mean():.1f})" for v in r2.values()
            ]
            scores.append([label, fwhm, *cells])
            if fwhm:
                rates.append([label, *false_positives(parts, voxels)])
    print("Held-out R² in percent: the median of each model's best 2% (and the mean of all)\n")
    print_table(["Data", "Smoothing (mm)", *r2], scores)
    print("\nFalse positives at p < 0.05 / p < 0.001, with made-up designs\n")
    columns = ["ours", "`ar`", "difference"]
    print_table(["Data", *(f"{k}: {c}" for k in ("Events", "Blocks") for c in columns)], rates)


if __name__ == "__main__":
    main()
