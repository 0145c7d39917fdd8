"""A plain group command after participant runs that allow less, and on surfaces."""

import json

import nibabel as nib
import numpy as np
import pytest
from nibabel.cifti2 import BrainModelAxis

from fpca_bids.numerics.time.design import task_regressors
from tests.commands import fpca_bids, image, only, table
from tests.formats.image_files import AFFINE, SHAPE, flat, save_cifti, save_gifti, save_nifti

QUICK = ("--no-report", "--nprocs", 1)
WINDOW = ("--window", 0, 14)
N_POINTS, RESPONDING = 60, [3, 35, 59]
GROUPS = ("<b>ill</b>", "=well")


def write_study(root, n_subjects, form="volume", space="", lengths=(80,), trs=(2.0,), jitter=2):
    """Tiny runs of 60 points. Three respond, twice as strongly in every second subject."""
    root.mkdir()
    description = {"Name": "x", "BIDSVersion": "1.10.0", "DatasetType": "derivative"}
    (root / "dataset_description.json").write_text(json.dumps(description))
    rows = [f"sub-{index}\t{GROUPS[index % 2]}" for index in range(n_subjects)]
    (root / "participants.tsv").write_text("\n".join(["participant_id\tgroup", *rows]))
    for index in range(n_subjects):
        rng, tr = np.random.default_rng(index), trs[index % len(trs)]
        times = np.arange(lengths[index % len(lengths)]) * tr
        onsets = np.arange(10, 130, 20) + jitter * rng.uniform(-2, 2, 6)
        values = 1000 + rng.normal(size=(N_POINTS, len(times)))
        response = task_regressors(times, onsets, np.full(6, 3.0), ["go"] * 6)[1][:, 0]
        values[RESPONDING] += 20 * (1 + index % 2) * response
        stem = root / f"sub-{index}" / "func" / f"sub-{index}_task-x"
        stem.parent.mkdir(parents=True)
        events = "".join(f"{onset}\t3\tgo\n" for onset in onsets)
        stem.with_name(f"{stem.name}_events.tsv").write_text(
            f"onset\tduration\ttrial_type\n{events}"
        )
        stem.with_name(f"{stem.name}_bold.json").write_text(json.dumps({"RepetitionTime": tr}))
        save_run(stem, f"_space-{space}" * bool(space), form, values, tr)
    return root


def save_run(stem, space, form, values, tr):
    def path(rest):
        return stem.with_name(stem.name + rest)

    if form == "volume":
        save_nifti(
            path(f"{space}_desc-preproc_bold.nii.gz"), values.reshape(5, 4, 3, -1, order="F")
        )
    elif form == "gifti":
        save_gifti(path(f"_hemi-L{space}_bold.func.gii"), values[:30].T)
        save_gifti(path(f"_hemi-R{space}_bold.func.gii"), values[30:].T)
    else:
        voxels = np.array([[1, 2, 3], [4, 0, 1]])
        models = (
            BrainModelAxis.from_surface(np.arange(1, 30), 30, "CortexLeft")
            + BrainModelAxis.from_surface(np.arange(1, 30), 30, "CortexRight")
            + BrainModelAxis("ThalamusLeft", voxel=voxels, affine=AFFINE, volume_shape=SHAPE)
        )
        save_cifti(path(f"{space}_bold.dtseries.nii"), values, models, tr)


def analyse(root, *options):
    output = root.with_name("out")
    cleaning = ("--smoothing-fwhm", 0, "--standardize", "percent", "--n-components", 2)
    fpca_bids(root, output, "participant", *cleaning, *QUICK, *options)
    return output


def report(root, output, *options, status=0):
    fpca_bids(root, output, "group", "--nprocs", 1, *options, status=status)
    return (output / "group.html").read_text()


def read_points(folder, pattern):
    """(points, maps)"""
    images = [nib.load(path) for path in sorted(folder.glob(f"{pattern}.*ii*"))]
    if isinstance(images[0], nib.Cifti2Image):
        return images[0].get_fdata().T
    return np.vstack([np.column_stack([array.data for array in one.darrays]) for one in images])


@pytest.mark.parametrize("form", ["gifti", "cifti"])
def test_surfaces_are_tested_like_volumes(tmp_path, form):
    root = write_study(tmp_path / "in", 10, form, "fsLR")
    output = analyse(root, "--analysis", "functional", "glm", *WINDOW)
    page = report(root, output, "--group-by", "group")
    for name in ("groupFpca", "groupXgo"):
        p = read_points(output / "group", f"*contrast-{name}_stat-pfwe_statmap")
        assert np.flatnonzero(p.min(axis=1) <= 0.05).tolist() == RESPONDING
    peaks = table(output / "group", "*desc-glm_peaks.tsv").query("contrast == 'groupXgo'")
    assert f"L vertex {3 + (form == 'cifti')}" in list(peaks.place)
    assert "&lt;b&gt;ill" in page
    assert "<b>ill" not in page
    assert "\t=well" not in only(output, "*_responses.tsv").read_text()


