"""The steps that turn a run into an unsmoothed image of each of its conditions."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fpca_bids.analyses.contrast.method import condition_means
from fpca_bids.analyses.contrast.method.group_mask import has_data
from fpca_bids.analyses.contrast.outputs import mean_image
from fpca_bids.cleaning.end_volumes import signal_volumes
from fpca_bids.cleaning.masking import describe_mask, mask_notes, read_mask
from fpca_bids.config.faults import DataError
from fpca_bids.derivatives.destination import Destination
from fpca_bids.derivatives.writer import Writer
from fpca_bids.formats.geometry import Domain, Geometry
from fpca_bids.formats.images import read_header, stream_volumes
from fpca_bids.formats.names import safe_labels
from fpca_bids.inputs.confounds import Kept
from fpca_bids.inputs.events import Events
from fpca_bids.inputs.run import Run, Timing
from fpca_bids.numerics.space.masks import is_mean_free

TRIAL_TYPE = "trial_type"
KINDS = {"task": "tasks", "ses": "sessions", TRIAL_TYPE: "trial types"}
BASELINE = "baseline"
"""The time between events, unless a trial type has this name."""

_WATCHED_POINTS = 20_000
_DELAY_SENTENCE = (
    "A condition's image was the mean of the volumes acquired during its events, after a "
    f"haemodynamic delay of {condition_means.DELAY:g} s; a brief event gave its nearest volume."
)
_BASELINE_SENTENCE = (
    "The baseline was the mean of the volumes outside all responses, which were taken to last from "
    "{:g} s after an event's start to {:g} s after its end.".format(*condition_means.RESPONSE_SPAN)
)


@dataclass(frozen=True)
class Conditions:
    """The two conditions. A difference image is the first of `names` minus the second."""

    kind: str
    """A key of `KINDS`."""
    names: tuple[str, str]


@dataclass(frozen=True, eq=False)
class Weights:
    """What each volume adds to the image of each condition that a run holds."""

    conditions: Conditions
    by_name: dict[str, np.ndarray]
    """(volumes, slices) with columns that sum to 1. One column serves all slices alike."""
    kept: Kept
    history: tuple[str, ...]
    notes: tuple[str, ...] = ()

    def only(self, volumes: np.ndarray) -> "Weights":
        """Share each condition's weight out among these `volumes` (indices) alone."""
        by_name = {}
        for name, weights in self.by_name.items():
            left = weights * np.isin(np.arange(len(weights)), volumes)[:, None]
            if not left.any(axis=0).all():
                raise DataError(
                    f"The condition {name!r} shows only in volumes that hold no usable signal.",
                    "Check the onsets, and the first and last volumes of the image.",
                )
            by_name[name] = left / left.sum(axis=0)
        return replace(self, by_name=by_name, kept=replace(self.kept, volumes=volumes))


@dataclass(frozen=True, eq=False)
class Means:
    """A run's condition images, with the weights that made them."""

    images: dict[str, np.ndarray]
    """(all points,) by condition."""
    geometry: Geometry
    weights: Weights
    mean_free: bool


def whole_run_weights(run: Run, conditions: Conditions, kept: Kept) -> Weights:
    """Weight all kept volumes of a run that is one task or session; PET frames by duration."""
    weights, durations = np.zeros(len(run.timing.times)), run.timing.durations
    weights[kept.volumes] = 1 if durations is None else durations[kept.volumes]
    step = "Each run was averaged over time."
    if run.suffix == "pet":
        step = "The frames of each scan were averaged, weighted by their durations."
    if len(weights) == 1:
        step = "Each static scan served as the image of its condition."
    by_name = {run.entities[conditions.kind]: weights[:, None] / weights.sum()}
    return Weights(conditions, by_name, kept, (step,))


def trial_type_weights(
    timing: Timing, events: Events, conditions: Conditions, kept: Kept
) -> Weights:
    """Weight the volumes that show each trial type, allowing for the haemodynamic delay.

    Volumes that show both conditions count for neither.
    """
    offsets = np.zeros(1) if timing.slice_offsets is None else timing.slice_offsets
    times = timing.times[:, None] + offsets
    spacing = timing.repetition_time or float(np.median(np.diff(timing.times)))
    shown, history = {}, [_DELAY_SENTENCE]
    for name in conditions.names:
        if name in events.names:
            own = events.select([name])
            shown[name] = condition_means.responding(times, own.onsets, own.durations, spacing)
        elif name == BASELINE:
            shown[name] = condition_means.resting(times, events.onsets, events.durations)
            history.append(_BASELINE_SENTENCE)
    usable = np.isin(np.arange(len(times)), kept.volumes)[:, None]
    shared = usable & (np.sum(list(shown.values()), axis=0) > 1)
    by_name = {}
    for name, chosen in shown.items():
        weights = chosen & usable & ~shared
        if not weights.any(axis=0).all():
            raise _no_volumes(name, events)
        by_name[name] = weights / weights.sum(axis=0)
    notes = events.notes
    if shared.any():
        notes += ("Some volumes show both conditions, and count for neither.",)
    return Weights(conditions, by_name, kept, tuple(history), notes)


