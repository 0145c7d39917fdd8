"""The fpca-bids-demo command: simulate small studies and run every analysis on them."""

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
        description="Simulate an fMRI and a PET study, run every analysis and print the reports' "
        "paths.",
    )
    parser.add_argument(
        "output_dir",
        metavar="OUTPUT_DIR",
        help="gets study/ and results/, and for PET pet-study/ and pet-results/",
    )
    parser.add_argument(
        "--simulate-only", action="store_true", help="write the studies, and analyse nothing"
    )
    arguments = parser.parse_args(argv)
    folder = Path(arguments.output_dir)
    print(f"Simulating an fMRI and a PET study of {_N_SUBJECTS} people in {folder}", flush=True)
    try:
        commands = [*_simulate_fmri(folder), *_simulate_pet(folder)]
    except OSError as error:
        if (fault := explain(error)) is None:
            raise
        print_faults([fault])
        return fault.exit_status
    if arguments.simulate_only:
        return 0
    for command in commands:
        print(f"$ {shlex.join(['fpca-bids', *command])}", flush=True)
        if status := fpca_bids(command):
            return status
    results = (folder / "results").resolve()
    print(f"Open {results / 'sub-01.html'}, and then {results / 'group.html'}")
    return 0


def _simulate_fmri(folder: Path) -> list[list[str]]:
    """Write a study with a task and a resting run, and return the commands that analyse it."""
    from fpca_bids.simulate.rest_study import RestStudy, write_rest_study
    from fpca_bids.simulate.task_study import TaskStudy, write_task_study

    root = folder / "study"
    study = write_task_study(root, TaskStudy(n_subjects=_N_SUBJECTS, voxel_size=6, noise=0.6))
    rest = write_rest_study(root, RestStudy(n_subjects=_N_SUBJECTS))
    atlas, seed = shlex.quote(str(study.atlas)), shlex.quote(str(rest.seed_file))
    # Reports show all of a subject's results, so only the last command writes them.
    return _commands(
        study.preprocessed,
        folder / "results",
        "participant --task-id visual --analysis functional glm regional response "
        f"--window 0 15 --atlas {atlas} --no-report",
        "participant --task-id visual --analysis contrast --conditions moving static --no-report",
        f"participant --task-id rest --analysis manifold --seed-region {seed}",
        "group --group-by group --n-components 3",
    )


def _simulate_pet(folder: Path) -> list[list[str]]:
    """Write a blocking study as region tables, and return the commands that analyse it."""
    from fpca_bids.simulate.kinetic_study import KineticStudy, write_kinetic_study

    study = write_kinetic_study(folder / "pet-study", KineticStudy(n_subjects=_N_SUBJECTS))
    return _commands(
        study.root,
        folder / "pet-results",
        "participant --standardize mean --n-components 3 --no-report",
        "group --paired baseline blocked --n-components 3",
    )


def _commands(study: Path, results: Path, *options: str) -> list[list[str]]:
    """A command's arguments for each line of options."""
    return [[str(study), str(results), *shlex.split(text)] for text in options]
