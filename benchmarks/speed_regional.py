"""The whole regional analysis of a real run against its functional PCA, as separate processes."""

import resource
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Ratio, best_time, print_ratios, real_data

_COMMAND = "import sys; from fpca_bids.cli.main import main; sys.exit(main())"


def children_time() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def command_time(bids_dir: Path, *options: str) -> float:
    """CPU seconds on one core from start-up to the last file, without a cache."""

    def run() -> None:
        with tempfile.TemporaryDirectory() as output:
            arguments = [str(bids_dir), output, "participant", "--nprocs", "1", *options]
            command = [sys.executable, "-c", _COMMAND, *arguments]
            subprocess.run(command, check=True, capture_output=True)

    return best_time(run, repeats=2, clock=children_time)


def measure() -> Iterator[Ratio]:
    faces = real_data("faces") / "derivatives" / "spm"
    for label, options in (("with reports", ()), ("without reports", ("--no-report",))):
        yield Ratio(
            f"Regional against functional analysis of faces, {label}",
            command_time(faces, "--analysis", "regional", *options),
            command_time(faces, "--analysis", "functional", *options),
            at_most=3,
        )


if __name__ == "__main__":
    print_ratios(measure())
