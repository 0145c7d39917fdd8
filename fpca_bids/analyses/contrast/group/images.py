"""The group's steps from images on disk to one difference image per subject."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from fpca_bids.analyses.contrast.method.group_mask import common_mask
from fpca_bids.analyses.contrast.method.sizes import NOISY_RATIO, global_shift, subject_sds
from fpca_bids.anatomy.aligned import read_aligned, read_onto
from fpca_bids.anatomy.resampling import describe_geometry, same_points
from fpca_bids.cleaning.findings import smoothing_doubts
from fpca_bids.cleaning.masking import describe_mask, mask_notes, read_mask
from fpca_bids.cleaning.steps import smooth_images
from fpca_bids.config.faults import DataError
from fpca_bids.formats.geometry import Domain, Geometry, VolumePart
from fpca_bids.formats.images import read_header
from fpca_bids.formats.tables import listing
from fpca_bids.inputs.run import Run, Timing
from fpca_bids.numerics.time.filtering import scale_proportionally

_SMALL_SHARE = 0.5
"""Of a typical image's voxels. A common mask below this has lost much to a few images."""
_TWO_THRESHOLDS = (
    "in every smoothed image exceeded 80% of the mean of the voxels above an eighth of the "
    "image's mean"
)


@dataclass(frozen=True)
class Term:
    """An image, and its weight in its subject's difference image."""

    subject: str
    path: Path
    weight: float = 1.0
    """Negative for the condition that is subtracted."""
    paired_sign: int = 1
    """With --paired, −1 in the session or task that is subtracted."""


@dataclass(frozen=True, eq=False)
class Images:
    """Images on one grid, with the warnings and methods sentences gathered so far."""

    values: np.ndarray
    """(images, voxels) float32."""
    domain: Domain
    background: np.ndarray | None = None
    notes: tuple[str, ...] = ()
    history: tuple[str, ...] = ()

    @property
    def volume(self) -> VolumePart:
        """The grid that the images lie on."""
        assert self.domain.geometry.volume is not None
        return self.domain.geometry.volume

    def after(self, step: str, values: np.ndarray) -> Self:
        """Return new values, with the sentence that says how they were made."""
        return replace(self, values=values, history=(*self.history, step))

    def noting(self, *notes: str) -> Self:
        """Add warnings."""
        return replace(self, notes=(*self.notes, *notes))


def read_images(terms: Sequence[Term], space: str | None) -> Images:
    """Read whole images on one grid. They go straight to disk, so that a large study fits."""
    firsts: dict[str, tuple[Path]] = {}
    for term in terms:
        firsts.setdefault(term.subject, (term.path,))
    geometry = next(read_aligned(firsts, space))[2]
    path = Path.cwd() / "images.npy"
    with path.open("wb") as stream:
        header = {"descr": "<f4", "fortran_order": False, "shape": (len(terms), geometry.n_points)}
        np.lib.format.write_array_header_1_0(stream, header)
        for term in terms:
            _require_grid(term, geometry)
            stream.write(np.ascontiguousarray(read_onto([term.path], geometry), "<f4").data)
    everywhere = Domain(geometry, np.ones(geometry.n_points, bool))
    return Images(np.asarray(np.load(path, mmap_mode="r")), everywhere)


def _require_grid(term: Term, geometry: Geometry) -> None:
    """Refuse an image that lies on another grid than the rest."""
    own = read_header([term.path]).geometry
    if not same_points(own, geometry):
        raise DataError(
            f"This image of sub-{term.subject} has {describe_geometry(own)}, but the others have "
            f"{describe_geometry(geometry)}.",
            "Resample the images to one grid, or leave the subject out with --participant-label.",
            term.path,
        )


def mask_group(
    images: Images,
    terms: Sequence[Term],
    fwhm: Sequence[float] | None,
    own_masks: Sequence[Path],
    mask: str | Path | None,
    gm_threshold: float | None,
    anatomical: bool,
) -> Images:
    """Keep the voxels at which all images have data, inside `own_masks` and `mask`.

    With `fwhm`, in mm, they must also pass the two thresholds in each image so smoothed.
    The mean of `anatomical` images is kept to draw maps on.
    """
    geometry, volume = images.domain.geometry, images.volume
    widths = None if fwhm is None else np.asarray(fwhm) / volume.voxel_sizes
    inside, sizes = common_mask(images.values, volume.shape, widths)
    notes = tuple(_coverage_notes(inside, sizes, terms))
    rules = ["held data in every image" if fwhm is None else _TWO_THRESHOLDS]
    for path in own_masks:
        inside &= read_onto([path], geometry) > 0
    if own_masks:
        rules.append("lay inside the mask of every run")
    if mask:
        entities = {"space": geometry.space} if geometry.space else {}
        anyone = Run((terms[0].path,), "volume", entities, "bold", Timing(np.zeros(1)), True)
        inside &= read_mask(anyone, mask, gm_threshold or 0.0, geometry)
        rules.append(f"lay inside {describe_mask(anyone, mask)}")
        notes += mask_notes(anyone, mask, gm_threshold or 0.0)
    if not inside.any():
        raise DataError(
            f"The common mask is empty: no voxel {' and '.join(rules)}. {_smallest(sizes, terms)}",
            "Check that all images and masks are in one space, or leave out the odd subjects with "
            "--participant-label.",
        )
    mean = np.nan_to_num(images.values.mean(axis=0), posinf=0, neginf=0) if anatomical else None
    step = f"The analysis covered the {inside.sum():,} voxels that {' and '.join(rules)}."
    values = images.values.compress(inside, axis=1)
    return Images(values, Domain(geometry, inside), mean, notes, (step,))


