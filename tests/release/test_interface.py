"""Every command, flag and Python name of release 0.1.0 keeps working."""

import inspect
import tomllib
from pathlib import Path
from pkgutil import resolve_name

import pytest

import fpca_bids as package
from tests.commands import fpca_bids
from tests.release.archive import manifest

NOTHING_FOUND = 66
# A value for each flag that takes no word of a fixed list, where "2" will not do.
VALUES = {
    "--window": ["0 16", "-4 20"],
    "--band-pass": ["0.01 0.1"],
    "--smoothing-fwhm": ["0", "20 20 12"],
    "--mem": ["8G"],
    "--dummy-scans": ["auto", "0"],
    "--spline-lambda": ["gcv", "0"],
    "--manifold-lambda": ["kfold", "gcv", "2.5"],
    "--n-basis": ["8"],
    "--contrast": ["a=b-c d=b"],
    "--space": ["MNI152NLin2009cAsym:res-2"],
    "--participant-label": ["sub-01 02"],
    "--mask": ["mask.nii.gz"],
    **{
        f"--{name}": ["0.05"]
        for name in ("gm-threshold", "p-threshold", "scree-drop", "scree-floor", "alpha")
    },
    "--oblique-power": ["0", "1"],
}


@pytest.mark.parametrize("flag", manifest()["flags"], ids=lambda flag: flag["names"][0])
def test_a_released_flag_is_accepted_in_every_spelling(flag, tmp_path, monkeypatch):
    """A command that gets as far as looking for its data has understood its options."""
    monkeypatch.chdir(tmp_path)
    Path("2").write_text("plugin: Linear\n")
    first = flag["names"][0]
    values = [*flag["words"], *VALUES.get(first, [])] or ["" if flag["n_values"] == 0 else "2"]
    spellings = {*flag["names"], "--" + first[2:].replace("-", "_")}
    for name in spellings:
        for value in values:
            # Manifold PCA insists on a seed.
            words = ["--seed-region", "1", "--atlas", "2", name, *value.split()]
            fpca_bids("absent", "out", "participant", *words, status=NOTHING_FOUND)


def test_an_unknown_flag_or_choice_is_told_from_a_released_one(tmp_path):
    for words in (["--no-such-flag"], ["--basis", "wavelet"]):
        fpca_bids(tmp_path / "absent", tmp_path / "out", "participant", *words, status=2)


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("fpca-bids", "BIDS_DIR OUTPUT_DIR participant group --config --version"),
        ("fpca-bids-demo", "OUTPUT_DIR"),
        ("fpca-bids-templates", "--cache --space --atlas --list --source"),
    ],
)
def test_a_released_command_is_installed_with_its_arguments(command, words, capsys):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))
    with pytest.raises(SystemExit) as stopped:
        resolve_name(project["project"]["scripts"][command])(["--help"])
    assert stopped.value.code == 0
    text = capsys.readouterr().out
    assert [word for word in words.split() if word not in text] == []


@pytest.mark.parametrize(("name", "released"), manifest()["signatures"].items())
def test_a_released_call_means_the_same(name, released):
    """Arguments keep their names, places and defaults, and any new one is optional."""
    parameters = inspect.signature(resolve_name(name)).parameters
    for place, old in enumerate(released):
        new = parameters[old["name"]]
        if old["kind"] != "KEYWORD_ONLY":
            assert (list(parameters).index(new.name), new.kind.name) == (place, old["kind"])
        assert old["required"] or new.default is not new.empty
        if "default" in old:
            assert new.default == old["default"], new.name
    added = parameters.keys() - {old["name"] for old in released}
    assert all(parameters[new].default is not inspect.Parameter.empty for new in added)


def test_the_released_functions_are_exported():
    names = [name.split(":")[1] for name in manifest()["signatures"] if "simulate" not in name]
    assert len(names) == 7
    assert set(names) <= set(package.__all__)


def test_the_released_manuals_python_examples_run():
    """They read every attribute that the release promised, and check their own results."""
    names = {}
    for block in manifest()["examples"]:
        exec(block, names)
    assert names["rotated"].shape == (4, 2)
