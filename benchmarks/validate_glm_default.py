"""Error rates of the `ar` model on filtered input, on few series, and on real noise."""

from collections.abc import Iterator

import nibabel as nib
import numpy as np
import pandas as pd
from scipy import special
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter

from benchmarks.filtered_noise import FILTERS, UNUSUAL, kept_scans
from benchmarks.harness import print_table, real_data
from fpca_bids.analyses.glm.method.ar_model import fit_autoregressive
from fpca_bids.analyses.glm.method.glm import smoothed_glm
from fpca_bids.analyses.glm.method.layout import Patch, Slab
from fpca_bids.analyses.glm.method.statistics import GlmFit
from fpca_bids.numerics.time.design import build_design, task_regressors
from fpca_bids.numerics.time.pass_band import find_pass_band

KINDS = ("regular blocks", "irregular blocks", "brief events")
SECONDS = 360
FWHM_PER_SIGMA = 2.3548


def made_up_design(rng: np.random.Generator, times: np.ndarray, kind: str) -> np.ndarray:
    """Return a design (times, regressors) for one condition with random timing."""
    if kind == "regular blocks":
        duration = rng.uniform(10, 30)
        onsets = np.arange(rng.uniform(0, 2 * duration), times[-1], 2 * duration)
    else:
        duration, gaps = (12, (20, 50)) if kind == "irregular blocks" else (1, (4, 14))
        onsets = np.cumsum(rng.uniform(*gaps, len(times)))
        onsets = onsets[onsets < times[-1]]
    return build_design(times, onsets, np.full(len(onsets), duration), ["a"] * len(onsets)).matrix


def bold_noise(rng: np.random.Generator, n_series: int, n_scans: int, spacing: float) -> np.ndarray:
    """Return (series, scans) of unit variance: half white, half with a time constant of 9 s."""
    pole = np.exp(-spacing / 9)
    slow, white = rng.normal(size=(2, n_series, 2 * n_scans))
    return (lfilter([np.sqrt(1 - pole**2)], [1, -pole], slow) + white)[:, n_scans:] / np.sqrt(2)


def table_fit(Y: np.ndarray, design: np.ndarray, times: np.ndarray) -> GlmFit:
    """Test the first regressor as the command does for a table of regions."""
    slab = Slab(slice(None), design, np.eye(1, design.shape[1]))
    band = find_pass_band(Y, times, design)
    return fit_autoregressive(Y, [slab], times, [Patch(np.arange(len(Y)), None)], band)[0]


def null_z(
    name: str | None,
    spacing: float,
    n_series: int,
    n_runs: int,
    censored: float = 0,
    treatment: str = "",
) -> np.ndarray:
    """Return z for made-up designs on noise that went through the filter `name`.

    The `treatment` "interpolated" fills censored scans before the filter, and "denoised" regresses
    out 24 filtered confounds after it, both as XCP-D does. The model is told of neither.
    """
    rng, n_scans, found = np.random.default_rng(0), round(SECONDS / spacing), []
    for run in range(n_runs):
        scans = kept_scans(rng, n_scans, censored)
        Y = bold_noise(rng, n_series + 24, n_scans, spacing)
        if treatment == "interpolated":
            Y = CubicSpline(scans, Y[:, scans], axis=1)(np.arange(n_scans))
        confounds, Y = np.split(
            ((FILTERS | UNUSUAL)[name](Y, spacing) if name else Y)[:, scans], [24]
        )
        if treatment == "denoised":
            Y = Y - Y @ np.linalg.pinv(confounds) @ confounds
        design = made_up_design(rng, spacing * scans, KINDS[run % 3])
        if n_series < 100:
            found.append(table_fit(Y, design, spacing * scans).z)
        else:
            found.append(smoothed_glm(Y, design, spacing * scans, np.eye(len(design.T))[0], "ar").z)
    return np.concatenate(found)


def rates(z: np.ndarray) -> str:
    """Give the share of tests with a two-sided p below 0.05, and below 0.001."""
    p = 2 * special.ndtr(-np.abs(z))
    return f"{np.mean(p < 0.05):.1%} / {np.mean(p < 0.001):.2%}"


