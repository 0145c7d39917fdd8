"""One study saved twice, tidily and as people really have it. The numbers must be the same."""

import json
import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from fpca_bids.simulate.rest_study import RestStudy, write_rest_study
from fpca_bids.simulate.task_study import SPACE, TaskStudy, write_task_study
from tests.commands import fpca_bids
from tests.formats.image_files import FLIP_X

CLOCK_SHIFT = 0.75
N_SUBJECTS = 4


def save_as_spreadsheet(path, target, encoding):
    """Semicolons, decimal commas, CRLF, padded upper-case headers and a blank line."""
    frame = pd.read_csv(path, sep="\t")
    frame.columns = [f" {name.upper()} " for name in frame]
    text = frame.to_csv(sep=";", decimal=",", index=False, lineterminator="\r\n")
    path.unlink()
    target.write_bytes((text + "\r\n").encode(encoding))


def ruffle_events(raw):
    for path in list(raw.glob("sub-*/func/*events.tsv")):
        events = pd.read_csv(path, sep="\t")
        events["onset"] += CLOCK_SHIFT
        events.loc[len(events)] = [np.nan, 1, "static"]
        events[::-1].to_csv(path, sep="\t", index=False)
        save_as_spreadsheet(path, path.with_name(path.name.replace("run-", "run-0")), "utf-16")


def ruffle_volumes(folder, store):
    for path in list(folder.glob("sub-*/func/*preproc_bold.nii.gz")):
        source = nib.load(path)
        header = nib.Nifti2Header(endianness=">")
        header.set_data_dtype(np.int16)
        stored = nib.Nifti2Image(2 * np.asarray(source.dataobj) - 100, source.affine, header)
        stored.header.set_slope_inter(0.5, 50)
        stored.header.set_zooms((*source.header.get_zooms()[:3], 2000))
        stored.to_filename(target := store / path.stem)
        path.with_suffix("").symlink_to(target)
        path.with_name(f"._{path.stem}").write_bytes(b"\0\5\26\7")
        path.with_name(path.name.replace("_space", "_part-phase_space")).write_bytes(b"")
        path.rename(path.with_name(path.name.replace(SPACE, "T1w")))
    for path in folder.glob("sub-*/func/*brain_mask.nii.gz"):
        flipped = nib.load(path).as_reoriented(FLIP_X)
        nib.Nifti1Image(flipped.get_fdata()[..., None], flipped.affine).to_filename(path)


def ruffle_sidecars(folder):
    for path in list(folder.glob("sub-*/func/*task-visual*bold.json")):
        path.unlink()
    sidecar = json.dumps({"RepetitionTime": 2, "StartTime": CLOCK_SHIFT, "run": 1}, indent=1)
    (folder / "task-visual_bold.json").write_text(sidecar, encoding="utf-8-sig", newline="\r\n")
    for path in list(folder.glob("sub-*/func/*task-visual*confounds_timeseries.tsv")):
        older = path.with_name(path.name.replace("timeseries", "regressors"))
        save_as_spreadsheet(path, older, "cp1252")


def ruffle_surfaces(folder):
    """One two-dimensional array, under the name that fMRIPrep 20.2 gave it."""
    for path in list(folder.glob("sub-*/func/*bold.func.gii")):
        values = np.column_stack([array.data for array in nib.load(path).darrays])
        side = "L" if "hemi-L" in path.name else "R"
        name = path.name.replace(f"_hemi-{side}", "").replace("_bold", f"_hemi-{side}_bold")
        path.unlink()
        nib.GiftiImage(darrays=[nib.gifti.GiftiDataArray(values)]).to_filename(path.with_name(name))


@pytest.fixture(scope="module")
def twins(tmp_path_factory):
    design = TaskStudy(n_subjects=N_SUBJECTS, n_runs=2, n_volumes=70, voxel_size=12, noise=0.5)
    tidy = write_task_study(tmp_path_factory.mktemp("tidy"), design)
    seed = write_rest_study(tidy.raw, RestStudy(n_subjects=N_SUBJECTS, n_volumes=40)).seed_file
    untidy = shutil.copytree(tidy.raw, tmp_path_factory.mktemp("untidy") / "my étude (v2)")
    preprocessed = untidy / "derivatives" / "preprocessed"
    ruffle_events(untidy)
    ruffle_volumes(preprocessed, tmp_path_factory.mktemp("annex"))
    ruffle_sidecars(preprocessed)
    ruffle_surfaces(preprocessed)
    save_as_spreadsheet(untidy / "participants.tsv", untidy / "participants.tsv", "utf-8-sig")
    (preprocessed / ".DS_Store").write_bytes(b"\0")
    return tidy, untidy, seed


def numbers(path):
    if path.suffix == ".tsv":
        return (
            pd.read_csv(path, sep="\t")
            .select_dtypes("number")
            .drop(columns="time", errors="ignore")
        )
    if path.suffix == ".gii":
        return np.array([array.data for array in nib.load(path).darrays])
    return nib.load(path).get_fdata()


@pytest.mark.parametrize("analysis", ["functional", "glm", "regional", "contrast", "manifold"])
def test_the_untidy_study_gives_the_numbers_of_its_tidy_twin(twins, tmp_path, analysis):
    tidy, untidy, seed = twins
    options = {
        "functional": ("--window", 0, 16, "--confounds", "motion", "--n-components", 3),
        "glm": ("--confounds", "trans_*", "--noise-model", "ar"),
        "regional": ("--atlas", tidy.atlas, "--min-cluster-size", 2),
        "contrast": ("--conditions", "moving", "static"),
        "manifold": ("--seed-region", seed, "--manifold-lambda", 100, "--n-components", 2),
    }[analysis]
    task = "rest" if analysis == "manifold" else "visual"
    common = ("--analysis", analysis, "-t", task, "--mask", "brain", "--no-report", *options)
    inside = untidy / "derivatives" / f"fpca-bids {analysis}"
    for level in ("participant", "group"):
        fpca_bids(tidy.preprocessed, tmp_path, level, *common)
        fpca_bids(untidy, inside, level, "-d", untidy / "derivatives" / "preprocessed", *common)

    def results(folder):
        kinds = (".tsv", ".gz", ".gii")
        return sorted(p.relative_to(folder) for p in folder.rglob("*") if p.suffix in kinds)

    assert results(inside) == results(tmp_path)
    assert any(path.parts[0] == "group" for path in results(inside))
    for path in results(tmp_path):
        expected = np.asarray(numbers(tmp_path / path), dtype=float)
        scale = np.nanmax(np.abs(expected), initial=0)
        np.testing.assert_allclose(
            numbers(inside / path), expected, atol=1e-5 * scale, err_msg=str(path)
        )
