"""Smooth PCA on a mesh as a scikit-learn transformer."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted, validate_data

from fpca_bids.analyses.manifold.public import manifold_pca
from fpca_bids.api.estimator import Decomposition
from fpca_bids.config.faults import DataError, UsageError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ManifoldPCA(Decomposition):
    """Principal components of maps that are smooth along a triangle mesh.

    A sample is a map, such as one person's cortical thickness, and a feature is a vertex. NaN is a
    missing value, in `transform` too.

    Parameters
    ----------
    vertices : array (vertices, 3), optional
    faces : array (triangles, 3), optional
        The mesh. Without one, the features lie evenly along a line, as in a tract profile.
    n_components : int
        How many to keep.
    lam, select, center
        As in `manifold_pca`. By default each component's λ is chosen by cross-validation.
    random_state : int
        Seeds the folds.

    Attributes
    ----------
    components_ : array (components, vertices)
    mean_ : array (vertices,)
    lam_, explained_variance_, explained_variance_ratio_ : array (components,)

    Examples
    --------
    >>> from scipy.spatial import ConvexHull
    >>> rng = np.random.default_rng(0)
    >>> vertices = rng.normal(size=(200, 3))
    >>> vertices /= np.linalg.norm(vertices, axis=1, keepdims=True)
    >>> maps = np.outer(rng.normal(size=20), vertices[:, 0]) + rng.normal(0, 0.3, (20, 200))
    >>> model = ManifoldPCA(vertices, ConvexHull(vertices).simplices, n_components=1, lam=0.1)
    >>> model.fit(maps[:15]).transform(maps[15:]).shape
    (5, 1)

    References
    ----------
    Lila E, Aston JAD, Sangalli LM (2016). Smooth principal component analysis over two-dimensional
    manifolds with an application to neuroimaging. The Annals of Applied Statistics 10, 1854–1879.
    """

    def __init__(
        self,
        vertices: Any = None,
        faces: Any = None,
        n_components: int = 3,
        *,
        lam: Any = None,
        select: str = "kfold",
        center: bool = True,
        random_state: int = 0,
    ) -> None:
        self.vertices = vertices
        self.faces = faces
        self.n_components = n_components
        self.lam = lam
        self.select = select
        self.center = center
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the components of the maps `X` (maps, vertices)."""
        maps = self._checked(X, ensure_min_samples=2, ensure_min_features=2)
        n_maps, n_points = maps.shape
        vertices, faces, locations = self._mesh(n_points)
        self.n_components_ = self._count(min(n_maps - self.center, n_points))
        options = (self.n_components_, self.lam, self.select, self.center, locations)
        fit = self._fit = manifold_pca(maps, vertices, faces, *options, seed=self.random_state)
        self.components_, self.mean_ = fit.components[:, :n_points], fit.mean
        self.lam_, self.explained_variance_ = fit.lam, fit.variance
        self.explained_variance_ratio_ = fit.variance_ratio
        # At the optimum, a map's score s on a component c has s·(‖c‖² + r) = x·c over its observed
        # vertices, where r is c's roughness penalty. The fitted scores give r back.
        remainder, self._penalties = maps - self.mean_, []
        for component, scores in zip(self.components_, fit.scores.T, strict=True):
            overlap, size = _products(remainder, component)
            self._penalties.append(scores @ (overlap - scores * size) / (scores @ scores or 1))
            remainder = remainder - np.outer(scores, component)
        return self

    def transform(self, X: Any) -> np.ndarray:
        """The scores (maps, components), one component after another as in the fit."""
        check_is_fitted(self)
        remainder, columns = self._checked(X, reset=False) - self.mean_, []
        if np.isnan(remainder).all(axis=1).any():
            raise DataError("A map has no value at any fitted vertex.", "Leave it out.")
        for component, penalty in zip(self.components_, self._penalties, strict=True):
            overlap, size = _products(remainder, component)
            total = size + penalty
            columns.append(np.divide(overlap, total, out=np.zeros_like(total), where=total > 0))
            remainder = remainder - np.outer(columns[-1], component)
        return np.column_stack(columns)

    def plot(self) -> "Figure":
        """Draw the scores, each component's share of the variance, and how any λ was chosen."""
        check_is_fitted(self)
        return self._fit.plot()

    def _checked(self, X: Any, **rules: Any) -> np.ndarray:
        """The maps as floats, after scikit-learn's checks."""
        return validate_data(self, X, dtype=np.float64, ensure_all_finite="allow-nan", **rules)

    def _mesh(self, n_points: int) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """Vertices, faces and the features' locations. A line is the edge of a triangle strip."""
        if (self.vertices is None) != (self.faces is None):
            raise UsageError("A mesh has vertices and faces.", "Give both, or neither for a line.")
        if self.vertices is not None:
            return self.vertices, self.faces, None
        vertices = np.array([(x, y, 0.0) for y in (0, 1) for x in range(n_points)])
        left = np.arange(n_points - 1)[:, None]
        faces = np.vstack(
            [left + np.array([0, 1, n_points]), left + np.array([1, n_points + 1, n_points])]
        )
        return vertices, faces, vertices[:n_points]


def _products(maps: np.ndarray, component: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """x·c and ‖c‖² for each map x, over the vertices at which it has values."""
    return np.nan_to_num(maps) @ component, np.isfinite(maps) @ component**2
