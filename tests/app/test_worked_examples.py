"""The commands in the manual's pages on region tables and PET, run on planted effects."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from fpca_bids.simulate.kinetic_study import KineticStudy, write_kinetic_study
from tests.commands import fpca_bids, image, only, table
from tests.inputs.studies import data_set, place, write, write_image
from tests.region_studies import (
    FRAMES,
    LENGTHS,
    REGIONS,
    add_table,
    bold_series,
    derivative,
    image_and_atlas,
    pet_curves,
    save_image,
)

DOCS = Path(__file__).parents[2] / "docs"
PEOPLE = range(1, 11)
TIMES = 2.0 * np.arange(64)
# Blocks of 32 s, six seconds late.
RESPONSE = (TIMES >= 6) * ((TIMES - 6) % 64 < 32)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def blocks(page, heading, language):
    section = (
        (DOCS / page).read_text(encoding="utf-8").split(f"## {heading}\n")[1].split("\n## ")[0]
    )
    return "".join(re.findall(rf"^```{language}\n(.*?)^```", section, re.M | re.S))


def run_example(page, heading):
    """Run a section's commands, without the reports, and return what each printed."""
    lines = blocks(page, heading, "bash").replace("\\\n", " ").splitlines()
    return [fpca_bids(*shlex.split(line)[1:], "--no-report", "--nprocs", 1).out for line in lines]


def marked(pattern):
    """The regions that a group test marks."""
    found = table(Path("out/group"), pattern).set_index("region")
    return set(found.index[(found <= 0.05).any(axis=1)])


def two_groups(root, column):
    """Describe two groups, and yield each person's series. The second's thalamus responds."""
    rows = "".join(f"sub-{person:02d}\t{'ab'[person % 2]}\n" for person in PEOPLE)
    write(root / "participants.tsv", f"participant_id\t{column}\n{rows}")
    for person in PEOPLE:
        frame = bold_series(len(TIMES), seed=person)
        frame["Thalamus"] += 30 * (person % 2) * RESPONSE
        yield f"sub-{person:02d}", frame


def test_xcpds_tables():
    raw, root = data_set(Path("raw")), derivative(Path("raw/derivatives/xcp_d"), "XCP-D")
    write(raw / "task-a_events.tsv", "onset\tduration\ttrial_type\n0\t32\tgo\n64\t32\tgo\n")
    Path("xcp_d").symlink_to(root)
    for subject, frame in two_groups(raw, "diagnosis"):
        write_image(place(raw, f"{subject}_task-a_bold.nii"), n_volumes=len(TIMES))
        flags = "".join(f"\n{int(row in (9, 30))}" for row in frame.index)
        write(place(root, f"{subject}_task-a_outliers.tsv"), "framewise_displacement" + flags)
        for label in ("4S156Parcels", "Gordon"):
            name = f"{subject}_task-a_space-fsLR_seg-{label}_stat-mean_timeseries.tsv"
            add_table(root, (frame - frame.mean()).drop([9, 30]).assign(Pons=np.nan), name)
    plan, *_ = run_example("regions.md", "Example: XCP-D's tables")
    assert "2 censored volumes" in " ".join(plan.split())
    assert marked("*diagnosis*stat-pfwe*.tsv") == {"Thalamus"}


def test_your_own_tables():
    write(Path("study/dataset_description.json"), {"Name": "Pain", "DatasetType": "derivative"})
    for subject, frame in two_groups(Path("study"), "state"):
        add_table(Path("study"), frame, f"{subject}_task-pain_seg-mine_timeseries.tsv")
    run_example("regions.md", "Example: your own tables")
    assert marked("*stateFpca_stat-pfwe*.tsv") == {"Thalamus"}
    names = {}
    exec(blocks("regions.md", "Results", "python"), names)
    assert names["scores"].fpca_00.abs().idxmax() == "Thalamus"


def test_regions_from_images():
    frame = bold_series()
    values, _ = image_and_atlas(Path(), frame)
    for path in list(Path().glob("atlas-four*")):
        path.rename(path.name.replace("four", "mine"))
    path = place(derivative(Path("fmriprep")), "sub-01_task-a_desc-preproc_bold.nii")
    write(save_image(path, values).with_suffix(".json"), {"RepetitionTime": 2.0})
    run_example("regions.md", "Example: from images")
    saved = table(Path("out"), "*_seg-mine_stat-mean_desc-*_timeseries.tsv")
    np.testing.assert_allclose(saved, frame, rtol=1e-6)


def test_petpreps_tables():
    study = write_kinetic_study(Path("petprep"), KineticStudy(n_subjects=8))
    run_example("pet.md", "Example: PETPrep's tables")
    binds = {name for name, level in zip(study.regions, study.binding[0, 0], strict=True) if level}
    assert marked("*pairedFpca_stat-pfwe*.tsv") == binds


def test_pet_images():
    names = (*REGIONS[:2], "Left-Cerebellum-Cortex", "Right-Cerebellum-Cortex")
    curves = pet_curves(names)
    values, _ = image_and_atlas(Path(), curves, names)
    for path in list(Path().glob("atlas-four*")):
        path.rename(path.name.replace("atlas-four", "aseg"))
    path = place(derivative(Path("petprep")), "sub-01_desc-preproc_pet.nii", "pet")
    write(save_image(path, values).with_suffix(".json"), FRAMES)
    save_image(path.with_name("sub-01_desc-brain_mask.nii"), np.ones(values.shape[:3]))
    run_example("pet.md", "Example: images")
    scores = image(Path("out"), "*desc-fpca_components.nii.gz")[..., 0].mean(axis=(1, 2))
    assert abs(np.corrcoef(scores, LENGTHS @ curves)[0, 1]) > 0.95
    with np.load(only(Path("out"), "*_arrays.npz")) as arrays:
        level = np.nanmean(arrays["mean_curve"])
    uptake = np.average(curves, axis=0, weights=LENGTHS)
    assert level == pytest.approx(uptake.mean() / uptake[2:].mean(), rel=0.05)
