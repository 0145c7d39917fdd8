"""The docs' Python examples run, and the API is the one that they describe."""

import inspect
import re
from pathlib import Path

import pytest

import fpca_bids

PAGE = (Path(__file__).parent.parent / "docs" / "python.md").read_text(encoding="utf-8")
EXAMPLES = re.findall(r"^```python\n(.*?)^```", PAGE, re.M | re.S)


def test_the_examples_run_in_order():
    names = {}
    for block in EXAMPLES:
        exec(compile(block, f"<{block.splitlines()[0]}>", "exec"), names)
    assert names["rotated"].shape == (4, 2)


@pytest.mark.parametrize("name", fpca_bids.__all__)
def test_each_function_has_an_example_and_its_documented_signature(name):
    assert any(f"fpca_bids.{name}(" in block for block in EXAMPLES)
    parameters = inspect.signature(getattr(fpca_bids, name)).parameters.values()
    written = ", ".join(
        one.name if one.default is one.empty else f"{one.name}={one.default!r}".replace("'", '"')
        for one in parameters
        if one.kind is not one.KEYWORD_ONLY
    )
    assert f"`{name}({written})`" in PAGE
