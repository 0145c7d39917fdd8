"""Combine one person's runs."""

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


def combined_bias(biases: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Compute the bias (series,) of the combined variance from the runs', each (runs, series).

    A run's true variance is its estimate over 1 - bias, and true variances add up as estimates do.
    """
    variances = np.where(variances > 0, variances, 0).astype(float)
    true = (variances / np.maximum(1 - biases, np.finfo(np.float32).eps)).sum(axis=0)
    return 1 - np.divide(variances.sum(axis=0), true, out=np.ones_like(true), where=true > 0)
