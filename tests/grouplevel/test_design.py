import numpy as np
import pytest
from scipy import stats

from fpca_bids.config.faults import Fault
from fpca_bids.config.settings import Settings
from fpca_bids.grouplevel.design import read_group_design
from fpca_bids.grouplevel.subject_scores import permute_scores

SUBJECTS = [f"{index:02d}" for index in range(1, 13)]
COLUMNS = {
    "Group": ["b", "a"] * 6,
    "site": ["x"] * 4 + ["y"] * 4 + ["z"] * 4,
    "age": [31, 45, 22, 58, 40, 27, 36, 51, 29, 44, 33, 60],
    "mean": [1, 5, 2, 7, 3, 3, 9, 4, 6, 2, 8, 1],
    "code": ["1", "2", "1.0", "2"] * 3,
    "same": ["k"] * 12,
    "gappy": ["n/a", *range(11)],
    "typo": ["a", "b"] * 5 + ["a", "bb"],
}


@pytest.fixture
def design(tmp_path):
    columns = {"participant_id": [f"sub-{label}" for label in SUBJECTS], **COLUMNS}
    rows = [columns, *zip(*columns.values(), strict=True)]
    (tmp_path / "participants.tsv").write_text("\n".join("\t".join(map(str, row)) for row in rows))

    def read(subjects=SUBJECTS, **options):
        return read_group_design(Settings(tmp_path, tmp_path, "group", **options), subjects)

    return read


def test_each_column_is_tested_adjusted_for_the_others(design):
    made = design(group_by="group", covariates=("age", "site", "mean"))
    assert [(c.label, c.title, c.adjusted_for) for c in made.comparisons] == [
        ("Group", "Group: b − a", ["age", "site", "mean"]),
        ("age", "slope of age", ["Group", "site", "mean"]),
        ("meanColumn", "slope of mean", ["Group", "age", "site"]),
    ]
    assert "'site' has more than two categories" in made.notes[0]


def test_rows_follow_the_subjects_and_not_the_file(design):
    order = SUBJECTS[::-1]
    scores = np.random.default_rng(0).normal(size=(12, 2))
    (test,) = permute_scores(scores, ["p", "q"], design(order, group_by="code")).tests
    np.testing.assert_allclose(test.t, stats.ttest_ind(scores[::2], scores[1::2]).statistic)


def test_three_groups_are_compared_in_pairs_that_share_the_error_rate(design):
    made = design(group_by="site", alpha=0.1)
    assert [c.label for c in made.comparisons] == ["siteYVsX", "siteZVsX", "siteZVsY"]
    scores = np.random.default_rng(0).normal(size=(12, 1)) + 50 * (np.arange(12)[:, None] >= 8)
    tests = permute_scores(scores, ["p"], made).tests
    np.testing.assert_allclose(tests[1].t, stats.ttest_ind(scores[8:], scores[:4]).statistic)
    assert tests[1].p_fwe[0] == pytest.approx(3 * 2 / 70)
    assert abs(tests[0].t[0]) < tests[0].critical_t


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"group_by": "height"}, "height"),
        ({"group_by": "same"}, "same for every subject"),
        ({"group_by": "age"}, "use --covariates"),
        ({"group_by": "typo"}, r"sub-12 \(bb\)"),
        ({"covariates": ("gappy",)}, "no value for the subjects 01"),
        ({"group_by": "Group", "covariates": ("code",)}, "cannot be told apart"),
        ({"group_by": "Group", "covariates": ("group",)}, "both"),
        ({"group_by": "Group", "subjects": [*SUBJECTS, "99"]}, "no row for the subjects 99"),
        ({"group_by": "Group", "subjects": ["01"]}, "only for sub-01"),
    ],
)
def test_what_cannot_be_tested_is_named(design, options, words):
    with pytest.raises(Fault, match=words) as raised:
        design(**options)
    assert raised.value.file.endswith("participants.tsv")


def test_without_tests_nothing_in_the_table_is_an_error(design, tmp_path):
    made = design([*SUBJECTS, "99"])
    assert "same" not in made.columns
    assert np.isnan(made.columns["age"][-1])
    assert "sub-99" in made.notes[0]
    (tmp_path / "participants.tsv").write_text("name\tage\nx\t3\n")
    assert "was not used" in design().notes[0]
    (tmp_path / "participants.tsv").unlink()
    assert not design().columns
    with pytest.raises(Fault, match="there is none"):
        design(group_by="group")


def test_ranks_stand_in_for_numbers(design):
    scores = np.random.default_rng(0).normal(size=(12, 1))
    made = design(covariates=("age",), rank_covariates=True)
    (test,) = permute_scores(scores, ["p"], made).tests
    line = stats.linregress(stats.rankdata(COLUMNS["age"]), scores[:, 0])
    np.testing.assert_allclose([*test.effect, *test.t], [line.slope, line.slope / line.stderr])
    assert made.comparisons[0].title == "slope of the rank of age"


def test_paired_rows_give_the_paired_test_and_its_interaction(design):
    rows = [f"{label}_ses-{side}" for side in ("post", "pre") for label in SUBJECTS]
    made = design(rows, paired=("pre", "post"), group_by="group")
    scores = np.random.default_rng(0).normal(size=(24, 2))
    done, change = permute_scores(scores, ["p", "q"], made), scores[:12] - scores[12:]
    assert [one.label for one in done.comparisons] == ["paired", "pairedXGroup"]
    np.testing.assert_allclose(done.tests[0].t, stats.ttest_rel(scores[:12], scores[12:]).statistic)
    np.testing.assert_allclose(
        done.tests[1].t, stats.ttest_ind(change[::2], change[1::2]).statistic
    )
    again = permute_scores(change, ["p", "q"], made.of_changes())
    np.testing.assert_array_equal(again.tests[1].p_fwe, done.tests[1].p_fwe)
    curves = made.curve_groups(made.comparisons[0], scores)
    assert list(curves) == ["a, pre", "a, post", "b, pre", "b, post"]
    np.testing.assert_array_equal(curves["b, pre"], scores[12::2])


def test_a_finding_that_one_person_makes_is_warned_of(design, tmp_path):
    ages = [*range(20, 31), 70]
    rows = "".join(f"sub-{who}\t{age}\n" for who, age in zip(SUBJECTS, ages, strict=True))
    (tmp_path / "participants.tsv").write_text(f"participant_id\tage\n{rows}")
    scores = np.random.default_rng(0).normal(size=(12, 1))
    made = design(covariates=("age",))
    (sound,) = permute_scores(scores + np.c_[ages], ["p"], made).fragility
    assert sound.needed == {0: []}
    assert "vanishes" not in " ".join(sound.notes)
    scores = np.c_[[1.0, -1] * 5 + [0, 40]] + 0.15 * np.c_[ages]
    (fragile,) = permute_scores(scores, ["p"], made).fragility
    assert "sub-12" in fragile.needed[0]
    assert "it vanishes without sub-12." in fragile.notes[-1]
