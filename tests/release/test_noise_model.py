"""Results of the spline GLM of release 0.1.0 are not mixed with those of today's default."""


def test_adding_a_subject_names_the_flag_that_matches_the_released_results(release):
    release.copy("glm", without=["group"])
    options = (*release.options("glm", "participant"), "--participant-label", "07", "--no-report")
    added = release.run("glm", "participant", *options)
    assert "--noise-model gcv-spline" in " ".join((added.out + added.err).split())
    again = release.run("glm", "participant", *options, "--noise-model", "gcv-spline")
    assert "--noise-model gcv-spline" not in " ".join((again.out + again.err).split())
    release.run("glm", "group", *release.options("glm", "group"), "--no-report")
