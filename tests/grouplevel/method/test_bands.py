import numpy as np
from scipy import stats

from fpca_bids.grouplevel.method.bands import mean_band, times_to_peak


def test_the_band_is_students_interval():
    curves = np.random.default_rng(0).normal(size=(7, 5))
    band, interval = mean_band(curves), stats.ttest_1samp(curves, 0).confidence_interval()
    np.testing.assert_allclose([band.lower, band.upper], interval)
    assert np.isnan(mean_band(curves[:1]).lower).all()


def test_peaks_and_troughs_are_timed():
    times = np.linspace(0, 16, 161)
    means = np.exp(-((times - np.array([[5], [7]])) ** 2) / 8)
    for sign in (1, -1):
        latencies, upward = times_to_peak(sign * means + 3, times)
        np.testing.assert_allclose(latencies, [5, 7])
        assert upward == (sign > 0)
