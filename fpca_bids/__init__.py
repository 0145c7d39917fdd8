"""Find the patterns in fMRI and PET data without a model of the response."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fpca_bids.methods.contrast import permutation_pca
    from fpca_bids.methods.fpca import functional_pca
    from fpca_bids.methods.glm import smoothed_glm
    from fpca_bids.methods.manifold import manifold_pca
    from fpca_bids.methods.regional import regional_pca
    from fpca_bids.methods.smoothing_splines import smooth_curves
    from fpca_bids.methods.varimax import varimax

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
    "functional_pca": "fpca",
    "manifold_pca": "manifold",
    "permutation_pca": "contrast",
    "regional_pca": "regional",
    "smooth_curves": "smoothing_splines",
    "smoothed_glm": "glm",
    "varimax": "varimax",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"fpca_bids.methods.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
