"""The analyses whose group level has nothing to show for very few subjects."""

from collections.abc import Sequence

from fpca_bids.derivatives.cohorts import by_person
from fpca_bids.derivatives.records import Record

_FEWEST_SUBJECTS = {"regional": 2, "manifold": 2, "contrast": 3}


def too_few_subjects(records: Sequence[Record]) -> dict[str, str]:
    """For each such analysis among the participant `records`, a message that says what it needs."""
    messages = {}
    for analysis, fewest in _FEWEST_SUBJECTS.items():
        people = by_person(r for r in records if r.analysis == analysis and r.complete)
        if 0 < len(people) < fewest:
            messages[analysis] = (
                f"The group level of {analysis} PCA needs at least {fewest} subjects, and has only "
                f"{' and '.join(f'sub-{label}' for label in people)}. Run the participant level "
                "for more subjects into this folder."
            )
    return messages
