"""Region tables and dynamic PET through the command."""

import json

import numpy as np
import pandas as pd
import pytest

from fpca_bids.anatomy.aligned import read_aligned
from fpca_bids.derivatives.records import read_record
from tests.commands import fpca_bids, image, only, table
from tests.inputs.studies import place, write
from tests.region_studies import (
    BOLD_TABLE,
    FRAMES,
    LENGTHS,
    PET_TABLE,
    REGIONS,
    add_table,
    bold_series,
    derivative,
    image_and_atlas,
    pet_curves,
    save_image,
    with_frames,
)

QUICK = ("--nprocs", 1, "--no-report", "--n-components", 2)
SCORES = "*desc-fpca_components.tsv"


def participant(root, out, *options, status=0):
    done = fpca_bids(root, out, "participant", *QUICK, *options, status=status)
    return done.out + done.err


def record(out):
    return read_record(only(out, "*_provenance.json"))


def image_study(tmp_path, kind):
    """The same series as an image with its atlas, and as a table."""
    root, frame = derivative(tmp_path / "in"), pet_curves() if kind == "pet" else bold_series()
    values, atlas = image_and_atlas(tmp_path, frame)
    name = "sub-1_desc-preproc_pet.nii" if kind == "pet" else "sub-1_task-a_desc-preproc_bold.nii"
    path = save_image(place(root, name, "pet" if kind == "pet" else "func"), values)
    write(path.with_suffix(".json"), FRAMES if kind == "pet" else {"RepetitionTime": 2.0})
    add_table(root, frame, PET_TABLE if kind == "pet" else BOLD_TABLE, {})
    return root, atlas, frame


@pytest.mark.parametrize(("kind", "suffix"), [("bold", "timeseries"), ("pet", "tacs")])
def test_a_table_and_its_averaged_image_give_the_same_numbers(tmp_path, kind, suffix):
    root, atlas, frame = image_study(tmp_path, kind)
    read, made, again = (tmp_path / name for name in ("read", "made", "again"))
    participant(root, read, "--segmentation", "four")
    assert "Warning" not in participant(root, made, "--average-regions", "--atlas", atlas)
    for pattern in (SCORES, "*desc-fpca_eigenfunctions.tsv"):
        expected = table(read, pattern)
        size = expected.filter(like="fpca").abs().max().max()
        pd.testing.assert_frame_equal(table(made, pattern), expected, atol=1e-4 * size)
    assert tuple(table(made, SCORES).region) == REGIONS
    saved = only(made, f"sub-1*_seg-four_*{suffix}.tsv")
    np.testing.assert_allclose(table(made, saved.name)[list(REGIONS)], frame, rtol=1e-6, atol=1e-5)
    links = json.loads((made / "dataset_description.json").read_text())["DatasetLinks"]
    assert links["files"] == tmp_path.as_uri()
    # The saved table is an input in its own right.
    for path in (saved, saved.with_suffix(".json")):
        write(derivative(tmp_path / "copy") / path.relative_to(made), path.read_text())
    participant(tmp_path / "copy", again)
    pd.testing.assert_frame_equal(table(again, SCORES), table(made, SCORES))


def test_averages_leave_out_voxels_without_data_and_follow_a_mask(tmp_path):
    root, atlas, frame = image_study(tmp_path, "bold")
    values, _ = image_and_atlas(tmp_path, frame)
    values[0, :2], values[1, 0, 0, 5], values[2] = 0, np.nan, 0
    save_image(only(root, "*.nii"), values)
    inside = np.ones(values.shape[:3])
    inside[3, 1:] = 0
    options = ("--atlas", atlas, "--mask", save_image(tmp_path / "mask.nii", inside))
    said = participant(root, tmp_path / "out", "--average-regions", *options)
    saved = table(tmp_path / "out", "*_timeseries.tsv")
    expected = [values[0, 2].mean(0), values[1].reshape(6, -1)[1:].mean(0), values[3, 0].mean(0)]
    np.testing.assert_allclose(saved.drop(columns="Thalamus").T, expected, rtol=1e-6)
    assert "left out: Thalamus" in said
    assert "half of these regions: Left-Putamen" in said


def test_regions_without_data_are_listed_and_names_stay_text(tmp_path):
    names = ("=1+1", "<b>", "-5", "NA", "Área 3", 'a "b"', "empty", "gappy", "flat")
    frame = bold_series(names=names).assign(empty=np.nan, flat=0)
    frame.loc[3, "gappy"] = np.nan
    add_table(derivative(tmp_path / "in"), frame)
    said = participant(tmp_path / "in", tmp_path / "out", "--smoothing-fwhm", 6)
    assert all(part in said for part in ("empty, gappy", "left out: flat", "no neighbours"))
    assert record(tmp_path / "out").domain("fpca").names == names[:6]
    assert only(tmp_path / "out", SCORES).read_text().splitlines()[1].startswith("'=1+1\t")
    assert record(tmp_path / "out").settings["smoothing_fwhm"] == [0, 0, 0]


