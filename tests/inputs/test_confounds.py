from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fpca_bids.config.faults import DataError
from fpca_bids.formats import tables
from fpca_bids.formats.tables import Table
from fpca_bids.inputs.confounds import MOTION, Confounds, read_confounds, usable_volumes
from fpca_bids.inputs.run import Run, Timing
from tests.commands import fpca_bids
from tests.formats.image_files import save_nifti
from tests.inputs.studies import DERIVED, data_set, place, write_events


def table(folder, **columns):
    path = folder / "confounds.tsv"
    rows = [columns, *zip(*columns.values(), strict=True)]
    path.write_text("\n".join("\t".join(map(str, row)) for row in rows))
    return path


def run_with(confounds, n_volumes=12, suffix="bold"):
    timing = Timing(np.arange(n_volumes) * 2.0, 2.0)
    return Run(("image.nii",), "volume", {"sub": "1"}, suffix, timing, True, confounds=confounds)


def test_only_a_leading_gap_in_a_difference_is_filled(tmp_path):
    path = table(
        tmp_path,
        csf=["n/a", 1, 2],
        csf_derivative1=["n/a", 3, 4],
        dvars=["n/a", 1, "n/a"],
        framewise_displacement=["n/a", 0.7, 0.1],
    )
    confounds = read_confounds(path, 3)
    assert confounds.select(["csf_derivative1"])[1].ravel().tolist() == [3, 3, 4]
    assert confounds.displacement().tolist() == [0, 0.7, 0.1]
    for column, line in (("csf", 2), ("dvars", 4)):
        with pytest.raises(DataError, match=f"'{column}' has n/a on line {line}"):
            confounds.select([column])


def test_wrong_row_count_gives_both_counts(tmp_path):
    with pytest.raises(DataError, match="2 rows, but the image has 3 volumes"):
        read_confounds(table(tmp_path, csf=[1, 2]), 3)


def test_sets_globs_and_columns_give_each_column_once(tmp_path):
    confounds = read_confounds(table(tmp_path, CSF=[1, 1], white_matter=[2, 2], w=[4, 5]), 2)
    names, values = confounds.select(["wm_csf", "csf", "cosine", "cosine*", "w*"])
    assert names == ("white_matter", "CSF", "w")
    assert values.tolist() == [[2, 1, 4], [2, 1, 5]]
    assert confounds.motion() is None
    assert confounds.displacement() is None
    for pattern in ("motion", "acompcor", "cfs", "x*", "cosine07"):
        with pytest.raises(DataError, match="No column matches"):
            confounds.select([pattern])


def test_displacement_follows_powers_rule(tmp_path):
    steps = dict(zip(MOTION, [0.1, -0.2, 0.3, 0.001, -0.002, 0.003], strict=True))
    path = table(tmp_path, **{name: [1, 1 + step, 1 + step] for name, step in steps.items()})
    assert_allclose(read_confounds(path, 3).displacement(), [0, 0.6 + 50 * 0.006, 0])


@pytest.mark.parametrize("spelling", ["non_steady_state_outlier", "non_steady_state_outlier_"])
@pytest.mark.parametrize("n_dummy", [0, 1, 3])
def test_flagged_and_moving_volumes_are_dropped(tmp_path, spelling, n_dummy):
    flags = {f"{spelling}{row:02}": np.eye(12)[row] for row in range(n_dummy)}
    run = run_with(table(tmp_path, framewise_displacement=np.eye(12)[6], **flags))
    kept = usable_volumes(run, None, 0.5)
    assert kept.volumes.tolist() == [volume for volume in range(n_dummy, 12) if volume != 6]
    assert (kept.n_dummy, kept.n_censored) == (n_dummy, 1)
    assert usable_volumes(run, 2, None).volumes.tolist() == list(range(2, 12))
    assert len(usable_volumes(run, 0, None).volumes) == 12


def test_too_few_volumes_fail_with_the_counts(tmp_path):
    run = run_with(table(tmp_path, framewise_displacement=np.arange(12)))
    with pytest.raises(DataError, match=r"5 of 12 volumes remain.* 1 dummy and 6 censored"):
        usable_volumes(run, 1, 5.5)
    with pytest.raises(DataError, match="0 of 12 volumes"):
        usable_volumes(run, 99, None)


