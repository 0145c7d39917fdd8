"""Combine one person's runs."""

from collections.abc import Sequence

import numpy as np

from fpca_bids.analyses.glm.method.statistics import GlmFit, summarise


def fixed_effects(effects: np.ndarray, variances: np.ndarray, dofs: np.ndarray) -> GlmFit:
    """Average independent runs. Each input is (runs, series).

    Runs weigh the same: a variance with two or three degrees of freedom is too noisy to weight
    by. A run counts at a series only where its variance is positive, so NaN or 0 can mark what
    lies outside its mask. Where no run counts, every result is 0 and dof is 1.
    """
    effects, variances, dofs = (np.asarray(values, float) for values in (effects, variances, dofs))
    counts = (variances > 0) & (dofs > 0) & np.isfinite(effects)
    n_runs = np.maximum(counts.sum(axis=0), 1)
    total = variances.sum(axis=0, where=counts)
    # Satterthwaite: dof = (Σv)² / Σ(v² / dof), written with each run's share of Σv.
    shares = np.divide(variances, total, out=np.zeros_like(variances), where=counts)
    spread = np.divide(shares**2, dofs, out=np.zeros_like(shares), where=counts).sum(axis=0)
    dof = np.divide(1, spread, out=np.ones_like(spread), where=spread > 0)
    return summarise(effects.sum(axis=0, where=counts) / n_runs, total / n_runs**2, dof)


def summed(parts: Sequence[GlmFit]) -> GlmFit:
    """Add up independent effects. Where a series lacks any of them, it has no result."""
    if len(parts) == 1:
        return parts[0]
    effects, variances, dofs = np.stack([(p.effect, p.variance, p.dof) for p in parts], axis=1)
    mean = fixed_effects(effects, np.where(variances.all(axis=0), variances, 0), dofs)
    return summarise(len(parts) * mean.effect, len(parts) ** 2 * mean.variance, mean.dof)


def combined_bias(biases: np.ndarray, variances: np.ndarray, biased: bool = True) -> np.ndarray:
    """Compute the bias (series,) of the combined variance from the runs', each (runs, series).

    An estimate is the true variance times 1 - bias, and both add up over runs. `biased` says that
    `variances` are those estimates; otherwise they stand for the truth.
    """
    variances = np.where(variances > 0, variances, 0).astype(float)
    ratios = np.maximum(1 - biases, np.finfo(np.float32).eps)
    true = variances / ratios if biased else variances
    total = true.sum(axis=0)
    return 1 - np.divide(
        (true * ratios).sum(axis=0), total, out=np.ones_like(total), where=total > 0
    )
