"""The natural smoothing spline of a long run, at a cost about in step with its length.

Its penalty on the samples, K, differs from an easy spline's, K₀, by a matrix UUᵀ of low rank. By
Woodbury's identity the two fits then differ only within the span of (I + λK₀)⁻¹U, and one small
space W holds that span for every λ. So for any gain g(d) = 1 / (1 + λd), or a power of it,

    g(K) = g(K₀) + W [g(WᵀKW) − g(WᵀK₀W)] Wᵀ.

Each of the three terms is diagonal in coordinates of its own. Together they serve as the
coordinates of a `Shrinker`, in which those of the last term count negatively.
"""

from itertools import product

import numpy as np
from scipy.linalg import cholesky_banded, eigh
from scipy.linalg.lapack import dtbtrs

from fpca_bids.numerics.blocks import threads_for_matrix
from fpca_bids.numerics.time.bases import BSplines, knot_at_each
from fpca_bids.numerics.time.easy_splines import Mirrored, Piece, Stretches
from fpca_bids.numerics.time.smoother import (
    GRID_STEPS_PER_DECADE,
    LIGHTEST_STIFFNESS,
    Shrinker,
    Smoother,
    diagonalise,
    grid_between,
)

# Below these numbers of scans, explicit eigenvectors are quicker.
_LONG_IF_EVEN, _LONG_IF_UNEVEN = 500, 900
_CLOSEST_SCANS = 0.05
"""In usual steps. Closer scans make K too ill-conditioned for second differences."""
_TOLERANCE = 1e-9
"""How much of a unit vector (I + λK₀)⁻¹u may lie outside W."""
_SAMPLES_PER_DECADE = 6
_FADING = 64
"""Within this many scans, a solve with R's Cholesky factor fades below rounding."""


def is_long(times: np.ndarray) -> bool:
    """Whether a `LongSmoother` suits these increasing times, and is the quicker for them."""
    if len(times) < (_LONG_IF_EVEN if _evenly_spaced(times) else _LONG_IF_UNEVEN):
        return False
    steps = np.diff(times)
    return bool(steps.min() > max(_CLOSEST_SCANS * np.median(steps), 1e-3 * steps.mean()))


def natural_smoother(times: np.ndarray, n_exact: int = 0) -> "Smoother | LongSmoother":
    """Prepare the natural smoothing spline at increasing `times`, in the way that is quicker."""
    if is_long(times):
        return LongSmoother(times, n_exact)
    return diagonalise(knot_at_each(times), times)


