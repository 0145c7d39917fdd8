"""Functional PCA: which time courses are in these scans, and where."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from fpca_bids.config.faults import UsageError
from fpca_bids.config.options import POSITIVE, either, number, option, whole
from fpca_bids.config.settings import CLEANING, MAP_TESTS, Settings, require_rising
from fpca_bids.config.spec import Spec


@dataclass(frozen=True)
class FunctionalSettings(Settings):
    """The shared settings, with the options and defaults of functional PCA."""

    # fmt: off
    basis: str = option(
        "bspline", "Functional PCA", "basis of the curves", choices=("bspline", "fourier"))
    n_basis: int | None = option(
        None, "Functional PCA", "number of basis functions (a knot at each scan)",
        whole(3), "N")
    spline_lambda: float | str = option(
        "gcv", "Functional PCA", "roughness penalty in s³ (dynamic PET: without unit), or chosen "
        "per series by GCV", either(["gcv"], number(0)), "gcv|NUMBER")
    period: float | None = option(
        None, "Functional PCA", "fold the run onto one cycle of this length", POSITIVE,
        "SECONDS", replaces="window")
    window: tuple[float, float] | None = option(
        None, "Functional PCA", "fit the scans in this window around each event, in seconds",
        number(), ("START", "END"), 2, replaces="period")
    time_locked: bool | None = option(
        None, "Functional PCA", "time since the start means the same in every run, as in a film "
        "or after an injection: save whole-run curves for group maps (on for dynamic PET)",
        earlier={1: False})
    rotation: str = option(
        "none", "Functional PCA", "rotate the components towards separate maps",
        choices=("none", "varimax", "orthoblique", "ica"))
    save_smoothed: bool = option(
        False, "Functional PCA", "also write the fitted series", level=None)
    # fmt: on

    def __post_init__(self) -> None:
        """Refuse options that contradict each other."""
        super().__post_init__()
        if self.period and self.window:
            raise UsageError("--period and --window are two time axes.", "Choose one of them.")
        require_rising("--window", self.window)

    def drift_period(self, suffix: str) -> float:
        """With --period, the default high-pass cut-off is two cycles, which spares the cycle."""
        usual = super().drift_period(suffix)
        return 2 * self.period if self.period and usual and self.high_pass_period is None else usual

    def resolved(self, suffix: str) -> dict[str, Any]:
        """Add whether whole runs share a clock. Windows and cycles bring their own."""
        locked = self.kinetics if self.time_locked is None else self.time_locked
        whole_run = not (self.period or self.window)
        return super().resolved(suffix) | {"time_locked": bool(locked and whole_run)}

    def idle(self) -> Iterator[tuple[str, str]]:
        """The options that the others leave without effect, each with what it would need."""
        yield from super().idle()
        if not self.window:
            yield "conditions", "--window"
        if self.window or self.period:
            yield "time_locked", "whole runs, without --window or --period"
        if self.rotation != "orthoblique":
            yield "oblique_power", "--rotation orthoblique"


SPEC = Spec(
    name="functional",
    title="functional PCA",
    purpose="which time courses are in these scans, and where",
    citations={
        "Viviani et al., 2005": (
            "Viviani R, Grön G, Spitzer M (2005). Functional principal component analysis of "
            "fMRI data. Human Brain Mapping 24, 109–129."
        ),
        "Hyvärinen, 1999": (
            "Hyvärinen A (1999). Fast and robust fixed-point algorithms for independent component "
            "analysis. IEEE Transactions on Neural Networks 10, 626–634."
        ),
    },
    settings=FunctionalSettings,
    uses=(
        *CLEANING,
        "high_pass_period",
        "standardize",
        "reference_region",
        "slice_timing",
        "n_components",
        "conditions",
        "oblique_power",
    ),
    group_uses=(*MAP_TESTS, "n_components"),
)
