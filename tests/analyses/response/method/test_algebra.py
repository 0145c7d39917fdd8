"""The parts of deconvolution, against peers and against the same algebra done the slow way."""

import numpy as np
import pytest
from nilearn.glm.first_level import compute_regressor
from scipy import linalg, signal, stats

from benchmarks.speed_response import DenseWhitener
from fpca_bids.analyses.response.method import common, prior
from fpca_bids.analyses.response.method.basis import response_basis
from fpca_bids.analyses.response.method.combination import combine_runs
from fpca_bids.analyses.response.method.deconvolution import deconvolve, fit_noise
from fpca_bids.analyses.response.method.design import response_design
from fpca_bids.analyses.response.method.differences import compare_means
from fpca_bids.analyses.response.method.learning import learn_prior
from fpca_bids.analyses.response.method.measures import measure_curves
from fpca_bids.analyses.response.method.noise import NoiseClasses
from fpca_bids.analyses.response.method.significance import combined_z, f_to_z
from fpca_bids.analyses.response.method.stimuli import as_stimuli
from fpca_bids.analyses.response.method.whitening import Whitener
from tests.analyses.response.planted import LAGS, STEP, convolved, jittered, noise, shape

BASIS = response_basis(24)
TIMES = 2.0 * np.arange(150)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def fitted(Y, events):
    design = response_design(TIMES, as_stimuli(events), BASIS)
    return deconvolve(Y, design, fit_noise(Y, design))


def coefficients(curve):
    return curve @ BASIS(LAGS) * STEP


def covariance(taps, slots):
    impulse = signal.lfilter([1], taps, np.eye(1, 2000)[0])
    return linalg.toeplitz(np.correlate(impulse, impulse, "full")[1999:][: slots[-1] + 1])[
        np.ix_(slots, slots)
    ]


def test_the_basis_is_orthonormal_and_its_convolution_is_nilearns(rng):
    assert np.allclose(BASIS(LAGS).T @ BASIS(LAGS) * STEP, np.eye(13), atol=1e-4)
    assert not BASIS([-1, 0, 24, 30]).any()
    events = jittered(rng, 300, duration=3.0).assign(modulation=lambda e: rng.random(len(e)))

    def kernel(t_r, oversampling):
        step = t_r / oversampling
        return step * BASIS(np.arange(0, 24, step))[:, 1]

    rows = events[["onset", "duration", "modulation"]].to_numpy().T
    theirs = compute_regressor(rows, kernel, TIMES, oversampling=200)[0][:, 0]
    ours = as_stimuli(events).regressors(TIMES, BASIS, ["a"])[:, 1]
    assert np.abs(ours - theirs).max() < 0.01 * np.abs(theirs).max()


def test_z_is_the_f_test_of_generalised_least_squares_also_with_gaps(rng):
    slots, taps = np.delete(np.arange(150), [1, 40, 41, 42, 90]), np.array([1, -0.2, 0.05])
    design = response_design(2.0 * slots, as_stimuli(jittered(rng, 300, ("a", "b"))), BASIS)
    Y = rng.normal(size=(4, len(slots)))
    known = NoiseClasses(np.zeros(4, int), taps[None], np.zeros(1))
    z = deconvolve(Y, design, known).scores.z(np.array([1.0, 0]))
    whiten = np.linalg.inv(np.linalg.cholesky(covariance(taps, slots)))
    full = whiten @ np.column_stack([design.regressors(0)[:, design.tested], design.nuisance])
    big, small = (np.linalg.lstsq(X, whiten @ Y.T)[1] for X in (full, full[:, 3:]))
    dof = full.shape[0] - full.shape[1]
    assert np.allclose(z, stats.norm.isf(stats.f.sf((small - big) / 3 / (big / dof), 3, dof)))


def test_gentle_whitening_knows_the_covariance_that_it_leaves(rng):
    slots, taps = np.delete(np.arange(200), [5, 6, 120]), np.array([1, -1.2, 0.35])
    whiten = Whitener(taps, slots, np.ones((len(slots), 1)))
    matrix, columns = whiten(np.eye(len(slots))), whiten(rng.normal(size=(len(slots), 3)))
    left = matrix @ covariance(taps, slots) @ matrix.T
    ratios = columns.T @ left @ columns / whiten.covariance(columns)
    assert np.allclose(ratios, np.trace(left) / whiten.expected_squares, rtol=0.01)
    assert whiten.expected_squares < 0.5 * len(slots)


def test_f_to_z_continues_smoothly_where_the_tail_underflows():
    f = np.geomspace(1, 1e8, 400)
    z = f_to_z(f, 3, np.full(400, 250.0))
    assert np.allclose(z[:100], stats.norm.isf(stats.f.sf(f[:100], 3, 250)))
    assert z[-1] > 50
    assert np.abs(np.diff(z, 2)).max() < 0.005


