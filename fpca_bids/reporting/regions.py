"""Maps over regions, drawn as bars by name."""

import math
from collections.abc import Sequence

import numpy as np
from PIL import Image, ImageDraw

from fpca_bids.reporting.palettes import INK, Style, choose_palette, draw_key, load_font
from fpca_bids.reporting.wording import number, shortened

_FAINT = (205, 205, 205)
_FULL_ROWS, _FULL_COLUMNS, _COMPACT_ROWS = 40, 3, 6
_VALUE_ROOM = 62


class RegionPainter:
    """Draws any number of maps of the same named regions."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = [shortened(" ".join(name.split())) for name in names]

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
        """A bar per region for `values` (regions,), with the options of `BrainPainter.paint`.

        Bars run from the highest value to the lowest, and those below `threshold` are grey. Where
        there is no room for all, the strongest are drawn.
        """
        values = np.asarray(values, np.float32)
        if limits is None and style == "signed" and np.nan_to_num(values).any():
            limits = (-np.nanmax(np.abs(values)), np.nanmax(np.abs(values)))
        palette = choose_palette(values, style, threshold, limits, colours)
        room = _COMPACT_ROWS if compact else _FULL_ROWS * _FULL_COLUMNS
        known = np.flatnonzero(np.isfinite(values))
        kept = known[np.argsort(-np.abs(values[known]), kind="stable")[:room]]
        order = kept[np.argsort(values[kept] * (1 if style == "labels" else -1), kind="stable")]
        n_columns = 1 if compact else min(max(1, math.ceil(len(order) / 16)), _FULL_COLUMNS)
        n_rows = math.ceil(len(order) / n_columns)
        # A compact picture is shown at half its size.
        font, width = (load_font(22), 640) if compact else (load_font(13), 1100)
        line, pitch = int(1.4 * font.size), min(width // n_columns, 700)
        page = Image.new("RGB", (width, line * (n_rows + (1 if compact else 3)) + 8), "white")
        draw = ImageDraw.Draw(page)
        start = min(
            max((font.getlength(self._names[i]) for i in order), default=0) + 10, pitch * 0.6
        )
        span = pitch - start - _VALUE_ROOM * font.size / 13
        lengths = np.sign(values) if style == "labels" else values
        low, high = lengths[order].min(initial=0), lengths[order].max(initial=0)
        for place, (index, colour) in enumerate(
            zip(order, palette.colour(values[order]), strict=True)
        ):
            left, top = place // n_rows * pitch, place % n_rows * line + 4
            ends = sorted(
                left + start + span * (x - low) / (high - low or 1) for x in (0, lengths[index])
            )
            # Length shows the size here, so no colour fades away as it does on a brain.
            fill = tuple(colour[:3].tolist()) if colour.any() else _FAINT
            draw.rectangle((ends[0], top + 2, ends[1], top + line - 3), fill)
            draw.text((left + start - 6, top + line / 2), self._names[index], INK, font, "rm")
            draw.text(
                (left + start + span + 5, top + line / 2),
                number(float(f"{values[index]:.3g}"), ",g"),
                INK,
                font,
                "lm",
            )
        if len(order) < len(known):
            note = f"the strongest {len(order)} of {len(known):,}"
            draw.text((4, line * n_rows + 6), note, INK, font)
        if not compact:
            draw_key(page, line * n_rows + 14, palette, unit, font)
        return page
