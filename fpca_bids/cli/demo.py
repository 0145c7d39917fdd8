"""The fpca-bids-demo command: simulate a small study and run every analysis on it."""

import argparse
import shlex
from collections.abc import Sequence
from pathlib import Path

from fpca_bids.cli.main import main as fpca_bids
from fpca_bids.cli.messages import escape_unprintable, print_faults
from fpca_bids.config.faults import explain

_N_SUBJECTS = 12


def main(argv: Sequence[str] | None = None) -> int:
    """Run the demo and return its exit status."""
    escape_unprintable()
    parser = argparse.ArgumentParser(
        prog="fpca-bids-demo",
        description="Simulate a small study, run every analysis and print the report's path.",
    )
    parser.add_argument("output_dir", metavar="OUTPUT_DIR", help="gets study/ and results/")
    folder = Path(parser.parse_args(argv).output_dir)
    try:
        commands = _simulate(folder / "study", folder / "results")
    except OSError as error:
        if (fault := explain(error)) is None:
            raise
        print_faults([fault])
        return fault.exit_status
    for command in commands:
        print(f"\n$ {shlex.join(['fpca-bids', *command])}", flush=True)
        if status := fpca_bids(command):
            return status
    results = (folder / "results").resolve()
    print(f"\nOpen a subject's report, {results / 'sub-01.html'}")
    print(f"and then the group's, {results / 'group.html'}")
    return 0


def _simulate(root: Path, results: Path) -> list[list[str]]:
    """Write the study, and return the commands that analyse it."""
    from fpca_bids.simulate.rest_study import RestStudy, write_rest_study
    from fpca_bids.simulate.task_study import TaskStudy, write_task_study

    print(f"Simulating {_N_SUBJECTS} subjects in {root}", flush=True)
    study = write_task_study(root, TaskStudy(n_subjects=_N_SUBJECTS, voxel_size=6, noise=0.6))
    rest = write_rest_study(root, RestStudy(n_subjects=_N_SUBJECTS))
    atlas, seed = shlex.quote(str(study.atlas)), shlex.quote(str(rest.seed_file))
    # The surrogate rule suits the simulated noise, which is independent between voxels.
    # Reports show all of a subject's results, so only the last command writes them.
    options = [
        "participant --task-id visual --analysis functional glm regional response "
        f"--window 0 20 --atlas {atlas} --count-rule surrogate --no-report",
        "participant --task-id visual --analysis contrast --conditions moving static --no-report",
        f"participant --task-id rest --analysis manifold --seed-region {seed}",
        "group --group-by group --n-components 3",
    ]
    return [[str(study.preprocessed), str(results), *shlex.split(text)] for text in options]
