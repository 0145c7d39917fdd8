"""The summary, the tabs and the explorer, in a browser, against what was planted."""

import io
import itertools

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from fpca_bids.reporting import page as pages
from fpca_bids.reporting.blocks import Section
from fpca_bids.reporting.explorer import Explorer, Layer
from fpca_bids.simulate.task_study import Area, TaskStudy, write_task_study
from tests import surface_studies as surfaces
from tests.commands import fpca_bids, only

HOSTILE = "=</script><img src=x onerror=alert(1)>"
CENTRE, ELSEWHERE = (30, -60, 10), (-36, 20, 10)
WAVE = np.sin(np.arange(60) / 3)


@pytest.fixture(scope="module")
def output(tmp_path_factory):
    area = Area("A", CENTRE, {"go": 4.0}, radius=24, patient_delay=3.0)
    design = TaskStudy(n_subjects=8, voxel_size=12, areas=[area], conditions=["go"], noise=0.3)
    study = write_task_study(tmp_path_factory.mktemp("study"), design).preprocessed
    output, quick = tmp_path_factory.mktemp("out"), ("--nprocs", 1, "--n-components", 3)
    options = ("--window", 0, 16, "--mask", "brain", "--standardize", "percent", "--no-report")
    fpca_bids(study, output, "participant", *options, *quick)
    fpca_bids(study, output, "participant", "--reports-only", "--participant-label", "01")
    fpca_bids(study, output, "group", "--group-by", "group", *quick)
    return output


def ready(page):
    explorer = page.locator(".section.open .explorer[data-ready]")
    explorer.wait_for()
    return explorer


def click_at(explorer, position):
    """Move the axial slice to a place in mm, and click it, as a user would."""
    volume = explorer.locator("script").evaluate("node => JSON.parse(node.textContent).volume")
    affine = np.array(volume["affine"])
    i, j, k = np.linalg.solve(affine[:, :3], position - affine[:, 3]).round()
    explorer.get_by_role("slider", name="Axial slice").fill(f"{k:.0f}")
    canvas, (wide, deep, _) = explorer.locator("canvas").last, volume["shape"]
    box = canvas.bounding_box()
    x, y = (i + 0.5) / wide * box["width"], (1 - (j + 0.5) / deep) * box["height"]
    canvas.click(position={"x": x, "y": y})


def downloaded(explorer):
    with explorer.page.expect_download() as download:
        explorer.locator("[data-part=curve]").get_by_text("Download numbers").click()
    return pd.read_csv(download.value.path(), sep="\t")


def place_and_value(explorer):
    place, value = explorer.locator(".readout").inner_text().replace("−", "-").split(" · ")[:2]
    return np.array(place.strip("() m").split(", "), float), float(value.split()[-1])


@pytest.mark.parametrize("name", ["sub-01.html", "group.html"])
def test_a_report_opens_on_one_screen_and_prints_whole(opened, output, name):
    page = opened(output / name)
    assert page.evaluate("document.documentElement.scrollHeight") <= 800
    headings = {"What was found", "What to worry about", "What to do next"}
    assert set(page.locator("h2:visible").all_inner_texts()) == headings
    page.pdf()
    page.emulate_media(media="print")
    assert page.locator("figure:visible").count() == page.locator("figure").count() > 2


