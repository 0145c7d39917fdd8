"""From a region table, or from an image and an atlas, to a series with a row per region."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from fpca_bids.anatomy.atlases import Atlas, read_atlas
from fpca_bids.cleaning.end_volumes import filled_volumes, require_enough, signal_volumes
from fpca_bids.cleaning.masking import read_mask
from fpca_bids.config.faults import DataError
from fpca_bids.formats.geometry import Domain
from fpca_bids.formats.images import read_header, stream_volumes
from fpca_bids.formats.region_maps import by_name
from fpca_bids.formats.region_tables import read_region_table
from fpca_bids.formats.series import Averages, Series
from fpca_bids.formats.tables import listing
from fpca_bids.inputs.region_runs import region_names
from fpca_bids.inputs.run import Run
from fpca_bids.numerics.space.masks import is_mean_free

_LOW_COVERAGE = 0.5  # XCP-D's default for dropping a parcel.


def masked_image(run: Run, mask: str | Path) -> Run | None:
    """Give the run as the image that `mask` applies to, or None if it applies to nothing.

    An atlas says itself which points count, so only a mask from a file narrows its regions.
    """
    if not run.regions:
        return run
    if not run.atlas or mask in ("auto", "intensity"):
        return None
    return replace(run, form=read_header(run.images).geometry.form, regions=())


def load_regions(
    run: Run, volumes: np.ndarray, mask: str | Path, gm_threshold: float, settle: bool
) -> Series:
    """Read the listed `volumes` of each region, leaving out those that are n/a or constant.

    Blank volumes are dropped, and so are dark or bright ends, as `signal_volumes` says of `settle`.
    """
    whole, notes = _read_all(run, mask, gm_threshold)
    averages = _to_save(run, whole) if run.atlas else None
    volumes, dropped = filled_volumes(volumes, _blank_volumes(whole, volumes, run.suffix))
    values = whole[:, volumes]
    complete = values[np.isfinite(values).all(axis=1)]
    mean_free = run.suffix == "bold" and is_mean_free(complete.mean(axis=1), complete.std(axis=1))
    if run.suffix == "bold" and complete.size and not mean_free:
        volumes, end_notes = signal_volumes(complete.mean(axis=0), volumes, settle)
        values, dropped = whole[:, volumes], dropped + end_notes
    require_enough(volumes, dropped)
    notes += dropped
    missing = ~np.isfinite(values).all(axis=1)
    constant = ~missing & (values == values[:, :1]).all(axis=1)
    domain = Domain(run.geometry(), ~missing & ~constant)
    for lost, reason in ((missing, "have missing values (n/a)"), (constant, "do not vary")):
        if lost.any():
            names = listing(np.array(run.regions)[lost], limit=len(run.regions))
            notes.append(f"Regions that {reason} were left out: {names}.")
    if not domain.size:
        raise DataError(f"No region is left. {notes[-1]}", "Check how the series were made.")
    values = np.asfortranarray(values[domain.mask])
    values.flags.writeable = False
    origin = (
        f"averaged within the atlas {Path(run.atlas).name}" if run.atlas else "read from a table"
    )
    count = "One region was" if domain.size == 1 else f"{domain.size:,} regions were"
    return Series(
        values,
        run.timing.times[volumes],
        volumes,
        domain,
        background=domain.expand(values.mean(axis=1)),
        mean_free=mean_free,
        notes=tuple(notes),
        history=(f"{count} {origin}.",),
        averages=averages,
    )


def _blank_volumes(whole: np.ndarray, volumes: np.ndarray, suffix: str) -> list[int]:
    """List those of `volumes` that are zero or NaN in every row of `whole` (regions, volumes)."""
    filled = np.abs(whole[:, volumes]) > 0
    empty, zero = np.isnan(whole[:, volumes]).all(axis=0), ~filled.any(axis=0)
    # Zero is a measurement in a lone series, and before a tracer arrives.
    if np.count_nonzero(filled.any(axis=1)) < 2:
        zero[:] = False
    if suffix == "pet":
        zero &= np.logical_or.accumulate(filled.any(axis=0))
    return volumes[empty | zero].tolist()


def _read_all(run: Run, mask: str | Path, gm_threshold: float) -> tuple[np.ndarray, list[str]]:
    """Read the table, or average the image: (regions, all volumes) float32, with notes."""
    if run.atlas is None:
        table = read_region_table(run.images[0])
        return by_name(table.values, table.names, run.regions).astype(np.float32), []
    geometry = read_header(run.images, run.entities.get("space")).geometry
    atlas = read_atlas(run.atlas, geometry)
    labels = atlas.labels
    if image := masked_image(run, mask):
        labels = np.where(read_mask(image, mask, gm_threshold, geometry), labels, 0)
    return region_means(run.images, atlas, labels)


def region_means(
    images: Sequence[Path], atlas: Atlas, labels: np.ndarray
) -> tuple[np.ndarray, list[str]]:
    """Average an image within each region of `labels` (n_points,): (regions, volumes) float32.

    Points that are ever missing, or always zero, are outside the data and do not count. A region
    without any other is NaN. Also gives a note on the regions that lost most of their points.
    """
    points = np.flatnonzero(labels)
    volumes = [volume[points] for volume in stream_volumes(images)]
    finite, nonzero = np.ones(len(points), dtype=bool), np.zeros(len(points), dtype=bool)
    for volume in volumes:
        if not np.isnan(volume).all():  # Then the volume is missing, and not its points.
            finite &= np.isfinite(volume)
        nonzero |= volume != 0
    usable, keys = finite & nonzero, list(atlas.names)
    rows = np.searchsorted(keys, labels[points][usable])
    counts = np.bincount(rows, minlength=len(keys))
    sums = np.column_stack([np.bincount(rows, volume[usable], len(keys)) for volume in volumes])
    means = sums / np.where(counts, counts, np.nan)[:, None]
    sizes = np.bincount(np.searchsorted(keys, labels[points]), minlength=len(keys))
    thin = np.array(region_names(atlas))[(counts > 0) & (counts < _LOW_COVERAGE * sizes)]
    note = f"The image holds data in less than half of these regions: {listing(thin)}."
    return means.astype(np.float32), [note] if len(thin) else []


def _to_save(run: Run, means: np.ndarray) -> Averages:
    """Lay out region means (regions, volumes) as a table that can be read as input again."""
    timing, means = run.timing, means.copy()
    means[:, list(run.censored)] = np.nan
    columns = dict(zip(run.regions, means, strict=True))
    if timing.durations is not None:
        starts = timing.times - timing.durations / 2
        frames = {"frame_start": starts, "frame_end": starts + timing.durations}
        return Averages(
            frames | columns, {"FrameTimesStart": starts, "FrameDuration": timing.durations}
        )
    if timing.repetition_time is None:
        return Averages(columns, {"VolumeTiming": timing.times})
    return Averages(
        columns, {"RepetitionTime": timing.repetition_time, "StartTime": timing.times[0]}
    )
