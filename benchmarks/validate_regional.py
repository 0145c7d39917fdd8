"""Error rates of the wavelet test, and how readily each count rule splits two regions."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage, signal

from benchmarks.filtered_noise import FILTERS
from benchmarks.harness import print_table
from fpca_bids.analyses.regional.method.activation import map_activation
from fpca_bids.analyses.regional.method.regional import regional_pca
from fpca_bids.numerics.time.filtering import cosine_drift, nuisance_basis, project_out

TR = 2.0
NOISES = ("white", "AR 0.4", "AR 0.8", "1/f")
DESIGNS = ("blocks of 16 s", "blocks of 40 s", "events", "1 of 4 conditions")
N_REPEATS = 100
COUNT_RULES = ("scree", "surrogate")
"""The rules that need no positions. validate_node_count has the tested one."""


def coloured_noise(kind: str, n_series: int, n_times: int, rng: np.random.Generator) -> np.ndarray:
    """Series of unit variance, cut from longer ones so that their ends do not meet."""
    noise = rng.standard_normal((n_series, 2 * n_times))
    if kind == "1/f":
        gains = np.r_[0, np.arange(1, n_times + 1) ** -0.5]
        noise = np.fft.irfft(np.fft.rfft(noise) * gains)
    elif kind != "white":
        noise = signal.lfilter([1], [1, -float(kind.removeprefix("AR "))], noise)
    return noise[:, n_times:] / noise[:, n_times:].std()


def false_positive_rate(
    n_times: int,
    design: str,
    noise: str,
    cleaned: bool,
    rng: np.random.Generator,
    n_series: int,
    band: str | None = None,
) -> float:
    """The share of noise series marked at 5%, raw or after a filter, confounds and censoring.

    `band` names a filter that another program applied before all that.
    """
    times, Y = TR * np.arange(n_times), coloured_noise(noise, n_series, n_times, rng)
    Y = FILTERS[band](Y, TR) if band else Y
    if design.startswith("blocks"):
        duration = float(design.split()[2])
        onsets = np.arange(10, times[-1], 2 * duration)
    else:
        duration, onsets = 2.0, np.cumsum(rng.uniform(4, 14, n_times // 4))
    labels = np.resize(list("abcd" if design.endswith("conditions") else "a"), len(onsets))
    nuisance = None
    if cleaned:
        kept = np.sort(rng.permutation(n_times)[n_times // 10 :])
        motion = rng.standard_normal((n_times, 6)).cumsum(axis=0)
        times, Y = times[kept], Y[:, kept]
        nuisance = np.hstack([cosine_drift(times, 128), motion[kept]])
        Y = project_out(Y, nuisance_basis(nuisance))
    events = onsets, np.full(len(onsets), duration), rng.permutation(labels)
    result = map_activation(Y, times, *events, chosen=["a"], nuisance=nuisance, p_threshold=0.05)
    return float(result.active.mean())


def calibration(rng: np.random.Generator) -> Iterator[list[str]]:
    for design in DESIGNS:
        for cleaned in (False, True):
            cells = []
            for noise in NOISES:
                rates = [
                    100 * false_positive_rate(n_times, design, noise, cleaned, rng, 5000)
                    for n_times in (101, 128, 200, 351)
                ]
                cells.append(f"{min(rates):.1f}–{max(rates):.1f}")
            yield [design, "yes" if cleaned else "no", *cells]


def filtered(rng: np.random.Generator) -> Iterator[list[str]]:
    for band in FILTERS:
        cells = []
        for cleaned in (False, True):
            rates = [
                100 * false_positive_rate(200, design, "AR 0.4", cleaned, rng, 5000, band)
                for design in DESIGNS
            ]
            cells.append(f"{min(rates):.1f}–{max(rates):.1f}")
        yield [band, *cells]


def two_regions(
    correlation: float, size: int, share: float, rng: np.random.Generator, n_times: int = 258
) -> np.ndarray:
    """Two regions of `size` voxels, with a `share` of each voxel's variance from its signal."""
    first, other = coloured_noise("AR 0.8", 2, n_times, rng)
    first = (first - first.mean()) / first.std()
    other -= other.mean() + first * np.mean(first * other)
    second = correlation * first + np.sqrt(1 - correlation**2) * other / other.std()
    signals = np.repeat([first, second], size, axis=0)
    noise = coloured_noise("AR 0.4", 2 * size, n_times, rng)
    return np.sqrt(share) * signals + np.sqrt(1 - share) * noise


def percent_split(samples: list[np.ndarray]) -> list[int]:
    """For each count rule, how often it finds more than one node."""
    splits = [
        [regional_pca(Y, count_rule=rule, seed=seed).n_components > 1 for rule in COUNT_RULES]
        for seed, Y in enumerate(samples)
    ]
    return [round(100 * rate) for rate in np.mean(splits, axis=0)]


def sensitivity(rng: np.random.Generator) -> Iterator[list[object]]:
    for correlation in (0, 0.2, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1):
        row: list[object] = [correlation]
        for size, share in ((10, 0.25), (40, 0.5)):
            samples = [two_regions(correlation, size, share, rng) for _ in range(N_REPEATS)]
            row += percent_split(samples)
        yield row


def smoothness(rng: np.random.Generator) -> Iterator[list[object]]:
    """One region of 4 x 4 x 4 voxels with a single signal, in spatially smooth noise."""
    for fwhm in (0, 1, 1.5, 2, 3):
        samples = []
        for _ in range(N_REPEATS):
            noise = coloured_noise("AR 0.4", 1000, 128, rng).reshape(10, 10, 10, -1)
            noise = ndimage.gaussian_filter(noise, fwhm / 2.355, axes=(0, 1, 2))[3:7, 3:7, 3:7]
            response = coloured_noise("AR 0.8", 1, 128, rng)
            samples.append(0.5 * response + 0.75**0.5 * noise.reshape(64, -1) / noise.std())
        yield [fwhm, *percent_split(samples)]


def main() -> None:
    rng = np.random.default_rng(0)
    print_table(["Design", "Cleaned", *NOISES], calibration(rng))
    print()
    rules = [f"{size}: {rule}" for size in ("Small, noisy", "Large, clean") for rule in COUNT_RULES]
    print_table(["Correlation", *rules], sensitivity(rng))
    print()
    print_table(["FWHM (voxels)", *COUNT_RULES], smoothness(rng))
    print()
    print_table(["Earlier filter", "As it is", "Cleaned"], filtered(np.random.default_rng(0)))


if __name__ == "__main__":
    main()
