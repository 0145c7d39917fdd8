"""Regional PCA of region tables, at both levels, through the command line."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.filtered_noise import FILTERS
from fpca_bids.analyses.regional.group.report import section as group_section
from fpca_bids.analyses.regional.report import section
from fpca_bids.numerics.time.design import task_regressors
from tests.analyses.regional.studies import metrics, saved_record
from tests.commands import fpca_bids, table
from tests.region_studies import add_table, derivative, image_and_atlas, save_image
from tests.surface_studies import said

NAMES = ("L_V1", "R_V1", "=1+1", "L_A1", "R_A1", "<b>$x^$")
N_SCANS = 120


def two_networks(seed):
    """The first three regions share one signal, and the last three another."""
    rng = np.random.default_rng(seed)
    signals = np.repeat(rng.standard_normal((N_SCANS, 2)), 3, axis=1)
    return pd.DataFrame(500 + 2 * signals + rng.standard_normal((N_SCANS, 6)), columns=list(NAMES))


def name(subject, more=""):
    return f"sub-{subject}_task-a{more}_seg-six_stat-mean_timeseries.tsv"


def regional(root, output, *options, status=0):
    flags = ("--analysis", "regional", "--high-pass-period", 0, "--nprocs", 1, *options)
    return said(fpca_bids(root, output, "participant", *flags, status=status))


def add_events(path, onsets, duration):
    events = pd.DataFrame({"onset": onsets, "duration": duration, "trial_type": "go"})
    events.to_csv(path.with_name("sub-1_task-a_events.tsv"), sep="\t", index=False)
    return task_regressors(2.0 * np.arange(N_SCANS), *(events[c].to_numpy() for c in events))[1][
        :, 0
    ]


@pytest.fixture(scope="module")
def output(tmp_path_factory):
    """The first person has two runs, and the second lacks a region."""
    root, folder = derivative(tmp_path_factory.mktemp("tables")), tmp_path_factory.mktemp("out")
    add_table(root, two_networks(0), name(1, "_run-1"))
    add_table(root, two_networks(1), name(1, "_run-2"))
    add_table(root, two_networks(2).iloc[:, ::-1].assign(R_A1=np.nan), name(2))
    regional(
        root, folder, "--region-sets", "L_V1+R_V1+=1+1", "--no-report", "--participant-label", 1
    )
    regional(root, folder, "--region-sets", "L_V1+R_V1+=1+1", "--participant-label", 2)
    fpca_bids(root, folder, "group", "--nprocs", 1)
    return folder


def test_networks_are_nodes_and_pairs_follow_them(output):
    found = metrics(output / "sub-2")
    assert found[found.levels == "all"].n_components.tolist() == [2]
    assert found[found.levels == "named"].n_components.tolist() == [1]
    pairs = found.loc[["L_V1+R_V1", "L_A1+L_V1"]]
    assert (pairs.n_components.tolist(), pairs.split.tolist()) == ([1, 2], [False, True])
    nodes = table(output / "sub-2", "*desc-clusters_dseg.tsv").set_index("name").node
    assert nodes["L_V1"] == nodes["'=1+1"] != nodes["L_A1"] == nodes["<b>$x^$"]
    loadings = table(output / "sub-2", "*desc-regional_components.tsv")
    assert loadings.columns.tolist() == ["region", "regional_00", "regional_01"]


def test_correlations_are_pooled_by_name_with_one_voice_a_person(output):
    pairs = table(output / "group", "*_correlations.tsv").set_index(["first", "second"])
    z = [np.arctanh(two_networks(seed).corr().loc["L_V1", "R_V1"]) for seed in range(3)]
    assert pairs.correlation["L_V1", "R_V1"] == pytest.approx(
        np.tanh(np.dot(z, [0.25, 0.25, 0.5])), abs=1e-5
    )
    assert pairs.share_same_node[[("L_V1", "R_V1"), ("L_V1", "L_A1")]].tolist() == [1, 0]
    assert pairs.n_subjects[[("L_V1", "R_V1"), ("L_A1", "R_A1")]].tolist() == [2, 1]
    levels = table(output / "group", "*_levels.tsv").set_index("level")
    assert levels.loc["all", ["share_two", "share_one_scree"]].tolist() == [1, 0]


def test_reports_suit_regions_and_keep_names_as_text(output):
    for page in ((output / name).read_text() for name in ("sub-2.html", "group.html")):
        assert "of each two regions" in page
        assert "by the scree rule" in page
        assert "&lt;b&gt;$x^$" in page
        assert "<b>$" not in page
        assert "Distance (mm)" not in page


def test_the_explorers_match_regions_by_name(output):
    """The second person's columns are reversed, and one of them is empty."""
    view = section(saved_record(output / "sub-2"), ()).explorer
    (line,), series = view.curves[0].lines, two_networks(2)
    for region, fit in zip(view.maps.domain.names, line.weights @ line.basis, strict=True):
        assert np.corrcoef(fit, series[region])[0, 1] > 0.85
    pooled = group_section(saved_record(output / "group"), ()).explorer
    layer = next(layer for layer in pooled.layers if layer.name == "L_V1")
    alike = np.array(pooled.maps.domain.names)[layer.values > 0.5]
    assert set(alike) == {"R_V1", "=1+1"}


