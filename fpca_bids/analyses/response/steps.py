"""The steps of a run's deconvolution."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fpca_bids.analyses.response.method import deconvolution, held_out, learning
from fpca_bids.analyses.response.method.basis import response_basis
from fpca_bids.analyses.response.method.deconvolution import LeastSquares
from fpca_bids.analyses.response.method.design import ResponseDesign, response_design
from fpca_bids.analyses.response.method.noise import NoiseClasses
from fpca_bids.analyses.response.method.prior import Prior
from fpca_bids.analyses.response.method.stimuli import Stimuli
from fpca_bids.config.faults import DataError
from fpca_bids.formats.series import Series
from fpca_bids.inputs.events import Events


@dataclass(frozen=True)
class Model:
    """Everything that a run's design is made from."""

    events: Events
    length: float
    high_pass_period: float
    confound_names: Sequence[str]
    confounds: np.ndarray
    """(volumes of the source, confounds)"""

    def design(
        self, times: np.ndarray, volumes: np.ndarray, offsets: np.ndarray | None = None
    ) -> ResponseDesign:
        """Build the design for these volumes of the source, acquired at `times`."""
        events = self.events
        stimuli = Stimuli(events.onsets, events.durations, events.conditions, events.amplitudes)
        basis, confounds = response_basis(self.length), self.confounds[volumes]
        return response_design(times, stimuli, basis, confounds, self.high_pass_period, offsets)


@dataclass(frozen=True)
class HeldOut:
    """How well each half of the run is predicted from the other."""

    r2: dict[str, np.ndarray]
    """(points,) by the name of the model. Empty if the halves cannot be fitted."""
    caveat: str = ""


def make_response_design(series: Series, model: Model) -> ResponseDesign:
    """Convolve the events with the basis, at the times of the volumes that were kept."""
    return model.design(series.times, series.volumes, series.offsets).matched_to(series.values)


def model_noise(series: Series, design: ResponseDesign) -> NoiseClasses:
    """Fit autoregressive models to the residuals."""
    return deconvolution.fit_noise(series.values, design)


def fit_response_splines(
    series: Series, design: ResponseDesign, noise: NoiseClasses
) -> LeastSquares:
    """Fit each condition's spline to each series, by generalised least squares."""
    return deconvolution.deconvolve(series.values, design, noise)


def learn_components(fit: LeastSquares, design: ResponseDesign) -> Prior:
    """Learn the functional principal components of the clearest responses."""
    return learning.learn_prior(fit.unshrunk, design.basis)


def predict_halves(series: Series, design: ResponseDesign) -> HeldOut:
    """Compare our model with the canonical one on held-out scans."""
    models = {"response": held_out.deconvolved, "canonical": held_out.canonical_model()}
    try:
        folds = held_out.halves(series.values, design)
        r2 = {name: held_out.held_out_r2(model, folds) for name, model in models.items()}
    except DataError as fault:
        lead = "There is no held-out R², because half of the run cannot be fitted on its own."
        return HeldOut({}, f"{lead} {fault.cause}")
    shared = set.intersection(*(set(part.conditions) for _, part in folds[0]))
    if lone := len(design.conditions) - len(shared):
        return HeldOut(
            r2,
            f"Of the {len(design.conditions)} conditions, {lone} occur in one half only. Neither "
            "model can predict those, so R² says little about this run.",
        )
    if design.sampler:
        return HeldOut(r2, "Both models were fitted to the halves without regard to the filter.")
    return HeldOut(r2)
