import os
import shlex
import shutil
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pytest

from scripts.deployment.commands import BARE, new_folder, run
from scripts.generate import ROOT


@dataclass(frozen=True)
class Demo:
    folder: Path
    commands: list[list[str]]
    """The arguments of each fpca-bids command that it ran on its fMRI study."""


@pytest.fixture(scope="session")
def scratch():
    """A folder that other users can enter. A named one keeps the image's layers between runs."""
    if kept := os.environ.get("FPCA_BIDS_SCRATCH"):
        Path(kept).mkdir(parents=True, exist_ok=True)
        yield Path(kept).resolve()
        return
    folder = Path(tempfile.mkdtemp(prefix="fpca-bids-deployment-"))
    folder.chmod(0o755)
    yield folder
    shutil.rmtree(folder, ignore_errors=True)


@pytest.fixture(scope="session")
def clone(scratch):
    folder = new_folder(scratch / "clone")
    run("git", "clone", "--quiet", ROOT, folder)
    print(f"commit {run('git', 'rev-parse', '--short', 'HEAD', cwd=folder).strip()}", end=" ")
    return folder


@pytest.fixture(scope="session")
def install(scratch):
    """Makes a new environment, runs `pip install` in it, and returns its bin folder."""

    def installed(name, *arguments):
        folder = new_folder(scratch / name)
        run(sys.executable, "-m", "venv", folder)
        run(folder / "bin" / "pip", "install", "--quiet", *arguments, cwd=folder)
        return folder / "bin"

    return installed


@pytest.fixture(scope="session")
def plain(scratch, clone, install):
    """The bin folder of a wheel's installation, with the versions that the image has."""
    wheels = new_folder(scratch / "wheels")
    run(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", wheels, clone)
    return install("wheel", "--constraint", clone / "requirements/run.txt", *wheels.glob("*.whl"))


@pytest.fixture(scope="session")
def environment(scratch):
    """Like the image, plain runs have an empty TemplateFlow cache."""
    return {**BARE, "HOME": str(new_folder(scratch / "home"))}


@pytest.fixture(scope="session")
def demo(scratch, plain, environment):
    folder = new_folder(scratch / "demo")
    lines = run(plain / "fpca-bids-demo", folder, cwd=folder, env=environment).splitlines()
    commands = [shlex.split(line)[2:] for line in lines if line.startswith("$ fpca-bids ")]
    return Demo(folder, [command for command in commands if command[1] == str(folder / "results")])
