"""Studies as they come: mixed, dynamic, denoised, of one slice. Recovered values are checked."""

import numpy as np
import pytest

from fpca_bids.derivatives.files import table_text
from fpca_bids.formats.text import read_json
from tests.analyses.glm.studies import TIMES, add_events, add_run, events_of, run_glm, series
from tests.commands import fpca_bids, image, only, table
from tests.formats.image_files import SHAPE, save_nifti
from tests.inputs.studies import DERIVED, data_set, place, write
from tests.surface_studies import QUICK, said

EVENTS = events_of("go", "stop")
EFFECTS = {"go": 30.0, "stop": 10.0}
NO_ROWS = "onset\tduration\ttrial_type\tTODO -- fill in rows\n"


def participant(root, output, *options, status=0):
    return fpca_bids(root, output, "participant", *QUICK, *options, status=status)


def add_task(root, task, events):
    add_events(root, f"sub-01_task-{task}", events)
    name = f"sub-01_task-{task}_space-T1w_desc-preproc_bold.nii"
    save_nifti(place(root, name), series(events or EVENTS, {}))


def add_pet(root, values, **frames):
    data_set(root, description=DERIVED)
    write(place(root, "sub-01_pet.json", "pet"), frames)
    save_nifti(place(root, "sub-01_desc-preproc_pet.nii", "pet"), values)
    return root


@pytest.fixture
def mixed(tmp_path):
    """The task t, another task, rest with a converter's empty events, and static PET."""
    root = add_run(tmp_path / "in", EVENTS, series(EVENTS, EFFECTS))
    add_task(root, "faces", events_of("face"))
    add_task(root, "rest", None)
    write(place(root, "sub-01_task-rest_events.tsv"), NO_ROWS)
    return add_pet(root, np.ones(SHAPE))


def analysed(finished):
    """The tasks that --dry-run lists."""
    names = [line for line in finished.out.splitlines() if line.endswith(".nii")]
    return {name.partition("task-")[2].partition("_")[0] for name in names}


@pytest.mark.parametrize(
    ("options", "tasks"),
    [
        ([], {"t", "faces", "rest"}),
        (["--window", 0, 16], {"t", "faces"}),
        (["--window", 0, 16, "--conditions", "face"], {"faces"}),
        (["--analysis", "glm"], {"t", "faces"}),
        (["--analysis", "regional"], {"t", "faces"}),
        (["--analysis", "regional", "--conditions", "go"], {"t"}),
        (["--analysis", "contrast", "--conditions", "go", "stop"], {"t"}),
    ],
)
def test_each_analysis_takes_the_runs_that_it_is_for(mixed, tmp_path, options, tasks):
    assert analysed(participant(mixed, tmp_path / "out", "--dry-run", *options)) == tasks


def test_a_contrast_concerns_only_the_task_that_has_its_conditions(mixed, tmp_path):
    finished = run_glm(mixed, tmp_path / "out", "--contrast", "d=go - stop")
    assert image(tmp_path / "out", "*stat-effect*.nii.gz").mean() == pytest.approx(20, abs=0.5)
    assert "task-rest, which have no events" in said(finished)
    assert "task-faces, which have none of the conditions" in said(finished)
    assert "passes over the PET images sub-01" in said(finished)


def test_what_was_asked_for_or_is_damaged_is_never_passed_over(mixed, tmp_path):
    def errors(*options):
        return run_glm(mixed, tmp_path / "out", "--dry-run", *options, status=65).err

    assert "task-rest_events.tsv" in errors("-t", "t", "rest")
    assert "task-rest_events.tsv" in errors("-t", "rest")
    write(place(mixed, "sub-01_task-faces_events.tsv"), "onset\nsoon\n")
    assert "'soon'" in errors()
    short = place(mixed, "sub-01_task-t_run-2_space-T1w_desc-preproc_bold.nii")
    save_nifti(short, np.ones((*SHAPE, 3)))
    assert "cut short" in errors("-t", "t")


def test_a_bold_rest_is_no_part_of_a_pet_contrast(mixed, tmp_path):
    for task in ("speech", "rest"):
        save_nifti(place(mixed, f"sub-01_task-{task}_pet.nii", "pet"), np.ones(SHAPE))
    options = ("--analysis", "contrast", "--conditions", "speech", "rest", "--dry-run")
    out = participant(mixed, tmp_path / "out", *options).out
    assert (out.count("_pet.nii"), out.count("_bold.nii")) == (2, 0)
    assert out.count("none until the group level") == 2


