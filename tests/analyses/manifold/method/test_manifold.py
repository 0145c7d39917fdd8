import numpy as np
import pytest
from scipy.linalg import subspace_angles

from fpca_bids.analyses.manifold.method import manifold, selection
from fpca_bids.analyses.manifold.method.baselines import heat_kernel_pca, ordinary_pca
from fpca_bids.analyses.manifold.method.component import ComponentFitter, Estimate, alternate
from fpca_bids.analyses.manifold.method.manifold import ManifoldWarning, manifold_pca
from fpca_bids.analyses.manifold.method.samples import Samples, at_shared_points
from fpca_bids.analyses.manifold.method.smoother import mesh_penalty
from fpca_bids.config.faults import DataError, UsageError
from fpca_bids.numerics.space.finite_elements import join_meshes, mass_matrix, stiffness_matrix
from fpca_bids.simulate.surfaces import bumpy_mesh, eigenfunction_study, flat_mesh, sphere_mesh

pytestmark = pytest.mark.filterwarnings(
    "error::RuntimeWarning", "ignore::fpca_bids.analyses.manifold.method.manifold.ManifoldWarning"
)


@pytest.fixture(scope="module")
def peer(reference):
    return {path.stem: dict(np.load(path)) for path in (reference / "fdapde").glob("*.npz")}


@pytest.fixture(scope="module")
def peer_mesh(peer):
    return peer["mesh"]["vertices"], peer["mesh"]["faces"]


@pytest.fixture(scope="module")
def mesh():
    return bumpy_mesh(150)


@pytest.fixture
def study(mesh):
    return eigenfunction_study(np.random.default_rng(0), 20, mesh=mesh)


def with_gaps(maps, share=0.25):
    return np.where(np.random.default_rng(1).random(maps.shape) < share, np.nan, maps)


def dense_penalty(vertices, faces):
    stiffness = stiffness_matrix(vertices, faces).toarray()
    return stiffness @ np.linalg.solve(mass_matrix(vertices, faces).toarray(), stiffness)


def assert_close(ours, expected, share=1e-8):
    np.testing.assert_allclose(ours, expected, rtol=0, atol=share * np.abs(expected).max())


def assert_like_peer(fit, values, prefix=""):
    signs = np.sign((fit.components * values[f"{prefix}loadings"]).sum(axis=1))
    assert_close(fit.components * signs[:, None], values[f"{prefix}loadings"])
    assert_close(fit.scores * signs, values[f"{prefix}scores"])
    np.testing.assert_allclose(fit.variance, values[f"{prefix}variance_explained"], rtol=1e-8)
    np.testing.assert_array_equal(fit.lam, values[f"{prefix}lambda"])
    if f"{prefix}cumsum_percentage" in values:
        assert_close(fit.variance_ratio.cumsum(), values[f"{prefix}cumsum_percentage"])


def angle(fit, study):
    return np.degrees(subspace_angles(fit.components.T, study.components.T).max())


@pytest.mark.parametrize("case", range(3))
def test_complete_data_agree_with_fdapde(peer, peer_mesh, case):
    values = peer["complete"]
    fit = manifold_pca(values["X"], *peer_mesh, lam=values["lambdas"][case])
    assert_like_peer(fit, values, f"fit{case}_")


def test_masked_data_agree_with_fdapde_as_gaps_and_as_locations(peer, peer_mesh):
    values, maps = peer["masked"], peer["complete"]["X"]
    kept, lam = values["observed"], values["lambda"][0]
    gaps = manifold_pca(np.where(np.isin(np.arange(642), kept), maps, np.nan), *peer_mesh, lam=lam)
    located = manifold_pca(maps[:, kept], *peer_mesh, lam=lam, locations=peer_mesh[0][kept])
    assert_like_peer(gaps, values)
    assert_like_peer(located, values)
    assert_close(gaps.variance_ratio, located.variance_ratio)
    np.testing.assert_array_equal(np.flatnonzero(~np.isnan(gaps.mean)), np.sort(kept))


