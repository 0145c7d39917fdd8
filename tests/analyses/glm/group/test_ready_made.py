"""The group tests through the command line, on ready-made maps with planted effects."""

import json
import sys

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.commands import fpca_bids, image, only, table
from tests.formats.image_files import save_gifti, save_mesh, save_nifti

SHAPE, AFFINE = (10, 8, 6), np.diag([4.0, 4, 4, 1])
BLOB, FAR = np.s_[1:4, 1:4, 1:4], np.s_[7:9, 5:7, 3:5]
PATIENT = np.arange(18) < 6


def noise(n, seed=0):
    return np.random.default_rng(seed).normal(size=(n, *SHAPE))


def write(root, maps, entities="", **columns):
    labels = [f"sub-{index:02d}" for index in range(len(maps))]
    for label, values in zip(labels, maps, strict=True):
        save_nifti(root / label / f"{label}{entities}_effect.nii.gz", values, AFFINE)
    if columns:
        frame = pd.DataFrame({"participant_id": labels, **columns})
        frame.to_csv(root / "participants.tsv", sep="\t", index=False)
    return root


def run(root, *options, glob="*_effect.nii.gz", status=0, report=False):
    out = root.with_name("out")
    fixed = ("--analysis", "glm", "--input-maps", glob, "--nprocs", 1, "--n-permutations", 199)
    quiet = () if report else ("--no-report",)
    done = fpca_bids(root, out, "group", *fixed, *quiet, *options, status=status)
    return out, " ".join((done.out + done.err).split())


def stat(out, contrast, name):
    return image(out, f"*contrast-{contrast}Xmaps_stat-{name}_statmap.nii.gz")


def test_noisy_patients_clusters_and_their_names(tmp_path):
    maps = noise(18) * np.where(PATIENT, 2, 1)[:, None, None, None]
    maps[:6, *BLOB] += 9
    maps[:6, *FAR] -= 15
    maps[0, :, 0], maps[1, :, :, 0], maps[2, 5, 5, 5] = np.nan, 0, 0
    root = write(tmp_path / "in", maps, group=np.where(PATIENT, 2, 1))
    levels = {"group": {"Levels": {"1": "control", "2": "patient"}}}
    (root / "participants.json").write_text(json.dumps(levels))
    save_nifti(tmp_path / "a_dseg.nii.gz", 1 + (np.indices(SHAPE)[0] > 2), AFFINE)
    (tmp_path / "a_dseg.tsv").write_text("index\tname\n1\t<b>left\n2\tright\n")
    out, _ = run(root, "--group-by", "group", "--atlas", tmp_path / "a_dseg.nii.gz", report=True)
    assert image(out, "*_mask.nii.gz").sum() == 10 * 7 * 5
    clusters = table(out, "*_clusters.tsv").query("contrast == 'groupXmaps'").sort_values("size")
    assert clusters["size"].tolist() == [8, 27]
    assert clusters.overlap.tolist() == ["right (100%)", "<b>left (67%); right (33%)"]
    assert np.sign(clusters.t).tolist() == [-1, 1]
    peaks = table(out, "*_peaks.tsv").query("contrast == 'groupXmaps'")
    assert peaks.survives_leave_one_out.all()
    assert peaks.region[peaks.t < 0].tolist() == ["right"]
    spread = table(out, "*_mapspread.tsv")
    assert spread.n_subjects.tolist() == [12, 6]
    np.testing.assert_allclose(spread.sd, [1, 2], rtol=0.05)
    means = np.load(only(out, "*contrast-groupXmaps_desc-glm_means.npz"))
    last = maps[:6, -1, -1, -1]
    assert means["mean"][1, 0, -1] == pytest.approx(last.mean(), rel=1e-4)
    assert means["covariance"][1, 0, 0, -1] == pytest.approx(stats.sem(last) ** 2, rel=1e-4)
    page = (out / "group.html").read_text()
    assert "2 stands for patient" in page
    assert "s spread in the maps" in page
    assert "&lt;b&gt;left" in page


@pytest.mark.parametrize("entity", ["ses", "task"])
def test_paired_tests_and_their_interaction(tmp_path, entity):
    before = 5 * noise(18)
    after = before + noise(18, 1)
    after[:, *BLOB] += 3
    after[:6, *FAR] += 6
    root = write(tmp_path / "in", before, f"_{entity}-pre", group=np.where(PATIENT, "ill", "fit"))
    write(root, after[:-1], f"_{entity}-post")
    out, said = run(root, "--paired", "pre", "post", "--group-by", "group", report=entity == "ses")
    assert f"have only {entity}-pre, and are left out of the paired tests: sub-17." in said
    expected = stats.ttest_rel(after[:-1], before[:-1]).statistic
    np.testing.assert_allclose(stat(out, "paired", "t"), expected, atol=1e-3)
    assert (stat(out, "paired", "pfwe")[BLOB] <= 0.05).all()
    marked = stat(out, "pairedXgroup", "pfwe") <= 0.05
    assert marked[FAR].sum() == marked.sum() == 8
    point = table(out, "*_peaks.tsv").set_index("peak").point["pairedXmaps_1"]
    changes = table(out, "*_changes.tsv").query("peak == 'pairedXmaps_1'")
    for side, values in (("first", before), ("second", after)):
        np.testing.assert_allclose(
            changes[side], values.reshape(18, -1, order="F")[:-1, point], 1e-5
        )
    if entity == "ses":
        assert "s change for post − pre (paired)" in (out / "group.html").read_text()
        assert "add --paired A B" in run(root, status=65)[1]
        assert "sessions are post, pre" in run(root, "--paired", "pre", "late", status=66)[1]


