"""Pictures of maps: slices for voxels, shaded views for the cortex, and a colour bar."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from PIL import Image

from fpca_bids.anatomy.aligned import read_onto
from fpca_bids.anatomy.templates import find_anatomy
from fpca_bids.formats.geometry import Domain, Geometry, VolumePart
from fpca_bids.reporting.brain.cortex import CortexViews
from fpca_bids.reporting.brain.slices import SliceViews
from fpca_bids.reporting.palettes import Style, choose_palette, draw_key, load_font

_COMPACT_WIDTH, _FULL_WIDTH = 640, 1100
_MARGIN = 6


class BrainPainter:
    """Draws any number of maps of one domain, doing the work that they share once.

    `background` is a whole image (n_points,), such as the run's mean. Without a usable one,
    volumes in MNI space are drawn on a template and others on their mask. A surface whose mesh
    cannot be found raises NotFoundError.
    """

    def __init__(
        self, domain: Domain, background: np.ndarray | None = None, mesh_files: Sequence[Path] = ()
    ) -> None:
        geometry = domain.geometry
        self._size = domain.size
        self.cortex = CortexViews(domain, mesh_files) if geometry.surfaces else None
        self.slices = None
        part = geometry.volume
        if part is not None and domain.mask[part.points].any():
            if background is None or geometry.form == "cifti" or _lacks_anatomy(background, domain):
                background = _template(part, geometry.space)
            self.slices = SliceViews(domain, part, background)
        self._fonts = {True: load_font(12), False: load_font(14)}

    def paint(
        self,
        values: np.ndarray,
        *,
        style: Style = "signed",
        threshold: float | None = None,
        limits: tuple[float, float] | None = None,
        unit: str = "",
        compact: bool = False,
        colours: Sequence[str] | None = None,
    ) -> Image.Image:
        """An RGB picture of `values` (domain size,): 1100 pixels wide, or 640 if `compact`.

        NaN is not drawn, nor what is below `threshold` (in size, for the signed style). In the
        labels style 0 is not drawn, and label n gets `colours[n - 1]`, cyclically.
        Labels without a `unit` get no key.
        """
        values = np.asarray(values, np.float32)
        if values.shape != (self._size,):
            raise ValueError(f"Values of shape {values.shape} do not fit {self._size} points.")
        palette = choose_palette(values, style, threshold, limits, colours)
        width, font = _COMPACT_WIDTH if compact else _FULL_WIDTH, self._fonts[compact]
        panels = []
        if self.cortex:
            panels.append(self.cortex.draw(values, palette, width, font))
        if self.slices:
            grid = (1 if compact or self.cortex else 2, 5 if compact and not self.cortex else 7)
            panels.append(self.slices.draw(values, palette, width, grid, font))
        height = sum(panel.height + _MARGIN for panel in panels) + int(2.3 * font.size) + _MARGIN
        page, top = Image.new("RGB", (width, height), "white"), _MARGIN
        for panel in panels:
            page.paste(panel, (0, top))
            top += panel.height + _MARGIN
        draw_key(page, top - 2, palette, unit, font)
        return page


def _lacks_anatomy(background: np.ndarray, domain: Domain) -> bool:
    """Whether a background shows no head, like the mean of mean-free data."""
    return bool(np.mean(background[domain.mask] > 0) < 0.9)


def _template(part: VolumePart, space: str | None) -> np.ndarray | None:
    """A standard brain on the part's whole grid (x, y, z), if the space has one."""
    path = find_anatomy(space)
    if path is None:
        return None
    points = np.arange(np.prod(part.shape))
    whole = VolumePart(part.shape, part.affine, points, points)
    geometry = Geometry("volume", points.size, whole)
    return whole.to_grid(read_onto([path], geometry, interpolation="linear"))
