"""Running programs, and comparing what they wrote."""

import shlex
import shutil
import subprocess
import time

import nibabel as nib
import numpy as np

# No setting of the developer's, such as a choice of BLAS kernels, may reach the plain runs.
BARE = {"PATH": "/usr/sbin:/usr/bin:/sbin:/bin", "LANG": "C.UTF-8", "LOGNAME": "root"}


def run(*words, **keywords):
    """A command's output. It must succeed."""
    words = [str(word) for word in words]
    done = subprocess.run(words, capture_output=True, text=True, timeout=1800, **keywords)
    assert done.returncode == 0, f"{shlex.join(words)}\n{done.stdout[-4000:]}{done.stderr[-4000:]}"
    return done.stdout


def wait_for(condition, seconds=600):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"Nothing came of {seconds} s of waiting."
        time.sleep(0.1)


def new_folder(path, mode=0o755):
    shutil.rmtree(path, ignore_errors=True)
    path.mkdir(parents=True)
    path.chmod(mode)
    return path


def assert_same_numbers(folder, expected):
    """Both folders hold the same reports, and the same maps, tables and arrays to the last bit."""
    names = _result_names(expected)
    assert _result_names(folder) == names
    numeric = [name for name in names if name.suffix != ".html"]
    assert numeric
    for name in numeric:
        np.testing.assert_equal(_values(folder / name), _values(expected / name), err_msg=str(name))
    print(f"{len(numeric)} maps, tables and arrays are identical", end=" ")


def _result_names(folder):
    kinds = (".gz", ".nii", ".gii", ".tsv", ".npz", ".html")
    return sorted(path.relative_to(folder) for path in folder.rglob("*") if path.suffix in kinds)


def _values(path):
    if path.suffix == ".tsv":
        return path.read_text()
    if path.suffix == ".npz":
        with np.load(path) as archive:
            return dict(archive)
    image = nib.load(path)
    return image.agg_data() if path.suffix == ".gii" else np.asarray(image.dataobj)
