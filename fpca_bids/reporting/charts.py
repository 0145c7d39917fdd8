"""One look for every Matplotlib chart."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from io import BytesIO
from typing import Any

import matplotlib.style
import numpy as np
from cycler import cycler
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from PIL import Image

from fpca_bids.reporting.blocks import Picture
from fpca_bids.reporting.palettes import COLOURS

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


KEEP_FIGURES = ContextVar("keep_figures", default=False)
"""Whether pictures keep their Matplotlib figures, which a long report has no memory for."""


class ShownFigure(Figure):
    """A figure that a notebook shows without pyplot, whose list of open figures is the user's."""

    def _repr_png_(self) -> bytes:
        stream = BytesIO()
        self.savefig(stream, format="png", dpi=100)
        return stream.getvalue()


@dataclass
class Chart:
    """A Matplotlib figure and its axes."""

    figure: Figure
    axes: Any
    """One Axes, or several."""

    def picture(self, alt: str) -> Picture:
        """Render the figure. `alt` describes it for screen readers."""
        canvas = FigureCanvasAgg(self.figure)
        canvas.draw()
        picture = Picture.of(Image.fromarray(np.asarray(canvas.buffer_rgba())), alt)
        return replace(picture, figure=self.figure) if KEEP_FIGURES.get() else picture


@contextmanager
def chart(rows: int = 1, columns: int = 1, height: float = 3.0, **grid: Any) -> Iterator[Chart]:
    """A page-wide figure, `height` inches tall. Take its `picture` inside the block."""
    with matplotlib.style.context(["default", _STYLE]):
        figure = ShownFigure((_WIDTH_INCHES, height), dpi=_DPI, layout="constrained")
        yield Chart(figure, figure.subplots(rows, columns, **grid))


@contextmanager
def panels(count: int, across: int, row_height: float, **grid: Any) -> Iterator[Chart]:
    """A chart of `count` panels in rows of `across`. Its `axes` are those panels, in one list."""
    down = -(-count // across)
    with chart(down, across, row_height * down, squeeze=False, **grid) as drawn:
        for spare in drawn.axes.flat[count:]:
            spare.set_axis_off()
        yield Chart(drawn.figure, list(drawn.axes.flat[:count]))


def by_component(axes: Any) -> None:
    """Label the x axis with whole component numbers."""
    axes.set_xlabel("Component")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def in_percent(axes: Any) -> None:
    """Write the y axis's shares as percentages, without needless decimals."""
    axes.yaxis.set_major_formatter(lambda share, _: f"{round(100 * share, 6):zg}%")


def through_zero(axes: Any) -> None:
    """Draw faint lines along both axes through zero."""
    axes.axhline(0, color=GREY, lw=0.6, zorder=0)
    axes.axvline(0, color=GREY, lw=0.6, zorder=0)
