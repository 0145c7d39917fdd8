"""`estimate_responses` against planted truth."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

from benchmarks.filtered_noise import FILTERS
from fpca_bids import estimate_responses
from fpca_bids.config.faults import DataError, UsageError
from tests.analyses.response.planted import LAGS, convolved, jittered, noise, shape

TIMES = 2.0 * np.arange(300)
pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def half_width(curve):
    return np.ptp(LAGS[curve >= curve.max() / 2])


@pytest.mark.parametrize("duration", [0, 2.5])
def test_overlapping_responses_get_their_own_height_latency_and_width(rng, duration):
    events = jittered(rng, 600, ("early", "late"), (2, 7), duration)
    truth = {"early": 2 * shape(4.5), "late": -shape(7)}
    Y = 500 + convolved(events, TIMES, **truth) + 0.3 * noise(rng, 60, 300)
    fit = estimate_responses(Y, TIMES, events)
    assert fit.conditions == ["early", "late"]
    assert np.allclose(fit.curves(LAGS).mean(axis=0), list(truth.values()), atol=0.08)
    assert np.allclose(fit.height.mean(axis=0), [2, -1], rtol=0.04)
    assert np.allclose(fit.latency.mean(axis=0), [4.5, 7], atol=0.15)
    assert np.allclose(fit.width.mean(axis=0), [half_width(shape(p)) for p in (4.5, 7)], atol=0.2)
    assert repr(fit) == "<ResponseFit: early, late; a clear response in 60 of 60 series>"
    drawn = fit.plot().axes[0].lines[1]
    assert np.allclose(
        drawn.get_ydata(), fit.curves(drawn.get_xdata())[fit.z.max(axis=1).argmax(), 0]
    )


def test_a_shape_far_from_any_double_gamma_is_learned(rng):
    events, truth = jittered(rng, 600), shape(4) + np.exp(-((LAGS - 14) ** 2) / 8)
    Y = noise(rng, 300, 300)
    Y[:40] += convolved(events, TIMES, a=truth)
    fit = estimate_responses(Y, TIMES, events)
    functions = fit.eigenfunctions(LAGS)
    assert np.allclose(functions @ functions.T * LAGS[1], np.eye(3), atol=1e-3)
    assert np.corrcoef(functions[0], truth)[0, 1] > 0.97
    assert np.abs(fit.curves(LAGS)[:40, 0].mean(axis=0) - truth).max() < 0.2
    assert np.abs(fit.height[40:]).mean() < 0.15


def test_modulation_multiplies_each_event_whatever_its_units(rng):
    events = jittered(rng, 600)
    slope = events.assign(trial_type="slope", modulation=rng.normal(0, 200, len(events)))
    events = pd.concat([events.assign(modulation=1), slope])
    Y = convolved(events, TIMES, a=shape(5), slope=shape(6) / 300) + 0.3 * noise(rng, 40, 300)
    fit = estimate_responses(Y, TIMES, events)
    assert np.allclose(fit.height.mean(axis=0), [1, 1 / 300], rtol=0.05)
    assert np.allclose(fit.latency.mean(axis=0), [5, 6], atol=0.2)


def test_slice_times_censoring_confounds_and_drift_leave_the_curves_alone(rng):
    events, offsets = jittered(rng, 600), np.repeat([0, 0.9, 1.8], 20)
    Y = np.array([convolved(events, TIMES + offset, a=shape(5)) for offset in offsets])
    # This confound follows the task, 4 s late.
    confound = convolved(events, TIMES - 4, a=shape(5)) + rng.normal(size=300)
    Y += 0.3 * noise(rng, 60, 300) + 2 * confound + 9 * np.cos(np.pi * (TIMES + 1) / 300)
    kept = np.r_[0, np.flatnonzero(rng.random(298) > 0.2) + 1, 299]
    options = {"confounds": confound[kept], "slice_times": offsets}
    fit = estimate_responses(Y[:, kept], TIMES[kept], events, **options)
    assert np.allclose(fit.latency.reshape(3, -1).mean(axis=1), 5, atol=0.15)
    assert np.allclose(fit.height.reshape(3, -1).mean(axis=1), 1, atol=0.05)
    other = jittered(rng, 200, duration=4.0)
    expected = convolved(other, TIMES[:100] + 1.8, a=shape(5))
    predicted = fit.predict(TIMES[:100], other)[40:].mean(axis=0)
    assert np.abs(predicted - expected).max() < 0.07 * expected.max()


@pytest.mark.parametrize("coefficient", [0, 0.4, 0.8, "mixed"])
@pytest.mark.parametrize("blocks", [False, True])
def test_z_holds_its_error_rate(rng, coefficient, blocks):
    events = jittered(rng, 600, ("a", "b"), *(((40, 40), 20) if blocks else ()))
    values = np.linspace(0, 0.8, 8) if coefficient == "mixed" else [coefficient] * 8
    Y = rng.permutation(np.concatenate([noise(rng, 500, 300, value) for value in values]))
    z = estimate_responses(Y, TIMES, events).z
    assert 0.035 < np.mean(z > stats.norm.isf(0.05)) < 0.065
    assert np.mean(z > stats.norm.isf(0.001)) < 0.003


def test_z_is_not_inflated_when_the_prior_is_learned_from_the_same_few_series(rng):
    events = jittered(rng, 240, ("a", "b"))
    z = [estimate_responses(noise(rng, 25, 120), TIMES[:120], events).z for _ in range(60)]
    assert 0.035 < np.mean(np.array(z) > stats.norm.isf(0.05)) < 0.065


@pytest.mark.parametrize("censored", [0, 0.15])
def test_band_passed_series_are_named_and_keep_their_error_rate(rng, censored):
    events, Y = jittered(rng, 600, ("a", "b")), noise(rng, 3000, 300)
    Y[:100] += convolved(events, TIMES, a=3 * shape(6))
    Y = signal.sosfiltfilt(signal.butter(2, [0.01, 0.08], "band", fs=0.5, output="sos"), Y)
    kept = rng.random(300) >= censored
    with pytest.warns(UserWarning, match="passed (at|to) about"):
        fit = estimate_responses(Y[:, kept], TIMES[kept], events)
    assert 0.03 < np.mean(fit.z[100:] > stats.norm.isf(0.05)) < 0.07
    assert fit.clear[:100, 0].all()
    assert np.median(fit.latency[:100, 0]) == pytest.approx(6, abs=0.4)
    assert np.median(fit.height[:100, 0]) == pytest.approx(3, rel=1 / 3)  # as the warning says


def test_a_sharp_filter_leaves_the_curves_alone(rng):
    events, Y = jittered(rng, 600), noise(rng, 300, 300)
    Y[:40] += convolved(events, TIMES, a=4 * shape(5))
    with pytest.warns(UserWarning, match="fitted within that band"):
        fit = estimate_responses(FILTERS["Ideal, FFT"](Y, 2.0), TIMES, events)
    assert np.abs(fit.curves(LAGS)[:40, 0].mean(axis=0) / 4 - shape(5)).max() < 0.1


def test_smoothing_in_time_does_not_split_the_peak(rng):
    events, Y = jittered(rng, 600), noise(rng, 300, 300)
    Y[:40] += convolved(events, TIMES, a=5 * shape(6.5))
    with pytest.warns(UserWarning, match="fitted within that band"):
        fit = estimate_responses(FILTERS["Gaussian, σ 2.8 s"](Y, 2.0), TIMES, events)
    assert np.median(fit.latency[:40]) == pytest.approx(6.5, abs=0.5)


def test_a_design_at_the_edge_of_the_band_is_still_fitted(rng):
    events, Y = jittered(rng, 600, gaps=(11, 11)), noise(rng, 300, 300)
    Y[:10] += convolved(events, TIMES, a=2 * shape(5))
    with pytest.warns(UserWarning):
        fit = estimate_responses(FILTERS["Ideal, FFT"](Y, 2.0), TIMES, events)
    assert fit.clear[:10].all()
    assert np.median(fit.height[:10]) == pytest.approx(2, rel=0.3)


def test_blocks_leave_more_of_a_curve_to_the_prior_than_jittered_events(rng):
    shares = []
    for events in (jittered(rng, 600), jittered(rng, 600, gaps=(20, 20), duration=10.0)):
        planted = convolved(events, TIMES, a=shape())
        Y = noise(rng, 200, 300)
        Y[:100] += 0.8 * planted / planted.std()
        share = estimate_responses(Y, TIMES, events).data_share[:, 0]
        assert np.median(share[100:]) < 0.35
        shares.append(np.median(share[:100]))
    assert shares[0] - 0.1 > shares[1] > 0.4


def test_units_baseline_and_order_change_nothing(rng):
    events = jittered(rng, 600, ("a", "b"))
    Y = noise(rng, 50, 300) + np.outer(np.linspace(0, 2, 50), convolved(events, TIMES, a=shape()))
    plain = estimate_responses(Y, TIMES, events)
    other = estimate_responses(1e-4 * Y[::-1] + 3, TIMES, events[::-1].to_dict("list"))
    assert np.allclose(other.curves(LAGS)[::-1], 1e-4 * plain.curves(LAGS), atol=1e-8)
    assert np.allclose(other.z[::-1], plain.z, atol=1e-4)


def test_constant_and_noiseless_series(rng):
    events = jittered(rng, 600)
    Y = np.vstack([np.full(300, 7.0), convolved(events, TIMES, a=shape()), noise(rng, 5, 300)])
    fit = estimate_responses(Y, TIMES, events)
    assert (fit.z[0], fit.height[0]) == (0, 0)
    assert np.isnan([fit.latency[0], fit.width[0]]).all()
    assert np.abs(fit.curves(LAGS)[1, 0] - shape()).max() < 0.03
    assert 10 < fit.z[1, 0] < np.inf
    assert not estimate_responses(Y[0], TIMES, events).curves(LAGS).any()


def test_conditions_that_cannot_be_seen_or_told_apart_are_named(rng):
    events = jittered(rng, 600, ("a", "b"))
    twin = events[events.trial_type == "a"].assign(trial_type="twin")
    late = pd.DataFrame({"onset": [900], "duration": 0, "trial_type": "late"})
    with pytest.warns(UserWarning) as caught:
        fit = estimate_responses(noise(rng, 9, 300), TIMES, pd.concat([events, twin, late]))
    said = " ".join(str(warning.message) for warning in caught)
    assert "No response is estimated for 'late'" in said
    assert "'a', 'twin' cannot be told apart" in said
    assert np.isnan(fit.z).all(axis=0).tolist() == [True, False, True]
    with pytest.raises(DataError, match="No response was estimated for 'late'"):
        fit.predict(TIMES, late)


ONE = {"onset": [10, 90], "duration": 0, "trial_type": "a"}


@pytest.mark.parametrize(
    ("change", "fault", "words"),
    [
        ({"events": {"onset": [1]}}, DataError, "lack the column duration and trial_type"),
        ({"events": [1, 2]}, DataError, "not a table"),
        ({"events": ONE | {"onset": [1, np.nan]}}, DataError, "column onset"),
        ({"events": ONE | {"duration": -1}}, DataError, "negative duration"),
        ({"events": ONE | {"duration": [1, 2, 3]}}, DataError, "2 onsets, but 3"),
        ({"events": ONE | {"trial_type": ["a", None]}}, DataError, "no trial_type"),
        ({"events": ONE | {"onset": []}}, DataError, "no events"),
        ({"events": ONE | {"onset": [9000]}}, DataError, "within the scans"),
        ({"times": TIMES[::-1]}, DataError, "do not increase"),
        ({"times": TIMES[1:]}, DataError, "299 times"),
        ({"Y": np.full((2, 300), np.nan)}, DataError, "missing or infinite"),
        ({"confounds": np.ones((5, 2))}, DataError, "300 rows"),
        ({"confounds": np.eye(300)[:, :285]}, DataError, "too few"),
        ({"slice_times": [0]}, DataError, "slice times"),
        ({"length": 2}, UsageError, "cannot last 2 s"),
    ],
)
def test_bad_input_is_explained(rng, change, fault, words):
    arguments = {"Y": noise(rng, 2, 300), "times": TIMES, "events": ONE} | change
    with pytest.raises(fault, match=words):
        estimate_responses(**arguments)
