"""The GLM: which voxels follow the task."""

from collections.abc import Iterator
from dataclasses import dataclass

from fpca_bids.config.options import option
from fpca_bids.config.settings import CLEANING, MAP_TESTS, Settings
from fpca_bids.config.spec import Spec


@dataclass(frozen=True)
class GlmSettings(Settings):
    """The shared settings, with the options and defaults of the GLM."""

    default_scale = "percent"

    # fmt: off
    noise_model: str = option(
        "ar", "GLM", "treatment of autocorrelation; only ar holds its error rate, and gcv-spline "
        "is the paper's", choices=("gcv-spline", "ar", "hrf", "none"), earlier={1: "gcv-spline"})
    hrf: str = option(
        "spm", "GLM", "haemodynamic response", choices=("spm", "glover", "two-gamma"))
    drift: str = option(
        "cosine", "GLM", "cosines down to --high-pass-period, or a cubic polynomial",
        choices=("cosine", "polynomial"))
    # fmt: on

    def idle(self) -> Iterator[tuple[str, str]]:
        """Yield the options that the others leave without effect, each with what it would need."""
        yield from super().idle()
        if self.drift != "cosine":
            yield "high_pass_period", "--drift cosine"


SPEC = Spec(
    name="glm",
    title="the GLM",
    purpose="which voxels follow the task",
    citations={
        "Carew et al., 2002": (
            "Carew JD, Wahba G, Xie X, Nordheim EV, Meyerand ME (2002). Optimal spline smoothing "
            "of fMRI time series by generalized cross-validation. Technical Report 1058, "
            "Department of Statistics, University of Wisconsin."
        ),
    },
    settings=GlmSettings,
    uses=(
        *CLEANING,
        "high_pass_period",
        "standardize",
        "reference_region",
        "slice_timing",
        "contrast",
    ),
    group_uses=(*MAP_TESTS, "input_maps", "mask"),
)
