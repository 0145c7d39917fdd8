"""scikit-learn transformers: functional PCA of curves or images, and smooth PCA on a mesh."""

from fpca_bids.api.functional_estimator import FunctionalPCA
from fpca_bids.api.manifold_estimator import ManifoldPCA

__all__ = ["FunctionalPCA", "ManifoldPCA"]
