"""The figures of docs/ideas.md, computed by the package's own array functions."""

import io
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import fpca_bids

_BLUE, _RED, _GREY = "#0072b2", "#d55e00", "#999999"


def idea_figures() -> Iterator[tuple[str, bytes]]:
    """Each figure's name and PNG."""
    for draw in (smoothing, components, deconvolution):
        figure = Figure(figsize=(9, 2.7), layout="constrained")
        axes = figure.subplots(1, 3, sharey=draw is not components)
        for panel in axes:
            panel.spines[["top", "right"]].set_visible(False)
            panel.set_xlabel("Time (s)")
        draw(axes, np.random.default_rng(0))
        figure.savefig(png := io.BytesIO(), format="png", dpi=140)
        yield draw.__name__, png.getvalue()


def _response(seconds: np.ndarray, peak: float | np.ndarray = 6.0) -> np.ndarray:
    """A gamma-shaped response of height 1."""
    since = np.maximum(seconds, 0) / peak
    return since**6 * np.exp(6 - 6 * since)


def smoothing(axes: Sequence[Axes], rng: np.random.Generator) -> None:
    """One series at three values of λ."""
    times, fine = np.arange(80.0), np.linspace(0, 79, 600)
    onsets = np.array([[5], [30], [55]])
    series = _response(times - onsets, 8).sum(axis=0) + rng.normal(0, 0.25, (1, len(times)))
    choices = {"λ too low": 0.003, "λ chosen by GCV": None, "λ too high": 3000}
    for panel, (title, lam) in zip(axes, choices.items(), strict=True):
        panel.plot(times, series[0], ".", color=_GREY, markersize=4)
        panel.plot(fine, _response(fine - onsets, 8).sum(axis=0), "k--", linewidth=1, label="Truth")
        panel.plot(fine, fpca_bids.smooth_curves(series, times, lam=lam)(fine)[0], color=_BLUE)
        panel.set_title(title)
    axes[0].set_ylabel("Signal")
    axes[2].legend(loc="upper right")


def components(axes: Sequence[Axes], rng: np.random.Generator) -> None:
    """Early and late responses of many heights, their eigenfunctions and their scores."""
    times, fine = np.arange(21.0), np.linspace(0, 20, 200)
    late = np.arange(160) % 2 == 1
    series = rng.uniform(0.4, 3, (160, 1)) * _response(times - 1.5 * late[:, None])
    curves = fpca_bids.smooth_curves(series + rng.normal(0, 0.12, series.shape), times)
    fit = fpca_bids.functional_pca(curves, 2)
    # An eigenfunction's sign is arbitrary. Turn each so that it is positive just after the peak.
    signs = np.sign(fit.eigenfunctions([9.0]))
    shapes, scores = signs * fit.eigenfunctions(fine), fit.scores * signs.T
    for label, chosen, colour in (("Early", ~late, _BLUE), ("Late", late, _RED)):
        axes[0].plot(fine, curves(fine)[chosen][:12].T, color=colour, linewidth=0.7)
        axes[2].plot(*scores[chosen].T, ".", color=colour, label=label)
    for shape, share, style in zip(shapes, fit.variance_ratio, ("k-", "k--"), strict=True):
        axes[1].plot(fine, shape, style, label=f"{share:.0%}")
    axes[0].set(title="Curves", ylabel="Signal")
    axes[1].set(title="Eigenfunctions")
    axes[1].legend(frameon=False, title="Variance")
    axes[2].set(title="Scores", xlabel="First: height", ylabel="Second: timing")
    axes[2].legend(frameon=False)


def deconvolution(axes: Sequence[Axes], rng: np.random.Generator) -> None:
    """Three estimates of the same five voxels' response to events 2 to 8 s apart."""
    scans, lags, fine = 2.0 * np.arange(240), 2.0 * np.arange(13), np.linspace(0, 24, 200)
    onsets = 2.0 * np.cumsum(rng.integers(1, 5, 85))
    series = _response(scans[:, None] - onsets, 7).sum(axis=1) + rng.normal(0, 0.9, (300, 240))
    at_lag = (scans[:, None, None] - onsets == lags[:, None]).sum(axis=2)
    averaged = (series - series.mean(axis=1, keepdims=True)) @ at_lag / at_lag.sum(axis=0)
    fir = np.linalg.lstsq(np.column_stack([at_lag, np.ones(240)]), series.T)[0][:-1].T
    events = {"onset": onsets, "duration": 0, "trial_type": "event"}
    ours = fpca_bids.estimate_responses(series, scans, events).curves(fine)[:, 0]
    estimates = {
        "Window average": (lags, averaged),
        "FIR": (lags, fir),
        "--analysis response": (fine, ours),
    }
    for panel, (title, (times, values)) in zip(axes, estimates.items(), strict=True):
        panel.plot(times, values[:5].T, color=_BLUE, linewidth=0.9)
        panel.plot(fine, _response(fine, 7), "k--", label="Truth")
        panel.set(title=title, xlabel="Time since the event (s)")
    axes[0].set_ylabel("Response of five voxels")
    axes[2].legend(frameon=False)
