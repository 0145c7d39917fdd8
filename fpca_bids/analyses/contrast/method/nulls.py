"""Surrogate difference images: what the test statistic looks like without a shared pattern.

Both nulls take unsmoothed float32 (subjects, masked) values. `draw` changes no state, so threads
may share a null.
"""

from collections.abc import Callable

import numpy as np

from fpca_bids.analyses.contrast.method.svd import residual_shares
from fpca_bids.numerics.blocks import row_blocks
from fpca_bids.numerics.space.gaussian import AlongAxes, MaskedGaussian, gaussian_matrix

CLEAR_OF_NOISE = 1.5
"""With up to 20 subjects, a component above this multiple of the noise's edge is not noise."""
_CALIBRATION_ROUNDS = 2
_SPECTRUM_FWHM = 3
"""In cosine coefficients: the calibration corrects the spectrum's shape, and not its scatter."""
_GRAM_VOXELS = 2048
_TINY = np.float32(1e-20)


class SignFlipper:
    """Gives each entry of a float32 array a random sign, for one random bit each."""

    def __init__(self) -> None:
        """Tabulate the eight signs that each random byte stands for."""
        bits = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1)
        self._signs_of_byte = 1 - 2 * bits.astype(np.float32)

    def __call__(self, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return a copy of `values` with random signs."""
        words = rng.bit_generator.random_raw(-(-values.size // 64)).astype("<u8", copy=False)
        signs = self._signs_of_byte.take(words.view(np.uint8), axis=0)
        flipped = signs.ravel()[: values.size].reshape(values.shape)
        flipped *= values
        return flipped


class VoxelNull:
    """Gwadry's null: flip the sign of every voxel of every image, then smooth and decompose.

    `projector` is the identity, or removes the mean over subjects.
    """

    def __init__(
        self, values: np.ndarray, smoother: MaskedGaussian, projector: np.ndarray, n_components: int
    ) -> None:
        """Prepare to draw the shares of `n_components` from `values` (subjects, masked)."""
        self._boxes = smoother.box.embed(projector @ values)
        self._smoother = smoother
        self._projector = projector
        self._n_components = n_components
        self._flip = SignFlipper()

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Draw one surrogate, and return its components' residual shares (n_components,)."""
        gram = _smoothed_gram(
            lambda batch: self._flip(self._boxes[batch], rng), len(self._boxes), self._smoother
        )
        return _shares(gram, self._projector)[: self._n_components]


class SpectralNull:
    """A null of independent subjects who keep their own size and spatial spectrum.

    Surrogates flip the signs of each image's cosine coefficients, and share one map of SDs.

    `gram` is that of the smoothed values, and `projector` removes the earlier components.
    """

    def __init__(
        self,
        values: np.ndarray,
        smoother: MaskedGaussian,
        gram: np.ndarray,
        projector: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        """Estimate the noise in `values` (subjects, masked), and take its cosine transform."""
        self._smoother = smoother
        self._projector = projector
        self._flip = SignFlipper()
        cosines = [cosine_matrix(size) for size in smoother.box.shape]
        self._forward = AlongAxes(cosines, banded=False)
        self._inverse = AlongAxes([matrix.T for matrix in cosines], banded=False)
        self._variance_from_spectrum = AlongAxes([matrix.T**2 for matrix in cosines], banded=False)

        weights, lengths = noise_weights(gram, projector)
        noise = weights @ values
        amplitudes, sd = subject_and_voxel_sds(noise)
        boxes = smoother.box.embed(noise / amplitudes[:, None])
        self._amplitudes = amplitudes * lengths
        self._sorted_lengths = np.sort(lengths)
        self._sd = smoother.box.embed(sd[None])
        self._coefficients = self._forward(boxes / np.maximum(self._sd, _TINY))
        self._calibrate(self._spectrum(boxes), rng)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Draw one surrogate, and return its first component's share (1,) after the projector."""
        gram = _smoothed_gram(
            lambda batch: self._surrogate(batch, rng), len(self._amplitudes), self._smoother
        )
        # The observed lengths already hold their part of chance, and adding the surrogates' own
        # would cost power. Dealt out by rank, they stay tied to what made each surrogate long.
        lengths = np.sqrt(np.diag(gram)) + _TINY
        ranks = np.argsort(np.argsort(lengths * self._amplitudes))
        scales = self._sorted_lengths[ranks] / lengths
        return _shares(gram * np.outer(scales, scales), self._projector)[:1]

    def _surrogate(self, subjects: slice, rng: np.random.Generator) -> np.ndarray:
        """Make unsmoothed surrogates (subjects, *box) by flipping cosine coefficients."""
        boxes = self._inverse(self._flip(self._coefficients[subjects], rng))
        boxes *= self._sd
        return boxes

    def _spectrum(self, boxes: np.ndarray) -> np.ndarray:
        """Estimate the mean spatial power spectrum of `boxes`, lightly smoothed."""
        blur = AlongAxes([gaussian_matrix(size, _SPECTRUM_FWHM) for size in boxes.shape[1:]])
        return blur(_mean_square(self._forward(boxes))) + _TINY

    def _calibrate(self, spectrum: np.ndarray, rng: np.random.Generator) -> None:
        """Match the surrogates' variance map and mean spectrum to the noise's.

        Left alone, cosines pile variance up at the faces of the box, and cutting with the mask a
        second time roughens the surrogates. Both would make the test liberal.
        """
        sd = self._sd
        for _ in range(_CALIBRATION_ROUNDS):
            # Under random signs, a voxel's variance is the sum of (coefficient × cosine)².
            variance = self._variance_from_spectrum(_mean_square(self._coefficients))
            self._sd = sd / np.sqrt(variance + _TINY)
            trial = self._surrogate(slice(None), rng)
            self._coefficients *= np.sqrt(spectrum / self._spectrum(trial))


def noise_weights(gram: np.ndarray, projector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Estimate each subject's noise as a combination of all the images.

    Returns (subjects, subjects) weights that give noise images of unit length once smoothed, and
    the lengths (subjects,) that they had before the projector took its part.

    A strong effect would inflate the null's SDs and spectra until surrogates held as strong a
    component. So components that stand clear of the noise are cut down to its level. They are
    found among correlations, where one noisy subject does not look like a component.
    """
    residual = projector @ gram @ projector
    floor = 1e-12 * np.trace(residual)
    squares = np.maximum(np.diag(residual), floor)
    rank = round(np.trace(projector))
    # Eigendecompose the correlations between subjects.
    eigenvalues, axes = np.linalg.eigh(residual / np.sqrt(np.outer(squares, squares)))
    eigenvalues, axes = np.maximum(eigenvalues[::-1][:rank], 1e-12), axes[:, ::-1][:, :rank]
    # Scaling an axis by √(ceiling / eigenvalue) brings its variance down to the ceiling.
    kept = np.sqrt(np.minimum(1, noise_ceiling(eigenvalues) / eigenvalues))
    weights = (axes * kept) @ axes.T / np.sqrt(squares) @ projector
    lengths = np.sqrt(np.maximum(np.diag(weights @ gram @ weights.T), 1e-24))
    return weights / lengths[:, None], lengths * np.sqrt(_before_projection(squares, projector))


def noise_ceiling(eigenvalues: np.ndarray) -> float:
    """Find the largest eigenvalue that noise explains, from eigenvalues in falling order.

    Noise eigenvalues of mean m and SD s end at m (1 + s/m)², the Marchenko–Pastur edge. The noise
    is the shortest tail, of at least half of them, that the next eigenvalue stands clear of.
    """
    # More subjects resolve the few strong modes of a hot spot, which are noise all the same.
    margin = CLEAR_OF_NOISE * np.sqrt(max(1, len(eigenvalues) / 20))
    for n_signals in range(min(len(eigenvalues) // 2, len(eigenvalues) - 2), 0, -1):
        tail = eigenvalues[n_signals:]
        edge = (tail.mean() + tail.std(ddof=1)) ** 2 / tail.mean()
        if eigenvalues[n_signals - 1] > margin * edge:
            return float(edge)
    return float(eigenvalues[0])


def subject_and_voxel_sds(noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fit the SDs of (subjects, masked) as one factor per subject times one per voxel, at most 1.

    Fitting them in turn keeps a few loud voxels from setting the subjects' weights, which would
    understate the SD of those very voxels.
    """
    squares = noise**2
    floor = 1e-12 * squares.mean()
    by_voxel = squares.mean(axis=0) + floor
    for _ in range(2):
        by_subject = squares @ (1 / by_voxel) / len(by_voxel) + 1e-12
        by_voxel = (1 / by_subject) @ squares / len(by_subject) + floor
    return np.sqrt(by_subject * by_voxel.max()), np.sqrt(by_voxel / by_voxel.max())


def cosine_matrix(size: int) -> np.ndarray:
    """Make the matrix (size, size) of the orthonormal type-II cosine transform."""
    cosines = np.cos(np.pi / size * np.outer(np.arange(size), np.arange(size) + 0.5))
    return (cosines / np.linalg.norm(cosines, axis=1, keepdims=True)).astype(np.float32)


def _before_projection(squares: np.ndarray, projector: np.ndarray) -> np.ndarray:
    """Find the sums of squares of independent images that leave `squares` after the projector."""
    # Solve squares = P² before by multiplicative updates, which keep the solution positive.
    before = np.full(len(squares), squares.mean())
    for _ in range(50):
        before *= squares / np.maximum(projector**2 @ before, squares.min())
    return before


def _mean_square(boxes: np.ndarray) -> np.ndarray:
    """Average the squares over subjects, keeping that axis."""
    return np.mean(boxes**2, axis=0, keepdims=True)


def _smoothed_gram(
    boxes_of: Callable[[slice], np.ndarray], n_subjects: int, smoother: MaskedGaussian
) -> np.ndarray:
    """Compute the Gram matrix of smoothed images, each made and smoothed while in the cache."""
    box = smoother.box
    rows = np.empty((n_subjects, box.n_masked), dtype=np.float32)
    for batch in box.batches(n_subjects):
        box.extract(smoother.blur(boxes_of(batch)), rows[batch])
    gram, weights = np.zeros((n_subjects, n_subjects)), smoother.gain**2
    for voxels in row_blocks(box.n_masked, _GRAM_VOXELS):
        gram += (rows[:, voxels] * weights[voxels]) @ rows[:, voxels].T
    return gram


def _shares(gram: np.ndarray, projector: np.ndarray) -> np.ndarray:
    """Compute the residual share of each component that the projector leaves."""
    variances = np.linalg.eigvalsh(projector @ gram @ projector)[::-1]
    return residual_shares(np.maximum(variances, np.finfo(float).tiny))