def test_noise_volumes_at_the_end_of_a_table_are_dropped(tmp_path):
    frame = bold_series()
    frame[-3:] /= 50
    add_table(derivative(tmp_path / "in"), frame)
    assert "Dark volumes at the run's end" in participant(tmp_path / "in", tmp_path / "out")
    assert record(tmp_path / "out").summary["Volumes"] == 37


@pytest.mark.parametrize(("kind", "left_out"), [("bold", "1, 8, 12,"), ("pet", "8, 12,")])
def test_blank_volumes_are_left_out_of_averages_and_of_their_table(tmp_path, kind, left_out):
    root, atlas, frame = image_study(tmp_path, kind)
    values, _ = image_and_atlas(tmp_path, frame)
    values[..., [0, 7]], values[..., 11] = 0, np.nan
    save_image(only(root, "*.nii"), values)
    made, again = tmp_path / "made", tmp_path / "again"
    assert f"left out: {left_out}" in participant(root, made, "--average-regions", "--atlas", atlas)
    assert record(made).summary["Volumes"] == len(frame) - left_out.count(",")
    for path in made.rglob("*_tacs.*" if kind == "pet" else "*_timeseries.*"):
        write(derivative(tmp_path / "copy") / path.relative_to(made), path.read_text())
    participant(tmp_path / "copy", again)
    assert tuple(table(again, SCORES).region) == REGIONS
    pd.testing.assert_frame_equal(table(again, SCORES), table(made, SCORES))


def test_a_zero_in_a_lone_series_is_a_measurement(tmp_path):
    frame = bold_series(names=["MT"]) - 500
    frame.iloc[7] = 0
    add_table(derivative(tmp_path / "in"), frame)
    participant(tmp_path / "in", tmp_path / "out")
    assert record(tmp_path / "out").summary["Volumes"] == 40


def test_maps_are_matched_by_name(tmp_path):
    first = write(tmp_path / "a.tsv", "region\tvalue\nV1\t1\nV2\t2\n")
    second = write(tmp_path / "b.tsv", "region\tvalue\nMT\t5\nv2\t4\nV1\t3\n")
    aligned = list(read_aligned({"a": [first], "b": [second]}))
    assert aligned[0][2].regions == ("V1", "V2", "MT")
    assert [values[:, 0].tolist() for _, values, _ in aligned] == [[1, 2, 0], [3, 4, 5]]


def fitted(out):
    return table(out, "*_pet.tsv").set_index("region").to_numpy()


def test_dynamic_pet_keeps_its_kinetics_by_default(tmp_path):
    curves = pet_curves()
    add_table(derivative(tmp_path / "in"), with_frames(curves), PET_TABLE, {"Units": "Bq/mL"})
    assert "Warning" not in participant(tmp_path / "in", tmp_path / "out", "--save-smoothed")
    np.testing.assert_allclose(fitted(tmp_path / "out"), curves.T, atol=15)
    saved = record(tmp_path / "out")
    wanted = {"proportional_scaling": False, "standardize": "none", "high_pass_period": 0}
    assert wanted.items() <= saved.settings.items()
    assert saved.summary["Units"] == "Bq/mL"


def test_a_configuration_of_the_first_release_replays_its_defaults(tmp_path):
    root, _, _ = image_study(tmp_path, "pet")
    participant(
        root, tmp_path / "out", "--config", write(tmp_path / "c.toml", "format-version = 1")
    )
    wanted = {"proportional_scaling": True, "standardize": "zscore", "kinetics": False}
    assert wanted.items() <= record(tmp_path / "out").settings.items()


def test_an_image_is_divided_by_a_reference_outside_its_mask(tmp_path):
    root, atlas, curves = image_study(tmp_path, "pet")
    inside = np.ones((4, 3, 2))
    inside[3] = 0
    options = ("--mask", save_image(tmp_path / "mask.nii", inside), "--smoothing-fwhm", 0)
    options += ("--reference-region", "cerebellum", "--save-smoothed")
    assert "--atlas" in participant(root, tmp_path / "out", *options, status=2)
    participant(root, tmp_path / "out", *options, "--atlas", atlas)
    found = image(tmp_path / "out", "*_pet.nii.gz")[:3].mean(axis=(1, 2))
    level = np.average(curves.Cerebellum, weights=LENGTHS)
    np.testing.assert_allclose(found, curves.T[:3] / level, atol=0.05)


@pytest.mark.parametrize(
    ("options", "status", "cause"),
    [
        (("--average-regions",), 2, "Give --atlas"),
        (("--average-regions", "--atlas", "HOCPAL"), 2, "only region tables"),
        (("--reference-region", "Putamen"), 66, "of Left-Putamen, Right-Putamen."),
        (("--reference-region", "Thalamus", "--standardize", "zscore"), 2, "scaling of its own"),
    ],
)
def test_options_that_do_not_fit_a_table_say_why(tmp_path, options, status, cause):
    add_table(derivative(tmp_path / "in"), with_frames(pet_curves()), PET_TABLE)
    assert cause in participant(tmp_path / "in", tmp_path / "out", *options, status=status)
