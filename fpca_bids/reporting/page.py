"""Rendering a report as one HTML file of bounded size."""

import base64
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any
from urllib.parse import quote

import jinja2
import numpy as np
from jinja2.utils import htmlsafe_json_dumps

from fpca_bids import __version__
from fpca_bids.reporting.blocks import Block, Cell, Figure, Paragraph, Picture, Section, Table
from fpca_bids.reporting.explorer.payload import COARSEST, Blobs, pack
from fpca_bids.reporting.height import within_height
from fpca_bids.reporting.wording import number

MAX_BYTES = 9_500_000
_SCALES = (0.75, 0.5)
_NOTICES_SHOWN = 3
_EXPLORER_MARKUP = 1500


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
    next_steps: Sequence[str] = ()


@dataclass(frozen=True)
class Tab:
    """The sections that share a title, each with the anchor that links to it."""

    title: str
    anchor: str
    sections: list[tuple[str, Section]]


def render(page: Page, max_bytes: int = MAX_BYTES) -> str:
    """The page as HTML of at most `max_bytes`.

    Pictures shrink if they alone are too much, and then the last ones go. Explorers share the room
    that is left.
    """
    template = _environment().get_template("report.html")

    def html(sections: Sequence[Section], room: int = 0) -> str:
        tabs = _tabs(list(map(within_height, sections)))
        explorers, blobs = _packed(tabs, room)
        parts = {"tabs": tabs, "explorers": explorers, "blobs": blobs}
        return template.render(
            page=page, version=__version__, notices_shown=_NOTICES_SHOWN, **parts
        )

    sections = list(page.sections)
    excess = len(html(sections).encode()) - max_bytes
    for scale in _SCALES:
        if excess > 0:
            sections = [_resized(section, scale) for section in page.sections]
            excess = len(html(sections).encode()) - max_bytes
    for index in reversed(range(len(sections))):
        if excess > 0:
            bare = _without_pictures(sections[index])
            excess -= len(html([sections[index]]).encode()) - len(html([bare]).encode())
            sections[index] = bare
    return html(sections, -excess)


def _tabs(sections: Sequence[Section]) -> list[Tab]:
    """Gather sections by title. Anchors come from their names, so links survive a rerun."""

    def slug(text: str) -> str:
        return "-".join(re.findall("[a-z0-9]+", text.lower()))

    tabs: dict[str, Tab] = {}
    for section in sections:
        tab = tabs.setdefault(section.title, Tab(section.title, slug(section.title), []))
        anchor = f"{tab.anchor}/{slug(section.subtitle)}"
        if anchor in dict(tab.sections):
            anchor += f"/{len(tab.sections) + 1}"
        tab.sections.append((anchor, section))
    return list(tabs.values())


def _packed(tabs: Sequence[Tab], room: int) -> tuple[dict[str, Any], Blobs]:
    """The explorers by their sections' anchors, and their arrays, within `room` bytes.

    If all do not fit, volumes become coarser. Then those that come late in their tab get None.
    """
    ranked = sorted((item for tab in tabs for item in enumerate(tab.sections)), key=lambda x: x[0])
    wanted = {anchor: section.explorer for _, (anchor, section) in ranked if section.explorer}
    packed: dict[str, Any] = dict.fromkeys(wanted)
    blobs = Blobs()
    for coarser in range(COARSEST + 1) if room > 0 else ():
        packed, blobs, described = dict.fromkeys(wanted), Blobs(), 0
        for anchor, explorer in wanted.items():
            trial = Blobs(blobs)
            data = pack(explorer, trial, coarser)
            size = len(htmlsafe_json_dumps(data)) + _EXPLORER_MARKUP
            if described + size + sum(len(blob) + 20 for blob in trial.values()) > room:
                break
            packed[anchor], blobs, described = data, trial, described + size
        else:
            break
    return packed, blobs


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
        link=quote,
        pruned=_pruned,
        shown=_shown,
        sort_key=_sort_key,
    )
    return environment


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
    pruned = Table.of(table.title, kept, table.caption)
    return replace(table, columns=pruned.columns, rows=pruned.rows)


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
