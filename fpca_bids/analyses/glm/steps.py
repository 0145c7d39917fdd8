"""The steps of a run's GLM."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fpca_bids.analyses.glm.method.slices import Patch, Slab, fit_slabs, slab_bias
from fpca_bids.analyses.glm.method.statistics import GlmFit
from fpca_bids.analyses.glm.model import Model, contrast_vector
from fpca_bids.anatomy.meshes import find_meshes
from fpca_bids.config.faults import Fault, Problems
from fpca_bids.formats.geometry import Domain
from fpca_bids.formats.series import Series
from fpca_bids.numerics.contrast_expressions import Contrast
from fpca_bids.numerics.time.design import Design


@dataclass(frozen=True)
class RunDesign:
    """A run's designs, one for each time at which slices were acquired."""

    slabs: list[Slab]
    middle: Design
    """That of the middle slice, which is saved and shown."""
    times: np.ndarray
    """(times,) of the middle slice."""
    contrasts: list[Contrast]
    """The estimable ones."""
    problems: list[Fault]


def make_design(series: Series, model: Model) -> RunDesign:
    """Build a design matrix for each slice time, and keep the contrasts that all can estimate."""
    offsets = np.zeros(1) if series.offsets is None else np.unique(series.offsets)
    designs = [model.design(series.times + offset, series.volumes) for offset in offsets]
    problems = Problems()
    contrasts = model.contrasts(designs, problems)
    if problems and not contrasts:
        raise problems[0]
    slabs = [
        Slab(
            np.flatnonzero(series.offsets == offset) if len(offsets) > 1 else slice(None),
            design.matrix,
            np.array([contrast_vector(contrast, design) for contrast in contrasts]),
        )
        for offset, design in zip(offsets, designs, strict=True)
    ]
    middle = len(offsets) // 2
    times = series.times + offsets[middle]
    return RunDesign(slabs, designs[middle], times, contrasts, list(problems))


def fit_model(
    series: Series, design: RunDesign, noise: str, meshes: Sequence[Path]
) -> list[GlmFit]:
    """Fit the model to every series, and test each contrast."""
    patches = _patches(series.domain, meshes) if noise == "ar" else []
    return fit_slabs(series.values, design.slabs, series.times, noise, patches)


def estimate_bias(series: Series, design: RunDesign, fits: list[GlmFit], noise: str) -> np.ndarray:
    """Estimate the bias (contrasts, points) of each contrast's variance."""
    return slab_bias(series.values, design.slabs, series.times, noise, fits[0].lam)


def _patches(domain: Domain, files: Sequence[Path]) -> list[Patch]:
    """Split the series into the volume and each hemisphere, with positions to find neighbours."""
    geometry, patches = domain.geometry, []
    meshes = find_meshes(geometry, files) if geometry.surfaces else ()
    for surface, mesh in zip(geometry.surfaces, meshes, strict=True):
        rows, kept = domain.rows(surface)
        patches.append(Patch(rows, mesh.vertices[surface.vertices[kept]]))
    if geometry.volume is not None:
        rows, kept = domain.rows(geometry.volume)
        patches.append(Patch(rows, geometry.volume.indices()[kept]))
    return [patch for patch in patches if len(patch.rows)]
