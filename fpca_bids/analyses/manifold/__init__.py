"""Manifold PCA: how cortical maps vary between people."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from fpca_bids.config.options import POSITIVE, either, file_or_name, number, option
from fpca_bids.config.settings import CLEANING, GROUP_TESTS, Settings, require_rising
from fpca_bids.config.spec import Spec


@dataclass(frozen=True)
class ManifoldSettings(Settings):
    """The shared settings, with the options and defaults of manifold PCA."""

    reads_atlas: ClassVar[bool] = True

    # fmt: off
    seed_region: str | Path | None = option(
        None, "Manifold PCA", "seed: a label of --atlas, or a mask; join several with +",
        file_or_name, "LABEL|FILE")
    band_pass: tuple[float, float] = option(
        (0.009, 0.08), "Manifold PCA", "frequencies kept", number(0), ("LOW_HZ", "HIGH_HZ"), 2)
    manifold_lambda: float | str = option(
        "kfold", "Manifold PCA", "roughness penalty in mm², or how it is chosen",
        either(["kfold", "gcv"], POSITIVE), "kfold|gcv|NUMBER", level="group")
    # fmt: on

    def __post_init__(self) -> None:
        """Refuse options that contradict each other."""
        super().__post_init__()
        require_rising("--band-pass", self.band_pass)

    def band(self, suffix: str) -> tuple[float, float | None]:
        """--band-pass, as a high-pass period in seconds and a low-pass limit in Hz."""
        low_hz, high_hz = self.band_pass
        return 1 / low_hz if low_hz else 0.0, high_hz

    def idle(self) -> Iterator[tuple[str, str]]:
        """The options that the others leave without effect, each with what it would need."""
        yield from super().idle()
        if isinstance(self.seed_region, Path):
            yield "atlas", "a --seed-region that names one of its labels"


SPEC = Spec(
    name="manifold",
    title="manifold PCA",
    purpose="how cortical maps vary between people",
    citations={
        "Lila et al., 2016": (
            "Lila E, Aston JAD, Sangalli LM (2016). Smooth principal component analysis over "
            "two-dimensional manifolds with an application to neuroimaging. The Annals of "
            "Applied Statistics 10, 1854–1879."
        )
    },
    settings=ManifoldSettings,
    uses=(*CLEANING, "atlas"),
    group_uses=(*GROUP_TESTS, "mask", "smoothing_fwhm", "n_components", "mesh", "input_maps"),
)
