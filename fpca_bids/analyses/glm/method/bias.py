"""The bias of a smoothed model's variance estimate (Carew 2002, eq. 17).

With noise covariance KKᵀ, the expected residual sum of squares and an effect's true variance are
both tr(G K Kᵀ) for some G. K's columns are shifted copies of the noise's impulse response h, so
this is hᵀMh, where M[s, t] sums G's diagonal from [s, t] to its end. As h dies away, only a corner
of M is needed, and that follows from the same corner of G and the sums of its whole diagonals.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from fpca_bids.analyses.glm.method.problem import Problem, checked_problem, squared_norms
from fpca_bids.analyses.glm.method.smoothing import (
    SmoothedDesign,
    Smoothers,
    smoothed_design,
    smoothers_for,
)
from fpca_bids.numerics.blocks import map_blocks, row_blocks
from fpca_bids.numerics.time import autoregression as ar

LIBERAL_BIAS = 0.1

_BLOCK_VALUES = 100_000
# Long blocks, because each one sets up the matrices of its smoothers anew.
_GROUPED_ROWS = 4096
_EXPLOSIVE = 1e12
_DIED_AWAY = 1e-11
_SHORTEST_RESPONSE = 64


def variance_bias(
    Y: np.ndarray,
    design: np.ndarray,
    times: np.ndarray,
    contrasts: np.ndarray,
    noise: str = "gcv-spline",
    *,
    lam: np.ndarray | None = None,
    filters: np.ndarray | None = None,
) -> np.ndarray:
    """Compute 1 − E[estimated variance] / true variance (contrasts, series). Positive is liberal.

    `noise` is one of the smoothing models.
    The truth is an AR(8) model of each series' unsmoothed residuals, unless `filters`
    (series, order + 1) gives it. Pass the fit's `lam` to save choosing it again.
    """
    problem = checked_problem(Y, design, times, np.atleast_2d(contrasts))
    smoothers = smoothers_for(noise, problem.times, problem.basis.shape[1])
    truth = noise_filters(problem) if filters is None else np.asarray(filters, float)
    return smoothed_bias(problem, smoothers, smoothers.choices_for(problem.values, lam), truth)


def smoothed_bias(
    problem: Problem, smoothers: Smoothers, choices: np.ndarray, filters: np.ndarray
) -> np.ndarray:
    """Compute the bias (contrasts, series), given each series' smoother and true noise filter."""
    forms = _Forms(problem, smoothers, np.unique(choices))
    by_choice = np.argsort(choices, kind="stable")
    bias = np.empty((len(problem.weights), len(choices)))

    def block(rows: slice) -> None:
        series = by_choice[rows]
        batches = list(_impulse_responses(filters[series], forms.slots[-1] + 1))
        impulses = forms.impulses(len(batches[-1][1]))
        for choice in np.unique(choices[series]):
            own = [(series[at], h, choices[series[at]] == choice) for at, h in batches]
            shared = [(members[kept], h[:, kept]) for members, h, kept in own if kept.any()]
            model = forms.model(choice)
            squares, *true = (
                np.concatenate([_quadratic(form, h) for _, h in shared])
                for form in forms.corners(choice, model, impulses[: len(shared[-1][1])])
            )
            estimated = squares / model.trace * model.variance_factors[:, None]
            bias[:, np.concatenate([members for members, _ in shared])] = 1 - estimated / true

    map_blocks(block, len(choices), _GROUPED_ROWS)
    return bias


