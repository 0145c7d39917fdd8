"""What a run's functional PCA tells its reader: warnings, and sentences for the methods."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fpca_bids.analyses.functional.method.fpca import FunctionalPCA
from fpca_bids.formats.series import Series
from fpca_bids.numerics.time.smoothing_splines import Curves
from fpca_bids.numerics.time.time_schemes import Scheme, affordable_n_basis


def fit_warnings(
    curves: Curves, fit: FunctionalPCA, scheme: Scheme, settings: Mapping[str, Any]
) -> Iterator[str]:
    """Yield a sentence for each way in which the fit falls short of what was asked."""
    found, asked = len(fit.eigenvalues), settings["n_components"]
    if found < asked:
        yield f"The curves hold only {found} components, not the {asked} asked for."
    if scheme.kind == "run" and not settings["n_basis"] and affordable_n_basis(len(scheme.times)):
        yield (
            f"The run's {len(scheme.times):,} volumes are too many for a basis function each, so "
            f"a reduced basis of {fit.basis.size:,} was used. Choose its size with --n-basis."
        )
    if scheme.period and 0 < settings["high_pass_period"] <= scheme.period:
        yield "The high-pass filter removes the cycle itself. Raise --high-pass-period."


def fit_sentences(
    series: Series, curves: Curves, fit: FunctionalPCA, scheme: Scheme, settings: Mapping[str, Any]
) -> Iterator[str]:
    """Yield the sentences that describe the fit in the methods paragraph."""
    start, end = scheme.interval
    if scheme.kind == "folded":
        yield f"Scans were folded onto one cycle of {end:g} s."
    if scheme.onsets is not None:
        n_events = len(scheme.onsets)
        yield f"Scans from {start:g} to {end:g} s after each of {n_events} events were used."
    if series.offsets is not None:
        yield "Each slice was given its own acquisition times."
    basis = "Fourier functions" if settings["basis"] == "fourier" else "cubic B-splines"
    if scheme.period and settings["basis"] == "bspline":
        basis = f"periodic {basis}"
    choice = f"λ fixed at {curves.grid[0]:g} s³"
    if len(curves.grid) > 1:
        choice = (
            "λ chosen for each by generalised cross-validation "
            f"(median {np.median(curves.df):.1f} degrees of freedom)"
        )
    yield (
        f"The series were fitted with {fit.basis.size} {basis} under a penalty on the second "
        f"derivative, with {choice}."
    )
    yield (
        f"Functional principal component analysis of the curves (Viviani et al., 2005) gave "
        f"{len(fit.eigenvalues)} components."
    )
    if settings["rotation"] == "varimax":
        yield "Their score maps were rotated by varimax."
    if settings["rotation"] == "orthoblique":
        power = settings["oblique_power"]
        yield f"They were rotated by the orthoblique method with power {power:g}."
