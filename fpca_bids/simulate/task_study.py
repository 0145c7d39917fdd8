"""A task fMRI study with known responses: a raw data set, and its preprocessed derivative."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

from fpca_bids.derivatives.files import json_text, table_text, write_atomically
from fpca_bids.numerics.time.design import task_regressors
from fpca_bids.simulate.descriptions import GROUPS as GROUPS
from fpca_bids.simulate.descriptions import run_entity, write_description, write_participants
from fpca_bids.simulate.head import SPACE, Head, simulate_head

_MOTION = ("trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z")
_AUTOCORRELATION = 0.3


@dataclass(frozen=True)
class Area:
    """A ball of tissue that responds alike."""

    name: str
    centre: tuple[float, float, float]
    """In mm."""
    responses: Mapping[str, float]
    """Percent signal change in a long block of each condition."""
    radius: float = 14.0
    patient_delay: float = 0.0
    """Seconds by which the response comes later in patients."""


def bilateral(name: str, centre: tuple[float, float, float], *rest: Any, **more: Any) -> list[Area]:
    """Make an area at `centre` in the right hemisphere, and its mirror image in the left."""
    x, y, z = centre
    sides = {"L": -x, "R": x}
    return [Area(f"{side}_{name}", (at, y, z), *rest, **more) for side, at in sides.items()]


VISUAL_SYSTEM = (
    *bilateral("V1", (16, -84, -4), {"static": 4.0, "moving": 4.0}),
    *bilateral("V3A", (24, -76, 36), {"static": 2.0, "moving": 4.0}),
    *bilateral("MT", (48, -60, 4), {"moving": 4.0}),
    *bilateral("FEF", (36, 4, 44), {"static": 4.0, "moving": 4.0}, patient_delay=2.0),
)


@dataclass(frozen=True)
class TaskStudy:
    """What to simulate. Subjects alternate between control and patient; times are in seconds."""

    n_subjects: int = 1
    n_runs: int = 1
    n_volumes: int = 120
    repetition_time: float = 2.0
    voxel_size: float = 8.0
    areas: Sequence[Area] = VISUAL_SYSTEM
    conditions: Sequence[str] = ("static", "moving")
    task: str = "visual"
    event_duration: float = 3.0
    event_gap: tuple[float, float] = (12.0, 18.0)
    """The range of times from one event's end to the next one's onset."""
    noise: float = 1.0
    """Standard deviation in percent of the baseline."""
    motion: float = 0.3
    """Standard deviation, in percent, of the artefact at the brain's rim."""
    seed: int = 0


@dataclass(frozen=True)
class WrittenStudy:
    """Where a study is, and what was planted in it."""

    raw: Path
    preprocessed: Path
    atlas: Path
    """Labels 1, 2… are the areas, with their names in a table beside it."""
    head: Head
    labels: np.ndarray
    """(x, y, z), the atlas."""
    events: dict[str, dict[str, Any]] = field(default_factory=dict)
    """The columns of each run's events, by the run's name."""


def write_task_study(root: Path, study: TaskStudy | None = None) -> WrittenStudy:
    """Simulate a task fMRI study, and write it as a BIDS data set.

    Parameters
    ----------
    root : Path
        The folder of the raw data set. The images go to `derivatives/preprocessed` below it.
    study : TaskStudy, optional
        The design and the planted responses. By default, one subject who watches static and
        moving patterns.

    Returns
    -------
    WrittenStudy
        The paths, the atlas of the responding areas, and each run's events.
    """
    study = study or TaskStudy()
    head = simulate_head(study.voxel_size)
    labels = np.zeros(head.baseline.shape, dtype=np.int16)
    for label, area in enumerate(study.areas, start=1):
        labels[(head.distances(area.centre) <= area.radius) & head.brain] = label
    atlas = root / "sourcedata" / "areas_dseg.nii.gz"
    written = WrittenStudy(root, root / "derivatives" / "preprocessed", atlas, head, labels)
    _write_descriptions(written, study)
    for subject in range(study.n_subjects):
        for run in range(study.n_runs):
            _write_run(written, study, subject, run)
    return written


