"""What --dry-run prints: the runs found, their companions, timing and estimated memory."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

from fpca_bids.anatomy.atlases import read_atlas
from fpca_bids.app.planning import Planned
from fpca_bids.cleaning.graph import dummy_count
from fpca_bids.cleaning.masking import describe_mask, mask_sources
from fpca_bids.config.faults import Fault
from fpca_bids.config.settings import Settings
from fpca_bids.engine.resources import estimate_memory, share_cores
from fpca_bids.formats.images import read_header
from fpca_bids.formats.tables import listing
from fpca_bids.inputs.confounds import read_confounds, usable_volumes
from fpca_bids.inputs.events import read_events
from fpca_bids.inputs.run import Run

logger = logging.getLogger(__name__)


def describe_plan(planned: Sequence[Planned], settings: Settings) -> None:
    by_image = defaultdict(list)
    for item in planned:
        by_image[item.image].append(item)
    memory = []
    for image, items in by_image.items():
        ready = [item.analysis for item in items if not item.faults]
        rows = [("analyses", ", ".join(ready) or "none: see the errors below")]
        if ready and (run := items[0].run):
            memory.append(estimate_memory(run))
            rows += _facts(run, settings, ready)
            rows.append(("memory", f"about {memory[-1] / 2**30:.1f} GB"))
        logger.info("\n".join([f"\n{image}", *(f"  {key:<10} {text}" for key, text in rows)]))
    if memory:
        workers, threads = share_cores(settings, len(memory), max(memory))
        logger.info(
            f"\nRuns ready: {len(memory)}. Workers: {workers}, with {threads} thread(s) each, "
            f"in about {workers * max(memory) / 2**30:.1f} GB. Nothing was written."
        )


def _facts(run: Run, settings: Settings, analyses: Sequence[str]) -> list[tuple[str, str]]:
    timing = run.timing
    kept = usable_volumes(run, dummy_count(settings), settings.fd_threshold)
    spacing = f"TR {timing.repetition_time:g} s" if timing.repetition_time else "no fixed TR"
    by_slice = timing.slice_offsets is not None and settings.slice_timing
    return [
        *(("also", str(path)) for path in run.images[1:]),
        ("volumes", f"{len(timing.times)} ({kept.n_dummy} dummy, {kept.n_censored} censored)"),
        (
            "timing",
            f"{spacing}, from {timing.times[0]:g} to {timing.times[-1]:g} s"
            + ", each slice at its own times" * by_slice,
        ),
        *_events(run),
        *_confounds(run, settings, analyses),
        ("mask", _mask(run, settings, analyses)),
        *_atlas(run, settings, analyses),
        *(("warning", note) for note in run.notes),
    ]


def _events(run: Run) -> Iterator[tuple[str, str]]:
    """Enough of what was read to reveal a misreading."""
    yield "events", _name(run.events)
    if run.events is None:
        return
    try:
        events = read_events(run.events, run.timing)
    except Fault as fault:  # An analysis that needs them has failed already.
        yield "warning", fault.cause
        return
    if len(events):
        counts = Counter(events.conditions.tolist())
        kinds = listing(f"{counts[name]} {name!r}" for name in events.names)
        yield "", f"{kinds}; onsets from {events.onsets[0]:g} to {events.onsets[-1]:g} s"
    yield from (("warning", note) for note in events.notes)


def _confounds(run: Run, settings: Settings, analyses: Sequence[str]) -> Iterator[tuple[str, str]]:
    yield "confounds", _name(run.confounds)
    if run.confounds and settings.confounds and analyses != ["contrast"]:
        names, _ = read_confounds(run.confounds, len(run.timing.times)).select(settings.confounds)
        yield "", f"using {listing(names)}"


def _mask(run: Run, settings: Settings, analyses: Sequence[str]) -> str:
    if analyses == ["contrast"] and not mask_sources(run, settings.mask):
        return "none until the group level"
    return describe_mask(run, settings.mask)


def _atlas(run: Run, settings: Settings, analyses: Sequence[str]) -> Iterator[tuple[str, str]]:
    if settings.atlas and "regional" in analyses:
        geometry = read_header(run.images, run.entities.get("space")).geometry
        atlas = read_atlas(settings.atlas, geometry)
        yield "atlas", listing(path.name for path in atlas.sources)
        yield "", listing((f"{name} ({key})" for key, name in atlas.names.items()), limit=6)


def _name(path: Path | None) -> str:
    return path.name if path else "none"
