"""From a run's image to its masked matrix, in one pass over the file."""

import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fpca_bids.cleaning.end_volumes import filled_volumes, is_blank, require_enough, signal_volumes
from fpca_bids.cleaning.masking.doubts import coverage_doubts, grey_matter_doubts
from fpca_bids.cleaning.masking.marks import Marked, image_geometry, read_marked
from fpca_bids.cleaning.masking.moments import Moments
from fpca_bids.cleaning.masking.recipes import Recipe, find_recipe
from fpca_bids.cleaning.masking.wording import count_losses, loss_notes, mask_sentence
from fpca_bids.config.faults import DataError
from fpca_bids.formats.geometry import POINT_NOUNS, Domain
from fpca_bids.formats.images import stream_volumes
from fpca_bids.formats.series import Series
from fpca_bids.inputs.run import Run
from fpca_bids.numerics.space.masks import intensity_mask, is_mean_free, variance_mask


@dataclass(frozen=True, eq=False)
class _Reading:
    """What one pass over an image found."""

    values: np.ndarray
    """(kept points, volumes) float32."""
    chosen: np.ndarray
    """(n_points,) bool: the mask, before constant and missing points are left out."""
    moments: Moments
    blank: list[int]
    """The volumes that hold nothing but zeros and NaN."""

    @property
    def kept(self) -> np.ndarray:
        """(n_points,) bool: the points that `values` holds."""
        return self.chosen & self.moments.usable()


def load_series(
    run: Run,
    volumes: np.ndarray,
    mask: str | Path,
    gm_threshold: float,
    scratch: Path,
    settle: bool = True,
) -> Series:
    """Read the listed `volumes` (increasing indices) of a run inside a mask.

    `mask` is auto, gm, brain, intensity or a file. Points that are not finite or do not vary are
    left out. An intensity mask is known only at the end, so the volumes wait in `scratch`.
    Volumes that hold no signal are dropped, as `signal_volumes` says of `settle`.
    """
    recipe, geometry = find_recipe(run, mask), image_geometry(run)
    marked = read_marked(run, recipe, geometry, gm_threshold)
    known = marked.chosen if recipe.files or run.form != "volume" else None
    volumes, n_asked, notes = np.asarray(volumes), len(volumes), list[str]()
    while True:
        reading = _read(run, volumes, known, geometry.n_points, scratch)
        signal, found = _signal(run, reading, volumes, settle)
        notes += found
        if len(signal) == len(volumes):
            break
        require_enough(signal, found, run.images[0])
        # Read again, so that the mask and the mean image owe nothing to the dropped volumes.
        volumes = signal
        del reading
    moments, domain = reading.moments, Domain(geometry, reading.kept)
    losses = count_losses(reading.chosen, moments)
    if not domain.size:
        reason = f" once {POINT_NOUNS[run.form]} are left out: {losses}" if losses else ""
        raise DataError(
            f"The mask ({recipe.phrase}) is empty{reason}.",
            "Check that the image holds data and that the mask covers them, "
            "or choose another with --mask.",
            run.images[0],
        )
    reading.values.flags.writeable = False
    mean_free = _is_mean_free(run, moments, domain.mask)
    notes += [*marked.notes, *loss_notes(run, recipe, reading.chosen, moments)]
    if run.suffix == "bold" and not mean_free:
        notes += _contradictions(run, recipe, marked, moments.mean())
    history = [mask_sentence(run, recipe, gm_threshold, domain.size, losses, mean_free)]
    if count := n_asked - len(volumes):
        history.insert(0, f"Blank, dark or unsettled volumes were dropped ({count}).")
    return Series(
        reading.values,
        run.timing.times[volumes],
        volumes,
        domain,
        background=moments.mean(),
        mean_free=mean_free,
        offsets=_slice_offsets(run, domain),
        notes=tuple(dict.fromkeys(notes)),
        history=tuple(history),
    )


def _read(
    run: Run, volumes: np.ndarray, known: np.ndarray | None, n_points: int, scratch: Path
) -> _Reading:
    """Read `volumes` inside the `known` mask (n_points,), or else inside one made from them."""
    moments, blank = Moments(n_points), list[int]()
    stream = _watched_volumes(run, volumes, moments, blank)
    if known is not None:
        values = _gather(stream, known, volumes.size)
        return _Reading(_drop_rows(values, moments.usable()[known]), known, moments, blank)
    scratch.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryFile(dir=scratch) as spool:
        for volume in stream:
            spool.write(volume.data)
        chosen = _mask_from_data(run, moments) | moments.interrupted()
        spool.seek(0)
        again = (np.frombuffer(spool.read(4 * n_points), np.float32) for _ in volumes)
        values = _gather(again, chosen & moments.usable(), volumes.size)
    return _Reading(values, chosen, moments, blank)


