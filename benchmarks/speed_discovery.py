"""Finding runs in a study of 1,000 subjects, against a study of one."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

import nibabel as nib
import numpy as np

from benchmarks.harness import Ratio, best_time, print_ratios
from fpca_bids.inputs.discovery import Selection, find_runs

N_SUBJECTS = 1000
N_RUNS = 2
SPACES = ("space-MNI152NLin2009cAsym_res-2", "space-T1w")


def lay_out(root: Path, n_subjects: int) -> Path:
    """A raw study with fMRIPrep's names below it, 40 files a subject. Gives the derivative."""
    derivative = root / "derivatives" / "fmriprep"
    image = nib.Nifti1Image(np.zeros((2, 2, 2, 10), np.float32), np.eye(4)).to_bytes()
    sidecar = json.dumps({"RepetitionTime": 2.0}).encode()
    raw = {"bold.nii": image, "bold.json": sidecar, "events.tsv": b""}
    made = dict.fromkeys(["desc-confounds_timeseries.tsv", "desc-confounds_timeseries.json"], b"")
    made["from-scanner_to-T1w_mode-image_xfm.txt"] = b""
    for space in SPACES:
        made |= {
            f"{space}_desc-preproc_bold.nii": image,
            f"{space}_desc-preproc_bold.json": sidecar,
        }
        for name in ("desc-brain_mask", "boldref"):
            made |= {f"{space}_{name}.nii": b"", f"{space}_{name}.json": b""}
        made[f"{space}_desc-aseg_dseg.nii"] = b""
    for subject in (f"sub-{number:04}" for number in range(n_subjects)):
        for top, files in ((root, raw), (derivative, made)):
            folder = top / subject / "func"
            folder.mkdir(parents=True)
            for run in range(1, N_RUNS + 1):
                for ending, content in files.items():
                    (folder / f"{subject}_task-a_run-{run}_{ending}").write_bytes(content)
    return derivative


def time_discovery(root: Path, participants: tuple[str, ...], repeats: int = 3) -> float:
    def discover() -> None:
        study = find_runs(root, Selection(participants=participants))
        assert len(study.runs) == N_RUNS * (len(participants) or N_SUBJECTS)
        assert all(run.events and run.confounds and run.brain_mask for run in study.runs)

    return best_time(discover, repeats)


def measure() -> Iterator[Ratio]:
    with tempfile.TemporaryDirectory() as folder:
        small, large = lay_out(Path(folder, "one"), 1), lay_out(Path(folder, "many"), N_SUBJECTS)
        alone = time_discovery(small, ("0000",))
        among = time_discovery(large, ("0500",))
        yield Ratio(
            "Finding one subject among 1,000, against 1 s more than alone", among, alone + 1, 1
        )
        everyone = time_discovery(large, (), repeats=1)
        yield Ratio("Finding all 1,000 subjects, against one alone", everyone, alone)


if __name__ == "__main__":
    print_ratios(measure())