def _write_descriptions(written: WrittenStudy, study: TaskStudy) -> None:
    """Write both data sets' descriptions, participants.tsv and the atlas."""
    write_description(written.raw, "Simulated study", derivative=False)
    write_description(written.preprocessed, "Simulated study")
    ages = np.random.default_rng(study.seed).integers(20, 60, study.n_subjects)
    write_participants(written.raw, ages)
    written.head.save(written.labels, written.atlas)
    names = {"index": range(1, len(study.areas) + 1), "name": [area.name for area in study.areas]}
    write_atomically(written.atlas.with_name("areas_dseg.tsv"), table_text(names))


def _write_run(written: WrittenStudy, study: TaskStudy, subject: int, run: int) -> None:
    """Write one run's events, confounds, image and brain mask. Indices count from 0."""
    rng = np.random.default_rng([study.seed, subject, run])
    folder = Path(f"sub-{subject + 1:02d}", "func")
    name = f"{folder.parent}_task-{study.task}{run_entity(run, study.n_runs)}"
    events = written.events[name] = _events(study, rng)
    write_atomically(written.raw / folder / f"{name}_events.tsv", table_text(events))
    steps = rng.normal(size=(6, study.n_volumes)) * np.repeat([0.03, 0.0004], 3)[:, None]
    motion = dict(zip(_MOTION, steps.cumsum(axis=1), strict=True))
    stem = written.preprocessed / folder / name
    write_atomically(Path(f"{stem}_desc-confounds_timeseries.tsv"), table_text(motion))

    percent = _noise(written.head, study, rng, motion["trans_z"])
    times = np.arange(study.n_volumes) * study.repetition_time
    for label, area in enumerate(study.areas, start=1):
        delay = area.patient_delay * (subject % 2)
        percent[written.labels == label] += _response(area, times - delay, events)
    values = (written.head.baseline[..., None] * (1 + percent / 100)).round().astype(np.int16)
    image = f"{stem}_space-{SPACE}_desc"
    written.head.save(values, Path(f"{image}-preproc_bold.nii.gz"), study.repetition_time)
    written.head.save(written.head.brain.astype(np.uint8), Path(f"{image}-brain_mask.nii.gz"))
    sidecar = {"TaskName": study.task, "RepetitionTime": study.repetition_time}
    write_atomically(Path(f"{image}-preproc_bold.json"), json_text(sidecar))


def _events(study: TaskStudy, rng: np.random.Generator) -> dict[str, Any]:
    """Draw jittered events in random order, as the columns of an events table."""
    length = study.n_volumes * study.repetition_time
    steps = study.event_duration + rng.uniform(*study.event_gap, size=study.n_volumes)
    onsets = (steps.cumsum() - study.event_duration - study.event_gap[0] / 2).round(2)
    onsets = onsets[onsets + study.event_duration < length - 10]
    kinds = rng.permutation(np.resize(study.conditions, len(onsets))).tolist()
    durations = np.full(len(onsets), study.event_duration)
    return {"onset": onsets, "duration": durations, "trial_type": kinds}


def _response(area: Area, times: np.ndarray, events: Mapping[str, Any]) -> np.ndarray:
    """Compute an area's canonical response (times,) in percent signal change."""
    names, regressors = task_regressors(times, *events.values())
    return regressors @ [area.responses.get(name, 0.0) for name in names]


def _noise(
    head: Head, study: TaskStudy, rng: np.random.Generator, movement: np.ndarray
) -> np.ndarray:
    """Draw AR(1) noise, drift and motion at the brain's rim: (x, y, z, volumes) in percent."""
    noise = rng.standard_normal((study.n_volumes, *head.baseline.shape), dtype=np.float32)
    # Scaling the innovations keeps the AR(1) process at unit variance.
    noise[1:] *= np.sqrt(1 - _AUTOCORRELATION**2)
    for volume in range(1, study.n_volumes):
        noise[volume] += _AUTOCORRELATION * noise[volume - 1]
    drift = rng.normal(0, 0.3, head.baseline.shape)[..., None] * np.linspace(-1, 1, study.n_volumes)
    rim = np.gradient(gaussian_filter(head.brain.astype(float), 0.7), axis=2)
    jerks = movement - gaussian_filter(movement, 5)
    artefact = study.motion * (rim / np.abs(rim).max())[..., None] * jerks / jerks.std()
    return study.noise * (np.moveaxis(noise, 0, -1) + drift) + artefact