def test_off_node_data_agree_with_fdapde(peer, peer_mesh):
    values = peer["offnode"]
    fit = manifold_pca(values["X"], *peer_mesh, 3, values["lambda"], locations=values["locations"])
    assert_like_peer(fit, values)
    assert 0 < fit.variance_ratio.sum() < 1


def test_gcv_agrees_with_fdapde(peer, peer_mesh):
    values = peer["selection"]
    fit = manifold_pca(peer["complete"]["X"], *peer_mesh, 3, values["lambda_grid"], "gcv")
    assert_like_peer(fit, values, "gcv_exact_")


def test_the_estimated_trace_gives_nearly_the_exact_curves(peer, peer_mesh, monkeypatch):
    def curves(seed):
        maps, grid = peer["complete"]["X"], peer["selection"]["lambda_grid"][::4]
        return manifold_pca(maps, *peer_mesh, 1, grid, "gcv", seed=seed).selection.curves

    exact = curves(0)
    monkeypatch.setattr(selection, "EXACT_TRACE_SIZE", 0)
    np.testing.assert_allclose(curves(0), exact, rtol=0.03)
    np.testing.assert_array_equal(curves(0), curves(0))
    assert np.all(curves(0) != curves(1))


def test_cross_validation_equals_refitting_every_fold(study, mesh):
    grid, penalty = [0.1, 1, 10], dense_penalty(*mesh)
    fit = manifold_pca(study.maps, *mesh, lam=grid, seed=3)
    maps = study.maps - study.maps.mean(axis=0)
    for k in range(3):
        errors = np.zeros(3)
        for index, lam in enumerate(grid):
            smoother = np.linalg.inv(np.eye(150) + lam * penalty)
            for held_out in selection.CrossValidation(np.arange(20), 3).held_out.T:
                train, test = maps[~held_out], maps[held_out]
                f = smoother @ train.T @ np.linalg.eigh(train @ smoother @ train.T)[1][:, -1]
                scores = test @ f / (f @ f + lam * f @ penalty @ f)
                errors[index] += ((test - np.outer(scores, f)) ** 2).sum() / maps.size
        assert_close(fit.selection.curves[k], errors)
        assert fit.lam[k] == grid[errors.argmin()]
        maps -= np.outer(fit.scores[:, k], fit.components[k])


@pytest.mark.parametrize("select", ["kfold", "gcv"])
@pytest.mark.parametrize("missing", [0, 0.25])
def test_metres_give_the_components_of_millimetres(study, mesh, select, missing):
    maps = with_gaps(study.maps, missing)
    mm, metres = (manifold_pca(maps, mesh[0] * unit, mesh[1], select=select) for unit in (1, 1e-3))
    assert_close(metres.components / 1000, mm.components)
    assert_close(metres.lam * 1e6, mm.lam)
    assert_close(metres.variance_ratio, mm.variance_ratio)


def test_systems_that_are_not_kept_give_the_same_result(study, mesh, monkeypatch):
    kept = manifold_pca(study.maps, *mesh, lam=[0.1, 1])
    monkeypatch.setattr(manifold, "KEPT_BYTES", 0)
    np.testing.assert_array_equal(manifold_pca(study.maps, *mesh, lam=[0.1, 1]).scores, kept.scores)


@pytest.mark.parametrize("end", [slice(2), slice(-2, None)])
def test_a_default_grid_that_ends_too_soon_is_widened(study, mesh, monkeypatch, end):
    expected = manifold_pca(study.maps, *mesh, 2)
    short = expected.selection.grid[end]
    assert not np.isin(expected.lam, short).any()
    monkeypatch.setattr(manifold, "default_grid", lambda mass: short)
    fit = manifold_pca(study.maps, *mesh, 2)
    np.testing.assert_allclose(fit.lam, expected.lam)
    assert np.isfinite(fit.selection.curves).all()
    assert not fit.selection.at_end.any()


def test_the_widest_grid_reaches_the_data_themselves_and_a_flat_map(study, mesh):
    mass = mass_matrix(*mesh)
    grid = selection.widen_grid(
        selection.widen_grid(selection.default_grid(mass), mass, True), mass, False
    )
    assert len(selection.widen_grid(grid, mass, True)) == len(grid)
    rough, flat = (
        manifold_pca(study.maps + np.arange(20)[:, None], *mesh, 1, lam).components
        for lam in grid[[0, -1]]
    )
    assert_close(
        rough, ordinary_pca(study.maps + np.arange(20)[:, None], *mesh, 1).components, 1e-3
    )
    assert np.ptp(flat) < 1e-3 * flat.mean()


