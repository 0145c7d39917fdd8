"""The studies and results that scripts/pin_release.py packed, and comparisons with them."""

import json
import shutil
import tarfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd

from tests.commands import fpca_bids

ARCHIVE = Path(__file__).with_name("0.1.0.tar.xz")
ROUNDING = 1e-4
"""Of a map's or column's largest value. Series are held in single precision."""
SAMPLING = 0.045
"""How far two sets of 4,000 surrogates part in their p-values once in 1,000 times (Smirnov).

Rounding decides which of two equally good wavelets is shuffled. So the release itself draws other
surrogates on another kind of processor."""


@cache
def manifest():
    with tarfile.open(ARCHIVE) as archive:
        return json.load(archive.extractfile("manifest.json"))


def cases(level="participant", recipes=False):
    """The names of the cases that the release ran at this level."""
    return [
        name
        for name, case in manifest()["cases"].items()
        if level in case["options"] and name.startswith("recipe") == recipes
    ]


@dataclass
class Release:
    """The unpacked archive, which tests only read, and an output folder for today's code."""

    root: Path
    out: Path

    def results(self, case):
        return self.root / "results" / case

    def copy(self, case, without=()):
        shutil.copytree(self.results(case), self.out, ignore=shutil.ignore_patterns(*without))

    def options(self, case, level):
        """The options that the release was given, without its choice of subjects."""
        words = manifest()["cases"][case]["options"][level]
        return [word for word in words if word != "--participant-label" and not is_label(word)]

    def subject(self, case):
        """The subject with two runs, where the case has that one."""
        return "03" if (self.results(case) / "sub-03").exists() else "02"

    def configuration(self, case, owner):
        (path,) = self.results(case).glob(f"logs/{owner}_*config.toml")
        return path

    def run(self, case, level, *options, status=0):
        study = manifest()["cases"][case]["study"]
        return fpca_bids(study, self.out, level, *options, "--nprocs", 1, status=status)

    def assert_same(self, case, folder, may_change=lambda name: False):
        """Every released file and column is written, with the same numbers. More are welcome."""
        old = self.results(case)
        paths = sorted(path for path in (old / folder).rglob("*") if path.is_file())
        assert paths
        for path in paths:
            new = self.out / path.relative_to(old)
            assert new.is_file(), f"{path.name} is not written"
            released, written = contents(path), contents(new)
            assert not set(released) - set(written), f"{path.name} lacks columns or keys"
            if not may_change(path.name):
                for key, values in released.items():
                    assert_close(written[key], values, f"{key} of {path.name}")


def is_label(word):
    return len(word) == 2 and word.startswith("0")


def contents(path):
    """A file's columns, arrays or maps by name. None stands for what need only be there."""
    if path.suffix == ".json":
        return dict.fromkeys(json.loads(path.read_text(encoding="utf-8")))
    if path.suffix == ".tsv":
        return {name: column.to_numpy() for name, column in pd.read_csv(path, sep="\t").items()}
    if path.suffix == ".npz":
        # Only the regional loadings are described to users. The rest is for reports.
        return dict(np.load(path)) if path.name.endswith("_loadings.npz") else {}
    image = nib.load(path)
    if path.suffix == ".gii":
        return {"maps": np.array([array.data for array in image.darrays])}
    return {"maps": image.get_fdata(), "affine": getattr(image, "affine", None)}


def assert_close(written, released, what):
    if released is None:
        return
    assert written.shape == released.shape, what
    if what.startswith("maps of") and "_stat-p_desc-regional_" in what:
        np.testing.assert_allclose(written, released, rtol=0, atol=SAMPLING, err_msg=what)
    elif released.dtype.kind in "fiub":
        released = released.astype(float)
        scale = np.abs(released[np.isfinite(released)]).max(initial=0)
        np.testing.assert_allclose(written, released, rtol=0, atol=ROUNDING * scale, err_msg=what)
    elif not any(" " in str(text) for text in released):
        # Names must stay; sentences may be reworded.
        assert list(map(str, written)) == list(map(str, released)), what
