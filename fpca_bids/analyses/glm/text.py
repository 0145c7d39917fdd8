"""What a GLM tells its reader: warnings, and sentences for the methods."""

from collections.abc import Iterator, Mapping
from typing import Any

from fpca_bids.analyses.glm.method.bias import LIBERAL_BIAS
from fpca_bids.analyses.glm.steps import RunDesign
from fpca_bids.formats.tables import listing
from fpca_bids.numerics.time.autoregression import N_NEIGHBOURS, ORDER
from fpca_bids.numerics.time.pass_band import PassBand

# With less of a response inside the band, most of what the experiment evoked is gone.
_MOSTLY_FILTERED = 0.5
_RESPONSES = {
    "spm": "the SPM haemodynamic response",
    "glover": "Glover's haemodynamic response",
    "two-gamma": "two gamma variates that peak at 4 and 8 s",
}
_NOISE_MODELS = {
    "gcv-spline": (
        "Each series and its design were smoothed by the cubic spline that generalised "
        "cross-validation chose for the series, and fitted by least squares with Satterthwaite's "
        "degrees of freedom (Carew et al., 2002)."
    ),
    "hrf": (
        "The series and the design were smoothed by a kernel with the spectrum of the canonical "
        "response, and fitted by least squares with Satterthwaite's degrees of freedom "
        "(Carew et al., 2002)."
    ),
    "none": "The model was fitted by ordinary least squares, taking the noise as white.",
    "ar": (
        f"The model was fitted by generalised least squares under autoregressive noise of order "
        f"up to {ORDER}, whose autocovariances were pooled over {N_NEIGHBOURS} neighbours (all "
        "series, where they have no positions) and corrected for the bias that fitting the design "
        "causes. Variances and degrees of freedom allowed for the error of that estimate."
    ),
}
UNMODELLED_UPTAKE = (
    "The tracer's uptake and washout are not in the model, and can pass for an effect of the "
    "task. Use --drift polynomial, or --proportional-scaling."
)
COMBINED = "The unthresholded maps of a person's runs were combined by fixed effects, unweighted."


def filter_warnings(design: RunDesign, band: PassBand, noise: str) -> Iterator[str]:
    """Say that the input was filtered, what the fit did about it, and which responses suffer."""
    fact = (
        f"The input seems to have been {band} already, which leaves about {band.n_cosines} "
        f"independent values in {len(design.times)} volumes."
    )
    if noise == "ar":
        yield (
            f"{fact} The model was fitted within that band, so that its p-values hold. Filtering "
            "shrinks effects, most of all those of brief events; unfiltered data are better."
        )
    else:
        yield f"{fact} The p-values of the noise model {noise!r} do not hold. Use --noise-model ar."
    shares = zip(design.middle.conditions, band.kept_shares(design.middle.matrix), strict=False)
    if lost := [repr(name) for name, share in shares if share < _MOSTLY_FILTERED]:
        yield (
            f"Over half of the expected response to {listing(lost)} lies outside the band that the "
            "filter left, so these effects are imprecise. Use the data from before the filter."
        )


def across_runs(name: str) -> str:
    """Warn of what a contrast between runs cannot separate."""
    return (
        f"The contrast {name!r} compares conditions from different runs, each against its own "
        "run's baseline, so it also holds any other difference between those runs."
    )


def described_model(noise: str) -> dict[str, Any]:
    """Say in the sidecar of a λ or bias map which model it is about, and if that was fitted."""
    return {"NoiseModel": "gcv-spline" if noise == "ar" else noise, "ModelWasFitted": noise != "ar"}


def liberal_warning(noise: str) -> str:
    """Say that a smoothing model underestimates the variance, and what to use instead."""
    return (
        f"The noise model {noise!r} is too liberal for these data: it underestimates the variance "
        f"by more than {LIBERAL_BIAS:.0%} in over half of the mask. Use --noise-model ar."
    )


def model_sentences(design: RunDesign, settings: Mapping[str, Any]) -> Iterator[str]:
    """Yield the sentences of the methods paragraph that describe the model."""
    yield f"Events were convolved with {_RESPONSES[settings['hrf']]}."
    if design.modulated:
        yield "Each event was scaled by its amplitude in the events' modulation column."
    if len(design.slabs) > 1:
        yield "Each slice had a design for its own acquisition times."
    nuisance = ["a constant"]
    if settings["drift"] == "polynomial":
        nuisance.append("a cubic polynomial")
    elif period := settings["high_pass_period"]:
        nuisance.append(f"cosines with periods above {period:.4g} s")
    if settings["confounds"]:
        nuisance.append(f"confounds ({', '.join(settings['confounds'])})")
    *first, last = nuisance
    yield f"The general linear model also held {', '.join(first)}{' and ' if first else ''}{last}."
    if design.band and settings["noise_model"] == "ar":
        yield (
            "As the spectrum showed that the series had been low-passed, they and the design were "
            "reduced to their cosine components within the pass band."
        )
    yield _NOISE_MODELS[settings["noise_model"]]
    if settings["noise_model"] != "ar":
        yield "The bias of the variance was estimated from autoregressive fits to the residuals."
    yield "Maps of z were thresholded at a two-sided false discovery rate of 5%."
