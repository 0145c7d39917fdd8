"""Our use of Nipype, in one place: graphs of steps, and the workers that run them."""

import contextlib
import os

from fpca_bids.config.environment import NO_TELEMETRY, environment


def isolated_nipype() -> contextlib.AbstractContextManager[None]:
    """Keep Nipype, and the jobs that it starts, off the network and away from users' nipype.cfg."""
    return environment(**NO_TELEMETRY, NIPYPE_CONFIG_DIR=os.devnull)


# Importing Nipype asks a server for its latest version, and obeys any nipype.cfg in the home and
# the current folder. So it is imported here first, where it can do neither.
with isolated_nipype(), contextlib.chdir(os.sep):
    import nipype  # noqa: F401