def _signal(
    run: Run, reading: _Reading, volumes: np.ndarray, settle: bool
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Return those of the `volumes` just read that hold signal, and warnings."""
    filled, notes = filled_volumes(volumes, reading.blank)
    if notes or run.suffix != "bold" or not len(reading.values):
        return filled, notes
    if _is_mean_free(run, reading.moments, reading.kept):
        return volumes, ()
    return signal_volumes(reading.values.mean(axis=0), volumes, settle)


def _contradictions(run: Run, recipe: Recipe, marked: Marked, mean: np.ndarray) -> Iterator[str]:
    """Warn of mask files that do not fit a BOLD volume's mean image (n_points,)."""
    if run.form != "volume" or not recipe.files:
        return
    head = intensity_mask(mean)
    if marked.inside is not None:
        whole_brain = recipe.inside == (run.brain_mask,)
        yield from coverage_doubts(marked.inside, mean, head, recipe.inside[0].name, whole_brain)
    elif run.grey_matter and marked.probability is not None:
        yield from grey_matter_doubts(marked.probability, head, run.grey_matter.name)
    else:
        # Zeros are a cropped or skull-stripped image's, and are counted among the losses.
        yield from coverage_doubts(marked.chosen & (mean != 0), mean, head, recipe.phrase, False)


def _mask_from_data(run: Run, moments: Moments) -> np.ndarray:
    """Make a mask (n_points,) from the mean image or, for mean-free data, the variance."""
    if _is_mean_free(run, moments, moments.usable()):
        return variance_mask(moments.deviation())
    return intensity_mask(moments.mean())


def _is_mean_free(run: Run, moments: Moments, points: np.ndarray) -> bool:
    """Whether the BOLD series at `points` have had their means removed."""
    # A tracer's curve starts at zero, and can vary by more than its mean.
    return run.suffix == "bold" and is_mean_free(
        moments.mean()[points], moments.deviation()[points]
    )


def _watched_volumes(
    run: Run, volumes: np.ndarray, moments: Moments, blank: list[int]
) -> Iterator[np.ndarray]:
    """Yield the wanted volumes, adding each to `moments` and, if it is one, to the `blank`."""
    wanted, count, started = set(volumes.tolist()), 0, run.suffix == "bold"
    for count, volume in enumerate(stream_volumes(run.images), start=1):
        if count - 1 in wanted:
            moments.add(volume)
            if not is_blank(volume):
                started = True
            # Before the tracer arrives, a frame of zeros is a measurement.
            elif started or np.isnan(volume).all():
                blank.append(count - 1)
            yield volume
    if count != run.timing.times.size:
        raise DataError(
            f"The image has {count} volumes, but its timing describes {run.timing.times.size}.",
            "Mend the sidecar, or run again if the image was being written.",
            run.images[0],
        )


def _gather(stream: Iterator[np.ndarray], mask: np.ndarray, n_volumes: int) -> np.ndarray:
    """Collect the masked points of each volume into (points, volumes), in Fortran order."""
    points = np.flatnonzero(mask)
    values = np.empty((points.size, n_volumes), np.float32, order="F")
    for column, volume in enumerate(stream):
        # Unlike the default mode, clip writes straight into `out`.
        np.take(volume, points, out=values[:, column], mode="clip")
    return values


def _drop_rows(values: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Return `values[kept]` in the same memory, since a copy would double the peak."""
    if kept.all():
        return values
    n_rows, n_columns = np.count_nonzero(kept), values.shape[1]
    # In Fortran order each shorter column lands at or before its old place, so none is lost.
    packed = values.ravel(order="F")[: n_rows * n_columns].reshape((n_rows, n_columns), order="F")
    for column in range(n_columns):
        packed[:, column] = values[:, column][kept]
    return packed


def _slice_offsets(run: Run, domain: Domain) -> np.ndarray | None:
    """Give each masked voxel its slice's delay in seconds, (points,), if slices have any."""
    offsets, part = run.timing.slice_offsets, domain.geometry.volume
    if offsets is None or part is None or run.form != "volume":
        return None
    axis = run.timing.slice_axis
    slices = np.unravel_index(np.flatnonzero(domain.mask), part.shape, order="F")[axis]
    return np.asarray(offsets, float)[slices]
