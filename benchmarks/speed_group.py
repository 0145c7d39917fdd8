"""The group command, with its report, for 50 and for 500 subjects."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from benchmarks.harness import Ratio, print_ratios
from fpca_bids.derivatives.files import table_text
from fpca_bids.simulate.task_study import GROUPS, TaskStudy, write_task_study

FEW, MANY = 50, 500
N_SIMULATED, N_COMPONENTS = 10, 10
MEGABYTE = 1e6


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float


def run_command(*arguments: object) -> Cost:
    """CPU time and the largest resident memory, which counts mapped files too."""
    command = [sys.executable, "-m", "fpca_bids", *map(str, arguments), "--nprocs", "1"]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    unit = 1 if sys.platform == "darwin" else 1024
    return Cost(usage.ru_utime + usage.ru_stime, usage.ru_maxrss * unit / MEGABYTE)


def copy_subjects(results: Path, target: Path, count: int) -> None:
    """A study of `count` subjects, who repeat the results of the simulated ones."""
    labels = [f"s{index:03d}" for index in range(count)]
    for index, label in enumerate(labels):
        source = f"{index % N_SIMULATED + 1:02d}"
        folder = target / f"sub-{label}" / "func"
        folder.mkdir(parents=True)
        for path in (results / f"sub-{source}" / "func").iterdir():
            copy = folder / path.name.replace(f"sub-{source}", f"sub-{label}")
            if path.name.endswith("_provenance.json"):
                record = json.loads(path.read_text().replace(f"sub-{source}", f"sub-{label}"))
                record["Entities"]["sub"] = label
                copy.write_text(json.dumps(record))
            else:
                copy.hardlink_to(path)
    groups = [GROUPS[index % 2] for index in range(count)]
    table = {"participant_id": [f"sub-{label}" for label in labels], "group": groups}
    target.with_suffix(".bids").mkdir()
    (target.with_suffix(".bids") / "participants.tsv").write_text(table_text(table))


def measure() -> Iterator[Ratio]:
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder)
        study = write_task_study(root / "study", TaskStudy(n_subjects=N_SIMULATED, voxel_size=5))
        options = ("--window", 0, 16, "--mask", "brain", "--no-report")
        run_command(study.preprocessed, root / "results", "participant", *options)
        costs = {}
        for count in (FEW, MANY):
            output = root / str(count)
            copy_subjects(root / "results", output, count)
            tests = ("--group-by", "group", "--n-components", N_COMPONENTS)
            costs[count] = run_command(output.with_suffix(".bids"), output, "group", *tests)
        report = (root / str(MANY) / "group.html").stat().st_size / MEGABYTE
    n_voxels = int(study.head.brain.sum())
    few, many = costs[FEW], costs[MANY]
    work = f"Group level, {n_voxels:,} voxels: {MANY} subjects against {FEW}"
    yield Ratio(work, many.seconds, few.seconds, MANY / FEW)
    each = 4 * N_COMPONENTS * n_voxels / MEGABYTE
    yield Ratio(
        f"Its peak memory, against that for {FEW} plus the further score maps",
        many.megabytes,
        few.megabytes + (MANY - FEW) * each,
        1,
        "MB",
    )
    yield Ratio("Its report, against the limit", report, 10, 1, "MB")


if __name__ == "__main__":
    print_ratios(measure())
