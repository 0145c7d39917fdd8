"""Which images are found and chosen."""

import pytest

from fpca_bids.config.faults import DataError, NotFoundError, UsageError
from fpca_bids.inputs.discovery import Selection, find_runs
from fpca_bids.inputs.index import index_files
from tests.inputs.studies import DERIVED, data_set, place, value_of, write, write_image

VERSIONS = [
    "sub-1_task-a_space-MNI152NLin2009cAsym_res-02_desc-preproc_bold.nii.gz",
    "sub-1_task-a_space-MNI152NLin2009cAsym_res-1_desc-preproc_bold.nii.gz",
    "sub-1_task-a_space-MNI152NLin6Asym_desc-smoothAROMAnonaggr_bold.nii.gz",
    "sub-1_task-a_space-MNIInfant+2_desc-preproc_bold.nii.gz",
    "sub-1_task-a_space-MNIInfant_cohort-3_desc-preproc_bold.nii.gz",
    "sub-1_task-a_space-T1w_desc-preproc_bold.nii.gz",
    "sub-1_task-a_desc-preproc_bold.nii.gz",
    "sub-1_task-a_hemi-L_space-fsaverage5_bold.func.gii",
    "sub-1_task-a_hemi-R_space-fsaverage5_bold.func.gii",
    "sub-1_task-a_space-fsLR_den-91k_bold.dtseries.nii",
    "sub-1_task-a_space-fsnative_hemi-R.func.gii",
]


def found(root, **choices):
    """The values of the images chosen, which are their places in the list of names."""
    study = find_runs(root, Selection(**choices))
    assert not study.failures
    return [value_of(image) for run in study.runs for image in run.images]


@pytest.fixture(scope="module")
def versions(tmp_path_factory):
    return data_set(tmp_path_factory.mktemp("versions"), VERSIONS, DERIVED)


@pytest.mark.parametrize(
    ("space", "values"),
    [
        (None, [0]),
        ("MNI152NLin2009cAsym:res-1", [1]),
        ("MNI152NLin2009cAsym:res-2", [0]),
        ("MNIInfant:cohort-2", [3]),
        ("MNIInfant+3", [4]),
        ("T1w", [5]),
        ("native", [6]),
        ("fsaverage5", [7, 8]),
        ("fsLR:den-91k", [9]),
    ],
)
def test_one_version_of_a_scan_is_chosen(versions, space, values):
    assert found(versions, space=space) == values


def test_the_choice_is_explained(versions):
    assert "Using MNI152NLin2009cAsym:res-2" in find_runs(versions, Selection()).notes[0]
    assert found(versions, prefer_surface=True) == [7, 8]
    (lone,) = find_runs(versions, Selection(space="fsnative")).runs
    assert lone.notes == ("Only the right hemisphere was found.",)
    (denoised,) = find_runs(versions, Selection(space="MNI152NLin6Asym")).runs
    assert "desc-smoothAROMAnonaggr" in denoised.notes[0]
    with pytest.raises(NotFoundError, match=r"spaces are .*T1w, fsLR:den-91k"):
        find_runs(versions, Selection(space="MNI"))
    with pytest.raises(UsageError, match="modifier '2mm'"):
        find_runs(versions, Selection(space="T1w:2mm"))


def test_runs_in_other_spaces_are_noted(tmp_path):
    root = data_set(tmp_path, [VERSIONS[0], VERSIONS[5].replace("task-a", "task-b")], DERIVED)
    assert "not all in one space" in find_runs(root, Selection()).notes[0]
    assert "left out: sub-1_task-a" in find_runs(root, Selection(space="T1w")).notes[0]


def test_phase_is_ignored_and_echoes_are_one_run(tmp_path):
    names = [f"sub-1_task-a_echo-{e}_part-{p}_bold.nii" for p in ("mag", "phase") for e in "123"]
    root = data_set(tmp_path, names)
    assert found(root) == [1]
    for name, echo_time in zip(names, (0.028, 0.05, 0.07), strict=False):
        write(place(root, name).with_suffix(".json"), {"EchoTime": echo_time})
    (run,) = find_runs(root, Selection()).runs
    assert value_of(run.images[0]) == 0
    assert "Of 3 echoes only echo 1" in run.notes[1]


def test_combined_echoes_are_preferred(tmp_path):
    names = [f"sub-1_task-a{echo}_desc-preproc_bold.nii" for echo in ("_echo-1", "_echo-2", "")]
    assert found(data_set(tmp_path, names, DERIVED)) == [2]


