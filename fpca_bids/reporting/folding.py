"""Keeping a section short, by closing the blocks that few readers need at first."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from fpca_bids.reporting.blocks import Block, Paragraph, Table


def folded(blocks: Iterable[Block]) -> Iterator[Block]:
    """Make these tables and figures start closed. Paragraphs stay as they are."""
    for block in blocks:
        yield block if isinstance(block, Paragraph) else replace(block, folded=True)


def first_rows(table: Table, count: int) -> Iterator[Table]:
    """Split a table of tall rows into its first `count`, and a closed table of the rest."""
    yield replace(table, rows=table.rows[:count])
    if rest := table.rows[count:]:
        yield replace(table, title=f"{table.title}: {len(rest)} more", rows=rest, folded=True)
