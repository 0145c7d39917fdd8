"""Regional PCA of single runs, through the command line."""

import json
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from fpca_bids.analyses.regional.report import section
from fpca_bids.numerics.time.design import task_regressors
from fpca_bids.simulate.task_study import Area
from tests.analyses.regional.studies import (
    AREAS,
    QUICK,
    metrics,
    regional,
    saved_record,
    write_study,
)
from tests.commands import fpca_bids, image, only, table
from tests.formats.image_files import FLIP_X

CONTROL = Area("pole", (-44, 8, -28), {})
OPTIONS = ("--control-region", "pole", "--region-sets", "L_V1+R_MT", "--dummy-scans", 3)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return write_study(tmp_path_factory.mktemp("visual"), areas=[*AREAS, CONTROL])


@pytest.fixture(scope="module")
def output(study, tmp_path_factory):
    folder = tmp_path_factory.mktemp("output")
    regional(study, folder, *OPTIONS, report=True)
    return folder


@pytest.fixture
def copy(study, tmp_path):
    """The study, free to be changed."""
    root = shutil.copytree(study.raw, tmp_path / "study")
    moved = [root / path.relative_to(study.raw) for path in (study.preprocessed, study.atlas)]
    return type(study)(root, *moved, study.head, study.labels, study.events)


def assert_the_planted_nodes(found):
    for area in ("V1", "V3A", "MT"):
        assert found.n_components[[f"L_{area}", f"R_{area}", f"L_{area}+R_{area}"]].eq(1).all()
    pairs = found.loc[["L_V1+L_MT", "R_V1+R_MT"]]
    assert pairs.n_components.eq(2).all()
    assert pairs.split.all()


def test_areas_and_homologues_are_one_node_and_v1_with_mt_two(output):
    assert_the_planted_nodes(metrics(output))


@pytest.mark.parametrize(("rule", "words"), [("surrogate", "surrogates"), ("scree", "exceeds 1")])
def test_the_other_rules_find_the_same(study, output, tmp_path, rule, words):
    regional(study, tmp_path, *OPTIONS, "--count-rule", rule, report=rule == "surrogate")
    found = metrics(tmp_path)
    assert_the_planted_nodes(found)
    assert found.reason.str.contains(words).all()
    assert found.n_components_scree.equals(metrics(output).n_components_scree)
    assert rule != "scree" or found.n_components.equals(found.n_components_scree)


def test_every_level_is_analysed(output, study):
    found = metrics(output)
    expected = {"single": 6, "homologues": 3, "pair": 6, "control": 6, "named": 1, "all": 1}
    assert found.levels.value_counts().to_dict() == expected
    assert found.n_components["L_V1+R_MT"] == 2
    assert found.n_components["L_V1+pole"] == 1
    assert found.distance["L_MT+R_MT"] == pytest.approx(96, abs=4)
    mixing = table(output, "*desc-regionsets_mixing.tsv")
    left, right = (mixing[f"{name}_00"] for name in found["set"][["L_MT", "R_MT"]])
    assert found.signal_correlation["L_MT+R_MT"] == pytest.approx(left.corr(right))
    np.testing.assert_array_equal(
        image(output, "*desc-clusters_dseg.nii.gz") == 7, study.labels == 7
    )


def test_regions_are_the_activated_voxels_of_each_label(output, study):
    active = image(output, "*stat-p_desc-regional_statmap.nii.gz") <= 0.01
    planted = (study.labels > 0) & (study.labels < 7)
    assert active[planted].mean() > 0.9
    assert 0.003 < active[study.head.brain & ~planted].mean() < 0.02
    regions = image(output, "*desc-clusters_dseg.nii.gz")
    np.testing.assert_array_equal(regions[planted], (study.labels * active)[planted])


def test_saved_loadings_series_and_responses_belong_together(output, study):
    row = metrics(output).loc["L_V1+L_MT"]
    moving = int(row.main_nodes.split("+")[1])
    mixing = table(output, "*desc-regionsets_mixing.tsv")
    course = mixing[f"{row['set']}_{moving - 1:02d}"]
    assert course.isna().tolist() == [True] * 3 + [False] * 197
    _, responses = task_regressors(
        mixing.time.to_numpy(), *next(iter(study.events.values())).values()
    )
    assert course.corr(pd.Series(responses[:, 0])) > 0.85

    saved = np.load(only(output, "*desc-regionsets_loadings.npz"))
    labels = study.labels.ravel(order="F")[saved[f"{row['set']}_points"]]
    loadings = saved[f"{row['set']}_loadings"][:, moving - 1]
    assert loadings[labels == 5].min() > loadings[labels == 1].mean()

    means = table(output, "*_responses.tsv").query("set == @row['set'] and node == @moving")
    peak = means.loc[means["mean"].idxmax()]
    assert peak.condition == "moving"
    assert 4 <= peak.time <= 8