def test_static_pet_alone_is_sent_to_contrast(tmp_path):
    root = add_pet(tmp_path / "in", np.ones(SHAPE))
    assert "--analysis contrast" in participant(root, tmp_path / "out", status=65).err


def test_conditions_meant_for_contrast_alone_are_explained(mixed, tmp_path):
    options = ("--analysis", "regional", "contrast", "--conditions", "go", "baseline", "--dry-run")
    assert "command of its own" in participant(mixed, tmp_path / "out", *options, status=65).err


def test_frames_before_the_tracer_do_not_swamp_dynamic_pet(tmp_path):
    lengths = np.repeat([10.0, 30.0, 120.0, 300.0], 5)
    times = lengths.cumsum() - lengths / 2
    rng = np.random.default_rng(0)
    binding = rng.uniform(-0.3, 0.3, SHAPE)
    uptake = 1000 * (1 - np.exp(-(times - 20).clip(0) / 20))
    values = uptake * (1 + binding[..., None] * times / times[-1])
    values += rng.normal(0.1, 2, values.shape)
    values[..., 0] = 0
    frames = {"FrameTimesStart": list(times - lengths / 2), "FrameDuration": list(lengths)}
    root = add_pet(tmp_path / "in", values, **frames)
    options = ("--smoothing-fwhm", 0, "--standardize", "none", "--n-components", 1, "--no-kinetics")
    assert "dropped (2)" in said(participant(root, tmp_path / "out", *options))
    scores = image(tmp_path / "out", "*fpca_components.nii.gz").reshape(SHAPE)
    inside = scores != 0
    assert inside.mean() > 0.8
    assert abs(np.corrcoef(scores[inside], binding[inside])[0, 1]) > 0.99
    mixing = table(tmp_path / "out", "*fpca_mixing.tsv")
    np.testing.assert_allclose(mixing["time"], times)


def test_xcp_d_runs_keep_their_times_and_their_concatenation_is_left_out(tmp_path):
    raw, root = data_set(tmp_path / "raw"), tmp_path / "raw" / "derivatives" / "xcp_d"
    data_set(root, description=DERIVED)
    n_dummy, parts = 4, []
    censored = np.isin(np.arange(len(TIMES) - n_dummy), [10, 11, 12, 50])
    for run in (1, 2):
        stem = f"sub-01_task-t_dir-AP_run-{run}"
        values = series(EVENTS, EFFECTS, seed=run)
        save_nifti(place(raw, f"{stem}_bold.nii"), values)
        write(place(raw, f"{stem}_events.tsv"), table_text(EVENTS))
        flags = {"framewise_displacement": censored.astype(int)}
        write(place(root, f"{stem}_outliers.tsv"), table_text(flags))
        kept = values[..., n_dummy:][..., ~censored]
        parts.append(kept - kept.mean(axis=-1, keepdims=True))
        save_nifti(place(root, f"{stem}_space-T1w_desc-denoised_bold.nii"), parts[-1])
    joined = place(root, "sub-01_task-t_space-T1w_desc-denoised_bold.nii")
    save_nifti(joined, np.concatenate(parts, axis=-1))
    assert joined.name in said(run_glm(root, tmp_path / "out"))
    assert len(list((tmp_path / "out").rglob("*go_stat-effect*.nii.gz"))) == 3
    effect = image(tmp_path / "out", "*AP_space*go_stat-effect*.nii.gz")
    assert effect[effect != 0].mean() == pytest.approx(30, abs=0.5)


def test_one_slice_serves_every_analysis_of_volumes(tmp_path):
    active = np.zeros((12, 12, 1))
    active[2:6, 2:6] = 1
    values = series(EVENTS, {"go": 30 * active[..., None]}, shape=active.shape)
    root, output = add_run(tmp_path / "in", EVENTS, values), tmp_path / "out"
    analyses = ("--analysis", "functional", "glm", "regional", "contrast")
    plain = ("--smoothing-fwhm", 0, "--standardize", "none", "--conditions", "go", "stop")
    participant(root, output, *analyses, *plain, "--noise-model", "ar")
    np.testing.assert_allclose(image(output, "*go_stat-effect*.nii.gz"), 30 * active, atol=4)
    scores = image(output, "*fpca_components.nii.gz")[..., 0]
    assert np.corrcoef(scores.ravel(), active.ravel())[0, 1] > 0.99
    assert (image(output, "*clusters_dseg.nii.gz")[active > 0] == 1).all()