def test_native_space_and_mixed_repetition_times_give_eigenfunctions_but_no_maps(tmp_path):
    root = write_study(tmp_path / "in", 4, lengths=(80, 110), trs=(2.0, 1.5))
    output = analyse(root, "--analysis", "functional", "glm", *WINDOW)
    page = report(root, output)
    assert page.count("--space MNI152NLin2009cAsym") >= 2
    assert table(output / "group", "*fpca_metrics.tsv").task_correlation[0] > 0.95
    assert not list((output / "group").glob("*.nii.gz"))
    report(root, output, "--analysis", "glm", "--group-by", "group", status=65)


def test_cycles_sampled_at_different_rates_give_one_set_of_maps(tmp_path):
    sampling = {"lengths": (80, 110), "trs": (2.0, 1.5), "jitter": 0}
    root = write_study(tmp_path / "in", 7, space="MNI152NLin6Asym", **sampling)
    output = analyse(root, "--period", 20)
    assert "are timed unlike" not in report(root, output)
    assert table(output / "group", "*fpca_metrics.tsv").task_correlation[0] > 0.95
    scores = flat(image(output / "group", "*desc-fpca00_scores.nii.gz"))[RESPONDING].mean(axis=0)
    assert scores[1::2].mean() / scores[::2].mean() == pytest.approx(2, rel=0.1)


def test_whole_runs_of_different_lengths_are_told_about_windows(tmp_path):
    root = write_study(tmp_path / "in", 4, space="MNI152NLin6Asym", lengths=(80, 110))
    output = analyse(root)
    page = report(root, output)
    assert "do not share a time axis" in page
    assert "--window START END" in page
    assert not list((output / "group").glob("*.tsv"))
    report(root, output, "--group-by", "group", status=65)


@pytest.mark.parametrize("jitter", [0, 3])
def test_whole_runs_are_warned_about_only_if_their_events_differ(tmp_path, jitter):
    root = write_study(tmp_path / "in", 3, lengths=(80, 78), jitter=jitter)
    output = analyse(root)
    page = report(root, output)
    assert ("are timed unlike" in page) == bool(jitter)
    assert "need a cycle or a window" in page
    assert table(output / "group", "*_eigenfunctions.tsv").time.iloc[-1] == 77 * 2


def test_one_subject_gets_an_overview_and_is_named(tmp_path):
    root = write_study(tmp_path / "in", 1, space="MNI152NLin6Asym")
    output = analyse(root, "--analysis", "functional", "glm", "regional", *WINDOW)
    page = report(root, output)
    assert "1 subject with 1 run" in page
    assert "Only sub-0 has these functional results" in page
    assert "regional PCA needs at least 2 subjects" in page
    assert not list((output / "group").glob("*statmap*"))
    assert "only for sub-0" in report(root, output, "--group-by", "group", status=65)


@pytest.mark.parametrize("space", ["T1w", ""])
def test_contrast_in_native_space_is_an_error_only_when_asked_for(tmp_path, space):
    root = write_study(tmp_path / "in", 3, space=space)
    for shift, path in enumerate(sorted(root.rglob("*.nii.gz"))):
        save_nifti(path, nib.load(path).get_fdata(), AFFINE + 0.7 * shift * np.eye(4, k=3))
        events = only(path.parent, "*_events.tsv")
        events.write_text(events.read_text().replace("3\tgo", "9\tgo").replace("go", "stop", 3))
    output = analyse(root, "--analysis", "contrast", "--conditions", "go", "stop")
    assert "contrast PCA needs a common space" in report(root, output)
    report(root, output, "--analysis", "contrast", status=65)


def test_failed_runs_and_missing_contrasts_are_listed(tmp_path):
    root = write_study(tmp_path / "in", 4, space="MNI152NLin6Asym")
    only(root / "sub-2", "*.nii.gz").write_bytes(b"")
    events = only(root / "sub-3", "*_events.tsv")
    events.write_text(events.read_text().replace("go", "stop"))
    output = tmp_path / "out"
    fpca_bids(root, output, "participant", "--analysis", "glm", *QUICK, status=65)
    page = report(root, output)
    assert "glm (left out)" in page
    assert "is tested without sub-3" in page
    assert "Only sub-3 has the contrast" in page
    assert table(output, "*maptests.tsv").dof.tolist() == [1]


@pytest.mark.realdata
def test_real_runs_share_the_block_response(real_data, tmp_path):
    options = ("--window", 0, 35, "--n-components", 3, *QUICK)
    fpca_bids(real_data / "haxby", tmp_path, "participant", *options)
    fpca_bids(real_data / "haxby", tmp_path, "group", *QUICK)
    metrics = table(tmp_path / "group", "*_metrics.tsv")
    assert metrics.variance_ratio[0] > 0.5
    functions = table(tmp_path / "group", "*_eigenfunctions.tsv")
    during, after = functions.time.between(7, 20), functions.time > 30
    assert functions.fpca_00[during].min() > functions.fpca_00[after].max()
