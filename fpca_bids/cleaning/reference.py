"""The reference region, whose mean over time every series is divided by."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from fpca_bids.anatomy.atlases import read_atlas
from fpca_bids.cleaning.regions import region_means
from fpca_bids.cleaning.scaling import has_baseline
from fpca_bids.config.faults import DataError, NotFoundError, UsageError
from fpca_bids.formats.region_maps import by_name
from fpca_bids.formats.series import Series
from fpca_bids.formats.tables import listing
from fpca_bids.inputs.region_runs import region_names
from fpca_bids.inputs.run import Run
from fpca_bids.numerics.time.filtering import moments

_FAINT = 0.01
"""Of the typical series' mean. No tissue that could serve as a reference has less."""


def find_reference(run: Run, name: str, atlas: str | Path | None) -> list[str]:
    """Find the regions that --reference-region names, in the table or else in the atlas."""
    regions = run.regions
    if not regions:
        if atlas is None:
            cause = "--reference-region names a region, and an image has none."
            raise UsageError(cause, "Give --atlas as well.")
        regions = region_names(read_atlas(atlas, run.geometry()))
    found = []
    for part in [name] if name in regions else map(str.strip, name.split("+")):
        alike = [region for region in regions if region.casefold() == part.casefold()]
        if part not in regions and len(alike) != 1:
            near = [region for region in regions if part.casefold() in region.casefold()]
            raise NotFoundError(
                f"There is no region {part!r} for --reference-region.",
                f"Give one, or several joined by +, of {listing(near or regions)}.",
            )
        found.append(part if part in regions else alike[0])
    return found


def measure_reference(
    series: Series, names: Sequence[str], images: Sequence[Path], atlas: str | Path | None
) -> Series:
    """Note on a series the mean over time of the regions `names`, each counting equally.

    In an image they are averaged whole and unsmoothed, even where they lie outside the mask.
    """
    if series.domain.names:
        courses = by_name(series.values, series.domain.names, names)
    else:
        assert atlas is not None
        regions = read_atlas(atlas, series.domain.geometry)
        known = region_names(regions)
        keys = [key for key, name in zip(regions.names, known, strict=True) if name in names]
        labels = np.where(np.isin(regions.labels, keys), regions.labels, 0)
        courses = by_name(region_means(images, regions, labels)[0], known, names)[:, series.volumes]
    label = " + ".join(names)
    if not (np.isfinite(courses).all() and courses.any(axis=1).all()):
        raise DataError(f"The reference region {label} lacks data.", "Choose another.")
    level, spread = moments(courses.mean(axis=0, keepdims=True), series.durations)
    if not has_baseline(series, level, spread)[0] or level[0] < _FAINT * series.values.mean():
        raise DataError(
            f"The reference region {label} has a mean of {level[0]:.3g}, which is too near zero "
            "to divide by.",
            "Choose another or, if the data are centred, leave out --reference-region.",
        )
    return replace(series, reference=(label, float(level[0])))
