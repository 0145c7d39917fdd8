import numpy as np
import pytest
from scipy.stats import binom
from threadpoolctl import threadpool_limits

from fpca_bids.analyses.contrast.method.contrast import masked_values
from fpca_bids.analyses.contrast.method.significance import NULLS, sequential_test
from fpca_bids.config.faults import DataError, UsageError
from fpca_bids.simulate import difference_images as simulate

SHAPE = (16, 18, 12)
MASK = simulate.brain_mask(SHAPE)


def run(images, n_permutations=19, **options):
    return sequential_test(masked_values(images, MASK), MASK, 3, n_permutations, **options)


def two_networks(seed=0):
    rng = np.random.default_rng(seed)
    return simulate.noise(rng, 16, SHAPE, 2) + simulate.networks(rng, 16, SHAPE, (4, 3))


def uneven_noise(rng):
    images = simulate.uneven_over_space(simulate.noise(rng, 12, SHAPE, 2))
    return simulate.uneven_over_subjects(rng, images)


def noise_and_effect(rng):
    return simulate.noise(rng, 12, SHAPE, 2) + simulate.shared_effect(rng, 12, SHAPE, 4, 8)


@pytest.mark.parametrize(
    ("null", "make", "n_real"),
    [
        ("voxel", lambda rng: simulate.noise(rng, 12, SHAPE), 0),
        ("spectral", lambda rng: simulate.noise(rng, 12, SHAPE, 3), 0),
        ("spectral", uneven_noise, 0),
        ("spectral", noise_and_effect, 1),
    ],
)
def test_false_positives_stay_at_the_nominal_rate(null, make, n_real):
    tests = [run(make(np.random.default_rng(seed)), null=null, seed=seed) for seed in range(60)]
    assert sum(test.n_significant > n_real for test in tests) <= binom.ppf(0.995, 60, 0.05)
    # A null that never rejects would pass the line above.
    assert 0.35 < np.mean([test.p_values[n_real] for test in tests]) < 0.75


def test_the_voxel_null_mistakes_smooth_noise_for_components():
    images = (simulate.noise(np.random.default_rng(seed), 12, SHAPE, 3) for seed in range(20))
    assert sum(run(each, null="voxel").n_significant > 0 for each in images) > 10


@pytest.mark.parametrize(("height", "width"), [(3, 30), (3, 10), (30, 3)])
@pytest.mark.parametrize("n_subjects", [14, 30])
def test_a_strong_smooth_effect_does_not_hide_itself(n_subjects, height, width):
    rng = np.random.default_rng(0)
    effect = simulate.shared_effect(rng, n_subjects, SHAPE, height, width)
    test = run(simulate.noise(rng, n_subjects, SHAPE, 2) + effect, 99, max_components=1)
    assert test.p_values.tolist() == [0.01]
    assert test.residual_ratio[0] > 1.5 * test.null_band[0, -1]


def test_planted_networks_are_counted():
    assert sum(run(two_networks(seed)).n_significant == 2 for seed in range(20)) >= 17


@pytest.mark.parametrize("null", NULLS)
def test_threads_change_nothing_and_the_seed_does(null):
    results = []
    for n_threads, seed in ((1, 0), (3, 0), (1, 1)):
        with threadpool_limits(n_threads):
            results.append(run(two_networks(), 39, null=null, seed=seed, max_components=3))
    np.testing.assert_array_equal(results[0].null_band, results[1].null_band)
    np.testing.assert_array_equal(results[0].p_values, results[1].p_values)
    assert not np.array_equal(results[0].null_band[0], results[2].null_band[0])


def test_testing_stops_at_the_first_failure_and_reports_progress():
    calls = []
    with threadpool_limits(1):
        test = run(two_networks(), 25, progress=lambda *call: calls.append(call))
    assert calls == [(component, done) for component in range(3) for done in range(1, 26)]
    assert test.n_significant == 2
    np.testing.assert_allclose(test.p_bonferroni, [3 / 26, 3 / 26, min(1, 3 * test.p_values[2])])
    assert test.null_band.shape == (3, 5)
    assert (test.residual_ratio > test.null_band[:, -1]).tolist() == [True, True, False]


@pytest.mark.parametrize("null", NULLS)
def test_clear_verdicts_stop_early_and_say_how_many_were_drawn(null):
    rng, calls = np.random.default_rng(0), []
    images = simulate.noise(rng, 12, SHAPE) + simulate.shared_effect(rng, 12, SHAPE, 4, 8)
    with threadpool_limits(3):
        test = run(images, 999, null=null, progress=lambda *call: calls.append(call))
    assert test.p_values.tolist() == [0.005, 20 / test.n_drawn[1]]
    assert test.n_drawn[0] == 199 > test.n_drawn[1]
    drawn = sum(done < 999 for _, done in calls)
    assert drawn < 199 + (test.n_drawn[1] + 20 if null == "spectral" else 1)
    assert calls[-1][1] == 999
    # They are the leading permutations of a test that runs to its end.
    with threadpool_limits(1):
        whole = run(images, test.n_drawn[1], null=null)
    np.testing.assert_array_equal(test.null_band[1], whole.null_band[1])
    assert whole.p_values[1] == 21 / (1 + test.n_drawn[1])


@pytest.mark.parametrize("null", NULLS)
@pytest.mark.parametrize("unit", [2.0**-90, 2.0**90])
def test_units_change_nothing(null, unit):
    images = two_networks().astype(float)
    expected = run(images, null=null).null_band
    np.testing.assert_array_equal(run(images * unit, null=null).null_band, expected)


@pytest.mark.parametrize("null", NULLS)
def test_centring_removes_a_mean_image_however_large(null):
    images = two_networks()
    expected = run(images, null=null, center=True)
    shifted = run(images + 50 * simulate.blob(SHAPE, (0, 0, 0), 9), null=null, center=True)
    np.testing.assert_allclose(shifted.null_band, expected.null_band, rtol=1e-3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("null", NULLS)
@pytest.mark.parametrize("oddity", ["three", "blank subject", "twins", "blank voxels"])
def test_awkward_images_give_finite_results(oddity, null, center):
    images = two_networks()
    if oddity == "three":
        images = images[:3]
    elif oddity == "blank subject":
        images[0] = 0
    elif oddity == "twins":
        images[0] = images[1]
    else:
        images[:, :8] = 0
    band = run(images, null=null, center=center).null_band
    assert np.all((band > 0) & (band <= 1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_permutations": 18}, "at least 19 permutations"),
        ({"n_permutations": 99, "alpha": 0.001}, "at least 999 permutations"),
        ({"alpha": 5}, "between 0 and 1"),
        ({"null": "wavelet"}, "'spectral' or 'voxel'"),
        ({"seed": -1}, "zero or more"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(UsageError, match=message):
        run(two_networks(), **options)


def test_copies_of_one_image_are_refused():
    with pytest.raises(DataError, match="multiples of one image"):
        run(two_networks()[[0, 0, 0]])
