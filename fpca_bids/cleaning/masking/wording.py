"""What the warnings and the methods paragraph say about a mask."""

import numpy as np

from fpca_bids.cleaning.masking.moments import Moments
from fpca_bids.cleaning.masking.recipes import Recipe
from fpca_bids.formats.geometry import POINT_NOUNS
from fpca_bids.inputs.run import Run

_NOTABLE_SHARE = 0.1
"""Of a mask. Some constant points are routine: the medial wall, the edge of the field of view."""


def count_losses(chosen: np.ndarray, moments: Moments) -> str:
    """Count the points left out, as in "3 with missing values and 618 without variation"."""
    missing = np.count_nonzero(chosen & ~moments.finite())
    constant = np.count_nonzero(chosen & ~moments.usable()) - missing
    counts = {"with missing values": missing, "without variation": constant}
    return " and ".join(f"{count:,} {kind}" for kind, count in counts.items() if count)


def loss_notes(run: Run, recipe: Recipe, chosen: np.ndarray, moments: Moments) -> tuple[str, ...]:
    """Warn of missing values in a mask, and of a mask that the data leave partly empty."""
    lost = np.count_nonzero(chosen & ~moments.usable())
    size = np.count_nonzero(chosen)
    # A template or a whole surface is expected to reach beyond the data.
    routine = _NOTABLE_SHARE if recipe.inside else 0.5
    if lost <= routine * size and not moments.interrupted()[chosen].any():
        return ()
    return (
        f"Of the {size:,} {POINT_NOUNS[run.form]} in the mask, {count_losses(chosen, moments)} "
        "were left out.",
    )


def mask_sentence(
    run: Run, recipe: Recipe, gm_threshold: float, size: int, losses: str, mean_free: bool
) -> str:
    """Describe the mask for the methods paragraph."""
    rule = recipe.phrase
    if recipe.grey_matter:
        rule += f", at a probability above {gm_threshold:g}"
    elif mean_free and not recipe.files and run.form == "volume":
        rule = "a mask made from the variance, since the data were mean-free"
    elif not recipe.files and run.form != "volume":
        rule = "the whole image"
    left_out = f", after leaving out {losses}" if losses else ""
    return f"The analysis covered {rule} ({size:,} {POINT_NOUNS[run.form]}{left_out})."
