"""Functional PCA's group level on real region tables."""

import numpy as np
import pytest

from tests.analyses.functional.group.region_studies import by_region, marked, run
from tests.commands import table

pytestmark = pytest.mark.realdata


@pytest.fixture(scope="module")
def cox2(real_data, tmp_path_factory):
    out = tmp_path_factory.mktemp("cox2")
    run(real_data / "cox2-tacs", out, "participant", "--standardize", "mean")
    return real_data / "cox2-tacs", out


def test_the_leading_components_of_cox2_are_kinetics(cox2):
    said = run(*cox2, "group")
    assert "--paired" in said
    assert "Left-vessel" in said
    out = cox2[1]
    assert table(out / "group", "*_metrics.tsv").variance_ratio[:3].sum() > 0.9
    # The first trades early for late activity, and so tells grey matter from white.
    functions = table(out / "group", "*_eigenfunctions.tsv")
    early, late = np.interp([300, 5000], functions.time, functions.fpca_00)
    assert early > 0 > late
    scores = by_region(out, "desc-fpca_components").fpca_00
    assert scores.filter(like="ctx-").min() > scores["Left-Cerebral-White-Matter"]


def test_celecoxib_changes_most_of_the_cortex_and_a_retest_changes_nothing(cox2):
    run(*cox2, "group", "--paired", "baseline", "blocked")
    assert sum(name.startswith("ctx-") for name in marked(cox2[1], "paired")) > 68 / 2
    run(*cox2, "group", "--paired", "test", "retest")
    assert not marked(cox2[1], "paired")


@pytest.mark.parametrize("axis", [("--period", 64), ("--time-locked",)])
def test_anaesthesia_changes_the_response_of_contralateral_s1(real_data, tmp_path, axis):
    run(real_data / "pain-regions", tmp_path, "participant", *axis)
    run(real_data / "pain-regions", tmp_path, "group", "--group-by", "state")
    assert "S1Contra" in marked(tmp_path, "state")
