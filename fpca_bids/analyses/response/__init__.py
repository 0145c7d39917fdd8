"""Responses by deconvolution: the shape of each condition's response, for any design."""

from dataclasses import dataclass

from fpca_bids.config.options import number, option
from fpca_bids.config.settings import CLEANING, MAP_TESTS, Settings
from fpca_bids.config.spec import Spec

SHORTEST, LONGEST = 8, 120
"""The limits of a response's length, in seconds."""


@dataclass(frozen=True)
class ResponseSettings(Settings):
    """The shared settings, with the option and the default of deconvolution."""

    default_scale = "percent"

    # fmt: off
    response_length: float = option(
        24.0, "Responses", "how long a response lasts", number(SHORTEST, LONGEST), "SECONDS")
    # fmt: on


SPEC = Spec(
    name="response",
    title="response estimation",
    purpose="the shape of each condition's response, by deconvolution",
    citations={
        "Viviani et al., 2005": (
            "Viviani R, Grön G, Spitzer M (2005). Functional principal component analysis of "
            "fMRI data. Human Brain Mapping 24, 109–129."
        ),
    },
    settings=ResponseSettings,
    uses=(
        *CLEANING,
        "high_pass_period",
        "standardize",
        "reference_region",
        "slice_timing",
        "contrast",
    ),
    group_uses=MAP_TESTS,
)
