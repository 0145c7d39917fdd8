"""Warnings that headers and tables give, together with the options, before any work starts."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from fpca_bids.anatomy.meshes import read_mesh
from fpca_bids.anatomy.overlays import OWN_SPACES
from fpca_bids.config.faults import Fault
from fpca_bids.config.settings import Settings
from fpca_bids.formats.geometry import Geometry
from fpca_bids.formats.names import parse_name
from fpca_bids.formats.spelling import look_alikes, whole_number_spellings
from fpca_bids.inputs.confounds import read_confounds
from fpca_bids.inputs.events import read_events, spelling_note
from fpca_bids.inputs.participants import loose_label
from fpca_bids.inputs.run import Run

_WIDEST_IN_VOXELS = 4
_WIDEST_SHARE = 1 / 20
"""Of the field of view: 6 mm is a thirtieth of a human one, and a fifth of a rat's."""
_HEMISPHERE_MM = (1.0, 2500.0)


def with_spellings(runs: Sequence[Run]) -> list[Run]:
    """Unite conditions that a task's runs write as 1 and 1.0, and warn of other look-alikes."""
    names: list[set[str]] = [set() for _ in runs]
    by_task: dict[str, set[str]] = defaultdict(set)
    for own, run in zip(names, runs, strict=True):
        with suppress(Fault):  # An analysis that needs the events reports it.
            own.update(read_events(run.events, run.timing).names if run.events else ())
        by_task[_task(run)] |= own
    united = {task: whole_number_spellings(found) for task, found in by_task.items()}
    alike = {task: look_alikes(found - united[task].keys()) for task, found in by_task.items()}
    checked = []
    for own, run in zip(names, runs, strict=True):
        task = _task(run)
        respelled = {name: united[task][name] for name in sorted(own & united[task].keys())}
        notes = [
            f"The condition {old!r} is read as {new!r}, the same number as other runs spell it."
            for old, new in respelled.items()
        ]
        # A run that has all the spellings has this warning from its events.
        notes += [
            spelling_note(spellings, "The task's events files")
            for spellings in alike[task]
            if 0 < len(own.intersection(spellings)) < len(spellings)
        ]
        checked.append(replace(run, respelled=respelled, notes=(*run.notes, *notes)))
    return checked


def _task(run: Run) -> str:
    """Give the run's task in the form in which to compare it."""
    return loose_label(run.entities.get("task", ""))


def with_findings(run: Run, settings: Settings) -> Run:
    """Add to a run's notes what does not suit it among an analysis's cleaning options."""
    notes = list(run.notes)
    with suppress(Fault):  # The analysis's own checks report it.
        if run.form == "volume":
            notes += smoothing_doubts(run.geometry(), settings.fwhm)
        notes += _foreign_files(run, settings)
        notes += _mesh_doubts(settings.mesh if run.needs_meshes else ())
        if run.confounds and (settings.confounds or settings.fd_threshold is not None):
            confounds = read_confounds(run.confounds, len(run.timing.times))
            notes += confounds.doubts(settings.confounds, settings.fd_threshold is not None)
    return replace(run, notes=tuple(notes))


def smoothing_doubts(geometry: Geometry, fwhm: Sequence[float]) -> Iterator[str]:
    """Warn of a kernel, `fwhm` mm along each axis, that is made for a larger brain than this."""
    part = geometry.volume if geometry.form == "volume" else None
    if part is None:
        return
    width, voxel = max(fwhm), float(np.median(part.voxel_sizes))
    extent = float((part.voxel_sizes * part.shape).max())
    if width > _WIDEST_IN_VOXELS * voxel and width > _WIDEST_SHARE * extent:
        yield (
            f"Smoothing by {width:g} mm spans {width / voxel:.0f} voxels of an image that is only "
            f"{extent:.3g} mm across, and blurs its structures together. About two voxels is "
            f"usual: pass --smoothing-fwhm {2 * voxel:.2g}."
        )


def _foreign_files(run: Run, settings: Settings) -> Iterator[str]:
    """Warn of another person's mask or atlas, on data that are in no shared space."""
    if run.entities.get("space") not in OWN_SPACES or (run.regions and not run.atlas):
        return
    for path in (given for given in (settings.mask, settings.atlas) if isinstance(given, Path)):
        owner = parse_name(path)[0].get("sub", run.subject)
        if owner != run.subject:
            yield (
                f"{path.name} is sub-{owner}'s, but this run is in sub-{run.subject}'s own space. "
                "Run each subject with their own file, using --participant-label."
            )


def _mesh_doubts(paths: Sequence[Path]) -> Iterator[str]:
    """Warn of a mesh whose size shows that it is not in mm. GIFTI states no unit."""
    for path in paths:
        extent = np.ptp(read_mesh(path).vertices, axis=0).max()
        if not _HEMISPHERE_MM[0] <= extent <= _HEMISPHERE_MM[1]:
            yield (
                f"The mesh {path.name} is {extent:.3g} mm across, which no brain is, so smoothing "
                "along it has the wrong width. Save its vertices in mm."
            )
