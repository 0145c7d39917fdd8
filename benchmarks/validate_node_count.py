"""False splits and power of the tested count of nodes, beside the scree rule's, in smooth noise.

Each simulated run holds several regions, planted far apart in one field of noise.
"""

import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import nibabel
import numpy as np
from scipy import fft, signal

from benchmarks.harness import print_table, real_data
from fpca_bids.analyses.regional.method.borders import unit_rows
from fpca_bids.analyses.regional.method.regional import regional_pca
from fpca_bids.analyses.regional.method.spatial_noise import Sheet, grid_sheet, mesh_sheet
from fpca_bids.analyses.regional.method.tested_count import NodeTests
from fpca_bids.numerics.space.heat_kernel import HeatKernel
from fpca_bids.numerics.time.filtering import cosine_drift, nuisance_basis, project_out

N_SCANS = 120
TR = 2.0
STRENGTH = 0.55
"""A signal's SD over the noise's: 23% of a point's variance."""
REGION_SIZE, PATCH_SIZE = 96, 64
SHAPE = (48, 48, 9)
_CORNERS = (0, 0, 0), (10, 12, 0)

Noise = Callable[[np.random.Generator], np.ndarray]


@dataclass(frozen=True)
class Scenario:
    """One region, or two separate patches, with a signal on each side."""

    n_patches: int
    correlation: float
    strength: Callable[[np.ndarray], np.ndarray] = lambda place: np.full(len(place), STRENGTH)
    """Of the signal, at places from -1 on one side to 1 on the other."""


def _step(place: np.ndarray) -> np.ndarray:
    return np.where(place < 0, 1.2, 0.35)


SCENARIOS = {
    "One node": Scenario(1, 1),
    "Strong and weak half": Scenario(1, 1, _step),
    "Two peaks": Scenario(1, 1, lambda place: 0.3 + abs(place)),
    "Two patches": Scenario(2, 1),
    "Strong and weak patch": Scenario(2, 1, _step),
    "Halves, r 0.3": Scenario(1, 0.3),
    "Halves, r 0.6": Scenario(1, 0.6),
    "Patches, r 0.3": Scenario(2, 0.3),
}


def autoregressive(innovations: np.ndarray, coefficient: float) -> np.ndarray:
    """AR(1) series along the last axis, without their first 20 values."""
    return signal.lfilter([1], [1, -coefficient], innovations)[..., 20:].astype(np.float32)


def gaussian(fwhm: float) -> Callable[[np.ndarray], np.ndarray]:
    """The correlation at offsets (..., 3) after smoothing by `fwhm` voxels."""
    return lambda offsets: 2 ** (-2 * np.square(offsets).sum(axis=-1) / fwhm**2)


def long_tailed(offsets: np.ndarray) -> np.ndarray:
    """Half a Gaussian of 2 voxels FWHM, and half an exponential with a range of 3.3 voxels."""
    return (gaussian(2)(offsets) + np.exp(-np.linalg.norm(offsets, axis=-1) / 3.3)) / 2


def volume_noise(
    rng: np.random.Generator,
    correlation: Callable[[np.ndarray], np.ndarray],
    shape: tuple[int, int, int] = SHAPE,
    ar: float = 0.3,
    spiky: bool = False,
    band_passed: bool = False,
) -> np.ndarray:
    """(voxels, scans) noise with this spatial correlation, cut from a field that wraps around."""
    padded = tuple(fft.next_fast_len(n + 6, real=True) for n in shape)
    offsets = np.stack(np.meshgrid(*(fft.fftfreq(n, 1 / n) for n in padded), indexing="ij"), -1)
    gains = np.sqrt(np.maximum(fft.rfftn(correlation(offsets)).real, 0)).astype(np.float32)
    white = rng.standard_normal((N_SCANS + 20, *padded), dtype=np.float32)
    field = fft.irfftn(fft.rfftn(white, axes=(1, 2, 3)) * gains, padded, axes=(1, 2, 3))
    innovations = field[:, : shape[0], : shape[1], : shape[2]].reshape(len(field), -1).T
    if spiky:
        # Student's t with 3 degrees of freedom, scaled alike in all voxels, as motion does.
        innovations = innovations / np.sqrt(rng.chisquare(3, len(field)) / 3)
    noise = autoregressive(innovations, ar)
    if band_passed:
        band = signal.butter(2, [0.01, 0.08], "band", fs=1 / TR, output="sos")
        noise = noise @ signal.sosfiltfilt(band, np.eye(N_SCANS))
    return noise


