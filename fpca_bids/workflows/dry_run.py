"""What --dry-run prints: the runs found, their companions, timing and estimated memory."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from fpca_bids.datasets.confounds import usable_volumes
from fpca_bids.datasets.masking import describe_mask
from fpca_bids.datasets.run import Run
from fpca_bids.settings import Settings
from fpca_bids.workflows.cleaning import dummy_count
from fpca_bids.workflows.planning import Planned
from fpca_bids.workflows.resources import estimate_memory, share_cores

logger = logging.getLogger(__name__)


def describe_plan(planned: Sequence[Planned], settings: Settings) -> None:
    by_image = defaultdict(list)
    for item in planned:
        by_image[item.image].append(item)
    memory = []
    for image, items in by_image.items():
        ready = ", ".join(item.analysis for item in items if not item.faults)
        rows = [("analyses", ready or "none: see the errors below")]
        if ready and (run := items[0].run):
            memory.append(estimate_memory(run))
            rows += [*_facts(run, settings), ("memory", f"about {memory[-1] / 2**30:.1f} GB")]
        logger.info("\n".join([f"\n{image}", *(f"  {key:<10} {text}" for key, text in rows)]))
    if memory:
        workers, threads = share_cores(settings, len(memory), max(memory))
        logger.info(
            f"\nRuns ready: {len(memory)}. Workers: {workers}, with {threads} thread(s) each, "
            f"in about {workers * max(memory) / 2**30:.1f} GB. Nothing was written."
        )


def _facts(run: Run, settings: Settings) -> list[tuple[str, str]]:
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
        ("events", _name(run.events)),
        ("confounds", _name(run.confounds)),
        ("mask", describe_mask(run, settings.mask)),
        *(("warning", note) for note in run.notes),
    ]


def _name(path: Path | None) -> str:
    return path.name if path else "none"
