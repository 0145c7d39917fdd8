"""Pooling regional results, through the command line."""

import shutil

import pytest
from scipy.stats import mannwhitneyu

from tests.analyses.regional.studies import regional, write_study
from tests.commands import fpca_bids, table


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Three people, of whom the last has one run and the others two."""
    written = write_study(tmp_path_factory.mktemp("visual"), n_subjects=3, n_runs=2)
    for path in written.raw.rglob("sub-03*run-2*"):
        path.unlink()
    return written


@pytest.fixture(scope="module")
def output(study, tmp_path_factory):
    folder = tmp_path_factory.mktemp("output")
    regional(study, folder)
    group(study, folder)
    return folder


def group(study, folder, *options, status=0):
    return fpca_bids(study.preprocessed, folder, "group", "--nprocs", 1, *options, status=status)


def test_each_person_counts_once(output):
    pooled = table(output / "group", "*desc-regional_metrics.tsv")
    assert pooled.query("regions == 'L_V1'").participant_id.str[-1].tolist() == list("11223")
    counts = table(output / "group", "*_counts.tsv").set_index("regions")
    columns = ["n_subjects", "n_one", "n_two", "n_split"]
    assert counts.loc["L_V1+L_MT", columns].tolist() == [3, 0, 3, 3]
    assert counts.loc["L_V1+R_V1", columns].tolist() == [3, 3, 0, 0]
    assert counts.n_one_scree["L_V1+R_V1"] == 3
    levels = table(output / "group", "*_levels.tsv").set_index("level")
    assert levels.loc["homologues", ["n_subjects", "n_sets", "share_one"]].tolist() == [3, 9, 1]
    assert "L_V1 + L_MT (3 of 3)" in (output / "group.html").read_text()


def test_the_distance_test_reads_each_persons_pairs_once(output):
    pairs = table(output / "group", "*_pairs.tsv")
    assert len(pairs) == 3 * 9
    one, two = (pairs.distance[pairs.n_components == k] for k in (1, 2))
    (test,) = table(output / "group", "*_distancetest.tsv").itertuples()
    assert (test.u, test.p_value) == pytest.approx(tuple(mannwhitneyu(one, two)))
    assert test.n_subjects == 3


def test_clusters_are_pooled_by_level_only(study, tmp_path):
    regional(study, tmp_path, "--participant-label", "02", "03", atlas=False)
    group(study, tmp_path)
    assert not list(tmp_path.rglob("*_counts.tsv"))
    levels = table(tmp_path / "group", "*_levels.tsv").set_index("level")
    assert levels.loc["single", ["n_subjects", "n_sets", "share_one"]].tolist() == [2, 12, 1]
    assert "do not correspond" in (tmp_path / "group.html").read_text()


def test_a_person_without_regions_is_named(study, output, tmp_path):
    folder = shutil.copytree(output, tmp_path / "out")
    empty = write_study(tmp_path / "noise", noise=100.0)
    shutil.rmtree(folder / "sub-01")
    regional(empty, folder)
    finished = group(study, folder, "--no-report")
    assert "have no region and add nothing: sub-01" in finished.out
    assert table(folder / "group", "*_counts.tsv").n_subjects.max() == 2


def test_one_subject_and_mixed_settings_are_refused(study, output, tmp_path):
    folder = shutil.copytree(output, tmp_path / "out")
    options = ("--analysis", "regional", "--participant-label", "01", "--no-report")
    alone = group(study, folder, *options, status=65)
    assert "Only sub-01" in alone.err
    regional(study, folder, "--participant-label", "03", "--scree-drop", 0.4)
    mixed = group(study, folder, "--no-report", status=65)
    assert "sub-03 (--scree-drop 0.4 instead of 0.3)" in " ".join(mixed.err.split())
