"""Results and configurations of release 0.1.0 open, replay, and join new results."""

import re

import pytest

from tests.release.archive import cases

# These cases relied on a default that a later release may change. Only the saved configuration
# is sure to repeat them.
RELIED_ON_DEFAULTS = ("glm", "regional", "dynamic-pet")
PAGES = ("sub-02.html", "group.html")
GROUP_TESTS = r"_contrast-|_(tests|maptests|peaks|responses)\.tsv"


def may_change(case):
    """Which group files may hold other numbers, though not other names or columns."""
    if case == "cifti":  # The test of a mean, with no groups and no covariates.
        return lambda name: False
    if case == "glm":  # How an effect is tested may improve, but not the effect.
        return lambda name: re.search(GROUP_TESTS, name) and "_stat-effect_" not in name
    return lambda name: re.search(GROUP_TESTS, name)


@pytest.mark.parametrize("case", cases())
def test_a_saved_configuration_gives_the_released_numbers(release, case):
    label = release.subject(case)
    saved = release.configuration(case, f"sub-{label}")
    release.run(case, "participant", "--config", saved, "--participant-label", label, "--no-report")
    release.assert_same(case, f"sub-{label}")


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
