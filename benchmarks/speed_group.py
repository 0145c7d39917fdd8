"""The group command, with its report, for 50 and for 500 subjects."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Ratio, print_ratios
from benchmarks.processes import FPCA_BIDS, peak_megabytes, run, wall_times
from fpca_bids.derivatives.files import table_text
from fpca_bids.simulate.task_study import GROUPS, TaskStudy, write_task_study

FEW, MANY = 50, 500
N_SIMULATED, N_COMPONENTS = 10, 10
MEGABYTE = 1e6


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
        run((*FPCA_BIDS, study.preprocessed, root / "results", "participant", *options))
        commands = []
        for count in (FEW, MANY):
            output = root / str(count)
            copy_subjects(root / "results", output, count)
            tests = ("--group-by", "group", "--n-components", N_COMPONENTS, "--nprocs", 1)
            commands.append((*FPCA_BIDS, output.with_suffix(".bids"), output, "group", *tests))
        few_seconds, many_seconds = wall_times(*commands, repeats=1)
        few_megabytes, many_megabytes = map(peak_megabytes, commands)
        report = (root / str(MANY) / "group.html").stat().st_size / MEGABYTE
    n_voxels = int(study.head.brain.sum())
    work = f"Group level, {n_voxels:,} voxels: {MANY} subjects against {FEW}"
    yield Ratio(work, many_seconds, few_seconds, MANY / FEW)
    each = 4 * N_COMPONENTS * n_voxels / MEGABYTE
    yield Ratio(
        f"Its peak memory, against that for {FEW} plus the further score maps",
        many_megabytes,
        few_megabytes + (MANY - FEW) * each,
        1,
        "MB",
    )
    yield Ratio("Its report, against the limit", report, 10, 1, "MB")


if __name__ == "__main__":
    print_ratios(measure())
