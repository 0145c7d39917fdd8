"""Where one analysis of one run, person or group is written, and what it came from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from fpca_bids.config.faults import Fault
from fpca_bids.derivatives.outputs import PROVENANCE

Scope = Literal["run", "subject", "group"]


@dataclass(frozen=True)
class Destination:
    """The names and provenance that a set of outputs shares."""

    output_dir: Path
    analysis: str
    scope: Scope
    entities: Mapping[str, str]
    suffix: str = "bold"
    """The source's: bold or pet."""
    sources: tuple[Path, ...] = ()
    """The direct inputs. A run's image comes first."""
    links: Mapping[str, Path] = field(default_factory=dict)
    """The data sets that `sources` lie in, by their names in BIDS URIs."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    idle: tuple[str, ...] = ()
    """The settings that can have no effect on these results."""
    inherited: Mapping[str, Any] = field(default_factory=dict)
    """Sidecar keys of the source that hold for its maps too."""
    notes: tuple[str, ...] = ()
    command: str = ""

    @property
    def name(self) -> str:
        """The entities as the start of a file name, or "group" if there are none."""
        return stem_of(self.entities) or "group"

    @property
    def folder(self) -> Path:
        """The folder that the files go in."""
        if self.scope == "group":
            return self.output_dir / "group"
        levels = [f"{key}-{self.entities[key]}" for key in ("sub", "ses") if key in self.entities]
        return self.output_dir.joinpath(*levels, "pet" if self.suffix == "pet" else "func")

    @property
    def record_path(self) -> Path:
        """The record that lists the files."""
        return self.folder / f"{PROVENANCE.stem(self.entities, {'analysis': self.analysis})}.json"

    def blame(self, fault: Fault) -> Fault:
        """Give a fault that names no file the run's image, or else the record."""
        return fault.about(self.sources[0] if self.scope == "run" else self.record_path)


def stem_of(entities: Mapping[str, str]) -> str:
    """Join entities as a file name has them: `sub-01_task-rest`."""
    return "_".join(f"{key}-{value}" for key, value in entities.items())
