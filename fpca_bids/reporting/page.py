"""Rendering a report as one HTML file of bounded size."""

import base64
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any
from urllib.parse import quote

import jinja2
import numpy as np

from fpca_bids import __version__
from fpca_bids.reporting.blocks import Block, Cell, Figure, Paragraph, Picture, Section, Table
from fpca_bids.reporting.wording import number

MAX_BYTES = 9_500_000
_SCALES = (0.75, 0.5)


@dataclass(frozen=True)
class Notice:
    """An error or a warning at the top of a page, with the results that it concerns."""

    kind: str
    """error or warning."""
    text: str
    concerns: Sequence[str]


@dataclass(frozen=True)
class Page:
    """Everything that a report shows."""

    title: str
    notices: Sequence[Notice]
    sections: Sequence[Section]
    methods: Mapping[str, str]
    """A paragraph by analysis."""
    references: Sequence[str]
    commands: Sequence[str]


def render(page: Page, max_bytes: int = MAX_BYTES) -> str:
    """The page as HTML. If it is too large, its pictures shrink, and then the last ones go."""
    template = _environment().get_template("report.html")

    def html(sections: Sequence[Section]) -> str:
        return template.render(page=replace(page, sections=sections), version=__version__)

    sections = list(page.sections)
    for scale in _SCALES:
        if len((text := html(sections)).encode()) <= max_bytes:
            return text
        sections = [_resized(section, scale) for section in page.sections]
    excess = len(html(sections).encode()) - max_bytes
    for index in reversed(range(len(sections))):
        if excess > 0:
            bare = _without_pictures(sections[index])
            excess -= len(html([sections[index]]).encode()) - len(html([bare]).encode())
            sections[index] = bare
    return html(sections)


def _environment() -> jinja2.Environment:
    """Jinja, set to escape all text, with the filters that our templates use."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("fpca_bids.reporting", "assets"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        kind=lambda value: type(value).__name__,
        base64=lambda data: base64.b64encode(data).decode(),
        as_cell=lambda value: value if isinstance(value, Cell) else Cell(value),
        by_title=_by_title,
        link=quote,
        pruned=_pruned,
        shown=_shown,
        sort_key=_sort_key,
    )
    return environment


def _by_title(sections: Sequence[Section]) -> list[tuple[str, list[tuple[int, Section]]]]:
    """The numbered sections under each title, for the table of contents."""
    groups: dict[str, list[tuple[int, Section]]] = {}
    for index, section in enumerate(sections, start=1):
        groups.setdefault(section.title, []).append((index, section))
    return list(groups.items())


def _sort_key(value: Any) -> float | None:
    """The number to sort a cell by, or None if it is sorted as text."""
    numeric = isinstance(value, int | float | np.number) and not isinstance(value, bool)
    return float(value) if numeric and math.isfinite(value) else None


def _is_missing(value: Any) -> bool:
    """Whether a cell holds None, NaN or n/a."""
    if isinstance(value, Cell):
        return _is_missing(value.value)
    if isinstance(value, float | np.floating):
        return math.isnan(value)
    return value is None or value == "n/a"


def _pruned(table: Table) -> Table:
    """The table without the columns that would hold only dashes."""
    columns = zip(table.columns, zip(*table.rows, strict=True), strict=False)
    kept = [(column, cells) for column, cells in columns if not all(map(_is_missing, cells))]
    return Table.of(table.title, kept, table.caption, table.folded)


def _shown(value: Any, number_format: str) -> str:
    """A cell's value as the reader sees it."""
    if _is_missing(value):
        return "–"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    if isinstance(value, float | np.floating):
        return number(float(value), number_format)
    return str(value)


def _resized(section: Section, scale: float) -> Section:
    """The section with each picture smaller by the factor `scale`."""

    def shrink(item: Any) -> Any:
        return item.shrunk(scale) if isinstance(item, Picture) else item

    def resize(block: Block) -> Block:
        if isinstance(block, Figure):
            return replace(block, pictures=list(map(shrink, block.pictures)))
        if isinstance(block, Table):
            return replace(block, rows=[list(map(shrink, row)) for row in block.rows])
        return block

    return replace(section, blocks=list(map(resize, section.blocks)))


def _without_pictures(section: Section) -> Section:
    """The section without any picture, and with a note that says why."""

    def plain(block: Block) -> Block:
        if not isinstance(block, Table):
            return block
        drawn = ("Picture", "Sparkline")
        rows = [[None if type(c).__name__ in drawn else c for c in row] for row in block.rows]
        return replace(block, rows=rows)

    note = Paragraph(
        "Pictures are left out here to keep the report under 10 MB. To see them, analyse this "
        "task or session into an output folder of its own.",
        "advice",
    )
    blocks = [plain(block) for block in section.blocks if not isinstance(block, Figure)]
    return replace(section, blocks=[note, *blocks])
