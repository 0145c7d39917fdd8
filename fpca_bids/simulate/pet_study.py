"""A blood-flow PET study in which a task engages known networks, to a degree that varies."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter

from fpca_bids.derivatives.files import json_text, write_atomically
from fpca_bids.numerics.space.gaussian import FWHM_PER_SIGMA
from fpca_bids.simulate.descriptions import run_entity, write_description, write_participants
from fpca_bids.simulate.head import SPACE, Head, simulate_head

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
    """What to simulate. Subjects alternate between control and patient.

    The networks respond in the first task.
    """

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
    write_description(root, "Simulated PET study")
    write_participants(root, rng.integers(20, 60, study.n_subjects))
    for subject in range(study.n_subjects):
        label = f"sub-{subject + 1:02d}"
        changes = (np.tensordot(loadings[subject], maps, 1), np.zeros(1))
        for task, change in zip(study.tasks, changes, strict=True):
            for run in range(study.n_runs):
                name = f"{label}_task-{task}{run_entity(run, study.n_runs)}"
                path = root / label / "pet" / f"{name}_space-{SPACE}_desc-preproc_pet.nii.gz"
                head.save(_scan(head, change, study, rng), path)
                write_atomically(Path(str(path).replace(".nii.gz", ".json")), _sidecar(task, study))
    return WrittenPetStudy(root, head, maps, loadings)


def _sidecar(task: str, study: PetStudy) -> str:
    """Make the JSON text that gives a scan's task, tracer and frames."""
    durations = np.array(study.frame_durations)
    frames = {"FrameTimesStart": durations.cumsum() - durations, "FrameDuration": durations}
    return json_text({"TaskName": task, "TracerName": "H2O", "Units": "Bq/mL", **frames})


def _scan(head: Head, change: np.ndarray, study: PetStudy, rng: np.random.Generator) -> np.ndarray:
    """Simulate a scan (x, y, z[, frames]) whose flow is raised by `change` percent.

    Each scan has its own dose, and short frames are noisier.
    """
    dose, frames = rng.uniform(0.7, 1.3), []
    width = study.resolution / FWHM_PER_SIGMA / study.voxel_size
    for duration in study.frame_durations:
        noise = gaussian_filter(rng.standard_normal(head.baseline.shape), width, mode="wrap")
        noise *= study.noise * np.sqrt(sum(study.frame_durations) / duration) / noise.std()
        frames.append(dose * (head.baseline + _SCATTER) * (1 + (change + noise) / 100))
    return np.stack(frames, axis=-1).astype(np.float32).squeeze()