class LongSmoother(Shrinker):
    """The natural smoothing spline at distinct, increasing `times`, without any large matrix.

    Its coordinates are those of WᵀKW, from smooth to rough, then of WᵀK₀W, then of K₀. The first
    `n_exact`, and always the constant and the line, belong to true eigenvectors of K.
    """

    basis: BSplines

    def __init__(self, times: np.ndarray, n_exact: int = 0) -> None:
        self.times, self.basis = times, BSplines(times)
        self.step = np.ptp(times) / (len(times) - 1) if _evenly_spaced(times) else None
        self.easy = Stretches(times) if self.step is None else Mirrored(len(times), self.step)
        self._lines = np.linalg.qr(np.vander(times - times.mean(), 2, increasing=True))[0]
        self._easy_lines = np.empty((2, len(times)))
        self.easy.forward(self._lines.T.copy(), self._easy_lines)
        pieces = self.easy.pieces
        easy_d = np.concatenate([piece.d for piece in pieces])
        # W takes the smoothest coordinates whole, so that no large gain has to cancel.
        smooth = easy_d <= np.sort(easy_d)[min(2 * n_exact + 2 * len(pieces), len(times) // 2)]
        self._whole = np.flatnonzero(smooth)
        self._parts: list[tuple[slice, slice, np.ndarray]] = []
        """For each piece, its coordinates in K₀ and in W, and its block of W."""
        size, within = 0, []
        with threads_for_matrix(0):
            for piece in pieces:
                d, vectors = _mending_space(piece, int(smooth[piece.at].sum()))
                self._parts.append((piece.at, slice(size, size + len(d)), vectors))
                size += len(d)
                within.append(d)
        natural_d, self._rotation = self._diagonalise_within(size)
        self._expansions = [
            np.vstack([self._easy_lines[:, own], vectors.T]) for own, _, vectors in self._parts
        ]
        easy_within = np.concatenate(within)
        self._counted = (easy_within > 0).astype(float)
        self.d = np.r_[natural_d, easy_within, easy_d]
        self._signs = np.r_[np.ones(size), -self._counted, ~smooth]

    @property
    def shape(self) -> tuple[int, int]:
        """The number of samples, twice: the spline can pass through them all."""
        return len(self.times), len(self.times)

    @property
    def signs(self) -> np.ndarray:
        """(coordinates,) 1, −1, or 0 for those that would cancel exactly."""
        return self._signs

    @property
    def block_rows(self) -> int:
        """Cosines are quickest on a block that stays in the cache, and products on many rows."""
        return 256 if self.step is None else 64

    def project(self, block: np.ndarray) -> np.ndarray:
        """The coordinates (series, coordinates) of `block` (series, times)."""
        size = len(self._rotation)
        coordinates = np.empty((len(block), len(self.d)))
        natural, within, easy = np.split(coordinates, [size, 2 * size], axis=1)
        # Every fit keeps a straight line. Taking it out first keeps a baseline from leaking.
        natural[:, :2] = block @ self._lines
        rest = natural[:, :2] @ self._lines.T
        self.easy.forward(np.subtract(block, rest, out=rest), easy)
        for own, small, vectors in self._parts:
            np.matmul(easy[:, own], vectors, out=within[:, small])
        np.matmul(within, self._rotation, out=natural[:, 2:])
        within *= self._counted
        easy[:, self._whole] = 0
        return coordinates

    def split(self, block: np.ndarray) -> tuple[np.ndarray, None]:
        """The coordinates of `block`, of which nothing lies outside the basis."""
        return self.project(block), None

    def combine(self, coordinates: np.ndarray) -> np.ndarray:
        """The values (series, times) for coordinates from `project`, times any gains."""
        return self.easy.backward(self._in_easy(coordinates))

    def cosines(self, coordinates: np.ndarray) -> np.ndarray:
        """The same values in the coordinates of `Mirrored`, in which smooth curves are sparse."""
        result = self._in_easy(coordinates)
        if not isinstance(self.easy, Mirrored):
            Mirrored(len(self.times)).forward(self.easy.backward(result), result)
        return result

    def default_grid(self) -> np.ndarray:
        """The grid that the explicit eigenvalues would give."""
        # Its start is the last step at which λd is light enough for the lower quartile of d.
        # The easy spline's quartile is close, and counting eigenvalues settles it.
        quartile, steps = 2 + (len(self.times) - 2) // 4, GRID_STEPS_PER_DECADE

        def light_enough(step: float) -> bool:
            return _count_below(self.times, LIGHTEST_STIFFNESS / 10 ** (step / steps)) > quartile

        guess = np.sort(self.d[-len(self.times) :])[quartile]
        step = np.floor(steps * np.log10(LIGHTEST_STIFFNESS / guess)) + 1
        while light_enough(step):
            step += 1
        step -= 1
        while not light_enough(step):
            step -= 1
        return grid_between(10 ** ((step + 0.5) / steps), self.d[2])

    def _in_easy(self, coordinates: np.ndarray) -> np.ndarray:
        """Add up the three terms, in the easy spline's coordinates: (series, times)."""
        size = len(self._rotation)
        natural, within, easy = np.split(coordinates, [size, 2 * size], axis=1)
        mending = natural[:, 2:] @ self._rotation.T
        mending -= within
        result = np.empty(easy.shape)
        for (own, small, _), expansion in zip(self._parts, self._expansions, strict=True):
            both = np.hstack([natural[:, :2], mending[:, small]])
            np.matmul(both, expansion, out=result[:, own])
        result += easy
        return result

    def _diagonalise_within(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues (size,) of WᵀKW, and its eigenvectors (size, size − 2) but the lines."""
        # WᵀKW = FFᵀ, where a piece's rows of F are zero outside its own scans and a few more.
        blocks = []
        for own, small, vectors in self._parts:
            easy = np.zeros((vectors.shape[1], len(self.times)))
            easy[:, own] = vectors.T
            blocks.append((small, *_curvature(self.times, self.easy.backward(easy))))
        products = np.zeros((size, size), order="F")
        with threads_for_matrix(size):
            for (rows, at, first), (columns, to, second) in product(blocks, repeat=2):
                start, stop = max(at.start, to.start), min(at.stop, to.stop)
                if start < stop:
                    products[rows, columns] = (
                        first[:, start - at.start : stop - at.start]
                        @ second[:, start - to.start : stop - to.start].T
                    )
            d, vectors = eigh(products, driver="evd", overwrite_a=True)
            # d spans N⁴, so the smoothest come out mixed. Singular values span only N².
            smooth = slice(max(3, int(np.count_nonzero(d < 1e-4 * d[-1]))))
            bends = np.zeros((len(self.times) - 2, smooth.stop))
            for rows, at, block in blocks:
                bends[at] += block.T @ vectors[rows, smooth]
            triangle = np.linalg.qr(bends, mode="r")
            _, values, rotation = np.linalg.svd(triangle)
            d[smooth], vectors[:, smooth] = values[::-1] ** 2, vectors[:, smooth] @ rotation[::-1].T
        d[:2] = 0
        return d, np.ascontiguousarray(vectors[:, 2:])


def _mending_space(piece: Piece, n_whole: int) -> tuple[np.ndarray, np.ndarray]:
    """A piece's block of W (coordinates, r), along the eigenvectors of WᵀK₀W, and their d (r,).

    The first `n_whole` coordinates are columns of W as they are, and are given d = 0.
    """
    d, joins = piece.d[n_whole:], piece.joins[n_whole:]
    low, high = np.log10(d[0]) - 1, np.log10(d[-1]) + 1
    poles = np.r_[0, np.logspace(low, high, round(_SAMPLES_PER_DECADE * (high - low)))]
    gains = np.column_stack([1 / (d[:, None] + poles), np.ones(len(d))])
    family = (joins[:, :, None] * gains[:, None, :]).reshape(len(d), -1)
    vectors, sizes, _ = np.linalg.svd(family / np.linalg.norm(family, axis=0), full_matrices=False)
    vectors = vectors[:, sizes > _TOLERANCE]
    _, roots, rotation = np.linalg.svd(np.sqrt(d)[:, None] * vectors, full_matrices=False)
    block = np.eye(len(piece.d), n_whole + len(roots))
    block[n_whole:, n_whole:] = vectors @ rotation.T
    return np.r_[np.zeros(n_whole), roots**2], block


def _curvature(times: np.ndarray, values: np.ndarray) -> tuple[slice, np.ndarray]:
    """Rows whose inner products are ∫f″g″ of the splines through `values` (series, times).

    Of their times − 2 columns, only those in the slice are returned, and the others are zero.
    In Reinsch's form K = QR⁻¹Qᵀ, where Qᵀ takes second differences and R is tridiagonal.
    """
    steps, used = np.diff(times), np.flatnonzero(values.any(axis=0))
    root = cholesky_banded([(steps[:-1] + steps[1:]) / 3, steps[1:] / 6], lower=True)
    start, stop = max(used[0] - 2, 0), min(used[-1] + _FADING, len(times) - 2)
    bends = np.diff(np.diff(values[:, start : stop + 2]) / steps[start : stop + 1])
    return slice(start, stop), dtbtrs(root[:, start:stop], bends.T, uplo="L")[0].T


def _count_below(times: np.ndarray, limit: float) -> int:
    """How many eigenvalues of K lie below `limit`.

    By Sylvester's law of inertia, they are the two lines and the negative pivots of QᵀQ − limit·R.
    """
    steps = np.diff(times)
    left, right = 1 / steps[:-1], 1 / steps[1:]
    middle = -left - right
    diagonal = left**2 + middle**2 + right**2 - limit * (steps[:-1] + steps[1:]) / 3
    first = np.r_[0, middle[:-1] * left[1:] + right[:-1] * middle[1:] - limit * steps[1:-1] / 6]
    second = np.r_[0, 0, right[:-2] * left[2:]]
    count, older, old, link = 2, 1.0, 1.0, 0.0
    for own, near, far in zip(diagonal.tolist(), first.tolist(), second.tolist(), strict=True):
        # A step of the LDLᵀ factorisation. `link` is L's entry between the last two rows.
        coupling = near - far * link
        link = coupling / old
        older, old = old, (own - coupling * link - far**2 / older) or 1e-300
        count += old < 0
    return count


def _evenly_spaced(times: np.ndarray) -> bool:
    """Whether the times are a step apart, but for rounding."""
    even, step = np.linspace(times[0], times[-1], len(times), retstep=True)
    return bool(np.abs(times - even).max() < 1e-9 * step)