@pytest.mark.parametrize("options", [("--dry-run",), ("--no-report",)])
def test_a_response_that_the_high_pass_removes_is_named(tmp_path, options):
    add_events(add_table(derivative(tmp_path / "in"), two_networks(0), name(1)), [110], 130)
    folders, words = (tmp_path / "in", tmp_path / "out"), "Little is left of the response to 'go'"
    assert words not in regional(*folders, *options)
    assert words in regional(*folders, *options, "--high-pass-period", 64)


def test_averaging_an_image_gives_the_tables_result(tmp_path):
    frame, root = two_networks(0), derivative(tmp_path / "images")
    values, atlas = image_and_atlas(tmp_path, frame, NAMES)
    path = save_image(root / "sub-1/func/sub-1_task-a_desc-preproc_bold.nii.gz", values)
    path.with_name("sub-1_task-a_desc-preproc_bold.json").write_text('{"RepetitionTime": 2}')
    regional(root, tmp_path / "a", "--average-regions", "--atlas", atlas, "--no-report")
    add_table(derivative(tmp_path / "tables"), frame, name(1))
    regional(tmp_path / "tables", tmp_path / "b", "--no-report")
    columns = ["n_components", "eigenvalue_1", "signal_correlation"]
    pd.testing.assert_frame_equal(*(metrics(tmp_path / x)[columns] for x in "ab"), atol=1e-4)


def test_one_series_is_one_node(tmp_path):
    add_table(derivative(tmp_path / "in"), two_networks(0)[["L_V1"]], name(1))
    assert "The one region forms one functional node" in regional(tmp_path / "in", tmp_path / "out")


def test_a_region_that_follows_no_node_is_named(tmp_path):
    frame = two_networks(0).assign(Alone=np.random.default_rng(9).normal(500, 1, N_SCANS))
    add_table(derivative(tmp_path / "in"), frame, name(1))
    regional(tmp_path / "in", tmp_path / "out", "--no-report")
    (advice,) = section(saved_record(tmp_path / "out"), ()).paragraphs("advice")
    assert "less than 20% of Alone." in advice


def test_conditions_keep_the_regions_that_respond(tmp_path):
    root, frame = derivative(tmp_path / "in"), two_networks(0)
    response = add_events(add_table(root, frame, name(1)), np.arange(10, 230, 30), 10)
    frame[["L_V1", "R_V1"]] += 6 * response[:, None]
    add_table(root, frame, name(1))
    regional(root, tmp_path / "all", "--no-report")
    regional(root, tmp_path / "some", "--conditions", "go", "--p-threshold", 0.001, "--no-report")
    found = [table(tmp_path / x, "*desc-clusters_dseg.tsv").name.tolist() for x in ("all", "some")]
    assert (len(found[0]), found[1]) == (6, ["L_V1", "R_V1"])


@pytest.mark.parametrize(("period", "warned"), [(8, True), (30, False)])
def test_a_filter_that_removes_the_response_is_named(tmp_path, period, warned):
    frame, root = two_networks(0), derivative(tmp_path / "in")
    frame[:] = FILTERS["Butterworth 5"](frame.to_numpy().T, 2.0).T
    add_events(add_table(root, frame, name(1)), np.arange(0, 230, period), period / 2)
    text = regional(root, tmp_path / "out", "--no-report")
    assert ("keeps little of the response to go" in text) == warned


@pytest.mark.parametrize(
    ("options", "status", "words"),
    [
        (("--within-slice",), 2, "Region tables have no slices"),
        (("--region-sets", "L_V1+L_V2"), 2, "such as 'L_V1'"),
        (
            ("--analysis", "manifold"),
            65,
            "Manifold PCA needs voxels or vertices",
        ),
    ],
)
def test_what_a_table_cannot_do_is_said(tmp_path, options, status, words):
    add_table(derivative(tmp_path / "in"), two_networks(0), name(1))
    assert words in regional(tmp_path / "in", tmp_path / "out", *options, status=status)
