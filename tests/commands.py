"""Running the command in tests, and reading what it wrote as a user would."""

import io
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass

import nibabel as nib
import numpy as np
import pandas as pd

from fpca_bids.cli.main import main


@dataclass
class Finished:
    status: int
    out: str
    err: str


def fpca_bids(*arguments, status=0):
    """Run the command in this process, and check its exit status."""
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        finished = Finished(main([str(word) for word in arguments]), out.getvalue(), err.getvalue())
    assert finished.status == status, finished.out + finished.err
    assert "Traceback" not in finished.out + finished.err
    return finished


def only(folder, pattern):
    (path,) = folder.rglob(pattern)
    return path


def table(folder, pattern):
    return pd.read_csv(only(folder, pattern), sep="\t")


def image(folder, pattern):
    return np.asarray(nib.load(only(folder, pattern)).dataobj)