def test_a_persons_maps_stay_in_one_fold(study, mesh):
    twice, people = np.repeat(study.maps, 2, axis=0), np.repeat(np.arange(20), 2)
    once = manifold_pca(study.maps, *mesh, 1).selection.curves
    assert_close(manifold_pca(twice, *mesh, 1, people=people).selection.curves, once, 1e-6)


def test_a_lambda_at_the_end_of_the_grid_is_reported(study, mesh):
    with pytest.warns(ManifoldWarning, match=r"components \[0\]"):
        fit = manifold_pca(study.maps, *mesh, 1, [1e4, 1e3, 1e2])
    assert fit.selection.at_end.tolist() == [True]
    assert fit.lam.tolist() == [100]


def rounds_from_noise(samples, mesh, lam, count):
    smoother = ComponentFitter(mesh_penalty(*mesh), samples, lam, np.inf).smoother
    f = np.random.default_rng(2).standard_normal((150, 1))
    start = Estimate(np.zeros((20, 1)), f, lam * dense_penalty(*mesh) @ f)
    rounds = alternate(samples, smoother, start, np.ones((20, 1), bool))
    return [next(rounds) for _ in range(count)]


@pytest.mark.parametrize("lam", [1e-4, 1, 100])
def test_with_gaps_the_objective_never_rises(study, mesh, lam):
    maps = with_gaps(study.maps, np.linspace(0, 0.9, 20)[:, None])
    samples, _ = at_shared_points(maps.copy(), *mesh, mass_matrix(*mesh), center=False)
    penalty, objectives = dense_penalty(*mesh), []
    for estimate, explained in rounds_from_noise(samples, mesh, lam, 40):
        u, f = estimate.u[:, 0], estimate.f[:, 0]
        objectives.append(np.nansum((maps - np.outer(u, f)) ** 2) + lam * (u @ u) * f @ penalty @ f)
        assert np.nansum(maps**2) - explained[0] == pytest.approx(objectives[-1])
    assert np.diff(objectives).max() < 1e-11 * objectives[0]
    assert objectives[-1] < objectives[0]


def test_with_gaps_the_result_solves_both_normal_equations(study, mesh):
    maps, penalty = with_gaps(study.maps, 0.4), 0.5 * dense_penalty(*mesh)
    fit = manifold_pca(maps, *mesh, lam=0.5)
    seen, rest = ~np.isnan(maps), maps - np.nanmean(maps, axis=0)
    for u, f in zip(fit.scores.T, fit.components, strict=True):
        filled = np.nan_to_num(rest)
        assert_close(u, filled @ f / (seen @ f**2 + f @ penalty @ f), 1e-4)
        assert_close(f, np.linalg.solve(np.diag(u**2 @ seen) + u @ u * penalty, u @ filled), 1e-4)
        rest -= np.outer(u, f)


def test_without_gaps_the_iteration_reaches_the_closed_form(study, mesh):
    complete, _ = at_shared_points(study.maps.copy(), *mesh, mass_matrix(*mesh), center=True)
    samples = Samples(complete.values, np.ones((20, 150)), complete.evaluation)
    estimate, _ = rounds_from_noise(samples, mesh, 1, 100)[-1]
    fit = manifold_pca(study.maps, *mesh, 1, lam=1)
    assert_close(estimate.u @ estimate.f.T, fit.scores @ fit.components)


@pytest.mark.parametrize("select", ["kfold", "gcv"])
def test_without_gaps_the_whole_path_for_gaps_gives_the_same(study, mesh, select, monkeypatch):
    def as_if_with_gaps(*arguments):
        samples, mean = at_shared_points(*arguments)
        return Samples(samples.values, np.ones((20, 150)), samples.evaluation), mean

    expected = manifold_pca(study.maps, *mesh, select=select)
    monkeypatch.setattr(manifold, "at_shared_points", as_if_with_gaps)
    fit = manifold_pca(study.maps, *mesh, select=select)
    for name in ("components", "scores", "lam", "variance_ratio"):
        assert_close(getattr(fit, name), getattr(expected, name))
    assert_close(fit.selection.curves, expected.selection.curves)


