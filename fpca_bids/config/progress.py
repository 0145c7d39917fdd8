"""Progress travels as log records, so that no step needs to know who is watching."""

import logging


def report_progress(label: str, done: int, total: int) -> None:
    """Show or advance the bar with this label. It goes away when `done` reaches `total`."""
    logging.getLogger(__name__).debug(label, extra={"progress": (done, total)})
