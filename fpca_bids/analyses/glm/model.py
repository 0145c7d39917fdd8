"""A run's model: its design, and the contrasts that the design can estimate."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fpca_bids.analyses.glm.method.problem import InestimableContrastError
from fpca_bids.config.faults import Fault, Problems
from fpca_bids.formats.tables import listing
from fpca_bids.inputs.events import Events
from fpca_bids.numerics.contrast_expressions import (
    Contrast,
    default_contrasts,
    parse_contrast,
)
from fpca_bids.numerics.time import design_checks as checks
from fpca_bids.numerics.time.design import Design, build_design, is_estimable


@dataclass(frozen=True)
class Model:
    """Everything that a run's design and contrasts are made from."""

    events: Events
    hrf: str
    drift: str
    high_pass_period: float
    confound_names: tuple[str, ...]
    confounds: np.ndarray
    """(volumes of the source, confounds)"""
    expressions: tuple[str, ...]
    """Each NAME=EXPRESSION. Without any, each condition is tested against baseline."""
    repeat_conditions: tuple[tuple[str, ...], ...] = ()
    """The conditions of each of the person's runs of this task."""
    notes: tuple[str, ...] = ()
    """Warnings about options that do not suit the run."""

    def design(self, times: np.ndarray, volumes: np.ndarray) -> Design:
        """Build the design matrix for these volumes of the source, acquired at `times` in s."""
        return build_design(
            times,
            self.events.onsets,
            self.events.durations,
            self.events.conditions,
            amplitudes=self.events.amplitudes,
            hrf=self.hrf,
            drift=self.drift,
            high_pass_period=self.high_pass_period,
            confounds=self.confounds[volumes],
            confound_names=self.confound_names,
        )

    def contrasts(self, designs: Sequence[Design], problems: Problems) -> list[Contrast]:
        """Return the contrasts that every slice's design can estimate. Others go to `problems`."""
        seen = [name for name in self.events.names if all(name in d.conditions for d in designs)]
        faults, estimable = Problems(), []
        wanted = [] if self.expressions else default_contrasts(seen)
        for text in self.expressions:
            with faults:
                wanted.append(self._own_part(text) or parse_contrast(text, self.events.names))
        for contrast in wanted:
            with faults:
                for design in designs:
                    _require_estimable(contrast, design, self.events.path)
                estimable.append(contrast)
        for fault in faults:
            problems.add(fault.about(self.events.path))
        return estimable

    def _own_part(self, text: str) -> Contrast | None:
        """Return this run's share of a contrast whose conditions are divided among the runs."""
        try:
            whole = parse_contrast(text, sorted(set().union(*self.repeat_conditions)))
        except Fault:
            return None
        shares = {frozenset(whole.weights).intersection(run) for run in self.repeat_conditions}
        own = {name: weight for name, weight in whole.weights.items() if name in self.events.names}
        # Where the runs' shares overlap, a condition would be counted twice.
        if sum(map(len, shares)) != len(whole.weights) or len(own) in (0, len(whole.weights)):
            return None
        return Contrast(f"{whole.name} (part with {', '.join(own)})", own, whole)

    def warnings(
        self, design: Design, times: np.ndarray, contrasts: Sequence[Contrast]
    ) -> Iterator[str]:
        """Yield what was left out of a design for scans at `times`, and what it barely sees."""
        yield from (*self.notes, *design.notes)
        if design.rank_warning:
            yield design.rank_warning
        events = self.events
        timing = times, events.onsets, events.durations
        weak = checks.condition_warnings(design, *timing, events.conditions, events.amplitudes)
        used = {name for contrast in contrasts for name in contrast.weights}
        yield from (warning for name, warning in weak.items() if name in used)
        others = [contrast for contrast in contrasts if weak.keys().isdisjoint(contrast.weights)]
        # Events with amplitudes of their own vary against each other, and need no baseline.
        if np.ptp(events.amplitudes) == 0 and checks.leaves_no_baseline(*timing):
            if names := [repr(c.name) for c in others if not _is_difference(c)]:
                yield (
                    "The conditions fill the whole run, so there is hardly a baseline to test "
                    f"{listing(names)} against. Compare conditions, as in --contrast "
                    "'NAME=task - rest', or leave rest out of the events."
                )
            others = [contrast for contrast in others if _is_difference(contrast)]
        for contrast in others:
            if pair := checks.collinear_pair(design, contrast_vector(contrast, design)):
                yield (
                    f"The contrast {contrast.name!r} is very imprecise, because other regressors, "
                    f"above all {pair[1]!r}, nearly copy the response to {pair[0]!r}. Test the sum "
                    "of conditions that come together with --contrast, or drop such a confound."
                )


def _is_difference(contrast: Contrast) -> bool:
    """Tell whether a contrast's weights sum to zero, so that the baseline cancels."""
    weights = np.array(list(contrast.weights.values()))
    return bool(abs(weights.sum()) < 1e-9 * np.abs(weights).sum())


def contrast_vector(contrast: Contrast, design: Design) -> np.ndarray:
    """Spell out a contrast as a weight (regressors,) for each column of the design."""
    return contrast.vector(design.conditions, len(design.names))


def _require_estimable(contrast: Contrast, design: Design, events: Path | None) -> None:
    """Refuse a contrast that a rank-deficient design leaves undetermined."""
    if not is_estimable(design.matrix, contrast_vector(contrast, design)):
        raise InestimableContrastError(
            f"The contrast {contrast.name!r} cannot be estimated: the design is rank-deficient, "
            "and the contrast separates columns that depend linearly on each other.",
            "Merge conditions that always occur together, or test their sum with --contrast. "
            "Leave out a condition that fills the whole run, or a confound that copies one.",
            events,
        )
