"""A blood-flow PET study in which a task engages known networks, to a degree that varies."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter

from fpca_bids.derivatives.files import json_text, table_text, write_atomically
from fpca_bids.simulate.head import SPACE, Head, simulate_head
from fpca_bids.simulate.task_study import GROUPS

_SD_PER_FWHM = 1 / np.sqrt(8 * np.log(2))
_SCATTER = 30.0
"""Counts outside the brain, where about 1000 are inside."""


@dataclass(frozen=True)
class Network:
    """Blobs whose flow changes together. Changes are in percent, at a blob's centre."""

    name: str
    centres: Sequence[tuple[float, float, float]]
    """In mm."""
    mean: float
    sd: float
    """Over subjects."""
    patient_shift: float = 0.0
    fwhm: float = 26.0


SPEECH_NETWORKS = (
    Network("motor", [(-48, -10, 36), (48, -10, 36)], mean=12.0, sd=3.0),
    Network("language", [(-44, 24, 4), (-52, -48, 4)], mean=6.0, sd=3.0, patient_shift=-12.0),
    Network("visual", [(-16, -84, 0), (16, -84, 0)], mean=0.0, sd=6.0),
)


@dataclass(frozen=True)
class PetStudy:
    """Subjects alternate between `GROUPS`. The networks respond in the first task."""

    n_subjects: int = 14
    n_runs: int = 1
    tasks: tuple[str, str] = ("speech", "rest")
    networks: Sequence[Network] = SPEECH_NETWORKS
    frame_durations: Sequence[float] = (60.0,)
    """In seconds. One frame gives a 3-D image."""
    voxel_size: float = 8.0
    noise: float = 1.5
    """Standard deviation over a whole scan, in percent."""
    resolution: float = 10.0
    """FWHM of the noise in mm."""
    seed: int = 0


@dataclass(frozen=True, eq=False)
class WrittenPetStudy:
    """Where a study is, and what was planted in it."""

    root: Path
    head: Head
    maps: np.ndarray
    """(networks, x, y, z), about 1 at each centre."""
    loadings: np.ndarray
    """(subjects, networks) in percent."""


def write_pet_study(root: Path, study: PetStudy | None = None) -> WrittenPetStudy:
    """Write spatially normalised images, as a derivative data set."""
    study = study or PetStudy()
    head, rng = simulate_head(study.voxel_size), np.random.default_rng(study.seed)
    patients = np.arange(study.n_subjects) % 2
    maps = np.zeros((len(study.networks), *head.baseline.shape))
    loadings = np.zeros((study.n_subjects, len(study.networks)))
    for index, network in enumerate(study.networks):
        for centre in network.centres:
            maps[index] += 0.5 ** ((2 * head.distances(centre) / network.fwhm) ** 2)
        spread = rng.normal(0, network.sd, study.n_subjects)
        loadings[:, index] = network.mean + network.patient_shift * patients + spread
    _write_descriptions(root, study, rng)
    for subject in range(study.n_subjects):
        label = f"sub-{subject + 1:02d}"
        changes = (np.tensordot(loadings[subject], maps, 1), np.zeros(1))
        for task, change in zip(study.tasks, changes, strict=True):
            for run in range(study.n_runs):
                name = f"{label}_task-{task}" + f"_run-{run + 1}" * (study.n_runs > 1)
                path = root / label / "pet" / f"{name}_space-{SPACE}_desc-preproc_pet.nii.gz"
                head.save(_scan(head, change, study, rng), path)
                write_atomically(Path(str(path).replace(".nii.gz", ".json")), _sidecar(task, study))
    return WrittenPetStudy(root, head, maps, loadings)


def _write_descriptions(root: Path, study: PetStudy, rng: np.random.Generator) -> None:
    description = {
        "Name": "Simulated PET study",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "Simulation"}],
    }
    write_atomically(root / "dataset_description.json", json_text(description))
    subjects = range(study.n_subjects)
    participants = {
        "participant_id": [f"sub-{index + 1:02d}" for index in subjects],
        "group": [GROUPS[index % 2] for index in subjects],
        "age": rng.integers(20, 60, study.n_subjects).tolist(),
    }
    write_atomically(root / "participants.tsv", table_text(participants))


def _sidecar(task: str, study: PetStudy) -> str:
    durations = np.array(study.frame_durations)
    frames = {"FrameTimesStart": durations.cumsum() - durations, "FrameDuration": durations}
    return json_text({"TaskName": task, "TracerName": "H2O", "Units": "Bq/mL", **frames})


def _scan(head: Head, change: np.ndarray, study: PetStudy, rng: np.random.Generator) -> np.ndarray:
    """(x, y, z[, frames]). Each scan has its own dose, and short frames are noisier."""
    dose, frames = rng.uniform(0.7, 1.3), []
    width = study.resolution * _SD_PER_FWHM / study.voxel_size
    for duration in study.frame_durations:
        noise = gaussian_filter(rng.standard_normal(head.baseline.shape), width, mode="wrap")
        noise *= study.noise * np.sqrt(sum(study.frame_durations) / duration) / noise.std()
        frames.append(dose * (head.baseline + _SCATTER) * (1 + (change + noise) / 100))
    return np.stack(frames, axis=-1).astype(np.float32).squeeze()
