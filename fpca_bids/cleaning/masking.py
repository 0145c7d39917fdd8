"""From a run's image to its masked matrix, in one pass over the file."""

import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fpca_bids.anatomy.aligned import read_onto
from fpca_bids.anatomy.overlays import placement_notes, read_marks
from fpca_bids.anatomy.templates import find_grey_matter, find_published, missing_template
from fpca_bids.cleaning.end_volumes import signal_volumes
from fpca_bids.cleaning.mask_checks import coverage_doubts, grey_matter_doubts
from fpca_bids.config.faults import DataError, NotFoundError
from fpca_bids.formats.geometry import POINT_NOUNS, Domain, Geometry
from fpca_bids.formats.gifti import with_other_hemisphere
from fpca_bids.formats.images import read_header, stream_volumes
from fpca_bids.formats.series import Series
from fpca_bids.inputs.confounds import MIN_VOLUMES
from fpca_bids.inputs.run import Run
from fpca_bids.numerics.space.masks import intensity_mask, is_mean_free, variance_mask

_NOTABLE_SHARE = 0.1
"""Of a mask. Some constant points are routine: the medial wall, the edge of the field of view."""


@dataclass(frozen=True)
class _Recipe:
    """The files that make a mask. Without any, the data decide."""

    inside: tuple[Path, ...] = ()
    grey_matter: Path | None = None
    phrase: str = ""

    @property
    def files(self) -> tuple[Path, ...]:
        """The mask files and the grey-matter map."""
        return (*self.inside, *([self.grey_matter] if self.grey_matter else []))


@dataclass(frozen=True, eq=False)
class _Marked:
    """What a mask's files mark. Arrays are (n_points,)."""

    chosen: np.ndarray
    notes: tuple[str, ...] = ()
    inside: np.ndarray | None = None
    """What the mask files mark, before grey matter narrows it."""
    probability: np.ndarray | None = None


class _Moments:
    """Each point's running mean and standard deviation over the volumes added so far."""

    def __init__(self, n_points: int) -> None:
        self._count = 0
        self._first, self._sum, self._squares, self._step = np.zeros((4, n_points), np.float32)
        self._last = self._first

    def add(self, volume: np.ndarray) -> None:
        """Take in one volume (n_points,)."""
        # Differences from the first volume are precise in float32, and exactly 0 when constant.
        if not self._count:
            self._first[:] = volume
        self._last = volume
        self._count += 1
        with np.errstate(invalid="ignore", over="ignore"):
            self._sum += np.subtract(volume, self._first, out=self._step)
            self._squares += np.square(self._step, out=self._step)

    def finite(self) -> np.ndarray:
        """(n_points,) bool: finite in every volume."""
        return np.isfinite(self._squares)

    def interrupted(self) -> np.ndarray:
        """(n_points,) bool: has a gap, yet is no background, as its first or last is finite."""
        return ~self.finite() & (np.isfinite(self._first) | np.isfinite(self._last))

    def usable(self) -> np.ndarray:
        """(n_points,) bool: finite and, given more than one volume, not constant."""
        return self.finite() & ((self._squares > 0) | (self._count == 1))

    def mean(self) -> np.ndarray:
        """(n_points,) the mean over time, 0 where a value is not finite."""
        with np.errstate(invalid="ignore"):
            return np.where(self.finite(), self._first + self._sum / self._count, 0)

    def deviation(self) -> np.ndarray:
        """(n_points,) the standard deviation over time, 0 where a value is not finite."""
        with np.errstate(invalid="ignore", over="ignore"):
            # Var(x) = E[d²] - E[d]² for d = x - first, since a shift leaves the variance alone.
            variance = self._squares / self._count - np.square(self._sum / self._count)
            return np.sqrt(np.where(self.finite(), variance.clip(0), 0))


def describe_mask(run: Run, mask: str | Path) -> str:
    """Name the mask that `load_series` would use, as a noun phrase."""
    return _recipe(run, mask).phrase


def mask_sources(run: Run, mask: str | Path) -> tuple[Path, ...]:
    """List the files that the mask is made from."""
    return _recipe(run, mask).files


