import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from fpca_bids.analyses import specs
from fpca_bids.app.configuration import configuration_text
from fpca_bids.cli.parser import parse_settings
from fpca_bids.config.faults import UsageError

POSITIONAL = ["in", "out", "participant"]


def parse(*options):
    return parse_settings([*POSITIONAL, *map(str, options)])


def test_underscores_prefixes_and_negative_numbers():
    settings = parse("--participant_label", "sub-060", "s060", "--n_basis=20", "--window", -4, 16)
    assert settings.participant_label == ("060", "s060")
    assert (settings.own["n_basis"], settings.own["window"]) == (20, (-4, 16))


def test_defaults_depend_on_the_analysis_and_the_data():
    settings = parse("--period", 40)
    own = {name: spec.settings_from(settings) for name, spec in specs().items()}
    assert own["functional"].drift_period("bold") == 80
    assert own["glm"].drift_period("bold") == 128
    assert own["functional"].drift_period("pet") == 0
    assert (own["glm"].fwhm, own["regional"].fwhm) == ((6, 6, 6), (0, 0, 0))
    assert (settings.scales("pet"), settings.scales("bold")) == (True, False)
    assert not parse("--no-proportional-scaling").scales("pet")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_flags_win_over_a_configuration_whose_paths_start_from_it(tmp_path, encoding):
    config = tmp_path / "study.toml"
    text = 'n-components = 4\nsmoothing_fwhm = 8\nmask = "m.nii"\nperiod = 30\ncenter = true\n'
    config.write_text(text, encoding=encoding, newline="\r\n")
    settings = parse("--config", config, "--n-components", 6, "--window", 0, 9, "--no-center")
    assert (settings.n_components, settings.smoothing_fwhm) == (6, (8,))
    assert tuple(map(settings.own.get, ("period", "window", "center"))) == (None, (0, 9), False)
    assert settings.mask == tmp_path / "m.nii"


def test_a_saved_configuration_gives_the_same_settings(tmp_path):
    settings = parse(
        *("--analysis", "glm", "functional", "--contrast", 'é="a b" - c\\d', "--mask", "m.nii"),
        *("--spline-lambda", "1e-5", "--dummy-scans", 2, "--no-slice-timing", "--atlas", "HOCPAL"),
    )
    (tmp_path / "saved.toml").write_text(configuration_text(settings), encoding="utf-8")
    assert replace(parse("--config", tmp_path / "saved.toml"), command=settings.command) == settings
    assert settings.mask == Path.cwd() / "m.nii"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("n-component = 4", "Did you mean n-components?"),
        ("n-components = 2.5", "whole number"),
        ('center = "no"', "true or false"),
        ("window = 4", "2 values"),
        ("basis = fourier", "not valid TOML"),
        ("format-version = 99", "Upgrade"),
        ("n-basis = 9\nn_basis = 11", "twice"),
    ],
)
def test_a_bad_configuration_is_named(tmp_path, text, expected):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(UsageError) as raised:
        parse("--config", tmp_path / "bad.toml")
    assert expected in str(raised.value)
    assert raised.value.file == str(tmp_path / "bad.toml")


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_help_imports_nothing_heavy(flag):
    command = [sys.executable, "-X", "importtime", "-m", "fpca_bids", flag]
    finished = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "fpca-bids" in finished.stdout
    assert "fpca_bids.config.settings" in finished.stderr
    assert not any(name in finished.stderr for name in ("numpy", "nipype", "rich"))
