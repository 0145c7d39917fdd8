"""--paired A B: two rows of data for each person, one from each of two sessions or tasks."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from fpca_bids.config.faults import NotFoundError, UsageError
from fpca_bids.formats.tables import listing
from fpca_bids.inputs.participants import loose_label

_ENTITIES = ("ses", "task")
_ROW = re.compile(r"(?P<sub>.+)_(?P<entity>ses|task)-(?P<value>.+)")

Item = TypeVar("Item")
Entities = Mapping[str, str]


@dataclass(frozen=True)
class Pairing:
    """The two sessions or tasks to compare."""

    entity: str
    """`ses` or `task`."""
    names: tuple[str, str]
    """As the files spell them. The second minus the first is tested."""

    def split(
        self, people: Mapping[str, Sequence[Item]], entities: Callable[[Item], Entities]
    ) -> tuple[dict[str, list[Item]], list[str]]:
        """Sort each person's results or files into two rows, and warn of those who lack any.

        The rows are labelled like `01_ses-pre`.
        """
        rows: dict[str, list[Item]] = {}
        lacking: dict[str, list[str]] = {}
        for subject, items in people.items():
            sides = {
                f"{self.entity}-{name}": [x for x in items if self._is(name, entities(x))]
                for name in self.names
            }
            held = [side for side, own in sides.items() if own]
            if len(held) == 2:
                rows |= {f"{subject}_{side}": own for side, own in sides.items()}
            else:
                what = f"only {held[0]}" if held else f"neither {' nor '.join(sides)}"
                lacking[what] = [*lacking.get(what, []), f"sub-{subject}"]
        return rows, [
            f"These subjects have {what}, and are left out of the paired tests: {', '.join(who)}."
            for what, who in lacking.items()
        ]

    def nobody(self) -> NotFoundError:
        """The fault of a study in which no person has both."""
        first, second = (f"{self.entity}-{name}" for name in self.names)
        return NotFoundError(
            f"Nobody has both {first} and {second}, with the same other entities.",
            "--paired compares within people. To compare different people, use --group-by.",
        )

    def _is(self, name: str, entities: Entities) -> bool:
        """Whether a result with these entities belongs to the session or task `name`."""
        return loose_label(entities.get(self.entity, "")) == loose_label(name)


def find_pairing(asked: Sequence[str] | None, results: Iterable[Entities]) -> Pairing | None:
    """Tell from the `results`' entities whether --paired names two sessions or two tasks."""
    if not asked:
        return None
    known: dict[str, dict[str, str]] = {entity: {} for entity in _ENTITIES}
    for entities in results:
        for entity in entities.keys() & known.keys():
            known[entity].setdefault(loose_label(entities[entity]), entities[entity])
    readings = []
    for entity, labels in known.items():
        first, second = (loose_label(name.removeprefix(f"{entity}-")) for name in asked)
        if first == second:
            raise UsageError(f"--paired names {asked[0]} twice.", "Name two sessions or two tasks.")
        if first in labels and second in labels:
            readings.append(Pairing(entity, (labels[first], labels[second])))
    if len(readings) > 1:
        raise UsageError(
            f"{asked[0]} and {asked[1]} are the names of two sessions and of two tasks.",
            f"Write --paired ses-{asked[0]} ses-{asked[1]}, or the same with task-.",
        )
    if not readings:
        raise NotFoundError(
            f"--paired {asked[0]} {asked[1]} names neither two sessions nor two tasks.",
            f"The selected sessions are {listing(known['ses'].values())}, and the tasks "
            f"{listing(known['task'].values())}.",
        )
    return readings[0]


def read_rows(
    labels: Sequence[str], asked: Sequence[str] | None
) -> tuple[tuple[str, ...], Pairing | None, np.ndarray | None]:
    """Undo `Pairing.split`: the people, their pairing, and each one's two rows (people, 2)."""
    if not asked:
        return tuple(labels), None, None
    parts = [found for label in labels if (found := _ROW.fullmatch(label))]
    if len(parts) < len(labels):
        raise UsageError("These results cannot be paired.", "Leave out --paired.")
    pairing = find_pairing(asked, [{part["entity"]: part["value"]} for part in parts])
    assert pairing is not None
    people = tuple(dict.fromkeys(part["sub"] for part in parts))
    rows = {label: row for row, label in enumerate(labels)}
    pairs = [[rows[f"{who}_{pairing.entity}-{name}"] for name in pairing.names] for who in people]
    return people, pairing, np.array(pairs)
