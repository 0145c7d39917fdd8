"""A report's content as Matplotlib figures, for `plot()` in Python."""

import io
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from fpca_bids.config.faults import NotFoundError
from fpca_bids.reporting import blocks
from fpca_bids.reporting.charts import GREY, KEEP_FIGURES, by_component, chart, in_percent
from fpca_bids.reporting.explorer import Explorer, Layer, PointCurves

MOST_CURVES = 4
_PAGE_INCHES = 10


def overview_figure(section: blocks.Section) -> Figure:
    """The explorer's first rows, each map beside its curve. Without one, the first figure."""
    explorer = section.explorer
    if explorer is None:
        return _as_figure(_find(section, ""))
    count = min(len(explorer.layers), MOST_CURVES)
    shown = sorted({*range(count - (explorer.first >= count)), explorer.first})
    columns = 2 if explorer.curves or explorer.layers[0].plots else 1
    with chart(len(shown), columns, 2.4 * len(shown), squeeze=False) as drawn:
        for row, index in zip(drawn.axes, shown, strict=True):
            _draw_layer(row, explorer, explorer.layers[index])
        return drawn.figure


def has_figure(section: blocks.Section) -> bool:
    """Whether `overview_figure` has anything to draw."""
    return bool(section.explorer) or any(isinstance(x, blocks.Figure) for x in section.blocks)


def eigenfunction_figure(table: Mapping[str, Any]) -> Figure:
    """The leading curves of a saved table: times in seconds, then a column per component."""
    (_, times), *curves = table.items()
    with chart(1, 1, 3) as drawn:
        draw_curves(drawn.axes, times, np.array([y for _, y in curves]), list(table)[1:])
        drawn.axes.set(xlabel="Time (s)", title="Eigenfunctions")
        return drawn.figure


def named_figure(build: Callable[[], blocks.Section], title: str) -> Figure:
    """The figure whose title starts so, from the section that `build` makes."""
    token = KEEP_FIGURES.set(True)
    try:
        return _as_figure(_find(build(), title))
    finally:
        KEEP_FIGURES.reset(token)


def draw_curves(axes: Any, x: np.ndarray, curves: np.ndarray, names: Sequence[str]) -> None:
    """Draw the first few of `curves` (n, len(x)) with a legend."""
    for curve, name in zip(curves[:MOST_CURVES], names, strict=False):
        axes.plot(x, curve, label=name)
    axes.axhline(0, color=GREY, lw=0.6, zorder=0)
    axes.legend(fontsize="small")


def draw_shares(axes: Any, shares: np.ndarray) -> None:
    """Draw a scree plot of each component's share of the variance."""
    axes.plot(shares, "o-")
    axes.set(title="Share of the variance", ylim=(0, None))
    by_component(axes)
    in_percent(axes)


def _draw_layer(row: Sequence[Any], explorer: Explorer, layer: Layer) -> None:
    """Draw a map on the row's last axes, and its own curve or its peak's on the first."""
    values, threshold = layer.values, layer.threshold or None
    if layer.significant is not None and layer.significant.any():
        values = np.where(layer.significant, values, np.nan)
        threshold = float(np.nanmin(np.abs(values)))
    picture = explorer.maps.picture(
        values, layer.name, threshold=threshold, unit=layer.unit, compact=len(row) > 1
    )
    row[-1].set_axis_off()
    if picture:
        row[-1].imshow(Image.open(io.BytesIO(picture.webp)))
    row[0].set_title(layer.name)
    if layer.plots:
        row[0].plot(layer.plots[0].x, layer.plots[0].y)
        row[0].set(xlabel=layer.plots[0].x_label, ylabel=layer.plots[0].title.capitalize())
    elif 0 <= layer.curves < len(explorer.curves):
        peak = int(np.argmax(np.nan_to_num(np.abs(values))))
        _draw_point(row[0], explorer.curves[layer.curves], peak)
        row[0].set_title(f"{layer.name}, at its peak")


def _draw_point(axes: Any, curves: PointCurves, point: int) -> None:
    """Draw what the explorer shows for a click on this point."""
    for line in curves.lines:
        y = line.weights[point] @ line.basis + (0 if line.mean is None else line.mean)
        half = np.sqrt(np.abs(line.band[0][point] @ line.band[1])) if line.band else 0 * y
        if isinstance(curves.x, np.ndarray):
            (drawn,) = axes.plot(curves.x, y, label=line.name)
            axes.fill_between(
                curves.x, y - half, y + half, color=drawn.get_color(), alpha=0.18, lw=0
            )
        else:
            axes.errorbar(list(curves.x), y, half, fmt="o", label=line.name)
    axes.set(xlabel=curves.x_label, ylabel=curves.y_label)
    if len(curves.lines) > 1:
        axes.legend(fontsize="small")


def _find(section: blocks.Section, title: str) -> blocks.Figure:
    """The section's first figure whose title starts with this text."""
    figures = [block for block in section.blocks if isinstance(block, blocks.Figure)]
    for figure in figures:
        if figure.title.casefold().startswith(title.casefold()):
            return figure
    if not figures:
        remedy = " ".join(section.paragraphs("advice")) or section.finding
        raise NotFoundError("This result has nothing to draw.", remedy)
    titles = "".join(f"\n  {figure.title}" for figure in figures)
    raise NotFoundError(f"No figure's title starts with {title!r}.", f"There are: {titles}")


def _as_figure(figure: blocks.Figure) -> Figure:
    """A lone chart as it is, with live axes. Otherwise the pictures, one below the other."""
    if len(figure.pictures) == 1 and figure.pictures[0].figure:
        return figure.pictures[0].figure
    heights = [_PAGE_INCHES * picture.height / picture.width for picture in figure.pictures]
    with chart(len(heights), 1, sum(heights) + 0.4, squeeze=False, height_ratios=heights) as drawn:
        for axes, picture in zip(drawn.axes.flat, figure.pictures, strict=True):
            axes.imshow(Image.open(io.BytesIO(picture.webp)))
            axes.set_axis_off()
        drawn.axes[0, 0].set_title(figure.title)
        return drawn.figure
