"""The steps of a run's GLM."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fpca_bids.analyses.glm.method.ar_model import fit_autoregressive
from fpca_bids.analyses.glm.method.layout import Patch, Slab
from fpca_bids.analyses.glm.method.slices import fit_slabs, slab_bias
from fpca_bids.analyses.glm.method.statistics import GlmFit
from fpca_bids.analyses.glm.model import Model, contrast_vector
from fpca_bids.analyses.glm.peaks import vertex_positions
from fpca_bids.config.faults import Fault, Problems
from fpca_bids.formats.geometry import Domain
from fpca_bids.formats.series import Series
from fpca_bids.numerics.contrast_expressions import Contrast
from fpca_bids.numerics.time.design import Design
from fpca_bids.numerics.time.pass_band import PassBand, find_pass_band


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
    warnings: list[str]
    modulated: bool
    """Whether events have amplitudes other than 1."""
    band: PassBand | None
    """The frequencies that the series hold, if an earlier program filtered them."""


@dataclass(frozen=True)
class Smoothing:
    """What a smoothing model does to a run, whether or not that model was the one fitted."""

    lam: np.ndarray | None
    """(points,) the λ that GCV chose, for the spline."""
    bias: np.ndarray
    """(contrasts, points) of each contrast's variance."""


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
    middle, times = designs[len(offsets) // 2], series.times + offsets[len(offsets) // 2]
    warnings = [*model.events.notes, *model.warnings(middle, times, contrasts)]
    modulated = bool((model.events.amplitudes != 1).any())
    band = find_pass_band(series.values, series.times, middle.matrix)
    return RunDesign(slabs, middle, times, contrasts, list(problems), warnings, modulated, band)


def fit_model(
    series: Series, design: RunDesign, noise: str, meshes: Sequence[Path]
) -> list[GlmFit]:
    """Fit the model to every series, and test each contrast."""
    if noise != "ar":
        return fit_slabs(series.values, design.slabs, series.times, noise)
    patches = _patches(series.domain, meshes)
    return fit_autoregressive(series.values, design.slabs, series.times, patches, design.band)


def estimate_bias(series: Series, design: RunDesign, fits: list[GlmFit], noise: str) -> Smoothing:
    """Estimate the bias of the fitted smoothing model or, beside `ar`, that of the spline."""
    noise = "gcv-spline" if noise == "ar" else noise
    return Smoothing(*slab_bias(series.values, design.slabs, series.times, noise, fits[0].lam))


def _patches(domain: Domain, files: Sequence[Path]) -> list[Patch]:
    """Split the series into the volume and each hemisphere, with any positions that they have."""
    geometry, patches = domain.geometry, []
    if not geometry.has_neighbours:
        return [Patch(np.arange(domain.size), None)]
    for surface, places in zip(geometry.surfaces, vertex_positions(geometry, files), strict=True):
        rows, kept = domain.rows(surface)
        patches.append(Patch(rows, None if places is None else places[surface.vertices[kept]]))
    if geometry.volume is not None:
        rows, kept = domain.rows(geometry.volume)
        patches.append(Patch(rows, geometry.volume.indices()[kept]))
    return [patch for patch in patches if len(patch.rows)]
