"""Our use of Nipype, in one place: graphs of steps, and the workers that run them."""

import contextlib
import os

# Importing Nipype asks a server for its latest version, and obeys any nipype.cfg in the home and
# the current folder. So it is imported here first, where it can do neither.
os.environ["NO_ET"] = os.environ["NIPYPE_NO_ET"] = "1"
os.environ["NIPYPE_CONFIG_DIR"] = os.devnull
with contextlib.chdir(os.sep):
    import nipype  # noqa: F401
