"""What every benchmark shares: timing, and one table of ratios."""

import os
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Ratio:
    """A measurement beside its baseline from the same run."""

    work: str
    ours: float
    baseline: float
    at_most: float | None = None
    """The target for ours / baseline."""
    unit: str = "s"

    def cells(self) -> list[str]:
        ratio = self.ours / self.baseline
        target = "" if self.at_most is None else f"{self.at_most:.3g}"
        verdict = "" if self.at_most is None else "met" if ratio <= self.at_most else "missed"
        ours, baseline = (f"{value:.4g} {self.unit}" for value in (self.ours, self.baseline))
        return [self.work, ours, baseline, f"{ratio:.3g}", target, verdict]


def in_turns(
    *works: Callable[[], object], repeats: int = 3, clock: Callable[[], float] = time.process_time
) -> list[float]:
    """The least of several timings of each. Taking turns exposes all to the same load.

    CPU time by default, which other load disturbs least.
    """

    def timed(work: Callable[[], object]) -> float:
        start = clock()
        work()
        return clock() - start

    turns = [[timed(work) for work in works] for _ in range(repeats)]
    return [min(timings) for timings in zip(*turns, strict=True)]


def best_time(work: Callable[[], object], repeats: int = 3) -> float:
    return in_turns(work, repeats=repeats)[0]


def real_data(name: str) -> Path:
    """A data set below $FPCA_BIDS_TEST_DATA. Raises FileNotFoundError without it."""
    root = os.environ.get("FPCA_BIDS_TEST_DATA")
    if not root or not (Path(root) / name).exists():
        raise FileNotFoundError(f"Set FPCA_BIDS_TEST_DATA to a folder that holds '{name}'.")
    return (Path(root) / name).resolve()


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print Markdown, ready for the docs."""
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def print_ratios(ratios: Iterable[Ratio]) -> None:
    header = ["Work", "Ours", "Baseline", "Ratio", "At most", "Target"]
    print_table(header, (ratio.cells() for ratio in ratios))