def test_subject_labels_are_text(tmp_path):
    labels = ["060", "0600", "60", "s060"]
    root = data_set(tmp_path, [f"sub-{label}_task-a_bold.nii" for label in labels])
    assert found(root, participants=("sub-060",)) == [0]
    assert found(root, participants=("s060", "60")) == [2, 3]
    assert set(index_files(root, ["060"]).by_subject) == {"", "060"}
    with pytest.raises(NotFoundError, match=r"no subject 6\. The subjects are .*s060"):
        find_runs(root, Selection(participants=("6",)))


@pytest.fixture(scope="module")
def sessions(tmp_path_factory):
    names = ["ses-1_task-a_run-01", "ses-1_task-a_run-02", "ses-1_task-b_acq-x", "ses-2_task-a"]
    return data_set(tmp_path_factory.mktemp("ses"), [f"sub-1_{name}_bold.nii" for name in names])


def test_sessions_and_tasks(sessions):
    assert found(sessions, sessions=("ses-1",), tasks=("a",)) == [0, 1]
    assert find_runs(sessions, Selection(tasks=("a", "c"))).notes == ("No image has the task c.",)
    with pytest.raises(NotFoundError, match=r"session 01\. The sessions are: 1, 2"):
        find_runs(sessions, Selection(sessions=("01",)))


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ({"bold": {"run": 2, "datatype": "func"}, "t1w": {"acquisition": "y"}}, [1]),
        ({"bold": {"acquisition": None, "session": "1"}}, [0, 1]),
        ({"BOLD": {"Acquisition": "*"}}, [2]),
        ({"run": ["1", None], "task": "a"}, [0, 3]),
    ],
)
def test_filter_files(sessions, tmp_path, content, values):
    assert found(sessions, filter_file=write(tmp_path / "filter.json", content)) == values


@pytest.mark.parametrize(
    ("content", "error", "message"),
    [
        ({"bold": {"task": "c"}}, NotFoundError, "None of the 4 images"),
        ({"bold": {"tsak": "a"}}, DataError, "'tsak', which is not an entity"),
        ({"func": {"task": "a"}}, DataError, "no bold or pet"),
    ],
)
def test_faulty_filter_files(sessions, tmp_path, content, error, message):
    with pytest.raises(error, match=message):
        find_runs(sessions, Selection(filter_file=write(tmp_path / "filter.json", content)))


def test_a_filter_value_that_matches_nothing_is_noted(sessions, tmp_path):
    path = write(tmp_path / "filter.json", {"bold": {"task": ["a", "B"]}})
    notes = find_runs(sessions, Selection(filter_file=path)).notes
    assert notes == ("No image has the filter's task B.",)


def test_clutter_odd_paths_and_own_outputs(tmp_path):
    root = data_set(tmp_path / ".my étude [1] #2", ["sub-1_task-a_bold.nii"])
    write(root / "sub-1/func/._sub-1_task-a_bold.nii", "fork")
    write(root / "sub-1/func/._sub-1_task-a_bold.json", "fork")
    write(root / "sub-1/.DS_Store")
    write(root / "sub-1/func/sub-1_task-a_bold.json", {"run": 1, "subject": "2"})
    for output in ("out/sub-1/func", "derivatives/fpca/sub-1/func", "sub-1/out"):
        write_image(root / output / "sub-1_task-b_desc-fpca_bold.nii", 9)
    before = {path: path.stat().st_mtime_ns for path in root.rglob("*")}
    assert found(root, exclude=root / "sub-1/out") == [0]
    assert {path: path.stat().st_mtime_ns for path in root.rglob("*")} == before
    with pytest.raises(UsageError, match="also an input"):
        find_runs(root, Selection(exclude=root))
    write(root / "out/dataset_description.json", {"GeneratedBy": [{"Name": "fpca-bids"}]})
    with pytest.raises(DataError, match="output of fpca-bids"):
        find_runs(root / "out", Selection())


@pytest.mark.parametrize(
    "description",
    [
        b'{"DatasetType": "derivative"}',
        b'{"DatasetType": "derivative", "PipelineDescription": {"Name": "fMRIPrep"}}',
        '{"DatasetType": "Derivative", "Name": "é"}'.encode("utf-16"),
        '{"DatasetType": "derivative", "Name": "é"}'.encode("utf-8-sig"),
    ],
    ids=["bare", "old", "utf-16", "bom"],
)
def test_untidy_descriptions_and_linked_subjects(tmp_path, description):
    root = data_set(tmp_path / "study")
    (root / "dataset_description.json").write_bytes(description)
    write_image(tmp_path / "disk/func/sub-1_task-a_bold.nii", 4)
    (root / "sub-1").symlink_to(tmp_path / "disk")
    (run,) = find_runs(root, Selection()).runs
    assert (value_of(run.images[0]), run.preprocessed) == (4, True)


