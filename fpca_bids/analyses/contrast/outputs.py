"""Contrast PCA, participant level"""

from fpca_bids.derivatives.outputs import Output

_WHOLE = "It is not smoothed, scaled or masked; 0 marks missing values."

BOLD_MEAN = Output(
    "desc-{condition}mean_boldref",
    "map",
    f"The mean of a condition's volumes, allowing for the haemodynamic delay. {_WHOLE}",
    "arbitrary",
)
PET_MEAN = Output(
    "desc-{condition}mean_pet",
    "map",
    f"The mean of a condition's frames, weighted by their durations. {_WHOLE}",
)


def mean_image(suffix: str) -> Output:
    """Choose the output that holds a condition's image, for a `bold` or `pet` source."""
    return PET_MEAN if suffix == "pet" else BOLD_MEAN
