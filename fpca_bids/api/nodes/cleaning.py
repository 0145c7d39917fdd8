"""Interfaces that mask, scale, smooth, filter and standardise a run."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, TraitedSpec, traits

from fpca_bids.api.nodes.base import FileInterface, SeriesInputs, image_in, image_out
from fpca_bids.cleaning import scaling, steps
from fpca_bids.cleaning.masking import load_series
from fpca_bids.config.faults import DataError, UsageError
from fpca_bids.formats.images import read_header
from fpca_bids.formats.series import Series
from fpca_bids.inputs.run import Run, Timing

logger = logging.getLogger(__name__)


class _Outputs(TraitedSpec):
    """A cleaned run and its mask."""

    out_file = image_out("the cleaned series; 0 outside the mask")
    mask_file = image_out("the points that were kept")


class _Cleaning(FileInterface):
    """An interface that turns a run into a cleaner one with the same volumes."""

    input_spec: Any = SeriesInputs
    output_spec = _Outputs

    def _clean(self) -> Series:
        """Read the run and clean it."""
        raise NotImplementedError

    def _work(self) -> dict[str, Any]:
        """Write the cleaned run and its mask, and log its warnings."""
        series, (times, step) = self._clean(), self._times(timed=False)
        if len(series.times) < len(times):
            # The next node would pair the remaining volumes with the wrong times and confounds.
            raise DataError(
                " ".join(series.notes), "Remove those volumes first.", self.inputs.in_file[0]
            )
        for note in series.notes:
            logger.warning(note)
        return {
            "out_file": self._write_maps(
                "cleaned", series.domain, series.values, repetition_time=step
            ),
            "mask_file": self._write_maps("mask", series.domain, np.ones(series.domain.size, bool)),
        }


class ApplyMask(_Cleaning):
    """Keep the points inside `mask_file`, or without one those that are bright enough.

    Points that are constant or not finite are left out too.
    """

    def _clean(self) -> Series:
        """Mask as the command does."""
        images, (times, _) = self._files("in_file"), self._times(timed=False)
        run = Run(tuple(images), read_header(images).geometry.form, {}, "bold", Timing(times), True)
        mask: Any = next(iter(self._files("mask_file")), "intensity")
        return load_series(run, np.arange(len(times)), mask, 0.0, self._folder, settle=False)


class ScaleProportionally(_Cleaning):
    """Divide each volume by its mean over the mask."""

    def _clean(self) -> Series:
        """Scale as the command does."""
        return scaling.scale_globally(self._series(timed=False), required=True)


class _SmoothInputs(SeriesInputs):
    """A run and a kernel."""

    fwhm = traits.Range(0.0, 100.0, 6.0, exclude_low=True, usedefault=True, desc="width in mm")
    mesh_files = image_in("for surface data: a GIFTI mesh per hemisphere")


class SmoothImages(_Cleaning):
    """Smooth each volume within the mask: by a Gaussian, or by a heat kernel along the cortex."""

    input_spec = _SmoothInputs

    def _clean(self) -> Series:
        """Smooth as the command does."""
        widths = (self.inputs.fwhm,) * 3
        return steps.smooth_spatially(self._series(timed=False), widths, self._files("mesh_files"))


class _FilterInputs(SeriesInputs):
    """A run and what to remove from it."""

    high_pass_period = traits.Range(low=0.0, value=128.0, usedefault=True, desc="seconds; 0 is off")
    low_pass_hz = traits.Range(low=0.0, desc="also remove frequencies above this")
    confounds_file = File(exists=True, requires=["confounds"], desc="a table with a row per volume")
    confounds = traits.List(traits.Str, desc="its columns, globs or named sets such as motion")


class FilterSeries(_Cleaning):
    """Remove slow drift, any fast frequencies and confounds in one regression. Means are kept."""

    input_spec = _FilterInputs

    def _clean(self) -> Series:
        """Filter as the command does."""
        given, series = self.inputs, self._series()
        if given.confounds and not given.confounds_file:
            raise UsageError("Confounds are named, but there is no table.", "Set confounds_file.")
        table = Path(given.confounds_file) if given.confounds_file else None
        band = given.high_pass_period, given.low_pass_hz or None
        nuisance = steps.TemporalFilter(
            *band, tuple(given.confounds or ()), table, len(series.times)
        )
        return steps.filter_temporally(series, nuisance)


class _StandardizeInputs(SeriesInputs):
    """A run and a scale."""

    kind = traits.Enum(
        "zscore", "percent", "mean", "none", usedefault=True, desc="as --standardize"
    )


class Standardize(_Cleaning):
    """Scale each series: to z-scores, to percent change, by its mean, or only remove its mean."""

    input_spec = _StandardizeInputs

    def _clean(self) -> Series:
        """Standardise as the command does."""
        return scaling.standardize(self._series(timed=False), self.inputs.kind, required=True)
