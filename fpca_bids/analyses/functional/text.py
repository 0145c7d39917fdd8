"""What a run's functional PCA tells its reader: warnings, and sentences for the methods."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fpca_bids.analyses.functional.method.fpca import FunctionalPCA
from fpca_bids.analyses.functional.method.reproducibility.halves import Reproducibility
from fpca_bids.formats.series import Series
from fpca_bids.numerics.time.smoothing_splines import Curves, reduced_basis_size
from fpca_bids.numerics.time.time_schemes import Scheme

_SERIES_PER_ICA_MAP = 10
_MOST_OVERLAPPING = 0.25
_MOST_GAPS_LISTED = 5


def fit_warnings(
    curves: Curves, fit: FunctionalPCA, scheme: Scheme, settings: Mapping[str, Any]
) -> Iterator[str]:
    """Yield a sentence for each way in which the fit falls short of what was asked."""
    found, asked = len(fit.eigenvalues), settings["n_components"]
    if len(curves.lam) == 1:
        yield "There is a single series, so its own fitted curve is the only component."
    elif found < asked:
        held = "1 component" if found == 1 else f"{found} components"
        yield f"The curves hold only {held}, not the {asked} asked for."
    if settings["rotation"] == "ica" and found > 1:
        if len(curves.lam) < _SERIES_PER_ICA_MAP * found:
            yield (
                f"ICA needs many more series than components, and has {len(curves.lam)} for "
                f"{found}, so the rotation is largely chance. Lower --n-components."
            )
        elif not fit._converged:
            yield (
                "ICA did not settle, as happens when several components are Gaussian noise. Trust "
                "only those that repeat, or lower --n-components."
            )
    if not settings["n_basis"] and reduced_basis_size(scheme, settings["basis"]):
        yield (
            f"The run's {len(scheme.times):,} volumes are too many for a basis function each, so "
            f"a reduced basis of {fit.basis.size:,} was used. Choose its size with --n-basis."
        )


def axis_warnings(scheme: Scheme, settings: Mapping[str, Any]) -> Iterator[str]:
    """Yield a sentence for each part of the time axis that has no data, or does not suit them."""
    start, end = scheme.interval
    # Jittered events always leave part of a scan interval unreached, which needs no warning.
    trimmed = np.abs(np.subtract(scheme.window or scheme.interval, scheme.interval)).max()
    if scheme.window and trimmed >= scheme.spacing:
        yield (
            f"The window from {scheme.window[0]:g} to {scheme.window[1]:g} s was trimmed to "
            f"{start:.4g} to {end:.4g} s, the part that the scans of every series reach."
        )
    if gaps := [f"{a:.5g} to {b:.5g} s" for a, b in scheme.gaps.clip(start, end) if a < b]:
        axis = {"run": "run", "folded": "cycle", "window": "window"}[scheme.kind]
        listed = ", ".join(gaps[:_MOST_GAPS_LISTED])
        if len(gaps) > _MOST_GAPS_LISTED:
            listed += f" and {len(gaps) - _MOST_GAPS_LISTED} more"
        yield (
            f"Long stretches of the {axis} have no scans ({listed}). The curves are left out of "
            "the components there, and are n/a in the tables."
        )
    if scheme.period and 0 < settings["high_pass_period"] <= scheme.period:
        yield "The high-pass filter removes the cycle itself. Raise --high-pass-period."
    if scheme.durations is not None and (scheme.kind != "run" or settings["basis"] == "fourier"):
        yield (
            "A tracer's kinetics do not repeat, as --period, --window and --basis fourier assume. "
            "Leave them out, or add --no-kinetics if the scan holds a repeating task."
        )


def overlap_warnings(delays: np.ndarray, scheme: Scheme) -> Iterator[str]:
    """Warn if many windows hold a further event, `delays` seconds after their own."""
    n_overlapping = np.count_nonzero(delays < scheme.interval[1] - scheme.spacing / 2)
    if n_overlapping > _MOST_OVERLAPPING * len(delays):
        yield (
            f"In {n_overlapping} windows the next event comes before the window ends (a median "
            f"of {np.median(delays):.3g} s after the onset), so the curves mix neighbouring "
            "responses. --analysis response separates them."
        )


def filter_warnings(band: tuple[float, float], curves: Curves, scheme: Scheme) -> Iterator[str]:
    """Say that the input was low-passed to `band`, in Hz, and what that does to the curves."""
    found = f"The input was already filtered: it has little power above about {band[1]:.2g} Hz."
    if scheme.kind == "run" and len(curves.grid) > 1:
        yield (
            f"{found} GCV takes the smooth noise that is left for signal (the median curve has "
            f"{np.median(curves.df):.0f} degrees of freedom for {len(scheme.times)} scans), so "
            "the curves are hardly smoothed and the components are close to ordinary PCA's. "
            "Give unfiltered data, or fix the penalty with --spline-lambda."
        )
    else:
        yield f"{found} Responses are blurred by the filter, and may dip before they start."


def fit_sentences(
    series: Series, curves: Curves, fit: FunctionalPCA, scheme: Scheme, settings: Mapping[str, Any]
) -> Iterator[str]:
    """Yield the sentences that describe the fit in the methods paragraph."""
    start, end = scheme.interval
    if scheme.kind == "folded":
        yield f"Scans were folded onto one cycle of {end:g} s."
    if scheme.onsets is not None:
        n_events = len(scheme.onsets)
        yield f"Scans from {start:.4g} to {end:.4g} s after each of {n_events} events were used."
    if scheme.window and scheme.window != scheme.interval:
        yield (
            f"The window asked for, {scheme.window[0]:g} to {scheme.window[1]:g} s, was trimmed to "
            "the part that the scans reach."
        )
    if series.durations is not None:
        yield "Frames were placed at their middle and weighted by their length."
    if series.offsets is not None:
        yield "Each slice was given its own acquisition times."
    basis = "Fourier functions" if settings["basis"] == "fourier" else "cubic B-splines"
    if scheme.period and settings["basis"] == "bspline":
        basis = f"periodic {basis}"
    penalty, choice = "the second derivative", f"λ fixed at {curves.grid[0]:g} s³"
    if getattr(fit.basis, "log_time_from", None):
        penalty = "the second derivative that grows with the cube of time, as in log time"
        choice = f"λ fixed at {curves.grid[0]:g}"
    if len(curves.grid) > 1:
        choice = (
            "λ chosen for each by generalised cross-validation "
            f"(median {np.median(curves.df):.1f} degrees of freedom)"
        )
    yield (
        f"The series were fitted with {fit.basis.size} {basis} under a penalty on {penalty}, "
        f"with {choice}."
    )
    if len(curves.lam) > 1:
        yield from _decomposition_sentences(fit, settings)


def _decomposition_sentences(fit: FunctionalPCA, settings: Mapping[str, Any]) -> Iterator[str]:
    """Yield the sentences on the components and their rotation."""
    yield (
        f"Functional principal component analysis of the curves (Viviani et al., 2005) gave "
        f"{len(fit.eigenvalues)} components."
    )
    if settings["rotation"] == "varimax":
        yield "Their score maps were rotated by varimax."
    if settings["rotation"] == "ica" and len(fit.eigenvalues) > 1:
        yield "Their score maps were rotated towards independence by FastICA (Hyvärinen, 1999)."
    if settings["rotation"] == "orthoblique":
        power = settings["oblique_power"]
        yield f"They were rotated by the orthoblique method with power {power:g}."


def halves_sentences(halves: Reproducibility) -> Iterator[str]:
    """Yield the sentence that says how reproducibility was measured, if it could be."""
    between = {
        "run": "the leading maps of the two halves of the run",
        "repeats": "the averages of the earlier and the later repeats",
        "frames": "odd and even frames",
    }[halves.split]
    if np.isfinite(halves.values).any():
        yield f"Reproducibility was measured between {between}, and compared with simulated noise."