def noise_filters(problem: Problem) -> np.ndarray:
    """Fit AR(8) filters (series, order + 1) to the residuals, as in the paper's eq. 23."""
    slots = ar.scan_slots(problem.times)

    def block(rows: slice) -> np.ndarray:
        residuals = ar.on_slots(problem.ordinary_fit(rows).residuals, slots)
        return ar.least_squares_filters(residuals, slots)

    block_rows = max(64, _BLOCK_VALUES // len(slots))
    return np.concatenate(map_blocks(block, len(problem.values), block_rows))


def _impulse_responses(
    filters: np.ndarray, n_slots: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield rows of `filters` with their impulse responses (slots, rows), the shortest first.

    A response ends soon after it has died away, or with the run.
    """
    rows, responses = np.arange(len(filters)), np.ones((1, len(filters)))
    while len(rows):
        known = len(responses)
        length = min(max(_SHORTEST_RESPONSE, 3 * known // 2), n_slots)
        responses = np.pad(responses, [(0, length - known), (0, 0)])
        with np.errstate(over="ignore", invalid="ignore"):
            ar.recurse(responses, filters[rows], start=known)
            explosive = ~(squared_norms(responses) < _EXPLOSIVE)
        # A spike in the last scans can give such a fit, which says nothing about the noise.
        responses[1:, explosive] = 0
        last = np.abs(responses[-filters.shape[1] :]).max(axis=0)
        ended = (last < _DIED_AWAY) | (length == n_slots)
        if ended.any():
            yield rows[ended], responses[:, ended]
        rows, responses = rows[~ended], responses[:, ~ended]


def _quadratic(form: np.ndarray, responses: np.ndarray) -> np.ndarray:
    """Return hᵀMh (series,) for responses (slots, series) that are no longer than the form M."""
    return np.einsum("ts,ts->s", responses, form[: len(responses), : len(responses)] @ responses)


class _Forms:
    """Builds the corners of M for one design, for any of the `used` choices of smoother."""

    def __init__(self, problem: Problem, smoothers: Smoothers, used: np.ndarray) -> None:
        self.slots, self._weights = ar.scan_slots(problem.times), problem.weights
        self._frame, self._gains = smoothers.frame, smoothers.gains
        self._rotated = self._frame.project(problem.basis.T).T
        self._n_fourier = fft.next_fast_len(2 * self.slots[-1] + 1, real=True)
        size, rank = self._rotated.shape
        self._strong = self._values(np.eye(rank, size))
        # The sums along a matrix's diagonals are the inverse transform of its power spectrum.
        # That of S² without its strongest directions is a weighted sum of the other directions'.
        signs, spectra = self._frame.signs, np.zeros((len(used), self._n_fourier // 2 + 1))
        weak = rank + np.flatnonzero(signs[rank:])
        for part in row_blocks(len(weak), 64):
            at = weak[part]
            transform = fft.rfft(
                self._values(1.0 * (at[:, None] == np.arange(size))), self._n_fourier
            )
            powers = signs[at] * self._gains[np.ix_(used, at)] ** 2
            spectra += powers @ (transform.real**2 + transform.imag**2)
        self._weak_spectra = dict(zip(used, spectra, strict=True))

    def model(self, choice: int) -> SmoothedDesign:
        """Smooth the design."""
        return smoothed_design(self._rotated, self._weights, self._frame.signs, self._gains[choice])

    def impulses(self, length: int) -> np.ndarray:
        """Return the coordinates (length, coordinates) of an impulse at each of the first slots."""
        return self._frame.project(1.0 * (np.arange(length)[:, None] == self.slots))

    def corners(
        self, choice: int, model: SmoothedDesign, impulses: np.ndarray
    ) -> Iterator[np.ndarray]:
        """Yield M for the residuals and then for each contrast, over the slots of `impulses`."""
        length, rank = len(impulses), len(self._strong)
        weak_gains = np.r_[np.zeros(rank), model.gains[rank:]]
        # Split S = S₁ + S₂ into the strongest directions V and the rest, so that nothing large has
        # to cancel. With SX = QR and Z = S₂Q, G = SLS = V corner Vᵀ + S₂² − ZZᵀ − 2 sym(S₁Q Zᵀ).
        weak = self._values(model.basis.T * weak_gains)
        mixed = (
            model.corner @ self._strong - 2 * model.gains[:rank, None] * model.basis[:rank] @ weak
        )
        yield self._summed(
            np.vstack([self._strong, weak]),
            np.vstack([mixed, -weak]),
            self._values(impulses * weak_gains**2)[:, :length].copy(),
            self._weak_spectra[choice],
        )
        # A contrast's G is the outer product of its estimator cᵀ(SX)⁺S.
        for row in self._values(model.weights @ model.basis.T * model.gains)[:, None]:
            yield self._summed(row, row, np.zeros((length, length)), 0)

    def _values(self, coordinates: np.ndarray) -> np.ndarray:
        """Turn (k, coordinates) into (k, slots), with zeros in the empty slots."""
        values = self._frame.combine(coordinates)
        if self.slots[-1] + 1 == len(self.slots):
            return values
        spread = np.zeros((len(values), self.slots[-1] + 1))
        spread[:, self.slots] = values
        return spread

    def _summed(
        self, left: np.ndarray, right: np.ndarray, corner: np.ndarray, spectrum: np.ndarray | float
    ) -> np.ndarray:
        """Return the corner of M for G = leftᵀ right + a matrix with this corner and spectrum."""
        length = len(corner)
        first, second = (fft.rfft(rows, self._n_fourier) for rows in (left, right))
        spectrum = spectrum + np.einsum("kf,kf->f", first.conj(), second).real
        corner += left[:, :length].T @ right[:, :length]
        form = np.empty_like(corner)
        form[0] = form[:, 0] = fft.irfft(spectrum, self._n_fourier)[:length]
        for row in range(1, length):
            np.subtract(form[row - 1, :-1], corner[row - 1, :-1], out=form[row, 1:])
        return form


def is_too_liberal(bias: np.ndarray) -> bool:
    """Tell whether a bias map (series,) calls for the `ar` noise model.

    It does when the median exceeds LIBERAL_BIAS: one series' estimate is too noisy to judge by.
    """
    known = np.asarray(bias)[np.isfinite(bias)]
    return bool(known.size and np.median(known) > LIBERAL_BIAS)
