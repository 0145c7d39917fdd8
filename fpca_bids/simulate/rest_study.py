"""A resting-state study on fsaverage5, with planted differences between subjects."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fpca_bids.anatomy.meshes import find_meshes
from fpca_bids.anatomy.templates import bundled
from fpca_bids.derivatives.files import json_text, write_atomically
from fpca_bids.formats.encoding import EncodedFile, encode_maps
from fpca_bids.formats.geometry import Geometry
from fpca_bids.formats.images import read_maps
from fpca_bids.simulate.descriptions import run_entity, write_description, write_participants

SPACE = "fsaverage5"
# Centres in the right hemisphere, in mm. Each is mirrored.
_CINGULATE, _PREFRONTAL, _ANGULAR = (7, -52, 28), (8, 50, 6), (46, -62, 32)
_TEMPORAL, _INSULA = (58, -16, -16), (40, 10, 2)
_WIDTH, _SEED_RADIUS = 14.0, 9.0
_SEED_Z = 1.5
_BASELINE, _DEVIATION = 1000, 10


@dataclass(frozen=True)
class RestStudy:
    """What to simulate. Subjects, groups and ages match a `TaskStudy` of the same size and seed."""

    n_subjects: int = 12
    n_runs: int = 1
    n_volumes: int = 100
    repetition_time: float = 3.0
    seed: int = 0


@dataclass(frozen=True, eq=False)
class WrittenRestStudy:
    """Where a study is, and what was planted in it. Maps have the left hemisphere first."""

    raw: Path
    preprocessed: Path
    seed_file: Path
    """A mask of the left posterior cingulate."""
    cortex: np.ndarray
    """(vertices,) bool. The medial wall is constant."""
    mean: np.ndarray
    """(vertices,) Fisher's z with the seed, before any smoothing: a default network."""
    components: np.ndarray
    """(2, vertices): medial prefrontal cortex, and the angular gyri."""
    scores: np.ndarray
    """(subjects, 2) added z. The first is lower in patients, and the second falls with age."""


def write_rest_study(root: Path, study: RestStudy | None = None) -> WrittenRestStudy:
    """Write `task-rest` runs below `root`, which may hold a task study already."""
    study = study or RestStudy()
    # The atlas of thickness tapers off towards the medial wall.
    files = [bundled(f"{SPACE}/thick_{side}.gii.gz") for side in ("left", "right")]
    thickness, geometry = read_maps(files, SPACE)
    cortex = thickness[:, 0] > 1
    places = np.vstack([mesh.vertices for mesh in find_meshes(geometry)])
    seed = cortex & (_distances(places, _CINGULATE) < _SEED_RADIUS)
    seed[geometry.surfaces[1].points] = False
    ages = np.random.default_rng(study.seed).integers(20, 60, study.n_subjects)
    written = WrittenRestStudy(
        root,
        root / "derivatives" / "preprocessed",
        root / "sourcedata" / f"hemi-L_space-{SPACE}_desc-cingulate_mask.func.gii",
        cortex,
        *_network(places, cortex, seed),
        _scores(ages, study.seed),
    )
    # A task study brings its own. Otherwise the derivative stands alone, with no raw files.
    if not (root / "participants.tsv").exists():
        write_description(written.preprocessed, "Simulated rest")
        write_participants(written.preprocessed, ages)
    _save(encode_maps(geometry, seed)[0], written.seed_file)
    for subject, run in np.ndindex(study.n_subjects, study.n_runs):
        _write_run(written, study, geometry, subject, run)
    return written


def _distances(places: np.ndarray, centre: tuple[int, int, int]) -> np.ndarray:
    """Measure each vertex's distance in mm to `centre`, mirrored into its own hemisphere."""
    mirrored = np.column_stack([np.abs(places[:, 0]), places[:, 1:]])
    return np.linalg.norm(mirrored - centre, axis=1)


def _network(
    places: np.ndarray, cortex: np.ndarray, seed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Make the mean z map (vertices,), and the two maps (2, vertices) in which subjects differ."""
    centres = (_PREFRONTAL, _ANGULAR, _CINGULATE, _TEMPORAL, _INSULA)
    distances = np.array([_distances(places, centre) for centre in centres])
    blobs = cortex * np.exp(-0.5 * (distances / _WIDTH) ** 2)
    mean = np.where(seed, _SEED_Z, np.array([0.4, 0.35, 0.6, 0.25, -0.2]) @ blobs)
    return mean, blobs[:2]


def _scores(ages: np.ndarray, seed: int) -> np.ndarray:
    """Draw the scores (subjects, 2): the first depends on the group, the second on age."""
    groups = 1 - 2 * (np.arange(len(ages)) % 2)
    effects = np.column_stack([0.3 * groups, 0.007 * (40 - ages)])
    return np.random.default_rng([seed, 1]).normal(effects, [0.06, 0.03])


def _write_run(
    written: WrittenRestStudy, study: RestStudy, geometry: Geometry, subject: int, run: int
) -> None:
    """Write one run, whose correlations with the seed follow the subject's z map."""
    rng = np.random.default_rng([study.seed, subject, run, 1])
    z = (written.mean + written.scores[subject] @ written.components).astype(np.float32)
    shared = rng.standard_normal(study.n_volumes, dtype=np.float32)
    own = rng.standard_normal((study.n_volumes, len(z)), dtype=np.float32)
    # Each series has unit variance, and a correlation of tanh(z) with the shared one.
    series = np.outer(shared, np.tanh(z)) + own / np.cosh(z)
    values = (written.cortex * np.rint(_BASELINE + _DEVIATION * series)).T
    label = f"sub-{subject + 1:02d}"
    name = f"{label}_task-rest{run_entity(run, study.n_runs)}"
    folder = written.preprocessed / label / "func"
    sidecar = json_text({"TaskName": "rest", "RepetitionTime": study.repetition_time})
    for file in encode_maps(geometry, values, repetition_time=study.repetition_time):
        stem = f"{name}_hemi-{file.hemisphere}_space-{SPACE}_bold"
        _save(file, folder / f"{stem}{file.extension}")
        write_atomically(folder / f"{stem}.json", sidecar)


def _save(file: EncodedFile, path: Path) -> None:
    """Write an encoded image, making its folder if need be."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as stream:
        file.write(stream)
