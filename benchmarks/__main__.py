"""Run all speed benchmarks, or those named, into one table: `python -m benchmarks [TOPIC…]`."""

import os
import sys
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path

from benchmarks.harness import Ratio, print_ratios


def measure(topics: list[str]) -> Iterator[Ratio]:
    for topic in topics:
        try:
            yield from import_module(f"benchmarks.speed_{topic}").measure()
        except FileNotFoundError as missing:
            print(f"Skipped the rest of {topic}: {missing}", file=sys.stderr)


if __name__ == "__main__":
    os.environ["NO_ET"] = "1"
    scripts = sorted(Path(__file__).parent.glob("speed_*.py"))
    print_ratios(measure(sys.argv[1:] or [path.stem.removeprefix("speed_") for path in scripts]))
