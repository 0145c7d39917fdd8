"""Screenshots of the tutorial's reports."""

import shutil
from collections.abc import Iterator
from pathlib import Path

from playwright.sync_api import Locator, Page, sync_playwright

_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-gpu"]


def report_pictures(results: Path) -> Iterator[tuple[str, bytes]]:
    """Each screenshot's name and PNG."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=_QUIET)
        page = browser.new_page(viewport={"width": 1200, "height": 400}, offline=True)
        page.goto((results / "sub-01.html").resolve().as_uri())
        yield "summary", page.screenshot()
        page.set_viewport_size({"width": 1200, "height": 1400})
        yield "explorer", _explorer(page, "Functional PCA").screenshot()
        page.goto((results / "group.html").resolve().as_uri())
        explorer = _explorer(page, "Responses")
        explorer.get_by_role("button", name="patient − control").first.click()
        page.wait_for_timeout(1000)
        yield "group", explorer.screenshot()


def _explorer(page: Page, tab: str) -> Locator:
    """Open a tab, and wait for its explorer."""
    page.locator("header nav").get_by_text(tab, exact=True).click()
    explorer = page.locator(".section.open .explorer[data-ready]")
    explorer.wait_for()
    return explorer
