"""--analysis response at the group level: is a difference one of height or of timing?"""

import shutil

import numpy as np
import pandas as pd
import pytest

from benchmarks.filtered_noise import ideal
from tests.analyses.response.planted import convolved, jittered, noise, save_table, shape
from tests.commands import fpca_bids, table
from tests.surface_studies import said

TIMES = 2.0 * np.arange(150)
N = 16


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Patients have sparser events and more noise. The first session differs from the second."""
    root, rng = tmp_path_factory.mktemp("study"), np.random.default_rng(0)
    for index in range(N):
        ill, size = index % 2, rng.normal(1, 0.08)
        for after, session in enumerate(("pre", "post") if index < N // 2 else ("pre",)):
            events = jittered(rng, 300, ("go",), (7, 13) if ill else (3, 8))
            curves = {
                "later": shape(5 + 1.5 * ill),
                "weaker": shape(5) * (1 - 0.5 * ill),
                "same": shape(6),
                "treated": shape(5 + 1.5 * after),
                "silent": 0 * shape(),
            }
            errors = (0.2 + 0.1 * ill) * noise(rng, len(curves), len(TIMES))
            regions = {
                name: convolved(events, TIMES, go=size * curve) + error
                for (name, curve), error in zip(curves.items(), errors, strict=True)
            }
            save_table(root, f"sub-{index:02d}_ses-{session}_task-x", regions, events)
    people = {
        "participant_id": [f"sub-{i:02d}" for i in range(N)],
        "group": ["control", "patient"] * (N // 2),
    }
    pd.DataFrame(people).to_csv(root / "participants.tsv", sep="\t", index=False)
    fpca_bids(
        root, root / "out", "participant", "--analysis", "response", "--no-report", "--nprocs", 1
    )
    return root


def marked(folder, test):
    p = table(folder, f"*contrast-{test}Xgo_stat-pfwe_desc-response_statmap.tsv").set_index(
        "region"
    )
    assert list(p.columns) == ["response_00", "response_01", "response_02"]
    return set(p.index[(p <= 0.05).any(axis=1)])


def differences(folder, test):
    peaks = table(folder, "*desc-response_peaks.tsv").query(f"contrast == '{test}Xgo'")
    shapes = table(folder, "*desc-response_shapes.tsv").query("is_difference == 1")
    return peaks.merge(shapes, on="peak").set_index("place")


def test_groups_differ_where_planted_and_the_report_says_how(study):
    out = study / "out"
    shutil.rmtree(out / "group", ignore_errors=True)
    fpca_bids(study, out, "group", "--group-by", "group", "--session-label", "pre", "--nprocs", 1)
    assert marked(out / "group", "group") == {"later", "weaker"}
    assert marked(out / "group", "mean") == {"later", "weaker", "same", "treated"}
    found = differences(out / "group", "group")
    later, weaker = found.loc["later"], found.loc["weaker"]
    assert later.latency == pytest.approx(1.5, abs=0.3)
    assert abs(later.height) < later.height_margin
    assert weaker.height == pytest.approx(-0.5, abs=0.1)
    assert abs(weaker.latency) < weaker.latency_margin
    curves = table(out / "group", "*desc-response_responses.tsv").query(f"peak == '{later.peak}'")
    patients = curves.query("group == 'patient'")
    assert np.allclose(patients["mean"], shape(6.5, patients.time), atol=0.12)
    report = (out / "group.html").read_text()
    assert "There, the difference is mainly one of" in report
    assert "Height or timing?" in report
    assert "seem to respond less" not in report
    assert "filtered in time" not in report


def test_a_paired_test_finds_the_delay_between_sessions(study):
    out = study / "out"
    shutil.rmtree(out / "group", ignore_errors=True)
    fpca_bids(study, out, "group", "--paired", "pre", "post", "--group-by", "group", "--nprocs", 1)
    folder = out / "group"
    assert marked(folder, "paired") == {"treated"}
    assert marked(folder, "pairedXgroup") == set()
    change = differences(folder, "paired").loc["treated"]
    assert change.group == "post − pre"
    assert change.latency == pytest.approx(1.5, abs=0.3)


def test_curves_that_depend_on_the_noise_get_a_warning(tmp_path):
    rng = np.random.default_rng(0)
    for index, session in ((0, "a"), (0, "b"), (1, "a"), (1, "b")):
        series = noise(rng, 6, len(TIMES))
        regions = dict(zip("uvwxyz", ideal(series, 2.0) if index else series, strict=True))
        save_table(tmp_path, f"sub-{index}_ses-{session}_task-x", regions, jittered(rng, 300))
    command, quietly = (tmp_path, tmp_path / "out"), ("--no-report", "--nprocs", 1)
    fpca_bids(
        *command, "participant", "--analysis", "response", "--standardize", "zscore", *quietly
    )
    text = said(fpca_bids(*command, "group", "--paired", "a", "b", *quietly))
    assert "in standard deviations of each series" in text
    assert "Of the 4 runs, 2 were filtered in time" in text
