"""The steps that divide by a baseline, and the test of whether the data have one."""

from dataclasses import replace

import numpy as np

from fpca_bids.config.faults import DataError
from fpca_bids.formats.geometry import Domain
from fpca_bids.formats.series import SIGNAL_UNITS, Series
from fpca_bids.formats.tables import listing
from fpca_bids.numerics.time import filtering

_EMPTY_SHARE = 0.05
"""Of the brightest image's mean. First frames below it came before the tracer."""
_TISSUE_SNR = 5
"""A BOLD baseline is at least this many standard deviations, wherever there is tissue."""
_FEW, _MANY = 0.05, 0.25
_NO_BASELINE = "The data have had their mean removed or have no positive baseline"
_STEPS = {
    "zscore": "Each series was scaled to zero mean and unit variance.",
    "percent": "Each series was expressed as percent change from its mean.",
    "none": "The mean of each series was removed.",
    "mean": "Each series was divided by its mean over time.",
}


def scale_globally(series: Series, required: bool) -> Series:
    """Divide each image by its mean (proportional scaling), unless a default finds no baseline."""
    if _lacks_baseline(series, *filtering.moments(series.values, series.durations)):
        return _without_mean(series, "proportional scaling", required, "--no-proportional-scaling")
    if series.domain.size == 1:
        raise DataError(
            "Proportional scaling would divide the only series by itself.",
            "Pass --no-proportional-scaling.",
        )
    series = _without_empty_start(series)
    extent = "regions" if series.domain.names else "mask"
    step = f"Each image was divided by its mean over the {extent}."
    scaled = series.after(step, filtering.scale_proportionally(series.values))
    return replace(scaled, units="ratio to the global mean")


def _without_empty_start(series: Series) -> Series:
    """Drop the frames before the tracer arrives, which scaling would turn into loud noise."""
    means = series.values.mean(axis=0, dtype=np.float64)
    first = int(np.argmax(means > _EMPTY_SHARE * means.max()))
    if not first:
        return series
    step = (
        f"Frames before the mean signal reached {_EMPTY_SHARE:.0%} of its peak were dropped "
        f"({first})."
    )
    later = replace(
        series,
        times=series.times[first:],
        volumes=series.volumes[first:],
        durations=None if series.durations is None else series.durations[first:],
    )
    return later.after(step, series.values[:, first:]).noting(
        f"{step} They are too faint to scale; --no-proportional-scaling keeps them."
    )


def standardize(series: Series, kind: str, required: bool) -> Series:
    """Scale each series as --standardize says. A default `percent` gives way to mean-free data."""
    mean, sd = filtering.moments(series.values, series.durations)
    series = replace(series, mean_free=_lacks_baseline(series, mean, sd))
    if kind in ("percent", "mean") and series.mean_free:
        scaling = "percent scaling" if kind == "percent" else "scaling by a mean"
        series, kind = _without_mean(series, scaling, required, "--standardize none"), "none"
    step, units = _STEPS[kind], series.units if kind == "none" else SIGNAL_UNITS[kind]
    based, reference = has_baseline(series, mean, sd), series.reference if kind == "mean" else None
    if kind in ("percent", "mean") and not reference:
        series, mean, sd, based = _only(series, based), mean[based], sd[based], based[based]
        series = series.noting(*_added_constant(series, mean, sd))
    divisor = {"zscore": sd, "percent": mean / 100, "mean": mean, "none": np.ones_like(sd)}[kind]
    if reference:
        label, divisor = reference[0], np.full_like(mean, reference[1])
        step = f"Every series was divided by the mean over time of {label}."
        units = f"ratio to the mean of {label}"
    # One unit of the result is `divisor` units of the source, or 100 divisor / mean percent.
    scale = divisor if series.mean_free else 100 * divisor / np.where(based, mean, np.inf)
    series = replace(series, scale=scale, units=units)
    if kind == "none" and series.durations is not None:
        return series  # A tracer's level is part of its kinetics.
    offset = np.zeros_like(mean) if kind == "mean" else mean
    return series.after(_weighted(step, series), filtering.rescale(series.values, offset, divisor))


def _weighted(step: str, series: Series) -> str:
    """Add to a sentence about a mean over time that frames were weighted, if they were."""
    return (
        step if series.durations is None else f"{step[:-1]}, with frames weighted by their length."
    )


def has_baseline(series: Series, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """Tell for each series (points,) whether its mean is clear enough of zero to divide by."""
    # A tracer's curve starts at zero and can vary by more than its mean, so the bar is lower:
    # twice the mean's standard error.
    return mean > sd * (min(1, 2 / np.sqrt(len(series.times))) if series.is_pet else 1)


def _lacks_baseline(series: Series, mean: np.ndarray, sd: np.ndarray) -> bool:
    """Tell whether the data as a whole are centred or signed, so that ratios mean nothing."""
    if series.mean_free or has_baseline(series, -mean, sd).mean() > _MANY:
        return True
    if series.is_pet:
        return bool(has_baseline(series, mean, sd).mean() < _FEW)
    return bool(np.mean(mean > _TISSUE_SNR * sd) < _FEW)


def _only(series: Series, based: np.ndarray) -> Series:
    """Keep the series that have a baseline (points,) bool, and warn of the others."""
    if based.all():
        return series
    domain, mask = series.domain, series.domain.mask.copy()
    mask[mask] = based
    names = f": {listing(np.array(domain.names)[~based])}" if domain.names else ""
    return replace(
        series,
        values=np.asfortranarray(series.values[based]),
        domain=Domain(domain.geometry, mask),
        offsets=None if series.offsets is None else series.offsets[based],
    ).noting(
        f"{np.count_nonzero(~based):,} {domain.geometry.noun} have no positive mean, clear of "
        f"zero, to divide by, and were left out{names}."
    )


def _added_constant(series: Series, mean: np.ndarray, sd: np.ndarray) -> list[str]:
    """Warn if the means agree better than noise allows, as when one number replaced them all."""
    level, error = float(np.median(mean)), np.median(sd) / np.sqrt(len(series.times))
    # Series scaled to a mean of 1 or 100 are ratios or percentages already.
    if len(mean) < 4 or mean.std() > 0.1 * error or np.isclose(level, [1, 100], rtol=1e-3).any():
        return []
    return [
        f"Every series has the same mean, {level:.6g}. If that was added after denoising, ratios "
        "to it are not relative signal change; --standardize none keeps the data's own units."
    ]


def _without_mean(series: Series, scaling: str, required: bool, flag: str) -> Series:
    """Refuse a scaling that was asked for on mean-free data, or skip a default one with a note."""
    if required:
        raise DataError(f"{_NO_BASELINE}, so {scaling} has nothing to divide by.", f"Pass {flag}.")
    return series.noting(f"{_NO_BASELINE}, so {scaling} was skipped.")
