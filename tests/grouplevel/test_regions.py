"""Group tests of region tables through the command line, in a study of two sessions."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fpca_bids.numerics.time.design import task_regressors
from tests.commands import fpca_bids, table
from tests.region_studies import add_table, bold_series, derivative

QUICK = ("--no-report", "--nprocs", 1)
NAMES = ("=1+1", "Left-<b>", "patchy", "rare", "quiet")
ONSETS, N_PEOPLE = np.array([10.0, 50.0]), 8


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """The drug raises the response in one region. Each table has its own order of columns."""
    root, out = derivative(tmp_path_factory.mktemp("in")), tmp_path_factory.mktemp("out")
    response = task_regressors(np.arange(40) * 2.0, ONSETS, np.full(2, 15.0), ["go"] * 2)[1][:, 0]
    for seed, (person, drug) in enumerate(np.ndindex(N_PEOPLE, 2)):
        frame = bold_series(names=NAMES, seed=seed)
        frame["Left-<b>"] += 40 * drug * response
        frame["patchy"] = frame["patchy"] if seed != 3 else np.nan
        frame = frame.drop(columns=["rare"] if seed else []).sample(
            frac=1, axis=1, random_state=seed
        )
        stem = f"sub-{person}_ses-{('placebo', 'drug')[drug]}_task-a"
        path = add_table(root, frame, f"{stem}_seg-five_stat-mean_timeseries.tsv")
        events = pd.DataFrame({"onset": ONSETS, "duration": 15, "trial_type": "go"})
        events.to_csv(path.with_name(f"{stem}_events.tsv"), sep="\t", index=False)
        sessions = f"session_id\tage\nses-placebo\t{20 + person}\nses-drug\t{40 - person**2}\n"
        (root / f"sub-{person}/sub-{person}_sessions.tsv").write_text(sessions)
    fpca_bids(root, out, "participant", "--analysis", "glm", "--noise-model", "none", *QUICK)
    return root, out


def effects(out, session, region):
    pattern = f"sub-*_ses-{session}_*contrast-go_stat-effect_statmap.tsv"
    frames = (pd.read_csv(path, sep="\t", index_col=0) for path in sorted(out.rglob(pattern)))
    return np.array([frame.loc[region].item() for frame in frames])


def said(done):
    return " ".join((done.out + done.err).split())


def test_regions_are_matched_by_name_and_paired(study):
    root, out = study
    done = fpca_bids(root, out, "group", "--paired", "placebo", "drug", "--nprocs", 1)
    assert "averaged" not in said(done)
    left_out = said(done).partition("left out of the tests: ")[2].partition(".")[0]
    assert sorted(left_out.split(", ")) == ["patchy", "rare"]
    t = (
        table(out / "group", "*contrast-pairedXgo_stat-t_statmap.tsv")
        .set_index("region")
        .iloc[:, 0]
    )
    assert len(t) == 3
    for region in ("Left-<b>", "quiet"):
        expected = stats.ttest_rel(effects(out, "drug", region), effects(out, "placebo", region))
        assert t[region] == pytest.approx(expected.statistic, rel=1e-4)
    for name in ("peaks", "clusters"):
        found = table(out / "group", f"*_{name}.tsv")
        assert found.place.tolist() == found.region.tolist() == ["Left-<b>"]
    assert "most strongly at Left-&lt;b&gt; (corrected" in (out / "group.html").read_text()


def test_a_covariate_is_read_for_the_session_that_is_tested(study):
    root, out = study
    fpca_bids(root, out, "group", "--session-label", "drug", "--covariates", "age", *QUICK)
    slopes = table(out / "group", "ses-drug*ageXgo_stat-effect_statmap.tsv").set_index("region")
    line = stats.linregress(40 - np.arange(N_PEOPLE) ** 2, effects(out, "drug", "quiet"))
    assert slopes.value["quiet"] == pytest.approx(line.slope, rel=1e-4)
    for path in (out / "group").glob("ses-drug*"):
        path.unlink()


def test_averaged_sessions_are_warned_of_before_any_work_and_tfce_needs_space(study):
    root, out = study
    assert "--paired drug placebo" in said(fpca_bids(root, out, "group", "--dry-run"))
    refused = fpca_bids(root, out, "group", "--correction", "tfce", *QUICK, status=2)
    assert "needs voxels or vertices" in said(refused)


@pytest.mark.realdata
def test_anaesthesia_weakens_the_response_of_the_sensory_cortex(real_data, tmp_path):
    fpca_bids(real_data / "pain-regions", tmp_path, "participant", "--analysis", "glm", *QUICK)
    fpca_bids(real_data / "pain-regions", tmp_path, "group", "--group-by", "state", *QUICK)
    peak = table(tmp_path / "group", "*_peaks.tsv").iloc[0]
    assert (peak.test, peak.region) == ("state: low − awake", "S1Contra")
    assert peak.effect < 0 < 0.05 - peak.p_fwe
