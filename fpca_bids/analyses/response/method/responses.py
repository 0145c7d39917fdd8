"""Estimating every series' response to every condition, and the result of doing so."""

import warnings
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fpca_bids.analyses.response.method.basis import ResponseBasis, response_basis
from fpca_bids.analyses.response.method.data_share import shares_by_strength
from fpca_bids.analyses.response.method.deconvolution import deconvolve, fit_noise
from fpca_bids.analyses.response.method.design import response_design
from fpca_bids.analyses.response.method.learning import learn_prior
from fpca_bids.analyses.response.method.measures import measure_curves
from fpca_bids.analyses.response.method.prior import posterior
from fpca_bids.analyses.response.method.stimuli import as_stimuli
from fpca_bids.config.faults import DataError
from fpca_bids.numerics.time.smoothing_splines import checked_series

CLEAR_Z = 3.09
"""Below this z (p = 0.001), a curve's latency and width are the prior's or the noise's."""


@dataclass(frozen=True, eq=False)
class ResponseFit:
    """The responses of many series, as `estimate_responses` returns them.

    A curve is the response to an event without duration, or to each second of a longer one, in
    the units of the series.

    Attributes
    ----------
    conditions : list of str
        The sorted trial types, which order the second axis of the arrays.
    height, latency, width : ndarray (series, conditions)
        Each curve's value furthest from zero, the seconds from the event to it, and the seconds
        for which the curve stays beyond half of it.
    z : ndarray (series, conditions)
        Evidence for a response of any sign and plausible shape. It is standard normal where there
        is none, and only large positive values count. NaN for a condition that the design cannot
        tell from the others.
    clear : ndarray of bool (series, conditions)
        Where z is at least 3.09 (p = 0.001). Elsewhere latency and width mean nothing.
    data_share : ndarray (series, conditions)
        How much of each curve is data and not prior, from 0 to 1.
    variance_ratio : ndarray (k,)
        The share of the responses' variance that each eigenfunction holds.
    """

    conditions: list[str]
    z: np.ndarray = field(repr=False)
    data_share: np.ndarray = field(repr=False)
    variance_ratio: np.ndarray
    _basis: ResponseBasis = field(repr=False)
    _coefficients: np.ndarray = field(repr=False)
    _components: np.ndarray = field(repr=False)
    _offsets: np.ndarray = field(repr=False)

    def curves(self, t: ArrayLike) -> np.ndarray:
        """Evaluate the responses at seconds after an event: (series, conditions, len(t))."""
        return self._coefficients @ self._basis(t).T

    def eigenfunctions(self, t: ArrayLike) -> np.ndarray:
        """Evaluate the responses' functional principal components, of unit norm: (k, len(t))."""
        return self._components @ self._basis(t).T

    def predict(self, times: ArrayLike, events: Any) -> np.ndarray:
        """Predict the responses alone, without baseline or drift, in any run: (series, times)."""
        stimuli, times = as_stimuli(events), np.atleast_1d(np.asarray(times, float))
        if unknown := sorted(set(stimuli.conditions) - set(self.conditions)):
            raise DataError(
                f"No response was estimated for {', '.join(map(repr, unknown))}.",
                f"Keep only events of {', '.join(map(repr, self.conditions))}.",
            )
        coefficients = self._coefficients.reshape(len(self._offsets), -1)
        return stimuli.responses(coefficients, times, self._offsets, self._basis, self.conditions)

    @property
    def height(self) -> np.ndarray:
        """(series, conditions) each curve's value furthest from zero, with its sign."""
        return self._measures[0]

    @property
    def latency(self) -> np.ndarray:
        """(series, conditions) seconds from the event to that value."""
        return self._measures[1]

    @property
    def width(self) -> np.ndarray:
        """(series, conditions) full width at half of the height, in seconds."""
        return self._measures[2]

    @property
    def clear(self) -> np.ndarray:
        """(series, conditions) where the response is clear enough to have a latency and a width."""
        return self.z >= CLEAR_Z

    @cached_property
    def _measures(self) -> np.ndarray:
        """Height, latency and width, measured when first asked for."""
        return measure_curves(self._coefficients, self._basis)


