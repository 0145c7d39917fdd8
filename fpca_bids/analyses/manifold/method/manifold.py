"""Smooth principal components of maps on a triangle mesh (Lila, Aston and Sangalli 2016)."""

import warnings
from collections.abc import Callable, Container, Sequence

import numpy as np

from fpca_bids.analyses.manifold.method.component import MAX_ROUNDS, ComponentFitter
from fpca_bids.analyses.manifold.method.result import (
    ManifoldPCA,
    Selection,
    check_component_count,
    summarise,
)
from fpca_bids.analyses.manifold.method.samples import (
    Samples,
    at_own_points,
    at_shared_points,
    check_maps,
)
from fpca_bids.analyses.manifold.method.selection import (
    CrossValidation,
    GeneralizedCrossValidation,
    default_grid,
    widen_grid,
)
from fpca_bids.analyses.manifold.method.smoother import Penalty, mesh_penalty
from fpca_bids.config.faults import DataError, UsageError
from fpca_bids.config.progress import report_progress
from fpca_bids.numerics.space.finite_elements import check_mesh

# Factored systems beyond this many bytes are made again for each component.
KEPT_BYTES = 1.5e9
TOLERANCE = 1e-10

Criterion = Callable[[ComponentFitter], float]


class ManifoldWarning(UserWarning):
    """A λ lies at an end of its grid, or a fit to data with gaps has not settled."""


def manifold_pca(
    X: np.ndarray,
    vertices: np.ndarray,
    faces: np.ndarray,
    n_components: int = 3,
    lam: float | Sequence[float] | np.ndarray | None = None,
    select: str = "kfold",
    center: bool = True,
    locations: np.ndarray | None = None,
    *,
    seed: int = 0,
    people: Sequence[str] | np.ndarray | None = None,
) -> ManifoldPCA:
    """Principal components that are penalised for their curvature along a mesh.

    Parameters
    ----------
    X : array (samples, points)
        A map per sample. NaN is missing.
    vertices, faces : arrays (n_vertices, 3) and (n_faces, 3)
        A triangle mesh, of any topology and any number of pieces.
    n_components : int
        How many components to fit.
    lam : float, sequence or None
        The penalty's weight in the mesh's units of area: a number, a grid from which each
        component chooses, or None for a grid that suits the mesh and is widened where a
        choice falls on one of its ends.
    select : {"kfold", "gcv"}
        Choose λ by five folds of samples, or by generalised cross-validation over points.
    center : bool
        Whether to take the mean map away first.
    locations : array (points, 3) or (samples, points, 3), optional
        Where the data lie, if not at the vertices. Each sample may have points of its own.
    seed : int
        Fixes the folds, and GCV's estimate of the trace on a large mesh.
    people : sequence (samples,), optional
        A label for each sample. Maps of the same person then stay in one fold.

    Returns
    -------
    ManifoldPCA
        With `components` (k, n_vertices), `scores` (samples, k), `lam` (k,), `variance_ratio` (k,)
        and `mean`. A λ at an end of its grid gives a `ManifoldWarning`.

    Examples
    --------
    Twenty noisy maps of a square, which differ by a slope from left to right:

    >>> import numpy as np
    >>> from scipy.spatial import Delaunay
    >>> rng = np.random.default_rng(0)
    >>> vertices = np.mgrid[:10, :10].reshape(2, -1).T
    >>> slope = vertices[:, 0] - 4.5
    >>> X = rng.standard_normal((20, 1)) * slope + rng.standard_normal((20, 100))
    >>> fit = manifold_pca(X, vertices, Delaunay(vertices).simplices, n_components=1, lam=1.0)
    >>> bool(abs(np.corrcoef(fit.components[0], slope)[0, 1]) > 0.99)
    True

    References
    ----------
    Lila E, Aston JAD, Sangalli LM (2016). The Annals of Applied Statistics 10, 1854–1879.
    """
    if select not in ("kfold", "gcv"):
        raise UsageError(f"λ cannot be chosen by {select!r}.", "Choose 'kfold' or 'gcv'.")
    vertices, faces = check_mesh(vertices, faces)
    if not np.any(vertices[faces] != vertices[faces[:, :1]]):
        raise DataError("The mesh has no triangles.", "Give a mesh, or a mask, with some area.")
    penalty = mesh_penalty(vertices, faces)
    grid = default_grid(penalty.mass) if lam is None else _check_grid(lam)
    if locations is not None and np.ndim(locations) == 3:
        samples = at_own_points(check_maps(X), vertices, faces, locations)
        mean = _smooth_mean(samples, penalty, seed) if center else np.zeros(len(vertices))
        samples = samples.with_values(samples.values - samples.term(np.ones(len(X)), mean))
    else:
        samples, mean = at_shared_points(
            check_maps(X), vertices, faces, penalty.mass, center, locations
        )
    criterion: Criterion | None = None
    if len(grid) > 1 and select == "kfold":
        criterion = CrossValidation(_check_people(people, len(X)), seed)
    elif len(grid) > 1:
        criterion = GeneralizedCrossValidation(samples, seed)
    check_component_count(n_components, samples, center)
    while True:
        # Only the default grid grows: one that was given is kept.
        wider = {} if lam is not None else _wider_grids(grid, penalty)
        u, f, curves = _extract(samples, penalty, grid, criterion, n_components, stop_at=wider)
        if (last_choice := int(curves[-1].argmin())) not in wider:
            break
        grid = wider[last_choice]
    selection = None if criterion is None else Selection(select, grid, curves)
    if selection is not None and selection.at_end.any():
        warnings.warn(
            f"λ lies at an end of its grid ({grid[0]:.3g} to {grid[-1]:.3g}) for components "
            f"{np.flatnonzero(selection.at_end).tolist()}, counting from 0.",
            ManifoldWarning,
            stacklevel=2,
        )
    return summarise(samples, penalty.mass, u, f, grid[curves.argmin(axis=1)], mean, selection)


