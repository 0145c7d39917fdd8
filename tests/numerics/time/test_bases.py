import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import BSpline

from fpca_bids.numerics.time.bases import BSplines, Fourier, basis_from_dict, knot_at_each

BREAKS = np.array([1, 2, 2.5, 4, 7, 8, 11.0])
BASES = [
    BSplines(BREAKS),
    BSplines(BREAKS, 10.0),
    BSplines(np.array([0, 2, 4.0]), 4.0),
    Fourier(3.0, 10.0, 7),
]


def test_bsplines_match_scipy_and_continue_as_straight_lines():
    peer = BSpline(np.pad(BREAKS, 3, mode="edge"), np.eye(9), 3)
    t = np.linspace(1, 11, 41)
    assert_allclose(BSplines(BREAKS)(t), peer(t), atol=1e-14)
    beyond = [peer(1) - 2 * peer(1, 1), peer(11) + 3 * peer(11, 1)]
    assert_allclose(BSplines(BREAKS)([-1, 14]), beyond, atol=1e-13)


@pytest.mark.parametrize("basis", BASES)
def test_gram_and_penalty_are_the_integrals(basis):
    edges, step = np.linspace(*basis.interval, 4001, retstep=True)
    t, h = edges[1:] - step / 2, step / 4
    values = basis(t)
    second = (basis(t + h) - 2 * values + basis(t - h)) / h**2
    assert_allclose(basis.gram, values.T @ values * step, atol=1e-5)
    assert_allclose(basis.penalty, second.T @ second * step, atol=1e-3)
    assert_allclose(basis.roughness(np.eye(basis.size)), basis.penalty, atol=1e-12)
    assert_allclose(basis.penalty @ basis.null_space, 0, atol=1e-12)


@pytest.mark.parametrize("basis", BASES)
def test_a_basis_survives_json(basis):
    copy = basis_from_dict(json.loads(json.dumps(basis.to_dict())))
    assert copy.interval == basis.interval
    assert_array_equal(copy(BREAKS + 0.1), basis(BREAKS + 0.1))


def test_times_that_differ_by_rounding_share_a_knot():
    assert_allclose(knot_at_each(np.array([0, 1e-12, 1, 1, 2, 3 - 1e-12, 3])).breaks, [0, 1, 2, 3])