def test_the_node_image_follows_the_eigenimages_and_its_table(output):
    nodes = image(output, "*desc-nodes_dseg.nii.gz")
    loadings = image(output, "*desc-regional_components.nii.gz")[nodes > 0]
    np.testing.assert_array_equal(np.abs(loadings).argmax(axis=1) + 1, nodes[nodes > 0])
    rows = table(output, "*desc-nodes_dseg.tsv")
    assert rows.n_voxels.tolist() == np.bincount(nodes.ravel())[1:].tolist()
    np.testing.assert_allclose(rows.variance_ratio, np.mean(loadings**2, axis=0), rtol=1e-5)


def test_a_click_on_an_area_gives_its_nodes_series(output, study):
    view = section(saved_record(output / "sub-01"), ()).explorer
    assert view.layers[-1].name == "Activation"
    labels = study.labels.ravel("F")[view.maps.domain.mask]
    (line,) = view.curves[0].lines
    fits = line.weights @ np.nan_to_num(line.basis)
    left, right, other = (np.nanmean(fits[labels == label], axis=0) for label in (1, 2, 5))
    assert np.corrcoef(left, right)[0, 1] > 0.99
    assert np.corrcoef(left, other)[0, 1] < 0.9
    assert np.isnan(fits[labels == 0]).all()


def test_the_report_and_sidecars_say_what_was_done(output):
    page = (output / "sub-01.html").read_text()
    for words in ("L_V1 + R_MT: 2 nodes", "Region by region", "(by the scree rule: 1)", "Ecker C"):
        assert words in page
    sources = json.loads(only(output, "*desc-regional_metrics.json").read_text())["Sources"]
    assert any(source.endswith("areas_dseg.tsv") for source in sources)


def test_conditions_restrict_the_map_and_an_absent_region_is_a_result(study, tmp_path):
    finished = regional(study, tmp_path, "--conditions", "static", "--region-sets", "L_V1+L_MT")
    names = set(table(tmp_path, "*desc-clusters_dseg.tsv").name)
    assert {"L_V1", "R_V1"} <= names <= {"L_V1", "R_V1", "L_V3A", "R_V3A"}
    assert "'L_V1+L_MT' was left out" in finished.out


def test_clusters_find_the_areas_and_their_homologues_wherever_the_origin_is(copy, tmp_path):
    for path in copy.preprocessed.rglob("*_space-*"):
        if path.suffix == ".gz":
            source = nib.load(path)
            affine = nib.affines.from_matvec(np.eye(3), [200, 0, 0]) @ source.affine
            nib.Nifti1Image(np.asarray(source.dataobj), affine, source.header).to_filename(path)
        path.rename(path.with_name(path.name.replace("MNI152NLin2009cAsym", "T1w")))
    finished = regional(copy, tmp_path / "out", "--max-pairs", 2, atlas=False)
    clusters = image(tmp_path / "out", "*desc-clusters_dseg.nii.gz")
    area = {f"cluster-{n}": np.bincount(copy.labels[clusters == n]).argmax() for n in range(1, 7)}
    found = metrics(tmp_path / "out")
    pairs = [name.split("+") for name in found.index[found.levels == "homologues"]]
    assert {(area[left], area[right]) for left, right in pairs} == {(1, 2), (3, 4), (5, 6)}
    assert (found.levels == "pair").sum() == 2
    assert "Of 6 pairs" in finished.out


def test_on_noise_with_censored_scans_the_test_at_5_percent_marks_about_as_many(tmp_path):
    noise = write_study(tmp_path / "noise", areas=[CONTROL])
    options = ("--p-threshold", 0.05, "--confounds", "motion", "--fd-threshold", 0.19)
    regional(noise, tmp_path / "out", *options, atlas=False)
    record = json.loads(only(tmp_path / "out", "*_provenance.json").read_text())
    assert 150 < record["Summary"]["Volumes"] < 195
    p_values = image(tmp_path / "out", "*stat-p_*.nii.gz")[noise.head.brain]
    assert 0.02 < np.mean(p_values <= 0.05) < 0.08


def test_mean_free_data_with_nan_and_a_flipped_atlas_give_the_same_sets(copy, output, tmp_path):
    path = only(copy.preprocessed, "*_bold.nii.gz")
    values = nib.load(path).get_fdata(dtype=np.float32)
    values -= values.mean(axis=3, keepdims=True)
    values[~copy.head.brain] = np.nan
    copy.head.save(values, path, 2.0)
    nib.load(copy.atlas).as_reoriented(FLIP_X).to_filename(copy.atlas)
    regional(copy, tmp_path / "out", *OPTIONS)
    pd.testing.assert_frame_equal(metrics(tmp_path / "out"), metrics(output), rtol=1e-3)


def test_the_papers_configuration_keeps_each_set_in_one_slice(study, tmp_path):
    config = Path(__file__).parents[3] / "workflows" / "regional.toml"
    options = ("--config", config, "--atlas", study.atlas, "--no-report", *QUICK)
    fpca_bids(study.preprocessed, tmp_path, "participant", *options)
    saved, found = np.load(only(tmp_path, "*_loadings.npz")), metrics(tmp_path)
    assert found.n_components["L_V1+R_V1"] == 1
    for row in found.itertuples():
        slices = np.unravel_index(saved[f"{row.set}_points"], study.labels.shape, order="F")[2]
        assert set(slices) == {row.slice}


