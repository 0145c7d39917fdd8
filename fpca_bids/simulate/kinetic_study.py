"""A dynamic PET blocking study with known kinetics, as the region tables that PETPrep writes."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from fpca_bids.derivatives.files import json_text, table_text, write_atomically
from fpca_bids.simulate.descriptions import write_description, write_participants

SESSIONS = ("baseline", "blocked")
_ARRIVAL = 15.0
"""Seconds from the injection until the tracer reaches the brain."""
_FREE_VOLUME = 2.0
"""The distribution volume without specific binding, in mL/cm³."""


@dataclass(frozen=True)
class Tissue:
    """A region that follows the one-tissue compartment model."""

    name: str
    delivery: float
    """K1, in mL/cm³/min."""
    binding: float
    """The binding potential at baseline. The drug changes nothing where it is 0."""


def _both_sides(pattern: str, delivery: float, binding: float) -> list[Tissue]:
    """A tissue per hemisphere, named as FreeSurfer names cortical and other regions."""
    sides = ("lh", "rh") if pattern.startswith("ctx") else ("Left", "Right")
    return [Tissue(pattern.format(side), delivery, binding) for side in sides]


BRAIN_REGIONS = (
    *_both_sides("{}-Cerebellum-Cortex", 0.34, 0.0),
    *_both_sides("{}-Cerebral-White-Matter", 0.10, 0.0),
    *_both_sides("{}-Thalamus", 0.36, 1.2),
    *_both_sides("{}-Caudate", 0.30, 2.4),
    *_both_sides("{}-Putamen", 0.38, 3.0),
    *_both_sides("{}-Hippocampus", 0.24, 0.8),
    *_both_sides("ctx-{}-insula", 0.30, 1.5),
    *_both_sides("ctx-{}-precuneus", 0.34, 1.0),
)


@dataclass(frozen=True)
class KineticStudy:
    """What to simulate. Controls and patients alternate, each scanned before and after a drug."""

    n_subjects: int = 12
    tissues: Sequence[Tissue] = BRAIN_REGIONS
    occupancy: tuple[float, float] = (0.7, 0.7)
    """The share of the binding sites that the drug blocks, in controls and in patients."""
    protocols: Sequence[Sequence[float]] = (
        (15.0,) * 8 + (60.0,) * 3 + (150.0,) * 6 + (300.0,) * 14,
        (20.0,) * 6 + (90.0,) * 4 + (240.0,) * 8 + (600.0,) * 5,
    )
    """Lists of frame durations in whole seconds. Pairs of subjects take them in turn."""
    noise: float = 3.0
    """Standard deviation of a one-minute frame, in percent of its activity."""
    seed: int = 0


@dataclass(frozen=True, eq=False)
class WrittenKineticStudy:
    """Where a study is, and what was planted in it."""

    root: Path
    regions: tuple[str, ...]
    binding: np.ndarray
    """(subjects, sessions, regions) the binding potential in each scan."""


def write_kinetic_study(root: Path, study: KineticStudy | None = None) -> WrittenKineticStudy:
    """Write a table of time-activity curves per scan, as a derivative data set."""
    study = study or KineticStudy()
    rng, names = np.random.default_rng(study.seed), tuple(one.name for one in study.tissues)
    delivery, usual = np.array([(one.delivery, one.binding) for one in study.tissues]).T
    binding = np.empty((study.n_subjects, len(SESSIONS), len(names)))
    write_description(root, "Simulated blocking study")
    write_participants(root, rng.integers(20, 60, study.n_subjects))
    for subject in range(study.n_subjects):
        own = usual * rng.lognormal(0, 0.15) * rng.lognormal(0, 0.05, len(names))
        binding[subject] = own, own * (1 - study.occupancy[subject % 2])
        durations = np.array(study.protocols[subject // 2 % len(study.protocols)])
        for session, potentials in zip(SESSIONS, binding[subject], strict=True):
            # Dose and blood flow differ from scan to scan.
            dose, flow = rng.uniform(0.7, 1.3), rng.lognormal(0, 0.06)
            curves = dose * _frame_means(flow * delivery, potentials, durations)
            curves *= rng.normal(1, study.noise / 100 * np.sqrt(60 / durations), curves.shape)
            label = f"sub-{subject + 1:02d}"
            name = f"{label}_ses-{session}_desc-preproc_seg-gtm_tacs.tsv"
            path = root / label / f"ses-{session}" / "pet" / name
            _write_scan(path, dict(zip(names, curves, strict=True)), durations)
    return WrittenKineticStudy(root, names, binding)


def _frame_means(delivery: np.ndarray, binding: np.ndarray, durations: np.ndarray) -> np.ndarray:
    """Solve the one-tissue model, and average it over frames: (regions, frames) in Bq/mL."""
    minutes = np.maximum(np.arange(durations.sum()) + 0.5 - _ARRIVAL, 0) / 60
    # Arterial plasma: a bolus that peaks after 20 s, and a slow tail.
    bolus = 6e5 * minutes * np.exp(-3 * minutes)
    plasma = bolus + 6e3 * (np.exp(-minutes / 25) - np.exp(-3 * minutes))
    # dC/dt = K1 plasma − k2 C with k2 = K1 / distribution volume, in steps of one second.
    washout = delivery / (_FREE_VOLUME * (1 + binding))
    curves = [
        lfilter([k1 / 60], [1, -np.exp(-k2 / 60)], plasma)
        for k1, k2 in zip(delivery, washout, strict=True)
    ]
    starts = (durations.cumsum() - durations).astype(int)
    return np.add.reduceat(curves, starts, axis=1) / durations


def _write_scan(path: Path, curves: dict[str, np.ndarray], durations: np.ndarray) -> None:
    """Write one scan's table, with a row per frame, and its sidecar."""
    ends = durations.cumsum()
    frames = {"frame_start": ends - durations, "frame_end": ends}
    write_atomically(path, table_text(frames | curves))
    sidecar = {"FrameTimesStart": ends - durations, "FrameDuration": durations, "Units": "Bq/mL"}
    write_atomically(path.with_suffix(".json"), json_text(sidecar))
