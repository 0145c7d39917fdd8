"""Results and configurations of release 0.1.0 open, replay, and join new results."""

import re

import pytest

from tests.release.archive import assert_close, cases, contents

# These cases relied on a default that a later release may change. Only the saved configuration
# is sure to repeat them.
RELIED_ON_DEFAULTS = ("glm", "regional", "dynamic-pet")
PAGES = ("sub-02.html", "group.html")
GROUP_TESTS = r"_contrast-|_(tests|maptests|peaks|responses)\.tsv"
AR_TESTS = r"_stat-(t|z|dof|variance)_|_(peaks|metrics)\.tsv"
SMOOTH_COMPONENTS = r"_desc-manifold_(components|metrics|mixing|selection)|_desc-ordinary_metrics"


def may_change(case):
    """Which group files may hold other numbers, though not other names or columns."""
    if case == "cifti":  # The test of a mean, with no groups and no covariates.
        return lambda name: False
    if case == "recipe-manifold":  # Its last component's λ lay at the end of the grid.
        return lambda name: re.search(SMOOTH_COMPONENTS, name)
    if case == "glm":  # How an effect is tested may improve, but not the effect.
        return lambda name: re.search(GROUP_TESTS, name) and "_stat-effect_" not in name
    return lambda name: re.search(GROUP_TESTS, name)


@pytest.mark.parametrize("case", cases())
def test_a_saved_configuration_gives_the_released_numbers(release, case):
    label = release.subject(case)
    saved = release.configuration(case, f"sub-{label}")
    release.run(case, "participant", "--config", saved, "--participant-label", label, "--no-report")
    # The `ar` model now allows for the error of its noise estimate. Its effects are the same.
    is_ar = "--noise-model ar" in " ".join(release.options(case, "participant"))
    release.assert_same(case, f"sub-{label}", lambda name: is_ar and re.search(AR_TESTS, name))


@pytest.mark.parametrize("case", cases("group"))
def test_the_group_level_is_rebuilt_from_released_results(release, case):
    release.copy(case, without=["group"])
    release.run(case, "group", "--config", release.configuration(case, "group"), "--no-report")
    release.assert_same(case, "group", may_change(case))


@pytest.mark.parametrize("case", cases(recipes=True))
def test_a_released_recipe_gives_the_released_numbers(release, case):
    options = release.options(case, "participant")
    release.run(case, "participant", *options, "--participant-label", "02", "--no-report")
    release.assert_same(case, "sub-02")


@pytest.mark.parametrize("case", cases("group", recipes=True))
def test_a_released_recipe_gives_the_released_group_numbers(release, case):
    release.copy(case, without=["group"])
    release.run(case, "group", *release.options(case, "group"), "--no-report")
    release.assert_same(case, "group", may_change(case))


def test_a_wider_grid_changes_only_the_component_that_ended_on_its_edge(release):
    case = "recipe-manifold"
    release.copy(case, without=["group"])
    release.run(case, "group", *release.options(case, "group"), "--no-report")
    name = "group/task-tap_space-tiny_desc-manifold_metrics.tsv"
    old, new = (contents(folder / name) for folder in (release.results(case), release.out))
    assert old["grid_end"][2] == "highest"
    assert new["lambda"][2] > old["lambda"][2]
    for column in ("eigenvalue", "wavelength", "lambda"):
        assert_close(new[column][:2], old[column][:2], column)


@pytest.mark.parametrize("case", cases("group"))
def test_a_new_subject_joins_released_results(release, case):
    release.copy(case)
    options = release.options(case, "participant")
    if case in RELIED_ON_DEFAULTS:
        options = ["--config", release.configuration(case, "sub-02")]
    release.run(case, "participant", *options, "--participant-label", "07", "--no-report")
    release.run(case, "group", *release.options(case, "group"), "--no-report")
    records = list((release.out / "group").glob("*_provenance.json"))
    assert records
    for record in records:
        text = record.read_text(encoding="utf-8")
        assert all(f"sub-{label}/" in text for label in ("02", "07")), record.name


@pytest.mark.parametrize("case", cases("group"))
def test_reports_are_rebuilt_from_released_results(release, case):
    release.copy(case)
    release.run(case, "participant", "--reports-only", "--participant-label", "02")
    release.run(case, "group", "--reports-only")
    subject, group = ((release.out / name).read_text("utf-8") for name in PAGES)
    assert "sub-02" in subject
    assert "<table" in group
    assert "<img" in subject + group
    release.assert_same(case, "group")
