"""Noticing a mask or a grey-matter map that contradicts the image it is meant for."""

from collections.abc import Iterator

import numpy as np

from fpca_bids.formats.geometry import Geometry, VolumePart

_LEAST_GREY = 0.2
"""The mean probability over the brain: 0.53 for ICBM 2009a's grey matter, 0.12 for its fluid."""
_LEAST_OUTER = 0.7
"""The mean in the brain's outer quarter over that in all: 1.2 for grey matter, 0.5 for white."""
_WHOLE_BRAIN_MM3 = 500_000
_DARK = 0.25
"""Of the brain's mean intensity. Tissue that has lost signal near air is mostly brighter."""
_LEAST_COVERED = 0.2


def grey_matter_doubts(
    probability: np.ndarray, brain: np.ndarray, name: str, part: VolumePart | None = None
) -> Iterator[str]:
    """Warn of a map (n_points,) in 0 to 1 that cannot be the grey matter of `brain` (bool).

    With `part`, `brain` is known to hold no scalp, so its outer layer should be cortex.
    """
    remedy = "Check the segmentation and its space, or pass --mask brain or --mask intensity."
    inside = probability[brain]
    if not inside.size:
        return
    if inside.mean() < _LEAST_GREY:
        yield (
            f"By {name}, only {inside.mean():.0%} of the brain is grey matter, where about half "
            f"is usual. {remedy}"
        )
    elif part and inside.size * part.voxel_sizes.prod() > _WHOLE_BRAIN_MM3:
        # Distance from the centre, with each axis scaled by the brain's extent along it.
        places = np.array(np.unravel_index(np.flatnonzero(brain), part.shape, order="F"), float)
        places -= places.mean(axis=1, keepdims=True)
        radius = (places**2 / (places.var(axis=1, keepdims=True) + 1)).sum(axis=0)
        if inside[radius > np.quantile(radius, 0.75)].mean() < _LEAST_OUTER * inside.mean():
            yield f"{name} marks the inside of the brain, like white matter, not grey. {remedy}"


def template_doubts(
    probability: np.ndarray, brain: np.ndarray, geometry: Geometry
) -> Iterator[str]:
    """Warn if a whole `brain` (bool) is not where its template's grey matter (n_points,) is."""
    part = geometry.volume
    if part is None or brain.sum() * part.voxel_sizes.prod() <= _WHOLE_BRAIN_MM3:
        return
    if (share := probability[brain].mean()) < _LEAST_GREY:
        yield (
            f"By the template of {geometry.space}, only {share:.0%} of the run's brain mask is "
            "grey matter, where about half is usual. Check that the image is in that space, or "
            "pass --mask brain."
        )


def coverage_doubts(
    mask: np.ndarray, mean: np.ndarray, head: np.ndarray, phrase: str, whole_brain: bool
) -> Iterator[str]:
    """Warn of a `mask` that misses the bright `head` of a BOLD `mean` image, all (n_points,).

    A user's mask may be small; one that claims the `whole_brain` may not.
    """
    if not (head.any() and mask.any()):
        return
    covered = mask[head].mean()
    dark = np.mean(mean[mask] < _DARK * mean[head].mean())
    remedy = "Check that it is in this run's space and is not inverted, or pass --mask intensity."
    if dark > 1 / 3 and covered < (0.8 if whole_brain else 0.5):
        yield f"{dark:.0%} of the mask ({phrase}) lies where the image is dark. {remedy}"
    elif whole_brain and covered < _LEAST_COVERED:
        yield f"The mask ({phrase}) covers only {covered:.0%} of the head. {remedy}"
