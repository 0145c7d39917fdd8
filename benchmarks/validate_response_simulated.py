"""Deconvolution on simulated data: the error rate and power of z, and of the group tests.

Name any of `z`, `filters` and `groups` to run only those parts.
"""

import sys
import warnings
from collections.abc import Callable, Sequence

import numpy as np
from scipy import stats
from scipy.signal import lfilter

from benchmarks.filtered_noise import FILTERS, kept_scans
from benchmarks.harness import print_table
from fpca_bids import estimate_responses, smoothed_glm
from fpca_bids.analyses.response.method import common
from fpca_bids.analyses.response.method.basis import response_basis
from fpca_bids.analyses.response.method.deconvolution import deconvolve, fit_noise
from fpca_bids.analyses.response.method.design import response_design
from fpca_bids.analyses.response.method.differences import compare_means
from fpca_bids.analyses.response.method.learning import learn_prior
from fpca_bids.analyses.response.method.stimuli import as_stimuli
from fpca_bids.grouplevel.method.permutation import permutation_test
from fpca_bids.numerics.time.design import build_design, response_function, task_regressors

BASIS = response_basis(24)
TIMES = 2.0 * np.arange(200)
# Moving-average and autoregressive polynomials.
NOISES = {
    "White": ([1], [1]),
    "AR(1) 0.3": ([1], [1, -0.3]),
    "AR(1) 0.6": ([1], [1, -0.6]),
    "AR(1) 0.8": ([1], [1, -0.8]),
    "AR(2) 0.4, 0.3": ([1], [1, -0.4, -0.3]),
    "ARMA 0.8, -0.5": ([1, -0.5], [1, -0.8]),
}
Events = dict[str, np.ndarray]
N_PER_GROUP, N_POINTS, N_STUDIES = 12, 20, 200


def jittered(rng: np.random.Generator, low: float = 3, high: float = 9) -> Events:
    """Draw brief events of one condition, `low` to `high` seconds apart."""
    onsets = np.cumsum(rng.uniform(low, high, 200))
    return {"onset": onsets[onsets < TIMES[-1] - 10], "duration": 0, "trial_type": "task"}


def blocks(_: np.random.Generator) -> Events:
    """Return blocks of 20 s with equal rests."""
    return {"onset": np.arange(20, TIMES[-1], 40), "duration": 20, "trial_type": "task"}


def signal(events: Events, delay: float = 0) -> np.ndarray:
    """Convolve events with SPM's response of 32 s, which our splines cannot match exactly."""
    stimuli = as_stimuli(events)
    return task_regressors(TIMES - delay, stimuli.onsets, stimuli.durations, stimuli.labels)[1][
        :, 0
    ]


def noise(rng: np.random.Generator, name: str, n_series: int, tails: float = 1e6) -> np.ndarray:
    """Draw stationary noise (series, scans), whose innovations are Student's with `tails` df."""
    white = rng.standard_t(tails, size=(n_series, 2 * len(TIMES)))
    return lfilter(*NOISES[name], white)[:, len(TIMES) :]


