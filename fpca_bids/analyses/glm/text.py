"""What a GLM tells its reader: warnings, and sentences for the methods."""

from collections.abc import Iterator, Mapping
from typing import Any

from fpca_bids.analyses.glm.method.bias import LIBERAL_BIAS
from fpca_bids.analyses.glm.steps import RunDesign
from fpca_bids.formats.tables import listing
from fpca_bids.numerics.time.autoregression import N_NEIGHBOURS, ORDER
from fpca_bids.numerics.time.design import Design
from fpca_bids.numerics.time.design_checks import absorbed_shares

# This makes the variance of an effect five times what it could be.
_MOSTLY_ABSORBED = 0.8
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
        f"up to {ORDER}, whose autocovariances were pooled over {N_NEIGHBOURS} neighbours and "
        "corrected for the bias that fitting the design causes."
    ),
}
COMBINED = "The unthresholded maps of a person's runs were combined by fixed effects, unweighted."


def design_warnings(design: Design) -> Iterator[str]:
    """Yield what was left out of a design, and what it cannot estimate well."""
    yield from design.notes
    if design.rank_warning:
        yield design.rank_warning
        return
    shares = zip(design.conditions, absorbed_shares(design), strict=True)
    if lost := [repr(name) for name, share in shares if share > _MOSTLY_ABSORBED]:
        yield (
            f"Drift and confounds take over {_MOSTLY_ABSORBED:.0%} of the expected response to "
            f"{listing(lost)}, which leaves little to test. For long blocks, raise "
            "--high-pass-period to twice the time from one block to the next of its kind."
        )


def liberal_warning(noise: str) -> str:
    """Say that a smoothing model underestimates the variance, and what to use instead."""
    return (
        f"The noise model {noise!r} is too liberal for these data: it underestimates the variance "
        f"by more than {LIBERAL_BIAS:.0%} in over half of the mask. Use --noise-model ar."
    )


def model_sentences(design: RunDesign, settings: Mapping[str, Any]) -> Iterator[str]:
    """Yield the sentences of the methods paragraph that describe the model."""
    yield f"Events were convolved with {_RESPONSES[settings['hrf']]}."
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
    yield _NOISE_MODELS[settings["noise_model"]]
    if settings["noise_model"] != "ar":
        yield "The bias of the variance was estimated from autoregressive fits to the residuals."
    yield "Maps of z were thresholded at a two-sided false discovery rate of 5%."