def voxel_sheet(shape: tuple[int, int, int] = SHAPE) -> Sheet:
    return grid_sheet(np.arange(np.prod(shape)), np.indices(shape).reshape(3, -1).T)


def cortex() -> tuple[Sheet, Noise]:
    """The left pial surface of fsaverage5, and noise smoothed along it by 8 mm."""
    from nilearn.datasets import load_fsaverage

    mesh = load_fsaverage("fsaverage5")["pial"].parts["left"]
    vertices, faces = mesh.coordinates.astype(float), mesh.faces
    edges = faces[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
    kernel = HeatKernel(vertices, faces, np.ones(len(vertices), bool), 8)

    def noise(rng: np.random.Generator) -> np.ndarray:
        white = rng.standard_normal((N_SCANS + 20, len(vertices)), dtype=np.float32)
        return autoregressive(kernel.smooth(white).T, 0.3)

    return mesh_sheet(np.arange(len(vertices)), vertices, edges), noise


def scanner() -> tuple[Sheet, Noise]:
    """Stretches of a real, preprocessed run, with whatever networks and artefacts it holds."""
    path = next(real_data("faces/derivatives/spm").rglob("*_bold.nii.gz"))
    values = np.asarray(nibabel.load(path).dataobj, dtype=np.float32)
    mean = values.mean(axis=3)
    mask = mean > 0.8 * mean[mean > mean.mean() / 8].mean()
    values, drift = values[mask], nuisance_basis(cosine_drift(TR * np.arange(N_SCANS), 128))

    def noise(rng: np.random.Generator) -> np.ndarray:
        start = rng.integers(values.shape[1] - N_SCANS)
        return project_out(values[:, start : start + N_SCANS], drift)

    return grid_sheet(np.arange(len(values)), np.argwhere(mask)), noise


def plant(
    values: np.ndarray, sheet: Sheet, scenario: Scenario, free: np.ndarray, rng: np.random.Generator
) -> list[np.ndarray]:
    """Add a scenario's signals to round patches of `values`, and return the patches' rows.

    The patches and their surroundings are taken out of `free` (points,).
    """
    first, other = unit_rows(autoregressive(rng.standard_normal((2, N_SCANS + 20)), 0.7))
    other = unit_rows((other - first * (first @ other))[None])[0]
    second = scenario.correlation * first + np.sqrt(1 - scenario.correlation**2) * other
    size, patches = REGION_SIZE if scenario.n_patches == 1 else PATCH_SIZE, []
    on_mesh = sheet.axis_scale is None
    for end in (-1.0, 1.0)[: scenario.n_patches]:
        centre = rng.choice(np.flatnonzero(free), 1)
        nearest = np.argsort(sheet.distances(centre, sheet.rows)[0], kind="stable")
        rows, place = np.sort(nearest[:size]), np.full(size, end)
        # No other patch may have its centre within twice this one's radius.
        free[nearest[: int((4.5 if on_mesh else 9) * REGION_SIZE)]] = False
        if scenario.n_patches == 1:
            # A plane at a random angle halves the region. On a mesh it stands upright.
            centred = sheet.positions[rows] - sheet.positions[rows].mean(axis=0)
            axes = np.linalg.svd(centred, full_matrices=False)[2][: 2 if on_mesh else 3]
            place = centred @ (rng.standard_normal(len(axes)) @ axes)
            place /= np.abs(place).max()
        signals = np.where(place[:, None] < 0, first, second)
        values[rows] += scenario.strength(place)[:, None] * signals
        patches.append(rows)
    return patches


def percent_split(
    sheet: Sheet,
    noise: Noise,
    n_runs: int,
    rng: np.random.Generator,
    scenarios: Mapping[str, Scenario] = SCENARIOS,
    copies: int = 2,
    background: bool = True,
) -> dict[str, np.ndarray]:
    """For each scenario, the percentage with more than one node: (tested, scree)."""
    splits: dict[str, list[tuple[bool, bool]]] = {name: [] for name in scenarios}
    for seed in range(n_runs):
        values, free = unit_rows(noise(rng)), np.ones(len(sheet.rows), bool)
        labels, regions, sets = np.zeros(len(values), int), [], []
        for name in [name for name in scenarios for _ in range(copies)]:
            patches = plant(values, sheet, scenarios[name], free, rng)
            sets.append((name, range(len(regions), len(regions) + len(patches))))
            regions += patches
        for label, rows in enumerate(regions, start=1):
            labels[rows] = label
        mask = sheet if background else sheet.subset(np.flatnonzero(labels))
        tests = NodeTests(values, [mask], regions, labels, seed=seed)
        for name, own in sets:
            scree = regional_pca(values[np.concatenate([regions[index] for index in own])])
            splits[name].append((tests.count(own).n_nodes > 1, scree.n_components > 1))
    return {name: 100 * np.mean(found, axis=0) for name, found in splits.items()}


def row(
    n_trials: int, name: str, sheet: Sheet, noise: Noise, copies: int = 4, background: bool = True
) -> list[str]:
    """A row of the table, with `n_trials` sets behind each cell. It is also shown as progress."""
    rng, n_runs = np.random.default_rng(list(name.encode())), -(-n_trials // copies)
    rates = percent_split(sheet, noise, n_runs, rng, copies=copies, background=background)
    cells = [name, *(f"{tested:.0f} ({scree:.0f})" for tested, scree in rates.values())]
    print(*cells, sep=" | ", file=sys.stderr)
    return cells


def rows(n_trials: int) -> Iterator[list[str]]:
    """A row for each kind of noise."""
    smooth, grid = partial(volume_noise, correlation=gaussian(2)), voxel_sheet()
    tailed = partial(volume_noise, correlation=long_tailed)
    yield row(n_trials, "FWHM 2 voxels", grid, smooth)
    yield row(n_trials, "FWHM 3 voxels", grid, partial(volume_noise, correlation=gaussian(3)))
    yield row(n_trials, "Long tail", grid, tailed)
    yield row(n_trials, "FWHM 2, AR 0.7, spikes", grid, partial(smooth, ar=0.7, spiky=True))
    yield row(n_trials, "FWHM 2, band-passed", grid, partial(smooth, band_passed=True))
    yield row(n_trials, "FWHM 2, regions only", grid, smooth, background=False)
    yield row(n_trials, "Long tail, regions only", grid, tailed, background=False)
    yield row(n_trials, "Cortex, FWHM 8 mm", *cortex(), copies=2)
    try:
        yield row(n_trials, "A real run", *scanner())
    except FileNotFoundError as missing:
        print(missing, file=sys.stderr)


def patches_alone(rng: np.random.Generator, n_runs: int = 25) -> Iterator[list[str]]:
    """Percent split of two cubes with one signal, when the mask holds nothing else."""
    shape = (44, 18, 6)
    grid = np.indices(shape).reshape(3, -1).T

    def is_split(noise: np.ndarray, corner: tuple[int, int, int], width: int) -> bool:
        starts = np.array([corner, np.add(corner, (24, 0, 0))])[:, None]
        rows = np.nonzero(((starts <= grid) & (grid < starts + width)).all(axis=2))[1]
        shared = unit_rows(autoregressive(rng.standard_normal((1, N_SCANS + 20)), 0.7))
        fit = regional_pca(noise[rows] + STRENGTH * shared, count_rule="tested", voxels=grid[rows])
        return fit.n_components > 1

    kinds = {"Long tail": long_tailed, "FWHM 2 voxels": gaussian(2), "FWHM 3 voxels": gaussian(3)}
    for name, correlation in kinds.items():
        noises = (unit_rows(volume_noise(rng, correlation, shape)) for _ in range(n_runs))
        splits = [
            [[is_split(noise, corner, width) for corner in _CORNERS] for width in (3, 4, 5)]
            for noise in noises
        ]
        yield [name, *(f"{rate:.0f}" for rate in 100 * np.mean(splits, axis=(0, 2)))]


if __name__ == "__main__":
    print_table(["Noise", *SCENARIOS], rows(int(sys.argv[1]) if sys.argv[1:] else 80))
    print()
    print_table(["Noise", "27 voxels", "64", "125"], patches_alone(np.random.default_rng(0)))