def test_censoring_needs_a_displacement(tmp_path):
    for confounds in (None, table(tmp_path, csf=range(12))):
        with pytest.raises(DataError, match="--fd-threshold needs"):
            usable_volumes(run_with(confounds), None, 0.5)


def test_pet_frames_stay(tmp_path):
    run = run_with(table(tmp_path, non_steady_state_outlier00=[1, 0]), 2, "pet")
    assert usable_volumes(run, None, None).volumes.tolist() == [0, 1]


@pytest.mark.realdata
@pytest.mark.parametrize(
    "name", ["no_nonsteady_desc-confounds_regressors.tsv", "test-v21_desc-confounds_timeseries.tsv"]
)
def test_computed_columns_equal_fmripreps(real_data, name):
    full = read_confounds(real_data / "odd-files/confounds/nilearn" / name, 30)
    rows = tuple("\0".join(full.table.text(name)) for name in MOTION)
    bare = Confounds(Table(full.table.path, MOTION, rows, full.table.lines))
    assert_allclose(bare.select(["motion24"])[1], full.select(["motion24"])[1], atol=1e-12)
    assert_allclose(bare.displacement(), full.displacement(), atol=1e-9)
    components = sorted(name for name in full.table.columns if name.startswith("a_comp_cor_0"))
    assert list(full.select(["acompcor"])[0]) == components[:6]
    assert full.non_steady.sum() == sum(
        column.startswith("non_steady") for column in full.table.columns
    )


@pytest.mark.realdata
def test_columns_from_before_fmriprep_1_2_are_refused(real_data):
    with pytest.raises(DataError, match=r"before version 1\.2"):
        read_confounds(next(real_data.glob("odd-files/confounds/camelcase/*.tsv")), 152)


def test_a_command_parses_each_runs_table_once(tmp_path, monkeypatch):
    rng, parsed, find_header = np.random.default_rng(0), [], tables._find_header
    root = data_set(tmp_path / "in", description=DERIVED)
    for number in range(3):
        path = place(root, f"sub-1_task-a_run-{number}_desc-preproc_bold.nii")
        save_nifti(path, rng.normal(1000, 10, (4, 4, 4, 40)))
        write_events(path.with_name(f"sub-1_task-a_run-{number}_events.tsv"), 20)
        motion = table(tmp_path, **{name: rng.normal(0, 1e-4, 40) for name in MOTION})
        motion.rename(path.with_name(f"sub-1_task-a_run-{number}_desc-confounds_timeseries.tsv"))

    def counted(text, expected, path):
        parsed.append(path.name)
        return find_header(text, expected, path)

    monkeypatch.setattr(tables, "_find_header", counted)
    options = "--analysis functional glm --confounds motion --fd-threshold 1 --nprocs 1 --no-report"
    fpca_bids(root, tmp_path / "out", "participant", *options.split())
    assert list(Counter(name for name in parsed if "confounds" in name).values()) == [1, 1, 1]


def test_a_named_set_wins_over_a_column_of_its_name(tmp_path):
    columns = {name: [1, 2] for name in ("tcompcor", "t_comp_cor_00", "global", "global_signal")}
    confounds = read_confounds(table(tmp_path, motion=[0, 1], **columns), 2)
    names, _ = confounds.select(["tcompcor", "global", "motion", "[g]lobal"])
    assert names == ("t_comp_cor_00", "global_signal", "motion", "global")
    (doubt,) = confounds.doubts(["tcompcor", "global", "motion"], censoring=False)
    assert "write '[g]lobal'" in doubt


def test_compcor_of_unknown_tissue_and_rotations_in_degrees(tmp_path):
    columns = {f"a_comp_cor_{n:02}": [0, 1] for n in range(18)} | dict.fromkeys(MOTION, (0, 0.6))
    confounds = read_confounds(table(tmp_path, **columns), 2)
    tissue, degrees = confounds.doubts(["acompcor"], censoring=True)
    assert "CSF alone" in tissue and "degrees" in degrees
    (tmp_path / "confounds.json").write_text('{"a_comp_cor_12": {"Mask": "combined"}}')
    assert not list(confounds.doubts(["acompcor"], censoring=False))


def test_xcp_ds_hash_is_no_part_of_a_column_name(tmp_path):
    path = table(tmp_path, **{"framewise_displacement_hash-e083b4a2": [0, 1]})
    assert tables.read_table(path, ["framewise_displacement"]).columns == (
        "framewise_displacement",
    )
