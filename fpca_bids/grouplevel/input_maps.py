"""--input-maps: ready-made maps from any program, as the rows of a group's data."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from fpca_bids.config.settings import Settings
from fpca_bids.derivatives.cohorts import ready_made_entities
from fpca_bids.grouplevel.pairing import find_pairing
from fpca_bids.inputs.maps import map_entities, match_maps, one_map


@dataclass(frozen=True)
class InputMaps:
    """One map for each row."""

    files: Mapping[str, tuple[Path, ...]]
    """A file, or one per hemisphere, by the row's label as in `Cohort.people`."""
    notes: tuple[str, ...]

    @property
    def entities(self) -> dict[str, str]:
        """The entities that name the group's files."""
        return ready_made_entities(self.files)

    @property
    def sources(self) -> tuple[Path, ...]:
        """All the files."""
        return tuple(path for paths in self.files.values() for path in paths)


def find_input_maps(settings: Settings) -> InputMaps:
    """Find each subject's map or, with --paired, their two."""
    assert settings.input_maps
    root, notes = settings.bids_dir, list[str]()
    rows = match_maps(root, settings.input_maps, settings.participant_label)
    named = (map_entities(path) for paths in rows.values() for path in paths)
    if pairing := find_pairing(settings.paired, named):
        rows, notes = pairing.split(rows, map_entities)
        if not rows:
            raise pairing.nobody().about(root)
    return InputMaps({row: one_map(row, paths, root) for row, paths in rows.items()}, tuple(notes))
