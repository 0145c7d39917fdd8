"""The process that `run` starts. Settings come in, and log records and the outcome go back."""

import logging
import os
import pickle
import signal
import sys
import traceback
from contextlib import suppress
from logging.handlers import QueueHandler
from types import SimpleNamespace
from typing import Any

from fpca_bids.app.command import run_command
from fpca_bids.config.faults import explain


def main() -> None:
    """Carry out one command."""
    # Whatever a library prints must not mix with our messages.
    channel = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())

    def send(message: Any) -> None:
        pickle.dump(message, channel)
        channel.flush()

    forward: Any = SimpleNamespace(put_nowait=send)
    logging.getLogger("fpca_bids").addHandler(QueueHandler(forward))
    logging.getLogger("fpca_bids").setLevel(logging.DEBUG)
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        send(run_command(pickle.load(sys.stdin.buffer)))
    except Exception as error:
        send(explain(error) or RuntimeError(f"fpca-bids has a bug.\n{traceback.format_exc()}"))


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        main()
