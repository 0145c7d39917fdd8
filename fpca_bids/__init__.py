"""Find the patterns in fMRI and PET data without a model of the response."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

# Imported on first use, so that `import fpca_bids` and `--help` need no NumPy.
_EXPORTS = {
    "api.running": ("run",),
    "api.results": ("load_results", "Results"),
    "api.result": ("Result",),
    "analyses.functional.public": ("smooth_curves", "Curves", "functional_pca", "FunctionalFit"),
    "analyses.glm.public": ("smoothed_glm", "GlmFit"),
    "analyses.regional.public": ("regional_pca", "RegionalFit"),
    "analyses.manifold.public": ("manifold_pca", "ManifoldFit"),
    "analyses.contrast.public": ("permutation_pca", "PermutationFit"),
    "analyses.response.public": ("estimate_responses", "ResponseFit"),
    "numerics.decompositions.varimax": ("varimax",),
    "config.faults": ("Fault", "UsageError", "DataError", "NotFoundError"),
}
__all__ = [name for names in _EXPORTS.values() for name in names]

# The same again, for editors and type checkers.
if TYPE_CHECKING:
    from fpca_bids.analyses.contrast.public import PermutationFit as PermutationFit
    from fpca_bids.analyses.contrast.public import permutation_pca as permutation_pca
    from fpca_bids.analyses.functional.public import Curves as Curves
    from fpca_bids.analyses.functional.public import FunctionalFit as FunctionalFit
    from fpca_bids.analyses.functional.public import functional_pca as functional_pca
    from fpca_bids.analyses.functional.public import smooth_curves as smooth_curves
    from fpca_bids.analyses.glm.public import GlmFit as GlmFit
    from fpca_bids.analyses.glm.public import smoothed_glm as smoothed_glm
    from fpca_bids.analyses.manifold.public import ManifoldFit as ManifoldFit
    from fpca_bids.analyses.manifold.public import manifold_pca as manifold_pca
    from fpca_bids.analyses.regional.public import RegionalFit as RegionalFit
    from fpca_bids.analyses.regional.public import regional_pca as regional_pca
    from fpca_bids.analyses.response.public import ResponseFit as ResponseFit
    from fpca_bids.analyses.response.public import estimate_responses as estimate_responses
    from fpca_bids.api.result import Result as Result
    from fpca_bids.api.results import Results as Results
    from fpca_bids.api.results import load_results as load_results
    from fpca_bids.api.running import run as run
    from fpca_bids.config.faults import DataError as DataError
    from fpca_bids.config.faults import Fault as Fault
    from fpca_bids.config.faults import NotFoundError as NotFoundError
    from fpca_bids.config.faults import UsageError as UsageError
    from fpca_bids.numerics.decompositions.varimax import varimax as varimax


def __getattr__(name: str) -> Any:
    """Import an exported name when it is first used."""
    for module, names in _EXPORTS.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    """List the exported names, for completion."""
    return [*__all__, "__version__"]
