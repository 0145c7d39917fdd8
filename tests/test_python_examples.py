"""The docs' Python examples run, and the API is the one that they describe."""

import inspect
import re
from pathlib import Path

import pytest

import fpca_bids

DOCS = Path(__file__).parent.parent / "docs"


def examples(page):
    """None from a page whose code reads results from files, without the package."""
    blocks = re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
    return blocks if any("fpca_bids" in block for block in blocks) else []


PAGES = [
    page for page in [DOCS / "python.md", *sorted(DOCS.glob("analyses/*.md"))] if examples(page)
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_pages_examples_run_in_order(page):
    names = {}
    for block in examples(page):
        exec(compile(block, f"<{block.splitlines()[0]}>", "exec"), names)


@pytest.mark.parametrize("name", fpca_bids.__all__)
def test_each_function_has_an_example_and_its_documented_signature(name):
    page = DOCS / "python.md"
    assert any(f"fpca_bids.{name}(" in block for block in examples(page))
    parameters = inspect.signature(getattr(fpca_bids, name)).parameters.values()
    written = ", ".join(
        one.name if one.default is one.empty else f"{one.name}={one.default!r}".replace("'", '"')
        for one in parameters
        if one.kind is not one.KEYWORD_ONLY
    )
    assert f"`{name}({written})`" in page.read_text(encoding="utf-8")
