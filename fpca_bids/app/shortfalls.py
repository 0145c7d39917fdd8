"""The analyses whose participant results are too few, or too unlike, for a group level."""

from collections.abc import Sequence

from fpca_bids.analyses import specs
from fpca_bids.config.settings import Settings
from fpca_bids.derivatives.records import Record


def shortfalls(records: Sequence[Record], settings: Settings) -> dict[str, str]:
    """What each such analysis would need, by its name."""
    messages = {}
    for name, spec in specs().items():
        own = [record for record in records if record.analysis == name and record.complete]
        check = spec.load("group.graph").GROUP.shortfall if own else None
        if check and (message := check(own, spec.settings_from(settings))):
            messages[name] = message
    return messages
