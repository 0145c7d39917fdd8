"""Our use of Nipype, in one place: graphs of steps, and the workers that run them."""

import contextlib
import os
from collections.abc import Iterator


@contextlib.contextmanager
def isolated_nipype() -> Iterator[None]:
    """Keep Nipype, and the jobs that it starts, off the network and away from users' nipype.cfg.

    The caller's environment is put back afterwards.
    """
    ours = {"NO_ET": "1", "NIPYPE_NO_ET": "1", "NIPYPE_CONFIG_DIR": os.devnull}
    theirs = {name: os.environ[name] for name in ours if name in os.environ}
    os.environ.update(ours)
    try:
        yield
    finally:
        for name in ours:
            os.environ.pop(name, None)
        os.environ.update(theirs)


# Importing Nipype asks a server for its latest version, and obeys any nipype.cfg in the home and
# the current folder. So it is imported here first, where it can do neither.
with isolated_nipype(), contextlib.chdir(os.sep):
    import nipype  # noqa: F401
