"""Setting environment variables for a while, and putting the caller's back."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

NO_TELEMETRY = {"NO_ET": "1", "NIPYPE_NO_ET": "1"}
"""Without these, Nipype asks a server for its latest version."""


@contextmanager
def environment(**values: str) -> Iterator[None]:
    """Set these variables while the block runs."""
    before = {name: os.environ[name] for name in values if name in os.environ}
    os.environ.update(values)
    try:
        yield
    finally:
        for name in values:
            os.environ.pop(name, None)
        os.environ.update(before)