def check_mask(run: Run, mask: str | Path) -> None:
    """Raise the faults that can be known without reading the run's values."""
    recipe = _recipe(run, mask)
    if recipe.grey_matter:
        read_header([recipe.grey_matter])
    if recipe.inside:
        _read_inside(recipe, _geometry(run))


def read_mask(run: Run, mask: str | Path, gm_threshold: float, geometry: Geometry) -> np.ndarray:
    """Return what the mask's files mark, (n_points,) bool; all, where the data would decide."""
    return _read_mask(run, _recipe(run, mask), geometry, gm_threshold).chosen


def mask_notes(run: Run, mask: str | Path, gm_threshold: float) -> tuple[str, ...]:
    """List the warnings that the mask's files give, without reading the run's values."""
    recipe = _recipe(run, mask)
    return _read_mask(run, recipe, _geometry(run), gm_threshold).notes if recipe.files else ()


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
    BOLD volumes at the ends that hold no signal are dropped, as `signal_volumes` says of `settle`.
    """
    recipe, geometry = _recipe(run, mask), _geometry(run)
    volumes = np.asarray(volumes)
    moments = _Moments(geometry.n_points)
    stream = _watched_volumes(run, volumes, moments)
    marked = _read_mask(run, recipe, geometry, gm_threshold)
    if recipe.files or run.form != "volume":
        chosen = marked.chosen
        values = _gather(stream, chosen, volumes.size)
        kept = chosen & moments.usable()
        values = _drop_rows(values, kept[chosen])
    else:
        scratch.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=scratch) as spool:
            for volume in stream:
                spool.write(volume.data)
            chosen = _mask_from_data(run, moments) | moments.interrupted()
            kept = chosen & moments.usable()
            spool.seek(0)
            again = (np.frombuffer(spool.read(4 * kept.size), np.float32) for _ in volumes)
            values = _gather(again, kept, volumes.size)
    losses = _losses(chosen, moments)
    if not kept.any():
        reason = f" once {POINT_NOUNS[run.form]} are left out: {losses}" if losses else ""
        raise DataError(
            f"The mask ({recipe.phrase}) is empty{reason}.",
            "Check that the image holds data and that the mask covers them, "
            "or choose another with --mask.",
            run.images[0],
        )
    values.flags.writeable = False
    mean_free = _is_mean_free(run, moments, kept)
    notes = (*marked.notes, *_notes(run, recipe, chosen, moments))
    if run.suffix == "bold" and not mean_free:
        signal, end_notes = signal_volumes(values.mean(axis=0), volumes, settle)
        if len(signal) < len(volumes):
            del values  # Read again, so that the mask and the mean image owe nothing to the rest.
            _require_enough(run, signal, end_notes)
            series = load_series(run, signal, mask, gm_threshold, scratch, settle)
            count = len(volumes) - len(signal)
            step = f"Dark or unsettled volumes at the ends were dropped ({count})."
            notes = tuple(dict.fromkeys((*end_notes, *series.notes)))
            return replace(series, notes=notes, history=(step, *series.history))
        notes += (*end_notes, *_contradictions(run, recipe, marked, moments.mean()))
    domain = Domain(geometry, kept)
    return Series(
        values,
        run.timing.times[volumes],
        volumes,
        domain,
        background=moments.mean(),
        mean_free=mean_free,
        offsets=_slice_offsets(run, domain),
        notes=notes,
        history=(_sentence(run, recipe, gm_threshold, domain.size, losses, mean_free),),
    )


def _require_enough(run: Run, volumes: np.ndarray, notes: tuple[str, ...]) -> None:
    """Refuse a run that has too few volumes once those without signal are gone."""
    if len(volumes) < MIN_VOLUMES:
        cause = f"{notes[0]} That leaves {len(volumes)}, and at least {MIN_VOLUMES} are needed."
        raise DataError(cause, "Leave the run out with --bids-filter-file.", run.images[0])


def _contradictions(run: Run, recipe: _Recipe, marked: _Marked, mean: np.ndarray) -> Iterator[str]:
    """Warn of mask files that do not fit a BOLD volume's mean image (n_points,)."""
    if run.form != "volume" or not recipe.files:
        return
    head = intensity_mask(mean)
    if marked.inside is not None:
        whole_brain = recipe.inside == (run.brain_mask,)
        yield from coverage_doubts(marked.inside, mean, head, recipe.inside[0].name, whole_brain)
    elif run.grey_matter and marked.probability is not None:
        yield from grey_matter_doubts(marked.probability, head, run.grey_matter.name)