def test_no_surviving_cluster_is_reported_and_leaves_nothing_stale(study, output, tmp_path):
    folder = shutil.copytree(output, tmp_path / "out")
    finished = regional(study, folder, "--min-cluster-size", 500, atlas=False, report=True)
    assert "No region was found" in finished.out
    assert metrics(folder).empty
    assert not image(folder, "*desc-nodes_dseg.nii.gz").any()
    assert not list(folder.rglob("*_components.*"))
    assert "No cluster has 500 or more" in (folder / "sub-01.html").read_text()


def test_an_atlas_alone_with_one_voxel_more_voxels_than_scans_and_odd_names(copy, tmp_path):
    only(copy.raw, "*_events.tsv").unlink()
    labels = np.where(copy.head.brain, 3, 0).astype(np.int16)
    labels[copy.labels == 1] = 2
    labels[tuple(np.argwhere(copy.labels == 2)[0])] = 1
    copy.head.save(labels, copy.atlas)
    names = ["=1+1", "<script>$x^$", "the rest"]
    rows = "".join(f"{index}\t{name}\n" for index, name in enumerate(names, start=1))
    copy.atlas.with_name("areas_dseg.tsv").write_text(f"index\tname\n{rows}")
    regional(copy, tmp_path / "out", "--region-sets", "=1+1", report=True)
    found = metrics(tmp_path / "out")
    assert found.loc["'=1+1", ["n_voxels", "n_components", "variance_ratio_1"]].eq(1).all()
    assert found.n_voxels["the rest"] == np.count_nonzero(labels == 3) > 200
    assert found.activation_correlation.isna().all()
    page = (tmp_path / "out" / "sub-01.html").read_text()
    assert "&lt;script&gt;$x^$" in page
    assert "<script>$" not in page
    failed = regional(copy, tmp_path / "none", atlas=False, status=65)
    assert "Without --atlas, regional PCA needs events" in failed.err


def test_small_regions_without_other_tissue_get_a_warning(study, output, tmp_path):
    study.head.save((study.labels > 0).astype(np.int16), tmp_path / "mask.nii.gz")
    finished = regional(study, tmp_path / "out", "--mask", tmp_path / "mask.nii.gz")
    assert "Small regions fill the mask" in " ".join(finished.out.split())
    assert "regions fill the mask" not in (output / "sub-01.html").read_text()


def test_regions_that_the_mask_or_the_size_limit_removes_are_named(copy, tmp_path):
    labels, outside = copy.labels.astype(np.int32), np.argwhere(~copy.head.brain)
    spare = np.argwhere(copy.head.brain & (labels == 0))
    labels[tuple(outside[:12].T)] = 11
    labels[tuple(outside[12:20].T)] = 12
    labels[tuple(spare[:3].T)] = 13
    labels[tuple(outside[20:140].T)] = 1
    labels[labels == 5] = 70_001
    names = {1: "L_V1", 11: "Orbit", 12: "Lateral-Ventricle", 13: "Habenula", 70_001: "L_MT"}
    names |= {2: "R_V1", 3: "L_V3A", 4: "R_V3A", 6: "R_MT", 7: "pole"}
    copy.head.save(labels, copy.atlas)
    rows = "".join(f"{index}\t{name}\n" for index, name in names.items())
    copy.atlas.with_name("areas_dseg.tsv").write_text(f"index\tname\n{rows}")
    said = " ".join(regional(copy, tmp_path / "out").out.split())
    assert "Outside the mask, and so left out: Orbit." in said
    assert "fewer than 10 points in the mask: Habenula." in said
    assert "The mask keeps little of L_V1 (" in said
    assert "Ventricle" not in said
    regions = table(tmp_path / "out", "*desc-clusters_dseg.tsv").set_index("index")
    assert regions.name.to_dict().items() <= names.items()
    saved = image(tmp_path / "out", "*desc-clusters_dseg.nii.gz")
    assert np.count_nonzero(saved == 70_001) == regions.n_voxels[70_001] > 10


@pytest.mark.parametrize(
    ("options", "atlas", "status", "words"),
    [
        (("--region-sets", "L_V1+L_MTT"), True, 2, "such as 'L_MT'"),
        (("--control-region", "pol"), True, 2, "such as 'pole'"),
        (("--region-sets", "V1+MT"), False, 2, "without an atlas, regions have no names"),
        (("--conditions", "colour"), True, 65, "'moving', 'static'"),
        (("--scree-drop", 1), True, 2, "--scree-drop"),
    ],
)
def test_faults_are_named_before_any_work(study, tmp_path, options, atlas, status, words):
    finished = regional(study, tmp_path / "out", *options, atlas=atlas, status=status)
    assert words in " ".join(finished.err.split())
    assert not list(tmp_path.rglob("*.nii.gz"))