def estimate_responses(
    Y: ArrayLike,
    times: ArrayLike,
    events: Any,
    length: float = 24,
    confounds: ArrayLike | None = None,
    high_pass_period: float | None = 128,
    *,
    slice_times: ArrayLike | None = None,
) -> ResponseFit:
    """Estimate the shape of each series' response to each condition, by deconvolution.

    Responses may overlap, and events may be brief, long or modulated. Each curve is a cubic
    spline, steadied by the functional principal components of the clearest responses in `Y`.
    The noise may be autocorrelated, differently in each series.

    Parameters
    ----------
    Y : array (series, scans)
        One run. Curves keep its units, so give percent signal change to get that.
    times : array (scans,)
        Increasing seconds, on the clock of the onsets. Leave censored scans out.
    events : data frame or mapping
        With `onset` and `duration` in seconds and `trial_type`. An optional `modulation`
        multiplies each event's response, as in nilearn.
    length : float
        How many seconds a response lasts, from 8 to 120.
    confounds : array (scans, k), optional
        Regressors to adjust for. A constant is always included.
    high_pass_period : float
        Drift slower than this many seconds is adjusted for; 0 or None for none.
    slice_times : array (series,), optional
        Seconds to add to `times` for each series, where slice timing was not corrected.

    Returns
    -------
    ResponseFit
        With `conditions`, `curves(t)`, `eigenfunctions(t)`, `height`, `latency`, `width`, `z`,
        `clear`, `data_share` and `predict(times, events)`.

    Warns
    -----
    UserWarning
        If a condition is left out or cannot be told from others, or the series were filtered.

    References
    ----------
    The method is this package's own. It carries the idea of Viviani, Grön and Spitzer (2005),
    Functional principal component analysis of fMRI data, Human Brain Mapping 24:109–129, over
    to overlapping responses.

    Examples
    --------
    >>> import numpy as np
    >>> from fpca_bids import estimate_responses
    >>> rng = np.random.default_rng(0)
    >>> times, onsets = 2.0 * np.arange(300), np.cumsum(rng.uniform(3, 9, 95))
    >>> since = np.maximum(times[:, None] - onsets, 0) / 7  # a response that peaks at 7 s
    >>> Y = (since**6 * np.exp(6 - 6 * since)).sum(axis=1) + 0.3 * rng.normal(size=(50, 300))
    >>> events = {"onset": onsets, "duration": 0, "trial_type": "tone"}
    >>> fit = estimate_responses(Y, times, events)
    >>> round(fit.latency.mean()), round(fit.height.mean())
    (7, 1)
    """
    times = np.asarray(times, float)
    values = checked_series(np.atleast_2d(np.asanyarray(Y)), times.size)
    basis, offsets = response_basis(length), _checked_offsets(slice_times, len(values))
    design = response_design(
        times, as_stimuli(events), basis, confounds, high_pass_period or 0, offsets
    ).matched_to(values)
    for note in design.notes():
        warnings.warn(note, stacklevel=3)
    fit = deconvolve(values, design, fit_noise(values, design))
    prior, each = learn_prior(fit.unshrunk, basis), np.eye(len(design.conditions))
    means, strengths = posterior(fit.unshrunk, prior)
    z = np.full((len(values), len(each)), np.nan)
    for index in np.flatnonzero([design.is_estimable(weights) for weights in each]):
        z[:, index] = fit.scores.z(each[index])
    variance_ratio, components = basis.principal_components(prior.shapes)
    shares = strengths @ shares_by_strength(fit.unshrunk, basis, each)
    coefficients = means.reshape(*z.shape, basis.size)
    names = list(design.conditions)
    return ResponseFit(names, z, shares, variance_ratio, basis, coefficients, components, offsets)


def _checked_offsets(slice_times: ArrayLike | None, n_series: int) -> np.ndarray:
    """Return a finite offset in seconds for each series."""
    offsets = np.zeros(n_series) if slice_times is None else np.asarray(slice_times, float)
    if offsets.shape != (n_series,) or not np.isfinite(offsets).all():
        raise DataError(
            f"The slice times are not {n_series} finite numbers.",
            "Give one for each series: the seconds by which its slice follows `times`.",
        )
    return offsets
