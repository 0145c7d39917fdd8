"""pip installs the package outside the checkout, and it is complete there."""

from scripts.deployment.commands import new_folder, run


def test_a_wheel_runs_the_demo(demo):
    assert {command[2] for command in demo.commands} == {"participant", "group"}
    assert (demo.folder / "results" / "group.html").is_file()


def test_a_git_url_runs_the_demo(scratch, clone, install, environment):
    programs = install("git", f"git+{clone.as_uri()}")
    folder = new_folder(scratch / "git-demo")
    run(programs / "fpca-bids-demo", folder, cwd=folder, env=environment)
    assert (folder / "results" / "group.html").is_file()
