"""Find the patterns in fMRI and PET data without a model of the response."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fpca_bids.analyses.contrast.method.contrast import permutation_pca
    from fpca_bids.analyses.functional.method.fpca import functional_pca
    from fpca_bids.analyses.glm.method.glm import smoothed_glm
    from fpca_bids.analyses.manifold.method.manifold import manifold_pca
    from fpca_bids.analyses.regional.method.regional import regional_pca
    from fpca_bids.numerics.decompositions.varimax import varimax
    from fpca_bids.numerics.time.smoothing_splines import smooth_curves

__version__ = "0.1.0"

__all__ = [
    "functional_pca",
    "manifold_pca",
    "permutation_pca",
    "regional_pca",
    "smooth_curves",
    "smoothed_glm",
    "varimax",
]

# Imported on first use, so that `import fpca_bids` and `--help` need no NumPy.
_MODULES = {
    "functional_pca": "analyses.functional.method.fpca",
    "manifold_pca": "analyses.manifold.method.manifold",
    "permutation_pca": "analyses.contrast.method.contrast",
    "regional_pca": "analyses.regional.method.regional",
    "smooth_curves": "numerics.time.smoothing_splines",
    "smoothed_glm": "analyses.glm.method.glm",
    "varimax": "numerics.decompositions.varimax",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"fpca_bids.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
