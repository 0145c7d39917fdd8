"""A run's model: its design, and the contrasts that the design can estimate."""

import re
import zlib
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fpca_bids.analyses.glm.method.problem import InestimableContrastError
from fpca_bids.config.faults import Problems
from fpca_bids.formats.names import safe_labels
from fpca_bids.inputs.events import Events
from fpca_bids.numerics.contrast_expressions import (
    Contrast,
    default_contrasts,
    parse_contrast,
    split_contrast,
)
from fpca_bids.numerics.time.design import Design, build_design, is_estimable

_PLAIN_NAME = re.compile(r"[A-Za-z0-9]+(_[A-Za-z][A-Za-z0-9]*)*")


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

    def design(self, times: np.ndarray, volumes: np.ndarray) -> Design:
        """Build the design matrix for these volumes of the source, acquired at `times` in s."""
        return build_design(
            times,
            self.events.onsets,
            self.events.durations,
            self.events.conditions,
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
                wanted.append(parse_contrast(text, self.events.names))
        for contrast in wanted:
            with faults:
                for design in designs:
                    _require_estimable(contrast, design, self.events.path)
                estimable.append(contrast)
        for fault in faults:
            problems.add(fault.about(self.events.path))
        return estimable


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


def contrast_labels(names: Iterable[str], expressions: Sequence[str]) -> dict[str, str]:
    """Give each contrast a label for file names that does not depend on what else a run holds.

    Explicit contrasts are the same for all runs. Conditions are not, so one that loses
    characters, as `go left` and `go-left` do, carries a checksum of its name.
    """
    if expressions:
        return safe_labels(split_contrast(text)[0] for text in expressions)
    bare = {name: safe_labels([name])[name] for name in names}
    plain = [name for name in bare if _is_plain(name, bare[name])]
    claims = Counter(bare[name].lower() for name in plain)
    # Some file systems ignore case, so of `go` and `Go` only the first can go without.
    kept = [n for n in plain if claims[bare[n].lower()] == 1 or n == bare[n].lower()]
    return {name: bare[name] if name in kept else bare[name] + _checksum(name) for name in bare}


def _is_plain(name: str, label: str) -> bool:
    """Tell whether the label keeps all of the name but for underscores between words."""
    return bool(_PLAIN_NAME.fullmatch(name)) and len(label) == len(name.replace("_", ""))


def _checksum(name: str) -> str:
    """Make a short suffix that tells apart names with the same letters and digits."""
    return f"X{zlib.crc32(name.encode()) % 16**6:06x}"
