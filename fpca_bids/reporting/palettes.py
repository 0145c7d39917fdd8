"""From a map's values to colours, and the key that explains them."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import matplotlib
import numpy as np
from PIL import Image, ImageColor, ImageDraw, ImageFont

from fpca_bids.reporting.wording import number

Style = Literal["signed", "sequential", "labels"]
Font = ImageFont.FreeTypeFont

INK = (60, 64, 70)
_UNDERLAY = (205, 205, 205, 255)
_LEVELS = 255
_TICK_ROOM = 0.17
"""The share of half a colour bar that half a tick's text may take."""
# Okabe and Ito's colours, and some of Tol's, stay apart under the common colour blindnesses.
COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#332288", "#B8A800"),
    *("#882255", "#44AA99", "#F0E442", "#AA4499"),
)


def load_font(size: int) -> Font:
    """The font that comes with Matplotlib, so that pictures look the same on every machine."""
    path = Path(matplotlib.get_data_path()) / "fonts" / "ttf" / "DejaVuSans.ttf"
    return ImageFont.truetype(path, size, layout_engine=ImageFont.Layout.BASIC)


@dataclass(frozen=True, eq=False)
class Palette:
    """The colours of one map's values."""

    style: Style
    table: np.ndarray
    """(colours, 4) uint8 RGBA."""
    limits: tuple[float, float] = (0, 1)
    threshold: float | None = None
    clipped: tuple[bool, bool] = (False, False)
    """Whether some values lie below and above the limits."""
    labels: tuple[int, ...] = ()

    @property
    def is_sparse(self) -> bool:
        """Whether the map is patches with sharp edges, rather than a field."""
        return self.style == "labels" or self.threshold is not None

    def strength(self, values: np.ndarray) -> np.ndarray:
        """How much each value deserves to be seen: 0 if it is not drawn, else positive."""
        size = np.abs(values) if self.style == "signed" else values - min(self.limits[0], 0)
        size = np.ones(values.shape) if self.style == "labels" else size
        return np.where(self._shown(values), np.clip(size, 1e-30, 1e30), 0)

    def colour(self, values: np.ndarray) -> np.ndarray:
        """The colours of values, (..., 4) uint8 RGBA. NaN and hidden values are clear."""
        shown = self._shown(values)
        if self.style == "labels":
            levels = (np.where(shown, values, 1).astype(np.intp) - 1) % len(self.table)
        else:
            low, high = self.limits
            shares = (np.where(shown, values, low).clip(low, high) - low) / (high - low)
            levels = (shares * (_LEVELS - 1) + 0.5).astype(np.intp)
        packed = self.table.view(np.uint32)[:, 0].take(levels) * shown
        return np.ascontiguousarray(packed)[..., None].view(np.uint8)

    def _shown(self, values: np.ndarray) -> np.ndarray:
        """Which values are drawn at all."""
        if self.style == "labels":
            return values > 0
        if self.threshold is None:
            return ~np.isnan(values)
        if self.style == "signed":
            return (np.abs(values) >= self.threshold) & (values != 0)
        return values >= self.threshold


def choose_palette(
    values: np.ndarray,
    style: Style,
    threshold: float | None,
    limits: tuple[float, float] | None,
    colours: Sequence[str] | None,
) -> Palette:
    """Choose the colours and limits for a map (points,). `BrainPainter.paint` has the options."""
    finite = values[np.isfinite(values)]
    if style == "labels":
        table = [(*ImageColor.getrgb(colour)[:3], 255) for colour in colours or COLOURS]
        labels = tuple(np.unique(finite[finite > 0]).astype(int).tolist())
        return Palette(style, np.array(table, np.uint8), labels=labels)
    low, high = limits or _default_limits(finite, style, threshold)
    if high <= low:
        high = low + (abs(low) or 1)
    if style == "signed":
        reach = max(abs(low), abs(high))
        ramp = _signed_ramp(np.linspace(low, high, _LEVELS) / reach, fading=threshold is None)
    else:
        ramp = matplotlib.colormaps["viridis"](np.linspace(0, 1, _LEVELS))
    hidden_below = style == "sequential" and threshold is not None and threshold >= low
    clipped = (bool((finite < low).any()) and not hidden_below, bool((finite > high).any()))
    return Palette(style, np.rint(255 * ramp).astype(np.uint8), (low, high), threshold, clipped)


