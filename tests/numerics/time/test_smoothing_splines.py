import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import make_smoothing_spline
from threadpoolctl import threadpool_limits

from fpca_bids import functional_pca, smooth_curves
from fpca_bids.analyses.functional.method.pca import ordinary_pca
from fpca_bids.config.faults import DataError, UsageError
from fpca_bids.numerics.time.smoothing_splines import fit_scheme
from fpca_bids.numerics.time.time_schemes import affordable_n_basis, folded, whole_run, windowed

TIMES = np.arange(60) * 2.0
ONSETS = np.array([3.0, 20.4, 31.1, 58.7, 80.0, 97.5])


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


def test_fits_agree_with_stored_scipy_values(reference):
    peer = np.load(reference / "scipy-smoothing-spline" / "regular.npz")
    for number, lam in enumerate(peer["lambdas"]):
        curves = smooth_curves(peer["Y"], peer["t"], lam=lam)
        assert_allclose(curves(peer["t"]), peer["fitted"][number], rtol=0, atol=1e-7)
        assert_allclose(curves(peer["grid"]), peer["on_grid"][number], rtol=0, atol=1e-7)
        assert_allclose(curves.df, peer["df"][number], rtol=1e-7)


def test_a_censored_run_agrees_with_scipy():
    times = np.delete(np.arange(300) * 0.72, np.r_[1, 7, 40:120, 298])
    Y, fine = noise(3, len(times)), np.linspace(0, times[-1], 500)
    peer = [make_smoothing_spline(times, y, lam=5.0)(fine) for y in Y]
    assert_allclose(smooth_curves(Y, times, lam=5.0)(fine), peer, rtol=0, atol=1e-7)


@pytest.mark.parametrize("basis", ["bspline", "fourier"])
@pytest.mark.parametrize(
    "scheme", [folded(TIMES, 20), folded(TIMES, 17.3), windowed(TIMES, ONSETS, -2, 16)]
)
def test_each_slice_solves_the_normal_equations_at_its_own_times(scheme, basis):
    Y, offsets = 100 + noise(6, 60) + np.sin(TIMES / 3), np.tile([0, 1, 1.6], 2)
    curves = fit_scheme(Y, scheme, offsets, basis, lam=[0.1, 3, 1000])
    for row, offset in enumerate(offsets):
        if scheme.kind == "folded":
            y, t = Y[row], TIMES + offset
        else:
            lags = TIMES + offset - ONSETS[:, None]
            inside = (lags >= -2) & (lags <= 16)
            y, t = np.broadcast_to(Y[row], lags.shape)[inside], lags[inside]
        F, candidates = curves.basis(t), []
        for lam in curves.grid:
            solver = np.linalg.solve(F.T @ F + lam * curves.basis.penalty, F.T)
            df = np.trace(F @ solver)
            gcv = len(y) * np.sum((y - F @ solver @ y) ** 2) / (len(y) - df) ** 2
            candidates.append([gcv, lam, df, *(solver @ y)])
        found = [curves.gcv[row], curves.lam[row], curves.df[row], *curves.coefficients()[row]]
        assert_allclose(found, min(candidates), rtol=1e-7, atol=1e-8)


def test_a_delayed_slice_gets_its_own_smoothing_spline():
    Y, offsets = noise(3, 60), np.array([0, 1, 1.9])
    curves = fit_scheme(Y, whole_run(TIMES), offsets, lam=4.0)
    assert curves.basis.interval == (1.9, 118)
    nodes = curves.basis.centres
    peer = [
        make_smoothing_spline(TIMES + offsets[row], Y[row], lam=4.0)(nodes) for row in (0, 1, 2)
    ]
    assert_allclose(curves(nodes), peer, rtol=0, atol=1e-7)


