"""Keeping a tab short: what would make it a long scroll starts folded."""

from dataclasses import replace
from typing import Any

from fpca_bids.reporting.blocks import Block, Figure, Paragraph, Picture, Section, Sparkline

# All in pixels, as report.css lays a page out in a window 1,280 wide.
_TAB = 3400
"""What a section's explorer and blocks may take. Headings and errors of estimate come on top."""
_EXPLORER, _TITLE, _LINE, _ROW, _SPARKLINE = 900, 56, 24, 33, 90
_FIGURE_WIDTH, _CELL_WIDTH, _BOX = 1100, 330, 900
_LETTERS_A_LINE = 115


def within_height(section: Section) -> Section:
    """Fold each table and figure that does not fit below the ones before it."""
    # Paragraphs and titles always show, so they get their room first.
    always = sum(_text(x.text) if isinstance(x, Paragraph) else _TITLE for x in section.blocks)
    room = _TAB - always - (_EXPLORER if section.explorer else 0)
    blocks: list[Block] = []
    for block in section.blocks:
        if not isinstance(block, Paragraph) and not block.folded:
            if isinstance(block, Figure):
                body = sum(_FIGURE_WIDTH * x.height / x.width for x in block.pictures)
            elif block.scrolls:
                body = _BOX
            else:
                body = 2 * _ROW + sum(max(map(_cell, row), default=0) for row in block.rows)
            height = body + _text(block.caption)
            if height > room:
                block = replace(block, folded=True)
            else:
                room -= height
        blocks.append(block)
    return replace(section, blocks=blocks)


def _text(text: str) -> float:
    """The height of a paragraph, with the space below it."""
    return _LINE * (len(text) // _LETTERS_A_LINE + 1.5)


def _cell(value: Any) -> float:
    """The height of a table's cell. Text is taken to wrap in a third of the page."""
    if isinstance(value, Picture):
        return _CELL_WIDTH * value.height / value.width + _ROW - _LINE
    if isinstance(value, Sparkline):
        return _SPARKLINE
    return _ROW + (_LINE * (3 * len(value) // _LETTERS_A_LINE) if isinstance(value, str) else 0)