def _geometry(run: Run) -> Geometry:
    """Read the geometry of a run's image."""
    return read_header(run.images, run.entities.get("space")).geometry


def _recipe(run: Run, mask: str | Path) -> _Recipe:
    """Work out which files `--mask` means for this run."""
    if mask not in ("auto", "gm", "brain", "intensity"):
        path = Path(mask)
        if not (path.exists() or path.is_symlink()):
            remedy = "Give --mask a file, or one of auto, gm, brain and intensity."
            raise NotFoundError("The mask file does not exist.", remedy, path)
        return _Recipe(with_other_hemisphere(path), phrase=f"the mask {path.name}")
    if run.form != "volume":
        return _Recipe(phrase=f"all {POINT_NOUNS[run.form]}")
    inside = (run.brain_mask,) if run.brain_mask else ()
    if mask in ("auto", "gm") and (grey := _grey_matter(run)):
        within = ", inside the brain mask" if inside else ""
        return _Recipe(inside, grey[0], f"grey matter by {grey[1]}{within}")
    if mask == "gm":
        raise _no_grey_matter(run)
    if mask in ("auto", "brain") and inside:
        return _Recipe(inside, phrase="the run's brain mask")
    if mask == "brain":
        raise NotFoundError(
            "The run has no brain mask (desc-brain_mask) beside it.",
            "Use --mask intensity, or give --mask a file.",
            run.images[0],
        )
    return _Recipe(phrase="an intensity mask")


def _grey_matter(run: Run) -> tuple[Path, str] | None:
    """Find the subject's grey-matter map, else the template's, and a phrase for it."""
    if run.grey_matter:
        return run.grey_matter, "the subject's own map"
    return find_grey_matter(_template(run))


def _template(run: Run) -> str | None:
    """Name the run's space as TemplateFlow does, with its cohort."""
    space, cohort = run.entities.get("space"), run.entities.get("cohort")
    return f"{space}+{cohort}" if space and cohort else space


def _no_grey_matter(run: Run) -> NotFoundError:
    """Make the error for `--mask gm` without a map."""
    space = _template(run)
    if space in (None, "T1w", "T2w", "anat", "func", "boldref", "scanner", "individual"):
        return NotFoundError(
            "The run is not in a standard space, and the subject has no grey-matter map "
            "(label-GM_probseg) in the run's space.",
            "Use --mask brain or --mask intensity, or give --mask a file.",
            run.images[0],
        )
    if not find_published(space or "", "_probseg.nii.gz", "label-GM"):
        return NotFoundError(
            f"TemplateFlow has no grey-matter map for the space {space}, and the subject has none "
            "(label-GM_probseg) in it.",
            "Use --mask brain or --mask intensity, or give --mask a file.",
            run.images[0],
        )
    return missing_template(
        f"grey-matter map for the space {space}", "choose another --mask", f"--space {space}"
    )


def _read_inside(recipe: _Recipe, geometry: Geometry) -> tuple[np.ndarray, list[str]]:
    """Read the mask files onto the geometry, (n_points,) bool, with warnings."""
    inside, notes = read_marks(recipe.inside, geometry)
    if not inside.any():
        raise DataError(
            f"The mask is empty: it marks none of the image's {geometry.n_points:,} "
            f"{POINT_NOUNS[geometry.form]}.",
            "Check that it is not all zeros and is in the same space as the image.",
            recipe.inside[0],
        )
    return inside, notes


