import numpy as np
import pytest

from fpca_bids.config.faults import DataError, UsageError
from fpca_bids.numerics.decompositions.orthoblique import orthoblique

# Gwadry et al. (2001): Table 2, and the shares of variance before and after rotation.
PAPER_ROTATION = np.array(
    [
        [0.705, 0.222, 0.216, 0.241, 0.591],
        [-0.048, 0.880, -0.385, 0.181, -0.208],
        [-0.264, -0.264, -0.683, 0.355, 0.519],
        [0.333, 0.002, -0.427, -0.810, 0.104],
        [0.567, -0.327, -0.342, 0.357, -0.573],
    ]
)
PAPER_SHARES = np.array([37.73, 10.05, 7.61, 6.44, 4.70])
PAPER_ROTATED_SHARES = np.array([21.45, 10.66, 8.77, 8.32, 17.33])


def random_svd(k=4):
    rng = np.random.default_rng(0)
    u, s, vt = np.linalg.svd(rng.laplace(size=(12, 200)) * rng.gamma(2, size=(12, 1)))
    return vt[:k].T, s[:k], u[:, :k]


@pytest.mark.parametrize("k", [1, 4])
@pytest.mark.parametrize("power", [0, 0.5, 1])
def test_the_fitted_matrix_never_changes(power, k):
    v, s, u = random_svd(k)
    rotated = orthoblique(v, s, u, power)
    np.testing.assert_allclose(rotated.loadings @ rotated.maps.T, u * s @ v.T, atol=1e-10)
    np.testing.assert_allclose(np.linalg.norm(rotated.loadings, axis=0), 1)
    np.testing.assert_allclose(rotated.variances, np.sum(rotated.maps**2, axis=0))
    np.testing.assert_allclose(v @ (v.T @ rotated.maps), rotated.maps)
    np.testing.assert_allclose(u @ (u.T @ rotated.loadings), rotated.loadings)
    assert np.all(np.sum(rotated.loadings**3, axis=0) >= 0)
    assert np.all(np.diff(rotated.variances) <= 0)


def test_power_zero_keeps_loadings_orthogonal_and_power_one_maps():
    v, s, u = random_svd()
    orthogonal, oblique = orthoblique(v, s, u, 0), orthoblique(v, s, u, 1)
    np.testing.assert_allclose(orthogonal.loadings.T @ orthogonal.loadings, np.eye(4), atol=1e-10)
    np.testing.assert_allclose(oblique.maps.T @ oblique.maps, np.diag(oblique.variances), atol=1e-8)
    assert orthogonal.variances.sum() == pytest.approx(np.sum(s**2))
    assert oblique.variances.sum() == pytest.approx(np.sum(s**2))


def test_gives_the_papers_rotation_and_rotated_shares():
    # Five separate regions, mixed so that the paper's rotation is the one that parts them again.
    # The printed table is not quite orthogonal, so take the nearest matrix that is.
    left, _, right = np.linalg.svd(PAPER_ROTATION)
    regions = np.kron(np.eye(5), np.full((16, 1), 0.25))
    rotated = orthoblique(regions @ (left @ right).T, np.sqrt(PAPER_SHARES), random_svd(5)[2], 1)
    order = np.argsort(-PAPER_ROTATED_SHARES)
    np.testing.assert_allclose(rotated.variances, PAPER_ROTATED_SHARES[order], atol=0.3)
    np.testing.assert_allclose(abs(rotated.rotation), abs(left @ right)[:, order], atol=1e-6)


def test_bad_arguments_are_refused():
    v, s, u = random_svd()
    with pytest.raises(UsageError, match="from 0 to 1"):
        orthoblique(v, s, u, 1.5)
    with pytest.raises(DataError, match="variance"):
        orthoblique(v, s * [1, 1, 1, 0], u)
