"""Studies of many region tables, as whole commands without reports.

Usage: python -m benchmarks.speed_regions [NUMBER OF SIMULATED TABLES]
"""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.harness import Ratio, in_turns, print_ratios, real_data
from benchmarks.processes import FPCA_BIDS, wall_times

_REGIONS, _VOLUMES, _RUNS_EACH, _DISTINCT = 200, 300, 4, 50


def write_tables(root: Path, count: int) -> list[Path]:
    """Write resting runs with five networks and autocorrelated noise, in XCP-D's 17 digits."""
    rng, texts, paths = np.random.default_rng(0), [], []
    for _ in range(min(count, _DISTINCT)):
        values = rng.normal(size=(_VOLUMES, 5)) @ rng.normal(0, 0.4, (5, _REGIONS))
        values += rng.normal(size=values.shape)
        frame = pd.DataFrame(values).ewm(alpha=0.6).mean().add_prefix("Parcel_")
        texts.append(frame.to_csv(sep="\t", index=False))
    for number in range(count):
        subject, run = divmod(number, _RUNS_EACH)
        name = f"sub-{subject}_task-rest_run-{run}_seg-mine_timeseries.tsv"
        paths.append(path := root / f"sub-{subject}" / "func" / name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(texts[number % len(texts)])
        path.with_suffix(".json").write_text('{"RepetitionTime": 2}')
    description = {"Name": "Rest", "BIDSVersion": "1.10.0", "DatasetType": "derivative"}
    (root / "dataset_description.json").write_text(json.dumps(description))
    return paths


def against_pandas(folder: Path, count: int) -> Ratio:
    paths = write_tables(folder / "tables", count)

    def read() -> None:
        for path in paths:
            pd.read_csv(path, sep="\t")

    command = (*FPCA_BIDS, folder / "tables", folder / "out", "participant", "--no-report")
    (ours,), (baseline,) = wall_times(command, repeats=1), in_turns(read, repeats=1)
    work = f"{count:,} tables of {_REGIONS} regions and {_VOLUMES} volumes, against pandas' reading"
    return Ratio(work, ours, baseline, at_most=20)


def against_one(folder: Path) -> Ratio:
    command = (*FPCA_BIDS, real_data("cox2-tacs"), folder / "pet", "participant", "--no-report")
    everyone = (*command, "--standardize", "mean", "--nprocs", 1)
    one = (*everyone, "--participant-label", "01", "--session-label", "baseline")
    times = wall_times(everyone, one, repeats=2)
    return Ratio("54 tables of PET curves, against one", *times, at_most=10)


def measure(count: int = 1000) -> Iterator[Ratio]:
    with TemporaryDirectory() as folder:
        yield against_pandas(Path(folder), count)
        yield against_one(Path(folder))


if __name__ == "__main__":
    print_ratios(measure(*map(int, sys.argv[1:])))