def draw_key(page: Image.Image, top: int, palette: Palette, unit: str, font: Font) -> None:
    """Centre a colour bar, or a swatch per label, in the two lines of text below `top`."""
    if palette.style == "labels":
        if unit:
            _draw_swatches(page, top, palette, unit, font)
        return
    draw = ImageDraw.Draw(page)
    width, height = min(page.width * 2 // 5, 360), int(font.size * 0.8)
    left = (page.width - width) // 2
    low, high = palette.limits
    colours = palette.colour(np.linspace(low, high, width)[None].repeat(height, axis=0))
    bar = Image.alpha_composite(
        Image.new("RGBA", (width, height), _UNDERLAY), Image.fromarray(colours)
    )
    page.paste(bar, (left, top))
    for clipped, x, step in zip(palette.clipped, (0, width - 1), (-height, height), strict=True):
        if clipped:
            tip = (left + x + step, top + (height - 1) / 2)
            draw.polygon([(left + x, top), tip, (left + x, top + height - 1)], bar.getpixel((x, 0)))
    taken: list[tuple[float, float]] = []
    for value, text in _ticks(palette):
        x = left + round((value - low) / (high - low) * (width - 1))
        half = font.getlength(text) / 2 + 3
        if all(abs(x - other) > half + reach for other, reach in taken):
            taken.append((x, half))
            draw.line([(x, top + height), (x, top + height + 2)], INK)
            draw.text((x, top + height + 3), text, INK, font, "ma")
    draw.text((left + width + height + 8, top + height / 2), unit, INK, font, "lm")


def _default_limits(
    finite: np.ndarray, style: Style, threshold: float | None
) -> tuple[float, float]:
    """The ends of the colour bar: percentiles for a field, and a thresholded map's true peak."""
    if not finite.size:
        finite = np.zeros(1)
    if style == "signed":
        sizes = np.abs(finite)
        reach = sizes.max() if threshold is not None else np.percentile(sizes, 99.7) or sizes.max()
        reach = float(max(reach, 1.25 * (threshold or 0))) or 1.0
        return -reach, reach
    if threshold is not None:
        return threshold, float(finite.max())
    low, high = np.percentile(finite, [1, 99])
    return (float(low), float(high)) if low < high else (float(finite.min()), float(finite.max()))


def _signed_ramp(shares: np.ndarray, *, fading: bool) -> np.ndarray:
    """Blue to red for shares of -1 to 1, without the pale middle, which grey would swallow."""
    ramp = matplotlib.colormaps["RdBu_r"](0.5 + np.sign(shares) * (0.16 + 0.31 * np.abs(shares)))
    if fading:
        ramp[:, 3] = np.clip(np.abs(shares) / 0.55, 0, 1) ** 1.4
    return ramp


def _ticks(palette: Palette) -> list[tuple[float, str]]:
    """Values and their texts. Most important first, since those that would overlap are left out."""
    low, high = palette.limits
    digits = 3 + max(0, int(np.log10(max(abs(low), abs(high)) / (high - low))))

    def tick(value: float) -> tuple[float, str]:
        return value, number(float(f"{value:.{digits}g}"), ",g")

    if (threshold := palette.threshold) is None:
        inner = [tick(0 if low < 0 < high else (low + high) / 2)]
    elif palette.style != "signed" or not threshold:
        inner = [tick(threshold)]
    elif _TICK_ROOM * high < threshold < (1 - 2 * _TICK_ROOM) * high:
        inner = [tick(threshold), tick(-threshold)]
    else:
        inner = [(0, f"±{tick(threshold)[1]}")]
    return [tick(low), tick(high), *(mark for mark in inner if low < mark[0] < high)]


def _draw_swatches(page: Image.Image, top: int, palette: Palette, unit: str, font: Font) -> None:
    """Draw a coloured square and its number for each label that fits on the line."""
    draw, side = ImageDraw.Draw(page), int(font.size)
    step = side + 14 + font.getlength(str(max(palette.labels, default=0)))
    room = max(1, int((page.width - font.getlength(f"{unit} and 9999 more") - 30) // step))
    room = min(room, len(palette.table))  # Further swatches would only repeat the colours.
    shown, rest = palette.labels[:room], palette.labels[room:]
    lead = font.getlength(unit) + 10 if shown else 0
    tail = f"and {len(rest)} more" if rest else ""
    x = (page.width - lead - step * len(shown) - font.getlength(tail)) / 2
    middle = top + side / 2
    draw.text((x, middle), unit if shown else "", INK, font, "lm")
    x += lead
    for label, colour in zip(shown, palette.colour(np.array(shown)).tolist(), strict=True):
        draw.rectangle((x, top, x + side, top + side), tuple(colour))
        draw.text((x + side + 4, middle), str(label), INK, font, "lm")
        x += step
    draw.text((x, middle), tail, INK, font, "lm")
