"""The whole regional analysis of a real run against its functional PCA, as separate processes."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Ratio, print_ratios, real_data
from benchmarks.processes import FPCA_BIDS, wall_times


def measure() -> Iterator[Ratio]:
    faces = real_data("faces") / "derivatives" / "spm"
    for label, options in (("with reports", ()), ("without reports", ("--no-report",))):
        with tempfile.TemporaryDirectory() as folder:
            flags = ("participant", "--nprocs", 1, *options, "--analysis")
            names = ("regional", "functional")
            commands = [(*FPCA_BIDS, faces, Path(folder, name), *flags, name) for name in names]
            regional, functional = wall_times(*commands)
        work = f"Regional against functional analysis of faces, {label}"
        yield Ratio(work, regional, functional, at_most=3)


if __name__ == "__main__":
    print_ratios(measure())