def _read_mask(run: Run, recipe: _Recipe, geometry: Geometry, gm_threshold: float) -> _Marked:
    """Intersect the mask files with the thresholded grey-matter map."""
    inside, notes = _read_inside(recipe, geometry) if recipe.inside else (None, [])
    chosen = np.ones(geometry.n_points, bool) if inside is None else inside
    if recipe.grey_matter is None:
        return _Marked(chosen, tuple(notes), inside)
    values = np.nan_to_num(read_onto([recipe.grey_matter], geometry, interpolation="linear"))
    # Some maps, nilearn's among them, are stored as bytes.
    full_scale = 255 if values.max() > 101 else 100 if values.max() > 2 else 1
    chosen, probability = chosen & (values > gm_threshold * full_scale), values / full_scale
    if not chosen.any():
        raise DataError(
            "The mask is empty: no voxel of the image has a grey-matter probability "
            f"above {gm_threshold:g}.",
            "Lower --gm-threshold, check the image's space, or choose another --mask.",
            recipe.grey_matter,
        )
    if run.grey_matter:
        notes += placement_notes([run.grey_matter], geometry)
        if inside is not None:
            notes += grey_matter_doubts(probability, inside, run.grey_matter.name, geometry.volume)
    return _Marked(chosen, tuple(notes), inside, probability)


def _mask_from_data(run: Run, moments: _Moments) -> np.ndarray:
    """Make a mask (n_points,) from the mean image or, for mean-free data, the variance."""
    if _is_mean_free(run, moments, moments.usable()):
        return variance_mask(moments.deviation())
    return intensity_mask(moments.mean())


def _is_mean_free(run: Run, moments: _Moments, points: np.ndarray) -> bool:
    """Whether the BOLD series at `points` have had their means removed."""
    # A tracer's curve starts at zero, and can vary by more than its mean.
    return run.suffix == "bold" and is_mean_free(
        moments.mean()[points], moments.deviation()[points]
    )


def _watched_volumes(run: Run, volumes: np.ndarray, moments: _Moments) -> Iterator[np.ndarray]:
    """Yield the wanted volumes, adding each to `moments` on its way."""
    wanted, count = set(volumes.tolist()), 0
    for count, volume in enumerate(stream_volumes(run.images), start=1):
        if count - 1 in wanted:
            moments.add(volume)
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


def _losses(chosen: np.ndarray, moments: _Moments) -> str:
    """Count the points left out, as in "3 with missing values and 618 without variation"."""
    missing = np.count_nonzero(chosen & ~moments.finite())
    constant = np.count_nonzero(chosen & ~moments.usable()) - missing
    counts = {"with missing values": missing, "without variation": constant}
    return " and ".join(f"{count:,} {kind}" for kind, count in counts.items() if count)


def _notes(run: Run, recipe: _Recipe, chosen: np.ndarray, moments: _Moments) -> tuple[str, ...]:
    """Warn of missing values in a mask, and of a mask that the data leave partly empty."""
    lost = np.count_nonzero(chosen & ~moments.usable())
    size = np.count_nonzero(chosen)
    # A template or a whole surface is expected to reach beyond the data.
    routine = _NOTABLE_SHARE if recipe.inside else 0.5
    if lost <= routine * size and not moments.interrupted()[chosen].any():
        return ()
    return (
        f"Of the {size:,} {POINT_NOUNS[run.form]} in the mask, {_losses(chosen, moments)} "
        "were left out.",
    )


def _sentence(
    run: Run, recipe: _Recipe, gm_threshold: float, size: int, losses: str, mean_free: bool
) -> str:
    """Describe the mask for the methods paragraph."""
    rule = recipe.phrase
    if recipe.grey_matter:
        rule += f", at a probability above {gm_threshold:g}"
    elif mean_free and not recipe.files and run.form == "volume":
        rule = "a mask made from the variance, since the data were mean-free"
    elif not recipe.files and run.form != "volume":
        rule = "the whole image"
    left_out = f", after leaving out {losses}" if losses else ""
    return f"The analysis covered {rule} ({size:,} {POINT_NOUNS[run.form]}{left_out})."
