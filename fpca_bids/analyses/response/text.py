"""The warnings and the methods sentences of deconvolution."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from fpca_bids.analyses.response.method.data_share import LOW_SHARE
from fpca_bids.analyses.response.method.design import ResponseDesign
from fpca_bids.derivatives.records import Record
from fpca_bids.formats.series import SIGNAL_UNITS
from fpca_bids.formats.tables import listing
from fpca_bids.numerics.contrast_expressions import Contrast
from fpca_bids.numerics.time.design import build_design
from fpca_bids.numerics.time.design_checks import condition_warnings

COMBINED = (
    "Each person's runs were combined by solving their normal equations together, weighted by "
    "each series' precision in each run, and the prior was learned again from the result."
)
UPTAKE = (
    "The tracer's uptake and washout are not modelled, and can pass for responses. Give "
    "--high-pass-period, about twice the time between like events, or --proportional-scaling."
)


def model_sentences(
    design: ResponseDesign, confounds: Sequence[str], held_out: bool
) -> Iterator[str]:
    """Describe a run's model for the methods paragraph."""
    basis, adjusted = design.basis, ["a constant"]
    if design.high_pass_period:
        adjusted.append(f"cosines slower than {design.high_pass_period:g} s")
    if confounds:
        adjusted.append(f"the confounds {listing(confounds, limit=12)}")
    yield (
        f"Each condition's response was modelled as a cubic spline over {basis.length:g} s with "
        f"{basis.size} free coefficients, convolved with the events and their durations, and "
        f"fitted beside {' and '.join(adjusted)}, with autoregressive noise."
    )
    if design.sampler:
        yield "Because the series had been filtered, they were fitted within their pass band."
    if design.offsets is not None:
        yield "Each slice was modelled at its own acquisition times."
    if (design.stimuli.amplitudes != 1).any():
        yield "Each event's response was multiplied by its modulation."
    yield (
        "The curves were shrunk under a prior made of the functional principal components of the "
        "clearest responses and a family of double gammas. This method is the software's own, and "
        "extends functional PCA of fMRI (Viviani et al., 2005) to overlapping responses."
    )
    yield (
        f"The presence of a response was tested by an F test on {basis.n_tested} fixed shapes, "
        "which were not learned from the data."
    )
    if held_out:
        yield "Each half of a run was predicted from the other, also with SPM's canonical response."


def design_warnings(design: ResponseDesign, asked: Sequence[Contrast]) -> list[str]:
    """List all that the events, times and confounds reveal, before any series is read."""
    return [*design.notes(), *_weak_conditions(design), *_lacking(asked, design)]


def _weak_conditions(design: ResponseDesign) -> list[str]:
    """Warn of conditions that the scans barely see, or that drift and confounds mostly take."""
    stimuli, times = design.stimuli, design.times + design.middle
    events = stimuli.onsets, stimuli.durations, stimuli.labels
    nuisance: dict[str, Any] = {
        "high_pass_period": design.high_pass_period,
        "confounds": design.confounds,
    }
    canonical = build_design(times, *events, amplitudes=stimuli.amplitudes, **nuisance)
    return list(condition_warnings(canonical, times, *events, stimuli.amplitudes).values())


def _lacking(asked: Sequence[Contrast], design: ResponseDesign) -> Iterator[str]:
    """Warn of contrasts that need a condition which this run does not show."""
    for contrast in asked:
        if absent := [name for name in contrast.weights if name not in design.conditions]:
            yield (
                f"This run lacks {listing(map(repr, absent))}, so the contrast {contrast.name!r} "
                "is estimated only where the person's runs are combined."
            )


def across_runs(asked: Sequence[Contrast], runs: Sequence[Collection[str]]) -> Iterator[str]:
    """Warn of contrasts whose conditions never share a run. `runs` holds each run's conditions."""
    for contrast in asked:
        if not any(set(contrast.weights) <= set(conditions) for conditions in runs):
            yield (
                f"The conditions of the contrast {contrast.name!r} lie in different runs, so it "
                "also holds whatever else differs between those runs."
            )


def prior_warning(metrics: Sequence[Mapping[str, Any]], rigid: Collection[str]) -> Iterator[str]:
    """Say how much of each curve is data, where the design cannot tell shapes apart."""
    weak = [
        f"{row['name']} {row['design_data_share']:.0%}"
        for row in metrics
        if row["design_data_share"] < LOW_SHARE or row["name"] in rigid
    ]
    if weak:
        yield (
            "This design cannot tell all shapes apart, as happens with long blocks, one fixed "
            "period, few events, a long repetition time or filtered series. Even for a clear "
            "response, only this much of the curve is data, and the rest is prior: "
            f"{listing(weak, limit=10)}. z holds regardless, but read latency with care and width "
            "with more. The datashare maps give the share at each point."
        )


def rigid_in_group(conditions: Sequence[str]) -> str:
    """Warn that the group's curves rest partly on the prior."""
    return (
        f"The design of {listing(map(repr, conditions))} cannot tell all shapes apart: it has long "
        "blocks, one fixed period or a long repetition time. The tests hold regardless, but the "
        "detail of the mean curves, and their width above all, comes partly from the prior. Each "
        "subject's report says how much."
    )


def noise_can_differ(runs: Sequence[Record]) -> Iterator[str]:
    """Warn where even unshrunk curves depend on a person's noise, and so can fake a difference."""
    units = runs[0].summary["Units"]
    if units == SIGNAL_UNITS["zscore"]:
        yield (
            "The responses are in standard deviations of each series, so noisier people seem to "
            "respond less. If the data have their means, run the participant level with "
            "--standardize percent."
        )
    elif units == SIGNAL_UNITS["none"]:
        yield (
            "The responses are in the series' own units, not in percent signal change. If each "
            "series was scaled beforehand, as z-scores are, noisier people seem to respond less."
        )
    if filtered := [run.name for run in runs if "PassBand" in run.summary]:
        yield (
            f"Of the {len(runs)} runs, {len(filtered)} were filtered in time before the analysis: "
            f"{listing(filtered, limit=3)}. Their curves depend on the filter and somewhat on the "
            "noise, so small differences in height or width may not be real. Use unfiltered "
            "series if you have them."
        )