def print_filtered() -> None:
    """Print the false positives for each filter, in images and in tables."""
    cases = {
        "TR 0.8 s": (0.8, 1000, 6),
        "TR 2 s": (2, 1000, 12),
        "TR 3 s": (3, 1000, 12),
        "TR 0.8 s, censored": (0.8, 1000, 6, 0.2),
        "TR 2 s, censored": (2, 1000, 12, 0.2),
        "9 regions": (2, 9, 240),
    }
    rows = [
        [name or "None", *(rates(null_z(name, *case)) for case in cases.values())]
        for name in (None, *FILTERS)
    ]
    print_table(["Filter", *cases], rows)
    name = "Butterworth 2, padded"
    harder = {
        "One series, unfiltered": (None, 2, 1, 1200),
        "One series": (name, 2, 1, 1200),
        "9 regions, censored": (name, 2, 9, 150, 0.2),
        "Interpolated, filtered, censored": (name, 2, 1000, 12, 0.2, "interpolated"),
        "Denoised image": (name, 2, 1000, 24, 0, "denoised"),
        "Denoised table of 9 regions": (name, 2, 9, 240, 0, "denoised"),
        **{other: (other, 2, 1000, 12) for other in UNUSUAL},
    }
    print_table(["Input", "False positives"], [[k, rates(null_z(*v))] for k, v in harder.items()])


def print_power() -> None:
    """Print the power and the mean effect for a planted response, before and after a filter."""
    rng, times, rows = np.random.default_rng(0), np.arange(0, SECONDS, 2.0), []
    for kind, size in zip(KINDS, (0.6, 0.6, 2.5), strict=True):
        design = made_up_design(rng, times, kind)
        Y = bold_noise(rng, 2000, len(times), 2) + size * design[:, 0]
        inputs = Y, FILTERS["Butterworth 2, padded"](Y, 2), FILTERS["Ideal, FFT"](Y, 2)
        fits = [smoothed_glm(y, design, times, np.eye(len(design.T))[0], "ar") for y in inputs]
        cells = [f"{np.mean(fit.z > 1.96):.2f} / {fit.effect.mean() / size:.2f}" for fit in fits]
        rows.append([kind, *cells])
    print_table(["Power / share of the effect", "Unfiltered", "Butterworth 2", "Ideal"], rows)


def haxby_runs(fwhm: float) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
    """Yield each run's series, times, voxel indices and the responses to its real task."""
    for path in sorted(real_data("haxby").glob("sub-*/func/*_bold.nii*")):
        image = nib.load(path)
        values = np.asarray(image.dataobj, float)
        mask = values.mean(axis=-1) > values.mean() / 2
        sigmas = [fwhm / FWHM_PER_SIGMA / size for size in image.header.get_zooms()[:3]]
        values = gaussian_filter(values * mask[..., None], [*sigmas, 0])
        events = pd.read_csv(str(path).split("_bold")[0] + "_events.tsv", sep="\t")
        times = 2.5 * np.arange(values.shape[-1])
        task = task_regressors(times, events.onset, events.duration, events.trial_type)[1]
        yield values[mask], times, np.argwhere(mask), task


def print_haxby() -> None:
    """Print the rates for made-up designs on real runs, whose true task is in the model or not."""
    rng, rows = np.random.default_rng(0), []
    for fwhm in (0, 6):
        for modelled in (False, True):
            z: dict[str, list[np.ndarray]] = {kind: [] for kind in KINDS}
            for Y, times, voxels, task in haxby_runs(fwhm):
                for kind in np.repeat(KINDS, 20):
                    design = made_up_design(rng, times, kind)
                    design = np.hstack([design, task]) if modelled else design
                    contrast = np.eye(len(design.T))[0]
                    z[kind].append(
                        smoothed_glm(Y, design, times, contrast, "ar", neighbours=voxels).z
                    )
            label = f"{fwhm} mm, real task {'modelled' if modelled else 'left in the noise'}"
            rows.append([label, *(rates(np.concatenate(own)) for own in z.values())])
    print_table(["haxby", *KINDS], rows)


if __name__ == "__main__":
    print_filtered()
    print_power()
    print_haxby()
