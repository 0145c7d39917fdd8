"""The table of outputs, a module per analysis. Names, sidecars and docs derive from it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import import_module
from pkgutil import iter_modules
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


def all_outputs() -> dict[str, list[Output]]:
    """Every output, by the name of the module that lists it."""
    table = {}
    for module in iter_modules(__path__):
        members = vars(import_module(f"{__name__}.{module.name}")).values()
        table[module.name] = [member for member in members if isinstance(member, Output)]
    return table
