"""Contrast PCA: which networks make up a difference between two conditions."""

from dataclasses import dataclass

from fpca_bids.config.options import option
from fpca_bids.config.settings import GROUP_TESTS, MASKING, Settings
from fpca_bids.config.spec import Spec


@dataclass(frozen=True)
class ContrastSettings(Settings):
    """The shared settings, with the options and defaults of contrast PCA."""

    # fmt: off
    null: str = option(
        "spectral", "Contrast PCA", "null of the permutation test; voxel is the paper's and is "
        "too liberal on smooth images", choices=("spectral", "voxel"), level="group")
    center: bool = option(
        False, "Contrast PCA", "remove the mean over subjects first", level="group")
    scale_subjects: bool = option(
        False, "Contrast PCA", "scale each person's image to unit SD, so that a noisy one cannot "
        "hide the components", level="group")
    # fmt: on


SPEC = Spec(
    name="contrast",
    title="contrast PCA",
    purpose="which networks make up a difference between two conditions",
    citations={
        "Gwadry et al., 2001": (
            "Gwadry FG, Berenstein CA, Van Horn JD, Braun AR (2001). Implementation and "
            "application of principal component analysis on functional neuroimaging data. "
            "Technical Report 2001-47, Institute for Systems Research, University of Maryland."
        ),
    },
    settings=ContrastSettings,
    uses=(*MASKING, "slice_timing", "conditions"),
    group_uses=(
        *GROUP_TESTS,
        "mask",
        "gm_threshold",
        "smoothing_fwhm",
        "proportional_scaling",
        "n_components",
        "conditions",
        "oblique_power",
        "input_maps",
    ),
)
