"""What --dry-run prints: the runs found, their companions, timing and estimated memory."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

from fpca_bids.anatomy.atlases import read_atlas
from fpca_bids.app.planning import Planned
from fpca_bids.cleaning.graph import dummy_count, mask_files
from fpca_bids.cleaning.masking import describe_mask, mask_notes
from fpca_bids.cleaning.regions import masked_image
from fpca_bids.config.faults import Fault, Problems
from fpca_bids.config.settings import Settings
from fpca_bids.derivatives.cohorts import foreseen_splits
from fpca_bids.engine.resources import estimate_memory, share_cores
from fpca_bids.formats.tables import listing
from fpca_bids.inputs.confounds import read_confounds, usable_volumes
from fpca_bids.inputs.events import run_events
from fpca_bids.inputs.run import Run

logger = logging.getLogger(__name__)


def describe_plan(planned: Sequence[Planned], settings: Settings) -> None:
    """Log what is known of each run, and how the work would be shared among workers."""
    by_image = defaultdict(list)
    for item in planned:
        by_image[item.image].append(item)
    memory, problems = [], Problems()
    for image, items in by_image.items():
        ready = [item for item in items if not item.faults]
        rows = [
            (
                "analyses",
                ", ".join(item.spec.name for item in ready) or "none: see the errors below",
            )
        ]
        if ready and (run := items[0].run):
            memory.append(estimate_memory(run))
            with problems:  # A grey-matter map is first read here.
                rows += _facts(run, ready)
            rows.append(("memory", f"about {memory[-1] / 2**30:.1f} GB"))
        logger.info("\n".join([f"\n{image}", *(f"  {key:<10} {text}" for key, text in rows)]))
    for name in dict.fromkeys(item.spec.name for item in planned):
        own = (item.run for item in planned if item.spec.name == name and not item.faults)
        for warning in foreseen_splits(filter(None, own)):
            logger.warning(warning)
    if memory:
        workers, threads = share_cores(settings, len(memory), max(memory))
        logger.info(
            f"\nRuns ready: {len(memory)}. Workers: {workers}, with {threads} thread(s) each, "
            f"in about {workers * max(memory) / 2**30:.1f} GB. Nothing was written."
        )
    if problems:
        for fault in problems[1:]:
            logger.warning(str(fault))
        raise problems[0]


def _facts(run: Run, ready: Sequence[Planned]) -> list[tuple[str, str]]:
    """The labelled lines on one run, for the analyses that are `ready` to take it."""
    timing, settings = run.timing, ready[0].settings
    used = {
        name for item in ready for name in item.spec.uses if name not in dict(item.settings.idle())
    }
    kept = usable_volumes(run, dummy_count(settings), settings.fd_threshold)
    spacing = f"TR {timing.repetition_time:g} s" if timing.repetition_time else "no fixed TR"
    span = f"{spacing}, from {timing.times[0]:g} to {timing.times[-1]:g} s"
    if timing.slice_offsets is not None and settings.slice_timing:
        span += ", each slice at its own times"
    if run.dynamic_pet:
        span += "; dynamic PET, whose kinetics are kept"
    notes = [note for item in ready if item.run for note in item.run.notes]
    if image := masked_image(run, settings.mask):
        notes += mask_notes(image, settings.mask, settings.gm_threshold)
    return [
        *(("also", str(path)) for path in run.images[1:]),
        ("volumes", f"{len(timing.times)} ({kept.n_dummy} dummy, {kept.n_censored} censored)"),
        ("timing", span),
        *_events(run),
        *_confounds(run, settings, used),
        ("mask", _mask(run, ready)),
        *_atlas(run, settings, used),
        *(("warning", note) for note in dict.fromkeys(notes)),
    ]


def _events(run: Run) -> Iterator[tuple[str, str]]:
    """The lines on events: enough of what was read to reveal a misreading."""
    yield "events", _name(run.events)
    if run.events is None:
        return
    try:
        events = run_events(run)
    except Fault as fault:  # An analysis that needs them has failed already.
        yield "warning", fault.cause
        return
    if len(events):
        counts = Counter(events.conditions.tolist())
        kinds = listing(f"{counts[name]} {name!r}" for name in events.names)
        yield "", f"{kinds}; onsets from {events.onsets[0]:g} to {events.onsets[-1]:g} s"
    yield from (("warning", note) for note in events.notes)


def _confounds(run: Run, settings: Settings, used: set[str]) -> Iterator[tuple[str, str]]:
    """The lines on confounds. `used` are the options that the chosen analyses read."""
    yield "confounds", _name(run.confounds)
    if run.confounds and settings.confounds and "confounds" in used:
        names, _ = read_confounds(run.confounds, len(run.timing.times)).select(settings.confounds)
        yield "", f"using {listing(names)}"


def _mask(run: Run, ready: Sequence[Planned]) -> str:
    """What the mask would be made from."""
    settings = ready[0].settings
    if masked_image(run, settings.mask) is None:
        return "none"
    later = all(item.spec.load("graph").ANALYSIS.masks_later for item in ready)
    if later and not mask_files(run, settings.mask):
        return "none until the group level"
    return describe_mask(masked_image(run, settings.mask) or run, settings.mask)


def _atlas(run: Run, settings: Settings, used: set[str]) -> Iterator[tuple[str, str]]:
    """The lines on the atlas or table, with its first regions."""
    if run.regions:
        if run.atlas:
            yield "atlas", listing(path.name for path in run.atlas_files)
        yield "regions", f"{len(run.regions)}: {listing(run.regions, limit=6)}"
    elif settings.atlas and "atlas" in used:
        atlas = read_atlas(settings.atlas, run.geometry())
        yield "atlas", listing(path.name for path in atlas.sources)
        yield "", listing((f"{name} ({key})" for key, name in atlas.names.items()), limit=6)
        yield from (("warning", note) for note in atlas.notes)


def _name(path: Path | None) -> str:
    """A file's name, or "none"."""
    return path.name if path else "none"
