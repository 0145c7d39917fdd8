"""Recognise series that were low-passed or band-passed, and resample them to what they hold.

A filtered run has fewer independent values than scans. Noise models that assume power at every
frequency then misjudge the variance, so a fit should work on `BandSampler`'s values instead.
"""

from dataclasses import dataclass

import numpy as np
from scipy.fft import dct, fft, idct

from fpca_bids.numerics.blocks import map_blocks
from fpca_bids.numerics.column_space import column_space
from fpca_bids.numerics.time.autoregression import scan_slots

_MOST_SERIES = 1_000
_FEWEST_SCANS = 40
# Every usual filter passes most of these frequencies, so the power there is the reference level.
_REFERENCE_HZ = (0.02, 0.06)
# The band ends where the power falls below this share of the reference level.
_EDGE = 0.1
# Filtered series lose this many times more power towards Nyquist than a random walk does.
_STEEPER_THAN_A_WALK = 3
# Or they lose this factor within an octave.
_CLIFF = 12
_MOST_ROUNDS = 40
_BLOCK_VALUES = 200_000
# A direction is kept if the scans determine at least this share of its variance.
_DETERMINED = 0.5
# A direction is empty if it holds less than this share of a typical one's variance.
_EMPTY = 0.01


@dataclass(frozen=True, eq=False)
class PassBand:
    """The frequencies at which filtered series still have power."""

    low: float
    """Hz; 0 where the slowest frequencies were kept."""
    high: float
    """Hz."""
    cosines: slice
    """Which cosines of the discrete cosine transform over the slots lie in the band."""
    slots: np.ndarray
    """(scans,) each scan's place on the regular grid, which includes the censored scans."""
    spectrum: np.ndarray
    """(slots,) the smoothed mean power of each cosine."""

    @property
    def n_cosines(self) -> int:
        """About how many independent values a series holds."""
        return min(self.cosines.stop - self.cosines.start, len(self.slots))

    def kept_shares(self, design: np.ndarray) -> np.ndarray:
        """Return the share of each regressor's variance in the band, for (scans, regressors)."""
        power = dct(_interpolated(design, self.slots), norm="ortho", axis=0) ** 2
        kept, total = power[self.cosines].sum(axis=0), power[1:].sum(axis=0)
        return np.divide(kept, total, out=np.zeros_like(total), where=total > 0)

    def __str__(self) -> str:
        """Describe the filter, to follow the words "the data were"."""
        if self.low:
            return f"band-passed to about {self.low:.2g}–{self.high:.2g} Hz"
        return f"low-passed at about {self.high:.2g} Hz"


