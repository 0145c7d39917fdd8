import numpy as np
import pytest
from scipy import integrate, special, stats

from fpca_bids.analyses.glm.method.statistics import t_to_z


@pytest.mark.parametrize("dof", [1, 1.07, 2.5, 30, 1000])
def test_z_has_the_tail_probability_of_t(dof):
    t = np.array([-30, -2, 0, 0.1, 5, 30])
    expected = np.sign(t) * stats.norm.isf(stats.t.sf(np.abs(t), dof))
    np.testing.assert_allclose(t_to_z(t, dof), expected, rtol=1e-12, atol=1e-15)


@pytest.mark.parametrize(("t", "dof"), [(1e3, 200), (60, 1000), (39, 1e5), (1e12, 50)])
def test_far_tails_match_quadrature(t, dof):
    peak = stats.t.logpdf(t, dof)
    width = (dof + t * t) / (dof * t)
    area = integrate.quad(lambda u: np.exp(stats.t.logpdf(t + u * width, dof) - peak), 0, np.inf)[0]
    assert special.log_ndtr(-t_to_z(t, dof)) == pytest.approx(peak + np.log(area * width), rel=1e-9)


def test_the_cauchy_tail_stays_finite():
    assert special.log_ndtr(t_to_z(-1e300, 1)) == pytest.approx(-np.log(np.pi * 1e300))