def _no_volumes(name: str, events: Events) -> DataError:
    """Make the error for a condition that no usable volume shows."""
    reason = "its responses fall on dropped volumes, after the run or on the other condition's"
    if name not in events.names:
        reason = "the events leave no gap long enough for the responses to fade"
    return DataError(
        f"No usable volume shows the condition {name!r}: {reason}.",
        "Censor fewer volumes, or run --analysis glm and give its effect maps to the group level.",
        events.path,
    )


def average_conditions(run: Run, weights: Weights, settle: bool) -> Means:
    """Average each condition's volumes, without those at either end of BOLD that are not signal.

    With `settle`, bright first volumes are among those.
    """
    means, levels = _average(run, weights)
    if run.suffix != "bold" or means.mean_free:
        return means
    volumes, notes = signal_volumes(levels, weights.kept.volumes, settle)
    weights = replace(weights, notes=(*weights.notes, *notes))
    if len(volumes) < len(weights.kept.volumes):
        return _average(run, weights.only(volumes))[0]
    return replace(means, weights=weights)


def _average(run: Run, weights: Weights) -> tuple[Means, np.ndarray]:
    """Make the images, and each kept volume's mean, in one pass that never holds the whole run."""
    geometry = read_header(run.images, run.entities.get("space")).geometry
    assert geometry.volume is not None
    shape, axis = geometry.volume.shape, run.timing.slice_axis
    sums = {name: np.zeros(shape, order="F") for name in weights.by_name}
    along_slices = [-1 if index == axis else 1 for index in range(3)]
    watched, step = [], 1 + geometry.n_points // _WATCHED_POINTS
    usable = set(weights.kept.volumes.tolist())
    for index, volume in enumerate(stream_volumes(run.images)):
        if index not in usable:
            continue
        watched.append(volume[::step].copy())
        for name, by_volume in weights.by_name.items():
            if by_volume[index].any():
                with np.errstate(invalid="ignore"):
                    weight = by_volume[index].reshape(along_slices)
                    sums[name] += weight * volume.reshape(shape, order="F")
    samples = np.array(watched)
    samples = samples[:, np.isfinite(samples).all(axis=0)]
    mean_free = run.suffix == "bold" and is_mean_free(samples.mean(axis=0), samples.std(axis=0))
    if mean_free and weights.conditions.kind != TRIAL_TYPE:
        raise DataError(
            "The data have had their mean removed, so the mean of a whole run says nothing.",
            "Use images that keep their mean, or compare trial types within runs.",
        )
    images = {name: total.ravel(order="F").astype(np.float32) for name, total in sums.items()}
    levels = samples.sum(axis=1, dtype=float) / max(samples.shape[1], 1)
    return Means(images, geometry, weights, mean_free), levels


def save_conditions(
    means: Means,
    run: Run,
    mask: str | Path,
    mask_files: Sequence[Path],
    gm_threshold: float,
    destination: Destination,
) -> None:
    """Save the condition images, and beside them the mask for the group level to apply.

    The images stay whole, since the group's thresholds need the dark voxels too.
    """
    weights, geometry = means.weights, means.geometry
    filled = np.all([has_data(image) for image in means.images.values()], axis=0)
    domain = Domain(geometry, filled & read_mask(run, mask, gm_threshold, geometry))
    if not domain.size:
        raise DataError(
            "The image has only zeros or missing values inside the mask.",
            "Check that it holds data and that the mask covers them.",
        )
    labels = safe_labels(weights.conditions.names)
    counts = {name: _count(by_volume) for name, by_volume in weights.by_name.items()}
    units = {"Units": run.metadata["Units"]} if "Units" in run.metadata else {}
    with Writer(destination) as writer:
        writer.domain(domain, None, "contrast")
        for name, image in means.images.items():
            finite = np.isfinite(image)
            facts = {"Condition": name, "Volumes": counts[name], "SkullStripped": False, **units}
            output, whole = mean_image(run.suffix), Domain(geometry, finite)
            writer.maps(output, whole, image[finite], metadata=facts, condition=labels[name])
        writer.notes += [*weights.kept.notes, *weights.notes, *mask_notes(run, mask, gm_threshold)]
        writer.history += [*_dropped(weights.kept), *weights.history]
        if mask_files:
            writer.history.append(f"Each run's mask was {describe_mask(run, mask)}.")
        writer.summary.update(
            Points=domain.size,
            Volumes=len(weights.kept.volumes),
            Kind=weights.conditions.kind,
            Compared=weights.conditions.names,
            Conditions={name: {"Label": labels[name], "Volumes": counts[name]} for name in counts},
            MeanFree=means.mean_free,
            Masked=bool(mask_files),
            Units=units.get("Units"),
        )


def _count(by_volume: np.ndarray) -> int:
    """Count a condition's volumes. Slices may differ by one or two, so this is their mean."""
    return round(np.count_nonzero(by_volume, axis=0).mean())


def _dropped(kept: Kept) -> Iterator[str]:
    """Describe the dummy and censored volumes, for the methods paragraph."""
    if kept.n_dummy:
        yield f"Volumes before the steady state were dropped ({kept.n_dummy})."
    if kept.n_censored:
        yield f"Volumes with too much head motion were censored ({kept.n_censored})."
