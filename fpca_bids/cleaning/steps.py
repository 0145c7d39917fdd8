"""The steps that turn an image into a clean masked series."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fpca_bids.anatomy.meshes import find_meshes
from fpca_bids.cleaning.masking import load_series
from fpca_bids.cleaning.regions import load_regions
from fpca_bids.formats.geometry import Domain, VolumePart
from fpca_bids.formats.series import Series
from fpca_bids.inputs.confounds import read_confounds, usable_volumes
from fpca_bids.inputs.run import Run
from fpca_bids.numerics.blocks import map_blocks
from fpca_bids.numerics.space.gaussian import MaskedGaussian
from fpca_bids.numerics.time import filtering

_IMAGES_AT_ONCE = 32


def apply_mask(
    run: Run,
    mask: str | Path,
    mask_files: Sequence[Path],
    gm_threshold: float,
    dummy_scans: int | None,
    fd_threshold: float | None,
    units: str,
) -> Series:
    """Read a run's usable volumes inside its mask. `mask_files` only serve to renew the cache."""
    kept = usable_volumes(run, dummy_scans, fd_threshold)
    if run.regions:
        series = load_regions(run, kept.volumes, mask, gm_threshold, dummy_scans is None)
    else:
        series = load_series(run, kept.volumes, mask, gm_threshold, Path.cwd(), dummy_scans is None)
    lengths = run.timing.durations if run.dynamic_pet else None
    series = replace(
        series,
        is_pet=run.suffix == "pet",
        durations=None if lengths is None else lengths[series.volumes],
        units=units,
    )
    dropped = []
    if kept.n_dummy:
        dropped.append(f"Volumes before the steady state were dropped ({kept.n_dummy}).")
    if fd_threshold is not None:
        dropped.append(
            f"Volumes with a framewise displacement above {fd_threshold:g} mm were censored "
            f"({kept.n_censored})."
        )
    return replace(series, history=(*dropped, *series.history)).noting(*kept.notes)


def smooth_spatially(series: Series, fwhm: Sequence[float], meshes: Sequence[Path]) -> Series:
    """Smooth each image of a series within its mask, by `fwhm` mm along each image axis."""
    geometry = series.domain.geometry
    parts = {
        "a Gaussian kernel": geometry.volume,
        "a heat kernel along the cortex": geometry.surfaces,
    }
    kernels = [kernel for kernel, part in parts.items() if part]
    widths = f"{fwhm[0]:g}" if len(set(fwhm)) == 1 else " × ".join(f"{mm:g}" for mm in fwhm)
    step = f"Images were smoothed within the mask by {' and '.join(kernels)} of {widths} mm FWHM."
    return series.after(step, smooth_images(series.values, series.domain, fwhm, meshes))


def smooth_images(
    values: np.ndarray, domain: Domain, fwhm: Sequence[float], meshes: Sequence[Path] = ()
) -> np.ndarray:
    """Smooth masked images (points, images) of any form, by `fwhm` mm along each image axis."""
    smoothers = _surface_smoothers(domain, fwhm, meshes)
    if domain.geometry.volume is not None:
        smoothers.append(_volume_smoother(domain, domain.geometry.volume, fwhm))
    smoothed = np.empty(values.shape, dtype=np.float32, order="F")

    def work(block: slice) -> None:
        """Smooth this block of images, part by part."""
        images, out = values.T[block], smoothed.T[block]
        for rows, smoother in smoothers:
            out[:, rows] = smoother.smooth(images[:, rows])

    map_blocks(work, values.shape[1], _IMAGES_AT_ONCE)
    return smoothed


def _volume_smoother(domain: Domain, part: VolumePart, fwhm: Sequence[float]) -> tuple:
    """Give the rows that are voxels, in the grid's order, and the Gaussian that smooths them."""
    rows, kept = domain.rows(part)
    smoother = MaskedGaussian(part.to_grid(domain.mask), np.asarray(fwhm) / part.voxel_sizes)
    if domain.geometry.form == "volume":
        return slice(None), smoother
    # CIFTI lists voxels structure by structure, not in the grid's order.
    return rows[np.argsort(part.voxels[kept])], smoother


def _surface_smoothers(domain: Domain, fwhm: Sequence[float], files: Sequence[Path]) -> list[tuple]:
    """Give, for each hemisphere, its rows in the mesh's order and the heat kernel for them."""
    if not domain.geometry.surfaces:
        return []
    from fpca_bids.numerics.space.heat_kernel import HeatKernel

    smoothers, meshes = [], find_meshes(domain.geometry, files)
    for part, mesh in zip(domain.geometry.surfaces, meshes, strict=True):
        rows, kept = domain.rows(part)
        if len(rows):
            kernel = HeatKernel(mesh.vertices, mesh.faces, part.to_mesh(domain.mask), fwhm[0])
            smoothers.append((rows[np.argsort(part.vertices[kept])], kernel))
    return smoothers


@dataclass(frozen=True)
class TemporalFilter:
    """What one regression removes from each series: slow cosines, fast cosines and confounds."""

    high_pass_period: float
    low_pass_hz: float | None
    confounds: Sequence[str]
    confounds_file: Path | None
    n_volumes: int
    """Of the source, which the confounds table must match."""

    def regressors(self, times: np.ndarray, volumes: np.ndarray) -> tuple[np.ndarray, list[str]]:
        """Build the regressors (times, k) at the kept `volumes`, and a phrase for each kind."""
        columns, kinds = [filtering.cosine_drift(times, self.high_pass_period)], []
        if self.high_pass_period:
            kinds.append(f"cosines with periods above {self.high_pass_period:.4g} s")
        if self.low_pass_hz:
            columns.append(filtering.fast_cosines(times, self.low_pass_hz))
            kinds.append(f"cosines above {self.low_pass_hz:g} Hz")
        if self.confounds_file is not None:
            table = read_confounds(self.confounds_file, self.n_volumes)
            names, matrix = table.select(self.confounds)
            columns.append(matrix[volumes])
            kinds.append(f"{len(names)} confounds ({', '.join(self.confounds)})")
        return np.hstack(columns), kinds


def filter_temporally(series: Series, nuisance: TemporalFilter) -> Series:
    """Project out slow cosines, fast cosines and confounds in one regression."""
    regressors, removed = nuisance.regressors(series.times, series.volumes)
    basis = filtering.nuisance_basis(regressors)
    step = f"One regression removed {' and '.join(removed)}."
    return replace(series.after(step, filtering.project_out(series.values, basis)), nuisance=basis)