def test_faulty_runs_are_listed_together_and_the_others_go_on(tmp_path):
    root = data_set(tmp_path, [f"sub-1_task-a_run-{run}_bold.nii" for run in range(7)])
    images = sorted(root.glob("sub-1/func/*"))
    images[0].rename(root / "annexed")
    images[0].symlink_to(root / "annexed")
    images[1].unlink()
    images[1].symlink_to(root / "absent")
    write(images[2])
    write(images[3].with_suffix(".json"), "{")
    write(images[4].with_suffix(".json"), {"repetitiontime": 2000})
    write(images[5])
    write(images[5].with_suffix(".json"), "{")
    write_image(images[6].with_suffix(".nii.gz"))
    study = find_runs(root, Selection())
    assert [run.images for run in study.runs] == [(images[0],)]
    causes = ["datalad get", "empty", "JSON is broken", "milliseconds", "Also,", "the same run"]
    for run, (failure, cause) in enumerate(zip(study.failures, causes, strict=True), start=1):
        assert failure.entities["run"] == str(run)
        assert cause in str(failure.fault)
        assert f"run-{run}" in failure.fault.file


@pytest.mark.parametrize(
    "name",
    [
        "func/sub-1_task-finger_tapping_bold.nii",
        "func/sub-2_task-a_bold.nii",
        "func/sub-1_bold.nii",
        "ses-1/func/sub-1_task-a_bold.nii",
        "sub-1_task-a_bold.nii",
    ],
)
def test_the_check_of_names_can_be_relaxed(tmp_path, name):
    write_image(data_set(tmp_path) / "sub-1" / name)
    (failure,) = find_runs(tmp_path, Selection()).failures
    assert "--skip-bids-validation" in failure.fault.remedy
    (run,) = find_runs(tmp_path, Selection(check_names=False)).runs
    assert run.subject == "1"


def test_names_of_results_never_collide(tmp_path):
    root = data_set(tmp_path, ["sub-1_task-a_bold.nii"])
    write_image(root / "sub-1/pet/sub-1_task-a_pet.nii", 5, n_volumes=1)
    assert [run.suffix for run in find_runs(root, Selection()).runs] == ["bold", "pet"]
    twins = data_set(tmp_path / "twins", ["sub-1_task-a_bold.nii", "sub-1_task-A_bold.nii"])
    if len(list(twins.glob("sub-1/func/*.nii"))) == 1:
        pytest.skip("this file system ignores case")
    (failure,) = find_runs(twins, Selection()).failures
    assert "same name" in failure.fault.cause


def test_faults_of_the_whole_study(tmp_path):
    with pytest.raises(NotFoundError, match="no such folder"):
        find_runs(tmp_path / "absent", Selection())
    old = data_set(tmp_path / "fmriprep", ["sub-1_task-a_bold_space-T1w_preproc.nii.gz"], DERIVED)
    with pytest.raises(NotFoundError, match=f"no sub-.*such as {old}"):
        find_runs(tmp_path, Selection())
    with pytest.raises(DataError, match=r"before version 1\.2"):
        find_runs(old, Selection())
    with pytest.raises(NotFoundError, match="no bold or pet images"):
        find_runs(data_set(tmp_path / "anat", ["sub-1_T1w.nii"]), Selection())


@pytest.mark.realdata
def test_minimal_fmriprep_output_is_refused(real_data):
    with pytest.raises(DataError, match="--level full"):
        find_runs(real_data / "skeletons/ds003752-fmriprep-23.2.0-minimal", Selection())


@pytest.mark.realdata
@pytest.mark.parametrize(
    ("name", "n_runs", "n_volumes", "last_time"),
    [
        ("haxby", 6, 121, 300),
        ("faces", 1, 351, 700),
        ("faces/derivatives/spm", 1, 351, 701),
        ("localizer", 1, 128, 304.8),
        ("pet-motor", 12, 1, 0),
        ("rest-surface", 8, 81, 112),
        ("cifti", 1, 16, 30),
    ],
)
def test_real_data_sets(real_data, name, n_runs, n_volumes, last_time):
    study = find_runs(real_data / name, Selection())
    assert (len(study.runs), study.failures) == (n_runs, ())
    times = study.runs[0].timing.times
    assert (len(times), times[-1]) == (n_volumes, pytest.approx(last_time))