@pytest.mark.parametrize("n_basis", [None, 30])
@pytest.mark.parametrize("kind", ["run", "folded", "window"])
def test_slice_timing_recovers_a_planted_signal_better(kind, n_basis):
    times, offsets = np.arange(120) * 2.0, np.arange(200) % 10 * 0.2
    scheme = {
        "run": whole_run(times),
        "folded": folded(times, 16),
        "window": windowed(times, np.arange(0, 220, 16), 0, 16),
    }[kind]
    Y = np.sin((times + offsets[:, None]) * np.pi / 8) + 0.1 * noise(200, 120)
    t = np.linspace(2, 14, 50)
    n_basis = n_basis and (2 * n_basis if kind == "run" else 8)
    with_timing, without = (
        np.std(fit_scheme(Y, scheme, delays, n_basis=n_basis)(t) - np.sin(t * np.pi / 8))
        for delays in (offsets, np.full(200, offsets.mean()))
    )
    assert with_timing < 0.6 * without


@pytest.mark.parametrize("basis", ["bspline", "fourier"])
@pytest.mark.parametrize("period", [4, 20, 25, 35.7])
def test_periodic_fits_join_in_value_slope_and_curvature(period, basis):
    curves = smooth_curves(noise(4, 60), TIMES, basis, period=period, lam=0.1)
    steps = np.arange(1, 6) * 0.002
    after = np.polynomial.polynomial.polyfit(steps, curves(steps).T, 4)
    before = np.polynomial.polynomial.polyfit(-steps, curves(period - steps).T, 4)
    assert np.abs(after[2]).max() > 1e-3
    assert_allclose(after[:3], before[:3], atol=1e-5)
    assert_allclose(curves(steps + 3 * period), curves(steps), atol=1e-12)


def test_phases_on_a_grid_are_the_knots():
    Y = noise(3, 60)
    curves = smooth_curves(Y, TIMES + 0.7, period=20, lam=0)
    assert_allclose(curves(TIMES[:10] + 0.7), Y.reshape(3, 6, 10).mean(axis=1), atol=1e-10)


def test_subjects_off_a_grid_share_one_small_basis():
    def basis(scheme):
        return fit_scheme(noise(2, len(scheme.scan_times)), scheme).basis

    censored = np.delete(TIMES, [0, 5, 6, 30]) + 0.3
    for one, other in [
        (folded(TIMES, 35.7), folded(censored, 35.7)),
        (windowed(TIMES, ONSETS, 0, 20), windowed(censored, ONSETS[1:] + 0.3, 0, 20)),
    ]:
        assert basis(one).to_dict() == basis(other).to_dict()
        assert basis(one).size < 20


def test_a_very_long_run_fits_in_a_reduced_basis():
    assert affordable_n_basis(2500) is None
    assert affordable_n_basis(2501) < 2501
    times = np.arange(6000) * 0.4
    curves = smooth_curves(np.sin(times / 20) + noise(4, 6000), times, n_basis=151)
    assert np.std(curves(times) - np.sin(times / 20)) < 0.15


@pytest.mark.parametrize("n_basis", [None, 20])
def test_a_large_baseline_changes_nothing_else(n_basis):
    Y = noise(20, 60) + np.sin(TIMES / 5)
    plain, raised = (smooth_curves(Y + level, TIMES, n_basis=n_basis) for level in (0, 1e6))
    assert_array_equal(raised.lam, plain.lam)
    assert_allclose(raised.gcv, plain.gcv, rtol=1e-7)
    assert_allclose(raised(TIMES) - 1e6, plain(TIMES), atol=1e-7)


@pytest.mark.parametrize("n_basis", [None, 20])
def test_constant_series_are_reproduced_and_called_smooth(n_basis):
    Y = np.array([[0], [1000]], dtype=np.int16).repeat(60, axis=1)
    curves = smooth_curves(Y, TIMES, n_basis=n_basis)
    assert_allclose(curves(TIMES), Y, atol=1e-9)
    assert_array_equal(curves.lam, curves.grid[-1])