def find_pass_band(
    values: np.ndarray, times: np.ndarray, design: np.ndarray | None = None
) -> PassBand | None:
    """Find the band to which (series, scans) were filtered, or None if they were not low-passed.

    `times` (scans,) are seconds, with gaps where scans were censored. Pass the series before
    regressing out confounds, which would put power back at high frequencies. A `design`
    (scans, regressors) keeps a strong, smooth response from being taken for filtered noise.
    Runs that are short, unevenly sampled or too slow to have been filtered give None.
    """
    times = np.asarray(times, float)
    if len(times) < _FEWEST_SCANS:
        return None
    slots, steps = scan_slots(times), np.diff(times)
    spacing = np.median(steps[np.diff(slots) == 1])
    n_slots = slots[-1] + 1
    hertz = np.arange(n_slots) / (2 * n_slots * spacing)
    reference = (hertz >= _REFERENCE_HZ[0]) & (hertz <= _REFERENCE_HZ[1])
    top = slice(-max(8, n_slots // 10), None)
    uneven = np.abs(steps / spacing - np.rint(steps / spacing)).max() > 0.2
    sample = _standardized_sample(values)
    if uneven or not len(sample) or reference.sum() < 4 or reference[top].any():
        return None

    power = _mean_power(sample, slots)
    # A random walk, with power 1 / sin²(πfΔ), is steeper than any unfiltered BOLD noise. The
    # upper quartile of its power over the reference frequencies lies at 0.03 Hz.
    walk = np.sin(np.pi * 0.03 * spacing) ** 2

    def falls_from(level: float) -> bool:
        steep = power[top].mean() < level * walk / _STEEPER_THAN_A_WALK
        return steep or _has_cliff(np.minimum(power, 2 * level), reference.argmax(), level)

    level = np.quantile(power[reference], 0.75)
    if not falls_from(level):
        return None
    if design is not None:
        basis = column_space(design).basis
        residuals = _cosine_transform(sample - sample @ basis @ basis.T, slots)
        # Each censored scan and each regressor takes its share of the residuals' power.
        scale = n_slots / max(len(slots) - basis.shape[1], 1)
        level = min(level, scale * np.quantile(np.mean(residuals**2, axis=0)[reference], 0.75))
    # Series without noise leave only rounding in the residuals, which has no band.
    if level < 1e-8 or not falls_from(level):
        return None
    spectrum = _smoothed(power)
    if len(sample) < 4:  # So ragged a spectrum would put the edges well inside the band.
        power = np.convolve(power, np.full(3, 1 / 3), "same")
    cosines = _strongest_stretch(power / (_EDGE * level))
    low = hertz[cosines.start] if cosines.start > 1 else 0.0
    return PassBand(float(low), float(hertz[cosines.stop - 1]), cosines, slots, spectrum)


def _standardized_sample(values: np.ndarray) -> np.ndarray:
    """Take evenly spread rows of (series, scans) as z-scores, but no constant or incomplete one."""
    sample = np.array(values[:: max(1, len(values) // _MOST_SERIES)], float)
    sample = sample[np.isfinite(sample).all(axis=1)]
    sample = sample[np.ptp(sample, axis=1) > 0]
    return (sample - sample.mean(axis=1, keepdims=True)) / sample.std(axis=1, keepdims=True)


def _cosine_transform(values: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """Return the cosine coefficients (series, slots) of (series, scans), with 0 in the gaps."""
    spread = np.zeros((len(values), slots[-1] + 1))
    spread[:, slots] = values
    return dct(spread, norm="ortho")


class _Gaps:
    """What the scans tell about the empty slots, if the cosine coefficients have a known spectrum.

    Let M (empty slots, cosines) hold each cosine's values in the gaps, and S = diag(spectrum).
    The missing values then have the precision P = M S⁻¹ Mᵀ. The coefficients a of a zero-filled
    series have the expectation a − Mᵀ P⁻¹ M S⁻¹ a, and the covariance Mᵀ P⁻¹ M.
    """

    def __init__(self, slots: np.ndarray, spectrum: np.ndarray) -> None:
        """Invert P for the slots (scans,) that are filled, and a spectrum (slots,)."""
        n_slots = len(spectrum)
        self.spectrum, self.empty = spectrum, np.setdiff1d(np.arange(n_slots), slots)
        # A product of two cosines is a sum of two, at the difference and at the sum of their
        # angles. So one Fourier transform gives all of P, and M is never formed.
        self._scales = np.r_[0.5, np.ones(n_slots - 1)] / n_slots
        self._angles = (
            np.abs(self.empty[:, None] - self.empty),
            self.empty[:, None] + self.empty + 1,
        )
        sums = fft(self._scales / spectrum, 2 * n_slots).real
        self.precision = sums[self._angles[0]] + sums[self._angles[1]]
        self._covariance = np.linalg.inv(self.precision)

    def expected(self, coefficients: np.ndarray) -> np.ndarray:
        """Correct the coefficients (series, cosines) of zero-filled series for the gaps."""
        missing = np.zeros_like(coefficients)
        pull = idct(coefficients / self.spectrum, norm="ortho", overwrite_x=True)[:, self.empty]
        missing[:, self.empty] = pull @ self._covariance
        return coefficients - dct(missing, norm="ortho", overwrite_x=True)

    def variances(self) -> np.ndarray:
        """Return the variance (cosines,) that the gaps leave in each coefficient."""
        n_slots, weights = len(self.spectrum), self._covariance.ravel()
        near, far = (np.bincount(angles.ravel(), weights, 2 * n_slots) for angles in self._angles)
        return self._scales * fft(near + far).real[:n_slots]

    def hidden_directions(self, cosines: slice) -> tuple[np.ndarray, np.ndarray]:
        """Diagonalise the share of these cosines' covariance that the gaps hide.

        Returns the shares (k,) and orthonormal directions (cosines, k). Of others none is hidden.
        """
        orders = np.arange(len(self.spectrum))[cosines]
        in_gaps = np.cos(np.pi / len(self.spectrum) * np.outer(self.empty + 0.5, orders))
        in_gaps *= np.sqrt(2 * self._scales / self.spectrum)[cosines]
        root = np.linalg.solve(np.linalg.cholesky(self.precision), in_gaps)
        directions, sizes, _ = np.linalg.svd(root.T, full_matrices=False)
        return sizes**2, directions


def _mean_power(sample: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """Estimate the mean power (slots,) of each cosine in (series, scans).

    Gaps spread power over all frequencies and would hide a filter. So the missing values are
    integrated out by expectation maximisation, which removes more of that leakage in each round.
    """
    coefficients = _cosine_transform(sample, slots)
    power = np.mean(coefficients**2, axis=0)
    for _ in range(_MOST_ROUNDS if len(power) > len(slots) else 0):
        spectrum = _smoothed(power)
        gaps = _Gaps(slots, spectrum)
        power = np.mean(gaps.expected(coefficients) ** 2, axis=0) + gaps.variances()
        if np.abs(np.log(_smoothed(power) / spectrum)).max() < 0.05:
            break
    return power


def _smoothed(power: np.ndarray) -> np.ndarray:
    """Take a running mean of (cosines,), with a floor that keeps its inverse well conditioned."""
    reach = max(2, len(power) // 60)
    window = np.full(2 * reach + 1, 1 / (2 * reach + 1))
    return np.convolve(np.pad(power, reach, "symmetric"), window, "valid") + 1e-5 * power.mean()


def _has_cliff(power: np.ndarray, first: int, level: float) -> bool:
    """Tell whether the power (cosines,) drops suddenly, and for good, somewhere past `first`.

    This finds a filter after which rounding or a regression has put back a floor of noise.
    """
    totals = np.r_[0, np.cumsum(power)]

    def mean(start: np.ndarray, stop: np.ndarray) -> np.ndarray:
        return (totals[stop] - totals[start]) / (stop - start)

    # The two windows are an octave apart, over which a random walk loses a factor of four.
    edge = np.arange(max(first, 15), len(power) // 2)
    before, after = mean(2 * edge // 3, edge), mean(4 * edge // 3, 2 * edge)
    rest = mean(4 * edge // 3, np.full_like(edge, len(power)))
    return bool(np.any((before > _CLIFF * after) & (rest < _EDGE * level / 2)))


def _strongest_stretch(ratios: np.ndarray) -> slice:
    """Find the run of cosines, the constant aside, whose log `ratios` have the greatest sum.

    Unlike smoothing, this finds a sharp edge exactly even in the ragged spectrum of one series.
    """
    totals = np.r_[0, np.cumsum(np.log(np.clip(ratios[1:], 0.1, 10)))]
    stop = int(np.argmax(totals - np.minimum.accumulate(totals)))
    return slice(int(np.argmin(totals[: stop + 1])) + 1, stop + 1)


class BandSampler:
    """Turns filtered series, and regressors for them, into fewer samples that fill their spectrum.

    The cosine coefficients inside the band are transformed back as if they were all that there is.
    The samples are evenly spaced and stationary, so an autoregressive model suits them, and a
    linear model has the same coefficients on them as on the scans.
    """

    def __init__(self, band: PassBand) -> None:
        """Work out what any gaps hide of the band."""
        self.band = band
        self._gaps = self._rotation = None
        self._known, self._directions = np.empty(0), np.empty((len(band.spectrum[band.cosines]), 0))
        if len(band.spectrum) > len(band.slots):
            self._gaps = _Gaps(band.slots, band.spectrum)
            hidden, directions = self._gaps.hidden_directions(band.cosines)
            determined = 1 - hidden > _DETERMINED
            self._known, self._directions = 1 - hidden[determined], directions[:, determined]
            if not determined.all():
                self._rotation = _nearest_cosines(directions[:, ~determined])

    @property
    def n_samples(self) -> int:
        """How many independent values a series holds."""
        return len(self._directions) if self._rotation is None else self._rotation.shape[1]

    def series(self, values: np.ndarray) -> np.ndarray:
        """Resample filtered (series, scans) to (series, samples). The mean is lost."""
        samples = np.empty((len(values), self.n_samples))

        def resample(rows: slice) -> None:
            block = np.array(values[rows], float)
            # Taking off a value of its own first leaves a constant series exactly zero.
            block -= block[:, :1].copy()
            block -= block.mean(axis=1, keepdims=True)
            coefficients = _cosine_transform(block, self.band.slots)
            if self._gaps:
                coefficients = self._gaps.expected(coefficients)
            samples[rows] = self._samples(coefficients, self._known**-0.5)

        map_blocks(resample, len(values), _BLOCK_VALUES // values.shape[1])
        return samples

    def regressors(self, design: np.ndarray) -> np.ndarray:
        """Resample the part of (scans, regressors) inside the band to (samples, regressors)."""
        coefficients = dct(_interpolated(design, self.band.slots).T, norm="ortho")
        return self._samples(coefficients, self._known**0.5).T

    def _samples(self, coefficients: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """Turn (k, all cosines) into (k, samples), scaling each partly hidden direction.

        Where the scans determine the share e of a direction, the expected coefficients have e times
        the variance and e times any signal. Dividing by √e restores the variance and leaves √e.
        """
        inside = coefficients[:, self.band.cosines]
        inside = inside + (inside @ self._directions * (gains - 1)) @ self._directions.T
        return idct(inside if self._rotation is None else inside @ self._rotation, norm="ortho")


def _interpolated(design: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """Spread (scans, regressors) over the slots, bridging the gaps without overshoot.

    The first row is taken off, so that a constant becomes exactly zero.
    """
    if slots[-1] + 1 == len(slots):
        return design - design[0]
    from scipy.interpolate import PchipInterpolator

    return PchipInterpolator(slots, design - design[0])(np.arange(slots[-1] + 1))


def _nearest_cosines(lost: np.ndarray) -> np.ndarray:
    """Span what is orthogonal to the directions (cosines, k) that long gaps hide.

    Each of the columns (cosines, cosines − k) is again close to one cosine, in order and in sign.
    """
    # They are the eigenvectors of diag(1, 2, …) within that space. The lost ones get eigenvalue 0.
    orders = np.diag(1.0 + np.arange(len(lost)))
    orders -= lost @ (lost.T @ orders)
    orders -= orders @ lost @ lost.T
    vectors = np.linalg.eigh(orders)[1][:, lost.shape[1] :]
    return vectors * np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(vectors.shape[1])])


def emptied_directions(samples: np.ndarray) -> np.ndarray:
    """Find orthonormal time courses (samples, k) that are absent from all of (series, samples).

    They are the confounds that an earlier program regressed out, and belong in the design. It
    takes several times as many series as samples to see them; with fewer, none is returned.
    """
    sample, n_samples = _standardized_sample(samples), samples.shape[1]
    if len(sample) < 3 * n_samples:
        return np.empty((n_samples, 0))
    variances, directions = np.linalg.eigh(sample.T @ sample)
    return directions[:, variances < _EMPTY * np.quantile(variances, 0.75)]