def _coverage_notes(inside: np.ndarray, sizes: np.ndarray, terms: Sequence[Term]) -> Iterator[str]:
    """Warn if the common mask is much smaller than a typical image's."""
    if (share := inside.sum() / max(np.median(sizes), 1)) < _SMALL_SHARE:
        yield (
            f"The images have only {share:.0%} of a typical image's voxels in common. "
            f"{_smallest(sizes, terms)} Check their alignment and coverage."
        )


def _smallest(sizes: np.ndarray, terms: Sequence[Term]) -> str:
    """Name the three images with the fewest usable voxels."""
    few = [f"{terms[i].path.name} ({sizes[i]:,})" for i in np.argsort(sizes, kind="stable")[:3]]
    return f"A typical image offers {np.median(sizes):,.0f} voxels; the fewest: {listing(few)}."


def scale_images(images: Images, terms: Sequence[Term], title: str) -> Images:
    """Divide each image by its global mean, and warn if the conditions differ in that mean."""
    step = "Each unsmoothed image was divided by its mean over those voxels."
    scaled = images.after(step, scale_proportionally(images.values.T).T)
    # Each subject's global mean on the two sides of the subtraction.
    sides = {term.subject: np.zeros(2) for term in terms}
    for term, mean in zip(terms, images.values.mean(axis=1, dtype=float), strict=True):
        sides[term.subject][int(term.weight < 0)] += abs(term.weight) * mean
    if (ratio := global_shift(*np.transpose(list(sides.values())))) is None:
        return scaled
    return scaled.noting(
        f"In {title}, the global mean is {abs(ratio - 1):.0%} "
        f"{'higher' if ratio > 1 else 'lower'} in the first condition than in the second, "
        "consistently over subjects. Proportional scaling removes that, so a widespread change "
        "shrinks, and shows instead with the opposite sign in regions that did not change. Unless "
        "the difference is one of dose or gain, pass --no-proportional-scaling, with images in "
        "comparable units such as SUV."
    )


def subtract_conditions(images: Images, terms: Sequence[Term], sentence: str) -> Images:
    """Form a difference image per subject, in the order in which `terms` first names them."""
    rows = {subject: row for row, subject in enumerate(dict.fromkeys(t.subject for t in terms))}
    differences = np.zeros((len(rows), images.domain.size))
    for term, image in zip(terms, images.values, strict=True):
        differences[rows[term.subject]] += term.paired_sign * term.weight * image.astype(np.float64)
    if same := [f"sub-{subject}" for subject, row in rows.items() if not differences[row].any()]:
        raise DataError(
            f"The two conditions have identical images for {listing(same)}.",
            "Check whether a file was copied, or leave them out with --participant-label.",
        )
    return images.after(sentence, differences.astype(np.float32))


def smooth_differences(images: Images, fwhm: Sequence[float]) -> Images:
    """Smooth the images within the mask, by `fwhm` mm along each axis."""
    widths = f"{fwhm[0]:g}" if len(set(fwhm)) == 1 else " × ".join(f"{mm:g}" for mm in fwhm)
    step = f"These images were smoothed within the mask by a Gaussian kernel of {widths} mm FWHM."
    smoothed = images.after(step, smooth_images(images.values.T, images.domain, fwhm).T)
    return smoothed.noting(*smoothing_doubts(images.domain.geometry, fwhm))


def equalise_subjects(images: Images, smoothed: Images, subjects: Sequence[str]) -> Images:
    """Divide each subject's image by the SD of its smoothed version."""
    sds = subject_sds(smoothed.values)
    if flat := [f"sub-{label}" for label, sd in zip(subjects, sds, strict=True) if not sd]:
        raise DataError(
            f"The images of {listing(flat)} are constant, so they cannot be scaled to unit SD.",
            "Check them, or leave them out with --participant-label.",
        )
    step = "Each subject's image was then scaled to unit SD over those voxels."
    return images.after(step, (images.values / sds[:, None]).astype(np.float32))


def noisy_subjects(smoothed: Images, subjects: Sequence[str]) -> Iterator[str]:
    """Warn of subjects whose images are so large that they could hide the components."""
    sds = subject_sds(smoothed.values)
    ratios = sds / (np.median(sds) or np.inf)
    largest = [row for row in np.argsort(-ratios) if ratios[row] >= NOISY_RATIO]
    if named := [f"sub-{subjects[row]} ({ratios[row]:.1f} times)" for row in largest]:
        yield (
            f"These subjects' images have a much larger SD than the median: {listing(named)}. One "
            "noisy person can take the first component, and hide those that the others share. "
            "Check their data, and pass --scale-subjects to give everyone equal weight."
        )
