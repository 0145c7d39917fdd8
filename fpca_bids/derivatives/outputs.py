"""Every analysis.

An `Output` describes a kind of file once. Its name, its sidecar, `.bidsignore` and the manual all
derive from it. Each analysis lists its own in its `outputs.py`, whose first line is their heading
in the manual.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal


@dataclass(frozen=True)
class Output:
    """A kind of file that an analysis writes."""

    name: str
    """What follows the source's entities, such as `contrast-{contrast}_stat-t_statmap`."""
    kind: Literal["map", "table", "arrays", "json"]
    description: str
    units: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    """A table's columns by name or glob, with what each holds."""

    @property
    def suffix(self) -> str:
        """The BIDS suffix, such as `statmap`."""
        return self.name.rpartition("_")[2]

    def stem(
        self, entities: Mapping[str, str], labels: Mapping[str, str], hemisphere: str | None = None
    ) -> str:
        """The file name without its extension. `labels` fill the braces of `name`."""
        own = {part.partition("-")[0] for part in self.name.split("_")}
        parts = [f"{key}-{value}" for key, value in entities.items() if key not in own]
        if hemisphere:
            later = (i for i, part in enumerate(parts) if part.startswith(("space-", "den-")))
            parts.insert(next(later, len(parts)), f"hemi-{hemisphere}")
        return "_".join([*parts, self.name.format(**labels)])


PROVENANCE = Output(
    "desc-{analysis}_provenance",
    "json",
    "What ran, on which sources, with which settings and warnings, and the files that it wrote.",
)
MASK = Output("desc-{desc}_mask", "map", "The voxels or vertices that were analysed.")
BACKGROUND = Output(
    "desc-{desc}_background", "map", "The mean image, on which reports draw maps.", "arbitrary"
)
