"""The page itself: its size, its escaping, and its behaviour in a browser."""

import json
import re
import shutil

import numpy as np
import pytest
from PIL import Image

from fpca_bids.reporting.blocks import Cell, Column, Figure, Picture, Section, Table
from fpca_bids.reporting.methods_text import merge_sentences
from fpca_bids.reporting.page import Page, render
from fpca_bids.simulate.task_study import Area, TaskStudy, write_task_study
from tests.commands import fpca_bids, table

HOSTILE = "<script>document.title='run'</script>$x^$"


@pytest.fixture(scope="module")
def output(tmp_path_factory):
    area = Area("A", (30, -60, 10), {HOSTILE: 4.0}, radius=24)
    design = TaskStudy(n_runs=2, n_volumes=60, voxel_size=12, areas=[area], conditions=[HOSTILE])
    study = write_task_study(tmp_path_factory.mktemp("study"), design)
    output = tmp_path_factory.mktemp("out")
    analyses = ("--analysis", "functional", "glm", "--conditions", HOSTILE)
    fpca_bids(study.preprocessed, output, "participant", "--mask", "brain", *analyses)
    return output


@pytest.fixture
def page(opened, output):
    page = opened(output / "sub-01.html", "#functional-pca")
    page.set_viewport_size({"width": 1366, "height": 800})
    return page


def test_the_component_table_sorts_by_its_numbers(page, output):
    metrics = table(output, "*run-1*fpca_metrics.tsv")
    components = page.locator(".section.open > .scroll table").first
    for ascending in (True, False):
        components.get_by_role("button", name="Task r").click()
        shown = components.locator("tbody td:first-child").all_inner_texts()
        assert (
            shown == metrics.sort_values("task_correlation", ascending=ascending).component.tolist()
        )


def test_pictures_enlarge_and_contents_open_their_section(page):
    page.locator("td img").first.click()
    assert page.locator("dialog img").bounding_box()["width"] > 800
    page.keyboard.press("Escape")
    assert not page.locator("dialog").is_visible()
    second = page.locator("#functional-pca .section").nth(1)
    assert not second.is_visible()
    page.locator("#functional-pca nav").get_by_role("link", name="run-2").click()
    second.wait_for()
    assert "run-2" in page.url


def test_users_text_stays_text(page):
    assert page.title() == "sub-01 · fpca-bids"
    assert HOSTILE in page.locator("main").text_content()


def test_a_phone_needs_no_sideways_scrolling_of_the_page(page):
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")


def test_a_phone_shows_each_components_curve_and_map(page):
    page.set_viewport_size({"width": 390, "height": 800})
    drawn = page.locator(".section.open > .scroll tbody tr").first.locator("img, svg").all()
    boxes = [part.bounding_box() for part in drawn]
    assert len(boxes) == 3
    assert all(box["x"] + box["width"] <= 390 for box in boxes)


def test_no_table_is_wider_than_a_laptop(page):
    page.evaluate("document.querySelectorAll('details').forEach(part => part.open = true)")
    page.evaluate("document.documentElement.className = ''")
    hidden = "parts => parts.map(part => part.scrollWidth - part.clientWidth)"
    assert set(page.locator(".scroll").evaluate_all(hidden)) == {0}


def test_flags_stay_on_one_line_and_the_command_stays_whole(page, output):
    page.get_by_role("link", name="Methods").click()
    page.locator("pre").wait_for()
    assert "--mask" in page.locator("pre .unbroken").all_inner_texts()
    record = json.loads(next(output.rglob("*_provenance.json")).read_text())
    assert page.locator("pre").inner_text() == record["Command"]


def test_reports_only_needs_nothing_but_the_results(output, tmp_path):
    moved = shutil.copytree(output, tmp_path / "moved")
    (moved / "sub-01.html").unlink()
    fpca_bids(tmp_path / "gone", moved, "participant", "--reports-only")
    assert (moved / "sub-01.html").read_bytes() == (output / "sub-01.html").read_bytes()


def test_a_long_report_shrinks_and_then_drops_its_last_pictures():
    pixels = np.random.default_rng(0).integers(0, 256, (300, 300, 3), dtype=np.uint8)
    figure = Figure("Noise", [Picture.of(Image.fromarray(pixels), "noise")], "")
    page = Page("t", [], [Section("s", [figure])] * 10, {}, [], [])
    whole = len(render(page).encode())
    shrunk, cut = render(page, whole // 2), render(page, whole // 10)
    assert (len(shrunk.encode()) <= whole // 2, shrunk.count("<img")) == (True, 10)
    assert len(cut.encode()) <= whole // 10
    assert 0 < cut.count("<img") < 10
    assert cut.count("Pictures are left out") == 10 - cut.count("<img")


def test_a_column_of_nothing_but_dashes_is_left_out():
    columns = [
        (Column("Partly"), [np.nan, -0.5]),
        (Column("Never"), ["n/a", None]),
        (Column("Flagged"), [Cell(np.nan), Cell(None)]),
    ]
    html = render(Page("t", [], [Section("s", [Table.of("t", columns, "")])], {}, [], []))
    assert re.findall(r"<t[hd]\b[^>]*>(.*?)<", html) == ["Partly", "–", "−0.50"]


def test_methods_give_differences_between_runs_as_ranges():
    histories = [
        ["MNI152 mask of 1,200 voxels.", "Done."],
        ["MNI152 mask of 900 voxels.", "Cut 2."],
    ]
    assert merge_sentences(histories) == ["MNI152 mask of 900–1,200 voxels.", "Cut 2.", "Done."]


@pytest.mark.parametrize(
    ("values", "merged"),
    [
        (["-4 to 16", "0 to 20"], "-4 to 16 or 0 to 20"),
        (["6 × 6 × 8", "6"], "6 × 6 × 8 or 6"),
        (["3.2e-05", "0.5", "1e-06"], "1e-06 to 0.5"),
        (["-2", "-10"], "-10 to -2"),
        (["9.5", "10.25", "9.5"], "9.5–10.25"),
        ([f"0 to {end}" for end in range(1, 6)], "0 to 1 (or 4 other values)"),
    ],
)
def test_spans_sizes_signs_and_exponents_stay_whole(values, merged):
    histories = [[f"We took {value} s."] for value in values]
    assert merge_sentences(histories) == [f"We took {merged} s."]


def test_numbers_in_names_form_no_range():
    histories = [["It was 'face 1' of run-01."], ["It was 'face 3' of run-02."]]
    assert merge_sentences(histories) == [history[0] for history in histories]


@pytest.mark.parametrize("scrolls", [True, False])
def test_a_long_table_scrolls_or_folds_and_keeps_its_tab_short(opened, tmp_path, scrolls):
    table = Table("Runs", [Column("Run")], [[run] for run in range(500)], "", scrolls=scrolls)
    path = tmp_path / "report.html"
    path.write_text(render(Page("t", [], [Section("Runs", [table])], {}, [], [])), "utf-8")
    page = opened(path, "#runs")
    assert page.locator("td").first.is_visible() == scrolls
    assert page.evaluate("document.documentElement.scrollHeight") < 1500
