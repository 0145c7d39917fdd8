"""Describing a run's components after the fit: what they follow, and whether they are real."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fpca_bids.analyses.functional.method import courses, verdicts
from fpca_bids.analyses.functional.method.fpca import FunctionalPCA
from fpca_bids.analyses.functional.method.pca import OrdinaryPCA
from fpca_bids.analyses.functional.method.reproducibility.halves import Reproducibility
from fpca_bids.formats.series import Series
from fpca_bids.inputs.confounds import read_confounds
from fpca_bids.inputs.events import Events
from fpca_bids.inputs.run import Run
from fpca_bids.numerics.time.design import task_regressors
from fpca_bids.numerics.time.time_schemes import Scheme


class RunContext:
    """What a run's components are laid out on and compared with: its times, events and motion."""

    def __init__(
        self, series: Series, run: Run, events: Events | None, scheme: Scheme, grid: np.ndarray
    ) -> None:
        """`grid` holds the fine, even times on the scheme's axis at which curves are saved."""
        self.series, self.run, self.events = series, run, events
        self.scheme, self.grid = scheme, grid
        self.times = run.timing.times
        self.kinetic = scheme.kind == "run" and scheme.durations is not None

    def on_grid(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Evaluate curves on the fine grid: (k, len(grid)), NaN in long stretches without scans."""
        return np.where(self.scheme.in_gap(self.grid), np.nan, function(self.grid))

    def metrics(
        self,
        names: list[str],
        fit: FunctionalPCA | OrdinaryPCA,
        fine: np.ndarray,
        mixing: np.ndarray,
        delay: float = 0.0,
    ) -> dict[str, Any]:
        """Tabulate each component's variance, peak frequency and correlations.

        `fine` are the courses on the grid, and `mixing` at the volumes, both `delay` s late.
        """
        frequencies, power = courses.power_spectra(fine, self.grid, self.scheme)
        kept, none = self.series.volumes, [None for _ in names]
        metrics = {
            "component": names,
            "eigenvalue": fit.eigenvalues,
            "variance_ratio": fit.variance_ratio,
            "peak_frequency": none if self.kinetic else frequencies[power.argmax(axis=1)],
        } | dict.fromkeys(("task_correlation", "condition", "condition_correlation"), none)
        if self.events:
            # A window already holds its neighbours' responses, and `mixing` adds them again.
            if self.scheme.kind == "window":
                seen, (conditions, responses) = fine, self.responses_on_grid(self.events, delay)
            else:
                times = self.times[kept] + delay
                seen, (conditions, responses) = (
                    mixing[:, kept],
                    canonical_responses(self.events, times),
                )
            table = courses.correlations(seen, np.column_stack([responses.sum(axis=1), responses]))
            best, metrics["condition_correlation"] = courses.strongest(table[:, 1:])
            metrics["task_correlation"] = table[:, 0]
            metrics["condition"] = [conditions[index] for index in best]
        confounds = self.run.confounds
        motion = read_confounds(confounds, len(self.times)).motion() if confounds else None
        if motion is None:
            return metrics | {"motion_correlation": none}
        table = courses.correlations(mixing[:, kept], motion[kept])
        return metrics | {"motion_correlation": courses.strongest(table)[1]}

    def verdicts(
        self, metrics: Mapping[str, Any], mixing: np.ndarray, halves: Reproducibility
    ) -> dict[str, Any]:
        """The columns that say whether each component is real, given its other `metrics`."""
        facts = {
            "reproducibility": halves.values,
            "threshold": halves.thresholds,
            "condition": metrics["condition"],
        }
        # Any two slow curves correlate, so kinetics would seem to follow a slowly drifting head.
        if not self.kinetic:
            for name in ("task", "condition", "motion"):
                facts[f"{name}_r"] = np.array(metrics[f"{name}_correlation"], dtype=float)
        if halves.split == "run" and self.events:
            # A condition that lies in one half cannot be why a component repeats in both.
            early = self.events.onsets < np.median(self.series.times)
            recurring = np.intersect1d(
                self.events.conditions[early], self.events.conditions[~early]
            )
            facts["condition_r"][~np.isin(metrics["condition"], recurring)] = np.nan
        if halves.split == "run" and np.isfinite(halves.values).all():
            likeness = verdicts.global_likeness(self.series.values, mixing[:, self.series.volumes])
            facts["global_r"], facts["global_share"] = likeness
        rows = (dict(zip(facts, row, strict=True)) for row in zip(*facts.values(), strict=True))
        judged = [
            verdicts.judge(verdicts.Evidence(halves.split, few_scans=halves.few_scans, **row))
            for row in rows
        ]
        return {
            "reproducibility": halves.values,
            "reproducibility_threshold": halves.thresholds,
            "verdict": [verdict for verdict, _ in judged],
            "reason": [reason for _, reason in judged],
        }

    def responses_on_grid(self, events: Events, delay: float = 0.0) -> tuple[list[str], np.ndarray]:
        """The conditions, and their responses (grid, conditions) averaged as the data were."""
        span = self.times[0], self.times[-1] + self.scheme.spacing
        dense = courses.fine_grid(span, min(self.scheme.spacing, 1.0))
        conditions, responses = canonical_responses(events, dense + delay)
        averages = [courses.average_on_axis(dense, r, self.scheme, self.grid) for r in responses.T]
        return conditions, np.column_stack(averages)


def canonical_responses(events: Events, times: np.ndarray) -> tuple[list[str], np.ndarray]:
    """The conditions, and their canonical responses (times, conditions)."""
    timing = events.onsets, events.durations, events.conditions
    return task_regressors(times, *timing, amplitudes=events.amplitudes)
