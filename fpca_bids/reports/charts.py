"""One look for every Matplotlib chart."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib.style
import numpy as np
from cycler import cycler
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from fpca_bids.reports.blocks import Picture
from fpca_bids.reports.palettes import COLOURS

BLUE, ORANGE, GREEN = COLOURS[:3]
GREY = "#9aa3ad"

_WIDTH_INCHES, _DPI = 10, 130
_STYLE = {
    "axes.edgecolor": "#5c6670",
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10.5,
    "font.size": 10,
    "legend.frameon": False,
    # Users' text stays text. So log axes need a formatter of plain numbers.
    "text.parse_math": False,
}


@dataclass
class Chart:
    figure: Figure
    axes: Any
    """One Axes, or an array of them."""

    def picture(self, alt: str) -> Picture:
        canvas = FigureCanvasAgg(self.figure)
        canvas.draw()
        return Picture.of(Image.fromarray(np.asarray(canvas.buffer_rgba())), alt)


@contextmanager
def chart(rows: int = 1, columns: int = 1, height: float = 3.0, **grid: Any) -> Iterator[Chart]:
    """A page-wide figure, `height` inches tall. Take its `picture` inside the block."""
    with matplotlib.style.context(["default", _STYLE]):
        figure = Figure((_WIDTH_INCHES, height), dpi=_DPI, layout="constrained")
        yield Chart(figure, figure.subplots(rows, columns, **grid))
