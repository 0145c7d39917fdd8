import numpy as np
import pytest

from fpca_bids.config.faults import DataError
from fpca_bids.numerics.decompositions.varimax import varimax


@pytest.mark.parametrize(("normalize", "name"), [(True, "kaiser"), (False, "raw")])
def test_agrees_with_r(reference, normalize, name):
    stored = np.load(reference / "r-varimax" / "varimax.npz")
    rotated, rotation = varimax(stored["loadings"], normalize=normalize)
    expected = stored[f"{name}_rotmat"]
    np.testing.assert_allclose(rotation, expected, atol=1e-8, rtol=0)
    np.testing.assert_allclose(rotated, stored["loadings"] @ expected, atol=1e-8, rtol=0)


@pytest.mark.parametrize("degrees", [0, 10, 30, 45])
@pytest.mark.parametrize("copies", [1, 20])
def test_finds_simple_structure_from_any_start(degrees, copies):
    c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    rotated, _ = varimax(np.repeat([[c, s], [-s, c]], copies, axis=0))
    np.testing.assert_allclose(np.sort(np.abs(rotated)), [[0, 1]] * 2 * copies, atol=1e-9)


def test_few_rows_and_many_rows_reach_the_same_rotation():
    loadings = np.random.default_rng(0).laplace(size=(12, 4))
    np.testing.assert_allclose(
        varimax(loadings)[1], varimax(np.tile(loadings, (5, 1)))[1], atol=1e-8
    )


def test_zero_rows_and_units_change_nothing():
    loadings = np.random.default_rng(1).laplace(size=(40, 3))
    rotated, rotation = varimax(np.vstack([loadings * 1e-20, np.zeros((9, 3))]))
    np.testing.assert_allclose(rotation, varimax(loadings)[1], atol=1e-8)
    assert not rotated[40:].any()


@pytest.mark.parametrize("loadings", [np.arange(4.0)[:, None], np.zeros((4, 2))])
def test_nothing_to_rotate(loadings):
    rotated, rotation = varimax(loadings)
    np.testing.assert_array_equal(rotated, loadings)
    np.testing.assert_array_equal(rotation, np.eye(loadings.shape[1]))


def test_missing_values_are_refused():
    with pytest.raises(DataError, match="finite"):
        varimax(np.array([[1, np.nan], [0, 1]]))


def test_many_columns_find_planted_simple_structure():
    rng = np.random.default_rng(2)
    simple = np.repeat(np.eye(40), 10, axis=0)
    rotated, rotation = varimax(simple @ np.linalg.qr(rng.normal(size=(40, 40)))[0])
    np.testing.assert_allclose(np.abs(rotated).max(axis=1), 1, atol=1e-8)
    np.testing.assert_allclose(rotation.T @ rotation, np.eye(40), atol=1e-12)


def test_many_columns_leave_a_minimum():
    mixed = np.kron(np.eye(15), [[1, 1], [1, -1]]) / np.sqrt(2)
    np.testing.assert_allclose(np.abs(varimax(mixed)[0]).max(axis=1), 1, atol=1e-8)


def test_many_columns_of_noise_end_where_the_usual_iteration_stands_still():
    rows = np.random.default_rng(3).normal(size=(1500, 30))
    rotated, _ = varimax(rows / np.linalg.norm(rows, axis=1, keepdims=True))
    left, _, right = np.linalg.svd(rotated.T @ (rotated * (rotated**2 - (rotated**2).mean(0))))
    np.testing.assert_allclose(left @ right, np.eye(30), atol=1e-5)
