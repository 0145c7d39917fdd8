"""The docs name only what exists."""

import re
import shlex
from pathlib import Path

import pytest

from fpca_bids.cli.parser import parse_settings

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("workflows/*.md")]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere_and_commands_parse(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    text = page.read_text(encoding="utf-8").replace("\\\n", " ")
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    for command in re.findall(
        r"^ *fpca-bids (\S+ \S+ (?:participant|group)\b[^\[\n]*)$", text, re.M
    ):
        assert parse_settings(shlex.split(command, comments=True)).level in command


def test_the_troubleshooting_page_quotes_real_messages():
    source = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("fpca_bids/**/*.py"))
    source = re.sub(r'"\s+f?"', "", source)
    page = (ROOT / "docs" / "troubleshooting.md").read_text(encoding="utf-8")
    quotes = set(re.findall(r"^\| (.+?) \|", page, re.M)) - {"The message says"}
    assert len(quotes) > 15
    assert [quote for quote in quotes if quote not in source] == []