def rates(Y: np.ndarray, events: Events, kept: np.ndarray, per_fit: int) -> list[str]:
    """Give z's false positives, then its power and the `ar` GLM's, for a response 0 or 3 s late."""
    times, stimuli = TIMES[kept], as_stimuli(events)

    def ours(values: np.ndarray) -> np.ndarray:
        parts = np.split(values[:, kept], len(values) // per_fit)
        return stats.norm.sf([estimate_responses(part, times, events).z for part in parts])

    p, powers = ours(Y), []
    design = build_design(times, stimuli.onsets, stimuli.durations, stimuli.labels).matrix
    for delay in (0, 3) if per_fit == len(Y) else ():
        planted = signal(events, delay)
        active = Y[:1000] + 0.25 * Y.std() * planted / planted.std()
        z = smoothed_glm(active[:, kept], design, times, np.eye(design.shape[1])[0], "ar").z
        found = stats.norm.sf(estimate_responses(active[:, kept], times, events).z) < 0.05
        powers.append(f"{found.mean():.2f} / {np.mean(np.abs(z) > 1.96):.2f}")
    return [f"{np.mean(p < 0.05):.1%} / {np.mean(p < 0.001):.2%}", *(powers or ["", ""])]


def print_error_rates() -> None:
    """Print z's error rates for each kind of noise, with events and with blocks."""
    rng, every, rows = np.random.default_rng(0), np.arange(len(TIMES)), []
    cases = [(name, noise(rng, name, 10_000), every, 10_000) for name in NOISES]
    mixed = np.concatenate([noise(rng, name, 1500) for name in NOISES])
    censored = np.sort(rng.permutation(every)[len(every) // 5 :])
    cases += [
        ("All six, shuffled", rng.permutation(mixed), every, len(mixed)),
        ("AR(1) 0.3, t₃ innovations", noise(rng, "AR(1) 0.3", 10_000, 3), every, 10_000),
        ("AR(1) 0.6, 20% censored", noise(rng, "AR(1) 0.6", 10_000), censored, 10_000),
        ("AR(1) 0.3, 10 series a fit", noise(rng, "AR(1) 0.3", 2000), every, 10),
        ("AR(1) 0.3, 1 series a fit", noise(rng, "AR(1) 0.3", 1000), every, 1),
    ]
    for label, Y, kept, per_fit in cases:
        designs = jittered(rng), blocks(rng)
        rows.append(
            [label, *(cell for events in designs for cell in rates(Y, events, kept, per_fit))]
        )
    columns = ["p < 0.05 / 0.001", "Power, ours / `ar`", "The same, 3 s late"]
    print_table(
        ["Noise", *(f"{kind}: {c}" for kind in ("Events", "Blocks") for c in columns)], rows
    )


def print_filtered() -> None:
    """Print z's error rates and the bias of the curves, for series that were filtered before."""
    rng, rows = np.random.default_rng(0), []
    lags, response = response_function("spm")
    filters = {"None": lambda values, _: values, **FILTERS}
    for name, filtered in filters.items():
        cells = []
        for make_events, censored in ((jittered, 0), (blocks, 0), (jittered, 0.15)):
            kept, p = kept_scans(rng, len(TIMES), censored), []
            for kind in ("White", "AR(1) 0.3", "AR(1) 0.6"):
                Y = filtered(noise(rng, kind, 2000), 2.0)[:, kept]
                p.append(stats.norm.sf(estimate_responses(Y, TIMES[kept], make_events(rng)).z))
            cells.append(f"{np.mean(np.less(p, 0.05)):.1%} / {np.mean(np.less(p, 0.001)):.2%}")
        measures = []
        for _ in range(5):
            events, Y = jittered(rng), noise(rng, "AR(1) 0.3", 300)
            Y[:30] += 3 * signal(events) / response.max()
            fit = estimate_responses(filtered(Y, 2.0), TIMES, events)
            measures.append([fit.height[:30] / 3, fit.latency[:30], fit.width[:30]])
        height, latency, width = np.median(measures, axis=(0, 2, 3))
        rows.append([name, *cells, f"{height:.2f}", f"{latency:.1f}", f"{width:.1f}"])
    true_width = np.ptp(lags[response > response.max() / 2])
    truth = [
        "Height (1)",
        f"Latency ({lags[response.argmax()]:.1f} s)",
        f"Width ({true_width:.1f} s)",
    ]
    print_table(["Filter", "Events", "Blocks", "Events, 15% censored", *truth], rows)


Group = tuple[Callable[[np.random.Generator], Events], float, float]
"""A group's design, its noise's SD, and its delay in the first quarter of the points."""


def group_study(
    rng: np.random.Generator, groups: Sequence[Group]
) -> tuple[np.ndarray, float, float]:
    """Return each point's corrected p, and the latency difference at the peak with its margin.

    Every point responds, with a size that varies by 20% and a delay by 0.3 s between people.
    """
    people, shapes = [], []
    for make_events, sd, delay in groups:
        for _ in range(N_PER_GROUP):
            events, own = make_events(rng), rng.normal(0, 0.3)
            planted = np.tile(signal(events, own), (N_POINTS, 1))
            planted[: N_POINTS // 4] = signal(events, own + delay)
            # A brief event peaks at 1, and so does a long block.
            planted *= (1 if events["duration"] else 5.7) * rng.normal(1, 0.2, (N_POINTS, 1))
            Y = planted + sd * noise(rng, "AR(1) 0.3", N_POINTS)
            design = response_design(TIMES, as_stimuli(events), BASIS)
            people.append(deconvolve(Y, design, fit_noise(Y, design)).unshrunk)
            shapes.append(learn_prior(people[-1], BASIS).shapes)
    shared, one = np.mean(shapes, axis=0), np.ones(1)
    curves = np.array([common.contrast_curves(person, one) for person in people])
    errors = np.array([common.contrast_uncertainty(person, one, BASIS) for person in people])
    variances = np.array([person.variance for person in people])
    typical = list(errors * np.median(variances, axis=1)[:, None, None])
    scores = curves @ common.score_reader(BASIS.principal_components(shared)[1], typical).T
    labels = {"group": np.repeat(["a", "b"], N_PER_GROUP)}
    test = permutation_test(scores.reshape(len(people), -1), labels, "group", n_permutations=499)
    peak = np.abs(test.t).argmax() // scores.shape[2]
    smooth = common.smoothed_curves(
        curves[:, peak], errors * variances[:, peak, None, None], shared
    )
    rows = np.arange(len(people))
    difference = compare_means(smooth, np.split(rows, 2), rows, BASIS)[1]
    return test.p_fwe.reshape(N_POINTS, -1).min(axis=1), difference.values[1], difference.margins[1]


def sparse(rng: np.random.Generator) -> Events:
    """Draw events twice as far apart, as for patients who answer slowly."""
    return jittered(rng, 8, 16)


SCENARIOS: dict[str, tuple[Sequence[Group], int]] = {
    "Twice the spacing and twice the noise": ([(jittered, 0.5, 0), (sparse, 1, 0)], N_STUDIES),
    "A delay of 1.5 s": ([(jittered, 0.5, 0), (jittered, 0.5, 1.5)], N_STUDIES // 8),
    "A delay, with that spacing and noise": (
        [(jittered, 0.5, 0), (sparse, 1, 1.5)],
        N_STUDIES // 8,
    ),
    "A delay, in blocks of 20 s": ([(blocks, 0.5, 0), (blocks, 0.5, 1.5)], N_STUDIES // 8),
}


def print_group_studies() -> None:
    """Print how often groups are found to differ, where they do and where they do not."""
    rng, rows = np.random.default_rng(0), []
    for label, (groups, count) in SCENARIOS.items():
        p, delays, margins = map(
            np.array, zip(*(group_study(rng, groups) for _ in range(count)), strict=True)
        )
        truth = groups[1][2]
        n_planted = N_POINTS // 4 if truth else 0
        cells = [f"{np.mean((p[:, n_planted:] <= 0.05).any(axis=1)):.1%}", "", "", "", ""]
        if truth:
            cells[1:] = [
                f"{np.mean(p[:, :n_planted] <= 0.05):.0%}",
                f"{delays.mean():.2f} ± {delays.std():.2f} s",
                f"{np.mean(np.abs(delays - truth) <= 0.3):.0%}",
                f"{np.mean(np.abs(delays - truth) <= margins):.0%}",
            ]
        rows.append([label, count, *cells])
    header = ["Planted points found", "Delay at the peak", "Within 0.3 s", "Interval covers it"]
    print_table(["The groups differ in", "Studies", "With a false point", *header], rows)


PARTS = {"z": print_error_rates, "filters": print_filtered, "groups": print_group_studies}

if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The series were")
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
        print()