def test_points_missing_for_everyone_need_no_iteration(study, mesh):
    study.maps[:, :9] = np.nan
    samples, _ = at_shared_points(study.maps, *mesh, mass_matrix(*mesh), center=True)
    assert samples.observed is None
    assert samples.evaluation.shape == (141, 150)


def test_each_sample_may_have_its_own_points(study, mesh):
    picks = np.random.default_rng(4).random((20, 150)).argsort(axis=1)[:, :90]
    own = np.take_along_axis(study.maps, picks, axis=1)
    own[3, 50:] = np.nan
    spread = np.full((20, 150), np.nan)
    np.put_along_axis(spread, picks, own, axis=1)
    fit = manifold_pca(own, *mesh, lam=[0.1, 1], center=False, locations=mesh[0][picks])
    expected = manifold_pca(spread, *mesh, lam=[0.1, 1], center=False)
    assert_close(fit.components, expected.components, 1e-6)
    assert_close(fit.variance_ratio, expected.variance_ratio, 1e-6)


@pytest.mark.parametrize("select", ["kfold", "gcv"])
def test_scattered_points_recover_the_mean_and_the_components(mesh, select):
    rng = np.random.default_rng(5)
    study = eigenfunction_study(rng, 30, noise=0, mesh=mesh)
    maps = study.maps + 3 + mesh[0][:, 2]
    corners, weights = rng.choice(mesh[1], (30, 100)), rng.dirichlet([1, 1, 1], (30, 100))
    values = (maps[np.arange(30)[:, None, None], corners] * weights).sum(axis=2)
    locations = (mesh[0][corners] * weights[..., None]).sum(axis=2)
    fit = manifold_pca(rng.normal(values, 0.05), *mesh, select=select, locations=locations)
    assert (fit.mean - maps.mean(axis=0)).std() < 0.15
    assert angle(fit, study) < 20


def test_two_pieces_share_their_scores_and_nothing_else(study, mesh):
    single = manifold_pca(study.maps, *mesh, lam=1)
    both = manifold_pca(np.hstack([study.maps, -2 * study.maps]), *join_meshes([mesh] * 2), lam=1)
    assert_close(both.components * 5**0.5, np.hstack([-single.components, 2 * single.components]))
    assert_close(both.scores, -(5**0.5) * single.scores)


def test_lone_vertices_and_pieces_without_data_change_nothing(study, mesh):
    lone = (np.zeros((1, 3)), np.zeros((0, 3), int))
    maps = np.hstack([study.maps, 100 * study.maps[:, :1], np.full((20, 12), np.nan)])
    fit = manifold_pca(maps, *join_meshes([mesh, lone, sphere_mesh(12)]), lam=1)
    expected = manifold_pca(study.maps, *mesh, lam=1)
    assert_close(fit.components, np.pad(expected.components, ((0, 0), (0, 13))))
    assert_close(fit.variance_ratio, expected.variance_ratio)


@pytest.mark.parametrize("lam", [1e-3, 1, 1e4])
def test_degenerate_triangles_on_an_open_mesh_change_little(lam):
    vertices, faces = flat_mesh(15)
    study = eigenfunction_study(
        np.random.default_rng(0), noise=0, mesh=(vertices * [1, 1.3, 1], faces)
    )
    expected = manifold_pca(study.maps, study.vertices, faces, 1, lam)
    damaged = study.vertices.copy()
    damaged[112] = damaged[113] = damaged[128]
    maps = study.maps.copy()
    maps[:, 112] = maps[:, 113] = maps[:, 128]
    fit = manifold_pca(maps, damaged, np.vstack([faces, [0, 1, 2], [5, 5, 6]]), 1, lam)
    assert abs(np.corrcoef(fit.scores[:, 0], expected.scores[:, 0])[0, 1]) > 0.99
    assert fit.variance_ratio == pytest.approx(expected.variance_ratio, rel=0.05)


