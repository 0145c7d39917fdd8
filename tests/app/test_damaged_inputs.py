"""A file that is missing or damaged is named, in every analysis, and the other run goes on."""

import numpy as np
import pytest

from tests.analyses.glm.studies import add_events, add_run, events_of, series
from tests.commands import fpca_bids, only
from tests.formats.image_files import save_nifti
from tests.surface_studies import PLACES, QUICK, N, save_halves, save_meshes, save_run

EVENTS = events_of("go", "stop")


def unfetch(path):
    path.unlink()
    path.symlink_to(path.with_name("absent"))


def truncate(path):
    path.write_bytes(path.read_bytes()[:-500])


def volume_study(root):
    for run in (1, 2):
        values = series(EVENTS, {"go": 20}, seed=run)
        plain = only(add_run(root, EVENTS, values, run), f"*run-{run}*bold.nii")
        plain.unlink()
        save_nifti(plain.with_suffix(".nii.gz"), values)
    return ["contrast"], ["--conditions", "go", "stop"]


def surface_study(root, form):
    for run in (1, 2):
        name = f"sub-01_task-t_run-{run}"
        save_run(root, name, series(EVENTS, {"go": 20}, shape=(2 * N,), seed=run), form)
        add_events(root, name, EVENTS)
    (seed,) = save_halves(root / "code" / "hemi-{}.func.gii", np.float32(PLACES[:, 2] > 0.9), "L")
    return ["manifold"], ["--seed-region", seed, "--mesh", *save_meshes(root / "code")]


@pytest.mark.parametrize("form", ["volume", "gifti", "cifti"])
@pytest.mark.parametrize(
    ("damage", "status", "words"),
    [(unfetch, 66, "run `datalad get` on it.\n"), (truncate, 65, "is truncated")],
)
def test_the_file_is_named_once_and_the_other_run_is_analysed(
    tmp_path, form, damage, status, words
):
    root, output = tmp_path / "in", tmp_path / "out"
    own, options = volume_study(root) if form == "volume" else surface_study(root, form)
    broken = max(root.rglob("*run-1*_bold.*ii*"))
    damage(broken)
    analyses = ["functional", "glm", "regional", *own]
    finished = fpca_bids(
        root, output, "participant", *QUICK, "--analysis", *analyses, *options, status=status
    )
    assert finished.err.count(str(broken)) == finished.err.count("Error:") == 1
    assert words in finished.err
    assert not list(output.rglob("*run-1*ii*"))
    records = [path.read_text() for path in output.rglob("*run-2*provenance.json")]
    assert sum('"Complete": true' in text for text in records) == len(analyses)