def test_an_interpolating_fit_has_infinite_gcv():
    Y = noise(2, 9)
    curves = smooth_curves(Y, TIMES[:9], "fourier", lam=0)
    assert_allclose(curves(TIMES[:9]), Y, atol=1e-12)
    assert np.isposinf(curves.gcv).all()
    assert (smooth_curves(Y, TIMES[:9], "fourier", lam=[0, 1]).lam == 1).all()


@pytest.mark.parametrize("offsets", [None, np.arange(60_000) % 3 * 0.6])
def test_a_mapped_float32_matrix_is_never_copied(tmp_path, offsets):
    times = np.arange(100) * 2.0
    np.save(tmp_path / "Y.npy", np.asfortranarray(noise(60_000, 100), dtype=np.float32))
    Y = np.load(tmp_path / "Y.npy", mmap_mode="r")
    with threadpool_limits(1):
        tracemalloc.start()
        curves = fit_scheme(Y, whole_run(times), offsets)
        functional_pca(curves, 2)
        ordinary_pca(Y, 2)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 1.4 * Y.nbytes
    rows = slice(59_000, None)
    delays = None if offsets is None else offsets[rows]
    double = fit_scheme(np.array(Y[rows], dtype=float, order="C"), whole_run(times), delays)
    assert_array_equal(curves.lam[rows], double.lam)
    assert_allclose(curves.evaluate(times, rows), double(times), atol=2e-6)


def test_curves_survive_pickling():
    curves = smooth_curves(noise(3, 60), TIMES)
    assert_array_equal(pickle.loads(pickle.dumps(curves))(TIMES), curves(TIMES))


def spoilt(value):
    Y = noise(700, 60)
    Y[650, 13] = value
    return Y


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"Y": spoilt(np.nan)}, DataError, "NaN"),
        ({"Y": spoilt(np.inf), "n_basis": 10}, DataError, "infinite"),
        ({"Y": np.ma.masked_invalid(spoilt(np.nan))}, DataError, "masked"),
        ({"Y": noise(60)}, DataError, "row per series"),
        ({"Y": noise(0, 60)}, DataError, "shape"),
        ({"Y": noise(60, 5)}, DataError, "5 columns, but there are 60 times"),
        ({"Y": noise(2, 60) * 1j}, DataError, "real numbers"),
        ({"times": TIMES[::-1]}, DataError, "increasing"),
        ({"times": np.r_[TIMES[:-1], np.nan]}, DataError, "finite"),
        ({"Y": noise(2, 2), "times": [0, 1]}, DataError, "fewer than 3"),
        ({"lam": 0}, UsageError, "only 60 of the 62"),
        ({"lam": -1}, UsageError, "λ cannot be"),
        ({"lam": []}, UsageError, "λ cannot be"),
        ({"lam": "best"}, UsageError, "λ cannot be"),
        ({"basis": "wavelet"}, UsageError, "no basis called"),
        ({"n_basis": 3}, UsageError, "at least 4"),
        ({"n_basis": 10.5}, UsageError, "whole number"),
        ({"basis": "fourier", "n_basis": 10}, UsageError, "odd"),
    ],
)
def test_bad_input_is_named(change, error, words):
    with pytest.raises(error, match=words):
        smooth_curves(**{"Y": noise(5, 60), "times": TIMES, **change})


@pytest.mark.parametrize(
    ("offsets", "words"), [([0, 1], "3 finite"), ([0, np.nan, 1], "3 finite"), ([0, 9, 50], "span")]
)
def test_bad_slice_delays_are_named(offsets, words):
    with pytest.raises(DataError, match=words):
        fit_scheme(noise(3, 60), whole_run(TIMES), offsets)


def test_a_window_of_two_lags_is_refused():
    with pytest.raises(DataError, match="fewer than 3 distinct times"):
        fit_scheme(noise(3, 60), windowed(TIMES, [10, 30, 50], 0, 3))
