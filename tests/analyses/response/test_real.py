"""Response estimation on real runs."""

import pytest

from benchmarks import validate_response
from fpca_bids.analyses.response.method.held_out import best_series
from tests.commands import fpca_bids, table

pytestmark = pytest.mark.realdata


@pytest.mark.parametrize("label", ["`localizer`", "`haxby`", "`motion-region`"])
def test_held_out_scans_are_predicted_as_well_as_by_any_rival(real_data, label):
    r2 = validate_response.held_out_scores(validate_response.read_runs(label, 0)[0])
    ours = r2.pop("Ours")
    assert best_series(ours) > best_series(r2["Canonical"]) + 0.02
    assert best_series(ours) > max(map(best_series, r2.values())) - 0.01
    assert ours.mean() > 0


def test_anaesthesia_lowers_the_response_to_pain(real_data, tmp_path):
    root = real_data / "pain-regions"
    quietly = ("--no-report", "--nprocs", 1)
    fpca_bids(root, tmp_path / "out", "participant", "--analysis", "response", *quietly)
    fpca_bids(root, tmp_path / "out", "group", "--group-by", "state", *quietly)
    peaks = table(tmp_path / "out" / "group", "*response_peaks.tsv")
    shapes = table(tmp_path / "out" / "group", "*response_shapes.tsv").query("is_difference == 1")
    found = peaks.merge(shapes, on="peak").query("contrast == 'stateXstimulus' and p_fwe <= 0.05")
    lower = found.set_index("place").loc["S1Contra"]
    assert lower.height < -lower.height_margin