def test_a_noisy_person_at_an_extreme_is_named_and_ranks_are_offered(tmp_path):
    maps, age = noise(18), np.r_[95, np.arange(20, 37)]
    maps[0] *= 3
    root = write(tmp_path / "in", maps, age=age)
    out, said = run(root, "--covariates", "age")
    assert "sub-00 has an extreme age" in said
    assert "--rank-covariates" in said
    out, said = run(root, "--covariates", "age", "--rank-covariates")
    assert "sub-00" not in said
    slope = np.polyfit(stats.rankdata(age), maps[:, 0, 0, 0], 1)[0]
    assert stat(out, "age", "effect")[0, 0, 0] == pytest.approx(slope, rel=1e-4)


def test_tfce_finds_a_broad_weak_effect(tmp_path):
    pytest.importorskip("tfce")
    maps = noise(18)
    maps[:, :5] += 0.7
    root = write(tmp_path / "in", maps)
    by_max_t = stat(run(root)[0], "mean", "pfwe") <= 0.05
    out, _ = run(root, "--correction", "tfce")
    by_tfce = stat(out, "mean", "pfwe") <= 0.05
    assert by_tfce[:5].sum() > max(by_tfce[:5].size / 2, 4 * by_max_t.sum())
    assert by_tfce[6:].sum() <= 3
    assert table(out, "*_clusters.tsv")["size"].sum() == by_tfce.sum()
    assert (np.sign(stat(out, "mean", "tfce")) == np.sign(stat(out, "mean", "t"))).all()


def test_tfce_and_clusters_on_a_surface_need_its_mesh(tmp_path):
    pytest.importorskip("tfce")
    root, values = tmp_path / "in", np.random.default_rng(0).normal(size=(12, 2, 100))
    values[:, 0, 10:20] += 4
    values[:, 0, 60:80] += 4
    for index, sides in enumerate(values):
        (root / f"sub-{index}").mkdir(parents=True)
        for side, own in zip("LR", sides, strict=True):
            save_gifti(root / f"sub-{index}/sub-{index}_hemi-{side}_effect.shape.gii", [own])
    assert "tfce needs a mesh" in run(root, "--correction", "tfce", glob="*.gii", status=66)[1]
    meshes = [tmp_path / f"hemi-{side}.surf.gii" for side in "LR"]
    for path in meshes:
        save_mesh(path, 100)
    out, _ = run(root, "--correction", "tfce", "--mesh", *meshes, glob="*.gii")
    p = nib.load(only(out, "hemi-L*pfwe_statmap*.gii")).agg_data()
    assert (p[values[:, 0].mean(axis=0) > 2] <= 0.05).all()
    clusters = table(out, "*_clusters.tsv").sort_values("size")
    np.testing.assert_allclose(clusters["size"], [10, 20], atol=2)
    assert sorted(set(table(out, "*_peaks.tsv").cluster)) == [1, 2]


def test_maps_that_cannot_be_tested(tmp_path):
    root = write(tmp_path / "in", noise(6), "_space-T1w")
    assert "each lies in its own space" in run(root, status=65)[1]
    root = write(tmp_path / "two", np.stack([noise(6), noise(6)], axis=-1))
    assert "holds 2 maps" in run(root, "--dry-run", status=65)[1]


def test_a_dry_run_notices_that_the_tfce_package_is_missing(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "tfce", None)
    root = write(tmp_path / "in", noise(6))
    assert "pip install tfce" in run(root, "--correction", "tfce", "--dry-run", status=2)[1]


def test_names_that_show_statistics_or_mixed_contrasts_are_warned_of(tmp_path):
    root = write(tmp_path / "in", noise(6), "_contrast-faces_stat-z")
    path = only(root, "sub-00/*.nii.gz")
    path.rename(str(path).replace("-faces", "-houses"))
    said = run(root)[1]
    assert "matches stat-z maps" in said
    assert "different contrasts in different people: faces, houses" in said


def test_peaks_of_a_small_brain_and_of_opposite_sign_stay_apart(tmp_path):
    maps = noise(12)
    for x, height in ((1, 9), (2, -7), (8, 8)):
        maps[:, x, 4, 3] += height
    for index, values in enumerate(maps):
        path = tmp_path / "in" / f"sub-{index}" / f"sub-{index}_effect.nii.gz"
        save_nifti(path, values, np.diag([0.3, 0.3, 0.3, 1]))
    peaks = table(run(tmp_path / "in")[0], "*_peaks.tsv").query("abs(t) > 10")
    assert sorted(peaks.point % 10) == [1, 2, 8]
    assert peaks.place.is_unique
    assert "(0.3, 1.2, 0.9) mm" in set(peaks.place)


def test_a_mask_file_keeps_zeros_as_values(tmp_path):
    maps, mask = np.maximum(noise(8), 0), np.zeros(SHAPE)
    mask[BLOB] = 1
    save_nifti(tmp_path / "mask.nii.gz", mask + 1e-17, AFFINE)  # What interpolation leaves.
    root = write(tmp_path / "in", maps)
    assert "or a --mask file" in run(root)[1]
    out, _ = run(root, "--mask", tmp_path / "mask.nii.gz")
    np.testing.assert_allclose(stat(out, "mean", "effect"), maps.mean(axis=0) * mask, atol=1e-6)


@pytest.mark.realdata
def test_reappraisal_peaks_where_it_is_known_to(real_data, tmp_path):
    options = ("--analysis", "glm", "--input-maps", "*_statmap.nii.gz", "--no-report")
    fpca_bids(real_data / "emoreg", tmp_path, "group", *options, "--nprocs", 1)
    peak = table(tmp_path, "*_peaks.tsv").iloc[0]
    assert (peak.place, peak.t) == ("(7, 24, 54) mm", pytest.approx(7.3, abs=0.1))
    assert peak.survives_leave_one_out