def test_evidence_and_posterior_mean_equal_the_dense_gaussian_ones(rng):
    events = jittered(rng, 300, ("a", "b"))
    unshrunk = fitted(convolved(events, TIMES, a=shape()) + noise(rng, 3, 150), events).unshrunk
    conditions, shapes = np.array([[1, 0.3], [0.3, 2]]), np.diag(BASIS.variances)
    part = prior.Parts.separable(conditions, shapes, unshrunk)
    values, R, V = unshrunk.standardised(slice(None)), unshrunk.resolution, unshrunk.covariance
    spread = part.tau[0, 3] * np.kron(conditions, shapes)
    total = R @ spread @ R.T + V
    squares = [np.sum(values.T * np.linalg.solve(M, values.T), axis=0) for M in (V, total)]
    expected = (squares[0] - squares[1] - np.linalg.slogdet(np.linalg.solve(V, total))[1]) / 2
    q, weights = part.coordinates(values), np.zeros((1, len(prior.STRENGTHS), 3))
    weights[0, 3] = 1
    assert np.allclose(part.log_evidence(q)[0, 3], expected, rtol=1e-4)
    assert np.allclose(
        part.mean(q, weights), values @ np.linalg.solve(total, R @ spread), atol=1e-2
    )


def test_credible_bands_cover_the_planted_curve(rng):
    events, t = jittered(rng, 300), np.arange(2, 16.0)
    peaks = rng.uniform(4, 7, 200)
    Y = np.array([convolved(events, TIMES, a=2 * shape(peak)) for peak in peaks])
    unshrunk = fitted(Y + noise(rng, 200, 150), events).unshrunk
    learned = learn_prior(unshrunk, BASIS)
    means, strengths = prior.posterior(unshrunk, learned)
    sd = prior.posterior_sd(unshrunk, learned, strengths, np.tile(BASIS(t), (200, 1, 1)))
    errors = np.abs(means @ BASIS(t).T - [2 * shape(peak, t) for peak in peaks])
    assert 0.92 < np.mean(errors < 1.96 * sd) < 0.995


def test_measures_agree_with_a_fine_grid(rng):
    rows = rng.normal(size=(200, 13)) * np.sqrt(BASIS.variances)
    curves = rows @ BASIS(LAGS).T
    height, latency, width = measure_curves(rows, BASIS)
    top = np.abs(curves).argmax(axis=1)
    assert np.allclose(height, curves[np.arange(200), top], rtol=2e-3)
    assert np.allclose(latency, LAGS[top], atol=0.05)
    for curve, own, at, found in zip(curves, height, top, width, strict=True):
        expected = signal.peak_widths(
            curve / own,
            [at],
            prominence_data=(np.ones(1), np.zeros(1, int), np.full(1, len(LAGS) - 1)),
        )[0]
        assert found == pytest.approx(expected[0] * STEP, abs=0.1)


def test_runs_are_weighted_by_their_precision_in_each_series(rng):
    runs, noisy = [], np.arange(400) < 200
    for loud in (noisy, ~noisy):
        events = jittered(rng, 300)
        Y = convolved(events, TIMES, a=shape()) + np.where(loud, 5, 0.5)[:, None] * noise(
            rng, 400, 150
        )
        runs.append(fitted(Y, events).unshrunk)
    both, truth = combine_runs(runs, BASIS), coefficients(shape())[0]
    best = np.where(noisy, runs[1].coefficients[:, 0], runs[0].coefficients[:, 0])
    assert both.coefficients[:, 0].std() < 1.02 * best.std()
    assert both.coefficients[:, 0].mean() == pytest.approx(truth, rel=0.02)
    stated = np.sqrt(both.variance * both.covariance[0, 0])
    assert np.std((both.coefficients[:, 0] - truth) / stated) == pytest.approx(1, abs=0.15)


def test_combined_z_holds_where_conditions_lie_in_different_runs_and_masks(rng):
    runs = []
    for names, scale in ((("a", "b"), 1), (("b", "c"), 2), (("a", "c"), 1), (("d",), 1)):
        events = jittered(rng, 300, names)
        Y = scale * noise(rng, 4000, 150) + convolved(
            events, TIMES, **dict.fromkeys(names, shape())
        )
        Y[:500] *= names != ("a", "c")
        runs.append(fitted(Y, events).scores)
    contrasts = np.array([[1.0, 0, -1, 0], [1, 1, 1, -3], [1, 0, 0, 0]])
    z = combined_z(runs, "abcd", contrasts)
    assert np.allclose(np.mean(z[:, :2] > stats.norm.isf(0.05), axis=0), 0.05, atol=0.015)
    assert z[500:, 2].mean() > 1.3 * runs[0].z(np.array([1.0, 0])).mean()
    assert np.allclose(combined_z(runs[3:], "d", np.ones((1, 1)))[:, 0], runs[3].z(np.ones(1)))


