"""Effect maps of contrasts, which the GLM writes and other analyses may read."""

from fpca_bids.derivatives.outputs import Output
from fpca_bids.derivatives.records import Record

EFFECT = Output(
    "contrast-{contrast}_stat-effect_statmap",
    "map",
    "The contrast's estimate: the height of the response to a long block. For combined runs, "
    "the mean over runs.",
    "standardised signal",
)


def saved_labels(record: Record) -> dict[str, str]:
    """Return the label of each contrast in a saved result, by name."""
    return {name: label for label, name in record.summary["Contrasts"].items()}
