"""Allowing for how an earlier program's temporal filter has weakened the responses.

The test needs none of this, since a filter leaves no response where there was none. Curves do:
fitted with unfiltered regressors they come out low, wide and late.
"""

from dataclasses import replace

import numpy as np
from scipy.fft import idct

from fpca_bids.analyses.response.method.design import ResponseDesign
from fpca_bids.numerics.time.pass_band import BandSampler

# A band ends where a tenth of the power is left. This share of it is passed more or less intact.
_FLAT_SHARE = 0.8
_ENOUGH_DOF = 20


def as_filtered(design: ResponseDesign, sampler: BandSampler) -> ResponseDesign:
    """Weaken the regressors as the filter has weakened the series, and leave out the band's top.

    A design that needs those frequencies, or the degrees of freedom, keeps them.
    """
    count = sampler.n_samples
    whole, first = replace(design, gains=_gains(sampler)), round(_FLAT_SHARE * count)
    edge = idct(np.eye(count - first, count, first), norm="ortho").T
    emptied = edge if design.emptied is None else np.column_stack([design.emptied, edge])
    inner = replace(whole, emptied=emptied)
    typical = whole.regressors(whole.middle)[:, :: whole.basis.size]
    kept, before = (np.linalg.norm(each.cleaned(typical), axis=0) for each in (inner, whole))
    enough = inner.free - len(design.tested) >= _ENOUGH_DOF
    return inner if enough and (kept > before / 2).all() else whole


def _gains(sampler: BandSampler) -> np.ndarray:
    """Guess the filter's gain (samples,) across its band, from how the series' power falls."""
    count, power = sampler.n_samples, sampler.band.spectrum[sampler.band.cosines]
    power = np.interp(np.linspace(0, 1, count), np.linspace(0, 1, len(power)), power)
    fall = np.minimum(power / np.median(power[count // 4 : count // 2]), 1)
    fall[: count // 3] = 1
    # If the noise was white, the gain is the square root of the fall; if the fall is the noise's
    # own, it is 1. The data cannot tell, so take the geometric mean.
    return fall**0.25