def test_group_scores_do_not_depend_on_spacing_or_noise_as_shrunk_curves_do(rng):
    people = []
    for gaps, sd in (((2, 6), 0.5), ((12, 20), 1.5)):
        events = jittered(rng, 300, gaps=gaps)
        Y = convolved(events, TIMES, a=shape(6)) + sd * noise(rng, 4000, 150)
        people.append(fitted(Y, events).unshrunk)
    errors = [common.contrast_uncertainty(u, np.ones(1), BASIS) * u.variance.mean() for u in people]
    reader = common.score_reader(np.eye(3, 13), errors)
    first, second = (common.contrast_curves(u, np.ones(1)) @ reader.T for u in people)
    assert (np.abs(first.mean(axis=0) - second.mean(axis=0)) < 0.06 * second.std(axis=0)).all()
    first, second = (prior.posterior(u, learn_prior(u, BASIS))[0][:, 0] for u in people)
    assert first.mean() - second.mean() > 0.3 * second.std()


def test_differences_of_means_have_students_margins_and_respect_pairs(rng):
    sizes = rng.normal(1, 0.1, 20) * np.repeat([1, 1.5], 10)
    curves, rows = np.outer(sizes, coefficients(shape())), np.arange(20)
    _, apart = compare_means(curves, np.split(rows, 2), rows, BASIS)
    _, paired = compare_means(curves, np.split(rows, 2), rows % 10, BASIS)
    low, high = stats.ttest_rel(sizes[10:], sizes[:10]).confidence_interval()
    assert np.allclose(
        [paired.values[0], paired.margins[0]], [(high + low) / 2, (high - low) / 2], rtol=0.01
    )
    error = np.hypot(*(stats.sem(half) for half in np.split(sizes, 2)))
    assert apart.margins[0] == pytest.approx(stats.t.isf(0.025, 9) * error, rel=0.01)
    assert np.allclose(apart.values[1:], 0, atol=1e-9)
    curves[:10] *= np.resize([1, -1], 10)[:, None]
    each, difference = compare_means(curves, np.split(rows, 2), rows, BASIS)
    assert np.isnan([*each[0].values[1:], *difference.values[1:]]).all()
    assert each[1].values[1] == pytest.approx(5, abs=0.1)


@pytest.mark.parametrize("missing", [[], [7], [1, 2, 50], list(range(3, 190, 2)), range(60, 105)])
@pytest.mark.parametrize("n_nuisance", [0, 40])
@pytest.mark.parametrize("taps", [[1.0], [1, -0.2], [1, -1.2, 0.35, 0.02]])
def test_banded_gaps_equal_a_dense_projection(rng, missing, n_nuisance, taps):
    slots = np.delete(np.arange(200), missing)
    nuisance = np.linalg.qr(rng.normal(size=(len(slots), n_nuisance)))[0]
    ours, dense = (kind(np.array(taps), slots, nuisance) for kind in (Whitener, DenseWhitener))
    columns = 100 + rng.normal(size=(len(slots), 3))
    assert np.allclose(ours(columns), dense(columns), rtol=0, atol=1e-9)
    assert ours.expected_squares == pytest.approx(dense.expected_squares, rel=1e-10)


def test_regressors_follow_the_times_in_any_order(rng):
    events = jittered(rng, 300, ("a", "b")).assign(duration=lambda e: np.resize([0, 30], len(e)))
    times = rng.uniform(0, 380, 200)
    matrix = as_stimuli(events).regressors(times, BASIS, ["b"])
    expected = convolved(events, times, b=BASIS(LAGS)[:, 0])
    assert np.allclose(matrix[:, 0], expected, atol=0.02)


def test_the_second_part_of_the_prior_narrows_only_the_differences_between_conditions(rng):
    unshrunk = fitted(noise(rng, 3, 150), jittered(rng, 300, ("a", "b"))).unshrunk
    shapes, conditions = np.diag(BASIS.variances), prior.anchor_conditions(np.ones(2))
    learned = prior.Prior(shapes, conditions, BASIS.single_shapes(), np.ones(30)).parts(unshrunk)[0]
    wide, narrow = (part.T @ part for part in np.split(learned.directions, 2))
    assert np.allclose(wide, np.kron(conditions, shapes))
    for weights, share in (([1, 1], 1), ([1, -1], 0.1)):
        reader = np.kron(weights, np.eye(BASIS.size))
        assert np.allclose(reader @ narrow @ reader.T, share * reader @ wide @ reader.T)
