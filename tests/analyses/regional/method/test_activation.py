import numpy as np
import pytest

from benchmarks.validate_regional import DESIGNS, coloured_noise, false_positive_rate
from fpca_bids.analyses.regional.method.activation import map_activation
from fpca_bids.config.faults import DataError, UsageError
from fpca_bids.numerics.time.design import build_design, task_regressors
from fpca_bids.numerics.time.filtering import cosine_drift

TIMES = 2.0 * np.arange(151)
ONSETS = np.cumsum(np.random.default_rng(0).uniform(4, 14, 30))
EVENTS = ONSETS, np.ones(30), np.array(["a", "b"] * 15)


def responses(times=TIMES):
    regressors = task_regressors(times, *EVENTS, "two-gamma")[1]
    return (regressors / regressors.std(axis=0)).T


def noise(n_series):
    return coloured_noise("AR 0.4", n_series, len(TIMES), np.random.default_rng(1))


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("colour", ["AR 0.4", "AR 0.8", "1/f"])
@pytest.mark.parametrize(("n_times", "cleaned"), [(128, False), (175, True)])
def test_marks_about_five_percent_of_coloured_noise(design, colour, n_times, cleaned):
    rng = np.random.default_rng(0)
    assert 0.02 <= false_positive_rate(n_times, design, colour, cleaned, rng, 3000) <= 0.08


def test_statistic_is_the_extra_sum_of_squares_over_the_residual():
    Y, drift = noise(20) + 1000, cosine_drift(TIMES, 128)
    design = build_design(TIMES, *EVENTS, hrf="two-gamma")
    others = [name not in ("a", "a_latency") for name in design.names]
    full, reduced = (np.linalg.lstsq(X, Y.T)[1] for X in (design.matrix, design.matrix[:, others]))
    result = map_activation(Y, TIMES, *EVENTS, chosen=["a"], nuisance=drift)
    np.testing.assert_allclose(result.statistic, (reduced - full) / full, rtol=1e-7)


def test_maps_the_chosen_condition_only():
    Y = noise(1000)
    Y[:100] += np.repeat(2 * responses(), 50, axis=0)
    Y = np.asfortranarray(Y, dtype=np.float32)
    Y.flags.writeable = False
    both, only_a = (map_activation(Y, TIMES, *EVENTS, chosen=chosen) for chosen in (None, ["a"]))
    assert both.active[:100].all()
    assert only_a.active[:50].all()
    assert only_a.active[50:].mean() < 0.03
    assert (both.conditions, only_a.conditions) == (("a", "b"), ("a",))
    np.testing.assert_array_equal(both.active, both.p_values <= 0.01)


def test_strong_regions_do_not_raise_the_threshold():
    Y = noise(2000)
    quiet = map_activation(Y, TIMES, *EVENTS).threshold
    Y[:400] += 5 * responses()[0]
    assert map_activation(Y, TIMES, *EVENTS).threshold == pytest.approx(quiet, rel=0.05)


@pytest.mark.parametrize("chosen", [None, ["a"]])
def test_each_slice_is_fitted_at_its_own_times(chosen):
    Y, offsets = noise(10) + responses()[0], np.tile([1.5, 0], 5)
    together = map_activation(Y, TIMES, *EVENTS, chosen=chosen, offsets=offsets).statistic
    for shift in (0, 1.5):
        alone = map_activation(Y[offsets == shift], TIMES + shift, *EVENTS, chosen=chosen)
        np.testing.assert_allclose(together[offsets == shift], alone.statistic)


def test_the_seed_fixes_the_null():
    first, again, other = (map_activation(noise(50), TIMES, *EVENTS, seed=s) for s in (1, 1, 2))
    assert first.threshold == again.threshold != other.threshold


def test_constant_series_and_an_unreachable_threshold():
    result = map_activation(np.array([np.full(151, 0.1), responses()[0]]), TIMES, *EVENTS)
    assert (result.statistic[0], result.p_values[0]) == (0, 1)
    assert np.isfinite(result.statistic[1])
    assert not result.active.any()
    assert "only 20 surrogates" in result.notes[0]


def test_faults_are_named():
    Y = noise(5)
    with pytest.raises(DataError, match=r"'c'.*'a', 'b'"):
        map_activation(Y, TIMES, *EVENTS, chosen=["c"])
    with pytest.raises(DataError, match="too few"):
        map_activation(Y[:, :12], TIMES[:12], *EVENTS)
    with pytest.raises(DataError, match="repeats another"):
        map_activation(Y, TIMES, [9, 9], [1, 1], ["a", "b"], chosen=["a"])
    with pytest.raises(DataError, match="missing"):
        map_activation(Y * np.nan, TIMES, *EVENTS)
    with pytest.raises(DataError, match="constant"):
        map_activation(Y * 0, TIMES, *EVENTS)
    with pytest.raises(UsageError, match="between 0 and 1"):
        map_activation(Y, TIMES, *EVENTS, p_threshold=5)


@pytest.mark.parametrize("band", ["Butterworth 2, padded", "Ideal, FFT"])
def test_the_null_holds_on_input_that_was_band_passed(band):
    rng = np.random.default_rng(0)
    rates = [
        false_positive_rate(200, design, "AR 0.4", True, rng, 1000, band) for design in DESIGNS
    ]
    assert 0.03 < np.mean(rates) < 0.07