def _wider_grids(grid: np.ndarray, penalty: Penalty) -> dict[int, np.ndarray]:
    """Map the index of each end of the grid that can still be extended to the extended grid."""
    ends = {0: False, len(grid) - 1: True}
    grids = {end: widen_grid(grid, penalty.mass, upwards) for end, upwards in ends.items()}
    return {end: wider for end, wider in grids.items() if len(wider) > len(grid)}


def _check_people(people: Sequence[str] | np.ndarray | None, n_samples: int) -> np.ndarray:
    """Give each sample a person's label: its own number, unless `people` are given."""
    labels = np.arange(n_samples) if people is None else np.asarray(people)
    if labels.shape != (n_samples,):
        raise UsageError(
            f"There are {labels.size} labels of people for {n_samples} maps.", "Give one per map."
        )
    return labels


def _check_grid(lam: float | Sequence[float] | np.ndarray) -> np.ndarray:
    """Turn `lam` into a rising grid of positive numbers, or refuse it."""
    remedy = "Give a positive number, a list of positive numbers, or None for the default grid."
    try:
        grid = np.unique(np.asarray(lam, dtype=np.float64))
    except (TypeError, ValueError):
        raise UsageError(f"λ is {lam!r}.", remedy) from None
    if grid.size == 0 or not np.all(np.isfinite(grid) & (grid > 0)):
        raise UsageError(f"λ is {lam}.", remedy)
    return grid


def _extract(
    samples: Samples,
    penalty: Penalty,
    grid: np.ndarray,
    criterion: Criterion | None,
    n_components: int,
    stop_at: Container[int] = (),
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fit one component after another: u (samples, k), f (n_vertices, k), criterion (k, λs).

    It ends early, with the curves so far, if a component chooses an index of the grid in `stop_at`.
    """
    # Systems are of one size, so these shares keep as many as fit together.
    shares = KEPT_BYTES / np.arange(1, len(grid) + 1)
    fitters = [ComponentFitter(penalty, samples, *pair) for pair in zip(grid, shares, strict=True)]
    everyone = np.ones((samples.values.shape[0], 1), dtype=bool)
    u, f = np.empty((len(everyone), n_components)), np.empty((len(penalty.order), n_components))
    curves = np.zeros((n_components, len(grid)))
    for k in range(n_components):
        if criterion is not None:
            for index, fitter in enumerate(fitters):
                curves[k, index] = criterion(fitter)
                fitter.rest()
                report_progress("Choosing λ", k * len(grid) + index + 1, curves.size)
        if int(curves[k].argmin()) in stop_at:
            return u[:, :k], f[:, :k], curves[: k + 1]
        best = fitters[curves[k].argmin()]
        estimate, converged = best.fit(everyone, TOLERANCE)
        if not converged:
            message = f"Component {k} was still changing after {MAX_ROUNDS} rounds."
            warnings.warn(message, ManifoldWarning, stacklevel=3)
        u[:, k], f[:, k] = estimate.u[:, 0], estimate.f[:, 0]
        if k + 1 < n_components:
            samples = samples.with_values(samples.values - samples.term(u[:, k], f[:, k]))
            for fitter in fitters:
                fitter.deflate(samples, u[:, k], f[:, k])
        if criterion is not None:
            best.rest()
    return u, f, curves


def _smooth_mean(samples: Samples, penalty: Penalty, seed: int) -> np.ndarray:
    """(n_vertices,) one surface through all samples' points, with λ chosen by GCV."""
    pooled = Samples(samples.values.sum(axis=0)[None], None, samples.evaluation)
    criterion = GeneralizedCrossValidation(pooled, seed)
    u, f, _ = _extract(pooled, penalty, default_grid(penalty.mass), criterion, 1)
    return u[0, 0] * f[:, 0]
