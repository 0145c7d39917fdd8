"""Regional PCA: whether two activated regions are one functional unit or two."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from fpca_bids.config.options import ERROR_RATE, SHARE, option, whole
from fpca_bids.config.settings import CLEANING, Settings
from fpca_bids.config.spec import Spec


@dataclass(frozen=True)
class RegionalSettings(Settings):
    """The shared settings, with the options and defaults of regional PCA."""

    default_fwhm = 0.0
    reads_atlas: ClassVar[bool] = True

    # fmt: off
    p_threshold: float = option(
        0.01, "Regional PCA", "voxelwise threshold of activation", ERROR_RATE, "P")
    min_cluster_size: int = option(
        10, "Regional PCA", "fewest voxels in an activated region", whole(1), "N")
    region_sets: tuple[str, ...] = option(
        (), "Regional PCA", "further sets of regions to analyse together", str, "A+B", "+")
    control_region: str | None = option(
        None, "Regional PCA", "pair each region with this one", str, "NAME")
    within_slice: bool = option(
        False, "Regional PCA", "use only the voxels of one slice in each set, as the paper does")
    count_rule: str = option(
        "tested", "Regional PCA", "how nodes are counted: by tests that allow for smooth noise, by "
        "the paper's scree plot, or against independent surrogates",
        choices=("tested", "scree", "surrogate"), earlier={1: "scree"})
    scree_drop: float = option(
        0.3, "Regional PCA", "least fall from an eigenvalue to the next that counts as large",
        SHARE, "SHARE")
    scree_floor: float = option(
        0.25, "Regional PCA", "least share of the first eigenvalue that a node must reach",
        SHARE, "SHARE")
    max_pairs: int = option(
        60, "Regional PCA", "most pairs of regions formed automatically", whole(0), "N")
    # fmt: on

    def idle(self) -> Iterator[tuple[str, str]]:
        """The options that the others leave without effect, each with what it would need."""
        yield from super().idle()
        if self.count_rule == "scree":
            yield "alpha", "--count-rule tested or surrogate"
        elif self.count_rule == "surrogate":
            yield from (
                (name, "--count-rule scree or tested") for name in ("scree_drop", "scree_floor")
            )


SPEC = Spec(
    name="regional",
    title="regional PCA",
    purpose="whether two activated regions are one functional unit or two",
    citations={
        "Ecker et al., 2007": (
            "Ecker C, Reynaud E, Williams SC, Brammer MJ (2007). Detecting functional nodes in "
            "large-scale cortical networks with functional magnetic resonance imaging: a "
            "principal component analysis of the human visual system. Human Brain Mapping 28, "
            "817–834."
        )
    },
    settings=RegionalSettings,
    uses=(
        *CLEANING,
        "high_pass_period",
        "slice_timing",
        "conditions",
        "atlas",
        "alpha",
        "random_seed",
    ),
)
