"""How often a component of pure noise is called real, and how often a planted one is."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from benchmarks.harness import print_table
from fpca_bids.analyses.functional import steps
from fpca_bids.analyses.functional.method import verdicts
from fpca_bids.formats.geometry import Domain, Geometry, VolumePart
from fpca_bids.formats.series import Series
from fpca_bids.numerics.time import filtering

TR = 2.0
FRAMES = np.repeat([15.0, 60, 180, 300], [6, 5, 4, 12])


@dataclass(frozen=True)
class Case:
    """One kind of run. A shape with one axis is a table of independent regions."""

    axis: str
    """run, period, sparse or dense windows, or PET."""
    shape: tuple[int, ...]
    fwhm: float = 0
    """In voxels."""
    autocorrelation: float = 0
    oddity: str = ""
    """unequal (heavy tails, unequal variance and no z-scores), patchy (a third of the series are
    smoother in space and time), band-passed, censored, or ICA."""
    n_scans: int = 150


CASES = (
    Case("run", (12, 12, 12)),
    Case("run", (12, 12, 12), 2.5, 0.4),
    Case("run", (12, 12, 12), 1.5, 0.7),
    Case("run", (12, 12, 12), 2.5, 0.9),
    Case("run", (12, 12, 12), 4, 0.4, n_scans=300),
    Case("run", (20, 20, 16), 2.5, 0.3, n_scans=120),
    Case("run", (16, 16, 12), 1.5, 0.2, "patchy"),
    Case("run", (24, 24), 2, 0.4, "ICA"),
    Case("run", (24, 24), 2, 0.4, "unequal"),
    Case("run", (24, 24), 2, 0, "band-passed"),
    Case("run", (24, 24), 2, 0.4, "censored"),
    Case("run", (9,), 0, 0.4),
    Case("run", (100,), 0, 0.9),
    Case("run", (100,), 0, 0.4, "unequal"),
    Case("run", (100,), 0, 0, "band-passed"),
    Case("period", (24, 24), 3, 0.6),
    Case("period", (9,), 0, 0, "band-passed"),
    Case("period", (1,), 0, 0.5),
    Case("sparse windows", (24, 24), 3, 0.6, "unequal"),
    Case("sparse windows", (1,), 0, 0.5),
    Case("dense windows", (24, 24), 3, 0.9),
    Case("dense windows", (9,), 0, 0.4, "censored"),
    Case("PET", (24, 24), 3),
    Case("PET", (100,), 0, 0, "unequal"),
    Case("PET", (6,)),
)


def noise(case: Case, n_scans: int, rng: np.random.Generator) -> np.ndarray:
    """(series, scans) with a standard deviation of about 1."""
    size = (*case.shape, n_scans + 40)
    values = rng.standard_t(3, size) if case.oddity == "unequal" else rng.normal(size=size)
    values = signal.lfilter([1], [1, -case.autocorrelation], values)
    if case.oddity == "band-passed":
        band = signal.butter(2, [0.01, 0.08], "band", fs=1 / TR, output="sos")
        values = signal.sosfiltfilt(band, values)
    axes = tuple(range(len(case.shape)))
    values = ndimage.gaussian_filter(values, case.fwhm / 2.355, mode="constant", axes=axes)
    if case.oddity == "patchy":
        patch = values[: case.shape[0] // 3]
        patch[:] = ndimage.gaussian_filter(patch, (*[case.fwhm / 2.355] * len(axes), 1))
    values = values.reshape(-1, size[-1])[:, 20:-20] / values.std()
    return values * rng.lognormal(0, 0.5, (len(values), 1)) if case.oddity == "unequal" else values


def simulate(case: Case, height: float, rng: np.random.Generator) -> tuple[Series, steps.TimeAxis]:
    """A cleaned run in which a fifth of the series share a signal of `height` noise SDs."""
    n_series, axis, durations = int(np.prod(case.shape)), steps.TimeAxis(), None
    # A map that is on in a fifth of the series has a Gaussian's kurtosis, and ICA scatters it.
    n_planted = n_series / (12 if case.oddity == "ICA" else 5)
    planted = height * (np.arange(n_series) < n_planted)[:, None]
    if case.axis == "PET":
        durations, times = FRAMES, np.cumsum(FRAMES) - FRAMES / 2
        uptake = 20 * (np.exp(-times / 4000) - np.exp(-times / 100))
        values = noise(case, len(times), rng) * np.sqrt(100 / FRAMES * np.exp(times / 5000))
        values += uptake + planted * 2 * times / times[-1]
    else:
        times = np.arange(case.n_scans) * TR
        onsets = np.arange(0, times[-1], 36)
        if case.axis == "period":
            axis = steps.TimeAxis(period=36)
        elif case.axis != "run":
            dense = rng.uniform(0, times[-1] - 20, len(times) // 3)
            onsets = dense if "dense" in case.axis else onsets + rng.uniform(0, 8, len(onsets))
            axis = steps.TimeAxis(window=(0, 20), onsets=onsets)
        course = np.exp(-(((times[:, None] - onsets - 7) / 4) ** 2)).sum(axis=1)
        values = noise(case, len(times), rng) + planted * course / course.std()
        if case.oddity == "censored":
            kept = (rng.random(len(times)) > 0.15) & (np.abs(times - 100) > 15)
            times, values = times[kept], values[:, kept]
        drift = filtering.cosine_drift(times, 72 if case.axis == "period" else 128)
        values = filtering.project_out(values, filtering.nuisance_basis(drift))
        values -= values.mean(axis=1, keepdims=True)
        if case.oddity != "unequal":
            values /= values.std(axis=1, keepdims=True)
    geometry = Geometry("regions", n_series)
    if len(case.shape) > 1:
        # Only a geometry with a grid tells the verdicts that neighbours may share their noise.
        points = np.arange(n_series)
        grid = VolumePart((1, *case.shape)[-3:][::-1], np.eye(4), points, points)
        geometry = Geometry("volume", n_series, grid)
    domain = Domain(geometry, np.ones(n_series, dtype=bool))
    volumes, background = np.arange(len(times)), np.zeros(n_series)
    return Series(values, times, volumes, domain, background, durations=durations), axis


def share_called_real(case: Case, height: float, n_runs: int, seed: int = 0) -> float:
    """The share of runs in which any of ten components is called real."""
    rng, found = np.random.default_rng(seed), 0
    for _ in range(n_runs):
        series, axis = simulate(case, height, rng)
        fit = steps.decompose_curves(steps.fit_splines(series, axis, "bspline", None, None), 10)
        if case.oddity == "ICA":
            fit = steps.unmix_components(fit)
        halves = steps.compare_halves(series, axis, fit)
        found += any(
            verdicts.judge(verdicts.Evidence(halves.split, *numbers))[0] in verdicts.REAL
            for numbers in zip(halves.values, halves.thresholds, strict=True)
        )
    return found / n_runs


def rows(n_runs: int) -> Iterator[list[str]]:
    """A row per case: false findings in `n_runs` runs, and power in a fifth as many."""
    for case in CASES:
        series = " × ".join(map(str, case.shape))
        setting = [case.axis, series, f"{case.fwhm:g}", f"{case.autocorrelation:g}", case.oddity]
        rates = share_called_real(case, 0, n_runs), share_called_real(case, 1, n_runs // 5)
        yield [*setting, *(f"{rate:.0%}" for rate in rates)]


if __name__ == "__main__":
    headings = ["Axis", "Series", "FWHM (voxels)", "AR(1)", "Also", "Noise called real", "Power"]
    print_table(headings, rows(int(sys.argv[1]) if len(sys.argv) > 1 else 100))
