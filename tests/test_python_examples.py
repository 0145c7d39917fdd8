"""The manual's Python examples run, and the array functions are those that it describes."""

import inspect
import re
import runpy
from pathlib import Path

import pandas as pd
import pytest

import fpca_bids
from tests.commands import only

ROOT = Path(__file__).parent.parent
ARRAY_FUNCTIONS = [
    name for name in fpca_bids.__all__ if name.islower() and name not in ("run", "load_results")
]


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def examples(name):
    return re.findall(r"^```python\n(.*?)^```", page(name), re.M | re.S)


def run_examples(name):
    names = {}
    for block in examples(name):
        exec(compile(block, f"<{block.splitlines()[0]}>", "exec"), names)
    return names


def test_the_array_examples_run_in_order():
    assert run_examples("arrays.md")["rotated"].shape == (4, 2)


def test_the_study_examples_run_in_order(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = run_examples("python.md")
    assert names["curves"].shape == (len(names["scores"]), 120)
    assert Path(names["fitted"].basis_file).is_file()


def test_a_short_script_goes_from_nothing_to_a_group_figure(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = ROOT / "workflows" / "study_in_python.py"
    assert len(script.read_text().splitlines()) <= 25
    runpy.run_path(script)
    peaks = pd.read_csv(only(tmp_path, "*desc-fpca_peaks.tsv"), sep="\t")
    assert peaks.query("contrast == 'groupFpca'").p_fwe.min() <= 0.05
    assert (tmp_path / "group.png").stat().st_size > 10_000


@pytest.mark.parametrize("name", ARRAY_FUNCTIONS)
def test_each_function_has_an_example_and_its_documented_signature(name):
    assert any(f"fpca_bids.{name}(" in block for block in examples("arrays.md"))
    parameters = inspect.signature(getattr(fpca_bids, name)).parameters.values()
    written = ", ".join(
        one.name if one.default is one.empty else f"{one.name}={one.default!r}".replace("'", '"')
        for one in parameters
        if one.kind is not one.KEYWORD_ONLY
    )
    assert f"`{name}({written})`" in page("arrays.md")