def test_more_components_than_the_data_hold_explain_nothing(mesh):
    maps = np.outer(np.arange(6), np.ones(150))
    fit = manifold_pca(maps, *mesh)
    np.testing.assert_allclose(fit.variance_ratio, [1, 0, 0], atol=1e-9)
    assert np.isfinite(fit.components).all()


def test_the_input_is_left_alone_and_a_masked_array_marks_gaps(study, mesh):
    maps = with_gaps(study.maps)
    fit = manifold_pca(maps, *mesh, lam=1)
    np.testing.assert_array_equal(maps, with_gaps(study.maps))
    masked = np.ma.array(study.maps, mask=np.isnan(maps))
    assert_close(manifold_pca(masked, *mesh, lam=1).scores, fit.scores)


def test_smoothing_beats_ordinary_pca_even_with_a_quarter_missing():
    study = eigenfunction_study(np.random.default_rng(0))
    mesh = study.vertices, study.faces
    ordinary = angle(ordinary_pca(study.maps, *mesh), study)
    assert angle(manifold_pca(with_gaps(study.maps), *mesh), study) < ordinary
    assert angle(heat_kernel_pca(study.maps, *mesh, 1.0), study) < ordinary


def test_ordinary_pca_is_the_svd_and_the_limit_of_no_penalty(study, mesh):
    fit = ordinary_pca(study.maps, *mesh, 19)
    left, singular, right = np.linalg.svd(study.maps - fit.mean, full_matrices=False)
    assert_close(fit.scores[:, :3] @ fit.components[:3], left[:, :3] * singular[:3] @ right[:3])
    assert fit.variance_ratio.sum() == pytest.approx(1)
    unpenalised = manifold_pca(study.maps, *mesh, lam=1e-12)
    assert_close(unpenalised.components, fit.components[:3])
    assert_close(unpenalised.variance_ratio, fit.variance_ratio[:3])


def test_heat_kernel_pca_counts_the_variance_that_smoothing_removed(study, mesh):
    assert heat_kernel_pca(study.maps, *mesh, 2.0, 19).variance_ratio.sum() < 0.9


@pytest.mark.parametrize(
    ("change", "fault", "message"),
    [
        (lambda X: {"X": X[:4]}, DataError, "5 subjects, but there are 4"),
        (lambda X: {"X": X[:, :140]}, DataError, "150 vertices, but the maps have 140"),
        (lambda X: {"X": np.insert(X, 2, np.nan, axis=0)}, DataError, r"no data.*row 2"),
        (lambda X: {"X": np.where(X > 1, np.inf, X)}, DataError, "infinite"),
        (lambda X: {"X": X[[0] * 7]}, DataError, "do not vary"),
        (lambda X: {"X": X[0]}, DataError, r"shape \(150,\)"),
        (lambda X: {"X": np.where(np.eye(20, 150), X, np.nan)}, DataError, "others share"),
        (lambda X: {"locations": np.zeros((9, 3))}, DataError, r"\(9, 3\).*\(150, 3\)"),
        (lambda X: {"faces": np.zeros((0, 3))}, DataError, "no triangles"),
        (lambda X: {"n_components": 20}, DataError, "at most 19"),
        (lambda X: {"n_components": 0}, UsageError, "at least 1"),
        (lambda X: {"lam": [1, 0]}, UsageError, "positive"),
        (lambda X: {"lam": "gcv"}, UsageError, "positive"),
        (lambda X: {"select": "aic"}, UsageError, "'kfold' or 'gcv'"),
    ],
)
def test_bad_input_is_refused(study, change, fault, message):
    arguments = {"X": study.maps, "vertices": study.vertices, "faces": study.faces}
    with pytest.raises(fault, match=message):
        manifold_pca(**arguments | change(study.maps))


@pytest.mark.parametrize("options", [{"select": "gcv"}, {"lam": 1}])
def test_fewer_samples_than_folds_suffice_without_folds(study, mesh, options):
    assert manifold_pca(study.maps[:3], *mesh, 2, **options).variance_ratio.sum() > 0.5