@pytest.mark.parametrize("name", ["sub-01.html", "group.html"])
def test_no_tab_is_a_long_scroll_or_wider_than_a_phone(opened, output, name):
    page = opened(output / name)
    links = page.locator("header nav a").all()
    assert len(links) > 2
    for link in links:
        page.set_viewport_size({"width": 1280, "height": 800})
        link.click()
        page.wait_for_selector(f".tab.open{link.get_attribute('href')}")
        assert page.evaluate("document.documentElement.scrollHeight") <= 4000
        page.set_viewport_size({"width": 390, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_a_click_on_the_planted_region_shows_its_curve_and_one_outside_does_not(opened, output):
    explorer = ready(opened(output / "sub-01.html", "#functional-pca"))
    click_at(explorer, CENTRE)
    time, inside = downloaded(explorer).to_numpy().T
    click_at(explorer, ELSEWHERE)
    outside = downloaded(explorer).to_numpy()[:, 1]
    # The response to 3 s of stimulation peaks about 6.5 s after its onset.
    assert abs(time[inside.argmax()] - 6.5) < 1
    assert np.ptp(inside) > 1.5 > 4 * np.ptp(outside)


def test_coordinates_and_values_are_those_of_the_file(opened, output):
    explorer = ready(opened(output / "sub-01.html", "#functional-pca"))
    image = nib.load(only(output / "sub-01", "*fpca_components.nii.gz"))
    for index, position in itertools.product((0, 2), (CENTRE, ELSEWHERE)):
        explorer.get_by_role("button", name=f"fpca_0{index}", exact=True).click()
        explorer.page.wait_for_selector(f"[data-ready=fpca_0{index}]")
        click_at(explorer, position)
        place, value = place_and_value(explorer)
        voxel = nib.affines.apply_affine(np.linalg.inv(image.affine), place).round().astype(int)
        assert np.abs(place - position).max() <= 6
        assert value == pytest.approx(image.dataobj[(*voxel, index)], rel=0.006)


def test_the_keyboard_moves_and_a_link_brings_the_state_back(opened, output):
    explorer = ready(page := opened(output / "sub-01.html", "#functional-pca"))
    explorer.get_by_role("button", name="fpca_01", exact=True).press("Enter")
    page.wait_for_selector("[data-ready=fpca_01]")
    click_at(explorer, CENTRE)
    before, _ = place_and_value(explorer)
    picture = "canvas => canvas.toDataURL()"
    unthresholded = explorer.locator("canvas").last.evaluate(picture)
    explorer.get_by_role("slider", name="Threshold").press("End")
    assert explorer.locator("canvas").last.evaluate(picture) != unthresholded
    explorer.locator("canvas").last.press("ArrowLeft")
    place, value = place_and_value(explorer)
    np.testing.assert_array_equal(place - before, [-12, 0, 0])
    page.wait_for_timeout(400)
    again = ready(opened(output / "sub-01.html", "#" + page.url.partition("#")[2]))
    assert again.get_attribute("data-ready") == "fpca_01"
    assert place_and_value(again)[1] == value


def test_a_groups_click_shows_each_mean_with_its_band(opened, output):
    explorer = ready(opened(output / "group.html", "#functional-pca"))
    click_at(explorer, CENTRE)
    curves = downloaded(explorer)
    control, patient = (curves.filter(like=name).to_numpy().T for name in ("control", "patient"))
    time = curves.iloc[:, 0].to_numpy()
    assert time[patient[0].argmax()] - time[control[0].argmax()] == pytest.approx(3, abs=1)
    assert (control[1] < control[0]).all() and (control[0] < control[2]).all()
    assert (control[1] > patient[2]).any()


def test_a_figure_is_saved_as_a_picture(opened, output):
    from PIL import Image

    page = opened(output / "sub-01.html", "#functional-pca")
    with page.expect_download() as download:
        page.locator(".section.open figure").first.get_by_text("Save figure").click()
    assert Image.open(io.BytesIO(download.value.path().read_bytes())).width >= 1100


def test_a_click_on_a_vertex_shows_its_curve(opened, tmp_path):
    noise = np.random.default_rng(0).normal(0, 0.1, (600, 60))
    surfaces.save_run(tmp_path / "in", "sub-01_task-a", 100 + np.outer(surfaces.LEFT, WAVE) + noise)
    options = ("--mesh", *surfaces.save_meshes(tmp_path), "--standardize", "none")
    fpca_bids(tmp_path / "in", tmp_path / "out", "participant", *options, "--high-pass-period", 0)
    explorer = ready(opened(tmp_path / "out" / "sub-01.html", "#functional-pca"))
    box, heights = explorer.locator("canvas").bounding_box(), {}
    for share, side in ((1 / 8, "left"), (5 / 8, "right")):
        explorer.locator("canvas").click(
            position={"x": share * box["width"], "y": box["height"] / 2}
        )
        assert f"{side} hemisphere" in explorer.locator(".readout").inner_text()
        time, curve = downloaded(explorer).to_numpy().T
        heights[side] = np.polyfit(np.sin((time - time[0]) / surfaces.TR / 3), curve, 1)[0]
    assert heights == pytest.approx({"left": 1, "right": 0}, abs=0.1)


def test_a_regions_name_stays_text_and_its_click_shows_its_curve(opened, tmp_path):
    folder = tmp_path / "in" / "sub-01" / "func"
    folder.mkdir(parents=True)
    description = '{"Name": "x", "BIDSVersion": "1.10.0", "DatasetType": "derivative"}'
    (tmp_path / "in" / "dataset_description.json").write_text(description)
    values = np.random.default_rng(0).normal(0, 0.05, (60, 3)) + np.outer(WAVE, [0, 1, 0])
    stem = folder / "sub-01_task-a_seg-x_stat-mean_timeseries"
    pd.DataFrame(values, columns=["a", HOSTILE, "<b>"]).to_csv(f"{stem}.tsv", sep="\t", index=False)
    stem.with_suffix(".json").write_text('{"RepetitionTime": 2}')
    options = ("--standardize", "none", "--high-pass-period", 0)
    fpca_bids(tmp_path / "in", tmp_path / "out", "participant", *options)
    explorer = ready(opened(tmp_path / "out" / "sub-01.html", "#functional-pca"))
    for name, height in ((HOSTILE, 2), ("<b>", 0)):
        explorer.locator(".regions").get_by_text(name, exact=True).click()
        assert explorer.locator(".readout strong").inner_text() == name
        assert np.ptp(downloaded(explorer).to_numpy()[:, 1]) == pytest.approx(height, abs=0.25)


def test_explorers_give_way_before_a_page_grows_too_large():
    class Regions:
        noun, brain = "regions", None
        domain = type("Domain", (), {"size": 20_000, "names": ("r",) * 20_000})

    rng = np.random.default_rng(0)
    layers = [[Layer("map", rng.normal(size=20_000), "z")] for _ in range(6)]
    sections = [Section("s", [], explorer=Explorer(Regions, "Map", [], own)) for own in layers]
    page = pages.Page("t", [], sections, {}, [], [])
    whole = len(pages.render(page).encode())
    cut = pages.render(page, whole // 2)
    assert len(cut.encode()) <= whole // 2
    assert 0 < cut.count('class="explorer"') == 6 - cut.count("The explorer is left out") < 6
