"""A study of region tables: all its scans against one, as whole commands without reports."""

import tempfile
from collections.abc import Iterator

from benchmarks.harness import Ratio, print_ratios, real_data
from benchmarks.processes import FPCA_BIDS, wall_times


def measure() -> Iterator[Ratio]:
    with tempfile.TemporaryDirectory() as out:
        command = (*FPCA_BIDS, real_data("cox2-tacs"), out, "participant", "--no-report")
        everyone = (*command, "--standardize", "mean", "--nprocs", 1)
        one = (*everyone, "--participant-label", "01", "--session-label", "baseline")
        yield Ratio("54 tables of PET curves, against one", *wall_times(everyone, one), at_most=10)


if __name__ == "__main__":
    print_ratios(measure())
