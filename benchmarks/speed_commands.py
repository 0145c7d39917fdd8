"""Whole commands by the clock: start-up, a real run beside nilearn, and how work scales."""

import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.harness import Ratio, print_ratios, real_data
from benchmarks.processes import FPCA_BIDS, Command, peak_megabytes, wall_times
from fpca_bids.simulate.task_study import TaskStudy, write_task_study


def participant(source: Path, output: Path, *options: object) -> Command:
    return (*FPCA_BIDS, source, output, "participant", "--mask", "brain", *options)


def start_up() -> Iterator[Ratio]:
    for flag in ("--help", "--version"):
        ours, bare = wall_times((*FPCA_BIDS, flag), (sys.executable, "-c", "pass"), repeats=20)
        yield Ratio(f"`{flag}` against `python -c pass`", ours, bare, 10)


def scaling(folder: Path) -> Iterator[Ratio]:
    def command(n_runs: int, voxel_size: float, cores: int = 1) -> Command:
        root = folder / f"{n_runs}-{voxel_size}"
        if not root.exists():
            write_task_study(root, TaskStudy(n_runs=n_runs, n_volumes=300, voxel_size=voxel_size))
        source = root / "derivatives" / "preprocessed"
        return participant(source, root / "out", "--no-report", "--nprocs", cores)

    # Voxels smaller by the cube root of ten.
    few, many = wall_times(command(1, 4.31), command(1, 2.0))
    yield Ratio("Ten times the voxels", many, few, 11)
    one, ten = command(1, 3.0), command(10, 3.0)
    single, serial, parallel = wall_times(one, ten, command(10, 3.0, 2), repeats=2)
    yield Ratio("Ten runs against one", serial, single, 11)
    yield Ratio("Ten runs against one, memory", peak_megabytes(ten), peak_megabytes(one), 1.1, "MB")
    yield Ratio("Ten runs, two workers against one", parallel, serial, 0.625)


def real_run(folder: Path) -> Iterator[Ratio]:
    source = real_data("faces/derivatives/spm")
    (bold,), (mask,) = (source.rglob(f"*_{kind}.nii.gz") for kind in ("bold", "mask"))
    script = (sys.executable, Path(__file__).with_name("nilearn_pca.py"), bold, mask, folder)
    ours = participant(source, folder / "faces")
    quiet = (*ours, "--no-report")
    without_report, with_report, baseline = wall_times(quiet, ours, script, repeats=5)
    yield Ratio("A real run against a nilearn script", without_report, baseline, 0.7)
    yield Ratio("The same, memory", peak_megabytes(quiet), peak_megabytes(script), 0.6, "MB")
    yield Ratio("The same, with our report", with_report, baseline, 0.6)


def measure() -> Iterator[Ratio]:
    yield from start_up()
    with TemporaryDirectory() as folder:
        yield from scaling(Path(folder))
        yield from real_run(Path(folder))


if __name__ == "__main__":
    print_ratios(measure())