def test_a_templateflow_atlas_is_read_by_name_with_its_table(tmp_path, monkeypatch):
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path / "cache"))
    space, atlas = "MNI152NLin6Asym", "atlas-Schaefer2018_desc-100Parcels7Networks_dseg"
    folder = tmp_path / "cache" / f"tpl-{space}"
    write(folder / f"tpl-{space}_res-01_{atlas}.nii.gz")  # Not downloaded.
    write(folder / f"tpl-{space}_{atlas}.tsv", "index\tlabel\n1\tNA\n2\tVis  1\n")
    labels = np.ones(SHAPE)
    labels[0] = 2
    save_nifti(folder / f"tpl-{space}_res-02_{atlas}.nii.gz", labels)
    root = data_set(tmp_path / "in", description=DERIVED)
    save_nifti(place(root, f"sub-01_task-rest_space-{space}_bold.nii"), series(EVENTS, {}))
    options = ("--analysis", "regional", "--atlas", "schaefer2018", "--mask", "intensity")
    assert "NA (1), Vis 1 (2)" in participant(root, tmp_path / "out", *options, "--dry-run").out
    participant(root, tmp_path / "out", *options)
    np.testing.assert_array_equal(image(tmp_path / "out", "*clusters_dseg.nii.gz"), labels)


def test_acompcor_is_that_of_the_combined_mask_wherever_fmriprep_numbers_it(tmp_path):
    names = [f"a_comp_cor_{number:02d}" for number in range(94, 108)]
    columns = dict(zip(names, np.random.default_rng(0).normal(size=(14, 100)), strict=True))
    root = add_run(tmp_path / "in", EVENTS, series(EVENTS, EFFECTS), confounds=columns)
    masks = {name: {"Mask": "CSF" if name in names[:4] else "combined"} for name in names}
    write(only(root, "*timeseries.tsv").with_suffix(".json"), masks)
    out = run_glm(root, tmp_path / "out", "--confounds", "acompcor", "--dry-run").out
    assert f"using {', '.join(names[4:10])}\n" in out
    assert "5 'go', 5 'stop'; onsets from 8 to 179 s" in out


def test_too_many_confounds_are_refused_before_any_work(tmp_path):
    columns = {f"c{i}": row for i, row in enumerate(np.random.default_rng(0).random((95, 100)))}
    root = add_run(tmp_path / "in", EVENTS, series(EVENTS, EFFECTS), confounds=columns)
    finished = participant(root, tmp_path / "out", "--confounds", "c*", status=65)
    assert "leaves nothing to analyse" in finished.err
    assert not (tmp_path / "out").exists()


def test_volumes_without_signal_leave_the_effects_and_head_the_report(tmp_path):
    values = series(EVENTS, EFFECTS)
    values[..., 30] = 0
    values[..., -3:] = np.random.default_rng(1).rayleigh(10, (*SHAPE, 3))
    mask = save_nifti(tmp_path / "elsewhere/whole.nii", np.ones(SHAPE))
    root, output = add_run(tmp_path / "in", EVENTS, values), tmp_path / "out"
    finished = run_glm(root, output, "--mask", mask, report=True)
    effect = image(output, "*contrast-go_stat-effect_statmap.nii.gz")
    assert effect.mean() == pytest.approx(EFFECTS["go"], abs=0.3)
    page = (output / "sub-01.html").read_text(encoding="utf-8")
    for warning in ("are left out: 31, counting from 1", "noise scans or padding"):
        assert warning in said(finished) and warning in page
    # A mask from outside the data sets is named by a BIDS URI too.
    links = read_json(output / "dataset_description.json")["DatasetLinks"]
    sources = read_json(only(output, "*contrast-go_stat-effect_statmap.json"))["Sources"]
    (name,) = [source.split(":")[1] for source in sources if source.endswith(":whole.nii")]
    assert links[name].endswith("elsewhere")


def test_a_mask_of_one_voxel_is_pointed_out(tmp_path):
    root = add_run(tmp_path / "in", EVENTS, series(EVENTS, EFFECTS))
    inside = np.zeros(SHAPE)
    inside[1, 1, 1] = 1
    mask = save_nifti(tmp_path / "one.nii", inside)
    assert "a single series" in said(participant(root, tmp_path / "out", "--mask", mask))


def test_a_run_too_long_for_the_spline_model_is_sent_to_ar(tmp_path):
    root = add_run(tmp_path / "in", EVENTS, np.ones((2, 2, 1, 5001)))
    finished = run_glm(root, tmp_path / "out", "--noise-model", "gcv-spline", status=65)
    assert "--noise-model ar" in finished.err
    run_glm(root, tmp_path / "out", "--noise-model", "ar", "--dry-run")
