"""Pictures of a record's maps: on the brain, or as bars for regions."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fpca_bids.config.faults import NotFoundError
from fpca_bids.derivatives.outputs import Output
from fpca_bids.derivatives.records import Record
from fpca_bids.formats.geometry import POINT_NOUNS
from fpca_bids.reporting.blocks import Figure, Paragraph, Picture
from fpca_bids.reporting.brain.painter import BrainPainter
from fpca_bids.reporting.regions import RegionPainter


class Maps:
    """Reads and draws the maps inside the record's mask `desc-<desc>_mask`.

    Surface data without a mesh can be analysed but not drawn. The report then does without.
    """

    def __init__(self, record: Record, desc: str, meshes: Sequence[Path]) -> None:
        self.record = record
        self.domain = record.domain(desc)
        self.noun = POINT_NOUNS[self.domain.geometry.form]
        self.brain: BrainPainter | None = None
        self._painter: BrainPainter | RegionPainter | None = None
        self._obstacle = ""
        if not self.domain.geometry.can_draw_brain:
            self._painter = RegionPainter(self.domain.names)
            return
        background = record.background(desc)
        try:
            self._painter = self.brain = BrainPainter(self.domain, background, meshes)
        except NotFoundError as fault:
            self._obstacle = f"Maps cannot be drawn. {fault} Then use --reports-only."

    def read(self, output: Output, **labels: str) -> np.ndarray:
        """(points, k)."""
        return self.record.maps(output, self.domain, **labels)

    def picture(self, values: np.ndarray, alt: str, **look: Any) -> Picture | None:
        """Draw (points,). `look` is passed to `BrainPainter.paint`."""
        return Picture.of(self._painter.paint(values, **look), alt) if self._painter else None

    @property
    def can_draw(self) -> bool:
        """Whether there is a way to show its maps."""
        return self._painter is not None

    def advice(self) -> Iterator[Paragraph]:
        """Why there are no maps, if there are none."""
        if self._obstacle:
            yield Paragraph(self._obstacle, "advice")


def figure(title: str, pictures: Sequence[Picture | None], caption: str) -> Iterator[Figure]:
    """A figure of those pictures that could be drawn, if any could."""
    if drawn := [picture for picture in pictures if picture]:
        yield Figure(title, drawn, caption)
