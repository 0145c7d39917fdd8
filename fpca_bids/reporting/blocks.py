"""What a report is made of. All text is plain: the page escapes it."""

import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from typing import TYPE_CHECKING, Any, Self

# Naming the one format that we write spares Pillow importing all the others.
from PIL import Image, WebPImagePlugin  # noqa: F401

if TYPE_CHECKING:
    from fpca_bids.reporting.explorer import Explorer


@dataclass(frozen=True)
class Picture:
    """A raster image, compressed at once so that a long report stays small in memory."""

    webp: bytes
    width: int
    height: int
    alt: str
    figure: Any = None
    """The Matplotlib figure behind a chart, where Python users asked for it."""

    @classmethod
    def of(cls, image: Image.Image, alt: str, quality: int = 85) -> Self:
        """Compress an image. `alt` describes it for screen readers."""
        stream = io.BytesIO()
        image.convert("RGB").save(stream, "WEBP", quality=quality, method=1)
        return cls(stream.getvalue(), image.width, image.height, alt)

    def shrunk(self, scale: float) -> Self:
        """The same picture, smaller by the factor `scale` and more strongly compressed."""
        image = Image.open(io.BytesIO(self.webp))
        size = (max(1, round(self.width * scale)), max(1, round(self.height * scale)))
        return self.of(image.resize(size, Image.Resampling.LANCZOS), self.alt, quality=60)


@dataclass(frozen=True)
class Sparkline:
    """A small curve for a table's cell. Make one with `reporting.sparklines`."""

    line: str
    reference: str
    marks: str
    """These three are SVG paths in a box of 1000 by 100."""
    left: str
    right: str
    alt: str
    narrow: bool = False


@dataclass(frozen=True)
class Cell:
    """A table's cell with more than a value."""

    value: Any
    link: str | None = None
    """A path relative to the report."""
    flag: str | None = None
    """Highlights the cell. The text says why, as a tooltip and for screen readers."""


@dataclass(frozen=True)
class Column:
    """A table's column: its heading, the format of its numbers, and a tooltip."""

    title: str
    format: str = ".2f"
    """For its floats. None and NaN show as a dash, and a column of nothing else is left out."""
    help: str = ""


Filled = tuple[Column, Iterable[Any]]
"""A column with its cells."""


@dataclass(frozen=True)
class Table:
    """A table, sortable by any column of numbers or text. Cells may be pictures and sparklines."""

    title: str
    columns: Sequence[Column]
    rows: Sequence[Sequence[Any]]
    caption: str
    """How to read it."""
    folded: bool = False
    """Start closed, for a long table of details."""
    scrolls: bool = False
    """Scroll inside a box, for a long table that is the main thing in its tab."""

    @classmethod
    def of(cls, title: str, columns: Sequence[Filled], caption: str, folded: bool = False) -> Self:
        """Make a table from whole columns. The shortest sets the number of rows."""
        rows = list(zip(*(cells for _, cells in columns), strict=False))
        return cls(title, [column for column, _ in columns], rows, caption, folded)


@dataclass(frozen=True)
class Figure:
    """Pictures with a title and a caption."""

    title: str
    pictures: Sequence[Picture]
    """Shown one below the other."""
    caption: str
    """How to read it."""
    folded: bool = False
    """Whether only its title shows until it is clicked."""


@dataclass(frozen=True)
class Paragraph:
    """A paragraph of text."""

    text: str
    style: str = "plain"
    """plain, finding (the answer, stated first) or advice (something to do)."""
    in_summary: bool = False
    """Whether a later finding joins the section's first in the summary and on the console."""


Block = Paragraph | Table | Figure


@dataclass(frozen=True)
class Section:
    """The part of a report that shows one set of results."""

    title: str
    blocks: Sequence[Block]
    subtitle: str = ""
    files: Sequence[str] = field(default_factory=tuple)
    """Paths of the results behind it, relative to the report."""
    explorer: "Explorer | None" = None

    @property
    def opening(self) -> list[Block]:
        """The paragraphs before the first table or figure. The explorer follows them."""
        return list(takewhile(lambda block: isinstance(block, Paragraph), self.blocks))

    @property
    def finding(self) -> str:
        """Its first finding and any that join it, for the report's summary and the console."""
        first = (self.paragraphs("finding") or self.paragraphs("plain"))[:1]
        later = [x.text for x in self.blocks if isinstance(x, Paragraph) and x.in_summary]
        return " ".join(first + later)

    def paragraphs(self, style: str) -> list[str]:
        """The texts of its paragraphs in this style."""
        return [x.text for x in self.blocks if isinstance(x, Paragraph) and x.style == style]
