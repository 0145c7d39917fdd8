"""The files that describe a simulated data set and its subjects."""

from pathlib import Path

import numpy as np

from fpca_bids.derivatives.files import json_text, table_text, write_atomically

GROUPS = ("control", "patient")


def write_description(root: Path, name: str, derivative: bool = True) -> None:
    """Write dataset_description.json, for a derivative or a raw data set."""
    derived = {"DatasetType": "derivative", "GeneratedBy": [{"Name": "Simulation"}]}
    described = {"Name": name, "BIDSVersion": "1.10.0", **(derived if derivative else {})}
    write_atomically(root / "dataset_description.json", json_text(described))


def write_participants(root: Path, ages: np.ndarray) -> None:
    """Write participants.tsv, in which the subjects alternate between `GROUPS`."""
    labels = np.array([f"sub-{index + 1:02d}" for index in range(len(ages))])
    columns = {"participant_id": labels, "group": np.resize(GROUPS, len(ages)), "age": ages}
    write_atomically(root / "participants.tsv", table_text(columns))


def run_entity(run: int, n_runs: int) -> str:
    """The `_run-N` part of a file's name, counting `run` from 0. A single run has none."""
    return f"_run-{run + 1}" if n_runs > 1 else ""
